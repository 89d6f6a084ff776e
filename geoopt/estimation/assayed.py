"""A study's drilling for all of its metals. Each has its own samples, since an interval may lack some assays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.estimation.grouping import Drilled, pooled

_SAME_INTERVAL = 0.45  # of the usual step down a hole. A composite that lacks part of one metal is a little off centre.
_NEAREST_DENSITIES = 16  # About 30 m of core, so that one odd piece does not weigh a stope.


def twins(samples: Samples, others: Samples) -> Ints:
    """For each sample, the one of some others that is of the same interval, or −1."""
    if not len(samples) or not len(others):
        return np.full(len(samples), -1)
    step_m = np.median(KDTree(samples.points).query(samples.points, [min(2, len(samples))])[0])
    apart_m, nearest = KDTree(others.points).query(samples.points)
    return np.where(apart_m <= _SAME_INTERVAL * step_m + 1e-3, nearest, -1)


def combined(by_metal: Sequence[Samples], weights: Floats) -> Samples:
    """Every interval that has any assay, with its weighted sum of grades. One that is missing is the nearest."""
    places = max(by_metal, key=len)
    for samples in by_metal:
        if samples is not places and (missing := twins(samples, places) < 0).any():
            places = pooled([places, samples.take(missing)])
    total = np.zeros(len(places))
    for weight, samples in zip(weights, by_metal, strict=True):
        total += weight * samples.values[KDTree(samples.points).query(places.points)[1]] if len(samples) else 0.0
    return places.with_values(total)


def in_domain(domains: Mapping[str, Samples], name: str, like: Samples) -> Samples:
    """A domain's samples, of which a metal may have none."""
    return domains[name] if name in domains else like.take(np.zeros(0, dtype=int))


class Assayed(NamedTuple):
    """``by_metal`` is in the study's order, and ``densities`` are in t/m³."""

    by_metal: tuple[Drilled, ...]
    notes: tuple[str, ...] = ()
    densities: Samples | None = None

    def combined(self, weights: Floats) -> Drilled:
        """All the sampled rock as one variable, such as its value. It shows where the domains and the ore lie."""
        first = self.by_metal[0]

        def of_each(by_metal: list[Mapping[str, Samples]]) -> dict[str, Samples]:
            names = dict.fromkeys(name for domains in by_metal for name in domains)
            return {
                name: combined([in_domain(domains, name, first.samples) for domains in by_metal], weights)
                for name in names
            }

        return first._replace(
            samples=combined([drilled.samples for drilled in self.by_metal], weights),
            domains=of_each([drilled.domains for drilled in self.by_metal]),
            walls=of_each([drilled.walls for drilled in self.by_metal]),
        )

    def density_at(self, points: Floats) -> Floats | None:
        """The mean of the nearest measurements, if there are any."""
        if (measured := self.densities) is None:
            return None
        nearest = KDTree(measured.points).query(points, range(1, min(_NEAREST_DENSITIES, len(measured)) + 1))[1]
        return np.asarray(np.average(measured.values[nearest], axis=1, weights=measured.lengths[nearest]))
