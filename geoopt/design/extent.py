"""How far the drilling knows the rock, and a block model of that much of it to design on."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from geoopt.arrays import Bools, Floats
from geoopt.design.raster import attitude
from geoopt.design.settings import Design
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.geostats.blocks import box_axes
from geoopt.geostats.contacts import Contacts
from geoopt.mine.block_model import BlockModel

_BEYOND_M = 10.0  # How far past the end of its samples a hole speaks of unsampled rock.
_GAP_STEPS = 4  # A gap of more samples than this is unsampled rock, and not lost core.
_BLOCK = np.array([4.0, 4.0, 0.75])  # Metres in the plane of the body, and across it.
_MOST_BLOCKS = 100_000
_COARSE = 4  # Blocks are first sought in cells of this many to a side.
_PROBES = 4  # across each of those cells, since a thin vein may pass between their centres
_SOME_CHANCE = 0.05  # Rock that is less likely than this to be ore gets no blocks.
_ROUGH_POINTS, _ROUGH_SAMPLES = 20_000, 24
_SPACINGS = 1.1  # The reach from a sample, in spacings of the holes.


def _past_the_ends(samples: Samples) -> tuple[Floats, Floats]:
    """Points that carry each run of samples on along its hole, in both directions, and the hole of each."""
    points, holes = [np.zeros((0, 3))], [np.zeros(0)]
    for hole in np.unique(samples.holes):
        if len(in_hole := samples.points[samples.holes == hole]) < 2:
            continue
        heading = np.linalg.eigh(np.cov(in_hole.T))[1][:, -1]
        in_hole = in_hole[np.argsort(in_hole @ heading)]
        apart = np.linalg.norm(np.diff(in_hole, axis=0), axis=1)
        step, breaks = np.median(apart), np.flatnonzero(apart > _GAP_STEPS * np.median(apart))
        steps = np.arange(1, max(_BEYOND_M / step, 2) + 1)[:, None] * step * heading
        ends = [in_hole[last] + steps for last in (*breaks, -1)] + [
            in_hole[first] - steps for first in (0, *(breaks + 1))
        ]
        beyond = np.vstack(ends)
        points.append(beyond[KDTree(in_hole).query(beyond)[0] > 0.7 * step])
        holes.append(np.full(len(points[-1]), hole))
    return np.vstack(points), np.concatenate(holes)


def _hole_spacing(samples: Samples) -> float:
    """The usual distance from a hole's middle to the third nearest of the others."""
    hole = np.unique(samples.holes, return_inverse=True)[1]
    middles = np.column_stack([np.bincount(hole, axis) / np.bincount(hole) for axis in samples.points.T])
    return float(np.median(KDTree(middles).query(middles, [min(4, len(middles))])[0]))


class Extent:
    """Rock is known near a sample, within the hull of the drilling, and on the sampled side of the holes' ends.

    That last surface is modelled as a contact is. A ``wireframed`` point is known wherever it lies.
    """

    def __init__(
        self,
        ore: Sequence[Samples],
        walls: Sequence[Samples],
        design: Design,
        seed: int,
        wireframed: Callable[[Floats], Bools],
    ) -> None:
        def joined(domains: Sequence[Samples]) -> Samples:
            points = np.vstack([domain.points for domain in domains])
            return Samples(points, np.zeros(len(points)), np.concatenate([domain.holes for domain in domains]))

        self.ore, sampled, self._wireframed = joined(ore), joined([*ore, *walls]), wireframed
        self._tree, self._margin_m = KDTree(self.ore.points), design.extrapolate_m
        least_m = np.hypot(design.section_m, design.level_m) / 2
        self.reach_m = design.support_m or max(_SPACINGS * _hole_spacing(self.ore), least_m, design.extrapolate_m)
        beyond, holes = _past_the_ends(sampled)
        self._sampled, self._beyond, self._seed = sampled, (beyond, holes), seed
        self._domains = [*ore, *walls]
        self._is_ore = np.concatenate([np.full(len(domain), n < len(ore)) for n, domain in enumerate(self._domains)])
        try:
            self._hull = ConvexHull(np.vstack([sampled.points, beyond]) - self.ore.points[0]).equations
        except QhullError:
            if not design.extrapolate_m:
                raise InputError(
                    "the samples lie in one plane, so they enclose no rock; set design.extrapolate_m"
                ) from None
            self._hull = np.array([[0, 0, 0, -1.0]])

    @cached_property
    def _envelope(self) -> Contacts | None:
        beyond, holes = self._beyond
        if len(beyond) < 3:
            return None
        return Contacts([self._sampled, Samples(beyond, np.zeros(len(beyond)), holes)], [self._seed, self._seed])

    def rough_ore_m3(self, cutoff: float) -> float:
        """The volume of known rock whose nearest samples are ore above a cut-off. Nothing is fitted for it."""
        low, high = self.ore.points.min(axis=0), self.ore.points.max(axis=0)
        points = np.random.default_rng(0).uniform(low, high, (_ROUGH_POINTS, 3))
        places = np.vstack([*(domain.points for domain in self._domains), self._beyond[0]])
        grades = np.zeros(len(places))
        grades[: len(self._is_ore)] = np.where(self._is_ore, np.concatenate([one.values for one in self._domains]), 0.0)
        nearest = KDTree(places).query(points[self.near(points)], range(1, min(_ROUGH_SAMPLES, len(places)) + 1))[1]
        return float((grades[nearest].mean(axis=1) > cutoff).sum() / _ROUGH_POINTS * np.prod(high - low))

    def near(self, points: Floats, slack_m: float = 0.0) -> Bools:
        """The two tests that are quick, with some slack."""
        found = np.isfinite(self._tree.query(points, distance_upper_bound=self.reach_m + slack_m, workers=-1)[0])
        offsets = points - self.ore.points[0]
        for facet in self._hull:
            found &= offsets @ facet[:3] + facet[3] <= self._margin_m + slack_m
        return np.asarray(found | self._wireframed(points))

    def known(self, points: Floats) -> Bools:
        found = self.near(points)
        if self._envelope and found.any():
            found[found] = self._envelope.likeliest(points[found])
        return found | self._wireframed(points)

    def _likely_ore(self, cells: Floats, across: Floats, ore_chance: Callable[[Floats], Floats]) -> Bools:
        """The cubic cells of a lattice that may hold ore, and their neighbours. ``across`` is one side of a cell."""
        probes = (cells[:, None] + np.outer((np.arange(_PROBES) + 0.5) / _PROBES - 0.5, across)).reshape(-1, 3)
        likely = (ore_chance(probes) * self.known(probes) > _SOME_CHANCE).reshape(-1, _PROBES).any(axis=1)
        ore = np.vstack([cells[likely], self.ore.points])
        return np.asarray(KDTree(ore).query(cells)[0] <= 1.01 * np.linalg.norm(across))

    def block_model(self, grade_at: Callable[[Floats], Floats], ore_chance: Callable[[Floats], Floats]) -> BlockModel:
        """Thin blocks in the plane of the body, with their expected grades.

        ``ore_chance`` spares the blocks that lie deep in the walls. Those that are left out count as barren.
        """
        body, origin = attitude(self.ore.points, np.ones(len(self.ore))), self.ore.points[0]
        along = box_axes(body.strike)[0]
        axes = np.array([along, np.cross(body.normal, along), body.normal])
        local, side = (self.ore.points - origin) @ axes.T, np.full(3, self.reach_m / _COARSE)
        reach = self.reach_m + self._margin_m
        low, span = local.min(axis=0) - reach, np.ptp(local, axis=0) + 2 * reach
        side *= max((np.prod(span / side) / (10 * _MOST_BLOCKS)) ** (1 / 3), 1)
        cells = low + (np.indices(tuple(np.ceil(span / side).astype(int))).reshape(3, -1).T + 0.5) * side
        cells = cells[self.near(origin + cells @ axes, side[0])]
        if len(cells):
            cells = cells[self._likely_ore(origin + cells @ axes, side[2] * axes[2], ore_chance)]
        if not len(cells):
            raise InputError("the drilling encloses no rock to design in; raise design.support_m or extrapolate_m")
        size = _BLOCK * max((len(cells) * side.prod() / _BLOCK.prod() / _MOST_BLOCKS) ** (1 / 3), 1)
        counts = np.maximum(np.round(side / size), 1).astype(int)
        parts = ((np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts - 0.5) * side
        points = origin + (cells[:, None] + parts).reshape(-1, 3) @ axes
        known = self.known(points)
        if not known.any():
            raise InputError("the drilling encloses no rock to design in; raise design.support_m or extrapolate_m")
        return BlockModel(points[known], side / counts, grade_at(points[known]), axes)
