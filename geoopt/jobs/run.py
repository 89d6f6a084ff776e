"""``geoopt run`` and ``geoopt report``: schedule a study three ways, compare the schedules, and report."""

from functools import partial
from pathlib import Path

import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.fairness import solve_fairly
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.estimation.updating import FEWEST_REALIZATIONS
from geoopt.files.exchange import vtk_text
from geoopt.files.storage import Folder, as_csv, as_json, fingerprint
from geoopt.jobs import second_core
from geoopt.jobs.estimate import estimate_stage, grades_of
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.estimates import DRAWING, estimate_names
from geoopt.jobs.saving.results import about, load_run
from geoopt.jobs.saving.solves import RESULT_FILES, StageCache, drawing_of, problem_key
from geoopt.jobs.schedule import with_effort
from geoopt.learning.control import grade_control
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.kernels import compiling_ahead
from geoopt.optimizer.result import Result
from geoopt.progress import Progress, silent
from geoopt.report.page import report_files
from geoopt.report.tables import stope_table
from geoopt.study.study import Study

_REPORT_FILES = ("report.html", "plan.xlsx", "figures", "tables", "stopes.vtu", DRAWING)
_CONTROL_FILE = ".stages/grade_control.csv"
_CONTROLLED_LIVES = 100  # The gain is paired, so more would narrow its interval little.


def compare(
    study: Study, grades: Estimate | None = None, *, effort: Effort | None = None, progress: Progress = silent
) -> Comparison:
    """Schedule with the OK, E-type and stochastic models, and price all three on the same realizations.

    Parameters
    ----------
    study
        The mine and its settings. Without kriged grades there is no OK model.
    grades
        What ``estimate`` gave. Without it the grades are estimated here.
    effort
        The solver and the budget of each model. By default, the study's.
    progress
        As for ``estimate``.

    Returns
    -------
    Comparison
        The three results, and what each schedule really earns, in dollars.

    Raises
    ------
    NoScheduleError
        If a model has no valid schedule, with the limits that conflict.
    """
    grades, effort = grades_of(study, grades, progress), effort or study.settings.solver
    problems = {model: study.problem(grades, model) for model in grades.models}
    return Comparison(grades, solve_fairly(problems, effort, lambda solve: solve.run(progress)), about(study, effort))


def _control_stage(
    study: Study, grades: Estimate, plan: Result, folder: Folder, progress: Progress
) -> pd.DataFrame | None:
    """What grade control adds to the plan, if there are realizations to tune it on and others to judge it by."""
    problem, schedule, settings = plan.problem, plan.found().schedule, study.settings.backtest
    if grades.arrays.validation is None or problem.realizations < FEWEST_REALIZATIONS:
        return None
    truths = grades.arrays.validation[:, :_CONTROLLED_LIVES]
    errors = problem.tracked.by_name(settings.errors("error_sd", problem))
    key = fingerprint(problem_key(problem), plan.to_frame(), truths, errors, settings.seed)
    if not folder.finished("control", key):
        progress("Grade control", 0.0, "routing each lot by its assay")
        lives = grade_control(problem, schedule, truths, error_sd=errors, seed=settings.seed)
        folder.finish("control", key, {_CONTROL_FILE: as_csv(lives.round(2))})
    return pd.read_csv(folder.path / _CONTROL_FILE)


def _report_key(folder: Folder) -> str:
    sources = [folder.path / "comparison.json", folder.path / "old_plan.csv", folder.path / ".stages" / "estimate.json"]
    return fingerprint([source.read_bytes() for source in sources if source.exists()])


def _report_stage(comparison: Comparison, folder: Folder, progress: Progress) -> None:
    files = report_files(comparison, progress, partial(second_core.drawing_grades, folder.path))
    files["stopes.vtu"] = vtk_text(comparison.grades.mine.stopes, stope_table(comparison))
    files[DRAWING] = drawing_of(comparison.results["stochastic"])
    folder.finish("report", _report_key(folder), files)


def run(study: Study, out: str | Path, *, effort: Effort | None = None, progress: Progress = silent) -> Comparison:
    """Do what ``geoopt run`` does: estimate, schedule three ways, compare and report.

    Stages that an earlier run finished from the same inputs are kept, so the same call resumes a stopped run.

    Parameters
    ----------
    study, effort, progress
        As for ``compare``.
    out
        The folder for the results.

    Returns
    -------
    Comparison
        What was saved. ``load_run`` reopens it.

    Raises
    ------
    InputError
        If the grades cannot be estimated, or the folder is busy or holds one of the study's own tables.
    NoScheduleError
        If a model has no valid schedule, with the limits that conflict.
    """
    study = with_effort(study, effort)
    effort = study.settings.solver
    solved_files = (f"{model}/{name}" for model in LABELS for name in RESULT_FILES)
    names = (*estimate_names(study), "comparison.json", *solved_files, *_REPORT_FILES)
    with folders.opened(folders.RUN, out, study.inputs.values(), names) as folder:
        with compiling_ahead():
            grades = estimate_stage(study, folder, progress)
        cache = StageCache(study, folder, progress, "study.toml", place_of=lambda model: f"{model}/")
        problems = {model: study.problem(grades, model) for model in grades.models}
        solved = solve_fairly(problems, effort, cache.run, tell_the_most=progress)
        for model, result in solved.items():
            cache.publish(result, model)
        control = _control_stage(study, grades, solved["stochastic"], folder, progress)
        comparison = Comparison(grades, solved, about(study, effort), control)
        folder.write({"comparison.json": as_json(comparison.summary() | {"about": comparison.about})})
        if not folder.finished("report", _report_key(folder)):
            _report_stage(load_run(folder.path), folder, progress)
        return comparison


def write_report(out: str | Path, *, progress: Progress = silent) -> Comparison:
    """Do what ``geoopt report`` does: redraw every figure, table and the report of a saved run, without solving.

    Parameters
    ----------
    out
        The folder that ``run`` wrote.
    progress
        As for ``estimate``.

    Returns
    -------
    Comparison
        The saved run.

    Raises
    ------
    InputError
        If the folder holds no finished run, or its files were changed.
    """
    comparison = load_run(out)
    with Folder(folders.saved_place(folders.RUN, out)).locked() as folder:
        _report_stage(comparison, folder, progress)
    return comparison
