"""Numbers as people write them: decimal points or commas, grouped thousands, percent signs."""

import re
from collections.abc import Collection, Iterator
from typing import Literal

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.rows import faults_where

Mark = Literal[".", ","]

_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_SIGN = r"[<>]?=?\s*[+-]?"


def _grouped(mark: Mark, groups: str = "+") -> str:
    return rf"{_SIGN}[1-9]\d{{0,2}}(?:[{mark}]\d{{3}}){groups}"


def _proves_grouping(cells: pd.Series, decimal: Mark) -> pd.Series:
    """1,234.5 or 1,234,567."""
    group = _OTHER[decimal]
    return cells.str.fullmatch(rf"{_grouped(group)}[{decimal}]\d*|{_grouped(group, '{2,}')}")


def _proves_decimal(cells: pd.Series, mark: Mark) -> pd.Series:
    """0.5 or 12.34, but not 1.234, which may be a thousand and more."""
    plain = cells.str.fullmatch(rf"{_SIGN}\d*[{mark}]\d+(?:[eEdD][+-]?\d+)?\s*%?") & ~cells.str.fullmatch(
        _grouped(mark)
    )
    return plain | _proves_grouping(cells, mark)


def _tidy(cells: pd.Series) -> pd.Series:
    if "".join(cells.tolist()).isascii() and not re.search("[ ']", "".join(cells.tolist())):
        return cells
    cells = cells.str.normalize("NFKC").str.replace("[−–]", "-", regex=True).str.lstrip("'")
    spaced = cells.str.fullmatch(r"[+-]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
    return cells.mask(spaced, cells.str.replace("[ '’]", "", regex=True))


def doubtful_thousands(table: pd.DataFrame, columns: list[str], texts: Collection[str] | None) -> str | None:
    """A cell such as 4.000, if nothing else in the table shows which mark is its decimal one.

    Of a spreadsheet only the ``texts`` are in doubt, and its stored numbers show nothing.
    """
    cells = pd.concat([table[column] for column in columns]) if columns else pd.Series([], dtype=object)
    if cells.empty or "," in "".join(cells.tolist()):
        return None
    if texts is not None:
        return next(iter(cells[cells.isin(list(texts))]), None)
    return None if _proves_decimal(cells, ".").any() else next(iter(cells[cells.str.fullmatch(_grouped("."))]), None)


def to_points(
    table: pd.DataFrame, columns: list[str], stated: Mark | None, typed: bool, texts: Collection[str] = ()
) -> Iterator[str]:
    """Rewrite the columns in place with decimal points and no grouping. Yields what is ambiguous or mixed.

    In a ``typed`` table numbers were stored as numbers, except for the ``texts``.
    """
    for column in columns:
        table[column] = _tidy(table[column])
    has_commas = any("," in "".join(table[column].tolist()) for column in columns)
    if not columns or not (has_commas or (stated == "," and (texts or not typed))):
        return
    cells = pd.concat([table[column] for column in columns])
    votes = {mark: int(_proves_decimal(cells, mark).sum()) for mark in _OTHER}
    decimal: Mark = stated or ("," if votes[","] > votes["."] else ".")
    group, settled = _OTHER[decimal], bool(stated) or _proves_grouping(cells, decimal).any()
    setting = 'set files.decimal = "." or ","'
    for column in columns:
        text = table[column]
        # A spreadsheet stores true numbers with a point, beside any that were typed as text with a comma.
        native = ~text.str.contains(",", regex=False) & ~text.isin(list(texts)) & typed
        mixed = _proves_decimal(text, group) & ~native
        grouped = text.str.fullmatch(rf"{_grouped(group)}(?:[{decimal}]\d*)?") & ~native
        # 23,920 is a whole number if the file's decimals are points elsewhere, and its own column has none.
        whole = decimal == "." and votes["."] and not text.str.contains(".", regex=False).any()
        yield from faults_where(
            table, "", column, mixed, f'has "{group}" as its decimal mark, where the file has "{decimal}"'
        )
        if not settled and not whole:
            yield from faults_where(
                table, "", column, grouped, f"could be a decimal or a number of thousands; {setting}"
            )
        text = text.mask(grouped, text.str.replace(group, "", regex=False))
        table[column] = (
            text.mask(mixed, "0").str.replace(",", ".", regex=False) if decimal == "," else text.mask(mixed, "0")
        )


def parse(cells: pd.Series) -> Floats:
    """Floats, exactly as written, with NaN for anything that is not a finite number."""

    def one(cell: str) -> float:
        return (
            float(re.sub("[dD]", "e", cell))
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", cell)
            else np.nan
        )

    try:
        if "_" in "".join(cells.tolist()):  # Python would read 1_0 as ten.
            raise ValueError
        values = np.array(cells.tolist(), dtype=float)
    except ValueError:
        values = np.array([one(cell) for cell in cells])
    return np.where(np.isfinite(values), values, np.nan)
