"""Place one stope's extraction and fill in a timetable."""

import numpy as np

from geoopt.compiled import inlined
from geoopt.optimizer import accounts
from geoopt.optimizer.accounts import NOTHING, rebook
from geoopt.optimizer.search.state import (
    FIRST_FILL,
    LEAST_FIRST,
    MOST_FIRST,
    OVERRUN,
    PACE,
    UNPLACED,
    Network,
    PriorityList,
    Timetable,
)

_LEAST_ROOM_T = 1e-6


@inlined
def work_room(network: Network, timetable: Timetable, a: int, t: int, spent: float) -> float:
    """The fraction of an activity for which a period has the capacity, and the time when a part of it is spent."""
    room = accounts.room(network.accounts, network.accounts.work, timetable.usage, a, t)
    return float(min(room, (1 - spent) / network.duration[a]) if network.duration[a] > 0 else room)


@inlined
def _fill_room(network: Network, timetable: Timetable, k: int, t: int) -> float:
    return accounts.room(network.accounts, network.accounts.fill, timetable.usage, k, t)


@inlined
def book_work(network: Network, timetable: Timetable, a: int, sign: int) -> None:
    """Enter an activity's work (sign 1), or take it out (−1)."""
    for t in range(timetable.first[a], timetable.last[a] + 1):
        share = timetable.amount[a, t]
        rebook(network.accounts.work, timetable.usage, a, t, share * (sign < 0), share * (sign > 0))
        if a < network.sources:
            timetable.feed_t[t] += sign * share * network.feed_t[a]


@inlined
def _portion(left: float, room: float, least: float) -> float:
    """All that is left if it fits; otherwise as much as leaves the least fraction for the next period."""
    return left if room >= left - NOTHING else min(room, left - least)


@inlined
def _spread_extraction(
    network: Network, priorities: PriorityList, timetable: Timetable, k: int, start: int, spent: float
) -> int:
    """The period in which extraction from ``start`` would end, or UNPLACED."""
    left, stop = 1.0, min(start + network.extraction.longest[k], network.latest[k] + 1)
    for t in range(start, stop):
        room = max(priorities.quota_t[t] - timetable.feed_t[t], _LEAST_ROOM_T) / network.feed_t[k]
        least = network.extraction.least[k]
        if room + priorities.share[OVERRUN, k] >= left or network.due[k] >= 0:
            room = left
        room = min(room, work_room(network, timetable, k, t, spent if t == start else 0.0))
        room = min(room, max(priorities.share[PACE, k], left / (stop - t)))
        if t == start and stop - start > 1:
            room = min(room, priorities.share[MOST_FIRST, k])
            least = max(least, min(priorities.share[LEAST_FIRST, k], priorities.share[MOST_FIRST, k]))
        share = _portion(left, room, network.extraction.least[k])
        if share < least - NOTHING:
            break
        timetable.amount[k, t] = share
        if share == left:
            timetable.clock[k] = share * network.duration[k] + (spent if t == start else 0.0)
            return t
        left -= share
    return UNPLACED


@inlined
def _spread_fill(network: Network, priorities: PriorityList, timetable: Timetable, k: int, end: int) -> int:
    """The period in which the fill of a stope mined out in ``end`` would end, or UNPLACED."""
    left = 1.0
    for t in range(end + 1, end + 1 + network.filling.longest[k]):
        if t == network.periods:
            return t - 1
        room = _fill_room(network, timetable, k, t)
        if t == end + 1 and network.filling.longest[k] > 1:
            room = min(room, priorities.share[FIRST_FILL, k])
        share = _portion(left, room, network.filling.least[k])
        if share < network.filling.least[k] - NOTHING:
            break
        timetable.fill[k, t] = share
        if share == left:
            return t
        left -= share
    return UNPLACED


@inlined
def _next_clash(network: Network, timetable: Timetable, k: int, start: int) -> tuple[int, int]:
    """When the first neighbour that is open in or after ``start`` opens, and the last period it is open."""
    opens = closes = network.periods + network.cure_periods + network.backfill_periods
    for edge in range(network.neighbours.start[k], network.neighbours.start[k + 1]):
        other = network.neighbours.items[edge]
        until = timetable.filled[other] + network.cure_periods
        if timetable.last[other] != UNPLACED and until >= start and timetable.first[other] < opens:
            opens, closes = timetable.first[other], until
    return opens, closes


@inlined
def _book_fill(network: Network, timetable: Timetable, k: int, change: int) -> None:
    for t in range(timetable.last[k] + 1, timetable.filled[k] + 1):
        share = timetable.fill[k, t]
        rebook(network.accounts.fill, timetable.usage, k, t, share * (change < 0), share * (change > 0))


@inlined
def place_stope(
    network: Network, priorities: PriorityList, timetable: Timetable, k: int, ready: int, spent: float, start: int
) -> bool:
    """Place a stope's extraction and fill in the earliest periods from ``start`` that allow both.

    Its links allow it from period ``ready``, of which a part is spent. A stope that is under way starts when it is due.
    """
    start, last = max(start, ready), network.latest[k]
    least_t = (min(network.extraction.least[k], 1 - priorities.share[OVERRUN, k]) - 2 * NOTHING) * network.feed_t[k]
    if network.due[k] >= 0:
        start, last, least_t = max(network.due[k], ready), network.due[k], -np.inf
    while start <= last:
        if max(priorities.quota_t[start] - timetable.feed_t[start], _LEAST_ROOM_T) < least_t:
            start += 1  # This is only a short cut, but in short periods most are passed by it.
            continue
        opens, closes = _next_clash(network, timetable, k, start)
        if opens <= start + 1:
            start = closes + 1
            continue
        end = _spread_extraction(network, priorities, timetable, k, start, spent if start == ready else 0.0)
        filled = UNPLACED if end == UNPLACED else _spread_fill(network, priorities, timetable, k, end)
        if filled != UNPLACED and filled + network.cure_periods < opens:
            timetable.first[k], timetable.last[k], timetable.filled[k] = start, end, filled
            book_work(network, timetable, k, 1)
            _book_fill(network, timetable, k, 1)
            return True
        start += 1
    return False


@inlined
def delay_fill(network: Network, timetable: Timetable, k: int) -> None:
    """Stretch a stope's fill over as many periods as it may take, with the bulk at the end."""
    end, least = timetable.last[k], network.filling.least[k]
    latest = min(
        end + network.filling.longest[k], _next_clash(network, timetable, k, end)[0] - 1 - network.cure_periods
    )
    _book_fill(network, timetable, k, -1)
    stop, total = timetable.filled[k], 0.0
    for t in range(end + 1, stop + 1):
        total += timetable.fill[k, t]
    while stop < min(latest, network.periods - 1) and (stop + 1 - end) * least <= total:
        if _fill_room(network, timetable, k, stop + 1) < least:
            break
        stop += 1
    left = 0.0 if latest >= network.periods and stop == network.periods - 1 else total - (stop - end) * least
    for t in range(stop, end, -1):
        extra = max(min(left, _fill_room(network, timetable, k, t) - least), 0.0)
        timetable.fill[k, t], left = least + extra, left - extra
    timetable.filled[k] = stop
    _book_fill(network, timetable, k, 1)
