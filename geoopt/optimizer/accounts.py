"""The limits and the prices of a problem as both annealers see them, and the kernels that book work against them."""

from typing import Any, NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.compiled import inlined
from geoopt.schedule.goals import Goal
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import BACKFILL, Capacity

NOTHING = 1e-9
BY_FRACTION, ALONE = -1, -2  # In place of a crew: none, and one that has only this row.

USE = np.dtype([("resource", np.int32), ("crew", np.int32), ("amount", np.float64)])


class Uses(NamedTuple):
    """Row ``a`` has ``entries[start[a]:start[a + 1]]``."""

    start: Ints
    entries: Any


class Accounts(NamedTuple):
    """All money is discounted. The costs of resources that count by fraction are in the prices of the rows."""

    work: Uses  # of each activity
    process: Uses  # of each source in the mill, and then in each other plant
    fill: Uses  # of each stope
    low: Floats  # resources × periods, as are the next two
    high: Floats
    crew_cost: Floats
    shortfall: Floats  # resources: the price of a unit outside the limits
    watched: Ints  # the resources that cost something, or that placing work in free room could still break
    crews: int
    work_cost: Floats  # activities × periods, with one more period in which nothing costs anything
    mill_margin: Floats  # for a tonne, by the rows of ``process`` and by period
    sources: int
    plants: Ints  # the resource of each, the mill first
    most_feed_t: Floats  # periods: of all the plants together
    fill_cost: Floats  # stopes × periods
    price: Floats  # metals × periods: of a unit of paying grade in the mill
    paying: Floats  # metals × lots, which are the sources and then the piles: the mean of that grade
    reclaim_cost: Floats  # piles × periods: to rehandle a tonne and to mill it
    is_mixed: Bools  # piles


class Usage(NamedTuple):
    used: Floats  # resources × periods
    jobs: Ints  # crews × periods


def capacities_of(problem: Problem) -> list[Capacity]:
    """The first three, whose places are known, those of the plants, and any other that matters."""
    return [one for place, one in enumerate(problem.capacities) if place <= BACKFILL or one.plant or one.matters]


def _in_each_plant(capacity: Capacity, plants: int) -> Capacity:
    """With a row for each plant and source, if it is a resource of processing."""
    if capacity.of != "process":
        return capacity
    applies = np.ones(plants) if capacity.plant is None else np.arange(plants) == capacity.plant
    crews = None if capacity.crews is None else np.tile(capacity.crews, plants)
    return capacity._replace(use=np.outer(applies, capacity.use).ravel(), crews=crews)


def lone_miss(heads: Floats, goal: Goal) -> Floats:
    """Sources × periods: the penalty of a tonne that is blended with nothing, which never understates it."""
    miss = np.zeros((len(heads), len(goal.low)))
    for sign, levels, price in ((-1, goal.low, goal.under), (1, goal.high, goal.over)):
        for level in np.unique(levels[price > 0]):
            miss += np.outer(np.maximum(sign * (heads - level), 0).mean(axis=1), np.where(levels == level, price, 0.0))
    return miss


def _margins(problem: Problem, q: int) -> Floats:
    """Sources × periods. Only the mill's blend is followed, so any other plant's band is charged on each tonne."""
    route = problem.routes[q]
    missed = sum(map(lone_miss, problem.heads, route.goals.head_grades)) if q else 0.0
    return np.asarray(problem.prices.discount * (route.revenue_t - route.cost_t) - missed)


def _uses(capacities: list[Capacity], of: str, order: Ints, crews: int) -> tuple[Uses, int]:
    """For some rows in an order, and the count of the crews with theirs."""
    owners, entries = [], []
    for place, capacity in ((place, one) for place, one in enumerate(capacities) if one.of == of):
        own = np.zeros(len(rows := np.flatnonzero(capacity.use)), dtype=USE)
        own["resource"], own["crew"], own["amount"] = place, BY_FRACTION, capacity.use[rows]
        if capacity.crews is not None:
            crew, amounts = capacity.crew_amounts()
            is_shared = len(amounts) < len(rows)
            own["crew"], crews = crews + crew if is_shared else ALONE, crews + is_shared * len(amounts)
        owners.append(np.argsort(order)[rows])
        entries.append(own)
    owner = np.concatenate(owners)
    start = np.append(0, np.bincount(owner, minlength=len(order)).cumsum()).astype(np.uint32)
    return Uses(start, np.concatenate(entries)[np.argsort(owner, kind="stable")]), crews


def make_accounts(problem: Problem, activities: Ints) -> Accounts:
    """With the activities in an order of the caller's, which starts with the stopes."""
    mine, prices, plants = problem.mine, problem.prices, len(problem.routes)
    capacities = [_in_each_plant(one, plants) for one in capacities_of(problem)]
    work, crews = _uses(capacities, "work", activities, 0)
    process, crews = _uses(capacities, "process", np.arange(plants * len(mine.sources)), crews)
    fill, crews = _uses(capacities, "backfill", np.arange(problem.stopes), crews)

    def cost_of(of: str) -> Floats:
        return np.sum([np.outer(one.use, one.cost) * (one.crews is None) for one in capacities if one.of == of], axis=0)

    low, high = np.array([one.band for one in capacities]).transpose(1, 0, 2).copy()
    crew_cost = prices.discount * np.array([one.cost * (one.crews is not None) for one in capacities])
    is_loose = [(one.use < 0).any() or (one.of == "process" and one.plant is None) for one in capacities]
    used_t = cost_of("process") / np.tile(np.maximum(mine.source_feed_t, NOTHING), plants)[:, None]
    return Accounts(
        work=work,
        process=process,
        fill=fill,
        low=low,
        high=high,
        crew_cost=crew_cost,
        shortfall=problem.shortfall_cost * np.array([one.tonnes for one in capacities]),
        watched=np.flatnonzero(
            np.isfinite(low).any(axis=1) | (high < 0).any(axis=1) | crew_cost.any(axis=1) | is_loose
        ),
        crews=crews,
        work_cost=np.pad(prices.discount * (problem.work_cost + cost_of("work"))[activities], ((0, 0), (0, 1))),
        mill_margin=np.vstack([_margins(problem, q) for q in range(plants)]) - prices.discount * used_t,
        sources=len(mine.sources),
        plants=np.flatnonzero([one.plant is not None for one in capacities]),
        most_feed_t=problem.most_feed_t,
        fill_cost=prices.discount * (np.outer(mine.fill_t, prices.backfill_t) + cost_of("backfill")),
        price=prices.discount * prices.metal,
        paying=np.hstack([problem.routes[0].paying.mean(axis=2), problem.piled.paying[0].mean(axis=2)]),
        reclaim_cost=prices.discount * (prices.processing_t + prices.rehandling_t),
        is_mixed=np.array([pile.is_mixed for pile in problem.stockpiles], dtype=bool),
    )


def make_usage(accounts: Accounts) -> Usage:
    return Usage(np.zeros(accounts.high.shape), np.zeros((accounts.crews, accounts.high.shape[1]), dtype=np.int32))


@inlined
def reclaim_margin(accounts: Accounts, paying: Floats, lot: int, p: int, t: int) -> float:
    """Of a tonne that goes from a pile to the mill, and whose grades are a column of ``paying``."""
    margin = -accounts.reclaim_cost[p, t]
    for m in range(len(paying)):
        margin += paying[m, lot] * accounts.price[m, t]
    return float(margin)


@inlined
def room(accounts: Accounts, uses: Uses, usage: Usage, a: int, t: int) -> float:
    """The fraction of a row that a period has room for, if the row is not at work there yet."""
    most = np.inf
    for at in range(uses.start[a], uses.start[a + 1]):
        use = uses.entries[at]
        free = accounts.high[use.resource, t] - usage.used[use.resource, t]
        if use.crew == BY_FRACTION:
            most = min(most, free / use.amount) if use.amount > 0 else most
        elif use.amount > max(free, 0.0) + NOTHING and (use.crew == ALONE or usage.jobs[use.crew, t] == 0):
            return 0.0
    return float(most)


@inlined
def first_not_full(accounts: Accounts, usage: Usage, a: int, t: int, share: float) -> int:
    """A short cut past the periods, from ``t`` on, in which an activity's first resource has no room for a share."""
    if accounts.work.start[a] < accounts.work.start[a + 1]:
        use = accounts.work.entries[accounts.work.start[a]]
        r, least = use.resource, share * use.amount
        while least > 0 and t < usage.used.shape[1] and accounts.high[r, t] - usage.used[r, t] <= least:
            t += 1
    return t


@inlined
def rebook(uses: Uses, usage: Usage, a: int, t: int, old: float, new: float) -> None:
    """Change the fraction of a row that is worked in a period."""
    joined = int(new > 0) - int(old > 0)
    for at in range(uses.start[a], uses.start[a + 1]):
        use = uses.entries[at]
        change = new - old if use.crew == BY_FRACTION else float(joined)
        if use.crew >= 0:
            jobs = usage.jobs[use.crew, t]
            usage.jobs[use.crew, t], change = jobs + joined, float(int(jobs + joined > 0) - int(jobs > 0))
        usage.used[use.resource, t] += change * use.amount


@inlined
def charges(accounts: Accounts, usage: Usage) -> float:
    """The cost of the crews, and the price of any limit that is missed."""
    cost = 0.0
    for r in accounts.watched:
        for t in range(usage.used.shape[1]):
            used = usage.used[r, t]
            missed = max(accounts.low[r, t] - used, used - accounts.high[r, t], 0.0)
            cost += accounts.crew_cost[r, t] * used + accounts.shortfall[r] * missed
    return cost
