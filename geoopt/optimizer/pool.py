"""The solution pool: where the workers of a solve leave what they find for each other.

Every entry is stamped with the fraction of the budget that its worker had used. Under a work budget a worker reads
only earlier stamps, after waiting for the others to get that far, so what it sees never depends on how the threads
were scheduled.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from geoopt.optimizer.budget import Budget
from geoopt.optimizer.phases import Method
from geoopt.optimizer.search.state import PriorityList
from geoopt.schedule.schedule import Schedule

Item = TypeVar("Item")

_POLL_S = 0.002
LP_SOLUTIONS, _ELITE = 30, 10  # that are kept: the newest of the LP, and the best of the candidates


class Candidate(NamedTuple):
    """The end of one run. A given start has no method, and only a list's schedule has priorities."""

    schedule: Schedule
    method: Method | None
    priorities: PriorityList | None = None


class Entry(NamedTuple, Generic[Item]):
    """One find. ``value`` is in dollars. An old entry loses its item, which can be large."""

    stamp: float
    worker: int
    value: float
    item: Item | None
    seconds: float


def best_of(entries: list[Entry[Item]]) -> Entry[Item] | None:
    return max(entries, key=lambda entry: entry.value, default=None)


class Shelf(Generic[Item]):
    """Finds of one kind. Of those that every worker has passed, only some keep their items: the best, or the newest."""

    def __init__(self, pool: "Pool", kept: int | None = None, newest: bool = False) -> None:
        self._pool, self._kept, self._newest, self._entries = pool, kept, newest, list[Entry[Item]]()

    def publish(self, worker: int, value: float, item: Item) -> None:
        budget, entries = self._pool.budgets[worker], self._entries
        entries.append(Entry(budget.used, worker, value, item, time.monotonic() - budget.began))
        if self._kept:
            passed = self._pool.passed()
            places = [at for at, entry in enumerate(list(entries)) if entry.stamp < passed and entry.item is not None]
            if not self._newest:
                places.sort(key=lambda at: (entries[at].value, -entries[at].stamp, -entries[at].worker))
            for at in places[: -self._kept]:
                entries[at] = entries[at]._replace(item=None)

    def read(self, worker: int) -> list[Entry[Item]]:
        """The entries that a worker may see, oldest first."""
        self._pool.wait_for_others(worker)
        return self.published(self._pool.budgets[worker].used, worker)

    def published(self, before: float | None = None, worker: int = -1) -> list[Entry[Item]]:
        """Those stamped before a mark, and all of one worker's. By default, those that count for the result."""
        mark = self._pool.closed_at if before is None else before
        entries = [entry for entry in list(self._entries) if entry.stamp < mark or entry.worker == worker]
        return sorted(entries, key=lambda entry: (entry.stamp, entry.worker))


class Pool:
    """The finds of one solve, and the budget of each of its workers."""

    def __init__(self, budgets: list[Budget]) -> None:
        self.budgets, self.closed_at, self._running = budgets, np.inf, set(range(len(budgets)))
        self.schedules = Shelf[Schedule](self, 2)  # that the checker has passed
        self.bounds = Shelf[str](self)  # with what proved each
        self.fractional = Shelf[Schedule](self, LP_SOLUTIONS, newest=True)  # solutions of the LP
        self.candidates = Shelf[Candidate](self, _ELITE)
        self.invalid = Shelf[Schedule](self, 2, newest=True)

    @contextmanager
    def running(self, worker: int) -> Iterator[None]:
        try:
            yield
        finally:
            self._running.discard(worker)

    def passed(self) -> float:
        """The mark that every worker has reached."""
        return min((self.budgets[worker].used for worker in tuple(self._running)), default=0.0)

    def wait_for_others(self, worker: int) -> None:
        budget = self.budgets[worker]
        while not (budget.timed or budget.stop.is_set()) and self._running and self.passed() < budget.used:
            time.sleep(_POLL_S)

    def close(self, worker: int) -> None:
        """End the solve with what this worker has seen."""
        budget = self.budgets[worker]
        budget.spend(1e-9)
        self.wait_for_others(worker)
        if not budget.timed and not budget.stop.is_set():
            self.closed_at = budget.used
        budget.stop.set()
