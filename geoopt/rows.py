"""Messages that point at a table's rows.

A table read from a file has the file's name in ``attrs["source"]``, and its line numbers as the index.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd


class Headings(dict[str, str]):
    """What the file calls each column, kept in ``attrs["headings"]``."""

    def __deepcopy__(self, memo: object) -> "Headings":
        return self  # pandas deep-copies attrs on every operation, which would make wide tables quadratic.


def source(table: pd.DataFrame, name: str) -> str:
    """The file that a table came from, or else its name."""
    return str(table.attrs.get("source", name))


def faults_where(table: pd.DataFrame, name: str, column: str, wrong: Any, cause: str) -> Iterator[str]:
    """One message, with file, row, column and value, for each row at which ``wrong`` is true."""
    if not np.any(wrong):
        return
    heading = table.attrs.get("headings", {}).get(column, column)
    for row, value in table.loc[np.asarray(wrong, dtype=bool), column].items():
        shown = f"{value:g}" if isinstance(value, float) else f'"{value}"'
        yield f"{source(table, name)}, row {row}, column {heading}: {shown} {cause}"


def missing_columns(table: pd.DataFrame, name: str, columns: tuple[str, ...]) -> list[str]:
    """One message for each of the columns that the table lacks."""
    return [f"{source(table, name)}: has no column {column}" for column in columns if column not in table]
