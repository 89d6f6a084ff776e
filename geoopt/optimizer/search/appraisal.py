"""Route a timetable's ore to the mill and the piles, and price it under every realization.

Routing is greedy: in each period the richest ore goes first to the plants that earn the most on it, the overflow
is piled where it may be, and the piles top the mill up. The price is the model's exact objective for that routing.
An LP can improve on it later.
"""

import numpy as np

from geoopt.arrays import Floats
from geoopt.compiled import inlined, lean
from geoopt.optimizer.accounts import charges, rebook, reclaim_margin, room
from geoopt.optimizer.blending import ORE, Blend, add_feed, miss
from geoopt.optimizer.search.generation import generate, last_worked
from geoopt.optimizer.search.state import (
    UNPLACED,
    Network,
    Pricing,
    PriorityList,
    Timetable,
)
from geoopt.optimizer.search.steering import (
    DIVERT,
    FILL,
    PROCESS,
    RECLAIM,
    STOCKPILE,
    WORK,
    Steering,
    steer,
    steering_cost,
)
from geoopt.schedule.resources import MILL
from geoopt.schedule.tolerances import SMALL_AMOUNT, TOLERANCE

_TRACE_T = 1.0  # Less ore than this is not worth a trip to a pile.


@inlined
def _list_active(network: Network, pricing: Pricing, timetable: Timetable, count: int) -> float:
    """List each period's sources of ore, richest first. Gives the cost of all the work and the fill."""
    timetable.actives[:] = 0
    cost = 0.0
    for position in range(count):
        k = timetable.placed[position]
        for t in range(timetable.first[k], timetable.last[k] + 1):
            cost += network.accounts.work_cost[k, t] * timetable.amount[k, t]
        if k >= network.sources:
            continue
        for t in range(timetable.first[k], timetable.last[k] + 1):
            slot = timetable.actives[t]
            while slot > 0 and pricing.richness[timetable.active[t, slot - 1]] < pricing.richness[k]:
                timetable.active[t, slot] = timetable.active[t, slot - 1]
                slot -= 1
            timetable.active[t, slot] = k
            timetable.actives[t] += 1
        if k >= network.stopes:
            continue
        for t in range(timetable.last[k] + 1, timetable.filled[k] + 1):
            cost += network.accounts.fill_cost[k, t] * timetable.fill[k, t]
    return cost


@inlined
def _mill(network: Network, timetable: Timetable, k: int, t: int, more_t: float, plant: int) -> None:
    row = plant * network.sources + k
    old_t, whole_t = timetable.processed_t[row, t], network.feed_t[k]
    timetable.processed_t[row, t] = old_t + more_t
    rebook(network.accounts.process, timetable.usage, row, t, old_t / whole_t, (old_t + more_t) / whole_t)


@inlined
def _pile(pricing: Pricing, timetable: Timetable, p: int, k: int, t: int, tonnes: float) -> None:
    timetable.stockpiled_t[p, k, t] += tonnes
    for m in range(len(pricing.pile_excess)):
        timetable.pile_surplus[m, p] += pricing.pile_excess[m, p, k] * tonnes
    timetable.pile_inflow_t[p] += tonnes


@inlined
def _pile_room(pricing: Pricing, timetable: Timetable, p: int, t: int) -> float:
    room_t = min(pricing.pile_capacity_t[p, t] - timetable.pile_held_t[p], pricing.most_inflow_t[p, t])
    return room_t - timetable.pile_inflow_t[p]


@inlined
def _most_admitted(pricing: Pricing, timetable: Timetable, p: int, k: int, tonnes: float) -> float:
    """How many of some tonnes a pile can take and keep to its reclaim grades."""
    for m in range(len(pricing.pile_excess)):
        if pricing.pile_excess[m, p, k] < 0:
            tonnes = min(tonnes, timetable.pile_surplus[m, p] / -pricing.pile_excess[m, p, k])
    return tonnes


@inlined
def _sweetener(pricing: Pricing, p: int, k: int, rich: int) -> float:
    """The least share of richer ore with which a blend suits a pile; 0 if it needs none, or none will do."""
    least, most = 0.0, 1.0
    for m in range(len(pricing.pile_excess)):
        excess, other = pricing.pile_excess[m, p, k], pricing.pile_excess[m, p, rich]
        if excess < 0:
            least = max(least, excess / (excess - other) if other > 0 else np.inf)
        elif other < 0:
            most = min(most, excess / (excess - other))
    return least if least <= most else 0.0


@inlined
def _stock(network: Network, pricing: Pricing, timetable: Timetable, slot: int, t: int, spare_t: float) -> None:
    """Send what the mill cannot take to the richest piles whose mean grade allows it. The rest is dumped.

    Ore that is a little too poor for every pile is blended up with richer ore, whose place in the mill it takes.
    """
    k = timetable.active[t, slot]
    for p in pricing.pile_order:
        tonnes = _most_admitted(pricing, timetable, p, k, min(spare_t, _pile_room(pricing, timetable, p, t)))
        if tonnes > _TRACE_T and pricing.pile_takes[p, k]:
            _pile(pricing, timetable, p, k, t, tonnes)
            spare_t -= tonnes
    p = pricing.pile_order[-1]
    for richer in range(slot if pricing.pile_richness[p] < 2 * pricing.richness[k] else 0):
        rich = timetable.active[t, richer]
        part = _sweetener(pricing, p, k, rich)
        if spare_t > _TRACE_T and part > 0:
            tonnes = min(spare_t, _pile_room(pricing, timetable, p, t), timetable.processed_t[rich, t] / part)
            if tonnes > _TRACE_T:
                _pile(pricing, timetable, p, rich, t, tonnes * part)
                _pile(pricing, timetable, p, k, t, tonnes * (1 - part))
                _mill(network, timetable, rich, t, -tonnes * part, 0)
                _mill(network, timetable, k, t, tonnes * part, 0)
                spare_t -= tonnes


@inlined
def _route(network: Network, pricing: Pricing, timetable: Timetable, t: int) -> float:
    """Feed the plants with the richest ore that pays, and pile the rest. Gives the margin on that feed."""
    accounts, usage, value = network.accounts, timetable.usage, 0.0
    for slot in range(timetable.actives[t]):
        k = timetable.active[t, slot]
        left_t = timetable.amount[k, t] * network.feed_t[k]
        for place in range(len(accounts.plants)):
            plant = pricing.plant_order[k, place]
            row, r = plant * network.sources + k, accounts.plants[plant]
            wanted_t = (
                left_t if accounts.mill_margin[row, t] > 0 else min(left_t, accounts.low[r, t] - usage.used[r, t])
            )
            milled_t = max(min(wanted_t, room(accounts, accounts.process, usage, row, t) * network.feed_t[k]), 0.0)
            timetable.processed_t[row, t], left_t = 0.0, left_t - milled_t
            _mill(network, timetable, k, t, milled_t, plant)
        for p in range(len(pricing.pile_order)):
            timetable.stockpiled_t[p, k, t] = 0.0
        if left_t > _TRACE_T and len(pricing.pile_order) and t < network.periods - 1:
            _stock(network, pricing, timetable, slot, t, left_t)
    for slot in range(timetable.actives[t]):
        for row in range(timetable.active[t, slot], len(accounts.mill_margin), network.sources):
            value += timetable.processed_t[row, t] * accounts.mill_margin[row, t]
    return value


@inlined
def _mix_in(network: Network, pricing: Pricing, timetable: Timetable, p: int, t: int) -> None:
    """Bring a mixed pile's grades up to the end of a period."""
    held_t = timetable.pile_held_t[p] - timetable.pile_inflow_t[p]
    for slot in range(timetable.actives[t]):
        k = timetable.active[t, slot]
        if timetable.stockpiled_t[p, k, t] > 0:
            held_t = max(held_t, 0.0) + timetable.stockpiled_t[p, k, t]
            share, heads, paying = timetable.stockpiled_t[p, k, t] / held_t, timetable.pile_heads, timetable.pile_paying
            for m in range(len(paying)):
                paying[m, p] += share * (network.accounts.paying[m, k] - paying[m, p])
            for tally in range(ORE + 1, len(heads)):
                for s in range(heads.shape[2]):
                    heads[tally, p, s] += np.float32(share) * (pricing.blend.head[tally, k, s] - heads[tally, p, s])


@inlined
def _open_piles(network: Network, pricing: Pricing, timetable: Timetable) -> None:
    """Set each as history left it."""
    for p in range(len(pricing.pile_order)):
        timetable.pile_held_t[p], timetable.pile_inflow_t[p] = pricing.carried.held_t[p], 0.0
        for m in range(len(timetable.pile_surplus)):
            timetable.pile_surplus[m, p] = pricing.carried.surplus[m, p]
            timetable.pile_paying[m, p] = network.accounts.paying[m, network.sources + p]
        for tally in range(len(timetable.pile_heads)):
            for s in range(timetable.pile_heads.shape[2]):
                timetable.pile_heads[tally, p, s] = pricing.blend.head[tally, network.sources + p, s]


@inlined
def _tally(blend: Blend, timetable: Timetable, tally: int, t: int, sent_t: Floats) -> None:
    """Set the timetable's amounts to those of the tonnes, by source and period, that are sent somewhere."""
    amounts = timetable.amounts
    for s in range(len(amounts)):
        amounts[s] = 0.0
    for slot in range(timetable.actives[t]):
        k = timetable.active[t, slot]
        add_feed(blend, amounts, blend.head[tally, k], tally, t, sent_t[k, t], False)


@inlined
def _inflow_miss(blend: Blend, timetable: Timetable, p: int, t: int, inflow_t: float) -> float:
    """Only gold alone has such a target, so its tally is the one after that of the ore."""
    goal = len(blend.head) + p
    if blend.goals.under[goal, t] + blend.goals.over[goal, t] == 0:
        return 0.0
    _tally(blend, timetable, ORE + 1, t, timetable.stockpiled_t[p])
    return miss(blend, timetable.amounts, goal, t, inflow_t)


@inlined
def _mill_miss(pricing: Pricing, timetable: Timetable, tally: int, t: int, feed_t: float) -> float:
    """The penalty of one tally. It also adds what a metal earns above its mean to each realization's deviation."""
    blend, amounts, mean = pricing.blend, timetable.amounts, 0.0
    _tally(blend, timetable, tally, t, timetable.processed_t)
    for p in range(len(pricing.pile_order)):
        if timetable.reclaimed_t[p, t]:
            add_feed(blend, amounts, timetable.pile_heads[tally, p], tally, t, timetable.reclaimed_t[p, t], True)
    for s in range(pricing.realizations if pricing.cvar_weight > 0 else 0):
        mean += amounts[s] / pricing.realizations
    for s in range(pricing.realizations if pricing.cvar_weight > 0 else 0):
        timetable.deviation[s] += pricing.worth[tally, t] * (amounts[s] - mean)
    return miss(blend, amounts, tally, t, feed_t)


@inlined
def _run_period(
    network: Network, pricing: Pricing, timetable: Timetable, t: int, overhead: float
) -> tuple[float, float]:
    """Route the period's ore, and top the mill up from any pile that pays the overhead of staying open.

    Gives the plants' margin less penalties, and the mill's feed.
    """
    value = _route(network, pricing, timetable, t)
    feed_t, reclaimed_t = timetable.usage.used[MILL, t], 0.0
    for p in pricing.pile_order:
        margin = reclaim_margin(network.accounts, timetable.pile_paying, p, p, t)
        held_t, inflow_t = timetable.pile_held_t[p], timetable.pile_inflow_t[p]
        tonnes_out = min(held_t, max(network.accounts.high[MILL, t] - feed_t, 0.0))
        if margin * tonnes_out <= (0.0 if reclaimed_t > 0 else overhead):
            tonnes_out = 0.0
        timetable.reclaimed_t[p, t] = tonnes_out
        timetable.pile_held_t[p] = held_t + inflow_t - tonnes_out
        feed_t, reclaimed_t = feed_t + tonnes_out, reclaimed_t + tonnes_out
        value += margin * tonnes_out
        value -= pricing.shortfall_cost * max(timetable.pile_held_t[p] - pricing.pile_capacity_t[p, t], 0.0)
        if inflow_t > 0:
            value -= _inflow_miss(pricing.blend, timetable, p, t, inflow_t)
    for tally in range(ORE if pricing.blend.counts_ore else ORE + 1, len(pricing.blend.head)):
        value -= _mill_miss(pricing, timetable, tally, t, feed_t)
    for p in pricing.pile_order:
        if network.accounts.is_mixed[p] and timetable.pile_inflow_t[p] > 0:
            _mix_in(network, pricing, timetable, p, t)
        timetable.pile_inflow_t[p] = 0.0
    timetable.usage.used[MILL, t] = feed_t
    return value, feed_t


@inlined
def _tail_deviation(pricing: Pricing, timetable: Timetable) -> float:
    """The mean of the lowest deviations from the mean NPV. Spoils the deviations."""
    deviation, share = timetable.deviation, pricing.cvar_tail * pricing.realizations
    left, total = share, 0.0
    while left > 1e-9:
        lowest = 0
        for s in range(pricing.realizations):
            lowest = s if deviation[s] < deviation[lowest] else lowest
        total += min(left, 1.0) * deviation[lowest]
        deviation[lowest], left = np.inf, left - 1
    return total / share


@inlined
def _standing_costs(network: Network, pricing: Pricing, timetable: Timetable, closing: int) -> float:
    """The fixed cost up to a closing period, the crews, and the price of each must or limit that is not met."""
    cost = charges(network.accounts, timetable.usage)
    for t in range(closing + 1):
        cost += pricing.fixed[t]
    for a in network.musts:
        cost += pricing.must_cost if timetable.last[a] == UNPLACED else 0.0
    return cost


@inlined
def _own_terms(network: Network, steering: Steering, timetable: Timetable, count: int) -> float:
    """A user's linear costs, and the price of breaking their linear rules."""
    periods, piles = network.periods, len(timetable.reclaimed_t)
    for a in timetable.placed[:count]:
        for t in range(timetable.first[a], timetable.last[a] + 1):
            steer(steering, WORK, a, t, periods, timetable.amount[a, t])
            if a < network.sources:
                for row in range(a, len(timetable.processed_t), network.sources):
                    steer(steering, PROCESS, a, t, periods, timetable.processed_t[row, t] / network.feed_t[a])
                for row in range(a + network.sources, len(timetable.processed_t), network.sources):
                    diverted = timetable.processed_t[row, t] / network.feed_t[a]
                    steer(steering, DIVERT, row - network.sources, t, periods, diverted)
                for p in range(piles):
                    piled = timetable.stockpiled_t[p, a, t] / network.feed_t[a]
                    steer(steering, STOCKPILE, p * network.sources + a, t, periods, piled)
        for t in range(timetable.last[a] + 1, timetable.filled[a] + 1 if a < network.stopes else 0):
            steer(steering, FILL, a, t, periods, timetable.fill[a, t])
    for p in range(piles):
        for t in range(periods):
            steer(steering, RECLAIM, p, t, periods, timetable.reclaimed_t[p, t])
    return steering_cost(steering)


@lean
def appraise(network: Network, pricing: Pricing, priorities: PriorityList, timetable: Timetable) -> float:
    """Generate a priority list's timetable, and give its objective less the price of any lower limit that it misses."""
    count, carried = generate(network, priorities, timetable), pricing.carried
    value, closing = carried.dollars - _list_active(network, pricing, timetable, count), last_worked(timetable, count)
    _open_piles(network, pricing, timetable)
    for s in range(pricing.realizations if pricing.cvar_weight > 0 else 0):
        timetable.deviation[s] = carried.deviation[s]
    for t in range(network.periods):
        earned, feed_t = _run_period(network, pricing, timetable, t, pricing.fixed[t] if t > closing else 0.0)
        closing = max(closing, t) if feed_t > TOLERANCE * SMALL_AMOUNT else closing
        value += earned
    if len(pricing.steering.sums):
        value -= _own_terms(network, pricing.steering, timetable, count)
    if pricing.cvar_weight > 0:
        value += pricing.cvar_weight * _tail_deviation(pricing, timetable)
    return value - _standing_costs(network, pricing, timetable, closing)
