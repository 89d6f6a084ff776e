"""The ground's surface, as far as collars or a topography show it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from geoopt.arrays import Bools, Floats
from geoopt.mine.sequence import Layout
from geoopt.mine.solids import Solid

_NEAREST = 5  # The median of so many points passes over a hole that was collared in a pit or underground.
_SUNKEN_M = 10.0  # So far below that median, past what a slope of 45° explains, a point is not on the ground.
_MAPPED_M = 100.0  # from a point of the surface, within which the ground is known even outside them all
_MOST_POINTS = 60_000  # of a topography. Past this, those far from the mine are thinned.
_ROOF_M = 15.0  # Ground that is not known is taken to lie so far over the top stope,
_BROW_M, _HILLSIDE = 150.0, 0.5  # and to fall to a lower portal from so far outside the stopes, at this slope.


class Ground(NamedTuple):
    """The elevation of the ground over some points, and whether a point of the surface shows it there."""

    z: Callable[[Floats], Floats]
    is_mapped: Callable[[Floats], Bools]


def ground_through(surface: Floats, middle: Floats) -> Ground:
    """Triangles between the points; and outside them all, a blend of the nearest."""
    offsets = surface - np.r_[middle, 0]
    lots = np.random.default_rng(0).random(len(offsets)) * (offsets[:, :2] ** 2).sum(axis=1)
    offsets = offsets[np.argsort(lots, kind="stable")[:_MOST_POINTS]]
    apart, nearest = KDTree(offsets[:, :2]).query(offsets[:, :2], range(1, min(_NEAREST, len(offsets)) + 1))
    offsets = offsets[offsets[:, 2] >= np.median(offsets[nearest, 2], axis=1) - _SUNKEN_M - np.median(apart, axis=1)]
    tree = KDTree(offsets[:, :2])
    try:
        between = LinearNDInterpolator(offsets[:, :2], offsets[:, 2])
    except (QhullError, ValueError):  # They are too few, or lie in a line.
        between = None

    def inside(points: Floats) -> Floats:
        return np.asarray(between(points[:, :2] - middle)) if between else np.full(len(points), np.nan)

    def z(points: Floats) -> Floats:
        if (outside := np.isnan(found := inside(points))).any():
            apart, nearest = tree.query(points[outside, :2] - middle, range(1, min(_NEAREST, tree.n) + 1))
            found[outside] = np.average(offsets[nearest, 2], axis=1, weights=1 / (apart + 1e-3) ** 2)
        return found

    return Ground(z, lambda points: ~np.isnan(inside(points)) | (tree.query(points[:, :2] - middle)[0] <= _MAPPED_M))


def ground_of(solids: Sequence[Solid], layout: Layout, surface: Floats | None) -> Ground:
    """That of the surface. With none, or with a ``portal_z``, it is a plain that may have a hill on it."""
    bounds = np.vstack([solid.bounds for solid in solids])
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    if surface is not None and layout.portal_z is None:
        return ground_through(surface, (low + high)[:2] / 2)
    plain_z = high[2] + _ROOF_M if layout.portal_z is None else layout.portal_z

    def z(points: Floats) -> Floats:
        outside_m = np.hypot(*np.maximum(np.maximum(low[:2] - points[:, :2], points[:, :2] - high[:2]), 0).T)
        return np.asarray(np.maximum(plain_z, high[2] + _ROOF_M - _HILLSIDE * np.maximum(outside_m - _BROW_M, 0)))

    return Ground(z, lambda points: np.ones(len(points), dtype=bool))


def surface_z(surface: Floats, places: Floats) -> Floats:
    """The elevation of the ground above some places. ``surface`` has rows of x, y and z."""
    nearest = KDTree(surface[:, :2]).query(np.atleast_2d(places)[:, :2], range(1, min(_NEAREST, len(surface)) + 1))[1]
    return np.asarray(np.median(surface[nearest, 2], axis=1))


def above_ore(collars: Floats, ore: Floats) -> Floats | None:
    """The collars that lie higher than the nearest ore in plan; None if all the holes were drilled from below it."""
    nearest = KDTree(ore[:, :2]).query(collars[:, :2])[1]
    higher = collars[collars[:, 2] >= ore[nearest, 2]]
    return higher if len(higher) else None
