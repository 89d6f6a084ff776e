"""The Gaussian likelihood of samples, in Vecchia's approximation.

The samples are put in order from coarse to fine, and each is predicted from a few of those before it. The product
of these predictions' densities stands for the joint density (Vecchia, 1988). The mean is integrated out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.compiled import cores, in_parallel, kernel
from geoopt.drillholes.samples import Samples
from geoopt.geostats.covariance import LANES, Covariance, correlate, factor_lanes, squared_apart
from geoopt.geostats.path import find_predecessors, plan_path

_NEIGHBOURS = 40  # With a nugget, far samples still carry weight, so this is more than the usual 30.
_CANDIDATES = 160  # The nearest earlier samples, from which the neighbours are picked.
_PER_HOLE = 10  # Neighbours from one hole come last beyond this many, so that the fit sees between the holes.
_COARSE_TERMS = 1200  # The first in the order, which tell of the long ranges. All of them are used.
_FINE_TERMS = 300  # The rest are many and alike, and more of them would outvote what lies between the holes.
_MOST_TERMS = 20_000  # Where every term is wanted, as for the mean.
_TASK = 250


class Predictions(NamedTuple):
    """For each term: its error were the mean 0, the weight that it leaves to the mean, and its variance."""

    error: Floats
    unweighted: Floats
    variance: Floats


@kernel
def _predict(model: Covariance, places: Floats, nuggets: Floats, values: Floats, members: Ints) -> Floats:
    """Each row of ``members`` lists a term's neighbours and then its own sample; −1 pads.

    With C = LLᵀ, the last entries of L⁻¹z and L⁻¹1 are the answers in standard deviations. Many terms are solved
    side by side in memory, so that the loops vectorise.
    """
    size, answers, scratch = members.shape[1], np.empty((3, len(members))), np.empty(LANES)
    near, matrix = np.empty((len(model.sill), size, 3, LANES)), np.empty((size + 2, size, LANES))
    for first in range(0, len(members), LANES):
        for lane in range(LANES):
            for a in range(size):
                sample = members[min(first + lane, len(members) - 1), a]
                for s in range(len(near)):
                    for axis in range(3):
                        # A missing neighbour is put far from everything, where it gets no weight.
                        near[s, a, axis, lane] = places[s, axis, sample] if sample >= 0 else 1e9 * (a + 1)
                matrix[a, a, lane] = nuggets[sample] + model.sill.sum()
                matrix[size, a, lane], matrix[size + 1, a, lane] = values[sample], 1.0
        for a in range(size):
            for b in range(a):
                for lane in range(LANES):
                    matrix[a, b, lane] = 0.0
                for s in range(len(near)):
                    squared_apart(near[s, a], near[s, b], scratch)
                    correlate(model.shape[s], model.sill[s], scratch, matrix[a, b], LANES)
        factor_lanes(matrix, size, scratch)
        for lane in range(min(LANES, len(members) - first)):
            deviation = 1 / matrix[size - 1, size - 1, lane]
            answers[0, first + lane] = matrix[size, size - 1, lane] * deviation
            answers[1, first + lane] = matrix[size + 1, size - 1, lane] * deviation
            answers[2, first + lane] = deviation**2
    return answers


def _spread_over_holes(candidates: Ints, holes: Ints) -> Ints:
    """The nearest candidates of each row, with those of a crowded hole moved to the back."""
    hole = np.where(candidates >= 0, holes[candidates], -1)
    rows = np.repeat(np.arange(len(hole)), hole.shape[1])
    earlier_of_hole = pd.Series(rows).groupby([rows, hole.ravel()]).cumcount().to_numpy().reshape(hole.shape)
    turn = np.where(candidates < 0, 2, earlier_of_hole >= _PER_HOLE)
    return np.take_along_axis(candidates, np.argsort(turn, axis=1, kind="stable"), axis=1)


class Likelihood:
    """The terms of the likelihood of some samples. ``metric`` says which samples are near each other.

    A sample's nugget is divided by its ``support``, which is by default that of its length.
    """

    def __init__(
        self,
        samples: Samples,
        metric: Floats,
        support: Floats | None = None,
        every_term: bool = False,
        neighbours: int = _NEIGHBOURS,
    ) -> None:
        self._points = (samples.points - samples.points.min(axis=0)).round(6)
        self._values, self._support = samples.values, samples.support if support is None else support
        random = np.random.default_rng(0)
        path = plan_path(np.ascontiguousarray(self._points @ metric), random)
        coarse, fine = np.split(np.argsort(path.turn), [_COARSE_TERMS])
        terms = np.r_[coarse, random.permutation(fine)[: _MOST_TERMS if every_term else _FINE_TERMS]]
        found = np.empty((len(terms), _CANDIDATES), dtype=np.int32)
        for row, term in enumerate(terms):
            find_predecessors(path, int(term), found[row : row + 1])
        near = _spread_over_holes(np.where(found >= 0, path.place[found], -1), samples.holes)[:, :neighbours]
        members = np.column_stack([near, path.place[terms]])
        used = np.unique(members[members >= 0])
        self._members = np.where(members >= 0, np.searchsorted(used, members), -1)
        self._points, self._values, self._support = self._points[used], self._values[used], self._support[used]

    def predictions(self, model: Covariance, nugget: float) -> Predictions:
        given = model, model.project(self._points), nugget / self._support, self._values
        if len(self._members) <= _TASK:
            return Predictions(*_predict(*given, self._members))
        parts = np.array_split(self._members, cores())
        return Predictions(*np.hstack(in_parallel(lambda members: _predict(*given, members), parts)))

    def mean(self, found: Predictions) -> tuple[float, float]:
        """The most likely mean, and its standard deviation."""
        weights = found.unweighted / found.variance
        precision = float(weights @ found.unweighted)
        return float(weights @ found.error) / precision, precision**-0.5

    def log_density(self, found: Predictions) -> float:
        """Up to a constant."""
        if not np.isfinite(found.variance).all():
            return -np.inf
        mean, deviation = self.mean(found)
        misfits = (found.error - mean * found.unweighted) ** 2 / found.variance + np.log(found.variance)
        return float(np.log(deviation) - misfits.sum() / 2)
