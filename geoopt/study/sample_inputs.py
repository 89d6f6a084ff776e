"""Read a study's drilling, and sort it into domains."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.drillholes.assays import clean_grades
from geoopt.drillholes.collars import looks_like_degrees, traced_back
from geoopt.drillholes.drilling import METRES_PER, Located, drillholes, evened, located_samples
from geoopt.drillholes.findings import Findings
from geoopt.drillholes.repeats import without_repeats
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.grouping import UNLABELLED, Drilled, by_domain, pooling_warning
from geoopt.files.account import Account
from geoopt.files.solids import read_meshes
from geoopt.files.tables.columns import PLANNED_HOLES
from geoopt.mine.geometry import centres, sizes
from geoopt.mine.solids import Solid, inside_any
from geoopt.rows import faults_where, source
from geoopt.study.inputs import Inputs
from geoopt.study.settings import SAMPLE_TABLES, SampleFiles, StudySettings

_OUTSIDE = "outside"
_BONANZA_G_T = 100.0  # No gold deposit has a median above this.


def _tables(inputs: Inputs, named: SampleFiles) -> dict[str, pd.DataFrame] | None:
    needed = {"domain"} if set(named.domains or ()) - set(named.wireframes) else set()
    needed |= {"hole", "from", "to"} if named.file and named.composite_m else set()
    before, tables = len(inputs.faults), {}
    for name, spec in SAMPLE_TABLES.items():
        strict = {"required": True, "lenient": False}
        wanted = [c._replace(**strict, blank=c.name == "domain") if c.name in needed else c for c in spec]  # type: ignore[arg-type]
        table = inputs.table(
            f"samples.{name}", getattr(named, name), wanted, named.columns, length_scale=METRES_PER[named.units]
        )
        if table is not None:
            tables[name] = table
    inputs.check_choices("samples", named.columns)
    if len(inputs.faults) == before:
        return tables
    with inputs.gathering():
        for table in (tables[name] for name in ("file", "assay") if name in tables):
            clean_grades(table, named.unsampled, Findings())
    return None


def _drilling(inputs: Inputs, named: SampleFiles, tables: dict[str, pd.DataFrame]) -> Located:
    """Every sample in metres, of all domains."""
    placed = "file" if named.file else "collar"
    account = inputs.accounts[f"samples.{placed}"]
    if looks_like_degrees(tables[placed]) and not any(c.stated for c in account.columns if c.meaning == "x"):
        x, y = (account.heading_of(axis) for axis in "xy")
        raise InputError(
            f'{source(tables[placed], placed)}: "{x}" and "{y}" look like degrees of longitude and latitude; choose '
            'columns in metres with columns = { x = "...", y = "..." }, '
            f'or confirm with files.units = {{ "{x}" = "m" }}'
        )
    if named.file:
        return located_samples(tables["file"], composite_m=named.composite_m, unsampled=named.unsampled)
    # Samples of unequal length must not count alike, so drillholes are always composited.
    assay = tables["assay"]
    lengths = (assay["to"] - assay["from"])[clean_grades(assay, "skip", Findings()).notna()]
    length = named.composite_m or (round(float(lengths[lengths > 0].median()), 6) if (lengths > 0).any() else 1.0)
    angles: dict[str, Any] = {"dip_down": named.dip_down, "dip_from": named.dip_from}
    found = drillholes(
        tables["collar"], tables.get("survey"), assay, composite_m=length, unsampled=named.unsampled, **angles
    )
    return Located(found.table, [f"Assays were composited to {length:g} m.", *found.notes])


def _flagged(drilling: Located, wireframes: dict[str, list[Solid]]) -> Located:
    """Samples take the domain of the first wireframe that holds them. Outside them all, no sample has such a domain."""
    if not wireframes:
        return drilling
    table, notes = drilling.table, list(drilling.notes)
    labels = table["domain"] if "domain" in table else pd.Series("", table.index)
    labels, points = labels.mask(labels.isin([*wireframes, ""]), _OUTSIDE), table[["x", "y", "z"]].to_numpy(dtype=float)
    for domain, solids in reversed(wireframes.items()):
        if not (within := inside_any(solids, points)).any():
            raise InputError(f"samples.wireframes.{domain}: holds no sample; check its coordinates and units")
        labels = labels.mask(within, domain)
        notes.append(f"{within.sum():,} samples lie inside the wireframe of {domain}.")
    return Located(table.assign(domain=labels), notes)


def _sorted(drilling: Located, named: SampleFiles, name: Path, wireframes: dict[str, list[Solid]]) -> Drilled:
    table = drilling.table
    chosen = table["domain"].isin(named.domains).to_numpy() if named.domains else np.ones(len(table), dtype=bool)
    if absent := [domain for domain in named.domains or () if domain not in set(table["domain"])]:
        known = ", ".join(sorted(set(table["domain"]))[:20])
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
    every = by_domain(table)
    listed = [label for label in every if not named.domains or label in named.domains]
    if named.pool_domains and len(listed) > 1:
        notes = [*notes, *(f"Warning: {message}." for message in pooling_warning(every, listed))]
        every = by_domain(table.assign(domain=table["domain"].mask(table["domain"].isin(listed), "")))
        every[""], listed = every.pop(UNLABELLED if UNLABELLED in every else ""), [""]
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


def _wireframes(inputs: Inputs, settings: StudySettings, named: SampleFiles) -> dict[str, list[Solid]]:
    metres, found = settings.metres_in_unit("samples"), {}
    for domain, file in named.wireframes.items():
        solids = read_meshes(inputs.path(file), inputs.account(f"wireframes.{domain}", file), metres)
        found[domain] = list(solids.values())
    return found


def _warn(drilled: Drilled, account: Account) -> None:
    for note in drilled.notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: ").removesuffix("."), GeooptWarning, 3)
    stated = any(column.stated for column in account.columns if column.meaning == "grade")
    if (median := float(np.median(drilled.samples.values))) > _BONANZA_G_T:
        in_ppb = f'if that is ppb, set files.units = {{ "{account.heading_of("grade")}" = "ppb" }}'
        advice = "check that the column is gold, and its unit" if stated else in_ppb
        account.warn(f"the median grade is {median:,.0f} g/t; {advice}")


def read_samples(inputs: Inputs, settings: StudySettings) -> tuple[Drilled, Floats] | None:
    """The samples by domain, and the collars of their holes."""
    named = settings.samples
    assert named is not None
    if (tables := _tables(inputs, named)) is None:
        return None
    with inputs.gathering():
        name, wireframes = inputs.path(str(named.file or named.assay)), _wireframes(inputs, settings, named)
        drilling = _flagged(without_repeats(_drilling(inputs, named, tables)), wireframes)
        drilled = _sorted(drilling, named, name, wireframes)
        _warn(drilled, inputs.accounts["samples.file" if named.file else "samples.assay"])
        if named.file:
            return drilled, traced_back(drilling.table)
        collars = tables["collar"][tables["collar"]["hole"].isin(drilling.table["hole"])]
        return drilled, collars[["x", "y", "z"]].to_numpy(dtype=float)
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
