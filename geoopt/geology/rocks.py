"""Which rock lies where: first each body or the host around them, and only then one of its domains."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.linking import FEWEST_HOLES
from geoopt.geology.shape import Shape
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.contacts import Contacts
from geoopt.geostats.field import file_batch
from geoopt.geostats.simulation import CHUNK

_LEAST_CHANCE = 0.005  # A body that is less likely than this at a point is not simulated there.


def body_chances(shapes: Sequence[Shape], nodes: Floats, cuts: Callable[[Floats], Bools] | None = None) -> Floats:
    """The chance that each node lies in each body, and in a last row that it lies in none."""
    chances, left, is_uncut = [], np.ones(len(nodes)), ~cuts(nodes) if cuts else 1.0
    for shape in shapes:
        chance = shape.chance(nodes) * is_uncut
        chances.append(left * np.where(chance < _LEAST_CHANCE, 0, np.where(chance > 1 - _LEAST_CHANCE, 1, chance)))
        left = left - chances[-1]
    return np.array([*chances, left])


class Part(NamedTuple):
    """A body, or with no shape the host rock. The ``contacts`` divide it among its domains, where it is unfolded."""

    shape: Shape | None
    contacts: Contacts

    def unfolded(self, points: Floats) -> Floats:
        return self.shape.unfolded(points) if self.shape else points

    def refolded(self, points: Floats) -> Floats:
        return self.shape.refolded(points) if self.shape else points


@dataclass(frozen=True, eq=False, repr=False)
class Rocks:
    """The domains of all the ``parts`` are numbered in turn, and the host comes last. It may be the only one.

    ``densities`` are of the domains. ``cuts`` tests for points in wall rock whose shape is given, where no body lies.
    """

    parts: tuple[Part, ...]
    densities: Floats
    cuts: Callable[[Floats], Bools] | None = None

    @classmethod
    def undivided(cls, contacts: Contacts) -> "Rocks":
        """With no bodies, and one density."""
        return cls((Part(None, contacts),), np.ones(contacts.count))

    @property
    def part_of_domain(self) -> Ints:
        return np.repeat(np.arange(len(self.parts)), [part.contacts.count for part in self.parts])

    def part_of(self, domain: int) -> Part:
        return self.parts[self.part_of_domain[domain]]

    def without(self, holes: Ints) -> "Rocks":
        """As if these holes had not been drilled, with nothing searched for again."""
        parts = []
        for shape, contacts in self.parts:
            if shape and shape.found.without(holes).hole_count >= FEWEST_HOLES - 1:
                shape = shape.without(holes)
            parts.append(Part(shape, contacts.without(holes)))
        return replace(self, parts=tuple(parts))

    def part_chances(self, nodes: Floats) -> Floats:
        """Parts × nodes: the chance that each node lies in each body, and last in the host."""
        return body_chances([shape for shape, _ in self.parts if shape], nodes, self.cuts)

    def chances(self, nodes: Floats) -> Floats:
        """Domains × nodes: the chance that each node lies in each domain."""
        found, part_of = np.zeros((len(self.densities), len(nodes))), self.part_of_domain
        for number, (part, chance) in enumerate(zip(self.parts, self.part_chances(nodes), strict=True)):
            if (there := chance > 0).any():
                found[np.ix_(part_of == number, there)] = chance[there] * part.contacts.chances(
                    part.unfolded(nodes[there])
                )
        return found

    def _part_shares(self, blocks: Blocks, chances: Floats, counts: Mapping[int, int]) -> dict[int, Floats]:
        """For each stream, parts × blocks × realizations."""
        sets = {stream: np.ones((len(self.parts), len(blocks), count)) for stream, count in counts.items()}
        for numbers in _in_chunks(counts) if len(self.parts) > 1 else ():
            is_left, shares = np.ones((len(blocks.nodes), len(numbers)), dtype=bool), []
            for (shape, _), chance in zip(self.parts[:-1], chances, strict=False):
                assert shape is not None
                inside = np.zeros_like(is_left)
                inside[chance > 0] = shape.inside(blocks.nodes[chance > 0], numbers) & is_left[chance > 0]
                is_left &= ~inside
                shares.append(blocks.average(inside))
            file_batch(sets, numbers, np.array([*shares, np.maximum(1 - np.sum(shares, axis=0), 0)]))
        return dict(sets)

    def shares(self, blocks: Blocks, chances: Floats, counts: Mapping[int, int]) -> dict[int, Floats]:
        """For each stream, domains × blocks × realizations: the share of each block's volume in each domain."""
        part_of = self.part_of_domain
        of_parts = np.array([chances[part_of == number].sum(axis=0) for number in range(len(self.parts))])
        sets = {stream: shares[part_of] for stream, shares in self._part_shares(blocks, of_parts, counts).items()}
        for number, (part, chance) in enumerate(zip(self.parts, of_parts, strict=True)):
            if part.contacts.count > 1 and chance.any():
                own, present = blocks.part(chance)
                own, within = replace(own, nodes=part.unfolded(own.nodes)), chances[part_of == number][:, chance > 0]
                for stream, shares in part.contacts.shares(own, within / chance[chance > 0], counts).items():
                    sets[stream][np.ix_(part_of == number, present)] *= shares
        return sets


def _in_chunks(counts: Mapping[int, int]) -> Iterator[list[tuple[int, int]]]:
    numbers = [(stream, number) for stream, count in counts.items() for number in range(count)]
    return (numbers[first : first + CHUNK] for first in range(0, len(numbers), CHUNK))
