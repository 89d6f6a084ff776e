"""Simple and ordinary kriging of points and blocks."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import in_parallel, kernel
from geoopt.errors import GeooptWarning, InputError
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.covariance import Covariance, add_row, eliminate
from geoopt.geostats.neighbourhood import Finder, Neighbourhood
from geoopt.geostats.samples import Samples
from geoopt.geostats.variogram import Variogram

_NUGGETS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)  # fractions of the sill


@dataclass(frozen=True, eq=False)
class Kriged:
    """One entry for each target.

    Attributes
    ----------
    unsupported
        No sample was in reach. With a search ellipsoid the estimate is then the mean; without one, all the
        samples are beyond the variogram's range.
    raised
        How much was added to an estimate that would have been negative.
    """

    estimate: Floats
    variance: Floats
    unsupported: Bools
    raised: Floats


class _System(NamedTuple):
    model: Covariance
    nugget: float
    lift: float  # A constant added to all covariances. It makes a linear model definite, and cancels.
    mean: float  # NaN for ordinary kriging
    samples: Floats
    values: Floats


@kernel
def _add_target(system: _System, nodes: Floats, near: Floats, count: int, squared: Floats, row: Floats) -> float:
    """Fill in the mean covariance of each neighbour with a block, and give the block's own variance."""
    size = nodes.shape[2]
    for node in range(size):
        add_row(system.model, nodes, node, near, count, squared, row)
        for j in range(count):
            row[j] += system.nugget * (squared[j] < 1e-18)
    for j in range(count):
        row[j] = row[j] / size + system.lift
    within = np.zeros(size)
    for node in range(1, size):
        add_row(system.model, nodes, node, nodes, node, squared, within)
    return (system.nugget + system.model.sill.sum()) / size + 2 * within.sum() / size**2 + system.lift


@kernel
def _krige(system: _System, nodes: Floats, start: Ints, neighbours: Ints) -> Floats:
    """Estimates and variances. With C = LLᵀ, all that is needed are products of L⁻¹c, L⁻¹z and L⁻¹1."""
    most, ordinary = neighbours.shape[1], np.isnan(system.mean)
    near, matrix = np.empty((len(system.model.sill), 3, most)), np.empty((most + 3, most))
    squared, answers = np.empty(max(most, np.diff(start).max())), np.empty((2, len(neighbours)))
    for target in range(len(neighbours)):
        count = (neighbours[target] >= 0).sum()
        matrix[: count + 3] = 0.0
        for i in range(count):
            for s in range(len(near)):
                for axis in range(3):
                    near[s, axis, i] = system.samples[s, axis, neighbours[target, i]]
            matrix[i, : i + 1] = system.lift
            add_row(system.model, near, i, near, i + 1, squared, matrix[i])
            matrix[i, i] += system.nugget
            matrix[count + 1, i], matrix[count + 2, i] = system.values[neighbours[target, i]], 1.0
        block = nodes[:, :, start[target] : start[target + 1]].copy()
        variance = _add_target(system, block, near, count, squared, matrix[count])
        eliminate(matrix, count, count + 3, 1e-13 * (system.nugget + system.model.sill.sum() + system.lift))
        cz = cc = c1 = z1 = ones = 0.0
        for i in range(count):
            c, z, one = matrix[count, i], matrix[count + 1, i], matrix[count + 2, i]
            cz, cc, c1, z1, ones = cz + c * z, cc + c * c, c1 + c * one, z1 + z * one, ones + one * one
        unweighted = 1 - c1
        mean = (z1 / ones if count else system.values.mean()) if ordinary else system.mean
        answers[0, target] = cz + unweighted * mean
        answers[1, target] = max(variance - cc + (unweighted**2 / ones if ordinary and count else 0.0), 0.0)
    return answers


def _solve(
    samples: Samples, blocks: Blocks, variogram: Variogram, rule: Neighbourhood, mean: float | None, barred: Ints
) -> tuple[Floats, Floats, Bools]:
    if mean is not None and not variogram.bounded:
        raise InputError("simple kriging needs a sill, and a linear variogram has none")
    finder, origin, centres = (Finder(samples, rule, variogram.metric), samples.points.min(axis=0), blocks.centres)
    # A structure of no weight lets the kernel measure distances in a model that is all nugget.
    model = (
        Covariance.of(variogram) if variogram.structures else Covariance(np.ones(1, int), np.zeros(1), np.eye(3)[None])
    )
    span = np.ptp(np.vstack([samples.points, centres]), axis=0)
    lift = 0.0 if variogram.bounded else 10 * float(variogram(np.linalg.norm(span) * np.eye(3)).max())
    known = np.nan if mean is None else float(mean)
    system = _System(model, variogram.nugget, lift, known, model.project(samples.points - origin), samples.values)
    count, nodes = min(rule.neighbours, len(samples)), len(blocks.nodes) / len(blocks)
    step = int(np.clip(3e7 / (count**3 / 6 + 10 * (count + nodes) ** 2), 1, 2000))

    def solve(first: int) -> Floats:
        part, start = slice(first, first + step), blocks.start[first : first + step + 1]
        neighbours = finder.find(centres[part], barred[part])
        points, start = blocks.nodes[start[0] : start[-1]], start - start[0]
        answers = _krige(system, model.project(points - origin), start, neighbours)
        ranged = rule.search is None and bool(variogram.structures) and variogram.bounded
        far = ranged and np.minimum.reduceat(finder.distance(points), start[:-1]) > 1
        return np.vstack([answers, (neighbours[:, 0] < 0) | far])

    estimate, variance, unsupported = np.hstack(in_parallel(solve, range(0, len(blocks), step)))
    return estimate, variance, unsupported > 0


def stabilized(samples: Samples, variogram: Variogram) -> Variogram:
    """Give a Gaussian model a small nugget if close samples would make its weights explode.

    The nugget is the smallest that predicts left-out samples about as well as any.
    """
    if variogram.roughness >= 1e-2 or len(samples) < 3:
        return variogram
    alone = Samples(samples.points, samples.values)
    picked = np.unique(np.linspace(0, len(alone) - 1, 400).astype(int))

    def trial(nugget: float) -> tuple[Variogram, float, float]:
        model = variogram.model_copy(update={"nugget": nugget})
        estimate, variance, _ = _solve(alone, Blocks.of(alone.points[picked]), model, Neighbourhood(), None, picked)
        return model, float(np.mean((estimate - alone.values[picked]) ** 2)), float(variance.min())

    if trial(variogram.nugget)[2] > 1e-4 * variogram.sill:
        return variogram
    trials = [trial(max(share * variogram.sill, variogram.nugget)) for share in _NUGGETS]
    model = next(model for model, error, _ in trials if error <= 1.01 * min(error for _, error, _ in trials))
    if model.nugget > variogram.nugget:
        message = f"a Gaussian variogram is unstable on samples this close; its nugget was raised to {model.nugget:.3g}"
        warnings.warn(message, GeooptWarning, stacklevel=3)
    return model


def krige(
    samples: Samples,
    targets: Blocks | ArrayLike,
    variogram: Variogram,
    neighbourhood: Neighbourhood | None = None,
    *,
    mean: float | None = None,
    nonnegative: bool | None = None,
) -> Kriged:
    """Krige points or blocks, on all cores.

    Parameters
    ----------
    mean
        The known mean for simple kriging. Without it, kriging is ordinary.
    nonnegative
        Raise negative estimates, which negative weights can cause, to zero. By default, if no sample is negative.

    Examples
    --------
    >>> model = Variogram(structures=[{"model": "spherical", "ranges": 100}])
    >>> krige(Samples([[0, 0], [10, 0]], [1, 3]), [[5, 0]], model).estimate
    array([2.])
    """
    blocks, rule = Blocks.of(targets), neighbourhood or Neighbourhood()
    estimate, variance, unsupported = _solve(
        samples, blocks, stabilized(samples, variogram), rule, mean, np.full(len(blocks), -1)
    )
    raised = np.maximum(-estimate, 0) * (samples.values.min() >= 0 if nonnegative is None else nonnegative)
    return Kriged(estimate + raised, variance, unsupported, raised)


def cross_validate(
    samples: Samples, variogram: Variogram, neighbourhood: Neighbourhood | None = None, *, mean: float | None = None
) -> pd.DataFrame:
    """Krige each sample with its whole hole left out. Gives the columns hole, value, estimate and variance."""
    if len(np.unique(samples.holes)) < 2:
        raise InputError("cross-validation leaves out whole holes, so it needs at least two")
    rule, model = neighbourhood or Neighbourhood(), stabilized(samples, variogram)
    estimate, variance, _ = _solve(samples, Blocks.of(samples.points), model, rule, mean, samples.holes)
    return pd.DataFrame({"hole": samples.holes, "value": samples.values, "estimate": estimate, "variance": variance})
