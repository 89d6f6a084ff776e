"""Sum short periods to years, since nobody reads a mine's life month by month."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.schedule.problem import Problem

_FEWEST_YEARS = 4  # A shorter plan is best shown in its own periods.


def year_of(problem: Problem) -> Ints:
    """The year of the mine's life, from 0, in which each period ends."""
    return np.ceil(problem.years - 1e-9).astype(np.int64) - 1


def is_shown_by_year(problem: Problem) -> bool:
    return problem.limits.period_months < 12 and problem.years[-1] >= _FEWEST_YEARS


def sum_by_year(problem: Problem, values: Floats) -> Floats:
    """The last axis is summed from periods to years."""
    year = year_of(problem)
    return np.asarray(values @ (year[:, None] == np.arange(year[-1] + 1)))


def table_by_year(
    problem: Problem, table: pd.DataFrame, means: Mapping[str, pd.Series], at_end: Collection[str] = ()
) -> pd.DataFrame:
    """A table with one row for each period, summed. ``means`` are averaged, by the weights that are given for each."""
    year = pd.Index(year_of(problem) + 1, name="year")
    periods = table.drop(columns="period").set_axis(year)
    years = periods.select_dtypes("number").groupby("year").sum()
    for name, weights in means.items():
        weighted, total = (sum_by_year(problem, np.asarray(row)) for row in (table[name] * weights, weights))
        years[name] = np.divide(weighted, total, np.zeros(len(total)), where=total > 0)
    for name in at_end:
        years[name] = periods[name].groupby("year").last()
    return years[[name for name in periods if name in years]].reset_index()
