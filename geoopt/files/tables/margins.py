"""What lies around a table's headings and states their units: a tier or a title above, and rows of metadata below."""

import re

import numpy as np
import pandas as pd

from geoopt.files.account import Account
from geoopt.files.tables.columns import TEXTS
from geoopt.files.tables.headers import Row, Sheet
from geoopt.files.tables.meanings import Frame, Places, factor_of, takes_unit, unit_in
from geoopt.files.tables.numbers import parse
from geoopt.files.tables.quantities import is_any_unit
from geoopt.files.tables.units import ALL_UNITS, UNITS, spelled, split_unit

_METADATA = ("variable", "unit", "type", "default", "description", "format", "decimals")
_TYPES = {"float", "double", "real", "int", "integer", "short", "byte", "string", "text", "numeric", "number", "name"}
_NO_UNIT = {"-", "--", "–", "—", "(-)", "[-]", "na", "n/a", "none"}
_MOST_METADATA = 10
_TELLING = {"feet", "ft", "ppb", "oz/t", "opt", "oz/ton", "kt"}  # In a title, these can hardly mean anything else.


def below_header(sheet: Sheet, places: Places, account: Account) -> tuple[list[Row], dict[int, str]]:
    """The rows after any metadata under the header, and the units that those state."""
    numeric, units, rows = [at for column, at in places.items() if column.kind not in TEXTS], {}, sheet.rows
    for line, cells in sheet.rows[:_MOST_METADATA] if numeric else ():
        words = ["" if cell.casefold() in _NO_UNIT else spelled(cell.strip("()[]")) for cell in cells]
        if cells[: len(sheet.headings)] != sheet.headings:  # A heading that is merged downward is no unit.
            words = ["" if cells[at : at + 1] == sheet.headings[at : at + 1] else word for at, word in enumerate(words)]
        wanted = [words[at] for at in numeric if at < len(words) and words[at]]
        worded = bool(wanted) and np.isnan(parse(pd.Series(wanted, dtype=object))).all()
        labelled = words[0].startswith(_METADATA) and (cells[0].endswith(":") or worded)
        # A word such as "days" or "d" could be anything in a row that has ids.
        has_ids = any(words[at : at + 1] not in ([], [""]) for at in places.values() if at not in numeric)
        has_units = (
            {*wanted} & ALL_UNITS or (any(map(is_any_unit, wanted)) and not has_ids) or words[0].startswith("unit")
        )
        if worded and has_units and not any(word[0].isdigit() for word in wanted):
            units = {at: word for at, word in enumerate(words) if word and not word.startswith("unit")}
            account.note(f"Row {line} was read as the units.")
        elif labelled or not any(words) or (worded and {*wanted} <= _TYPES):
            account.note(f"Row {line} was left out, as it describes the columns.")
        else:
            break
        rows = rows[1:]
    return rows, units


def _unit_of_tier(cell: str) -> str:
    """A unit in brackets, or one that is all of the cell."""
    found = [spelled(part) for part in (*re.findall(r"[(\[](.*?)[)\]]", cell), cell)]
    return next((part for part in found if is_any_unit(part)), "")


def above_header(sheet: Sheet, places: Places, frame: Frame, account: Account) -> dict[int, str]:
    """The units that the row above the header gives to headings with none. Each cell of it reaches to the next.

    Any other unit in a title gets a warning.
    """
    tier, units = sheet.above[-1] if sheet.above else [], {}
    starts = [at for at, cell in enumerate(tier) if cell]
    for column, at in places.items():
        over = max((start for start in starts if start <= at), default=None)
        if over is None or not takes_unit(column) or unit_in(sheet.headings[at], column):
            continue
        unit = _unit_of_tier(tier[over])
        is_its_own = over == at and starts != [0]  # A title stands over the first column without being of it.
        if unit and (is_its_own or factor_of(unit, column, frame) is not None):
            units[at] = unit
            account.note(f'"{tier[over]}", above the header, gave its unit to the columns under it.')
    measured = any(column.kind in UNITS and not split_unit(sheet.headings[at]).unit for column, at in places.items())
    for cell in (cell for row in sheet.above for cell in row if measured and cell not in sheet.headings):
        if telling := _TELLING.intersection(re.findall(r"[\w/]+", spelled(cell))) - set(units.values()):
            account.warn(
                f'"{cell[:60]}", above the header, mentions {min(telling)}, which was applied to no column; '
                "if a column is in that unit, state it with files.units"
            )
    return units
