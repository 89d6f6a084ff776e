"""Simulated annealing over priority lists (Kirkpatrick, Gelatt and Vecchi, 1983).

A random change that loses d dollars is accepted with the chance exp(−d / temperature).
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.optimizer.chance import uniform
from geoopt.optimizer.search.appraisal import appraise
from geoopt.optimizer.search.moves import mutate
from geoopt.optimizer.search.state import Network, Pricing, PriorityList, Timetable

CURRENT, BEST = range(2)  # Places in a chain's values. A kernel cannot assign to a tuple's field.


class Chain(NamedTuple):
    """One walk through the candidates."""

    current: PriorityList
    trial: PriorityList
    best: PriorityList
    value: Floats
    key: Floats
    stream: Ints
    ends: Ints  # the last period of each listed activity under the current list


class Stage(NamedTuple):
    """What holds for some steps of a run."""

    temperature: float  # in dollars
    focus: float  # Over 1 aims moves at the start of the list, and under 1 at its end.
    odds: Floats


def make_chain(priorities: PriorityList, value: float, stream: Ints) -> Chain:
    current, trial, best = (
        PriorityList(priorities.order.copy(), priorities.share.copy(), priorities.quota_t.copy()) for _ in range(3)
    )
    key, ends = np.zeros(len(priorities.order)), np.zeros(len(priorities.order) - 1, dtype=np.int32)
    return Chain(current, trial, best, np.array([value, value]), key, stream, ends)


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
def _keep_ends(chain: Chain, timetable: Timetable) -> None:
    for k in range(len(chain.ends)):
        chain.ends[k] = timetable.last[k]


@lean
def anneal(network: Network, pricing: Pricing, chain: Chain, timetable: Timetable, steps: int, stage: Stage) -> int:
    """Take Metropolis steps at one temperature. Gives the number of them that changed the list."""
    appraise(network, pricing, chain.current, timetable)
    _keep_ends(chain, timetable)
    generated = 0
    for _ in range(steps):
        _copy(chain.current, chain.trial)
        if not mutate(network, stage.odds, chain.trial, chain.ends, chain.key, chain.stream, stage.focus):
            continue
        value, generated = appraise(network, pricing, chain.trial, timetable), generated + 1
        if value - chain.value[CURRENT] >= stage.temperature * np.log(1 - uniform(chain.stream)):
            _copy(chain.trial, chain.current)
            _keep_ends(chain, timetable)
            chain.value[CURRENT] = value
            if value > chain.value[BEST]:
                _copy(chain.trial, chain.best)
                chain.value[BEST] = value
    return generated
