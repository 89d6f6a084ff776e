"""Summaries of distributions, and paired differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from geoopt.arrays import Floats
from geoopt.schedule.valuation import tail_mean

CVAR_TAIL = 0.1


class Interval(NamedTuple):
    """A mean with its 95% confidence interval. One value gives no interval."""

    mean: float
    low: float | None
    high: float | None

    @property
    def within_noise(self) -> bool:
        return self.low is None or self.high is None or self.low <= 0 <= self.high

    def or_point(self) -> tuple[float, float, float]:
        """The mean and the two ends. Without an interval, both ends are the mean."""
        if self.low is None or self.high is None:
            return self.mean, self.mean, self.mean
        return self.mean, self.low, self.high


def millions(dollars: float, signed: bool = False, digits: int | None = None) -> str:
    """Signed amounts are differences, which are small and get another digit."""
    form = f"+,.{digits or 3}f" if signed else f",.{digits or 2}f"
    return f"{dollars / 1e6:{form}} M$".replace("-", "−")


def listed(names: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else names[0]


def in_words(gain: Interval, digits: int | None = None) -> str:
    """A gain in dollars, with its interval if it has one."""
    mean, low, high = (millions(end, True, digits) for end in gain.or_point())
    return mean if gain.low is None else f"{mean} (95% interval {low} to {high})"


def mean_interval(values: Floats) -> Interval:
    """Student's interval for the mean of independent values. Pass differences to pair two sets.

    >>> [round(end, 3) for end in mean_interval(np.array([1.0, 2.0, 3.0]))]
    [2.0, -0.484, 4.484]
    """
    mean, count = float(np.mean(values)), len(values)
    if count < 2:
        return Interval(mean, None, None)
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
    return Interval(mean, mean - half, mean + half)


def distribution(values: Floats) -> dict[str, float]:
    """Mean, P10, P50, P90 and CVaR. P10 is the low side: a tenth of the values are below it."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9]).tolist()
    return {"mean": float(values.mean()), "p10": low, "p50": middle, "p90": high, "cvar": tail_mean(values, CVAR_TAIL)}
