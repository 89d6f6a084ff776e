"""A worker's search: many short runs of annealing, and then longer ones from the best that any worker has found.

There are two kinds of run. Annealing a *priority list* keeps every period exactly full, which matters most when a
period holds only a few stopes. *Retiming* takes far more steps in the same time, and follows the blend. Each problem
gets more of the kind whose schedules have been the best.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geoopt.optimizer.retiming.retimer import Retimer, can_retime
from geoopt.optimizer.search.population import Search, consensus
from geoopt.optimizer.search.state import PriorityList
from geoopt.schedule.checker import check
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.workers import Worker

LP_SOLUTIONS = 30
"""The newest fractional schedules that the pool keeps."""

_ELITE = 8  # The best candidates, from which a consensus is drawn.
_BY_CONSENSUS = 0.7  # The share of late runs that start from one. The rest bring in new shapes from the tree.
_LOOSENING = 0.02  # of the budget, for each given start
_LEADERS, _FAVOURED = 3, 0.85  # The kind of run that found most of so many of the best gets this share of the runs.

# Warmths are multiples of the usual temperature: a good start is best kept cool, and a poor one melted.
_LIST_WARMTHS, _GREEDY_LIST_WARMTH = (0.5, 0.5, 1.0, 2.0), 6.0
_RETIMING_WARMTHS, _GREEDY_RETIMING_WARMTH, _REFINING_WARMTHS = (0.3, 0.5, 1.0), 2.0, (0.1, 0.2, 0.4)

# A sweep is one move for each stope.
_LIST_SWEEPS_PER_SECOND, _LIST_SWEEPS = 7, (120, 600)  # in a race, by the budget and at the limits
_RETIMING_SWEEPS, _REFINING_SWEEPS, _TOUCH_UP_SWEEPS = 15_000, 25_000, 4_000
_LONGEST_RACE, _LONGEST_RETIMING = 0.1, 0.25  # of the budget
_GREEDY_RUN = 5.0  # The most seconds of a run that has no LP solution to start from.


class Candidate(NamedTuple):
    """The end of one run, and the priority list that it came from, unless it was retimed from a rounding."""

    schedule: Schedule
    priorities: PriorityList | None


class Explorer:
    """One worker's runs. It publishes the end of each as a candidate, and offers it as a schedule."""

    def __init__(self, worker: "Worker") -> None:
        self.worker, self.problem, self.pool = worker, worker.problem, worker.pool
        self.budget, self.phases = worker.budget, worker.phases
        self._random = np.random.default_rng([*worker.seed, 1])
        self._retimes = can_retime(self.problem)
        self._races = not self._retimes or self.phases.few_stopes_at_once

    @cached_property
    def search(self) -> Search:
        return Search(self.problem, self.worker.seed)

    @cached_property
    def _retimer(self) -> Retimer:
        return Retimer(self.problem, self.worker.seed)

    def _mark_after(self, work: float, longest: float, latest: float) -> float:
        """The mark at which a run of this much work ends. One that would leave only a stub of time takes that too."""
        span = min(work / self.budget.total, longest)
        return latest if self.budget.used + 1.5 * span > latest else self.budget.used + span

    def _retiming_work(self, sweeps: float) -> float:
        return sweeps * self.problem.stopes * self._retimer.step_work

    def _publish(self, value: float, candidate: Candidate) -> None:
        self.pool.publish(self.worker.number, "candidate", value, candidate)
        self.pool.forget("candidate", _ELITE)

    def _publish_list(self, priorities: PriorityList) -> Schedule:
        schedule = self.search.schedule(priorities)
        self._publish(self.search.value(priorities), Candidate(schedule, priorities))
        self.worker.offer(schedule)
        return schedule

    def _retime(self, start: Schedule, until: float, warmth: float) -> None:
        schedule = self._retimer.retime(start, self.budget, until, warmth)
        if schedule is not None and (value := self.worker.offer(schedule)) is not None:
            self._publish(value, Candidate(schedule, None))

    def best(self, count: int) -> list[Candidate]:
        found = sorted(self.pool.read(self.worker.number, "candidate"), key=lambda entry: -entry.value)
        return [entry.item for entry in found if entry.item is not None][:count]

    def first_schedule(self) -> Schedule:
        """A moment's search, with no guide."""
        until = self.budget.used + self.phases.first_schedule
        seeds = self.search.greedy()
        greedy = self.search.cool(seeds, self.budget, until) if self._races else max(seeds, key=self.search.value)
        return self._publish_list(greedy)

    def _take_start(self, start: Schedule) -> None:
        """Make a candidate of a given schedule, which may be of another problem, and then break this one's rules."""
        if self._races:
            until = self.budget.used + _LOOSENING
            self._publish_list(self.search.loosened(self.search.encoded(start), self.budget, until))
        if self._retimes:
            verdict = check(self.problem, start)
            if verdict.feasible:
                self._publish(verdict.values.objective, Candidate(start, None))
            else:
                self._publish_list(self.search.encoded(start))

    def _guides(self) -> list[Schedule]:
        """Fractional schedules to round: the LP's, and later the means of a few of the best schedules."""
        late = self.budget.used > self.phases.strategy.consensus
        if late and len(elite := self.best(_ELITE)) == _ELITE and self._random.random() < _BY_CONSENSUS:
            return consensus([candidate.schedule for candidate in elite], self._random)
        newest = self.pool.read(self.worker.number, "fractional")[-LP_SOLUTIONS:]
        return [entry.item for entry in newest if entry.item]

    def _takes_lists(self) -> bool:
        """Whether the next run anneals priority lists."""
        if not (self._races and self._retimes):
            return self._races
        by_lists = [candidate.priorities is not None for candidate in self.best(_LEADERS)]
        return bool(self._random.random() < np.clip(np.mean(by_lists or [0.5]), 1 - _FAVOURED, _FAVOURED))

    def _run_lists(self, guides: list[Schedule]) -> None:
        search, budget = self.search, self.budget
        work = np.clip(_LIST_SWEEPS_PER_SECOND * budget.total, *_LIST_SWEEPS) * self.problem.stopes * search.step_work
        until = self._mark_after(work if guides else min(work, _GREEDY_RUN), _LONGEST_RACE, self.phases.end)
        if guides:
            self._publish_list(search.race(guides, budget, until, self._random.choice(_LIST_WARMTHS)))
        else:
            self._publish_list(search.cool(search.greedy(), budget, until, _GREEDY_LIST_WARMTH))

    def _run_retiming(self, guides: list[Schedule]) -> None:
        search, work = self.search, self._retiming_work(_RETIMING_SWEEPS)
        if guides:
            start, warmth = search.best_rounding(guides, self.budget), self._random.choice(_RETIMING_WARMTHS)
            schedule = search.schedule(start)
        else:
            work, warmth = min(work, self.phases.wait_for_lp), _GREEDY_RETIMING_WARMTH
            schedule = (self.best(1) or [Candidate(self.first_schedule(), None)])[0].schedule
        self._retime(schedule, self._mark_after(work, _LONGEST_RETIMING, self.phases.strategy.annealing), warmth)

    def explore(self) -> None:
        """Many short runs, since a run settles early on the broad shape of the schedule."""
        worker = self.worker
        owes_a_run = worker.is_last and not worker.shared.proven  # However short the budget, there is one.
        if worker.is_last:
            for start in worker.shared.starts:
                self._take_start(start)
        while worker.going(self.phases.strategy.exploring) or (owes_a_run and not self.budget.stop.is_set()):
            owes_a_run = False
            if self._takes_lists():
                self._run_lists(self._guides())
            else:
                self._run_retiming(self._guides())

    def refine(self) -> None:
        """Longer and cooler runs, from the best that any worker has found."""
        strategy, worker = self.phases.strategy, self.worker
        # Without a valid schedule, the MILP needs the time to repair the lower limits.
        while worker.going(strategy.annealing - self.phases.shortest_round) and self.pool.read(worker.number, "schedule"):
            elite = self.best(strategy.elite)
            lists = [candidate.priorities for candidate in elite if candidate.priorities is not None]
            if self._retimes and elite and elite[0].priorities is None:
                work = self._retiming_work(_REFINING_SWEEPS)
                until = self._mark_after(work, 1.0, strategy.annealing)
                self._retime(elite[0].schedule, until, self._random.choice(_REFINING_WARMTHS))
            else:
                seeds = lists or self.search.greedy()
                self._publish_list(self.search.cool(seeds, self.budget, strategy.annealing, strategy.warmth))
