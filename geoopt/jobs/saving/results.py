"""Schedules and their results as files, and back."""

import importlib.metadata
import platform
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt import __version__
from geoopt.comparison.comparison import Comparison
from geoopt.comparison.price_risk import PriceRisk
from geoopt.errors import InputError
from geoopt.files.storage import as_csv, as_json, read_json
from geoopt.files.tables.columns import SCHEDULE
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns
from geoopt.jobs.saving import folders
from geoopt.jobs.saving.estimates import load_estimate
from geoopt.mine.calendar import Calendar
from geoopt.optimizer import reclaim
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.history import Moment, WorkMoment
from geoopt.optimizer.result import Result
from geoopt.schedule.actuals import stated_reclaim_grades
from geoopt.schedule.history import reclaim_grades_of
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import outcome_of
from geoopt.study.study import Study, load_study

_OVERVALUED = (
    "This schedule was found with history's pile valued above its real grade. Its NPV stands, but its objective has "
    "been worked out again and its bound no longer holds; plan again."
)
_LIBRARIES = ("numpy", "scipy", "numba", "gstools", "cvxpy", "ortools", "highspy")


def provenance(study: Study) -> dict[str, Any]:
    """What is needed to repeat a run, and how its files were read."""
    versions = {"geoopt": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    inputs = {"input_hashes": dict(study.hashes), "reading": [account.as_dict() for account in study.reading]}
    return {"versions": versions, **inputs, "simulation_seed": study.settings.simulation.seed}


def about(study: Study, effort: Effort) -> dict[str, Any]:
    """What the report says of the study."""
    settings = study.settings.model_copy(update={"solver": effort})
    texts = {"title": settings.title, "description": settings.description, "settings": settings.to_toml()}
    return texts | {"study_file": study.path.name, "placeholders": list(study.placeholders)} | provenance(study)


def result_files(result: Result, model: str, study: Study, saved_study: str, risk: PriceRisk | None) -> dict[str, str]:
    """``saved_study`` is the path, from the result's folder, of a study that names the saved tables."""
    summary = result.summary() | {"model": model, "seed": result.effort.seed, "effort": result.effort.model_dump()}
    summary |= {"notes": result.notes, "starts": result.starts, "model_size": result.model_size, "study": saved_study}
    summary["reclaim_grades"] = {pile.name: pile.reclaim_grade for pile in result.problem.stockpiles}
    if risk:
        summary["price_risk"] = risk.figures
    schedule = {} if result.schedule is None else {"schedule.csv": as_csv(result.to_frame())}
    histories = {"history": result.history, "work_history": result.work_history}
    return schedule | {"summary.json": as_json(summary | provenance(study) | histories)}


def read_schedule(path: str | Path, problem: Problem, files: Files | None = None) -> Schedule:
    """Read a schedule.csv, without checking it against the rules.

    Parameters
    ----------
    path
        The file.
    problem
        Whose stopes, segments and piles the rows name.
    files
        The study's ``[files]``, if the file is ambiguous.

    Returns
    -------
    Schedule
        The amounts by period.

    Raises
    ------
    InputError
        If a row cannot be read, or names something that the problem does not have.
    """
    return Schedule.from_frame(problem, read_columns(Path(path), SCHEDULE, files, calendar=Calendar.of(problem.limits)))


def settled(problem: Problem, summary: dict[str, Any]) -> Problem:
    """A problem with its automatic reclaim grades set to those that a saved result chose."""
    chosen = summary.get("reclaim_grades", {})
    piles = [p for p in reclaim.automatic(problem) if problem.stockpiles[p].name in chosen]
    return reclaim.with_grades(problem, {p: chosen[problem.stockpiles[p].name] for p in piles})


def _agrees(dollars: float, saved: float) -> bool:
    return bool(np.isclose(dollars, saved, rtol=1e-6, atol=1.0))


def _has_poor_history(problem: Problem) -> bool:
    return bool((reclaim_grades_of(problem)[..., 0] != stated_reclaim_grades(problem, problem.tracked)).any())


def read_result(folder: Path, problem: Problem) -> Result:
    summary = read_json(folder / "summary.json")
    problem, schedule, values = settled(problem, summary), None, None
    if summary["objective"] is not None:
        schedule = read_schedule(folder / "schedule.csv", problem)
        values = outcome_of(problem, schedule).values
        if not _agrees(values.objective, summary["objective"]):
            if not (_has_poor_history(problem) and _agrees(values.replayed_npv, summary["replayed_npv"])):
                raise InputError(
                    f"{folder}: the schedule is no longer worth what summary.json says; "
                    "a file was changed, so run again"
                )
            summary |= {"status": "time_limit", "bound": None, "bound_source": None}
            summary["notes"].append(_OVERVALUED)
    timed = tuple(Moment(*row) for row in summary["history"])
    worked = tuple(WorkMoment(*row) for row in summary.get("work_history", ()))
    kept = {name: summary[name] for name in ("status", "bound", "seconds", "bound_source", "model_size")}
    kept |= {"notes": tuple(summary["notes"]), "history": timed, "work_history": worked}
    kept["starts"] = tuple(summary.get("starts", ()))
    return Result(problem, Effort(**summary["effort"]), schedule=schedule, values=values, **kept)


def load_result(folder: str | Path) -> Result:
    """Reopen what ``geoopt schedule`` wrote, or one model's folder of a run.

    Parameters
    ----------
    folder
        The folder that has summary.json.

    Returns
    -------
    Result
        The schedule, with its values worked out again from the saved tables.

    Raises
    ------
    InputError
        If the folder holds no such results, they were changed, or a newer release wrote them.
    """
    folder = folders.saved_place(folders.SCHEDULE, folder)
    summary = read_json(folder / "summary.json")
    return read_result(folder, load_study(folder / summary["study"]).problem(model=summary["model"]))


def load_run(folder: str | Path) -> Comparison:
    """Reopen what ``geoopt run`` wrote. Nothing is solved.

    Parameters
    ----------
    folder
        The folder that has comparison.json.

    Returns
    -------
    Comparison
        The grades and the three results.

    Raises
    ------
    InputError
        If the folder holds no such results, they were changed, or a newer release wrote them.
    """
    folder = folders.saved_place(folders.RUN, folder)
    saved, grades, study = read_json(folder / "comparison.json"), load_estimate(folder), load_study(folder)
    results = {model: read_result(folder / model, study.problem(grades, model)) for model in grades.models}
    control = pd.DataFrame(saved["grade_control"]["lives"]) if saved.get("grade_control") else None
    return Comparison(grades, results, saved["about"], control)
