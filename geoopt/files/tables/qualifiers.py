"""Columns that say what the other cells of their row are: a column of units, or of elements in a long table."""

from itertools import compress
from typing import NamedTuple

import pandas as pd

from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.files.tables.analytes import analyte_of
from geoopt.files.tables.columns import GOLD, GRADES, OTHER_METALS, TERMS, Column
from geoopt.files.tables.headers import Row
from geoopt.files.tables.meanings import ELEMENT_HEADINGS, Frame, Places, factor_of, takes_unit, unit_in
from geoopt.files.tables.units import ALL_UNITS, factor, plain, spelled, split_unit

_UNIT_WORDS = ("units", "unit", "uom")
_ELEMENTS = {*GOLD.split(), *OTHER_METALS}
_MOSTLY = 0.8  # The rest are then faults of their rows.


class Qualified(NamedTuple):
    """The rows that are of the metal, and for some columns the unit of each row, by its line."""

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
    return pd.Series([cells[at] if at < len(cells) else "" for _, cells in rows], [line for line, _ in rows], object)


def _element(cell: str) -> str:
    return next(iter(split_unit(cell).words), "")


def _first_words(rows: list[Row], at: int) -> set[str]:
    return {_element(cell) for cell in {cells[at] for _, cells in rows if at < len(cells)} if cell[:1].isalpha()}


def _lists_elements(heading: str, cells: pd.Series, repeated: bool, wanted: set[str]) -> bool:
    """A column of any name does, if its rows repeat each place and it names the metal and another."""
    if plain(heading) in ELEMENT_HEADINGS:
        return not (_ELEMENTS | wanted).isdisjoint(map(_element, cells.unique()))
    elements = set(map(_element, cells.unique())) if repeated else set()
    return not elements.isdisjoint(wanted) and not elements.isdisjoint(_ELEMENTS - wanted)


def _rows_of_element(name: str, headings: list[str], rows: list[Row], places: Places, account: Account) -> Qualified:
    grades = [column for column in places if column.kind in GRADES]
    keys = [at for column, at in places.items() if column not in grades]
    spare = [at for at in range(len(headings)) if at not in places.values()] if len(grades) == 1 else []
    spare = [] if spare and analyte_of(headings[places[grades[0]]]) else spare  # Its own heading names the metal.
    spare = [at for at in spare if not (_ELEMENTS | {*grades[0].element.words}).isdisjoint(_first_words(rows, at))]
    if not spare:
        return Qualified(rows, {})
    repeated = pd.DataFrame({at: _cells(rows, at) for at in keys}).duplicated().any()
    wanted, metal = set(grades[0].element.words), grades[0].element.name or "gold"
    for at in spare:
        if not _lists_elements(headings[at], cells := _cells(rows, at), repeated, wanted):
            continue
        parsed = {cell: split_unit(cell) for cell in cells.unique()}
        kept = cells.isin([cell for cell in parsed if _element(cell) in wanted])
        if not kept.any():
            raise InputError(
                f'{name}: column "{headings[at]}" names elements ({", ".join(list(parsed)[:10])}), but not {metal}'
            )
        account.use(headings[at], "element")
        account.note(f'"{headings[at]}" names the element. Of {len(kept):,} rows, {kept.sum():,} of {metal} were read.')
        units = cells[kept].map(lambda cell, parsed=parsed: parsed[cell].unit)
        return Qualified(list(compress(rows, kept)), {grades[0]: units} if (units != "").any() else {})
    return Qualified(rows, {})


def _factor(unit: str, column: Column, frame: Frame) -> float | None:
    return factor_of(unit, column, frame) if takes_unit(column) else None


def _measures(units: pd.Series, places: Places, frame: Frame) -> list[str]:
    """The units of measure in a column, if most of its cells have one. A column of rock units has none."""
    terms = [column for column in places if column.kind in TERMS]
    known = [
        unit
        for unit in units[units != ""].unique()
        if unit.partition("/")[0] in ALL_UNITS or any(_factor(unit, term, frame) for term in terms)
    ]
    return known if units.isin(known).sum() >= _MOSTLY * (units != "").sum() else []


def _served(known: list[str], stated: dict[Column, str], frame: Frame) -> list[Column] | None:
    """The columns with no unit of their own that some units fit. None if they fit none, nor agree with any other's."""
    served = [column for column in stated if not stated[column] and any(_factor(u, column, frame) for u in known)]
    agreed = any(
        all(_factor(unit, column, frame) == _factor(column_units, column, frame) for unit in known)
        for column, column_units in stated.items()
        if column_units
    )
    return served if served or agreed else None


def _are_of_unread_grades(known: list[str], places: Places) -> bool:
    return all(factor(unit, "assay") for unit in known) and not any(column.kind in GRADES for column in places)


def _row_units(
    name: str, headings: list[str], rows: list[Row], places: Places, frame: Frame, account: Account
) -> dict[Column, pd.Series]:
    """A column of units serves the column that it is named after, or else all whose kind its units fit."""
    found: dict[Column, pd.Series] = {}
    stated = {column: unit_in(headings[at], column) for column, at in places.items() if takes_unit(column)}
    for at, heading in enumerate(headings):
        if at in places.values() or (subject := _subject(heading)) is None:
            continue
        units = _cells(rows, at).map(spelled)
        about_subject = [
            column for column in stated if subject in (column.stems[0], split_unit(headings[places[column]]).name)
        ]
        of_unused = subject and not about_subject and any(subject == split_unit(other).name for other in headings)
        known = _measures(units, places, frame)
        if of_unused or not (known or about_subject):
            continue
        if (served := about_subject or _served(known, stated, frame)) is None:
            if _are_of_unread_grades(known, places):
                continue
            raise InputError(
                f'{name}: column "{heading}" states units ({", ".join(known[:5])}) that suit no column that is read, '
                "or that differ from its heading's; name it after the column that it is of, as in Au_unit"
            )
        found |= dict.fromkeys(served, units)
        account.use(heading, "unit of " + ", ".join(column.name for column in served) if served else "unit")
    return found


def qualified(
    name: str, headings: list[str], rows: list[Row], places: Places, frame: Frame, account: Account
) -> Qualified:
    kept = _rows_of_element(name, headings, rows, places, account)
    return Qualified(kept.rows, kept.units | _row_units(name, headings, kept.rows, places, frame, account))
