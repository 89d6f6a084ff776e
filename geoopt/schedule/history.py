"""The state in which history left a mine's stopes and piles."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats, Ints
from geoopt.schedule.actuals import reclaim_grades, stated_reclaim_grades
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE

ADDED = "added"
"""In place of a line number, for a row of history that is in no file."""


def last_periods(amounts: Floats) -> Ints:
    """The last period worked in each row, from 0; −1 if none is."""
    return np.asarray(np.where(amounts > TOLERANCE, np.arange(amounts.shape[1]), -1).max(axis=1, initial=-1))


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


def reclaim_grades_of(problem: Problem) -> Floats:
    """Metals × piles × periods: the grade at which each is reclaimed, in history and after it."""
    if not problem.through:
        return np.repeat(problem.reclaim_grades[..., None], problem.periods, axis=2)
    return reclaim_grades(problem, problem.tracked, problem.history, problem.through, problem.mean_heads)


def lowered_piles(problem: Problem) -> Iterator[str]:
    """A sentence for each pile that history left worse than its reclaim grade."""
    stated = stated_reclaim_grades(problem, problem.tracked)
    for m, p in np.argwhere(problem.reclaim_grades != stated):
        metal, grade = problem.tracked.each[m], problem.reclaim_grades[m, p]
        yield (
            f'History left the pile "{problem.stockpiles[p].name}" at {metal.told(grade)}, '
            f"{'under' if grade < stated[m, p] else 'over'} its reclaim grade of {stated[m, p]:g}, so all of it is "
            f"valued at {grade:.3g}. To value later ore higher, give the old ore a pile of its own."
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
    filled = filled.fillna({name: "" for name in ("stockpile", "plant") if name in filled})
    filled.attrs = table.attrs
    return filled


def old_plan(problem: Problem) -> Schedule | None:
    """The plan that the actuals name, or else their own table if it goes on past the history."""
    if problem.actuals and problem.actuals.plan is not None:
        return Schedule.from_frame(problem, problem.actuals.plan)
    if problem.actuals is None or not (problem.actuals.table["period"] > problem.through).any():
        return None
    return Schedule.from_frame(problem, problem.actuals.table)
