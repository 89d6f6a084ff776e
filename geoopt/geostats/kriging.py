"""Simple and ordinary kriging of points and blocks."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import in_parallel, kernel
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.conditioning import end_noise
from geoopt.geostats.covariance import Covariance, add_row, eliminate
from geoopt.geostats.neighbourhood import Finder, Neighbourhood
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
    slope
        Of the regression of true on estimated values, by the variogram. Below 1, high estimates promise too much.
    """

    estimate: Floats
    variance: Floats
    unsupported: Bools
    raised: Floats
    slope: Floats | None = None


class _System(NamedTuple):
    model: Covariance
    nugget: float
    node_nugget: float  # 0 where the nodes stand for cells of rock
    lift: float  # A constant added to all covariances. It makes a linear model definite, and cancels.
    mean: float  # NaN for ordinary kriging
    samples: Floats
    values: Floats
    nuggets: Floats  # of each sample


@kernel
def _add_target(system: _System, nodes: Floats, shares: Floats, near: Floats, squared: Floats, row: Floats) -> float:
    """Fill in the mean covariance of each neighbour with a block, and give the block's own variance."""
    count, covariances = len(row), np.empty(len(squared))
    variance = system.lift
    row[:] = system.lift
    for node in range(len(shares)):
        covariances[:count] = 0.0
        add_row(system.model, nodes, node, near, count, squared, covariances)
        for j in range(count):
            row[j] += shares[node] * (covariances[j] + system.node_nugget * (squared[j] < 1e-18))
        covariances[:node] = 0.0
        add_row(system.model, nodes, node, nodes, node, squared, covariances)
        for j in range(node):
            variance += 2 * shares[node] * shares[j] * covariances[j]
        variance += shares[node] ** 2 * (system.node_nugget + system.model.sill.sum())
    return variance


@kernel
def _krige(system: _System, nodes: Floats, shares: Floats, start: Ints, neighbours: Ints) -> Floats:
    """Estimates, variances and slopes. With C = LLᵀ, all that is needed are products of L⁻¹c, L⁻¹z and L⁻¹1."""
    most, ordinary = neighbours.shape[1], np.isnan(system.mean)
    near, matrix = np.empty((len(system.model.sill), 3, most)), np.empty((most + 3, most))
    squared, answers = np.empty(max(most, np.diff(start).max())), np.empty((3, len(neighbours)))
    for target in range(len(neighbours)):
        count = (neighbours[target] >= 0).sum()
        matrix[: count + 3] = 0.0
        for i in range(count):
            for s in range(len(near)):
                for axis in range(3):
                    near[s, axis, i] = system.samples[s, axis, neighbours[target, i]]
            matrix[i, : i + 1] = system.lift
            add_row(system.model, near, i, near, i + 1, squared, matrix[i])
            matrix[i, i] += system.nuggets[neighbours[target, i]]
            matrix[count + 1, i], matrix[count + 2, i] = system.values[neighbours[target, i]], 1.0
        block = nodes[:, :, start[target] : start[target + 1]].copy()
        node_shares = shares[start[target] : start[target + 1]]
        variance = _add_target(system, block, node_shares, near, squared, matrix[count, :count])
        eliminate(matrix, count, count + 3, 1e-13 * (system.nugget + system.model.sill.sum() + system.lift))
        cz = cc = c1 = z1 = ones = 0.0
        for i in range(count):
            c, z, one = matrix[count, i], matrix[count + 1, i], matrix[count + 2, i]
            cz, cc, c1, z1, ones = cz + c * z, cc + c * c, c1 + c * one, z1 + z * one, ones + one * one
        unweighted = 1 - c1
        mean = system.mean
        if ordinary:
            mean = z1 / ones if count else system.values.mean()
        answers[0, target] = cz + unweighted * mean
        multiplier = unweighted / ones if ordinary and count else 0.0  # Lagrange's
        answers[1, target] = max(variance - cc + multiplier * unweighted, 0.0)
        shared = cc + multiplier * c1  # The covariance of the estimate with the truth.
        answers[2, target] = shared / (shared + multiplier) if shared + multiplier > 0 else 0.0
    return answers


def solve_systems(
    samples: Samples, blocks: Blocks, variogram: Variogram, rule: Neighbourhood, mean: float | None, barred: Ints
) -> Kriged:
    """Krige each block without the samples of its barred hole; −1 bars none."""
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
    node_nugget, shares = 0.0 if blocks.solid else variogram.nugget, blocks.shares
    places = model.project(samples.points - origin)
    nuggets = variogram.nugget / samples.support
    if rule.even_holes and len(variogram.structures) > 1:
        nuggets = nuggets + end_noise(samples.points - origin, variogram)
    system = _System(model, variogram.nugget, node_nugget, lift, known, places, samples.values, nuggets)
    count, nodes = min(rule.count, len(samples)), len(blocks.nodes) / len(blocks)
    step = int(np.clip(3e7 / (count**3 / 6 + 10 * (count + nodes) ** 2), 1, 2000))

    def solve(first: int) -> Floats:
        part, start = slice(first, first + step), blocks.start[first : first + step + 1]
        neighbours = finder.find(centres[part], barred[part])
        in_part = slice(start[0], start[-1])
        points, start = blocks.nodes[in_part], start - start[0]
        answers = _krige(system, model.project(points - origin), shares[in_part], start, neighbours)
        ranged = rule.search is None and bool(variogram.structures) and variogram.bounded
        far = ranged and np.minimum.reduceat(finder.distance(points), start[:-1]) > 1
        return np.vstack([answers, (neighbours[:, 0] < 0) | far])

    estimate, variance, slope, unsupported = np.hstack(in_parallel(solve, range(0, len(blocks), step)))
    return Kriged(estimate, variance, unsupported > 0, np.zeros(len(blocks)), slope)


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
        found = solve_systems(alone, Blocks.of(alone.points[picked]), model, Neighbourhood(), None, picked)
        return model, float(np.mean((found.estimate - alone.values[picked]) ** 2)), float(found.variance.min())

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
    samples
        The values, in any unit, at points in metres.
    targets
        Blocks, or rows of x, y and perhaps z in metres.
    variogram
        Of those values.
    neighbourhood
        Which samples each estimate draws on; by default the nearest 32.
    mean
        The known mean for simple kriging. Without it, kriging is ordinary.
    nonnegative
        Raise negative estimates, which negative weights can cause, to zero. By default, if no sample is negative.

    Returns
    -------
    Kriged
        Each target's ``estimate``, ``variance`` and ``slope`` of regression, and whether it is ``unsupported``.

    Raises
    ------
    InputError
        If simple kriging is asked of a linear variogram.

    Examples
    --------
    >>> model = Variogram(structures=[{"model": "spherical", "ranges": 100}])
    >>> krige(Samples([[0, 0], [10, 0]], [1, 3]), [[5, 0]], model).estimate
    array([2.])
    """
    blocks, rule = Blocks.of(targets), neighbourhood or Neighbourhood()
    found = solve_systems(samples, blocks, stabilized(samples, variogram), rule, mean, np.full(len(blocks), -1))
    if nonnegative is None:
        nonnegative = bool(samples.values.min() >= 0)
    raised = np.maximum(-found.estimate, 0) if nonnegative else np.zeros(len(blocks))
    return replace(found, estimate=found.estimate + raised, raised=raised)


def cross_validate(
    samples: Samples, variogram: Variogram, neighbourhood: Neighbourhood | None = None, *, mean: float | None = None
) -> pd.DataFrame:
    """Krige each sample with its whole hole left out.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    variogram
        Of those values.
    neighbourhood
        Which samples each estimate draws on; by default the nearest 32.
    mean
        The known mean for simple kriging. Without it, kriging is ordinary.

    Returns
    -------
    pandas.DataFrame
        The columns hole, value, estimate and variance.

    Raises
    ------
    InputError
        If there are fewer than two holes.
    """
    if len(np.unique(samples.holes)) < 2:
        raise InputError("cross-validation leaves out whole holes, so it needs at least two")
    rule, model = neighbourhood or Neighbourhood(), stabilized(samples, variogram)
    found = solve_systems(samples, Blocks.of(samples.points), model, rule, mean, samples.holes)
    table = pd.DataFrame({"hole": samples.holes, "value": samples.values})
    return table.assign(estimate=found.estimate, variance=found.variance)
