"""Bounds for the helper variables by which CVXPY writes abs, maximum and the like. A proof needs them."""

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Bools
from geoopt.errors import InputError
from geoopt.optimizer.solvers.program import Program

_DEEPEST = 30  # expressions within expressions


def with_bounded_helpers(program: Program, is_helper: Bools) -> Program:
    """Each helper gets the least and the most that any of its rows asks of it, over the box of the other columns.

    A helper stands over a convex term, or under a concave one, and gains nothing by leaving it. So it can be at one
    of its rows' limits in some optimum, and these bounds lose nothing.
    """
    low, high, matrix = program.low.copy(), program.high.copy(), program.matrix
    entries = sp.coo_array(matrix[:, np.flatnonzero(is_helper)])
    row, column = entries.row, np.flatnonzero(is_helper)[entries.col]
    for _ in range(_DEEPEST):
        if not (is_open := ~np.isfinite(high - low)).any():
            return program._replace(low=low, high=high)
        own_low, own_high = np.where(is_open, 0.0, low), np.where(is_open, 0.0, high)
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        least, most = rising @ own_low + falling @ own_high, rising @ own_high + falling @ own_low
        is_alone = (abs(matrix.sign()) @ is_open.astype(float) == 1)[row] & is_open[column]
        asked = (program.row_high[row] - np.array([least[row], most[row]])) / entries.data
        # A helper is ready once every row on the side that defines it has no other helper that is still open.
        for side in (entries.data < 0, entries.data > 0):
            waiting, known = (np.bincount(column[side & test], minlength=len(low)) for test in (~is_alone, is_alone))
            is_ready = (waiting == 0) & (known > 0) & ~np.isfinite(high - low)
            chosen = is_alone & is_ready[column]
            low[is_ready], high[is_ready] = np.inf, -np.inf
            np.minimum.at(low, column[chosen], asked.min(axis=0)[chosen])
            np.maximum.at(high, column[chosen], asked.max(axis=0)[chosen])
    raise InputError("a rule or a cost of your own needs a variable that nothing bounds, so no bound could be proven")
