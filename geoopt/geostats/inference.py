"""Fit a nugget and two nested structures by likelihood, and draw the variograms that few holes cannot tell apart.

The numbers that are searched are the logs of the nugget, of two sills and of two ranges, and the five entries of
a symmetric matrix without trace whose exponential stretches space. Unlike angles, these have no singular points,
and 0 is isotropy. A weak Gaussian prior on them decides what the data leave open.

Only the long structure is stretched. The short one is seen down the holes alone, and would take any difference
between holes for anisotropy.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.likelihood import Likelihood, Predictions
from geoopt.geostats.variogram import SHAPES, Shape, Structure, Variogram, ranges_and_angles, short

_SILLS, _RANGES, _STRETCH = slice(0, 3), slice(3, 5), slice(5, 10)

# The prior, as medians and the deviations of logs. All of it is our assumption.
_SHARES = (0.25, 0.35, 0.4)  # of the variance, for the nugget and the two structures
_RANGES_OF_EXTENT = (0.08, 0.4)  # A domain is usually drawn a few ranges long.
_DEVIATIONS = np.array([1.0, 0.9, 0.9, 1.0, 0.7, *[0.6] * 5])

_LONG_SHAPES: tuple[Shape, ...] = ("exponential", "gaussian")
_LEAST_NUGGET = 0.015  # of the variance; it keeps close samples from making the systems singular
_SHORTEST_IN_STEPS = 2.0
_LEAST_SHARE = 0.01  # A search that starts from another variogram keeps this far from a sill or a range of nothing.
_STEP = 1e-4  # of the finite differences
_LONGEST_MOVE = 1.0
_SETTLED = 0.05  # A gain in log density too small to go on for.
_MOST_ITERATIONS = 25
_QUICK_NEIGHBOURS = 24
_MOVES_PER_DRAW = 60  # Enough for a random walk in ten dimensions to forget where it was.

# Orthonormal symmetric matrices without trace. The first two stretch the plan alone.
_BASIS = (
    np.array(
        [
            [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
            [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
            [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
            [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
            np.diag([1, 1, -2]) / 3**0.5,
        ]
    )
    / 2**0.5
)


class Inference(NamedTuple):
    """The most probable variogram, and any that were drawn from the posterior."""

    variogram: Variogram
    draws: tuple[Variogram, ...]


class _Posterior:
    """The density of the searched numbers, for one pair of shapes."""

    def __init__(self, samples: Samples, shapes: tuple[Shape, Shape], likelihood: Likelihood) -> None:
        self.shapes, self.likelihood = shapes, likelihood
        self._variance, self._flat = float(samples.values.var()), bool(np.ptp(samples.points[:, 2]) == 0)
        extent = np.sqrt(12 * np.linalg.eigvalsh(np.cov(samples.points.T))[-2:].mean())
        self.prior = np.r_[np.log(_SHARES), np.log(extent * np.array(_RANGES_OF_EXTENT)), np.zeros(5)]
        # A structure that dies out between neighbouring samples is nugget, and must not pose as more.
        self._shortest = _SHORTEST_IN_STEPS * np.quantile(
            KDTree(samples.points).query(samples.points, 2)[0][:, 1], 0.25
        )
        self.free = np.arange(7 if self._flat else 10)

    def _parts(self, numbers: Floats) -> tuple[Floats, Floats, Floats]:
        """The nugget and sills, the axes as rows, and each structure's ranges along them."""
        stretch = np.tensordot(numbers[_STRETCH], _BASIS, 1)
        logs, axes, searched = np.zeros(3), np.eye(3), 2 if self._flat else 3
        logs[:searched], axes[:searched, :searched] = np.linalg.eigh(stretch[:searched, :searched])
        sills = (np.exp(numbers[_SILLS]) + np.array([_LEAST_NUGGET, 0, 0])) * self._variance
        return sills, axes.T, self._shortest + np.exp(numbers[_RANGES, None] + np.outer([0, 1], logs))

    def numbers_of(self, variogram: Variogram) -> Floats:
        """The numbers that give one of the variograms that this module finds, scaled to these samples' variance."""
        short_one, long_one = variogram.structures
        shares = np.array([variogram.nugget, short_one.sill, long_one.sill]) / variogram.sill
        searched = 2 if self._flat else 3
        inverse_squares, axes = np.linalg.eigh((long_one.metric @ long_one.metric.T)[:searched, :searched])
        ranges = np.r_[short_one.ranges[0], inverse_squares**-0.5]
        short_log, *logs = np.log(np.maximum(ranges - self._shortest, _LEAST_SHARE * ranges))
        stretch = np.zeros((3, 3))
        stretch[:searched, :searched] = axes @ np.diag(logs - np.mean(logs)) @ axes.T
        sills = np.log(np.maximum(shares - np.array([_LEAST_NUGGET, 0, 0]), _LEAST_SHARE))
        return np.asarray(np.r_[sills, short_log, np.mean(logs), np.tensordot(_BASIS, stretch, 2)])

    def predictions(self, numbers: Floats) -> Predictions:
        sills, axes, ranges = self._parts(numbers)
        shapes = np.array([list(SHAPES).index(shape) for shape in self.shapes])
        model = Covariance(shapes, sills[1:], np.ascontiguousarray(axes.T / ranges[:, None]))
        return self.likelihood.predictions(model, sills[0])

    def log_density(self, numbers: Floats) -> float:
        prior = -0.5 * float(np.sum(((numbers - self.prior) / _DEVIATIONS) ** 2))
        return prior + self.likelihood.log_density(self.predictions(numbers))

    def slope_and_information(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log density and Fisher's information, over the free numbers."""
        here = self.predictions(numbers)
        moved = [self.predictions(numbers + _STEP * np.eye(len(numbers))[n]) for n in self.free]
        likelihood, deviations = self.likelihood, _DEVIATIONS[self.free]
        slope = (np.array([likelihood.log_density(trial) for trial in moved]) - likelihood.log_density(here)) / _STEP
        error, unweighted, variance = ((np.array(moved) - np.array(here)) / _STEP).transpose(1, 0, 2)
        shifts = (error - likelihood.mean(here)[0] * unweighted) / np.sqrt(here.variance)
        widenings = variance / here.variance / 2**0.5
        information = sum(part @ part.T for part in (shifts, widenings))
        pull = (self.prior - numbers)[self.free] / deviations**2
        return slope + pull, information + np.diag(deviations**-2)

    def variogram(self, numbers: Floats) -> Variogram:
        sills, axes, ranges = self._parts(numbers)
        stretched, angles = ranges_and_angles(axes, ranges[1], self._flat)
        structures = [
            Structure(model=self.shapes[0], sill=short(sills[1]), ranges=short(ranges[0, 0])),
            Structure(model=self.shapes[1], sill=short(sills[2]), ranges=list(map(short, stretched)), angles=angles),
        ]
        return Variogram(nugget=short(sills[0]), structures=structures)


def _climb(posterior: _Posterior, numbers: Floats, iterations: int = _MOST_ITERATIONS) -> Floats:
    """Fisher scoring, with steps halved until they gain."""
    density = posterior.log_density(numbers)
    for _ in range(iterations):
        slope, information = posterior.slope_and_information(numbers)
        move = np.zeros(len(numbers))
        move[posterior.free] = np.linalg.solve(information, slope)
        move *= _LONGEST_MOVE / max(abs(move).max(), _LONGEST_MOVE)
        for share in (1, 0.5, 0.25, 0.1, 0.03):
            if (gain := posterior.log_density(numbers + share * move) - density) > 0:
                numbers, density = numbers + share * move, density + gain
                break
        if not gain > _SETTLED:
            break
    return numbers


def _walk(posterior: _Posterior, numbers: Floats, count: int) -> list[Floats]:
    """Draws by Metropolis's random walk, with steps shaped by the information at the mode."""
    random, free = np.random.default_rng(0), posterior.free
    # 2.38 / √dimensions is the step that mixes fastest on a Gaussian (Roberts, Gelman and Gilks, 1997).
    stride = np.linalg.cholesky(np.linalg.inv(posterior.slope_and_information(numbers)[1])) * 2.38 / len(free) ** 0.5
    density, draws = posterior.log_density(numbers), []
    for _ in range(count):
        for _ in range(_MOVES_PER_DRAW):
            trial = numbers.copy()
            trial[free] += stride @ random.normal(size=len(free))
            if (found := posterior.log_density(trial)) - density > -random.exponential():
                numbers, density = trial, found
        draws.append(numbers)
    return draws


def _inference(posterior: _Posterior, mode: Floats, draws: int) -> Inference:
    drawn = _walk(posterior, mode, draws) if draws else []
    return Inference(posterior.variogram(mode), tuple(map(posterior.variogram, drawn)))


def infer_variogram(samples: Samples, draws: int = 0) -> Inference:
    """The variogram of values that are about Gaussian, with an unknown mean.

    The short structure is exponential. The long one is exponential or Gaussian, whichever is the more probable.
    """
    samples.require_spread(3, "to fit a variogram")
    rough = _Posterior(samples, ("exponential", "exponential"), Likelihood(samples, np.eye(3)))
    start = _climb(rough, rough.prior, iterations=4)
    likelihood = Likelihood(samples, rough.variogram(start).structures[1].metric)
    fits = []
    for shape in _LONG_SHAPES:
        posterior = _Posterior(samples, ("exponential", shape), likelihood)
        start = _climb(posterior, start)
        fits.append((posterior, start))
    posterior, mode = max(fits, key=lambda fit: fit[0].log_density(fit[1]))
    return _inference(posterior, mode, draws)


def adapt_variogram(samples: Samples, like: Variogram, draws: int = 0) -> Inference:
    """A quicker fit, from what ``infer_variogram`` found for a related variable. The shapes are kept."""
    short_one, long_one = like.structures
    posterior = _Posterior(samples, (short_one.model, long_one.model), Likelihood(samples, long_one.metric))
    return _inference(posterior, _climb(posterior, posterior.numbers_of(like)), draws)


def smooth_variogram(samples: Samples) -> Variogram:
    """A quicker fit, for a variable that is known to be smooth, such as the distance to a contact."""
    shapes: tuple[Shape, Shape] = ("exponential", "gaussian")
    posterior = _Posterior(samples, shapes, Likelihood(samples, np.eye(3), neighbours=_QUICK_NEIGHBOURS))
    start = _climb(posterior, posterior.prior, iterations=4)
    metric = posterior.variogram(start).structures[1].metric
    posterior = _Posterior(samples, shapes, Likelihood(samples, metric, neighbours=_QUICK_NEIGHBOURS))
    return posterior.variogram(_climb(posterior, start, _MOST_ITERATIONS // 2))
