"""Choose each body's kind of shape by left-out holes: a sheet, or a mass, or one mass for several that interleave."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.drilled_area import spacings
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.linking import FEWEST_HOLES
from geoopt.geology.mass import Mass
from geoopt.geology.shape import Frame, Shape
from geoopt.geology.sheet import Sheet

_FOLDS = 5
_THIN = 0.08  # A body whose intercepts are shorter than this share of its lesser breadth is plainly a sheet.
_WITHIN_A_BODY = 1.0  # Two of its intercepts in one hole are one, unless the parting is longer than the lesser of them.
_FLATTERED = 0.9  # Several shapes must have less than this share of one's error, since their linking saw every hole.
_TOUCHING = 0.5  # spacings between the nearest ore of two groups, within which they may be one mass


def _left_out_error(shapes: Sequence[Shape], found: Intercepts) -> float:
    """The squared error of the chance of ore, summed over the metres of holes that the shapes did not see."""
    core, is_ore = found.core, found.of_piece >= 0
    # The holes that hit are dealt out first, so that each fold gets its share of them.
    shuffled = np.random.default_rng(0).permutation(len(core.names))
    order = shuffled[np.argsort(~np.isin(shuffled, found.holes), kind="stable")]
    error = 0.0
    for fold in range(_FOLDS):
        holes = order[fold::_FOLDS]
        left, missing = np.isin(core.holes, holes), np.ones(np.isin(core.holes, holes).sum())
        for shape in shapes:
            if shape.found.without(holes).hole_count >= FEWEST_HOLES - 1:
                missing *= 1 - shape.without(holes).chance(core.points[left])
        error += float(core.lengths[left] @ (1 - missing - is_ore[left]) ** 2)
    return error


def best_shape(found: Intercepts, seed: int) -> Shape:
    """Of one body."""
    sheet = Sheet(found.bridged(_WITHIN_A_BODY), seed)
    breadth_m = np.ptp(sheet.frame.local(found.middles)[:, :2], axis=0).min()
    is_all_in_it = sheet.found.lengths.sum() >= 0.95 * found.lengths.sum()
    if is_all_in_it and np.median(sheet.found.lengths) < _THIN * breadth_m:
        return sheet
    return min(sheet, Mass(found, seed), key=lambda shape: _left_out_error([shape], found))


def _spacing_m(found: Intercepts) -> float:
    return float(np.median(spacings(Frame.through(found.middles).local(found.middles)[:, :2])))


def _distances(found: Intercepts, members: Bools) -> Floats:
    """From each intercept to the nearest ore of some of them."""
    apart, nearest = np.full(len(found), np.inf), KDTree(found.take(members).points).query(found.points)[0]
    np.minimum.at(apart, found.of_piece[found.of_piece >= 0], nearest)
    return apart


def _with_splays(found: Intercepts, labels: Ints, bodies: Sequence[int]) -> Ints:
    """A stray intercept joins a body whose ore is nearer to it than that ore is thick."""
    apart = np.array([_distances(found, labels == body) / np.median(found.lengths[labels == body]) for body in bodies])
    joins = ~np.isin(labels, bodies) & (apart.min(axis=0) <= 1)
    return np.where(joins, np.array(bodies)[apart.argmin(axis=0)], labels)


def _neighbourhoods(found: Intercepts, labels: Ints, spacing_m: Floats) -> Ints:
    """A label for each intercept, shared by the groups whose ore nearly touches."""
    groups, number = np.unique(labels, return_inverse=True)
    touching = np.zeros((len(groups), len(groups)), dtype=bool)
    for n in range(len(groups)):
        reach_m = _TOUCHING * np.minimum(spacing_m, spacing_m[number == n][0])
        touching[n, number[_distances(found, number == n) <= reach_m]] = True
    return np.asarray(connected_components(touching, directed=False)[1][number])


def shapes_of(found: Intercepts, labels: Ints, seed: int) -> list[Shape]:
    """The bodies of some intercepts that were linked into groups. A group with too few holes may be in none."""
    bodies = [label for label in np.unique(labels) if found.take(labels == label).hole_count >= FEWEST_HOLES]
    labels = _with_splays(found, labels, bodies) if bodies else labels
    spacing_m = np.full(len(found), _spacing_m(found))
    for body in bodies:
        spacing_m[labels == body] = _spacing_m(found.take(labels == body))
    shapes: list[Shape] = []
    neighbourhoods = _neighbourhoods(found, labels, 2 * spacing_m if not bodies else spacing_m)
    for neighbourhood in np.unique(neighbourhoods):
        members = neighbourhoods == neighbourhood
        together, own = found.take(members), [body for body in bodies if body in labels[members]]
        apart = [best_shape(found.take(labels == body), seed + 10 * int(body)) for body in own]
        if together.hole_count >= FEWEST_HOLES and len(np.unique(labels[members])) > 1:
            as_one: list[Shape] = [Mass(together, seed + 10 * int(labels[members][0]))]
            if not apart or _FLATTERED * _left_out_error(as_one, together) < _left_out_error(apart, together):
                apart = as_one
        shapes += apart
    return shapes
