"""Random changes to a priority list. Every change keeps each stope after those that must precede it."""

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined
from geoopt.optimizer.chance import drawn, uniform
from geoopt.optimizer.search.state import (
    FIRST_FILL,
    LEAST_FIRST,
    MOST_FIRST,
    OVERRUN,
    PACE,
    UNPLACED,
    Network,
    PriorityList,
)
from geoopt.schedule.resources import MINING

_JUST = 1e-4  # The step in key that puts one stope just behind another.

ODDS = {"quota": 2, "split": 27, "swap": 27, "jump": 24}
"""Of each kind of move: a period's quota; a stope's split; and two changes of the order."""

_QUOTA, _SPLIT, _SWAP, _JUMP = range(4)
# Each line deals one random number among some choices, by the upper end of each one's share.
_OF_OVERRUN, _OF_LEAST, _OF_FILL = 0.25, 0.45, 0.6  # the rest change the most that is extracted first
_OF_PACE = 0.5  # comes first, for a stope that may take over two periods
_NO_OVERRUN, _ANY_SPLIT, _USUAL_QUOTA, _FULL_PACE = 0.4, 0.8, 0.3, 0.1  # Chances of the plainest choice within a move.
_QUOTA_SCALES = 100.0  # The largest step of a quota over the smallest.
_REDRAWS = 2  # of a stope that is not mined, since moving it mostly changes nothing


@inlined
def _push_followers(network: Network, priorities: PriorityList, key: Floats) -> None:
    for k in priorities.order:
        if k < network.listed:
            for edge in range(network.leaders.start[k], network.leaders.start[k + 1]):
                key[k] = max(key[k], key[network.leaders.items[edge]] + _JUST)


@inlined
def _pull_leaders(network: Network, priorities: PriorityList, key: Floats) -> None:
    for position in range(network.listed, -1, -1):
        k = priorities.order[position]
        if k < network.listed:
            for edge in range(network.leaders.start[k], network.leaders.start[k + 1]):
                before = network.leaders.items[edge]
                key[before] = min(key[before], key[k] - _JUST)


@inlined
def _sort(priorities: PriorityList, key: Floats) -> bool:
    """Insertion sort, since little is out of place. Says whether anything was."""
    order, has_changed = priorities.order, False
    for position in range(1, len(order)):
        k, slot = order[position], position
        while slot > 0 and key[order[slot - 1]] > key[k]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = k
        has_changed |= slot < position
    return has_changed


@inlined
def _reorder(network: Network, priorities: PriorityList, key: Floats, stream: Ints, position: int, kind: int) -> bool:
    count = network.listed + 1
    for slot in range(count):
        key[priorities.order[slot]] = slot
    # Distances are log-uniform, so that every scale is tried whatever the size of the mine.
    jump = (np.floor((1.0 + count) ** uniform(stream)) + 0.5) * (1 if uniform(stream) < 0.5 else -1)
    if kind != _JUMP:
        other = min(max(position + int(jump), 0), count - 1)
        early, late = min(position, other), max(position, other)
        key[priorities.order[late]] = early
        _pull_leaders(network, priorities, key)
        key[priorities.order[early]] = late
        jump = 1.0
    else:
        key[priorities.order[position]] += jump
    if jump > 0:
        _push_followers(network, priorities, key)
    else:
        _pull_leaders(network, priorities, key)
    return _sort(priorities, key)


@inlined
def _reshare(network: Network, priorities: PriorityList, stream: Ints, k: int) -> None:
    kind, draw, least = uniform(stream), uniform(stream), network.min_fraction
    between = least + uniform(stream) * (1 - 2 * least)
    if network.extraction.longest[k] > 2 and uniform(stream) < _OF_PACE:
        priorities.share[PACE, k] = 1 / (1 + draw * (network.extraction.longest[k] - 1)) if kind > _FULL_PACE else 1.0
    elif kind < _OF_OVERRUN:
        priorities.share[OVERRUN, k] = 0.0 if draw < _NO_OVERRUN else between**2
    elif kind < _OF_LEAST:
        priorities.share[LEAST_FIRST, k] = 0.0 if draw < 0.5 else 1.0
    elif kind < _OF_FILL and network.backfill_periods > 1:
        priorities.share[FIRST_FILL, k] = 1.0 if priorities.share[FIRST_FILL, k] < 1 else least
    elif priorities.share[MOST_FIRST, k] < 1 and draw < 0.5:
        priorities.share[MOST_FIRST, k] = 1.0
    else:
        priorities.share[MOST_FIRST, k] = between if draw > _ANY_SPLIT else 1 - least


@inlined
def _requota(network: Network, priorities: PriorityList, stream: Ints) -> None:
    t = int(uniform(stream) * network.periods)
    usual = min(network.accounts.most_feed_t[t], network.accounts.high[MINING, t])
    if priorities.quota_t[t] != usual and uniform(stream) < _USUAL_QUOTA:
        priorities.quota_t[t] = usual
    elif np.isfinite(usual):
        step = (uniform(stream) - 0.5) * usual * _QUOTA_SCALES ** -uniform(stream)
        priorities.quota_t[t] = min(max(priorities.quota_t[t] + step, 0.0), network.accounts.high[MINING, t])


@inlined
def mutate(
    network: Network, odds: Floats, priorities: PriorityList, ends: Ints, key: Floats, stream: Ints, focus: float
) -> bool:
    """Make one random change, and say whether it was one. The stopes' last periods steer it to those that are mined."""
    position = int(uniform(stream) ** focus * (network.listed + 1))
    for _ in range(_REDRAWS):
        if priorities.order[position] < network.listed and ends[priorities.order[position]] == UNPLACED:
            position = int(uniform(stream) * (network.listed + 1))
    kind = drawn(odds, stream)
    if kind == _QUOTA:
        _requota(network, priorities, stream)
        return True
    if kind == _SPLIT and priorities.order[position] < network.stopes:
        _reshare(network, priorities, stream, priorities.order[position])
        return True
    return _reorder(network, priorities, key, stream, position, kind)
