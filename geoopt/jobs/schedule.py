"""``geoopt schedule``: one schedule of a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.fairness import Solve
from geoopt.estimation.estimate import Estimate, require_model
from geoopt.files.storage import Folder
from geoopt.jobs.estimate import estimate_stage, grades_of
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.estimates import DRAWING, estimate_names
from geoopt.jobs.saving.results import about
from geoopt.jobs.saving.solves import RESULT_FILES, StageCache, drawing_of
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Result
from geoopt.optimizer.solve import optimize
from geoopt.progress import Progress, silent
from geoopt.schedule.schedule import Schedule
from geoopt.study.study import Study


def with_effort(study: Study, effort: Effort | None) -> Study:
    return replace(study, settings=study.settings.model_copy(update={"solver": effort})) if effort else study


def solve(
    study: Study,
    grades: Estimate | None = None,
    *,
    model: str = "stochastic",
    effort: Effort | None = None,
    progress: Progress = silent,
) -> Result:
    """Find one schedule of a study, in memory.

    Parameters
    ----------
    study
        The mine and its settings.
    grades
        What ``estimate`` gave. Without it the grades are estimated here.
    model
        Whose grades the schedule is made for: "stochastic" (all the realizations), "etype" or "ok".
    effort
        The solver and the budget. By default, the study's.
    progress
        As for ``estimate``.

    Returns
    -------
    Result
        The checked schedule with its values and its bound, in dollars; or the reason why there is none.

    Raises
    ------
    InputError
        If the model is unknown, or is "ok" and the study has no kriged grades.
    Interrupted
        On Ctrl-C. Its ``result`` holds the best schedule so far.
    """
    problem = study.problem(grades_of(study, grades, progress), model)
    return optimize(problem, effort or study.settings.solver, progress=progress)


def plan_stages(
    study: Study,
    folder: Folder,
    model: str,
    progress: Progress,
    since: float | None = None,
    starts: Sequence[Schedule] = (),
) -> Comparison:
    """Estimate, solve one model with the study's effort, and report it. There may be no schedule."""
    grades = estimate_stage(study, folder.within("inputs"), progress)
    cache = StageCache(study, folder, progress, "inputs/study.toml", place_of=lambda model: "")
    first = Solve("first", model, study.problem(grades, model), study.settings.solver, starts)
    result = cache.run(first, since if study.grades and not study.resource_model else None)
    cache.publish(result, model)
    alone = Comparison(grades, {model: result}, about(study, result.effort))
    if result.schedule is not None:
        from geoopt.report.page import plan_files  # Matplotlib is slow to import, and the time limit is running.

        folder.write({DRAWING: drawing_of(result)} | plan_files(alone, progress))
    return alone


def write_plan(
    study: Study, out: str | Path, model: str, effort: Effort | None, progress: Progress, since: float | None
) -> Comparison:
    require_model(model)
    if study.grades:
        study.grades.grades_for(model)
    names = (*RESULT_FILES, *estimate_names(study, "inputs/"), *folders.SCHEDULE.shared)
    with folders.opened(folders.SCHEDULE, out, study.inputs.values(), names) as folder:
        alone = plan_stages(with_effort(study, effort), folder, model, progress, since)
        folders.set_aside(folders.SCHEDULE, folder)
        return alone


def write_schedule(
    study: Study,
    out: str | Path,
    *,
    model: str = "stochastic",
    effort: Effort | None = None,
    progress: Progress = silent,
    since: float | None = None,
) -> Result:
    """Do what ``geoopt schedule`` does: solve one model, and save the result with its report and its inputs.

    Parameters
    ----------
    study, model, effort, progress
        As for ``solve``.
    out
        The folder for the results.
    since
        The ``time.monotonic()`` from which the time limit counts, if the study gives its grades.

    Returns
    -------
    Result
        What was saved. ``load_result`` reopens it.

    Raises
    ------
    InputError, Interrupted
        As ``solve`` does. After Ctrl-C, the same call goes on from the best schedule so far.
    """
    return write_plan(study, out, model, effort, progress, since).results[model]
