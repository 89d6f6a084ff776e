"""A worker's search: many short runs of annealing, and then longer ones from the best that any worker has found.

Annealing a *priority list* keeps every period exactly full, which matters most when a period holds only a stope or
two. *Retiming* takes far more steps in the same time, and follows the blend. Each problem gets most of the method
whose schedules have been the best.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoopt.optimizer.phases import Method
from geoopt.optimizer.pool import LP_SOLUTIONS, Candidate
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.search.population import Search, consensus
from geoopt.optimizer.search.state import PriorityList
from geoopt.optimizer.workers import Worker
from geoopt.schedule.checker import check
from geoopt.schedule.schedule import Schedule

_ELITE = 8  # The best candidates, from which a consensus is drawn.
_BY_CONSENSUS = 0.7  # The share of late runs that start from one. The rest bring in new shapes from the tree.
_LOOSENING = 0.02  # of the budget, for each given start
# A method's share of the time halves as its best falls this much further short of the leader's, down to the least.
_HALVING_SHORTFALL, _LEAST_SHARE = 0.003, 0.03
_LUCK = 0.02  # One run may fall this much short by chance, so a method is not judged on few.

# Warmths are multiples of the usual temperature: a good start is best kept cool, and a poor one melted.
_LIST_WARMTHS, _GREEDY_LIST_WARMTH = (0.5, 0.5, 1.0, 2.0), 6.0
_RETIMING_WARMTHS, _GREEDY_RETIMING_WARMTH, _REFINING_WARMTHS = (0.3, 0.5, 1.0), 2.0, (0.1, 0.2, 0.4)

# A sweep is one move for each stope.
_LIST_SWEEPS_PER_SECOND, _LIST_SWEEPS = 7, (120, 600)  # in a race, by the budget and at the limits
_RETIMING_SWEEPS, _REFINING_SWEEPS = 15_000, 25_000
_LONGEST_RACE, _LONGEST_RETIMING = 0.1, 0.25  # of the budget
_GREEDY_RACE = 5.0  # The most seconds of a race that has no LP solution to start from.
_USUAL_PERIODS, _GROWTH, _MOST_GROWTHS = 25, 1.3, 5
_STUB = 0.5  # A run goes on to the end of its phase, rather than leave less than this share of itself.


@dataclass
class _Record:
    """How one method has done for one worker."""

    runs: int = 0
    spent: float = 0.0  # of the budget
    best: float = -np.inf

    def share(self, leader: float) -> float:
        """The time that it deserves, over that of the method with the best value."""
        if not np.isfinite(leader):
            return 1.0
        shortfall = (leader - self.best) / max(abs(leader), 1.0)
        return float(max(0.5 ** (shortfall / (_HALVING_SHORTFALL + _LUCK / max(self.runs, 1) ** 2)), _LEAST_SHARE))


class Explorer:
    """One worker's runs. It publishes the end of each as a candidate, and offers it as a schedule."""

    def __init__(self, worker: Worker) -> None:
        self.worker, self.problem, self.pool = worker, worker.problem, worker.pool
        self.budget, self.phases = worker.budget, worker.phases
        self._random = np.random.default_rng([*worker.seed, 1])
        self._records = {method: _Record() for method in self.phases.methods}

    @cached_property
    def search(self) -> Search:
        return Search(self.problem, self.worker.seed)

    @cached_property
    def _retimer(self) -> Retimer:
        return Retimer(self.problem, self.worker.seed)

    def _mark_after(self, span: float, latest: float) -> float:
        """The mark at which a run of this length ends."""
        return latest if self.budget.used + (1 + _STUB) * span > latest else self.budget.used + span

    def _retiming_span(self, sweeps: float) -> float:
        """Where there are many periods, runs grow longer with each that this worker has made."""
        runs = sum(record.runs for record in self._records.values())
        longer = np.clip(self.problem.periods / _USUAL_PERIODS, 1, _GROWTH ** min(runs, _MOST_GROWTHS))
        return float(sweeps * longer * self.problem.stopes * self._retimer.step_work / self.budget.total)

    def _publish(self, value: float, candidate: Candidate) -> None:
        if candidate.method is not None:
            record = self._records[candidate.method]
            record.best = max(record.best, value)
        self.pool.candidates.publish(self.worker.number, value, candidate)

    def _publish_list(self, priorities: PriorityList, method: Method | None = Method.LISTS) -> Schedule:
        schedule = self.search.schedule(priorities)
        self._publish(self.search.value(priorities), Candidate(schedule, method, priorities))
        self.worker.offer(schedule)
        return schedule

    def _retime(self, start: Schedule, method: Method, until: float, warmth: float) -> None:
        schedule = self._retimer.retime(start, self.budget, until, warmth, in_full=method is Method.FULL_RETIMING)
        if schedule is not None and (value := self.worker.offer(schedule)) is not None:
            self._publish(value, Candidate(schedule, method))

    def _best(self, count: int) -> list[Candidate]:
        found = sorted(self.pool.candidates.read(self.worker.number), key=lambda entry: -entry.value)
        return [entry.item for entry in found[:count] if entry.item is not None]

    def first_schedule(self) -> Schedule:
        """The best greedy schedule. Priority lists, where they lead, are annealed for a moment."""
        seeds = self.search.greedy()
        if self.phases.methods[0] is Method.LISTS:
            seeds = [self.search.cool(seeds, self.budget, self.budget.used + self.phases.first_schedule)]
        return self._publish_list(max(seeds, key=self.search.value), None)

    def _take_start(self, start: Schedule) -> None:
        """Make a candidate of a given schedule. One from another problem may break this one's rules."""
        verdict = check(self.problem, start)
        if self.phases.methods[0] is Method.LISTS or not verdict.feasible:
            until = self.budget.used + _LOOSENING
            self._publish_list(self.search.loosened(self.search.encoded(start), self.budget, until), None)
        else:
            self._publish(verdict.values.objective, Candidate(start, None))

    def _guides(self) -> list[Schedule]:
        """Fractional schedules to round: the LP's, and later the means of a few of the best schedules."""
        late = self.budget.used > self.phases.strategy.consensus
        if late and len(elite := self._best(_ELITE)) == _ELITE and self._random.random() < _BY_CONSENSUS:
            return consensus([candidate.schedule for candidate in elite], self._random)
        newest = self.pool.fractional.read(self.worker.number)[-LP_SOLUTIONS:]
        return [entry.item for entry in newest if entry.item]

    def _next_method(self) -> Method:
        """The one that is furthest behind its share of the time. The workers try them first in opposite orders."""
        leader = max(record.best for record in self._records.values())
        methods = self.phases.methods if self.worker.is_last else self.phases.methods[::-1]
        return min(methods, key=lambda method: self._records[method].spent / self._records[method].share(leader))

    def _run_lists(self, guides: list[Schedule]) -> None:
        search, budget = self.search, self.budget
        work = np.clip(_LIST_SWEEPS_PER_SECOND * budget.total, *_LIST_SWEEPS) * self.problem.stopes * search.step_work
        span = min((work if guides else min(work, _GREEDY_RACE)) / budget.total, _LONGEST_RACE)
        until = self._mark_after(span, self.phases.end)
        if guides:
            self._publish_list(search.race(guides, budget, until, self._random.choice(_LIST_WARMTHS)))
        else:
            self._publish_list(search.cool(search.greedy(), budget, until, _GREEDY_LIST_WARMTH))

    def _run_retiming(self, guides: list[Schedule], method: Method) -> None:
        span = min(self._retiming_span(_RETIMING_SWEEPS), _LONGEST_RETIMING)
        if guides:
            start = self.search.schedule(self.search.best_rounding(guides, self.budget))
            warmth = self._random.choice(_RETIMING_WARMTHS)
        else:
            best = self._best(1)[0]
            is_greedy = best.method is None and not self.worker.shared.starts
            start, warmth = best.schedule, _GREEDY_RETIMING_WARMTH if is_greedy else min(_RETIMING_WARMTHS)
            span = min(span, self.phases.lp_wait)
        self._retime(start, method, self._mark_after(span, self.phases.end), warmth)

    def explore(self) -> None:
        """Many short runs, since a run settles early on the broad shape of the schedule."""
        worker = self.worker
        if not worker.going(np.inf):
            return
        for start in worker.shared.starts if worker.is_last else ():
            self._take_start(start)
        if not self._best(1):
            self.first_schedule()
        owes_a_run = worker.is_last and not worker.shared.proven  # However short the budget, there is one.
        while worker.going(self.phases.strategy.exploring) or (owes_a_run and not self.budget.stop.is_set()):
            owes_a_run, begun, guides = False, self.budget.used, self._guides()
            method = self._next_method() if guides else self.phases.methods[0]
            if method is Method.LISTS:
                self._run_lists(guides)
            else:
                self._run_retiming(guides, method)
            if guides:
                self._records[method].spent += self.budget.used - begun
                self._records[method].runs += 1

    def refine(self) -> None:
        """Longer and cooler runs from the best that any worker has found, by the method that found it."""
        strategy, worker = self.phases.strategy, self.worker
        # Without a valid schedule, the MILP needs the time to repair the lower limits.
        last_start = strategy.refining - self.phases.shortest_round
        while worker.going(last_start) and self.pool.schedules.read(worker.number):
            elite = self._best(strategy.elite)
            method = elite[0].method or self.phases.methods[0]
            if method is Method.LISTS:
                seeds = [
                    candidate.priorities for candidate in elite if candidate.priorities is not None
                ] or self.search.greedy()
                self._publish_list(self.search.cool(seeds, self.budget, strategy.refining, strategy.warmth))
            else:
                until = self._mark_after(self._retiming_span(_REFINING_SWEEPS), strategy.refining)
                self._retime(elite[0].schedule, method, until, self._random.choice(_REFINING_WARMTHS))
