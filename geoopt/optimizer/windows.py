"""The earliest period in which each activity can start and finish, from its dates, its links and the capacity."""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem

_EARLY = 1e-4  # of a time: well above what the checker's tolerance could gain along a chain
_COMPUTING = threading.Lock()


class Earliest(NamedTuple):
    """Periods from 0, for each activity. The number of periods means never."""

    start: Ints
    finish: Ints


def resources(problem: Problem) -> tuple[Ints, Floats, Floats]:
    """Each activity's resource (a kind of development, or else mining), its work, and capacity by period."""
    mine = problem.mine
    resource = np.concatenate([np.full(problem.stopes, len(KINDS)), mine.kind])
    most = [band.high for band in (*problem.bands.development_m, problem.bands.mining_t)]
    return resource, mine.work, np.minimum(most, 2 * mine.work.sum())


def fewest_periods(need: Floats, most: float) -> Ints:
    """How many periods each amount of work takes at the very least."""
    return np.maximum(np.ceil(np.minimum(need / max(most, 1e-9), 1e6) - 1e-7), 1).astype(np.int64)


def _done_by(released: Floats, supplied: Floats) -> int:
    """The first period by whose end work released in each period can all be done."""
    waiting = np.cumsum(released[::-1])[::-1]
    needed = (supplied[:-1] + waiting * (1 - 1e-7))[waiting > 0].max(initial=0)
    return int(np.searchsorted(supplied[1:], needed))


def _period_of(time: float) -> int:
    """The period in which, or at whose very end, a time falls. Period t runs from time t to t + 1."""
    return max(math.ceil(time - _EARLY * (1 + time)) - 1, 0)


def critical_path(problem: Problem) -> Earliest:
    """From rates, links and dates alone, as if no capacity were shared."""
    return _earliest(problem, capacities=False)


def earliest(problem: Problem) -> Earliest:
    """With the capacity that each activity's ancestors need, too."""
    with _COMPUTING:  # Every worker and every model of a solve asks, and all at once.
        return _earliest(problem, capacities=True)


@functools.lru_cache(maxsize=4)
def _earliest(problem: Problem, capacities: bool) -> Earliest:
    mine, links, periods, stopes = problem.mine, problem.mine.links, problem.periods, problem.stopes
    resource, work, capacity = resources(problem)
    supplied, paced = np.pad(capacity.cumsum(axis=1), ((0, 0), (1, 0))), links.paced
    filling = fewest_periods(mine.volume_m3, problem.bands.backfill_m3.high.max()) if capacities else np.ones(stopes)
    start, finish = np.full(len(work), periods), np.full(len(work), periods)
    start_time, finish_time = np.full(len(work), periods + 1.0), np.full(len(work), periods + 1.0)
    for activity in mine.order:
        ancestors, time = mine.ancestors(activity), 0.0
        begin = periods if mine.never[activity] else mine.earliest[activity]
        for link in mine.links_to[activity]:
            before, share = links.before[link], links.share[link]
            partly = max(_period_of(start_time[before] + share * problem.duration[before]), start[before])
            begin = max(begin, (finish[before] if share == 1 else partly) + links.lag[link])
            time = max(time, finish_time[before]) if paced[link] else time
        for other in mine.neighbours[activity] if activity < stopes else ():
            if ancestors[other]:
                begin = max(begin, finish[other] + int(filling[other]) + problem.limits.cure_periods + 1)
        end, last = begin, min(mine.latest[activity], periods - 1)
        if capacities and begin <= last:
            earlier = np.flatnonzero(ancestors)
            slots = resource[earlier] * periods + start[earlier]
            released = np.bincount(slots, work[earlier], capacity.size).reshape(capacity.shape).astype(float)
            begin, its_resource = max(begin, *map(_done_by, released, supplied)), resource[activity]
            released[its_resource, min(begin, last)] += work[activity]
            end = _done_by(released[its_resource], supplied[its_resource])
        time = max(time, begin)
        end = max(end, begin, _period_of(time + problem.duration[activity]))
        if activity < stopes:
            begin = max(begin, end - problem.extraction.longest[activity] + 1)
        if end <= last:
            finish[activity], finish_time[activity] = end, max(time + problem.duration[activity], end)
        if end <= last or (activity >= stopes and begin <= last):
            start[activity], start_time[activity] = begin, max(time, begin)
    return Earliest(start, finish)
