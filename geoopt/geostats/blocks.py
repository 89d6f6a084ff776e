"""Blocks, each the mean of a set of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Floats, Ints, in_3d
from geoopt.sizes import MOST_NODES, refuse_above


def box_axes(azimuth: Floats | float) -> Floats:
    """Unit vectors along a box's length, width and height, as the rows of the last two axes."""
    sine, cosine = np.sin(np.radians(azimuth)).round(15), np.cos(np.radians(azimuth)).round(15)
    zero = np.zeros_like(sine)
    rows = [[sine, cosine, zero], [-cosine, sine, zero], [zero, zero, zero + 1]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def cell_counts(sides: Floats, cell_m: float) -> Ints:
    """How many cells lie along each side of each box. Too many in all are refused."""
    with np.errstate(over="ignore"):
        cells = np.maximum(np.round(sides / cell_m), 1)
        refuse_above(cells.prod(axis=1).sum(), MOST_NODES, "nodes", f"raise cell_m from {cell_m:g}")
    return cells.astype(np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class Blocks:
    """Blocks to estimate, each of which is the mean of a set of points.

    Parameters
    ----------
    nodes
        Rows of x, y and z, in metres.
    start
        Block ``i`` has ``nodes[start[i]:start[i + 1]]``.
    solid
        Each node stands for a cell of rock, in which the nugget averages out. Otherwise it is a point like a sample.
    weights
        Of the nodes, as by the volumes of their cells. By default they are equal.
    """

    nodes: Floats
    start: Ints
    solid: bool = False
    weights: Floats | None = None

    @classmethod
    def of(cls, targets: "Blocks | ArrayLike") -> "Blocks":
        """Blocks as they are, or else points as blocks of one node."""
        if isinstance(targets, Blocks):
            return targets
        nodes = in_3d(targets)
        return cls(nodes, np.arange(len(nodes) + 1))

    @classmethod
    def boxes(cls, centres: ArrayLike, size: ArrayLike, cell_m: float, azimuth: ArrayLike = 90.0) -> "Blocks":
        """Boxes cut into equal cells of about ``cell_m``, with a node at each cell's centre.

        ``size`` is length, width and perhaps height, for all boxes or for each. The length lies along the azimuth.

        >>> Blocks.boxes([[0, 0]], [10, 4], cell_m=5).nodes
        array([[-2.5,  0. ,  0. ],
               [ 2.5,  0. ,  0. ]])
        """
        middle = in_3d(centres)
        sides = np.broadcast_to(in_3d(size), middle.shape)
        cells = cell_counts(sides, cell_m)
        start = np.concatenate([[0], cells.prod(axis=1).cumsum()])
        box = np.repeat(np.arange(len(middle)), np.diff(start))
        rank, (_, across, up) = np.arange(start[-1]) - start[box], cells[box].T
        place = np.column_stack([rank // (across * up), rank // up % across, rank % up])
        offsets = ((place + 0.5) / cells[box] - 0.5) * sides[box]
        axes = box_axes(np.broadcast_to(np.asarray(azimuth, dtype=float), len(middle)))
        return cls(middle[box] + sum(offsets[:, [axis]] * axes[box, axis] for axis in range(3)), start, solid=True)

    def __len__(self) -> int:
        return len(self.start) - 1

    def __repr__(self) -> str:
        return f"Blocks({len(self)} blocks, {len(self.nodes)} nodes)"

    @property
    def centres(self) -> Floats:
        """The mean x, y and z of each block's nodes."""
        return self.average(self.nodes)

    def average(self, values: Floats) -> Floats:
        """The mean over each block of values that have one row for each node."""
        if len(self) == len(self.nodes):
            return np.asarray(values, dtype=float)
        if self.weights is not None:
            return np.asarray(np.add.reduceat((values.T * self.shares).T, self.start[:-1], dtype=float))
        return np.asarray((np.add.reduceat(values, self.start[:-1], dtype=float).T / np.diff(self.start)).T)

    @cached_property
    def owner(self) -> Ints:
        """The block of each node."""
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    @cached_property
    def shares(self) -> Floats:
        """Each node's share of its block."""
        weights = np.ones(len(self.nodes)) if self.weights is None else self.weights
        return np.asarray(weights / np.bincount(self.owner, weights)[self.owner])

    def thinned(self, step: int) -> "Blocks":
        """The same blocks on every so many of their nodes."""
        kept = (np.arange(len(self.nodes)) - self.start[self.owner]) % step == 0
        return Blocks(self.nodes[kept], np.r_[0, np.bincount(self.owner[kept]).cumsum()], self.solid, self.shares[kept])

    def part(self, fraction: Floats) -> tuple["Blocks", Ints]:
        """The blocks cut down to a fraction of each node, and the positions of those that have anything left."""
        kept = fraction > 0
        present, counts = np.unique(self.owner[kept], return_counts=True)
        return Blocks(self.nodes[kept], np.r_[0, counts.cumsum()], self.solid, (self.shares * fraction)[kept]), present
