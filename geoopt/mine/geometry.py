"""Stopes as boxes in space: which overlap, and which share a face."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import box_axes

SIZE_COLUMNS = ["length_m", "width_m", "height_m"]


def centres(stopes: pd.DataFrame) -> Floats:
    return np.array(stopes[["x", "y", "z"]], dtype=float)


def sizes(stopes: pd.DataFrame) -> Floats:
    return np.array(stopes[SIZE_COLUMNS], dtype=float)


def azimuths(stopes: pd.DataFrame) -> Floats:
    return np.array(stopes["azimuth"], dtype=float) if "azimuth" in stopes else np.full(len(stopes), 90.0)


def along_and_across(stopes: pd.DataFrame) -> Floats:
    """Plan coordinates along and across the stopes' mean azimuth."""
    strike = np.degrees(np.angle(np.exp(2j * np.radians(azimuths(stopes))).mean()) / 2).round(9) % 180
    return np.asarray((centres(stopes) - centres(stopes).min(axis=0)) @ box_axes(strike)[:2].T).round(6)


def corners(stopes: pd.DataFrame) -> Floats:
    """Stopes × 8 × 3: the floor's corners anticlockwise, and then the roof's."""
    signs = np.array([(x, y, z) for z in (-1, 1) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]) / 2
    return np.asarray(centres(stopes)[:, None] + (signs * sizes(stopes)[:, None]) @ box_axes(azimuths(stopes)))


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
    pairs, depth = _penetration(stopes, 0.0)
    return pairs[depth.min(axis=(1, 2)) > 0.05 * sizes(stopes)[pairs].min(axis=(1, 2))]


def touching_pairs(stopes: pd.DataFrame, gap_m: float) -> Ints:
    """Pairs with faces at most ``gap_m`` apart. Meeting at an edge or a corner does not count."""
    pairs, depth = _penetration(stopes, gap_m)
    facing = np.sort(depth, axis=2)[:, :, 1].min(axis=1) > 0.1 * sizes(stopes)[pairs].min(axis=(1, 2))
    return pairs[facing & (depth.min(axis=(1, 2)) >= -gap_m - 1e-6)]
