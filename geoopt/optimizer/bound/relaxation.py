"""A bound from the linear relaxation, by a first-order method that can stop at any time.

For any row prices y ≥ 0, the maximum of ``cost·x + y·(limit − matrix·x)`` over the variables' box is at least
the optimum. So the prices need not converge: each iterate gives a proven bound, computed here from scratch.
The iterates are those of restarted Halpern PDHG with reflection (Lu and Yang, 2024).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.compiled import lean
from geoopt.optimizer.solvers.program import Program

ROUND = 100
"""Iterations between two looks at the bound."""

_STEP = 0.99  # of the longest that converges
# PDLP's rules (Applegate and others, 2021): restart once the steps have shrunk this much, or that much and are
# growing again, or once this share of all the iterations have passed without one.
_SUFFICIENT, _NECESSARY, _LONGEST = 0.2, 0.8, 0.36
_WEIGHT_CHANGES = (0.3, 3.0)  # The most by which one restart moves the balance of primal and dual steps.
_LONG_ROW, _LONG_ROW_WEIGHT = 12, 2.0  # Long rows are capacities, whose prices have the farthest to go.


class _Side(NamedTuple):
    """The primal or the dual half of the iteration: a step along ``gain − matrix·other``, kept in a box."""

    start: Ints
    column: Ints
    entry: Floats
    gain: Floats
    low: Floats
    high: Floats
    anchor: Floats
    current: Floats
    stepped: Floats
    reflected: Floats


@lean
def _step(side: _Side, other: Floats, size: float, pull: float) -> float:
    """One projected step, reflected and pulled toward the anchor. Gives its squared length."""
    moved, size32, pull32 = np.float32(0.0), np.float32(size), np.float32(pull)
    for i in range(len(side.gain)):
        slope, at = side.gain[i], side.start[i]
        while at < side.start[i + 1]:
            slope -= side.entry[at] * other[side.column[at]]
            at += np.uint32(1)
        side.stepped[i] = slope
    for i in range(len(side.gain)):
        stepped = min(max(side.current[i] + size32 * side.stepped[i], side.low[i]), side.high[i])
        moved += (stepped - side.current[i]) ** 2
        side.stepped[i], side.reflected[i] = stepped, stepped + stepped - side.current[i]
        side.current[i] = side.reflected[i] + pull32 * (side.anchor[i] - side.reflected[i])
    return float(moved)


@lean
def _iterate(primal: _Side, dual: _Side, weight: float, age: int, count: int) -> float:
    """Take some iterations, and give the length of the last."""
    moved = 0.0
    for k in range(age, age + count):
        moved = weight * _step(primal, dual.current, _STEP / weight, 1 / (k + 2))
        moved += _step(dual, primal.reflected, _STEP * weight, 1 / (k + 2)) / weight
    return np.sqrt(moved)


def _equilibrate(matrix: sp.csr_array) -> tuple[Floats, Floats]:
    """Row and column factors that bring the matrix's norm to at most 1 (Pock and Chambolle, 2011)."""
    size = abs(matrix)
    if not size.nnz:  # Presolve may leave no rows.
        return np.ones(size.shape[0]), np.ones(size.shape[1])
    rows = 1 / np.maximum(size.max(axis=1).toarray().ravel(), 1e-12)
    rows *= np.where(np.diff(matrix.indptr) > _LONG_ROW, _LONG_ROW_WEIGHT, 1.0)
    size = sp.diags_array(rows) @ size
    return rows / np.sqrt(np.maximum(size.sum(axis=1), 1e-12)), 1 / np.sqrt(np.maximum(size.sum(axis=0), 1e-2))


def _side(matrix: sp.csr_array, gain: Floats, low: Floats, high: Floats, start: Floats) -> _Side:
    indices = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    vectors = (matrix.data, gain, low, high, *[np.clip(start, low, high)] * 4)
    return _Side(*indices, *(np.array(vector, dtype=np.float32) for vector in vectors))


class Relaxation:
    """The LP of a program whose rows are equalities or have only an upper limit."""

    def __init__(
        self, program: Program, point: Floats | None = None, prices: Floats | None = None, weight: float | None = None
    ) -> None:
        self.program = program
        # Rows and columns of equal length lie together, so that the processor foresees the end of each loop.
        self._rows = np.argsort(np.diff(program.matrix.indptr), kind="stable")
        self._columns = np.argsort(np.bincount(program.matrix.indices, minlength=len(program.cost)), kind="stable")
        rows, columns = self._rows, self._columns
        matrix = program.matrix[rows][:, columns]
        self._row_scale, self._scale = _equilibrate(matrix)
        matrix = sp.csr_array(sp.diags_array(self._row_scale) @ matrix @ sp.diags_array(self._scale))
        point = program.low if point is None else point
        prices = np.zeros(len(rows)) if prices is None else prices
        box = (vector[columns] / self._scale for vector in (program.low, program.high, point))
        self._primal = _side(matrix.T.tocsr(), program.cost[columns] * self._scale, *box)
        least = np.where(np.isfinite(program.row_low[rows]), -np.inf, 0.0)
        limit = program.row_high[rows] * self._row_scale
        self._dual = _side(-matrix, -limit, least, np.full(len(rows), np.inf), prices[rows] / self._row_scale)
        self.weight = (
            weight or float(np.linalg.norm(self._primal.gain.astype(float)) / max(len(columns), 1) ** 0.5) or 1.0
        )
        self.iterations = self._age = 0
        self._first = self._previous = np.inf
        self.bound = self.prove(prices)

    @property
    def point(self) -> Floats:
        point = np.empty(len(self._columns))
        point[self._columns] = self._primal.stepped * self._scale
        return point

    @property
    def prices(self) -> Floats:
        prices = np.empty(len(self._rows))
        prices[self._rows] = self._dual.stepped * self._row_scale
        return prices

    def prove(self, prices: Floats) -> float:
        """The bound that some row prices prove, in double precision on the unscaled program."""
        program = self.program
        prices = np.where(np.isfinite(program.row_low), prices, np.maximum(prices, 0))
        reduced = program.cost - prices @ program.matrix
        best = np.where(reduced > 0, program.high, program.low)
        bound = float((prices * program.row_high).sum() + (reduced * best).sum() + program.offset)
        return bound if np.isfinite(bound) else np.inf

    def advance(self) -> None:
        """Take one round of iterations, and lower the bound if they allow."""
        if self._age == 0:
            self._first = _iterate(self._primal, self._dual, self.weight, 0, 1)
            self._age = 1
        moved = _iterate(self._primal, self._dual, self.weight, self._age, ROUND)
        self._age, self.iterations = self._age + ROUND, self.iterations + ROUND
        self.bound = min(self.bound, self.prove(self.prices))
        stalled = self._previous < moved < _NECESSARY * self._first
        self._previous = moved
        if moved < _SUFFICIENT * self._first or stalled or self._age > _LONGEST * self.iterations:
            self._restart()

    def _restart(self) -> None:
        primal, dual = (
            float(np.sqrt(np.square(side.stepped - side.anchor, dtype=float).sum()))
            for side in (self._primal, self._dual)
        )
        if primal > 1e-6 and dual > 1e-6:
            self.weight *= float(np.clip(np.sqrt(dual / primal / self.weight), *_WEIGHT_CHANGES))
        for side in (self._primal, self._dual):
            side.anchor[:] = side.current[:] = side.stepped
        self._age, self._previous = 0, np.inf
