"""Serial schedule generation (Kolisch, 1996): from a priority list to a timetable that obeys all but lower limits.

Each listed activity in turn takes its earliest feasible periods, after the development that it needs has taken its
own. Development in waste and backfill, which only cost money, are then pushed as late as they can go.
"""

from geoopt.compiled import inlined
from geoopt.optimizer.accounts import NOTHING, first_not_full
from geoopt.optimizer.search.state import UNPLACED, Network, PriorityList, Timetable
from geoopt.optimizer.search.stoping import book_work, delay_fill, place_stope, work_room

_SLIVER = 1e-4  # Less of a segment than this is not worth opening a period for.
_FULL_T = 1e-3  # A quota with less room than this is used up.


@inlined
def _is_paced(network: Network, link: int) -> bool:
    return bool(network.link_share[link] == 1 and network.link_lag[link] == 0)


@inlined
def _release(network: Network, timetable: Timetable, link: int) -> tuple[int, float]:
    """The first period that a link allows, and the part of it that the chain so far has spent."""
    before = network.before.items[link]
    if network.plain or _is_paced(network, link):
        return timetable.last[before], timetable.clock[before]
    t, done = timetable.first[before], timetable.amount[before, timetable.first[before]]
    while done < network.link_share[link] - NOTHING and t < timetable.last[before]:
        t += 1
        done += timetable.amount[before, t]
    return t + network.link_lag[link], 0.0


@inlined
def _spread_segment(network: Network, timetable: Timetable, a: int, origin: int, spent: float, step: int) -> bool:
    """Use the spare capacity from period ``origin``, of which a part is spent, onward (step 1) or backward (−1)."""
    left, begun, t = 1.0, UNPLACED, origin
    if step > 0:
        t = first_not_full(network.accounts, timetable.usage, a, origin, _SLIVER)
        spent = spent if t == origin else 0.0
    while 0 <= t <= network.latest[a]:
        room, share = work_room(network, timetable, a, t, spent), 0.0
        fits = room >= left - NOTHING
        if fits or room > _SLIVER:
            begun = t if begun == UNPLACED else begun
            if fits:
                timetable.amount[a, t], timetable.clock[a] = left, spent + left * network.duration[a]
                timetable.first[a], timetable.last[a] = min(begun, t), max(begun, t)
                book_work(network, timetable, a, 1)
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
            period, clock = _release(network, timetable, link)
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
            needed = spent if _is_paced(network, link) else 0.0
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
            book_work(network, timetable, a, -1)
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
def _is_led(network: Network, timetable: Timetable, k: int) -> bool:
    """Whether the listed activities before this one are placed."""
    for edge in range(network.leaders.start[k], network.leaders.start[k + 1]):
        if timetable.last[network.leaders.items[edge]] == UNPLACED:
            return False
    return True


@inlined
def generate(network: Network, priorities: PriorityList, timetable: Timetable) -> int:
    """Fill in the timetable's timing. Gives the number of activities placed."""
    timetable.last[:] = UNPLACED
    timetable.feed_t[:], timetable.usage.used[:], timetable.usage.jobs[:] = 0.0, 0.0, 0
    count = unfilled = 0
    for k in priorities.order:
        while unfilled < network.periods and timetable.feed_t[unfilled] > priorities.quota_t[unfilled] - _FULL_T:
            unfilled += 1
        if k == network.listed or (unfilled == network.periods and not len(network.musts)):
            break
        if not _is_led(network, timetable, k):
            continue
        developed, ready, spent = _develop(network, timetable, k, count)
        if k < network.stopes:
            placed = place_stope(network, priorities, timetable, k, ready, spent, unfilled)
        else:
            placed = _spread_segment(network, timetable, k, ready, spent, 1)
        if placed:
            timetable.placed[developed] = k
            count = developed + 1
        else:
            for position in range(count, developed):
                book_work(network, timetable, timetable.placed[position], -1)
                timetable.last[timetable.placed[position]] = UNPLACED
    _delay_costs(network, timetable, count)
    return count
