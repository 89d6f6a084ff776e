"""What a mine has done already."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats, Ints
from geoopt.errors import InputError, raise_any
from geoopt.rows import faults_where
from geoopt.schedule.problem import SMALL_AMOUNT, TOLERANCE, Problem
from geoopt.schedule.schedule import Schedule

ADDED = "added"
"""In place of a line number, for a row of history that is in no file."""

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


def last_periods(amounts: Floats) -> Ints:
    """The last period worked in each row, from 0; −1 if none is."""
    return np.asarray(((amounts > TOLERANCE) * np.arange(1, amounts.shape[1] + 1)).max(axis=1, initial=0) - 1)


def closed_short(problem: Problem) -> Bools:
    """The stopes that history left unfinished for good: their fill has begun, or they are begun and marked never.

    Such a stope is mined no further, and counts as complete. Only what was mined of it needs fill.
    """
    history = problem.history
    begun, filling = ((amounts > TOLERANCE).any(axis=1) for amounts in (history.extracted, history.backfilled))
    unfinished = history.extracted.sum(axis=1) < 1 - TOLERANCE
    return np.asarray(unfinished & (filling | (begun & problem.mine.never[: problem.stopes])))


def voids(problem: Problem) -> Floats:
    """The fraction of each stope that needs fill once it is complete."""
    return np.where(closed_short(problem), problem.history.extracted.sum(axis=1), 1.0)


def completion(problem: Problem, schedule: Schedule) -> Floats:
    """Activities × periods: the fraction that counts as done, for the links, by each period's end."""
    done = schedule.work.cumsum(axis=1)
    for k in np.flatnonzero(closed_short(problem)):
        done[k, max(last_periods(problem.history.extracted[[k]])[0], 0) :] = 1.0
    return np.asarray(done)


def reclaim_grades(problem: Problem) -> Floats:
    """Piles × periods. What history piled has the grade that it had, so a pile never yields more than it received.

    If that is under the pile's reclaim grade, it takes its place: in history, and afterwards too if any of it is left.
    """
    if not problem.through:
        return np.repeat(problem.reclaim_grade[:, None], problem.periods, axis=1)
    stated = np.array([pile.reclaim_grade for pile in problem.stockpiles], dtype=float)
    sent_t = problem.history.stockpiled.sum(axis=2) * problem.mine.source_feed_t
    received_t, received_g = sent_t.sum(axis=1), sent_t @ problem.mean_head
    slack_t = TOLERANCE * np.maximum(received_t, max(problem.mine.source_feed_t.max(), SMALL_AMOUNT))
    poor = received_g < stated * (received_t - slack_t)
    past = np.where(poor, received_g / np.maximum(received_t, slack_t), stated)
    later = np.where(received_t - problem.history.reclaimed_t.sum(axis=1) > slack_t, past, stated)
    return np.where(np.arange(problem.periods) < problem.through, past[:, None], later[:, None])


def lowered_piles(problem: Problem) -> Iterator[str]:
    """A sentence for each pile that history left poorer than its reclaim grade."""
    for pile, grade in zip(problem.stockpiles, problem.reclaim_grade, strict=True):
        if grade != pile.reclaim_grade:
            yield (
                f'History left the pile "{pile.name}" at {grade:.3g} g/t, under its reclaim grade of '
                f"{pile.reclaim_grade:g}, so all of it is valued at {grade:.3g}. To value later ore higher, give the "
                "old ore a pile of its own."
            )


def _unrecorded_fill(problem: Problem) -> Bools:
    """The stopes whose fill fell due within history, and of which it records none."""
    history = problem.history
    complete = (history.extracted.sum(axis=1) > 1 - TOLERANCE) | closed_short(problem)
    overdue = last_periods(history.extracted) + 1 < problem.through
    return np.asarray(complete & overdue & ~(history.backfilled > TOLERANCE).any(axis=1))


def question_of_fill(problem: Problem) -> str | None:
    """What to ask a user whose history has stopes that were mined out, and no fill for them."""
    if not (unfilled := _unrecorded_fill(problem)).any():
        return None
    example = problem.mine.stope_ids[unfilled.argmax()]
    return (
        f'history records no fill for {unfilled.sum()} mined stopes, such as "{example}", '
        "so all of it falls due at once. Were they filled? If so, set actuals.filled = true or add their backfill rows"
    )


def with_fill(problem: Problem) -> pd.DataFrame:
    """The table of actuals, with each overdue stope that has no fill filled in the period after it was mined out."""
    assert problem.actuals is not None
    table, stopes = problem.actuals.table, np.flatnonzero(_unrecorded_fill(problem))
    ids = np.array(problem.mine.stope_ids, dtype=object)[stopes]
    when = last_periods(problem.history.extracted)[stopes] + 2
    added = pd.DataFrame({"period": when, "activity": "backfill", "id": ids, "amount": voids(problem)[stopes]})
    # Any later fill of these stopes, which was only planned, has now been done.
    kept = table[~((table["activity"] == "backfill") & table["id"].isin(ids))]
    filled = pd.concat([kept, added.set_axis([ADDED] * len(added))]) if len(added) else table
    if "stockpile" in filled:
        filled = filled.assign(stockpile=filled["stockpile"].fillna(""))
    filled.attrs = table.attrs
    return filled


def old_plan(problem: Problem) -> Schedule | None:
    """The plan that the actuals name, or else their own table if it goes on past the history."""
    if problem.actuals and problem.actuals.plan is not None:
        return Schedule.from_frame(problem, problem.actuals.plan)
    if problem.actuals is None or not (problem.actuals.table["period"] > problem.through).any():
        return None
    return Schedule.from_frame(problem, problem.actuals.table)
