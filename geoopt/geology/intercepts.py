"""Where the holes pass through ore: by the log, or else by the assays."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.core import Core

# A geologist carries an intercept through a short parting of waste, and so do we. The figures are our assumptions.
_ANY_PARTING_M = 2.0
_PARTING_SHARE = 0.3  # of the ore on its thinner side
_LEAST_RUN_M = 1.0  # An intercept by assays must hold as much as this length would at twice the threshold.
_THRESHOLD_OF_CUTOFF = (0.25, 0.75)
_CLEAREST = 2.0  # No assay counts for more than so many e-folds from the threshold, so one spike carries no waste.


@dataclass(frozen=True, eq=False, repr=False)
class Intercepts:
    """Runs of a core's pieces, from ``first`` to ``last`` inclusive, in the core's order."""

    core: Core
    first: Ints
    last: Ints

    def __len__(self) -> int:
        return len(self.first)

    def take(self, chosen: Bools | Ints) -> "Intercepts":
        return Intercepts(self.core, self.first[chosen], self.last[chosen])

    def without(self, holes: Ints) -> "Intercepts":
        """As if these holes had not been drilled."""
        kept, own = ~np.isin(self.core.holes, holes), self.take(~np.isin(self.holes, holes))
        place = kept.cumsum() - 1
        return Intercepts(self.core.take(kept), place[own.first], place[own.last])

    @property
    def points(self) -> Floats:
        """The middles of all their pieces."""
        return self.core.points[self.of_piece >= 0]

    @property
    def holes(self) -> Ints:
        return self.core.holes[self.first]

    @property
    def hole_count(self) -> int:
        return len(np.unique(self.holes))

    @property
    def starts(self) -> Floats:
        return self.core.starts[self.first]

    @property
    def ends(self) -> Floats:
        return self.core.ends[self.last]

    @property
    def middles(self) -> Floats:
        return (self.starts + self.ends) / 2

    @property
    def lengths(self) -> Floats:
        return self.core.bottom[self.last] - self.core.top[self.first]

    @property
    def is_whole(self) -> Bools:
        """Whether the hole began outside the ore and came out of it again."""
        holes = np.r_[self.core.holes, -1]
        return np.asarray((holes[self.first - 1] == self.holes) & (holes[self.last + 1] == self.holes))

    @cached_property
    def of_piece(self) -> Ints:
        """The intercept that each piece of the core lies in, or −1."""
        pieces = np.arange(len(self.core))
        before = np.searchsorted(self.first, pieces, side="right") - 1
        return np.where(pieces <= np.r_[self.last, -1][before], before, -1)

    def bridged(self, share: float = _PARTING_SHARE, kinds: Ints | None = None) -> "Intercepts":
        """Joined across each parting that is short, or no more than this share of the ore on its thinner side."""
        found, kinds = self, np.zeros(len(self), dtype=int) if kinds is None else kinds
        while len(found) > 1:
            parting_m = self.core.top[found.first[1:]] - self.core.bottom[found.last[:-1]]
            longest_m = np.maximum(share * np.minimum(found.lengths[1:], found.lengths[:-1]), _ANY_PARTING_M)
            joins = (np.diff(found.holes) == 0) & (np.diff(kinds) == 0) & (parting_m <= longest_m + 1e-6)
            if not joins.any():
                break
            opens, closes = np.r_[True, ~joins], np.r_[~joins, True]
            found, kinds = Intercepts(self.core, found.first[opens], found.last[closes]), kinds[opens]
        return found


def intercepts_of(core: Core, kinds: Ints) -> Intercepts:
    """The runs of ore. ``kinds`` is −1 for a piece of wall rock, and an intercept never joins two kinds of ore."""
    changes = (np.diff(kinds) != 0) | (np.diff(core.holes) != 0)
    first, last = (np.flatnonzero(edge & (kinds >= 0)) for edge in (np.r_[True, changes], np.r_[changes, True]))
    return Intercepts(core, first, last).bridged(kinds=kinds[first])


def ore_threshold(values: Floats, lengths: Floats, cutoff: float) -> float:
    """The grade that best parts the assays' logs into two kinds (Otsu, 1979), kept somewhat below the cut-off.

    Ore that is just short of the cut-off is still part of its body, and to leave it out would flatter the rest.
    """
    low, high = cutoff * np.array(_THRESHOLD_OF_CUTOFF)
    order = np.argsort(values, kind="stable")
    logs, weights = np.log(np.maximum(values[order], 1e-3 * values.mean() + 1e-12)), lengths[order] / lengths.sum()
    below, moment = weights.cumsum()[:-1], (weights * (logs - weights @ logs)).cumsum()[:-1]
    best = int(np.argmax(moment**2 / (below * (1 - below)).clip(1e-12)))
    natural = float(np.exp(logs[best : best + 2].mean()))
    return float(np.clip(natural, low, high)) if cutoff > 0 else natural


def _best_runs(scores: Floats, price: float) -> Bools:
    """The runs with the highest sum of scores, less a price for each."""
    inside, outside = -np.inf, 0.0
    came_from_inside = np.zeros((len(scores), 2), dtype=bool)
    for n, score in enumerate(scores):
        came_from_inside[n] = inside > outside, inside > outside - price
        inside, outside = max(inside, outside - price) + score, max(inside, outside)
    chosen, state = np.zeros(len(scores), dtype=bool), inside > outside
    for n in reversed(range(len(scores))):
        chosen[n], state = state, came_from_inside[n, int(state)]
    return chosen


def ore_by_assays(core: Core, values: Floats, threshold: float) -> Bools:
    """The pieces in runs that lie above a threshold. ``values`` are 0 where nothing was assayed."""
    ratios = np.clip(values / threshold, np.exp(-_CLEAREST), np.exp(_CLEAREST))
    scores, is_ore = np.log(ratios) * core.lengths, np.zeros(len(core), dtype=bool)
    for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(core.holes)) + 1, len(core)]):
        if len(above := start + np.flatnonzero(scores[start:end] > 0)):
            span = slice(above[0], above[-1] + 1)
            is_ore[span] = _best_runs(scores[span], _LEAST_RUN_M * np.log(2))
    return is_ore
