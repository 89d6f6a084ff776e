"""The hard rules, one vectorised function for each family. Equation numbers are the paper's."""

from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS
from geoopt.optimizer.formulation.plan import MUST, Plan, earlier, earlier_each, in_period
from geoopt.optimizer.links import essential_links
from geoopt.schedule.problem import Problem
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE

Rows = list[cp.Constraint]

_HALF = 0.49  # A half, less what a widened problem takes off it.


def membership(sets: list[list[int]] | Ints, count: int) -> sp.csr_array:
    """A 0-1 matrix with one row for each set."""
    members = np.array([member for members in sets for member in members], dtype=np.int64)
    return sp.csr_array((np.ones(len(members)), members, np.cumsum([0, *map(len, sets)])), (len(sets), count))


def _times(factors: Floats, rows: cp.Expression) -> cp.Expression:
    """Each row times its factor."""
    return sp.diags_array(factors) @ rows


def once(problem: Problem, plan: Plan) -> Rows:
    """Work is never undone; the variables' bounds keep its total at most 1 (Eqs. 58-65)."""
    rows = [in_period(plan.ended) >= 0]
    if plan.developed.size:
        rows.append(plan.developed >= 0)
    return rows


def precedence(problem: Problem, plan: Plan) -> Rows:
    """An activity progresses only once enough is done of all before it (Eqs. 12-15, 17-20, 22-25, 27-30, 39-41)."""
    links, rows = essential_links(problem.mine), []
    whole, part = links.where(links.share == 1), links.where(links.share < 1)
    if len(whole.before):
        rows.append(plan.progress[whole.after] <= earlier_each(plan.finished[whole.before], whole.lag))
    if len(part.before):
        rows.append(_times(part.share, plan.progress[part.after]) <= earlier_each(plan.done[part.before], part.lag))
        # Implied for binaries. Without it, the relaxation would do ever less along a chain of such links.
        rows.append(plan.progress[part.after] <= earlier_each(plan.progress[part.before], part.lag))
    if len(plan.openers):
        rows += [plan.driven[plan.openers] <= plan.begun, in_period(plan.begun) >= 0]
    return rows + ([plan.complete <= plan.driven[plan.gates]] if len(plan.gates) else [])


def rates(problem: Problem, plan: Plan) -> Rows:
    """No activity does more in a period than its rate. A stope has it only while it is being extracted."""
    slow = np.flatnonzero(problem.duration > 1)
    stopes, segments = slow[slow < problem.stopes], slow[slow >= problem.stopes]
    rows = [_times(problem.duration[segments], plan.work[segments]) <= 1] if len(segments) else []
    if len(stopes):
        rows.append(_times(problem.duration[stopes], plan.extracted[stopes]) <= plan.extracting[stopes])
    return rows


def pace(problem: Problem, plan: Plan) -> Rows:
    """Along a chain of plain links, the times of the activities fit in each period.

    ``spare`` is the part of a period that is left after an activity, and after the longest chain that leads to it.
    It is none while the activity is unfinished and all once it is past, which makes the relaxation respect the chain.
    """
    mine, links = problem.mine, problem.mine.links.where(problem.mine.links.paced)
    if not mine.duration.any() or not len(links.before):
        return []
    leaders, chained = np.unique(links.before), np.union1d(links.before, links.after)
    value = lambda schedule: _spare_time(problem, schedule)[leaders]  # noqa: E731
    spare = plan.variable("spare", np.ones((len(leaders), problem.periods)), value, owner=leaders)
    spare_after = sp.eye_array(len(mine.work), format="csc")[:, leaders] @ spare
    needed = _times(problem.duration, plan.work) + spare_after
    first = np.setdiff1d(chained, links.after)
    rows = [needed[links.after] <= spare_after[links.before], needed[first] <= 1]
    if plan.options.tighten:
        rows += [spare <= plan.finished[leaders], spare >= earlier(plan.finished[leaders])]
        if len(started := chained[(chained < problem.stopes) | np.isin(chained - problem.stopes, plan.openers)]):
            rows.append(needed[started] <= plan.progress[started])
    return rows


def _spare_time(problem: Problem, schedule: Schedule) -> Floats:
    mine, work, paced = problem.mine, schedule.work, problem.mine.links.paced
    spare = 1 - work * problem.duration[:, None]
    for a in mine.order:
        if before := [mine.links.before[link] for link in mine.links_to[a] if paced[link]]:
            spare[a] += spare[before].min(axis=0) - 1
    return np.where(work.cumsum(axis=1) > 1 - TOLERANCE, spare, 0.0)


def dates(problem: Problem, plan: Plan) -> Rows:
    """An activity is worked only between its dates, and is completed or left as was decided."""
    mine, period, rows = problem.mine, np.arange(problem.periods), []
    barred = (period < mine.earliest[:, None]) | (period > mine.latest[:, None]) | mine.never[:, None]
    if barred.any():
        rows.append(plan.work[np.nonzero(barred)] <= 0)
    if len(must := np.flatnonzero(mine.must)):
        short = 1 - plan.done[must, -1]
        if len(due := np.flatnonzero(problem.due >= 0)):
            short = cp.hstack([short, 1 - plan.started[due, problem.due[due]]])
        slack: Any = 0
        if plan.options.elastic == "min":
            slack = plan.variable(MUST, np.ones(short.shape), lambda _: short.value)
            plan.slacks[MUST] = slack, plan.unit_t
        rows.append(short <= slack)
    return rows


def development_capacity(problem: Problem, plan: Plan) -> Rows:
    """Metres of each kind stay within their limits (Eqs. 11, 16, 21, 26)."""
    return [row for n, kind in enumerate(KINDS) for row in plan.within(f"development_m.{kind}", plan.metres[n])]


def _campaign(started: cp.Expression, ended: cp.Expression, done: cp.Expression, runs: Runs) -> Rows:
    """Work runs in at most so many consecutive periods, with at least so much of it in each."""
    running = started - ended
    least = _times(runs.least, running)
    # Work that the horizon cuts short need leave nothing for later.
    to_come = sp.diags_array(np.append(np.ones(started.shape[1] - 1), 0.0))
    rows = [done >= ended + least, done <= started - least @ to_come, earlier_each(started, runs.longest - 1) <= ended]
    if runs.longest.max() > 2:
        rows += [in_period(started) >= 0, in_period(ended) >= 0]
        rows += [in_period(done) >= _times(runs.least, started - earlier(ended))]
    if runs.least.max() >= _HALF:  # Below this, the first two rows imply it.
        rows.append(running >= 0)
    return rows


def extraction(problem: Problem, plan: Plan) -> Rows:
    """A stope is mined whole or not at all, in one short campaign (Eq. 52)."""
    if problem.extraction.longest.max() == 1:
        return []
    whole = plan.started[:, -1] <= plan.ended[:, -1]
    return [*_campaign(plan.started, plan.ended, plan.mined, problem.extraction), whole]


def backfill(problem: Problem, plan: Plan) -> Rows:
    """Filling follows extraction at once, in one short campaign, within the plant's limits (Eqs. 42-45)."""
    volume_m3 = problem.mine.volume_m3
    rows = plan.within("backfill_m3", volume_m3 / volume_m3.mean() @ plan.backfilled, volume_m3.mean())
    if problem.limits.backfill_periods > 1:
        rows += _campaign(plan.filling, plan.filled, plan.fill, problem.filling)
    return rows


def _common_gate(mine: Mine, stopes: list[int], depth: Ints) -> int:
    """The deepest activity that all these stopes wait for, or −1."""
    shared = np.flatnonzero(np.logical_and.reduce([mine.ancestors(k) for k in stopes]))
    return int(shared[depth[shared].argmax()]) if len(shared) else -1


def adjacency(problem: Problem, plan: Plan) -> Rows:
    """Adjacent stopes are never open in the same period (Eqs. 46, 47).

    Tightened three ways. If one must precede the other, the later starts only once the earlier is closed.
    Mutual neighbours share one row. And none of them is open before the activity that they all wait for.
    """
    mine, is_open = problem.mine, plan.started - plan.closed
    pairs = mine.adjacent_pairs
    if not plan.options.tighten or not len(pairs):
        return [membership(pairs, problem.stopes) @ is_open <= 1] if len(pairs) else []
    ordered = [(a, b) for a, b in np.vstack([pairs, pairs[:, ::-1]]).tolist() if mine.ancestors(b)[a]]
    rows = [plan.started[[b for _, b in ordered]] <= plan.closed[[a for a, _ in ordered]]] if ordered else []
    settled = {frozenset(pair) for pair in ordered}
    cliques = sorted(sorted(c) for c in nx.find_cliques(nx.Graph(pairs.tolist())) if frozenset(c) not in settled)
    if cliques:
        gates = np.array([_common_gate(mine, clique, mine.depth) for clique in cliques])
        allowed = membership([[gate] if gate >= 0 else [] for gate in gates], len(mine.depth)) @ plan.finished
        rows.append(membership(cliques, problem.stopes) @ is_open <= allowed + (gates < 0)[:, None] * 1.0)
    return rows


def active_levels(problem: Problem, plan: Plan) -> Rows:
    """Few levels are extracted, and few are developed, in any one period (Eqs. 48-51)."""
    mine, stopes, rows = problem.mine, np.arange(problem.stopes), []
    drives = np.flatnonzero(mine.operational)
    crews = [
        ("active_extraction_levels", stopes, mine.rock_t, "mining_t"),
        ("active_development_levels", problem.stopes + drives, mine.length_m[drives], "development_m.operational"),
    ]
    for (name, activities, size, limit), most in zip(crews, problem.most_levels, strict=True):
        levels, level = np.unique(mine.level[activities], return_inverse=True)
        if len(levels) <= most.min():
            continue
        mining = activities is stopes
        working, done = (plan.extracting, plan.extracted) if mining else (plan.developed[drives],) * 2
        on_level = membership(level[:, None], len(levels))
        value = lambda _, by_level=on_level.T @ done: by_level.value > 1e-6  # noqa: E731
        active = plan.variable(name, np.ones((len(levels), problem.periods)), value, whole=True)
        rows += [working <= on_level @ active, cp.sum(active, axis=0) <= np.minimum(most, len(levels))]
        if plan.options.tighten:
            capacity = sp.diags_array(np.minimum(problem.bands[limit].high, size.sum()))
            rows.append(on_level.T @ sp.diags_array(size) @ done <= active @ capacity)
    return rows


def mining_capacity(problem: Problem, plan: Plan) -> Rows:
    """Rock hoisted per period stays within the fleet's limits (Eqs. 31, 32)."""
    return plan.within("mining_t", problem.mine.hoisted_t / plan.unit_t @ plan.work, plan.unit_t)


def routing(problem: Problem, plan: Plan) -> Rows:
    """The mill and the piles get no more than is extracted; the rest is dumped (Eq. 57)."""
    return [plan.processed + sum(plan.stockpiled) <= plan.broken]


def mill_capacity(problem: Problem, plan: Plan) -> Rows:
    """Direct and reclaimed feed stay within the mill's limits (Eqs. 33, 34)."""
    return plan.within("processing_t", plan.mill_feed, plan.unit_t)


def stockpile(problem: Problem, plan: Plan) -> Rows:
    """A pile gives only what it got earlier, fits its pad, and is as good as its reclaim grades (Eqs. 53-56)."""
    so_far, rows = np.triu(np.ones((problem.periods, problem.periods))), []
    for p, pile in enumerate(problem.stockpiles):
        inflow, inflow_row = plan.named("inflow", plan.feed @ plan.stockpiled[p], 0, plan.feed.sum())
        inventory = problem.carried.held_t[p] / plan.unit_t + (inflow - plan.reclaimed[p]) @ so_far
        capacity = np.minimum(problem.pile_capacity_t[p] / plan.unit_t, plan.all_feed)
        rows += [inflow_row, inventory >= inflow, inventory <= capacity]
        for excess, carried in zip(plan.feed * problem.pile_excess[:, p], problem.carried.surplus[:, p], strict=True):
            most = abs(excess).sum()
            surplus, surplus_row = plan.named("surplus", excess @ plan.stockpiled[p], -most, most)
            rows += [surplus_row, carried / plan.unit_t + surplus @ so_far >= 0]
        rows += plan.within(f"stockpiles.{pile.name}.inflow_t", inflow, plan.unit_t)
    return rows


RULES = (
    once,
    precedence,
    rates,
    pace,
    dates,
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
