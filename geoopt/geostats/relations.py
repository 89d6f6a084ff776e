"""How one variable's normal scores follow those of others: a sum of one curve for each, and a residual.

The residual is then simulated as a field of its own, and the curves are added back. With straight curves this is the
linear model of coregionalization with residuals (Rivoirard, 2001). A curve bends only if that predicts left-out holes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from geoopt.arrays import Floats, Ints
from geoopt.geostats.normal_scores import NormalScores

_STRAIGHT = np.array([-10.0, 10.0])
_BENT = np.array([-2.5, -1.5, -0.75, 0.0, 0.75, 1.5, 2.5])  # A bent curve is level beyond these, where data are few.
_FINE = np.linspace(-6, 6, 241)
_WORTH_BENDING = 0.95  # of the left-out squared error of straight curves
_FEWEST_TO_BEND = 20 * len(_BENT)
_FOLDS, _ROUNDS, _DRAWS = 5, 5, 40_000
_RIDGE = 1e-3


class Curve(NamedTuple):
    """Straight between its knots."""

    knots: Floats
    heights: Floats

    @property
    def is_bent(self) -> bool:
        return len(self.knots) > 2

    def __call__(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self.knots, self.heights))

    def averaged(self, variance: float) -> "Curve":
        """The mean height over points whose scores scatter with this variance, as they do in a cell of rock."""
        if variance <= 0 or not self.is_bent:
            return self
        return Curve(_FINE, gaussian_filter1d(self(_FINE), variance**0.5 / (_FINE[1] - _FINE[0]), mode="nearest"))

    def slopes(self, scores: Floats) -> Floats:
        step = 0.05
        return (self(scores + step) - self(scores - step)) / (2 * step)


class Relation(NamedTuple):
    """A variable's ``transform`` gives scores that are the sum of the ``curves`` and the ``residual``."""

    curves: tuple[Curve, ...]
    residual: Floats
    transform: NormalScores


def _hats(scores: Floats, knots: Floats) -> Floats:
    """Samples × knots: the weight of each knot's height at each score."""
    return np.column_stack([np.interp(scores, knots, row) for row in np.eye(len(knots))])


def _least_squares(terms: Floats, values: Floats) -> Floats:
    """Every curve holds a constant, and a slight ridge settles how they share it."""
    return np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(terms.shape[1]), terms.T @ values)


def _terms(leaders: Sequence[Floats], knots: Sequence[Floats]) -> Floats:
    return np.hstack([_hats(scores, places) for scores, places in zip(leaders, knots, strict=True)])


def _left_out_error(terms: Floats, values: Floats, holes: Ints) -> float:
    fold, error = np.unique(holes, return_inverse=True)[1] % _FOLDS, 0.0
    for number in np.unique(fold):
        left = fold == number
        error += np.sum((terms[left] @ _least_squares(terms[~left], values[~left]) - values[left]) ** 2)
    return float(error)


def _chosen_knots(leaders: Sequence[Floats], values: Floats, holes: Ints) -> list[Floats]:
    knots = [_STRAIGHT] * len(leaders)
    for number in range(len(leaders) if len(values) >= _FEWEST_TO_BEND else 0):
        bent = [*knots[:number], _BENT, *knots[number + 1 :]]
        straight_error = _left_out_error(_terms(leaders, knots), values, holes)
        bent_error = _left_out_error(_terms(leaders, bent), values, holes)
        if bent_error < _WORTH_BENDING * straight_error:
            knots = bent
    return knots


def _rescaled(normal: NormalScores, fitted: Floats, deviation: float) -> NormalScores:
    """Bent curves and a Gaussian residual do not add up to a Gaussian, so the scores take the histogram of that sum."""
    random = np.random.default_rng(0)
    sums = random.choice(fitted, _DRAWS) + deviation * random.standard_normal(_DRAWS)
    levels = np.linspace(-3, 3, 25)
    heights = np.quantile((sums - sums.mean()) / sums.std(), ndtr(levels))
    reach = abs(normal.score_table).max() - levels[-1]
    tails = (heights[[2, -1]] - heights[[0, -3]]) / (levels[2] - levels[0]) * reach
    scale = Curve(
        np.r_[levels[0] - reach, levels, levels[-1] + reach],
        np.r_[heights[0] - tails[0], heights, heights[-1] + tails[1]],
    )
    scores = normal.scores.with_values(scale(normal.scores.values))
    return NormalScores(scores, scale(normal.score_table), normal.grade_table)


def relation(leaders: Sequence[Floats], normal: NormalScores) -> Relation:
    """``leaders`` are the other variables' scores at this one's samples."""
    knots = _chosen_knots(leaders, normal.scores.values, normal.scores.holes)
    terms, transform = _terms(leaders, knots), normal
    heights = _least_squares(terms, transform.scores.values)
    for _ in range(_ROUNDS if any(len(places) > 2 for places in knots) else 0):
        transform = _rescaled(normal, terms @ heights, float(np.std(transform.scores.values - terms @ heights)))
        heights = _least_squares(terms, transform.scores.values)
    by_leader = np.split(heights, np.cumsum([len(places) for places in knots])[:-1])
    curves = tuple(map(Curve, knots, by_leader))
    return Relation(curves, transform.scores.values - terms @ heights, transform)
