"""Serial schedule generation (Kolisch, 1996): from a priority list to a timetable that obeys all but lower limits.

Each listed activity in turn takes its earliest feasible periods, after the development that it needs has taken its
own. Development in waste and backfill, which only cost money, are then pushed as late as they can go.
"""

import numpy as np

from geoopt.compiled import inlined
from geoopt.optimizer.search.crews import NOTHING, at_rate, is_paced, level_is_free, occupy_level, release
from geoopt.optimizer.search.state import DEVELOPMENT, UNPLACED, Network, PriorityList, Timetable
from geoopt.optimizer.search.stoping import delay_fill, place_stope

_SLIVER = 1e-4  # Less of a segment than this is not worth opening a period for.


@inlined
def _book_segment(network: Network, timetable: Timetable, a: int, change: int) -> None:
    for t in range(timetable.first[a], timetable.last[a] + 1):
        if timetable.amount[a, t] > 0:
            timetable.metres[network.kind[a], t] += change * timetable.amount[a, t] * network.length_m[a]
            if network.operational[a]:
                occupy_level(network, timetable, DEVELOPMENT, a, t, change)
            if a < network.sources:
                timetable.rock_t[t] += change * timetable.amount[a, t] * network.rock_t[a]
                timetable.feed_t[t] += change * timetable.amount[a, t] * network.rock_t[a]


@inlined
def _segment_room(network: Network, timetable: Timetable, a: int, t: int, spent: float) -> float:
    """The fraction of a segment for which a period has the capacity and the time."""
    kind, length = network.kind[a], network.length_m[a]
    room = (network.most_m[kind, t] - timetable.metres[kind, t]) / length if length > 0 else np.inf
    if not network.plain:
        room = min(room, at_rate(network, a, spent))
        if a < network.sources:
            room = min(room, (network.most_rock_t[t] - timetable.rock_t[t]) / network.rock_t[a])
    return float(room)


@inlined
def _spread_segment(network: Network, timetable: Timetable, a: int, origin: int, spent: float, step: int) -> bool:
    """Use the spare capacity from period ``origin``, of which a part is spent, onward (step 1) or backward (−1)."""
    left, begun, t = 1.0, UNPLACED, origin
    if step > 0 and network.length_m[a] > 0:  # A short cut past the periods that the crews have filled.
        kind, sliver_m = network.kind[a], _SLIVER * network.length_m[a]
        while t <= network.latest[a] and network.most_m[kind, t] - timetable.metres[kind, t] <= sliver_m:
            t, spent = t + 1, 0.0
    while 0 <= t <= network.latest[a]:
        room, share = _segment_room(network, timetable, a, t, spent), 0.0
        fits = room >= left - NOTHING
        usable = fits or room > _SLIVER
        if usable and (not network.operational[a] or level_is_free(network, timetable, DEVELOPMENT, a, t)):
            begun = t if begun == UNPLACED else begun
            if fits:
                timetable.amount[a, t], timetable.clock[a] = left, spent + left * network.duration[a]
                timetable.first[a], timetable.last[a] = min(begun, t), max(begun, t)
                _book_segment(network, timetable, a, 1)
                return True
            share, left = room, left - room
        timetable.amount[a, t] = share
        t, spent = t + step, 0.0
    return False


@inlined
def _develop(network: Network, timetable: Timetable, k: int, count: int) -> tuple[int, int, float]:
    """Place the segments that a listed activity still needs.

    Gives the new count of those placed, the activity's earliest period, and the part of that period which is spent.
    """
    depth = 0
    timetable.stack[0] = k
    while True:
        activity, spent, waiting = timetable.stack[depth], 0.0, False
        ready = network.earliest[activity]
        for link in range(network.before.start[activity], network.before.start[activity + 1]):
            before = network.before.items[link]
            if timetable.last[before] == UNPLACED:
                depth += 1
                timetable.stack[depth], waiting = before, True
                break
            period, clock = release(network, timetable, link)
            if period > ready or (period == ready and clock > spent):
                ready, spent = period, clock
        if waiting:
            continue
        if depth == 0:
            return count, ready, spent
        if not _spread_segment(network, timetable, activity, ready, spent, 1):
            return count, network.periods, 0.0
        timetable.placed[count] = activity
        count, depth = count + 1, depth - 1


@inlined
def _pass_deadlines(network: Network, timetable: Timetable, activity: int, spent: float) -> None:
    """Tell those before an activity by when they must end, and how much of that period its chain needs."""
    for link in range(network.before.start[activity], network.before.start[activity + 1]):
        before, deadline = network.before.items[link], timetable.first[activity] - network.link_lag[link]
        if not network.plain and deadline <= timetable.deadline[before]:
            needed = spent if is_paced(network, link) else 0.0
            timetable.clock[before] = (
                needed if deadline < timetable.deadline[before] else max(needed, timetable.clock[before])
            )
        timetable.deadline[before] = min(timetable.deadline[before], deadline)


@inlined
def _delay_costs(network: Network, timetable: Timetable, count: int) -> None:
    """No work is put off past the last that there is, which would keep the mine open for longer."""
    closing = last_worked(timetable, count)
    for position in range(count):
        a = timetable.placed[position]
        timetable.deadline[a], timetable.clock[a] = min(network.latest[a], closing), 0.0
    for position in range(count - 1, -1, -1):
        a = timetable.placed[position]
        deadline, after = timetable.deadline[a], timetable.clock[a]
        if a < network.stopes and network.backfill_periods > 1:
            delay_fill(network, timetable, a)
        elif a >= network.sources and timetable.first[a] < deadline and timetable.last[a] <= deadline:
            _book_segment(network, timetable, a, -1)
            _spread_segment(network, timetable, a, deadline, after, -1)
        first = timetable.first[a]
        work_time = timetable.amount[a, first] * network.duration[a]
        _pass_deadlines(network, timetable, a, work_time + (after if first == deadline else 0.0))


@inlined
def last_worked(timetable: Timetable, count: int) -> int:
    last = UNPLACED
    for position in range(count):
        last = max(last, timetable.last[timetable.placed[position]])
    return last


@inlined
def leaders_done(network: Network, timetable: Timetable, k: int) -> int:
    """The period by which the listed activities before this one are complete; the number of periods if any is not."""
    done = 0
    for edge in range(network.leaders.start[k], network.leaders.start[k + 1]):
        last = timetable.last[network.leaders.items[edge]]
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
    timetable.metres[:], timetable.ready[:] = 0.0, 0
    count = unfilled = 0
    for k in priorities.order:
        unfilled = first_unfilled(network, priorities, timetable, unfilled)
        if k == network.listed or (unfilled == network.periods and not len(network.musts)):
            break
        led = leaders_done(network, timetable, k)
        if led == network.periods:
            continue
        developed, ready, spent = _develop(network, timetable, k, count)
        if k < network.stopes:
            timetable.ready[k] = ready if ready > led else 0
            placed = place_stope(network, priorities, timetable, k, ready, spent, unfilled)
        else:
            placed = _spread_segment(network, timetable, k, ready, spent, 1)
        if placed:
            timetable.placed[developed] = k
            count = developed + 1
        else:
            for position in range(count, developed):
                _book_segment(network, timetable, timetable.placed[position], -1)
                timetable.last[timetable.placed[position]] = UNPLACED
    _delay_costs(network, timetable, count)
    return count
