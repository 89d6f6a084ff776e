"""Covariances and small linear systems, compiled. Points are columns here, so that loops over them vectorise."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import inlined, kernel
from geoopt.geostats.variogram import SHAPES, Variogram

_GAUSSIAN, _SPHERICAL, _EXPONENTIAL = range(3)

_DEAD_AT = np.array([2.5, 1.0, 6.0, np.inf])  # The ranges at which each shape's correlation is below 2e-8.

LANES = 32
"""Small systems that are solved together, side by side in memory."""

LEAST_PIVOT = 1e-8


class Covariance(NamedTuple):
    """A variogram's structures as arrays. The nugget is left to the caller, who knows which points coincide."""

    shape: Ints
    sill: Floats
    metric: Floats  # structures × 3 × 3

    @classmethod
    def of(cls, variogram: Variogram) -> "Covariance":
        parts = variogram.structures
        return cls(
            np.array([list(SHAPES).index(part.model) for part in parts], dtype=np.int64),
            np.array([part.sill for part in parts], dtype=float),
            np.array([part.metric for part in parts], dtype=float).reshape(-1, 3, 3),
        )

    def project(self, points: Floats) -> Floats:
        """Structures × 3 × points: the points in each structure's metric."""
        return np.ascontiguousarray(np.einsum("pi,sij->sjp", points, self.metric))

    def in_reach(self, first: Floats, second: Floats) -> Bools:
        """Which of the second projected points have any covariance with the box around the first."""
        low, high = first.min(axis=2, keepdims=True), first.max(axis=2, keepdims=True)
        outside = np.maximum(np.maximum(low - second, second - high), 0)
        return np.asarray(((outside**2).sum(axis=1) < _DEAD_AT[self.shape, None] ** 2).any(axis=0))

    def between(self, first: Floats, second: Floats) -> Floats:
        """The matrix of covariances between two sets of projected points."""
        matrix = np.zeros((first.shape[2], second.shape[2]))
        _fill(self, first, second, matrix)
        return matrix


@inlined
def _decay(x: float) -> float:
    """exp(−x) to 1e-13, in plain arithmetic. The library's exp would stop the loops from vectorising."""
    y = (x if x < 40.0 else 40.0) * (-1 / 256)
    tail = 1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320)))
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * tail))))
    for _ in range(8):
        y *= y
    return y


@inlined
def correlate(shape: int, sill: float, squared: Floats, total: Floats, count: int) -> None:
    """Add a structure's covariance at squared distances to the first ``count`` totals."""
    if shape == _GAUSSIAN:
        for i in range(count):
            total[i] += sill * _decay(3 * squared[i])
    elif shape == _EXPONENTIAL:
        for i in range(count):
            total[i] += sill * _decay(3 * np.sqrt(squared[i]))
    elif shape == _SPHERICAL:
        for i in range(count):
            h = np.sqrt(squared[i] if squared[i] < 1.0 else 1.0)
            total[i] += sill * (1 - h * (1.5 - 0.5 * h * h))
    else:
        for i in range(count):
            total[i] += sill * (1 - np.sqrt(squared[i]))


@inlined
def add_row(
    model: Covariance, first: Floats, i: int, second: Floats, count: int, squared: Floats, total: Floats
) -> None:
    """Add the covariances between point ``i`` of the first set and the first ``count`` of the second."""
    for s in range(len(model.sill)):
        x, y, z = first[s, 0, i], first[s, 1, i], first[s, 2, i]
        for j in range(count):
            squared[j] = (second[s, 0, j] - x) ** 2 + (second[s, 1, j] - y) ** 2 + (second[s, 2, j] - z) ** 2
        correlate(model.shape[s], model.sill[s], squared, total, count)


@kernel
def _fill(model: Covariance, first: Floats, second: Floats, matrix: Floats) -> None:
    squared = np.empty(second.shape[2])
    for i in range(first.shape[2]):
        add_row(model, first, i, second, len(squared), squared, matrix[i])


@inlined
def eliminate(matrix: Floats, size: int, rows: int, floor: float) -> None:
    """Cholesky-factor the lower triangle of the first ``size`` rows in place, and forward-solve the rows after.

    A pivot below ``floor`` marks a point that adds no information, and it gets no weight.
    """
    for i in range(rows):
        for j in range(min(i + 1, size)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:  # The diagonal holds reciprocals.
                matrix[i, j] = 1 / np.sqrt(rest) if rest > floor else 0.0


@inlined
def squared_apart(first: Floats, second: Floats, squared: Floats) -> None:
    """Between two points in every lane. Each is 3 × LANES."""
    for lane in range(LANES):
        x, y, z = first[0, lane] - second[0, lane], first[1, lane] - second[1, lane], first[2, lane] - second[2, lane]
        squared[lane] = x * x + y * y + z * z


@inlined
def subtract_product(total: Floats, left: Floats, right: Floats) -> None:
    for lane in range(LANES):
        total[lane] -= left[lane] * right[lane]


@inlined
def factor_lanes(matrix: Floats, size: int, rest: Floats) -> None:
    """As ``eliminate``, on LANES systems at once, which lie along the last axis. The diagonal holds reciprocals."""
    for a in range(len(matrix)):
        for b in range(min(a + 1, size)):
            for lane in range(LANES):
                rest[lane] = matrix[a, b, lane]
            for c in range(b):
                subtract_product(rest, matrix[a, c], matrix[b, c])
            if b < a:
                for lane in range(LANES):
                    matrix[a, b, lane] = rest[lane] * matrix[b, b, lane]
            else:
                for lane in range(LANES):
                    matrix[a, a, lane] = 1 / np.sqrt(max(rest[lane], LEAST_PIVOT))
