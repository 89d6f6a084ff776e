"""The solution pool: where the workers of a solve leave what they find for each other.

Every entry is stamped with the fraction of the budget that its worker had used. Under a work budget a worker reads
only earlier stamps, after waiting for the others to get that far, so what it sees never depends on how the threads
were scheduled.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np

from geoopt.optimizer.budget import Budget

Topic = Literal["schedule", "bound", "fractional", "candidate", "closest"]
"""Valid schedules, bounds, LP solutions, the ends of runs of the search, and the latest schedules that broke a rule."""

_POLL_S = 0.002


class Entry(NamedTuple):
    """One find. ``value`` is in dollars, and ``item`` is the thing found, or the source of a bound."""

    stamp: float
    worker: int
    topic: Topic
    value: float
    item: Any
    seconds: float


def best_of(entries: list[Entry]) -> Entry | None:
    return max(entries, key=lambda entry: entry.value, default=None)


class Pool:
    """The entries of one solve, and the budget of each of its workers."""

    def __init__(self, budgets: list[Budget]) -> None:
        self.budgets = budgets
        self._entries: list[Entry] = []
        self._running = set(range(len(budgets)))
        self.closed_at = np.inf

    def publish(self, worker: int, topic: Topic, value: float, item: Any = None) -> None:
        budget = self.budgets[worker]
        self._entries.append(Entry(budget.used, worker, topic, value, item, time.monotonic() - budget.began))

    @contextmanager
    def running(self, worker: int) -> Iterator[None]:
        try:
            yield
        finally:
            self._running.discard(worker)

    def read(self, worker: int, topic: Topic) -> list[Entry]:
        """The entries that a worker may see, oldest first."""
        budget = self.budgets[worker]
        while not (budget.timed or budget.stop.is_set()):
            if all(self.budgets[other].used >= budget.used for other in tuple(self._running)):
                break
            time.sleep(_POLL_S)
        return self.published(topic, budget.used, worker)

    def published(self, topic: Topic, before: float | None = None, worker: int = -1) -> list[Entry]:
        """Posts stamped before a mark, and all of one worker's. By default, those that count for the result."""
        mark = self.closed_at if before is None else before
        entries = [
            entry
            for entry in list(self._entries)
            if entry.topic == topic and (entry.stamp < mark or entry.worker == worker)
        ]
        return sorted(entries, key=lambda entry: (entry.stamp, entry.worker))

    def forget(self, topic: Topic, keep: int) -> None:
        """Let go of the items of old entries that every worker has passed. They can be large."""
        passed = min(self.budgets[worker].used for worker in tuple(self._running))
        places = [at for at, entry in enumerate(list(self._entries)) if entry.topic == topic and entry.stamp < passed]
        if topic != "fractional":
            places.sort(key=lambda at: (self._entries[at].value, -self._entries[at].stamp, -self._entries[at].worker))
        for at in places[:-keep]:
            self._entries[at] = self._entries[at]._replace(item=None)

    def close(self, worker: int) -> None:
        """End the solve with what this worker has seen."""
        budget = self.budgets[worker]
        budget.spend(1e-9)
        self.read(worker, "bound")
        if not budget.timed and not budget.stop.is_set():
            self.closed_at = budget.used
        budget.stop.set()
