"""Settle ``reclaim_grade = "auto"``: the grade at which a pile is worth the most."""

import threading
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.search.population import Search
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

ReclaimGrade = float | dict[str, float]

_CANDIDATES = 9
_FIRST_QUANTILE = 0.25  # A pile is for the poorer ore.
_CAPPED_AT = 0.75  # The quantile of a metal with no price, so that most ore may be piled.
_LOOSENING = 0.3  # of a trial's budget


def automatic(problem: Problem) -> list[int]:
    """The piles whose reclaim grade is still to be chosen."""
    return [p for p, pile in enumerate(problem.stockpiles) if pile.reclaim_grade == "auto"]


def with_grades(problem: Problem, grades: Mapping[int, ReclaimGrade]) -> Problem:
    piles = [
        pile.model_copy(update={"reclaim_grade": grades[p]}) if p in grades else pile
        for p, pile in enumerate(problem.stockpiles)
    ]
    return replace(problem, stockpiles=tuple(piles))


def _at_shares(problem: Problem, low: float, high: float, count: int) -> list[ReclaimGrade]:
    """Grades that are evenly spaced between two quantiles of each metal that pays. Any other is at its own cap."""
    heads, metals = problem.mean_heads, problem.tracked
    grades = np.linspace(np.quantile(heads, low, axis=1), np.quantile(heads, high, axis=1), count)
    grades = np.where(metals.signs > 0, grades, np.quantile(heads, _CAPPED_AT, axis=1))
    rounded = np.unique([[float(f"{grade:.3g}") for grade in row] for row in grades], axis=0)
    return [metals.by_name(row) for row in rounded]


def first_guess(problem: Problem) -> ReclaimGrade:
    return _at_shares(problem, _FIRST_QUANTILE, _FIRST_QUANTILE, 1)[0]


def candidates(problem: Problem) -> list[ReclaimGrade]:
    """Grades from the poorest feed to the upper quartile. Richer ore is better milled at once."""
    return _at_shares(problem, 0, 0.75, _CANDIDATES)


def best_grades(
    problem: Problem, grades: dict[int, ReclaimGrade], base: Schedule, effort: Effort
) -> tuple[dict[int, ReclaimGrade], Schedule]:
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
