"""A vein, a lens or a blanket: a middle surface that may be folded, a thickness about it, and an outline.

Each is a Gaussian field over the body's plane. The holes that hit give the first two, and with those that cross the
middle surface in barren rock, the third.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology import middle
from geoopt.geology.drilled_area import DrilledArea
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.middle import CONTACT_M, Middle, first_guess
from geoopt.geology.region import chance_above_zero, region
from geoopt.geology.shape import Shape
from geoopt.geostats.smooth import Grid, Matern, Numbers, Observed, SmoothField, Trend
from geoopt.geostats.smooth_fitting import fit_values
from geoopt.mine.solids import Solid

_SLOPE_ERROR = 0.05  # Of the sheet where a hole crosses it. It matters in a hole that crosses at a slant.
_SWELL = 0.2  # The first guess of the deviation of the thickness's root, as a share of its mean. Our assumption.
_RIPPLE = 0.4  # spacings: the range of what varies too quickly for the holes to show. Our assumption.
_DEVIATIONS = 3.0  # of the middle and the thickness, beyond which no ore is looked for
_TAPERS = (0.0, 0.3, 0.6, 1.2, 2.4)  # Values of the outline's field by which a sheet may reach its full thickness.
_MESH_POINTS, _RIM = 4000, 0.01  # The solid's rim has the thickness of this value of the outline's field.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Settled(NamedTuple):
    """All that is searched for in fitting a sheet."""

    middle: middle.Settled
    thickness: Matern
    outline: Matern
    taper: float


def _thinning(outline: Floats, taper: float) -> Floats:
    """The share of its full thickness that a sheet has. Near the edge it falls as a lens's does."""
    return np.sqrt(np.tanh(np.maximum(outline, 0) / taper)) if taper else np.ones_like(outline)


def _thicknesses(surface: Middle) -> Observed:
    """A hole that ends in ore, or that runs along the sheet, says only that it is at least so thick."""
    starts, ends = (surface.frame.local(points)[:, :2] for points in (surface.found.starts, surface.found.ends))
    usual_m = surface.usual_thickness_m
    kept = surface.is_across | (surface.across_m > usual_m)
    errors = np.where(surface.is_whole, _SLOPE_ERROR * np.linalg.norm(ends - starts, axis=1), usual_m / 2)
    thickness = np.maximum(surface.across_m, np.where(surface.is_whole, CONTACT_M, usual_m))
    return Observed((starts + ends)[kept] / 2, thickness[kept], errors[kept] ** 2 + CONTACT_M**2)


class Sheet(Shape):
    """Fitted to some intercepts and the rest of their core. With ``like``, nothing is searched for."""

    kind = "sheet"

    def __init__(self, found: Intercepts, seed: int, like: Settled | None = None) -> None:
        surface = Middle(found, seed, like.middle if like else None)
        self.found, self._seed = surface.found, seed
        self.frame, self._usual_m = surface.frame, surface.usual_spacing_m
        self._middle = replace(surface.field, ripple_m=_RIPPLE * self._usual_m)
        misses = self._misses(found, surface.usual_thickness_m)
        self._area = DrilledArea(surface.hits, surface.spacing_m[surface.owner], misses)
        self._outline = region(self._area, seed + 1, like.outline if like else None)
        self._taper, self._root = self._fitted_thickness(_thicknesses(surface), seed + 2, like)
        self.settled = Settled(surface.settled, self._root.model, self._outline.model, self._taper)
        self._bound()

    def _misses(self, found: Intercepts, thickness_m: float) -> Floats:
        """Where holes cross the middle surface with no ore, and go far enough on both sides to have hit it."""
        core = found.core
        starts, ends = self.own(core.starts), self.own(core.ends)
        crossing = np.flatnonzero((starts[:, 2] > 0) != (ends[:, 2] > 0))
        places, holes = (starts + ends)[crossing, :2] / 2, core.holes[crossing]
        most, least = np.full(len(core.names), -np.inf), np.full(len(core.names), np.inf)
        np.maximum.at(most, core.holes, np.maximum(starts, ends)[:, 2])
        np.minimum.at(least, core.holes, np.minimum(starts, ends)[:, 2])
        is_through = np.minimum(most, -least)[holes] >= self._middle.moments(places)[1] - thickness_m / 2
        # The holes are put far apart, so that each crossing finds only the ore of its own.
        in_ore, apart = found.of_piece >= 0, 10 * self._usual_m
        ore = np.column_stack([starts[in_ore, :2], apart * core.holes[in_ore]])
        is_barren = KDTree(ore).query(np.column_stack([places, apart * holes]))[0] > self._usual_m
        return np.asarray(places[is_through & is_barren])

    def _fitted_thickness(self, measured: Observed, seed: int, like: Settled | None) -> tuple[float, SmoothField]:
        """The root of the full thickness is Gaussian. The taper is the one that makes the holes the most probable."""
        mean, deviation = self._outline.moments(measured.points)
        outlines = np.maximum(mean[:, None] + deviation[:, None] * _NODES, 0.1 * deviation[:, None])
        trials = []
        for taper in [like.taper] if like else _TAPERS:
            share = _thinning(outlines, taper) @ _WEIGHTS / _WEIGHTS.sum()
            root = np.sqrt(measured.values / share)
            observed = Observed(measured.points, root, measured.noise / (2 * root * share) ** 2)
            usual = float(root.mean())
            trend, guess = Trend(usual, (usual / 2,)), first_guess(_SWELL * usual, self._usual_m)
            model, density = (like.thickness, 0.0) if like else fit_values(observed, guess, trend)
            field = SmoothField(observed, model, trend, self._middle.grid, seed, self._middle.ripple_m)
            trials.append((density - np.log(share).sum() / 2, taper, field))
        return max(trials, key=lambda trial: trial[0])[1:]

    def _bound(self) -> None:
        plan = self._middle.grid.points
        plan = np.vstack([self._area.hits, plan[chance_above_zero(self._outline, plan) > 0.2]])
        root, of_root = self._root.moments(plan)
        half_m = np.max((root + _DEVIATIONS * of_root) ** 2 / 2 + _DEVIATIONS * self._middle.moments(plan)[1])
        self.low, self.high = np.r_[self._area.low, -half_m], np.r_[self._area.high, half_m]

    def fold(self, plan: Floats) -> Floats:
        return self._middle.moments(plan)[0]

    def without(self, holes: Ints) -> "Sheet":
        return Sheet(self.found.without(holes), self._seed, self.settled)

    def _may_hold(self, own: Floats) -> Bools:
        return super()._may_hold(own) & self._area.reaches(own[:, :2])

    def _chance(self, own: Floats) -> Floats:
        plan, off_m = own[:, :2], abs(own[:, 2])
        outline, of_outline = self._outline.moments(plan)
        within = ndtr(outline / of_outline)
        # The outline's field where it is above 0: the mean of a Gaussian that is cut off there.
        depth = outline + of_outline * np.exp(-((outline / of_outline) ** 2) / 2) / np.sqrt(2 * np.pi) / within.clip(
            1e-9
        )
        (root, of_root), of_middle = self._root.moments(plan), self._middle.moments(plan)[1]
        share, between = _thinning(depth, self._taper), np.zeros(len(own))
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            half_m = share * np.maximum(root + node * of_root, 0) ** 2 / 2
            between += weight * (ndtr((half_m - off_m) / of_middle) - ndtr((-half_m - off_m) / of_middle))
        return np.asarray(within * between)

    def _inside(self, own: Floats, numbers: Numbers) -> Bools:
        plan = own[:, :2]
        outline = self._outline.drawn(plan, numbers)
        half_m = _thinning(outline, self._taper) * np.maximum(self._root.drawn(plan, numbers), 0) ** 2 / 2
        off_m = (own[:, 2] + self.fold(plan)).astype(np.float32)[:, None] - self._middle.drawn(plan, numbers)
        return np.asarray((outline > 0) & (abs(off_m) < half_m))

    def _thickened(self, places: Floats) -> Floats:
        """Own coordinates, from places whose last is in half thicknesses."""
        outline = np.maximum(self._outline.moments(places[:, :2])[0], _RIM)
        half_m = _thinning(outline, self._taper) * self._root.moments(places[:, :2])[0] ** 2 / 2
        return np.column_stack([places[:, :2], places[:, 2] * np.maximum(half_m, CONTACT_M)])

    @cached_property
    def solids(self) -> Sequence[Solid]:
        """A slab of even thickness is meshed first, so that no thin part is lost between the points of a grid."""
        plan = Grid.over(self.low[:2], self.high[:2], self._usual_m / 8, _MESH_POINTS)
        grid = Grid(np.r_[plan.low, -1.5], np.r_[plan.cell_m, 1.0], np.r_[plan.counts, 4])
        outline, across = self._outline.moments(grid.points[:, :2])[0], abs(grid.points[:, 2])
        return self._meshed(grid, np.where(across < 1, outline, -abs(outline)), self._thickened)

    def known(self, points: Floats, reach_m: float | None, margin_m: float) -> Bools:
        return self._area.known(self.frame.local(points)[:, :2], reach_m, margin_m)
