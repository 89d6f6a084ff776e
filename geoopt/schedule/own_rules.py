"""A user's own rules and costs, which are CVXPY expressions over a plan.

The same functions get the model's variables, for the bound, and a schedule's numbers, for the checker.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Bools, Floats
from geoopt.errors import InputError
from geoopt.mine.settings import Limits
from geoopt.schedule.prices import Prices
from geoopt.schedule.schedule import STACKED, Schedule, Setup, parts_of
from geoopt.schedule.tolerances import TOLERANCE

CVXPY = threading.RLock()
"""Held while any expression is built, since CVXPY keeps global state."""


class Plan:
    """What a schedule does, as CVXPY expressions. A problem's ``rules`` and ``costs`` are functions of one.

    Each has the periods of the whole life as its columns, and its rows follow the mine's tables.

    Parameters
    ----------
    mine
        The stopes and segments, with their ids and any columns of your own.
    parts
        Those of a ``Schedule``, in its order. geoopt makes the plan, so you need never give them.

    Attributes
    ----------
    extracted, backfilled
        Stopes × periods: the fraction of each.
    developed
        Segments × periods.
    work
        The stopes' extraction, and below it the segments' development.
    processed
        Sources × periods: the fraction that goes straight to any plant. The sources are the stopes, and then any
        segments in ore.
    stockpiled, reclaimed_t
        For each pile: sources × periods, and the tonnes in each period.
    diverted
        For each plant but the mill: sources × periods, the part of ``processed`` that goes there.
    mill_feed_t, plant_feed_t
        The tonnes that the mill treats in each period, and a list with the same of each other plant.

    Examples
    --------
    >>> def steady_mill(plan):
    ...     return cp.abs(cp.diff(plan.mill_feed_t)) <= 20_000
    """

    def __init__(self, mine: Any, parts: Sequence[Any]) -> None:
        self.mine = mine
        self.developed, self.extracted, self.processed, stockpiled, self.backfilled, reclaimed_t, *others = parts
        self.diverted, diverted_t = map(list, others or ((), ()))
        self.stockpiled, self.reclaimed_t = list(stockpiled), list(reclaimed_t)
        self.work = cp.vstack([self.extracted, self.developed]) if len(mine.segment_ids) else self.extracted
        piles = len(self.reclaimed_t)
        self.plant_feed_t = [
            mine.source_feed_t @ direct + sum(diverted_t[q * piles : (q + 1) * piles])
            for q, direct in enumerate(self.diverted)
        ]
        self.mill_feed_t = mine.source_feed_t @ self.processed + sum(self.reclaimed_t) - sum(self.plant_feed_t)


class Ruled(Setup, Hashable, Protocol):
    """What this module needs of a Problem, which imports it."""

    @property
    def rules(self) -> Sequence[Callable[[Plan], Any]]: ...
    @property
    def costs(self) -> Sequence[Callable[[Plan], Any]]: ...
    @property
    def limits(self) -> Limits: ...
    @property
    def prices(self) -> Prices: ...
    @property
    def through(self) -> int: ...
    @property
    def history(self) -> Schedule: ...
    def whole(self, schedule: Schedule) -> "tuple[Ruled, Schedule]": ...
    def _in_whole_life(self, parts: Sequence[Any]) -> "tuple[Ruled, Sequence[Any]]": ...


def _constant_parts(schedule: Schedule) -> list[Any]:
    parts = zip(fields(Schedule), parts_of(schedule), strict=True)
    return [list(map(cp.Constant, part)) if kind.name in STACKED else cp.Constant(part) for kind, part in parts]


def plan_of(problem: Ruled, parts: Sequence[Any]) -> Plan:
    """From the parts of a problem's schedule, in their order. Those of piles are lists."""
    whole, whole_parts = problem._in_whole_life(parts)
    return Plan(whole.mine, whole_parts)


def _numbers(expression: Any) -> Floats:
    return np.ravel(expression.value)


def _name(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _sides(constraint: Any, name: str) -> list[cp.Expression]:
    """Expressions that must not be above 0. The two sides of an absolute value are linear, and so steer the search."""
    if isinstance(constraint, cp.constraints.Equality):
        return [constraint.expr, -constraint.expr]
    if not isinstance(constraint, cp.constraints.Inequality):
        raise InputError(
            f"rule {name}: should give CVXPY constraints made with <=, >= or ==, and gave {constraint!r:.60}"
        )
    left, right = constraint.args
    return [left.args[0] - right, -left.args[0] - right] if isinstance(left, cp.abs) else [constraint.expr]


def _excesses(problem: Ruled, plan: Plan) -> Iterator[tuple[str, cp.Expression]]:
    for rule in problem.rules:
        given = rule(plan)
        for constraint in given if isinstance(given, list | tuple) else [given]:
            yield from ((_name(rule), side) for side in _sides(constraint, _name(rule)))


def cash_costs(problem: Ruled, plan: Plan) -> list[cp.Expression]:
    """The undiscounted dollars of each own cost, in each period of the whole life."""
    found = [cp.Expression.cast_to_const(cost(plan)) for cost in problem.costs]
    for cost, dollars in zip(problem.costs, found, strict=True):
        if dollars.shape != (problem.limits.periods,):
            raise InputError(f"cost {_name(cost)}: should give one amount for each period, and gave {dollars.shape}")
    return found


class _Gauge(NamedTuple):
    """Of one side of a rule: the entries that history has not settled, and how large its terms are."""

    is_open: Bools
    size: float


@functools.lru_cache(maxsize=4)
def _gauges(whole: Ruled) -> list[_Gauge]:
    """From the rules' values in history alone, and with two random futures after it."""
    random, is_later = np.random.default_rng(0), np.arange(whole.periods) >= whole.through
    past = [getattr(whole.history, part.name) for part in fields(Schedule)]
    sizes = [
        whole.mine.source_feed_t.mean() if part.name.endswith("_t") else 1 / whole.periods for part in fields(Schedule)
    ]
    futures = [
        Schedule(
            *(
                part + scale * size * is_later * random.random(part.shape)
                for part, size in zip(past, sizes, strict=True)
            )
        )
        for scale in (0, 2, 2e3)
    ]
    values = [
        [_numbers(side) for _, side in _excesses(whole, Plan(whole.mine, _constant_parts(one)))] for one in futures
    ]
    return [
        _Gauge(
            (idle != usual) | (idle != vast) | (not whole.through), max(abs(idle).max(), abs(usual - idle).max(), 1e-9)
        )
        for idle, usual, vast in zip(*values, strict=True)
    ]


def excesses(problem: Ruled, plan: Plan) -> list[tuple[str, cp.Expression]]:
    """By rule: vectors that must not be above 0, in units of the rule's own size. What history settled is exempt."""
    gauges = _gauges(problem.whole(Schedule.empty(problem))[0])
    return [
        (name, cp.vec(side, "C")[np.flatnonzero(gauge.is_open)] / gauge.size)
        for (name, side), gauge in zip(_excesses(problem, plan), gauges, strict=True)
        if gauge.is_open.any()
    ]


def broken(whole: Ruled, schedule: Schedule) -> Iterator[tuple[str, int, float]]:
    """Each rule that a schedule breaks, the period from 0 if its entries run over periods, and by how much."""
    with CVXPY:
        sides = [
            (name, side.shape, _numbers(side))
            for name, side in _excesses(whole, Plan(whole.mine, _constant_parts(schedule)))
        ]
        gauges = _gauges(whole)
    for (name, shape, excess), gauge in zip(sides, gauges, strict=True):
        if len(wrong := np.flatnonzero(gauge.is_open & ~(excess <= TOLERANCE * gauge.size))):
            is_timed = shape[-1:] == (whole.periods,)
            period = max(int(wrong[0] % whole.periods), whole.through) if is_timed else whole.periods - 1
            yield name, period, float(excess[wrong[0]])


def own_costs(whole: Ruled, schedule: Schedule) -> Floats:
    with CVXPY:
        return np.sum(
            [_numbers(cost) for cost in cash_costs(whole, Plan(whole.mine, _constant_parts(schedule)))], axis=0
        )


def _free_plan(problem: Ruled) -> tuple[cp.Variable, Plan]:
    """One vector of all the entries of a schedule, part by part and row by row, and the plan that it makes."""
    shapes = [part.shape for part in parts_of(Schedule.empty(problem))]
    entries, at, parts = cp.Variable(sum(int(np.prod(shape)) for shape in shapes)), 0, []

    def taken(shape: tuple[int, ...]) -> cp.Expression:
        nonlocal at
        start, at = at, at + int(np.prod(shape))
        return cp.reshape(entries[start:at], shape, "C") if at > start else cp.Constant(np.zeros(shape))

    for kind, shape in zip(fields(Schedule), shapes, strict=True):
        parts.append([taken(shape[1:]) for _ in range(shape[0])] if kind.name in STACKED else taken(shape))
    return entries, plan_of(problem, parts)


def faults(problem: Ruled) -> Iterator[str]:
    """What no MILP of a schedule could honour."""
    with CVXPY:
        entries, plan = _free_plan(problem)
        terms = [(f"rule {name}", side) for name, side in _excesses(problem, plan)]
        terms += zip((f"cost {_name(cost)}" for cost in problem.costs), cash_costs(problem, plan), strict=True)
    for name, term in terms:
        if any(variable is not entries for variable in term.variables()) or term.parameters():
            yield f"{name}: has a variable or a parameter of its own, which a schedule could not be checked against"
        elif not (term.is_convex() and term.is_pwl()):
            yield f"{name}: should be linear, or convex and piecewise linear, as abs, pos, maximum and max are"
        elif not all(
            np.isfinite(sp.csr_array(np.atleast_2d(c.value) if not sp.issparse(c.value) else c.value).data).all()
            for c in term.constants()
        ):
            yield f"{name}: has a number that is missing or infinite"


class LinearPart(NamedTuple):
    """Over the entries of a schedule: ``rows @ entries + constants ≤ 0``, and the discounted dollars of each."""

    rows: sp.csc_array
    constants: Floats
    dollars: Floats
    fixed_dollars: float


@functools.lru_cache(maxsize=2)
def linear_part(problem: Ruled) -> LinearPart:
    """Those rules and costs that need no helper variables."""
    with CVXPY:
        entries, plan = _free_plan(problem)
        discount = problem.whole(Schedule.empty(problem))[0].prices.discount
        spent = sum((discount @ cost for cost in cash_costs(problem, plan) if cost.is_affine()), 0 * entries[0])
        rows = [side <= 0 for _, side in excesses(problem, plan) if side.is_affine()] + [0 * entries[0] <= 0]
        data, _, inverse = cp.Problem(cp.Minimize(spent), rows).get_problem_data(
            cp.HIGHS, canon_backend=cp.COO_CANON_BACKEND
        )
    return LinearPart(sp.csc_array(data["A"]), -data["b"], data["c"], float(inverse[-1]["offset"]))
