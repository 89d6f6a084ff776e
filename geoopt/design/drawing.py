"""Slice the zones one after another, the richest first, on shared levels and clear of each other's stopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats
from geoopt.design.raster import block_values
from geoopt.design.settings import Design, changed_design
from geoopt.design.slices import NothingPays, Sliced, slice_stopes
from geoopt.design.zones import Zone
from geoopt.mine.geometry import SOLID
from geoopt.mine.solids import Solid

_FOLDED = 40.0  # Degrees over which a body's strike may range before its limbs are tried apart.
_SHORTEST_LIMB = 3  # sections
_SPLITS = np.linspace(0.2, 0.8, 13)
_SKIN_STEP_M = 1.5  # between the points by which a stope's distance from another is judged
_SKIN_POINTS = (200, 4000)


class Drawn(NamedTuple):
    """The slices of a zone, or of one limb of it."""

    zone: Zone
    design: Design
    sliced: Sliced


def _worth(parts: Sequence[Drawn]) -> float:
    return sum(stope.worth for part in parts for stope in part.sliced.slices)


def _skin(solid: Solid) -> Floats:
    area_m2 = 6 * (np.ptp(solid.bounds, axis=0).prod()) ** (2 / 3)
    return np.vstack([solid.vertices, solid.surface(int(np.clip(area_m2 / _SKIN_STEP_M**2, *_SKIN_POINTS)))[0]])


class _Taken:
    """The rock of some stopes, and a pillar round them."""

    def __init__(self, parts: Sequence[Drawn], around: Floats, pillar_m: float, reach_m: float) -> None:
        low, high = around.min(axis=0) - reach_m - pillar_m, around.max(axis=0) + reach_m + pillar_m
        solids = [solid for part in parts for solid in part.sliced.stopes[SOLID]]
        self._solids = [solid for solid in solids if (solid.bounds[0] < high).all() and (solid.bounds[1] > low).all()]
        self._tree = KDTree(np.vstack([np.zeros((0, 3)), *map(_skin, self._solids)]))
        self._pillar_m = max(pillar_m, _SKIN_STEP_M)

    def holds(self, points: Floats, margin_m: float = 0.0) -> Bools:
        if not self._solids:
            return np.zeros(len(points), dtype=bool)
        found = np.isfinite(self._tree.query(points, distance_upper_bound=self._pillar_m + margin_m)[0])
        low, high = points.min(axis=0), points.max(axis=0)
        for solid in self._solids:
            if (solid.bounds[0] <= high).all() and (solid.bounds[1] >= low).all():
                found |= solid.contains(points)
        return found

    def crowds(self, solid: Solid) -> bool:
        swallowed = (solid.contains(other.centre[None])[0] for other in self._solids)
        return bool(self._solids) and (bool(self.holds(_skin(solid)).any()) or any(swallowed))


def _sliced(zone: Zone, grades: Floats, design: Design, earlier: Sequence[Drawn]) -> Drawn:
    """The ore that earlier stopes have taken counts as barren, and a stope that still comes too near is not drawn."""
    grades, paying = grades.copy(), np.flatnonzero(grades > design.cutoff)
    if not earlier or not len(paying):
        return Drawn(zone, design, slice_stopes(zone.blocks, grades, design))
    reach_m = float(np.linalg.norm([design.level_m, design.section_m, design.width_m.max]))
    taken = _Taken(earlier, zone.blocks.centres[paying], design.pillar_m, reach_m)
    margin_m = max(design.overbreak_m.hanging, design.overbreak_m.foot) + _SKIN_STEP_M
    grades[paying[taken.holds(zone.blocks.centres[paying], margin_m)]] = 0.0
    steep = [part for part in earlier if not part.sliced.raster.flat] or earlier
    sliced = slice_stopes(zone.blocks, grades, design, float(steep[0].sliced.stopes["level"].min()))
    if not (is_clear := ~np.array([taken.crowds(solid) for solid in sliced.stopes[SOLID]])).any():
        raise NothingPays("every stope would be too near those of another body")
    return Drawn(zone, design, sliced.take(is_clear))


def _turns(normals: Floats, weights: Floats) -> Floats:
    """Degrees from the mean strike."""
    doubled = np.exp(2j * np.arctan2(normals[:, 1], normals[:, 0]))
    return np.asarray(np.degrees(np.angle(doubled / (weights @ doubled))) / 2)


def _limbs(along: Floats, normals: Floats, weights: Floats, shortest_m: float) -> list[float]:
    """The places along strike at which a folded body is best parted, so that no part turns far."""
    turns, best = _turns(normals, weights), None
    if np.ptp(np.quantile(turns, [0.05, 0.95], weights=weights, method="inverted_cdf")) <= _FOLDED:
        return []
    for place in np.quantile(along, _SPLITS):
        if min(place - along.min(), along.max() - place) >= shortest_m:
            sides = along < place, along >= place
            scatter = sum(weights[side] @ _turns(normals[side], weights[side]) ** 2 for side in sides)
            best = min(best or (np.inf, place), (scatter, place))
    if best is None:
        return []
    first, second = (
        _limbs(along[side], normals[side], weights[side], shortest_m) for side in (along < best[1], along >= best[1])
    )
    return [*first, best[1], *second]


def _by_limbs(zone: Zone, grades: Floats, design: Design, earlier: Sequence[Drawn]) -> list[Drawn]:
    """Each limb in its own strike; none if the body is too straight to have any."""
    if zone.normals is None or design.azimuth is not None:
        return []
    values = np.maximum(block_values(zone.blocks, grades, design)[0], 0)
    along, paying = zone.blocks.centres @ zone.blocks.axes[0], values > 0
    partings = _limbs(along[paying], zone.normals[paying], values[paying], _SHORTEST_LIMB * design.section_m)
    limb = np.digitize(along, partings)
    parts: list[Drawn] = []
    for number in np.argsort(-np.bincount(limb, values), kind="stable") if partings else ():
        try:
            parts.append(_sliced(zone, np.where(limb == number, grades, 0.0), design, [*earlier, *parts]))
        except NothingPays:
            continue
    return parts


def sliced_zones(zones: Sequence[Zone], design: Design) -> list[Drawn]:
    """Raises NothingPays if no zone has a stope."""
    designs = [changed_design(design, zone.changes) for zone in zones]
    worth = [
        np.maximum(block_values(zone.blocks, zone.drawn_on, own)[0], 0) @ zone.blocks.sizes.prod(axis=1)
        for zone, own in zip(zones, designs, strict=True)
    ]
    parts: list[Drawn] = []
    failures = []
    for number in sorted(range(len(zones)), key=lambda n: (-worth[n], -np.nanmax(zones[n].drawn_on))):
        zone, own = zones[number], designs[number]
        try:
            whole = _sliced(zone, zone.drawn_on, own, parts)
        except NothingPays as failure:
            failures.append(failure)
            continue
        limbs = [] if whole.sliced.raster.flat else _by_limbs(zone, zone.drawn_on, own, parts)
        parts += max([whole], limbs, key=_worth)
    if not parts:
        raise failures[0] if failures else NothingPays("the drilling encloses no rock; raise design.extrapolate_m")
    return parts
