"""A study: its settings, and all its tables read and checked."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from geoopt.access.notes import development_warnings
from geoopt.access.site import Site
from geoopt.access.stability import wall_table
from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError, raise_any
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.estimate import Checks, Estimate, GradeArrays, bare_accounts
from geoopt.estimation.excluding import planned
from geoopt.estimation.reconciliation import condition
from geoopt.files.account import Account, rows_set_aside
from geoopt.files.storage import file_hash
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.calendar import Calendar
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid
from geoopt.notes import is_warning
from geoopt.schedule.actuals import Actuals
from geoopt.schedule.problem import Problem, problem_of
from geoopt.study.document import parse_toml, study_text, with_changes
from geoopt.study.inputs import Inputs
from geoopt.study.metal_faults import faults_of_metals
from geoopt.study.placeholders import open_choices, placeholders
from geoopt.study.settings import StudySettings, rocks_of
from geoopt.study.tables import Tables, read_tables

_MOST_KEPT = 100_000_000  # grades of a block model whose stopes are given. A larger one is let go, to free its memory.


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file with all its tables, read and checked. ``load_study`` makes one.

    Everything is in memory, so a study can be sent to another machine.

    Attributes
    ----------
    path, settings, changes
        The study file, its sections, and the changes that were made to it on loading.
    inputs, hashes
        The path and the SHA-256 of each file that was read.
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
    resource_model
        The same whether or not they are, for the statement of the resource, unless it is very large.
    actuals, mined
        The mine's history, and the table of its reconciled grades. Given ``grades`` are conditioned on these.
    planned_holes
        The table that ``[drilling]`` names.
    surface
        Rows of x, y and z on the ground: those of the topography, or else the collars.
    existing
        The centre lines of the workings that are already driven.
    placeholders
        The costs and limits that the study leaves at their defaults, or still marks with REPLACE.
    assayed
        The samples of every metal, and any measured densities. The fields above have those of the first metal.
    excluded
        The x, y and z of the samples in domains that were left out.
    wireframes
        The solids that bound each domain.
    truth
        The true g/t of each stope, in a synthetic study.
    notes
        Sentences on what was done to the data.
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
    surface: Floats | None = None
    placeholders: tuple[str, ...] = ()
    assayed: Assayed | None = None
    existing: Sequence[Floats] = ()
    resource_model: BlockModel | None = None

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
        stated = [(metal.name, metal.unit) for metal in settings.tracked if metal.name]
        if [(name, account.unit) for name, account in grades.metals.items()] != stated:
            raise InputError("these grades are not of the study's metals, in its order and units; estimate them again")
        done = self.actuals.table.query(f"period <= {self.actuals.through}")["id"].tolist() if self.actuals else []
        mine, counted = planned(grades, settings.tracked, settings.classes, done)
        more = {"actuals": self.actuals, "price_model": settings.prices, "counted": counted}
        return problem_of(settings, mine, grades.grades_for(model), **more)


def _settings(path: Path, document: dict[str, Any], faults: list[str]) -> StudySettings:
    """The settings. Faulty sections are reported and replaced by defaults, so that the tables are still checked."""
    try:
        settings = StudySettings(**document)
    except InputError as error:
        faults += [f"{path}: {problem}" for problem in error.problems]
        broken = {re.split(r"[: .\[]", problem)[0] for problem in error.problems}
        if broken & {"files", "metals"}:
            raise InputError(faults) from None
        settings = StudySettings(
            **{key: value for key, value in document.items() if key in StudySettings.model_fields and key not in broken}
        )
        if not broken & {"limits", "mine", "grades", "samples"} and broken <= set(StudySettings.model_fields):
            faults += [f"{path}: {fault}" for fault in (*settings.faults(), *faults_of_metals(settings))]
        return settings
    faults += [f"{path}: {fault}" for fault in (*settings.faults(), *faults_of_metals(settings))]
    return settings


def _file(path: str | Path) -> Path:
    return Path(path) / "study.toml" if Path(path).is_dir() else Path(path)


def _opened(path: Path, text: str, changes: Mapping[str, Any]) -> tuple[StudySettings, Inputs]:
    faults: list[str] = []
    document = with_changes(parse_toml(path, text), changes)
    raise_any(f"{path}: {question}" for question in open_choices(document))
    settings = _settings(path, document, faults)
    inputs = Inputs(path.parent, settings.files, Calendar.of(settings.limits), settings.tracked, faults)
    if path.is_file():
        inputs.paths[path.name] = path
    return settings, inputs


def inspect(path: str | Path, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Say how every file of a study is read, even if the study has faults. Nothing is estimated or solved.

    Parameters
    ----------
    path, changes
        As for ``load_study``.

    Returns
    -------
    dict
        Under "files", each file with the meanings and units of its columns, and its notes. Under "notes", what was
        done to the drilling. Under "set_aside", the file, row and cause of each row that is not used. Under "problems",
        one sentence for each fault.

    Raises
    ------
    InputError
        If the study file itself cannot be read.
    """
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        path = _file(path)
        settings, inputs = _opened(path, study_text(path), changes or {})
        drilled = read_tables(settings, inputs).assayed
    told = {note for account in inputs.accounts.values() for note in account.notes}
    return {
        "files": [account.as_dict() for account in inputs.accounts.values()],
        "notes": [note for note in drilled.notes if note not in told] if drilled else [],
        "set_aside": rows_set_aside(inputs.accounts.values()),
        "problems": list(dict.fromkeys(inputs.faults)),
    }


def _given_estimate(tables: Tables, settings: StudySettings, notes: tuple[str, ...]) -> Estimate | None:
    if not (tables.grades and tables.mine):
        return None
    arrays, walls = (
        GradeArrays.of(tables.grades | {"truth": tables.truth}),
        wall_table(tables.mine.stopes, rocks_of(settings)),
    )
    grades = Estimate(
        tables.mine, arrays, checks=Checks(stability=walls), notes=notes, metals=bare_accounts(settings.tracked)
    )
    return grades if tables.history.mined is None else condition(grades, tables.history.mined)


def load_study(path: str | Path, changes: Mapping[str, Any] | None = None) -> Study:
    """Read a study file and every table that it names.

    Parameters
    ----------
    path
        The study file, or a folder that holds a study.toml.
    changes
        Settings to use in place of the file's, under dotted keys. None removes a key.

    Returns
    -------
    Study
        The settings and the tables, checked against each other.

    Raises
    ------
    InputError
        With every problem that was found, each with its file, row, column and value.

    Examples
    --------
    >>> import tempfile, geoopt
    >>> path = geoopt.write_example(tempfile.mkdtemp())
    >>> study = geoopt.load_study(path, {"economics.price_per_oz": 1800})
    >>> len(study.mine.stopes), study.settings.economics.price_per_oz
    (120, 1800.0)
    """
    return study_of(_file(path), study_text(_file(path)), changes)


def study_of(path: Path, text: str, changes: Mapping[str, Any] | None = None) -> Study:
    """The study that a text would be, were it the file at a path."""
    settings, inputs = _opened(path, text, changes or {})
    tables = read_tables(settings, inputs)
    raise_any(inputs.faults)
    reading = tuple(inputs.accounts.values())
    drilling: dict[str, Any] = tables.assayed.by_metal[0]._asdict() if tables.assayed else {}
    alerts = [note for account in reading for note in account.notes if is_warning(note)]
    site = Site(settings.layout, tables.surface, tables.existing, settings.economics)
    alerts += development_warnings(tables.mine, site) if tables.mine else ()
    drilling["notes"] = notes = (*(tables.assayed.notes if tables.assayed else ()), *alerts)
    return Study(
        path=path.resolve(),
        settings=settings.model_copy(update={"prices": tables.prices}),
        changes=dict(changes or {}),
        inputs={name: source.resolve() for name, source in inputs.paths.items()},
        hashes={name: file_hash(source) for name, source in inputs.paths.items()},
        mine=tables.mine,
        grades=_given_estimate(tables, settings, notes),
        truth=tables.truth,
        assayed=tables.assayed,
        reading=reading,
        block_model=None if tables.mine else tables.block_model,
        resource_model=tables.block_model
        if tables.block_model and tables.block_model.grades.size <= _MOST_KEPT
        else None,
        actuals=tables.history.actuals,
        mined=tables.history.mined,
        planned_holes=tables.planned_holes,
        surface=tables.surface,
        existing=tables.existing,
        placeholders=placeholders(text, settings, changes or {}),
        **drilling,
    )
