"""Cap extreme samples, and choose the grade at which to do so."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.geostats.variogram import short

_SUSPECT_SHARE = 0.005
_PASSED_BY = 0.25
_FEWEST_TO_CUT = 20  # Fewer samples have no tail to speak of.


class Capping(NamedTuple):
    """Capped samples, how many were cut, and the fraction of the metal that went."""

    samples: Samples
    capped: int
    metal_removed: float


def cap(samples: Samples, grade: float, weights: Floats | None = None) -> Capping:
    """Lower every value above a grade to that grade.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    grade
        The highest value to keep.
    weights
        Declustering weights, one for each sample.

    Returns
    -------
    Capping
        The capped ``samples``, how many were ``capped``, and the fraction of ``metal_removed``.

    Examples
    --------
    >>> cap(Samples([[0, 0], [9, 0]], [1, 7]), 3).metal_removed
    0.5
    """
    values = np.minimum(samples.values, grade)
    before, after = (np.average(grades, weights=weights) for grades in (samples.values, values))
    return Capping(
        samples.with_values(values), int((samples.values > grade).sum()), float(1 - after / before) if before else 0.0
    )


def top_cut(samples: Samples) -> float | None:
    """The highest grade that the tail of the other samples makes likely, or None if no sample is above it.

    The top half percent (two at least) are set aside. A lognormal tail through the next nine times as many is
    carried on to the grade that only one such set of samples in four would pass.
    """
    falling, count = np.sort(samples.values)[::-1], len(samples)
    aside = max(round(_SUSPECT_SHARE * count), 2)
    ranks = np.array([aside, min(10 * aside, count // 2)])
    if count < _FEWEST_TO_CUT or falling[ranks[1]] <= 0:
        return None
    (upper, lower), (upper_score, lower_score) = falling[ranks], -ndtri((ranks + 0.5) / count)
    rise = (-ndtri(_PASSED_BY / count) - upper_score) / (upper_score - lower_score)
    cut = max(short(upper * (upper / lower) ** rise), float(upper))
    return cut if falling[0] > cut else None
