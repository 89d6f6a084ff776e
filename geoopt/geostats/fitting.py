"""Fit a nugget and nested structures, with their axes, to all directions at once."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, nnls
from scipy.spatial.transform import Rotation

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError
from geoopt.geostats.experimental import usual_reach, variogram_map
from geoopt.geostats.variogram import SHAPES, Shape, Structure, Variogram, axes_of, ranges_and_angles, short

_SHAPES: tuple[Shape, ...] = ("gaussian", "spherical", "exponential")
_WORTHWHILE = 0.95  # A less usual model must cut the squared error to this fraction.
_POOR = 0.1
# The price of anisotropy, at least and as a share of the map's noise. Sparse drilling would otherwise be fitted
# with extreme ratios of ranges, and the realizations would be overconfident.
_LEAST_PULL, _PULL = 0.01, 0.16


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, the variogram map that it was fitted to, and its weighted RMS error over the sill."""

    variogram: Variogram
    map: pd.DataFrame
    misfit: float

    @property
    def poor(self) -> bool:
        return self.misfit > _POOR


class _Cells(NamedTuple):
    lags: Floats
    gamma: Floats  # in variances of the samples
    weight: Floats  # of residuals, so the root of the usual weight
    standard: bool  # whether the sills must add up to the variance
    flat: bool
    pull: float = _LEAST_PULL


class _Trial(NamedTuple):
    """``numbers`` are a rotation vector, two log ratios of ranges, and each structure's log major range."""

    error: float
    shapes: tuple[Shape, ...]
    numbers: Floats
    sills: Floats


def _geometry(numbers: Floats) -> tuple[Floats, Floats]:
    return Rotation.from_rotvec(numbers[:3]).as_matrix().T, np.exp([0, *numbers[3:5]])


def _residuals(cells: _Cells, shapes: tuple[Shape, ...], numbers: Floats) -> tuple[Floats, Floats]:
    """The sills enter linearly, so they are solved for and only the geometry is searched."""
    axes, ratios = _geometry(numbers)
    distance = np.linalg.norm(cells.lags @ axes.T / ratios, axis=1)
    terms = [SHAPES[shape](distance / reach) for shape, reach in zip(shapes, np.exp(numbers[5:]), strict=True)]
    design = np.column_stack([np.ones(len(distance)), *terms]) * cells.weight[:, None]
    wanted = cells.gamma * cells.weight
    if cells.standard:
        design, wanted = (np.vstack([design, np.full(len(shapes) + 1, 100.0)]), np.append(wanted, 100.0))
    sills = nnls(design, wanted, maxiter=200)[0]
    scales = np.log(ratios[: 2 if cells.flat else 3])
    return np.append(design @ sills - wanted, cells.pull * (scales - scales.mean())), sills


def _refine(cells: _Cells, shapes: tuple[Shape, ...], start: Floats, reach: float, fixed_axes: bool) -> _Trial:
    free = np.r_[[not (fixed_axes or (cells.flat and n in (0, 1, 4))) for n in range(5)], [True] * len(shapes)]
    low = np.r_[[-np.inf] * 3, [-4.0] * 2, [np.log(reach / 300)] * len(shapes)]
    high = np.r_[[np.inf] * 3, [4.0] * 2, [np.log(reach * 4)] * len(shapes)]
    numbers = np.where(free, np.clip(start, low + 1e-6, high - 1e-6), start)

    def residuals(values: Floats) -> Floats:
        numbers[free] = values
        return _residuals(cells, shapes, numbers)[0]

    residuals(least_squares(residuals, numbers[free], bounds=(low[free], high[free]), ftol=1e-6, max_nfev=60).x)
    errors, sills = _residuals(cells, shapes, numbers)
    return _Trial(float(errors @ errors), shapes, numbers, sills)


def _isotropic_range(cells: _Cells, reach: float) -> float:
    """A first range, from GSTools' fit of a nugget and a Gaussian structure to all directions together."""

    model = Structure(ranges=reach / 3, sill=0.6).to_gstools()
    model.set_arg_bounds(len_scale=[reach / 300, 4 * reach])
    try:
        model.fit_variogram(np.linalg.norm(cells.lags, axis=1), cells.gamma, weights=cells.weight, init_guess="current")
    except (RuntimeError, ValueError):  # It did not converge; the joint fit has other starts.
        return reach / 3
    return float(f"{model.len_scale:.2g}")


def _first_trial(cells: _Cells, shape: Shape, reach: float, like: Variogram | None) -> _Trial:
    if like is not None and like.structures:
        longest = max(like.structures, key=lambda part: max(part.ranges))
        turn, scales = Rotation.from_matrix(axes_of(longest.angles).T).as_rotvec(), np.log(longest.ranges)
        starts = [np.r_[turn, scales[1:] - scales[0], scales[0] + shift] for shift in (0, -1)]
    else:
        ranges = np.log([_isotropic_range(cells, reach), reach / 2])
        turns = [(0, 0, 0), (0, 0, 0.8), (0, 0, 1.6), (0.6, 0, 0.4), (0, 0.6, 1.2)][: 3 if cells.flat else 5]
        starts = [np.r_[turn, -0.3, -0.6, scale] for turn in turns for scale in ranges]
    return min((_refine(cells, (shape,), start, reach, like is not None) for start in starts), key=lambda t: t.error)


def _to_variogram(trial: _Trial, variance: float, flat: bool) -> Variogram:
    ratios, angles = ranges_and_angles(*_geometry(trial.numbers), flat)
    parts = [
        Structure(model=shape, sill=short(sill * variance), ranges=[short(r) for r in reach * ratios], angles=angles)
        for shape, sill, reach in zip(trial.shapes, trial.sills[1:], np.exp(trial.numbers[5:]), strict=True)
        if sill > 1e-4
    ]
    return Variogram(nugget=short(trial.sills[0] * variance), structures=sorted(parts, key=lambda part: part.ranges))


def _misfit(table: pd.DataFrame, weight: Floats, variogram: Variogram) -> float:
    """Cells are pooled by distance and by nearest axis first, so that the noise of thin cells is not blamed."""
    lags = table[["x", "y", "z"]].to_numpy()
    ring = (2 * np.log2(np.linalg.norm(lags, axis=1))).round()
    pool = np.unique(3 * ring + abs(lags @ variogram.metric).argmax(axis=1), return_inverse=True)[1]
    errors = np.bincount(pool, weight * (variogram(lags) - table["gamma"].to_numpy()))
    return float(np.sqrt((errors**2 / np.bincount(pool, weight)).sum() / weight.sum()) / variogram.sill)


def fit_variogram(
    samples: Samples,
    models: Sequence[Shape] | None = None,
    *,
    sill: float | None = None,
    axes_like: Variogram | None = None,
    reach_m: float | None = None,
) -> Fit:
    """Fit the variogram map by least squares, with weights of pairs / distance^1.5. A poor fit gives a warning.

    Nested structures share their axes and their ratios of ranges.

    Parameters
    ----------
    samples
        The values, in any unit, at points in metres.
    models
        The shape of each structure. By default one Gaussian structure, unless another shape or a second
        structure fits clearly better.
    sill
        Fit with the samples' variance as the total sill, and then scale the model to this one: 1 for normal
        scores, whose plain variance differs from 1 when they are declustered.
    axes_like
        Take the anisotropy from this model. Normal scores show it far more clearly than skewed grades do.
    reach_m
        The longest lag to fit; by default half the samples' extent.

    Returns
    -------
    Fit
        The fitted ``variogram``, the ``map`` that it was fitted to, and its ``misfit`` as a share of the sill.

    Raises
    ------
    InputError
        If the samples are too few, or all alike.
    """
    samples.require_spread(10, "to fit a variogram")
    if models is not None and (not models or set(models) - set(_SHAPES)):
        raise InputError(f"models should list one or more of {', '.join(_SHAPES)}")
    reach, variance = reach_m or usual_reach(samples), float(samples.values.var())
    table = variogram_map(samples, reach)
    if len(table) < 8:
        raise InputError(f"the samples give only {table['pairs'].sum()} usable pairs; state a variogram instead")
    lags = table[["x", "y", "z"]].to_numpy()
    weight = table["pairs"].to_numpy() / np.maximum(np.linalg.norm(lags, axis=1), reach / 100) ** 1.5
    gamma, flat = table["gamma"].to_numpy() / variance, bool(np.ptp(samples.points[:, 2]) == 0)
    cells = _Cells(lags, gamma, np.sqrt(weight / weight.sum()), sill is not None, flat)

    shape = models[0] if models else "gaussian"
    if axes_like is None:
        rough = _refine(cells, (shape,), np.r_[0, 0, 0.4, -0.3, -0.6, np.log(reach / 3)], reach, False)
        cells = cells._replace(pull=max(_LEAST_PULL, _PULL * rough.error**0.5))
    best = _first_trial(cells, shape, reach, axes_like)
    pairs = itertools.product(_SHAPES[1:], _SHAPES[:2])
    for shapes in [tuple(models)] if models else [*((shape,) for shape in _SHAPES[1:]), *pairs]:
        spread = np.linspace(-1.5, 0.5, len(shapes)) if len(shapes) > 1 else 0.0
        trial = _refine(cells, shapes, np.r_[best.numbers[:5], best.numbers[-1] + spread], reach, axes_like is not None)
        if models or trial.error < best.error * _WORTHWHILE ** (3 if len(shapes) > len(best.shapes) else 1):
            best = trial
    misfit = _misfit(table, weight, _to_variogram(best, variance, flat))
    fit = Fit(_to_variogram(best, sill or variance, flat), table, misfit)
    if fit.poor:
        advice = "look for outliers, trends or mixed domains, or state a variogram"
        warnings.warn(f"the variogram fits poorly (RMS error {fit.misfit:.0%} of the sill); {advice}", GeooptWarning, 2)
    return fit
