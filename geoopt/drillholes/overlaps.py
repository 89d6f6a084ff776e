"""Sort the intervals of each hole, and settle those that overlap: re-assays, re-splits and slips."""

from typing import Any

import numpy as np
import pandas as pd

from geoopt.drillholes.findings import Findings
from geoopt.errors import raise_any
from geoopt.rows import faults_where

ROUNDING_M = 1e-3

Piece = tuple[int, float, float, float]
"""The position of a row in the table, and the top, bottom and grade of what is left of it."""


def reached(table: pd.DataFrame) -> pd.Series:
    """The deepest end of the earlier intervals of the same hole."""
    holes = table["hole"].to_numpy()
    return table["to"].groupby(holes).cummax().groupby(holes).shift()


def _outside(top: float, bottom: float, covers: list[Piece]) -> list[tuple[float, float]]:
    """The parts of an interval that none of the covers has."""
    parts = []
    for _, start, end, _ in sorted(covers, key=lambda piece: piece[1]):
        if start < bottom and end > top:
            parts.append((top, start))
            top = end
    return [(start, end) for start, end in [*parts, (top, bottom)] if end > start + ROUNDING_M]


def _settle(knot: list[Piece], found: dict[str, list[int]]) -> list[Piece]:
    """Resolve some intervals that overlap each other, but for those that merely cross."""
    same: dict[tuple[float, float], list[Piece]] = {}
    for piece in knot:
        if not np.isnan(piece[3]):
            same.setdefault((round(piece[1], 3), round(piece[2], 3)), []).append(piece)
    assayed: list[Piece] = []
    for (row, top, bottom, _), *others in sorted(same.values(), key=lambda twins: twins[0][2] - twins[0][1]):
        grade = float(np.mean([piece[3] for piece in same[round(top, 3), round(bottom, 3)]]))
        found["repeated"] += [piece[0] for piece in others]
        splits = [piece for piece in assayed if piece[1] >= top - ROUNDING_M and piece[2] <= bottom + ROUNDING_M]
        rest = _outside(top, bottom, splits) if splits else [(top, bottom)]
        if splits:
            found["split"].append(row)
            metal = grade * (bottom - top) - sum(piece[3] * (piece[2] - piece[1]) for piece in splits)
            grade = max(metal, 0.0) / (sum(end - start for start, end in rest) or 1.0)
        assayed += [(row, start, end, grade) for start, end in rest]
    blanks: list[Piece] = []
    for row, top, bottom, grade in (piece for piece in knot if np.isnan(piece[3])):
        rest = _outside(top, bottom, assayed)
        found["covered"] += [] if rest == [(top, bottom)] else [row]
        blanks += [(row, start, end, grade) for start, end in rest]
    return assayed + blanks


def _untangled(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    knots = (~(table["from"] < reached(table) - ROUNDING_M)).cumsum().to_numpy()
    tangled = np.bincount(knots)[knots] > 1
    if not tangled.any():
        return table
    found: dict[str, list[int]] = {"repeated": [], "split": [], "covered": []}
    values = table[["from", "to", "grade"]].to_numpy(dtype=float).tolist()
    pieces: list[Any] = [(row, *values[row]) for row in np.flatnonzero(~tangled)]
    for rows in np.split(np.flatnonzero(tangled), np.flatnonzero(np.diff(knots[tangled])) + 1):
        pieces += _settle([(row, *values[row]) for row in rows], found)
    for key, what in (
        ("repeated", "intervals assayed again, given the mean of their assays"),
        ("split", "intervals with shorter ones inside, which replace them; any rest keeps the metal that is left"),
        ("covered", "unsampled intervals that overlap assays, which win"),
    ):
        findings.flag(what, table, "assays", np.isin(np.arange(len(table)), found[key]))
    rows, top, bottom, grade = np.array(pieces).T
    settled = table.iloc[rows.astype(int)].assign(**{"from": top, "to": bottom, "grade": grade})
    return settled.sort_values(["hole", "from", "to"])


def tidy_intervals(intervals: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Intervals in order down each hole, with no overlaps. Unsampled ones have a grade of NaN."""
    backward = ~(intervals["to"] >= intervals["from"])
    raise_any(
        [
            *faults_where(intervals, "assays", "from", ~(intervals["from"] >= 0), "should be a depth of 0 or more"),
            *faults_where(intervals, "assays", "to", backward, "is less than the interval's start"),
        ]
    )
    empty = intervals["to"] == intervals["from"]
    table = _untangled(intervals[~empty].sort_values(["hole", "from", "to", "grade"]), findings)
    deepest = reached(table).to_numpy()
    crossing = table["from"] < deepest - ROUNDING_M
    findings.flag("intervals that overlap an earlier one, trimmed", table, "assays", crossing)
    findings["gaps between intervals, left unsampled"] += int((table["from"] > deepest + ROUNDING_M).sum())
    findings.flag("intervals of no length, left out", intervals, "assays", empty)
    table = table.assign(**{"from": np.fmax(table["from"], deepest)})
    return table[table["to"] > table["from"]]
