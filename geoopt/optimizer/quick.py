"""Re-plan from a good schedule: on one thread, with no proof, and the same on every run.

A backtest or a valuation of drilling makes hundreds of plans, each from the one before. They need the search and the
LP that guides it, but not the bound or the MILP solver.
"""

import threading
from typing import TYPE_CHECKING

import numpy as np

from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.phases import COARSE_GROUPS, LARGEST_MODEL
from geoopt.optimizer.proving import build_model
from geoopt.optimizer.search.population import Search
from geoopt.optimizer.search.state import PriorityList
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.presolve import fix_integers
from geoopt.optimizer.solvers.program import Request
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

# The marks at which steps end: freeing the old plan, and the LP. A run of annealing settles early on the broad
# shape of a schedule, so several short ones follow, in turn from the old plan and from the LP. The best has the rest.
_LOOSENED, _RELAXED = 0.02, 0.16
_RUNS = (0.27, 0.38, 0.49, 0.6, 0.7)
_LP_SOLUTIONS = 4
_WARMTH, _LAST_WARMTH = 2.5, 1.0


def _merit(problem: Problem, schedule: Schedule) -> float:
    verdict = check(problem, schedule)
    return verdict.values.objective if verdict.feasible else -np.inf


def _annealed(search: Search, kept: PriorityList, fractional: list[Schedule], budget: Budget) -> Schedule:
    found = [kept]
    for number, mark in enumerate(_RUNS):
        if number % 2 == 0 and fractional:
            found.append(search.race(fractional, budget, mark, _WARMTH))
        else:
            found.append(search.cool([kept] if number % 2 else search.greedy(), budget, mark, _WARMTH))
    return search.schedule(search.cool(found, budget, 1.0, _LAST_WARMTH))


def _relaxed(model: "Model", budget: Budget) -> list[Schedule]:
    """The last fractional schedules of a small tree."""
    tree = Tree(model, budget)
    found: list[Schedule] = []
    while tree.can_grow and budget.before(_RELAXED):
        tree.grow(_RELAXED)
        if solution := tree.solution():
            found = [*found[1 - _LP_SOLUTIONS :], solution]
    return found


def _completed(model: "Model", schedule: Schedule) -> Schedule:
    """With the same timing, and the amounts that an LP finds best for it."""
    if (part := fix_integers(model.program, model.point(schedule))) is None:
        return schedule
    amounts = highs.solve(Request(part.program, "highs"), lambda answer: None).point
    return schedule if amounts is None else model.schedule(part.expand(amounts))


def _improved(problem: Problem, old: Schedule, work: float, seed: int) -> Schedule:
    budget, search = Budget(Effort(work=work), 0.0, threading.Event()), Search(problem, [seed])
    kept = search.loosened(search.encoded(old), budget, _LOOSENED)
    if problem.stopes * problem.periods > LARGEST_MODEL:
        schedules = [old, _annealed(search, kept, [], budget)]
    else:
        model = build_model(problem, groups=COARSE_GROUPS, reference=old)
        schedules = [old, _annealed(search, kept, _relaxed(model, budget), budget)]
        schedules += [_completed(model, schedule) for schedule in schedules]
    return max(schedules, key=lambda schedule: _merit(problem, schedule))


def replan(problem: Problem, old: Schedule, work: float, seed: int = 0) -> Schedule:
    """The best valid schedule found. It is the old one unless another is better.

    ``work`` is the units that a whole life would get, of which the periods that are left have their share.
    """
    if not problem.through:
        return _improved(problem, old, work, seed)
    rest = remaining(problem)
    return rest.whole(_improved(rest, rest.part_of(old), work * (1 - problem.through / problem.periods), seed))[1]
