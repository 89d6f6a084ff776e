"""Verify a schedule against every rule, and price it."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np

from geoopt.errors import InputError
from geoopt.schedule import rules
from geoopt.schedule.problem import Problem
from geoopt.schedule.rules import RULES
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import Values, play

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


def _violations(problem: Problem, schedule: Schedule) -> list[Violation]:
    return [
        Violation(rule.__name__, ids, int(period) + 1, message)
        for rule in (*RULES, rules.actuals)
        for ids, period, message in rule(problem, schedule)
    ]


def check(problem: Problem, schedule: Schedule) -> Verdict:
    """Name every rule that a schedule breaks, and price it. No solver is used."""
    problem, schedule = problem.whole(schedule)
    blank = Schedule.empty(problem)
    for part in fields(schedule):
        amounts, shape = getattr(schedule, part.name), getattr(blank, part.name).shape
        if amounts.shape != shape or not np.isfinite(amounts).all():
            raise InputError(f"the schedule's {part.name} should be finite and have shape {shape}")
    violations = [
        found for found in _violations(problem, schedule) if found.period > problem.through or found.rule in _ALWAYS
    ]
    return Verdict(tuple(violations), play(problem, schedule).values, broken_in_history(problem))


@functools.lru_cache(maxsize=2)
def broken_in_history(problem: Problem) -> tuple[Violation, ...]:
    """The rules that a problem's actuals broke. They are accepted, since they cannot be undone."""
    if not problem.through:
        return ()
    found = _violations(replace(problem, actuals=None), problem.history)
    under_way = [each for each in found if each.period == problem.through and each.message.startswith(rules.UNFINISHED)]
    return tuple(each for each in found if each.period <= problem.through and each not in under_way)
