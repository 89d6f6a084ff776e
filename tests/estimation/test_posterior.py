"""The update by mined grades against exact posteriors, which importance sampling gives."""

import numpy as np
import pytest
from scipy import stats

from geoopt.estimation.updating import Conditioner, Measured

STOPES, MEAN, REALIZATIONS = 12, 3.0, 500
PLACES = np.column_stack([20.0 * np.arange(STOPES), np.zeros(STOPES), np.zeros(STOPES)])
# Quantile functions, with coefficients of variation of about 0.5 and 0.9.
LAWS = {
    "lognormal": stats.lognorm(0.5, scale=MEAN * np.exp(-0.125)),
    "wide lognormal": stats.lognorm(0.8, scale=MEAN * np.exp(-0.32)),
    "gamma": stats.gamma(4, scale=MEAN / 4),
    "wide gamma": stats.gamma(1.3, scale=MEAN / 1.3),
}


def draws(law, range_m, count, seed):
    correlation = np.exp(-abs(PLACES[:, 0] - PLACES[:, [0]]) / range_m)
    scores = np.linalg.cholesky(correlation) @ np.random.default_rng(seed).normal(size=(STOPES, count))
    grid = np.linspace(-6, 6, 2001)
    return np.interp(scores, grid, LAWS[law].ppf(stats.norm.cdf(grid)))


def errors_of_update(law, range_m, error, seed=0):
    """Each stope's error of the mean, in posterior standard deviations, and its spread over the exact one."""
    measured = Measured(np.array([3, 5]), np.array([4.5, 2.0]), np.full(2, error * MEAN))
    prior, many = draws(law, range_m, REALIZATIONS, seed), draws(law, range_m, 400_000, 99)
    weights = np.exp(-0.5 * (((many[measured.rows].T - measured.grade) / measured.sd) ** 2).sum(axis=1))
    mean = many @ weights / weights.sum()
    sd = np.sqrt((many - mean[:, None]) ** 2 @ weights / weights.sum())
    updated = Conditioner(prior, PLACES).updated(prior, measured)
    return abs(updated.mean(axis=1) - mean) / sd, updated.std(axis=1) / sd


@pytest.mark.parametrize("error", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("range_m", [1e-3, 100.0])
@pytest.mark.parametrize("law", LAWS)
def test_measured_stopes_and_their_neighbours_get_their_exact_posteriors(law, range_m, error):
    off, spread = errors_of_update(law, range_m, error)
    assert off.max() < 0.2
    # Far from any measurement, the spread is that of 500 skewed draws, which no update can mend.
    assert spread[2:7] == pytest.approx(1, abs=0.2)


def test_a_noisy_measurement_never_widens_the_realizations():
    prior = draws("lognormal", 1e-3, REALIZATIONS, 1)
    for grade, sd in ((3, 0.5), (3, 1), (5, 1), (0, 1), (3, 50)):
        measured = Measured(np.array([0]), np.array([float(grade)]), np.array([float(sd)]))
        updated = Conditioner(prior, PLACES).updated(prior, measured)[0]
        assert updated.std() < min(1.05 * sd, 1.1 * prior[0].std())
        assert updated.min() >= 0
