"""A user's linear rules and costs, as a price on a timetable. The rest are left to the MILP's neighbourhoods."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined
from geoopt.schedule.problem import Problem

WORK, FILL, PROCESS, STOCKPILE, RECLAIM, DIVERT = range(6)


class Steering(NamedTuple):
    """A sparse matrix by columns, whose first row is the costs. It has no rows if the user has stated nothing."""

    first: Ints  # the first column of each part of a schedule
    start: Ints
    row: Ints
    entry: Floats
    constants: Floats
    sums: Floats
    price: float  # of breaking a rule by its whole size


def make_steering(problem: Problem, activities: Ints) -> Steering:
    matrix, constants, first = sp.csc_array((0, 0)), np.zeros(0), np.zeros(DIVERT + 1, dtype=np.int64)
    if problem.rules or problem.costs:
        from geoopt.schedule.own_rules import linear_part  # CVXPY is slow to import.

        part, stopes, sources = linear_part(problem), problem.stopes, len(problem.mine.sources)
        segments, piles = len(activities) - stopes, len(problem.stockpiles)
        rows = np.split(
            np.arange(part.rows.shape[1] // problem.periods),
            np.cumsum([segments, stopes, sources, piles * sources, stopes, piles, len(problem.plants) * sources]),
        )
        parts = [np.r_[rows[1], rows[0]][activities], rows[4], rows[2], rows[3], rows[5], rows[6]]
        columns = (np.concatenate(parts)[:, None] * problem.periods + np.arange(problem.periods)).ravel()
        matrix = sp.csc_array(sp.vstack([sp.csr_array(part.dollars[None]), part.rows]))[:, columns]
        constants, first = np.r_[part.fixed_dollars, part.constants], np.cumsum([0, *map(len, parts[:-1])])
    start, row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    price = problem.shortfall_cost * float(problem.mine.rock_t.mean())
    return Steering(first, start, row, matrix.data.astype(float), constants, constants.copy(), price)


@inlined
def steer(steering: Steering, part: int, row: int, t: int, periods: int, amount: float) -> None:
    column = (steering.first[part] + row) * periods + t
    for at in range(steering.start[column], steering.start[column + 1]):
        steering.sums[steering.row[at]] += amount * steering.entry[at]


@inlined
def steering_cost(steering: Steering) -> float:
    """Of all that has been entered since the last call."""
    cost = 0.0
    for row in range(len(steering.sums)):
        cost += steering.price * max(steering.sums[row], 0.0) if row else steering.sums[row]
        steering.sums[row] = steering.constants[row]
    return cost
