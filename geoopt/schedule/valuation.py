"""What a schedule produces and earns in each realization, in plain NumPy."""

from dataclasses import dataclass

import numpy as np

from geoopt.arrays import Floats
from geoopt.schedule.goals import Goal
from geoopt.schedule.history import reclaim_grades_of
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE


@dataclass(frozen=True)
class Values:
    """Dollars, averaged over realizations.

    ``objective`` is ``planned_npv − penalty − risk_charge``; the charge is zero unless CVaR has a weight.
    ``replayed_npv`` is the NPV that the schedule really earns, with perfectly mixed piles.
    """

    objective: float
    planned_npv: float
    penalty: float
    replayed_npv: float
    risk_charge: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a schedule produces and earns. Arrays are realizations × periods unless they say otherwise."""

    values: Values
    feed_t: Floats  # periods
    ore_t: Floats
    planned_metal: Floats  # metals × realizations × periods: tonnes milled times grade, which for gold is grams
    metal: Floats  # the same, replayed
    cash: Floats  # replayed and undiscounted
    pile_grades: Floats  # piles × metals × realizations × periods, at each period's end
    npv: Floats  # realizations; replayed
    planned_npv: Floats  # realizations
    penalty: Floats  # realizations

    # The same of gold, or of the first metal.

    @property
    def planned_g(self) -> Floats:
        return np.asarray(self.planned_metal[0])

    @property
    def replayed_g(self) -> Floats:
        return np.asarray(self.metal[0])

    @property
    def pile_grade(self) -> Floats:
        return self.pile_grades[:, 0]


def tail_mean(values: Floats, tail: float) -> float:
    """The mean of the lowest ``tail`` of equally likely values: their CVaR.

    >>> tail_mean(np.array([4.0, 1.0, 3.0, 2.0]), 0.5)
    1.5
    """
    share = tail * len(values)
    return float(np.sort(values) @ np.clip(share - np.arange(len(values)), 0, 1) / share)


def _miss(amount: Floats, scale: Floats | float, goal: Goal) -> Floats:
    under, over = np.maximum(goal.low * scale - amount, 0), np.maximum(amount - goal.high * scale, 0)
    return under @ goal.under + over @ goal.over


def _mix(inflow_t: Floats, inflow: Floats, reclaimed_t: Floats) -> tuple[Floats, Floats]:
    """The metal that one perfectly mixed pile yields in each period, and its grades at each period's end."""
    yielded, grade = np.zeros_like(inflow), np.zeros_like(inflow)
    tonnes, held = 0.0, np.zeros(inflow.shape[:-1])
    for period, taken in enumerate(reclaimed_t):
        yielded[..., period] = held * min(taken / tonnes, 1) if tonnes > 0 else 0
        tonnes = max(tonnes - taken, 0) + inflow_t[period]
        held += inflow[..., period] - yielded[..., period]
        grade[..., period] = held / tonnes if tonnes > 1e-3 else 0
    return yielded, grade


def _ore_t(problem: Problem, direct_t: Floats) -> Floats:
    ore_t = np.zeros((problem.realizations, problem.periods))
    for periods in problem.ore.alike_periods():
        ore_t[:, periods] = problem.ore.holds(problem.heads, int(periods.argmax())).T @ direct_t[:, periods]
    return ore_t


def life(schedule: Schedule) -> int:
    """The last period, from 1, that has any development, extraction or mill feed; 0 if none has."""
    amounts = np.vstack([schedule.work, schedule.processed, schedule.reclaimed_t / SMALL_AMOUNT])
    return int(np.flatnonzero((amounts > TOLERANCE).any(axis=0)).max(initial=-1)) + 1


def own_costs_of(problem: Problem, schedule: Schedule) -> Floats:
    """Those that a user has written in CVXPY, in each period."""
    if not problem.costs:
        return np.zeros(problem.periods)
    from geoopt.schedule.own_rules import own_costs  # CVXPY is slow to import.

    return own_costs(problem, schedule)


def costs_by_kind(problem: Problem, schedule: Schedule, feed_t: Floats) -> dict[str, Floats]:
    """Undiscounted dollars in each period."""
    prices, paid = problem.prices, problem.work_cost * schedule.work
    priced = [capacity.cost * capacity.used(schedule) for capacity in problem.capacities if capacity.cost.any()]
    own = {"resource": sum(priced, own_costs_of(problem, schedule))} if priced or problem.costs else {}
    return {
        "development": paid[problem.stopes :].sum(axis=0),
        "mining": paid[: problem.stopes].sum(axis=0),
        "backfill": prices.backfill_t * (problem.mine.fill_t @ schedule.backfilled),
        "processing": prices.processing_t * feed_t,
        "rehandling": (prices.rehandling_t * schedule.reclaimed_t).sum(axis=0),
        **own,
        "fixed": np.where(np.arange(problem.periods) < life(schedule), prices.fixed, 0.0),
        "capital": prices.capital,
    }


def outcome_of(problem: Problem, schedule: Schedule) -> Outcome:
    """What a schedule produces and earns in every realization. This does not check that it is feasible."""
    problem, schedule = problem.whole(schedule)
    prices, heads = problem.prices, problem.heads.transpose(0, 2, 1)
    direct_t = problem.mine.source_feed_t[:, None] * schedule.processed
    reclaimed_t = schedule.reclaimed_t.sum(axis=0)
    feed_t, ore_t, metal = direct_t.sum(axis=0) + reclaimed_t, _ore_t(problem, direct_t) + reclaimed_t, heads @ direct_t
    planned_metal = metal + (reclaim_grades_of(problem) * schedule.reclaimed_t).sum(axis=1)[:, None]
    penalty = _miss(ore_t, 1.0, problem.goals.ore_t)
    for milled, goal in zip(planned_metal, problem.goals.head_grades, strict=True):
        penalty += _miss(milled, feed_t, goal)

    pile_grades = np.zeros((len(problem.stockpiles), *metal.shape))
    for p, goal in enumerate(problem.goals.inflow_grade):
        sent_t = problem.mine.source_feed_t[:, None] * schedule.stockpiled[p]
        inflow_t, inflow = sent_t.sum(axis=0), heads @ sent_t
        penalty += _miss(inflow[0], inflow_t, goal)
        yielded, pile_grades[p] = _mix(inflow_t, inflow, schedule.reclaimed_t[p])
        metal += yielded

    costs = sum(costs_by_kind(problem, schedule, feed_t).values())
    cash, planned_cash = ((prices.metal[:, None] * milled).sum(axis=0) - costs for milled in (metal, planned_metal))
    npv, planned = cash @ prices.discount, planned_cash @ prices.discount
    charge = problem.risk.cvar_weight * max(float(planned.mean()) - tail_mean(planned, problem.risk.cvar_tail), 0)
    planned_npv, mean_penalty = float(planned.mean()), float(penalty.mean())
    values = Values(planned_npv - mean_penalty - charge, planned_npv, mean_penalty, float(npv.mean()), charge)
    return Outcome(values, feed_t, ore_t, planned_metal, metal, cash, pile_grades, npv, planned, penalty)
