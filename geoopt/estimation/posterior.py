"""The posterior of measured grades, whose prior is Gaussian after a transform and whose errors are Gaussian before it.

After the transform such a measurement is not Gaussian. Expectation propagation (Minka, 2001) replaces each by the
Gaussian one that gives its grade the right mean and variance, in the light of all the others.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from geoopt.arrays import Floats

_REACH = np.linspace(-6, 6, 61)  # standard deviations, at which a density is worked out
_ROUNDS, _DAMPING, _SETTLED = 30, 0.7, 1e-3  # It ends once no posterior mean moves by this share of the prior's spread.
_EXACT, _VAGUEST = 1e-6, 1e3  # The least and the most variance of a stand-in, as multiples of the prior's.


class Transform(NamedTuple):
    """A power of the shifted grade (Box and Cox, 1964). The power 0 is the logarithm."""

    power: float
    shift: float  # g/t, so that barren rock has a logarithm

    def to_scores(self, grades: Floats) -> Floats:
        shifted = np.maximum(grades, 0) + self.shift
        return np.asarray(shifted**self.power / self.power if self.power else np.log(shifted))

    def to_grades(self, scores: Floats) -> Floats:
        shifted = (np.maximum(scores, 0) * self.power) ** (1 / self.power) if self.power else np.exp(scores)
        return np.asarray(np.maximum(shifted - self.shift, 0))

    def slope(self, grades: Floats) -> Floats:
        return np.asarray((grades + self.shift) ** (self.power - 1))


class Densities(NamedTuple):
    """One distribution of a score in each row: rising scores, and the probability between each and the next."""

    scores: Floats
    mass: Floats

    def moments(self) -> tuple[Floats, Floats]:
        middles = (self.scores[:, 1:] + self.scores[:, :-1]) / 2
        mean = (self.mass * middles).sum(axis=1)
        return mean, (self.mass * (middles - mean[:, None]) ** 2).sum(axis=1)

    def quantiles(self, levels: Floats) -> Floats:
        below = np.pad(self.mass.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.array([np.interp(*row) for row in zip(levels, below, self.scores, strict=True)]).reshape(levels.shape)


class Posterior(NamedTuple):
    """The Gaussian stand-in for each measurement, and the distribution of each score whose measurement has an error."""

    score: Floats
    variance: Floats
    marginals: Densities


def _weighed(transform: Transform, mean: Floats, variance: Floats, grade: Floats, sd: Floats) -> Densities:
    """Gaussian priors times the exact likelihoods, on scores that cover each of the two and all that lies between."""
    mean, variance, grade, sd = (column[:, None] for column in (mean, variance, grade, sd))
    between = mean + (transform.to_scores(grade) - mean) * np.linspace(0, 1, len(_REACH))
    scores = np.sort(np.hstack([mean + np.sqrt(variance) * _REACH, transform.to_scores(grade + sd * _REACH), between]))
    middles = (scores[:, 1:] + scores[:, :-1]) / 2
    misfit = (middles - mean) ** 2 / variance + ((transform.to_grades(middles) - grade) / sd) ** 2
    logs = np.log(np.maximum(np.diff(scores), 1e-300)) - misfit / 2
    mass = np.exp(logs - logs.max(axis=1, keepdims=True))
    return Densities(scores, mass / mass.sum(axis=1, keepdims=True))


def posterior(transform: Transform, mean: Floats, covariance: Floats, grade: Floats, sd: Floats) -> Posterior:
    """``mean`` and ``covariance`` are of the measured rows' scores. ``grade`` and ``sd`` are in g/t."""
    prior, noisy = np.diag(covariance), sd > 0
    score = transform.to_scores(grade)
    variance = np.clip((sd * transform.slope(grade + sd)) ** 2, _EXACT * prior, _VAGUEST * prior)
    expected = np.full(noisy.sum(), np.inf)
    for _ in range(_ROUNDS):
        # What all the other measurements say of each score: the formulas of leave-one-out kriging.
        inverse = scipy.linalg.inv(covariance + np.diag(variance))
        others_mean = (score - inverse @ (score - mean) / np.diag(inverse))[noisy]
        others_variance = np.maximum(1 / np.diag(inverse) - variance, _EXACT * prior)[noisy]
        marginals = _weighed(transform, others_mean, others_variance, grade[noisy], sd[noisy])
        before, (expected, spread) = expected, marginals.moments()
        if (abs(expected - before) <= _SETTLED * np.sqrt(prior[noisy])).all():
            break
        precision = 1 / np.maximum(spread, 1e-300) - 1 / others_variance
        precision = np.clip(precision, 1 / (_VAGUEST * prior[noisy]), 1 / (_EXACT * prior[noisy]))
        pull = expected * precision + (expected - others_mean) / others_variance
        precision = _DAMPING * precision + (1 - _DAMPING) / variance[noisy]
        pull = _DAMPING * pull + (1 - _DAMPING) * (score / variance)[noisy]
        score[noisy], variance[noisy] = pull / precision, 1 / precision
    return Posterior(score, variance, marginals)
