"""Find a deposit's bodies, as far as the user does not name them, and give each a name and a shape."""

import zlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.core import Core
from geoopt.geology.choosing import best_shape, shapes_of
from geoopt.geology.intercepts import Intercepts, intercepts_of
from geoopt.geology.linking import FEWEST_HOLES, linked
from geoopt.geology.shape import Shape, Wireframe
from geoopt.mine.solids import Solid, inside_any

_WINDS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class Claim(NamedTuple):
    """A body that the user names: the rock in some solids, or else the ore among some pieces of the core."""

    name: str
    pieces: Bools | None = None
    solids: Sequence[Solid] = ()


class Body(NamedTuple):
    name: str
    shape: Shape


class LeftOut(NamedTuple):
    """Ore that too few holes cut to give it a shape."""

    name: str
    found: Intercepts


class Bodies(NamedTuple):
    """Where two of those ``modelled`` overlap, the rock is the earlier one's. ``is_ore`` is of the core's pieces."""

    modelled: tuple[Body, ...]
    left_out: tuple[LeftOut, ...]
    core: Core
    is_ore: Bools

    @property
    def shapes(self) -> list[Shape]:
        return [body.shape for body in self.modelled]

    @property
    def of_piece(self) -> Ints:
        """The modelled body that each piece of the core lies in, or −1."""
        owner = np.full(len(self.core), -1)
        for number, body in reversed(list(enumerate(self.modelled))):
            owner[body.shape.found.of_piece >= 0] = number
        return owner


def compass_names(centres: Floats, taken: Collection[str] = ()) -> list[str]:
    """Names for bodies, the largest first, by where each lies among them.

    >>> compass_names(np.array([[0, 0, 0], [90, 10, 0], [100, -10, 0]]))
    ['west', 'east', 'east-2']
    """
    names: list[str] = []
    for east, north, up in centres - centres.mean(axis=0):
        if len(centres) == 1:
            stem = "other" if taken else "main"
        elif abs(up) > np.hypot(east, north):
            stem = "upper" if up > 0 else "lower"
        else:
            stem = _WINDS[round(np.degrees(np.arctan2(east, north)) / 45) % len(_WINDS)]
        numbered = (f"{stem}-{n}" if n > 1 else stem for n in range(1, len(centres) + len(taken) + 2))
        names.append(next(name for name in numbered if name not in names and name not in taken))
    return names


def _claimed(core: Core, is_ore: Bools, claims: Sequence[Claim]) -> Ints:
    """The claim that each piece falls to; one more than the last for other ore, and −1 for wall rock.

    Where two claims name the same hole, each gets the intercept that is linked to the most of its own.
    """
    wanted = np.zeros((len(claims) + 1, len(core)), dtype=bool)
    for row, claim in zip(wanted, claims, strict=False):
        row[:] = inside_any(claim.solids, core.points) if claim.pieces is None else claim.pieces & is_ore
    wanted[-1] = is_ore & ~wanted.any(axis=0)
    by_pieces = np.array([claim.pieces is not None for claim in claims] + [False, False])
    # A wireframe seldom meets a hole just at its contacts. What is left of such an intercept is no body of its own.
    runs = intercepts_of(core, np.where(is_ore, 0, -1)).of_piece
    wanted[-1] &= ~np.isin(runs, runs[wanted[:-1][~by_pieces[:-2]].any(axis=0)])
    kinds = np.where(wanted.any(axis=0), wanted.argmax(axis=0), -1)
    if (contested := (wanted[by_pieces[:-1]].sum(axis=0) > 1) & by_pieces[kinds]).any():
        found = intercepts_of(core, np.where(is_ore, 0, -1))
        groups = np.r_[linked(found), -1][found.of_piece]
        for group in np.unique(groups[contested]):
            support = wanted[:, (groups == group) & ~contested].sum(axis=1) + 1
            pieces = contested & (groups == group)
            kinds[pieces] = (support[:, None] * wanted[:, pieces]).argmax(axis=0)
    return kinds


def _unplaced(found: Intercepts, labels: Ints, shapes: Sequence[Shape]) -> list[Intercepts]:
    """The groups of intercepts that lie in none of the shapes, the longest first."""
    is_left = np.ones(len(found), dtype=bool)
    for shape in shapes:
        is_left &= shape.found.of_piece[found.first] < 0
    groups = [found.take(is_left & (labels == label)) for label in np.unique(labels[is_left])]
    return sorted(groups, key=lambda group: -group.lengths.sum())


def find_bodies(core: Core, is_ore: Bools, claims: Sequence[Claim], seed: int) -> Bodies:
    """Those that are claimed come first. The rest of the ore is linked into bodies, which are named by the compass."""
    kinds = _claimed(core, is_ore, claims)
    every, modelled, left_out = intercepts_of(core, kinds), [], []
    for number, claim in enumerate(claims):
        own = every.take(kinds[every.first] == number)
        if claim.solids and len(own):
            modelled.append(Body(claim.name, Wireframe(claim.solids, own)))
        elif own.hole_count >= FEWEST_HOLES:
            modelled.append(Body(claim.name, best_shape(own, seed + zlib.crc32(claim.name.encode()))))
        else:
            left_out.append(LeftOut(claim.name, own))
    modelled.sort(key=lambda body: not isinstance(body.shape, Wireframe))
    if len(rest := every.take(kinds[every.first] == len(claims))):
        labels = linked(rest)
        shapes = sorted(shapes_of(rest, labels, seed), key=lambda shape: -shape.found.lengths.sum())
        if shapes:
            centres = np.array([shape.frame.origin for shape in shapes])
            modelled += map(Body, compass_names(centres, [claim.name for claim in claims]), shapes)
        left_out += [LeftOut(f"minor-{n}", own) for n, own in enumerate(_unplaced(rest, labels, shapes), 1)]
    return Bodies(tuple(modelled), tuple(left_out), core, kinds >= 0)
