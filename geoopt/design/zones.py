"""The rock that stopes are drawn in, as zones: one for each body, or for bodies that must be designed together."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.design.settings import Design, changed_design
from geoopt.geology.bodies import Body, compass_names
from geoopt.geology.rocks import body_chances
from geoopt.geology.shape import Frame
from geoopt.mine.block_model import BlockModel

_BLOCK_M = np.array([4.0, 4.0, 0.75])  # In the plane of a body, and across it.
_MOST_BLOCKS = 150_000  # in all the zones
_COARSE = np.array([2, 2, 4])  # Blocks are laid in cells of so many to a side, with one more cell of wall all round.
_SOME_CHANCE = 0.05  # Rock that is less likely than this to be ore needs no blocks.
_PARALLEL = 30.0  # Degrees between two bodies, up to which the same slices can follow both,
_ABREAST = 0.2  # and the share of the smaller that must be within a stope's width of the larger for that to matter.
_SAMPLED = 5000
_MOST_ZONES = 8  # of a block model. Any smaller pieces of ore go with the nearest of these.
_LEAST_SHARE = 0.02  # of a block model's ore, for a zone of its own
_MOST_CELLS = 2e7

Changes = Mapping[str, Any]


class Zone(NamedTuple):
    """Blocks, with one number for each to draw on, in the unit of the cut-off.

    Attributes
    ----------
    bodies
        The name of each block's body.
    changes
        The keys of the design that differ here.
    normals
        Of the body at each block, if it may be folded.
    known
        A test of whether the drilling knows some points. Without it, rock is known where the blocks have grades.
    """

    blocks: BlockModel
    drawn_on: Floats
    bodies: NDArray[np.str_]
    changes: Changes = {}
    normals: Floats | None = None
    known: Callable[[Floats], Bools] | None = None


def _likely(body: Body) -> Floats:
    points, chances, _ = body.shape.filling
    return np.vstack([points[chances > _SOME_CHANCE], body.shape.found.points])


def _grouped(bodies: Sequence[Body], design: Design, changes: Mapping[str, Changes]) -> list[list[Body]]:
    """Bodies that lie side by side are designed together, so that one stope may take both, or leave a pillar."""
    trees, links = [KDTree(_likely(body)) for body in bodies], np.zeros((len(bodies), len(bodies)), dtype=bool)
    for a, b in np.ndindex(links.shape):
        cosine = abs(bodies[a].shape.frame.axes[2] @ bodies[b].shape.frame.axes[2])
        is_alike = changes.get(bodies[a].name, {}) == changes.get(bodies[b].name, {})
        if a != b and is_alike and cosine >= np.cos(np.radians(_PARALLEL)):
            points = trees[a].data[:: trees[a].n // _SAMPLED + 1]
            apart_m = trees[b].query(points, distance_upper_bound=design.width_m.max)[0]
            links[a, b] = np.isfinite(apart_m).mean() >= _ABREAST
    count, group = connected_components(links, directed=False)
    return [[body for body, own in zip(bodies, group, strict=True) if own == number] for number in range(count)]


def _cells(local: Floats, cell_m: Floats) -> Floats:
    """The centres of the cells that hold any of some points, and of the cells around those."""
    places = np.floor(local / cell_m).astype(np.int64)
    low = places.min(axis=0) - 1
    held = np.zeros(places.max(axis=0) - low + 2, dtype=bool)
    held[tuple((places - low).T)] = True
    return np.asarray((np.argwhere(ndimage.maximum_filter(held, 3)) + low + 0.5) * cell_m)


def _block_m(locals_: Sequence[Floats]) -> Floats:
    """The usual size, or as much larger as keeps the blocks few enough."""
    size_m = _BLOCK_M * max(max(np.ptp(local, axis=0).prod() for local in locals_) / 96 / _MOST_CELLS, 1) ** (1 / 3)
    while (count := sum(len(_cells(local, size_m * _COARSE)) for local in locals_) * _COARSE.prod()) > _MOST_BLOCKS:
        size_m = size_m * max((count / _MOST_BLOCKS) ** (1 / 3), 1.05)
    return np.asarray(size_m)


def _is_known(bodies: Sequence[Body], design: Design, points: Floats) -> Bools:
    found = np.zeros(len(points), dtype=bool)
    for body in bodies:
        if not found.all():
            found[~found] = body.shape.known(points[~found], design.support_m, design.extrapolate_m)
    return found


def _owners(bodies: Sequence[Body], centres: Floats) -> Ints:
    """The likeliest body of each block; or where none is likely, that of the nearest block which has one."""
    if len(bodies) == 1:
        return np.zeros(len(centres), dtype=int)
    chances = body_chances([body.shape for body in bodies], centres)[:-1]
    is_ore = chances.max(axis=0) >= min(_SOME_CHANCE, chances.max())
    return np.asarray(chances.argmax(axis=0)[is_ore][KDTree(centres[is_ore]).query(centres, workers=-1)[1]])


def zones_of_bodies(
    bodies: Sequence[Body],
    design: Design,
    changes: Mapping[str, Changes],
    rock_at: Callable[[Floats], tuple[Floats, Floats | None]],
) -> list[Zone]:
    """Thin blocks in each body's own plane, as far as the drilling knows it. Rock that has none counts as barren.

    ``rock_at`` gives the expected grades and densities at some points.
    """
    groups, zones = _grouped(bodies, design, changes), []
    frames: list[Frame] = [max(group, key=lambda body: body.shape.found.lengths.sum()).shape.frame for group in groups]
    locals_ = [frame.local(np.vstack(list(map(_likely, group)))) for frame, group in zip(frames, groups, strict=True)]
    size_m = _block_m(locals_)
    offsets = (np.indices(tuple(_COARSE)).reshape(3, -1).T + 0.5 - _COARSE / 2) * size_m
    for group, frame, local in zip(groups, frames, locals_, strict=True):
        own_changes = changes.get(group[0].name, {})
        known = partial(_is_known, group, changed_design(design, own_changes))
        centres = frame.placed((_cells(local, size_m * _COARSE)[:, None] + offsets).reshape(-1, 3))
        if not len(centres := centres[known(centres)]):
            continue
        (grades, density), owners, normals = rock_at(centres), _owners(group, centres), np.empty_like(centres)
        for number, body in enumerate(group):
            normals[owners == number] = body.shape.normals(centres[owners == number])
        blocks, names = BlockModel(centres, size_m, grades, frame.axes, density, 0.0), [body.name for body in group]
        zones.append(Zone(blocks, grades, np.array(names)[owners], own_changes, normals, known))
    return zones


def zones_of_blocks(model: BlockModel, grades: Floats, design: Design) -> list[Zone]:
    """A block model's bodies are the pieces of rock that pay, wherever more than a stope's width lies between them."""
    owners, paying = np.zeros(len(grades), dtype=int), np.flatnonzero(model.known & (grades > design.cutoff))
    centres = model.centres[:1]
    if len(paying) and design.method == "slice":
        ore, volumes = model.centres[paying], model.sizes[paying].prod(axis=1)
        cell_m = max(design.width_m.max, 1.5 * model.sizes.max(), (np.ptp(ore, axis=0).prod() / _MOST_CELLS) ** (1 / 3))
        places = ((ore - ore.min(axis=0)) // cell_m).astype(np.int64)
        held = np.zeros(places.max(axis=0) + 1, dtype=bool)
        held[tuple(places.T)] = True
        pieces = ndimage.label(held, np.ones((3, 3, 3)))[0][tuple(places.T)]
        shares = np.bincount(pieces, volumes) / volumes.sum()
        largest = np.argsort(-shares, kind="stable")[: np.clip((shares >= _LEAST_SHARE).sum(), 1, _MOST_ZONES)]
        centres = np.array([ore[pieces == piece].mean(axis=0) for piece in largest])
        if len(largest) > 1:
            cells, first = np.unique(places[np.isin(pieces, largest)], axis=0, return_index=True)
            nearest = KDTree(ore.min(axis=0) + (cells + 0.5) * cell_m).query(model.centres, workers=-1)[1]
            owners = (pieces[np.isin(pieces, largest)][first, None] == largest).argmax(axis=1)[nearest]
    return [
        Zone(model, np.where(owners == number, grades, 0.0), np.broadcast_to(name, len(grades)))
        for number, name in enumerate(compass_names(centres))
    ]
