"""Price a move: its cash, the charges for capacity, and the penalties of the periods whose feed it changes.

A capacity is not a wall here but a charge, as in the method of multipliers (Hestenes, 1969): a price for each unit
used, and a square of the excess. So a stope can enter a full period before another has left it.
"""

from typing import Any

import numpy as np

from geoopt.compiled import inlined
from geoopt.optimizer.accounts import BY_FRACTION, Uses, reclaim_margin
from geoopt.optimizer.blending import add_feed, miss
from geoopt.optimizer.retiming.state import (
    BLENDED,
    DUMP,
    ENTERED,
    HELD,
    INFLOW,
    KEPT,
    SURPLUS,
    TRIAL,
    UNPLACED,
    Draft,
    Ledger,
    Move,
    Rules,
)
from geoopt.schedule.resources import MILL, MINING

_IDLE_T = 1e-3  # A period with less rock and feed than this does not keep the mine open.


@inlined
def _outside(used: float, account: Any) -> float:
    over, under = used - account.high, account.low - used
    excess = over if over > under else under
    return float(excess if excess > 0 else 0.0)


@inlined
def enter(ledger: Ledger, move: Move, t: int, column: int, amount: float) -> float:
    """Add to an account, and give the rise in its charge."""
    account, entry = ledger.accounts[t, column], ledger.journal[move.counts[ENTERED]]
    entry.period, entry.column, entry.used = t, column, account.used
    move.counts[ENTERED] += 1
    old, new = account.used, account.used + amount
    account.used = new
    old_soft, new_soft = _outside(old + account.shift, account), _outside(new + account.shift, account)
    hard = _outside(new, account) - _outside(old, account)
    return float(
        0.5 * ledger.stiffness[column] * (new_soft**2 - old_soft**2)
        + ledger.wall[column] * hard
        + account.cost * amount
    )


@inlined
def _use(rules: Rules, ledger: Ledger, move: Move, uses: Uses, k: int, t: int, share: float) -> float:
    """Enter what a share of a stope uses, or take it out if that is negative. Gives the rise in the charges."""
    charge, sign, was_idle = 0.0, np.sign(share), False
    for at in range(uses.start[k], uses.start[k + 1] if share else 0):
        use = uses.entries[at]
        if use.crew >= 0:
            was_idle = ledger.accounts[t, rules.first_crew + use.crew].used == 0
            enter(ledger, move, t, rules.first_crew + use.crew, sign)
        if use.crew < 0 or was_idle or ledger.accounts[t, rules.first_crew + use.crew].used == 0:
            charge += enter(ledger, move, t, use.resource, use.amount * (share if use.crew == BY_FRACTION else sign))
    return charge


@inlined
def _share_drawn(rules: Rules, draft: Draft, k: int, t: int) -> float:
    """Of what a stope has on its pile. Unless the pile is mixed, that is a parcel which is reclaimed whole."""
    timing = draft.timing[k]
    if rules.accounts.is_mixed[timing.outlet]:
        return float(draft.drawn[timing.outlet, t])
    return 1.0 if t == timing.first + timing.length - 1 + timing.wait else 0.0


@inlined
def _piled_lot(rules: Rules, draft: Draft, k: int) -> int:
    """The lot whose grades a stope's ore has when it leaves its pile, or DUMP if none of it goes to one."""
    timing, accounts = draft.timing[k], rules.accounts
    if not DUMP < timing.outlet < len(accounts.is_mixed):
        return DUMP
    if accounts.is_mixed[timing.outlet]:
        return k
    return int(
        accounts.sources + timing.outlet if timing.first + timing.length + timing.wait <= len(rules.periods) else DUMP
    )


@inlined
def _book_pile(rules: Rules, ledger: Ledger, move: Move, draft: Draft, k: int, lot: int, sign: float) -> float:
    """Follow the feed that a stope does not mill onto its pile, and from there to the mill."""
    stope, timing, accounts = rules.stopes[k], draft.timing[k], rules.accounts
    p, columns = timing.outlet, rules.first_pile + rules.pile_columns * timing.outlet
    gain = parcel_t = held_t = 0.0
    for t in range(timing.first, len(rules.periods)):
        taken_t = held_t * _share_drawn(rules, draft, k, t)
        if taken_t:
            gain += taken_t * reclaim_margin(accounts, accounts.paying, lot, p, t) - enter(
                ledger, move, t, MILL, taken_t
            )
            held_t -= taken_t
        if t < timing.first + timing.length:
            tonnes = sign * draft.shares[k, t - timing.first] * (1 - timing.milled) * stope.feed_t
            gain -= enter(ledger, move, t, columns + INFLOW, tonnes) + tonnes * rules.inflow_miss[p, k, t]
            parcel_t, held_t = parcel_t + tonnes, held_t + tonnes
        if held_t:
            gain -= enter(ledger, move, t, columns + HELD, held_t)
        elif accounts.is_mixed[p]:
            break
        for m in range(0 if accounts.is_mixed[p] else len(rules.pile_excess)):
            gain -= enter(ledger, move, t, columns + SURPLUS + m, parcel_t * rules.pile_excess[m, p, k])
    return gain


@inlined
def _treat(rules: Rules, ledger: Ledger, move: Move, plant: int, k: int, t: int, share: float) -> float:
    accounts, row = rules.accounts, plant * rules.accounts.sources + k
    earned = share * rules.stopes[k].feed_t * accounts.mill_margin[row, t]
    return float(earned - _use(rules, ledger, move, accounts.process, row, t, share))


@inlined
def book(rules: Rules, ledger: Ledger, move: Move, draft: Draft, k: int, sign: float) -> float:
    """Enter a stope in the accounts (sign 1), or take it out (−1). Gives the gain, penalties aside."""
    timing, accounts, gain = draft.timing[k], rules.accounts, 0.0
    if timing.first == UNPLACED:
        return 0.0
    for n in range(min(timing.length + timing.filling, len(rules.periods) - timing.first)):
        t, share = timing.first + n, sign * draft.shares[k, n]
        if n >= timing.length:
            gain -= share * accounts.fill_cost[k, t] + _use(rules, ledger, move, accounts.fill, k, t, share)
            continue
        gain -= share * accounts.work_cost[k, t] + _use(rules, ledger, move, accounts.work, k, t, share)
        gain += _treat(rules, ledger, move, 0, k, t, share * timing.milled)
        if timing.outlet >= len(accounts.is_mixed):
            gain += _treat(
                rules, ledger, move, 1 + timing.outlet - len(accounts.is_mixed), k, t, share * (1 - timing.milled)
            )
    lot = _piled_lot(rules, draft, k)
    return gain if lot == DUMP else gain + _book_pile(rules, ledger, move, draft, k, lot, sign)


@inlined
def undo(ledger: Ledger, move: Move) -> None:
    for at in range(move.counts[ENTERED] - 1, -1, -1):
        entry = ledger.journal[at]
        ledger.accounts[entry.period, entry.column].used = entry.used


@inlined
def overheads(rules: Rules, ledger: Ledger, firmness: float) -> float:
    """The fixed cost until the mine closes.

    With a ``firmness`` under 1, the last period pays partly by the tonne, so that it can empty a stope at a time.
    """
    for t in range(len(rules.periods) - 1, -1, -1):
        mill = ledger.accounts[t, MILL]
        if mill.used + ledger.accounts[t, MINING].used > _IDLE_T:
            paid = firmness + (1 - firmness) * min(mill.used / max(mill.high, _IDLE_T), 1.0)
            return float(rules.periods[t].fixed_before + paid * rules.periods[t].fixed)
    return 0.0


@inlined
def open_tally(ledger: Ledger, move: Move, t: int) -> None:
    """Begin a period's trial tallies from the kept ones, unless this move has done so."""
    if not ledger.is_blended[t]:
        ledger.is_blended[t] = 1
        ledger.blended[move.counts[BLENDED]] = t
        move.counts[BLENDED] += 1
        copy_tally(ledger, t, KEPT, TRIAL)


@inlined
def copy_tally(ledger: Ledger, t: int, source: int, target: int) -> None:
    ledger.penalty[target, t] = ledger.penalty[source, t]
    for tally in range(ledger.tallies.shape[2]):
        for s in range(ledger.tallies.shape[3]):
            ledger.tallies[target, t, tally, s] = ledger.tallies[source, t, tally, s]


@inlined
def _feed(rules: Rules, ledger: Ledger, move: Move, lot: int, t: int, tonnes: float, piled: bool) -> None:
    open_tally(ledger, move, t)
    for tally in range(len(rules.blend.head)):
        add_feed(rules.blend, ledger.tallies[TRIAL, t, tally], rules.blend.head[tally, lot], tally, t, tonnes, piled)


@inlined
def blend(rules: Rules, ledger: Ledger, move: Move, draft: Draft, k: int, sign: float) -> None:
    """Add a stope's feed to the trial tallies of every realization (sign 1), or take it out (−1)."""
    timing, feed_t = draft.timing[k], sign * rules.stopes[k].feed_t
    if timing.first == UNPLACED:
        return
    for n in range(timing.length):
        _feed(rules, ledger, move, k, timing.first + n, draft.shares[k, n] * timing.milled * feed_t, False)
    lot, held_t = _piled_lot(rules, draft, k), 0.0
    for t in range(timing.first, 0 if lot == DUMP else len(rules.periods)):
        taken_t = held_t * _share_drawn(rules, draft, k, t)
        if taken_t:
            _feed(rules, ledger, move, lot, t, taken_t, True)
            held_t -= taken_t
        if t < timing.first + timing.length:
            held_t += draft.shares[k, t - timing.first] * (1 - timing.milled) * feed_t
        elif not held_t:
            break


@inlined
def penalty(rules: Rules, ledger: Ledger, t: int) -> float:
    """What the trial's feed in a period costs in missed targets, on average."""
    cost = 0.0
    for tally in range(len(rules.blend.head)):
        cost += miss(rules.blend, ledger.tallies[TRIAL, t, tally], tally, t, ledger.accounts[t, MILL].used)
    return cost
