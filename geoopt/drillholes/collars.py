"""Checks of where holes are, of their names, and of their depths."""

import re

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.findings import Findings
from geoopt.errors import InputError, raise_any
from geoopt.rows import fault_in_hole, source

_FAR = 20  # times the spread of the other points
_LEAST_FAR_M = 2000.0
_ELSEWHERE_M = 50_000.0  # No mine is this large, so the point is in another grid or is a placeholder.
_PLACEHOLDERS = (0.0, -99.0, -999.0, -9999.0, 9999.0)
_PAST_END_M = 0.5  # Depths are often rounded to the metre.
_LONG = 5  # times the median length of an assay
_SUSPECT_LENGTH = 30  # the same
_TRACED = 10  # A hole's direction is taken from so many of its first samples.


def likeness(name: object) -> str:
    """A hole's name without case, marks or leading zeros."""
    return "-".join(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", str(name).casefold()))


def matched(table: pd.DataFrame, name: str, collar: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The table with each hole that has no collar renamed to the one collar that is spelled almost the same."""
    if not (unknown := ~table["hole"].isin(collar["hole"])).any():
        return table
    keys = collar["hole"].map(likeness)
    spellings = dict(zip(keys[~keys.duplicated(keep=False)], collar["hole"][~keys.duplicated(keep=False)], strict=True))
    proper = table["hole"].map(lambda hole: spellings.get(likeness(hole))).where(unknown)
    what = f"{name} rows were matched to a collar whose name differs in case, marks or leading zeros"
    findings.flag(what, table, name, proper.notna(), warn=True)
    return table.assign(hole=proper.fillna(table["hole"]))


def check_positions(table: pd.DataFrame, name: str, scale: float, findings: Findings) -> None:
    """Refuse points that cannot belong with the rest, and warn of those that are merely far."""
    if len(table) < 3:
        return
    points = table[["x", "y", "z"]].to_numpy(dtype=float) * scale
    apart = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    far = apart > max(_FAR * np.median(apart), _LEAST_FAR_M)
    placed = np.isin(table[["x", "y"]], _PLACEHOLDERS).any(axis=1)
    advice = "km from the rest; correct its x, y and z, or leave it out"
    lost = np.flatnonzero(far & (placed | (apart > _ELSEWHERE_M)))
    raise_any(fault_in_hole(table, name, at, f"lies {apart[at] / 1000:,.0f} {advice}") for at in lost)
    findings.flag(f"{name} rows lie far from all the others; check their coordinates", table, name, far, warn=True)
    height = abs(points[:, 2] - np.median(points[:, 2]))
    is_level = table["z"].nunique() == 1
    unlevelled = np.isin(table["z"], _PLACEHOLDERS) & (is_level | (height > max(_FAR * np.median(height), 50.0)))
    findings.flag(f"{name} rows have an elevation that looks like a placeholder", table, name, unlevelled, warn=True)


def looks_like_degrees(table: pd.DataFrame) -> bool:
    """Whether x and y could be longitude and latitude, and are too close together to be metres."""
    plan = table[["x", "y"]].to_numpy(dtype=float)
    if len(plan) < 2 or abs(plan).max() > 360 or abs(plan).max(axis=0).min() > 90 or abs(plan).max() < 1:
        return False
    span = np.ptp(plan, axis=0).max()
    return bool(0 < span < (0.5 if (abs(plan - plan.round(3)) > 1e-7).any() else 0.02))


def check_depths(assay: pd.DataFrame, collar: pd.DataFrame, scale: float, findings: Findings) -> None:
    """Refuse a long assay that passes the end of its hole, since a slip in a depth would multiply its metal."""
    lengths = (assay["to"] - assay["from"]).where(assay["grade"].notna())
    if "max_depth" in collar:
        end = assay["hole"].map(collar.set_index("hole")["max_depth"].where(lambda depth: depth > 0))
        past = (assay["to"] - end) * scale > _PAST_END_M
        wrong = past & (lengths > _LONG * lengths.median()) & (assay["to"] - end > lengths / 2)
        cause = "runs to {:g}, past the end of the hole at {:g}; correct one of the two"
        raise_any(
            fault_in_hole(assay, "assay", at, cause.format(assay["to"].iloc[at], end.iloc[at]))
            for at in np.flatnonzero(wrong)
        )
        findings.flag("intervals pass the end of their hole, and were kept", assay, "assay", past, warn=True)
    suspect = (lengths > _SUSPECT_LENGTH * lengths.median()) & (assay["grade"] > assay["grade"].median())
    findings.flag("rich assays are far longer than the rest; check their depths", assay, "assay", suspect, warn=True)


def check_spread(samples: pd.DataFrame) -> None:
    """Refuse located samples that all lie at their holes' collars."""
    if not {"hole", "from", "to"} <= set(samples):
        return
    holes = samples.groupby("hole")[["x", "y", "z", "from"]]
    spans = holes.max() - holes.min()
    if (spans[spans["from"] > _PAST_END_M][["x", "y", "z"]] == 0).all(axis=1).mean() > 0.5:
        raise InputError(
            f"{source(samples, 'samples')}: x, y and z are the same all down each hole, so they are its collar's; "
            "name the file as both samples.collar and samples.assay"
        )


def traced_back(samples: pd.DataFrame) -> Floats:
    """Where the holes of located samples began, if each ran straight to its first samples. Rows of x, y and z."""
    if not {"hole", "from", "to"} <= set(samples):
        return np.zeros((0, 3))
    samples = samples.assign(depth=(samples["from"] + samples["to"]) / 2).dropna(subset="depth").sort_values("depth")
    holes = samples.groupby("hole").head(_TRACED).groupby("hole")[["x", "y", "z", "depth"]]
    first, last = holes.first().to_numpy(dtype=float), holes.last().to_numpy(dtype=float)
    steps = (last - first)[last[:, 3] > first[:, 3]]
    first = first[last[:, 3] > first[:, 3]]
    return np.asarray(first[:, :3] - steps[:, :3] * (first[:, 3] / steps[:, 3])[:, None])
