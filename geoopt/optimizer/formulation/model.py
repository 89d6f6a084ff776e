"""Build the model in CVXPY, and compile it once to the sparse matrices that every solver takes."""

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.optimizer.formulation.helpers import with_bounded_helpers
from geoopt.optimizer.formulation.objective import COSTS, planned_npv
from geoopt.optimizer.formulation.plan import Options, Variables
from geoopt.optimizer.formulation.rules import RULES, Rows
from geoopt.optimizer.solvers.program import Program
from geoopt.schedule.own_rules import CVXPY
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

HELPER = "helper"
"""The name of the columns, and of the rows, that CVXPY adds for a user's abs, maximum and the like."""


def _by_period(shapes: list[tuple[int, ...]]) -> Ints:
    """CVXPY lays each matrix out column by column. This order is row by row, so that an activity's periods adjoin."""
    starts = np.cumsum([0, *map(math.prod, shapes)])
    places = [np.arange(math.prod(shape)).reshape(shape, order="F").ravel() for shape in shapes]
    return np.concatenate([start + place for start, place in zip(starts, places, strict=False)])


class Model:
    """The MILP of a problem. The OK, E-type and stochastic models differ only in the problem's grades.

    Attributes
    ----------
    cvxpy, program
        The model as CVXPY holds it, and as matrices.
    name, owner, period
        For each column: its variable's name, its activity and its period; −1 where it has none.
    family, row_period
        For each row: the rule or the cost that it belongs to, and its period.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options | None = None,
        rules: Iterable[Callable[[Problem, Variables], Rows]] = RULES,
    ) -> None:
        self.problem, self._values = problem, threading.Lock()
        with CVXPY:
            self._build(Variables(problem, options or Options()), rules)
            self._compile()

    def _build(self, plan: Variables, rules: Iterable[Callable[[Problem, Variables], Rows]]) -> None:
        self.plan, problem = plan, plan.problem
        rows = [(rule.__name__, row) for rule in rules for row in rule(problem, plan)]
        objective = planned_npv(problem, plan)
        for family in COSTS:
            for cost in family(problem, plan):
                objective, rows = objective - cost.dollars, rows + [(family.__name__, row) for row in cost.rows]
        objective -= sum(slack.price * cp.sum(slack.variable) for slack in plan.slacks.values())
        self.cvxpy = cp.Problem(cp.Maximize(objective), [row for _, row in rows])
        self._families = {row.id: family for family, row in rows}

    def _compile(self) -> None:
        # The SciPy backend forms Kronecker products, whose indices overflow on large mines, and it is slower.
        data, _, inverse = self.cvxpy.get_problem_data(cp.HIGHS, canon_backend=cp.COO_CANON_BACKEND)
        self._offsets: dict[int, int] = data["param_prob"].var_id_to_col
        blocks, periods = data["param_prob"].constraints, self.problem.periods
        rows = _by_period([row.shape for row in blocks])
        variables = sorted(data["param_prob"].variables, key=lambda variable: self._offsets[variable.id])
        columns = _by_period([variable.shape for variable in variables])
        matrix = sp.csr_array(sp.csc_array(data["A"])[:, columns])[rows]
        matrix.eliminate_zeros()
        integer, row_high = np.isin(columns, data["int_vars_idx"]), data["b"][rows]
        row_low = np.where(rows < data["dims"].zero, row_high, -np.inf)
        cost, offset = -data["c"][columns], -float(inverse[-1]["offset"])
        bounds = data["lower_bounds"][columns], data["upper_bounds"][columns]
        self.program = Program(matrix, row_low, row_high, cost, offset, *bounds, integer)
        self.name = self._columns(lambda block: block.name, HELPER)
        self.owner, self.period = (
            self._columns(lambda block: block.owner, -1),
            self._columns(lambda block: block.period, -1),
        )
        if (self.name == HELPER).any():
            self.program = with_bounded_helpers(self.program, self.name == HELPER)
        families = np.array([self._families.get(row.id, HELPER) for row in blocks], dtype=object)
        self.family = np.repeat(families, [row.size for row in blocks])
        timed = [
            np.arange(row.size) % periods if row.shape[-1:] == (periods,) else np.full(row.size, -1) for row in blocks
        ]
        self.row_period = np.concatenate(timed)

    def columns_of(self, variable: cp.Variable) -> slice:
        start = self._offsets.get(variable.id)
        return slice(0, 0) if start is None else slice(start, start + variable.size)

    def _columns(self, entry: Callable[[Any], Any], of_helpers: Any) -> Any:
        values = np.full(len(self.program.cost), of_helpers, dtype=object if of_helpers == HELPER else None)
        for block in self.plan.blocks:
            if block.variable.id in self._offsets:
                values[self.columns_of(block.variable)] = np.broadcast_to(entry(block), block.variable.shape).ravel()
        return values

    def point(self, schedule: Schedule) -> Floats:
        """The columns' values in a schedule, but for those of any helpers."""
        with self._values:
            for block in self.plan.blocks:
                block.set_to(schedule)
            return np.clip(self._columns(lambda block: block.variable.value, 0.0), self.program.low, self.program.high)

    def schedule(self, point: Floats) -> Schedule:
        """The schedule at a point. It is fractional if the point is."""
        with self._values:
            for block in self.plan.blocks:
                values, shape = point[self.columns_of(block.variable)], block.variable.shape
                block.variable.save_value(values.reshape(shape) if len(values) else np.zeros(shape))
            return self.plan.schedule()
