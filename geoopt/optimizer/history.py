"""How a solve's best objective and bound moved as it went on."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from geoopt.optimizer.pool import Entry, Pool


class Moment(NamedTuple):
    """The best objective and bound after some seconds."""

    seconds: float
    objective: float | None
    bound: float | None


class WorkMoment(NamedTuple):
    """The best objective and bound after some units of work."""

    work: float
    objective: float | None
    bound: float | None


M = TypeVar("M", bound=Moment | WorkMoment)


def _records(kind: type[M], pool: Pool, spent: Callable[[Entry], float], end: float) -> tuple[M, ...]:
    moments = [kind(0.0, None, None)]
    finds = [(spent(entry), entry.value, np.inf) for entry in pool.schedules.published()]
    finds += [(spent(entry), -np.inf, entry.value) for entry in pool.bounds.published() if np.isfinite(entry.value)]
    for when, value, proven in sorted(finds, key=lambda find: find[0]):
        _, objective, bound = moments[-1]
        if value > (-np.inf if objective is None else objective):
            moments.append(kind(round(when, 3), value, bound))
        elif proven < (np.inf if bound is None else bound):
            moments.append(kind(round(when, 3), objective, proven))
    return (*moments[1:], kind(round(end, 3), *moments[-1][1:]))


def by_time(pool: Pool, seconds: float) -> tuple[Moment, ...]:
    """Each improvement, and last the state after this many seconds."""
    return _records(Moment, pool, lambda entry: entry.seconds, seconds)


def by_work(pool: Pool) -> tuple[WorkMoment, ...]:
    """The same against work, which repeats exactly. It is empty under a time limit."""
    if (work := pool.budgets[0].effort.work) is None:
        return ()
    used = min(pool.closed_at, max(budget.used for budget in pool.budgets))
    return _records(WorkMoment, pool, lambda entry: entry.stamp * work, used * work)


def joined(earlier: tuple[M, ...], later: tuple[M, ...]) -> tuple[M, ...]:
    """One history after another, less the moments in which the later solve was only catching up."""
    if not earlier or not later:
        return ()
    spent, reached, _ = earlier[-1]
    gains = [
        moment for moment in later if reached is None or (moment.objective is not None and moment.objective >= reached)
    ]
    return (*earlier, *(type(gain)(round(spent + gain[0], 3), *gain[1:]) for gain in gains))


def ending_in(history: tuple[M, ...], objective: float, bound: float | None) -> tuple[M, ...]:
    """A history whose last moment is replaced, at no cost."""
    return (*history[:-1], *(type(last)(last[0], objective, bound) for last in history[-1:]))
