"""The arrays that the compiled search works on: the problem, a priority list, and the timetable generated from it.

The search numbers the activities in its own order: stopes, segments in ore, segments that must be driven, and the
rest. The first three kinds are *listed*, since they are wanted for their own sake. The rest are driven when needed.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.optimizer.accounts import Accounts, Usage, lone_miss, make_accounts, make_usage
from geoopt.optimizer.blending import Blend, make_blend, tallied_metals
from geoopt.optimizer.search.steering import Steering, make_steering
from geoopt.optimizer.windows import earliest
from geoopt.schedule.problem import Carried, Problem
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import Schedule

UNPLACED = -1
_LEAST_STAKE = 0.1  # of the cost of mining a stope, where margins are thin

# Fractions of a stope: the most extracted in its first period, the most filled in the first period of filling,
# how far it may overrun a period's quota in order to finish, the least extracted in its first period,
# and the most extracted in any period, unless it must catch up.
MOST_FIRST, FIRST_FILL, OVERRUN, LEAST_FIRST, PACE = range(5)
USUAL_SHARES = (1.0, 1.0, 0.0, 0.0, 1.0)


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
    feed_t: Floats
    accounts: Accounts


class Pricing(NamedTuple):
    """What work is worth, in discounted dollars, and the limits on routing."""

    richness: Floats  # sources: the undiscounted revenue of a tonne of feed, averaged over the periods
    steering: Steering
    fixed: Floats
    carried: Carried
    must_cost: float  # of each activity that must be completed and is not
    blend: Blend
    worth: Floats  # tallies × periods; 0 for ORE
    plant_order: Ints  # sources × plants: the one that earns the most first
    realizations: int
    shortfall_cost: float
    pile_excess: Floats  # metals × piles × sources
    pile_takes: Bools  # piles × sources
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
    deadline: Ints
    clock: Floats  # the part of its last period that each activity's chain has used; later, of its deadline
    placed: Ints  # activities, in the order of their placing
    stack: Ints
    amount: Floats
    fill: Floats
    feed_t: Floats
    usage: Usage
    active: Ints  # periods × sources: those worked, richest first
    actives: Ints
    processed_t: Floats  # by the rows of the accounts
    stockpiled_t: Floats
    reclaimed_t: Floats
    pile_held_t: Floats
    pile_surplus: Floats  # metals × piles: received on the good side of the reclaim grade
    pile_heads: Floats  # tallies × piles × realizations
    pile_paying: Floats  # metals × piles
    pile_inflow_t: Floats  # in the period at hand
    amounts: Floats  # realizations: of the tally and the period at hand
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
        feed_t=np.maximum(mine.source_feed_t, 1e-9),
        accounts=make_accounts(problem, activity),
    )


def usual_margins(problem: Problem) -> Floats:
    """The undiscounted cash of each source. A stope bears an equal share of the drives and crosscuts."""
    mine, stopes = problem.mine, problem.stopes
    accounts = make_accounts(problem, np.arange(len(mine.work)))
    cost = accounts.work_cost[:, :-1]
    best = accounts.mill_margin.reshape(-1, len(mine.sources), problem.periods).max(axis=0)
    margin = np.maximum(best, 0) * mine.source_feed_t[:, None] - cost[mine.sources]
    margin[:stopes] -= accounts.fill_cost + (mine.operational & (mine.segment_ore_t == 0)) @ cost[stopes:] / stopes
    return np.asarray(margin.sum(axis=1) / problem.prices.discount.sum())


def stake_in_a_stope(problem: Problem) -> float:
    """The undiscounted dollars that a typical stope earns or loses, by which the searches set their temperatures."""
    mining_cost = problem.prices.mining_t.mean() * problem.mine.rock_t.mean()
    return float(max(abs(usual_margins(problem)).mean(), _LEAST_STAKE * mining_cost, 1.0))


def _takes(problem: Problem, margin_t: Floats) -> Bools:
    """A mixed pile takes the ore that pays for its rehandling, and is within any band that it has."""
    takes = np.ones((len(problem.stockpiles), len(margin_t)), dtype=bool)
    for p, (pile, goal) in enumerate(zip(problem.stockpiles, problem.goals.inflow_grade, strict=True)):
        if pile.is_mixed:
            missed = lone_miss(problem.mean_head[:, None], goal).any(axis=1)
            takes[p] = (margin_t > problem.prices.rehandling_t[p].mean()) & ~missed
    return takes


def make_pricing(problem: Problem) -> Pricing:
    prices, count = problem.prices, problem.realizations
    metals, pile_richness = tallied_metals(problem, for_downside=True), problem.reclaim_revenue_t.mean(axis=1)
    margins_t = np.array([(route.revenue_t - route.cost_t).mean(axis=1) for route in problem.routes])
    inflows = [band.high for band in problem.bands.inflow_t]
    return Pricing(
        richness=problem.revenue_t.mean(axis=1),
        steering=make_steering(problem, _numbering(problem.mine)[0]),
        fixed=prices.discount * prices.fixed,
        carried=problem.carried._replace(
            dollars=float(problem.carried.dollars), surplus=problem.carried.surplus.copy()
        ),
        must_cost=problem.shortfall_cost * float(problem.mine.rock_t.mean()),
        blend=make_blend(problem, metals),
        plant_order=np.argsort(-margins_t.T, axis=1).copy(),
        worth=prices.discount * np.array([np.zeros(problem.periods), *prices.metal[metals]]),
        realizations=count,
        shortfall_cost=problem.shortfall_cost,
        pile_excess=problem.pile_excess.copy(),
        pile_takes=_takes(problem, margins_t[0]),
        pile_richness=pile_richness,
        pile_order=np.argsort(-pile_richness),
        pile_capacity_t=problem.pile_capacity_t,
        most_inflow_t=np.array(inflows).reshape(-1, problem.periods),
        cvar_weight=problem.risk.cvar_weight,
        cvar_tail=problem.risk.cvar_tail,
    )


def make_timetable(network: Network, pricing: Pricing) -> Timetable:
    stopes, periods, activities, piles = network.stopes, network.periods, len(network.activity), len(pricing.pile_order)
    sources = network.sources

    def whole(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int32)

    realizations = len(pricing.blend.weight)
    return Timetable(
        first=whole(activities),
        last=whole(activities),
        filled=whole(stopes),
        deadline=whole(activities),
        clock=np.zeros(activities),
        placed=np.zeros(activities, dtype=np.uint32),
        stack=np.zeros(activities, dtype=np.uint32),
        amount=np.zeros((activities, periods)),
        fill=np.zeros((stopes, periods)),
        feed_t=np.zeros(periods),
        usage=make_usage(network.accounts),
        active=np.zeros((periods, sources), dtype=np.uint32),
        actives=whole(periods),
        processed_t=np.zeros(network.accounts.mill_margin.shape),
        stockpiled_t=np.zeros((piles, sources, periods)),
        reclaimed_t=np.zeros((piles, periods)),
        pile_held_t=np.zeros(piles),
        pile_surplus=np.zeros(pricing.carried.surplus.shape),
        pile_heads=pricing.blend.head[:, sources:].copy(),
        pile_paying=network.accounts.paying[:, sources:].copy(),
        pile_inflow_t=np.zeros(piles),
        amounts=np.zeros(realizations, dtype=np.float32),
        deviation=np.zeros(realizations, dtype=np.float32),
    )


def to_schedule(network: Network, timetable: Timetable) -> Schedule:
    period, stopes = np.arange(network.periods), network.stopes
    first, last = timetable.first[:, None], timetable.last[:, None]
    working = (last != UNPLACED) & (first <= period) & (period <= last)
    filling = (last[:stopes] != UNPLACED) & (last[:stopes] < period) & (period <= timetable.filled[:, None])
    work = (timetable.amount * working)[np.argsort(network.activity)]
    per_tonne = working[: network.sources] / network.feed_t[:, None]
    direct, drawn_t = timetable.processed_t.reshape(-1, *per_tonne.shape) * per_tonne, timetable.reclaimed_t
    sent = direct.sum(axis=0), timetable.stockpiled_t * per_tonne
    return Schedule(
        work[stopes:],
        work[:stopes],
        *sent,
        timetable.fill * filling,
        drawn_t,
        direct[1:],
        np.zeros((len(direct) - 1, *drawn_t.shape)),
    )
