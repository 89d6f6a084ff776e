"""The arrays that the compiled search works on: the problem, a priority list, and the timetable generated from it."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS
from geoopt.optimizer.windows import earliest
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

UNPLACED = -1
HEAD_GOAL, ORE_GOAL, PILE_GOALS = range(3)
EXTRACTION, DEVELOPMENT = range(2)  # The two kinds of crew that keep a level active.
_VECTOR, _TOO_FEW_TO_PAD = 32, 8  # Realizations are padded to whole vectors of the processor.

# Fractions of a stope: the most extracted in its first period, the most filled in the first period of filling,
# how far it may overrun a period's quota in order to finish, and the least extracted in its first period.
MOST_FIRST, FIRST_FILL, OVERRUN, LEAST_FIRST = range(4)
USUAL_SHARES = (1.0, 1.0, 0.0, 0.0)


class Lists(NamedTuple):
    """List ``i`` is ``items[start[i]:start[i + 1]]``."""

    start: Ints
    items: Ints


class Network(NamedTuple):
    """The physical rules."""

    stopes: int
    periods: int
    extraction_periods: int
    backfill_periods: int
    cure_periods: int
    min_fraction: float
    before: Lists  # of each activity
    stopes_before: Lists  # of each stope, looking through segments
    neighbours: Lists
    earliest: Ints
    level: Ints
    kind: Ints  # of each activity; meaningless for stopes
    operational: Bools
    length_m: Floats
    feed_t: Floats
    rock_t: Floats
    volume_m3: Floats
    most_rock_t: Floats
    most_volume_m3: Floats
    most_m: Floats  # kinds × periods
    most_levels: Floats  # extraction and development × periods


class Goals(NamedTuple):
    """Soft targets × periods: the levels, and the discounted price of a unit under and over them.

    The rows are HEAD_GOAL, ORE_GOAL, and then each pile's inflow grade from PILE_GOALS on.
    """

    low: Floats
    high: Floats
    under: Floats
    over: Floats


class Pricing(NamedTuple):
    """What work is worth, in discounted dollars, and the limits on routing."""

    gram: Floats
    mining_t: Floats
    processing_t: Floats
    backfill_t: Floats
    development_m: Floats
    rehandling_t: Floats
    fill_t: Floats
    margin: Floats  # stopes × periods: roughly what mining and milling a whole stope then is worth
    head: Floats  # stopes × realizations, padded so that loops vectorise
    weight: Floats  # of each realization; zero on the padding
    realizations: int
    mean_head: Floats
    usual_head: float
    cutoff_grade: Floats
    goals: Goals
    most_feed_t: Floats
    least_rock_t: Floats
    least_feed_t: Floats
    least_volume_m3: Floats
    shortfall_cost: float
    reclaim_grade: Floats
    pile_order: Ints  # richest first
    pile_capacity_t: Floats
    most_inflow_t: Floats
    cvar_weight: float
    cvar_tail: float


class PriorityList(NamedTuple):
    """A candidate. Stopes are placed in ``order`` until the number that equals the count of stopes."""

    order: Ints
    share: Floats  # (MOST_FIRST, FIRST_FILL, OVERRUN, LEAST_FIRST) × stopes
    quota_t: Floats  # the most feed that is extracted in each period


class Timetable(NamedTuple):
    """A generated candidate. Amounts hold only between an activity's first and last periods."""

    first: Ints
    last: Ints
    filled: Ints  # the last period of each stope's fill
    ready: Ints  # when each stope's development is done, if that is what it waits for; else 0
    deadline: Ints
    placed: Ints  # activities, in the order of their placing
    stack: Ints
    amount: Floats
    fill: Floats
    rock_t: Floats
    feed_t: Floats
    volume_m3: Floats
    metres: Floats
    jobs: Ints  # extraction and development × levels × periods
    levels: Ints  # extraction and development × periods
    active: Ints  # periods × stopes: those extracted, richest first
    actives: Ints
    processed_t: Floats
    stockpiled_t: Floats
    reclaimed_t: Floats
    pile_held_t: Floats
    pile_surplus_g: Floats  # received above the reclaim grade
    pile_inflow_t: Floats  # in the period at hand
    ore_t: Floats  # This and the next two are tallies of the period at hand, for each realization.
    milled_g: Floats
    piled_g: Floats
    deviation: Floats  # of each realization's NPV from the mean


def _lists(members: list[list[int]]) -> Lists:
    start = np.cumsum([0, *map(len, members)]).astype(np.uint32)
    return Lists(start, np.array([item for items in members for item in items], dtype=np.uint32))


def _stopes_before(mine: Mine) -> list[list[int]]:
    stopes = len(mine.stope_ids)
    nearest: dict[int, set[int]] = {}
    for after in mine.order:
        nearest[after] = set().union(*({b} if b < stopes else nearest[b] for b in mine.graph.pred[after]))
    return [sorted(nearest[k]) for k in range(stopes)]


def make_network(problem: Problem) -> Network:
    mine, limits, stopes = problem.mine, problem.limits, problem.stopes
    most_levels = [limits.active_extraction_levels, limits.active_development_levels]
    return Network(
        stopes=stopes,
        periods=problem.periods,
        extraction_periods=limits.extraction_periods,
        backfill_periods=limits.backfill_periods,
        cure_periods=limits.cure_periods,
        min_fraction=problem.min_fraction,
        before=_lists([sorted(mine.graph.pred[a]) for a in range(len(mine.activity_ids))]),
        stopes_before=_lists(_stopes_before(mine)),
        neighbours=_lists(mine.neighbours),
        earliest=earliest(problem).start,
        level=mine.level.astype(np.uint32),
        kind=np.pad(mine.kind, (stopes, 0)).astype(np.uint32),
        operational=np.pad(mine.operational, (stopes, 0)),
        length_m=np.pad(mine.length_m, (stopes, 0)),
        feed_t=np.maximum(mine.feed_t, 1e-9),
        rock_t=mine.rock_t,
        volume_m3=mine.volume_m3,
        most_rock_t=problem.bands["mining_t"].high,
        most_volume_m3=problem.bands["backfill_m3"].high,
        most_m=np.array([problem.bands[f"development_m.{kind}"].high for kind in KINDS]),
        most_levels=np.array([problem.each_period(most) for most in most_levels]),
    )


def margins(problem: Problem) -> Floats:
    """Stopes × periods: a stope's undiscounted cash, less an equal share of the drives and crosscuts."""
    mine, prices = problem.mine, problem.prices
    milled = np.maximum(np.outer(problem.mean_head, prices.gram) - prices.processing_t, 0) * mine.feed_t[:, None]
    driving = prices.development_m[KINDS.index("operational")] * (mine.length_m @ mine.operational) / problem.stopes
    return milled - np.outer(mine.rock_t, prices.mining_t) - np.outer(mine.fill_t, prices.backfill_t) - driving


def make_pricing(problem: Problem) -> Pricing:
    prices, count = problem.prices, problem.realizations
    padding = -count % _VECTOR if count > _TOO_FEW_TO_PAD else 0
    inflows = [problem.bands[f"stockpiles.{pile.name}.inflow_t"].high for pile in problem.stockpiles]
    return Pricing(
        gram=prices.discount * prices.gram,
        mining_t=prices.discount * prices.mining_t,
        processing_t=prices.discount * prices.processing_t,
        backfill_t=prices.discount * prices.backfill_t,
        development_m=prices.discount * prices.development_m,
        rehandling_t=prices.discount * prices.rehandling_t,
        fill_t=problem.mine.fill_t,
        margin=prices.discount * margins(problem),
        head=np.pad(problem.head, ((0, 0), (0, padding))).astype(np.float32),
        weight=np.pad(np.full(count, 1 / count), (0, padding)).astype(np.float32),
        realizations=count,
        mean_head=problem.mean_head,
        usual_head=float(problem.mean_head.mean()),
        cutoff_grade=problem.cutoff_grade.astype(np.float32),
        goals=Goals(
            **{side: np.array([getattr(goal, side) for goal in problem.goals.values()]) for side in Goals._fields}
        ),
        most_feed_t=problem.bands["processing_t"].high,
        least_rock_t=problem.bands["mining_t"].low,
        least_feed_t=problem.bands["processing_t"].low,
        least_volume_m3=problem.bands["backfill_m3"].low,
        shortfall_cost=problem.shortfall_cost,
        reclaim_grade=problem.reclaim_grade,
        pile_order=np.argsort(-problem.reclaim_grade),
        pile_capacity_t=problem.pile_capacity_t,
        most_inflow_t=np.array(inflows).reshape(-1, problem.periods),
        cvar_weight=problem.risk.cvar_weight,
        cvar_tail=problem.risk.cvar_tail,
    )


def make_timetable(network: Network, pricing: Pricing) -> Timetable:
    stopes, periods, activities, piles = network.stopes, network.periods, len(network.level), len(pricing.pile_order)

    def whole(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int32)

    def tally() -> Floats:
        return np.zeros(pricing.head.shape[1], dtype=np.float32)

    return Timetable(
        first=whole(activities),
        last=whole(activities),
        filled=whole(stopes),
        ready=whole(stopes),
        deadline=whole(activities),
        placed=np.zeros(activities, dtype=np.uint32),
        stack=np.zeros(activities, dtype=np.uint32),
        amount=np.zeros((activities, periods)),
        fill=np.zeros((stopes, periods)),
        rock_t=np.zeros(periods),
        feed_t=np.zeros(periods),
        volume_m3=np.zeros(periods),
        metres=np.zeros((len(KINDS), periods)),
        jobs=whole(2, int(network.level.max()) + 1, periods),
        levels=whole(2, periods),
        active=np.zeros((periods, stopes), dtype=np.uint32),
        actives=whole(periods),
        processed_t=np.zeros((stopes, periods)),
        stockpiled_t=np.zeros((piles, stopes, periods)),
        reclaimed_t=np.zeros((piles, periods)),
        pile_held_t=np.zeros(piles),
        pile_surplus_g=np.zeros(piles),
        pile_inflow_t=np.zeros(piles),
        ore_t=tally(),
        milled_g=tally(),
        piled_g=tally(),
        deviation=tally(),
    )


def to_schedule(network: Network, timetable: Timetable) -> Schedule:
    period, stopes = np.arange(network.periods), network.stopes
    first, last = timetable.first[:, None], timetable.last[:, None]
    working = (last != UNPLACED) & (first <= period) & (period <= last)
    filling = (last[:stopes] != UNPLACED) & (last[:stopes] < period) & (period <= timetable.filled[:, None])
    work, per_tonne = timetable.amount * working, working[:stopes] / network.feed_t[:, None]
    routed = timetable.processed_t * per_tonne, timetable.stockpiled_t * per_tonne
    return Schedule(work[stopes:], work[:stopes], *routed, timetable.fill * filling, timetable.reclaimed_t)
