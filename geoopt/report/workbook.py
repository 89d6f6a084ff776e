"""The plan as one Excel workbook."""

import datetime
import io
import json
import tomllib
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from geoopt.comparison.comparison import Comparison
from geoopt.report.tables import PLAN_ROWS

_NO_DATE = datetime.datetime(1980, 1, 1)  # The earliest that a zip file holds. With it, equal plans are equal files.
_WIDTHS = (11, 60)
_WHOLE_FROM = 1000  # A column that reaches this is shown without decimals.


def _settings(section: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting under its dotted key."""
    if isinstance(section, list) and section and isinstance(section[0], dict):
        section = dict(enumerate(section, 1))
    if isinstance(section, dict):
        for name, value in section.items():
            yield from _settings(value, f"{key}.{name}" if key else str(name))
    else:
        yield (
            key,
            json.dumps(section) if isinstance(section, list) else "no limit" if section == float("inf") else section,
        )


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    for number, (heading, column) in enumerate(table.items(), 1):
        amounts = pd.to_numeric(column, errors="coerce").abs()
        style = "#,##0" if amounts.max() >= _WHOLE_FROM and column.dtype != object else "General"
        for row, value in enumerate([str(heading), *column.tolist()], 1):
            if isinstance(value, str):  # Text stays text, even if it looks like a number, a date or a formula.
                cell = sheet.cell(row, number, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                cell.data_type, cell.number_format = "s", "@"
            elif isinstance(value, datetime.date):
                sheet.cell(row, number, value).number_format = "yyyy-mm-dd"
            elif not pd.isna(value):
                sheet.cell(row, number, value).number_format = style
        sheet.cell(1, number).font = Font(bold=True)
        longest = max(len(text) for text in [str(heading), *column.tolist()] if isinstance(text, str)) + 2
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest, _WIDTHS[0]), _WIDTHS[1])
    sheet.freeze_panes = "B2"


def _saved(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    book, written, dated = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.active)
    book.properties.creator = "geoopt"
    book.properties.created = book.properties.modified = _NO_DATE
    for name, table in sheets.items():
        _fill(book.create_sheet(name), table)
    ExcelWriter(book, zipfile.ZipFile(written, "w")).save()
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(dated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return dated.getvalue()


def workbook(comparison: Comparison) -> bytes:
    """The headline figures, the cash flow by period, each activity's dates, the limits and the assumptions."""
    plan, settings = comparison.plan(), tomllib.loads(comparison.about.get("settings", ""))
    figures = [
        (PLAN_ROWS[name].label, value and value * PLAN_ROWS[name].scale) for name, value in plan.figures().items()
    ]
    sheets = {
        "Plan": pd.DataFrame(figures, columns=["Figure", "Value"], dtype=object),
        "Cash flow": plan.cash_flow(),
        "Years": plan.yearly_cash_flow() if plan.problem.limits.period_months < 12 else None,
        "Activities": plan.activities(),
        "Limits": plan.limits(),
        "Planned and actual": plan.against_old_plan(),
        "Mined grades": comparison.grades.checks.reconciliation,
        "Assumptions": pd.DataFrame(_settings(settings), columns=["Setting", "Value"], dtype=object),
    }
    return _saved({name: table for name, table in sheets.items() if table is not None})
