"""A bound from the linear relaxation, by a first-order method that can stop at any time.

For any row prices y ≥ 0, the maximum of ``cost·x + y·(limit − matrix·x)`` over the variables' box is at least
the optimum. So the prices need not converge: each iterate gives a proven bound, computed here from scratch.
The iterates are those of restarted Halpern PDHG with reflection (Lu and Yang, 2024).

Prices differ a hundredfold, from those of the decline to those of a last crosscut, and most stay at zero. So at each
restart every variable's step is set in proportion to how far it has lately moved, its *travel*.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.compiled import inlined, lean
from geoopt.optimizer.bound.diagonals import LANES, Diagonals, by_diagonals, magnitudes, multiply, padded, times
from geoopt.optimizer.solvers.presolve import Tightened
from geoopt.optimizer.solvers.program import Program

ROUND = 100
"""Iterations between two looks at the bound."""

WORK_PER_ENTRY = 5e-10
"""Units of work for each entry of the matrix, in one iteration."""

_STEP = 0.99  # of the longest that converges
_LEAST_STEP, _STILL = 1e-12, 1e-6  # Less is no step, and no move.
# PDLP's rules (Applegate and others, 2021): restart once the steps have shrunk this much, or that much and are
# growing again, or once this share of all the iterations have passed without one.
_SUFFICIENT, _NECESSARY, _LONGEST = 0.2, 0.8, 0.25
_WEIGHT_CHANGES = (0.3, 3.0)  # The most by which one restart moves the balance of primal and dual steps.
_LONG_ROW, _LONG_ROW_WEIGHT = 12, 2.0  # Long rows are capacities, whose prices have the farthest to go.
_MEMORY = 0.5  # The weight of all earlier restarts in a variable's travel.
_LEAST_TRAVEL = 0.1  # of the mean: a variable that has been still may yet need to move
_PRICE_TRAVEL = 0.03  # A price that has been still is taken to have moved by this share of itself.
_PRIMAL_POWER = 0.75  # Fractions all lie between 0 and 1, so their travels are trusted less than the prices'.


class _Side(NamedTuple):
    """The primal or the dual half of the iteration: a step along ``gain − matrix·other``, kept in a box."""

    matrix: Diagonals
    gain: Floats
    step: Floats  # the size of each variable's, which is zero if it cannot move
    low: Floats
    high: Floats
    anchor: Floats
    current: Floats
    stepped: Floats


@inlined
def _step(side: _Side, other: Floats, size: float, pull: float) -> None:
    """One projected step, reflected and pulled toward the anchor. Leaves the reflected point in ``stepped``."""
    size32, pull32 = np.float32(size), np.float32(pull)
    multiply(side.matrix, other, side.stepped)
    for i in range(len(side.gain)):
        free = side.current[i] + size32 * side.step[i] * (side.gain[i] - side.stepped[i])
        stepped = min(max(free, side.low[i]), side.high[i])
        reflected = stepped + stepped - side.current[i]
        side.stepped[i], side.current[i] = reflected, reflected + pull32 * (side.anchor[i] - reflected)


@lean
def _iterate(primal: _Side, dual: _Side, weight: float, age: int, count: int) -> None:
    for k in range(age, age + count):
        _step(primal, dual.current, _STEP / weight, 1 / (k + 2))
        _step(dual, primal.stepped, _STEP * weight, 1 / (k + 2))


def _side(matrix: Diagonals, gain: Floats, step: Floats, low: Floats, high: Floats, start: Floats) -> _Side:
    return _Side(matrix, *map(padded, (gain, step, low, high, *[np.clip(start, low, high)] * 3)))


def _inner(vector: Floats, like: Floats) -> Floats:
    """A view of a padded vector without its padding."""
    return vector[LANES : LANES + len(like)]


def _length(side: _Side, change: Floats) -> float:
    """In the norm in which all steps are equally large."""
    return float(np.sqrt((np.square(change, dtype=float) / np.maximum(side.step, _LEAST_STEP)).sum()))


class Prepared:
    """What the relaxations of all parts of a program share. Its rows are equalities, or have only an upper limit."""

    def __init__(self, program: Program) -> None:
        self.program, matrix = program, program.matrix
        self.by_column, self.by_row = by_diagonals(matrix.T), by_diagonals(-matrix)
        self.size = abs(matrix)
        self.size_by_column, self.size_by_row = magnitudes(self.by_column), magnitudes(self.by_row)
        largest = self.size.max(axis=1).toarray().ravel() if matrix.nnz else np.ones(matrix.shape[0])
        self.largest = np.maximum(largest, 1e-12).astype(np.float32)
        weight = np.where(np.diff(matrix.indptr) > _LONG_ROW, _LONG_ROW_WEIGHT, 1.0)
        self.row_weight = weight.astype(np.float32) / self.largest


class Scales(NamedTuple):
    """How far each column and each price has lately moved between restarts, over the mean of them.

    ``weight`` is the size of the dual steps over that of the primal ones.
    """

    column_travel: Floats
    row_travel: Floats
    weight: float


def _blended(travel: Floats, latest: Floats) -> Floats:
    return _MEMORY * travel + (1 - _MEMORY) * latest / float(latest.mean())


class Relaxation:
    """The LP of a program, or of a part of it, with the iteration's last ``point`` and ``prices``."""

    def __init__(
        self,
        prepared: Prepared,
        part: Tightened | None = None,
        point: Floats | None = None,
        prices: Floats | None = None,
        scales: Scales | None = None,
    ) -> None:
        self._prepared, self.program = prepared, prepared.program
        program, (rows, columns) = self.program, self.program.matrix.shape
        self._part = part = part or Tightened(program.low, program.high, np.ones(len(program.row_low), dtype=bool))
        self.scales = scales or Scales(np.ones(columns, dtype=np.float32), np.ones(rows, dtype=np.float32), 1.0)
        column_step, row_step = self._steps()
        self.point = np.clip(part.low if point is None else point, part.low, part.high)
        self.prices = np.zeros(len(row_step)) if prices is None else prices * (row_step > 0)
        self._least_price = np.where(np.isfinite(program.row_low), -np.inf, 0.0)
        most_price = np.full(len(row_step), np.inf)
        self._primal = _side(prepared.by_column, program.cost, column_step, part.low, part.high, self.point)
        self._dual = _side(prepared.by_row, -program.row_high, row_step, self._least_price, most_price, self.prices)
        if scales is None and (weight := float(np.sqrt((program.cost**2 * column_step).sum() / max(columns, 1)))):
            self.scales = self.scales._replace(weight=weight)
        self.iterations = self._age = 0
        self._first = self._previous = np.inf
        self.bound = self.prove(self.prices)

    def _steps(self) -> tuple[Floats, Floats]:
        """Steps for each column and each row, in proportion to their travels.

        Whatever the proportions, these are the longest with which the iteration converges (Pock and Chambolle, 2011).
        """
        prepared, part = self._prepared, self._part
        column = (self.scales.column_travel + _LEAST_TRAVEL) ** _PRIMAL_POWER * (part.high > part.low)
        row = (self.scales.row_travel + _LEAST_TRAVEL) * prepared.row_weight * part.binds
        row_sum = times(prepared.size_by_row, column, len(row))
        column_sum = times(prepared.size_by_column, row, len(column))
        return column / np.maximum(column_sum, 1e-3), row * (row_sum > 0) / np.maximum(row_sum, 1e-12)

    def prove(self, prices: Floats) -> float:
        """The bound that some row prices prove, in double precision."""
        program, prices = self.program, np.maximum(prices, self._least_price, dtype=float)
        reduced = program.cost - prices @ program.matrix
        best = np.where(reduced > 0, self._part.high, self._part.low)
        bound = float((prices * program.row_high).sum() + (reduced * best).sum() + program.offset)
        return bound if np.isfinite(bound) else np.inf

    def _run(self, count: int) -> float:
        """Take some iterations, and give the length of the last."""
        sides, weight = (self._primal, self._dual), self.scales.weight
        _iterate(*sides, weight, self._age, count - 1)
        before = [side.current.copy() for side in sides]
        _iterate(*sides, weight, self._age + count - 1, 1)
        self._age, lengths = self._age + count, []
        for side, old in zip(sides, before, strict=True):  # The step itself ended halfway to its reflection.
            side.stepped[:] = 0.5 * (old + side.stepped)
            lengths.append(_length(side, side.stepped - old))
        self.point = _inner(self._primal.stepped, self.point).copy()
        self.prices = _inner(self._dual.stepped, self.prices).copy()
        return float(np.sqrt(weight * lengths[0] ** 2 + lengths[1] ** 2 / weight))

    def advance(self) -> None:
        """Take one round of iterations, and lower the bound if they allow."""
        if self._age == 0:
            self._first = self._run(1)
        moved = self._run(ROUND)
        self.iterations += ROUND
        self.bound = min(self.bound, self.prove(self.prices))
        stalled = self._previous < moved < _NECESSARY * self._first
        self._previous = moved
        if moved < _SUFFICIENT * self._first or stalled or self._age > _LONGEST * self.iterations:
            self._restart()

    def _rescale(self) -> None:
        """Give longer steps to the variables that have been moving most, and balance the two sides' moves."""
        primal, dual = (abs(side.stepped - side.anchor) for side in (self._primal, self._dual))
        if min(primal.max(), dual.max()) < _STILL:
            return
        priced = (_inner(dual, self.prices) + _PRICE_TRAVEL * abs(self.prices)) * self._prepared.largest
        column_travel, row_travel, weight = self.scales
        travels = _blended(column_travel, _inner(primal, self.point)), _blended(row_travel, priced.astype(np.float32))
        self.scales = Scales(*travels, weight)
        _inner(self._primal.step, self.point)[:], _inner(self._dual.step, self.prices)[:] = self._steps()
        balanced = _length(self._dual, dual) / _length(self._primal, primal)
        self.scales = Scales(*travels, weight * float(np.clip(np.sqrt(balanced / weight), *_WEIGHT_CHANGES)))

    def _restart(self) -> None:
        self._rescale()
        for side in (self._primal, self._dual):
            side.anchor[:] = side.current[:] = side.stepped
        self._age, self._previous = 0, np.inf
