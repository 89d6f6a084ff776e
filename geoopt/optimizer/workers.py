"""One thread of a solve: its budget and its solver, and how it shares what it finds with the others."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from geoopt.optimizer.phases import Phases
from geoopt.optimizer.pool import Pool, best_of
from geoopt.optimizer.result import gap_before_capital
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model


def build_model(problem: Problem, **options: Any) -> "Model":
    # CVXPY takes most of a second to import, which the other workers spend searching.
    from geoopt.optimizer.formulation.model import Model
    from geoopt.optimizer.formulation.plan import Options

    return Model(problem, Options(**options))


class Shared:
    """What all the workers of a solve have in common. With ``proven``, an earlier solve has left a bound."""

    def __init__(self, problem: Problem, pool: Pool, phases: Phases, starts: Sequence[Schedule], proven: bool) -> None:
        self.problem, self.pool, self.phases, self.starts, self.proven = problem, pool, phases, starts, proven
        self.processes = [SolverProcess(budget.stop) for budget in pool.budgets]
        self.model_size: dict[str, int] = {}
        self._elastic: Model | None = None
        self._lock = threading.Lock()

    def elastic_model(self, reference: Schedule | None) -> "Model":
        """The model that neighbourhoods are cut from. It is compiled once, with the first reference given."""
        with self._lock:
            if self._elastic is None:
                groups = self.phases.neighbourhood_groups
                self._elastic = build_model(self.problem, groups=groups, reference=reference, elastic="min")
            return self._elastic


class Worker:
    """One thread of a solve, with its own search, solver process and share of the budget."""

    def __init__(self, shared: Shared, number: int) -> None:
        self.shared, self.number, self.problem, self.pool = shared, number, shared.problem, shared.pool
        self.budget, self.phases = shared.pool.budgets[number], shared.phases
        self.seed = [self.budget.effort.seed, number]
        self.is_last = number == len(self.pool.budgets) - 1
        self.process = shared.processes[number]
        self._offered = -np.inf

    def offer(self, schedule: Schedule) -> float | None:
        """Publish a schedule, if it is valid and this worker's best. Gives its objective, or None if it is invalid."""
        verdict = check(self.problem, schedule)
        if not verdict.feasible:
            self.pool.invalid.publish(self.number, self.budget.used, schedule)
            return None
        if verdict.values.objective > self._offered:
            self._offered = verdict.values.objective
            self.pool.schedules.publish(self.number, self._offered, schedule)
        return verdict.values.objective

    def going(self, until: float) -> bool:
        """Whether to go on. Ends the whole solve once the gap is reached or the model is proven infeasible."""
        incumbent = best_of(self.pool.schedules.read(self.number))
        bound = min((entry.value for entry in self.pool.bounds.read(self.number)), default=np.inf)
        is_exact = not any(pile.is_mixed for pile in self.problem.stockpiles)  # Otherwise the gap may never close.
        wanted = 0.0 if self.phases.solver_first and is_exact else self.budget.effort.gap
        gap = gap_before_capital(self.problem, incumbent.value, bound) if incumbent else None
        if bound == -np.inf or (gap is not None and gap <= wanted):
            self.pool.close(self.number)
        return self.budget.before(until)
