"""The objective: planned NPV, less the penalties for missed targets and the optional charge for downside."""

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


class Cost(NamedTuple):
    """Dollars off the objective, and the rows that define them."""

    dollars: cp.Expression
    rows: list[cp.Constraint]


def planned_npv(problem: Problem, plan: Variables) -> cp.Expression:
    """The mean discounted cash flow, with piles reclaimed at their stated grades (Eqs. 2-10)."""
    mine, prices = problem.mine, problem.prices
    cash = -cp.multiply(prices.processing_t * plan.unit_t, plan.mill_feed)
    cash -= cp.multiply(prices.backfill_t, mine.fill_t @ plan.backfilled)
    for m in problem.tracked.priced:
        cash += cp.multiply(prices.metal[m], mine.source_feed_t * problem.mean_heads[m] @ plan.processed)
    for margin, reclaimed in zip(problem.reclaim_revenue_t - prices.rehandling_t, plan.reclaimed, strict=True):
        cash += cp.multiply(margin * plan.unit_t, reclaimed)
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
    rows = [plan.done @ later <= is_open, plan.mill_feed <= cp.multiply(plan.most_feed, working)]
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
    revenue = problem.prices.discount * problem.revenue_t.mean(axis=0) @ plan.most_feed
    return min(wanted if missed >= _QUIET * abs(revenue) else _FEW, wanted, problem.realizations)


def _mean_miss(
    plan: Variables, sent: cp.Variable, per_tonne: Callable[..., Floats], rest: Any, most: Floats, price: Floats
) -> Cost:
    """The price of the mean over realizations of max(0, per_tonne(t)ᵀ · feed · sent + rest), with rest ≤ most.

    Where there are fewer groups than realizations, each period's realizations are ranked by the reference's miss,
    and averaged in equal runs.
    """
    count, periods = plan.problem.realizations, plan.problem.periods
    rest = cp.multiply(price > 0, rest)
    reference = plan.feed[:, None] * (np.asarray(sent.value) + 1e-4)
    reference_miss = np.column_stack([reference[:, t] @ per_tonne(t) for t in range(periods)]) + rest.value
    groups = _group_count(plan, reference_miss, price)
    edges = np.arange(groups + 1) * count // groups
    blocks, largest = [], np.zeros((groups, periods))
    for t in range(periods):
        terms = np.where(price[t] > 0, plan.feed[:, None] * per_tonne(t), 0.0)
        if groups < count:
            ranked = terms[:, np.argsort(reference_miss[:, t], kind="stable")]
            terms = np.add.reduceat(ranked, edges[:-1], axis=1) / np.diff(edges)
        terms = np.where(abs(terms) > 1e-9, terms, 0)
        blocks.append(sp.csr_array(terms.T))
        largest[:, t] = np.maximum(np.maximum(terms, 0).sum(axis=0) + most[t], 0) if price[t] > 0 else 0.0
    miss = cp.reshape(sp.block_diag(blocks, "csc") @ cp.vec(sent, "F"), (groups, periods), "F")
    miss += np.ones((groups, 1)) @ cp.reshape(rest, (1, periods), "F")
    missed = plan.variable("missed", largest, lambda _: np.maximum(miss.value, 0))
    return Cost(np.diff(edges) / count @ missed @ (price * plan.unit_t), [missed >= miss])


def _sides(goal: Goal) -> Iterator[tuple[int, Floats, Floats]]:
    """The sign of the miss, the target and the price, for each side of a goal that has a price."""
    for sign, level, price in ((-1, goal.low, goal.under), (1, goal.high, goal.over)):
        if price.any():
            yield sign, level, price


def _grade_misses(
    problem: Problem, plan: Variables, m: int, goal: Goal, sent: cp.Variable, reclaimed: list[cp.Variable]
) -> Iterator[Cost]:
    """Of the metal in position ``m``."""
    for sign, level, price in _sides(goal):
        off = [sign * (grade - level) for grade in problem.reclaim_grades[m, : len(reclaimed)]]
        rest = sum(map(cp.multiply, off, reclaimed), np.zeros(problem.periods))
        most = sum((np.maximum(miss, 0) * plan.most_feed for miss in off), np.zeros(problem.periods))
        yield _mean_miss(plan, sent, lambda t, s=sign, g=level: s * (problem.heads[m] - g[t]), rest, most, price)


def mill_grade(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Each metal milled under or over the band of its head grade (Eqs. 35, 36)."""
    for m, goal in enumerate(problem.goals.head_grades):
        yield from _grade_misses(problem, plan, m, goal, plan.processed, plan.reclaimed)


def pile_inflow_grade(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Grams sent to each pile under or over its band (Eqs. 37, 38)."""
    for goal, sent in zip(problem.goals.inflow_grade, plan.stockpiled, strict=True):
        # A grade that no stope can be under, or over, needs no rows.
        under = np.where(goal.low > problem.head.min(), goal.under, 0.0)
        over = np.where(goal.high < problem.head.max(), goal.over, 0.0)
        yield from _grade_misses(problem, plan, 0, goal._replace(under=under, over=over), sent, [])


def ore_tonnes(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """Ore milled under or over its band, where ore is the feed less what is below the cut-off (Eqs. 33, 34)."""
    for sign, level, price in _sides(problem.goals.ore_t):
        feed, row = plan.named("feed", plan.mill_feed, 0, plan.most_feed)
        target = level / plan.unit_t
        most = np.maximum(-sign * target, sign * (plan.most_feed - target))
        below = lambda t, s=sign: -s * ~problem.ore.holds(problem.heads, t)  # noqa: E731
        cost = _mean_miss(plan, plan.processed, below, sign * (feed - target), most, price)
        yield Cost(cost.dollars, [row, *cost.rows])


def downside(problem: Problem, plan: Variables) -> Iterator[Cost]:
    """The weight times (mean NPV − CVaR), in Rockafellar and Uryasev's linear form."""
    weight, tail = problem.risk.cvar_weight, problem.risk.cvar_tail
    worth, priced = problem.prices.discount * problem.prices.metal, problem.tracked.priced
    if weight == 0 or problem.realizations == 1 or not (unit := abs(worth).max()):
        return
    deviation = problem.carried.deviation / unit / plan.unit_t
    rows: list[cp.Constraint] = []
    reach = abs(deviation).max()
    for m in priced:
        spread = (problem.heads[m] - problem.mean_heads[m, :, None]).T * plan.feed
        sold, row = plan.named("cvar_sold", plan.processed @ (worth[m] / unit), -1, 1, timed=False)
        deviation, rows = spread @ sold + deviation, [*rows, row]
        reach += abs(spread).sum(axis=1).max()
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
