"""What a mine has done already."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from geoopt.errors import InputError, raise_any
from geoopt.rows import faults_where
from geoopt.schedule.problem import TOLERANCE, Problem
from geoopt.schedule.schedule import Schedule

_VERBS = {"develop": "developed", "extract": "extracted", "backfill": "filled", "process": "milled or stockpiled"}


@dataclass(frozen=True, eq=False, repr=False)
class Actuals:
    """The history of a mine. It is kept exactly, whatever rules it broke.

    Parameters
    ----------
    table
        Rows as in schedule.csv. Any after ``through`` are the old plan, from which the search starts.
    through
        The last period of history, from 1.
    fresh_runs
        A stope left half mined or half filled has its run of periods counted afresh. Without this the run goes on
        being counted, so that a history which broke no rule gives a whole life which breaks none.
    plan
        The old plan, if it is a table of its own. The report sets its first periods against the history.
    """

    table: pd.DataFrame
    through: int
    fresh_runs: bool = True
    plan: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self.through < 0 or self.through != int(self.through):
            raise InputError(f"through = {self.through}: should be a whole number of periods, 0 or more")

    def __repr__(self) -> str:
        return f"Actuals(through period {self.through})"


def _done_twice(past: pd.DataFrame) -> Iterator[str]:
    activity = past["activity"].replace("stockpile", "process")
    total = past["amount"].astype(float).groupby([activity.to_numpy(), past["id"].astype(str).to_numpy()]).cumsum()
    for name, verb in _VERBS.items():
        again = (activity == name) & (total > 1 + TOLERANCE)
        yield from faults_where(past, "actuals", "id", again, f"is {verb} more than once in all")
    yield from faults_where(past, "actuals", "amount", past["amount"] < -TOLERANCE, "should not be negative")


def history_of(problem: Problem) -> Schedule:
    """A problem's actuals as a schedule, which does nothing after them."""
    if problem.actuals is None:
        return Schedule.empty(problem)
    table = problem.actuals.table
    schedule = Schedule.from_frame(problem, table).until(problem.through)
    raise_any(_done_twice(table[table["period"] <= problem.through]))
    return schedule


def old_plan(problem: Problem) -> Schedule | None:
    """The plan that the actuals name, or else their own table if it goes on past the history."""
    if problem.actuals and problem.actuals.plan is not None:
        return Schedule.from_frame(problem, problem.actuals.plan)
    if problem.actuals is None or not (problem.actuals.table["period"] > problem.through).any():
        return None
    return Schedule.from_frame(problem, problem.actuals.table)
