"""What a reader must know before trusting a plan's NPV: the decisions around it that are likely to be wrong.

Each caution has a rough figure for the money at stake, by which they are ranked.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.plan import Plan
from geoopt.comparison.statistics import listed, mean_interval, millions
from geoopt.mine.sequence import stacked_pairs
from geoopt.notes import some
from geoopt.optimizer.result import Result, gap_before_capital
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE
from geoopt.schedule.valuation import life

_ORE_LEFT = 0.05  # of the paying ore; a schedule leaves less than this for reasons of its own
_STARVED = 0.75  # of the mill's capacity
_LONG_PERIOD_MONTHS = 6  # A stope is mined, filled and cured in about half of this.
_NOTABLE = 0.005  # of the revenue; less would be shown as 0%
_USUAL_LOSS = 0.1  # of the metal, in a mill
_STRONG_FILL = 0.5  # What cement may add to the cost of fill. It only ranks a caution.
_MISSING = {
    "economics.capital_cost": ("capital", "economics.initial_capital"),
    "economics.fixed_cost": ("overheads", "economics.fixed_cost"),
}
_DEPRECIATION = "economics.depreciation_years"
_OF_TAX = 0.05  # What other years of depreciation may change of the tax's present value. It only ranks a caution.
_WIDE_GAP = 0.05  # of the objective before capital
_OVERPROMISE = 0.03  # of the NPV before capital


class Caution(NamedTuple):
    """``dollars`` are discounted. They are infinite where the figure that is missing could be anything."""

    dollars: float
    text: str


def revenue_of(plan: Plan) -> float:
    """The present value of the net smelter return."""
    return float(plan.accounts.net.sum(axis=(0, 1)) @ plan.problem.prices.discount)


def _usual_discount(plan: Plan) -> float:
    return float(np.average(plan.problem.prices.discount, weights=plan.outcome.feed_t + 1e-9))


def unstated(plan: Plan, placeholders: Sequence[str]) -> Iterator[Caution]:
    problem, money, prices = plan.problem, plan.problem.economics, plan.problem.prices
    absent = {"economics.capital_cost": not prices.unavoidable, "economics.fixed_cost": not prices.fixed.any()}
    missing = [key for key in placeholders if absent.get(key)]
    if missing:
        what, keys = zip(*(_MISSING[key] for key in missing), strict=True)
        yield Caution(np.inf, f"Missing from the NPV and the IRR: {listed(what)}. State {listed(keys)}.")
    if _DEPRECIATION in placeholders and (taxed := plan.accounts.after_tax):
        yield Caution(
            _OF_TAX * float(taxed.tax.mean(axis=0)[:-1] @ prices.discount),
            f"Capital is written off over {money.depreciation_years:g} years, which is a guess. State {_DEPRECIATION}.",
        )
    if others := [key.partition(".")[2] for key in placeholders if key not in (*missing, _DEPRECIATION)]:
        yield Caution(np.inf, f"These were never stated, and are defaults or placeholders: {listed(others)}.")
    for m, metal in enumerate(problem.tracked):
        key = f"metals.{metal.name}.recovery" if metal.name else "economics.processing_recovery"
        if key in placeholders and metal.terms.recovery == 1:
            lost = _USUAL_LOSS * plan.accounts.net[0, m] @ prices.discount
            yield Caution(lost, f"The mill is taken to recover all the {metal.name or 'gold'}, which none does.")
    if isinstance(money.capital_cost, float) and money.capital_cost and problem.periods > 1:
        yield Caution(
            float(prices.capital[1:] @ prices.discount[1:]),
            f"capital_cost is one number, so it is paid in each of the {problem.periods} periods: "
            f"{millions(prices.capital.sum())} in all. One sum at the start is economics.initial_capital.",
        )


def stope_margins(problem: Problem) -> Floats:
    """The undiscounted dollars that each stope earns, after the development that serves it alone."""
    mine, prices, stopes = problem.mine, problem.prices, problem.stopes
    margins_t = [(route.revenue_t[:stopes] - route.cost_t).mean(axis=1) for route in problem.routes]
    milled = np.max(margins_t, axis=0) * mine.feed_t
    cost = problem.work_cost.mean(axis=1)
    margin = milled - cost[:stopes] - prices.backfill_t.mean() * mine.fill_t
    for segment in range(stopes, len(cost)):
        if len(served := np.flatnonzero(mine.descendants(segment)[:stopes])) == 1:
            margin[served[0]] -= cost[segment]
    return np.asarray(margin)


def share_left_at_horizon(problem: Problem, schedule: Schedule) -> float:
    """The share of the paying ore that is unmined, if the mine is still at work when the horizon ends; else 0."""
    if life(schedule) < problem.periods:
        return 0.0
    paying_t = np.where((stope_margins(problem) > 0) & ~problem.mine.never[: problem.stopes], problem.mine.feed_t, 0.0)
    share = float(paying_t @ (1 - schedule.extracted.sum(axis=1)) / max(paying_t.sum(), 1.0))
    return share if share > _ORE_LEFT else 0.0


def ore_left(problem: Problem, schedule: Schedule) -> Iterator[Caution]:
    if share := share_left_at_horizon(problem, schedule):
        margins = stope_margins(problem).clip(0) * ~problem.mine.never[: problem.stopes]
        yield Caution(
            margins @ (1 - schedule.extracted.sum(axis=1)) * problem.prices.discount[-1],
            f"The horizon ends after {problem.years[-1]:.3g} years with {share:.0%} of the paying ore in the ground. "
            "Raise limits.periods, or let geoopt scope size the mine.",
        )


def cut_off(plan: Plan) -> Iterator[Caution]:
    """Stopes that pay, but wait for something that is never to be worked."""
    problem, mine = plan.problem, plan.problem.mine
    barred = np.flatnonzero(mine.never & (plan.schedule.work.sum(axis=1) <= TOLERANCE))
    if not len(barred):
        return
    is_open = ~mine.never[: problem.stopes] & (plan.schedule.extracted.sum(axis=1) <= TOLERANCE)
    is_behind = np.logical_or.reduce([mine.descendants(a)[: problem.stopes] for a in barred.tolist()]) & is_open
    if is_behind.any() and (margins := stope_margins(problem).clip(0) * is_behind).any():
        yield Caution(
            margins.sum() * _usual_discount(plan),
            f"Ore that would pay is cut off, in {some([mine.stope_ids[k] for k in np.flatnonzero(margins)])}. It waits "
            "for a stope or a segment that is left out. If that link is not physical, remove it.",
        )


def unpaid_fill(plan: Plan) -> Iterator[Caution]:
    if owed := plan.accounts.owed_fill[-1]:
        yield Caution(
            owed * plan.problem.prices.discount[-1],
            f"The horizon ends with {millions(owed)} of fill still owed. Only the figures after closure pay for it.",
        )


def starved_mill(plan: Plan) -> Iterator[Caution]:
    """The mill is judged from the first to the last period in which it is nearly full, or else works at all."""
    problem, most_t = plan.problem, plan.problem.bands.processing_t.high
    months = problem.limits.period_months
    if months < _LONG_PERIOD_MONTHS or not len(problem.mine.adjacent_pairs) or not np.isfinite(most_t).all():
        return
    used = np.divide(plan.outcome.plants[0].feed_t, most_t, np.ones(len(most_t)), where=most_t > 0)[problem.through :]
    working = np.flatnonzero(used >= min(_STARVED, used.max()))
    steady = used[working[0] : working[-1] + 1]
    if steady.any() and (starved := steady < _STARVED).any():
        how = (
            f"under {_STARVED:.0%} full in {starved.sum()} of the {len(steady)} periods between ramp-up and the tail, "
            f"and at worst {steady.min():.0%}"
        )
        yield Caution(
            (1 - steady.mean()) * max(plan.outcome.npv.mean() + problem.prices.unavoidable, 0.0),
            f"The mill is {f'never more than {used.max():.0%} full' if starved.all() else how}. "
            f"A stope waits a whole period of {months:g} months for "
            "its neighbour's fill, so shorter periods may mend this: see limits.period_months.",
        )


def restart_at_horizon(plan: Plan) -> Iterator[Caution]:
    """Fill after the last period is never paid, so poor stopes are worth the most at the very end."""
    problem, milling = plan.problem, np.flatnonzero(plan.outcome.feed_t > TOLERANCE * SMALL_AMOUNT)
    idle_years = (np.diff(milling).max(initial=1) - 1) * problem.limits.period_months / 12
    if idle_years >= 1 and milling[-1] == problem.periods - 1 and not problem.prices.fixed.any():
        idle = "a year" if idle_years == 1 else f"{idle_years:.3g} years"
        yield Caution(
            np.inf,
            f"The mill stands idle for {idle} and runs again as the horizon ends, since idle years "
            "cost nothing and the last fill is never paid. State economics.fixed_cost.",
        )


def under_fill(problem: Problem, schedule: Schedule) -> Iterator[Caution]:
    pairs = stacked_pairs(problem.mine.stopes, problem.mine.adjacent_pairs)
    lower, upper = schedule.first_periods()[pairs].T
    mined = (lower > problem.through) & (upper > 0)
    if count := int((mined & (lower > upper)).sum()):
        above, prices = np.unique(pairs[mined & (lower > upper), 1]), problem.prices
        yield Caution(
            _STRONG_FILL
            * problem.mine.fill_t[above]
            @ schedule.backfilled[above]
            @ (prices.backfill_t * prices.discount),
            f"In {count} of {mined.sum()} stacked pairs the lower stope is mined under fill, which needs a sill "
            'pillar or strong cemented fill. layout.direction = "bottom-up" avoids it in a generated order.',
        )


def inferred_ore(plan: Plan, by_class: pd.DataFrame | None) -> Iterator[Caution]:
    if by_class is not None and (share := by_class["share_of_revenue"].iloc[-1]) >= _NOTABLE:
        yield Caution(
            share * revenue_of(plan),
            f"{share:.0%} of the revenue rests on inferred ore, which no reserve may count. "
            "classes.exclude_inferred keeps it out of the plan.",
        )


def overpromise(label: str, promised: float, plan: Plan) -> Iterator[Caution]:
    earned, prices = mean_interval(plan.outcome.npv), plan.problem.prices
    at_stake = abs(earned.mean + prices.unavoidable)
    if promised > max(earned.or_point()[2], earned.mean + _OVERPROMISE * at_stake):
        yield Caution(
            promised - earned.mean,
            f"The {label} grades promise {millions(promised, digits=1)} for a schedule that earns "
            f"{millions(earned.mean, digits=1)} on the realizations. Do not quote the first.",
        )


def unproven(result: Result) -> Iterator[Caution]:
    gap = gap_before_capital(result.problem, result.found().values.objective, result.bound)
    if gap is not None and gap > _WIDE_GAP and result.gap_dollars:
        yield Caution(
            result.gap_dollars,
            f"The proof leaves room for a schedule that is up to {millions(result.gap_dollars, digits=1)} better. "
            "A longer solver.time_limit_s, or a horizon that is nearer to the mine's life, would narrow that.",
        )
