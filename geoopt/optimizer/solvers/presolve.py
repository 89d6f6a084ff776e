"""Shrink a program: tighten the bounds that its rows imply, then drop what is fixed or cannot bind."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.optimizer.solvers.program import Program

_TOLERANCE = 1e-6
_SWEEPS = 60  # over the rows, forward and backward in turn


class _Rows(NamedTuple):
    start: Ints
    column: Ints
    entry: Floats
    low: Floats
    high: Floats
    column_start: Ints  # with the next, the rows that each column is in
    column_row: Ints


class _Box(NamedTuple):
    low: Floats
    high: Floats
    integer: Bools


@inlined
def _activity(rows: _Rows, box: _Box, row: int) -> tuple[float, float]:
    least = most = 0.0
    for at in range(rows.start[row], rows.start[row + 1]):
        a, b = rows.entry[at] * box.low[rows.column[at]], rows.entry[at] * box.high[rows.column[at]]
        least, most = least + min(a, b), most + max(a, b)
    return least, most


@inlined
def _squeeze(box: _Box, j: int, entry: float, slack: float) -> bool:
    """Tighten column j of a row ``Σ entry·x ≤ limit`` whose least activity is ``slack`` below the limit."""
    reach = max(slack, 0.0) / abs(entry)
    if box.integer[j]:
        reach = np.floor(reach + _TOLERANCE / min(abs(entry), 1.0))
    if reach >= (box.high[j] - box.low[j]) * (1 if box.integer[j] else 0.9) - 1e-12 or abs(entry) < 1e-4:
        return False
    if not box.integer[j] and reach > 1e-12 and box.high[j] - box.low[j] < 1.5:
        return False  # Creeping bounds on fractions gain little, and cost passes and accuracy.
    if entry > 0:
        box.high[j] = box.low[j] + reach
    else:
        box.low[j] = box.high[j] - reach
    return True


@lean
def _propagate(rows: _Rows, box: _Box, binds: Bools, stale: Bools) -> bool:
    """Tighten the box in place and mark the rows that can still bind. False if no point is left.

    A row is stale if the bounds of its columns have changed since it was last looked at.
    """
    for sweep in range(_SWEEPS):
        changed = False
        for step in range(len(binds)):
            row = step if sweep % 2 else len(binds) - 1 - step
            if not (stale[row] and binds[row]):
                continue
            least, most = _activity(rows, box, row)
            room_up, room_down = rows.high[row] - least, most - rows.low[row]
            if min(room_up, room_down) < -10 * _TOLERANCE * (1 + abs(least)):
                return False
            binds[row] = most > least and (most > rows.high[row] + 1e-10 or least < rows.low[row] - 1e-10)
            stale[row] = False
            if not binds[row] or sweep == _SWEEPS - 1:  # The last sweep only checks what the others have done.
                continue
            for at in range(rows.start[row], rows.start[row + 1]):
                j, entry = rows.column[at], rows.entry[at]
                free = box.high[j] > box.low[j]
                if free and (_squeeze(box, j, entry, room_up) or _squeeze(box, j, -entry, room_down)):
                    changed = True
                    for other in range(rows.column_start[j], rows.column_start[j + 1]):
                        stale[rows.column_row[other]] = True
        if not changed:
            break
    return True


class Reduced(NamedTuple):
    """A smaller program with the same solutions, and where its rows and columns were."""

    program: Program
    rows: Ints
    columns: Ints
    fixed: Floats

    def expand(self, point: Floats) -> Floats:
        full = self.fixed.copy()
        full[self.columns] = point
        return full


class Tightened(NamedTuple):
    """The bounds that a program's rows imply, and which rows can still bind within them."""

    low: Floats
    high: Floats
    binds: Bools


class Propagator:
    """Tightens the bounds of one program, as often as is wanted."""

    def __init__(self, program: Program) -> None:
        self.program, by_row, by_column = program, program.matrix, program.matrix.tocsc()
        rows = by_row.indptr.astype(np.int64), by_row.indices.astype(np.uint32), by_row.data
        columns = by_column.indptr.astype(np.int64), by_column.indices.astype(np.uint32)
        self._rows = _Rows(*rows, program.row_low, program.row_high, *columns)

    def tighten(self, low: Floats, high: Floats) -> Tightened | None:
        """None if the program has no point within the given bounds."""
        box = _Box(low.copy(), high.copy(), self.program.integer)
        binds = np.ones(len(self.program.row_low), dtype=bool)
        return Tightened(box.low, box.high, binds) if _propagate(self._rows, box, binds, binds.copy()) else None


def unreduced(program: Program) -> Reduced:
    rows, columns = program.matrix.shape
    return Reduced(program, np.arange(rows), np.arange(columns), np.zeros(columns))


def fix_integers(program: Program, point: Floats) -> Reduced | None:
    """The LP that is left with the integers as they are at a point; None if it is infeasible."""
    return reduce(program, *(np.where(program.integer, point, side) for side in (program.low, program.high)))


def reduce(program: Program, low: Floats | None = None, high: Floats | None = None) -> Reduced | None:
    """The program within the given bounds, without its fixed columns and idle rows; None if it is infeasible."""
    low, high = program.low if low is None else low, program.high if high is None else high
    if (tightened := Propagator(program).tighten(low, high)) is None:
        return None
    matrix, (low, high, binds) = program.matrix, tightened
    free = high > low + 1e-11
    rows, columns, fixed = np.flatnonzero(binds), np.flatnonzero(free), np.where(free, 0.0, low)
    kept = matrix[rows]
    used, kept = kept @ fixed, kept[:, columns]
    alive = np.diff(kept.indptr) > 0
    smaller = Program(
        kept[alive],
        (program.row_low[rows] - used)[alive],
        (program.row_high[rows] - used)[alive],
        program.cost[columns],
        program.value(fixed),
        low[columns],
        high[columns],
        program.integer[columns],
    )
    return Reduced(smaller, rows[alive], columns, fixed)
