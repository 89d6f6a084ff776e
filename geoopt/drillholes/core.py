"""All the core that was drilled, assayed or not. Where the ore is not tells as much of its shape as where it is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints

_LONGEST_M = 2.0  # of a piece. Shapes are judged at the middles of pieces, and no contact is known much better.
_SLIVER_M = 0.01  # Depths this near each other are one, rounded in two ways.
_BEYOND_M = 10.0  # How far past its last located sample a hole is taken to have gone.
_NEXT_SAMPLE = 1.6  # Of the usual step between samples that name no hole: those this near are of one.
_STRAIGHT = 0.1  # The most that such a string may be as wide as it is long.


@dataclass(frozen=True, eq=False, repr=False)
class Core:
    """Short pieces that tile each hole from top to bottom. None crosses a logged contact or the end of a sample.

    ``holes`` are positions in ``names``. ``starts`` and ``ends`` are the places of the depths ``top`` and ``bottom``.
    A piece that was not logged has the domain "".
    """

    names: tuple[str, ...]
    holes: Ints
    top: Floats
    bottom: Floats
    starts: Floats
    ends: Floats
    domains: NDArray[np.str_]
    is_assayed: Bools

    def __len__(self) -> int:
        return len(self.holes)

    @cached_property
    def points(self) -> Floats:
        return (self.starts + self.ends) / 2

    @property
    def lengths(self) -> Floats:
        return self.bottom - self.top

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    def take(self, chosen: Bools) -> "Core":
        """Some of the pieces. The holes keep their numbers."""
        arrays = ("holes", "top", "bottom", "starts", "ends", "domains", "is_assayed")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})

    @cached_property
    def _assayed_tree(self) -> KDTree:
        return KDTree(self.points[self.is_assayed])

    def pieces_at(self, points: Floats) -> Ints:
        """The assayed piece that is nearest to each of some samples."""
        return np.asarray(np.flatnonzero(self.is_assayed)[self._assayed_tree.query(points)[1]])

    def in_holes_with(self, pieces: Bools) -> Bools:
        """All the pieces of the holes that have any of these."""
        return np.isin(self.holes, self.holes[pieces])


class Hole(NamedTuple):
    """One hole. ``assayed`` and ``logged`` have rows of from and to, and each logged row has a domain."""

    name: str
    depths: tuple[float, float]
    place: Callable[[Floats], Floats]
    assayed: Floats
    logged: Floats
    domains: NDArray[np.object_]


def _row_at(spans: Floats, depths: Floats) -> Ints:
    """The span that holds each depth, or −1."""
    if not len(spans):
        return np.full(len(depths), -1)
    order = np.argsort(spans[:, 0], kind="stable")
    before = np.searchsorted(spans[order, 0], depths, side="right") - 1
    is_inside = (before >= 0) & (depths <= np.maximum.accumulate(spans[order, 1])[before])
    return np.where(is_inside, order[before], -1)


def _cuts(hole: Hole) -> Floats:
    cuts = np.unique(np.r_[hole.depths, hole.assayed.ravel(), hole.logged.ravel()])
    cuts = cuts[np.r_[True, np.diff(cuts) > _SLIVER_M]]
    counts = np.r_[0, np.ceil(np.diff(cuts) / _LONGEST_M - 1e-6).cumsum()]
    return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, cuts))


def core_of(holes: Iterable[Hole]) -> Core:
    names, parts = [], []
    for number, hole in enumerate(sorted(holes, key=lambda hole: hole.name)):
        cuts = _cuts(hole)
        places, middles = hole.place(cuts), (cuts[1:] + cuts[:-1]) / 2
        domains = np.array([*hole.domains, ""], dtype=str)[_row_at(hole.logged, middles)]
        is_assayed = _row_at(hole.assayed, middles) >= 0
        names.append(hole.name)
        parts.append((np.full(len(middles), number), cuts[:-1], cuts[1:], places[:-1], places[1:], domains, is_assayed))
    return Core(tuple(names), *(np.concatenate(column) for column in zip(*parts, strict=True)))


def sampled_spans(samples: pd.DataFrame) -> Floats:
    """Rows of from and to. A composite that was only partly sampled spans only that part."""
    if "depth" in samples and "sampled" in samples:
        return np.asarray(samples[["depth"]].to_numpy(float) + samples[["sampled"]].to_numpy(float) * [-0.5, 0.5])
    return samples[["from", "to"]].to_numpy(dtype=float)


def _downward(points: Floats) -> tuple[Floats, bool]:
    """The direction of some samples, and whether they lie in a line."""
    spreads, axes = np.linalg.eigh((points - points.mean(axis=0)).T @ (points - points.mean(axis=0)))
    if spreads[-1] <= 0:
        return np.array([0, 0, -1.0]), False
    return axes[:, -1] * (-1 if axes[2, -1] > 0 else 1), bool(spreads[-2] <= _STRAIGHT**2 * spreads[-1])


def _strings(points: Floats, step_m: float) -> Ints:
    """Holes for samples that name none: those that follow each other in a line share one."""
    pairs = KDTree(points).query_pairs(_NEXT_SAMPLE * step_m, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points),) * 2)
    strings = connected_components(links, directed=False)[1]
    for rows in pd.Series(strings).groupby(strings).indices.values():
        if len(rows) > 1 and not _downward(points[rows])[1]:
            strings[rows] = len(points) + rows
    return np.asarray(strings)


def _located_hole(name: str, samples: pd.DataFrame, step_m: float) -> Hole:
    points = samples[["x", "y", "z"]].to_numpy(dtype=float)
    heading = _downward(points)[0]
    if {"from", "to"} <= set(samples) and (samples["to"] > samples["from"]).all():
        spans = sampled_spans(samples)
    else:
        along = points @ heading
        lengths = samples["sampled"].fillna(step_m).to_numpy(float) if "sampled" in samples else step_m
        spans = (along - along.min())[:, None] + np.outer(lengths + 0 * along, [-0.5, 0.5])
    depths, first = np.unique(spans.mean(axis=1), return_index=True)
    heading = heading * (1 if (points[first[-1]] - points[first[0]]) @ heading >= 0 else -1)

    def place(at: Floats) -> Floats:
        between = np.column_stack([np.interp(at, depths, axis) for axis in points[first].T])
        return np.asarray(between + np.outer(at - np.clip(at, depths[0], depths[-1]), heading))

    beyond_m = _BEYOND_M if len(samples) > 1 or "from" in samples else 0.0
    domains = samples["domain"].fillna("").to_numpy(object) if "domain" in samples else np.full(len(spans), "", object)
    return Hole(name, (spans.min() - beyond_m, spans.max() + beyond_m), place, spans, spans, domains)


def located_core(samples: pd.DataFrame) -> Core:
    """The core of samples that already have coordinates. Each hole runs through its samples, and a little past them."""
    points = samples[["x", "y", "z"]].to_numpy(dtype=float)
    distinct = np.unique(points, axis=0)
    step_m = max(float(np.median(KDTree(distinct).query(distinct, [min(2, len(distinct))])[0])), 10 * _SLIVER_M)
    holes = samples["hole"].astype(str).to_numpy() if "hole" in samples else _strings(points, step_m) + 1
    return core_of(_located_hole(str(name), rows, step_m) for name, rows in samples.groupby(holes))
