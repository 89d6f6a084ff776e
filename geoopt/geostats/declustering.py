"""Cell declustering, as in GSLIB's declus."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples


class Declustering(NamedTuple):
    """Weights with mean 1, the cell size that gave them, and the mean at every size that was tried."""

    weights: Floats
    cell_m: float
    mean: float
    search: pd.DataFrame


def cell_weights(points: Floats, cell_m: float, offsets: int = 5) -> Floats:
    """Weights that give each occupied cell an equal say, averaged over shifted origins."""
    shift = np.minimum(cell_m / offsets, np.ptp(points, axis=0) / 2)
    weights = np.zeros(len(points))
    for offset in range(offsets):
        cells = ((points - points.min(axis=0) + 0.01 + offset * shift) // cell_m).astype(np.int64)
        size = cells.max(axis=0) + 1
        _, cell, counts = np.unique((cells[:, 0] * size[1] + cells[:, 1]) * size[2] + cells[:, 2], False, True, True)
        weights += 1 / counts[cell] / len(counts)
    return np.asarray(weights / weights.mean())


def decluster(
    samples: Samples,
    sizes: ArrayLike | None = None,
    *,
    offsets: int = 5,
    seek: Literal["lowest", "highest"] | None = None,
) -> Declustering:
    """Search cell sizes for the one that best undoes preferential drilling.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    sizes
        By default, 24 sizes up to a quarter of the samples' second largest extent. Larger cells mostly
        overweight the edges.
    seek
        The lowest mean suits drilling that favours high grades, and the highest the opposite. By default,
        the side to which most sizes move the mean.
    offsets
        The number of shifted origins over which the weights are averaged.

    Returns
    -------
    Declustering
        The ``weights``, the ``cell_m`` that gave them, the declustered ``mean``, and the ``search`` over all sizes.
    """
    if sizes is None:
        extent = np.sort(np.ptp(samples.points, axis=0))
        sizes = np.linspace(1, 24, 24) / 24 * max(extent[1] / 4, extent[2] / 20, 1e-2)
    tried = np.atleast_1d(np.asarray(sizes, dtype=float))
    means = np.array([np.mean(cell_weights(samples.points, size, offsets) * samples.values) for size in tried])
    lowest = seek == "lowest" if seek else np.median(means) <= samples.values.mean()
    best = int(means.argmin() if lowest else means.argmax())
    search = pd.DataFrame({"cell_m": tried, "mean": means})
    return Declustering(
        cell_weights(samples.points, tried[best], offsets), float(tried[best]), float(means[best]), search
    )
