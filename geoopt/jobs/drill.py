"""``geoopt drill``: what more drilling is worth."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from geoopt.estimation.estimate import Estimate
from geoopt.files.storage import as_csv, as_json
from geoopt.jobs.estimate import estimate_stage, grades_of
from geoopt.jobs.fixed_plan import first_solve, start_of, validation_truths
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.results import about
from geoopt.jobs.saving.solves import StageCache
from geoopt.learning import drilling
from geoopt.learning.drilling import Drilling
from geoopt.learning.holes import Orebody
from geoopt.optimizer.result import Result
from geoopt.progress import Progress, silent
from geoopt.report.learning import drilling_files
from geoopt.study.study import Study

_USUAL_SAMPLE_M = 1.5  # Taken as the length of the samples where they state none.


def _error_of_metal(study: Study, grades: Estimate, body: Orebody) -> tuple[drilling.Error, str]:
    sd, kriging = study.settings.drilling.error_sd, study.settings.kriging.of_metal(grades.metal)
    sd = sd.get(grades.metal) if isinstance(sd, dict) else sd
    variogram = grades.variograms.get("grade", kriging.variogram)
    if sd is None and variogram is not None:
        lengths = study.samples.lengths if study.samples else np.ones(1)
        sample_m = _USUAL_SAMPLE_M if (lengths == 1).all() else float(np.median(lengths))
        return partial(body.intercept_error, variogram, sample_m), "from the variogram of the grades"
    source = "as the study states"
    if sd is None:
        sd = float(grades.arrays.realizations.std())
        source = "which is our assumption, the spread of all stope grades; set drilling.error_sd from your own holes"
    return partial(np.full_like, fill_value=max(sd, 1e-6), dtype=float), source


def intercept_error(study: Study, grades: Estimate, body: Orebody) -> tuple[drilling.Error, Sequence[str]]:
    """How far an intercept's grades are from its stope's, and for each metal a phrase that says how this was found."""
    errors, sources = zip(*(_error_of_metal(study, part, body) for part in grades.each_metal()), strict=True)
    return lambda lengths_m: np.array([error(lengths_m) for error in errors]), sources


def _drill(study: Study, grades: Estimate, fixed: Result, progress: Progress) -> Drilling:
    settings = study.settings.drilling
    start, body = start_of(grades, fixed, settings), Orebody(grades.mine.stopes, settings.stand_off_m)
    error, sources = intercept_error(study, grades, body)
    progress("Choosing holes", 0.0, "")
    holes, sensitivity = drilling.programmes(start, body, error, study.planned_holes, settings)
    outcomes = drilling.outcomes(
        start, holes, validation_truths(study, grades, settings.truths, 2), settings.seed, progress
    )
    asked = next(iter(holes.values()))
    notes = [
        f"An intercept differs from its stope's grade by {metal.told(np.median(sd))} (sd), {source}."
        for metal, sd, source in zip(fixed.problem.tracked, asked.sd, sources, strict=True)
    ]
    if idle := len(asked.table) - asked.intercepts["hole"].nunique():
        notes.append(f"{idle} planned holes meet no stope. They are paid for, and are taken to tell nothing.")
    stopes = grades.mine.stopes.assign(sensitivity=sensitivity[: start.prior.stopes])
    tables = {name: programme.table for name, programme in holes.items()}
    unit = "$/t" if grades.metals else "g/t"
    return Drilling(tables, outcomes, stopes, settings.cost_per_m, tuple(notes), about(study, fixed.effort), unit=unit)


def drill(study: Study, grades: Estimate | None = None, *, progress: Progress = silent) -> Drilling:
    """Value the drilling of the study's ``[drilling]`` section, and propose holes of the same metres.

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
    Drilling
        Each programme of holes, with what it costs and gains in dollars.

    Raises
    ------
    InputError
        If there is no validation set, or no hole meets a stope.
    """
    grades = grades_of(study, grades, progress)
    validation_truths(study, grades, 2, 2)
    return _drill(study, grades, first_solve(study, grades).run(progress), progress)


def write_drilling(study: Study, out: str | Path, *, progress: Progress = silent) -> Drilling:
    """What ``geoopt drill`` does: save the valuation, the proposed holes and a report, with a copy of the inputs.

    Parameters
    ----------
    study, progress
        As for ``drill``.
    out
        The folder for the results.

    Returns
    -------
    Drilling
        What was saved.

    Raises
    ------
    InputError
        As ``drill`` does, or if the folder is busy.
    """
    with folders.opened(
        folders.DRILL,
        out,
        study.inputs.values(),
        ("drilling.json", "holes.csv", "grid.csv", "report.html", "figures", "inputs"),
    ) as folder:
        grades = estimate_stage(study, folder.within("inputs"), progress)
        validation_truths(study, grades, 2, 2)
        fixed = StageCache(study, folder, progress, "inputs/study.toml").run(first_solve(study, grades))
        found = _drill(study, grades, fixed, progress)
        files = {"holes.csv": as_csv(found.holes["proposed"]), "grid.csv": as_csv(found.holes["grid"])}
        files["drilling.json"] = as_json(found.summary() | {"about": found.about})
        folder.finish("drilling", "", files | drilling_files(found))
        return found
