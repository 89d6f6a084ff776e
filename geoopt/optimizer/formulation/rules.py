"""The hard rules, one vectorised function for each family. Equation numbers are the paper's."""

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS
from geoopt.optimizer.formulation.plan import Plan, earlier, in_period
from geoopt.schedule.problem import Problem

Rows = list[cp.Constraint]


def membership(sets: list[list[int]] | Ints, count: int) -> sp.csr_array:
    """A 0-1 matrix with one row for each set."""
    members = np.array([member for members in sets for member in members], dtype=np.int64)
    return sp.csr_array((np.ones(len(members)), members, np.cumsum([0, *map(len, sets)])), (len(sets), count))


def once(problem: Problem, plan: Plan) -> Rows:
    """Work is never undone; the variables' bounds keep its total at most 1 (Eqs. 58-65)."""
    rows = [in_period(plan.ended) >= 0]
    if plan.developed.size:
        rows.append(plan.developed >= 0)
    return rows


def precedence(problem: Problem, plan: Plan) -> Rows:
    """An activity progresses only once all before it are complete (Eqs. 12-15, 17-20, 22-25, 27-30, 39-41)."""
    before, after = problem.mine.precedence_pairs.T
    rows = [plan.progress[after] <= plan.finished[before]] if len(before) else []
    return rows + ([plan.complete <= plan.driven[plan.gates]] if len(plan.gates) else [])


def development_capacity(problem: Problem, plan: Plan) -> Rows:
    """Metres of each kind stay within their limits (Eqs. 11, 16, 21, 26)."""
    return [row for n, kind in enumerate(KINDS) for row in plan.within(f"development_m.{kind}", plan.metres[n])]


def _campaign(started: cp.Expression, ended: cp.Expression, done: cp.Expression, longest: int, least: float) -> Rows:
    """Work runs in at most ``longest`` consecutive periods, with at least ``least`` of it in each."""
    running = started - ended
    # Work that the horizon cuts short need leave nothing for later.
    to_come = np.append(np.full(started.shape[1] - 1, least), 0.0)
    rows = [
        done >= ended + least * running,
        done <= started - running @ sp.diags_array(to_come),
        earlier(started, longest - 1) <= ended,
    ]
    if longest > 2:
        rows += [in_period(started) >= 0, in_period(ended) >= 0]
        rows += [in_period(done) >= least * (started - earlier(ended))]
    if least >= 0.5:  # Below this, the first two rows imply it.
        rows.append(running >= 0)
    return rows


def extraction(problem: Problem, plan: Plan) -> Rows:
    """A stope is mined whole or not at all, in one short campaign (Eq. 52)."""
    if (longest := problem.limits.extraction_periods) == 1:
        return []
    whole = plan.started[:, -1] <= plan.ended[:, -1]
    return [*_campaign(plan.started, plan.ended, plan.mined, longest, problem.min_fraction), whole]


def backfill(problem: Problem, plan: Plan) -> Rows:
    """Filling follows extraction at once, in one short campaign, within the plant's limits (Eqs. 42-45)."""
    volume_m3, longest = problem.mine.volume_m3, problem.limits.backfill_periods
    rows = plan.within("backfill_m3", volume_m3 / volume_m3.mean() @ plan.backfilled, volume_m3.mean())
    return rows + (
        _campaign(plan.filling, plan.filled, plan.fill, longest, problem.min_fraction) if longest > 1 else []
    )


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
    for name, activities, size, limit in crews:
        most = problem.each_period(getattr(problem.limits, name))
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
    return plan.within("mining_t", problem.mine.rock_t / plan.unit_t @ plan.extracted, plan.unit_t)


def routing(problem: Problem, plan: Plan) -> Rows:
    """The mill and the piles get no more than is extracted; the rest is dumped (Eq. 57)."""
    return [plan.processed + sum(plan.stockpiled) <= plan.extracted]


def mill_capacity(problem: Problem, plan: Plan) -> Rows:
    """Direct and reclaimed feed stay within the mill's limits (Eqs. 33, 34)."""
    return plan.within("processing_t", plan.mill_feed, plan.unit_t)


def stockpile(problem: Problem, plan: Plan) -> Rows:
    """A pile gives only what it got earlier, fits its pad, and is as rich as its reclaim grade (Eqs. 53-56)."""
    so_far, rows = np.triu(np.ones((problem.periods, problem.periods))), []
    for p, pile in enumerate(problem.stockpiles):
        excess = plan.feed * (problem.mean_head - problem.reclaim_grade[p] * (1 - problem.slack))
        inflow, inflow_row = plan.named("inflow", plan.feed @ plan.stockpiled[p], 0, plan.feed.sum())
        surplus, surplus_row = plan.named("surplus", excess @ plan.stockpiled[p], -abs(excess).sum(), abs(excess).sum())
        inventory = (inflow - plan.reclaimed[p]) @ so_far
        capacity = np.minimum(problem.pile_capacity_t[p] / plan.unit_t, plan.feed.sum())
        rows += [inflow_row, surplus_row, inventory >= inflow, inventory <= capacity, surplus @ so_far >= 0]
        rows += plan.within(f"stockpiles.{pile.name}.inflow_t", inflow, plan.unit_t)
    return rows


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
