"""Random changes to genes. Every change keeps each stope after those that must precede it."""

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined
from geoopt.schedule.search.state import FIRST_FILL, FOOTHOLD, OPENING, OVERRUN, UNPLACED, Draft, Genes, Market, Site

_JUST = 1e-4


@inlined
def uniform(stream: Ints) -> float:
    """The next number in [0, 1) of a SplitMix64 stream, which each chain owns so that threads cannot matter."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def _push_followers(site: Site, genes: Genes, key: Floats) -> None:
    for k in genes.order:
        if k < site.stopes:
            for edge in range(site.stopes_before.start[k], site.stopes_before.start[k + 1]):
                key[k] = max(key[k], key[site.stopes_before.items[edge]] + _JUST)


@inlined
def _pull_leaders(site: Site, genes: Genes, key: Floats) -> None:
    for position in range(site.stopes, -1, -1):
        k = genes.order[position]
        if k < site.stopes:
            for edge in range(site.stopes_before.start[k], site.stopes_before.start[k + 1]):
                before = site.stopes_before.items[edge]
                key[before] = min(key[before], key[k] - _JUST)


@inlined
def _sort(genes: Genes, key: Floats) -> tuple[int, int]:
    """Insertion sort, since little is out of place. Gives the first and last positions that changed."""
    order, first, last = genes.order, len(genes.order), -1
    for position in range(1, len(order)):
        k, slot = order[position], position
        while slot > 0 and key[order[slot - 1]] > key[k]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
        if slot < position:
            first, last = min(first, slot), position
    return first, last


@inlined
def _shift_followers(site: Site, genes: Genes, key: Floats, position: int, jump: float) -> None:
    """Move a stope and all that follow from it by the same distance."""
    key[genes.order[position]] += jump
    for later in range(position + 1, site.stopes + 1):
        k = genes.order[later]
        if k < site.stopes:
            for edge in range(site.stopes_before.start[k], site.stopes_before.start[k + 1]):
                if key[site.stopes_before.items[edge]] % 1.0 != 0:
                    key[k] = later + jump


@inlined
def _reorder(site: Site, genes: Genes, key: Floats, stream: Ints, position: int) -> tuple[int, int]:
    count = site.stopes + 1
    for slot in range(count):
        key[genes.order[slot]] = slot
    # Distances are log-uniform, so that every scale is tried whatever the size of the mine.
    jump = (np.floor((1.0 + count) ** uniform(stream)) + 0.5) * (1 if uniform(stream) < 0.5 else -1)
    k, kind = genes.order[position], uniform(stream)
    if kind < 0.4:
        other = min(max(position + int(jump), 0), count - 1)
        early, late = min(position, other), max(position, other)
        key[genes.order[late]] = early
        _pull_leaders(site, genes, key)
        key[genes.order[early]] = late
        jump = 1.0
    elif kind < 0.75 or k == site.stopes:
        key[k] += jump
    elif kind < 0.92:
        _shift_followers(site, genes, key, position, jump)
    else:
        for other in range(site.stopes):
            key[other] += jump * (site.level[other] == site.level[k])
    if jump > 0:
        _push_followers(site, genes, key)
    else:
        _pull_leaders(site, genes, key)
    return _sort(genes, key)


@inlined
def _reshare(site: Site, genes: Genes, stream: Ints, k: int) -> None:
    kind, draw, least = uniform(stream), uniform(stream), site.min_fraction
    between = least + uniform(stream) * (1 - 2 * least)
    if kind < 0.25:
        genes.share[OVERRUN, k] = 0.0 if draw < 0.4 else between**2
    elif kind < 0.45:
        genes.share[FOOTHOLD, k] = 0.0 if draw < 0.5 else 1.0
    elif kind < 0.6 and site.backfill_periods > 1:
        genes.share[FIRST_FILL, k] = 1.0 if genes.share[FIRST_FILL, k] < 1 else least
    elif genes.share[OPENING, k] < 1 and draw < 0.5:
        genes.share[OPENING, k] = 1.0
    else:
        genes.share[OPENING, k] = between if draw > 0.8 else 1 - least


@inlined
def _requota(site: Site, market: Market, genes: Genes, stream: Ints) -> None:
    t = int(uniform(stream) * site.periods)
    usual = min(market.most_feed_t[t], site.most_rock_t[t])
    if genes.quota_t[t] != usual and uniform(stream) < 0.3:
        genes.quota_t[t] = usual
    elif np.isfinite(usual):
        step = (uniform(stream) - 0.5) * usual * 100.0 ** -uniform(stream)
        genes.quota_t[t] = min(max(genes.quota_t[t] + step, 0.0), site.most_rock_t[t])


@inlined
def mutate(site: Site, market: Market, genes: Genes, draft: Draft, key: Floats, stream: Ints) -> tuple[int, int]:
    """Make one random change, and give the first and last positions in the order that it touches.

    The draft of the unchanged genes steers it toward stopes that are mined.
    """
    position = int(uniform(stream) * (site.stopes + 1))
    for _ in range(2):
        if genes.order[position] < site.stopes and draft.last[genes.order[position]] == UNPLACED:
            position = int(uniform(stream) * (site.stopes + 1))
    kind = uniform(stream)
    if kind < 0.02:
        _requota(site, market, genes, stream)
        return 0, site.stopes
    if kind < 0.3 and genes.order[position] < site.stopes:
        _reshare(site, genes, stream, genes.order[position])
        return position, position
    return _reorder(site, genes, key, stream, position)
