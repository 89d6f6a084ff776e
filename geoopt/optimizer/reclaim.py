"""Settle ``reclaim_grade = "auto"``: the grade at which a pile is worth the most."""

import threading
import time
from dataclasses import replace

import numpy as np

from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.search.population import Search
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

_CANDIDATES = 9
_LOOSENING = 0.3  # of a trial's budget


def automatic(problem: Problem) -> list[int]:
    """The piles whose reclaim grade is still to be chosen."""
    return [p for p, pile in enumerate(problem.stockpiles) if pile.reclaim_grade == "auto"]


def with_grades(problem: Problem, grades: dict[int, float]) -> Problem:
    piles = [
        pile.model_copy(update={"reclaim_grade": grades[p]}) if p in grades else pile
        for p, pile in enumerate(problem.stockpiles)
    ]
    return replace(problem, stockpiles=tuple(piles))


def candidates(problem: Problem) -> list[float]:
    """Grades from the poorest feed to the upper quartile. Richer ore is better milled at once."""
    low, high = np.quantile(problem.mean_head, [0, 0.75])
    return np.unique(np.linspace(low, high, _CANDIDATES).round(2)).tolist()


def best_grades(
    problem: Problem, grades: dict[int, float], base: Schedule, effort: Effort
) -> tuple[dict[int, float], Schedule]:
    """Try each candidate on each pile in turn.

    Every trial anneals gently from the same schedule with the same seed, so that the differences come from
    the grade rather than from luck.
    """
    trials = [(p, grade) for p in grades for grade in candidates(problem)]
    best, chosen, schedule = -np.inf, grades, base
    for p, grade in trials:
        budget = Budget(effort.part(1 / len(trials)), time.monotonic(), threading.Event())
        trial, start = with_grades(problem, chosen | {p: grade}), base
        if trial.through:
            trial = remaining(trial)
            start = trial.part_of(base)
        search = Search(trial, [effort.seed])
        priorities = search.cool([search.loosened(search.encoded(start), budget, _LOOSENING)], budget, 1.0)
        if (value := search.value(priorities)) > best:
            best, chosen, schedule = value, chosen | {p: grade}, trial.whole(search.schedule(priorities))[1]
    return chosen, schedule
