"""Say why a study cannot work, or why it does less than its user expects."""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from geoopt.optimizer.budget import Effort
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Request
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_MOST_NAMED = 8


def misfits(problem: Problem) -> Iterator[str]:
    """Stopes that are too large for the mining or the backfill limit."""
    mine, limits = problem.mine, problem.limits
    tests = [
        ("mining_t", mine.rock_t, "t of rock", limits.extraction_periods, "can never be mined"),
        ("backfill_m3", mine.volume_m3, "m³", limits.backfill_periods, "can be mined only as the horizon ends"),
    ]
    for name, size, unit, longest, verdict in tests:
        span = min(longest, problem.periods, int(1 / problem.min_fraction))
        most = np.convolve(np.minimum(problem.bands[name].high, size.max()), np.ones(span), "valid").max()
        large = np.flatnonzero(size > most * (1 + 1e-9))
        for k in large[:_MOST_NAMED]:
            yield (
                f'Stope "{mine.stope_ids[k]}" {verdict}: it has {size[k]:,.0f} {unit}, '
                f"and {name} allows {most:,.0f} in {span} period{'s' * (span > 1)}."
            )
        if len(large) > _MOST_NAMED:
            yield f"{len(large) - _MOST_NAMED} more stopes do not fit {name} either."


def break_even_grade(problem: Problem) -> float:
    """The in-situ g/t at which an average tonne pays for mining, milling and fill at the period-average prices."""
    mine, prices = problem.mine, problem.prices
    costs = [(prices.mining_t, mine.rock_t), (prices.processing_t, mine.feed_t), (prices.backfill_t, mine.fill_t)]
    per_grade = prices.gram.mean() * problem.economics.mining_recovery * mine.stopes["ore_t"].sum()
    return float(sum(price.mean() * tonnes.sum() for price, tonnes in costs) / per_grade) if per_grade > 0 else np.inf


def idle_note(problem: Problem) -> str:
    grades, needed = problem.grades.mean(axis=1), break_even_grade(problem)
    return (
        f"The best plan found is to mine nothing. The break-even grade is {needed:.2f} g/t before development; "
        f"{(grades > needed).sum()} of {len(grades)} stopes exceed it, and the richest has {grades.max():.2f} g/t."
    )


def _elastic(
    problem: Problem, effort: Effort, side: Literal["min", "max"], start: Schedule, seconds: float
) -> list[str]:
    """The least relative changes to one side of the limits that make the model feasible."""
    from geoopt.optimizer.formulation.model import Model
    from geoopt.optimizer.formulation.plan import Options

    model = Model(problem, Options(tighten=side == "min", groups=1, elastic=side))
    cost = np.zeros(len(model.program.cost))
    for name, (slack, unit) in model.plan.slacks.items():
        limit = getattr(problem.bands[name[:-4]], "low" if side == "min" else "high")
        cost[model.columns_of(slack)] = -unit / max(limit[np.isfinite(limit)].max(), 1.0)
    program = model.program._replace(cost=cost, offset=0.0)
    with SolverProcess() as process:
        answer = process.solve(Request(program, effort.solver, model.point(start), seconds, gap=1e-5))
    if answer.point is None:
        return []
    changes = [
        f"{name} in period {t + 1} by {amount:,.1f}"
        for name, (slack, unit) in model.plan.slacks.items()
        for t, amount in enumerate(answer.point[model.columns_of(slack)] * unit)
        if amount > 1e-5 * unit
    ]
    proven = "" if answer.status == "optimal" else " (smaller changes may do)"
    verb = "lower" if side == "min" else "raise"
    return [f"To make it feasible, {verb} {'; '.join(changes)}{proven}."] if changes else []


def conflicts(problem: Problem, effort: Effort, closest: Schedule, seconds: float) -> list[str]:
    """Which limits conflict, in which periods and by how much.

    Doing nothing meets every upper limit, so a lower limit is always involved. One elastic solve relaxes the
    lower limits, and another finds the upper limits that stand in their way.
    """
    deadline, notes = time.monotonic() + seconds, []
    for side, share in (("min", 0.5), ("max", 0.9)):
        if (left := deadline - time.monotonic()) > 0.5:
            notes += _elastic(problem, effort, side, closest, left * share)  # type: ignore[arg-type]
    return notes or [f"The closest schedule breaks {fault}" for fault in check(problem, closest).violations]
