"""Simulated annealing over priority lists (Kirkpatrick, Gelatt and Vecchi, 1983).

A random change that loses d dollars is accepted with the chance exp(−d / temperature). The threshold is drawn first,
so that a surrogate can turn most changes away before they are generated and priced in full.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.optimizer.chance import uniform
from geoopt.optimizer.search.appraisal import appraise
from geoopt.optimizer.search.moves import mutate
from geoopt.optimizer.search.state import Network, Pricing, PriorityList
from geoopt.optimizer.search.surrogate import Timetables, surrogate

CURRENT, BEST, _USUAL_ERROR = range(3)  # Places in a chain's values. A kernel cannot assign to a tuple's field.
_ERRORS = 3.0  # A move is generated if its surrogate is within this many usual errors, or the doubt, of being accepted.
_NEAR_MISS = 3.0  # Temperatures short of acceptance within which a move tells of the surrogate's error.
_LEARNING = 0.02  # The weight of one move in the usual error.
_DRIFT, _CHANCE = 0.05, 0.015  # The shares of idle moves, and of ruinous ones, that are generated anyway.


class Chain(NamedTuple):
    """One walk through the candidates."""

    current: PriorityList
    trial: PriorityList
    best: PriorityList
    value: Floats
    key: Floats
    stream: Ints


class Stage(NamedTuple):
    """What holds for some steps of a run."""

    temperature: float  # in dollars, as is the next
    doubt: float  # the least by which a surrogate may fall short, and its move still be generated
    focus: float  # Over 1 aims moves at the start of the list, and under 1 at its end.
    odds: Floats


def make_chain(priorities: PriorityList, value: float, stream: Ints) -> Chain:
    current, trial, best = (
        PriorityList(priorities.order.copy(), priorities.share.copy(), priorities.quota_t.copy()) for _ in range(3)
    )
    return Chain(current, trial, best, np.array([value, value, 0.0]), np.zeros(len(priorities.order)), stream)


@inlined
def _copy(source: PriorityList, target: PriorityList) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for row in range(len(source.share)):
        for k in range(source.share.shape[1]):
            target.share[row, k] = source.share[row, k]
    for t in range(len(source.quota_t)):
        target.quota_t[t] = source.quota_t[t]


@inlined
def _settle(network: Network, pricing: Pricing, priorities: PriorityList, timetables: Timetables) -> float:
    """Make the priorities that were last generated in full the ones that surrogates are compared with."""
    if not network.plain:
        for k in range(network.listed):
            timetables.kept.last[k] = timetables.full.last[k]
        return 0.0
    for k in range(network.stopes):
        timetables.kept.ready[k] = timetables.full.ready[k]
    for position in range(network.stopes + 1):
        timetables.position[priorities.order[position]] = position
    return surrogate(network, pricing, priorities, timetables, timetables.kept, 0, network.stopes + 1)


@inlined
def _is_worth_generating(hoped: float, threshold: float, stream: Ints) -> bool:
    return bool(hoped >= threshold or uniform(stream) <= (_DRIFT if np.isnan(hoped) else _CHANCE))


@lean
def anneal(network: Network, pricing: Pricing, chain: Chain, timetables: Timetables, steps: int, stage: Stage) -> int:
    """Take Metropolis steps at one temperature. Gives the number that were generated in full.

    Nine moves in ten change nothing or are ruinous, which a surrogate shows at a fraction of the cost. A few of
    those are generated all the same, since the surrogate is blind to development.
    """
    appraise(network, pricing, chain.current, timetables.full)
    approximate, generated = _settle(network, pricing, chain.current, timetables), 0
    for _ in range(steps):
        _copy(chain.current, chain.trial)
        first, last = mutate(network, stage.odds, chain.trial, timetables.kept, chain.key, chain.stream, stage.focus)
        if first > last:
            continue
        least = stage.temperature * np.log(1 - uniform(chain.stream))
        hoped = np.inf
        if network.plain:
            hoped = surrogate(network, pricing, chain.trial, timetables, timetables.rough, first, last) - approximate
        if not _is_worth_generating(hoped, least - max(stage.doubt, _ERRORS * chain.value[_USUAL_ERROR]), chain.stream):
            continue
        value, generated = appraise(network, pricing, chain.trial, timetables.full), generated + 1
        gain = value - chain.value[CURRENT]
        if gain >= least - _NEAR_MISS * stage.temperature and gain > hoped:
            chain.value[_USUAL_ERROR] += _LEARNING * (gain - hoped - chain.value[_USUAL_ERROR])
        if gain >= least:
            _copy(chain.trial, chain.current)
            chain.value[CURRENT], approximate = value, _settle(network, pricing, chain.current, timetables)
            if value > chain.value[BEST]:
                _copy(chain.trial, chain.best)
                chain.value[BEST] = value
    return generated
