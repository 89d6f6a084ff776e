"""The earliest period in which each activity can start and finish, from the capacity that its ancestors need."""

import functools
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem


class Earliest(NamedTuple):
    """Periods from 0, for each activity. The number of periods means never."""

    start: Ints
    finish: Ints


def resources(problem: Problem) -> tuple[Ints, Floats, Floats]:
    """Each activity's resource (a kind of development, or else mining), its work, and capacity by period."""
    mine = problem.mine
    resource = np.concatenate([np.full(problem.stopes, len(KINDS)), mine.kind])
    work = np.concatenate([mine.rock_t, mine.length_m])
    names = [*(f"development_m.{kind}" for kind in KINDS), "mining_t"]
    return resource, work, np.minimum([problem.bands[name].high for name in names], 2 * work.sum())


def fewest_periods(need: Floats, most: float) -> Ints:
    """How many periods each amount of work takes at the very least."""
    return np.maximum(np.ceil(np.minimum(need / max(most, 1e-9), 1e6) - 1e-7), 1).astype(np.int64)


def _done_by(released: Floats, supplied: Floats) -> int:
    """The first period by whose end work released in each period can all be done."""
    waiting = np.cumsum(released[::-1])[::-1]
    needed = (supplied[:-1] + waiting * (1 - 1e-7))[waiting > 0].max(initial=0)
    return int(np.searchsorted(supplied[1:], needed))


@functools.lru_cache(maxsize=4)  # Every worker and every model of a solve asks.
def earliest(problem: Problem) -> Earliest:
    mine, limits, periods, stopes = problem.mine, problem.limits, problem.periods, problem.stopes
    resource, work, capacity = resources(problem)
    supplied = np.pad(capacity.cumsum(axis=1), ((0, 0), (1, 0)))
    filling = fewest_periods(mine.volume_m3, problem.bands["backfill_m3"].high.max())
    start, finish = np.full(len(work), periods), np.full(len(work), periods)
    for activity in mine.order:
        ancestors = mine.ancestors(activity)
        begin = max((finish[before] for before in mine.graph.pred[activity]), default=0)
        for other in mine.neighbours[activity] if activity < stopes else ():
            if ancestors[other]:
                begin = max(begin, finish[other] + filling[other] + limits.cure_periods + 1)
        if begin >= periods:
            continue
        slots = resource[ancestors] * periods + start[ancestors]
        released = np.bincount(slots, work[ancestors], capacity.size).reshape(capacity.shape).astype(float)
        begin = max(begin, *map(_done_by, released, supplied))
        if begin >= periods:
            continue
        own = resource[activity]
        released[own, begin] += work[activity]
        finish[activity] = max(begin, _done_by(released[own], supplied[own]))
        if activity < stopes:
            begin = max(begin, finish[activity] - limits.extraction_periods + 1)
        if finish[activity] < periods or activity >= stopes:
            start[activity] = begin
    return Earliest(start, finish)
