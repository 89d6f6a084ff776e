"""How closely a body is drilled, and how far: in its plane, or in all three directions."""

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, Delaunay, KDTree

from geoopt.arrays import Bools, Floats
from geoopt.geostats.smooth import Grid

_OF_DIAGONAL = 0.5**0.5  # On a square grid, the spacing over the longest side of a triangle of holes.
_UNEVEN = 4.0  # The most that the spacing at a hole is taken to differ from the usual one, as a factor.
_LEAST_SPACING_M = 2.0
_REACH = 1.1  # spacings from a hit, within which rock is known. On a grid, no rock is further than 0.71.
# Both were chosen by left-out holes. Nearer, the holes that are only supposed to miss overrule many that hit.
_NEXT = 1.5  # spacings from the hits, at which a hole is supposed to miss,
_CLOSED = 1.3  # unless a real one has missed within so many spacings of there
_NEAREST = 12
_GRID_POINTS = 40_000


def evened(spacing_m: Floats) -> Floats:
    """Spacings that are nowhere very unlike the usual one."""
    usual = max(float(np.median(spacing_m)), _LEAST_SPACING_M)
    return np.clip(spacing_m, usual / _UNEVEN, usual * _UNEVEN)


def spacings(plan: Floats) -> Floats:
    """The distance between holes around each of some places in a plane.

    It is taken from the longest sides of the triangles that they make, so that sections count, and not only the close
    holes on each.
    """
    if len(plan) < 4:
        return np.full(len(plan), max(float(np.ptp(plan, axis=0).max()), _LEAST_SPACING_M))
    corners = Delaunay(plan - plan.mean(axis=0), qhull_options="QJ").simplices
    longest = np.linalg.norm(plan[corners] - plan[np.roll(corners, 1, axis=1)], axis=2).max(axis=1)
    at_hole = pd.Series(np.repeat(longest, 3)).groupby(corners.ravel()).median().reindex(range(len(plan)))
    found = at_hole.fillna(at_hole.median()).to_numpy()
    # The triangles along the edge are slivers, so no hole's figure may be far above its neighbours'.
    around = KDTree(plan).query(plan, range(1, min(_NEAREST // 2, len(plan)) + 1))[1]
    return evened(_OF_DIAGONAL * np.minimum(found, 1.25 * np.median(found[around], axis=1)))


class DrilledArea:
    """``hits`` are places in ore, each with the ``spacing_m`` around it. ``misses`` are places in the wall."""

    def __init__(self, hits: Floats, spacing_m: Floats, misses: Floats) -> None:
        self.hits, self.spacing_m, self._tree = hits, spacing_m, KDTree(hits)
        self.usual_m = float(np.median(spacing_m))
        self.misses = misses[self.spacings_away(misses) <= _NEXT + 1.2]
        tested = np.vstack([hits, self.misses])
        # A little thickness makes a hull even of holes that lie in one line.
        nudges = 0.01 * np.vstack([np.eye(hits.shape[1]), -np.eye(hits.shape[1])])
        self._hull = ConvexHull((tested[:, None] + nudges).reshape(-1, hits.shape[1])).equations
        reach = (_NEXT + 0.65) * spacing_m[:, None]
        self.low, self.high = (hits - reach).min(axis=0), (hits + reach).max(axis=0)
        self._grid = Grid.over(self.low, self.high, self.usual_m / 6, _GRID_POINTS)
        self._away = self.spacings_away(self._grid.points)

    def spacings_away(self, places: Floats) -> Floats:
        """From the hits, each by its own spacing."""
        apart, nearest = self._tree.query(places, range(1, min(_NEAREST, len(self.hits)) + 1), workers=-1)
        return np.asarray((apart / self.spacing_m[nearest]).min(axis=1, initial=np.inf))

    def reaches(self, places: Floats) -> Bools:
        """Whether places are short of the next holes. Any ore beyond those would be another body."""
        return np.asarray(self._away[self._grid.nearest(places)] <= _NEXT)

    def _past_the_holes_m(self, places: Floats) -> Floats:
        beyond = np.full(len(places), -np.inf)
        for facet in self._hull:
            np.maximum(beyond, places @ facet[:-1] + facet[-1], out=beyond)
        return beyond

    def known(self, places: Floats, reach_m: float | None, margin_m: float) -> Bools:
        found = self._past_the_holes_m(places) <= margin_m
        if reach_m:
            found[found] = self._tree.query(places[found], workers=-1)[0] <= reach_m
        else:
            found[found] = self.spacings_away(places[found]) <= _REACH + margin_m / self.usual_m
        return found

    def next_holes(self) -> Floats:
        """Where holes would go if the drilling stepped out once more, on each side that no miss closes.

        They are taken to miss. So an open body ends within about a spacing of its last hole, as a geologist would
        draw it.
        """
        places, away = self._grid.points, self._away
        places, away = places[(away >= _NEXT) & (away < _NEXT + 0.5)], away[(away >= _NEXT) & (away < _NEXT + 0.5)]
        places = places[np.argsort(away, kind="stable")]
        spacing_m = self.spacing_m[self._tree.query(places)[1]]
        is_free = (
            KDTree(self.misses).query(places)[0] > _CLOSED * spacing_m
            if len(self.misses)
            else np.ones(len(places), bool)
        )
        tree, chosen = KDTree(places), []
        for n in np.flatnonzero(is_free):
            if is_free[n]:
                chosen.append(n)
                is_free[tree.query_ball_point(places[n], _OF_DIAGONAL * spacing_m[n])] = False
        return places[chosen]
