"""The elementary changes to a draft. Each lists the stope that it changes, and says if it could not be made."""

from geoopt.compiled import inlined
from geoopt.optimizer.accounts import NOTHING
from geoopt.optimizer.retiming.state import DUMP, LISTED, QUEUED, REDRAWN, UNPLACED, Draft, Move, Rules


@inlined
def copy_stope(source: Draft, target: Draft, k: int) -> None:
    timing = source.timing[k]
    target.timing[k] = timing
    for n in range(timing.length + timing.filling):
        target.shares[k, n] = source.shares[k, n]


@inlined
def _list(move: Move, k: int) -> None:
    if not move.is_listed[k]:
        move.is_listed[k] = 1
        move.listed[move.counts[LISTED]] = k
        move.counts[LISTED] += 1


@inlined
def _note(move: Move, k: int) -> None:
    """List a stope as changed, and queue it so that its links are looked at."""
    _list(move, k)
    move.queue[move.counts[QUEUED]] = k
    move.counts[QUEUED] += 1


@inlined
def last_period(draft: Draft, k: int) -> int:
    return int(draft.timing[k].first + draft.timing[k].length - 1)


@inlined
def start_in(rules: Rules, move: Move, k: int, first: int) -> bool:
    """Move a stope as it is, or bring in one that was left out. One that would end too late is left out."""
    stope, timing = rules.stopes[k], move.trial.timing[k]
    if first == UNPLACED or first + timing.length - 1 > stope.latest:
        if stope.must or timing.first == UNPLACED:
            return False
        first = UNPLACED
    elif first < stope.earliest or (stope.due and timing.first != UNPLACED):
        return False
    timing.first = first
    _note(move, k)
    return True


@inlined
def pass_work(rules: Rules, move: Move, k: int, origin: int, step: int, share: float) -> float:
    """Pass a share of a stope from one of its periods to the next (step 1) or to the one before (step −1).

    The run grows by a period if need be, and a period at its end that would keep less than the least is given up.
    Gives the share that was passed, which is 0 if none could be.
    """
    stope, timing, shares = rules.stopes[k], move.trial.timing[k], move.trial.shares
    at, length = origin - timing.first, timing.length
    grows, shrinks = not 0 <= at + step < length, False
    least = stope.least if grows else 2 * NOTHING
    share = max(share, least)
    if share > shares[k, at] - stope.least + NOTHING:
        shrinks = at == (0 if step > 0 else length - 1)
        share = shares[k, at] if shrinks else shares[k, at] - stope.least
    too_long, moves_start = grows and not shrinks and length >= stope.longest, grows if step < 0 else shrinks
    if share < least - NOTHING or too_long or (stope.due and moves_start):
        return 0.0
    if not stope.earliest <= origin + step <= stope.latest:
        return 0.0
    if grows:
        opened = 0 if step < 0 else length
        for n in range(length + timing.filling, opened, -1):
            shares[k, n] = shares[k, n - 1]
        shares[k, opened], timing.length, at = 0.0, length + 1, 1 if step < 0 else at
    shares[k, at] -= share
    shares[k, at + step] += share
    if shrinks:
        timing.length -= 1
        for n in range(at, timing.length + timing.filling):
            shares[k, n] = shares[k, n + 1]
    if moves_start:
        timing.first += step
    _note(move, k)
    return share


@inlined
def refill(rules: Rules, move: Move, k: int, periods: int, first_share: float) -> bool:
    """Fill a stope over some periods, with a share in the first and the rest spread evenly."""
    least, timing = rules.stopes[k].least_fill, move.trial.timing[k]
    if periods * least > 1:
        return False
    first_share = min(max(first_share, least), 1 - (periods - 1) * least) if periods > 1 else 1.0
    timing.filling, move.trial.shares[k, timing.length] = periods, first_share
    for n in range(1, periods):
        move.trial.shares[k, timing.length + n] = (1 - first_share) / (periods - 1)
    _note(move, k)
    return True


@inlined
def route(move: Move, k: int, milled: float, outlet: int, wait: int) -> bool:
    """Mill a fraction of a stope, and send the rest to another plant, or to a pile for some periods."""
    timing = move.trial.timing[k]
    timing.milled = min(max(milled, 0.0), 1.0)
    timing.outlet, timing.wait = outlet if timing.milled < 1 else DUMP, wait
    _note(move, k)
    return True


@inlined
def redraw(move: Move, p: int, t: int, share: float) -> bool:
    """Reclaim another share of a mixed pile in a period. That changes the way of every stope which has ore on it."""
    draft, emptied = move.trial, t - 1
    while emptied > 0 and draft.drawn[p, emptied] < 1:
        emptied -= 1
    draft.drawn[p, t], move.counts[REDRAWN] = min(max(share, 0.0), 1.0), 1
    for k in range(len(draft.timing)):
        if draft.timing[k].outlet == p and UNPLACED < draft.timing[k].first < t and last_period(draft, k) >= emptied:
            _list(move, k)
    return bool(draft.drawn[p, t] != move.kept.drawn[p, t] and move.counts[LISTED] <= len(move.queue))
