"""Narrow the LP that sets a schedule's amounts, so that a simplex solver finishes it several times sooner.

The first-order method comes close to that LP's optimum in a moment, but its point breaks rows by a little. Within a
small box around the point, most penalties are surely paid or surely not, and their rows fall away.
"""

from typing import TYPE_CHECKING

import numpy as np

from geoopt.arrays import Floats
from geoopt.optimizer.bound.relaxation import ROUND, WORK_PER_ENTRY, Prepared, Relaxation
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.solvers.presolve import fix_integers
from geoopt.optimizer.solvers.program import Program

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_LEAST_ENTRIES = 1e4  # A smaller LP takes the solver no time.
_ITERATIONS = (2000, 6000)  # With fewer the rows are far from met; if more are needed, the solver is the quicker.
_CLOSE = 3e-4  # of the bound: how near to it the point's value must be
_REACH = 0.01  # of an activity, on either side of the point


def box_around_best(
    model: "Model", program: Program, point: Floats, budget: Budget, until: float
) -> tuple[Floats, Floats] | None:
    """Bounds on the model's columns that keep a point's timing, and nearly its best amounts. None if not found."""
    count, point = len(point), np.pad(point, (0, len(program.low) - len(point)))
    part = fix_integers(program, point)
    if part is None or part.program.matrix.nnz < _LEAST_ENTRIES:
        return None
    lp = Relaxation(Prepared(part.program), point=point[part.columns])
    while lp.iterations < _ITERATIONS[1] and budget.before(until):
        lp.advance()
        budget.spend(ROUND * WORK_PER_ENTRY * part.program.matrix.nnz)
        if lp.iterations >= _ITERATIONS[0] and abs(lp.bound - part.program.value(lp.point)) <= _CLOSE * abs(lp.bound):
            program = model.program
            centre = np.clip(part.expand(lp.point)[:count], program.low, program.high)
            reach = np.where(program.integer, 0.0, np.where(model.owner >= 0, _REACH, np.inf))
            return np.maximum(program.low, centre - reach), np.minimum(program.high, centre + reach)
    return None
