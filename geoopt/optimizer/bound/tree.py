"""Best-first branch and bound on the LP relaxation (Land and Doig, 1960).

The leaves part the schedules among them, so the highest bound of any leaf holds for the whole model. That leaf is
always the one to work on: it gets more iterations, and is then split on one binary. No leaf is pruned by an incumbent,
since none below the top is ever touched.
"""

import heapq
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.optimizer.bound.relaxation import ROUND, Relaxation
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_WORK_PER_ENTRY = 1.5e-9
_MOST_BYTES = 8e8
_ROOT_ITERATIONS = 3000
_ITERATIONS = 800
_VISITS = 2  # A leaf gets a second run of iterations only if it comes to the top.


class Leaf(NamedTuple):
    """A part of the model in which some binaries are fixed, with the relaxation's last iterate there."""

    bound: float
    fixed: tuple[tuple[int, int], ...]
    point: Floats
    prices: Floats
    weight: float | None = None
    visits: int = 0


class Tree:
    """The open leaves of one model."""

    def __init__(self, model: "Model", budget: Budget) -> None:
        self.model, self._budget, program = model, budget, model.program
        self._size = abs(program.matrix)
        self._urgency = program.integer * np.exp(-model.period / model.problem.periods)
        self._worst = program.value(np.where(program.cost > 0, program.low, program.high))
        self._leaves = [(-np.inf, 0, Leaf(np.inf, (), program.low, np.zeros(len(program.row_high))))]
        self._closed, self.nodes = -np.inf, 0

    @property
    def bound(self) -> float:
        """Minus infinity once the model is proven infeasible."""
        return max(self._closed, -self._leaves[0][0] if self._leaves else -np.inf)

    @property
    def can_grow(self) -> bool:
        return 0 < len(self._leaves) < _MOST_BYTES / 4 / sum(self.model.program.matrix.shape)

    def solution(self) -> Schedule | None:
        """The fractional schedule of the leaf with the highest bound, if that leaf is the root or is refined."""
        if not self._leaves or ((leaf := self._leaves[0][2]).visits < _VISITS and leaf.fixed):
            return None
        return self.model.schedule(leaf.point.astype(float))

    def _relax(self, leaf: Leaf, iterations: int, until: float) -> None:
        """Iterate on a leaf and put it among the open ones, unless its fixings are infeasible."""
        program, budget = self.model.program, self._budget
        low, high = program.low.copy(), program.high.copy()
        for column, value in leaf.fixed:
            low[column] = high[column] = value
        budget.spend(60 * _WORK_PER_ENTRY * program.matrix.nnz + 0.005)
        if (part := reduce(program, low, high)) is None:
            return
        lp = Relaxation(part.program, leaf.point[part.columns], leaf.prices[part.rows], leaf.weight)
        while lp.iterations < iterations and budget.before(until):
            lp.advance()
            budget.spend(ROUND * _WORK_PER_ENTRY * part.program.matrix.nnz)
        prices = np.zeros(len(leaf.prices), dtype=np.float32)
        prices[part.rows] = lp.prices
        point, bound = part.expand(lp.point).astype(np.float32), min(leaf.bound, lp.bound)
        # Near a solution the prices should move in smaller steps than they did from a cold start.
        weight = leaf.weight or lp.weight / 4
        self.nodes += 1
        if bound >= self._worst - 1.0:  # A bound below every point of the box proves that the leaf is empty.
            heapq.heappush(
                self._leaves, (-bound, self.nodes, Leaf(bound, leaf.fixed, point, prices, weight, leaf.visits + 1))
            )

    def grow(self, until: float) -> None:
        """Refine the leaf with the highest bound, or split it if it has been refined enough.

        The split is on a fractional binary that is early, and on whose rows much money hangs.
        """
        leaf = heapq.heappop(self._leaves)[2]
        if leaf.visits < _VISITS:
            self._relax(leaf, _ITERATIONS if self.nodes else _ROOT_ITERATIONS, until)
            return
        score = self._urgency * leaf.point * (1 - leaf.point) * (1 + abs(leaf.prices) @ self._size)
        score[[column for column, _ in leaf.fixed]] = 0
        column = int(score.argmax())
        if score[column] <= 0:
            if leaf.visits < 4 * _VISITS:
                self._relax(leaf, _ITERATIONS, until)
            else:
                self._closed = max(self._closed, leaf.bound)
            return
        for value in (0, 1):
            self._relax(leaf._replace(fixed=(*leaf.fixed, (column, value)), visits=0), _ITERATIONS, until)
