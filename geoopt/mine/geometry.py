"""Stopes in space: the points that fill them, which overlap, and which share a face.

A stope is an upright box, unless its table has a column "solid". Its sizes are then those of a box of its volume.
"""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import Blocks, box_axes, cell_counts
from geoopt.mine.solids import Solid, gridded, scattered

SIZE_COLUMNS = ["length_m", "width_m", "height_m"]
SOLID, BODY = "solid", "body"

_MOST_LIMBS = 4  # of a body. With more azimuths than this, each stope has one of its own.
_APART = 8.0  # stopes. Ore that is further than this from the rest is reached by itself.
_ACROSS = 8  # The fewest nodes across a solid, so that a contact inside it is seen.
_SURFACE_POINTS = 600
_FACING = 0.012  # The share of a solid's surface that must face another for the two to be adjacent.
_OVERLAP = 0.02  # The share of a solid inside another that rounding cannot explain.


def centres(stopes: pd.DataFrame) -> Floats:
    return np.array([stopes[axis].to_numpy(dtype=float) for axis in "xyz"]).T


def sizes(stopes: pd.DataFrame) -> Floats:
    return np.array([stopes[name].to_numpy(dtype=float) for name in SIZE_COLUMNS]).T


def azimuths(stopes: pd.DataFrame) -> Floats:
    return np.array(stopes["azimuth"], dtype=float) if "azimuth" in stopes else np.full(len(stopes), 90.0)


def _clusters(stopes: pd.DataFrame) -> Ints:
    """A label for each stope, shared by those that no wide stretch of rock parts."""
    pairs = KDTree(centres(stopes)).query_pairs(
        _APART * float(np.median(sizes(stopes).max(axis=1))), output_type="ndarray"
    )
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(stopes),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])


def districts(stopes: pd.DataFrame) -> list[Ints]:
    """The stopes that are mined along one strike: by their azimuth or body, or else those that lie together."""
    if SOLID not in stopes:
        return [np.arange(len(stopes))]
    has_bodies = BODY in stopes and stopes[BODY].notna().any()
    labels = stopes[BODY].fillna("").astype(str).to_numpy() if has_bodies else _clusters(stopes)
    if has_bodies and len(np.unique(azimuths(stopes))) <= _MOST_LIMBS * len(set(labels)):
        labels = azimuths(stopes) + 1000 * _clusters(stopes)  # Two bodies may share a strike and lie far apart.
    return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]


def mean_strike(stopes: pd.DataFrame) -> float:
    return float(np.degrees(np.angle(np.exp(2j * np.radians(azimuths(stopes))).mean()) / 2).round(9) % 180)


def along_and_across(stopes: pd.DataFrame) -> Floats:
    """Plan coordinates along and across the stopes' mean azimuth."""
    strike = mean_strike(stopes)
    return np.asarray((centres(stopes) - centres(stopes).min(axis=0)) @ box_axes(strike)[:2].T).round(6)


def corners(stopes: pd.DataFrame) -> Floats:
    """Stopes × 8 × 3: the floor's corners anticlockwise, and then the roof's."""
    signs = np.array([(x, y, z) for z in (-1, 1) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]) / 2
    return np.asarray(centres(stopes)[:, None] + (signs * sizes(stopes)[:, None]) @ box_axes(azimuths(stopes)))


def solids_of(stopes: pd.DataFrame) -> list[Solid]:
    return list(stopes[SOLID]) if SOLID in stopes else [Solid.of_corners(box) for box in corners(stopes)]


def described(solids: list[Solid], azimuth: Floats | float) -> pd.DataFrame:
    """The columns that place solids: their centres, and the length, width and height of a box of each one's volume."""
    table = pd.DataFrame([solid.centre for solid in solids], columns=["x", "y", "z"])
    along = box_axes(np.zeros(len(solids)) + azimuth)[:, 0]
    table["length_m"] = [np.ptp(solid.vertices @ axis) for solid, axis in zip(solids, along, strict=True)]
    heights = [
        np.ptp(solid.bounds[:, 2])
        if solid.corners is None
        else abs((solid.corners[4:] - solid.corners[:4])[:, 2].mean())
        for solid in solids
    ]
    table["width_m"] = np.array([solid.volume for solid in solids]) / table["length_m"] / heights
    return table.assign(height_m=heights, azimuth=azimuth)


def solid_nodes(stopes: pd.DataFrame, counts: Ints | int) -> Blocks:
    """Each stope's solid, cut into so many cells along its length, width and height; or at so many points in all."""
    if isinstance(counts, int):
        places = [scattered(counts)] * len(stopes)
    else:
        places = [gridded(cells) for cells in np.broadcast_to(counts, (len(stopes), 3))]
    nodes, weights = zip(*map(Solid.nodes, solids_of(stopes), places, box_axes(azimuths(stopes))), strict=True)
    return Blocks(np.vstack(nodes), np.cumsum([0, *map(len, nodes)]), True, np.concatenate(weights))


def stope_blocks(stopes: pd.DataFrame, cell_m: float) -> Blocks:
    """The nodes whose mean is each stope's grade."""
    size = sizes(stopes)
    if SOLID not in stopes:
        return Blocks.boxes(centres(stopes), size, cell_m, azimuths(stopes))
    counts, flat = cell_counts(size, cell_m), (size[:, 2] < size[:, 1]).mean() > 0.5
    counts[:, 1 + flat] = np.maximum(counts[:, 1 + flat], _ACROSS)
    return solid_nodes(stopes, counts)


def holders(solids: Sequence[Solid], points: Floats) -> Ints:
    """The solid that holds each point, or −1."""
    found, tree = np.full(len(points), -1), KDTree(points)
    for number, solid in enumerate(solids):
        near = np.array(
            tree.query_ball_point(solid.bounds.mean(axis=0), np.ptp(solid.bounds, axis=0).max() / 2, np.inf)
        )
        if len(near):
            found[near[solid.contains(points[near])]] = number
    return found


def _near_solids(solids: Sequence[Solid], gap_m: float) -> Ints:
    """Pairs whose bounding boxes are at most this far apart."""
    low, high = np.array([solid.bounds for solid in solids]).transpose(1, 0, 2)
    pairs = KDTree((low + high) / 2 / ((high - low).max(axis=0) + gap_m + 1e-3)).query_pairs(
        1, np.inf, output_type="ndarray"
    )
    apart = np.maximum(low[pairs[:, 0]] - high[pairs[:, 1]], low[pairs[:, 1]] - high[pairs[:, 0]])
    return np.unique(pairs[(apart <= gap_m + 1e-3).all(axis=1)], axis=0).astype(np.int64)


@functools.lru_cache(maxsize=2)  # A mine is checked as it is laid out, and again as it is put together.
def _overlapping_solids(solids: tuple[Solid, ...], along: tuple[float, ...]) -> Ints:
    inner = solid_nodes(pd.DataFrame({SOLID: solids, "azimuth": along}), np.array([6, 6, 6]))
    nodes, pairs = np.split(inner.nodes, inner.start[1:-1]), _near_solids(solids, 0.0)
    shared = [max(solids[a].contains(nodes[b]).mean(), solids[b].contains(nodes[a]).mean()) for a, b in pairs]
    return pairs[np.array(shared) > _OVERLAP]


def _touching_solids(solids: list[Solid], gap_m: float) -> Ints:
    surfaces, steps = [solid.surface(_SURFACE_POINTS) for solid in solids], np.array([0.05, gap_m / 2, gap_m + 0.01])

    def facing(stope: int, other: int) -> float:
        points, outward = surfaces[stope]
        reached = solids[other].contains((points + steps[:, None, None] * outward).reshape(-1, 3))
        return float(reached.reshape(len(steps), -1).any(axis=0).mean())

    pairs = _near_solids(solids, gap_m)
    return pairs[np.array([facing(a, b) > _FACING or facing(b, a) > _FACING for a, b in pairs], dtype=bool)]


def _penetration(stopes: pd.DataFrame, reach_m: float) -> tuple[Ints, Floats]:
    """Nearby pairs, and how far they overlap along each of their axes. A gap is a negative overlap.

    Each depth is pairs × 2 boxes × 3 axes.
    """
    centre, half, axes = centres(stopes), sizes(stopes) / 2, box_axes(azimuths(stopes))
    radius = np.linalg.norm(half, axis=1)
    near = KDTree(centre).query_ball_point(centre, 2 * radius + reach_m)
    found = np.column_stack([np.repeat(np.arange(len(near)), [len(n) for n in near]), np.concatenate(near)])
    pairs = np.unique(np.sort(found[found[:, 0] != found[:, 1]]), axis=0).astype(np.int64)
    tested = axes[pairs].reshape(-1, 6, 3)
    extent = np.einsum("pij,pj->pi", np.abs(tested @ tested.transpose(0, 2, 1)), half[pairs].reshape(-1, 6))
    apart = np.abs(np.einsum("pij,pj->pi", tested, centre[pairs[:, 0]] - centre[pairs[:, 1]]))
    return pairs, (extent - apart).reshape(-1, 2, 3)


def overlapping_pairs(stopes: pd.DataFrame) -> Ints:
    """Pairs that overlap on every axis by more than 5% of their smallest side, which allows for rounding."""
    if SOLID in stopes:
        return _overlapping_solids(tuple(stopes[SOLID]), tuple(azimuths(stopes)))
    pairs, depth = _penetration(stopes, 0.0)
    return pairs[depth.min(axis=(1, 2)) > 0.05 * sizes(stopes)[pairs].min(axis=(1, 2))]


def touching_pairs(stopes: pd.DataFrame, gap_m: float) -> Ints:
    """Pairs with faces at most ``gap_m`` apart. Meeting at an edge or a corner does not count."""
    if SOLID in stopes:
        return _touching_solids(solids_of(stopes), gap_m)
    pairs, depth = _penetration(stopes, gap_m)
    facing = np.sort(depth, axis=2)[:, :, 1].min(axis=1) > 0.1 * sizes(stopes)[pairs].min(axis=(1, 2))
    return pairs[facing & (depth.min(axis=(1, 2)) >= -gap_m - 1e-6)]
