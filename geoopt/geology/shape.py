"""What every shape of a body can say: where it may be, where it is in a realization, and how it bends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.intercepts import Intercepts
from geoopt.geostats.smooth import Grid, Numbers
from geoopt.mine.solids import Solid, inside_any

_SURFACE_POINTS, _VOLUME_POINTS = 3000, 200_000
_NO_CHANCE = 0.001
_SLOPE_STEP_M = 15.0  # About a stope, so that a ripple does not count as a fold.
_ACROSS_POINTS = 16  # The fewest across a body, so that a thin one is not lost between them.


class Frame(NamedTuple):
    """A body's plane. ``axes`` are along its strike, up its dip, and square to it, upward."""

    origin: Floats
    axes: Floats

    @classmethod
    def square_to(cls, normal: Floats, origin: Floats) -> "Frame":
        normal = normal if normal[2] >= 0 else -normal
        strike = np.arctan2(-normal[1], normal[0])
        along = np.array([np.sin(strike), np.cos(strike), 0.0])
        return cls(origin, np.array([along, np.cross(normal, along), normal]))

    @classmethod
    def through(cls, points: Floats) -> "Frame":
        """The plane that lies nearest to some points."""
        centred = points - points.mean(axis=0)
        return cls.square_to(np.linalg.eigh(centred.T @ centred)[1][:, 0], points.mean(axis=0))

    @property
    def strike(self) -> float:
        """Degrees from north. The body dips to the right of it."""
        return float(np.degrees(np.arctan2(self.axes[0, 0], self.axes[0, 1])) % 360)

    @property
    def dip(self) -> float:
        return float(np.degrees(np.arccos(min(self.axes[2, 2], 1.0))))

    def local(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self.axes.T)

    def placed(self, local: Floats) -> Floats:
        return np.asarray(self.origin + local @ self.axes)


class Filling(NamedTuple):
    """Points on the map through all that may be a body, the chance that each is in it, and the volume around each."""

    points: Floats
    chances: Floats
    cell_m3: float


class Shape(ABC):
    """A body lies within the box from ``low`` to ``high`` of its own coordinates, in which it is unfolded."""

    kind: str
    found: Intercepts  # those that lie in it
    frame: Frame
    low: Floats
    high: Floats

    def fold(self, plan: Floats) -> Floats:
        """How far the body's middle stands off its plane, at places along its strike and up its dip."""
        return np.zeros(len(plan))

    def own(self, points: Floats) -> Floats:
        """Along the strike, up the dip, and off the body's middle."""
        local = self.frame.local(points)
        local[:, 2] -= self.fold(local[:, :2])
        return local

    def placed(self, own: Floats) -> Floats:
        """The inverse of ``own``."""
        return self.frame.placed(own + np.outer(self.fold(own[:, :2]), [0, 0, 1]))

    def unfolded(self, points: Floats) -> Floats:
        """Where points would lie on the map, were the body pressed flat. Its strike and dip stay as they are."""
        return self.frame.placed(self.own(points))

    def refolded(self, unfolded: Floats) -> Floats:
        """The inverse of ``unfolded``."""
        return self.placed(self.frame.local(unfolded))

    def normals(self, points: Floats) -> Floats:
        """Unit vectors square to the body's middle, as it lies abreast of each point."""
        plan, steps = self.frame.local(points)[:, :2], _SLOPE_STEP_M * np.eye(2)
        slopes = [(self.fold(plan + step) - self.fold(plan - step)) / (2 * _SLOPE_STEP_M) for step in steps]
        normals = np.column_stack([-slopes[0], -slopes[1], np.ones(len(plan))]) @ self.frame.axes
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def _may_hold(self, own: Floats) -> Bools:
        return np.asarray(((own >= self.low) & (own <= self.high)).all(axis=1))

    @abstractmethod
    def without(self, holes: Ints) -> "Shape":
        """The shape had these holes not been drilled. Nothing is searched for again."""

    @abstractmethod
    def _chance(self, own: Floats) -> Floats: ...

    @abstractmethod
    def _inside(self, own: Floats, numbers: Numbers) -> Bools: ...

    @abstractmethod
    def known(self, points: Floats, reach_m: float | None, margin_m: float) -> Bools:
        """Whether points are within the drilling, or ``margin_m`` past it, and within reach of a hole that hit."""

    def _own_chance(self, own: Floats) -> Floats:
        found = np.zeros(len(own))
        if (near := self._may_hold(own)).any():
            found[near] = self._chance(own[near])
        return found

    def chance(self, points: Floats) -> Floats:
        """That each point lies in the body."""
        return self._own_chance(self.own(points))

    def inside(self, points: Floats, numbers: Numbers) -> Bools:
        """Points × realizations."""
        own, found = self.own(points), np.zeros((len(points), len(numbers)), dtype=bool)
        if (near := self._may_hold(own)).any():
            found[near] = self._inside(own[near], numbers)
        return found

    def _grid(self, most: int) -> Grid:
        size = self.high - self.low
        across_m = min((size.prod() / most) ** (1 / 3), size[2] / _ACROSS_POINTS)
        plan_m = np.sqrt(size.prod() / most / across_m)
        return Grid.over(self.low, self.high, np.array([plan_m, plan_m, across_m]), most)

    @cached_property
    def filling(self) -> Filling:
        grid = self._grid(_VOLUME_POINTS)
        chances = self._own_chance(grid.points)
        there = chances > _NO_CHANCE
        return Filling(self.placed(grid.points[there]), chances[there], float(grid.cell_m.prod()))

    @property
    @abstractmethod
    def solids(self) -> Sequence[Solid]:
        """The likeliest solid; none if no rock is more likely in the body than out of it."""

    def _meshed(self, grid: Grid, depths: Floats, own: Callable[[Floats], Floats] = np.asarray) -> list[Solid]:
        """The solid in which the depths at a grid's points are above 0. ``own`` takes those to own coordinates."""
        from skimage.measure import marching_cubes  # Late, since it is slow to import.

        if depths.max() <= 0:
            return []
        cells, faces = marching_cubes(np.pad(depths.reshape(grid.counts), 1, constant_values=-depths.max()), 0.0)[:2]
        solid = Solid(self.placed(own(grid.low + (cells - 1) * grid.cell_m)).round(4), faces.astype(np.int64))
        return [solid if solid.volume >= 0 else Solid(solid.vertices, solid.faces[:, ::-1])]


class Wireframe(Shape):
    """A shape that the user gave. It is the same in every realization, and all of it is known."""

    kind = "wireframe"

    def __init__(self, solids: Sequence[Solid], found: Intercepts) -> None:
        self._solids, self.found = solids, found
        self.frame = Frame.through(np.vstack([solid.surface(_SURFACE_POINTS)[0] for solid in solids]))
        corners = self.frame.local(np.vstack([solid.vertices for solid in solids]))
        self.low, self.high = corners.min(axis=0) - 0.5, corners.max(axis=0) + 0.5

    @property
    def solids(self) -> Sequence[Solid]:
        return self._solids

    def without(self, holes: Ints) -> "Wireframe":
        return self

    def _chance(self, own: Floats) -> Floats:
        return inside_any(self.solids, self.frame.placed(own)).astype(float)

    def _inside(self, own: Floats, numbers: Numbers) -> Bools:
        return np.repeat(self._chance(own)[:, None] > 0, len(numbers), axis=1)

    def known(self, points: Floats, reach_m: float | None, margin_m: float) -> Bools:
        """The walls of a solid that was given are as well known as its inside."""
        return np.ones(len(points), dtype=bool)
