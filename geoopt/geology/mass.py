"""A pipe, a thick mass or a tight fold: one Gaussian field in three dimensions, which is above 0 in the ore."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.drilled_area import DrilledArea, evened
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.region import chance_above_zero, region
from geoopt.geology.shape import Frame, Shape
from geoopt.geostats.smooth import Matern, Numbers
from geoopt.mine.solids import Solid

_MESH_POINTS = 60_000
_HOLES_AROUND = 4  # On a square grid, so many lie one spacing away.


class Settled(NamedTuple):
    """All that is searched for in fitting a mass."""

    frame: Frame
    model: Matern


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
        self._field = region(self._area, seed, like.model if like else None)
        self.low, self.high, self.settled = self._area.low, self._area.high, Settled(self.frame, self._field.model)

    def without(self, holes: Ints) -> "Mass":
        return Mass(self.found.without(holes), self._seed, self.settled)

    def _may_hold(self, own: Floats) -> Bools:
        return super()._may_hold(own) & self._area.reaches(own)

    def _chance(self, own: Floats) -> Floats:
        return chance_above_zero(self._field, own)

    def _inside(self, own: Floats, numbers: Numbers) -> Bools:
        return self._field.drawn(own, numbers) > 0

    @cached_property
    def solids(self) -> Sequence[Solid]:
        grid = self._grid(_MESH_POINTS)
        return self._meshed(grid, self._field.moments(grid.points)[0])

    def known(self, points: Floats, reach_m: float | None, margin_m: float) -> Bools:
        return self._area.known(self.frame.local(points), reach_m, margin_m)
