"""A study: its settings, and all its tables read and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.estimation.grouping import UNLABELLED, by_domain, pooling_warning
from geoopt.files.storage import file_hash
from geoopt.geostats.blocks import Blocks, cell_counts
from geoopt.geostats.drillholes import Drilling
from geoopt.geostats.samples import Samples
from geoopt.mine.estimate import Estimate
from geoopt.mine.geometry import azimuths, centres, sizes
from geoopt.mine.mine import Mine
from geoopt.schedule.problem import Problem
from geoopt.sizes import MOST_STOPE_PERIODS, refuse_above
from geoopt.study.inputs import Inputs
from geoopt.study.settings import GradeFiles, SampleFiles, StudySettings, read_toml, with_changes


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

    def __repr__(self) -> str:
        return f"Study({self.settings.title!r}, {self.mine or 'stopes to be designed'}, {self.samples or self.grades})"

    def changed(self, changes: Mapping[str, Any]) -> "Study":
        """The study read again with some settings changed, as ``{"economics.price_per_oz": 1800}``."""
        return load_study(self.path, {**self.changes, **changes})

    def blocks(self, mine: Mine) -> Blocks:
        """The points whose mean is each stope's grade."""
        stopes, cut = mine.stopes, self.settings.discretization
        if cut.support == "centroid":
            return Blocks.of(centres(stopes))
        return Blocks.boxes(centres(stopes), sizes(stopes), cut.cell_m, azimuths(stopes))

    def problem(self, grades: Estimate | None = None, model: str = "stochastic") -> Problem:
        """The scheduling problem of one model: "stochastic", "etype" or "ok"."""
        if (grades := grades or self.grades) is None:
            raise InputError("this study has samples, so pass the grades that geoopt.estimate gives")
        settings = self.settings
        return Problem(
            grades.mine,
            grades.grades_for(model),
            settings.economics,
            settings.limits,
            settings.targets,
            settings.stockpiles,
            settings.risk,
        )


def _given_grades(
    inputs: Inputs, named: GradeFiles, stopes: pd.DataFrame | None, mine: Mine | None, truth: Floats | None
) -> Estimate | None:
    realizations, validation = (
        None if table is None else table.to_numpy()
        for table in (
            inputs.stope_values(name, stopes, named.columns, True) for name in (named.realizations, named.validation)
        )
    )
    if named.block_model:
        realizations = inputs.block_model(named, stopes)
    kriged = inputs.stope_values(named.ok, stopes, named.columns, many=False)
    if realizations is not None and named.hold_out:
        if named.hold_out >= (count := realizations.shape[1]):
            inputs.faults.append(f"grades.hold_out = {named.hold_out}: there are only {count} realizations")
        realizations, validation = realizations[:, : -named.hold_out], realizations[:, -named.hold_out :]
    if mine is None or inputs.faults:
        return None
    arrays = {"realizations": realizations, "validation": validation, "truth": truth}
    for name, values in () if kriged is None else kriged.items():
        arrays["ok" if name == "grade" else f"ok_{name}"] = values.to_numpy()
    return Estimate(mine, arrays)


def _chosen_samples(drilling: Drilling, named: SampleFiles, name: Path) -> dict[str, Any]:
    """The fields of a study that hold its samples."""
    table = drilling.table
    chosen = table["domain"].isin(named.domains).to_numpy() if named.domains else np.ones(len(table), dtype=bool)
    if absent := [domain for domain in named.domains or () if domain not in set(table["domain"])]:
        known = ", ".join(sorted(set(table["domain"]))[:20])
        raise InputError(f"{name}: has no samples in domain {', '.join(absent)}; its domains are {known}")
    if not chosen.any():
        raise InputError(f"{name}: has no samples with grades")
    samples = Drilling(table[chosen], []).samples()
    try:
        samples.require_spread(3, "to estimate from")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    every, notes = by_domain(table), list(drilling.notes)
    listed = [label for label in every if not named.domains or label in named.domains]
    domains = {label: every[label] for label in listed}
    if named.pool_domains:
        notes += [f"Warning: {message}." for message in pooling_warning(every, listed)]
        every = by_domain(table.assign(domain=table["domain"].mask(chosen, "")) if "domain" in table else table)
        domains = {"": every.pop(UNLABELLED if UNLABELLED in every else "")}
    walls = {label: own for label, own in every.items() if label not in listed}
    excluded = np.unique(table.loc[~chosen, ["x", "y", "z"]].to_numpy(dtype=float), axis=0)
    return {"samples": samples, "excluded": excluded, "domains": domains, "walls": walls, "notes": tuple(notes)}


def _unknown_domains(settings: StudySettings, found: Mapping[str, Any], path: Path) -> Iterator[str]:
    known = [*found["domains"], *found["walls"]]
    for section in ("kriging", "simulation"):
        for name in getattr(settings, section).by_domain:
            if name not in known:
                yield f"{path}: {section}.by_domain.{name}: is not a domain of the samples ({', '.join(known)})"


def _far_apart(samples: Samples, stopes: pd.DataFrame, name: Path) -> Iterator[str]:
    nearest = KDTree(samples.points).query(centres(stopes))[0].min()
    if nearest > 4 * sizes(stopes).max():
        where = [
            ", ".join(f"{value:,.0f}" for value in points.mean(axis=0)) for points in (samples.points, centres(stopes))
        ]
        yield (
            f"{name}: no sample is within {nearest:,.0f} m of any stope; the samples are around ({where[0]}) and the "
            f"stopes around ({where[1]}). Check the coordinate system, the units, and the columns taken as x, y and z"
        )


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
    path = Path(path) / "study.toml" if Path(path).is_dir() else Path(path)
    faults: list[str] = []
    settings = _settings(path, with_changes(read_toml(path), changes or {}), faults)
    inputs = Inputs(path.parent, settings.files)
    found: dict[str, Any] = {}
    inputs.faults, inputs.paths[path.name] = faults, path
    stopes, mine = inputs.mine(settings.mine, settings.layout)
    truth = inputs.stope_values(settings.truth.file if settings.truth else None, stopes, {}, many=False)
    found["truth"] = truth = None if truth is None else truth["grade"].to_numpy()
    if settings.grades:
        found["grades"] = _given_grades(inputs, settings.grades, stopes, mine, truth)
    if (named := settings.samples) and (drilling := inputs.drilling(named)):
        with inputs.gathering():
            name = inputs.path(str(named.file or named.assay))
            found |= _chosen_samples(drilling, named, name)
            faults += _unknown_domains(settings, found, path)
            faults += _far_apart(found["samples"], mine.stopes, name) if mine else ()
    with inputs.gathering():
        refuse_above(len(mine.stopes) * settings.limits.periods if mine else 0, MOST_STOPE_PERIODS, "stopes × periods")
    if settings.samples and settings.discretization.support == "block":
        with inputs.gathering():
            cell_m = settings.discretization.cell_m
            cell_counts(sizes(mine.stopes) if mine else np.array([settings.design.stope_m]), cell_m)
    raise_any(faults)
    hashes = {name: file_hash(source) for name, source in inputs.paths.items()}
    return Study(
        path.resolve(),
        settings,
        dict(changes or {}),
        {name: p.resolve() for name, p in inputs.paths.items()},
        hashes,
        mine,
        **found,
    )
