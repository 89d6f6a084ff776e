"""The calendar: which period a date lies in, and how many periods a length of time takes."""

import datetime
import math
from typing import NamedTuple

import pandas as pd

from geoopt.mine.settings import Limits

MONTHS_IN_A_YEAR = 12
DAYS_IN_A_MONTH = 365.25 / MONTHS_IN_A_YEAR

_NEGLIGIBLE_LAG = 0.1  # of a period
_ROUNDING = 1e-9
_DAY = datetime.timedelta(days=1)


class Calendar(NamedTuple):
    """Periods count from 1. ``rate_months`` is the time for which capacities and rates are stated."""

    start: datetime.date | None = None
    period_months: float = MONTHS_IN_A_YEAR
    rate_months: float = MONTHS_IN_A_YEAR

    @classmethod
    def of(cls, limits: Limits) -> "Calendar":
        return cls(
            limits.start, limits.period_months, MONTHS_IN_A_YEAR if limits.per == "year" else limits.period_months
        )

    def first_day(self, period: int) -> datetime.date:
        """Whole months are the calendar's own, and a part of one is that part of its days.

        >>> Calendar(datetime.date(2027, 1, 1), 3).first_day(2)
        datetime.date(2027, 4, 1)
        """
        assert self.start is not None
        months, part = divmod((period - 1) * self.period_months + _ROUNDING, 1)
        opening, closing = ((self.start + pd.DateOffset(months=int(months) + n)).date() for n in (0, 1))
        return opening + round(part * (closing - opening).days) * _DAY

    def last_day(self, period: int) -> datetime.date:
        return self.first_day(period + 1) - _DAY

    def period_of(self, day: datetime.date) -> int:
        """It is 0 or less for a day before the start.

        >>> Calendar(datetime.date(2027, 1, 1), 3).period_of(datetime.date(2027, 3, 31))
        1
        """
        assert self.start is not None
        period = math.floor((day - self.start).days / DAYS_IN_A_MONTH / self.period_months) + 1
        while self.first_day(period) > day:
            period -= 1
        while self.first_day(period + 1) <= day:
            period += 1
        return period

    def periods_covering(self, months: float) -> int:
        """The whole periods that surely cover a lag. One of under a tenth of a period is none.

        >>> [Calendar().periods_covering(months) for months in (1, 2, 12, 13)]
        [0, 1, 1, 2]
        """
        periods = months / self.period_months
        return 0 if periods < _NEGLIGIBLE_LAG - _ROUNDING else math.ceil(periods - _ROUNDING)
