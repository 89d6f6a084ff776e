"""From a problem to the arrays of retiming, and between schedules and drafts."""

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.optimizer.accounts import NOTHING, capacities_of, lone_miss, make_accounts
from geoopt.optimizer.blending import make_blend, tallied_metals
from geoopt.optimizer.links import essential_links
from geoopt.optimizer.retiming import state
from geoopt.optimizer.retiming.state import DUMP, UNPLACED, Draft, Ledger, Lists, Move, Records, Rules, make_lists
from geoopt.optimizer.windows import earliest, fewest_periods
from geoopt.schedule.piles import mixed, shares_taken
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import MINING
from geoopt.schedule.schedule import Schedule, routed
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE

_MOST_REALIZATIONS = 256  # An even sample of this many tells a good blend from a poor one.
_MOST_CHANGES = 256  # in one move
_ENTRIES = 9  # at most, by a stope in a period, and one more for each metal
# Stopes that cannot be split never fill a period exactly, and the last few tonnes too many are hard to pass on through
# full periods. So prices leave this share of the mining limit unused, or at most this share of a stope.
_MARGIN, _MOST_MARGIN = 5e-4, 0.3


def _leaders(problem: Problem) -> Ints:
    """Rows of a stope, a stope that waits for it directly or through segments, and the lag between them."""
    mine, links, stopes = problem.mine, essential_links(problem.mine), problem.stopes
    waits_for: list[list[tuple[int, int]]] = [[] for _ in mine.order]
    for before, after, lag in zip(links.before.tolist(), links.after.tolist(), links.lag.tolist(), strict=True):
        waits_for[after].append((before, lag))
    leaders: dict[int, dict[int, int]] = {}
    for after in mine.order:
        its_leaders = leaders[after] = {}
        for before, own_lag in waits_for[after]:
            for stope, lag in ({before: 0} if before < stopes else leaders[before]).items():
                its_leaders[stope] = max(its_leaders.get(stope, 0), lag + own_lag)
    rows = [(before, after, lag) for after in range(stopes) for before, lag in leaders[after].items()]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _ties(problem: Problem) -> Lists:
    mine, (before, after, lag) = problem.mine, _leaders(problem).T
    one, other = np.vstack([mine.adjacent_pairs, mine.adjacent_pairs[:, ::-1]]).T
    side = [int(mine.ancestors(b)[a]) - int(mine.ancestors(a)[b]) for a, b in zip(one, other, strict=True)]
    kinds = np.repeat([state.BESIDE, state.AFTER, state.BEFORE], [len(one), len(lag), len(lag)])
    owners, others = np.concatenate([one, before, after]), np.concatenate([other, after, before])
    return make_lists(problem.stopes, owners, others, np.concatenate([side, lag, lag]), kinds)


def first_column(problem: Problem, p: int) -> int:
    """Of a pile in the ledger. After the last pile come the crews."""
    return len(capacities_of(problem)) + (state.SURPLUS + len(problem.tracked)) * p


def _stopes(problem: Problem) -> Records:
    mine, count, bands = problem.mine, problem.stopes, problem.bands
    table = np.zeros(count, dtype=state.STOPE)
    table["earliest"] = earliest(problem).start[:count]
    table["latest"] = np.minimum(mine.latest[:count], problem.periods - 1)
    table["must"], table["due"] = mine.must[:count], problem.due >= 0
    table["longest"], table["least"] = problem.extraction
    table["longest_fill"], table["least_fill"] = problem.filling
    table["shortest"] = np.minimum(fewest_periods(mine.rock_t, bands.mining_t.high.max()), table["longest"])
    fewest_fills = fewest_periods(mine.volume_m3, bands.backfill_m3.high.max())
    table["shortest_fill"] = np.minimum(fewest_fills, table["longest_fill"])
    table["rock_t"], table["feed_t"] = mine.rock_t, np.maximum(mine.feed_t, NOTHING)
    table["volume_m3"] = mine.volume_m3
    return table


def _periods(problem: Problem) -> Records:
    prices, table = problem.prices, np.zeros(problem.periods, dtype=state.PERIOD)
    table["fixed"] = prices.discount * prices.fixed
    table["fixed_before"] = table["fixed"].cumsum() - table["fixed"]
    return table


def make_rules(problem: Problem) -> Rules:
    sample = slice(None, None, -(-problem.realizations // _MOST_REALIZATIONS))
    has_targets = any(goal.is_priced for goal in (problem.goals.ore_t, *problem.goals.head_grades))
    inflow_miss = [lone_miss(problem.head[:, sample], goal) for goal in problem.goals.inflow_grade]
    return Rules(
        stopes=_stopes(problem),
        periods=_periods(problem),
        ties=_ties(problem),
        cure_periods=problem.limits.cure_periods,
        accounts=make_accounts(problem, np.arange(len(problem.mine.work))),
        blend=make_blend(problem, tallied_metals(problem, for_downside=False), sample if has_targets else slice(0)),
        pile_excess=problem.pile_excess.copy(),
        pile_columns=state.SURPLUS + len(problem.tracked),
        first_pile=first_column(problem, 0),
        first_crew=first_column(problem, len(problem.stockpiles)),
        inflow_miss=np.reshape(inflow_miss, (-1, problem.stopes, problem.periods)),
    )


def make_ledger(problem: Problem, rules: Rules) -> Ledger:
    """An empty ledger with the problem's limits."""
    periods, columns, shared = problem.periods, rules.first_crew + rules.accounts.crews, rules.accounts
    accounts = np.zeros((periods, columns), dtype=state.ACCOUNT)
    low, high = accounts["low"], accounts["high"]
    low[:], high[:] = -np.inf, np.inf
    for r in (r for r, capacity in enumerate(capacities_of(problem)) if capacity.use[: problem.stopes].any()):
        low[:, r], high[:, r], accounts["cost"][:, r] = shared.low[r], shared.high[r], shared.crew_cost[r]
    for p, band in enumerate(problem.bands.inflow_t):
        first = first_column(problem, p)
        low[:, first + state.SURPLUS : first + rules.pile_columns] = -problem.carried.surplus[:, p]
        high[:, first + state.HELD] = np.maximum(problem.pile_capacity_t[p] - problem.carried.held_t[p], 0)
        low[:, first + state.INFLOW], high[:, first + state.INFLOW] = (
            np.where(band.low > 0, band.low, -np.inf),
            band.high,
        )
    if problem.extraction.longest.max() == 1:
        margin_t = np.minimum(_MARGIN * high[:, MINING], _MOST_MARGIN * problem.mine.rock_t.mean())
        accounts["margin"][:, MINING] = margin_t
    return Ledger(
        accounts=accounts,
        stiffness=np.zeros(columns),
        wall=np.zeros(columns),
        journal=np.zeros(
            2 * (_ENTRIES + len(problem.tracked) + 4 * len(problem.resources)) * _MOST_CHANGES * (periods + 1),
            dtype=state.ENTRY,
        ),
        tallies=np.zeros((2, periods, *rules.blend.head.shape[::2]), dtype=np.float32),
        penalty=np.zeros((2, periods)),
        blended=np.zeros(periods, dtype=np.uint32),
        is_blended=np.zeros(periods, dtype=np.uint8),
    )


def make_move(draft: Draft) -> Move:
    stopes = len(draft.timing)
    return Move(
        kept=draft,
        trial=Draft(draft.timing.copy(), draft.shares.copy(), draft.drawn.copy()),
        listed=np.zeros(stopes, dtype=np.uint32),
        is_listed=np.zeros(stopes, dtype=np.uint8),
        queue=np.zeros(_MOST_CHANGES, dtype=np.uint32),
        counts=np.zeros(state.COUNTS, dtype=np.int64),
    )


def _route_as(timing: Records, rules: Rules, schedule: Schedule) -> None:
    """Route each stope as a schedule does on average. One that it leaves out is milled if that pays."""
    pays, piles = rules.accounts.mill_margin[: len(timing), -1] > 0, len(schedule.stockpiled)
    timing["milled"] = np.where(timing["first"] == UNPLACED, pays, schedule.direct[0].sum(axis=1).round(9).clip(0, 1))
    timing["outlet"], timing["wait"] = DUMP, 1
    sent = np.concatenate([schedule.stockpiled, schedule.diverted]).sum(axis=2)
    for k in np.flatnonzero(sent.sum(axis=0) > TOLERANCE):
        outlet, last = sent[:, k].argmax(), timing["first"][k] + timing["length"][k] - 1
        if outlet >= piles:
            timing["outlet"][k] = outlet
        elif (reclaimed_t := schedule.reclaimed_t[outlet, last + 1 :]).any():
            timing["outlet"][k], timing["wait"][k] = outlet, 1 + reclaimed_t.argmax()


def to_draft(rules: Rules, schedule: Schedule) -> Draft:
    """The timing of a schedule that obeys the rules of extraction and fill. What it leaves out gets a short run."""
    stopes = rules.stopes
    timing = np.zeros(len(stopes), dtype=state.TIMING)
    shares = np.zeros((len(stopes), int(stopes["longest"].max() + stopes["longest_fill"].max()) + 1))
    for k, (extracted, filled) in enumerate(zip(schedule.extracted, schedule.backfilled, strict=True)):
        periods = np.flatnonzero(extracted > TOLERANCE)
        run = extracted[periods] if len(periods) else np.ones(stopes["shortest"][k])
        fill = filled[filled > TOLERANCE]
        if not len(fill):
            fill = np.ones(stopes["shortest_fill"][k])
        elif fill.sum() < 1 - TOLERANCE:  # The horizon cut it short, and the rest lies beyond.
            fill = np.append(fill, 1 - fill.sum())
        timing["first"][k] = periods[0] if len(periods) else UNPLACED
        timing["length"][k], timing["filling"][k] = len(run), len(fill)
        shares[k, : len(run) + len(fill)] = *run / run.sum(), *fill / fill.sum()
    _route_as(timing, rules, schedule)
    flows = zip(stopes["feed_t"] @ schedule.stockpiled, schedule.drawn_t[0], strict=True)
    drawn = [shares_taken(inflow_t, reclaimed_t, if_empty=1.0).round(9) for inflow_t, reclaimed_t in flows]
    return Draft(timing, shares, np.reshape(drawn, schedule.reclaimed_t.shape))


def _fit_plant(problem: Problem, q: int, direct: Floats, reclaimed_t: Floats) -> Floats:
    """Dump the poorest of any feed that a plant cannot take. Gives the room that it had."""
    feed_t, route = problem.mine.feed_t, problem.routes[q]
    poorest_first, room_t = np.argsort(route.revenue_t.mean(axis=1)), route.band.high - feed_t @ direct - reclaimed_t
    for t in np.flatnonzero(room_t < 0):
        milled_t = (feed_t * direct[:, t])[poorest_first]
        dumped_t = np.diff(np.minimum(milled_t.cumsum(), -room_t[t]), prepend=0.0)
        direct[poorest_first, t] *= 1 - np.minimum(dumped_t / np.maximum(milled_t, NOTHING), 1)
    return np.asarray(room_t)


def _fill_mill(problem: Problem, rules: Rules, room_t: Floats, reclaimed_t: Floats) -> None:
    """From what history left on the piles."""
    margins = problem.reclaim_revenue_t * problem.prices.discount - rules.accounts.reclaim_cost
    for p, (held_t, margin) in enumerate(zip(problem.carried.held_t, margins, strict=True)):
        spare_t = np.where(margin > 0, room_t.clip(0, held_t), 0.0)
        taken_t = np.diff(np.minimum(spare_t.cumsum(), held_t), prepend=0.0)
        reclaimed_t[p], room_t = reclaimed_t[p] + taken_t, room_t - taken_t


def _fit_piles(problem: Problem, stockpiled: Floats, reclaimed_t: Floats) -> None:
    """Shrink all the parcels alike, if a run has left a limit of the piles overdrawn. That keeps their grades."""
    share = 1.0
    for p, band in enumerate(problem.bands.inflow_t):
        inflow_t = problem.mine.feed_t @ stockpiled[p]
        room_t = np.maximum(problem.pile_capacity_t[p] - problem.carried.held_t[p], 0)
        uses = np.r_[inflow_t, (inflow_t - reclaimed_t[p]).cumsum(), reclaimed_t.sum(axis=0)]
        limits = np.r_[band.high, room_t, problem.bands.processing_t.high]
        over = uses > limits + 0.5 * TOLERANCE * SMALL_AMOUNT
        share = min(share, (limits[over] / uses[over]).min(initial=1.0))
    stockpiled *= share
    reclaimed_t *= share


def to_schedule(problem: Problem, rules: Rules, draft: Draft, developed: Floats) -> Schedule:
    timing, periods = draft.timing, problem.periods
    placed, length = timing["first"] != UNPLACED, timing["length"][:, None]
    offset = np.arange(periods) - timing["first"][:, None]
    shares = np.take_along_axis(draft.shares, offset.clip(0, draft.shares.shape[1] - 1), axis=1) * placed[:, None]
    extracted = shares * ((offset >= 0) & (offset < length))
    backfilled = shares * ((offset >= length) & (offset < length + timing["filling"][:, None]))
    piles, milled, plants = len(problem.stockpiles), extracted * timing["milled"][:, None], len(problem.routes)
    sent = (extracted - milled) * (timing["outlet"] == np.arange(piles + plants - 1)[:, None])[..., None]
    direct, stockpiled = np.concatenate([milled[None], sent[piles:]]), sent[:piles]
    drawn_t, reclaimed_in = np.zeros((plants, piles, periods)), timing["first"] + timing["length"] - 1 + timing["wait"]
    for p, pile in enumerate(problem.stockpiles):
        if pile.is_mixed:
            drawn_t[0, p] = mixed(problem.mine.feed_t @ stockpiled[p], draft.drawn[p])[0]
            continue
        stockpiled[p, reclaimed_in >= periods] = 0.0
        np.add.at(drawn_t[0, p], reclaimed_in.clip(0, periods - 1), problem.mine.feed_t * stockpiled[p].sum(axis=1))
    _fit_piles(problem, stockpiled, drawn_t[0])
    rooms_t = [_fit_plant(problem, q, direct[q], drawn_t[q].sum(axis=0)) for q in range(plants)]
    _fill_mill(problem, rules, rooms_t[0], drawn_t[0])
    return routed(
        Schedule(developed, extracted, milled, stockpiled, backfilled, drawn_t[0]), direct, stockpiled, drawn_t
    )
