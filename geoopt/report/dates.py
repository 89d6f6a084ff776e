"""Label the periods or the years of a figure, with their dates where the study has a start date."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter

from geoopt.mine.calendar import MONTHS_IN_A_YEAR, Calendar
from geoopt.mine.settings import Limits

_MOST_TICKS = 4  # A date is wide.
_STEPS = (1, 2, 3, 4, 6, 12, 24, 36, 60, 120, 240)  # in periods


def _limits_of(result: Any) -> Limits | None:
    """Of a comparison, a result or a backtest. Other things have no periods."""
    problem = getattr(result, "problem", None) or getattr(result, "problems", {}).get("in_sample")
    problem = problem or getattr(getattr(result, "start", None), "prior", None)
    return problem.limits if problem else None


def _label(calendar: Calendar, period: float, tick: int | None = None) -> str:
    day = calendar.first_day(round(period))
    if calendar.period_months % MONTHS_IN_A_YEAR == 0 and (day.month, day.day) == (1, 1):
        return str(day.year)
    return f"{day:%b\n%Y}" if calendar.period_months % 1 == 0 and day.day == 1 else f"{day.day} {day:%b\n%Y}"


def label_time(axes: Iterable[Axes], result: Any, in_years: bool) -> None:
    limits = _limits_of(result)
    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text() == "Period"):
        axis.set_label_text("Year" if in_years else "Period")
        if limits is None or limits.start is None:
            continue
        calendar, count = Calendar.of(limits), limits.periods
        if in_years:
            calendar = calendar._replace(period_months=MONTHS_IN_A_YEAR)
            count = math.ceil(limits.periods * limits.period_months / MONTHS_IN_A_YEAR)
        step = next(step for step in _STEPS if count <= step * (_MOST_TICKS + 1))
        axis.set_major_locator(FixedLocator(range(1, count + 1, step)))
        axis.set_major_formatter(FuncFormatter(partial(_label, calendar)))
        axis.set_label_text(f"{axis.get_label_text()} beginning")
