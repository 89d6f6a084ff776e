"""A population of annealing chains, in which the weak are replaced by copies of the strong as it cools."""

from collections.abc import Sequence

import numpy as np

from geoopt.arrays import Bools, Floats
from geoopt.schedule.budget import Meter
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.search.annealing import BEST, CURRENT, anneal, make_chain
from geoopt.schedule.search.appraisal import appraise
from geoopt.schedule.search.sketch import make_drafts
from geoopt.schedule.search.state import (
    FIRST_FILL,
    FOOTHOLD,
    OPENING,
    OVERRUN,
    USUAL_SHARES,
    Genes,
    make_market,
    make_site,
    margins,
    to_schedule,
)

_HOT, _COLD = 0.012, 0.002  # Temperatures, as fractions of what is at stake in one stope.
_MOST_CHAINS = 10
_DOUBT = 0.03  # The least benefit of the doubt that a sketch gets, as the same fraction.
_SKETCH = 0.25  # The work of a sketch, in full decodings.
_SLICE = 0.02  # Units of work between two looks at the meter.


class Search:
    """The compiled search on one problem. Each thread needs its own."""

    def __init__(self, problem: Problem, seed: Sequence[int]) -> None:
        self.problem, self.site, self.market = problem, make_site(problem), make_market(problem)
        self._drafts = make_drafts(self.site, self.market)
        self._random = np.random.default_rng(list(seed))
        self._rank = np.argsort(problem.mine.order)[: problem.stopes]
        mine, prices = problem.mine, problem.prices
        self._margin = margins(problem).mean(axis=1)
        self._stake = float(max(abs(self._margin).mean(), 0.1 * prices.mining_t.mean() * mine.rock_t.mean(), 1.0))
        self.step_work = 2e-6 + 7e-8 * len(mine.activity_ids) + 1.5e-10 * self.market.head.size

    def _genes(self, key: Floats, wanted: Bools) -> Genes:
        """Stopes in the order of a key, with the unwanted last, mended to obey precedence."""
        key, before = np.where(wanted, key, np.inf), self.site.stopes_before
        for k in np.argsort(-self._rank):
            leaders = before.items[before.start[k] : before.start[k + 1]]
            key[leaders] = np.minimum(key[leaders], key[k])
        order = np.insert(np.lexsort((self._rank, key)), np.isfinite(key).sum(), len(key)).astype(np.uint32)
        share = np.repeat(np.array(USUAL_SHARES)[:, None], len(key), axis=1)
        return Genes(order, share, np.minimum(self.market.most_feed_t, self.site.most_rock_t))

    def greedy(self) -> list[Genes]:
        """Orders that need no relaxation: the richest first, and the nearest first."""
        mine, stopes = self.problem.mine, self.problem.stopes
        anyway = self._margin > 0 if (self._margin > 0).any() else np.ones(stopes, dtype=bool)
        richest, nearest = -self._margin / mine.rock_t, mine.depth[:stopes].astype(float)
        return [
            self._genes(richest, anyway),
            self._genes(nearest, anyway),
            self._genes(nearest, np.zeros(stopes, bool)),
        ]

    def rounded(self, guide: Schedule, count: int) -> list[Genes]:
        """Orders by the time at which a fractional schedule has mined some share of each stope."""
        mined, found = guide.extracted.cumsum(axis=1), []
        for number in range(count):
            level, width = (0.5, 1.0) if number == 0 else self._random.uniform((0.1, 0.05), (0.9, 1.0))
            key = (1 - np.clip((mined - level) / width + 0.5, 0, 1)).sum(axis=1)
            found.append(self._genes(key, mined[:, -1] > level))
        return found

    def encoded(self, schedule: Schedule) -> Genes:
        """Genes that decode to a whole schedule, or nearly."""
        mining, filling, rows = (schedule.extracted > 0, schedule.backfilled > 0, np.arange(self.problem.stopes))
        first, opening = mining.argmax(axis=1), schedule.extracted[rows, mining.argmax(axis=1)]
        genes = self._genes(first + 0.5 * (1 - opening), opening > 0)
        genes.share[OPENING] = np.where(opening > 0, opening, 1.0)
        genes.share[FOOTHOLD] = opening * (1 - 1e-6)
        genes.share[FIRST_FILL] = np.where(filling.any(axis=1), schedule.backfilled[rows, filling.argmax(axis=1)], 1)
        genes.share[OVERRUN] = 1e-6
        genes.quota_t[:] = self.site.feed_t @ schedule.extracted
        return genes

    def loosened(self, genes: Genes, meter: Meter, until: float) -> Genes:
        """Reset each gene that makes no difference, so that the annealing is free to move again."""
        usual, value = (
            self._genes(np.zeros(self.problem.stopes), np.ones(self.problem.stopes, bool)),
            self.value(genes),
        )
        for own, plain in [
            (genes.quota_t, usual.quota_t),
            *((genes.share[row], usual.share[row]) for row in (FOOTHOLD, OPENING, FIRST_FILL)),
        ]:
            for at in np.flatnonzero(own != plain):
                if not meter.before(until):
                    return genes
                kept, own[at] = own[at], plain[at]
                meter.spend(self.step_work + 2e-5)
                if (trial := self.value(genes)) < value - 1e-4 * self._stake:
                    own[at] = kept
                else:
                    value = trial
        return genes

    def value(self, genes: Genes) -> float:
        return appraise(self.site, self.market, genes, self._drafts.full)

    def schedule(self, genes: Genes) -> Schedule:
        self.value(genes)
        return to_schedule(self.site, self._drafts.full)

    def cool(self, seeds: list[Genes], meter: Meter, until: float, heat: float = 1.0) -> Genes:
        """Anneal from the best of some seeds until a mark of the budget, and give the best genes met."""
        begun = meter.used
        sweeps = max(until - begun, 0) * meter.total / self.step_work / self.problem.stopes
        size = int(np.clip(sweeps / 200, 1, _MOST_CHAINS))
        ranked = sorted(((self.value(genes), genes) for genes in seeds), key=lambda seed: -seed[0])
        meter.spend(len(seeds) * self.step_work)
        streams = self._random.integers(2**63, size=(size, 1), dtype=np.uint64)
        chains = [
            make_chain(genes, value, stream) for (value, genes), stream in zip(ranked * size, streams, strict=False)
        ]
        # With few sweeps to spare, a hot start would lose more than the cooling can win back.
        cold = _COLD * self._stake
        hot = max(_HOT * heat * min(sweeps / 100, 1) ** 0.5 * self._stake, cold)
        steps, culled = int(min(_SLICE / self.step_work, sweeps * self.problem.stopes / size / 30) / _SKETCH) + 1, 0
        best = max(chains, key=lambda chain: chain.value[BEST])
        while meter.before(until):
            done = (meter.used - begun) / (until - begun)
            temperature = hot * (cold / hot) ** done
            for chain in chains:
                decoded = anneal(self.site, self.market, chain, self._drafts, steps, temperature, _DOUBT * self._stake)
                meter.spend((2 + 1.2 * decoded + _SKETCH * steps) * self.step_work)
            best = max(best, *chains, key=lambda chain: chain.value[BEST])
            if size > 1 and done * 4 * size > culled + 2:
                chains.sort(key=lambda chain: -chain.value[CURRENT])
                chains[-1], culled = (
                    make_chain(chains[0].current, chains[0].value[CURRENT], chains[-1].stream),
                    culled + 1,
                )
        return best.best
