"""The plan as one Excel workbook."""

import datetime
import io
import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.plan import Plan
from geoopt.report.formulas import CASH_FLOW, INPUTS, Live, LiveModel
from geoopt.report.headline import labelled, plan_rows

_NO_DATE = datetime.datetime(1980, 1, 1)  # With it, equal plans are equal files.
_WIDTHS, _LONGEST_NAME = (13, 60), 31
_WHOLE_FROM = 1000  # A column that reaches this is shown without decimals.


def _settings(section: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting under its dotted key."""
    if isinstance(section, list) and section and isinstance(section[0], dict):
        section = dict(enumerate(section, 1))
    if isinstance(section, dict):
        for name, value in section.items():
            yield from _settings(value, f"{key}.{name}" if key else str(name))
    elif isinstance(section, list):
        yield key, json.dumps(section)
    else:
        yield key, "no limit" if section == float("inf") else section


def _fill(sheet: Any, table: pd.DataFrame, style: Callable[..., Any]) -> None:
    for number, (heading, column) in enumerate(table.items()):
        cells = column.tolist()
        amounts = pd.to_numeric(pd.Series([cell.value if isinstance(cell, Live) else cell for cell in cells]), "coerce")
        is_whole = amounts.abs().max() >= _WHOLE_FROM and heading != "Value"
        figures = style(num_format="#,##0" if is_whole else "General")
        sheet.write_string(0, number, str(heading), style(bold=True, num_format="@"))
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, Live):
                sheet.write_formula(row, number, cell.formula, figures, cell.value)
            elif isinstance(cell, str):  # Text stays text, even if it looks like a number, a date or a formula.
                sheet.write_string(row, number, cell, style(num_format="@"))
            elif isinstance(cell, datetime.date):
                sheet.write_datetime(row, number, cell, style(num_format="yyyy-mm-dd"))
            elif isinstance(cell, float) and np.isinf(cell):
                sheet.write_string(row, number, "no limit", style(num_format="@"))
            elif not pd.isna(cell):
                sheet.write(row, number, cell, figures)
        longest = max(len(text) for text in [str(heading), *cells] if isinstance(text, str)) + 2
        sheet.set_column(number, number, min(max(longest, _WIDTHS[0]), _WIDTHS[1]))
    sheet.freeze_panes(1, 1)


def _saved(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    with xlsxwriter.Workbook(written := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"author": "geoopt", "created": _NO_DATE})
        style = cache(lambda **look: book.add_format(look))
        for name, table in sheets.items():
            _fill(book.add_worksheet(name), table, style)
    return written.getvalue()


def _figures(plan: Plan, model: LiveModel) -> pd.DataFrame:
    """Only the mean NPV follows the inputs. The other figures need the realizations."""
    npv = plan_rows(plan)["npv"]
    scaled = [(row, None if value is None else value * row.scale) for row, value in labelled(plan)]
    rows = [(row.label, model.npv(row.scale) if row == npv else value) for row, value in scaled]
    note = "The mean NPV follows the sheet Inputs. The other figures, and any P10 or P90, stay as geoopt found them."
    return pd.DataFrame([*rows, (note, None)], columns=["Figure", "Value"], dtype=object)


def workbook(comparison: Comparison) -> bytes:
    """The headline figures, a cash flow with live formulas, each activity's dates, the limits and the assumptions."""
    plan, settings = comparison.plan(), tomllib.loads(comparison.about.get("settings", ""))
    model, by_metal = LiveModel(plan), comparison.grades.each_metal()
    sheets = {
        "Plan": _figures(plan, model),
        INPUTS: model.inputs(),
        CASH_FLOW: model.cash_flow(),
        "Years": model.years() if plan.problem.limits.period_months < 12 else None,
        "Plants": plan.plants() if plan.problem.plants else None,
        "Tax": model.tax(),
        "Sensitivity": plan.sensitivity().rename(columns="NPV at {:+.0%}".format).reset_index(),
        "Classes": comparison.by_class(),
        "Activities": plan.activities(),
        "Limits": plan.limits(),
        "Planned and actual": plan.against_old_plan(),
        **{f"Mined grades {part.metal}".strip()[:_LONGEST_NAME]: part.checks.reconciliation for part in by_metal},
        "Assumptions": pd.DataFrame(_settings(settings), columns=["Setting", "Value"], dtype=object),
    }
    return _saved({name: table for name, table in sheets.items() if table is not None})
