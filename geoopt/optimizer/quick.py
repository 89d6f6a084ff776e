"""Re-plan from a good schedule: on one thread, with no proof, and the same on every run.

A backtest or a valuation of drilling makes hundreds of plans, each from the one before. They need the search and the
LP that guides it, but not the bound or the MILP solver.
"""

import threading

import numpy as np

from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.phases import COARSE_GROUPS
from geoopt.optimizer.proving import build_model
from geoopt.optimizer.search.population import Search
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.optimizer.solvers.program import Request
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

# The marks at which steps end: freeing the old plan, and the root LP. A run of annealing settles early on the broad
# shape of a schedule, so several short ones follow, in turn from the old plan and from the LP. The best has the rest.
_LOOSENED, _RELAXED = 0.02, 0.16
_RUNS = (0.27, 0.38, 0.49, 0.6, 0.7)
_ROUNDINGS = 20
_WARMTH, _LAST_WARMTH = 2.5, 1.0


def _merit(problem: Problem, schedule: Schedule) -> float:
    verdict = check(problem, schedule)
    return verdict.values.objective if verdict.feasible else -np.inf


def _improved(problem: Problem, old: Schedule, work: float, seed: int) -> Schedule:
    budget, search = Budget(Effort(work=work), 0.0, threading.Event()), Search(problem, [seed])
    kept = search.loosened(search.encoded(old), budget, _LOOSENED)
    model = build_model(problem, groups=COARSE_GROUPS, reference=old)
    tree = Tree(model, budget)
    while tree.can_grow and tree.at_root and budget.before(_RELAXED):
        tree.grow(_RELAXED)
    fractional = tree.solution() if tree.nodes else None
    found = [kept]
    for number, mark in enumerate(_RUNS):
        seeds = [kept] if number % 2 else search.rounded(fractional, _ROUNDINGS) if fractional else search.greedy()
        found.append(search.cool(seeds, budget, mark, _WARMTH))
    schedules = [old, search.schedule(search.cool(found, budget, 1.0, _LAST_WARMTH))]
    program = model.program
    for schedule in schedules[:]:  # With its timing fixed, an LP sets each one's amounts at their best.
        point = model.point(schedule)
        part = reduce(program, *(np.where(program.integer, point, side) for side in (program.low, program.high)))
        if part is None:
            continue
        amounts = (
            highs.solve(Request(part.program, "highs"), lambda answer: None).point if len(part.columns) else point[:0]
        )
        if amounts is not None:
            schedules.append(model.schedule(part.expand(amounts)))
    return max(schedules, key=lambda schedule: _merit(problem, schedule))


def replan(problem: Problem, old: Schedule, work: float, seed: int = 0) -> Schedule:
    """The best valid schedule found. It is the old one unless another is better.

    ``work`` is the units that a whole life would get, of which the periods that are left have their share.
    """
    if not problem.through:
        return _improved(problem, old, work, seed)
    rest = remaining(problem)
    return rest.whole(_improved(rest, rest.part_of(old), work * (1 - problem.through / problem.periods), seed))[1]
