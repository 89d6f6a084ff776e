"""The ground's surface, as far as collars or a topography show it."""

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats

_NEAREST = 5  # The median of so many points passes over a hole that was collared in a pit or underground.


def surface_z(surface: Floats, places: Floats) -> Floats:
    """The elevation of the ground above some places. ``surface`` has rows of x, y and z."""
    nearest = KDTree(surface[:, :2]).query(np.atleast_2d(places)[:, :2], range(1, min(_NEAREST, len(surface)) + 1))[1]
    return np.asarray(np.median(surface[nearest, 2], axis=1))


def above_ore(collars: Floats, ore: Floats) -> Floats | None:
    """The collars that lie higher than the nearest ore in plan; None if all the holes were drilled from below it."""
    nearest = KDTree(ore[:, :2]).query(collars[:, :2])[1]
    higher = collars[collars[:, 2] >= ore[nearest, 2]]
    return higher if len(higher) else None
