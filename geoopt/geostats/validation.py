"""Checks of realizations: what they reproduce, and whether their intervals can be believed."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from geoopt.arrays import Floats
from geoopt.geostats.normal_scores import NormalScores
from geoopt.geostats.variogram import Variogram

_LEVELS = np.arange(1, 10) / 10


def _band(values: Floats) -> dict[str, Floats]:
    return dict(zip(("p10", "p50", "p90"), np.quantile(values, [0.1, 0.5, 0.9], axis=-1), strict=True))


def histogram_reproduction(transform: NormalScores, scores: Floats) -> pd.DataFrame:
    """Quantiles of the declustered samples, beside those of each realization's nodes (nodes × realizations)."""
    levels = np.r_[0.02, np.arange(1, 20) / 20, 0.98]
    simulated = transform.back(np.quantile(scores, levels, axis=0))
    return pd.DataFrame({"probability": levels, "samples": transform.back(ndtri(levels)), **_band(simulated)})


def variogram_reproduction(nodes: Floats, scores: Floats, variogram: Variogram, lags: int = 12) -> pd.DataFrame:
    """γ of the realizations beside the model's, over the same node pairs. Lags are in ranges of the model."""
    random, places = np.random.default_rng(0), (nodes - nodes.min(axis=0)) @ variogram.metric
    first = random.integers(len(nodes), size=40_000)
    steps = random.normal(size=(len(first), 3))
    steps *= (random.uniform(0, 1.5, len(first)) / np.maximum(np.linalg.norm(steps, axis=1), 1e-12))[:, None]
    second = KDTree(places).query(places[first] + steps, eps=1.0)[1]
    distance = np.linalg.norm(places[first] - places[second], axis=1)
    rows = []
    for lag in range(lags):
        chosen = (distance > 1.5 * lag / lags) & (distance <= 1.5 * (lag + 1) / lags)
        if chosen.sum() >= 30:
            a, b = first[chosen], second[chosen]
            gamma = np.mean((scores[a] - scores[b]) ** 2, axis=0, dtype=float) / 2
            rows.append(
                {"lag": distance[chosen].mean(), "model": variogram(nodes[a] - nodes[b]).mean(), **_band(gamma)}
            )
    return pd.DataFrame(rows, columns=["lag", "model", "p10", "p50", "p90"], dtype=float)


def grade_tonnage(grades: Floats, tonnes: Floats, cutoffs: Floats) -> pd.DataFrame:
    """Find the tonnes and the mean grade above each cut-off.

    Parameters
    ----------
    grades
        Blocks × realizations.
    tonnes
        Of each block.
    cutoffs
        In the unit of the grades.

    Returns
    -------
    pandas.DataFrame
        For each cut-off, the P10, P50 and P90 of both. Where a realization has nothing above a cut-off, its grade
        counts as the cut-off.
    """
    columns = grades.reshape(len(tonnes), -1)
    mass = np.array([tonnes @ (columns >= cutoff) for cutoff in cutoffs])
    metal = np.array([tonnes @ np.where(columns >= cutoff, columns, 0.0) for cutoff in cutoffs])
    mean = np.where(mass > 0, metal / np.where(mass > 0, mass, 1), cutoffs[:, None])
    bands = {
        f"{name}_{level}": band
        for name, values in (("tonnes", mass), ("grade", mean))
        for level, band in _band(values).items()
    }
    return pd.DataFrame({"cutoff": cutoffs, **bands})


def coverage(realizations: Floats, truth: Floats, levels: Floats = _LEVELS) -> pd.DataFrame:
    """Find how often central intervals of the realizations hold the true value.

    Parameters
    ----------
    realizations
        Blocks × realizations.
    truth
        The true value of each block.
    levels
        The widths of the intervals, as fractions.

    Returns
    -------
    pandas.DataFrame
        For each ``level``, the fraction that is ``covered``. The two are equal if the uncertainty is honest.
    """
    # With these plotting positions a calibrated interval covers exactly its level, for any number of realizations.
    low, high = (
        np.quantile(realizations, 0.5 + side * np.asarray(levels) / 2, axis=1, method="weibull") for side in (-1, 1)
    )
    return pd.DataFrame({"level": levels, "covered": ((low <= truth) & (truth <= high)).mean(axis=1)})


def gaussian_coverage(validated: pd.DataFrame, levels: Floats = _LEVELS) -> pd.DataFrame:
    """The same for the Gaussian intervals of cross-validated normal scores."""
    errors = abs(validated["value"] - validated["estimate"]).to_numpy()
    reach = ndtri(0.5 + levels / 2)[:, None] * np.sqrt(validated["variance"].to_numpy())
    return pd.DataFrame({"level": levels, "covered": (errors <= reach).mean(axis=1)})


def crps(realizations: Floats, truth: Floats) -> Floats:
    """Each block's continuous ranked probability score, in the form that does not favour more realizations.

    >>> crps(np.array([[1.0, 3.0]]), np.array([5.0]))
    array([2.])
    """
    count = realizations.shape[1]
    spread = np.sort(realizations) @ (2 * np.arange(count) - count + 1) / max(count * (count - 1), 1)
    return np.asarray(abs(realizations - truth[:, None]).mean(axis=1) - spread)
