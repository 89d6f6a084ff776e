"""The rows of a table: their order, and messages that point at them.

A table read from a file has the file's name in ``attrs["source"]``, and its line numbers as the index.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_MOST_NAMED = 5


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else f'"{value}"'


class Headings(dict[str, str]):
    """What the file calls each column, kept in ``attrs["headings"]``, with each cell as it was typed."""

    typed: pd.DataFrame | None = None

    def __init__(self, *pairs: Any) -> None:
        super().__init__(*pairs)
        self._numbers: dict[str, pd.Series] = {}

    def converted(self, column: str, numbers: pd.Series) -> None:
        self._numbers[column] = pd.Series(numbers.to_numpy(copy=True), numbers.index)

    def shown(self, column: str, row: Any, value: Any) -> str | None:
        """A cell as it was typed, or None if it was no number and the reader has said so already."""
        if self.typed is None or column not in self.typed or row not in self.typed.index:
            return _shown(value)
        if column not in self._numbers:
            return _shown(self.typed.at[row, column] if isinstance(value, str) else value)
        if pd.isna(number := self._numbers[column].at[row]) and pd.isna(value):
            return None
        return str(self.typed.at[row, column]) if number == value else _shown(value)

    def __deepcopy__(self, memo: object) -> "Headings":
        return self  # pandas deep-copies attrs on every operation, which would make wide tables quadratic.


class RowFault(str):
    """The message of a fault that leaving out one row of a file would mend, or else all the rows of its hole."""

    file: str
    row: Any
    cause: str
    is_of_hole: bool

    @classmethod
    def of(cls, message: str, file: str, row: Any, cause: str, is_of_hole: bool = False) -> "RowFault":
        fault = cls(message)
        fault.file, fault.row, fault.cause, fault.is_of_hole = file, row, cause, is_of_hole
        return fault


def source(table: pd.DataFrame, name: str) -> str:
    """The file that a table came from, or else its name."""
    return str(table.attrs.get("source", name))


def faults_where(table: pd.DataFrame, name: str, column: str, wrong: Any, cause: str) -> Iterator[str]:
    """One message, with file, row, column and value, for each row at which ``wrong`` is true."""
    if not np.any(wrong):
        return
    headings = table.attrs.get("headings") or Headings()
    for row, value in table.loc[np.asarray(wrong, dtype=bool), column].items():
        if (shown := headings.shown(column, row, value)) is not None:
            file, told = source(table, name), f"column {headings.get(column, column)}: {shown} {cause}"
            yield RowFault.of(f"{file}, row {row}, {told}", file, row, told, column == "hole")


def fault_in_hole(table: pd.DataFrame, name: str, at: Any, cause: str, is_of_hole: bool = False) -> RowFault:
    """Of the row at one position, with the name of its hole."""
    place = holes_and_rows(table[at : at + 1], name, [True])
    return RowFault.of(f"{place} {cause}", source(table, name), table.index[at], cause, is_of_hole)


def holes_and_rows(table: pd.DataFrame, name: str, wrong: Any) -> str:
    """The first few places at which ``wrong`` is true, as 'assay.csv: hole "A" in row 7'."""
    found = table.loc[np.asarray(wrong, dtype=bool)]
    holes = [f'hole "{hole}" in ' for hole in found["hole"][:_MOST_NAMED]] if "hole" in found else [""] * _MOST_NAMED
    places = [f"{hole}row {row}" for hole, row in zip(holes, found.index[:_MOST_NAMED], strict=False)]
    more = " and more" if len(found) > _MOST_NAMED else ""
    return f"{Path(source(table, name)).name}: {', '.join(places)}{more}"


def by_hole(table: pd.DataFrame, columns: list[str], kind: type = float) -> dict[Any, Any]:
    """Some columns of each hole's rows as an array, which is far quicker than a table for each."""
    values = table[columns].to_numpy(dtype=kind)
    return {hole: values[rows] for hole, rows in table.groupby("hole").indices.items()}


def missing_columns(table: pd.DataFrame, name: str, columns: tuple[str, ...]) -> list[str]:
    """One message for each of the columns that the table lacks."""
    return [f"{source(table, name)}: has no column {column}" for column in columns if column not in table]


def by_id(table: pd.DataFrame) -> pd.DataFrame:
    """Rows in the natural order of their ids (S2 before S10), so that a file's order changes no result."""
    keys = table["id"].map(lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) + "\0" + name)
    return table.iloc[np.argsort(keys.to_numpy(), kind="stable")]
