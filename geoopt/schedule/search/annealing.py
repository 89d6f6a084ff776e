"""Simulated annealing over the order of the stopes."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.schedule.search.appraisal import appraise
from geoopt.schedule.search.moves import mutate, uniform
from geoopt.schedule.search.state import Draft, Genes, Market, Site


class Chain(NamedTuple):
    """One walk through the candidates."""

    current: Genes
    trial: Genes
    best: Genes
    value: Floats  # of the current and of the best
    key: Floats
    stream: Ints


def make_chain(genes: Genes, value: float, stream: Ints) -> Chain:
    current, trial, best = (Genes(genes.order.copy(), genes.share.copy(), genes.quota_t.copy()) for _ in range(3))
    return Chain(current, trial, best, np.full(2, value), np.zeros(len(genes.order)), stream)


@inlined
def _copy(source: Genes, target: Genes) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for row in range(len(source.share)):
        for k in range(source.share.shape[1]):
            target.share[row, k] = source.share[row, k]
    for t in range(len(source.quota_t)):
        target.quota_t[t] = source.quota_t[t]


@lean
def anneal(site: Site, market: Market, chain: Chain, draft: Draft, steps: int, temperature: float) -> None:
    """Take Metropolis steps at one temperature, in dollars."""
    appraise(site, market, chain.current, draft)
    for _ in range(steps):
        _copy(chain.current, chain.trial)
        mutate(site, market, chain.trial, draft, chain.key, chain.stream)
        value = appraise(site, market, chain.trial, draft)
        if value >= chain.value[0] + temperature * np.log(1 - uniform(chain.stream)):
            _copy(chain.trial, chain.current)
            chain.value[0] = value
            if value > chain.value[1]:
                _copy(chain.trial, chain.best)
                chain.value[1] = value
