"""The cells of an Excel workbook, as Excel shows them."""

import functools
import io
import re
from typing import Any, NamedTuple

from geoopt.files.tables.quantities import is_any_unit
from geoopt.files.tables.units import spelled

UNCOMPUTED = "\0"
"""Stands before the address of a formula that has no stored value. No text can hold it."""

_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2}(\.\d{3})+\s*")


def as_text(value: Any) -> str:
    if value is None or value != value:  # NaN differs from itself.
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@functools.cache
def _unit_of_format(number_format: str) -> str:
    """The unit that a format prints after a number. One whose last comma divides by a thousand states none."""
    found = re.fullmatch(r'[#,.0]*[#0]((?:"[^"]*"|\\.| )+)', number_format.partition(";")[0])
    unit = re.sub(r'["\\]', "", found[1]).strip() if found else ""
    return unit if is_any_unit(spelled(unit)) else ""


def _shown(cell: Any) -> str:
    """A number as Excel shows it, where that changes its meaning: 007, 10% or 14 days."""
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        # A percent sign in quotes, or after a backslash, is only printed: it does not multiply.
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return f"{cell.value * (100 if scaled else 1):.15g}%"
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    if isinstance(cell.value, int | float) and (unit := _unit_of_format(cell.number_format)):
        return f"{as_text(cell.value)} {unit}"
    return as_text(cell.value)


class Page(NamedTuple):
    """A sheet's filled rows, by their lines. ``texts`` are the cells like 20.000 that are stored as text."""

    rows: dict[int, list[str]]
    hidden: bool
    texts: frozenset[str]


def _fill_downward(rows: dict[int, list[str]], source: bytes) -> None:
    """A cell that is merged downward stands in each of its rows."""
    from openpyxl.utils import range_boundaries  # Late, since it is slow to import.

    for area in re.findall(rb"<(?:\w+:)?mergeCell [^>]*ref=\"([A-Z]+\d+:[A-Z]+\d+)", source):
        left, top, _, bottom = range_boundaries(area.decode())
        if len(rows.get(top, ())) >= left:
            for line in (
                range(top + 1, bottom + 1) if bottom - top < len(rows) else [n for n in rows if top < n <= bottom]
            ):
                if line in rows:
                    rows[line] += [""] * (left - len(rows[line]))
                    rows[line][left - 1] = rows[top][left - 1]


def _page(sheet: Any, source: bytes, formulas: Any, unworked: tuple[int | None, ...]) -> Page:
    """``formulas`` is the same sheet as it was written, if it has any. ``unworked`` values are none of theirs."""
    rows: dict[int, list[str]] = {}
    texts: set[str] = set()
    unset: set[tuple[int, int]] = set()
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if any(shown := [_shown(cell) for cell in cells]):
            rows[line] = shown[: max(at for at, text in enumerate(shown) if text) + 1]
        texts.update(
            cell.value.strip() for cell in cells if isinstance(cell.value, str) and _GROUPED.fullmatch(cell.value)
        )
        if formulas:
            unset.update(
                (line, at) for at, cell in enumerate(cells) if cell.value in unworked and cell.data_type == "n"
            )
    if formulas:
        formulas.reset_dimensions()
        for line, cells in enumerate(formulas.iter_rows(), 1):
            for at in (at for at, cell in enumerate(cells) if cell.data_type == "f" and (line, at) in unset):
                row = rows.setdefault(line, [])
                row += [""] * (at + 1 - len(row))
                row[at] = UNCOMPUTED + cells[at].coordinate
    _fill_downward(rows, source)
    return Page(dict(sorted(rows.items())), sheet.sheet_state != "visible", frozenset(texts))


@functools.lru_cache(maxsize=1)  # One workbook may hold all of a study's tables.
def pages(data: bytes) -> dict[str, Page]:
    """Each sheet is streamed, so that a stray cell far from the table costs next to nothing."""
    import openpyxl  # Late, since it is slow to import.

    book, written, found = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True), None, {}
    for sheet in book.worksheets:
        with sheet._get_source() as file:  # openpyxl streams no merged cells, and has no public way to the sheet's XML.
            source = file.read()
        if has_formulas := bool(re.search(rb"<(\w+:)?f[ >]", source)):
            written = written or openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        # Some libraries store 0 for every formula, and ask the spreadsheet to work them out as it opens the file.
        stored = set(re.findall(rb"</(?:\w+:)?f><(?:\w+:)?v>([^<]*)", source))
        unworked = (None, 0) if stored == {b"0"} and book.calculation.fullCalcOnLoad else (None,)
        found[sheet.title] = _page(sheet, source, written[sheet.title] if written and has_formulas else None, unworked)
    return found
