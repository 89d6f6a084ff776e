"""A surrogate: a quick, rough value of a changed priority list, which says whether to generate it in full.

Only the stopes from the first change on are placed again. Development is taken to be ready when it was before,
and grades are taken at their means. It serves plain networks only, where the list holds nothing but stopes.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Ints
from geoopt.compiled import inlined
from geoopt.optimizer.blending import ORE
from geoopt.optimizer.search.appraisal import standing_costs
from geoopt.optimizer.search.generation import clear, first_unfilled, leaders_done
from geoopt.optimizer.search.state import (
    UNPLACED,
    Network,
    Pricing,
    PriorityList,
    Timetable,
    make_timetable,
)
from geoopt.optimizer.search.stoping import book_stope, place_stope
from geoopt.schedule.resources import MILL

_OVERFLOW = 0.2  # The share of its revenue that ore is taken to lose when the mill cannot take it at once.


class Timetables(NamedTuple):
    """The last full generation, the current list's surrogate with each stope's position, and a trial's surrogate."""

    full: Timetable
    kept: Timetable
    position: Ints
    rough: Timetable


def make_timetables(network: Network, pricing: Pricing) -> Timetables:
    full, kept, rough = (make_timetable(network, pricing) for _ in range(3))
    return Timetables(full, kept, np.zeros(network.listed + 1, dtype=np.int32), rough)


@inlined
def _repeat(network: Network, kept: Timetable, timetable: Timetable, k: int) -> None:
    timetable.first[k], timetable.last[k], timetable.filled[k] = kept.first[k], kept.last[k], kept.filled[k]
    for t in range(kept.first[k], kept.filled[k] + 1):
        timetable.amount[k, t], timetable.fill[k, t] = kept.amount[k, t], kept.fill[k, t]
    book_stope(network, timetable, k)


@inlined
def _unmoved(kept: Timetable, timetable: Timetable, k: int) -> bool:
    if timetable.last[k] == UNPLACED or timetable.last[k] != kept.last[k]:
        return bool(timetable.last[k] == kept.last[k])
    t = timetable.first[k]
    same_fill = timetable.filled[k] == kept.filled[k]
    return bool(t == kept.first[k] and same_fill and abs(timetable.amount[k, t] - kept.amount[k, t]) < 1e-9)


@inlined
def _worth(network: Network, pricing: Pricing, timetable: Timetable) -> float:
    value, closing = 0.0, UNPLACED
    for k in range(network.stopes):
        closing = max(closing, timetable.last[k])
        if timetable.last[k] != UNPLACED:
            for t in range(timetable.first[k], timetable.last[k] + 1):
                value += timetable.amount[k, t] * pricing.margin[k, t]
    for t in range(network.periods):
        feed_t = timetable.feed_t[t]
        value -= _OVERFLOW * pricing.usual_revenue_t[t] * max(feed_t - network.accounts.high[MILL, t], 0.0)
        value -= pricing.blend.goals.under[ORE, t] * max(pricing.blend.goals.low[ORE, t] - feed_t, 0.0)
        timetable.usage.used[MILL, t] = min(feed_t, network.accounts.high[MILL, t])
    return value - standing_costs(network, pricing, timetable, closing)


@inlined
def surrogate(
    network: Network,
    pricing: Pricing,
    priorities: PriorityList,
    timetables: Timetables,
    timetable: Timetable,
    first: int,
    last: int,
) -> float:
    """The rough value of priorities that differ from the kept ones between two positions; NaN if no stope moves."""
    kept, unfilled, same = timetables.kept, 0, last <= network.stopes
    clear(timetable, network.stopes)
    for position in range(network.stopes + 1):
        k = priorities.order[position]
        if k == network.stopes:
            same &= position == timetables.position[k] or position < first
            break
        if position < first:
            if kept.last[k] != UNPLACED:
                _repeat(network, kept, timetable, k)
            continue
        if same and position > last:
            break
        # A stope that has moved up the order may get its development sooner than it did.
        ready = (
            network.earliest[k] if timetables.position[k] > position + 1 else max(kept.ready[k], network.earliest[k])
        )
        unfilled = first_unfilled(network, priorities, timetable, unfilled)
        place_stope(network, priorities, timetable, k, max(ready, leaders_done(network, timetable, k)), 0.0, unfilled)
        same = same and _unmoved(kept, timetable, k)
    return np.nan if same else _worth(network, pricing, timetable)
