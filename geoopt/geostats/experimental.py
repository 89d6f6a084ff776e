"""Experimental variograms: omnidirectional, directional, downhole, and maps."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoopt.arrays import Floats, Ints, in_3d
from geoopt.compiled import in_parallel, kernel
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError

Estimator = Literal["matheron", "cressie"]

_ALL_PAIRS_UP_TO = 2000  # scikit-gstat holds every pair in memory.
_STREAMED_UP_TO = 4000
_MAPPED_UP_TO = 20_000
_SECTORS = 5  # along each side of a face of the cube of directions; odd, so that the axes are centred


def usual_reach(samples: Samples) -> float:
    """The longest lag worth computing: half the samples' largest extent."""
    return float(np.ptp(samples.points, axis=0).max() / 2)


def _thinned(samples: Samples, most: int) -> tuple[Floats, Floats]:
    """Centred points and their values; a fixed random choice of them if there are too many."""
    samples.require_spread(3, "for a variogram")
    kept = np.sort(np.random.default_rng(0).permutation(len(samples))[:most])
    return (samples.points - samples.points.min(axis=0)).round(6)[kept], samples.values[kept]


def _table(lags: Floats, gamma: Floats, pairs: Ints) -> pd.DataFrame:
    table = pd.DataFrame({"lag_m": lags, "gamma": gamma, "pairs": pairs})
    return table[table["pairs"] > 0].reset_index(drop=True)


def experimental_variogram(
    samples: Samples,
    direction: ArrayLike | None = None,
    *,
    lags: int = 15,
    reach_m: float | None = None,
    tolerance: float = 22.5,
    estimator: Estimator = "matheron",
) -> pd.DataFrame:
    """Find γ in equal classes of distance. Above 4,000 samples, a fixed random 4,000 are used.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    direction
        A vector. Pairs within ``tolerance`` degrees of it count; without it, all pairs do.
    estimator
        Cressie's resists outliers.
    lags, reach_m
        The number of classes, and where the last ends; by default at half the samples' extent.
    tolerance
        In degrees.

    Returns
    -------
    pandas.DataFrame
        The columns lag_m, gamma and pairs. An empty class is left out.

    Raises
    ------
    InputError
        If the samples are too few, or all alike.
    """
    points, values = _thinned(samples, _STREAMED_UP_TO)
    edges = np.linspace(0, reach_m or usual_reach(samples), lags + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    if direction is None and len(values) <= _ALL_PAIRS_UP_TO:
        import skgstat  # Late, since it is slow to import.

        found = skgstat.Variogram(points, values, estimator=estimator, bin_func=edges[1:], fit_method=None)
        return _table(centres, found.experimental, found.bin_count)
    import gstools  # Late, since it is slow to import.

    cone = {} if direction is None else {"direction": in_3d(direction), "angles_tol": np.radians(tolerance)}
    _, gamma, pairs = gstools.vario_estimate(points.T, values, edges, estimator=estimator, return_counts=True, **cone)
    return _table(centres, np.ravel(gamma), np.ravel(pairs))


def downhole_variogram(samples: Samples, lags: int = 10) -> pd.DataFrame:
    """γ between samples of the same hole, at multiples of their spacing. Its start shows the nugget.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    lags
        The number of multiples.

    Returns
    -------
    pandas.DataFrame
        The columns lag_m, gamma and pairs. An empty class is left out.

    Raises
    ------
    InputError
        If no hole has two samples.
    """
    frame = pd.DataFrame(samples.points).assign(value=samples.values)
    holes = [hole.to_numpy() for _, hole in frame.groupby(samples.holes) if len(hole) > 1]
    if not holes:
        raise InputError("a downhole variogram needs holes with more than one sample")
    holes = [hole[np.argsort(hole[:, np.ptp(hole[:, :3], axis=0).argmax()])] for hole in holes]
    steps = [np.vstack([hole[apart:] - hole[:-apart] for hole in holes]) for apart in range(1, 2 * lags)]
    spacing, pairs = np.median(np.linalg.norm(steps[0][:, :3], axis=1)), np.vstack(steps)
    distance = np.linalg.norm(pairs[:, :3], axis=1)
    lag = np.clip(np.round(distance / spacing), 1, lags + 1).astype(int)
    count, metres, squares = (
        np.bincount(lag, weights, lags + 2)[1:-1] for weights in (None, distance, pairs[:, 3] ** 2)
    )
    return _table(metres / np.maximum(count, 1), squares / 2 / np.maximum(count, 1), count)


@kernel
def _sum_pairs(points: Floats, values: Floats, first: int, stride: int, edges: Floats) -> Floats:
    """Count, summed lag vector and summed squared difference, by class of distance and of direction."""
    sums = np.zeros((len(edges), 3, _SECTORS, _SECTORS, 5))
    lag = np.empty(3)
    for i in range(first, len(points), stride):
        for j in range(i):
            for axis in range(3):
                lag[axis] = points[i, axis] - points[j, axis]
            squared = lag[0] ** 2 + lag[1] ** 2 + lag[2] ** 2
            if squared >= edges[-1] ** 2:
                continue
            ring = len(edges) - 1
            while ring and squared < edges[ring - 1] ** 2:
                ring -= 1
            face = 1 if abs(lag[1]) >= abs(lag[2]) else 2  # The axis along which the lag is longest.
            if abs(lag[0]) >= abs(lag[face]):
                face = 0
            u = int((lag[(face + 1) % 3] / lag[face] + 1) * (_SECTORS - 0.001) / 2)
            v = int((lag[(face + 2) % 3] / lag[face] + 1) * (_SECTORS - 0.001) / 2)
            cell = sums[ring, face, u, v]
            cell[0] += 1
            for axis in range(3):
                cell[1 + axis] += lag[axis] * np.sign(lag[face])
            cell[4] += (values[i] - values[j]) ** 2
    return sums


def variogram_map(samples: Samples, reach_m: float | None = None) -> pd.DataFrame:
    """Find γ by distance and direction in 3-D.

    Classes of distance widen with the lag, so that the spacing along holes and between them are both resolved. Above
    20,000 samples, a fixed random 20,000 are used.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    reach_m
        The longest lag; by default half the samples' extent.

    Returns
    -------
    pandas.DataFrame
        The mean lag vector x, y, z of each class, with its gamma and pairs.

    Raises
    ------
    InputError
        If the samples are too few, or all alike.
    """
    points, values = _thinned(samples, _MAPPED_UP_TO)
    edges, stride = (reach_m or usual_reach(samples)) * 1.3 ** np.arange(-22.0, 1) * (1 + 1e-6), 16
    sums = np.sum(in_parallel(lambda first: _sum_pairs(points, values, first, stride, edges), range(stride)), axis=0)
    sums = sums.reshape(-1, 5)[sums[..., 0].ravel() > 0]
    table = pd.DataFrame(sums[:, 1:] / sums[:, :1] * [1, 1, 1, 0.5], columns=["x", "y", "z", "gamma"])
    return table.assign(pairs=sums[:, 0].astype(int))
