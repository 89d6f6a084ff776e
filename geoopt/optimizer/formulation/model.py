"""Build the model in CVXPY, and compile it once to the sparse matrices that every solver takes."""

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.optimizer.formulation.objective import COSTS, planned_npv
from geoopt.optimizer.formulation.plan import Options, Plan
from geoopt.optimizer.formulation.rules import RULES, Rows
from geoopt.optimizer.solvers.program import Program
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_CVXPY = threading.Lock()  # CVXPY keeps global state while it builds.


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
    """

    def __init__(
        self, problem: Problem, options: Options | None = None, rules: Iterable[Callable[[Problem, Plan], Rows]] = RULES
    ) -> None:
        self.problem, self._values = problem, threading.Lock()
        with _CVXPY:
            self._build(Plan(problem, options or Options()), rules)
            self._compile()

    def _build(self, plan: Plan, rules: Iterable[Callable[[Problem, Plan], Rows]]) -> None:
        self.plan, problem = plan, plan.problem
        rows = [row for rule in rules for row in rule(problem, plan)]
        objective = planned_npv(problem, plan)
        for cost in (cost for family in COSTS for cost in family(problem, plan)):
            objective, rows = objective - cost.dollars, rows + cost.rows
        for name, (slack, unit) in plan.slacks.items():
            # A metre stands for far more than a tonne.
            objective -= problem.shortfall_cost * (100 if name.startswith("development") else unit) * cp.sum(slack)
        self.cvxpy = cp.Problem(cp.Maximize(objective), rows)

    def _compile(self) -> None:
        # The SciPy backend forms Kronecker products, whose indices overflow on large mines, and it is slower.
        data, _, inverse = self.cvxpy.get_problem_data(cp.HIGHS, canon_backend=cp.COO_CANON_BACKEND)
        self._offsets: dict[int, int] = data["param_prob"].var_id_to_col
        rows = _by_period([row.shape for row in data["param_prob"].constraints])
        variables = sorted(self.cvxpy.variables(), key=lambda variable: self._offsets[variable.id])
        columns = _by_period([variable.shape for variable in variables])
        matrix = sp.csr_array(sp.csc_array(data["A"])[:, columns])[rows]
        matrix.eliminate_zeros()
        integer, row_high = np.isin(columns, data["int_vars_idx"]), data["b"][rows]
        row_low = np.where(rows < data["dims"].zero, row_high, -np.inf)
        cost, offset = -data["c"][columns], -float(inverse[-1]["offset"])
        bounds = data["lower_bounds"][columns], data["upper_bounds"][columns]
        self.program = Program(matrix, row_low, row_high, cost, offset, *bounds, integer)
        self.name = self._columns(lambda block: block.name, object)
        self.owner = self._columns(lambda block: block.owner, int)
        self.period = self._columns(lambda block: block.period, int)

    def columns_of(self, variable: cp.Variable) -> slice:
        start = self._offsets.get(variable.id)
        return slice(0, 0) if start is None else slice(start, start + variable.size)

    def _columns(self, entry: Callable[[Any], Any], kind: Any) -> Any:
        values = np.zeros(len(self.program.cost), dtype=kind)
        for block in self.plan.blocks:
            if block.variable.id in self._offsets:
                values[self.columns_of(block.variable)] = np.broadcast_to(entry(block), block.variable.shape).ravel()
        return values

    def point(self, schedule: Schedule) -> Floats:
        """The columns' values in a schedule."""
        with self._values:
            for block in self.plan.blocks:
                block.set_to(schedule)
            return np.asarray(self._columns(lambda block: block.variable.value, float))

    def schedule(self, point: Floats) -> Schedule:
        """The schedule at a point. It is fractional if the point is."""
        with self._values:
            for block in self.plan.blocks:
                values, shape = point[self.columns_of(block.variable)], block.variable.shape
                block.variable.save_value(values.reshape(shape) if len(values) else np.zeros(shape))
            return self.plan.schedule()
