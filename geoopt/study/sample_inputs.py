"""Sort a study's drilling into domains."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.design.settings import ORE, WALL
from geoopt.drillholes.core import Core
from geoopt.drillholes.drilling import Located, evened
from geoopt.drillholes.samples import Samples
from geoopt.economics.metals import Metals
from geoopt.elements import GRAMS_PER_TONNE_IN, usual_of
from geoopt.errors import GeooptWarning, InputError, raise_any
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.grouping import OUTSIDE, UNLABELLED, Drilled, by_domain, pooled, pooling_warning
from geoopt.files.account import Account
from geoopt.files.solids import read_meshes
from geoopt.files.tables.columns import PLANNED_HOLES
from geoopt.mine.geometry import centres, sizes
from geoopt.mine.solids import Solid, inside_any
from geoopt.notes import as_warning, is_warning, merged, message_of, some
from geoopt.rows import faults_where
from geoopt.study.drilling_inputs import Drilling, read_drilling
from geoopt.study.inputs import Inputs
from geoopt.study.settings import SampleFiles, StudySettings


def _flagged(drilling: Located, wireframes: dict[str, list[Solid]]) -> Located:
    """Samples take the domain of the first wireframe that holds them. Outside them all, no sample has such a domain."""
    if not wireframes:
        return drilling
    table, notes = drilling.table, list(drilling.notes)
    labels = table["domain"] if "domain" in table else pd.Series("", table.index)
    labels, points = labels.mask(labels.isin([*wireframes, ""]), OUTSIDE), table[["x", "y", "z"]].to_numpy(dtype=float)
    for domain, solids in reversed(wireframes.items()):
        if not (within := inside_any(solids, points)).any():
            raise InputError(f"samples.wireframes.{domain}: holds no sample; check its coordinates and units")
        labels = labels.mask(within, domain)
        notes.append(f"{within.sum():,} samples lie inside the wireframe of {domain}.")
    return Located(table.assign(domain=labels), notes)


def _sorted(
    drilling: Located, named: SampleFiles, name: str, wireframes: dict[str, list[Solid]], holes: Sequence[str]
) -> Drilled:
    table = drilling.table
    labels = table["domain"].replace("", UNLABELLED) if named.domains else pd.Series("", table.index)
    chosen = labels.isin(named.domains or [""]).to_numpy()
    if absent := [domain for domain in named.domains or () if domain not in set(labels)]:
        known = ", ".join(sorted(set(labels))[:20])
        raise InputError(f"{name}: has no samples in domain {', '.join(absent)}; its domains are {known}")
    if not chosen.any():
        raise InputError(f"{name}: has no samples with grades")
    samples = Located(table[chosen], []).samples()
    try:
        samples.require_spread(3, "to estimate from")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    excluded = np.unique(table.loc[~chosen, ["x", "y", "z"]].to_numpy(dtype=float), axis=0)
    table, notes = evened(drilling) if named.file and not named.composite_m else drilling
    every = by_domain(table, holes)
    listed = [label for label in every if not named.domains or label in named.domains]
    if named.pool_domains and len(listed) > 1:
        notes = [*notes, *map(as_warning, pooling_warning(every, listed))]
        every = {"": pooled([every.pop(label) for label in listed]), **every}
        listed = [""]
    if len(excluded):
        notes = [*notes, f"{(~chosen).sum():,} samples are in domains that samples.domains leaves out."]
    walls = {label: in_domain for label, in_domain in every.items() if label not in listed}
    return Drilled(samples, excluded, {label: every[label] for label in listed}, walls, tuple(notes), wireframes)


def far_apart(samples: Samples, stopes: pd.DataFrame, name: Path) -> Iterator[str]:
    nearest = KDTree(samples.points).query(centres(stopes))[0].min()
    if nearest > 4 * sizes(stopes).max():
        where = [
            ", ".join(f"{value:,.0f}" for value in points.mean(axis=0)) for points in (samples.points, centres(stopes))
        ]
        yield (
            f"{name}: no sample is within {nearest:,.0f} m of any stope; the samples are around ({where[0]}) and the "
            f"stopes around ({where[1]}). Check the coordinate system, the units, and the columns taken as x, y and z"
        )


def _wireframes(inputs: Inputs, settings: StudySettings, files: Mapping[str, str], key: str) -> dict[str, list[Solid]]:
    metres, found = settings.metres_in_unit("samples"), {}
    for name, file in files.items():
        found[name] = list(read_meshes(inputs.path(file), inputs.account(f"{key}.{name}", file), metres).values())
    return found


def _unknown_names(settings: StudySettings, core: Core, wireframed: Collection[str], file: Path) -> Iterator[str]:
    """The domains and the holes that a study names, and that its drilling does not have."""
    domains = sorted({*core.domains, *wireframed, *([OUTSIDE] if wireframed else [])} - {""})
    densities = {"design.density_t_m3": settings.design.density_t_m3}
    for name, body in settings.bodies.items():
        densities[f"bodies.{name}.design.density_t_m3"] = body.design.get("density_t_m3")
        if absent := [domain for domain in body.domains or () if domain not in domains]:
            yield f"bodies.{name}.domains: {file} has no domain {some(absent)}; it has {some(domains, 20) or 'none'}"
        if absent := [hole for hole in body.holes or () if hole not in core.names]:
            yield f"bodies.{name}.holes: {file} has no hole {some(absent)}"
    for key, table in densities.items():
        if isinstance(table, Mapping) and (absent := sorted(set(table) - {*domains, UNLABELLED, ORE, WALL})):
            yield f"{key}: {file} has no domain {some(absent)}; give densities to {some([ORE, WALL, *domains], 20)}"


def _warn(assayed: Assayed, metals: Metals, account: Account) -> None:
    for note in filter(is_warning, assayed.notes):
        warnings.warn(message_of(note), GeooptWarning, 3)
    for metal, drilled in zip(metals, assayed.by_metal, strict=True):
        meaning, median = metal.name or "grade", float(np.median(drilled.samples.values))
        usual = usual_of(metal.label)
        if median * GRAMS_PER_TONNE_IN[metal.unit] > usual.richest * GRAMS_PER_TONNE_IN[usual.unit]:
            stated = any(column.stated for column in account.columns if column.meaning == meaning)
            smaller = "ppm" if metal.unit == "%" else "ppb"
            restate = f'if that is {smaller}, set files.units = {{ "{account.heading_of(meaning)}" = "{smaller}" }}'
            advice = f"check that the column is {metal.name or 'gold'}, and its unit" if stated else restate
            account.warn(f"the median grade is {median:,.0f} {metal.unit}; {advice}")


def _assayed(inputs: Inputs, settings: StudySettings, named: SampleFiles, drilling: Drilling) -> Assayed:
    file, wireframes = (
        inputs.path(str(named.file or named.assay)),
        _wireframes(inputs, settings, named.wireframes, "wireframes"),
    )
    holes = sorted({str(hole) for located in drilling.by_metal for hole in located.table.get("hole", ())})
    by_metal = {
        name: _sorted(
            _flagged(located, wireframes), named, f"{file}, for {name}" if name else str(file), wireframes, holes
        )
        for name, located in zip(inputs.metals.names, drilling.by_metal, strict=True)
    }
    every = {domain for drilled in by_metal.values() for domain in drilled.domains}
    raise_any(
        f"{file}: has no samples of {name} in domain {domain}; list the domains of ore in samples.domains"
        for name, drilled in by_metal.items()
        for domain in sorted(every - set(drilled.domains))
    )
    notes = merged({name: drilled.notes for name, drilled in by_metal.items()})
    raise_any(_unknown_names(settings, drilling.core, wireframes, file))
    drawn = {name: body.wireframe for name, body in settings.bodies.items() if body.wireframe}
    solids = _wireframes(inputs, settings, drawn, "bodies")
    raise_any(
        f"bodies.{name}.wireframe: holds no sample; check its coordinates and units"
        for name in drawn
        if not inside_any(solids[name], drilling.core.points[drilling.core.is_assayed]).any()
    )
    return Assayed(tuple(by_metal.values()), (*notes, *drilling.notes), drilling.densities, drilling.core, solids)


def read_samples(inputs: Inputs, settings: StudySettings) -> tuple[Assayed, Floats] | None:
    """The samples by metal and domain, and the collars of their holes."""
    named = settings.samples
    assert named is not None
    with inputs.gathering():
        if drilling := read_drilling(inputs, named):
            assayed = _assayed(inputs, settings, named, drilling)
            _warn(assayed, inputs.metals, inputs.accounts["samples.file" if named.file else "samples.assay"])
            return assayed, drilling.collars
    return None


def read_planned_holes(inputs: Inputs, settings: StudySettings) -> pd.DataFrame | None:
    """The holes that are to be valued, in the unit of the drilling, or else of the mine."""
    metres = settings.metres_in_unit("samples" if settings.samples else "grades")
    table = inputs.table("drilling.holes", settings.drilling.holes, PLANNED_HOLES, {}, length_scale=metres or 1.0)
    if table is not None:
        checks = [
            ("hole", table["hole"].duplicated(), "is repeated"),
            ("dip", table["dip"].abs() > 90, "should be from -90 to 90"),
            ("length_m", table["length_m"] <= 0, "should be above 0"),
        ]
        inputs.faults += [fault for check in checks for fault in faults_where(table, "holes", *check)]
        inputs.accounts["drilling.holes"].note("Holes are straight, and a negative dip is downward.")
    return table
