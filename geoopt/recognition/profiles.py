"""A first look at a table whose headings may mean nothing: its cells, and which columns are numbers."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from geoopt.errors import GeooptWarning
from geoopt.files.account import Account
from geoopt.files.tables import bulk, columns
from geoopt.files.tables.cells import read_cells
from geoopt.files.tables.headers import Sheet
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import Wanted, file_and_sheet

_MOST_ROWS, _MOST_CELLS = 50_000, 1_000_000  # So many show what a table is.
_WHOLE_UP_TO_BYTES = 20_000_000
_MOSTLY = 0.7  # of the filled cells of a column of numbers. The rest are codes, such as NS.
_KNOWN = {column._replace(fallbacks="") for table in columns.TABLES.values() for column in table}


def _as_numbers(cells: pd.Series, has_decimal_commas: bool) -> pd.Series:
    """Near enough to tell what a column is. The reader later reads it exactly."""
    if (numbers := pd.to_numeric(cells, errors="coerce")).notna().sum() == (cells != "").sum():
        return numbers.astype(float)
    text = cells.astype(str).str.replace(r"^[<>]=?|[\s'%°]|(?<=\d) (m|ft)$", "", regex=True)
    if has_decimal_commas:
        text = text.mask(text.str.contains(","), text.str.replace(".", "").str.replace(",", "."))
    return pd.to_numeric(text.str.replace(",", ""), errors="coerce").astype(float)


@dataclass(frozen=True, eq=False)
class Profile:
    """``path`` ends in the name of any sheet."""

    path: Path
    sheet: Sheet

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The first rows as text, under the headings that occur once."""
        headings = self.sheet.headings
        most = min(_MOST_ROWS, _MOST_CELLS // len(headings))
        rows = [cells[: len(headings)] for _, cells in self.sheet.rows[:most]]
        table = pd.DataFrame(rows, dtype=object).reindex(columns=range(len(headings))).fillna("").astype(object)
        return table.set_axis(headings, axis=1)[[name for name in headings if name and headings.count(name) == 1]]

    @cached_property
    def numbers(self) -> pd.DataFrame:
        """The columns that hold numbers, with NaN for their other cells."""
        found = {}
        for heading, cells in self.cells.items():
            is_comma_decimal = self.sheet.delimiter != "," or cells.str.fullmatch(r"-?\d+,(\d\d?|\d{4,})").any()
            numbers = _as_numbers(cells, bool(is_comma_decimal))
            if numbers.notna().sum() > max(_MOSTLY * ((~cells.isin(["", "NS", "-", "."])).sum() - 2), 0):
                found[heading] = numbers
        return pd.DataFrame(found, self.cells.index)

    @property
    def words(self) -> list[str]:
        """The headings of the columns that hold something other than numbers."""
        return [heading for heading in self.cells if heading not in self.numbers and self.cells[heading].any()]

    def has(self, table: Collection[columns.Column]) -> bool:
        """Whether the usual headings of all a table's required columns are there."""
        return all(columns.candidates(column, self.sheet.headings, {}) for column in table if column.required)


def profile_of(path: Path, files: Files, expected: Collection[str] = ()) -> Profile:
    """``expected`` are headings that help to find the header."""

    def known(cells: list[str]) -> int:
        usual = {at for column in _KNOWN for at in columns.candidates(column, cells, {})}
        is_data = len(usual) < 2 and any(re.fullmatch(r"-?[\d.,]+", cell) for cell in cells)  # with a code such as A
        return (0 if is_data else len(usual)) + sum(cell in expected for cell in cells)

    file, sheet = file_and_sheet(path)
    wanted, account = Wanted(known, bool, sheet), Account(str(path))
    is_text = file.suffix.lower() not in (".parquet", ".omf")
    is_small = is_text and file.is_file() and file.stat().st_size < _WHOLE_UP_TO_BYTES
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):  # Reading it in earnest gives them.
        top = None if is_small else bulk.peek(file, wanted, files, account)
        return Profile(path, top or read_cells(file, wanted, files, account))
