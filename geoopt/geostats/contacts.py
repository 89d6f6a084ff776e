"""The shapes of domains, from where the holes pass from one to another.

Each sample has a signed distance to the nearest contact of a domain: negative inside it, and positive outside. That
distance is a Gaussian field like any other, with a variogram whose axes follow the contact. In each realization a
point belongs to the domain whose distance is the lowest there.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.conditioning import Conditioner
from geoopt.geostats.field import Field, file_batch
from geoopt.geostats.inference import smooth_variogram
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM
from geoopt.geostats.variogram import Variogram

_NEAR_SHARE = 0.75  # Distances level off around this quantile: far from a contact, they say nothing more of it.
_MOST_SAMPLES = 2000  # Distances are smooth down a hole, so some of the samples are enough, and far quicker.
_LEAST_CHANCE = 0.02  # A domain that is less likely than this at a point is not simulated there.
_MOST_SIMULATED = 240_000  # nodes × fields. Past this, a node takes the distances of a near one, which are smooth.
_NEIGHBOURS = 32  # Only the sign of the field matters, so a smooth one needs no more than a rough one.


def signed_distances(points: Floats, inside: Ints) -> Floats:
    """From each point to the contact, which lies half a step short of the nearest point on its other side."""
    inner, outer = points[inside > 0], points[inside == 0]
    across = np.empty(len(points))
    across[inside > 0], across[inside == 0] = KDTree(outer).query(inner)[0], KDTree(inner).query(outer)[0]
    step = np.median(KDTree(points).query(points, 2)[0][:, 1])
    return np.maximum(across - step / 2, across / 2) * np.where(inside > 0, -1, 1)


def _distance_field(domains: Sequence[Samples], which: int, seed: int) -> Field:
    points = np.vstack([domain.points for domain in domains])
    inside = np.concatenate([np.full(len(domain), int(number == which)) for number, domain in enumerate(domains)])
    distance = signed_distances(points, inside)
    reach = max(np.quantile(abs(distance[inside == side]), _NEAR_SHARE) for side in (0, 1))
    holes = np.concatenate([domain.holes for domain in domains])
    # The samples that are kept are mostly those near a contact.
    lot = np.random.default_rng(0).exponential(size=len(points)) * (abs(distance) + 0.1 * reach)
    kept = np.argsort(lot, kind="stable")[:_MOST_SAMPLES]
    scale = max(float(reach), 1e-3)
    samples = Samples(points[kept], scale * np.tanh(distance[kept] / scale), holes[kept])
    if len(samples) < 3 or np.ptp(samples.values) == 0:
        return Field(samples, (Variogram(nugget=scale**2),), seed, uncertain_mean=False)
    return Field(samples, (smooth_variogram(samples),), seed, uncertain_mean=False, neighbours=_NEIGHBOURS)


def stand_ins(nodes: Floats, most: int) -> tuple[Ints, Ints]:
    """At most so many of the nodes, evenly spread, and for each node the position of the nearest among those."""
    kept = np.arange(len(nodes))
    if len(nodes) <= most:
        return kept, kept
    order, cell_m = np.random.default_rng(0).permutation(len(nodes)), 1.0
    while len(kept) > most:
        cells = ((nodes[order] - nodes.min(axis=0)) // cell_m).astype(np.int64)
        kept = order[np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_index=True)[1]]
        cell_m *= max((len(kept) / most) ** (1 / 3), 1.05)
    return kept, KDTree(nodes[kept]).query(nodes)[1]


class Contacts:
    """Which of several domains lies where. The samples of all of them number their holes alike.

    ``bounds`` holds a test of being inside for each domain, by position, whose shape is given rather than modelled.
    """

    def __init__(
        self,
        domains: Sequence[Samples],
        seeds: Sequence[int],
        bounds: Mapping[int, Callable[[Floats], Bools]] | None = None,
    ) -> None:
        self._count, self._bounds = len(domains), bounds or {}
        self._free = [number for number in range(self._count) if number not in self._bounds]
        free = [domains[number] for number in self._free]
        # Of two domains, each one's distance is the negative of the other's.
        modelled = range(len(free) if len(free) > 2 else len(free) - 1)
        self.fields = [_distance_field(free, number, seeds[self._free[number]]) for number in modelled]
        self._last_sampled: tuple[Floats, Ints] | None = None

    def _owners(
        self, nodes: Floats, counts: Mapping[int, int], barred: Floats
    ) -> Iterator[tuple[Ints, list[tuple[int, int]]]]:
        """Nodes × realizations: the domain of each node. ``barred`` is added to each domain's distances."""
        inside = {domain: test(nodes) for domain, test in self._bounds.items()}
        kept, nearest = stand_ins(nodes, _MOST_SIMULATED // len(self.fields) if len(self.fields) > 1 else len(nodes))
        for batches in zip(*(field.batches(nodes[kept], True, counts) for field in self.fields), strict=True):
            distances = [batch.values[nearest] for batch in batches]
            if len(self._free) == 2:
                distances.append(-distances[0])
            lowest, owner = np.full(distances[0].shape, np.inf, np.float32), np.zeros(distances[0].shape, np.int16)
            for domain, distance in zip(self._free, distances, strict=True):
                offered = distance + barred[domain][:, None].astype(np.float32)
                owner[offered < lowest] = domain
                np.minimum(lowest, offered, out=lowest)
            for domain, within in reversed(inside.items()):
                owner[within] = domain
            yield owner, batches[0].numbers

    def sampled(self, nodes: Floats) -> Ints:
        """Nodes × realizations: the domain of each node, in realizations that serve only to find chances."""
        if self._last_sampled and np.array_equal(self._last_sampled[0], nodes):
            return self._last_sampled[1]
        if self.fields:
            owner, _ = next(self._owners(nodes, {MIRRORED_STREAM: CHUNK}, np.zeros((self._count, 1))))
        else:
            owner = np.full((len(nodes), 1), self._free[0])
            for domain, test in reversed(list(self._bounds.items())):
                owner[test(nodes)] = domain
        self._last_sampled = nodes.copy(), owner
        return owner

    def chances(self, owner: Ints) -> Floats:
        """Domains × nodes: the chance that each node lies in each domain, from the result of ``sampled``."""
        chances = np.array([(owner == domain).mean(axis=1) for domain in range(self._count)])
        chances[chances < np.minimum(_LEAST_CHANCE, chances.max(axis=0))] = 0
        return np.asarray(chances / chances.sum(axis=0))

    def likeliest(self, nodes: Floats) -> Bools:
        """Of two domains, whether each node is more likely in the first. It needs no simulation."""
        (field,) = self.fields
        samples, variogram = field.samples, field.variograms[0]
        origin, mean = samples.points.min(axis=0), field.mean(variogram)[0]
        distance = np.full((len(nodes), 1), mean)
        with threadpool_limits(1):
            kriging = Conditioner(samples.points - origin, samples.support, nodes - origin, variogram)
            kriging.add_kriged(samples.values[:, None] - mean, distance)
        return np.asarray(distance[:, 0] < 0)

    def shares(self, blocks: Blocks, chances: Floats, counts: Mapping[int, int]) -> dict[int, Floats]:
        """For each stream, domains × blocks × realizations: the share of each block that lies in each domain."""
        likely = blocks.average(chances.T).T[..., None]
        sets = {stream: np.repeat(likely, count, axis=2) for stream, count in counts.items()}
        for owner, numbers in self._owners(blocks.nodes, counts, np.where(chances > 0, 0, np.inf)):
            file_batch(sets, numbers, np.array([blocks.average(owner == domain) for domain in range(self._count)]))
        return dict(sets)
