"""A quick, rough value of changed genes, to decide whether they are worth decoding in full.

Only the stopes from the first change on are placed again. Development is taken to be ready when it was before,
and grades are taken at their means.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Ints
from geoopt.compiled import inlined
from geoopt.schedule.search.decoder import book_stope, clear, first_unfilled, leaders_done, place_stope
from geoopt.schedule.search.state import UNPLACED, Draft, Genes, Market, Site, make_draft

_OVERFLOW = 0.2  # The share of its revenue that ore is taken to lose when the mill cannot take it at once.


class Drafts(NamedTuple):
    """The last full decoding, the sketch of the current genes with each stope's position, and a trial's sketch."""

    full: Draft
    kept: Draft
    position: Ints
    rough: Draft


def make_drafts(site: Site, market: Market) -> Drafts:
    full, kept, rough = (make_draft(site, market) for _ in range(3))
    return Drafts(full, kept, np.zeros(site.stopes + 1, dtype=np.int32), rough)


@inlined
def _repeat(site: Site, kept: Draft, draft: Draft, k: int) -> None:
    draft.first[k], draft.last[k], draft.filled[k] = kept.first[k], kept.last[k], kept.filled[k]
    for t in range(kept.first[k], kept.filled[k] + 1):
        draft.amount[k, t], draft.fill[k, t] = kept.amount[k, t], kept.fill[k, t]
    book_stope(site, draft, k)


@inlined
def _unmoved(kept: Draft, draft: Draft, k: int) -> bool:
    if draft.last[k] == UNPLACED or draft.last[k] != kept.last[k]:
        return bool(draft.last[k] == kept.last[k])
    t = draft.first[k]
    same_fill = draft.filled[k] == kept.filled[k]
    return bool(t == kept.first[k] and same_fill and abs(draft.amount[k, t] - kept.amount[k, t]) < 1e-9)


@inlined
def _worth(site: Site, market: Market, draft: Draft) -> float:
    value = 0.0
    for k in range(site.stopes):
        if draft.last[k] != UNPLACED:
            for t in range(draft.first[k], draft.last[k] + 1):
                value += draft.amount[k, t] * market.margin[k, t]
    for t in range(site.periods):
        feed_t = draft.feed_t[t]
        value -= _OVERFLOW * market.gram[t] * market.usual_head * max(feed_t - market.most_feed_t[t], 0.0)
        value -= market.goals[1, t, 2] * max(market.goals[1, t, 0] - feed_t, 0.0)
        short = max(market.least[0, t] - draft.rock_t[t], 0.0) + max(market.least[1, t] - feed_t, 0.0)
        value -= market.shortfall_cost * (short + max(market.least[2, t] - draft.volume_m3[t], 0.0))
    return value


@inlined
def sketch(site: Site, market: Market, genes: Genes, drafts: Drafts, draft: Draft, first: int, last: int) -> float:
    """The rough value of genes that differ from the kept ones between two positions; NaN if no stope moves."""
    kept, unfilled, same = drafts.kept, 0, last <= site.stopes
    clear(draft, site.stopes)
    for position in range(site.stopes + 1):
        k = genes.order[position]
        if k == site.stopes:
            same &= position == drafts.position[k] or position < first
            break
        if position < first:
            if kept.last[k] != UNPLACED:
                _repeat(site, kept, draft, k)
            continue
        if same and position > last:
            break
        # A stope that has moved up the order may get its development sooner than it did.
        ready = site.earliest[k] if drafts.position[k] > position + 1 else max(kept.ready[k], site.earliest[k])
        unfilled = first_unfilled(site, genes, draft, unfilled)
        place_stope(site, genes, draft, k, max(ready, unfilled, leaders_done(site, draft, k)))
        same = same and _unmoved(kept, draft, k)
    return np.nan if same else _worth(site, market, draft)
