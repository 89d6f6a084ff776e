"""Say why a study cannot work, or why it does less than its user expects."""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from geoopt.mine.terms import decisions
from geoopt.notes import some
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.phases import LARGEST_MODEL
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Request
from geoopt.optimizer.windows import critical_path
from geoopt.rows import faults_where
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

_MOST_NAMED = 8


def misfits(problem: Problem) -> Iterator[str]:
    """Stopes that use more of a resource than its limit allows."""
    mine = problem.mine
    runs = {"work": problem.extraction.longest.max(), "backfill": problem.limits.backfill_periods}
    for capacity in (one for one in problem.capacities if one.of in runs and one.use.min() >= 0):
        name, size = capacity.name, capacity.use[: problem.stopes]
        verdict = "can never be mined" if capacity.of == "work" else "can be mined only as the horizon ends"
        span = (
            1
            if capacity.crews is not None
            else min(runs[capacity.of], problem.periods, int(1 / problem.extraction.least.min()))
        )
        most = np.convolve(np.minimum(capacity.band.high, size.max()), np.ones(span), "valid").max()
        large = np.flatnonzero(size > most * (1 + 1e-9))
        for k in large[:_MOST_NAMED]:
            yield (
                f'Stope "{mine.stope_ids[k]}" {verdict}: it needs {size[k]:,.6g}, '
                f"and {name} allows {most:,.6g} in {span} {'periods' if span > 1 else 'period'}."
            )
        if len(large) > _MOST_NAMED:
            yield f"{len(large) - _MOST_NAMED} more stopes do not fit {name} either."


def impossible_musts(problem: Problem) -> Iterator[str]:
    """A message for each ``must`` that the decisions, rates, links and dates rule out, whatever the capacities."""
    if not problem.mine.must.any():
        return
    rest = remaining(problem) if problem.through else problem
    ids = np.array(rest.mine.activity_ids)
    for late in np.flatnonzero(rest.mine.must & (critical_path(rest).finish >= rest.periods)):
        cause = "its rate and dates, and those of all that it waits for, leave no time to complete it"
        if barred := ids[rest.mine.ancestors(int(late)) & rest.mine.never].tolist():
            cause = f'it waits for {some(barred)}, whose decision is "never"'
        for name, table in (("stopes", problem.mine.stopes), ("developments", problem.mine.developments)):
            wrong = (table["id"].astype(str) == ids[late]) & (decisions(table) == "must")
            yield from faults_where(table, name, "decision", wrong, f"cannot be met: {cause}")


def idle_note(problem: Problem) -> str:
    """It sets the stopes against the cut-off at which an average tonne pays for its mining, milling and fill."""
    mine, prices, metals = problem.mine, problem.prices, problem.tracked
    costs = [(prices.mining_t, mine.rock_t), (prices.processing_t, mine.feed_t), (prices.backfill_t, mine.fill_t)]
    recovered_t = problem.economics.mining_recovery * (1 - mine.ore_loss) * mine.stopes["ore_t"].sum()
    needed = sum(price.mean() * tonnes.sum() for price, tonnes in costs) / max(recovered_t, 1e-9)
    found, measure, unit = metals.value(problem.grades[: problem.stopes]).mean(axis=1), "value", "$/t"
    if not metals.are_named:
        found, measure, unit = problem.grades[: problem.stopes].mean(axis=1), "grade", "g/t"
        needed = needed / prices.gram.mean() if prices.gram.mean() > 0 else np.inf
    return (
        f"The best plan found is to mine nothing. The break-even {measure} is {needed:.2f} {unit} before development; "
        f"{(found > needed).sum()} of {len(found)} stopes exceed it, and the richest has {found.max():.2f} {unit}."
    )


def _elastic(
    problem: Problem, effort: Effort, side: Literal["min", "max"], start: Schedule, seconds: float
) -> list[str]:
    """The least relative changes to one side of the limits that make the model feasible."""
    from geoopt.optimizer.formulation.model import Model  # CVXPY is slow to import, and reading a study needs none.
    from geoopt.optimizer.formulation.plan import MUST, Options

    model = Model(problem, Options(tighten=side == "min", groups=1, elastic=side))
    cost = np.zeros(len(model.program.cost))
    slacks = dict(model.plan.slacks)
    for slack in slacks.values():
        limit = abs(np.atleast_1d(slack.limit))
        cost[model.columns_of(slack.variable)] = -slack.unit / max(limit[np.isfinite(limit)].max(), 1.0)
    undone, rules = (
        slacks.pop(MUST, None),
        {name: slacks.pop(name) for name in list(slacks) if name.startswith("rule ")},
    )
    program = model.program._replace(cost=cost, offset=0.0)
    with SolverProcess() as process:
        answer = process.solve(Request(program, effort.solver, model.point(start), seconds, gap=1e-5))
    if answer.point is None:
        return []
    changes = [
        f"{name}.{side} in period {t + 1 + problem.limits.periods - problem.periods} by {amount:,.1f}"
        for name, (slack, unit, *_) in slacks.items()
        for t, amount in enumerate(answer.point[model.columns_of(slack)] * unit)
        if amount > 1e-5 * unit
    ]
    proven = "" if answer.status == "optimal" else " (smaller changes may do)"
    verb = "lower" if side == "min" else "raise"
    advice = [f"{verb} {'; '.join(changes)}"] if changes else []
    advice += [
        f"loosen your {name}"
        for name, own in rules.items()
        if answer.point[model.columns_of(own.variable)].max() > 1e-5
    ]
    if undone is not None:
        musts = np.concatenate([np.flatnonzero(problem.mine.must), np.flatnonzero(problem.due >= 0)])
        if len(given_up := np.unique(musts[answer.point[model.columns_of(undone.variable)] > 1e-5])):
            names = ", ".join(problem.mine.activity_ids[activity] for activity in given_up[:_MOST_NAMED])
            advice.append(f"do without {names}, which must be completed or must go on at once")
    return [f"To make it feasible, {' and '.join(advice)}{proven}."] if advice else []


def conflicts(problem: Problem, effort: Effort, closest: Schedule, seconds: float) -> list[str]:
    """Which limits conflict, in which periods and by how much.

    Doing nothing meets every upper limit, so a lower limit or a must is involved. One elastic solve relaxes the
    lower limits, and another finds the upper limits that stand in their way.
    """
    deadline, notes = time.monotonic() + seconds, []
    for side, share in (("min", 0.5), ("max", 0.9)):
        if (left := deadline - time.monotonic()) > 0.5 and problem.stopes * problem.periods <= LARGEST_MODEL:
            notes += _elastic(problem, effort, side, closest, left * share)  # type: ignore[arg-type]
    return notes or [f"The closest schedule breaks {fault}" for fault in check(problem, closest).violations]
