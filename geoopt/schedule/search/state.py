"""The arrays that the compiled search works on: the problem, a candidate's genes, and their decoding."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.windows import earliest

UNPLACED = -1

# Fractions of a stope: the most extracted in its first period, the most filled in the first period of filling,
# how far it may overrun a period's quota in order to finish, and the least extracted in its first period.
OPENING, FIRST_FILL, OVERRUN, FOOTHOLD = range(4)
USUAL_SHARES = (1.0, 1.0, 0.0, 0.0)


class Lists(NamedTuple):
    """List ``i`` is ``items[start[i]:start[i + 1]]``."""

    start: Ints
    items: Ints


class Site(NamedTuple):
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


class Market(NamedTuple):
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
    goals: Floats  # head grade, ore and each pile × periods × (low, high, under, over)
    most_feed_t: Floats
    least: Floats  # rock, feed and fill volume × periods
    shortfall_cost: float
    reclaim_grade: Floats
    pile_order: Ints  # richest first
    pile_capacity_t: Floats
    most_inflow_t: Floats
    cvar_weight: float
    cvar_tail: float


class Genes(NamedTuple):
    """A candidate. Stopes are placed in ``order`` until the number that equals the count of stopes."""

    order: Ints
    share: Floats  # (OPENING, FIRST_FILL, OVERRUN, FOOTHOLD) × stopes
    quota_t: Floats  # the most feed that is extracted in each period


class Draft(NamedTuple):
    """A decoded candidate. Amounts hold only between an activity's first and last periods."""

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
    piles: Floats  # (inventory, grams above the reclaim grade, this period's inflow) × piles
    tally: Floats  # (ore, deviation from the mean NPV, mill grams, a pile's grams) × realizations


def _lists(members: list[list[int]]) -> Lists:
    start = np.cumsum([0, *map(len, members)]).astype(np.uint32)
    return Lists(start, np.array([item for items in members for item in items], dtype=np.uint32))


def _stopes_before(mine: Mine) -> list[list[int]]:
    stopes = len(mine.stope_ids)
    nearest: dict[int, set[int]] = {}
    for after in mine.order:
        nearest[after] = set().union(*({b} if b < stopes else nearest[b] for b in mine.graph.pred[after]))
    return [sorted(nearest[k]) for k in range(stopes)]


def make_site(problem: Problem) -> Site:
    mine, limits, stopes = problem.mine, problem.limits, problem.stopes
    most_levels = [limits.active_extraction_levels, limits.active_development_levels]
    return Site(
        stopes,
        problem.periods,
        limits.extraction_periods,
        limits.backfill_periods,
        limits.cure_periods,
        problem.min_fraction,
        _lists([sorted(mine.graph.pred[a]) for a in range(len(mine.activity_ids))]),
        _lists(_stopes_before(mine)),
        _lists(mine.neighbours),
        earliest(problem).start,
        mine.level.astype(np.uint32),
        np.pad(mine.kind, (stopes, 0)).astype(np.uint32),
        np.pad(mine.operational, (stopes, 0)),
        np.pad(mine.length_m, (stopes, 0)),
        np.maximum(mine.feed_t, 1e-9),
        mine.rock_t,
        mine.volume_m3,
        problem.bands["mining_t"].high,
        problem.bands["backfill_m3"].high,
        np.array([problem.bands[f"development_m.{kind}"].high for kind in KINDS]),
        np.array([problem.each_period(most) for most in most_levels]),
    )


def margins(problem: Problem) -> Floats:
    """Stopes × periods: a stope's undiscounted cash, less an equal share of the drives and crosscuts."""
    mine, prices = problem.mine, problem.prices
    milled = np.maximum(np.outer(problem.mean_head, prices.gram) - prices.processing_t, 0) * mine.feed_t[:, None]
    driving = prices.development_m[KINDS.index("operational")] * (mine.length_m @ mine.operational) / problem.stopes
    return milled - np.outer(mine.rock_t, prices.mining_t) - np.outer(mine.fill_t, prices.backfill_t) - driving


def make_market(problem: Problem) -> Market:
    prices, count = problem.prices, problem.realizations
    padding = -count % 32 if count > 8 else 0
    inflows = [problem.bands[f"stockpiles.{pile.name}.inflow_t"].high for pile in problem.stockpiles]
    return Market(
        prices.discount * prices.gram,
        prices.discount * prices.mining_t,
        prices.discount * prices.processing_t,
        prices.discount * prices.backfill_t,
        prices.discount * prices.development_m,
        prices.discount * prices.rehandling_t,
        problem.mine.fill_t,
        prices.discount * margins(problem),
        np.pad(problem.head, ((0, 0), (0, padding))).astype(np.float32),
        np.pad(np.full(count, 1 / count), (0, padding)).astype(np.float32),
        count,
        problem.mean_head,
        float(problem.mean_head.mean()),
        problem.cutoff_grade.astype(np.float32),
        np.array([np.column_stack(goal) for goal in problem.goals.values()]),
        problem.bands["processing_t"].high,
        np.array([problem.bands[name].low for name in ("mining_t", "processing_t", "backfill_m3")]),
        problem.shortfall_cost,
        problem.reclaim_grade,
        np.argsort(-problem.reclaim_grade),
        problem.pile_capacity_t,
        np.array(inflows).reshape(-1, problem.periods),
        problem.risk.cvar_weight,
        problem.risk.cvar_tail,
    )


def make_draft(site: Site, market: Market) -> Draft:
    stopes, periods, activities, piles = site.stopes, site.periods, len(site.level), len(market.pile_order)

    def whole(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int32)

    return Draft(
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
        jobs=whole(2, int(site.level.max()) + 1, periods),
        levels=whole(2, periods),
        active=np.zeros((periods, stopes), dtype=np.uint32),
        actives=whole(periods),
        processed_t=np.zeros((stopes, periods)),
        stockpiled_t=np.zeros((piles, stopes, periods)),
        reclaimed_t=np.zeros((piles, periods)),
        piles=np.zeros((3, piles)),
        tally=np.zeros((4, market.head.shape[1]), dtype=np.float32),
    )


def to_schedule(site: Site, draft: Draft) -> Schedule:
    period, stopes = np.arange(site.periods), site.stopes
    first, last = draft.first[:, None], draft.last[:, None]
    working = (last != UNPLACED) & (first <= period) & (period <= last)
    filling = (last[:stopes] != UNPLACED) & (last[:stopes] < period) & (period <= draft.filled[:, None])
    work, per_tonne = draft.amount * working, working[:stopes] / site.feed_t[:, None]
    routed = draft.processed_t * per_tonne, draft.stockpiled_t * per_tonne
    return Schedule(work[stopes:], work[:stopes], *routed, draft.fill * filling, draft.reclaimed_t)
