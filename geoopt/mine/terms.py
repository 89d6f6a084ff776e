"""The optional columns of a working mine: each activity's rate, own cost and dates, and each link's share and lag."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats, Ints
from geoopt.rows import faults_where, source

DECISIONS = ("must", "never")
NO_LIMIT = 10**6
"""A period, or a lag, beyond every horizon."""

_RATES = ("rate_t", "rate_m")
_AMOUNTS = ("cost_per_t", "cost_per_m", "ore_t", "haul_m")


class Links(NamedTuple):
    """``after`` may progress once ``share`` of ``before`` has been done for ``lag`` periods. Both are activities."""

    before: Ints
    after: Ints
    share: Floats
    lag: Ints

    @property
    def paced(self) -> Bools:
        """The links along which the times of activities add up within a period."""
        return np.asarray((self.share == 1) & (self.lag == 0))

    def where(self, chosen: Bools) -> "Links":
        return Links(self.before[chosen], self.after[chosen], self.share[chosen], self.lag[chosen])


def numbers(table: pd.DataFrame, column: str, blank: float = np.nan) -> Floats:
    """An optional column, with a stand-in wherever it is blank or missing."""
    if column not in table:
        return np.full(len(table), blank, dtype=float)
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), blank, values)


def decisions(table: pd.DataFrame) -> pd.Series:
    """Each row's "must", "never" or ""."""
    return table["decision"].fillna("").astype(str) if "decision" in table else pd.Series("", table.index)


def _not_whole(values: Floats, least: int) -> Bools:
    return np.asarray(~np.isnan(values) & ~((values >= least) & (values == np.floor(values)) & (values <= NO_LIMIT)))


def _not_numbers(table: pd.DataFrame, name: str, columns: tuple[str, ...]) -> Iterator[str]:
    for column in (column for column in columns if column in table):
        filled = (table[column].notna() & (table[column] != "")).to_numpy()
        yield from faults_where(table, name, column, filled & np.isnan(numbers(table, column)), "is not a number")


def activity_faults(table: pd.DataFrame, name: str) -> Iterator[str]:
    """Faults in the optional columns of stopes or of segments."""
    name = source(table, name)
    yield from _not_numbers(table, name, (*_RATES, *_AMOUNTS, "earliest", "latest"))
    for column in _RATES:
        wrong = numbers(table, column) <= 0
        yield from faults_where(table, name, column, wrong, "should be above 0; leave it blank for no rate")
    for column in _AMOUNTS:
        values = numbers(table, column)
        yield from faults_where(table, name, column, values < 0, "should not be negative")
        yield from faults_where(table, name, column, np.isinf(values), "is not a number")
    for column in ("earliest", "latest"):
        wrong = _not_whole(numbers(table, column), 1)
        yield from faults_where(table, name, column, wrong, "should be a period: a whole number from 1")
    reversed_dates = numbers(table, "latest") < numbers(table, "earliest")
    yield from faults_where(table, name, "latest", reversed_dates, "is before its earliest period")
    unknown = ~decisions(table).isin(["", *DECISIONS])
    yield from faults_where(table, name, "decision", unknown, "should be must, never or blank")


def link_faults(precedence: pd.DataFrame) -> Iterator[str]:
    name, share = "precedence", numbers(precedence, "share", 1.0)
    yield from _not_numbers(precedence, name, ("share", "lag"))
    yield from faults_where(precedence, name, "share", (share < 0) | (share > 1), "should be a fraction from 0 to 1")
    wrong = _not_whole(numbers(precedence, "lag"), 0)
    yield from faults_where(precedence, name, "lag", wrong, "should be a whole number of periods, 0 or more")
