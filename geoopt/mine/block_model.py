"""A block model: boxes of any sizes on common axes, each with one grade or many realizations."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import kernel
from geoopt.errors import raise_any
from geoopt.geostats.blocks import Blocks, box_axes
from geoopt.mine.classes import CLASS, CLASSES, SHARES, main_classes
from geoopt.mine.geometry import SOLID, azimuths, centres, sizes, solid_nodes

_LEAST_KNOWN = 0.9  # of a stope, where absent rock has no grade
_OVERFULL = 1.03  # Blocks that add up to more of a stope than this overlap each other.
_PRISMS = 15  # along each side of a stope that is askew to the blocks
_NODES = 5000  # in a solid
_BATCH = 100
_SEAM = 1e-6  # of a block; a point on a face belongs to one of the two blocks


class _Index(NamedTuple):
    """The blocks that touch each cell of a coarse grid, sorted by the cell's key."""

    origin: Floats
    cell: Floats
    shape: Ints
    keys: Ints
    blocks: Ints


@kernel
def _locate(index: _Index, middles: Floats, sides: Floats, points: Floats) -> Ints:
    found = np.full(len(points), -1)
    for p in range(len(points)):
        key = 0
        for axis in range(3):
            place = np.floor((points[p, axis] - index.origin[axis]) / index.cell[axis])
            key = key * index.shape[axis] + int(place) if key >= 0 and 0 <= place < index.shape[axis] else -1
        at = np.searchsorted(index.keys, key)
        while found[p] < 0 and at < len(index.keys) and index.keys[at] == key:
            block, inside = index.blocks[at], True
            for axis in range(3):
                # A little margin closes the cracks that rounded centres leave.
                inside &= abs(points[p, axis] - middles[block, axis]) <= 0.502 * sides[block, axis]
            found[p], at = block if inside else -1, at + 1
    return found


@dataclass(frozen=True, eq=False, repr=False)
class BlockModel:
    """A block model: boxes that do not overlap, each with one grade or many realizations.

    Parameters
    ----------
    centres, sizes
        In metres, one row for each block. The sizes are along the axes, and may be one row for all.
    grades
        Blocks × realizations, in g/t; or with metals as a third axis, each in its own unit. A block with a NaN is
        absent.
    axes
        The unit vectors of the model's x, y and z, as rows.
    density
        Of each block, in t/m³. With it, grades are weighted by mass rather than by volume.
    absent_grade
        Of rock that has no block, or an absent one. Without it such rock is unknown.
    classes
        Of each block: 0 for measured, 1 for indicated and 2 for inferred.
    """

    centres: Floats
    sizes: Floats
    grades: Floats
    axes: Floats = field(default_factory=lambda: np.eye(3))
    density: Floats | None = None
    absent_grade: float | None = None
    classes: Ints | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "centres", np.asarray(self.centres, dtype=float))
        object.__setattr__(self, "sizes", np.broadcast_to(np.asarray(self.sizes, dtype=float), self.centres.shape))
        grades = np.asarray(self.grades)
        object.__setattr__(self, "grades", grades.reshape(len(self.centres), -1, *grades.shape[2:]))

    def __repr__(self) -> str:
        return f"BlockModel({len(self.centres):,} blocks, {self.grades.shape[1]} realizations)"

    @cached_property
    def known(self) -> Bools:
        """Whether each block has grades."""
        return np.asarray(np.isfinite(self.grades.reshape(len(self.grades), -1).sum(axis=1)))

    @cached_property
    def usual_density(self) -> float:
        """That of rock without a block."""
        return 1.0 if self.density is None else float(np.median(self.density[self.density > 0]))

    def _local(self, points: Floats) -> Floats:
        return np.asarray((points - self.centres[0]) @ self.axes.T)

    @cached_property
    def _middles(self) -> Floats:
        return self._local(self.centres)

    @cached_property
    def _largest(self) -> Floats:
        return np.asarray(self.sizes.max(axis=0))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._middles / self._largest, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _index(self) -> _Index:
        origin = (self._middles - self.sizes / 2).min(axis=0)
        low, high = (
            ((self._middles + side * (0.5 - _SEAM) * self.sizes - origin) // self._largest).astype(np.int64)
            for side in (-1, 1)
        )
        shape, keys, blocks = high.max(axis=0) + 1, [], []
        for step in np.ndindex(2, 2, 2):
            touching = np.flatnonzero((low + step <= high).all(axis=1))
            keys.append((low[touching] + step) @ [shape[1] * shape[2], shape[2], 1])
            blocks.append(touching)
        order = np.argsort(np.concatenate(keys), kind="stable")
        return _Index(origin, self._largest, shape, np.concatenate(keys)[order], np.concatenate(blocks)[order])

    def locate(self, points: Floats) -> Ints:
        """The block that holds each point, or −1."""
        return _locate(self._index, self._middles, self.sizes, self._local(points))

    def _box_shares(self, centre: Floats, size: Floats, azimuth: float) -> tuple[Ints, Floats]:
        """Blocks, and the share of an upright box in each. A box askew to them is taken as many thin prisms."""
        turned = abs(box_axes(azimuth) @ self.axes.T)
        parts, sides, middle = centre[None], size @ turned, self._local(centre)
        near = self._tree.query_ball_point(middle / self._largest, (sides / self._largest).max() / 2 + 0.5, np.inf)
        near = np.sort(near).astype(np.int64)
        near = near[(abs(self._middles[near] - middle) < (sides + self.sizes[near]) / 2).all(axis=1)]
        if (turned.max(axis=1) < 1 - 1e-9).any():
            step = np.sqrt(size[0] * size[1]) / _PRISMS
            parts, sides = Blocks.boxes(centre, size * [1, 1, 0], step, azimuth).nodes, np.array([step, step, size[2]])
        apart, near_sizes = abs(self._local(parts)[:, None] - self._middles[near]), self.sizes[near]
        overlap = np.clip((sides + near_sizes) / 2 - apart, 0, np.minimum(sides, near_sizes))
        return near, np.asarray((overlap / sides).prod(axis=2).mean(axis=0))

    def _node_shares(self, solids: Blocks) -> csr_array:
        """Solids × blocks: the share of each solid in each block, judged by its nodes."""
        found = self.locate(solids.nodes)
        held = found >= 0
        return csr_array((solids.shares[held], (solids.owner[held], found[held])), (len(solids), len(self.centres)))

    def shares(self, stopes: pd.DataFrame) -> csr_array:
        """Stopes × blocks: the share of each stope in each block. It is exact for boxes square to the blocks."""
        if SOLID in stopes or abs(self.axes[2, 2]) < 1 - 1e-9:
            batches = [stopes[first : first + _BATCH] for first in range(0, len(stopes), _BATCH)]
            return csr_array(vstack([self._node_shares(solid_nodes(batch, _NODES)) for batch in batches]))
        blocks, shares = zip(*map(self._box_shares, centres(stopes), sizes(stopes), azimuths(stopes)), strict=True)
        start = np.cumsum([0, *map(len, blocks)])
        return csr_array((np.concatenate(shares), np.concatenate(blocks), start), (len(stopes), len(self.centres)))

    def average(self, shares: csr_array, ids: list[str], least_known: float = _LEAST_KNOWN) -> Floats:
        """Stopes × realizations of grade, from the share of each stope in each block."""
        means, faults = np.zeros((len(ids), *self.grades.shape[1:])), []
        for k, name in enumerate(ids):
            in_stope = slice(shares.indptr[k], shares.indptr[k + 1])
            blocks, volume = shares.indices[in_stope], shares.data[in_stope]
            if (total := volume.sum()) > _OVERFULL:
                faults.append(f'blocks overlap each other: they add up to {total:.0%} of stope "{name}"')
            blocks, volume = blocks[self.known[blocks]], volume[self.known[blocks]]
            absent = 0.0 if self.absent_grade is None else max(1 - volume.sum(), 0.0)
            if volume.sum() + absent < max(least_known, 1e-9):
                faults.append(
                    f'only {volume.sum():.0%} of stope "{name}" lies in blocks with grades; '
                    "grades.absent_grade gives a grade to the rest"
                )
                continue
            mass = volume if self.density is None else volume * self.density[blocks]
            absent *= self.usual_density
            if mass.sum() + absent == 0:
                faults.append(f'stope "{name}" lies wholly in blocks of air, whose density is 0')
                continue
            metal = np.tensordot(mass, self.grades[blocks], 1) + absent * (self.absent_grade or 0.0)
            means[k] = metal / (mass.sum() + absent)
        raise_any(faults)
        return means

    def tonnes(self, stopes: pd.DataFrame, shares: csr_array, density_t_m3: float = 1.0) -> Floats:
        """Of each whole stope. ``density_t_m3`` serves a model that has no density."""
        volume_m3 = sizes(stopes).prod(axis=1)
        if self.density is None:
            return np.asarray(volume_m3 * density_t_m3)
        return np.asarray(volume_m3 * (shares @ (self.density - self.usual_density) + self.usual_density))

    def classed(self, stopes: pd.DataFrame, shares: csr_array) -> pd.DataFrame:
        """The stopes, each with the best class that over half of its tonnes reach, if the blocks have classes."""
        if self.classes is None or CLASS in stopes:
            return stopes
        tonnes = self._class_shares(shares).reshape(len(stopes), len(SHARES), -1)[:, : len(CLASSES), 0]
        return stopes.assign(**{CLASS: main_classes(tonnes)})

    def _class_shares(self, shares: csr_array) -> Floats:
        """Stopes × SHARES, with any axis of metals. Rock with no block is wall rock, and goes with the rest."""
        assert self.classes is not None
        is_of = (self.classes[:, None] == np.arange(len(CLASSES))) * self.known[:, None]
        mass = is_of * (np.ones(len(is_of)) if self.density is None else self.density)[:, None]
        tonnes = shares @ mass
        tonnes[tonnes.sum(axis=1) == 0, -1] = 1.0
        tonnes /= tonnes.sum(axis=1, keepdims=True)
        by_metal = []
        for grades in np.nan_to_num(self.grades.mean(axis=1, dtype=float)).reshape(len(mass), -1).T:
            metal = shares @ (mass * grades[:, None])
            total = metal.sum(axis=1, keepdims=True)
            by_metal.append(np.hstack([tonnes, np.divide(metal, total, tonnes.copy(), where=total > 0)]))
        return np.stack(by_metal, axis=-1).reshape(len(tonnes), -1, *self.grades.shape[2:]).round(6)

    def stope_grades(self, stopes: pd.DataFrame) -> Floats:
        """Stopes × realizations, with each block weighted by the rock that it shares with the stope."""
        return self.average(self.shares(stopes), [str(name) for name in stopes["id"]])


def class_shares_in(model: BlockModel, stopes: pd.DataFrame) -> Floats | None:
    """Stopes × SHARES, with any axis of metals; None if the blocks have no classes."""
    return None if model.classes is None else model._class_shares(model.shares(stopes))
