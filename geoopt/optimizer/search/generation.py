"""Serial schedule generation (Kolisch, 1996): from a priority list to a timetable that obeys all but lower limits.

Each stope in turn takes its earliest feasible periods, after the development that it needs has taken its own.
Development and backfill, which only cost money, are then pushed as late as they can go.
"""

from geoopt.compiled import inlined
from geoopt.optimizer.search.state import (
    DEVELOPMENT,
    EXTRACTION,
    FIRST_FILL,
    LEAST_FIRST,
    MOST_FIRST,
    OVERRUN,
    UNPLACED,
    Network,
    PriorityList,
    Timetable,
)

_NOTHING = 1e-9
_SLIVER = 1e-4  # Less of a segment than this is not worth opening a period for.


@inlined
def _level_is_free(network: Network, timetable: Timetable, crew: int, activity: int, t: int) -> bool:
    return (
        timetable.levels[crew, t] < network.most_levels[crew, t] or timetable.jobs[crew, network.level[activity], t] > 0
    )


@inlined
def _occupy_level(network: Network, timetable: Timetable, crew: int, activity: int, t: int, change: int) -> None:
    jobs = timetable.jobs[crew, network.level[activity], t]
    timetable.jobs[crew, network.level[activity], t] = jobs + change
    timetable.levels[crew, t] += (jobs + change > 0) - (jobs > 0)


@inlined
def _book_segment(network: Network, timetable: Timetable, a: int, change: int) -> None:
    for t in range(timetable.first[a], timetable.last[a] + 1):
        if timetable.amount[a, t] > 0:
            timetable.metres[network.kind[a], t] += change * timetable.amount[a, t] * network.length_m[a]
            if network.operational[a]:
                _occupy_level(network, timetable, DEVELOPMENT, a, t, change)


@inlined
def _spread_segment(network: Network, timetable: Timetable, a: int, origin: int, step: int) -> bool:
    """Use the spare capacity from period ``origin`` onward (step 1) or backward (step −1)."""
    kind, length = network.kind[a], network.length_m[a]
    left, begun, t = length, UNPLACED, origin
    while 0 <= t < network.periods:
        room = network.most_m[kind, t] - timetable.metres[kind, t]
        fits = room >= left - _NOTHING * length or length == 0
        share = 0.0
        usable = fits or room > _SLIVER * length
        if usable and (not network.operational[a] or _level_is_free(network, timetable, DEVELOPMENT, a, t)):
            begun = t if begun == UNPLACED else begun
            if fits:
                timetable.amount[a, t] = 1.0 if begun == t else left / length
                timetable.first[a], timetable.last[a] = min(begun, t), max(begun, t)
                _book_segment(network, timetable, a, 1)
                return True
            share, left = room / length, left - room
        timetable.amount[a, t] = share
        t += step
    return False


@inlined
def _develop(network: Network, timetable: Timetable, k: int, count: int) -> tuple[int, int]:
    """Place the segments that a stope still needs. Gives the new count, and the stope's earliest period."""
    depth = 0
    timetable.stack[0] = k
    while True:
        activity, ready, waiting = timetable.stack[depth], 0, False
        for edge in range(network.before.start[activity], network.before.start[activity + 1]):
            before = network.before.items[edge]
            if timetable.last[before] == UNPLACED:
                depth += 1
                timetable.stack[depth], waiting = before, True
                break
            ready = max(ready, timetable.last[before])
        if waiting:
            continue
        if depth == 0:
            return count, ready
        if not _spread_segment(network, timetable, activity, ready, 1):
            return count, network.periods
        timetable.placed[count] = activity
        count, depth = count + 1, depth - 1


@inlined
def _portion(network: Network, left: float, room: float) -> float:
    """All that is left if it fits; otherwise as much as leaves the least fraction for the next period."""
    return left if room >= left - _NOTHING else min(room, left - network.min_fraction)


@inlined
def _spread_extraction(network: Network, priorities: PriorityList, timetable: Timetable, k: int, start: int) -> int:
    """The period in which extraction from ``start`` would end, or UNPLACED."""
    left, stop = 1.0, min(start + network.extraction_periods, network.periods)
    for t in range(start, stop):
        room, least = max(priorities.quota_t[t] - timetable.feed_t[t], 1e-6) / network.feed_t[k], network.min_fraction
        if room + priorities.share[OVERRUN, k] >= left:
            room = left
        room = min(room, (network.most_rock_t[t] - timetable.rock_t[t]) / network.rock_t[k])
        if t == start and stop - start > 1:
            room = min(room, priorities.share[MOST_FIRST, k])
            least = max(least, min(priorities.share[LEAST_FIRST, k], priorities.share[MOST_FIRST, k]))
        share = _portion(network, left, room)
        if share < least - _NOTHING or not _level_is_free(network, timetable, EXTRACTION, k, t):
            break
        timetable.amount[k, t] = share
        if share == left:
            return t
        left -= share
    return UNPLACED


@inlined
def _spread_fill(network: Network, priorities: PriorityList, timetable: Timetable, k: int, end: int) -> int:
    """The period in which the fill of a stope mined out in ``end`` would end, or UNPLACED."""
    left = 1.0
    for t in range(end + 1, end + 1 + network.backfill_periods):
        if t == network.periods:
            return t - 1
        room = (network.most_volume_m3[t] - timetable.volume_m3[t]) / network.volume_m3[k]
        if t == end + 1 and network.backfill_periods > 1:
            room = min(room, priorities.share[FIRST_FILL, k])
        share = _portion(network, left, room)
        if share < network.min_fraction - _NOTHING:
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
        timetable.volume_m3[t] += change * timetable.fill[k, t] * network.volume_m3[k]


@inlined
def book_stope(network: Network, timetable: Timetable, k: int) -> None:
    for t in range(timetable.first[k], timetable.last[k] + 1):
        timetable.rock_t[t] += timetable.amount[k, t] * network.rock_t[k]
        timetable.feed_t[t] += timetable.amount[k, t] * network.feed_t[k]
        _occupy_level(network, timetable, EXTRACTION, k, t, 1)
    _book_fill(network, timetable, k, 1)


@inlined
def place_stope(network: Network, priorities: PriorityList, timetable: Timetable, k: int, start: int) -> bool:
    """Place a stope's extraction and fill in the earliest periods from ``start`` that allow both."""
    while start < network.periods:
        opens, closes = _next_clash(network, timetable, k, start)
        if opens <= start + 1:
            start = closes + 1
            continue
        end = _spread_extraction(network, priorities, timetable, k, start)
        filled = UNPLACED if end == UNPLACED else _spread_fill(network, priorities, timetable, k, end)
        if filled != UNPLACED and filled + network.cure_periods < opens:
            timetable.first[k], timetable.last[k], timetable.filled[k] = start, end, filled
            book_stope(network, timetable, k)
            return True
        start += 1
    return False


@inlined
def _delay_fill(network: Network, timetable: Timetable, k: int) -> None:
    """Stretch a stope's fill over as many periods as it may take, with the bulk at the end."""
    end, least = timetable.last[k], network.min_fraction
    latest = min(end + network.backfill_periods, _next_clash(network, timetable, k, end)[0] - 1 - network.cure_periods)
    _book_fill(network, timetable, k, -1)
    stop, total = timetable.filled[k], 0.0
    for t in range(end + 1, stop + 1):
        total += timetable.fill[k, t]
    while stop < min(latest, network.periods - 1) and (stop + 1 - end) * least <= total:
        if network.most_volume_m3[stop + 1] - timetable.volume_m3[stop + 1] < least * network.volume_m3[k]:
            break
        stop += 1
    left = 0.0 if latest >= network.periods and stop == network.periods - 1 else total - (stop - end) * least
    for t in range(stop, end, -1):
        extra = max(min(left, (network.most_volume_m3[t] - timetable.volume_m3[t]) / network.volume_m3[k] - least), 0.0)
        timetable.fill[k, t], left = least + extra, left - extra
    timetable.filled[k] = stop
    _book_fill(network, timetable, k, 1)


@inlined
def _delay_costs(network: Network, timetable: Timetable, count: int) -> None:
    for position in range(count - 1, -1, -1):
        activity = timetable.placed[position]
        if activity < network.stopes:
            if network.backfill_periods > 1:
                _delay_fill(network, timetable, activity)
        elif timetable.deadline[activity] > timetable.first[activity]:
            _book_segment(network, timetable, activity, -1)
            _spread_segment(network, timetable, activity, timetable.deadline[activity], -1)
        for edge in range(network.before.start[activity], network.before.start[activity + 1]):
            before = network.before.items[edge]
            timetable.deadline[before] = min(timetable.deadline[before], timetable.first[activity])


@inlined
def leaders_done(network: Network, timetable: Timetable, k: int) -> int:
    """The period by which the stopes before this one are mined out; the number of periods if any is not."""
    done = 0
    for edge in range(network.stopes_before.start[k], network.stopes_before.start[k + 1]):
        last = timetable.last[network.stopes_before.items[edge]]
        done = max(done, network.periods if last == UNPLACED else last)
    return done


@inlined
def first_unfilled(network: Network, priorities: PriorityList, timetable: Timetable, t: int) -> int:
    """The first period from ``t`` on whose quota is not used up."""
    while t < network.periods and timetable.feed_t[t] > priorities.quota_t[t] - 1e-3:
        t += 1
    return t


@inlined
def clear(timetable: Timetable, activities: int) -> None:
    timetable.last[:activities] = UNPLACED
    timetable.rock_t[:], timetable.feed_t[:], timetable.volume_m3[:] = 0.0, 0.0, 0.0
    timetable.jobs[:], timetable.levels[:] = 0, 0


@inlined
def generate(network: Network, priorities: PriorityList, timetable: Timetable) -> int:
    """Fill in the timetable's timing. Gives the number of activities placed."""
    clear(timetable, len(timetable.last))
    timetable.deadline[:], timetable.metres[:], timetable.ready[:] = network.periods, 0.0, 0
    count = unfilled = 0
    for k in priorities.order:
        unfilled = first_unfilled(network, priorities, timetable, unfilled)
        if k == network.stopes or unfilled == network.periods:
            break
        led = leaders_done(network, timetable, k)
        if led == network.periods:
            continue
        developed, ready = _develop(network, timetable, k, count)
        timetable.ready[k] = ready * (ready > led)
        if place_stope(network, priorities, timetable, k, max(ready, unfilled)):
            timetable.placed[developed] = k
            count = developed + 1
        else:
            for position in range(count, developed):
                _book_segment(network, timetable, timetable.placed[position], -1)
                timetable.last[timetable.placed[position]] = UNPLACED
    _delay_costs(network, timetable, count)
    return count
