"""A region that is known only by places inside and outside it: a sheet's outline, or the whole of a mass."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from geoopt.arrays import Floats
from geoopt.geology.drilled_area import DrilledArea
from geoopt.geostats.smooth import Grid, Matern, SmoothField, Trend
from geoopt.geostats.smooth_fitting import Guess, fit_signs, from_signs

MOST_PLACES = 900
_RANGE_OF_SIZE = 2.5  # The first guess of the field's range, in standard deviations of the hits along each axis.
_NUGGET = 0.002  # The first guess, as a share of the sill. It lets a hole miss in the midst of ore.
_WALL_FAR_AWAY = Trend(mean=-0.5, deviations=(0.5,))
_MOST_CELLS = {2: 15_000, 3: 60_000}


def region(area: DrilledArea, seed: int, like: Matern | None = None) -> SmoothField:
    """A field that is above 0 at the hits and below it at the misses. It takes the covariance ``like``, or fits one."""
    outside = np.vstack([area.misses, area.next_holes()])
    places = np.vstack([area.hits, outside])
    is_inside = np.arange(len(places)) < len(area.hits)
    if len(places) > MOST_PLACES:  # Those near the edge say the most.
        across = np.r_[KDTree(outside).query(area.hits)[0], KDTree(area.hits).query(outside)[0]]
        lots = np.random.default_rng(0).exponential(size=len(places)) * (across + area.usual_m / 2)
        kept = np.sort(np.argsort(lots)[:MOST_PLACES])
        places, is_inside = places[kept], is_inside[kept]
    if like:
        model, observed = like, from_signs(places, is_inside, like, _WALL_FAR_AWAY)
    else:
        ranges_m = _RANGE_OF_SIZE * np.hypot(area.hits.std(axis=0), area.usual_m / 8)
        model, observed = fit_signs(places, is_inside, Guess(1.0, _NUGGET, ranges_m), _WALL_FAR_AWAY)
    ranges_m = 1 / np.linalg.norm(model.metric, axis=1)
    cell_m = area.usual_m / 8 * ranges_m / ranges_m.max()
    grid = Grid.over(area.low, area.high, cell_m, _MOST_CELLS[places.shape[1]])
    return SmoothField(observed, model, _WALL_FAR_AWAY, grid, seed)


def chance_above_zero(field: SmoothField, places: Floats) -> Floats:
    mean, deviation = field.moments(places)
    return np.asarray(ndtr(mean / deviation))
