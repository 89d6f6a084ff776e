"""The normal-score transform and its inverse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.geostats.variogram import Variogram, short

_TAIL_SCORE = 6.0
_LIKELY_SCORE = 3.5  # Tails go on to here, which one point in 4,000 passes.
_QUADRATURE = 4000
_KNOTS = 6001  # Steps of 0.002 follow the jumps between the highest samples.
_THINNING = 5  # Once smoothed, the table needs fewer knots, and is quicker to search.


@dataclass(frozen=True, eq=False, repr=False)
class NormalScores:
    """``scores`` are the transformed samples. The two tables are the sorted knots of the transform."""

    scores: Samples
    score_table: Floats
    grade_table: Floats

    def back(self, scores: ArrayLike) -> Floats:
        """Grades from scores: linear between the knots, and constant beyond the tail limits."""
        return np.asarray(np.interp(np.asarray(scores), self.score_table, self.grade_table))

    def extended(self, most: float = np.inf) -> "NormalScores":
        """The transform with lognormal tails beyond the extreme samples, up to a grade of ``most``.

        Few samples miss the extremes of a deposit, so without tails its stopes would vary too little.
        """
        low, high = self.back([-1.0, 1.0])
        scores, grades = self.score_table[1:-1], self.grade_table[1:-1]
        if low <= 0:
            return self
        slope, beyond = np.log(high / low) / 2, np.maximum(_LIKELY_SCORE - abs(scores[[0, -1]]), 0.01)
        lowest, highest = np.minimum(grades[[0, -1]] * np.exp(slope * beyond * [-1, 1]), most)
        knots = np.r_[self.score_table[0], scores[0] - beyond[0], scores, scores[-1] + beyond[1], self.score_table[-1]]
        return NormalScores(self.scores, knots, np.r_[lowest, lowest, grades, highest, highest])

    def grade_variogram(self, scores: Variogram, mean: float) -> Variogram:
        """The variogram of the grades that scores with this variogram and mean turn into.

        Skewed grades hide their own variogram. The ranges are kept, and each sill is found from the covariance of
        grades at the correlation that is left beyond the structures before it.
        """
        normal = ndtri((np.arange(_QUADRATURE) + 0.5) / _QUADRATURE)
        left = np.cumsum([0.0, *(part.sill for part in scores.structures[::-1]), scores.nugget])[::-1]
        covariances = [self.averaged(scores.sill - shared).back(mean + shared**0.5 * normal).var() for shared in left]
        nugget, *sills = np.maximum(-np.diff(covariances), 1e-6 * covariances[0] + 1e-12)
        parts = [
            part.model_copy(update={"sill": short(sill)}) for part, sill in zip(scores.structures, sills, strict=True)
        ]
        return Variogram(nugget=short(nugget), structures=parts)

    def averaged(self, variance: float) -> "NormalScores":
        """The transform whose ``back`` gives the mean grade of all the points whose scores scatter with this variance.

        With the nugget as the variance, it turns the score of a cell of rock into the cell's grade.
        """
        if variance <= 0:
            return self
        knots = np.linspace(self.score_table[0], self.score_table[-1], _KNOTS)
        smooth = gaussian_filter1d(self.back(knots), variance**0.5 / (knots[1] - knots[0]), mode="nearest", truncate=6)
        return NormalScores(self.scores, knots[::_THINNING], smooth[::_THINNING])


def normal_scores(
    samples: Samples, weights: Floats | None = None, tails: tuple[float, float] | None = None
) -> NormalScores:
    """Give each sample the standard normal quantile of its weighted rank.

    Ties, as at a detection limit, are ranked by the mean of their nearest samples, and then by a fixed shuffle.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    weights
        Declustering weights. The samples' lengths count besides.
    tails
        The grades reached at scores of −6 and 6. By default, the lowest and highest samples.

    Returns
    -------
    NormalScores
        The transformed ``scores``, and the method ``back``, which turns scores into grades again.

    Raises
    ------
    InputError
        If the samples are too few or all alike, or the tails do not enclose them.

    Examples
    --------
    >>> normal_scores(Samples([[0, 0], [5, 0], [9, 0]], [1, 2, 40])).scores.values.round(2)
    array([-0.97,  0.  ,  0.97])
    """
    samples.require_spread(3, "for a normal-score transform")
    values = samples.values
    low, high = tails or (values.min(), values.max())
    if low > values.min() or high < values.max():
        raise InputError(
            f"the tail limits should enclose the samples, which run from {values.min():g} to {values.max():g}"
        )
    # Rounding keeps the choice among equally near samples the same wherever the origin lies.
    points = (samples.points - samples.points.min(axis=0)).round(6)
    around = values[KDTree(points).query(points, min(9, len(values)))[1]].mean(axis=1).round(10)
    order = np.lexsort((np.random.default_rng(0).random(len(values)), around, values))
    share = (samples.support * (1.0 if weights is None else np.asarray(weights)))[order]
    scores = np.empty(len(values))
    scores[order] = ndtri((share.cumsum() - share / 2) / share.sum())
    reach = max(_TAIL_SCORE, abs(scores).max() + 1)
    return NormalScores(
        samples.with_values(scores), np.r_[-reach, scores[order], reach], np.r_[low, values[order], high]
    )
