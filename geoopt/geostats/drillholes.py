"""From collar, survey and assay tables to samples in space."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from geoopt.errors import InputError, raise_any
from geoopt.geostats.assays import Unsampled, clean_grades
from geoopt.geostats.compositing import composite, tidy_intervals
from geoopt.geostats.desurvey import desurvey
from geoopt.geostats.samples import Samples
from geoopt.rows import faults_where, missing_columns, source

Units = Literal["m", "ft"]
DipDown = Literal["positive", "negative"]

METRES_PER = {"m": 1.0, "ft": 0.3048}
_DEEPEST_M = 15_000.0
_EQUAL = 0.02  # Lengths this near their median differ only by rounding.


class Drilling(NamedTuple):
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


def _counted(counts: "Counter[str]") -> list[str]:
    return [f"{count:,} {what}." for what, count in counts.items() if count]


def _infer_dip(survey: pd.DataFrame) -> DipDown:
    """Most holes go down. An underground fan goes both ways, and then the user must say."""
    signs = np.sign(survey.groupby("hole")["dip"].mean())
    positive, negative = int((signs > 0).sum()), int((signs < 0).sum())
    if min(positive, negative) > 0.1 * (positive + negative):
        raise InputError(
            f"{source(survey, 'survey')}: {positive} holes have positive dips and {negative} negative, so it is "
            'unclear which way is down; set dip_down = "positive" or "negative"'
        )
    return "positive" if positive >= negative else "negative"


def _faults(collar: pd.DataFrame, survey: pd.DataFrame, assay: pd.DataFrame) -> list[str]:
    if missing := [
        *missing_columns(collar, "collar", ("hole", "x", "y", "z")),
        *missing_columns(survey, "survey", ("hole", "depth", "azimuth", "dip")),
        *missing_columns(assay, "assay", ("hole", "from", "to", "grade")),
    ]:
        return missing
    first = ~assay["hole"].duplicated()
    clash = survey.duplicated(["hole", "depth"]) & ~survey.duplicated(["hole", "depth", "azimuth", "dip"])
    return [
        *faults_where(collar, "collar", "hole", collar["hole"].duplicated(), "is repeated"),
        *faults_where(assay, "assay", "hole", first & ~assay["hole"].isin(collar["hole"]), "has no collar"),
        *faults_where(assay, "assay", "hole", first & ~assay["hole"].isin(survey["hole"]), "has no survey"),
        *faults_where(survey, "survey", "dip", ~survey["dip"].between(-90, 90), "should be between −90 and 90"),
        *faults_where(survey, "survey", "azimuth", ~survey["azimuth"].between(-360, 360), "is not an azimuth"),
        *faults_where(survey, "survey", "depth", ~(survey["depth"] >= 0), "should be 0 or more"),
        *faults_where(survey, "survey", "depth", clash, "is surveyed twice in this hole, with different angles"),
    ]


def drillholes(
    collar: pd.DataFrame,
    survey: pd.DataFrame,
    assay: pd.DataFrame,
    *,
    composite_m: float | None = None,
    units: Units = "m",
    dip_down: DipDown | None = None,
    unsampled: Unsampled = "skip",
) -> Drilling:
    """Clean, composite and desurvey drilling.

    Parameters
    ----------
    collar, survey, assay
        Columns hole, x, y, z; hole, depth, azimuth, dip; and hole, from, to, grade, with an optional domain.
    composite_m
        Without it, the intervals stay as they are.
    units
        Of every length in the tables. The result is in metres.
    dip_down
        The sign of a downward dip. It is inferred if at least 90% of the holes agree.
    unsampled
        Whether unsampled intervals are left out or count as barren.
    """
    raise_any(_faults(collar, survey, assay))
    counts: Counter[str] = Counter()
    scale, down = METRES_PER[units], dip_down or _infer_dip(survey)
    notes = [] if dip_down else [f"Dips were inferred to be {down} downward; set dip_down to overrule this."]
    table = tidy_intervals(assay.assign(grade=clean_grades(assay, unsampled, counts)), counts).dropna(subset="grade")
    table = table.assign(**{name: table[name] * scale for name in ("from", "to")})
    table = (
        composite(table, composite_m, counts) if composite_m else table.assign(depth=(table["from"] + table["to"]) / 2)
    )

    survey = survey.sort_values(["hole", "depth"]).drop_duplicates(["hole", "depth"])
    sentinel = (survey["depth"] * scale > _DEEPEST_M) & survey["hole"].duplicated()
    counts["survey stations deeper than any hole can be, left out as sentinels"] += int(sentinel.sum())
    stations, collars = survey[~sentinel].groupby("hole"), collar.set_index("hole")[["x", "y", "z"]]
    points, depths = np.zeros((len(table), 3)), table["depth"].to_numpy(dtype=float)
    for hole, rows in table.groupby("hole").indices.items():
        depth, azimuth, dip = stations.get_group(hole)[["depth", "azimuth", "dip"]].to_numpy(dtype=float).T
        offsets = desurvey(depth * scale, azimuth, dip if down == "positive" else -dip, depths[rows])
        points[rows] = collars.loc[hole].to_numpy(dtype=float) * scale + offsets
    located = table.assign(x=points[:, 0], y=points[:, 1], z=points[:, 2]).reset_index(drop=True)
    return Drilling(located, notes + _counted(counts))


def located_samples(
    table: pd.DataFrame, *, composite_m: float | None = None, unsampled: Unsampled = "skip"
) -> Drilling:
    """Clean samples that already have x, y, z in metres and a grade. Compositing also needs hole, from and to."""
    raise_any(missing_columns(table, "samples", ("x", "y", "z", "grade", *("hole", "from", "to") * bool(composite_m))))
    counts: Counter[str] = Counter()
    table = table.assign(grade=clean_grades(table, unsampled, counts))
    if composite_m:
        table = composite(tidy_intervals(table, counts), composite_m, counts)
    return Drilling(table.dropna(subset="grade"), _counted(counts))


def evened(drilling: Drilling) -> Drilling:
    """Located samples of unequal length, composited to their median length. Short remainders keep their weight."""
    table, lengths = drilling.table, sampled_lengths(drilling.table)
    if lengths is None or not len(table) or np.allclose(lengths, length := float(lengths.median()), rtol=_EQUAL):
        return drilling
    if not {"hole", "from", "to"} <= set(table) or len(table) < 2 * table["hole"].nunique() or table["from"].min() < 0:
        return Drilling(table, [*drilling.notes, "Samples differ in length, and are weighted by it."])
    counts: Counter[str] = Counter()
    table = composite(tidy_intervals(table.drop(columns="sampled", errors="ignore"), counts), length, counts, True)
    note = f"Samples differ in length, so they were composited to {length:g} m, and are weighted by length."
    return Drilling(table, [*drilling.notes, note, *_counted(counts)])
