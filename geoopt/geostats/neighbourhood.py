"""Which samples a kriged point or block draws on."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.compiled import kernel
from geoopt.drillholes.samples import Samples
from geoopt.geostats.variogram import Ellipsoid
from geoopt.settings import Settings, Whole

_USUAL_NEIGHBOURS = 32


class Neighbourhood(Settings):
    """A moving neighbourhood.

    Attributes
    ----------
    neighbours
        How many samples: the nearest, in the metric of the search ellipsoid or else of the variogram.
    search
        Samples outside this ellipsoid are never used.
    max_per_hole
        The most samples from any one hole.
    even_holes
        Under nested structures, let the ends of a hole count no more than its middle. Plain kriging favours them.
    """

    neighbours: Annotated[Whole, Field(ge=1, le=5000)] | None = _USUAL_NEIGHBOURS
    search: Ellipsoid | None = None
    max_per_hole: Annotated[Whole, Field(ge=1)] | None = None
    even_holes: bool | None = None

    @property
    def count(self) -> int:
        """The number of neighbours, also where it is left open."""
        return self.neighbours or _USUAL_NEIGHBOURS


@kernel
def _admit(ranked: Ints, holes: Ints, barred: Ints, per_hole: int, wanted: int) -> Ints:
    """The first ``wanted`` of each row that the limits on holes allow; −1 fills the rest."""
    chosen, taken = np.full((len(ranked), wanted), -1), np.zeros(holes.max() + 1, dtype=np.int64)
    for row in range(len(ranked)):
        count = 0
        for sample in ranked[row]:
            if sample == len(holes) or count == wanted:
                break
            if holes[sample] != barred[row] and taken[holes[sample]] < per_hole:
                chosen[row, count] = sample
                taken[holes[sample]] += 1
                count += 1
        for slot in range(count):
            taken[holes[chosen[row, slot]]] = 0
    return chosen


class Finder:
    """Finds the neighbours of targets."""

    def __init__(self, samples: Samples, rule: Neighbourhood, metric: Floats) -> None:
        self._samples, self._rule, self._origin = samples, rule, samples.points.min(axis=0)
        self._metric = metric if rule.search is None else rule.search.metric
        self._tree = KDTree(self._project(samples.points))

    def _project(self, points: Floats) -> Floats:
        # Rounding keeps the choice among equally near samples the same wherever the origin lies.
        return np.asarray(np.einsum("pi,ij->pj", (points - self._origin).round(6), self._metric))

    def distance(self, targets: Floats) -> Floats:
        """To the nearest sample, in ranges."""
        return np.asarray(self._tree.query(self._project(targets))[0])

    def find(self, targets: Floats, barred: Ints) -> Ints:
        """Targets × neighbours, padded with −1. Each target takes nothing from its barred hole."""
        rule, total, places = self._rule, len(self._samples), self._project(targets)
        wanted = asked = min(rule.count, total)
        reach = np.inf if rule.search is None else 1 + 1e-9
        chosen, pending = np.full((len(targets), wanted), -1), np.arange(len(targets))
        while len(pending):
            ranked = self._tree.query(places[pending], asked, distance_upper_bound=reach)[1].reshape(len(pending), -1)
            chosen[pending] = _admit(ranked, self._samples.holes, barred[pending], rule.max_per_hole or total, wanted)
            pending = pending[(chosen[pending, -1] < 0) & (ranked[:, -1] < total) & (asked < total)]
            asked = min(4 * asked, total)
        return chosen
