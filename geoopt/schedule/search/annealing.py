"""Simulated annealing over the order of the stopes."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean
from geoopt.schedule.search.appraisal import appraise
from geoopt.schedule.search.moves import mutate, uniform
from geoopt.schedule.search.sketch import Drafts, sketch
from geoopt.schedule.search.state import Genes, Market, Site

CURRENT, BEST, _USUAL_ERROR = range(3)  # Places in a chain's values. A kernel cannot assign to a tuple's field.
_ERRORS = 3.0  # A move is decoded if its sketch is within this many usual errors, or the doubt, of being accepted.
_DRIFT, _CHANCE = 0.05, 0.015  # The shares of idle moves, and of ruinous ones, that are decoded anyway.


class Chain(NamedTuple):
    """One walk through the candidates."""

    current: Genes
    trial: Genes
    best: Genes
    value: Floats
    key: Floats
    stream: Ints


def make_chain(genes: Genes, value: float, stream: Ints) -> Chain:
    current, trial, best = (Genes(genes.order.copy(), genes.share.copy(), genes.quota_t.copy()) for _ in range(3))
    return Chain(current, trial, best, np.array([value, value, 0.0]), np.zeros(len(genes.order)), stream)


@inlined
def _copy(source: Genes, target: Genes) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for row in range(len(source.share)):
        for k in range(source.share.shape[1]):
            target.share[row, k] = source.share[row, k]
    for t in range(len(source.quota_t)):
        target.quota_t[t] = source.quota_t[t]


@inlined
def _settle(site: Site, market: Market, genes: Genes, drafts: Drafts) -> float:
    """Make the genes that were last decoded in full the ones that sketches are compared with."""
    for k in range(site.stopes):
        drafts.kept.ready[k] = drafts.full.ready[k]
    for position in range(site.stopes + 1):
        drafts.position[genes.order[position]] = position
    return sketch(site, market, genes, drafts, drafts.kept, 0, site.stopes + 1)


@lean
def anneal(
    site: Site, market: Market, chain: Chain, drafts: Drafts, steps: int, temperature: float, doubt: float
) -> int:
    """Take Metropolis steps at one temperature, in dollars. Gives the number that were decoded in full.

    Nine moves in ten change nothing or are ruinous, which a sketch shows at a fraction of the cost. A few of
    those are decoded all the same, since the sketch is blind to development.
    """
    appraise(site, market, chain.current, drafts.full)
    sketched, decoded = _settle(site, market, chain.current, drafts), 0
    for _ in range(steps):
        _copy(chain.current, chain.trial)
        first, last = mutate(site, market, chain.trial, drafts.kept, chain.key, chain.stream)
        if first > last:
            continue
        least = temperature * np.log(1 - uniform(chain.stream))
        hoped = sketch(site, market, chain.trial, drafts, drafts.rough, first, last) - sketched
        if not hoped >= least - max(doubt, _ERRORS * chain.value[_USUAL_ERROR]) and uniform(chain.stream) > (
            _DRIFT if np.isnan(hoped) else _CHANCE
        ):
            continue
        value, decoded = appraise(site, market, chain.trial, drafts.full), decoded + 1
        gain = value - chain.value[CURRENT]
        if gain >= least - 3 * temperature and gain > hoped:
            chain.value[_USUAL_ERROR] += 0.02 * (gain - hoped - chain.value[_USUAL_ERROR])
        if gain >= least:
            _copy(chain.trial, chain.current)
            chain.value[CURRENT], sketched = value, _settle(site, market, chain.current, drafts)
            if value > chain.value[BEST]:
                _copy(chain.trial, chain.best)
                chain.value[BEST] = value
    return decoded
