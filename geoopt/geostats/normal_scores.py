"""The normal-score transform and its inverse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.geostats.samples import Samples

_TAIL_SCORE = 6.0


@dataclass(frozen=True, eq=False, repr=False)
class NormalScores:
    """``scores`` are the transformed samples. The two tables are the sorted knots of the transform."""

    scores: Samples
    score_table: Floats
    grade_table: Floats

    def back(self, scores: ArrayLike) -> Floats:
        """Grades from scores: linear between the knots, and constant beyond the tail limits."""
        return np.asarray(np.interp(np.asarray(scores), self.score_table, self.grade_table))


def normal_scores(
    samples: Samples, weights: Floats | None = None, tails: tuple[float, float] | None = None
) -> NormalScores:
    """Give each sample the standard normal quantile of its weighted rank.

    Ties, as at a detection limit, are ranked by the mean of their nearest samples, and then by a fixed shuffle.

    Parameters
    ----------
    weights
        Declustering weights.
    tails
        The grades reached at scores of −6 and 6. By default, the lowest and highest samples.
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
    share = np.ones(len(values)) if weights is None else np.asarray(weights)[order]
    scores = np.empty(len(values))
    scores[order] = ndtri((share.cumsum() - share / 2) / share.sum())
    reach = max(_TAIL_SCORE, abs(scores).max() + 1)
    return NormalScores(
        samples.with_values(scores), np.r_[-reach, scores[order], reach], np.r_[low, values[order], high]
    )
