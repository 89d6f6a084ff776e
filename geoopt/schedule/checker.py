"""Verify a schedule against every rule, and price it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from geoopt.errors import InputError
from geoopt.schedule import rules
from geoopt.schedule.problem import Problem
from geoopt.schedule.rules import RULES
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import Values, outcome_of

_ALWAYS = ("once", "actuals")  # The rules that also hold in history.


@dataclass(frozen=True)
class Violation:
    """One broken rule. ``period`` counts from 1."""

    rule: str
    ids: tuple[str, ...]
    period: int
    message: str

    def __str__(self) -> str:
        return f"{self.rule}, period {self.period}: {self.message}"


@dataclass(frozen=True)
class Verdict:
    """The rules that a schedule breaks, and what it is worth. Those that its actuals broke are ``accepted``."""

    violations: tuple[Violation, ...]
    values: Values
    accepted: tuple[Violation, ...] = ()

    @property
    def feasible(self) -> bool:
        return not self.violations


def _violations(problem: Problem, schedule: Schedule, under_way_in: int | None = None) -> list[Violation]:
    """Work that is still going on in the period ``under_way_in``, from 1, does not count as unfinished."""
    found = []
    tests: list[Callable[[Problem, Schedule], Iterator[Any]]] = [*RULES, rules.actuals]
    for rule in tests:
        for fault in rule(problem, schedule):
            ids, period, message = fault[:3]
            if not (isinstance(fault, rules.Unfinished) and int(period) + 1 == under_way_in):
                found.append(Violation(getattr(fault, "family", rule.__name__), ids, int(period) + 1, message))
    return found


def check(problem: Problem, schedule: Schedule) -> Verdict:
    """Name every rule that a schedule breaks, and price it. No solver is used.

    Parameters
    ----------
    problem
        The mine, its grades and its settings.
    schedule
        Any schedule of that mine.

    Returns
    -------
    Verdict
        Whether it is ``feasible``, its ``violations``, and its ``values`` in dollars.

    Raises
    ------
    InputError
        If the schedule's arrays have the wrong shapes, or are not finite.

    Examples
    --------
    >>> import pandas as pd, geoopt
    >>> sizes = {"length_m": 20, "width_m": 10, "height_m": 30, "ore_t": 17_000, "waste_t": 0, "dilution": 0.1}
    >>> stopes = pd.DataFrame({"id": ["A", "B"], "level": "1", "x": [0, 20], "y": 0, "z": 0, **sizes})
    >>> problem = geoopt.Problem(geoopt.lay_out(stopes), [6.0, 0.5], limits=geoopt.Limits(periods=3))
    >>> geoopt.check(problem, geoopt.Schedule.empty(problem)).feasible
    True
    """
    problem, schedule = problem.whole(schedule)
    blank = Schedule.empty(problem)
    for part in fields(schedule):
        amounts, shape = getattr(schedule, part.name), getattr(blank, part.name).shape
        if amounts.shape != shape or not np.isfinite(amounts).all():
            raise InputError(f"the schedule's {part.name} should be finite and have shape {shape}")
    violations = [
        found for found in _violations(problem, schedule) if found.period > problem.through or found.rule in _ALWAYS
    ]
    return Verdict(tuple(violations), outcome_of(problem, schedule).values, broken_in_history(problem))


@functools.lru_cache(maxsize=2)
def broken_in_history(problem: Problem) -> tuple[Violation, ...]:
    """The rules that a problem's actuals broke. They are accepted, since they cannot be undone."""
    if not problem.through:
        return ()
    found = _violations(replace(problem, actuals=None, rules=()), problem.history, under_way_in=problem.through)
    return tuple(violation for violation in found if violation.period <= problem.through)
