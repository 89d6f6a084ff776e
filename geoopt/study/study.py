"""A study: its settings, and all its tables read and checked."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import GeooptWarning, InputError, raise_any
from geoopt.estimation.reconciliation import condition
from geoopt.files.account import Account
from geoopt.files.storage import file_hash
from geoopt.geostats.blocks import Blocks, cell_counts
from geoopt.geostats.samples import Samples
from geoopt.mine.block_model import BlockModel
from geoopt.mine.calendar import Calendar
from geoopt.mine.estimate import Estimate
from geoopt.mine.geometry import sizes
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid
from geoopt.schedule.actuals import Actuals
from geoopt.schedule.plausibility import doubtful_dates, doubtful_grades, doubtful_sizes
from geoopt.schedule.problem import Problem
from geoopt.sizes import MOST_STOPE_PERIODS, refuse_above
from geoopt.study.actual_inputs import read_actuals
from geoopt.study.grade_inputs import given_grades, graded_segments, read_block_model, stope_values
from geoopt.study.inputs import Inputs
from geoopt.study.mine_inputs import read_mine, read_stopes
from geoopt.study.sample_inputs import read_planned_holes, read_samples
from geoopt.study.settings import StudySettings, read_toml, with_changes


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Everything is in memory, so a study can be sent to another machine.

    Attributes
    ----------
    mine
        None if the stopes are still to be designed.
    samples
        Those of the chosen domains, before any capping; None if the study gives its grades.
    grades
        None if they are to be estimated from the samples.
    domains, walls
        The samples of each chosen domain, and of each that was left out. Pooled domains are one, with no name.
    reading
        How each file was read.
    block_model
        Kept only if stopes are to be designed from it.
    actuals, mined
        The mine's history, and the table of its reconciled grades. Given ``grades`` are conditioned on these.
    planned_holes
        The table that ``[drilling]`` names.
    """

    path: Path
    settings: StudySettings
    changes: Mapping[str, Any]
    inputs: Mapping[str, Path]
    hashes: Mapping[str, str]
    mine: Mine | None
    samples: Samples | None = None
    excluded: Floats | None = None
    grades: Estimate | None = None
    truth: Floats | None = None
    notes: tuple[str, ...] = ()
    domains: Mapping[str, Samples] = field(default_factory=dict)
    walls: Mapping[str, Samples] = field(default_factory=dict)
    reading: tuple[Account, ...] = ()
    wireframes: Mapping[str, list[Solid]] = field(default_factory=dict)
    block_model: BlockModel | None = None
    actuals: Actuals | None = None
    mined: pd.DataFrame | None = None
    planned_holes: pd.DataFrame | None = None

    def __repr__(self) -> str:
        source = self.samples or self.grades or self.block_model
        return f"Study({self.settings.title!r}, {self.mine or 'stopes to be designed'}, {source})"

    def changed(self, changes: Mapping[str, Any]) -> "Study":
        """The study read again with some settings changed, as ``{"economics.price_per_oz": 1800}``."""
        return load_study(self.path, {**self.changes, **changes})

    def blocks(self, mine: Mine) -> Blocks:
        """The points whose mean is each stope's grade."""
        return self.settings.discretization.blocks(mine.stopes)

    def problem(self, grades: Estimate | None = None, model: str = "stochastic") -> Problem:
        """The scheduling problem of one model: "stochastic", "etype" or "ok"."""
        if (grades := grades or self.grades) is None:
            raise InputError(
                "the grades of this study are still to be estimated, so pass the grades that geoopt.estimate gives"
            )
        settings = self.settings
        return Problem(
            grades.mine,
            grades.grades_for(model),
            settings.economics,
            settings.limits,
            settings.targets,
            settings.stockpiles,
            settings.risk,
            self.actuals,
        )


def _unknown_domains(settings: StudySettings, found: Mapping[str, Any], path: Path) -> Iterator[str]:
    known = [*found["domains"], *found["walls"]]
    for section in ("kriging", "simulation"):
        for name in getattr(settings, section).by_domain:
            if not set(name.split(" + ")) <= set(known) and name not in known:
                yield f"{path}: {section}.by_domain.{name}: is not a domain of the samples ({', '.join(known)})"


def _settings(path: Path, document: dict[str, Any], faults: list[str]) -> StudySettings:
    """The settings. Faulty sections are reported and replaced by defaults, so that the tables are still checked."""
    try:
        settings = StudySettings(**document)
    except InputError as error:
        faults += [f"{path}: {problem}" for problem in error.problems]
        broken = {problem.split(":")[0].split(" ")[0].split(".")[0].split("[")[0] for problem in error.problems}
        if broken & {"files"}:
            raise InputError(faults) from None
        settings = StudySettings(
            **{key: value for key, value in document.items() if key in StudySettings.model_fields and key not in broken}
        )
        if not broken & {"limits", "mine", "grades", "samples"} and broken <= set(StudySettings.model_fields):
            faults += [f"{path}: {fault}" for fault in settings.faults()]
        return settings
    faults += [f"{path}: {fault}" for fault in settings.faults()]
    return settings


def _warn_of_implausible(inputs: Inputs, settings: StudySettings, mine: Mine, grades: Floats | None) -> None:
    """The study itself has no account, so these go to that of the first table of its mine, or of its grades."""
    first = {role.partition(".")[0]: account for role, account in reversed(inputs.accounts.items())}
    for doubt in (*doubtful_sizes(mine), *doubtful_dates(mine, settings.limits)):
        first["mine"].warn(doubt)
    for doubt in () if grades is None else doubtful_grades(mine, grades):
        first["grades"].warn(doubt)


def _read(path: Path, settings: StudySettings, inputs: Inputs) -> dict[str, Any]:
    """The fields of a study that come from its tables. The faults are left in ``inputs``."""
    stopes = read_stopes(inputs, settings)
    model = (
        read_block_model(inputs, settings.grades, stopes, settings.metres_in_unit("grades"))
        if settings.grades and settings.grades.block_model
        else None
    )
    weighed = any(account.heading_of("ore_t") for account in inputs.accounts.values())
    if model and model.density is not None and stopes is not None and not weighed:
        stopes = stopes.assign(ore_t=model.tonnes(stopes, model.shares(stopes)).round(1))
    mine = read_mine(inputs, settings, stopes)
    found: dict[str, Any] = {"mine": mine, "truth": None, "notes": ()}
    in_ore = graded_segments(inputs, settings, mine)
    if named := settings.truth:
        truth = stope_values(inputs, "truth.file", named.file, stopes, in_ore, named.columns, many=False)
        inputs.check_choices("truth", named.columns)
        found["truth"] = None if truth is None else truth["grade"].to_numpy()
    arrays = {}
    if settings.grades:
        found["block_model"] = None if mine else model
        arrays = given_grades(inputs, settings.grades, stopes, in_ore, model)
    if settings.samples and (drilled := read_samples(inputs, settings, mine.stopes if mine else None)):
        found |= drilled._asdict()
        inputs.faults += _unknown_domains(settings, found, path)
    found |= read_actuals(inputs, settings, mine)
    found["planned_holes"] = read_planned_holes(inputs, settings)
    inputs.check_units([name for name in ("mine", "samples", "grades") if settings.metres_in_unit(name) is not None])
    if mine and not inputs.faults:
        _warn_of_implausible(inputs, settings, mine, arrays.get("realizations"))
    with inputs.gathering():
        refuse_above(len(mine.stopes) * settings.limits.periods if mine else 0, MOST_STOPE_PERIODS, "stopes × periods")
    if settings.samples and settings.discretization.support == "block":
        with inputs.gathering():
            cell_m = settings.discretization.cell_m
            cell_counts(sizes(mine.stopes) if mine else np.array([settings.design.stope_m]), cell_m)
    found["reading"] = tuple(inputs.accounts.values())
    alerts = [note for account in found["reading"] for note in account.notes if note.startswith("Warning: ")]
    found["notes"] = (*found["notes"], *alerts)
    if arrays and mine and not inputs.faults:
        found["grades"] = Estimate(mine, arrays | {"truth": found["truth"]}, notes=found["notes"])
    return found


def _opened(path: str | Path, changes: Mapping[str, Any] | None) -> tuple[Path, StudySettings, Inputs]:
    path = Path(path) / "study.toml" if Path(path).is_dir() else Path(path)
    faults: list[str] = []
    settings = _settings(path, with_changes(read_toml(path), changes or {}), faults)
    inputs = Inputs(path.parent, settings.files, Calendar.of(settings.limits), faults)
    inputs.paths[path.name] = path
    return path, settings, inputs


def inspect(path: str | Path, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """How every file of a study is read, even if the study has faults. Nothing is estimated or solved.

    Returns
    -------
    "files", each with its columns' meanings and units and with its notes; "notes" on the drilling; and "problems".
    """
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        path, settings, inputs = _opened(path, changes)
        found = _read(path, settings, inputs)
    told = {note for account in found["reading"] for note in account.notes}
    return {
        "files": [account.as_dict() for account in found["reading"]],
        "notes": [note for note in found["notes"] if note not in told],
        "problems": list(dict.fromkeys(inputs.faults)),
    }


def load_study(path: str | Path, changes: Mapping[str, Any] | None = None) -> Study:
    """Read a study file and every table that it names.

    Parameters
    ----------
    path
        The study file, or a folder that holds a study.toml.
    changes
        Settings to use in place of the file's, under dotted keys. None removes a key.

    Raises
    ------
    InputError
        With every problem that was found, each with its file, row, column and value.
    """
    path, settings, inputs = _opened(path, changes)
    found = _read(path, settings, inputs)
    raise_any(inputs.faults)
    if found.get("grades") and found["mined"] is not None:
        found["grades"] = condition(found["grades"], found["mined"])
    hashes = {name: file_hash(source) for name, source in inputs.paths.items()}
    paths = {name: source.resolve() for name, source in inputs.paths.items()}
    return Study(path.resolve(), settings, dict(changes or {}), paths, hashes, **found)
