"""Random changes to a draft.

Most changes take extraction out of one period and put it into another. A *partner* may then go the other way, so that
both periods stay as full as they were, and only their blend and value change.
"""

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined
from geoopt.optimizer.accounts import NOTHING
from geoopt.optimizer.chance import drawn, uniform
from geoopt.optimizer.retiming.drafting import last_period, pass_work, redraw, refill, route, start_in
from geoopt.optimizer.retiming.state import DUMP, HELD, UNPLACED, Ledger, Move, Rules
from geoopt.schedule.resources import BACKFILL, MILL, MINING

ODDS = {"shift": 37, "pass": 43, "drop": 3, "fill": 7, "route": 10}
"""Of each kind of move: a stope's start; a part of it to the next period; leaving it out; its fill; and its routing."""

_SHIFT, _PASS, _DROP, _FILL = range(4)
# Each line deals one random number among some choices, by the upper end of each one's share.
_PASS_ALL, _PASS_EXACT = 0.25, 0.55  # the rest pass any share
_FIT_MILL, _ALL_OR_NONE, _NUDGE = 0.3, 0.55, 0.85  # the rest choose another outlet or wait
_LEAST_FILL, _ANY_FILL = 0.3, 0.6  # the rest fit the plant's capacity

_NONE_OR_ALL, _FILL_MILL = 0.2, 0.6  # of a mixed pile; the rest nudge its share
_REDRAWN = 0.3  # of the changes of routing that fall on a stope with ore on a mixed pile
_PARTNERED = 0.35
_ONE_PERIOD, _FARTHER = 0.4, 0.65  # The chances of the shortest shift, and of each doubling of a longer one's range.
_BY_MILL, _BY_ROOM = 0.7, 0.3  # An exact share fits the mill rather than the fleet; and room rather than an excess.
_ANY_WAIT = 0.3  # A parcel often waits for the end of the mine's life, when the mill has room.
_LONGEST_SCAN = 400  # stopes, in search of a partner


@inlined
def _below(stream: Ints, count: int) -> int:
    return int(uniform(stream) * count)


@inlined
def _distance(stream: Ints, periods: int) -> int:
    """A number of periods from 1 on. Short ones are the likeliest, but every scale is tried."""
    if uniform(stream) < _ONE_PERIOD:
        return 1
    most = 2
    while most < periods and uniform(stream) < _FARTHER:
        most *= 2
    return 1 + _below(stream, most)


@inlined
def _excess(ledger: Ledger, t: int, column: int) -> float:
    """What a period uses over its limit. It is negative where there is room."""
    return float(ledger.accounts[t, column].used - ledger.accounts[t, column].high)


@inlined
def _share_to_pass(rules: Rules, ledger: Ledger, k: int, origin: int, target: int, stream: Ints) -> float:
    """All that there is, just what relieves the one period or fills the other, or any amount."""
    stope, draw = rules.stopes[k], uniform(stream)
    if draw < _PASS_ALL:
        return 1.0
    if draw < _PASS_EXACT:
        column, whole_t = (MILL, stope.feed_t) if uniform(stream) < _BY_MILL else (MINING, stope.rock_t)
        exact_t = _excess(ledger, origin, column)
        if exact_t < NOTHING * whole_t or uniform(stream) < _BY_ROOM:
            exact_t = -_excess(ledger, target, column)
        if NOTHING * whole_t < exact_t < whole_t:
            return float(exact_t / whole_t)
    return uniform(stream) ** 2


@inlined
def _partner(move: Move, t: int, stream: Ints) -> int:
    """An unchanged stope that is extracted in a period, or one that is left out if the period is UNPLACED."""
    count = len(move.trial.timing)
    k = _below(stream, count)
    for _ in range(min(count, _LONGEST_SCAN)):
        k = k + 1 if k + 1 < count else 0
        timing = move.trial.timing[k]
        fits = timing.first <= t < timing.first + timing.length and (timing.first == UNPLACED) == (t == UNPLACED)
        if fits and not move.is_listed[k]:
            return k
    return UNPLACED


@inlined
def _redraw(rules: Rules, ledger: Ledger, move: Move, k: int, stream: Ints) -> bool:
    """Change the share that is reclaimed of a stope's mixed pile, soon after its ore has come."""
    p, t = move.trial.timing[k].outlet, move.trial.timing[k].first + _distance(stream, len(rules.periods))
    if t >= len(rules.periods):
        return False
    held_t = ledger.accounts[t - 1, rules.first_pile + rules.pile_columns * p + HELD].used
    draw, share = uniform(stream), move.trial.drawn[p, t]
    if draw < _NONE_OR_ALL:
        share = 1.0 if uniform(stream) < 0.5 else 0.0
    elif draw < _FILL_MILL and held_t > 1:
        share -= _excess(ledger, t, MILL) / held_t
    else:
        share += (2 * uniform(stream) - 1) ** 3
    return redraw(move, p, t, share)


@inlined
def _reroute(rules: Rules, ledger: Ledger, move: Move, k: int, stream: Ints) -> bool:
    """Change how much of a stope is milled, or where the rest goes and how long it waits there."""
    timing, draw, periods = move.trial.timing[k], uniform(stream), len(rules.periods)
    milled, outlet, wait, is_mixed = timing.milled, timing.outlet, timing.wait, rules.accounts.is_mixed
    if DUMP < outlet < len(is_mixed) and is_mixed[outlet] and uniform(stream) < _REDRAWN:
        return _redraw(rules, ledger, move, k, stream)
    if draw < _FIT_MILL:
        n = _below(stream, timing.length)
        excess_t = _excess(ledger, timing.first + n, MILL)
        if outlet >= len(is_mixed) and uniform(stream) < 0.5:  # Or fit the other plant.
            excess_t = -_excess(ledger, timing.first + n, rules.accounts.plants[1 + outlet - len(is_mixed)])
        milled -= excess_t / (rules.stopes[k].feed_t * move.trial.shares[k, n])
    elif draw < _ALL_OR_NONE:
        milled = 0.0 if milled == 1 else 1.0
    elif draw < _NUDGE or outlet == DUMP:
        milled += uniform(stream) ** 3 * (1 if milled < 1 and uniform(stream) < 0.5 else -1)
    outlets = len(is_mixed) + len(rules.accounts.plants) - 1
    if outlets and (outlet == DUMP or draw >= _NUDGE):
        outlet, wait = _below(stream, outlets), _distance(stream, periods)
        if uniform(stream) < _ANY_WAIT:
            wait = 1 + _below(stream, periods - last_period(move.trial, k))
    if (milled >= 1 and timing.milled == 1) or (milled <= 0 and timing.milled == 0 and outlet == DUMP):
        return False
    return route(move, k, milled, outlet, wait)


@inlined
def _change_fill(rules: Rules, ledger: Ledger, move: Move, k: int, stream: Ints) -> bool:
    stope, timing = rules.stopes[k], move.trial.timing[k]
    t, draw = timing.first + timing.length, uniform(stream)
    share = 0.0 if draw < _LEAST_FILL else uniform(stream)
    if draw > _ANY_FILL and t < len(rules.periods):
        share = move.trial.shares[k, timing.length] - _excess(ledger, t, BACKFILL) / stope.volume_m3
    return refill(rules, move, k, 1 + _below(stream, stope.longest_fill), share)


@inlined
def _shift(rules: Rules, move: Move, k: int, target: int, stream: Ints) -> bool:
    """Start a stope in another period, bring it in, or leave it out. A partner takes its place."""
    origin = move.trial.timing[k].first
    if not start_in(rules, move, k, target):
        return False
    partner = _partner(move, target, stream) if uniform(stream) < _PARTNERED else UNPLACED
    return partner == UNPLACED or start_in(rules, move, partner, origin)


@inlined
def _pass(rules: Rules, ledger: Ledger, move: Move, k: int, step: int, stream: Ints) -> bool:
    """Pass a part of a stope to the next period or the one before. A partner passes as many tonnes back."""
    origin = move.trial.timing[k].first + _below(stream, move.trial.timing[k].length)
    if not 0 <= origin + step < len(rules.periods):
        return False
    passed = pass_work(rules, move, k, origin, step, _share_to_pass(rules, ledger, k, origin, origin + step, stream))
    partner = _partner(move, origin + step, stream) if passed and uniform(stream) < _PARTNERED else UNPLACED
    if partner != UNPLACED:
        share = passed * rules.stopes[k].rock_t / rules.stopes[partner].rock_t
        passed = pass_work(rules, move, partner, origin + step, -step, share)
    return passed > 0


@inlined
def propose(rules: Rules, ledger: Ledger, move: Move, stream: Ints, odds: Floats) -> bool:
    """Make one random change to the trial. Its knock-on effects are still to be followed."""
    k, kind, step = _below(stream, len(rules.stopes)), drawn(odds, stream), 1 if uniform(stream) < 0.5 else -1
    stope, first = rules.stopes[k], move.trial.timing[k].first
    if first == UNPLACED:
        if stope.earliest > stope.latest:
            return False
        target = stope.earliest + _below(stream, stope.latest + 1 - stope.earliest)
    elif kind == _SHIFT or (kind == _PASS and stope.longest == 1):
        target = first + step * _distance(stream, len(rules.periods))
        if not 0 <= target < len(rules.periods):
            return False
    elif kind == _PASS:
        return _pass(rules, ledger, move, k, step, stream)
    elif kind == _DROP:
        target = UNPLACED
    elif kind == _FILL and stope.longest_fill > 1:
        return _change_fill(rules, ledger, move, k, stream)
    else:
        return _reroute(rules, ledger, move, k, stream)
    return _shift(rules, move, k, target, stream)
