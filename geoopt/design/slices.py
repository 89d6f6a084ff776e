"""Design stopes that follow the ore: cut it into levels and sections, and fit the walls in each panel."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.compiled import in_parallel
from geoopt.design.foresight import foresee_count
from geoopt.design.raster import Raster, attitude, block_values, rasterize
from geoopt.design.settings import Design
from geoopt.design.walls import Rules, best_stopes, move_corners, wall_value, wall_values
from geoopt.errors import InputError
from geoopt.mine.block_model import BlockModel
from geoopt.mine.geometry import SOLID, described
from geoopt.mine.solids import Solid
from geoopt.sizes import MOST_STOPES, refuse_above

_MOST_VEER = 40.0  # Degrees by which a wall may turn from the strike. Our assumption.
_STEEPEST_FLOOR = 35.0  # Degrees, in a flat body. Our assumption.
_SEARCH_STEP = 2  # Cells to a step of the walls while the origin is searched.
_LOCAL_SECTIONS = 4  # Over this many sections a vein is about plane, whatever other veins do.
_OTHER_STRIKE = 4.0  # Degrees from which a second reading of the strike is worth a trial.
_TURNS = (2.0, 1.0)  # Degrees by which the strike is then turned each way,
_QUICK_CELLS = 5e6  # if the grid is small enough for a trial to take a second or so.
_SAFE = 1e-6  # Cells by which the walls keep inside their limits, for rounding.

Panel = tuple[int, int]
"""The first cell of a panel, along and up."""


class NothingPays(InputError):
    """No stope is above the cut-off."""


class Slice(NamedTuple):
    """One stope: its panel, the four corners of its near and far walls in cells, and its grams above the cut-off."""

    panel: Panel
    walls: Floats
    worth: float


class _Trial(NamedTuple):
    """One azimuth, with its best origin and about what its stopes are worth."""

    value: float
    origin: Panel
    raster: Raster


def _rules(raster: Raster, design: Design) -> Rules:
    cell_m, up_m = raster.cell_m[2], raster.cell_m[1] * raster.panel[1]
    slope = np.tan(np.radians(_STEEPEST_FLOOR if raster.flat else 90 - design.min_dip))
    veer = np.tan(np.radians(_STEEPEST_FLOOR if raster.flat else _MOST_VEER)) * design.section_m
    widest = max(design.level_m, design.width_m.min) if raster.flat else design.width_m.max
    pillar = design.pillar_m + design.overbreak_m.hanging + design.overbreak_m.foot
    return Rules._make([*np.array([design.width_m.min, widest, pillar, slope * up_m, veer]) / cell_m, raster.barren])


def _panels(raster: Raster, origin: Panel) -> Iterator[Panel]:
    starts = (
        range(first, size - span + 1, span)
        for first, size, span in zip(origin, raster.values.shape, raster.panel, strict=False)
    )
    return itertools.product(*starts)  # type: ignore[return-value]


def _cells(raster: Raster, panel: Panel) -> Floats:
    return raster.values[panel[0] : panel[0] + raster.panel[0], panel[1] : panel[1] + raster.panel[1]]


def _cumulative(cells: Floats) -> Floats:
    return np.concatenate([np.zeros((*cells.shape[:-1], 1)), cells.cumsum(axis=-1, dtype=float)], axis=-1)


def _gridded(raster: Raster, rules: Rules, panel: Panel, step: int) -> tuple[float, Floats]:
    """The value of the best stopes on a panel's mean section, and their walls' feet and tops, in cells."""
    section = _cells(raster, panel).sum(axis=0)
    if not len(paying := np.flatnonzero((section > 0).any(axis=0))):
        return 0.0, np.zeros((0, 4))
    narrowest, lean = int(np.ceil(rules.narrowest / step - 1e-9)), int(rules.lean / step + 1e-9)
    widest, pillar = max(int(rules.widest / step + 1e-9), narrowest), max(int(np.ceil(rules.pillar / step - 1e-9)), 1)
    first, last = paying[0] // step - narrowest - lean // 2, paying[-1] // step + narrowest + lean // 2 + 1
    barren = rules.barren * raster.panel[0]
    values = wall_values(_cumulative(section), int(first), int(last - first + 1), float(step), lean, barren)
    value, stopes = best_stopes(values, narrowest, widest, pillar)
    return value, (stopes + first) * float(step)


def _best_origin(raster: Raster, rules: Rules, keeps_levels: bool) -> tuple[float, Panel]:
    """The levels' origin is searched, then the sections', and then the levels' again; or only the sections'."""
    tried: dict[Panel, float] = {}

    def worth(origin: Panel) -> float:
        return sum(_gridded(raster, rules, panel, _SEARCH_STEP)[0] for panel in _panels(raster, origin))

    best = (raster.panel[0] // 2, 0)
    for axis in (0,) if keeps_levels else (1, 0, 1):
        origins = [(best[0], n) if axis else (n, best[1]) for n in range(raster.panel[axis])]
        fresh = [origin for origin in origins if origin not in tried]
        tried |= zip(fresh, in_parallel(worth, fresh), strict=True)
        best = max(tried, key=lambda origin: round(tried[origin], 3))
    return tried[best], best


def _with_overbreak(pairs: Floats, raster: Raster, design: Design, hanging_side: float) -> Floats:
    """Stopes × 2 walls × 4 corners, with the overbreak beyond each wall that touches no other stope."""
    hanging, foot = np.array([design.overbreak_m.hanging, design.overbreak_m.foot]) / raster.cell_m[2]
    touching = (abs(pairs[1:, 0] - pairs[:-1, 1]) < 1e-6).all(axis=1)
    free = np.column_stack([np.r_[True, ~touching], np.r_[~touching, True]])
    # A stope leans away from its hanging wall. All in one panel take one side, so that no pillar loses it twice.
    lean = (pairs[:, :, 2:] - pairs[:, :, :2]).mean()
    far_hangs = raster.flat or (lean < 0 if abs(lean) > 1 else hanging_side > 0)
    return np.asarray(pairs + (free * ([-foot, hanging] if far_hangs else [-hanging, foot]))[:, :, None])


def keeps_pillars(pairs: Floats, worth: Floats, kept: Bools, pillar: float) -> Bools:
    """Drop the poorer of two stopes in a panel wherever those dropped between them leave too thin a pillar."""
    kept = kept.copy()
    for near, far in itertools.pairwise(np.flatnonzero(kept)):
        if far > near + 1 and (pairs[far, 0] - pairs[near, 1]).min() < pillar - _SAFE:
            kept[near if worth[near] < worth[far] else far] = False
            return keeps_pillars(pairs, worth, kept, pillar)
    return kept


def _fitted(raster: Raster, rules: Rules, design: Design, hanging_side: float, panel: Panel) -> list[Slice]:
    gridded = _gridded(raster, rules, panel, 1)[1]
    if not len(gridded):
        return []
    listed: list[Any] = []
    flags: list[Any] = []
    for near, far in np.repeat(gridded.reshape(-1, 2, 2), 2, axis=2):
        if listed and (listed[-1] == near).all():
            listed.pop(), flags.pop()
        listed += [near, far]
        flags += [1, 0]
    walls, mined, cells = np.array(listed), np.array(flags), _cumulative(_cells(raster, panel))
    move_corners(cells, walls, mined, rules)

    def worth(pairs: Floats) -> Floats:
        return np.array(
            [wall_value(cells, far, rules.barren) - wall_value(cells, near, rules.barren) for near, far in pairs]
        )

    # Walls between touching stopes cost nothing to move, so they share the width out evenly if each stope still pays.
    for run in np.split(np.arange(len(walls)), np.flatnonzero(mined == 0)[:-1] + 1):
        even = np.linspace(walls[run[0]], walls[run[-1]], len(run))
        if (worth(np.stack([even[:-1], even[1:]], axis=1)) > 0).all():
            walls[run] = even
    pairs = np.stack([walls[:-1], walls[1:]], axis=1)[mined[:-1] > 0]
    while len(pairs):
        broken = _with_overbreak(pairs, raster, design, hanging_side)
        if ((value := worth(broken)) > 0).all():
            return [Slice(panel, *stope) for stope in zip(broken, value, strict=True)]
        pairs = pairs[keeps_pillars(pairs, value, value > 0, rules.pillar)]
    return []


def _corners(raster: Raster, stope: Slice) -> Floats:
    """Four corners round the floor, anticlockwise, and the four above them."""
    (first, bottom), (length, height) = stope.panel, raster.panel

    def corner(end: int, row: int, wall: int) -> tuple[float, float, float]:
        return first + end * length, bottom + row * height, stope.walls[wall, 2 * row + end]

    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cells = [corner(end, side, up) if raster.flat else corner(end, up, side) for up in (0, 1) for end, side in ring]
    return raster.place(np.array(cells))


class Sliced(NamedTuple):
    """Designed stopes without tonnes, the slice of each, and the grid that they were cut from.

    Each stope's level is the elevation of that level's floor.
    """

    stopes: pd.DataFrame
    slices: list[Slice]
    raster: Raster
    dip: float

    def take(self, chosen: Bools) -> "Sliced":
        slices = [stope for stope, is_chosen in zip(self.slices, chosen, strict=True) if is_chosen]
        return self._replace(stopes=self.stopes[chosen], slices=slices)

    def keeping_pillars(self, worth: Floats, kept: Bools, design: Design) -> Bools:
        """``kept``, less any stope that would be left too near another."""
        kept, panels = kept.copy(), pd.Series(range(len(kept))).groupby([str(stope.panel) for stope in self.slices])
        for rows in panels.indices.values():
            pairs = np.array([self.slices[row].walls for row in rows])
            kept[rows] = keeps_pillars(pairs, worth[rows], kept[rows], design.pillar_m / self.raster.cell_m[2])
        return kept


def _trials(points: Floats, weights: Floats, design: Design) -> Iterator[tuple[float, bool]]:
    """The azimuths worth a trial, and whether each is of a flat design."""
    whole, local = (attitude(points, weights, within) for within in (np.inf, _LOCAL_SECTIONS * design.section_m))
    if design.orientation != "flat":
        yield whole.strike if design.azimuth is None else design.azimuth, False
        if design.azimuth is None and abs((local.strike - whole.strike + 90) % 180 - 90) > _OTHER_STRIKE:
            yield local.strike, False
    if design.orientation == "flat" or (design.orientation is None and min(whole.dip, local.dip) < design.min_dip):
        yield whole.long_axis if design.azimuth is None else design.azimuth, True


def slice_stopes(model: BlockModel, grades: Floats, design: Design, floor_z: float | None = None) -> Sliced:
    """The most valuable stopes on one grade for each block. Rock that is unknown counts as barren.

    ``floor_z`` is the floor of a level that other stopes have already, and that these are to share.
    """
    values, absent = block_values(model, grades, design)
    richest = float(np.max(grades[model.known], initial=0))
    nothing = (
        f"no stope is above design.{design.cutoff_name} = {design.cutoff:g} {design.cutoff_unit}; "
        f"the richest rock has {richest:.2f} {design.cutoff_unit}"
    )
    if not (paying := values > 0).any():
        raise NothingPays(nothing)
    foresee_count(float(model.sizes[paying].prod(axis=1).sum()), design)
    points, weights = model.centres[paying], (values * model.sizes.prod(axis=1))[paying]

    def trial(azimuth: float, flat: bool) -> _Trial:
        azimuth = round(azimuth, 1) % 180 if design.azimuth is None else azimuth
        raster = rasterize(model, values, absent, design, azimuth, flat, floor_z)
        return _Trial(*_best_origin(raster, _rules(raster, design), floor_z is not None and not flat), raster)

    best = max(
        (trial(*attitude_tried) for attitude_tried in _trials(points, weights, design)), key=lambda found: found.value
    )
    for turn in _TURNS if design.azimuth is None and best.raster.values.size <= _QUICK_CELLS else ():
        turned = (trial(best.raster.azimuth + side * turn, best.raster.flat) for side in (-1, 1))
        best = max(best, *turned, key=lambda found: found.value)
    (_, origin, raster), body = best, attitude(points, weights)
    rules, side = _rules(raster, design), float(body.normal @ raster.axes[2])
    panels = sorted(_panels(raster, origin), key=lambda panel: (-panel[1], panel[0]))
    slices = [
        stope for found in in_parallel(lambda at: _fitted(raster, rules, design, side, at), panels) for stope in found
    ]
    if not slices:
        raise NothingPays(f"{nothing}, but is too thin or too flat for design.width_m and design.min_dip")
    refuse_above(len(slices), MOST_STOPES, "designed stopes", "raise level_m, section_m or the cut-off")
    solids = [Solid.of_corners(_corners(raster, stope)) for stope in slices]
    stopes = described(solids, raster.azimuth).assign(**{SOLID: solids})
    floors = np.array([solid.bounds[0, 2] for solid in solids])
    if raster.flat:  # A level takes the floors within its own height.
        floors -= (floors - (floors.min() if floor_z is None else floor_z)) % design.level_m
    stopes.insert(0, "id", [f"S{n + 1}" for n in range(len(slices))])
    stopes.insert(1, "level", floors)
    return Sliced(stopes, slices, raster, body.dip)
