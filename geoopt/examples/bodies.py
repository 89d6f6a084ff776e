"""Synthetic deposits of several bodies under a hillside, with a true grade everywhere, and their drilling.

As on a real project, some holes miss, only the core near ore is assayed, and the log has more than one code for ore.
The true fields are GSTools' spectral ones, which share nothing with ours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.geostats.blocks import box_axes

WALL_GRADE = 0.05

_ORIGIN = np.array([604_200.0, 5_318_700.0, 700.0])
_PAST_THE_ORE_M, _ASSAYED_WALL_M, _STEP_M = 30.0, 3, 0.25
_ASSAY_ERROR = 0.4  # the deviation of its log


def _field(dimensions: int, range_m: float, seed: int, is_rough: bool) -> Any:
    import gstools  # Late, since it is slow to import.

    model = gstools.Matern(dimensions, len_scale=range_m, nu=1.0 if is_rough else 3.0)
    return gstools.SRF(model, seed=seed, mode_no=100, sampling="inversion" if model.has_ppf else "mcmc")


@dataclass(frozen=True)
class TrueBody:
    """A body that dips to the right of its strike. ``size_m`` is along strike, down the dip and across.

    A ``squareness`` of 2 makes its outline an ellipse, and a high one a rectangle. With a ``taper`` of 1 it thins to
    nothing at its edge, as a lens does, and with 0 it ends at its full thickness. A pipe is narrow and thick. Its
    strike turns by ``fold`` degrees from end to end.
    """

    centre: tuple[float, float, float]
    strike: float
    dip: float
    size_m: tuple[float, float, float]
    grade: float
    spacing_m: tuple[float, float]  # of the holes, along strike and down the dip; 0 if it has none of its own
    squareness: float = 3.0
    taper: float = 0.5
    fold: float = 0.0
    hole_dip: float = 55.0
    hole_turn: float = 8.0  # the deviation of the holes' azimuths, in degrees
    down_dip_holes: int = 0
    is_rough: bool = False
    seed: int = 0

    @cached_property
    def axes(self) -> Floats:
        along, left, up = box_axes(self.strike)
        down = -left * np.cos(np.radians(self.dip)) - up * np.sin(np.radians(self.dip))
        return np.array([along, down, np.cross(along, down)])

    @cached_property
    def _fields(self) -> list[Any]:
        """Of the bends, the thickness, the outline and the grade."""
        shapes = [_field(2, range_m, 10 * self.seed + n, self.is_rough) for n, range_m in enumerate((45, 35, 40))]
        return [*shapes, _field(3, 22, 10 * self.seed + 3, True)]

    def _folded(self, along: Floats) -> Floats:
        return np.asarray(np.tan(np.radians(self.fold / 2)) * along**2 / self.size_m[0])

    def placed(self, local: Floats) -> Floats:
        """Points on the map, from metres along strike, down the dip and across the fold."""
        return np.asarray(_ORIGIN + self.centre + (local + np.outer(self._folded(local[:, 0]), [0, 0, 1])) @ self.axes)

    def grades(self, points: Floats) -> Floats:
        """0 outside the body."""
        local, half = (points - _ORIGIN - self.centre) @ self.axes.T, np.array(self.size_m) / 2
        local[:, 2] -= self._folded(local[:, 0])
        grades, near = np.zeros(len(points)), np.flatnonzero((abs(local) < half * [1.4, 1.4, 2.5] + 8).all(axis=1))
        if not len(near):
            return grades
        bend, swell, lobe = (field(local[near, :2].T, store=False) for field in self._fields[:3])
        outward = np.linalg.norm(local[near, :2] / half[:2], self.squareness, axis=1) * np.exp(0.08 * lobe)
        thinning = 1 - self.taper + self.taper * np.sqrt(np.maximum(1 - outward**2, 0))
        local[near, 2] -= 2.5 * bend
        ore = near[(outward < 1) & (abs(local[near, 2]) < half[2] * thinning * np.exp(0.25 * swell))]
        if len(ore):
            grades[ore] = self.grade * np.exp(0.5 * self._fields[3](local[ore].T, store=False) - 0.5**2 / 2)
        return grades

    def aims(self, random: np.random.Generator) -> list[tuple[Floats, Floats]]:
        """The target and the direction of each hole: a ragged grid that steps out past the edges."""
        if not all(self.spacing_m):
            return []
        counts = np.round(np.array(self.size_m[:2]) / self.spacing_m + 1.5).astype(int)
        steps = np.indices(tuple(counts)).reshape(2, -1).T - (counts - 1) / 2 + random.uniform(-0.4, 0.4, 2)
        targets = self.placed(np.pad(random.normal(steps, 0.12) * self.spacing_m, ((0, 0), (0, 1))))
        azimuths = np.radians(random.normal(self.strike - 90, self.hole_turn, len(targets)))
        dips = np.radians(np.minimum(random.normal(self.hole_dip, 4, len(targets)), 90))
        ways = np.column_stack([np.sin(azimuths) * np.cos(dips), np.cos(azimuths) * np.cos(dips), -np.sin(dips)])
        along = random.uniform(-0.3, 0.3, self.down_dip_holes) * self.size_m[0]
        deep = self.placed(np.column_stack([along, 0 * along + self.size_m[1] / 4, 0 * along]))
        return [*zip(targets, ways, strict=True), *((target, self.axes[1]) for target in deep)]


@dataclass(frozen=True)
class TrueDeposit:
    """``slope`` is the rise of the ground for each metre east and north."""

    bodies: tuple[TrueBody, ...]
    slope: tuple[float, float] = (0.12, 0.04)
    seed: int = 1

    def ground(self, points: Floats) -> Floats:
        east, north = (points - _ORIGIN)[:, :2].T
        return np.asarray(
            _ORIGIN[2] + self.slope[0] * east + self.slope[1] * north + 8 * np.sin(east / 140 + north / 95)
        )

    def grade(self, points: Floats) -> Floats:
        return np.maximum(np.max([body.grades(points) for body in self.bodies], axis=0), WALL_GRADE)

    def inside(self, points: Floats) -> Bools:
        return self.grade(points) > WALL_GRADE

    def _hole(self, collar: Floats, way: Floats, length_m: int, random: np.random.Generator) -> tuple[Any, Any]:
        """Its assays in metres, broken at the contacts, and its log."""
        depths = np.arange(0, length_m, _STEP_M)
        true = self.grade(collar + np.outer(depths + _STEP_M / 2, way))
        is_ore = true > WALL_GRADE
        contacts = np.flatnonzero(np.diff(is_ore)) + 1
        runs = np.split(np.arange(len(depths)), contacts)
        near_ore = np.convolve(is_ore, np.ones(round(2 * _ASSAYED_WALL_M / _STEP_M) + 1), "same") > 0
        assays, log = [], []
        for run in runs:
            for part in np.array_split(run, max(round(len(run) * _STEP_M), 1)):
                if near_ore[part].any():
                    grade = true[part].mean() * random.lognormal(-(_ASSAY_ERROR**2) / 2, _ASSAY_ERROR)
                    assays.append((depths[part[0]], depths[part[-1]] + _STEP_M, round(grade, 2)))
            code = random.choice(["QV", "QV", "QBX"]) if is_ore[run[0]] else "AND"
            log.append((depths[run[0]], depths[run[-1]] + _STEP_M, code))
        return assays, log

    def drilled(self) -> dict[str, pd.DataFrame]:
        """Collar, survey, assay, lithology and topography tables."""
        random = np.random.default_rng(self.seed)
        rows: dict[str, list[Any]] = {"collar": [], "survey": [], "assay": [], "lithology": []}
        for body in self.bodies:
            for target, way in body.aims(random):
                back = target - np.outer(np.arange(3000), way)
                if not (reach := int(np.argmax(back[:, 2] >= self.ground(back)))):
                    continue
                hole, collar = f"DD{len(rows['collar']) + 1:03d}", back[reach].round(2)
                length_m = round(reach + body.size_m[2] + _PAST_THE_ORE_M)
                assays, log = self._hole(collar, way, length_m, random)
                angles = np.degrees([np.arctan2(way[0], way[1]) % (2 * np.pi), np.arcsin(way[2])]).round(3)
                rows["collar"].append((hole, *collar, length_m))
                rows["survey"].append((hole, 0, *angles))
                rows["assay"] += [(hole, *row) for row in assays]
                rows["lithology"] += [(hole, *row) for row in log]
        plan = _ORIGIN + np.pad((np.indices((41, 41)).reshape(2, -1).T - 20) * 40.0, ((0, 0), (0, 1)))
        rows["topography"] = np.column_stack([plan[:, :2], self.ground(plan).round(1)]).tolist()
        headings = {
            "collar": ["hole", "x", "y", "z", "max_depth"],
            "survey": ["hole", "depth", "azimuth", "dip"],
            "assay": ["hole", "from", "to", "au_ppm"],
            "lithology": ["hole", "from", "to", "rock"],
            "topography": ["x", "y", "z"],
        }
        return {name: pd.DataFrame(table, columns=headings[name]) for name, table in rows.items()}


def bundled_bodies(seed: int, spacing_m: float) -> TrueDeposit:
    """A folded lens, a vein that dips the other way, and a pipe."""
    grid, close = (spacing_m, spacing_m), (spacing_m / 2, spacing_m * 0.7)
    bodies = (
        TrueBody((-170, 30, -150), 20, 68, (240, 150, 11), 5.5, grid, fold=45, seed=3 * seed),
        TrueBody((130, 140, -120), 235, 60, (180, 130, 6), 7.0, grid, taper=0.2, seed=3 * seed + 1),
        TrueBody((110, -170, -130), 100, 85, (42, 130, 30), 5.0, close, 2.5, 0.6, seed=3 * seed + 2),
    )
    return TrueDeposit(bodies, seed=seed)
