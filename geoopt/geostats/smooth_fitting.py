"""Fit the covariance of a smooth field to its values at some points, or to its signs alone.

The numbers that are searched are the logs of the sill and the nugget, and the entries of a symmetric matrix whose
exponential stretches space. A Gaussian prior decides what the points leave open, so that a few are enough.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import minimize
from scipy.special import erfcx

from geoopt.arrays import Bools, Floats
from geoopt.geostats.smooth import Matern, Observed, Trend, prior_covariance

# The prior's deviations, all in logs. They are our assumptions.
_OF_SILL, _OF_NUGGET, _OF_RANGE, _OF_STRETCH = 1.5, 2.0, 0.7, 0.45
_WIDEST = 4.0  # deviations of the prior, past which no number is searched
_MOST_FITTED = 600  # The work grows with the cube of the points, and more tell little more of five or eight numbers.
_ROUNDS, _STEPS_PER_ROUND = 3, 8
_SWEEPS, _DAMPING, _SETTLED = 25, 0.6, 0.03
_VAGUEST = 1e4  # The variance of the stand-in for a sign that the others already imply.


class Guess(NamedTuple):
    """The prior's medians. ``ranges_m`` are along the axes of the points."""

    sill: float
    nugget: float
    ranges_m: Floats


class Fit(NamedTuple):
    model: Matern
    log_density: float  # up to a constant


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the log of its determinant."""
    factor = dpotrf(matrix, lower=True)[0]
    lower = dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(np.diag(factor)).sum())


class _Search:
    def __init__(self, guess: Guess, trend: Trend, smoothness: float) -> None:
        self._guess, self._trend, self._smoothness = guess, trend, smoothness
        size = len(guess.ranges_m)
        rows, columns = np.triu_indices(size)
        self._entries = np.zeros((len(rows), size, size))
        for n, (row, column) in enumerate(zip(rows, columns, strict=True)):
            self._entries[n, row, column] = self._entries[n, column, row] = 1 if row == column else 0.5**0.5
        # All the ranges move together more freely than apart.
        spread = _OF_STRETCH * self._entries
        self._entries = np.concatenate([spread, _OF_RANGE * np.eye(size)[None]])
        self.numbers = np.zeros(2 + len(self._entries))

    def _stretch(self, numbers: Floats) -> Floats:
        return np.tensordot(numbers[2:], self._entries, 1)

    def model(self, numbers: Floats) -> Matern:
        sill, nugget = np.exp(numbers[:2] * [_OF_SILL, _OF_NUGGET]) * [self._guess.sill, self._guess.nugget]
        return Matern(self._smoothness, sill, nugget, expm(-self._stretch(numbers)) / self._guess.ranges_m[:, None])

    def _misfit(self, numbers: Floats, observed: Observed) -> tuple[float, Floats]:
        """The negative log density of the numbers, and its gradient."""
        model, points, values = self.model(numbers), observed.points, observed.values - self._trend.mean
        inverse, log_determinant = _inverse(prior_covariance(model, self._trend, points) + np.diag(observed.noise))
        duals = inverse @ values
        by_entry = (inverse - np.outer(duals, duals)) / 2
        pulls, scaled = by_entry * model.slopes(points), points / self._guess.ranges_m
        by_square = 2 * ((scaled.T * pulls.sum(axis=1)) @ scaled - scaled.T @ pulls @ scaled)
        by_stretch = -2 * expm_frechet(-2 * self._stretch(numbers), by_square, compute_expm=False)
        gradient = np.r_[
            _OF_SILL * (by_entry * model.between(points, points)).sum(),
            _OF_NUGGET * model.nugget * np.trace(by_entry),
            np.tensordot(self._entries, by_stretch, 2),
        ]
        return (values @ duals + log_determinant + numbers @ numbers) / 2, gradient + numbers

    def climb(self, observed: Observed, steps: int = 50, holds_sill: bool = False) -> Fit:
        bounds = [(0, 0) if holds_sill else (-_WIDEST, _WIDEST), *[(-_WIDEST, _WIDEST)] * (len(self.numbers) - 1)]
        options = {"maxiter": steps, "ftol": 1e-6}
        found = minimize(self._misfit, self.numbers, (observed,), "L-BFGS-B", True, bounds=bounds, options=options)
        self.numbers = found.x
        return Fit(self.model(found.x), -float(found.fun))


def fit_values(observed: Observed, guess: Guess, trend: Trend) -> Fit:
    """The most probable covariance, of either smoothness."""
    step = len(observed.values) // _MOST_FITTED + 1
    some = Observed(*(column[::step] for column in observed))
    fits = [_Search(guess, trend, smoothness).climb(some) for smoothness in (1.5, 2.5)]
    return max(fits, key=lambda fit: fit.log_density)


def from_signs(
    points: Floats, is_positive: Bools, model: Matern, trend: Trend, start: Observed | None = None
) -> Observed:
    """Values with errors that say of a field what its signs do, by expectation propagation (Minka, 2001)."""
    sign, covariance = np.where(is_positive, 1.0, -1.0), prior_covariance(model, trend, points)
    _, values, noise = start or (points, sign * model.sill**0.5, np.full(len(points), 3 * model.sill))
    before = np.full(len(points), np.inf)
    for _ in range(_SWEEPS):
        # What all the other points say of each: the formulas of leave-one-out kriging.
        inverse = _inverse(covariance + np.diag(noise))[0]
        mean = values - inverse @ (values - trend.mean) / np.diag(inverse)
        variance = np.maximum(1 / np.diag(inverse) - noise, model.nugget)
        # That Gaussian, cut off at 0, has this mean and this share of its variance.
        margin = sign * mean / np.sqrt(variance)
        shift = np.sqrt(2 / np.pi) / erfcx(-np.minimum(margin, 20) / np.sqrt(2))
        cut_mean, kept = mean + sign * shift * np.sqrt(variance), np.clip(1 - shift * (shift + margin), 1e-4, 1)
        if (abs(cut_mean - before) < _SETTLED * np.sqrt(variance)).all():
            break
        precision = np.maximum((1 / kept - 1) / variance, 1 / (_VAGUEST * model.sill))
        pull = cut_mean * precision + (cut_mean - mean) / variance
        precision, pull = (
            _DAMPING * new + (1 - _DAMPING) * old / noise for new, old in ((precision, 1), (pull, values))
        )
        values, noise, before = pull / precision, 1 / precision, cut_mean
    return Observed(points, values, noise)


def fit_signs(points: Floats, is_positive: Bools, guess: Guess, trend: Trend) -> tuple[Matern, Observed]:
    """The covariance and the stand-ins for the signs, found in turn. Signs say nothing of the sill, so it stays."""
    search = _Search(guess, trend, smoothness=2.5)
    model = search.model(search.numbers)
    observed = from_signs(points, is_positive, model, trend)
    for _ in range(_ROUNDS):
        telling = np.argsort(observed.noise, kind="stable")[:_MOST_FITTED]
        model = search.climb(Observed(*(column[telling] for column in observed)), _STEPS_PER_ROUND, True).model
        observed = from_signs(points, is_positive, model, trend, observed)
    return model, observed
