"""From collar, survey and assay tables to samples in space."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.assays import Unsampled, clean_grades
from geoopt.drillholes.collars import check_depths, check_positions, check_spread, matched
from geoopt.drillholes.compositing import composite
from geoopt.drillholes.core import Core, Hole, core_of, sampled_spans
from geoopt.drillholes.desurvey import desurvey
from geoopt.drillholes.findings import Findings
from geoopt.drillholes.logs import with_domains
from geoopt.drillholes.overlaps import tidy_intervals
from geoopt.drillholes.samples import Samples
from geoopt.drillholes.surveys import (
    DEEPEST_M,
    DipDown,
    DipFrom,
    checked_stations,
    downward_dips,
    possible_stations,
    survey_faults,
    with_collar_angles,
)
from geoopt.errors import raise_any
from geoopt.rows import by_hole, faults_where, missing_columns

Units = Literal["m", "ft"]

METRES_PER = {"m": 1.0, "ft": 0.3048}
_NO_PLACE = (-999.0, -9999.0, -99999.0, -9966699.0)
_STATION = ["depth", "azimuth", "dip"]
_EQUAL = 0.02  # Lengths this near their median differ only by rounding.


class Located(NamedTuple):
    """Located intervals or composites in metres, and a sentence for each rule that was applied."""

    table: pd.DataFrame
    notes: list[str]

    def samples(self) -> Samples:
        table = self.table
        return Samples(table[["x", "y", "z"]], table["grade"], table.get("hole"), sampled_lengths(table))


def sampled_lengths(table: pd.DataFrame) -> pd.Series | None:
    """The metres that each row stands for, if the table tells of all of them."""
    lengths = table.get("sampled")
    if lengths is None and {"from", "to"} <= set(table):
        lengths = pd.to_numeric(table["to"], errors="coerce") - pd.to_numeric(table["from"], errors="coerce")
    return lengths.round(6) if lengths is not None and (lengths >= 1e-6).all() else None


def _with_sound_lengths(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """A located sample whose length is none gets that of its depths, or else the median if blank, or the least."""
    lengths = table.reindex(columns=["sampled", "from", "to"]).apply(pd.to_numeric, errors="coerce")
    stated, between = lengths["sampled"], lengths["to"] - lengths["from"]
    first = stated if (stated > 0).any() else between
    if not (unsound := ~(first > 0)).any() or unsound.all():
        return table
    what = "samples have no length above 0, and were given one"
    findings.flag(what, table, "samples", unsound, warn=True)
    otherwise = np.where(first.isna(), first[~unsound].median(), first[~unsound].min())
    return table.assign(sampled=first.mask(unsound, between.where(between > 0, otherwise)))


def _filled(table: pd.DataFrame, unsampled: Unsampled) -> pd.DataFrame:
    return table.dropna(subset="grade") if unsampled == "skip" else table.fillna({"grade": 0.0})


def _joined(
    collar: pd.DataFrame, survey: pd.DataFrame | None, assay: pd.DataFrame, dip_from: DipFrom | None, findings: Findings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The survey and the assays under their collars' names. Every assayed hole then has a collar and a station."""
    angles = ("azimuth", "dip") if survey is None else ()
    raise_any(
        [
            *missing_columns(collar, "collar", ("hole", "x", "y", "z", *angles)),
            *([] if survey is None else missing_columns(survey, "survey", ("hole", "depth", "azimuth", "dip"))),
            *missing_columns(assay, "assay", ("hole", "from", "to", "grade")),
        ]
    )
    survey = with_collar_angles(
        survey if survey is None else matched(survey, "survey", collar, findings), collar, findings, dip_from
    )
    assay = matched(assay, "assay", collar, findings)
    first, collared = ~assay["hole"].duplicated(), assay["hole"].isin(collar["hole"])
    raise_any(
        [
            *faults_where(collar, "collar", "hole", collar["hole"].duplicated(), "is repeated"),
            *faults_where(assay, "assay", "hole", first & ~collared, "has no collar"),
            *faults_where(
                assay, "assay", "hole", first & collared & ~assay["hole"].isin(survey["hole"]), "has no survey"
            ),
            *survey_faults(survey, dip_from),
        ]
    )
    orphans = ~survey["hole"].isin(collar["hole"])
    findings.flag("survey rows have no collar, and were left out", survey, "survey", orphans, warn=True)
    findings.flag("holes have no assays", collar, "collar", ~collar["hole"].isin(assay["hole"]))
    return survey, assay


def _trace(collar: Floats, stations: Floats) -> Callable[[Floats], Floats]:
    """Gives the places of depths down one hole. ``stations`` has rows of depth, azimuth and dip."""
    return lambda depths: collar + desurvey(stations[:, 0], stations[:, 1], stations[:, 2], depths)


def drillholes(
    collar: pd.DataFrame,
    survey: pd.DataFrame | None,
    assay: pd.DataFrame,
    *,
    composite_m: float | None = None,
    units: Units = "m",
    dip_down: DipDown | None = None,
    unsampled: Unsampled = "skip",
    dip_from: DipFrom | None = None,
    intervals: pd.DataFrame | None = None,
) -> Located:
    """Clean, composite and desurvey drilling.

    Parameters
    ----------
    collar, survey, assay
        Columns hole, x, y, z; hole, depth, azimuth, dip; and hole, from, to, grade, with an optional domain.
        A collar may have a max_depth, and an azimuth and a dip, which serve a hole that has no survey.
    composite_m
        Without it, the intervals stay as they are.
    units
        Of every length in the tables. The result is in metres.
    dip_down
        The sign of a downward dip. It is inferred if at least 90% of the holes agree.
    unsampled
        Whether unsampled intervals are left out or count as barren.
    dip_from
        "vertical" if the angles are inclinations, with 0 straight down.
    intervals
        Columns hole, from, to, domain: domains that were logged apart from the assays, which are cut at their contacts.

    Returns
    -------
    Located
        The located intervals as a ``table`` in metres, and ``notes`` on each rule that was applied. Its ``samples()``
        are ready to krige.

    Raises
    ------
    InputError
        If a hole has no collar or no survey, or its angles, depths or place cannot be right.
    """
    findings, scale = Findings(), METRES_PER[units]
    survey, assay = _joined(collar, survey, assay, dip_from, findings)
    dips, notes = downward_dips(survey, dip_down, dip_from)
    check_positions(collar[collar["hole"].isin(assay["hole"])], "collar", scale, findings)
    assay = assay.assign(grade=clean_grades(assay, unsampled, findings))
    check_depths(assay, collar, scale, findings)
    table = _filled(tidy_intervals(assay, findings), unsampled)
    if intervals is not None:
        table = with_domains(table, matched(intervals, "intervals", collar, findings), findings)
    table = table.assign(**{name: table[name] * scale for name in ("from", "to")})
    if composite_m:
        table = composite(table, composite_m, findings)
    else:
        table = table.assign(depth=(table["from"] + table["to"]) / 2)
    survey = survey.assign(dip=dips, depth=survey["depth"] * scale)[survey["hole"].isin(assay["hole"]).to_numpy()]
    stations = by_hole(checked_stations(survey, bool(dip_down or dip_from), findings), _STATION)
    collars = by_hole(collar, ["x", "y", "z"])
    points, depths = np.zeros((len(table), 3)), table["depth"].to_numpy(dtype=float)
    for hole, rows in table.groupby("hole").indices.items():
        points[rows] = _trace(collars[hole][0] * scale, stations[hole])(depths[rows])
    located = table.assign(x=points[:, 0], y=points[:, 1], z=points[:, 2]).reset_index(drop=True)
    return Located(located, notes + findings.sentences())


def drilled_core(
    collar: pd.DataFrame,
    survey: pd.DataFrame | None,
    assay: pd.DataFrame,
    intervals: pd.DataFrame | None,
    samples: pd.DataFrame,
    dip_down: DipDown | None,
    dip_from: DipFrom | None,
) -> tuple[Core, list[str]]:
    """The core of every hole with a survey, from tables in metres of which ``drillholes`` made these ``samples``.

    A hole ends at its collar's max_depth, or else at the deepest that any table names.
    """
    survey, assay = _joined(collar, survey, assay, dip_from, Findings())
    survey = survey.assign(dip=downward_dips(survey, dip_down, dip_from)[0])
    logged = assay if intervals is None else matched(intervals, "intervals", collar, Findings())
    logged = logged.reindex(columns=["hole", "from", "to", "domain"])
    logged = logged[logged["to"] > logged["from"]]
    survey, turning = possible_stations(survey)  # Those of an assayed hole have been refused already.
    logs, domains = (
        by_hole(logged, ["from", "to"]),
        by_hole(logged.astype({"domain": object}).fillna({"domain": ""}), ["domain"], object),
    )
    sampled = by_hole(
        samples.assign(**dict(zip(("from", "to"), sampled_spans(samples).T, strict=True))), ["from", "to"]
    )
    holes, surveys, unusable, nothing = [], by_hole(survey, _STATION), collar["hole"].isin(turning), np.zeros((0, 2))
    for start in collar.reindex(columns=["hole", "x", "y", "z", "max_depth"]).itertuples():
        if (stations := surveys.get(start.hole)) is None:
            continue
        log, spans = logs.get(start.hole, nothing), sampled.get(start.hole, nothing)
        end = start.max_depth if 0 < start.max_depth < DEEPEST_M else stations[:, 0].max()
        if 0 < (end := np.r_[end, log[:, 1], spans[:, 1]].max()) < DEEPEST_M:
            trace = _trace(np.array([start.x, start.y, start.z]), stations)
            holes.append(Hole(str(start.hole), (0.0, end), trace, spans, log, domains.get(start.hole, nothing)[:, 0]))
    findings = Findings()
    what = "holes without assays turn as no hole can, so they say nothing of where the ore ends"
    findings.flag(what, collar, "collar", unusable, warn=True)
    return core_of(holes), findings.sentences()


def located_samples(table: pd.DataFrame, *, composite_m: float | None = None, unsampled: Unsampled = "skip") -> Located:
    """Clean samples that already have coordinates.

    Parameters
    ----------
    table
        Columns x, y, z in metres, and grade. Compositing also needs hole, from and to.
    composite_m, unsampled
        As for ``drillholes``.

    Returns
    -------
    Located
        The located intervals as a ``table`` in metres, and ``notes`` on each rule that was applied. Its ``samples()``
        are ready to krige.

    Raises
    ------
    InputError
        If a column is missing, or a grade or a place cannot be right.
    """
    intervals = ("hole", "from", "to") if composite_m else ()
    raise_any(missing_columns(table, "samples", ("x", "y", "z", "grade", *intervals)))
    findings = Findings()
    coded = np.isin(table[["x", "y", "z"]], _NO_PLACE) | (table[["x", "y", "z"]].abs() >= 1e20).to_numpy()
    # One coordinate of −999 may be real, unless the file is GSLIB's, whose code for no value it is.
    unplaced = coded.sum(axis=1) > (0 if "title" in table.attrs else 1)
    findings.flag(
        "samples have a code for no value as their place, and were left out", table, "samples", unplaced, True
    )
    table = table[~unplaced]
    check_positions(table, "sample", 1.0, findings)
    check_spread(table)
    table = _with_sound_lengths(table.assign(grade=clean_grades(table, unsampled, findings)), findings)
    if composite_m:
        table = table.drop(columns="sampled", errors="ignore")
        table = composite(_filled(tidy_intervals(table, findings), unsampled), composite_m, findings)
    return Located(_filled(table, unsampled), findings.sentences())


def _ordered(table: pd.DataFrame) -> bool:
    return bool(((table["from"] >= 0) & (table["to"] > table["from"])).all())


def evened(drilling: Located) -> Located:
    """Located samples of unequal length, composited to their median length. Short remainders keep their weight."""
    table, lengths = drilling.table, sampled_lengths(drilling.table)
    if lengths is None or not len(table) or np.allclose(lengths, length := float(lengths.median()), rtol=_EQUAL):
        return drilling
    if not {"hole", "from", "to"} <= set(table) or len(table) < 2 * table["hole"].nunique() or not _ordered(table):
        return Located(table, [*drilling.notes, "Samples differ in length, and are weighted by it."])
    findings = Findings()
    table = composite(tidy_intervals(table.drop(columns="sampled", errors="ignore"), findings), length, findings, True)
    note = f"Samples differ in length, so they were composited to {length:g} m, and are weighted by length."
    return Located(table, [*drilling.notes, note, *findings.sentences()])
