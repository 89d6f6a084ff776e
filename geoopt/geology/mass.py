"""A pipe, a thick mass or a tight fold: one Gaussian field in three dimensions, which is above 0 in the ore."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.drilled_area import DrilledArea, evened
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.region import MOST_PLACES, region
from geoopt.geology.shape import Frame, Shape
from geoopt.geostats.contacts import distance_field, stand_ins
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM, Simulator
from geoopt.geostats.smooth import Matern, Numbers, SmoothField
from geoopt.geostats.variogram import Variogram
from geoopt.mine.solids import Solid

_MESH_POINTS = 60_000
_HOLES_AROUND = 4  # On a square grid, so many lie one spacing away.
_MOST_SIMULATED = 60_000  # places. Past this, one takes the value of a near one.
_KEEPS_ITS_ORE = 0.75  # the mean chance that a sound fit gives to the ore that it was fitted to


class Settled(NamedTuple):
    """All that is searched for in fitting a mass."""

    frame: Frame
    model: Matern | Variogram


class _Distances:
    """Stands in for a smooth field where the contacts are too many for one: the core's distance inside its contacts."""

    def __init__(self, found: Intercepts, frame: Frame, area: DrilledArea, seed: int, like: Variogram | None) -> None:
        places, is_ore, beyond = frame.local(found.core.points), found.of_piece >= 0, area.next_holes()
        is_near = is_ore | (area.spacings_away(places) <= 2)
        holes = np.r_[found.core.holes[is_near], -1 - np.arange(len(beyond))]
        inside = np.r_[is_ore[is_near], np.zeros(len(beyond), dtype=bool)]
        self._field, self._threshold = distance_field(np.vstack([places[is_near], beyond]), inside, holes, seed, like)
        self.model = self._field.variograms[0]
        self._last: tuple[Floats, Simulator, Ints] | None = None

    def moments(self, places: Floats) -> tuple[Floats, Floats]:
        drawn = self.drawn(places, [(MIRRORED_STREAM, number) for number in range(CHUNK)])
        return drawn.mean(axis=1), np.maximum(drawn.std(axis=1), 1e-6)

    def drawn(self, places: Floats, numbers: Numbers) -> Floats:
        """Realizations are asked for in turns at the same places, so the last simulator is kept."""
        if self._last is None or not np.array_equal(self._last[0], places):
            field, (kept, nearest) = self._field, stand_ins(places, _MOST_SIMULATED, self.model)
            self._last = (
                places,
                Simulator(field.samples, places[kept], self.model, field.seed, field.neighbours),
                nearest,
            )
        return np.asarray(self._threshold - self._last[1].drawn(list(numbers), 0.0, 0.0)[self._last[2]])


def _spacings(found: Intercepts, points: Floats) -> Floats:
    """The distance from each of some points in ore to the furthest of the few holes that hit around it."""
    core, in_ore = found.core, found.of_piece >= 0
    apart = [KDTree(core.points[in_ore & (core.holes == hole)]).query(points)[0] for hole in np.unique(found.holes)]
    return evened(np.sort(apart, axis=0)[min(_HOLES_AROUND, len(apart) - 1)])


def _telling(found: Intercepts, step_m: float) -> Ints:
    """The pieces on both sides of each contact, and one in every so many metres of the rest."""
    core, is_ore = found.core, found.of_piece >= 0
    changes = (np.diff(is_ore) != 0) & (np.diff(core.holes) == 0)
    steps = (np.diff(core.top // step_m) != 0) | (np.diff(core.holes) != 0)
    return np.flatnonzero(np.r_[changes, True] | np.r_[True, changes | steps])


class Mass(Shape):
    """Fitted to some intercepts and the rest of their core. With ``like``, nothing is searched for."""

    kind = "mass"

    def __init__(self, found: Intercepts, seed: int, like: Settled | None = None) -> None:
        self.found, self._seed, core = found, seed, found.core
        self.frame = like.frame if like else Frame.through(found.points)
        pieces = _telling(found, float(np.median(_spacings(found, found.middles))) / 1.5)
        places, is_ore = self.frame.local(core.points[pieces]), found.of_piece[pieces] >= 0
        self._area = DrilledArea(places[is_ore], _spacings(found, core.points[pieces[is_ore]]), places[~is_ore])
        model = like.model if like else None
        self._field: SmoothField | _Distances
        if not isinstance(model, Variogram):
            self._field = region(self._area, seed, model)
        if not isinstance(model, Matern) and (model or self._is_ragged()):
            self._field = _Distances(found, self.frame, self._area, seed, model)
        self.low, self.high, self.settled = self._area.low, self._area.high, Settled(self.frame, self._field.model)

    def _is_ragged(self) -> bool:
        """Whether the contacts are so many that the smooth field takes them for noise, and so loses the ore."""
        is_crowded = len(self._area.hits) + len(self._area.misses) > MOST_PLACES
        return is_crowded and bool(self._chance(self.frame.local(self.found.points)).mean() < _KEEPS_ITS_ORE)

    def without(self, holes: Ints) -> "Mass":
        return Mass(self.found.without(holes), self._seed, self.settled)

    def _may_hold(self, own: Floats) -> Bools:
        return super()._may_hold(own) & self._area.reaches(own)

    def _chance(self, own: Floats) -> Floats:
        mean, deviation = self._field.moments(own)
        return np.asarray(ndtr(mean / deviation))

    def _inside(self, own: Floats, numbers: Numbers) -> Bools:
        return self._field.drawn(own, numbers) > 0

    @cached_property
    def solids(self) -> Sequence[Solid]:
        grid = self._grid(_MESH_POINTS)
        depths = self._field.moments(grid.points)[0]
        return self._meshed(grid, np.where(self._area.reaches(grid.points), depths, -abs(depths)))

    def known(self, points: Floats, reach_m: float | None, margin_m: float) -> Bools:
        return self._area.known(self.frame.local(points), reach_m, margin_m)
