"""Solve without a proof, for the studies that need many schedules.

All of the budget goes to the search, and to as much of the LP relaxation as guides it. The solve is otherwise the
same as one with a proof.
"""

import time
from collections.abc import Sequence

from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Result
from geoopt.optimizer.solve import Task, solve, solve_in_full
from geoopt.progress import Progress, silent
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_USUAL_S, _USUAL_S_PER_STOPE = 1.0, 0.02  # The default budget: about 3 s for 120 stopes, and 15 s for 720.


def usual_seconds(stopes: int) -> float:
    return _USUAL_S + _USUAL_S_PER_STOPE * stopes


def optimize_quickly(
    problem: Problem, effort: Effort | None = None, *, starts: Sequence[Result] = (), progress: Progress = silent
) -> Result:
    """Find a good, checked schedule in a few seconds, without proving how good it is.

    Parameters
    ----------
    problem
        What to schedule.
    effort
        The budget. By default it is 1 s, and 1 s more for every 50 stopes. Its ``gap`` has no effect.
    starts
        Results of similar problems, such as the same mine at another price, capacity or cut-off. Stopes and segments
        are matched by id, so the two mines and their numbers of periods may differ. The result is never worse than a
        start that is valid here.
    progress
        As for ``estimate``.

    Returns
    -------
    Result
        Its ``bound`` and ``gap`` are None.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` holds the best schedule so far.
    """
    effort = effort or Effort(time_limit_s=usual_seconds(problem.stopes))
    schedules = [_carried_over(start, problem) for start in starts]
    return solve_in_full(Task(problem, effort, schedules, progress, quick=True))


def _carried_over(start: Result, problem: Problem) -> Schedule:
    """What a result's schedule does with the activities, piles, plants and periods that another problem also has."""
    rows = start.to_frame()
    mine, piles = problem.mine, ["", *(pile.name for pile in problem.stockpiles)]
    known = {
        "develop": mine.segment_ids,
        "extract": mine.stope_ids,
        "backfill": mine.stope_ids,
        "process": mine.source_ids,
        "stockpile": mine.source_ids,
        "reclaim": [""],
    }
    kept = sum((rows["activity"] == activity) & rows["id"].isin(ids) for activity, ids in known.items()) > 0
    if "plant" in rows:
        kept &= rows["plant"].isin(["", *(plant.name for plant in problem.plants)])
    return Schedule.from_frame(
        problem, rows[kept & rows["stockpile"].isin(piles) & (rows["period"] <= problem.periods)]
    )


def replan(problem: Problem, old: Schedule, work: float, seed: int = 0) -> Schedule:
    """The best valid schedule found on one thread, the same on every run. It is the old one unless another is better.

    ``work`` is the units that a whole life would get, of which the periods that are left have their share.
    """
    effort = Effort(work=work * (1 - problem.through / problem.periods), seed=seed, solver="highs")
    return solve(Task(problem, effort, [old], quick=True, workers=1), time.monotonic()).schedule or old
