"""Which feed counts as ore: that above a cut-off, in grade or in net smelter return."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats
from geoopt.mine.settings import Targets
from geoopt.schedule.horizon import Horizon


class OreRule(NamedTuple):
    """Feed is ore in a period if its grades, times the ``weights`` of the metals, reach the ``cutoff``."""

    weights: Floats  # metals × periods
    cutoff: Floats

    def holds(self, heads: Floats, t: int) -> Bools:
        """Sources × realizations, from grades with the metals as their first axis."""
        return np.asarray(np.tensordot(self.weights[:, t], heads, 1) >= self.cutoff[t])

    def alike_periods(self) -> Iterator[Bools]:
        """Each set of periods that have the same rule."""
        kind = np.unique(np.vstack([self.weights, self.cutoff]), axis=1, return_inverse=True)[1].ravel()
        return (kind == number for number in range(kind.max() + 1))

    def scores(self, heads: Floats) -> tuple[Floats, Floats]:
        """For a search: one score for each grade, and each period's cut-off on it.

        This is the rule itself unless the prices of the metals move apart.
        """
        scores = np.tensordot(self.weights.mean(axis=1), heads, 1)
        by_period = heads.mean(axis=(1, 2)) @ self.weights
        return scores, self.cutoff * np.divide(scores.mean(), by_period, np.ones(len(by_period)), where=by_period > 0)


def ore_rule(horizon: Horizon, targets: Targets | None, price: Floats) -> OreRule:
    """``price`` is the net smelter return of a unit of grade, as metals × periods."""
    if targets and targets.cutoff_value is not None:
        return OreRule(price, horizon.each(targets.cutoff_value))
    return OreRule(np.ones_like(price), horizon.each(targets.cutoff_grade if targets else 0.0))
