"""Climb the hill of value over a grid of rates and cut-offs, spending most of the solves near its top."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats

STEPS = 13
"""Along each side of the grid. Neighbours then differ by about a sixth in rate, and the top is flat at that scale."""

_FIRST = (2, 6, 10)  # A coarse look at the whole hill, so that the climb starts on the right slope.
_STRIDES = (2, 1)


class Place(NamedTuple):
    rate: int
    cutoff: int


class Grid(NamedTuple):
    """The rates in tonnes a year, and the cut-offs. A side has one value if its span has no width."""

    rates_t: Floats
    cutoffs: Floats

    @classmethod
    def over(cls, rates_t: tuple[float, float], cutoffs: tuple[float, float]) -> "Grid":
        """Values are rounded to three digits, as a planner would state them, but stay within their spans."""

        def rounded(values: Floats) -> Floats:
            return np.unique(np.clip([float(f"{value:.3g}") for value in values], values[0], values[-1]))

        return cls(rounded(np.geomspace(*rates_t, STEPS)), rounded(np.linspace(*cutoffs, STEPS)))

    def holds(self, place: Place) -> bool:
        return 0 <= place.rate < len(self.rates_t) and 0 <= place.cutoff < len(self.cutoffs)


def _around(best: Place, stride: int, npv: Mapping[Place, float], grid: Grid) -> list[Place]:
    """The four neighbours that are still untried; after them, the diagonal between the better of each pair."""
    rates = [best._replace(rate=best.rate + step) for step in (-stride, stride)]
    cutoffs = [best._replace(cutoff=best.cutoff + step) for step in (-stride, stride)]
    if untried := [place for place in (*rates, *cutoffs) if grid.holds(place) and place not in npv]:
        return untried
    by_rate, by_cutoff = (max(pair, key=lambda place: npv.get(place, -np.inf)) for pair in (rates, cutoffs))
    diagonal = Place(by_rate.rate, by_cutoff.cutoff)
    return [diagonal] if grid.holds(diagonal) and diagonal not in npv else []


def climb(grid: Grid, value: Callable[[list[Place]], dict[Place, float]]) -> dict[Place, float]:
    """The NPV at each place that was tried. ``value`` takes several at once, and gives −inf where there is no mine."""
    rates, cutoffs = (sorted({step * len(side) // STEPS for step in _FIRST}) for side in grid)
    npv = value([Place(rate, cutoff) for cutoff in cutoffs for rate in rates])
    for stride in _STRIDES:
        while untried := _around(max(npv, key=lambda place: npv[place]), stride, npv, grid):
            npv |= value(untried)
    return npv
