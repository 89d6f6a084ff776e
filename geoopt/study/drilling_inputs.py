"""Read a study's drillhole tables, and locate each metal's samples and any measured densities."""

from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.assays import clean_grades
from geoopt.drillholes.collars import looks_like_degrees, traced_back
from geoopt.drillholes.core import Core, located_core
from geoopt.drillholes.drilling import METRES_PER, Located, drilled_core, drillholes, located_samples
from geoopt.drillholes.findings import Findings
from geoopt.drillholes.logs import grouped_codes, in_one_spelling, tidy_log, with_domains
from geoopt.drillholes.repeats import without_repeats
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.files.tables.columns import DENSITY, Column
from geoopt.notes import as_warning
from geoopt.rows import source
from geoopt.study.bad_rows import Tables, built_without_bad_rows
from geoopt.study.inputs import Inputs
from geoopt.study.settings import SAMPLE_TABLES, SampleFiles

_ROCK_T_M3 = (1.0, 8.0)  # From wet clay to massive galena. Any other density is a code or a slip.


class Drilling(NamedTuple):
    """Every sample in metres, of all domains. ``notes`` are those that are about no one metal."""

    by_metal: list[Located]
    collars: Floats
    core: Core
    densities: Samples | None
    notes: list[str]


def _columns(name: str, named: SampleFiles, weighed: bool) -> list[Column]:
    is_logged = named.groups or set(named.domains or ()) - set(named.wireframes)
    needed = {"domain"} if is_logged and not named.intervals else set()
    needed |= {"hole", "from", "to"} if named.file and (named.composite_m or named.intervals) else set()
    columns = [
        column._replace(required=True, lenient=False, blank=column.name == "domain")
        if column.name in needed
        else column
        for column in SAMPLE_TABLES[name]
    ]
    return [*columns, DENSITY] if weighed and name in ("file", "assay") else columns


def _tables(inputs: Inputs, named: SampleFiles) -> Tables | None:
    """None if one of them cannot be read at all."""
    tables, weighed = {}, inputs.metals.are_named if named.densities is None else named.densities
    for name in (name for name in SAMPLE_TABLES if getattr(named, name)):
        columns, metres = _columns(name, named, weighed), METRES_PER[named.units]
        tables[name] = inputs.table(
            f"samples.{name}", getattr(named, name), columns, named.columns, length_scale=metres
        )
    return None if any(table is None for table in tables.values()) else tables


def _tidied(tables: Tables, named: SampleFiles, findings: Findings) -> Tables:
    """With each collar once, and with the logged codes in one spelling, grouped, and not overlapping."""
    tables, log = dict(tables), "intervals" if named.intervals else "file" if named.file else "assay"
    if "collar" in tables:
        tables["collar"] = tables["collar"].drop_duplicates(["hole", "x", "y", "z"])
    if named.intervals and not tables[log]["domain"].fillna("").astype(bool).any():
        raise InputError(f"{source(tables[log], log)}: has no interval with a domain")
    if "domain" in tables[log]:
        spelled = {*(named.domains or ()), *(code for codes in named.groups.values() for code in codes)}
        tables[log] = in_one_spelling(tables[log], spelled, findings)
    if named.groups:
        tables[log] = grouped_codes(tables[log], named.groups)
    if named.intervals:
        tables[log] = tidy_log(tables[log], findings)
    return tables


def _refuse_degrees(inputs: Inputs, placed: str, table: pd.DataFrame) -> None:
    account = inputs.accounts[f"samples.{placed}"]
    if looks_like_degrees(table) and not any(column.stated for column in account.columns if column.meaning == "x"):
        x, y = (account.heading_of(axis) for axis in "xy")
        raise InputError(
            f'{source(table, placed)}: "{x}" and "{y}" look like degrees of longitude and latitude; choose '
            'columns in metres with columns = { x = "...", y = "..." }, '
            f'or confirm with files.units = {{ "{x}" = "m" }}'
        )


def _is_assayed(table: pd.DataFrame) -> pd.Series:
    return clean_grades(table, "skip", Findings()).notna()


def _without_partial_blanks(assays: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Rock that was assayed for one metal is not barren of another, so only rock with no assay at all may be 0."""
    keys = ["x", "y", "z"] if "x" in assays[0] else ["hole", "from", "to"]
    places = [pd.MultiIndex.from_frame(table[keys]) for table in assays]
    assayed = [place for rows, table in zip(places, assays, strict=True) for place in rows[_is_assayed(table)]]
    return [table[_is_assayed(table) | ~rows.isin(assayed)] for rows, table in zip(places, assays, strict=True)]


def _composite_m(assay: pd.DataFrame) -> float:
    """Samples of unequal length must not count alike, so drillholes are always composited."""
    lengths = (assay["to"] - assay["from"])[_is_assayed(assay)]
    return round(float(lengths[lengths > 0].median()), 6) if (lengths > 0).any() else 1.0


def _located(named: SampleFiles, tables: Tables, assays: pd.DataFrame) -> Located:
    assays, logged = assays.drop(columns="density", errors="ignore"), tables.get("intervals")
    if named.file:
        findings = Findings()
        assays = assays if logged is None else with_domains(assays, logged, findings, split=False)
        found = located_samples(assays, composite_m=named.composite_m, unsampled=named.blanks)
        return Located(found.table, [*findings.sentences(), *found.notes])
    length = named.composite_m or _composite_m(tables["assay"])
    options: dict[str, Any] = {"dip_down": named.dip_down, "dip_from": named.dip_from, "unsampled": named.blanks}
    found = drillholes(tables["collar"], tables.get("survey"), assays, composite_m=length, intervals=logged, **options)
    return Located(found.table, [f"Assays were composited to {length:g} m.", *found.notes])


def _densities(named: SampleFiles, tables: Tables) -> tuple[Samples | None, list[str]]:
    table = tables["file" if named.file else "assay"]
    if "density" not in table or not (measured := table["density"].notna()).any():
        if named.densities:
            raise InputError(f"{source(table, 'samples')}: has no densities, but samples.densities asks for them")
        return None, []
    if not (sound := table["density"].between(*_ROCK_T_M3)).any():
        cause = f"{source(table, 'samples')}: no rock has its densities; state their unit with files.units"
        if named.densities:
            raise InputError(cause)
        return None, [as_warning(f"{cause}. They were not used")]
    as_assays = table.assign(grade=table["density"])[sound]
    as_assays.attrs = {key: value for key, value in table.attrs.items() if not key.startswith("grade_")}
    found = _located(named.model_copy(update={"unsampled": "skip"}), tables, as_assays).samples()
    if not len(found):
        return None, [as_warning("the densities cover too little of any composite, and were not used")]
    notes = [f"{sound.sum():,} measured densities average {found.mean:.2f} t/m³. They weigh any stope with no tonnes."]
    if odd := int((measured & ~sound).sum()):
        notes.append(f"{odd:,} densities lie outside {_ROCK_T_M3[0]:g} to {_ROCK_T_M3[1]:g} t/m³, and were left out.")
    return found, notes


def _drilling(inputs: Inputs, named: SampleFiles, read: list[Tables]) -> Drilling:
    findings = [Findings() for _ in read]
    sound = [_tidied(tables, named, found) for tables, found in zip(read, findings, strict=True)]
    tables, placed = sound[0], "file" if named.file else "collar"
    _refuse_degrees(inputs, placed, tables[placed])
    assays = [of_metal["file" if named.file else "assay"] for of_metal in sound]
    if named.unsampled == "zero" and len(assays) > 1:
        assays = _without_partial_blanks(assays)
    by_metal = [without_repeats(_located(named, tables, assay)) for assay in assays]
    fullest = max((located.table for located in by_metal), key=len)
    densities, notes = _densities(named, tables)
    notes += findings[0].sentences()
    samples = pd.concat([located.table for located in by_metal]).drop_duplicates(["x", "y", "z"])
    if not len(samples):
        raise InputError(f"{source(assays[0], 'samples')}: has no samples with grades")
    if named.file:
        return Drilling(by_metal, traced_back(fullest), located_core(samples), densities, notes)
    collars = tables["collar"].loc[tables["collar"]["hole"].isin(fullest["hole"]), ["x", "y", "z"]].to_numpy(float)
    drilled = tables["collar"], tables.get("survey"), tables["assay"], tables.get("intervals")
    core, of_core = drilled_core(*drilled, samples, named.dip_down, named.dip_from)
    return Drilling(by_metal, collars, core, densities, [*notes, *of_core])


def read_drilling(inputs: Inputs, named: SampleFiles) -> Drilling | None:
    """None if a table cannot be read. Faults of its rows are raised, unless they are few enough to be set aside."""
    before = len(inputs.faults)
    read = inputs.for_each_metal(lambda of_metal: _tables(of_metal, named))
    inputs.check_choices("samples", named.columns)
    if len(sound := [tables for tables in read if tables]) < len(read):
        return None
    found, inputs.faults[before:] = inputs.faults[before:], []
    return built_without_bad_rows(inputs, sound, found, partial(_drilling, inputs, named))
