"""``geoopt backtest``: what re-planning from the mined grades is worth."""

import importlib.util
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from geoopt.arrays import Floats
from geoopt.compiled import cores
from geoopt.errors import SolverError
from geoopt.estimation.estimate import Estimate
from geoopt.files.storage import Folder, as_csv, as_json, fingerprint
from geoopt.jobs import cluster
from geoopt.jobs.estimate import estimate_stage, grades_of
from geoopt.jobs.fixed_plan import first_solve, start_of, validation_truths
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.estimates import estimate_names
from geoopt.jobs.saving.results import about
from geoopt.jobs.saving.solves import StageCache, problem_key
from geoopt.learning.backtest import POLICIES, Backtest, play_policies, scores
from geoopt.learning.life import Start
from geoopt.learning.settings import Reviews
from geoopt.optimizer.result import Result
from geoopt.progress import Progress, silent
from geoopt.report.learning import backtest_files
from geoopt.study.study import Study

_FOLDERS = {"stochastic": "replanned"}  # Every other policy's folder has its own name.


def _truths(study: Study, grades: Estimate) -> Floats:
    known = grades.arrays.truth
    return validation_truths(study, grades, study.settings.backtest.truths, 1) if known is None else known[:, None]


def _life(start: Start, truth: Floats, settings: Reviews, number: int) -> cluster.Rows:
    return [{"truth": number + 1, **row} for row in scores(start, truth, play_policies(start, truth, settings, number))]


def _many_lives(
    start: Start,
    truths: Floats,
    settings: Reviews,
    folder: Folder | None,
    progress: Progress,
    scheduler: str | None,
    workers: int | None,
) -> cluster.Rows:
    """With a folder, finished lives are kept there, and the rest are played on Dask if it is installed."""
    prior = start.prior
    same = fingerprint(problem_key(prior), start.kriged, start.fixed.to_frame(prior), start.work, start.routing)
    plain = settings.model_copy(update={"truths": 1})
    tasks = {
        fingerprint(same, plain, truth.copy(), n)[:20]: partial(_life, start, truth, settings, n)
        for n, truth in enumerate(truths.swapaxes(0, 1))
    }
    pending = {key: task for key, task in tasks.items() if cluster.Runs(folder).rows(key) is None}
    on_dask = bool(folder and pending and (scheduler or (workers != 1 and importlib.util.find_spec("distributed"))))
    with cluster.runs_on(folder, scheduler, workers or cores(), on_dask) as runs:
        runs.run(pending, cluster.counting("Backtest", len(pending), progress))
    if runs.errors:
        raise SolverError(f"{len(runs.errors)} lives failed, the first with: {next(iter(runs.errors.values()))}")
    return [row for key in tasks for row in runs.rows(key) or ()]


def _backtest(
    study: Study,
    grades: Estimate,
    fixed: Result,
    progress: Progress,
    folder: Folder | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Backtest:
    settings, truths, schedules = study.settings.backtest, _truths(study, grades), {}
    start = start_of(grades, fixed, settings)
    if grades.arrays.truth is not None:
        progress("Backtest", 0.0, "playing the policies")
        schedules = play_policies(start, truths[:, 0], settings)
        rows = [{"truth": 1, **row} for row in scores(start, truths[:, 0], schedules)]
    else:
        rows = _many_lives(start, truths, settings, folder, progress, scheduler, workers)
    progress("Backtest", 1.0, "")
    known = replace(start.prior, grades=truths) if schedules else None
    return Backtest(
        pd.DataFrame(rows), schedules, settings.periods(start.prior), start, known, about(study, fixed.effort)
    )


def backtest(study: Study, grades: Estimate | None = None, *, progress: Progress = silent) -> Backtest:
    """Play a fixed plan, re-planning and foresight against the study's truth, or else against validation realizations.

    The study's ``[backtest]`` section says when the plan is reviewed, and what is observed. The same study always gives
    the same result.

    Parameters
    ----------
    study
        The mine and its settings.
    grades
        What ``estimate`` gave. Without it the grades are estimated here.
    progress
        As for ``estimate``.

    Returns
    -------
    Backtest
        What each policy earns on the true grades, in dollars.

    Raises
    ------
    InputError
        If there is neither a truth nor a validation set, or there are too few realizations to learn from.
    """
    grades = grades_of(study, grades, progress)
    _truths(study, grades)
    return _backtest(study, grades, first_solve(study, grades).run(progress), progress)


def write_backtest(
    study: Study,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Backtest:
    """What ``geoopt backtest`` does. Finished truths are kept, so a second call plays only the rest.

    Many truths run on Dask, as for ``sweep``, so a script needs the usual ``if __name__ == "__main__":`` guard.
    ``workers=1`` plays them in this process.

    Parameters
    ----------
    study, progress
        As for ``backtest``.
    out
        The folder for the results.
    scheduler, workers
        The address of a Dask scheduler, or else the number of local workers.

    Returns
    -------
    Backtest
        What was saved.

    Raises
    ------
    InputError
        As ``backtest`` does, or if the folder is busy.
    SolverError
        If a life failed on a worker.
    """
    played = {policy: f"{_FOLDERS.get(policy, policy)}/schedule.csv" for policy in POLICIES}
    names = (*estimate_names(study), "backtest.json", "report.html", "figures", "runs", *played.values())
    with folders.opened(folders.BACKTEST, out, study.inputs.values(), names) as folder:
        grades = estimate_stage(study, folder, progress)
        _truths(study, grades)
        fixed = StageCache(study, folder, progress, "study.toml").run(first_solve(study, grades))
        found = _backtest(study, grades, fixed, progress, folder, scheduler, workers)
        schedules = {"fixed": found.start.fixed, **found.schedules}
        files = {played[policy]: as_csv(schedule.to_frame(fixed.problem)) for policy, schedule in schedules.items()}
        files["backtest.json"] = as_json(found.summary() | {"about": found.about})
        folder.finish("backtest", "", files | backtest_files(found))
        return found
