"""The jobs that put a value on learning: the backtest, and the value of drilling."""

import importlib.util
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.contest import Turn
from geoopt.compiled import cores
from geoopt.errors import InputError, SolverError
from geoopt.estimation.updating import FEWEST_REALIZATIONS
from geoopt.files.storage import Folder, as_csv, as_json, fingerprint
from geoopt.learning import drilling
from geoopt.learning.backtest import POLICIES, Backtest, play_policies, scores
from geoopt.learning.drilling import Drilling
from geoopt.learning.holes import Orebody
from geoopt.learning.life import Start
from geoopt.learning.settings import Programme, Reviews
from geoopt.mine.estimate import Estimate
from geoopt.optimizer.result import Result
from geoopt.progress import Progress, silent
from geoopt.study import cluster, folders, results, stages
from geoopt.study.in_memory import about, grades_of
from geoopt.study.study import Study

_FOLDERS = {"stochastic": "replanned"}  # Every other policy's folder has its own name.
_USUAL_SAMPLE_M = 1.5  # Taken as the length of the samples where they state none.


def _first_turn(study: Study, grades: Estimate) -> Turn:
    """The fixed plan. A time limit is read as units of work, so that the whole job repeats exactly."""
    effort = study.settings.solver
    if grades.arrays["realizations"].shape[1] < FEWEST_REALIZATIONS:
        raise InputError(f"{study.path}: has fewer than {FEWEST_REALIZATIONS} realizations, so nothing can be learned")
    return Turn(
        "first",
        "stochastic",
        study.problem(grades),
        effort.model_copy(update={"work": effort.work or effort.time_limit_s}),
    )


def _start(grades: Estimate, fixed: Result, settings: Reviews | Programme) -> Start:
    work = settings.work_for(fixed.problem, fixed.effort)
    return Start(fixed.problem, grades.arrays.get("ok"), fixed.found()[0], work)


def _validation(study: Study, grades: Estimate, most: int, fewest: int) -> Floats:
    if (found := grades.arrays.get("validation")) is None or found.shape[1] < fewest:
        advice = (
            "raise simulation.validation_realizations"
            if study.samples
            else "name grades.validation, or set grades.hold_out"
        )
        raise InputError(
            f"{study.path}: needs realizations that the optimizer does not see, to serve as truths; {advice}"
        )
    return np.asarray(found[:, :most])


def _truths(study: Study, grades: Estimate) -> Floats:
    known = grades.arrays.get("truth")
    return _validation(study, grades, study.settings.backtest.truths, 1) if known is None else known[:, None]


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
    same = fingerprint(stages.problem_key(prior), start.kriged, start.fixed.to_frame(prior), start.work)
    plain = settings.model_copy(update={"truths": 1})
    tasks = {
        fingerprint(same, plain, truth.copy(), n)[:20]: partial(_life, start, truth, settings, n)
        for n, truth in enumerate(truths.T)
    }
    found = {key: folder and cluster.kept(folder, key) for key in tasks}
    pending = {key: task for key, task in tasks.items() if not found[key]}
    if folder and pending and (scheduler or (workers != 1 and importlib.util.find_spec("distributed"))):
        with cluster.dask_client(scheduler, workers or cores()) as client:
            if errors := cluster.run_all("Backtest", pending, client, folder, progress):
                raise SolverError(f"{len(errors)} lives failed, the first with: {next(iter(errors.values()))}")
        return [row for key in tasks for row in cluster.kept(folder, key) or ()]
    for done, (key, task) in enumerate(pending.items()):
        progress("Backtest", done / len(pending), f"{done} of {len(pending)} truths")
        found[key] = rows = task()
        if folder:
            cluster.keep(folder, key, rows)
    return [row for rows in found.values() for row in rows or ()]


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
    start = _start(grades, fixed, settings)
    if "truth" in grades.arrays:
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
    """
    grades = grades_of(study, grades, progress)
    _truths(study, grades)
    return _backtest(study, grades, _first_turn(study, grades).play(progress), progress)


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
    """
    from geoopt.report.learning import backtest_files

    played = {policy: f"{_FOLDERS.get(policy, policy)}/schedule.csv" for policy in POLICIES}
    names = (*results.ESTIMATE_FILES, "study.toml", "backtest.json", "report.html", "figures", "runs", *played.values())
    with folders.opened(folders.BACKTEST, out, study.inputs.values(), names) as folder:
        grades = stages.estimate_stage(study, folder, progress)
        _truths(study, grades)
        fixed = stages.Keeper(study, folder, progress, nested=True, published=False)(_first_turn(study, grades))
        found = _backtest(study, grades, fixed, progress, folder, scheduler, workers)
        schedules = {"fixed": found.start.fixed, **found.schedules}
        files = {played[policy]: as_csv(schedule.to_frame(fixed.problem)) for policy, schedule in schedules.items()}
        files["backtest.json"] = as_json(found.summary() | {"about": found.about})
        folder.finish("backtest", "", files | backtest_files(found))
        return found


def intercept_error(study: Study, grades: Estimate, body: Orebody) -> tuple[drilling.Error, str]:
    """How far an intercept's grade is from its stope's, and a sentence that says how this was found."""
    sd, variogram = study.settings.drilling.error_sd, grades.variograms.get("grade", study.settings.kriging.variogram)
    if sd is None and variogram is not None:
        lengths = study.samples.lengths if study.samples else np.ones(1)
        sample_m = _USUAL_SAMPLE_M if (lengths == 1).all() else float(np.median(lengths))
        return partial(body.intercept_error, variogram, sample_m), "from the variogram of the grades"
    source = "as the study states"
    if sd is None:
        sd = float(grades.arrays["realizations"].std())
        source = "which is our assumption, the spread of all stope grades; set drilling.error_sd from your own holes"
    return partial(np.full_like, fill_value=max(sd, 1e-6), dtype=float), source


def _drill(study: Study, grades: Estimate, fixed: Result, progress: Progress) -> Drilling:
    settings = study.settings.drilling
    start, body = _start(grades, fixed, settings), Orebody(grades.mine.stopes, settings.stand_off_m)
    error, source = intercept_error(study, grades, body)
    progress("Choosing holes", 0.0, "")
    holes, sensitivity = drilling.programmes(start, body, error, study.planned_holes, settings)
    outcomes = drilling.outcomes(start, holes, _validation(study, grades, settings.truths, 2), settings.seed, progress)
    asked = next(iter(holes.values()))
    notes = [
        f"An intercept differs from its stope's grade by {asked.intercepts['sd'].median():.2f} g/t (sd), {source}."
    ]
    if idle := len(asked.table) - asked.intercepts["hole"].nunique():
        notes.append(f"{idle} planned holes meet no stope. They are paid for, and are taken to tell nothing.")
    stopes = grades.mine.stopes.assign(sensitivity=sensitivity[: start.prior.stopes])
    tables = {name: own.table for name, own in holes.items()}
    return Drilling(tables, outcomes, stopes, settings.cost_per_m, tuple(notes), about(study, fixed.effort))


def drill(study: Study, grades: Estimate | None = None, *, progress: Progress = silent) -> Drilling:
    """Value the drilling of the study's ``[drilling]`` section, and propose holes of the same metres."""
    grades = grades_of(study, grades, progress)
    _validation(study, grades, 2, 2)
    return _drill(study, grades, _first_turn(study, grades).play(progress), progress)


def write_drilling(study: Study, out: str | Path, *, progress: Progress = silent) -> Drilling:
    """What ``geoopt drill`` does: save the valuation, the proposed holes and a report, with a copy of the inputs."""
    from geoopt.report.learning import drilling_files

    with folders.opened(
        folders.DRILL,
        out,
        study.inputs.values(),
        ("drilling.json", "holes.csv", "grid.csv", "report.html", "figures", "inputs"),
    ) as folder:
        grades = stages.estimate_stage(study, folder.within("inputs"), progress)
        _validation(study, grades, 2, 2)
        fixed = stages.Keeper(study, folder, progress, nested=False, published=False)(_first_turn(study, grades))
        found = _drill(study, grades, fixed, progress)
        files = {"holes.csv": as_csv(found.holes["proposed"]), "grid.csv": as_csv(found.holes["grid"])}
        files["drilling.json"] = as_json(found.summary() | {"about": found.about})
        folder.finish("drilling", "", files | drilling_files(found))
        return found
