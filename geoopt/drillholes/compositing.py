"""Length-weighted compositing of downhole intervals."""

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.findings import Findings
from geoopt.drillholes.overlaps import ROUNDING_M
from geoopt.sizes import MOST_COMPOSITES, refuse_above


def _headings(table: pd.DataFrame) -> Floats:
    """How x, y and z change with depth at each located interval, judged from its neighbours in the hole."""
    depth, points = (table["from"] + table["to"]).to_numpy(dtype=float) / 2, table[["x", "y", "z"]].to_numpy(float)
    headings = np.zeros_like(points)
    for rows in table.groupby("hole").indices.values():
        if len(rows) > 1:
            headings[rows] = np.gradient(points[rows], depth[rows], axis=0)
    # Rounded coordinates of short samples can suggest more than a metre for a metre.
    return np.asarray(headings / np.maximum(np.linalg.norm(headings, axis=1, keepdims=True), 1))


def composite(intervals: pd.DataFrame, length: float, counts: Findings, keep_short: bool = False) -> pd.DataFrame:
    """Average tidy intervals over equal lengths counted from the collar, never across a change of domain.

    A composite with less than half its length sampled is left out, unless ``keep_short``. The result has the
    columns hole, from, to, sampled, depth (the centre of what was sampled) and grade,
    with domain and x, y, z if the intervals do.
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
    if "x" in means:
        pieces[["x", "y", "z"]] += _headings(table)[row] * ((start + end - top[row] - bottom[row]) / 2)[:, None]
    pieces[[*means, "depth"]] = pieces[[*means, "depth"]].mul(end - start, axis=0)
    sums = pieces.assign(number=number, sampled=end - start).groupby(["hole", "number", *keys[1:]], dropna=False).sum()
    sums[[*means, "depth"]] = sums[[*means, "depth"]].div(sums["sampled"], axis=0)
    short = sums["sampled"] < (ROUNDING_M if keep_short else length / 2 - 1e-9)
    counts["composites less than half sampled, left out"] += int(short.sum())
    kept = sums[~short].reset_index()
    return kept.assign(**{"from": kept["number"] * length, "to": (kept["number"] + 1) * length}).drop(columns="number")
