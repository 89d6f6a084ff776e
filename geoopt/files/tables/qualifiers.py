"""Columns that say what the other cells of their row are: a column of units, or of elements in a long table."""

from typing import NamedTuple

import pandas as pd

from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.files.tables import quantities
from geoopt.files.tables.cells import Row
from geoopt.files.tables.columns import GOLD, OTHER_METALS, Column
from geoopt.files.tables.meanings import ELEMENT_HEADINGS, Frame, Places, factor_of, takes_unit
from geoopt.files.tables.units import ALL_UNITS, plain, spelled, split_unit

_UNIT_WORDS = ("units", "unit", "uom")
_GOLD = set(GOLD.split())
_GRADES = ("assay", "grade")


class Qualified(NamedTuple):
    """The rows that are of gold, and for some columns the unit of each row, by its line."""

    rows: list[Row]
    units: dict[Column, pd.Series]


def _subject(heading: str) -> str | None:
    """For a heading of units, what it is of: "au" for Au_units, and "" for Units. None for any other heading."""
    name = plain(heading).replace("ofmeasure", "").removesuffix("code")
    for word in _UNIT_WORDS:
        if name.endswith(word) or name.startswith(word):
            return name.replace(word, "")
    return None


def might_qualify(heading: str) -> bool:
    return _subject(heading) is not None or plain(heading) in ELEMENT_HEADINGS


def _cells(rows: list[Row], at: int) -> pd.Series:
    return pd.Series({line: cells[at] if at < len(cells) else "" for line, cells in rows}, dtype=object)


def _element(cell: str) -> str:
    return next(iter(split_unit(cell).words), "")


def _lists_elements(heading: str, cells: pd.Series, repeated: bool) -> bool:
    """A column of any name does, if its rows repeat each place and it names gold and another metal."""
    named = plain(heading) in ELEMENT_HEADINGS
    if not (named or repeated):
        return False
    elements = set(map(_element, cells.unique()))
    return bool(elements & (_GOLD | OTHER_METALS)) if named else bool(elements & _GOLD and elements & OTHER_METALS)


def _gold_rows(name: str, headings: list[str], rows: list[Row], places: Places, account: Account) -> Qualified:
    grades = [column for column in places if column.kind in _GRADES]
    keys = [at for column, at in places.items() if column not in grades]
    spare = [at for at in range(len(headings)) if at not in places.values()] if len(grades) == 1 else []
    if not spare:
        return Qualified(rows, {})
    repeated = pd.DataFrame({at: _cells(rows, at) for at in keys}).duplicated().any()
    for at in spare:
        if not _lists_elements(headings[at], cells := _cells(rows, at), repeated):
            continue
        parsed = {cell: split_unit(cell) for cell in cells.unique()}
        gold = cells.isin([cell for cell in parsed if _element(cell) in _GOLD])
        if not gold.any():
            raise InputError(
                f'{name}: column "{headings[at]}" names elements ({", ".join(list(parsed)[:10])}), but not gold'
            )
        account.use(headings[at], "element")
        account.note(f'"{headings[at]}" names the element. Of {len(gold):,} rows, {gold.sum():,} of gold were read.')
        units = cells[gold].map(lambda cell, parsed=parsed: parsed[cell].unit)
        return Qualified([row for row in rows if gold[row[0]]], {grades[0]: units} if (units != "").any() else {})
    return Qualified(rows, {})


def _fits(unit: str, column: Column, frame: Frame) -> bool:
    return takes_unit(column) and factor_of(unit, column, frame) is not None


def _row_units(
    name: str, headings: list[str], rows: list[Row], places: Places, frame: Frame, account: Account
) -> dict[Column, pd.Series]:
    """A column of units serves the column that it is named after, or else all whose kind its units fit."""
    found: dict[Column, pd.Series] = {}
    for at, heading in enumerate(headings):
        if at in places.values() or (subject := _subject(heading)) is None:
            continue
        units = _cells(rows, at).map(spelled)
        known = [unit for unit in units.unique() if unit in ALL_UNITS or quantities.is_unit(unit, "lag") or "/" in unit]
        names = {column: (plain(column.name), split_unit(headings[place]).name) for column, place in places.items()}
        own = [column for column in places if subject in names[column] and takes_unit(column)]
        of_unused = subject and not own and any(subject == split_unit(other).name for other in headings)
        if of_unused or not (known or own):  # A unit may also be one of rock.
            continue
        served = own or [
            column
            for column, place in places.items()
            if not split_unit(headings[place]).unit and any(_fits(unit, column, frame) for unit in known)
        ]
        if not served and not any(_fits(unit, column, frame) for unit in known for column in places):
            raise InputError(
                f'{name}: column "{heading}" states units ({", ".join(known[:5])}) that fit no column that is read'
            )
        for column in served:
            found[column] = units
        account.use(heading, "unit of " + ", ".join(column.name for column in served) if served else "unit")
    return found


def qualified(
    name: str, headings: list[str], rows: list[Row], places: Places, frame: Frame, account: Account
) -> Qualified:
    gold = _gold_rows(name, headings, rows, places, account)
    return Qualified(gold.rows, gold.units | _row_units(name, headings, gold.rows, places, frame, account))
