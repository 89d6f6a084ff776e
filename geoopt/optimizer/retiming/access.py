"""The development that gives access to a draft's stopes.

A segment is priced as if it were driven in the period in which it is first needed. That the crews can keep up is shown
by driving every segment as early as they can, the most urgent first. Most moves leave that proof standing.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.optimizer.accounts import NOTHING, Accounts, Usage, make_usage, rebook, room
from geoopt.optimizer.retiming.drafting import last_period
from geoopt.optimizer.retiming.state import (
    LINK,
    LISTED,
    RESET,
    UNPLACED,
    Draft,
    Lists,
    Move,
    Records,
    Rules,
    make_lists,
)
from geoopt.optimizer.windows import earliest
from geoopt.schedule.problem import Problem
from geoopt.schedule.tolerances import SMALLEST_FRACTION

_ACTIVITY = np.dtype(
    [
        ("earliest", np.int32),
        ("latest", np.int32),
        ("rank", np.int32),  # in an order that obeys precedence
        ("deadline", np.int32),  # of a segment, the last period in which it may end; of a stope, its first period
        ("ready", np.int32),  # of a stope: a period by which its development can be done, with that of all others
        ("first", np.int32),  # This and the next are of a segment, as it was last driven.
        ("last", np.int32),
    ],
    align=True,
)


class Access(NamedTuple):
    """The development that a draft needs. A deadline equal to the number of periods means never."""

    activities: Records
    needs: Lists  # all that each segment waits for, and the segments that each stope does; the term is the lag
    serves: Lists  # what waits for each segment
    reset: Records  # the deadlines that a move has changed: the activity, and as the term its old deadline
    order: Ints  # the segments, the most urgent first
    follows_stopes: bool  # Some segment waits for a stope, so no proof outlasts a move.
    accounts: Accounts
    usage: Usage  # of the segments alone
    driven: Floats  # activities × periods; it holds only between a segment's first and last periods


def make_access(problem: Problem, accounts: Accounts) -> Access:
    """With no deadlines yet."""
    mine, stopes, count = problem.mine, problem.stopes, len(problem.mine.work)
    table = np.zeros(count, dtype=_ACTIVITY)
    table["earliest"], table["latest"] = earliest(problem).start, np.minimum(mine.latest, problem.periods - 1)
    table["rank"] = np.argsort(mine.order)
    needed = mine.links.where((mine.links.before >= stopes) | (mine.links.after >= stopes))
    serving = needed.where(needed.before >= stopes)
    return Access(
        activities=table,
        needs=make_lists(count, needed.after, needed.before, needed.lag),
        serves=make_lists(count, serving.before, serving.after, serving.lag),
        reset=np.zeros(4 * count, dtype=LINK),
        order=np.arange(stopes, count, dtype=np.uint32),
        follows_stopes=len(needed.before) > len(serving.before),
        accounts=accounts,
        usage=make_usage(accounts),
        driven=np.zeros((count, problem.periods)),
    )


def set_deadlines(access: Access, draft: Draft) -> None:
    """Start from a draft, whose stopes' starts give every segment its deadline."""
    table, never, first = access.activities, access.driven.shape[1], draft.timing["first"]
    deadline = [*np.where(first == UNPLACED, never, first).tolist(), *[never] * len(access.order)]
    start, links = access.serves.start.tolist(), access.serves.links.tolist()
    for a in access.order[np.argsort(-table["rank"][access.order])].tolist():
        for other, lag, _ in links[start[a] : start[a + 1]]:
            if deadline[other] < never:
                deadline[a] = min(deadline[a], max(deadline[other] - lag, 0))
    table["deadline"] = deadline
    access.order[:] = access.order[np.lexsort((table["rank"][access.order], table["deadline"][access.order]))]


def developed(access: Access, draft: Draft) -> Floats | None:
    """Segments × periods: what a draft needs, as late as it can be driven. None if the crews cannot keep up."""
    if drive(access, draft, True) < len(access.order):
        return None
    stopes, period = len(draft.timing), np.arange(access.driven.shape[1])
    first, last = (access.activities[end][stopes:, None] for end in ("first", "last"))
    return np.asarray(access.driven[stopes:] * ((first <= period) & (period <= last)))


@inlined
def _set_deadline(access: Access, move: Move, a: int, deadline: int) -> None:
    entry, activity = access.reset[move.counts[RESET]], access.activities[a]
    entry.other, entry.term, activity.deadline = a, activity.deadline, deadline
    move.counts[RESET] += 1


@inlined
def _due(deadline: int, lag: int, never: int) -> int:
    return never if deadline == never else max(deadline - lag, 0)


@inlined
def reset_deadlines(rules: Rules, access: Access, move: Move) -> float:
    """Pass the moved stopes' starts back to the segments that lead to them. Gives the saving in their cost."""
    never, saving, done = len(rules.periods), 0.0, 0
    for at in range(move.counts[LISTED]):
        k = move.listed[at]
        first = move.trial.timing[k].first
        if first != move.kept.timing[k].first:
            _set_deadline(access, move, k, never if first == UNPLACED else first)
    while done < move.counts[RESET]:
        a, was = access.reset[done].other, access.reset[done].term
        done += 1
        for at in range(access.needs.start[a], access.needs.start[a + 1]):
            segment, lag = access.needs.links[at].other, access.needs.links[at].term
            old, new = access.activities[segment].deadline, _due(access.activities[a].deadline, lag, never)
            if segment < len(rules.stopes) or (new > old and _due(was, lag, never) > old):
                continue
            for other in range(access.serves.start[segment], access.serves.start[segment + 1] if new > old else 0):
                link = access.serves.links[other]
                new = min(new, _due(access.activities[link.other].deadline, link.term, never))
            if new != old:
                if move.counts[RESET] == len(access.reset):
                    return -np.inf
                _set_deadline(access, move, segment, new)
                saving += rules.accounts.work_cost[segment, old] - rules.accounts.work_cost[segment, new]
    return saving


@inlined
def restore_deadlines(access: Access, move: Move) -> None:
    for at in range(move.counts[RESET] - 1, -1, -1):
        access.activities[access.reset[at].other].deadline = access.reset[at].term


@inlined
def is_ready(access: Access, move: Move) -> bool:
    """Whether the last proof that the crews can keep up also holds for the trial."""
    for at in range(move.counts[LISTED]):
        if UNPLACED < move.trial.timing[move.listed[at]].first < access.activities[move.listed[at]].ready:
            return False
    return not access.follows_stopes


@inlined
def _urgency(access: Access, a: int) -> int:
    return int(access.activities[a].deadline * len(access.activities) + access.activities[a].rank)


@inlined
def _sort_by_urgency(access: Access) -> None:
    """Insertion sort, since little is out of place."""
    order = access.order
    for position in range(1, len(order)):
        a, slot = order[position], position
        while slot > 0 and _urgency(access, order[slot - 1]) > _urgency(access, a):
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = a


@inlined
def _released(access: Access, draft: Draft, a: int) -> int:
    """The first period that an activity's development allows."""
    ready = access.activities[a].earliest
    for at in range(access.needs.start[a], access.needs.start[a + 1]):
        link = access.needs.links[at]
        last = access.activities[link.other].last
        if link.other < len(draft.timing):
            last = UNPLACED if draft.timing[link.other].first == UNPLACED else last_period(draft, link.other)
        ready = max(ready, access.driven.shape[1] if last == UNPLACED else last + link.term)
    return int(ready)


@inlined
def _spread(access: Access, a: int, t: int, step: int) -> None:
    """Drive a segment with the spare capacity from a period onward (step 1) or backward (−1), if there is enough."""
    segment, left, begun = access.activities[a], 1.0, UNPLACED
    segment.last = UNPLACED
    while 0 <= t <= segment.latest and left > 0:
        share = room(access.accounts, access.accounts.work, access.usage, a, t)
        share = left if share >= left - NOTHING else share
        if share < min(SMALLEST_FRACTION, left):
            share = 0.0
        elif begun == UNPLACED:
            begun = t
        access.driven[a, t], left = share, left - share
        rebook(access.accounts.work, access.usage, a, t, 0.0, share)
        if left <= 0:
            segment.first, segment.last = min(begun, t), max(begun, t)
        t += step


@inlined
def _delay(access: Access, a: int, stopes: int) -> None:
    """Drive a segment again, as late as those that wait for it allow."""
    segment = access.activities[a]
    deadline = segment.latest
    for at in range(access.serves.start[a], access.serves.start[a + 1]):
        link = access.serves.links[at]
        other = access.activities[link.other]
        if other.deadline < access.driven.shape[1]:
            deadline = min(deadline, (other.deadline if link.other < stopes else other.first) - link.term)
    for t in range(segment.first, segment.last + 1):
        rebook(access.accounts.work, access.usage, a, t, access.driven[a, t], 0.0)
    _spread(access, a, deadline, -1)


@inlined
def cost_of_haste(rules: Rules, access: Access) -> float:
    """After driving with delay: what the segments cost over their price, since some are driven before they are due."""
    cost = 0.0
    for a in access.order:
        segment = access.activities[a]
        if segment.last != UNPLACED:
            for t in range(segment.first, segment.last + 1):
                cost += access.driven[a, t] * (
                    rules.accounts.work_cost[a, t] - rules.accounts.work_cost[a, segment.deadline]
                )
    return cost


@lean
def drive(access: Access, draft: Draft, delay: bool) -> int:
    """Drive the segments as early as can be. With ``delay``, drive only those that are needed, and then put them off.

    Gives their number if all meet their deadlines. Otherwise it gives the place of the first that does not.
    """
    _sort_by_urgency(access)
    access.usage.used[:], access.usage.jobs[:] = 0.0, 0
    count, never, stopes = len(access.order), access.driven.shape[1], len(draft.timing)
    for position in range(count):
        a = access.order[position]
        segment = access.activities[a]
        _spread(access, a, never if delay and segment.deadline == never else _released(access, draft, a), 1)
        if segment.deadline < never and not UNPLACED < segment.last <= segment.deadline:
            return position
    for k in range(0 if delay else stopes):
        access.activities[k].ready = _released(access, draft, k)
    for position in range(count - 1 if delay else -1, -1, -1):
        if access.activities[access.order[position]].last != UNPLACED:
            _delay(access, access.order[position], stopes)
    return count
