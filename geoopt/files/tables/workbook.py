"""The cells of an Excel workbook, as Excel shows them."""

import io
import re
import zipfile
from typing import Any

UNCOMPUTED = "\0"
"""Stands before the address of a formula that has no stored value. No text can hold it."""


def as_text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None else str(value)


def _shown(cell: Any) -> str:
    """A number as Excel shows it, where that changes its meaning: 007, or 10%."""
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        # A percent sign in quotes, or after a backslash, is only printed: it does not multiply.
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return f"{cell.value * (100 if scaled else 1):.15g}%"
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return as_text(cell.value)


def pages(data: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """The rows of the wanted sheet if there is one, and otherwise of each. A cell merged downward fills its rows."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
    merged, formulas = (
        any(re.search(tag, text) for text in sheets) for tag in (rb"<(\w+:)?mergeCell ", rb"<(\w+:)?f[ >]")
    )
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=not merged, data_only=True)
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=not merged) if formulas else None
    found = {}
    for page in [book[wanted]] if wanted in book.sheetnames else book.worksheets:
        both = [page, written[page.title]] if written else [page]
        for each in [] if merged else both:
            each.reset_dimensions()
        cells = [list(row) for row in page.iter_rows()]
        rows = found[page.title] = [[_shown(cell) for cell in row] for row in cells]
        for line, row in enumerate(both[-1].iter_rows() if written else ()):
            for at, cell in enumerate(row):
                if cell.data_type == "f" and cells[line][at].value is None and cells[line][at].data_type == "n":
                    rows[line][at] = UNCOMPUTED + cell.coordinate
        for area in page.merged_cells.ranges if merged else ():
            for line in range(area.min_row, area.max_row):
                rows[line][area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
    return found
