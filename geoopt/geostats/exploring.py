"""A first look at samples: statistics, outliers, trends and histograms."""

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples


def describe(samples: Samples, weights: Floats | None = None) -> pd.Series:
    """Summarise samples.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    weights
        Declustering weights, one for each sample.

    Returns
    -------
    pandas.Series
        Their count, mean, standard deviation, coefficient of variation and percentiles.
    """
    values = samples.values
    mean = np.average(values, weights=weights)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    levels = np.quantile(values, [0, 0.1, 0.5, 0.9, 1], method="inverted_cdf", weights=weights)
    names = ["samples", "mean", "sd", "cv", "min", "p10", "p50", "p90", "max"]
    return pd.Series([len(values), mean, deviation, deviation / mean if mean else 0.0, *levels], index=names)


def outliers(samples: Samples, fence: float = 1.5) -> pd.DataFrame:
    """Find the samples above Tukey's fence on a log scale.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    fence
        How many interquartile ranges above the upper quartile it lies.

    Returns
    -------
    pandas.DataFrame
        Their places and grades, highest first, each with its share of all the metal.
    """
    table = pd.DataFrame(samples.points, columns=["x", "y", "z"]).assign(grade=samples.values)
    positive = samples.values[samples.values > 0]
    lower, upper = np.quantile(positive, [0.25, 0.75]) if len(positive) else (1.0, 1.0)
    high = table[table["grade"] > upper * (upper / lower) ** fence].sort_values("grade", ascending=False)
    return high.assign(metal_share=high["grade"] / samples.values.sum()).reset_index(drop=True)


def swaths(points: Floats, values: Floats, edges: list[Floats], weights: Floats | None = None) -> pd.DataFrame:
    """Average values in slices along each axis, to show trends.

    Parameters
    ----------
    points, values
        Rows of x, y and z in metres, and a value for each.
    edges
        For each axis, the places that bound its slices.
    weights
        Declustering weights, one for each sample.

    Returns
    -------
    pandas.DataFrame
        The columns axis, position_m, count and mean.
    """
    weights, tables = np.ones(len(values)) if weights is None else weights, []
    for name, coordinate, cuts in zip("xyz", points.T, edges, strict=False):
        count, total, metal = (np.histogram(coordinate, cuts, weights=w)[0] for w in (None, weights, weights * values))
        table = pd.DataFrame({"axis": name, "position_m": (cuts[1:] + cuts[:-1]) / 2, "count": count})
        tables.append(table.assign(mean=metal / np.where(count, total, 1))[count > 0])
    return pd.concat(tables, ignore_index=True)


def histogram(values: Floats, weights: Floats | None = None, bins: int = 30) -> pd.DataFrame:
    """Count values in equal classes, of which the last takes in the top half percent.

    Parameters
    ----------
    values
        In any unit.
    weights
        Declustering weights, one for each sample.
    bins
        The number of classes.

    Returns
    -------
    pandas.DataFrame
        Each class's ``low`` and ``high`` edge, and its ``share`` of the weight.
    """
    top = np.quantile(values, 0.995)
    shares, edges = np.histogram(np.minimum(values, top), bins, weights=weights)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": shares / shares.sum()})
