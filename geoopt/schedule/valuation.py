"""What a schedule produces and earns in each realization, in plain NumPy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.schedule.goals import Goal
from geoopt.schedule.history import reclaim_grades_of
from geoopt.schedule.piles import mixed, plant_shares, shares_taken
from geoopt.schedule.problem import Problem
from geoopt.schedule.routes import Route
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE

_EMPTY_T = 1e-3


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


class Treated(NamedTuple):
    """What one plant gets. Metal is tonnes times grade, as metals × realizations × periods."""

    feed_t: Floats  # periods
    ore_t: Floats  # realizations × periods
    metal: Floats
    sold: Floats  # the same at its paying grades
    planned_metal: Floats  # with each pile at any grades that it states
    planned_sold: Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a schedule produces and earns in all its plants. Arrays are realizations × periods unless marked."""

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
    plants: tuple[Treated, ...] = ()  # the mill first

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


def _ore_t(route: Route, direct_t: Floats) -> Floats:
    ore_t = np.zeros((route.judged.shape[2], direct_t.shape[1]))
    for periods in route.ore.alike_periods():
        ore_t[:, periods] = route.is_ore(int(periods.argmax())).T @ direct_t[:, periods]
    return ore_t


def _through_pile(problem: Problem, schedule: Schedule, p: int, grades: Floats) -> tuple[Floats, Floats]:
    """The metal that a pile yields in each period, and holds at its end, if the sources have these grades."""
    sent_t = problem.mine.source_feed_t[:, None] * schedule.stockpiled[p]
    return mixed(grades.transpose(0, 2, 1) @ sent_t, shares_taken(sent_t.sum(axis=0), schedule.reclaimed_t[p]))


def held_grades(problem: Problem, schedule: Schedule, p: int, grades: Floats) -> Floats:
    """Metals × realizations × periods: those of a pile at each period's end, or 0 if it is empty."""
    held_t = _through_pile(problem, schedule, p, np.ones((1, len(problem.mine.sources), 1)))[1]
    held = _through_pile(problem, schedule, p, grades)[1]
    return np.divide(held, held_t, np.zeros_like(held), where=held_t > _EMPTY_T)


def _treated(problem: Problem, schedule: Schedule, q: int) -> Treated:
    route, drawn_t = problem.routes[q], schedule.drawn_t[q]
    direct_t, shares = problem.mine.source_feed_t[:, None] * schedule.direct[q], plant_shares(schedule.drawn_t)[q]

    def metal_at(grades: Floats, stated: Floats) -> tuple[Floats, Floats]:
        real = planned = grades.transpose(0, 2, 1) @ direct_t
        for p in np.flatnonzero(drawn_t.any(axis=1)).tolist():
            yielded = shares[p] * _through_pile(problem, schedule, p, grades)[0]
            real = real + yielded
            planned = planned + (yielded if problem.stockpiles[p].is_mixed else (stated[:, p] * drawn_t[p])[:, None])
        return real, planned

    stated, reclaimed_t = reclaim_grades_of(problem), drawn_t.sum(axis=0)
    sold, planned_sold = metal, planned_metal = metal_at(problem.heads, stated)
    if route.metals.has_curve:
        sold, planned_sold = metal_at(route.paying, route.metals.paying(stated))
    feed_t, ore_t = direct_t.sum(axis=0) + reclaimed_t, _ore_t(route, direct_t) + reclaimed_t
    return Treated(feed_t, ore_t, metal, sold, planned_metal, planned_sold)


def _penalty(problem: Problem, schedule: Schedule, plants: list[Treated]) -> Floats:
    penalty = np.zeros(problem.realizations)
    for route, treated in zip(problem.routes, plants, strict=True):
        penalty += _miss(treated.ore_t, 1.0, route.goals.ore_t)
        for metal, goal in zip(treated.planned_metal, route.goals.head_grades, strict=True):
            penalty += _miss(metal, treated.feed_t, goal)
    for sent, goal in zip(schedule.stockpiled, problem.goals.inflow_grade, strict=True):
        sent_t = problem.mine.source_feed_t[:, None] * sent
        penalty += _miss(problem.head.T @ sent_t, sent_t.sum(axis=0), goal)
    return penalty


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


def costs_by_kind(problem: Problem, schedule: Schedule) -> dict[str, Floats]:
    """Undiscounted dollars in each period."""
    prices, paid = problem.prices, problem.work_cost * schedule.work
    priced = [capacity.cost * capacity.used(schedule) for capacity in problem.capacities if capacity.cost.any()]
    feed_t = problem.mine.source_feed_t @ schedule.direct + schedule.drawn_t.sum(axis=1)
    is_open = np.arange(problem.periods) < life(schedule)
    own = {"resource": sum(priced, own_costs_of(problem, schedule))} if priced or problem.costs else {}
    return {
        "development": paid[problem.stopes :].sum(axis=0),
        "mining": paid[: problem.stopes].sum(axis=0),
        "backfill": prices.backfill_t * (problem.mine.fill_t @ schedule.backfilled),
        "processing": (feed_t * [route.cost_t for route in problem.routes]).sum(axis=0),
        "rehandling": (prices.rehandling_t * schedule.reclaimed_t).sum(axis=0),
        **own,
        "fixed": is_open * (prices.fixed - prices.sustaining),
        **({"sustaining": is_open * prices.sustaining} if prices.sustaining.any() else {}),
        **({"initial": prices.initial} if prices.initial.any() else {}),
        "capital": prices.capital,
    }


def outcome_of(problem: Problem, schedule: Schedule) -> Outcome:
    """What a schedule produces and earns in every realization. This does not check that it is feasible."""
    problem, schedule = problem.whole(schedule)
    plants = [_treated(problem, schedule, q) for q in range(len(problem.routes))]
    cash = planned_cash = -np.sum(list(costs_by_kind(problem, schedule).values()), axis=0)
    for route, treated in zip(problem.routes, plants, strict=True):
        cash = cash + (route.price[:, None] * treated.sold).sum(axis=0)
        planned_cash = planned_cash + (route.price[:, None] * treated.planned_sold).sum(axis=0)
    npv, planned = problem.prices.present(cash), problem.prices.present(planned_cash)
    penalty = _penalty(problem, schedule, plants)
    charge = problem.risk.cvar_weight * max(float(planned.mean()) - tail_mean(planned, problem.risk.cvar_tail), 0)
    planned_npv, mean_penalty = float(planned.mean()), float(penalty.mean())
    values = Values(planned_npv - mean_penalty - charge, planned_npv, mean_penalty, float(npv.mean()), charge)
    total = Treated(*(np.sum(part, axis=0) for part in zip(*plants, strict=True)))
    in_piles = [held_grades(problem, schedule, p, problem.heads) for p in range(len(problem.stockpiles))]
    return Outcome(
        values=values,
        feed_t=total.feed_t,
        ore_t=total.ore_t,
        planned_metal=total.planned_metal,
        metal=total.metal,
        cash=cash,
        pile_grades=np.reshape(in_piles, (-1, *total.metal.shape)),
        npv=npv,
        planned_npv=planned,
        penalty=penalty,
        plants=tuple(plants),
    )


def present_values(problem: Problem, cash: Floats) -> Floats:
    """Each period's cash, discounted to the start of the mine's life. Initial capital is paid as its period starts."""
    sooner = (1 + problem.economics.discount_rate) ** (problem.limits.period_months / 12) - 1
    return np.asarray((cash - sooner * problem.prices.initial) * problem.prices.discount)


def still_to_come(problem: Problem, cash: Floats) -> float:
    """The NPV of the cash after any history, discounted to the end of that."""
    now = problem.through
    return float(present_values(problem, cash)[now:].sum() / (problem.prices.discount[now - 1] if now else 1.0))
