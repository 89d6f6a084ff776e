"""The value of the rock on a fine grid that is square to the orebody, and cut into panels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.compiled import in_parallel
from geoopt.design.settings import Design, usual_density
from geoopt.geostats.blocks import box_axes
from geoopt.mine.block_model import BlockModel
from geoopt.sizes import refuse_above

_CELLS = (12, 16)  # along and up a panel; the origin is searched in these steps
_ACROSS_M = 0.5
_USUAL_CELLS, _MOST_CELLS = 2e7, 300_000_000
_SAMPLED = 3000


class Attitude(NamedTuple):
    """The azimuth of a body's strike and its dip, the azimuth of its longest axis in plan, and its normal."""

    strike: float
    dip: float
    long_axis: float
    normal: Floats


def _azimuth(east: float, north: float) -> float:
    return float(np.round(np.degrees(np.arctan2(east, north)), 1) % 180)


def attitude(points: Floats, weights: Floats, within_m: float = np.inf) -> Attitude:
    """The plane in which pairs of ore lie, over all pairs or over those within some distance of each other."""
    centred = points - np.average(points, axis=0, weights=weights)
    spread = whole = (centred.T * weights) @ centred
    if np.isfinite(within_m):
        sampled = centred[np.random.default_rng(0).choice(len(points), _SAMPLED, p=weights / weights.sum())]
        pairs = KDTree(sampled).query_pairs(within_m, output_type="ndarray")
        steps = sampled[pairs[:, 0]] - sampled[pairs[:, 1]]
        spread = steps.T @ steps
    normal, longest = np.linalg.eigh(spread)[1][:, 0], np.linalg.eigh(whole[:2, :2])[1][:, -1]
    normal = normal if normal[2] >= 0 else -normal
    dip = float(np.degrees(np.arccos(min(normal[2], 1.0))))
    return Attitude(_azimuth(-normal[1], normal[0]), dip, _azimuth(*longest), normal)


@dataclass(frozen=True, eq=False)
class Raster:
    """Grams above the cut-off in each cell, as along × up × across. Stopes' walls move across.

    In a flat body "up" lies level and "across" is the vertical, so that the walls which move are floor and back.
    """

    values: Floats
    barren: float
    origin: Floats
    axes: Floats
    cell_m: Floats
    panel: tuple[int, int]
    azimuth: float
    flat: bool
    density_t_m3: float  # of the usual rock

    def place(self, cells: Floats) -> Floats:
        """Points on the map, from places in cells."""
        return np.asarray(self.origin + (cells * self.cell_m) @ self.axes)


def _usual_density(model: BlockModel, design: Design) -> float:
    return usual_density(design) if model.density is None else model.usual_density


def block_values(model: BlockModel, grades: Floats, design: Design) -> tuple[Floats, float]:
    """Grams above the cut-off in a cubic metre of each block, and of rock without a block."""
    density = usual_density(design) if model.density is None else model.density
    usual = _usual_density(model, design)
    absent = model.absent_grade or 0.0
    # With a cut-off of 0 nothing would hold the walls back from barren rock.
    cutoff = max(design.cutoff, 1e-3)
    return (np.where(model.known, grades, absent) - cutoff) * density, min(absent - cutoff, -1e-3) * usual


def rasterize(
    model: BlockModel, values: Floats, absent: float, design: Design, azimuth: float, flat: bool, floor_z: float | None
) -> Raster:
    """The grid covers the blocks that pay, and a panel more on each side.

    A steep one starts a whole number of levels from ``floor_z``, if that is given.
    """
    along, across, up = box_axes(azimuth)
    axes = np.array([along, across, up] if flat else [along, up, across])
    panel_m = np.array([design.section_m, design.width_m.max if flat else design.level_m])
    paying = values > 0
    local = (model.centres[paying] - model.centres[0]) @ axes.T
    reach = model.sizes[paying].max(axis=0) @ abs(model.axes @ axes.T) / 2 + [*panel_m, design.width_m.min]
    low, extent = local.min(axis=0) - reach, np.ptp(local, axis=0) + 2 * reach
    if floor_z is not None and not flat:
        lower_m = (model.centres[0, 2] + low[1] - floor_z) % design.level_m
        low[1], extent[1] = low[1] - lower_m, extent[1] + lower_m
    # A cell divides the least width, so that the narrowest stope can be drawn exactly.
    for coarser in (1, 1.33, 2, 4):
        panel = np.round(np.array(_CELLS) / coarser).astype(int)
        cell_m = np.r_[panel_m / panel, design.width_m.min / np.ceil(design.width_m.min / (_ACROSS_M * coarser**0.5))]
        shape = np.ceil(extent / cell_m).astype(int)
        if shape.prod(dtype=float) <= _USUAL_CELLS:
            break
    refuse_above(shape.prod(dtype=float), _MOST_CELLS, "design cells", "raise the cut-off, or design the bodies apart")
    origin, table = model.centres[0] + low @ axes, (np.r_[values, absent] * cell_m.prod()).astype(np.float32)
    plane = origin + ((np.indices((1, *shape[1:])).reshape(3, -1).T + 0.5) * cell_m) @ axes
    model.locate(plane[:1])  # Its index is built once, before the threads need it.
    slabs = in_parallel(lambda step: table[model.locate(plane + step * cell_m[0] * along)], range(shape[0]))
    grid = np.array(slabs).reshape(shape)
    cells, density = (int(panel[0]), int(panel[1])), _usual_density(model, design)
    return Raster(grid, float(table[-1]), origin, axes, cell_m, cells, azimuth, flat, density)
