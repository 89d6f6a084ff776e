"""The first-order LP, against SciPy's product and its LP solver."""

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from geoopt.optimizer.bound.diagonals import LANES, by_diagonals, magnitudes, multiply, padded, times
from geoopt.optimizer.bound.relaxation import Prepared, Relaxation
from geoopt.optimizer.solvers.presolve import Propagator
from geoopt.optimizer.solvers.program import Program


@numba.njit
def product(matrix, vector, out):
    multiply(matrix, vector, out)


def banded(random, rows, columns):
    """Broken diagonals, of one number or of many, which reach both corners; and some entries on their own."""
    dense = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.02)
    for offset in (0, 1 - rows, columns - 1, *random.integers(-rows, columns, 6)):
        values = random.normal(size=(rows, 1) if random.random() < 0.5 else 1)
        dense += np.eye(rows, columns, offset) * values * (random.random((rows, 1)) < 0.9)
    return dense


@pytest.mark.parametrize("shape", [(1, 1), (15, 17), (16, 16), (33, 5), (5, 64), (100, 131)])
def test_a_matrix_by_diagonals_multiplies_as_a_dense_one(shape):
    random = np.random.default_rng(shape)
    dense, vector = banded(random, *shape), random.normal(size=shape[1])
    out = padded(np.full(shape[0], 9.0))
    product(by_diagonals(sp.csr_array(dense)), padded(vector), out)
    assert out == pytest.approx(padded(dense @ vector), abs=1e-5)
    assert not out[:LANES].any()
    sizes = magnitudes(by_diagonals(sp.csr_array(dense)))
    assert times(sizes, vector, shape[0]) == pytest.approx(abs(dense) @ vector, abs=1e-5)


def random_program(random):
    """The first rows are equalities, and a point inside the box meets them all."""
    matrix, inside = banded(random, 40, 60), random.uniform(0.2, 0.8, 60)
    equal = np.arange(40) < 5
    high = matrix @ inside + np.where(equal, 0, random.random(40))
    cost = random.normal(size=60) * 10 ** random.uniform(2, 5, 60)
    bounds = np.zeros(60), np.ones(60)
    program = Program(sp.csr_array(matrix), np.where(equal, high, -np.inf), high, cost, 7.0, *bounds, cost == 0)
    return program, inside


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_falls_to_the_optimum_and_never_below(seed):
    program, inside = random_program(np.random.default_rng(seed))
    prepared, rows = Prepared(program), program.matrix.toarray()
    lp = Relaxation(prepared)
    for fixed in (0, 10):  # The part goes on from the whole, as a leaf does from its parent.
        low, high = (np.where(np.arange(60) < fixed, inside, side) for side in (program.low, program.high))
        exact = linprog(
            -program.cost, rows[5:], program.row_high[5:], rows[:5], program.row_high[:5], np.column_stack([low, high])
        )
        optimum = program.offset - exact.fun
        lp = Relaxation(prepared, Propagator(program).tighten(low, high), lp.point, lp.prices, lp.scales)
        for _ in range(60):
            lp.advance()
        assert optimum - 1e-3 <= lp.bound <= optimum + 1e-4 * abs(program.cost).sum()
