"""``geoopt check``: check and price any schedule of a study."""

from pathlib import Path

import numpy as np

from geoopt.files.storage import read_json
from geoopt.jobs.estimate import grades_of
from geoopt.jobs.saving.results import read_schedule, settled
from geoopt.optimizer import reclaim
from geoopt.schedule.checker import Verdict, check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.study.study import Study


def _highest_reclaim_grades(problem: Problem, schedule: Schedule) -> Problem:
    """Set automatic reclaim grades to the best that a schedule's inflows allow."""
    grades, metals = {}, problem.tracked
    for p in reclaim.automatic(problem):
        sent_t = problem.mine.source_feed_t[:, None] * schedule.stockpiled[p]
        tonnes, received = sent_t.sum(axis=0).cumsum(), (problem.mean_heads @ sent_t).cumsum(axis=1)
        so_far = received[:, tonnes > 0] / tonnes[tonnes > 0] if tonnes.any() else np.zeros((len(metals), 1))
        grades[p] = metals.by_name(np.where(metals.signs > 0, so_far.min(axis=1), so_far.max(axis=1)))
    return reclaim.with_grades(problem, grades)


def check_file(study: Study, path: str | Path, *, model: str = "stochastic") -> Verdict:
    """Check and price a schedule.csv under a model's grades, with no solver.

    Parameters
    ----------
    study
        The mine and its settings.
    path
        The schedule. An automatic reclaim grade is taken from a summary.json beside it, or else is the highest that
        the schedule allows.
    model
        Whose grades to price it on: "stochastic", "etype" or "ok".

    Returns
    -------
    Verdict
        Whether it is ``feasible``, its ``violations``, and its ``values`` in dollars.

    Raises
    ------
    InputError
        If a row of the file cannot be read, or names something that the study does not have.
    """
    problem, summary = study.problem(grades_of(study, None), model), Path(path).with_name("summary.json")
    schedule = read_schedule(path, problem, study.settings.files.model_copy(update={"decimal": None, "encoding": None}))
    if reclaim.automatic(problem) and summary.is_file():
        problem = settled(problem, read_json(summary))
    return check(_highest_reclaim_grades(problem, schedule), schedule)
