"""A MILP as sparse matrices, what a solver may spend on it, and the one result type of every solver."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Bools, Floats

BUILT_IN = {"scip": "or_tools", "cbc": "or_tools", "highs": "highs"}
"""The module that runs each of these solvers. Any other is reached through CVXPY."""


class Program(NamedTuple):
    """Maximise ``cost·x + offset`` with ``row_low ≤ matrix·x ≤ row_high`` and ``low ≤ x ≤ high``."""

    matrix: sp.csr_array
    row_low: Floats
    row_high: Floats
    cost: Floats
    offset: float
    low: Floats
    high: Floats
    integer: Bools

    def value(self, point: Floats) -> float:
        return float((self.cost * point).sum() + self.offset)

    def admits(self, point: Floats, tolerance: float = 1e-5) -> bool:
        rows = self.matrix @ point
        faults = [self.row_low - rows, rows - self.row_high, self.low - point, point - self.high]
        faults.append(abs(point - point.round())[self.integer])
        return all(np.max(fault, initial=0) <= tolerance for fault in faults)


class Request(NamedTuple):
    """One solve.

    ``gap`` is in dollars. ``nodes`` limits the branching, and is repeatable where ``seconds`` is not.
    ``quick`` asks for good points rather than for a proof.
    """

    program: Program
    solver: str
    start: Floats | None = None
    seconds: float | None = None
    nodes: int | None = None
    gap: float = 0.0
    seed: int = 0
    quick: bool = False


class Answer(NamedTuple):
    """``bound`` is in dollars, includes the offset, and is None unless the solver proved it."""

    status: Literal["optimal", "feasible", "infeasible", "no_solution"]
    point: Floats | None = None
    bound: float | None = None
