"""Closed solids: a designed stope of eight corners, or any mesh of triangles."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import kernel

QUADS = np.array([(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)])
"""The faces of eight corners, of which 0-3 go round the floor and 4-7 lie above them."""

_NUDGE = np.array([1.2345e-7, 2.7183e-7, 0.0])  # Keeps rays off the edges of triangles.
_LEAST_NODES, _MOST_TRIED = 50, 200_000


def gridded(counts: Ints) -> Floats:
    """The centres of so many equal cells along each side of the unit cube."""
    return np.asarray((np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts)


@functools.lru_cache(maxsize=4)
def scattered(count: int) -> Floats:
    """Points that fill the unit cube evenly, and of which no two lie in one plane of it (Roberts, 2018)."""
    return np.asarray((0.5 + np.arange(1, count + 1)[:, None] / 1.2207440846 ** np.arange(1, 4)) % 1)


class _Bins(NamedTuple):
    """The triangles over each square of a grid in plan: ``triangles[start[square]:start[square + 1]]``."""

    side: Floats
    squares: int  # along each side
    start: Ints
    triangles: Ints


@kernel
def _inside(triangles: Floats, bins: _Bins, points: Floats) -> Bools:
    """A point is inside if a ray straight up from it crosses an odd number of triangles."""
    found, top = np.zeros(len(points), dtype=np.bool_), triangles[:, :, 2].max()
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        column, row = np.floor(x / bins.side[0]), np.floor(y / bins.side[1])
        if not (0 <= column < bins.squares and 0 <= row < bins.squares and 0 <= z <= top):
            continue
        square = int(column) * bins.squares + int(row)
        for at in range(bins.start[square], bins.start[square + 1]):
            t = triangles[bins.triangles[at]]
            a = (t[1, 0] - x) * (t[2, 1] - y) - (t[2, 0] - x) * (t[1, 1] - y)
            b = (t[2, 0] - x) * (t[0, 1] - y) - (t[0, 0] - x) * (t[2, 1] - y)
            c = (t[0, 0] - x) * (t[1, 1] - y) - (t[1, 0] - x) * (t[0, 1] - y)
            within = (a > 0 and b > 0 and c > 0) or (a < 0 and b < 0 and c < 0)
            if within and (a * t[0, 2] + b * t[1, 2] + c * t[2, 2]) / (a + b + c) > z:
                found[p] = not found[p]
    return found


def _blend(corners: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The trilinear blend of eight corners at places in the unit cube, and the volume that it gives each."""
    offsets, (a, b, c) = corners - corners[0], places.T[:, :, None]
    # The blend is a polynomial in the three places, and these are its coefficients.
    along, across, up = offsets[1], offsets[3], offsets[4]
    ab, ac, bc = offsets[2] - along - across, offsets[5] - along - up, offsets[7] - across - up
    abc = offsets[6] - along - across - up - ab - ac - bc
    by_a, by_b = along + b * ab + c * (ac + b * abc), across + a * ab + c * (bc + a * abc)
    by_c = up + a * ac + b * (bc + a * abc)
    points = corners[0] + a * by_a + b * across + c * (up + b * bc)
    return points, abs((np.cross(by_a, by_b) * by_c).sum(axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class Solid:
    """A closed surface whose triangles face outward. One made ``of_corners`` is their trilinear blend."""

    vertices: Floats
    faces: Ints
    corners: Floats | None = None

    @classmethod
    def of_corners(cls, corners: Floats) -> "Solid":
        """Each face becomes four triangles about its middle, which keeps the blend's volume exactly."""
        faces = np.array([(8 + n, quad[i], quad[(i + 1) % 4]) for n, quad in enumerate(QUADS) for i in range(4)])
        solid = cls(np.vstack([corners, corners[QUADS].mean(axis=1)]), faces, corners)
        return solid if solid.volume >= 0 else cls(solid.vertices, faces[:, ::-1], corners)

    def __repr__(self) -> str:
        return f"Solid({self.volume:,.0f} m³, {len(self.faces)} triangles)"

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @cached_property
    def _triangles(self) -> Floats:
        """From the lowest corner of the bounds, so that map coordinates cost no precision."""
        return np.ascontiguousarray((self.vertices - self.bounds[0])[self.faces])

    @cached_property
    def volume(self) -> float:
        return float(np.linalg.det(self._triangles).sum() / 6)

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(
            self.bounds[0] + np.linalg.det(self._triangles) @ self._triangles.sum(axis=1) / 24 / self.volume
        )

    @cached_property
    def _bins(self) -> _Bins:
        count = max(int(np.sqrt(len(self.faces) / 24)), 1)
        side = np.ptp(self.bounds, axis=0)[:2] / count + 1e-6
        low, high = ((edge(self._triangles[..., :2], axis=1) // side).astype(np.int64) for edge in (np.min, np.max))
        across = high[:, 1] - low[:, 1] + 1
        squares = (high[:, 0] - low[:, 0] + 1) * across
        triangle = np.repeat(np.arange(len(squares)), squares)
        column, row = np.divmod(np.arange(len(triangle)) - (squares.cumsum() - squares)[triangle], across[triangle])
        square = (low[triangle, 0] + column) * count + low[triangle, 1] + row
        start = np.r_[0, np.bincount(square, minlength=count**2).cumsum()]
        return _Bins(side, count, start, triangle[np.argsort(square, kind="stable")])

    def contains(self, points: Floats) -> Bools:
        return _inside(self._triangles, self._bins, points - self.bounds[0] + _NUDGE)

    def nodes(self, places: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """Points that fill the solid, with a weight for each, from places in the unit cube.

        Eight corners bend the cube to their own edges. A mesh keeps what it holds of a box along the ``axes``.
        """
        if self.corners is not None:
            return _blend(self.corners, places)
        local = (self.vertices - self.centre) @ axes.T
        filled = self.volume / np.ptp(local, axis=0).prod()
        if filled < 1 - 1e-6:  # Rows of points would fall in step with a thin, slanting solid.
            places = scattered(int(min(max(len(places), _LEAST_NODES) / filled, _MOST_TRIED)))
        points = self.centre + (local.min(axis=0) + places * np.ptp(local, axis=0)) @ axes
        points = points[self.contains(points)]
        return (points, np.ones(len(points))) if len(points) else (self.centre[None], np.ones(1))

    def surface(self, count: int) -> tuple[Floats, Floats]:
        """Points spread evenly over the surface, and the outward unit vector at each."""
        first, second, third = self._triangles.transpose(1, 0, 2)
        normals = np.cross(second - first, third - first)
        areas, steps = np.linalg.norm(normals, axis=1), np.arange(count) + 0.5
        chosen = np.searchsorted(areas.cumsum(), steps / count * areas.sum())
        # The fractional parts of multiples of these two numbers fill a square evenly (Roberts, 2018).
        s, t = (steps * 0.7548776662) % 1, (steps * 0.5698402910) % 1
        s, t = np.where(s + t > 1, [1 - s, 1 - t], [s, t])[:, :, None]
        points = first[chosen] + s * (second - first)[chosen] + t * (third - first)[chosen]
        return self.bounds[0] + points, normals[chosen] / areas[chosen, None]

    def outline(self, point: Floats, normal: Floats) -> Floats:
        """Segments × 2 × 3: where a plane cuts the surface."""
        triangles = self.vertices[self.faces]
        height = (triangles - point) @ normal + 1e-7
        following, next_height = np.roll(triangles, -1, axis=1), np.roll(height, -1, axis=1)
        crossing = (height > 0) != (next_height > 0)
        share = height[crossing] / (height - next_height)[crossing]
        return np.asarray(triangles[crossing] + share[:, None] * (following - triangles)[crossing]).reshape(-1, 2, 3)


def inside_any(solids: Sequence[Solid], points: Floats) -> Bools:
    found = np.zeros(len(points), dtype=bool)
    for solid in solids:
        found |= solid.contains(points)
    return found
