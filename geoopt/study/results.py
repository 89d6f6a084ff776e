"""Results as files, and back. They are CSV, JSON and TOML only."""

import importlib.metadata
import io
import platform
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt import __version__
from geoopt.comparison.comparison import Comparison
from geoopt.errors import InputError
from geoopt.estimation.settings import Kriging, Simulation
from geoopt.files.account import Account
from geoopt.files.drawings import obj_text
from geoopt.files.solids import point_table
from geoopt.files.storage import as_csv, as_json, read_json
from geoopt.files.tables.columns import MINE_TABLES, SCHEDULE
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns
from geoopt.geostats.variogram import Variogram
from geoopt.mine.calendar import Calendar
from geoopt.mine.drawing import LINE
from geoopt.mine.estimate import Estimate
from geoopt.mine.geometry import SOLID, solids_of
from geoopt.mine.mine import Mine
from geoopt.optimizer import reclaim
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.history import Moment, WorkMoment
from geoopt.optimizer.result import Result
from geoopt.schedule.actuals import reclaim_grades
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import play
from geoopt.study import folders
from geoopt.study.settings import ActualFiles, GradeFiles, MineFiles, StudySettings, TruthFile
from geoopt.study.study import Study, load_study

ESTIMATE_FILES = (
    *(f"{name}.csv" for name in (*MINE_TABLES, "ok", "etype", "realizations", "validation", "truth")),
    *("stope_shapes.csv", "stope_solids.obj", "centre_lines.csv", "design.csv", "cutoffs.csv", "estimate.json"),
    *("actuals.csv", "old_plan.csv", "planned_holes.csv"),
)
_OVERVALUED = (
    "This schedule was found with history's pile valued above its real grade. Its NPV stands, but its objective has "
    "been worked out again and its bound no longer holds; plan again."
)
_LIBRARIES = ("numpy", "scipy", "numba", "gstools", "cvxpy", "ortools", "highspy")


def mine_tables(mine: Mine) -> list[pd.DataFrame]:
    """The four tables, with pairs in an order that does not depend on the files that they came from."""
    ids = np.array(mine.activity_ids, dtype=object)
    links = mine.links
    precedence = pd.DataFrame({"before": ids[links.before], "after": ids[links.after]})
    if not links.paced.all():
        precedence = precedence.assign(share=links.share, lag=links.lag)
    plain = mine.stopes.drop(columns=SOLID, errors="ignore"), mine.developments.drop(columns=LINE, errors="ignore")
    return [*plain, precedence, pd.DataFrame(ids[mine.adjacent_pairs], columns=["a", "b"])]


def copied_files(study: Study) -> dict[str, str]:
    """The tables that a saved study needs, beside the estimate's."""
    tables = {"planned_holes.csv": study.planned_holes}
    if study.actuals:
        tables |= {"actuals.csv": study.actuals.table, "old_plan.csv": study.actuals.plan}
    return {name: as_csv(table) for name, table in tables.items() if table is not None}


def shape_files(mine: Mine, designed: bool = False) -> dict[str, str]:
    """The solids and the centre lines. Boxes get their corners only if they were designed."""
    files = {}
    if designed or SOLID in mine.stopes:
        corners = [solid.corners for solid in solids_of(mine.stopes) if solid.corners is not None]
        if len(corners) == len(mine.stopes):
            files["stope_shapes.csv"] = as_csv(point_table(mine.stope_ids, corners, "corner"))
        else:
            files["stope_solids.obj"] = obj_text(mine.stopes)
    lines = zip(mine.segment_ids, mine.developments.get(LINE, ()), strict=False)
    if drawn := {name: line for name, line in lines if line is not None}:
        files["centre_lines.csv"] = as_csv(point_table(list(drawn), list(drawn.values()), "point"))
    return files


def provenance(study: Study) -> dict[str, Any]:
    """What is needed to repeat a run, and how its files were read."""
    versions = {"geoopt": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    inputs = {"input_hashes": dict(study.hashes), "reading": [account.as_dict() for account in study.reading]}
    return {"versions": versions, **inputs, "simulation_seed": study.settings.simulation.seed}


def estimate_files(grades: Estimate, reading: Sequence[Account] = ()) -> dict[str, str]:
    ids = pd.DataFrame({"id": grades.mine.source_ids})
    tables = dict(zip(MINE_TABLES, mine_tables(grades.mine), strict=True))
    for name, values in grades.arrays.items():
        if values.ndim == 2:
            tables[name] = ids.join(pd.DataFrame(values, columns=[f"r{n + 1}" for n in range(values.shape[1])]))
        elif not name.startswith("ok_"):
            tables[name] = ids.assign(grade=values)
    for name in ("variance", "slope"):
        if f"ok_{name}" in grades.arrays:
            tables["ok"][name] = grades.arrays[f"ok_{name}"]
    tables |= {name: grades.checks[name].round(6) for name in ("design", "cutoffs") if name in grades.checks}
    record = {
        "has_solids": SOLID in grades.mine.stopes,
        "notes": grades.notes,
        "settled": grades.settled,
        "reading": [account.as_dict() for account in reading],
        "variograms": {name: model.model_dump() for name, model in grades.variograms.items()},
        "checks": {
            name: table.to_csv(index=False, float_format="%.7g", lineterminator="\n").splitlines()
            for name, table in grades.checks.items()
        },
    }
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    return files | shape_files(grades.mine, "design" in grades.checks) | {"estimate.json": as_json(record)}


def _variograms(record: dict[str, Any]) -> dict[str, Variogram]:
    return {name: Variogram(**model) for name, model in record["variograms"].items()}


def saved_settings(settings: StudySettings, written: set[str], folder: Path) -> StudySettings:
    """The same study, naming the tables that were written to a folder, and with all that was fitted."""
    named = {name: f"{name}.csv" for name in ("realizations", "validation", "ok") if f"{name}.csv" in written}
    record, mine = read_json(folder / "estimate.json"), {name: f"{name}.csv" for name in MINE_TABLES}
    if record.get("has_solids"):
        mine["solids"] = "stope_shapes.csv" if "stope_shapes.csv" in written else "stope_solids.obj"
    if "centre_lines.csv" in written:
        mine["centre_lines"] = "centre_lines.csv"
    changes: dict[str, Any] = {
        "files": Files(),
        "mine": MineFiles(**mine),
        "grades": GradeFiles(**named),
        "samples": None,
        "truth": TruthFile(file="truth.csv") if "truth.csv" in written else None,
    }
    if settings.actuals:  # The saved grades are conditioned already, so the mined ones are not named again.
        plan = settings.actuals.plan and "old_plan.csv"
        changes["actuals"] = ActualFiles(
            file="actuals.csv", through=settings.actuals.through, plan=plan, filled=settings.actuals.filled
        )
    if settings.drilling.holes:
        changes["drilling"] = settings.drilling.model_copy(update={"holes": "planned_holes.csv"})
    if used := record.get("settled"):
        changes |= {"kriging": Kriging(**used["kriging"]), "simulation": Simulation(**used["simulation"])}
    return settings.model_copy(update=changes)


def load_estimate(folder: str | Path) -> Estimate:
    """Reopen what ``geoopt estimate`` or ``geoopt run`` wrote."""
    record, grades = read_json(Path(folder) / "estimate.json"), load_study(Path(folder) / "study.toml").grades
    if grades is None:
        raise InputError(f"{folder}: its study.toml names no grades")
    checks = {
        name: pd.read_csv(io.StringIO("\n".join(lines)), dtype={"id": str}, keep_default_na=False, na_values=[""])
        for name, lines in record["checks"].items()
    }
    notes, settled = tuple(record["notes"]), record.get("settled", {})
    return replace(grades, checks=checks, variograms=_variograms(record), notes=notes, settled=settled)


def result_files(result: Result, model: str, study: Study, saved_study: str) -> dict[str, str]:
    """``saved_study`` is the path, from the result's folder, of a study that names the saved tables."""
    summary = result.summary() | {"model": model, "seed": result.effort.seed, "effort": result.effort.model_dump()}
    summary |= {"notes": result.notes, "starts": result.starts, "model_size": result.model_size, "study": saved_study}
    summary["reclaim_grades"] = {pile.name: pile.reclaim_grade for pile in result.problem.stockpiles}
    schedule = {} if result.schedule is None else {"schedule.csv": as_csv(result.to_frame())}
    histories = {"history": result.history, "work_history": result.work_history}
    return schedule | {"summary.json": as_json(summary | provenance(study) | histories)}


def read_schedule(path: str | Path, problem: Problem, files: Files | None = None) -> Schedule:
    """Read a schedule.csv."""
    return Schedule.from_frame(problem, read_columns(Path(path), SCHEDULE, files, calendar=Calendar.of(problem.limits)))


def settled(problem: Problem, summary: dict[str, Any]) -> Problem:
    """A problem with its automatic reclaim grades set to those that a saved result chose."""
    chosen = summary.get("reclaim_grades", {})
    piles = [p for p in reclaim.automatic(problem) if problem.stockpiles[p].name in chosen]
    return reclaim.with_grades(problem, {p: chosen[problem.stockpiles[p].name] for p in piles})


def _agrees(dollars: float, saved: float) -> bool:
    return bool(np.isclose(dollars, saved, rtol=1e-6, atol=1.0))


def _has_poor_history(problem: Problem) -> bool:
    return any(
        grade != pile.reclaim_grade
        for pile, grade in zip(problem.stockpiles, reclaim_grades(problem)[:, 0], strict=True)
    )


def read_result(folder: Path, problem: Problem) -> Result:
    summary = read_json(folder / "summary.json")
    problem, schedule, values = settled(problem, summary), None, None
    if summary["objective"] is not None:
        schedule = read_schedule(folder / "schedule.csv", problem)
        values = play(problem, schedule).values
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
    """Reopen what ``geoopt schedule`` wrote, or one model's folder of a run."""
    folder = folders.saved_place(folders.SCHEDULE, folder)
    summary = read_json(folder / "summary.json")
    return read_result(folder, load_study(folder / summary["study"]).problem(model=summary["model"]))


def load_run(folder: str | Path) -> Comparison:
    """Reopen what ``geoopt run`` wrote. Nothing is solved."""
    folder = folders.saved_place(folders.RUN, folder)
    about, grades, study = (read_json(folder / "comparison.json")["about"], load_estimate(folder), load_study(folder))
    return Comparison(
        grades, {model: read_result(folder / model, study.problem(grades, model)) for model in grades.models}, about
    )
