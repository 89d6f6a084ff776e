"""The work of one solve, split among workers that run side by side and share a pool of what they find.

This is a matheuristic. The first worker proves a bound, by branching on the LP relaxation. The others round its
fractional solutions into priority lists and anneal them: first in many short races, later also among roundings of
the best schedules' means, and then in one long run from the best so far. All end with large neighbourhood search on
the MILP. The best valid schedule is the *incumbent*.
"""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoopt.optimizer.phases import LARGEST_MODEL, TINY, Phases
from geoopt.optimizer.pool import Pool, best_of
from geoopt.optimizer.proving import LP_SOLUTIONS, Prover, build_model
from geoopt.optimizer.result import relative_gap
from geoopt.optimizer.search.neighbourhoods import Polisher
from geoopt.optimizer.search.population import Search
from geoopt.optimizer.search.state import PriorityList
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

# Multiples of the usual temperature: a good start is best kept cool, and a poor one melted.
_WARMTHS = (0.5, 0.5, 1.0, 2.0)
_GREEDY_WARMTH, _GREEDY_RUN = 6.0, 5.0  # The same without an LP solution, and the most seconds of such a run.
_SWEEPS_PER_SECOND, _SWEEPS = 7, (120, 600)  # Moves for each stope in a short run, by the budget and at the limits.
_LONGEST_RUN = 0.1  # of the budget
_LOOSENING = 0.02  # of the budget, for each given start
_ELITE = 8  # The best lists, from which a consensus is drawn.
_BY_CONSENSUS = 0.85  # The share of late races that start from one. The rest bring in new shapes from the tree.
_KEPT = 2  # Schedules that the pool keeps whole.


class Shared:
    """What all the workers of a solve have in common. With ``proven``, an earlier solve has left a bound."""

    def __init__(self, problem: Problem, pool: Pool, starts: Sequence[Schedule], proven: bool) -> None:
        self.problem, self.pool, self.starts, self.proven = problem, pool, starts, proven
        self.phases = Phases.of(problem, pool.budgets[0].total)
        self.processes = [SolverProcess(budget.stop) for budget in pool.budgets]
        self.model_size: dict[str, int] = {}
        self._elastic: Model | None = None
        self._lock = threading.Lock()

    def elastic_model(self) -> "Model":
        """The model that neighbourhoods are cut from, compiled once."""
        with self._lock:
            if self._elastic is None:
                mark = np.inf if self.pool.budgets[0].timed else self.phases.strategy.exploring
                found = best_of(self.pool.published("priorities", mark))
                reference = Search(self.problem, [0]).schedule(found.item) if found else None
                groups = self.phases.neighbourhood_groups
                self._elastic = build_model(self.problem, groups=groups, reference=reference, elastic="min")
            return self._elastic


class Worker:
    """One thread of a solve, with its own search, solver process and share of the budget."""

    def __init__(self, shared: Shared, number: int) -> None:
        self.shared, self.number, self.problem, self.pool = shared, number, shared.problem, shared.pool
        self.budget, self.phases = shared.pool.budgets[number], shared.phases
        self.seed = [self.budget.effort.seed, number]
        self.search = Search(shared.problem, self.seed)
        self.process = shared.processes[number]
        self._offered = -np.inf

    def run(self) -> None:
        with self.pool.running(self.number), self.process:
            modelled = self.phases.size <= LARGEST_MODEL
            if self.number == 0 and not self.shared.proven and modelled:
                self._prove()
            self._explore()
            self._anneal()
            if modelled:
                self._polish()

    def offer(self, schedule: Schedule) -> None:
        """Publish a schedule, if the checker passes it and it is this worker's best."""
        verdict = check(self.problem, schedule)
        if not verdict.feasible:
            self.pool.publish(self.number, "closest", self.budget.used, schedule)
            self.pool.forget("closest", _KEPT)
        elif verdict.values.objective > self._offered:
            self._offered = verdict.values.objective
            self.pool.publish(self.number, "schedule", self._offered, schedule)
            self.pool.forget("schedule", _KEPT)

    def going(self, until: float) -> bool:
        """Whether to go on. Ends the whole solve once the gap is reached or the model is proven infeasible."""
        incumbent = best_of(self.pool.read(self.number, "schedule"))
        bound = min((entry.value for entry in self.pool.read(self.number, "bound")), default=np.inf)
        wanted = 0.0 if self.phases.size <= TINY else self.budget.effort.gap
        gap = relative_gap(incumbent.value, bound) if incumbent else None
        if bound == -np.inf or (gap is not None and gap <= wanted):
            self.pool.close(self.number)
        return self.budget.before(until)

    def _publish(self, priorities: PriorityList) -> None:
        self.pool.publish(self.number, "priorities", self.search.value(priorities), priorities)
        self.offer(self.search.schedule(priorities))

    def _best_lists(self, count: int) -> list[PriorityList]:
        found = sorted(self.pool.read(self.number, "priorities"), key=lambda entry: -entry.value)
        return [entry.item for entry in found[:count]]

    def _prove(self) -> None:
        until = self.budget.used + self.phases.first_schedule
        first = self.search.schedule(self.search.cool(self.search.greedy(), self.budget, until))
        self.offer(first)
        Prover(self).prove(first)
        # Without groups the model needs no reference, so it can be made now, and no worker need wait for it.
        exact = self.phases.neighbourhood_groups >= self.problem.realizations
        if exact and self.budget.timed and self.going(self.phases.strategy.annealing):
            self.shared.elastic_model()

    def _explore(self) -> None:
        """Many short runs, since a run settles early on the broad shape of the schedule."""
        search, budget = self.search, self.budget
        if self.number == 1:
            for start in self.shared.starts:
                self._publish(search.loosened(search.encoded(start), budget, budget.used + _LOOSENING))
        sweeps = np.clip(_SWEEPS_PER_SECOND * budget.total, *_SWEEPS)
        span = min(sweeps * self.problem.stopes * search.step_work / budget.total, _LONGEST_RUN)
        random = np.random.default_rng([*self.seed, 1])
        owes_a_run = self.number > 0 and not self.shared.proven  # However short the budget, there is one.
        while self.going(self.phases.strategy.exploring) or (owes_a_run and not budget.stop.is_set()):
            owes_a_run = False
            fractional = [each.item for each in self.pool.read(self.number, "fractional")[-LP_SOLUTIONS:] if each.item]
            late = budget.used > self.phases.strategy.consensus
            if late and len(elite := self._best_lists(_ELITE)) == _ELITE and random.random() < _BY_CONSENSUS:
                fractional = search.consensus(elite, budget)
            if fractional:
                until = min(budget.used + span, self.phases.end)
                self._publish(search.race(fractional, budget, until, random.choice(_WARMTHS)))
            else:
                until = min(budget.used + min(span, _GREEDY_RUN / budget.total), self.phases.end)
                self._publish(search.cool(search.greedy(), budget, until, _GREEDY_WARMTH))

    def _anneal(self) -> None:
        """A long run from the best that any worker has found."""
        strategy = self.phases.strategy
        # Without a valid schedule, the MILP needs the time to repair the lower limits.
        if self.going(strategy.annealing - self.phases.shortest_round) and self.pool.read(self.number, "schedule"):
            seeds = self._best_lists(strategy.elite) or self.search.greedy()
            self._publish(self.search.cool(seeds, self.budget, strategy.annealing, strategy.warmth))

    def _polish(self) -> None:
        budget, end = self.budget, self.phases.end
        if not self.going(end):
            return
        self.process.start()
        # Under a work budget, the model is built from what every worker has found by the end of exploring.
        budget.spend(max(self.phases.strategy.exploring - budget.used, 0) * budget.total + 1e-9)
        self.pool.read(self.number, "priorities")
        polisher = Polisher(self.shared.elastic_model(), self.process, budget, self.seed, self.offer)
        for start in self.shared.starts:  # A start that breaks a rule here still has a timing worth keeping.
            polisher.adopt(self.search.schedule(self.search.encoded(start)))
        while self.going(end):
            listed, incumbent = (best_of(self.pool.read(self.number, topic)) for topic in ("priorities", "schedule"))
            if incumbent is not None and incumbent.value > polisher.merit and incumbent.item is not None:
                polisher.join(incumbent.item)
            moved = False
            if listed is None or listed.value > polisher.merit:
                moved = polisher.adopt(self.search.schedule(listed.item if listed else self.search.greedy()[0]))
            if moved or not polisher.completed:
                polisher.complete(end)
            polisher.improve(end)
