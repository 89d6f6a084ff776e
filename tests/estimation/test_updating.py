"""Conditioning on mined grades, against the exact Gaussian posterior and against truths that it has not seen."""

from unittest import mock

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geoopt.estimation.updating import Conditioner, Measured

PLACES = np.array([(25.0 * column, 0, -30.0 * level) for level in range(8) for column in range(15)])
MINED = np.flatnonzero(PLACES[:, 0] < 100)


def covariance(range_m=150):
    lags = np.minimum(cdist(PLACES / [1, 1, 0.7], PLACES / [1, 1, 0.7]) / range_m, 1)
    return 1 - 1.5 * lags + 0.5 * lags**3


def draws(matrix, count, seed):
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=(len(matrix), count))


@pytest.mark.parametrize("sd", [0.0, 0.3])
def test_many_realizations_give_the_exact_gaussian_posterior(sd):
    # Signs that alternate along strike make a covariance that no function of distance fits.
    sign = np.where(np.arange(120) % 4 < 2, 1, -1)
    matrix = 0.25 * covariance() * np.outer(sign, sign)
    prior, seen = 5 + draws(matrix, 5000, 0), 5 + draws(matrix, 1, 1)[MINED, 0]
    gain = matrix[:, MINED] @ np.linalg.inv(matrix[np.ix_(MINED, MINED)] + sd**2 * np.eye(len(MINED)))
    posterior = Conditioner(prior, PLACES).updated(prior, Measured(MINED, seen, np.full(len(MINED), sd)))
    assert abs(posterior.mean(axis=1) - 5 - gain @ (seen - 5)).max() < 0.12
    assert abs(np.cov(posterior) - matrix + gain @ matrix[MINED]).max() < 0.025


def test_few_realizations_do_not_move_distant_stopes():
    far, moved, plain = PLACES[:, 0] > 260, [], []
    for seed in range(8):
        prior, seen = 5 + draws(covariance(), 20, seed), 5 + draws(covariance(), 1, seed + 50)[MINED, 0]
        posterior = Conditioner(prior, PLACES).updated(prior, Measured(MINED, seen, np.full(len(MINED), 0.15)))
        moved.append((posterior - prior).mean(axis=1)[far])
        own = np.cov(prior)[:, MINED]
        plain.append(
            (own @ np.linalg.solve(own[MINED] + 0.15**2 * np.eye(len(MINED)), seen - prior[MINED].mean(axis=1)))[far]
        )
    assert np.std(moved) < 0.2 < 0.8 < np.std(plain)


def test_intervals_cover_skewed_truths_and_the_error_falls():
    inside, errors, near = [], [], (PLACES[:, 0] >= 100) & (PLACES[:, 0] < 150)
    for seed in range(25):
        # Squared, the grades are neither normal nor lognormal, and no power of the three fits them exactly.
        every = 0.3 + (np.exp(0.35 * draws(covariance(), 51, seed)) + 0.4) ** 2
        prior, truth = every[:, 1:], every[:, 0]
        seen = truth[MINED] + np.random.default_rng([seed, 1]).normal(0, 0.15, len(MINED))
        posterior = Conditioner(prior, PLACES).updated(prior, Measured(MINED, seen, np.full(len(MINED), 0.15)))
        low, high = np.quantile(posterior, [0.1, 0.9], axis=1)
        inside.append((low <= truth) & (truth <= high))
        errors.append([np.mean((each.mean(axis=1) - truth)[near] ** 2) for each in (prior, posterior)])
        assert posterior.min() >= 0
    for part in (MINED, near, PLACES[:, 0] >= 150):
        assert 0.72 < np.array(inside)[:, part].mean() < 0.86
    before, after = np.mean(errors, axis=0)
    assert after < 0.8 * before


def test_a_single_grade_takes_the_measurement_and_nothing_else_moves():
    prior = np.full((120, 1), 3.0)
    posterior = Conditioner(prior, PLACES).updated(prior, Measured(np.array([1]), np.array([4.0]), np.array([0.2])))
    assert posterior[:3, 0].tolist() == [3, 4, 3]


def test_grades_that_contradict_the_variogram_move_other_stopes_less():
    """The ensemble is smooth along a row of stopes. One truth is too, and the other is white noise."""
    random, along = np.random.default_rng(0), np.arange(60.0)
    root = np.linalg.cholesky(0.95 * np.exp(-(((along[:, None] - along) / 6) ** 2)) + 0.05 * np.eye(60))
    ensemble, places = 10 + root @ random.normal(size=(60, 300)), np.c_[along, np.zeros((60, 2))]
    conditioner, rows = Conditioner(ensemble, places), np.arange(0, 60, 2)

    def error_over_prior(truth):
        updated = conditioner.updated(ensemble, Measured(rows, truth[rows], np.full(30, 0.05))).mean(axis=1)
        return np.std((updated - truth)[rows + 1]) / np.std(truth[rows + 1])

    assert error_over_prior(10 + root @ random.normal(size=60)) < 0.45
    with mock.patch("geoopt.estimation.updating._CONTRADICTS", np.inf):
        undamped = error_over_prior(erratic := 10 + random.normal(size=60))
    assert error_over_prior(erratic) < undamped - 0.03
