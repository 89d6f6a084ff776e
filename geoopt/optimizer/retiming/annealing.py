"""The compiled loop of retiming: Metropolis steps, and now and then an update of the capacities' prices."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.optimizer.chance import uniform
from geoopt.optimizer.retiming.access import Access, cost_of_haste, drive, is_ready, reset_deadlines, restore_deadlines
from geoopt.optimizer.retiming.drafting import copy_stope
from geoopt.optimizer.retiming.knock_on import mend
from geoopt.optimizer.retiming.ledger import blend, book, copy_tally, open_tally, overheads, penalty, undo
from geoopt.optimizer.retiming.moves import propose
from geoopt.optimizer.retiming.state import (
    BLENDED,
    ENTERED,
    KEPT,
    LISTED,
    REDRAWN,
    RESET,
    TRIAL,
    Ledger,
    Move,
    Rules,
)
from geoopt.schedule.resources import MILL

_SQUEEZED = 0.5  # The share of moves in which stopes give way by shortening their run, rather than by moving whole.
_LEAST_REACH = 1.5  # A move may change n stopes or more with a chance of this over n.
_SEGMENTS_AS_A_STOPE = 6  # Driving this many takes about as long as moving one stope.


class Stage(NamedTuple):
    """What holds for some rounds of a run. Prices are updated after each round."""

    temperature: float  # in dollars
    learning: float  # the share of a full step of the method of multipliers that the prices take
    firmness: float  # of the last period's fixed cost
    in_full: bool  # Development is priced as it would be driven, and not only by its deadlines.
    steps: int  # in a round
    rounds: int
    odds: Floats


@inlined
def _finish(ledger: Ledger, access: Access, move: Move, accepted: bool) -> None:
    """Make the kept draft and the trial alike again."""
    source, target = (move.trial, move.kept) if accepted else (move.kept, move.trial)
    for at in range(move.counts[LISTED]):
        copy_stope(source, target, move.listed[at])
        move.is_listed[move.listed[at]] = 0
    for p in range(len(source.drawn) if move.counts[REDRAWN] else 0):
        for t in range(source.drawn.shape[1]):
            target.drawn[p, t] = source.drawn[p, t]
    for at in range(move.counts[BLENDED]):
        ledger.is_blended[ledger.blended[at]] = 0
        if accepted:
            copy_tally(ledger, ledger.blended[at], TRIAL, KEPT)
    if not accepted:
        undo(ledger, move)
        restore_deadlines(access, move)
    for at in range(len(move.counts)):
        move.counts[at] = 0


@inlined
def _cash_gain(rules: Rules, ledger: Ledger, move: Move) -> float:
    """Take each listed stope out of the accounts as it was, and enter it as it would be."""
    gain = 0.0
    for at in range(2 * move.counts[LISTED]):
        draft, sign = (move.trial, 1.0) if at % 2 else (move.kept, -1.0)
        gain += book(rules, ledger, move, draft, move.listed[at // 2], sign)
    return gain


@inlined
def _penalties_at_stake(ledger: Ledger, move: Move) -> float:
    """At least as much as a move could save in penalties."""
    stake = 0.0
    for at in range(move.counts[ENTERED]):
        if ledger.journal[at].column == MILL:
            stake += ledger.penalty[KEPT, ledger.journal[at].period]
    return stake


@inlined
def _penalty_gain(rules: Rules, ledger: Ledger, move: Move) -> float:
    for at in range(2 * move.counts[LISTED]):
        draft, sign = (move.trial, 1.0) if at % 2 else (move.kept, -1.0)
        blend(rules, ledger, move, draft, move.listed[at // 2], sign)
    gain = 0.0
    for at in range(move.counts[BLENDED]):
        t = ledger.blended[at]
        ledger.penalty[TRIAL, t] = penalty(rules, ledger, t)
        gain += ledger.penalty[KEPT, t] - ledger.penalty[TRIAL, t]
    return gain


@inlined
def _learn_prices(rules: Rules, ledger: Ledger, learning: float) -> None:
    """Raise the price of what is overdrawn, and lower that of what has room."""
    for t in range(len(rules.periods)):
        for column in range(rules.first_crew):
            account = ledger.accounts[t, column]
            level = account.used + account.margin + account.shift
            account.shift += learning * (level - min(max(level, account.low), account.high) - account.shift)


@lean
def anneal(rules: Rules, ledger: Ledger, access: Access, move: Move, stream: Ints, stage: Stage) -> int:
    """Take some rounds of steps at one temperature. Gives the number of stopes moved, as a measure of the work."""
    moved, has_overheads = 0, rules.periods[-1].fixed_before + rules.periods[-1].fixed > 0
    kept_overheads = trial_overheads = overheads(rules, ledger, stage.firmness)
    drive(access, move.kept, stage.in_full)
    kept_haste = cost_of_haste(rules, access)
    for _ in range(stage.rounds):
        for _ in range(stage.steps):
            reach = int(min(_LEAST_REACH / (1 - uniform(stream)), len(move.queue)))
            accepted = propose(rules, ledger, move, stream, stage.odds) and mend(
                rules, move, reach, uniform(stream) < _SQUEEZED
            )
            moved += move.counts[LISTED]
            if accepted:
                gain = _cash_gain(rules, ledger, move) + reset_deadlines(rules, access, move)
                if has_overheads:
                    trial_overheads = overheads(rules, ledger, stage.firmness)
                gain += kept_overheads - trial_overheads - stage.temperature * np.log(1 - uniform(stream))
                if len(rules.blend.weight) and gain + _penalties_at_stake(ledger, move) >= 0:
                    gain += _penalty_gain(rules, ledger, move)
                accepted = gain >= 0
            if accepted and ((stage.in_full and move.counts[RESET]) or not is_ready(access, move)):
                driven = drive(access, move.trial, stage.in_full)
                moved += (2 * driven if stage.in_full else driven) // _SEGMENTS_AS_A_STOPE
                accepted = driven == len(access.order)
                if accepted and stage.in_full:  # What the first test left out gets a second (Christen and Fox, 2005).
                    trial_haste = cost_of_haste(rules, access)
                    accepted = trial_haste - kept_haste <= -stage.temperature * np.log(1 - uniform(stream))
                    kept_haste = trial_haste if accepted else kept_haste
            if accepted:
                kept_overheads = trial_overheads
            _finish(ledger, access, move, accepted)
        _learn_prices(rules, ledger, stage.learning)
    return moved


@lean
def enter_draft(rules: Rules, ledger: Ledger, move: Move) -> float:
    """Enter the whole of the kept draft in an empty ledger.

    Gives its cash less its penalties and the charges for capacity. Development is not counted.
    """
    value = 0.0
    for k in range(len(rules.stopes)):
        value += book(rules, ledger, move, move.kept, k, 1.0)
        if len(rules.blend.weight):
            blend(rules, ledger, move, move.kept, k, 1.0)
        move.counts[ENTERED] = 0
    for t in range(len(rules.periods)):
        open_tally(ledger, move, t)
        ledger.penalty[TRIAL, t], ledger.is_blended[t] = penalty(rules, ledger, t), 0
        value -= ledger.penalty[TRIAL, t]
        copy_tally(ledger, t, TRIAL, KEPT)
    move.counts[BLENDED] = 0
    return value - overheads(rules, ledger, 1.0)
