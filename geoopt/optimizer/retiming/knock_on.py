"""Follow a change through the mine, until links and adjacency hold again.

What a moved stope waits for is pulled earlier, what waits for it is pushed later, and its neighbours make way.
"""

from geoopt.compiled import inlined
from geoopt.optimizer.retiming.drafting import last_period, pass_work, start_in
from geoopt.optimizer.retiming.state import AFTER, BEFORE, QUEUED, UNPLACED, Draft, Move, Rules

_NEVER = 1 << 20  # periods; a stope that is pushed so far is left out


@inlined
def _reopens(rules: Rules, draft: Draft, k: int) -> int:
    """The first period in which a stope's neighbours may start after it."""
    timing = draft.timing[k]
    return int(timing.first + timing.length + timing.filling + rules.cure_periods)


@inlined
def _push(rules: Rules, move: Move, k: int, at: int) -> int:
    """By how many periods the other stope of one of this stope's ties must move; negative for earlier."""
    tie, moved_timing = rules.ties.links[at], move.trial.timing[k]
    other = move.trial.timing[tie.other]
    if tie.kind == AFTER and other.first != UNPLACED:
        return _NEVER if moved_timing.first == UNPLACED else max(last_period(move.trial, k) + tie.term - other.first, 0)
    if moved_timing.first == UNPLACED or tie.kind == AFTER:
        return 0
    if tie.kind == BEFORE:
        if other.first == UNPLACED:
            return -_NEVER
        return min(moved_timing.first - tie.term - last_period(move.trial, tie.other), 0)
    later = _reopens(rules, move.trial, k) - other.first
    earlier = _reopens(rules, move.trial, tie.other) - moved_timing.first
    if other.first == UNPLACED or later <= 0 or earlier <= 0:
        return 0
    # A neighbour that may go either way takes the nearer, or else the side that this stope came from.
    came_from_later = not UNPLACED < move.kept.timing[k].first <= moved_timing.first
    goes_later = tie.term > 0 or (tie.term == 0 and (later < earlier or (later == earlier and came_from_later)))
    return later if goes_later else -earlier


@inlined
def _give_way(rules: Rules, move: Move, k: int, at: int, periods: int, squeeze: bool) -> bool:
    """Move the other stope of one of this stope's ties. One that is left out is brought in just in time.

    With ``squeeze``, its far end stays where it is if that is possible, so that the change goes no further.
    """
    other = rules.ties.links[at].other
    timing = move.trial.timing[other]
    start = timing.first + periods
    if timing.first == UNPLACED:
        due = min(move.trial.timing[k].first - rules.ties.links[at].term, rules.stopes[other].latest)
        start = UNPLACED if move.is_listed[other] else due - timing.length + 1
    elif squeeze and abs(periods) == 1 and timing.length > rules.stopes[other].shortest:
        near_end = timing.first if periods > 0 else last_period(move.trial, other)
        return pass_work(rules, move, other, near_end, periods, 1.0) > 0
    return start >= 0 and start_in(rules, move, other, start)


@inlined
def mend(rules: Rules, move: Move, reach: int, squeeze: bool) -> bool:
    """Make the trial obey links and adjacency. False if that is barred, or takes more than ``reach`` changes."""
    done = 0
    while done < move.counts[QUEUED]:
        k = move.queue[done]
        done += 1
        for at in range(rules.ties.start[k], rules.ties.start[k + 1]):
            periods = _push(rules, move, k, at)
            if periods and (move.counts[QUEUED] >= reach or not _give_way(rules, move, k, at, periods, squeeze)):
                return False
    return True
