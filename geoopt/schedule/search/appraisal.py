"""Route a draft's ore to the mill and the piles, and price it under every realization."""

import numpy as np

from geoopt.compiled import inlined, lean
from geoopt.schedule.search.decoder import decode
from geoopt.schedule.search.state import Draft, Genes, Market, Site

_HELD, _SURPLUS, _INFLOW = 0, 1, 2
_ORE, _DEVIATION, _GRAMS, _PILED = 0, 1, 2, 3
_HEAD_GOAL, _ORE_GOAL = 0, 1


@inlined
def _list_active(site: Site, market: Market, draft: Draft, count: int) -> float:
    """List each period's stopes, richest first. Gives the cost of backfill."""
    draft.actives[:] = 0
    cost = 0.0
    for position in range(count):
        k = draft.placed[position]
        if k >= site.stopes:
            continue
        for t in range(draft.first[k], draft.last[k] + 1):
            slot = draft.actives[t]
            while slot > 0 and market.mean_head[draft.active[t, slot - 1]] < market.mean_head[k]:
                draft.active[t, slot] = draft.active[t, slot - 1]
                slot -= 1
            draft.active[t, slot] = k
            draft.actives[t] += 1
        for t in range(draft.last[k] + 1, draft.filled[k] + 1):
            cost += market.backfill_t[t] * market.fill_t[k] * draft.fill[k, t]
    return cost


@inlined
def _pile(market: Market, draft: Draft, p: int, k: int, t: int, tonnes: float) -> None:
    draft.stockpiled_t[p, k, t] += tonnes
    draft.piles[_SURPLUS, p] += (market.mean_head[k] - market.reclaim_grade[p]) * tonnes
    draft.piles[_INFLOW, p] += tonnes


@inlined
def _pile_room(market: Market, draft: Draft, p: int, t: int) -> float:
    room_t = min(market.pile_capacity_t[p, t] - draft.piles[_HELD, p], market.most_inflow_t[p, t])
    return room_t - draft.piles[_INFLOW, p]


@inlined
def _stock(market: Market, draft: Draft, slot: int, t: int, spare_t: float) -> None:
    """Send what the mill cannot take to the richest piles whose mean grade allows it. The rest is dumped.

    Ore that is a little too poor for every pile is blended up with richer ore, whose place in the mill it takes.
    """
    k = draft.active[t, slot]
    for p in market.pile_order:
        lack = market.reclaim_grade[p] - market.mean_head[k]
        tonnes = min(spare_t, _pile_room(market, draft, p, t), draft.piles[_SURPLUS, p] / lack if lack > 0 else spare_t)
        if tonnes > 1.0:
            _pile(market, draft, p, k, t, tonnes)
            spare_t -= tonnes
    p = market.pile_order[-1]
    lack = market.reclaim_grade[p] - market.mean_head[k]
    for richer in range(slot):
        rich = draft.active[t, richer]
        excess = market.mean_head[rich] - market.reclaim_grade[p]
        if spare_t > 1.0 and excess > 0 and 0 < lack < market.mean_head[k]:
            part = lack / (lack + excess)
            tonnes = min(spare_t, _pile_room(market, draft, p, t), draft.processed_t[rich, t] / part)
            if tonnes > 1.0:
                _pile(market, draft, p, rich, t, tonnes * part)
                _pile(market, draft, p, k, t, tonnes * (1 - part))
                draft.processed_t[rich, t] -= tonnes * part
                draft.processed_t[k, t] += tonnes * part
                spare_t -= tonnes


@inlined
def _route(site: Site, market: Market, draft: Draft, t: int) -> float:
    """Feed the mill with the richest ore that pays, and pile the rest. Gives the mill's direct feed."""
    feed_t = 0.0
    for slot in range(draft.actives[t]):
        k = draft.active[t, slot]
        mined_t = draft.amount[k, t] * site.feed_t[k]
        pays = market.gram[t] * market.mean_head[k] > market.processing_t[t]
        milled_t = min(mined_t, max((market.most_feed_t[t] if pays else market.least[1, t]) - feed_t, 0.0))
        draft.processed_t[k, t], feed_t = milled_t, feed_t + milled_t
        for p in range(len(market.pile_order)):
            draft.stockpiled_t[p, k, t] = 0.0
        if mined_t > milled_t + 1.0 and len(market.pile_order) and t < site.periods - 1:
            _stock(market, draft, slot, t, mined_t - milled_t)
    return feed_t


@inlined
def _miss(market: Market, draft: Draft, goal: int, t: int, row: int, offset: float, scale: float) -> float:
    """The mean cost of a tally, plus an offset, lying outside a goal times a scale."""
    low = np.float32(market.goals[goal, t, 0] * scale - offset)
    high = np.float32(market.goals[goal, t, 1] * scale - offset)
    under, over = np.float32(market.goals[goal, t, 2]), np.float32(market.goals[goal, t, 3])
    cost = zero = np.float32(0.0)
    for s in range(len(market.weight)):
        short, above = low - draft.tally[row, s], draft.tally[row, s] - high
        cost += market.weight[s] * (under * (short if short > 0 else zero) + over * (above if above > 0 else zero))
        draft.tally[row, s] = zero
    return float(cost)


@inlined
def _inflow_miss(market: Market, draft: Draft, p: int, t: int, inflow_t: float) -> float:
    for slot in range(draft.actives[t]):
        k = draft.active[t, slot]
        tonnes = np.float32(draft.stockpiled_t[p, k, t])
        if tonnes > 0:
            for s in range(len(market.weight)):
                draft.tally[_PILED, s] += tonnes * market.head[k, s]
    return _miss(market, draft, 2 + p, t, _PILED, 0.0, inflow_t)


@inlined
def _run_period(site: Site, market: Market, draft: Draft, t: int) -> float:
    """Route the period's ore, top the mill up from the piles, and give the revenue less penalties."""
    feed_t, cutoff = _route(site, market, draft, t), market.cutoff_grade[t]
    grams = reclaimed_t = reclaimed_g = value = 0.0
    for slot in range(draft.actives[t]):
        k = draft.active[t, slot]
        grams += draft.processed_t[k, t] * market.mean_head[k]
        tonnes = np.float32(draft.processed_t[k, t])
        for s in range(len(market.weight)):
            grade = market.head[k, s]
            draft.tally[_GRAMS, s] += tonnes * grade
            draft.tally[_ORE, s] += tonnes if grade >= cutoff else np.float32(0.0)
    for p in market.pile_order:
        margin = market.gram[t] * market.reclaim_grade[p] - market.rehandling_t[p, t]
        held_t, inflow_t = draft.piles[_HELD, p], draft.piles[_INFLOW, p]
        tonnes_out = min(held_t, max(market.most_feed_t[t] - feed_t, 0.0)) * (margin > market.processing_t[t])
        draft.reclaimed_t[p, t] = tonnes_out
        draft.piles[_HELD, p], draft.piles[_INFLOW, p] = held_t + inflow_t - tonnes_out, 0.0
        feed_t, reclaimed_t = feed_t + tonnes_out, reclaimed_t + tonnes_out
        reclaimed_g += tonnes_out * market.reclaim_grade[p]
        value += margin * tonnes_out
        value -= market.shortfall_cost * max(draft.piles[_HELD, p] - market.pile_capacity_t[p, t], 0.0)
        if inflow_t > 0:
            value -= _inflow_miss(market, draft, p, t, inflow_t)
    if market.cvar_weight > 0:
        for s in range(market.realizations):
            draft.tally[_DEVIATION, s] += market.gram[t] * (draft.tally[_GRAMS, s] - grams)
    value -= _miss(market, draft, _HEAD_GOAL, t, _GRAMS, reclaimed_g, feed_t)
    value -= _miss(market, draft, _ORE_GOAL, t, _ORE, reclaimed_t, 1.0)
    value -= market.shortfall_cost * max(market.least[1, t] - feed_t, 0.0)
    return value + market.gram[t] * grams - market.processing_t[t] * feed_t


@inlined
def _tail_deviation(market: Market, draft: Draft) -> float:
    """The mean of the lowest deviations from the mean NPV. Resets the deviations."""
    deviation, share = draft.tally[_DEVIATION], market.cvar_tail * market.realizations
    left, total = share, 0.0
    while left > 1e-9:
        lowest = 0
        for s in range(market.realizations):
            lowest = s if deviation[s] < deviation[lowest] else lowest
        total += min(left, 1.0) * deviation[lowest]
        deviation[lowest], left = np.inf, left - 1
    deviation[:] = 0.0
    return total / share


@lean
def appraise(site: Site, market: Market, genes: Genes, draft: Draft) -> float:
    """Decode genes into the draft, and give the objective less the price of any lower limit that is missed."""
    value = -_list_active(site, market, draft, decode(site, genes, draft))
    draft.piles[:] = 0.0
    for t in range(site.periods):
        value += _run_period(site, market, draft, t) - market.mining_t[t] * draft.rock_t[t]
        for kind in range(len(draft.metres)):
            value -= market.development_m[kind, t] * draft.metres[kind, t]
        short = max(market.least[0, t] - draft.rock_t[t], 0.0) + max(market.least[2, t] - draft.volume_m3[t], 0.0)
        value -= market.shortfall_cost * short
    if market.cvar_weight > 0:
        value += market.cvar_weight * _tail_deviation(market, draft)
    return value
