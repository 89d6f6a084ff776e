"""Length-weighted compositing of downhole intervals."""

from collections import Counter

import numpy as np
import pandas as pd

from geoopt.errors import raise_any
from geoopt.rows import faults_where
from geoopt.sizes import MOST_COMPOSITES, refuse_above

_ROUNDING = 1e-3


def tidy_intervals(intervals: pd.DataFrame, counts: "Counter[str]") -> pd.DataFrame:
    """Sort intervals down each hole, and resolve overlaps: a later one starts where the earlier ones end."""
    backward = ~(intervals["to"] >= intervals["from"])
    raise_any(
        [
            *faults_where(intervals, "assays", "from", ~(intervals["from"] >= 0), "should be a depth of 0 or more"),
            *faults_where(intervals, "assays", "to", backward, "is less than the interval's start"),
        ]
    )
    table = intervals.sort_values(["hole", "from", "to", "grade"])
    holes = table["hole"].to_numpy()
    reached = table["to"].groupby(holes).cummax().groupby(holes).shift()
    counts["intervals that overlap an earlier one, trimmed"] += int((table["from"] < reached - _ROUNDING).sum())
    counts["gaps between intervals, left unsampled"] += int((table["from"] > reached + _ROUNDING).sum())
    counts["intervals of no length, left out"] += int((table["to"] == table["from"]).sum())
    table["from"] = np.fmax(table["from"], reached)
    return table[table["to"] > table["from"]]


def composite(intervals: pd.DataFrame, length: float, counts: "Counter[str]") -> pd.DataFrame:
    """Average tidy intervals over equal lengths counted from the collar, never across a change of domain.

    A composite with less than half its length sampled is left out. The result has the columns hole, from, to,
    sampled, depth (the centre of what was sampled) and grade, with domain and x, y, z if the intervals do.
    """
    table = intervals[intervals["grade"].notna()]
    top, bottom = table["from"].to_numpy(dtype=float), table["to"].to_numpy(dtype=float)
    first = np.floor(top / length + 1e-9)
    spans = np.maximum(np.ceil(bottom / length - 1e-9) - first, 1)
    refuse_above(spans.sum(), MOST_COMPOSITES, "composites", f"raise composite_m from {length:g}")
    row = np.repeat(np.arange(len(table)), spans.astype(int))
    number = first[row] + np.arange(len(row)) - (spans.cumsum() - spans)[row]
    start, end = np.maximum(top[row], number * length), np.minimum(bottom[row], (number + 1) * length)

    keys, means = (["hole", *{"domain"} & set(table)], [name for name in ("grade", "x", "y", "z") if name in table])
    pieces = table[keys + means].iloc[row].reset_index(drop=True).assign(depth=(start + end) / 2)
    pieces[[*means, "depth"]] = pieces[[*means, "depth"]].mul(end - start, axis=0)
    sums = pieces.assign(number=number, sampled=end - start).groupby(["hole", "number", *keys[1:]], dropna=False).sum()
    sums[[*means, "depth"]] = sums[[*means, "depth"]].div(sums["sampled"], axis=0)
    short = sums["sampled"] < length / 2 - 1e-9
    counts["composites less than half sampled, left out"] += int(short.sum())
    kept = sums[~short].reset_index()
    return kept.assign(**{"from": kept["number"] * length, "to": (kept["number"] + 1) * length}).drop(columns="number")
