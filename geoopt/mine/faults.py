"""What can be wrong with a mine's tables."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd

from geoopt.mine.geometry import SIZE_COLUMNS, overlapping_pairs
from geoopt.mine.settings import KINDS
from geoopt.mine.terms import activity_faults, link_faults
from geoopt.rows import faults_where, missing_columns, source
from geoopt.sizes import MOST_SEGMENTS, MOST_STOPES

STOPE_NUMBERS = ("x", "y", "z", *SIZE_COLUMNS, "ore_t", "waste_t", "dilution")


def stope_faults(stopes: pd.DataFrame) -> list[str]:
    """Faults of the stope table by itself."""
    name = source(stopes, "stopes")
    if missing := missing_columns(stopes, name, ("id", "level", *STOPE_NUMBERS)):
        return missing
    if not 0 < len(stopes) <= MOST_STOPES:
        return [f"{name}: has {len(stopes):,} stopes; there must be 1 to {MOST_STOPES:,}"]
    shape: list[str] = []
    for column in (*STOPE_NUMBERS, "azimuth") if "azimuth" in stopes else STOPE_NUMBERS:
        shape += faults_where(stopes, name, column, ~np.isfinite(stopes[column]), "is not a number")
    for column in SIZE_COLUMNS:
        shape += faults_where(stopes, name, column, stopes[column] <= 0, "should be above 0")
    faults = [*shape, *faults_where(stopes, name, "id", stopes["id"].duplicated(), "is repeated")]
    faults += activity_faults(stopes, name)
    for column in ("waste_t", "dilution"):
        faults += faults_where(stopes, name, column, stopes[column] < 0, "should not be negative")
    empty = (stopes["ore_t"] == 0) & (stopes["waste_t"] == 0)
    faults += faults_where(stopes, name, "ore_t", empty, "with no waste leaves nothing to mine")
    percent = "should be a fraction, not a percentage"
    faults += faults_where(stopes, name, "dilution", stopes["dilution"] > 1, percent)
    # The reader has named a cell that is no number already, so it is not among these faults.
    placed = np.isfinite(stopes.filter([*STOPE_NUMBERS, "azimuth"]).to_numpy(dtype=float)).all()
    return [*faults, *_overlaps(stopes, name)] if placed and not shape else faults


def _overlaps(stopes: pd.DataFrame, name: str) -> Iterator[str]:
    # Stopes at one place are set aside first, or a column of equal coordinates would make all pairs near.
    stacked = stopes.duplicated(["x", "y", "z"])
    yield from faults_where(stopes, name, "id", stacked, "overlaps an earlier stope with the same centre")
    apart = stopes[~stacked.to_numpy()]
    rows, ids = apart.index, list(apart["id"])
    for a, b in overlapping_pairs(apart):
        yield f'{name}, rows {rows[a]} and {rows[b]}: stopes "{ids[a]}" and "{ids[b]}" overlap'


def _segment_faults(segments: pd.DataFrame, stope_ids: pd.Series) -> Iterator[str]:
    name, ids, length = source(segments, "developments"), segments["id"], segments["length_m"].astype(float)
    if len(segments) > MOST_SEGMENTS:
        yield f"{name}: has {len(segments):,} segments; the limit is {MOST_SEGMENTS:,}"
    yield from faults_where(segments, name, "id", ids.duplicated(), "is repeated")
    yield from faults_where(segments, name, "id", ids.astype(str).isin(stope_ids), "is also a stope's id")
    unknown = ~segments["kind"].isin(KINDS)
    yield from faults_where(segments, name, "kind", unknown, f"should be one of {', '.join(KINDS)}")
    yield from faults_where(segments, name, "length_m", ~length.between(0, 1e9), "should be 0 or more")
    yield from activity_faults(segments, name)


def _cycles(precedence: pd.DataFrame) -> Iterator[str]:
    graph = nx.DiGraph()
    for row, before, after in precedence[["before", "after"]].astype(str).itertuples():
        graph.add_edge(before, after, row=row)
    if nx.is_directed_acyclic_graph(graph):
        return
    for knot in nx.strongly_connected_components(graph):
        if (tangle := graph.subgraph(knot)).number_of_edges():
            cycle = nx.find_cycle(tangle, min(knot))
            rows = ", ".join(str(graph.edges[edge]["row"]) for edge in cycle)
            path = " -> ".join([before for before, _ in cycle] + [cycle[0][0]])
            yield f"{source(precedence, 'precedence')}, rows {rows}: precedence runs in a cycle: {path}"


def mine_faults(
    stopes: pd.DataFrame, developments: pd.DataFrame, precedence: pd.DataFrame, adjacency: pd.DataFrame
) -> list[str]:
    """Every fault of the four tables, alone and together."""
    faults = stope_faults(stopes)
    missing = [
        *missing_columns(developments, "developments", ("id", "kind", "level", "length_m")),
        *missing_columns(precedence, "precedence", ("before", "after")),
        *missing_columns(adjacency, "adjacency", ("a", "b")),
    ]
    if missing or "id" not in stopes:
        return faults + missing
    stope_ids = stopes["id"].astype(str)
    faults += _segment_faults(developments, stope_ids)
    known = {*stope_ids, *developments["id"].astype(str)}
    for column in ("before", "after"):
        unknown = ~precedence[column].astype(str).isin(known)
        faults += faults_where(precedence, "precedence", column, unknown, "is neither a stope nor a segment")
    for column in ("a", "b"):
        unknown = ~adjacency[column].astype(str).isin(stope_ids)
        faults += faults_where(adjacency, "adjacency", column, unknown, "is not a stope")
    faults += faults_where(adjacency, "adjacency", "b", adjacency["a"] == adjacency["b"], "is paired with itself")
    return [*faults, *link_faults(precedence), *_cycles(precedence)]
