"""An estimate as files, and back: its tables, and a study that names them."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.economics.metals import Metals
from geoopt.elements import suffixed
from geoopt.errors import InputError
from geoopt.estimation.estimate import Checks, Estimate, MetalAccount
from geoopt.estimation.settings import Kriging, NamedBody, Simulation
from geoopt.files.account import SET_ASIDE, Account, rows_set_aside
from geoopt.files.drawings import obj_text, solids_in, solids_text
from geoopt.files.omf_writer import omf_bytes
from geoopt.files.solids import point_table
from geoopt.files.storage import as_csv, as_json, read_json
from geoopt.files.tables.columns import MINE_TABLES
from geoopt.files.tables.options import Files
from geoopt.geostats.variogram import Variogram
from geoopt.mine.classes import SHARES
from geoopt.mine.geometry import SOLID, solids_of
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid
from geoopt.study.settings import ActualFiles, GradeFiles, MineFiles, StudySettings, TruthFile, rocks_of
from geoopt.study.study import Study, load_study

_GRADE_FILES = ("ok", "etype", "realizations", "validation", "truth", "shapes", "classes")
_OTHER_FILES = (
    "stope_shapes.csv stope_solids.obj centre_lines.csv design.csv cutoffs.csv estimate.json bodies.csv bodies.obj "
    "intercepts.csv stability.csv actuals.csv old_plan.csv planned_holes.csv study.toml "
    "resources.csv blocks.parquet mine.omf"
).split()
DRAWING, _BLOCKS = "mine.dxf", "blocks.parquet"
_EXACT = ("resources", "to_stopes")  # the checks that must add up to the tonne
_OWN_FILES = ("design", "cutoffs", "bodies", "intercepts", "stability", "resources")  # the checks that users open


def estimate_names(study: Study, within: str = "") -> list[str]:
    """All the files that the estimate of a study may write."""
    of_grades = [suffixed(name, metal) for name in _GRADE_FILES for metal in study.settings.tracked.names]
    names = [*(f"{name}.csv" for name in (*MINE_TABLES, *of_grades)), *_OTHER_FILES, SET_ASIDE]
    return [within + name for name in names]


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


def _grade_tables(grades: Estimate) -> dict[str, pd.DataFrame]:
    """Of one metal."""
    ids, tables = pd.DataFrame({"id": grades.mine.source_ids}), {}
    for name, values in grades.arrays.items():
        if name == "classes":
            tables[name] = ids.join(pd.DataFrame(values, columns=list(SHARES)))
        elif values.ndim == 2:
            tables[name] = ids.join(pd.DataFrame(values, columns=[f"r{n + 1}" for n in range(values.shape[1])]))
        elif not name.startswith("ok_"):
            tables[name] = ids.assign(grade=values)
    for name in ("variance", "slope"):
        if f"ok_{name}" in grades.arrays:
            tables["ok"][name] = grades.arrays[f"ok_{name}"]
    return {suffixed(name, grades.metal): table for name, table in tables.items()}


def _findings(grades: Estimate | MetalAccount) -> dict[str, Any]:
    return {
        "variograms": {name: model.model_dump() for name, model in grades.variograms.items()},
        "checks": {
            name: table.to_csv(
                index=False, float_format="%.12g" if name in _EXACT else "%.7g", lineterminator="\n"
            ).splitlines()
            for name, table in grades.checks.items()
        },
    }


def _read_findings(record: dict[str, Any]) -> dict[str, Any]:
    texts = dict.fromkeys(("id", "first", "second", "hole", "body"), str)
    checks = {
        name: pd.read_csv(io.StringIO("\n".join(lines)), dtype=texts, keep_default_na=False, na_values=[""])
        for name, lines in record["checks"].items()
    }
    variograms = {name: Variogram(**model) for name, model in record["variograms"].items()}
    return {"variograms": variograms, "checks": Checks(**checks)}


def estimate_files(grades: Estimate, reading: Sequence[Account] = ()) -> dict[str, str | bytes]:
    tables = dict(zip(MINE_TABLES, mine_tables(grades.mine), strict=True))
    for part in grades.each_metal():
        tables |= _grade_tables(part)
    tables |= {name: grades.checks[name].round(6) for name in _OWN_FILES if name in grades.checks}
    if rows := rows_set_aside(reading):
        tables[Path(SET_ASIDE).stem] = pd.DataFrame(rows)
    record = {
        "has_solids": SOLID in grades.mine.stopes,
        "has_bodies": bool(grades.bodies),
        "has_blocks": grades.blocks is not None,
        "notes": grades.notes,
        "settled": grades.settled,
        "reading": [account.as_dict() for account in reading],
        **_findings(grades),
    }
    if grades.metals:
        record["metals"] = {
            name: {"unit": account.unit, **_findings(account)} for name, account in grades.metals.items()
        }
    files: dict[str, str | bytes] = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    if grades.blocks is not None:
        files[_BLOCKS] = grades.blocks.to_parquet(index=False)
    if grades.checks.resources is not None:
        files["mine.omf"] = omf_bytes(grades.mine, grades.bodies, grades.blocks)
    if grades.bodies:
        files["bodies.obj"] = solids_text((name, solid) for name, solids in grades.bodies.items() for solid in solids)
    return files | shape_files(grades.mine, grades.checks.design is not None) | {"estimate.json": as_json(record)}


def _named(stem: str, metals: Metals, written: set[str]) -> str | dict[str, str] | None:
    """How a study names the tables of one kind, if they were written."""
    files = {name: f"{suffixed(stem, name)}.csv" for name in metals.names}
    return files.get("", files) if written.issuperset(files.values()) else None


def saved_settings(settings: StudySettings, written: set[str], folder: Path) -> StudySettings:
    """The same study, naming the tables that were written to a folder, and with all that was fitted."""
    metals = settings.tracked
    named = {name: _named(name, metals, written) for name in ("realizations", "validation", "ok", "shapes", "classes")}
    truth = _named("truth", metals, written)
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
        "bodies": {
            name: NamedBody(rock=rock.model_dump())
            for name, rock in rocks_of(settings).items()
            if name and rock != settings.rock
        },
        "layout": settings.layout.model_copy(update={"surface": None, "existing": None}),  # They are drawn already.
        "truth": TruthFile(file=truth) if truth else None,
        "metals": {
            metal.name: metal.terms.model_copy(update={"column": None, "unit": metal.unit})
            for metal in metals
            if metal.name
        },
    }
    if settings.actuals:  # The saved grades are conditioned already, so the mined ones are not named again.
        plan = "old_plan.csv" if settings.actuals.plan else None
        changes["actuals"] = ActualFiles(
            file="actuals.csv", through=settings.actuals.through, plan=plan, filled=settings.actuals.filled
        )
    if settings.drilling.holes:
        changes["drilling"] = settings.drilling.model_copy(update={"holes": "planned_holes.csv"})
    if used := record.get("settled"):
        changes |= {"kriging": Kriging(**used["kriging"]), "simulation": Simulation(**used["simulation"])}
    return settings.model_copy(update=changes)


def load_estimate(folder: str | Path) -> Estimate:
    """Reopen what ``geoopt estimate`` or ``geoopt run`` wrote.

    Parameters
    ----------
    folder
        The folder of those results.

    Returns
    -------
    Estimate
        The mine and its grades.

    Raises
    ------
    InputError
        If the folder holds no such results, they were changed, or a newer release wrote them.
    """
    record, grades = read_json(Path(folder) / "estimate.json"), load_study(Path(folder) / "study.toml").grades
    if grades is None:
        raise InputError(f"{folder}: its study.toml names no grades")
    metals = {
        name: MetalAccount(saved["unit"], **_read_findings(saved)) for name, saved in record.get("metals", {}).items()
    }
    notes, settled = tuple(record["notes"]), record.get("settled", {})
    bodies: dict[str, list[Solid]] = {}
    for name, solid in solids_in((Path(folder) / "bodies.obj").read_text("utf-8") if record.get("has_bodies") else ""):
        bodies.setdefault(name, []).append(solid)
    blocks = pd.read_parquet(Path(folder) / _BLOCKS) if record.get("has_blocks") else None
    return replace(
        grades, **_read_findings(record), notes=notes, settled=settled, metals=metals, bodies=bodies, blocks=blocks
    )
