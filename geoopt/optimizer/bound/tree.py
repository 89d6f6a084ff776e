"""Best-first branch and bound on the LP relaxation (Land and Doig, 1960).

The leaves part the schedules among them, so the highest bound of any leaf holds for the whole model. That leaf is
always the one to work on: it gets more iterations, and is then split on one binary. No leaf is pruned by an incumbent,
since none below the top is ever touched.
"""

import heapq
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.optimizer.bound.relaxation import ROUND, WORK_PER_ENTRY, Prepared, Relaxation, Scales
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.solvers.presolve import Propagator, reduce
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_PREPARING_ITERATIONS = 600  # Storing the matrix by diagonals costs as much as this many.
_SETUP_ITERATIONS, _SETUP_WORK = 40, 0.001  # The same of setting up one leaf, and a little more.
_MOST_REPORT_WORK = 5e9  # Entries times iterations between reports: several seconds.
_MOST_BYTES = 8e8
_ROOT_ITERATIONS, _ROOT_REPORT = 1500, 500  # at the least, and between two reports of its bound
_ROOT_SETTLED = 0.004  # A root whose bound fell by less in the last half of its iterations gains more from a split.
_ORE_PRICE = 0.8  # The share of its margin that ore is first taken to be worth at the face; the mill has the rest.
_ITERATIONS = 400  # in one visit to a leaf
_URGENCY = 5.0  # The weight of a split falls by e to this power over the horizon: the ramp-up decides most.
_VISITS = 2  # A leaf gets a second run of iterations only if it comes to the top.


class Leaf(NamedTuple):
    """A part of the model in which some binaries are fixed, with the relaxation's last iterate there."""

    bound: float
    fixed: tuple[tuple[int, int], ...]
    point: Floats
    prices: Floats
    scales: Scales | None = None
    visits: int = 0


def _first_prices(model: "Model") -> Floats:
    """Prices that let the milling of ore pay for its extraction. From zero, they take thousands of iterations."""
    matrix, cost = model.program.matrix, model.program.cost
    margin = np.where(model.name == "processed", np.maximum(cost, 0), 0)
    return np.where(model.family == "routing", _ORE_PRICE * (matrix @ margin), 0.0)


class Tree:
    """The open leaves of one model."""

    def __init__(self, model: "Model", budget: Budget) -> None:
        self.model, self._budget = model, budget
        self._leaves: list[tuple[float, int, Leaf]] = []
        self._root: Relaxation | None = None
        self._root_bounds: list[float] = []
        self._closed, self.nodes = -np.inf, 0
        if (reduced := reduce(model.program)) is None:
            return
        self._reduced, self._prepared, program = reduced, Prepared(reduced.program), reduced.program
        self._propagator = Propagator(program)
        budget.spend(_PREPARING_ITERATIONS * WORK_PER_ENTRY * program.matrix.nnz)
        self._urgency = program.integer * np.exp(-_URGENCY * model.period[reduced.columns] / model.problem.periods)
        self._worst = program.value(np.where(program.cost > 0, program.low, program.high))
        reference = model.plan.options.reference
        point = program.low if reference is None else model.point(reference)[reduced.columns]
        self._leaves.append((-np.inf, 0, Leaf(np.inf, (), point, _first_prices(model)[reduced.rows])))

    @property
    def bound(self) -> float:
        """Minus infinity once the model is proven infeasible."""
        return max(self._closed, -self._leaves[0][0] if self._leaves else -np.inf)

    @property
    def can_grow(self) -> bool:
        return 0 < len(self._leaves) < _MOST_BYTES / 8 / sum(self.model.program.matrix.shape)

    def solution(self) -> Schedule | None:
        """The fractional schedule of the leaf with the highest bound, if that leaf is the root or is refined."""
        if not self._leaves or ((leaf := self._leaves[0][2]).visits < _VISITS and leaf.fixed):
            return None
        return self.model.schedule(self._reduced.expand(leaf.point))

    @property
    def at_root(self) -> bool:
        """Whether the root's bound is still falling too fast for a split to be worth its cost."""
        return not self.nodes or self._root is not None

    def _relaxation(self, leaf: Leaf) -> Relaxation | None:
        """None if the leaf's fixings are infeasible."""
        program = self._prepared.program
        low, high = program.low.copy(), program.high.copy()
        for column, value in leaf.fixed:
            low[column] = high[column] = value
        self._budget.spend(_SETUP_ITERATIONS * WORK_PER_ENTRY * program.matrix.nnz + _SETUP_WORK)
        if (part := self._propagator.tighten(low, high)) is None:
            return None
        return Relaxation(self._prepared, part, leaf.point, leaf.prices, leaf.scales)

    def _is_empty(self, bound: float) -> bool:
        """A bound below the value of every point of the box proves that a leaf has no schedule."""
        return bound < self._worst - 1.0

    def _iterate(self, lp: Relaxation, iterations: int, until: float) -> None:
        goal = lp.iterations + iterations
        while lp.iterations < goal and not self._is_empty(lp.bound) and self._budget.before(until):
            lp.advance()
            self._budget.spend(ROUND * WORK_PER_ENTRY * lp.program.matrix.nnz)

    def _relax(self, leaf: Leaf, until: float) -> None:
        if lp := self._relaxation(leaf):
            self._iterate(lp, _ITERATIONS, until)
            self._open(leaf, lp)

    def _relax_root(self, leaf: Leaf, until: float) -> None:
        """The root keeps its iteration between reports, since a fresh one would lose its momentum."""
        self._root = self._root or self._relaxation(leaf)
        if self._root is None:
            return
        lp = self._root
        self._iterate(lp, min(_ROOT_REPORT, max(int(_MOST_REPORT_WORK / (lp.program.matrix.nnz + 1)), ROUND)), until)
        if self._is_empty(lp.bound):
            return
        self._root_bounds.append(lp.bound)
        fallen = self._root_bounds[(len(self._root_bounds) - 1) // 2] - lp.bound
        apart = abs(lp.bound - lp.program.value(lp.point))  # Prices that swing may leave the bound still for long.
        if lp.iterations >= _ROOT_ITERATIONS and max(fallen, apart / 2) <= _ROOT_SETTLED * abs(lp.bound):
            self._root = None
        self._open(leaf._replace(visits=0), lp)

    def _open(self, leaf: Leaf, lp: Relaxation) -> None:
        """Put a leaf among the open ones, with its relaxation's last iterate."""
        bound = min(leaf.bound, lp.bound)
        self.nodes += 1
        if not self._is_empty(bound):
            refined = Leaf(bound, leaf.fixed, lp.point, lp.prices, lp.scales, leaf.visits + 1)
            heapq.heappush(self._leaves, (-bound, self.nodes, refined))

    def grow(self, until: float) -> None:
        """Refine the leaf with the highest bound, or split it if it has been refined enough.

        The split is on a fractional binary that is early, and on whose rows much money hangs.
        """
        leaf = heapq.heappop(self._leaves)[2]
        if self.at_root:
            self._relax_root(leaf, until)
            return
        if leaf.visits < _VISITS:
            self._relax(leaf, until)
            return
        score = self._urgency * leaf.point * (1 - leaf.point) * (1 + abs(leaf.prices) @ self._prepared.size)
        score[[column for column, _ in leaf.fixed]] = 0
        column = int(score.argmax())
        if not score[column] > 0:
            if leaf.visits < 4 * _VISITS:
                self._relax(leaf, until)
            else:
                self._closed = max(self._closed, leaf.bound)
            return
        for value in (0, 1):
            self._relax(leaf._replace(fixed=(*leaf.fixed, (column, value)), visits=0), until)
