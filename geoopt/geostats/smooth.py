"""A smooth Gaussian field, such as a surface or an outline, as far as a few hundred points reveal it.

Its covariance is Matérn's, with a nugget and a polynomial trend. ``geoopt.geostats.smooth_fitting`` finds one from
data. A realization is a sum of waves, bent to the data by kriging its misfit there. It is worked out on one fixed
grid, so it is the same surface whichever points are asked for.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import fdtr

from geoopt.arrays import Floats, Ints
from geoopt.geostats.simulation import MIRRORED_STREAM

Numbers = Sequence[tuple[int, int]]
"""Some realizations, each as its stream and its number in that stream."""

_WAVES = 512
_LONGEST_WAVE = 0.1  # radians in a range. Longer ones are a constant over any body, and join the first.
_RIPPLING = 0.9  # of the nugget. The rest lets two holes that lie side by side disagree.
_BATCH = 4096
_NUGGET_CELLS = 4099  # The nugget's noise repeats after so many cells. It is a prime, so it makes no stripes.


class Matern(NamedTuple):
    """``smoothness`` is 0.5, 1.5 or 2.5. Points times ``metric`` are in ranges, at one of which about half is left."""

    smoothness: float
    sill: float
    nugget: float
    metric: Floats

    def _apart(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(cdist(first @ self.metric, second @ self.metric) * np.sqrt(2 * self.smoothness))

    def between(self, first: Floats, second: Floats) -> Floats:
        """The sill times exp(−h), times 1, 1 + h or 1 + h + h²/3 as it is smoother."""
        apart = self._apart(first, second)
        curve = 1 if self.smoothness < 1 else 1 + apart if self.smoothness < 2 else 1 + apart + apart**2 / 3
        return np.asarray(self.sill * curve * np.exp(-apart))

    def slopes(self, points: Floats) -> Floats:
        """The derivative of ``between`` by the squared distance in ranges."""
        apart = self._apart(points, points)
        return np.asarray(-self.sill * (1.5 if self.smoothness < 2 else 5 / 6 * (1 + apart)) * np.exp(-apart))


class Trend(NamedTuple):
    """A polynomial whose constant, linear and perhaps square terms have these deviations, ``size_m`` from 0."""

    mean: float
    deviations: tuple[float, ...]
    size_m: float = 1.0

    def terms(self, points: Floats) -> Floats:
        scaled = points / self.size_m
        columns = [
            deviation * scaled[:, list(axes)].prod(axis=1)
            for degree, deviation in enumerate(self.deviations)
            for axes in itertools.combinations_with_replacement(range(points.shape[1]), degree)
        ]
        return np.column_stack(columns)


class Grid(NamedTuple):
    """Evenly spaced points that fill a box."""

    low: Floats
    cell_m: Floats
    counts: Ints

    @classmethod
    def over(cls, low: Floats, high: Floats, cell_m: Floats | float, most: int) -> "Grid":
        """With cells of this size, or as much larger as it takes to have about ``most`` of them."""
        cell = np.broadcast_to(cell_m, low.shape)
        cell = cell * max((np.prod((high - low) / cell) / most) ** (1 / len(low)), 1.0)
        return cls(low, cell, np.maximum(np.ceil((high - low) / cell), 1).astype(int) + 1)

    @property
    def points(self) -> Floats:
        return np.asarray(self.low + np.indices(tuple(self.counts)).reshape(len(self.low), -1).T * self.cell_m)

    def _places(self, points: Floats) -> Floats:
        return np.asarray(np.clip((points - self.low) / self.cell_m, 0, self.counts - 1 - 1e-9))

    def nearest(self, points: Floats) -> Ints:
        return np.asarray(np.ravel_multi_index(self._places(points).round().astype(int).T, tuple(self.counts)))

    def blend(self, points: Floats) -> csr_array:
        """Points × grid points: the weights of linear interpolation. Outside the box, the nearest face counts."""
        cell, share = np.divmod(self._places(points), 1)
        steps = np.array(list(np.ndindex(*[2] * len(self.low))))
        first = np.ravel_multi_index(cell.astype(int).T, tuple(self.counts))
        corners = first[:, None] + np.ravel_multi_index(steps.T, tuple(self.counts))
        weights = np.column_stack([np.where(step, share, 1 - share).prod(axis=1) for step in steps])
        starts = np.arange(len(points) + 1) * len(steps)
        return csr_array(
            (weights.ravel().astype(np.float32), corners.ravel(), starts), (len(points), self.counts.prod())
        )


class Observed(NamedTuple):
    """Values at points, and the variance of each one's error beside the nugget."""

    points: Floats
    values: Floats
    noise: Floats


def prior_covariance(model: Matern, trend: Trend, points: Floats) -> Floats:
    """Of the field at some points, nugget included."""
    terms = trend.terms(points)
    return np.asarray(model.between(points, points) + terms @ terms.T + model.nugget * np.eye(len(points)))


@dataclass(frozen=True, eq=False, repr=False)
class SmoothField:
    """The field given what was ``observed``. Its nugget is drawn afresh in each cell of the ``grid``.

    With a ``ripple_m``, most of the nugget is instead a rough field of that range. So the field keeps to each
    observation near it, as a contact does to the hole that found it.
    """

    observed: Observed
    model: Matern
    trend: Trend
    grid: Grid
    seed: int
    ripple_m: float = 0.0

    @property
    def _nugget(self) -> float:
        return self.model.nugget * (1 - _RIPPLING if self.ripple_m else 1)

    @cached_property
    def _structures(self) -> list[Matern]:
        if not self.ripple_m:
            return [self.model]
        return [self.model, Matern(0.5, _RIPPLING * self.model.nugget, 0.0, np.eye(len(self.grid.low)) / self.ripple_m)]

    @cached_property
    def _factor(self) -> Floats:
        matrix = self._to_observed(self.observed.points) + np.diag(self.observed.noise + self._nugget)
        return np.asarray(cholesky(matrix, lower=True))

    def _to_observed(self, points: Floats) -> Floats:
        known = self.observed.points
        of_trend = self.trend.terms(points) @ self.trend.terms(known).T
        return np.asarray(sum((structure.between(points, known) for structure in self._structures), of_trend))

    def _moments(self, points: Floats) -> Floats:
        whitened = solve_triangular(self._factor, self.observed.values - self.trend.mean, lower=True)
        found = np.empty((len(points), 2))
        for first in range(0, len(points), _BATCH):
            some = points[first : first + _BATCH]
            loads = solve_triangular(self._factor, self._to_observed(some).T, lower=True, check_finite=False)
            whole = self.model.sill + self.model.nugget + (self.trend.terms(some) ** 2).sum(axis=1)
            deviation = np.sqrt(np.maximum(whole - (loads**2).sum(axis=0), self._nugget))
            found[first : first + _BATCH] = np.column_stack([self.trend.mean + whitened @ loads, deviation])
        return found

    @cached_property
    def _gridded_moments(self) -> Floats:
        return np.full((self.grid.counts.prod(), 2), np.nan)

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each point. Only the part of the grid that they need is solved."""
        blend, table = self.grid.blend(points), self._gridded_moments
        is_needed = np.bincount(blend.indices, minlength=len(table)) > 0
        if (fresh := is_needed & np.isnan(table[:, 0])).any():
            table[fresh] = self._moments(self.grid.points[fresh])
        mean, deviation = (blend @ table).T
        return mean, deviation

    def left_out(self) -> tuple[Floats, Floats]:
        """The error with which each observed value is predicted from the others, and its standard deviation."""
        inverse = cho_solve((self._factor, True), np.eye(len(self._factor)))
        return inverse @ (self.observed.values - self.trend.mean) / np.diag(inverse), np.diag(inverse) ** -0.5

    def _waves_of(self, model: Matern) -> tuple[Floats, Floats]:
        """The frequency and the amplitude of each.

        What the data leave open lies in the shortest waves, which have little of the variance. So every octave gets as
        many waves as any other, and its share of the variance sets their amplitudes.
        """
        dimensions = len(self.grid.low)
        shortest = np.pi / np.linalg.norm(np.diag(self.grid.cell_m) @ model.metric, axis=1).min()
        edges = np.geomspace(_LONGEST_WAVE, max(shortest, 1 / _LONGEST_WAVE), _WAVES + 1)
        below = fdtr(dimensions, 2 * model.smoothness, edges[1:-1] ** 2 / dimensions)
        headings = np.random.default_rng([self.seed, 0]).normal(size=(_WAVES, dimensions))
        headings *= (np.sqrt(edges[1:] * edges[:-1]) / np.linalg.norm(headings, axis=1))[:, None]
        return model.metric @ headings.T, np.sqrt(model.sill * np.diff(np.r_[0, below, 1]))

    @cached_property
    def _waves(self) -> tuple[Floats, Floats]:
        frequencies, amplitudes = zip(*map(self._waves_of, self._structures), strict=True)
        return np.hstack(frequencies), np.hstack(amplitudes)

    def _basis(self, points: Floats) -> Floats:
        frequencies, amplitudes = self._waves
        phases = (points @ frequencies).astype(np.float32)
        return np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases), self.trend.terms(points)])

    def _noise(self, numbers: Numbers, size: int) -> Floats:
        columns = []
        for stream, number in numbers:
            is_mirrored = stream == MIRRORED_STREAM and number % 2 == 1
            random = np.random.default_rng([self.seed, 1 + stream, number - is_mirrored])
            columns.append(random.standard_normal(size) * (-1 if is_mirrored else 1))
        return np.column_stack(columns)

    def drawn(self, points: Floats, numbers: Numbers) -> Floats:
        """Points × realizations."""
        known, values, noise = self.observed
        at_known, blend = self._basis(known), self.grid.blend(points)
        sizes = np.cumsum([at_known.shape[1], len(known), _NUGGET_CELLS])
        loads, errors, nuggets = np.split(self._noise(numbers, sizes[-1]), sizes[:-1])
        unbent = self.trend.mean + at_known @ loads + np.sqrt(noise + self._nugget)[:, None] * errors
        duals = cho_solve((self._factor, True), values[:, None] - unbent)
        gridded, places = np.zeros((blend.shape[1], len(numbers)), dtype=np.float32), self.grid.points
        needed = np.flatnonzero(np.bincount(blend.indices))
        for first in range(0, len(needed), _BATCH):
            some = needed[first : first + _BATCH]
            gridded[some] = (
                self.trend.mean + self._basis(places[some]) @ loads + self._to_observed(places[some]) @ duals
            )
        nuggets = (nuggets * np.sqrt(self._nugget)).astype(np.float32)
        return np.asarray(blend @ gridded + nuggets[self.grid.nearest(points) % _NUGGET_CELLS])
