"""Verify a schedule against every rule, in plain NumPy. No constraint code is shared with the formulation."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import SupportsInt

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.errors import InputError
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import SMALL_AMOUNT, TOLERANCE, Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import Values, play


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
    """The rules that a schedule breaks, and what it is worth."""

    violations: tuple[Violation, ...]
    values: Values

    @property
    def feasible(self) -> bool:
        return not self.violations


Fault = tuple[tuple[str, ...], SupportsInt, str]
"""The ids, the period from 0, and what is wrong."""


def _worked(amounts: Floats) -> Ints:
    return np.flatnonzero(amounts > TOLERANCE)


def _outside(problem: Problem, name: str, used: Floats, ids: tuple[str, ...] = ()) -> Iterator[Fault]:
    low, high = problem.bands[name]
    for t in np.flatnonzero(used > high + TOLERANCE * np.maximum(high, SMALL_AMOUNT)):
        yield ids, t, f"{used[t]:,.2f} is above the maximum {name} of {high[t]:,.2f}"
    for t in np.flatnonzero(used < low - TOLERANCE * np.maximum(low, SMALL_AMOUNT)):
        yield ids, t, f"{used[t]:,.2f} is below the minimum {name} of {low[t]:,.2f}"


def _campaign(problem: Problem, name: str, amounts: Floats, longest: int, verb: str) -> Iterator[Fault]:
    """Work on one stope runs in consecutive periods, for a limited time, with enough done in each."""
    periods = _worked(amounts)
    if periods[-1] - periods[0] >= longest:
        span = periods[-1] - periods[0] + 1
        yield (name,), periods[-1], f"{name} is {verb} over {span} periods; the most is {longest}"
    for t in range(periods[0], periods[-1] + 1):
        if amounts[t] < problem.min_fraction - TOLERANCE:
            yield (name,), t, f"{amounts[t]:.4g} of {name} is {verb}; the least is {problem.min_fraction:g}"


def once(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    mine = problem.mine
    parts = [
        ("developed", mine.segment_ids, schedule.developed),
        ("extracted", mine.stope_ids, schedule.extracted),
        ("backfilled", mine.stope_ids, schedule.backfilled),
    ]
    for verb, ids, amounts in parts:
        over = amounts.cumsum(axis=1) > 1 + TOLERANCE
        for row in np.flatnonzero(over.any(axis=1)):
            yield (ids[row],), over[row].argmax(), f"{ids[row]} is {verb} {amounts[row].sum():.7g} times"
    parts += [("processed", mine.stope_ids, schedule.processed)]
    parts += [("stockpiled", mine.stope_ids, amounts) for amounts in schedule.stockpiled]
    parts += [("reclaimed", [pile.name for pile in problem.stockpiles], schedule.reclaimed_t)]
    for verb, ids, amounts in parts:
        for row, t in np.argwhere(amounts < -TOLERANCE):
            yield (ids[row],), t, f"a negative amount of {ids[row]} is {verb}"


def precedence(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    ids, pairs = problem.mine.activity_ids, problem.mine.precedence_pairs
    work = np.vstack([schedule.extracted, schedule.developed])
    early = (work[pairs[:, 1]] > TOLERANCE) & (work.cumsum(axis=1)[pairs[:, 0]] < 1 - TOLERANCE)
    for row in np.flatnonzero(early.any(axis=1)):
        before, after = (ids[activity] for activity in pairs[row])
        yield (before, after), early[row].argmax(), f"{after} progresses before {before} is complete"


def development_capacity(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    for kind, metres in zip(KINDS, problem.mine.metres_by_kind @ schedule.developed, strict=True):
        yield from _outside(problem, f"development_m.{kind}", metres, (kind,))


def extraction(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    for name, amounts in zip(problem.mine.stope_ids, schedule.extracted, strict=True):
        if len(periods := _worked(amounts)):
            yield from _campaign(problem, name, amounts, problem.limits.extraction_periods, "extracted")
            if amounts.sum() < 1 - TOLERANCE:
                yield (name,), periods[-1], f"only {amounts.sum():.7g} of {name} is extracted"


def backfill(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    longest, last = problem.limits.backfill_periods, problem.periods - 1
    for name, mined, fill in zip(problem.mine.stope_ids, schedule.extracted, schedule.backfilled, strict=True):
        extracting, filling = _worked(mined), _worked(fill)
        due = extracting[-1] + 1 if len(extracting) else last + 1
        if len(filling) and filling[0] < due:
            yield (name,), filling[0], f"{name} is filled before the period after its extraction ends"
        elif due <= last and (not len(filling) or filling[0] > due):
            yield (name,), due, f"the fill of {name} does not start in the period after its extraction ends"
        elif len(filling):
            yield from _campaign(problem, name, fill, longest, "filled")
            cut_short = filling[-1] == last and due + longest - 1 > last
            if fill.sum() < 1 - TOLERANCE and not cut_short:
                yield (name,), filling[-1], f"only {fill.sum():.7g} of {name} is filled"
    yield from _outside(problem, "backfill_m3", problem.mine.volume_m3 @ schedule.backfilled)


def adjacency(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    is_open = np.zeros(schedule.extracted.shape, dtype=bool)
    for k, work in enumerate(schedule.extracted + schedule.backfilled):
        if len(periods := _worked(work)):
            is_open[k, periods[0] : periods[-1] + 1 + problem.limits.cure_periods] = True
    pairs = problem.mine.adjacent_pairs
    both = is_open[pairs[:, 0]] & is_open[pairs[:, 1]]
    for row in np.flatnonzero(both.any(axis=1)):
        a, b = (problem.mine.stope_ids[k] for k in pairs[row])
        yield (a, b), both[row].argmax(), f"adjacent stopes {a} and {b} are both open"


def active_levels(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    mine = problem.mine
    crews = [
        ("active_extraction_levels", mine.stopes["level"], schedule.extracted),
        ("active_development_levels", mine.developments["level"], schedule.developed * mine.operational[:, None]),
    ]
    for name, column, amounts in crews:
        levels = np.array(column, dtype=str)
        for t, most in enumerate(problem.each_period(getattr(problem.limits, name))):
            if len(active := tuple(np.unique(levels[_worked(amounts[:, t])]).tolist())) > most:
                yield active, t, f"levels {', '.join(active)} are active; {name} is {most:g}"


def mining_capacity(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    yield from _outside(problem, "mining_t", problem.mine.rock_t @ schedule.extracted)


def routing(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    sent = schedule.processed + schedule.stockpiled.sum(axis=0)
    for k, t in np.argwhere(sent > schedule.extracted + TOLERANCE):
        name = problem.mine.stope_ids[k]
        yield ((name,), t, f"{sent[k, t]:.7g} of {name} is sent on, but {schedule.extracted[k, t]:.7g} is extracted")


def mill_capacity(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    feed_t = problem.mine.feed_t @ schedule.processed + schedule.reclaimed_t.sum(axis=0)
    yield from _outside(problem, "processing_t", feed_t)


def stockpile(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    feed_t = problem.mine.feed_t
    for p, pile in enumerate(problem.stockpiles):
        ids, inflow_t, grade = (pile.name,), feed_t @ schedule.stockpiled[p], problem.reclaim_grade[p]
        received_t, taken_t = inflow_t.cumsum(), schedule.reclaimed_t[p].cumsum()
        received_g = ((feed_t * problem.mean_head) @ schedule.stockpiled[p]).cumsum()
        slack = TOLERANCE * np.maximum(received_t, feed_t.max())
        yield from _outside(problem, f"stockpiles.{pile.name}.inflow_t", inflow_t, ids)
        for t in np.flatnonzero((excess := taken_t - received_t + inflow_t) > slack):
            yield (ids, t, f"{excess[t]:,.2f} t more is reclaimed from {pile.name} than it received in earlier periods")
        for t in np.flatnonzero((excess := received_t - taken_t - problem.pile_capacity_t[p]) > slack):
            yield ids, t, f"{pile.name} holds {excess[t]:,.2f} t more than its capacity"
        for t in np.flatnonzero(received_g < grade * (received_t - slack)):
            mean = received_g[t] / received_t[t]
            yield ids, t, f"{pile.name} has received {mean:.6g} g/t, below its reclaim grade of {grade:g}"


RULES = (
    once,
    precedence,
    development_capacity,
    extraction,
    backfill,
    adjacency,
    active_levels,
    mining_capacity,
    routing,
    mill_capacity,
    stockpile,
)


def check(problem: Problem, schedule: Schedule) -> Verdict:
    """Name every rule that a schedule breaks, and price it. No solver is used."""
    blank = Schedule.empty(problem)
    for part in fields(schedule):
        amounts, shape = getattr(schedule, part.name), getattr(blank, part.name).shape
        if amounts.shape != shape or not np.isfinite(amounts).all():
            raise InputError(f"the schedule's {part.name} should be finite and have shape {shape}")
    violations = [
        Violation(rule.__name__, ids, int(period) + 1, message)
        for rule in RULES
        for ids, period, message in rule(problem, schedule)
    ]
    return Verdict(tuple(violations), play(problem, schedule).values)
