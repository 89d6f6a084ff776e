"""A race of annealing chains, of which the weakest drop out as they cool.

It also makes the priority lists that chains start from: greedy ones, roundings of an LP solution by the time at which
it has mined some share of each stope, and the list of a given schedule. A *sweep* is one move for each stope.
"""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import lean
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.chance import thresholds
from geoopt.optimizer.search.annealing import BEST, CURRENT, Stage, anneal, make_chain
from geoopt.optimizer.search.appraisal import appraise
from geoopt.optimizer.search.moves import ODDS
from geoopt.optimizer.search.state import (
    FIRST_FILL,
    LEAST_FIRST,
    MOST_FIRST,
    OVERRUN,
    PACE,
    USUAL_SHARES,
    Lists,
    PriorityList,
    make_network,
    make_pricing,
    make_timetable,
    stake_in_a_stope,
    to_schedule,
    usual_margins,
)
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import MINING
from geoopt.schedule.schedule import Schedule

_HOT, _COLD = 0.012, 0.0012  # Temperatures, as fractions of what is at stake in one stope.
# In shorter periods a move loses less, so a run ends colder. The first stopes then freeze long before the last, so the
# moves are aimed at them early in a run, and at the last ones late. Both go by a power of periods over the usual.
_USUAL_PERIODS, _FINENESS_POWER, _LAST_FOCUS_POWER = 25, 0.6, -0.4
_MOST_CHAINS = 20
_MOVE_WORK = 0.05  # The work of making a move, in generations.
_STEP_WORK = 1e-6  # Of one full generation; the next three are for each activity, period and grade.
_ACTIVITY_WORK, _PERIOD_WORK, _GRADE_WORK = 5.5e-8, 2e-7, 1.5e-10
_CALL_WORK, _SETTLING_WORK, _PYTHON_WORK = 2, 1.2, 2e-5  # Generations in a call and for each move; a call from Python.
_NO_LOSS = 1e-4  # of the stake
_SWEEPS_PER_CHAIN = 20  # Enough to tell a good start from a poor one, before the chains that have one take over.
_ROUNDINGS, _FEWEST_STARTS = 12, 4  # A start is the best of so many roundings, and a race has at least so many.
_SWEEPS_TO_COOL = 100  # With fewer, a hot start loses more than the cooling wins back.
_TEMPERATURES = 30  # at the least, in a run
_THINNED, _FINALISTS = 0.6, 3  # The weakest chains drop out until, within this share of a run, only so many are left.
_LEVELS, _WIDTHS = (0.1, 0.9), (0.05, 1.0)  # The share of a stope at which a rounding takes its time, and its blur.
_SPREAD, _RUSHED = 0.5, 0.75  # The chances that a rounding spreads long campaigns out, and that it starts with a rush.
_MOST_OVERRUN = 0.5  # of a stope, in a rush; a pile seldom has room for more
_FEWEST_RUSHED = 0.3  # as a power of the number of stopes
_NEWEST = 2.0  # How much likelier the newest LP solution is to be rounded than the average one.
_PARENTS = 3  # Schedules in one consensus: few of the elite, so that the starts of a race still differ.
_ROUNDING_WORK = 3.0  # in generations
_SLICE = 0.02  # Units of work between two looks at the budget.


def _chains(sweeps: float) -> int:
    return int(np.clip(sweeps / _SWEEPS_PER_CHAIN, 1, _MOST_CHAINS))


def _mean(schedules: Sequence[Schedule]) -> Schedule:
    return Schedule(
        *(np.mean([getattr(schedule, part.name) for schedule in schedules], axis=0) for part in fields(Schedule))
    )


def consensus(elite: Sequence[Schedule], random: np.random.Generator) -> list[Schedule]:
    """Fractional schedules, each the mean of a few good ones. A rounding of one keeps what they agree on."""
    parents = [random.permutation(len(elite))[:_PARENTS] for _ in elite]
    return [_mean([elite[number] for number in chosen]) for chosen in parents]


@lean
def _pull_forward(leaders: Lists, last_first: Ints, key: Floats) -> None:
    """Lower each activity's key to that of any which it leads."""
    for k in last_first:
        for edge in range(leaders.start[k], leaders.start[k + 1]):
            key[leaders.items[edge]] = min(key[leaders.items[edge]], key[k])


class Search:
    """The compiled search on one problem. Each thread needs its own."""

    def __init__(self, problem: Problem, seed: Sequence[int]) -> None:
        self.problem, self.network, self.pricing = problem, make_network(problem), make_pricing(problem)
        self._timetable = make_timetable(self.network, self.pricing)
        self._random = np.random.default_rng(list(seed))
        self._rank = np.argsort(problem.mine.order)[self.network.activity[: self.network.listed]]
        self._last_first = np.argsort(-self._rank)
        mine = problem.mine
        self._listed = self.network.activity[: self.network.listed]
        self._margin = np.pad(usual_margins(problem), (0, self.network.listed - self.network.sources))
        self._stake = stake_in_a_stope(problem)
        self.step_work = _STEP_WORK + _ACTIVITY_WORK * len(mine.activity_ids) + _PERIOD_WORK * problem.periods
        self.step_work += _GRADE_WORK * self.pricing.blend.head[1:].size

    def _priorities(self, key: Floats, wanted: Bools) -> PriorityList:
        """The listed activities in the order of a key, with the unwanted last, mended to obey precedence."""
        network, must = self.network, self.problem.mine.must[self._listed]
        key = np.where(wanted | must, key, np.inf)
        key[: network.stopes][network.due >= 0] = key.min(initial=0) - 1
        _pull_forward(network.leaders, self._last_first, key)
        order = np.insert(np.lexsort((self._rank, key)), np.isfinite(key).sum(), len(key)).astype(np.uint32)
        share = np.repeat(np.array(USUAL_SHARES)[:, None], network.stopes, axis=1)
        return PriorityList(order, share, np.minimum(network.accounts.most_feed_t, network.accounts.high[MINING]))

    def greedy(self) -> list[PriorityList]:
        """Orders that need no relaxation: the richest first, and the nearest first."""
        mine, stopes = self.problem.mine, self.network.listed
        anyway = self._margin > 0 if (self._margin > 0).any() else np.ones(stopes, dtype=bool)
        richest = -self._margin / np.maximum(mine.hoisted_t[self._listed], 1e-9)
        nearest = mine.depth[self._listed].astype(float)
        return [
            self._priorities(richest, anyway),
            self._priorities(nearest, anyway),
            self._priorities(nearest, np.zeros(stopes, bool)),
        ]

    def rounded(self, reference: Schedule, count: int) -> list[PriorityList]:
        """Orders by the time at which a fractional schedule has mined some share of each stope."""
        mined, found = reference.work[self._listed].cumsum(axis=1), []
        mined_t = self.network.feed_t @ reference.work[self._listed[: self.network.sources]]
        for number in range(count):
            level, width = (
                (0.5, 1.0) if number == 0 else (self._random.uniform(*_LEVELS), self._random.uniform(*_WIDTHS))
            )
            key = (1 - np.clip((mined - level) / width + 0.5, 0, 1)).sum(axis=1)
            found.append(self._priorities(key, mined[:, -1] > level))
            if number % 3 == 1:
                found[-1].quota_t[:] = np.maximum(found[-1].quota_t, mined_t)
            if number:
                self._vary_pace(found[-1])
        return found

    def _vary_pace(self, priorities: PriorityList) -> None:
        """Rush the first stopes, since all the rest wait for them. Long campaigns may be spread out, to blend them."""
        random, stopes, longest = self._random, self.network.stopes, self.network.extraction.longest
        if random.random() < _SPREAD:
            priorities.share[PACE] = np.where(longest > 2, 1 / (1 + random.random() * (longest - 1)), 1.0)
        if random.random() < _RUSHED:
            first = priorities.order[: int(stopes ** random.uniform(_FEWEST_RUSHED, 1))]
            first = first[first < stopes]
            priorities.share[OVERRUN, first], priorities.share[PACE, first] = random.uniform(0, _MOST_OVERRUN), 1.0

    def encoded(self, schedule: Schedule) -> PriorityList:
        """A priority list that generates a given schedule, or nearly."""
        work, filling, rows = schedule.work[self._listed], schedule.backfilled > 0, np.arange(self.problem.stopes)
        first = (work > 0).argmax(axis=1)
        opening = work[np.arange(len(work)), first]
        priorities, opening = self._priorities(first + 0.5 * (1 - opening), opening > 0), opening[rows]
        priorities.share[MOST_FIRST] = np.where(opening > 0, opening, 1.0)
        priorities.share[LEAST_FIRST] = opening * (1 - 1e-6)
        priorities.share[FIRST_FILL] = np.where(
            filling.any(axis=1), schedule.backfilled[rows, filling.argmax(axis=1)], 1
        )
        priorities.share[OVERRUN] = 1e-6
        priorities.quota_t[:] = self.network.feed_t @ work[: self.network.sources]
        return priorities

    def loosened(self, priorities: PriorityList, budget: Budget, until: float) -> PriorityList:
        """Reset each quota and share that makes no difference, so that the annealing is free to move again."""
        usual = self._priorities(np.zeros(self.network.listed), np.ones(self.network.listed, bool))
        value = self.value(priorities)
        for chosen, plain in [
            (priorities.quota_t, usual.quota_t),
            *((priorities.share[row], usual.share[row]) for row in (LEAST_FIRST, MOST_FIRST, FIRST_FILL)),
        ]:
            for at in np.flatnonzero(chosen != plain):
                if not budget.before(until):
                    return priorities
                kept, chosen[at] = chosen[at], plain[at]
                budget.spend(self.step_work + _PYTHON_WORK)
                if (trial := self.value(priorities)) < value - _NO_LOSS * self._stake:
                    chosen[at] = kept
                else:
                    value = trial
        return priorities

    def value(self, priorities: PriorityList) -> float:
        return appraise(self.network, self.pricing, priorities, self._timetable)

    def schedule(self, priorities: PriorityList) -> Schedule:
        self.value(priorities)
        return to_schedule(self.network, self._timetable)

    def _sweeps(self, budget: Budget, until: float) -> float:
        return max(until - budget.used, 0) * budget.total / self.step_work / self.problem.stopes

    def best_rounding(self, fractional: Sequence[Schedule], budget: Budget) -> PriorityList:
        """The best of some roundings of one fractional schedule, of which the last are the likeliest to be chosen."""
        age = (self._random.geometric(min(_NEWEST / len(fractional), 1)) - 1) % len(fractional)
        budget.spend(_ROUNDINGS * (_ROUNDING_WORK * self.step_work + _PYTHON_WORK))
        return max(self.rounded(fractional[-1 - age], _ROUNDINGS), key=self.value)

    def race(self, fractional: Sequence[Schedule], budget: Budget, until: float, warmth: float) -> PriorityList:
        """Anneal a rounding of each of several fractional schedules.

        A chain keeps the broad shape that it starts with, so the choice among starts matters more than a long run.
        """
        count = max(_chains(self._sweeps(budget, until)), _FEWEST_STARTS)
        return self.cool([self.best_rounding(fractional, budget) for _ in range(count)], budget, until, warmth)

    def cool(self, seeds: list[PriorityList], budget: Budget, until: float, warmth: float = 1.0) -> PriorityList:
        """Anneal from the best of some seeds until a mark of the budget, and give the best priorities met."""
        begun, sweeps = budget.used, self._sweeps(budget, until)
        size = min(_chains(sweeps), len(seeds))
        ranked = sorted(((self.value(priorities), priorities) for priorities in seeds), key=lambda seed: -seed[0])
        budget.spend(len(seeds) * self.step_work)
        streams = self._random.integers(2**63, size=(size, 1), dtype=np.uint64)
        chains = [
            make_chain(priorities, value, stream)
            for (value, priorities), stream in zip(ranked * size, streams, strict=False)
        ]
        fineness = max(self.problem.periods / _USUAL_PERIODS, 1) ** _FINENESS_POWER
        cold = _COLD * self._stake / fineness
        hot = max(_HOT * warmth * min(sweeps / _SWEEPS_TO_COOL, 1) ** 0.5 * self._stake, cold)
        steps = int(min(_SLICE / self.step_work, sweeps * self.problem.stopes / size / _TEMPERATURES)) + 1
        best = max(chains, key=lambda chain: chain.value[BEST])
        while budget.before(until):
            done = (budget.used - begun) / (until - begun)
            focus = fineness ** (1 + done * (_LAST_FOCUS_POWER - 1))
            stage = Stage(hot * (cold / hot) ** done, focus, thresholds(ODDS))
            for chain in chains:
                generated = anneal(self.network, self.pricing, chain, self._timetable, steps, stage)
                budget.spend((_CALL_WORK + _SETTLING_WORK * generated + _MOVE_WORK * steps) * self.step_work)
            best = max(best, *chains, key=lambda chain: chain.value[BEST])
            chains.sort(key=lambda chain: -chain.value[CURRENT])
            del chains[max(math.ceil(size ** (1 - done / _THINNED)), _FINALISTS) :]
        return best.best
