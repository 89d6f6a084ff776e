"""The arrays that the compiled search works on: the problem, a priority list, and the timetable generated from it.

The search numbers the activities in its own order: stopes, segments in ore, segments that must be driven, and the
rest. The first three kinds are *listed*, since they are wanted for their own sake. The rest are driven when needed.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS
from geoopt.optimizer.blending import Blend, make_blend, tallied_metals
from geoopt.optimizer.windows import earliest
from geoopt.schedule.problem import Carried, Problem
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import Schedule

UNPLACED = -1
EXTRACTION, DEVELOPMENT = range(2)  # The two kinds of crew that keep a level active.
_LEAST_STAKE = 0.1  # of the cost of mining a stope, where margins are thin

# Fractions of a stope: the most extracted in its first period, the most filled in the first period of filling,
# how far it may overrun a period's quota in order to finish, the least extracted in its first period,
# and the most extracted in any period, unless it must catch up.
MOST_FIRST, FIRST_FILL, OVERRUN, LEAST_FIRST, PACE = range(5)
USUAL_SHARES = (1.0, 1.0, 0.0, 0.0, 1.0)
MOST_OVERRUN = 0.5  # in a rush; a pile seldom has room for more


class Lists(NamedTuple):
    """List ``i`` is ``items[start[i]:start[i + 1]]``."""

    start: Ints
    items: Ints


class Network(NamedTuple):
    """The physical rules."""

    stopes: int
    sources: int
    listed: int
    plain: bool  # no rates, no shares or lags, and no listed segments
    periods: int
    extraction: Runs
    filling: Runs
    backfill_periods: int
    cure_periods: int
    min_fraction: float
    activity: Ints  # each one's number in the mine
    before: Lists  # of each activity
    link_share: Floats  # in step with the items of those lists, as is the next
    link_lag: Ints
    leaders: Lists  # the listed activities before each listed one, looking through the rest
    neighbours: Lists
    earliest: Ints
    latest: Ints
    due: Ints
    musts: Ints
    duration: Floats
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


class Pricing(NamedTuple):
    """What work is worth, in discounted dollars, and the limits on routing."""

    revenue_t: Floats  # sources × periods: the mean of a tonne of feed
    usual_revenue_t: Floats  # periods
    richness: Floats  # sources: that revenue undiscounted, and averaged over the periods
    mining_t: Floats
    processing_t: Floats
    backfill_t: Floats
    development_m: Floats
    reclaim_margin_t: Floats  # piles × periods: revenue less rehandling
    fill_t: Floats
    surcharge: Floats  # activities × periods: the whole of each, over the usual prices; no rows if there is none
    fixed: Floats
    carried: Carried
    must_cost: float  # of each activity that must be completed and is not
    margin: Floats  # sources × periods: roughly what mining and milling the whole of one then is worth
    blend: Blend
    mean_head: Floats  # tallies × sources, as is the next by periods; both are 0 for ORE
    worth: Floats
    realizations: int
    most_feed_t: Floats
    least_rock_t: Floats
    least_feed_t: Floats
    least_volume_m3: Floats
    shortfall_cost: float
    pile_excess: Floats  # metals × piles × sources
    pile_richness: Floats
    pile_order: Ints  # richest first
    pile_capacity_t: Floats
    most_inflow_t: Floats
    cvar_weight: float
    cvar_tail: float


class PriorityList(NamedTuple):
    """A candidate. Listed activities are placed in ``order``, until the number that equals their count."""

    order: Ints
    share: Floats  # (MOST_FIRST, FIRST_FILL, OVERRUN, LEAST_FIRST, PACE) × stopes
    quota_t: Floats  # the most feed that is extracted in each period


class Timetable(NamedTuple):
    """A generated candidate. Amounts hold only between an activity's first and last periods."""

    first: Ints
    last: Ints
    filled: Ints  # the last period of each stope's fill
    ready: Ints  # when each stope's development is done, if that is what it waits for; else 0
    deadline: Ints
    clock: Floats  # the part of its last period that each activity's chain has used; later, of its deadline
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
    active: Ints  # periods × sources: those worked, richest first
    actives: Ints
    processed_t: Floats
    stockpiled_t: Floats
    reclaimed_t: Floats
    pile_held_t: Floats
    pile_surplus: Floats  # metals × piles: received on the good side of the reclaim grade
    pile_inflow_t: Floats  # in the period at hand
    tallies: Floats  # tallies × realizations, of the period at hand
    deviation: Floats  # of each realization's NPV from the mean


def _lists(members: list[list[int]]) -> Lists:
    start = np.cumsum([0, *map(len, members)]).astype(np.uint32)
    return Lists(start, np.array([item for items in members for item in items], dtype=np.uint32))


def _numbering(mine: Mine) -> tuple[Ints, int]:
    """The mine's activities in the search's order, and how many are listed."""
    others = np.setdiff1d(np.arange(len(mine.activity_ids)), mine.sources)
    wanted = mine.must[others]
    return np.concatenate([mine.sources, others[wanted], others[~wanted]]), len(mine.sources) + int(wanted.sum())


def _leaders(mine: Mine, number: Ints, listed: int) -> list[list[int]]:
    nearest: dict[int, set[int]] = {}
    for after in mine.order:
        before = number[list(mine.graph.pred[after])].tolist()
        nearest[number[after]] = set().union(*({b} if b < listed else nearest[b] for b in before))
    return [sorted(nearest[k]) for k in range(listed)]


def make_network(problem: Problem) -> Network:
    mine, limits, stopes, links = problem.mine, problem.limits, problem.stopes, problem.mine.links
    activity, listed = _numbering(mine)
    number, waited_for = np.argsort(activity), [link for a in activity for link in mine.links_to[a]]

    def of_segments(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (stopes, 0))[activity]

    return Network(
        stopes=stopes,
        sources=len(mine.sources),
        listed=listed,
        plain=bool(listed == stopes and links.paced.all() and not mine.duration.any()),
        periods=problem.periods,
        extraction=problem.extraction,
        filling=problem.filling,
        backfill_periods=limits.backfill_periods,
        cure_periods=limits.cure_periods,
        min_fraction=problem.min_fraction,
        activity=activity,
        before=_lists([number[links.before[mine.links_to[a]]].tolist() for a in activity]),
        link_share=links.share[waited_for],
        link_lag=links.lag[waited_for],
        leaders=_lists(_leaders(mine, number, listed)),
        neighbours=_lists(mine.neighbours),
        earliest=earliest(problem).start[activity],
        latest=np.minimum(mine.latest, problem.periods - 1)[activity],
        due=problem.due,
        musts=np.flatnonzero(mine.must[activity]),
        duration=problem.duration[activity],
        level=mine.level[activity].astype(np.uint32),
        kind=of_segments(mine.kind).astype(np.uint32),
        operational=of_segments(mine.operational),
        length_m=of_segments(mine.length_m),
        feed_t=np.maximum(mine.source_feed_t, 1e-9),
        rock_t=mine.hoisted_t[activity],
        volume_m3=mine.volume_m3,
        most_rock_t=problem.bands.mining_t.high,
        most_volume_m3=problem.bands.backfill_m3.high,
        most_m=np.array([band.high for band in problem.bands.development_m]),
        most_levels=problem.most_levels,
    )


def margins(problem: Problem) -> Floats:
    """Sources × periods: undiscounted cash. A stope bears an equal share of the drives and crosscuts."""
    mine, prices = problem.mine, problem.prices
    margin = np.maximum(problem.revenue_t - prices.processing_t, 0) * mine.source_feed_t[:, None]
    margin -= problem.work_cost[mine.sources]
    driving = prices.development_m[KINDS.index("operational")] * (mine.length_m @ mine.operational) / problem.stopes
    margin[: problem.stopes] -= np.outer(mine.fill_t, prices.backfill_t) + driving
    return margin


def stake_in_a_stope(problem: Problem) -> float:
    """The undiscounted dollars that a typical stope earns or loses, by which the searches set their temperatures."""
    mining_cost = problem.prices.mining_t.mean() * problem.mine.rock_t.mean()
    return float(max(abs(margins(problem).mean(axis=1)).mean(), _LEAST_STAKE * mining_cost, 1.0))


def _surcharge(problem: Problem) -> Floats:
    """The search prices all hoisted tonnes, and all metres of a kind, alike. This puts the exceptions right."""
    mine, prices = problem.mine, problem.prices
    is_hauled = mine.haulage_tkm.any() and np.any(problem.economics.haulage_cost_per_tkm)
    if np.isnan(mine.own_cost).all() and not mine.segment_ore_t.any() and not is_hauled:
        return np.zeros((0, problem.periods))
    usual = np.outer(mine.hoisted_t, prices.mining_t)
    usual[problem.stopes :] += mine.length_m[:, None] * prices.development_m[mine.kind]
    return (prices.discount * (problem.work_cost - usual))[_numbering(mine)[0]]


def make_pricing(problem: Problem) -> Pricing:
    prices, count = problem.prices, problem.realizations
    metals, pile_richness = tallied_metals(problem, for_downside=True), problem.reclaim_revenue_t.mean(axis=1)
    inflows = [band.high for band in problem.bands.inflow_t]
    return Pricing(
        revenue_t=prices.discount * problem.revenue_t,
        usual_revenue_t=prices.discount * problem.revenue_t.mean(axis=0),
        richness=problem.revenue_t.mean(axis=1),
        mining_t=prices.discount * prices.mining_t,
        processing_t=prices.discount * prices.processing_t,
        backfill_t=prices.discount * prices.backfill_t,
        development_m=prices.discount * prices.development_m,
        reclaim_margin_t=prices.discount * (problem.reclaim_revenue_t - prices.rehandling_t),
        fill_t=problem.mine.fill_t,
        surcharge=_surcharge(problem),
        fixed=prices.discount * prices.fixed,
        carried=problem.carried._replace(
            dollars=float(problem.carried.dollars), surplus=problem.carried.surplus.copy()
        ),
        must_cost=problem.shortfall_cost * float(problem.mine.rock_t.mean()),
        margin=prices.discount * margins(problem),
        blend=make_blend(problem, metals),
        mean_head=np.array([np.zeros(len(problem.mine.sources)), *problem.mean_heads[metals]]),
        worth=prices.discount * np.array([np.zeros(problem.periods), *prices.metal[metals]]),
        realizations=count,
        most_feed_t=problem.bands.processing_t.high,
        least_rock_t=problem.bands.mining_t.low,
        least_feed_t=problem.bands.processing_t.low,
        least_volume_m3=problem.bands.backfill_m3.low,
        shortfall_cost=problem.shortfall_cost,
        pile_excess=problem.pile_excess.copy(),
        pile_richness=pile_richness,
        pile_order=np.argsort(-pile_richness),
        pile_capacity_t=problem.pile_capacity_t,
        most_inflow_t=np.array(inflows).reshape(-1, problem.periods),
        cvar_weight=problem.risk.cvar_weight,
        cvar_tail=problem.risk.cvar_tail,
    )


def make_timetable(network: Network, pricing: Pricing) -> Timetable:
    stopes, periods, activities, piles = network.stopes, network.periods, len(network.level), len(pricing.pile_order)
    sources = network.sources

    def whole(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int32)

    tallies, _, realizations = pricing.blend.head.shape
    return Timetable(
        first=whole(activities),
        last=whole(activities),
        filled=whole(stopes),
        ready=whole(stopes),
        deadline=whole(activities),
        clock=np.zeros(activities),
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
        active=np.zeros((periods, sources), dtype=np.uint32),
        actives=whole(periods),
        processed_t=np.zeros((sources, periods)),
        stockpiled_t=np.zeros((piles, sources, periods)),
        reclaimed_t=np.zeros((piles, periods)),
        pile_held_t=np.zeros(piles),
        pile_surplus=np.zeros(pricing.carried.surplus.shape),
        pile_inflow_t=np.zeros(piles),
        tallies=np.zeros((tallies, realizations), dtype=np.float32),
        deviation=np.zeros(realizations, dtype=np.float32),
    )


def to_schedule(network: Network, timetable: Timetable) -> Schedule:
    period, stopes = np.arange(network.periods), network.stopes
    first, last = timetable.first[:, None], timetable.last[:, None]
    working = (last != UNPLACED) & (first <= period) & (period <= last)
    filling = (last[:stopes] != UNPLACED) & (last[:stopes] < period) & (period <= timetable.filled[:, None])
    work = (timetable.amount * working)[np.argsort(network.activity)]
    per_tonne = working[: network.sources] / network.feed_t[:, None]
    routed = timetable.processed_t * per_tonne, timetable.stockpiled_t * per_tonne
    return Schedule(work[stopes:], work[:stopes], *routed, timetable.fill * filling, timetable.reclaimed_t)
