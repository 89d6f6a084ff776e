"""The hard rules, one vectorised function for each family. Equation numbers are the paper's."""

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.optimizer.formulation.plan import MUST, Variables, earlier, earlier_each, in_period
from geoopt.optimizer.links import essential_links
from geoopt.schedule import own_rules as own
from geoopt.schedule.bands import Band
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import Capacity
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import SMALLEST_FRACTION, TOLERANCE

Rows = list[cp.Constraint]

_MOST_BROKEN = 100.0  # times its own size, by which a rule may be missed in an elastic model
_MOST_CUT_ENTRIES = 2_000_000  # They grow with the square of a mine's depth, so a deep mine gets only every nth cut.
_HALF = 0.49  # A half, less what a widened problem takes off it.


def membership(sets: list[list[int]] | Ints, count: int) -> sp.csr_array:
    """A 0-1 matrix with one row for each set."""
    members = np.array([member for members in sets for member in members], dtype=np.int64)
    return sp.csr_array((np.ones(len(members)), members, np.cumsum([0, *map(len, sets)])), (len(sets), count))


def _times(factors: Floats, rows: cp.Expression) -> cp.Expression:
    """Each row times its factor."""
    return sp.diags_array(factors) @ rows


def once(problem: Problem, plan: Variables) -> Rows:
    """Work is never undone; the variables' bounds keep its total at most 1 (Eqs. 58-65)."""
    rows = [in_period(plan.ended) >= 0]
    if plan.developed.size:
        rows.append(plan.developed >= 0)
    return rows


def precedence(problem: Problem, plan: Variables) -> Rows:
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


def rates(problem: Problem, plan: Variables) -> Rows:
    """No activity does more in a period than its rate. A stope has it only while it is being extracted."""
    slow = np.flatnonzero(problem.duration > 1)
    stopes, segments = slow[slow < problem.stopes], slow[slow >= problem.stopes]
    rows = [_times(problem.duration[segments], plan.work[segments]) <= 1] if len(segments) else []
    if len(stopes):
        rows.append(_times(problem.duration[stopes], plan.extracted[stopes]) <= plan.extracting[stopes])
    return rows


def pace(problem: Problem, plan: Variables) -> Rows:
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


def dates(problem: Problem, plan: Variables) -> Rows:
    """An activity is worked only between its dates, and is completed or left as was decided."""
    mine, period, rows = problem.mine, np.arange(problem.periods), []
    barred = (period < mine.earliest[:, None]) | (period > mine.latest[:, None]) | mine.never[:, None]
    if barred.any():
        rows.append(plan.work[np.nonzero(barred)] <= 0)
    if len(must := np.flatnonzero(mine.must)):
        short = 1 - plan.done[must, -1]
        if len(due := np.flatnonzero(problem.due >= 0)):
            short = cp.hstack([short, 1 - plan.started[due, problem.due[due]]])
        if plan.options.elastic == "min":
            short = plan.relaxed(MUST, short, np.ones(short.shape), 1.0, plan.unit_t)
        rows.append(short <= 0)
    return rows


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


def extraction(problem: Problem, plan: Variables) -> Rows:
    """A stope is mined whole or not at all, in one short campaign (Eq. 52)."""
    if problem.extraction.longest.max() == 1:
        return []
    whole = plan.started[:, -1] <= plan.ended[:, -1]
    return [*_campaign(plan.started, plan.ended, plan.mined, problem.extraction), whole]


def backfill(problem: Problem, plan: Variables) -> Rows:
    """Filling follows extraction at once, in one short campaign (Eqs. 42-44)."""
    return (
        _campaign(plan.filling, plan.filled, plan.fill, problem.filling) if problem.limits.backfill_periods > 1 else []
    )


def _common_gate(mine: Mine, stopes: list[int], depth: Ints) -> int:
    """The deepest activity that all these stopes wait for, or −1."""
    shared = np.flatnonzero(np.logical_and.reduce([mine.ancestors(k) for k in stopes]))
    return int(shared[depth[shared].argmax()]) if len(shared) else -1


def adjacency(problem: Problem, plan: Variables) -> Rows:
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


def _active_crews(problem: Problem, plan: Variables, capacity: Capacity) -> tuple[cp.Expression, Rows]:
    """What a resource's crews use in each period, with a binary for each crew that is at work (Eqs. 48-51)."""
    members, (crew, amounts) = np.flatnonzero(capacity.use), capacity.crew_amounts()
    in_crew, done = membership(crew[:, None], len(amounts)), capacity.fractions(plan)[members]
    is_stoping = capacity.of == "work" and members.max() < problem.stopes
    working = plan.extracting[members] if is_stoping else done
    value = lambda _: in_crew.T @ done.value > TOLERANCE  # noqa: E731
    active = plan.variable(f"active_{capacity.name}", np.ones((len(amounts), problem.periods)), value, whole=True)
    rows = [working <= in_crew @ active]
    if (amounts < 0).any() or np.isfinite(capacity.band.low).any():  # An idle crew must not pass for an active one.
        rows.append(active <= in_crew.T @ working / (1.0 if is_stoping else SMALLEST_FRACTION - problem.slack))
    if plan.options.tighten and capacity.draws_on is not None:
        drawn = problem.capacities[capacity.draws_on]
        most = sp.diags_array(np.minimum(drawn.band.high, drawn.use.sum()))
        rows.append(in_crew.T @ _times(drawn.use[members], done) <= active @ most)
    return amounts / capacity.typical @ active, rows


def capacities(problem: Problem, plan: Variables) -> Rows:
    """Each resource's use stays within its band in every period (Eqs. 11, 16, 21, 26, 31-34, 45)."""
    rows, unit_t = [], plan.unit_t
    for capacity in (capacity for capacity in problem.capacities if capacity.matters):
        if capacity.crews is None or not capacity.use.any():
            reclaimed_t = 0.0 if capacity.plant is None else unit_t * sum(plan.drawn[capacity.plant])
            used = (capacity.use @ capacity.fractions(plan) + reclaimed_t) / capacity.typical
        else:
            used, of_crews = _active_crews(problem, plan, capacity)
            rows += of_crews
        rows += plan.within(capacity.name, used, capacity.band, capacity.typical, capacity.tonnes)
        if capacity.cost.any():
            plan.spent.append(capacity.typical * (capacity.cost * problem.prices.discount) @ used)
    return rows


def gated_capacities(problem: Problem, plan: Variables) -> Rows:
    """All that waits for a segment can use a capacity only in so far as that segment is complete.

    These are Rivera Letelier and others' (2020) cuts with a variable right-hand side. Without them the LP drives a
    tenth of a decline, and fills the mill with a tenth of each stope below.
    """
    mine, most_t, rows = problem.mine, problem.most_feed_t, Rows()
    if not plan.options.tighten or not np.isfinite(most_t).all():
        return rows
    beyond = {mine.descendants(gate)[mine.sources].tobytes(): gate for gate in mine.order if gate >= problem.stopes}
    gates = [a for a in beyond.values() if mine.source_feed_t @ mine.descendants(a)[mine.sources] > 2 * most_t.max()]
    if gates:
        waiting = sp.csr_array(np.array([mine.descendants(gate)[mine.sources] * plan.feed for gate in gates]))
        spaced = slice(None, None, 1 + waiting.nnz * problem.periods // _MOST_CUT_ENTRIES)
        allowed = plan.finished[gates[spaced]] @ sp.diags_array(most_t / plan.unit_t)
        rows.append(waiting[spaced] @ plan.processed <= allowed)
    return rows


def routing(problem: Problem, plan: Variables) -> Rows:
    """The plants and the piles get no more than is extracted; the rest is dumped (Eq. 57)."""
    return [plan.processed + sum(plan.stockpiled) <= plan.broken]


def stockpile(problem: Problem, plan: Variables) -> Rows:
    """A pile gives only what it got earlier, fits its pad, and is as good as its reclaim grades (Eqs. 53-56)."""
    so_far, rows = np.triu(np.ones((problem.periods, problem.periods))), _mixed_piles(problem, plan)
    for p, pile in enumerate(problem.stockpiles):
        inflow, inflow_row = plan.named("inflow", plan.feed @ plan.stockpiled[p], 0, plan.feed.sum())
        inventory = problem.carried.held_t[p] / plan.unit_t + (inflow - plan.reclaimed[p]) @ so_far
        capacity = np.minimum(problem.pile_capacity_t[p] / plan.unit_t, plan.all_feed)
        rows += [inflow_row, inventory >= inflow, inventory <= capacity]
        stated = zip(plan.feed * problem.pile_excess[:, p], problem.carried.surplus[:, p], strict=True)
        for excess, carried in () if pile.is_mixed else stated:
            most = abs(excess).sum()
            surplus, surplus_row = plan.named("surplus", excess @ plan.stockpiled[p], -most, most)
            rows += [surplus_row, carried / plan.unit_t + surplus @ so_far >= 0]
        low, high = problem.bands.inflow_t[p]
        rows += plan.within(
            f"stockpiles.{pile.name}.inflow_t", inflow, Band(np.where(low > 0, low, -np.inf), high), plan.unit_t
        )
    return rows


def _mixed_piles(problem: Problem, plan: Variables) -> Rows:
    """Each source's ore leaves a mixed pile no sooner than the period after it came.

    This lets the model choose which ore it reclaims, as no real pile would. So its optimum is a bound.
    """
    rows = []
    for p, pile in plan.mixing.items():
        inflow = cp.vstack([plan.stockpiled[p], np.zeros(problem.periods)])
        at_start = np.outer(pile.carried, np.arange(problem.periods) == 0)
        rows += [in_period(pile.held) == at_start + inflow - sum(pile.drawn), pile.held >= inflow]
        rows += [pile.size @ by_source == drawn[p] for by_source, drawn in zip(pile.drawn, plan.drawn, strict=True)]
    return rows


def own_rules(problem: Problem, plan: Variables) -> Rows:
    """Those that a user has written."""
    rows = []
    for number, (name, excess) in enumerate(
        own.excesses(problem, own.plan_of(problem, plan.parts())) if problem.rules else ()
    ):
        if plan.options.elastic == "min":
            excess = plan.relaxed(
                f"rule {number + 1} ({name})", excess, np.full(excess.shape, _MOST_BROKEN), 1.0, plan.unit_t
            )
        rows.append(excess <= problem.slack)
    return rows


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
    gated_capacities,
    routing,
    stockpile,
    own_rules,
)
