"""Fill in what a design tool's table of stopes leaves out, and say what was assumed."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.mine.geometry import SIZE_COLUMNS, centres, overlapping_pairs, sizes, touching_pairs
from geoopt.mine.solids import Solid
from geoopt.notes import as_warning

_ROCK_T_M3 = (1.2, 6.0)  # from weathered rock to massive sulphide


def levels_by_height(floors: Floats, heights: Floats) -> list[str]:
    """Levels numbered from the top. A new one starts half a stope's height below the first floor of the last."""
    levels, top, number = [""] * len(floors), np.inf, 0
    for k in np.argsort(-floors, kind="stable"):
        if floors[k] <= top - np.median(heights) / 2:
            top, number = floors[k], number + 1
        levels[k] = str(number)
    return levels


def _side_by_side(stopes: pd.DataFrame, gap_m: float) -> int:
    """How many pairs touch on one level, or −1 if any overlap."""
    pairs, height = touching_pairs(stopes, gap_m), centres(stopes)[:, 2]
    level = abs(height[pairs[:, 0]] - height[pairs[:, 1]]) < sizes(stopes)[pairs[:, 0], 2] / 2
    return -1 if len(overlapping_pairs(stopes)) else int(level.sum())


def _inferred_strike(stopes: pd.DataFrame, gap_m: float) -> float | None:
    """The azimuth along which the stopes lie end to end, if they do not fit together along the default."""
    if (usual := _side_by_side(stopes, gap_m)) > 0:
        return None
    points, size = centres(stopes), sizes(stopes)
    steps = (points[KDTree(points).query(points, min(9, len(points)))[1]] - points[:, None])[:, 1:]
    apart = np.linalg.norm(steps[..., :2], axis=2)
    end_to_end = (abs(steps[..., 2]) < size[:, [2]] / 2) & (abs(apart - size[:, [0]]) < 0.1 * size[:, [0]] + gap_m)
    if not end_to_end.any():
        return None
    doubled = np.exp(2j * np.arctan2(*steps[end_to_end][:, :2].T))
    strike = round(float(np.angle(doubled.mean(), deg=True)) / 2, 1) % 180
    return strike if _side_by_side(stopes.assign(azimuth=strike), gap_m) > max(usual, 0) else None


def completed(stopes: pd.DataFrame, gap_m: float) -> tuple[pd.DataFrame, list[str]]:
    """The table with a level, waste and dilution, and perhaps an azimuth; and a sentence for each assumption."""
    stopes, notes, geometry = stopes.copy(), [], stopes[["x", "y", "z", *SIZE_COLUMNS]].to_numpy(dtype=float)
    sound = len(stopes) > 0 and np.isfinite(geometry).all() and (geometry[:, 3:] > 0).all()
    for name in ("waste_t", "dilution"):
        if name not in stopes:
            stopes[name] = 0.0
            notes.append(f"There is no column {name}, so it was taken as 0.")
    if "level" not in stopes:
        stopes.insert(
            1, "level", levels_by_height(geometry[:, 2] - geometry[:, 5] / 2, geometry[:, 5]) if sound else "1"
        )
        notes.append(f"There is no column level, so {stopes['level'].nunique()} levels were found from the floors.")
    if not sound or stopes.duplicated(["x", "y", "z"]).any():
        return stopes, notes
    if "azimuth" not in stopes and len(stopes) > 1 and (strike := _inferred_strike(stopes, gap_m)) is not None:
        stopes["azimuth"] = strike
        guess = f"there is no column azimuth; the stopes lie end to end along {strike:g}°, so that was taken"
        notes.append(as_warning(guess))
    elif "azimuth" not in stopes:
        notes.append("There is no column azimuth, so the lengths were taken to run east.")
    density = float(np.median((stopes["ore_t"] + stopes["waste_t"]) / geometry[:, 3:].prod(axis=1)))
    if density < _ROCK_T_M3[0] or density > _ROCK_T_M3[1]:
        notes.append(f"The tonnes and sizes give a density of {density:.3g} t/m³; check their units.")
    return stopes, notes


def strike_of(solids: list[Solid]) -> float:
    """The azimuth along which solids spread at one height. A dipping body also spreads across it, but with height."""
    triangles = np.vstack([solid.vertices[solid.faces] for solid in solids])
    areas = np.linalg.norm(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]), axis=1)
    # The middles of a triangle's sides give its second moments exactly.
    middles = (triangles + np.roll(triangles, 1, axis=1)).reshape(-1, 3) / 2
    spread = np.cov(middles.T, aweights=np.repeat(areas, 3))
    east, north = np.linalg.eigh(spread[:2, :2] - np.outer(spread[:2, 2], spread[:2, 2]) / spread[2, 2])[1][:, -1]
    return round(float(np.degrees(np.arctan2(east, north))), 1) % 180
