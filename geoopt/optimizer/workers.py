"""The work of one solve, split among workers that run side by side and share a pool of what they find.

This is a matheuristic. The first worker proves a bound, by branching on the LP relaxation. The others round its
fractional solutions and anneal them. All end with large neighbourhood search on the MILP, where that pays. The best
valid schedule is the *incumbent*.
"""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoopt.optimizer.exploring import Explorer
from geoopt.optimizer.phases import LARGEST_MODEL, Phases
from geoopt.optimizer.pool import Pool, best_of
from geoopt.optimizer.proving import Prover, build_model
from geoopt.optimizer.result import relative_gap
from geoopt.optimizer.search.neighbourhoods import Polisher
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_KEPT = 2  # Schedules that the pool keeps whole.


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
        self.explorer = Explorer(self)
        self.process = shared.processes[number]
        self._offered = -np.inf

    def run(self) -> None:
        with self.pool.running(self.number), self.process:
            modelled = self.phases.size <= LARGEST_MODEL
            if self.number == 0 and not self.shared.proven and modelled:
                Prover(self).prove()
            elif self.phases.solver_first:
                self._stand_by()
            self.explorer.explore()
            self.explorer.refine()
            if modelled:
                self._polish()

    def _stand_by(self) -> None:
        """Leave a tiny mine to the solver for a while."""
        head_start = self.phases.head_start * self.budget.total
        if self.budget.timed:
            self.budget.stop.wait(0.0 if self.shared.proven else head_start)
        else:
            self.budget.spend(head_start)

    def offer(self, schedule: Schedule) -> float | None:
        """Publish a schedule, if it is valid and this worker's best. Gives its objective, or None if it is invalid."""
        verdict = check(self.problem, schedule)
        if not verdict.feasible:
            self.pool.publish(self.number, "closest", self.budget.used, schedule)
            self.pool.forget("closest", _KEPT)
            return None
        if verdict.values.objective > self._offered:
            self._offered = verdict.values.objective
            self.pool.publish(self.number, "schedule", self._offered, schedule)
            self.pool.forget("schedule", _KEPT)
        return verdict.values.objective

    def going(self, until: float) -> bool:
        """Whether to go on. Ends the whole solve once the gap is reached or the model is proven infeasible."""
        incumbent = best_of(self.pool.read(self.number, "schedule"))
        bound = min((entry.value for entry in self.pool.read(self.number, "bound")), default=np.inf)
        wanted = 0.0 if self.phases.solver_first else self.budget.effort.gap
        gap = relative_gap(incumbent.value, bound) if incumbent else None
        if bound == -np.inf or (gap is not None and gap <= wanted):
            self.pool.close(self.number)
        return self.budget.before(until)

    def _polish(self) -> None:
        budget, end = self.budget, self.phases.end
        if not self.going(end):
            return
        if self.phases.strategy.refining >= end and self.pool.read(self.number, "schedule"):
            return
        search = self.explorer.search
        self.process.start(budget.effort.solver)
        # Under a work budget, the model is built from what every worker has found by the end of exploring.
        budget.spend(max(self.phases.strategy.exploring - budget.used, 0) * budget.total + 1e-9)
        self.pool.read(self.number, "candidate")
        found = best_of(self.pool.published("candidate", np.inf if budget.timed else self.phases.strategy.exploring))
        model = self.shared.elastic_model(found.item.schedule if found and found.item else None)
        polisher = Polisher(model, self.process, budget, self.seed, self.offer)
        for start in self.shared.starts:  # A start that breaks a rule here still has a timing worth keeping.
            polisher.adopt(search.schedule(search.encoded(start)))
        while self.going(end):
            listed, incumbent = (best_of(self.pool.read(self.number, topic)) for topic in ("candidate", "schedule"))
            if incumbent is not None and incumbent.value > polisher.merit and incumbent.item is not None:
                polisher.join(incumbent.item)
            moved = False
            if listed is None or listed.value > polisher.merit:
                moved = polisher.adopt(listed.item.schedule if listed else search.schedule(search.greedy()[0]))
            if moved or not polisher.completed:
                polisher.complete(end)
            polisher.improve(end)
