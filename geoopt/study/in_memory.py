"""The main jobs on a study, in memory."""

from pathlib import Path
from typing import Any

import numpy as np

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.contest import contest
from geoopt.files.storage import read_json
from geoopt.mine.estimate import Estimate
from geoopt.optimizer import reclaim
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Result
from geoopt.progress import Progress, silent
from geoopt.schedule.checker import Verdict, check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.study.results import provenance, read_schedule, settled
from geoopt.study.study import Study


def grades_of(study: Study, grades: Estimate | None, progress: Progress = silent) -> Estimate:
    if found := grades or study.grades:
        return found
    from geoopt.study.estimation import estimate

    return estimate(study, checks=False, progress=progress)


def about(study: Study, effort: Effort) -> dict[str, Any]:
    """What the report says of the study."""
    settings = study.settings.model_copy(update={"solver": effort})
    texts = {"title": settings.title, "description": settings.description, "settings": settings.to_toml()}
    return texts | {"study_file": study.path.name} | provenance(study)


def solve(
    study: Study,
    grades: Estimate | None = None,
    *,
    model: str = "stochastic",
    effort: Effort | None = None,
    progress: Progress = silent,
) -> Result:
    """One schedule, from the "stochastic", "etype" or "ok" model. By default the effort is the study's."""
    from geoopt.optimizer.solve import optimize

    return optimize(
        study.problem(grades_of(study, grades, progress), model), effort or study.settings.solver, progress=progress
    )


def compare(
    study: Study, grades: Estimate | None = None, *, effort: Effort | None = None, progress: Progress = silent
) -> Comparison:
    """Schedule with the OK, E-type and stochastic models, and price all three on the same realizations.

    ``effort`` is for each model, and by default the study's. A study without kriged grades has no OK model.

    Raises
    ------
    NoScheduleError
        If a model has no valid schedule, with the limits that conflict.
    """
    grades, effort = grades_of(study, grades, progress), effort or study.settings.solver
    problems = {model: study.problem(grades, model) for model in grades.models}
    return Comparison(grades, contest(problems, effort, lambda turn: turn.play(progress)), about(study, effort))


def _highest_reclaim_grades(problem: Problem, schedule: Schedule) -> Problem:
    """Set automatic reclaim grades to the highest that a schedule's inflows allow."""
    grades = {}
    for p in reclaim.automatic(problem):
        sent_t = problem.mine.source_feed_t[:, None] * schedule.stockpiled[p]
        tonnes, grams = sent_t.sum(axis=0).cumsum(), (problem.mean_head @ sent_t).cumsum()
        grades[p] = float(np.min(grams[tonnes > 0] / tonnes[tonnes > 0])) if (tonnes > 0).any() else 0.0
    return reclaim.with_grades(problem, grades)


def check_file(study: Study, path: str | Path, *, model: str = "stochastic") -> Verdict:
    """Check and price a schedule.csv under a model's grades, with no solver.

    An automatic reclaim grade is taken from a summary.json beside the schedule, or else is the highest that the
    schedule allows.
    """
    problem, summary = study.problem(grades_of(study, None), model), Path(path).with_name("summary.json")
    schedule = read_schedule(path, problem, study.settings.files.model_copy(update={"decimal": None, "encoding": None}))
    if reclaim.automatic(problem) and summary.is_file():
        problem = settled(problem, read_json(summary))
    return check(_highest_reclaim_grades(problem, schedule), schedule)
