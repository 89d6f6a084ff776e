"""Divide some rock among its domains, from where the holes pass from one to another.

The domains are parted in two, and each part again, so a later division never changes an earlier one. At each, a sample
has a signed distance to the contact, whose normal scores are a Gaussian field like any other. Near the holes the
contact follows them, and far from them each side keeps the share that it has of the samples.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from scipy.stats import rankdata

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.field import Field, file_batch
from geoopt.geostats.inference import smooth_variogram
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM
from geoopt.geostats.variogram import Variogram

_MOST_SAMPLES = 2000  # Distances are smooth down a hole, so some of the samples are enough, and far quicker.
_LEAST_CHANCE = 0.02  # A domain that is less likely than this at a point is not simulated there.
_MOST_SIMULATED = 60_000  # nodes. Past this, a node takes the distance of a near one, since that is smooth.
_NEIGHBOURS = 32  # Only the sign of the field matters, so a smooth one needs no more than a rough one.

Bounds = Mapping[int, Callable[[Floats], Bools]]


def signed_distances(points: Floats, inside: Ints) -> Floats:
    """From each point to the contact, which lies half a step short of the nearest point on its other side."""
    inner, outer = points[inside > 0], points[inside == 0]
    across = np.empty(len(points))
    across[inside > 0], across[inside == 0] = KDTree(outer).query(inner)[0], KDTree(inner).query(outer)[0]
    step = np.median(KDTree(points).query(points, 2)[0][:, 1])
    return np.maximum(across - step / 2, across / 2) * np.where(inside > 0, -1, 1)


def stand_ins(nodes: Floats, most: int, variogram: Variogram) -> tuple[Ints, Ints]:
    """At most so many of the nodes, evenly spread as the variogram sees it; and the nearest of those to each node."""
    kept = np.arange(len(nodes))
    if len(nodes) <= most:
        return kept, kept
    places = (nodes - nodes.min(axis=0)) @ variogram.metric / abs(np.linalg.det(variogram.metric)) ** (1 / 3)
    order, cell_m = np.random.default_rng(0).permutation(len(nodes)), 1.0
    while len(kept) > most:
        cells = ((places[order] - places.min(axis=0)) // cell_m).astype(np.int64)
        kept = order[np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_index=True)[1]]
        cell_m *= max((len(kept) / most) ** (1 / 3), 1.05)
    return kept, KDTree(places[kept]).query(places, workers=-1)[1]


class _Parting(NamedTuple):
    """The ``first`` domains lie where the field is below the threshold, and the ``second`` where it is not."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    field: Field
    threshold: float

    def sides(self, nodes: Floats, counts: Mapping[int, int]) -> Iterator[tuple[Bools, list[tuple[int, int]]]]:
        """Nodes × realizations: whether each node is on the first side."""
        kept, nearest = stand_ins(nodes, _MOST_SIMULATED, self.field.variograms[0])
        for batch in self.field.batches(nodes[kept], False, counts):
            yield (batch.values < self.threshold)[nearest], batch.numbers


def distance_field(
    points: Floats, inside: Bools, holes: Ints, seed: int, like: Variogram | None = None
) -> tuple[Field, float]:
    """A field that is below the threshold inside. It takes the variogram ``like``, or fits one."""
    distance = signed_distances(points, inside.astype(int))
    scores, threshold = ndtri((rankdata(distance.round(6)) - 0.5) / len(points)), float(ndtri(inside.mean()))
    # The samples that are kept are mostly those near a contact.
    lot = np.random.default_rng(0).exponential(size=len(points)) * (abs(scores - threshold) + 0.3)
    kept = np.argsort(lot, kind="stable")[:_MOST_SAMPLES]
    samples = Samples(points[kept], scores[kept], holes[kept])
    samples = samples.in_holes(np.unique(holes[kept])[samples.holes])
    variogram = like or (
        smooth_variogram(samples) if len(samples) >= 3 and np.ptp(samples.values) else Variogram(nugget=1.0)
    )
    return Field(samples, (variogram,), seed, known_mean=0.0, uncertain_mean=False, neighbours=_NEIGHBOURS), threshold


def _parting(domains: Sequence[Samples], first: Sequence[int], second: Sequence[int], seed: int) -> _Parting:
    both = [domains[number] for number in (*first, *second)]
    points, holes = np.vstack([one.points for one in both]), np.concatenate([one.holes for one in both])
    inside = np.arange(len(points)) < sum(len(domains[number]) for number in first)
    return _Parting(tuple(first), tuple(second), *distance_field(points, inside, holes, seed))


@dataclass(frozen=True, eq=False, repr=False)
class Contacts:
    """Which of ``count`` domains lies where.

    ``bounds`` holds a test of being inside for each domain, by position, whose shape is given rather than modelled.
    Any other rock belongs to the ``free`` domains.
    """

    count: int
    free: tuple[int, ...]
    partings: tuple[_Parting, ...]
    bounds: Bounds

    @classmethod
    def of(
        cls, domains: Sequence[Samples], seeds: Sequence[int], bounds: Bounds | None = None, walls: Collection[int] = ()
    ) -> "Contacts":
        """The samples of all the domains number their holes alike. Ore is told from the ``walls`` first."""
        unbounded = [number for number in range(len(domains)) if number not in (bounds or {})]
        free = [number for number in unbounded if len(domains[number])] or unbounded[:1]
        free.sort(key=lambda number: -domains[number].mean)
        ore, wall = ([number for number in free if (number in walls) == is_wall] for is_wall in (False, True))
        partings = [_parting(domains, ore, wall, seeds[wall[-1]])] if ore and wall else []
        for kind in (ore, wall):
            partings += [_parting(domains, [one], kind[n + 1 :], seeds[one]) for n, one in enumerate(kind[:-1])]
        return cls(len(domains), tuple(free), tuple(partings), bounds or {})

    def without(self, holes: Ints) -> "Contacts":
        """As if these holes had not been drilled, but with the same variograms."""
        return replace(self, partings=tuple(one._replace(field=one.field.without(holes)) for one in self.partings))

    def _owners(self, nodes: Floats, counts: Mapping[int, int]) -> Iterator[tuple[Ints, list[tuple[int, int]]]]:
        """Nodes × realizations: the domain of each node."""
        inside = {domain: test(nodes) for domain, test in self.bounds.items()}
        for sides in zip(*(parting.sides(nodes, counts) for parting in self.partings), strict=True):
            owner = np.full(sides[0][0].shape, self.partings[0].first[0], dtype=np.int16)
            for parting, (is_first, _) in zip(self.partings, sides, strict=True):
                owner[(owner == parting.first[0]) & ~is_first] = parting.second[0]
            for domain, within in reversed(inside.items()):
                owner[within] = domain
            yield owner, sides[0][1]

    def chances(self, nodes: Floats) -> Floats:
        """Domains × nodes: the chance that each node lies in each domain."""
        if self.partings:
            owner = next(self._owners(nodes, {MIRRORED_STREAM: CHUNK}))[0]
        else:
            owner = np.full((len(nodes), 1), self.free[0])
            for domain, test in reversed(list(self.bounds.items())):
                owner[test(nodes)] = domain
        chances = np.array([(owner == domain).mean(axis=1) for domain in range(self.count)])
        chances[chances < np.minimum(_LEAST_CHANCE, chances.max(axis=0))] = 0
        return np.asarray(chances / chances.sum(axis=0))

    def shares(self, blocks: Blocks, chances: Floats, counts: Mapping[int, int]) -> dict[int, Floats]:
        """For each stream, domains × blocks × realizations: the share of each block that lies in each domain.

        A domain that has no chance in a block has no grade there, so the others share what it would have had.
        """
        likely = blocks.average(chances.T).T[..., None]
        sets = {stream: np.repeat(likely, count, axis=2) for stream, count in counts.items()}
        for owner, numbers in self._owners(blocks.nodes, counts):
            shares = np.array([blocks.average(owner == domain) for domain in range(self.count)]) * (likely > 0)
            file_batch(sets, numbers, shares + likely * (1 - shares.sum(axis=0)))
        return dict(sets)
