"""The periods that a problem covers, and a study's values laid out over them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.mine.per_period import by_period
from geoopt.mine.settings import Limits


class Horizon(NamedTuple):
    """The periods of a mine's life, less any first ones that are ``skipped``."""

    limits: Limits
    skipped: int = 0

    @property
    def periods(self) -> int:
        return self.limits.periods - self.skipped

    @property
    def years(self) -> Floats:
        """From the start of the mine's life to the end of each period."""
        return np.arange(self.skipped + 1.0, self.limits.periods + 1) * self.limits.period_months / 12

    @property
    def share_of_stated(self) -> float:
        """What one period gets of a capacity, a rate, an ore target or a fixed cost, as the study states it."""
        return self.limits.period_months / 12 if self.limits.per == "year" else 1.0

    def share_built(self, construction_years: float, ramp_up: Sequence[float]) -> Floats:
        """The mean share of its capacity that a plant has in each period.

        >>> Horizon(Limits(periods=4)).share_built(1.5, [0.5]).tolist()
        [0.0, 0.25, 0.75, 1.0]
        """
        step, starts = self.limits.period_months / 12, construction_years + np.arange(len(ramp_up) + 1)
        is_running = np.clip((self.years[:, None] - starts) / step, 0, 1).round(9)
        return np.asarray(is_running @ np.diff([0.0, *ramp_up, 1.0])).round(12)

    def each(self, value: float | tuple[float, ...] | Floats) -> Floats:
        """One setting's value in each period."""
        return by_period(value, self.limits.periods)[self.skipped :]

    def rows(self, values: Iterable[float | tuple[float, ...]]) -> Floats:
        """Settings × periods."""
        return np.array([self.each(value) for value in values]).reshape(-1, self.periods)
