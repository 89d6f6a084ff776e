"""Drives that pass through stopes yield some of their ore first, and that comes off the stopes' tonnes."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from geoopt.access.paths import length_of, points_along
from geoopt.arrays import Floats
from geoopt.mine.geometry import holders, solids_of
from geoopt.mine.headings import DRIVE_M, LINE
from geoopt.mine.mine import Mine

_ACROSS = (np.arange(4) + 0.5) / 4 * DRIVE_M
_LEAST_M3 = 25.0  # A drive that only grazes a stope leaves its ore to the stope.
_MOST_SHARE = 0.8  # of a stope. Drives that cross each other would else take some rock twice.


def _filling(line: Floats) -> Floats:
    """Points through a drive, whose centre line is on its floor."""
    points = points_along(line, 1.0)
    ahead = np.gradient(points, axis=0)[:, :2] if len(points) > 1 else (line[-1] - line[0])[None, :2]
    aside = np.column_stack([-ahead[:, 1], ahead[:, 0], 0 * ahead[:, 0]]) / np.hypot(*ahead.T).clip(1e-9)[:, None]
    across = points[:, None] + (_ACROSS - DRIVE_M / 2)[:, None] * aside[:, None]
    return np.asarray(across[:, :, None] + np.outer(_ACROSS, [0, 0, 1])).reshape(-1, 3)


def shares_taken(mine: Mine) -> csr_array:
    """Segments × stopes: the share of each stope's solid that each drive takes."""
    shape, solids = (len(mine.developments), len(mine.stopes)), solids_of(mine.stopes)
    if LINE not in mine.developments or not len(drives := np.flatnonzero(mine.operational)):
        return csr_array(shape)
    lines = [mine.developments[LINE].iloc[n] for n in drives]
    fillings = [_filling(line) for line in lines]
    counts, stope = list(map(len, fillings)), holders(solids, np.vstack(fillings))
    each_m3 = np.repeat(
        [length_of(line) * DRIVE_M**2 / count for line, count in zip(lines, counts, strict=True)], counts
    )
    volumes = csr_array((each_m3[stope >= 0], (np.repeat(drives, counts)[stope >= 0], stope[stope >= 0])), shape)
    volumes = volumes * (volumes >= _LEAST_M3)
    whole_m3 = np.maximum([solid.volume for solid in solids], volumes.sum(axis=0) / _MOST_SHARE)
    return csr_array(volumes @ diags_array(1 / whole_m3))


def with_ore_drives(mine: Mine) -> tuple[Mine, csr_array]:
    """The mine with that ore in its drives; and as sources × stopes, the weights that give each source its grades."""
    ore_t = csr_array(shares_taken(mine) @ diags_array(mine.stopes["ore_t"].to_numpy(float)))
    ore_t.data = ore_t.data.round(1)
    of_drives, stopes = ore_t.sum(axis=1), len(mine.stopes)
    if not of_drives.any():
        return mine, csr_array(eye_array(stopes))
    table = mine.stopes.assign(ore_t=(mine.stopes["ore_t"] - ore_t.sum(axis=0)).round(1))
    developments = mine.developments.copy()
    developments.insert(4, "ore_t", of_drives.round(1))
    weights = diags_array(1 / of_drives[of_drives > 0]) @ ore_t[of_drives > 0]
    return replace(mine, stopes=table, developments=developments), csr_array(vstack([eye_array(stopes), weights]))


def whole_ore_t(mine: Mine) -> Floats:
    """The inverse: each stope's ore, with what its drives took."""
    ore_t = mine.stopes["ore_t"].to_numpy(float)
    return np.asarray(ore_t / (1 - shares_taken(mine).sum(axis=0))).round(1) if mine.segment_ore_t.any() else ore_t
