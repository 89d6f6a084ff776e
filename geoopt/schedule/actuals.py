"""What a mine has done already."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
from geoopt.errors import InputError, raise_any
from geoopt.rows import faults_where
from geoopt.schedule.schedule import Schedule, Setup
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE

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

    Raises
    ------
    InputError
        If ``through`` is not a whole number of periods.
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


def history_of(actuals: Actuals, setup: Setup) -> Schedule:
    """The actuals as a schedule, which does nothing after them."""
    schedule = Schedule.from_frame(setup, actuals.table).until(actuals.through)
    raise_any(_done_twice(actuals.table[actuals.table["period"] <= actuals.through]))
    return schedule


def reclaim_grades(setup: Setup, metals: Metals, history: Schedule, through: int, mean_heads: Floats) -> Floats:
    """Metals × piles × periods. What history piled has the grade that it had, so no pile yields more than it got.

    If that is worse than the pile's reclaim grade, it takes its place: in history, and afterwards if any of it is left.
    """
    if any(pile.reclaim_grade == "auto" for pile in setup.stockpiles):
        raise InputError('reclaim_grade = "auto" is settled by scheduling; give the grade that it chose')
    stated, signs = stated_reclaim_grades(setup, metals), metals.signs[:, None]
    sent_t = history.stockpiled.sum(axis=2) * setup.mine.source_feed_t
    received_t, received = sent_t.sum(axis=1), mean_heads @ sent_t.T
    slack_t = TOLERANCE * np.maximum(received_t, max(setup.mine.source_feed_t.max(), SMALL_AMOUNT))
    worse = signs * (received - stated * received_t) < -stated * slack_t
    worse &= np.array([not pile.is_mixed for pile in setup.stockpiles], dtype=bool)
    past = np.where(worse, received / np.maximum(received_t, slack_t), stated)
    later = np.where(received_t - history.reclaimed_t.sum(axis=1) > slack_t, past, stated)
    return np.where(np.arange(setup.periods) < through, past[..., None], later[..., None])


def stated_reclaim_grades(setup: Setup, metals: Metals) -> Floats:
    """Metals × piles. A mixed pile states none, and has 0."""
    grades = [metals.in_order(0.0 if pile.is_mixed else pile.reclaim_grade) for pile in setup.stockpiles]
    return np.array(grades).reshape(-1, len(metals)).T
