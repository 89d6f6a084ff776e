"""The objective: planned NPV, less the penalties for missed targets and the optional charge for downside."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats
from geoopt.optimizer.formulation.plan import Variables
from geoopt.schedule import own_rules as own
from geoopt.schedule.goals import Goal
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import life

_QUIET = 3e-4  # of the revenue of a full mill
_FEW = 3
_ROUNDING = 1e-9  # A smaller entry of the matrix is none.


class Cost(NamedTuple):
    """Dollars off the objective, and the rows that define them."""

    dollars: cp.Expression
    rows: list[cp.Constraint]


def _of_lots(sources: Floats, piles: Floats) -> Floats:
    """Metals × lots × realizations, from the grades of the sources and of the piles."""
    return np.concatenate([sources, piles], axis=1)


def planned_npv(problem: Problem, plan: Variables) -> cp.Expression:
    """The mean discounted cash flow (Eqs. 2-10)."""
    mine, prices = problem.mine, problem.prices
    cash = -cp.multiply(prices.backfill_t, mine.fill_t @ plan.backfilled)
    for route, lots, feed, piled in zip(problem.routes, plan.lots, plan.plant_feed, problem.piled.paying, strict=True):
        cash -= cp.multiply(route.cost_t * plan.unit_t, feed)
        paying = _of_lots(route.paying, piled).mean(axis=2) * plan.lot_size * plan.unit_t
        for m in problem.tracked.priced:
            cash += cp.multiply(route.price[m], paying[m] @ lots)
    for rehandling_t, reclaimed in zip(prices.rehandling_t, plan.reclaimed, strict=True):
        cash -= cp.multiply(rehandling_t * plan.unit_t, reclaimed)
    working = (problem.work_cost * prices.discount).ravel("F") @ cp.vec(plan.work, "F")
    return cash @ prices.discount - working + problem.carried.dollars


def fixed_cost(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """The overheads of each period up to the last in which the mine works."""
    if not (price := problem.prices.fixed * problem.prices.discount).any():
        return
    working = plan.variable(
        "open", np.ones(problem.periods), lambda s: np.arange(problem.periods) < life(s), whole=True
    )
    # All that is done from a period on needs the mine open then, which is tighter than saying so of one period.
    later = sp.csc_array(np.eye(problem.periods)[:, [-1] * problem.periods] - np.eye(problem.periods, k=1))
    is_open = np.ones((len(problem.mine.work), 1)) @ cp.reshape(working, (1, problem.periods), "F")
    rows = [plan.done @ later <= is_open]
    rows += [feed <= cp.multiply(most, working) for feed, most in zip(plan.plant_feed, plan.most_feed, strict=True)]
    if problem.periods > 1:
        rows.append(working[1:] <= working[:-1])
    if plan.options.tighten:
        most = np.minimum(problem.bands.mining_t.high, problem.mine.hoisted_t.sum()) / plan.unit_t
        rows.append(problem.mine.hoisted_t / plan.unit_t @ plan.work <= cp.multiply(most, working))
    yield Cost(price @ working, rows)


def _group_count(plan: Variables, reference_miss: Floats, price: Floats) -> int:
    """A side that the reference hardly ever misses gets few groups, whatever the others get."""
    problem, wanted = plan.problem, plan.options.groups
    if wanted is None:
        return problem.realizations
    missed = np.maximum(reference_miss, 0).mean(axis=0) @ price
    revenue = problem.prices.discount * problem.revenue_t.mean(axis=0) @ plan.most_feed[0]
    return min(wanted if missed >= _QUIET * abs(revenue) else _FEW, wanted, problem.realizations)


def _mean_miss(
    plan: Variables, sent: cp.Expression, per_tonne: Callable[..., Floats], rest: Any, most: Floats, price: Floats
) -> Cost:
    """The price of the mean over realizations of max(0, per_tonne(t)ᵀ · feed · sent + rest).

    ``sent`` has the sources, or all the lots. ``most`` is the most that ``rest`` and the lots of piles can add.
    Where there are fewer groups than realizations, each period's realizations are ranked by the reference's miss,
    and averaged in equal runs.
    """
    count, periods = plan.problem.realizations, plan.problem.periods
    rest = cp.multiply(price > 0, rest)
    size = plan.lot_size[: sent.shape[0], None]
    reference = size * (np.asarray(sent.value) + 1e-4)
    reference_miss = np.column_stack([reference[:, t] @ per_tonne(t) for t in range(periods)]) + rest.value
    groups = _group_count(plan, reference_miss, price)
    edges = np.arange(groups + 1) * count // groups
    blocks, largest = [], np.zeros((groups, periods))
    for t in range(periods):
        terms = np.where(price[t] > 0, size * per_tonne(t), 0.0)
        if groups < count:
            ranked = terms[:, np.argsort(reference_miss[:, t], kind="stable")]
            terms = np.add.reduceat(ranked, edges[:-1], axis=1) / np.diff(edges)
        terms = np.where(abs(terms) > _ROUNDING, terms, 0)
        blocks.append(sp.csr_array(terms.T))
        of_sources = np.maximum(terms[: len(plan.feed)], 0).sum(axis=0)
        largest[:, t] = np.maximum(of_sources + most[t], 0) if price[t] > 0 else 0.0
    miss = cp.reshape(sp.block_diag(blocks, "csc") @ cp.vec(sent, "F"), (groups, periods), "F")
    miss += np.ones((groups, 1)) @ cp.reshape(rest, (1, periods), "F")
    missed = plan.variable("missed", largest, lambda _: np.maximum(miss.value, 0))
    return Cost(np.diff(edges) / count @ missed @ (price * plan.unit_t), [missed >= miss])


def _sides(goal: Goal) -> Iterator[tuple[int, Floats, Floats]]:
    """The sign of the miss, the target and the price, for each side of a goal that has a price."""
    for sign, level, price in ((-1, goal.low, goal.under), (1, goal.high, goal.over)):
        if price.any():
            yield sign, level, price


def _grade_misses(plan: Variables, heads: Floats, goal: Goal, sent: cp.Expression) -> Iterator[Cost]:
    """Of one metal, whose ``heads`` are those of the rows that are sent."""
    nothing = np.zeros(plan.problem.periods)
    for sign, level, price in _sides(goal):
        worst = (sign * heads[len(plan.feed) :]).max(axis=1)
        most = np.maximum(worst[:, None] - sign * level, 0).sum(axis=0) * plan.most_feed.max(axis=0)
        yield _mean_miss(plan, sent, lambda t, s=sign, g=level: s * (heads - g[t]), nothing, most, price)


def mill_grade(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Each metal that a plant gets under or over the band of its head grade (Eqs. 35, 36)."""
    heads = _of_lots(problem.heads, problem.piled.heads)
    for route, lots in zip(problem.routes, plan.lots, strict=True):
        if plan.mixing and any(goal.is_priced for goal in route.goals.head_grades):
            lots, row = plan.named("milled", lots, 0, plan.most_of_lot[:, None])
            yield Cost(cp.Constant(0), [row])
        for of_metal, goal in zip(heads, route.goals.head_grades, strict=True):
            yield from _grade_misses(plan, of_metal, goal, lots)


def pile_inflow_grade(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Grams sent to each pile under or over its band (Eqs. 37, 38)."""
    for goal, sent in zip(problem.goals.inflow_grade, plan.stockpiled, strict=True):
        # A grade that no stope can be under, or over, needs no rows.
        under = np.where(goal.low > problem.head.min(), goal.under, 0.0)
        over = np.where(goal.high < problem.head.max(), goal.over, 0.0)
        yield from _grade_misses(plan, problem.head, goal._replace(under=under, over=over), sent)


def ore_tonnes(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Ore milled under or over its band, where ore is the feed less what is below the cut-off (Eqs. 33, 34)."""
    for q, route in enumerate(problem.routes):
        for sign, level, price in _sides(route.goals.ore_t):
            feed, row = plan.named("feed", plan.plant_feed[q], 0, plan.most_feed[q])
            target = level / plan.unit_t
            most = np.maximum(-sign * target, sign * (plan.most_feed[q] - target))
            below = lambda t, s=sign, own=route: -s * ~own.is_ore(t)  # noqa: E731
            cost = _mean_miss(plan, plan.direct[q], below, sign * (feed - target), most, price)
            yield Cost(cost.dollars, [row, *cost.rows])


def downside(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """The weight times (mean NPV − CVaR), in Rockafellar and Uryasev's linear form."""
    weight, tail = problem.risk.cvar_weight, problem.risk.cvar_tail
    worth = problem.prices.discount * np.array([route.price for route in problem.routes])
    if weight == 0 or problem.realizations == 1 or not (unit := abs(worth).max()):
        return
    deviation = problem.carried.deviation / unit / plan.unit_t
    rows: list[cp.Constraint] = []
    reach = abs(deviation).max()
    most_sold = plan.most_of_lot
    for (q, route), m in itertools.product(enumerate(problem.routes), problem.tracked.priced):
        paying = _of_lots(route.paying, problem.piled.paying[q])[m]
        spread = (paying - paying.mean(axis=1, keepdims=True)).T * plan.lot_size
        sold, row = plan.named("cvar_sold", plan.lots[q] @ (worth[q, m] / unit), -most_sold, most_sold, timed=False)
        deviation, rows = np.where(abs(spread) > _ROUNDING, spread, 0) @ sold + deviation, [*rows, row]
        reach += (abs(spread) @ most_sold).max()
    quantile = lambda _: np.quantile(deviation.value, [tail], method="inverted_cdf")  # noqa: E731
    level = plan.variable("cvar_level", [reach], quantile, least=-reach, timed=False)
    most = np.full(problem.realizations, 2 * reach)
    below = plan.variable("cvar_below", most, lambda _: np.maximum(level.value - deviation.value, 0), timed=False)
    charge = weight * unit * plan.unit_t * (cp.mean(below) / tail - level[0])
    yield Cost(charge, [*rows, below >= level[0] - deviation])


def own_costs(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Those of resources, and those that a user has written."""
    yield from (Cost(dollars, []) for dollars in plan.spent)
    for dollars in own.cash_costs(problem, own.plan_of(problem, plan.parts())) if problem.costs else ():
        yield Cost(problem.whole(Schedule.empty(problem))[0].prices.discount @ dollars, [])


COSTS = (own_costs, fixed_cost, mill_grade, pile_inflow_grade, ore_tonnes, downside)
