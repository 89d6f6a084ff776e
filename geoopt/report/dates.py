"""Label the periods of a figure with their dates, where the study has a start date."""

from collections.abc import Iterable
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


def _label(calendar: Calendar, period: float) -> str:
    day = calendar.first_day(round(period))
    if calendar.period_months % MONTHS_IN_A_YEAR == 0 and (day.month, day.day) == (1, 1):
        return str(day.year)
    return f"{day:%b\n%Y}" if calendar.period_months % 1 == 0 and day.day == 1 else f"{day.day} {day:%b\n%Y}"


def show_dates(axes: Iterable[Axes], result: Any) -> None:
    limits = _limits_of(result)
    if limits is None or limits.start is None:
        return
    calendar = Calendar.of(limits)
    step = next(step for step in _STEPS if limits.periods <= step * (_MOST_TICKS + 1))
    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text() == "Period"):
        axis.set_major_locator(FixedLocator(range(1, limits.periods + 1, step)))
        axis.set_major_formatter(FuncFormatter(lambda period, _: _label(calendar, period)))
        axis.set_label_text("Period beginning")
