"""Mix the grades of a deposit's domains in some blocks, as the rock between the holes changes with each realization."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.estimation.chain import Chain, Drawn
from geoopt.estimation.domain import Domain, UniformDomain
from geoopt.geology.rocks import Rocks
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.kriging import Kriged
from geoopt.geostats.simulation import CHUNK, MIRRORED_STREAM

_WALL_THINNING = 5

Watch = Callable[[str, Blocks, Drawn], None]


class Piece(NamedTuple):
    """One domain's part of the blocks that have any, where that domain's body is unfolded."""

    number: int
    name: str
    blocks: Blocks
    present: Ints


class Mixed(NamedTuple):
    """Some realizations of some blocks. Grades are of each block's expected tonnes."""

    grades: Floats  # metals × blocks × realizations
    shares: Floats  # domains × blocks × realizations of volume
    means: Floats  # metals × domains × blocks: the grade that a block would have, were it all of one domain

    @property
    def shaped(self) -> Floats:
        """The grades if only the shapes of the domains varied."""
        return np.asarray(np.einsum("mdb,dbr->mbr", self.means, self.shares))


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """Some ``blocks`` in some ``rocks``, whose domains have these ``names``. ``chances`` are domains × nodes."""

    blocks: Blocks
    rocks: Rocks
    names: Collection[str]
    walls: Collection[str]
    chances: Floats

    @cached_property
    def likely(self) -> Floats:
        """Domains × blocks: the share of each block's volume that each domain is expected to have."""
        return self.blocks.average(self.chances.T).T

    @property
    def density(self) -> Floats:
        """What is expected of each block."""
        return np.asarray(self.rocks.densities @ self.likely)

    @property
    def heaviness(self) -> Floats:
        """Domains × blocks: what turns a share of a block's volume into one of its expected tonnes."""
        if not np.ptp(self.rocks.densities):
            return np.ones((len(self.names), len(self.blocks)))
        return np.asarray(self.rocks.densities[:, None] / self.density)

    def pieces(self) -> Iterator[Piece]:
        for number, (name, chance) in enumerate(zip(self.names, self.chances, strict=True)):
            if chance.any():
                part, present = self.blocks.part(chance)
                part = part.thinned(_WALL_THINNING) if name in self.walls else part
                yield Piece(number, name, replace(part, nodes=self.rocks.part_of(number).unfolded(part.nodes)), present)

    def shares(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        """For each stream, domains × blocks × realizations of volume."""
        return self.rocks.shares(self.blocks, self.chances, counts)

    @cached_property
    def _some_shares(self) -> Floats:
        return self.shares({MIRRORED_STREAM: CHUNK})[MIRRORED_STREAM]

    def kriged(self, domains: Mapping[str, Domain | UniformDomain]) -> Kriged:
        """The variance includes that of the contacts."""
        if len(domains) == 1:
            return next(iter(domains.values())).krige(self.blocks)
        estimate, variance, unsupported, raised, slope = np.zeros((5, *self.likely.shape))
        for number, name, part, present in self.pieces():
            found = domains[name].krige(part)
            estimate[number, present], variance[number, present] = found.estimate, found.variance
            unsupported[number, present], raised[number, present] = found.unsupported, found.raised
            slope[number, present] = found.slope
        of_contacts = np.einsum("db,dbr->br", estimate * self.heaviness, self._some_shares).var(axis=1)
        likely = self.likely * self.heaviness
        metal = likely * estimate + 1e-12 * likely
        return Kriged(
            (likely * estimate).sum(axis=0),
            (likely**2 * variance).sum(axis=0) + of_contacts,
            (metal * unsupported).sum(axis=0) > 0.5 * metal.sum(axis=0),
            (likely * raised).sum(axis=0),
            (metal * slope).sum(axis=0) / metal.sum(axis=0),
        )

    def drawn(
        self, chains: Mapping[str, Chain], counts: Mapping[int, int], watch: Watch | None = None
    ) -> dict[int, Mixed]:
        """For each stream. A domain that has no chain counts as barren."""
        shares, heaviness, metals = self.shares(counts), self.heaviness, len(next(iter(chains.values())).domains)
        sets = {stream: np.zeros((metals, len(self.blocks), count)) for stream, count in counts.items()}
        means = {stream: np.zeros((metals, *heaviness.shape)) for stream in counts}
        for number, name, part, present in self.pieces():
            if name not in chains:
                continue
            shown = partial(watch, name, part) if watch else None
            for stream, grades in chains[name].simulate(part, counts, shown).items():
                sets[stream][:, present] += shares[stream][number, present] * heaviness[number, present, None] * grades
                means[stream][:, number, present] = (
                    heaviness[number, present] * grades.sum(axis=2) / max(counts[stream], 1)
                )
        return {stream: Mixed(sets[stream], shares[stream], means[stream]) for stream in counts}

    def grades(
        self, chains: Mapping[str, Chain], counts: Mapping[int, int], watch: Watch | None = None
    ) -> dict[int, Floats]:
        """For each stream, metals × blocks × realizations."""
        return {stream: mixed.grades for stream, mixed in self.drawn(chains, counts, watch).items()}
