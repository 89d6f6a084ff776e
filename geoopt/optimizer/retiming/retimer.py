"""One run of retiming: cool a schedule while its capacities harden from prices into walls.

Money is counted here in *delays*: what it costs to put a typical stope off for one period. Capacity is counted in
typical stopes. So the same constants suit a pit of 10,000 blocks and a vein of 60 stopes, in years or in months.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.optimizer.accounts import NOTHING, capacities_of
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.chance import thresholds
from geoopt.optimizer.retiming import state
from geoopt.optimizer.retiming.access import developed, drive, make_access, set_deadlines
from geoopt.optimizer.retiming.annealing import Stage, anneal, enter_draft
from geoopt.optimizer.retiming.moves import ODDS
from geoopt.optimizer.retiming.state import Move
from geoopt.optimizer.retiming.translation import (
    first_column,
    make_ledger,
    make_move,
    make_rules,
    to_draft,
    to_schedule,
)
from geoopt.optimizer.search.state import stake_in_a_stope
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE
from geoopt.schedule.valuation import outcome_of

_LEAST_DISCOUNT = 0.005  # for one period, so that a delay is worth something in a study that does not discount
_HOT, _COLD, _QUENCH = 0.3, 0.025, 0.1  # Temperatures in delays; and how much colder still it gets behind the walls.
_SOFT, _STIFF = 0.2, 10.0  # The stiffness of the capacities at the start and at the end, in delays.
_PRELUDE, _PRELUDE_STIFFNESS = 0.06, 20.0  # A run begins this much stiffer, to keep its start while prices are found.
# In a whole run, prices take about so many full steps. In one round they take at most this share of one, and move by
# at most so many delays. Faster prices swing to and fro, and shake the schedule as a higher temperature would.
_FULL_STEPS, _MOST_LEARNING, _PRICE_STEP = 400, 0.2, 0.08
_PRICES_KEPT = 0.5  # The prices at this point of a run are those that the next run starts with.
_WALLED, _FIRST_WALL, _LAST_WALL = 0.7, 0.03, 10.0  # When the walls go up, and their height in stakes.
_SETTLED, _OVERTIME = 0.98, 1.1  # A run ends at the first, or goes on until the second while a capacity is overdrawn.
_OVERTIME_WALL = 1e3  # The walls then rise by this much more, so that even a few tonnes too many are worth a stope.
_USUAL_PERIODS, _FINENESS_POWER = 25, 0.8
_LEAST_SPREAD = 0.03  # of the mean grade
_CROWD = 12  # stopes for each period
_LEAST_UNIT = 0.01  # of a stope, where a limit is smaller still
_CREW_UNIT = 0.7  # One crew too many is charged as much as two stopes too many.
# Steep penalties would freeze the blend before the order is found. So they start at a weight at which one stope of an
# unusual grade costs this share of a stake, and have their full weight by this point of the run.
_FIRST_PENALTY, _FULL_PENALTY = 1.0, 0.5
_SWEEPS_IN_A_ROUND, _LONGEST_ROUND = 2, 600  # A sweep is one step for each stope.
_SLICE, _FEWEST_SLICES = 0.012, 150  # Units of work between two looks at the budget, and the least looks in a run.
_STEP_WORK, _MOVED_WORK, _GRADE_WORK, _TIE_WORK = 1.2e-7, 1.2e-7, 1.2e-9, 3e-9
_CALL_WORK, _STOPE_WORK = 2e-4, 3e-5  # Of a look at the budget, and of translating one stope there and back.


def _between(first: float, last: float, done: float) -> float:
    """Geometric interpolation, which stops at both ends."""
    return float(first * (last / first) ** min(max(done, 0.0), 1.0))


class _Run(NamedTuple):
    """What holds from the start of a run to its end."""

    warmth: float
    in_full: bool
    learning: float
    steps: int  # in a round
    rounds: int  # between two looks at the budget


class Retimer:
    """The compiled retiming of one problem. Each thread needs its own."""

    def __init__(self, problem: Problem, seed: Sequence[int]) -> None:
        self.problem, self.rules = problem, make_rules(problem)
        self.access, self._mill_margin = (
            make_access(problem, self.rules.accounts),
            self.rules.accounts.mill_margin.copy(),
        )
        self.ledger = make_ledger(problem, self.rules)
        self._stream = np.random.default_rng(list(seed)).integers(2**63, size=1, dtype=np.uint64)
        self._stake = stake_in_a_stope(problem)
        discount = 1 - (1 + problem.economics.discount_rate) ** -(problem.limits.period_months / 12)
        self._delay = self._stake * max(discount, _LEAST_DISCOUNT)
        # Where a period holds many stopes, one too many is a small excess.
        self._softness = min(_CROWD * problem.periods / problem.stopes, 1.0) ** 0.5
        # A price is the sum of the delays of all later periods, so with more periods it has farther to go.
        self._fineness = max(problem.periods / _USUAL_PERIODS, 1.0) ** _FINENESS_POWER
        self._unit, self._weight = self._units(), self.rules.blend.weight.copy()
        self._prices = np.zeros(self.ledger.accounts.shape)
        steepest = np.array([max(goal.under.max(), goal.over.max()) for goal in problem.goals.head_grades])
        unusual = problem.mine.feed_t.mean() * (steepest @ problem.mean_heads.std(axis=1))
        self._first_penalty = min(_FIRST_PENALTY * self._stake / max(unusual, NOTHING), 1.0)
        ties = len(self.rules.ties.links) / problem.stopes
        self._moved_work = (
            _MOVED_WORK + _GRADE_WORK * len(self._weight) * max(len(self.rules.blend.head) - 1, 1) + _TIE_WORK * ties
        )
        self.step_work = _STEP_WORK + 2 * self._moved_work

    def _units(self) -> Floats:
        """What a typical stope uses of each column of the ledger in one period."""
        unit = np.full(len(self.ledger.wall), self.problem.mine.feed_t.mean())
        for r, capacity in enumerate(capacities_of(self.problem)):
            unit[r] = capacity.typical * (1.0 if capacity.crews is None else _CREW_UNIT)
        unit = np.clip(self.ledger.accounts["high"].max(axis=0), _LEAST_UNIT * unit, unit)
        # A parcel counts toward a pile's surplus in every later period, so each period bears only a part of the charge.
        problem, heads = self.problem, self.problem.mean_heads
        spread = np.maximum(heads.std(axis=1), _LEAST_SPREAD * heads.mean(axis=1) + NOTHING)
        for p in range(len(problem.stockpiles)):
            unit[first_column(problem, p) + state.SURPLUS : first_column(problem, p + 1)] *= (
                spread * problem.periods**0.5
            )
        return unit

    def _weigh_downside(self, start: Schedule) -> None:
        """Value each stope as the charge for downside does, if the start's worst realizations stay the worst."""
        problem, risk = self.problem, self.problem.risk
        if risk.cvar_weight > 0:
            worst = np.argsort(outcome_of(problem, start).planned_npv)[
                : max(round(risk.cvar_tail * problem.realizations), 1)
            ]
            poorer = [(r.paying[..., worst].mean(axis=2) - r.paying.mean(axis=2)).T @ r.price for r in problem.routes]
            lost = risk.cvar_weight * problem.prices.discount * np.vstack(poorer)
            self.rules.accounts.mill_margin[:] = self._mill_margin + lost

    def enter(self, move: Move) -> float:
        """Enter a draft in the ledger afresh, which also clears the errors of rounding."""
        self.ledger.accounts["used"], self.ledger.tallies[:] = 0.0, 0.0
        return enter_draft(self.rules, self.ledger, move)

    def _overdrawn(self) -> bool:
        """Whether a limit is broken. A plant's maximum does not count, since its excess can be dumped."""
        used, low, high = (self.ledger.accounts[name] for name in ("used", "low", "high"))
        over = used - high
        over[:, self.rules.accounts.plants] = 0.0
        return bool(
            (
                np.maximum(over, low - used)
                > 0.5 * TOLERANCE * np.maximum(abs(used), np.minimum(self._unit, SMALL_AMOUNT))
            ).any()
        )

    def _plan_run(self, work: float, warmth: float, in_full: bool) -> _Run:
        in_slice = int(min(_SLICE, work / _FEWEST_SLICES) / self.step_work) + 1
        steps = min(_SWEEPS_IN_A_ROUND * self.problem.stopes, _LONGEST_ROUND, in_slice)
        learning = min(_FULL_STEPS * self._fineness * steps * self.step_work / work, _MOST_LEARNING)
        return _Run(warmth, in_full, learning, steps, in_slice // steps)

    def _stage(self, done: float, run: _Run) -> Stage:
        """Set the charges and the weight of the penalties for a point of the run, and give the rest of its terms."""
        ledger, cooled = self.ledger, max(done - _PRELUDE, 0) / (1 - _PRELUDE)
        hot = max(_HOT * run.warmth, _COLD)
        temperature, stiffness = _between(hot, _COLD, cooled), _between(_SOFT, _STIFF, cooled**2)
        learning = min(run.learning, _PRICE_STEP * self._fineness * (temperature / hot) ** 0.5 / stiffness)
        if done < _PRELUDE:
            stiffness, learning = _between(_PRELUDE_STIFFNESS * _SOFT, _SOFT, done / _PRELUDE), run.learning
        stiffness *= self._softness
        prices = ledger.accounts["shift"] * ledger.stiffness
        ledger.stiffness[:] = stiffness * self._delay / self._unit**2
        ledger.accounts["shift"] = prices / ledger.stiffness
        if done < _PRICES_KEPT:
            self._prices = prices
        walled = (done - _WALLED) / (_SETTLED - _WALLED)
        ledger.wall[:] = 0.0
        if walled > 0:
            ledger.wall[:] = _FIRST_WALL * (_LAST_WALL / _FIRST_WALL) ** walled * self._stake / self._unit
            ledger.wall[:] *= _between(1.0, _OVERTIME_WALL, (done - _SETTLED) / (_OVERTIME - _SETTLED))
            temperature *= _QUENCH**walled
        self.rules.blend.weight[:] = self._weight * _between(
            self._first_penalty ** min(run.warmth, 1), 1.0, cooled / _FULL_PENALTY
        )
        return Stage(
            temperature * self._delay, learning, min(cooled, 1.0), run.in_full, run.steps, run.rounds, thresholds(ODDS)
        )

    def retime(
        self, start: Schedule, budget: Budget, until: float, warmth: float = 1.0, in_full: bool = False
    ) -> Schedule | None:
        """Anneal from a schedule that obeys all but lower limits, until about a mark of the budget.

        With ``in_full``, development is priced as it would be driven, which is slower but matters where crews are busy.
        The result may break a limit, and may be worse than the start. None if the start's development is too tight
        for the way in which retiming drives it.
        """
        move = make_move(to_draft(self.rules, start))
        set_deadlines(self.access, move.kept)
        begun, span = budget.used, max(until - budget.used, NOTHING)
        budget.spend(_STOPE_WORK * self.problem.stopes)
        if drive(self.access, move.kept, False) < len(self.access.order):
            return None
        self._weigh_downside(start)
        self.ledger.stiffness[:], self.ledger.accounts["shift"] = 1.0, self._prices
        run = self._plan_run(span * budget.total, warmth, in_full)
        while (done := (budget.used - begun) / span) < _OVERTIME and budget.before(1.0):
            stage = self._stage(done, run)
            self.enter(move)
            if done >= _SETTLED and not self._overdrawn():
                break
            moved = anneal(self.rules, self.ledger, self.access, move, self._stream, stage)
            budget.spend(
                _CALL_WORK + _STEP_WORK * run.steps * run.rounds + self._moved_work * (moved + self.problem.stopes)
            )
        driven = developed(self.access, move.kept)
        return None if driven is None else to_schedule(self.problem, self.rules, move.kept, driven)
