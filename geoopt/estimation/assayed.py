"""A study's drilling for all of its metals. Each has its own samples, since an interval may lack some assays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.core import Core, located_core
from geoopt.drillholes.samples import Samples
from geoopt.estimation.grouping import UNLABELLED, Drilled, pooled
from geoopt.mine.solids import Solid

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
    """``by_metal`` is in the study's order, and ``densities`` are in t/m³. ``body_solids`` are those under [bodies]."""

    by_metal: tuple[Drilled, ...]
    notes: tuple[str, ...] = ()
    densities: Samples | None = None
    core: Core | None = None
    body_solids: Mapping[str, list[Solid]] = {}

    def drilled_core(self) -> Core:
        """That which was read, or else that which the samples imply."""
        if self.core is not None:
            return self.core
        rock = self.combined(np.ones(len(self.by_metal)))
        tables = [
            pd.DataFrame(samples.points, columns=["x", "y", "z"]).assign(hole=samples.holes, domain=name)
            for name, samples in {**rock.domains, **rock.walls}.items()
        ]
        return located_core(pd.concat(tables).replace({"domain": {UNLABELLED: ""}}))

    def piece_grades(self) -> Floats:
        """Pieces of the core × metals. An assay that is missing is the nearest, and a piece with none has 0."""
        core = self.drilled_core()
        grades = np.zeros((len(core), len(self.by_metal)))
        for metal, drilled in enumerate(self.by_metal):
            samples = pooled([*drilled.domains.values(), *drilled.walls.values()])
            grades[core.is_assayed, metal] = samples.values[
                KDTree(samples.points).query(core.points[core.is_assayed])[1]
            ]
        return grades

    def without(self, holes: Ints) -> "Assayed":
        """As if these holes of the core had not been drilled."""
        core = self.drilled_core()

        def kept(samples: Samples) -> Samples:
            return samples.take(~np.isin(core.holes[core.pieces_at(samples.points)], holes))

        def of_each(domains: Mapping[str, Samples]) -> dict[str, Samples]:
            return {name: kept(samples) for name, samples in domains.items()}

        by_metal = tuple(
            own._replace(samples=kept(own.samples), domains=of_each(own.domains), walls=of_each(own.walls))
            for own in self.by_metal
        )
        return self._replace(by_metal=by_metal, core=core.take(~np.isin(core.holes, holes)))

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


def relative_weights(assayed: Assayed) -> Floats:
    """Weights by which every metal counts alike, and the first has its own grade."""
    means = np.array([max(drilled.samples.mean, 1e-12) for drilled in assayed.by_metal])
    return np.asarray(means[0] / means)
