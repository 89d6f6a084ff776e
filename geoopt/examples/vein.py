"""A synthetic vein that dips, bends and swells, with a true grade everywhere, and its drilling from the surface."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.drillholes.desurvey import desurvey
from geoopt.geostats.blocks import box_axes

_CENTRE, _SURFACE_Z = np.array([352_400.0, 6_604_100.0, 250.0]), 410.0
_EXTENT_M = np.array([300.0, 160.0])  # along strike, and in height
_WALL_ASSAYS_M, _STATION_M = 8.0, 30.0


@dataclass(frozen=True)
class Vein:
    """It dips to the right of its strike. Its fields are GSTools' spectral ones, which share nothing with ours."""

    seed: int = 1
    strike: float = 125.0
    dip: float = 62.0

    @cached_property
    def _fields(self) -> list[Any]:
        """Of the bends, the width and the grade, over the vein's long section."""
        import gstools  # Late, since it is slow to import.

        models = [gstools.Gaussian(2, len_scale=70), gstools.Gaussian(2, len_scale=55)]
        models.append(gstools.Exponential(2, len_scale=[70, 25], angles=0.7))
        return [gstools.SRF(model, seed=10 * self.seed + n, mode_no=200) for n, model in enumerate(models)]

    def _local(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's place in the long section, and its level distance from the vein's mean plane."""
        along, left, up = ((points - _CENTRE) @ box_axes(self.strike).T).T
        return np.array([along, up]), left - up / np.tan(np.radians(self.dip))

    def inside(self, points: Floats) -> Bools:
        section, across = self._local(points)
        middle, half = 3.5 * self._fields[0](section), 3.0 * np.exp(0.35 * self._fields[1](section))
        return np.asarray((abs(across - middle) <= half) & (abs(section.T) <= _EXTENT_M / 2).all(axis=1))

    def grade(self, points: Floats) -> Floats:
        return np.where(self.inside(points), 5.0 * np.exp(0.55 * self._fields[2](self._local(points)[0])), 0.15)

    def drilled(self, spacing_m: float = 30.0) -> dict[str, pd.DataFrame]:
        """Collar, survey and assay tables of holes that wander a little. Assays have an error of about 45%."""
        random, (along, left, _) = np.random.default_rng([self.seed, round(spacing_m)]), box_axes(self.strike)
        aims = np.meshgrid(*(np.linspace(-0.47, 0.47, round(side / spacing_m) + 1) * side for side in _EXTENT_M))
        tables: dict[str, list[Any]] = {"collar": [], "survey": [], "assay": []}
        for number, (place, height) in enumerate(np.column_stack([aim.ravel() for aim in aims]), 1):
            hole, dip = f"DD{number:03d}", random.uniform(52, 58)
            aim = _CENTRE + place * along + height * (left / np.tan(np.radians(self.dip)) + [0, 0, 1])
            reach = (_SURFACE_Z - aim[2]) / np.sin(np.radians(dip))
            collar = np.r_[(aim - left * reach * np.cos(np.radians(dip)))[:2], _SURFACE_Z].round(2)
            stations = np.arange(0, end := round(reach + 35), _STATION_M)
            azimuths, dips = (
                (start + random.normal(0, 0.4, len(stations)).cumsum()).round(1)
                for start in ((self.strike - 90) % 360, dip)
            )
            depths = np.arange(round(reach) - 30, end - _WALL_ASSAYS_M, 0.1) + 0.05
            hit = depths[self.inside(collar + desurvey(stations, azimuths, dips, depths))]
            top, bottom = (hit[0] - 0.05, hit[-1] + 0.05) if len(hit) else (round(reach), round(reach))
            lode = np.linspace(top, bottom, max(round(bottom - top), 1) + 1) if len(hit) else [top]
            cuts = np.r_[top - np.arange(_WALL_ASSAYS_M, 0, -1), lode, bottom + np.arange(1, _WALL_ASSAYS_M + 1)].round(
                2
            )
            middles = (cuts[1:] + cuts[:-1]) / 2
            true = self.grade(collar + desurvey(stations, azimuths, dips, middles))
            assays = (true * random.lognormal(-0.1, 0.45, len(true))).round(2)
            domains = np.where((middles > top) & (middles < bottom), "vein", "wall")
            tables["collar"].append((hole, *collar, end))
            tables["survey"] += [(hole, *row) for row in zip(stations, azimuths, -dips, strict=True)]
            tables["assay"] += [(hole, *row) for row in zip(cuts, cuts[1:], assays, domains, strict=False)]
        headings = {
            "collar": ["hole", "x", "y", "z", "max_depth"],
            "survey": ["hole", "depth", "azimuth", "dip"],
            "assay": ["hole", "from", "to", "au_ppm", "domain"],
        }
        return {name: pd.DataFrame(rows, columns=headings[name]) for name, rows in tables.items()}
