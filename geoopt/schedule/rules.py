"""Each family of rules as a test of a schedule, in plain NumPy. No code is shared with the formulation.

A rule yields its faults in every period. Where there are actuals, it judges the later periods from the state that
history left, and the checker sets aside what it says of history itself.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import NamedTuple, SupportsInt

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.terms import Links
from geoopt.schedule.bands import Band, widened
from geoopt.schedule.history import closed_short, completion, voids
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import Capacity
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import ACTIVITIES, Schedule
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE

Fault = tuple[tuple[str, ...], SupportsInt, str]
"""The ids, the period from 0, and what is wrong."""


class Unfinished(NamedTuple):
    """The fault of work that stops short. At the end of history it is no fault, since the work is under way."""

    ids: tuple[str, ...]
    period: SupportsInt
    message: str


class OfFamily(NamedTuple):
    """A fault that is known by the name of its own family of rules."""

    ids: tuple[str, ...]
    period: SupportsInt
    message: str
    family: str


def _begun(problem: Problem) -> Bools:
    """The activities that history has worked on."""
    begun = np.asarray((problem.history.work > TOLERANCE).any(axis=1))
    begun[: problem.stopes] |= closed_short(problem)
    return begun


def _planned(problem: Problem, faulty: Bools) -> Bools:
    return faulty & (np.arange(problem.periods) >= problem.through)


def _binding(problem: Problem) -> Links:
    return problem.mine.links.where(~_begun(problem)[problem.mine.links.after])


def _worked(amounts: Floats) -> Ints:
    return np.flatnonzero(amounts > TOLERANCE)


def _outside(name: str, band: Band, used: Floats, ids: tuple[str, ...], least: float = SMALL_AMOUNT) -> Iterator[Fault]:
    low, high = widened(band, TOLERANCE, least)
    for t in np.flatnonzero(used > high):
        yield ids, t, f"{used[t]:,.2f} is above the maximum {name} of {band.high[t]:,.2f}"
    for t in np.flatnonzero(used < low):
        yield ids, t, f"{used[t]:,.2f} is below the minimum {name} of {band.low[t]:,.2f}"


def _longest(problem: Problem, runs: Runs, k: int, amounts: Floats) -> int:
    """The periods that a stope's run may still take when the planned periods begin."""
    if problem.actuals is None or problem.actuals.fresh_runs:
        return int(runs.longest[k])
    return max(int(runs.longest[k]) - len(_worked(amounts[: problem.through])), 1)


def _campaign(
    problem: Problem, runs: Runs, k: int, amounts: Floats, verb: str, due: int = 0, whole: float = 1.0
) -> Iterator[Fault]:
    """Work on one stope runs in consecutive periods, for a limited time, with enough done in each."""
    name, longest = problem.mine.stope_ids[k], _longest(problem, runs, k, amounts)
    periods, least = _worked(amounts), min(runs.least[k], whole - amounts[: problem.through].sum())
    first = max(periods[0], problem.through, due)
    if (span := periods[-1] - first + 1) > longest:
        yield (name,), periods[-1], f"{name} is {verb} over {span} periods; the most is {longest}"
    for t in range(first, periods[-1] + 1):
        if amounts[t] < least - TOLERANCE:
            yield (name,), t, f"{amounts[t]:.4g} of {name} is {verb}; the least is {least:g}"


def actuals(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    """History is kept. The formulation needs no such rule, since it holds only the later periods."""
    mine, piles = problem.mine, [pile.name for pile in problem.stockpiles]
    names = (mine.segment_ids, mine.stope_ids, mine.source_ids, mine.source_ids, mine.stope_ids, piles)
    activities = (*ACTIVITIES, "what another plant takes of", "what another plant takes of")
    for part, activity, ids in zip(fields(Schedule), activities, (*names, mine.source_ids, piles), strict=True):
        given, actual = (getattr(version, part.name)[..., : problem.through] for version in (schedule, problem.history))
        for *place, t in np.argwhere(abs(given - actual) > TOLERANCE * np.maximum(actual, 1)):
            at, name = (*place, t), ids[place[-1]]
            yield (name,), t, f"{activity} {name} is {given[at]:.7g}, but the actuals have {actual[at]:.7g}"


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
    parts += [("processed", mine.source_ids, amounts) for amounts in schedule.direct]
    parts += [("stockpiled", mine.source_ids, amounts) for amounts in schedule.stockpiled]
    parts += [("reclaimed", [pile.name for pile in problem.stockpiles], amounts) for amounts in schedule.drawn_t]
    for verb, ids, amounts in parts:
        for row, t in np.argwhere(amounts < -TOLERANCE):
            yield (ids[row],), t, f"a negative amount of {ids[row]} is {verb}"


def precedence(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    ids, links, work = problem.mine.activity_ids, _binding(problem), schedule.work
    done = np.pad(completion(problem, schedule), ((0, 0), (1, 0)))
    then = np.maximum(np.arange(1, problem.periods + 1) - links.lag[:, None], 0)
    short = done[links.before[:, None], then] < links.share[:, None] - TOLERANCE
    early = (work[links.after] > TOLERANCE) & short
    for link in np.flatnonzero(early.any(axis=1)):
        before, after, share, lag = ids[links.before[link]], ids[links.after[link]], links.share[link], links.lag[link]
        state = f"{before} is complete" if share == 1 else f"{share:g} of {before} is done"
        wait = f" and its lag of {lag} has passed" if lag else ""
        yield (before, after), early[link].argmax(), f"{after} progresses before {state}{wait}"


def rates(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    mine, work = problem.mine, schedule.work
    for a, t in np.argwhere((work - TOLERANCE) * problem.duration[:, None] > 1 + TOLERANCE):
        name, unit, whole = mine.activity_ids[a], "t" if a < problem.stopes else "m", mine.work[a]
        yield (
            (name,),
            t,
            f"{work[a, t] * whole:,.2f} {unit} of {name} is above its rate of {whole / problem.duration[a]:,.2f}",
        )


def pace(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    mine = problem.mine
    if not mine.duration.any():
        return
    ids, chained = mine.activity_ids, mine.links.paced & ~_begun(problem)[mine.links.after]
    work_time = np.maximum(schedule.work - TOLERANCE, 0) * problem.duration[:, None]
    clock = work_time.copy()  # The time that the longest chain up to each activity takes in each period.
    for a in mine.order:
        if before := [mine.links.before[link] for link in mine.links_to[a] if chained[link]]:
            waited = clock[before].max(axis=0)
            clock[a] += waited
            for t in np.flatnonzero((clock[a] > 1 + TOLERANCE) & (np.maximum(waited, work_time[a]) <= 1 + TOLERANCE)):
                last = ids[before[clock[before, t].argmax()]]
                yield (last, ids[a]), t, f"the chain through {last} and {ids[a]} takes {clock[a, t]:.4g} periods"


def dates(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    mine, period, work = problem.mine, np.arange(problem.periods), schedule.work
    under_way = _begun(problem) & (np.arange(len(work)) < problem.stopes)
    worked = _planned(problem, work > TOLERANCE) & ~under_way[:, None]
    tests = [
        (period < mine.earliest[:, None], "before its earliest period"),
        (period > mine.latest[:, None], "after its latest period"),
        (mine.never[:, None], "though its decision is never"),
    ]
    for barred, cause in tests:
        for a in np.flatnonzero((wrong := worked & barred).any(axis=1)):
            yield (mine.activity_ids[a],), wrong[a].argmax(), f"{mine.activity_ids[a]} is worked {cause}"
    for a in np.flatnonzero(mine.must & (completion(problem, schedule)[:, -1] < 1 - TOLERANCE)):
        yield (
            (mine.activity_ids[a],),
            period[-1],
            f"{mine.activity_ids[a]} must be completed, but {work[a].sum():.7g} is",
        )


def extraction(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    closed = closed_short(problem)
    for k, (name, amounts) in enumerate(zip(problem.mine.stope_ids, schedule.extracted, strict=True)):
        if closed[k]:
            for t in problem.through + _worked(amounts[problem.through :])[:1]:
                yield (name,), t, f"{name} is extracted, though history closed it"
        elif len(periods := _worked(amounts)):
            yield from _campaign(problem, problem.extraction, k, amounts, "extracted")
            if amounts.sum() < 1 - TOLERANCE:
                last = max(periods[-1], problem.through)
                yield Unfinished((name,), last, f"only {amounts.sum():.7g} of {name} is extracted")


def backfill(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    last, through, void = problem.periods - 1, problem.through, voids(problem)
    for k, (name, fill) in enumerate(zip(problem.mine.stope_ids, schedule.backfilled, strict=True)):
        if fill[:through].sum() >= void[k] - TOLERANCE:
            continue
        extracting, filling = _worked(schedule.extracted[k]), through + _worked(fill[through:])
        due = max(extracting[-1] + 1, through) if len(extracting) else last + 1
        if len(filling) and filling[0] < due:
            yield (name,), filling[0], f"{name} is filled before the period after its extraction ends"
        elif due <= last and (not len(filling) or filling[0] > due):
            yield (name,), due, f"the fill of {name} does not start in the period after its extraction ends"
        elif len(filling):
            yield from _campaign(problem, problem.filling, k, fill, "filled", due, void[k])
            cut_short = filling[-1] == last and due + _longest(problem, problem.filling, k, fill) - 1 > last
            if fill.sum() < void[k] - TOLERANCE and not cut_short:
                yield Unfinished((name,), filling[-1], f"only {fill.sum():.7g} of {name} is filled")


def adjacency(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    is_open = np.zeros(schedule.extracted.shape, dtype=bool)
    for k, work in enumerate(schedule.extracted + schedule.backfilled):
        if len(periods := _worked(work)):
            is_open[k, periods[0] : periods[-1] + 1 + problem.limits.cure_periods] = True
    pairs = problem.mine.adjacent_pairs
    pairs = pairs[~_begun(problem)[pairs].all(axis=1)]
    both = _planned(problem, is_open[pairs[:, 0]] & is_open[pairs[:, 1]])
    for row in np.flatnonzero(both.any(axis=1)):
        a, b = (problem.mine.stope_ids[k] for k in pairs[row])
        yield (a, b), both[row].argmax(), f"adjacent stopes {a} and {b} are both open"


def _use_of(capacity: Capacity, problem: Problem, schedule: Schedule) -> Floats:
    """Fill beyond a stope's void takes capacity, but does nothing to meet a minimum."""
    if capacity.of != "backfill":
        return capacity.used(schedule)
    held = np.diff(np.minimum(schedule.backfilled.cumsum(axis=1), voids(problem)[:, None]), prepend=0.0)
    useful = capacity.used(replace(schedule, backfilled=held))
    return np.where(useful < capacity.band.low, useful, capacity.used(schedule))


def capacities(problem: Problem, schedule: Schedule) -> Iterator[OfFamily]:
    levels = np.array([*problem.mine.stopes["level"], *problem.mine.developments["level"]], dtype=str)
    for capacity in problem.capacities:
        name, family = capacity.name, capacity.family
        ids = {"development_capacity": (name.partition(".")[2],), "resources": (name,)}.get(family, ())
        least = capacity.typical if family == "resources" else SMALL_AMOUNT
        for _, t, message in _outside(name, capacity.band, _use_of(capacity, problem, schedule), ids, least):
            if family == "active_levels":
                ids = tuple(np.unique(levels[_worked(schedule.work[:, int(t)] * capacity.use)]).tolist())
                message = f"levels {', '.join(ids)} are active; {name} is {capacity.band.high[int(t)]:g}"
            yield OfFamily(ids, t, message, family)


def own_rules(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    if problem.rules:
        from geoopt.schedule.own_rules import broken  # CVXPY is slow to import.

        for name, t, excess in broken(problem, schedule):
            yield (name,), t, f"your rule {name} is broken by {excess:,.6g}"


def routing(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    sent = schedule.processed + schedule.stockpiled.sum(axis=0)
    broken = schedule.work[problem.mine.sources]
    for k, t in np.argwhere(sent > broken + TOLERANCE):
        name = problem.mine.source_ids[k]
        yield (name,), t, f"{sent[k, t]:.7g} of {name} is sent on, but {broken[k, t]:.7g} is extracted"


def _pile_grades(problem: Problem, schedule: Schedule, p: int, slack_t: Floats) -> Iterator[Fault]:
    """All that a pile has received is as rich as its reclaim grade, and in a metal with no price no richer."""
    name, sent_t = problem.stockpiles[p].name, problem.mine.source_feed_t[:, None] * schedule.stockpiled[p]
    received_t = sent_t.sum(axis=0).cumsum()
    for m, metal in enumerate(problem.tracked):
        grade, sign = problem.reclaim_grades[m, p], problem.tracked.signs[m]
        received = (problem.mean_heads[m] @ sent_t).cumsum()
        surplus = sign * (received - grade * received_t)
        if now := problem.through:  # Later periods need not make up for what history fell short by.
            surplus[now:] += max(-surplus[now - 1], 0)
        # A cap of 0 on a metal leaves rounding no room of its own.
        for t in np.flatnonzero(surplus < -(grade or problem.mean_heads[m].mean()) * slack_t):
            mean = f"{received[t] / received_t[t]:.6g} {metal.unit} {metal.name}"
            side = "below" if sign > 0 else "above"
            yield (name,), t, f"{name} has received {mean.strip()}, {side} its reclaim grade of {grade:g}"


def stockpile(problem: Problem, schedule: Schedule) -> Iterator[Fault]:
    feed_t = problem.mine.source_feed_t
    for p, pile in enumerate(problem.stockpiles):
        ids, inflow_t = (pile.name,), feed_t @ schedule.stockpiled[p]
        received_t, taken_t = inflow_t.cumsum(), schedule.reclaimed_t[p].cumsum()
        if now := problem.through:  # Later periods need not make up for tonnes that history overdrew.
            taken_t[now:] -= max(taken_t[now - 1] - received_t[now - 1], 0)
        slack = TOLERANCE * np.maximum(received_t, feed_t.max())
        yield from _outside(f"stockpiles.{pile.name}.inflow_t", problem.bands.inflow_t[p], inflow_t, ids)
        for t in np.flatnonzero((excess := taken_t - received_t + inflow_t) > slack):
            yield (ids, t, f"{excess[t]:,.2f} t more is reclaimed from {pile.name} than it received in earlier periods")
        for t in np.flatnonzero((excess := received_t - taken_t - problem.pile_capacity_t[p]) > slack):
            yield ids, t, f"{pile.name} holds {excess[t]:,.2f} t more than its capacity"
        if not pile.is_mixed:
            yield from _pile_grades(problem, schedule, p, slack)


RULES = (
    once,
    precedence,
    rates,
    pace,
    dates,
    extraction,
    backfill,
    adjacency,
    capacities,
    routing,
    stockpile,
    own_rules,
)
