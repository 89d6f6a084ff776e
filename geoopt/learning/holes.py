"""Planned drillholes: straight lines from a collar, the stopes that they pierce, and how much an intercept tells."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import box_axes
from geoopt.geostats.variogram import Variogram
from geoopt.mine.geometry import centres, mean_strike, sizes, solids_of
from geoopt.sizes import MOST_PLANNED_HOLES, refuse_above

COLUMNS = ["hole", "x", "y", "z", "azimuth", "dip", "length_m"]
"""The dip is negative downward."""

_STEP_M = 0.5  # along a hole, in finding what it pierces
_PAST_M = 5.0  # A hole goes this far into the far wall.
_SPACINGS = np.geomspace(0.6, 1.6, 21)  # tried, as multiples of the one at which a grid would have the wanted metres
_POINTS, _ALONG = 300, 8  # that stand for a stope, and for an intercept


def _directions(holes: pd.DataFrame) -> Floats:
    azimuth, dip = (np.radians(holes[name].to_numpy(dtype=float)) for name in ("azimuth", "dip"))
    return np.column_stack([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])


class Orebody:
    """The stopes as a target for drilling. Holes that are laid out here cross it at right angles, from above."""

    def __init__(self, stopes: pd.DataFrame, stand_off_m: float) -> None:
        self.stopes, self._stand_off_m, self._solids = stopes, stand_off_m, solids_of(stopes)
        self._centres = centres(stopes)
        self._radius = np.array([np.linalg.norm(np.ptp(solid.bounds, axis=0)) for solid in self._solids])
        vertices = np.vstack([solid.vertices for solid in self._solids])
        axes = np.linalg.eigh(np.cov(vertices.T))[1].T[::-1].round(9)
        axes[2] *= -1 if tuple(axes[2, ::-1].round(2)) > (0, 0, 0) else 1
        axes[1] *= -1 if axes[1, 2] < 0 else 1
        axes[0] *= -1 if axes[0, 0] < 0 else 1
        self.axes: Floats = axes  # along, up and through the body
        self._extent = np.array([(vertices @ axes.T).min(axis=0), (vertices @ axes.T).max(axis=0)])

    def _crossings(self, collar: Floats, direction: Floats, length_m: float) -> dict[int, Floats]:
        """The depths at which a hole is inside each stope that it meets."""
        offset = self._centres - collar
        along = offset @ direction
        near = np.linalg.norm(offset - np.outer(np.clip(along, 0, length_m), direction), axis=1) < self._radius
        found = {}
        for k in np.flatnonzero(near).tolist():
            depth = np.arange(
                max(along[k] - self._radius[k], 0) + _STEP_M / 2, min(along[k] + self._radius[k], length_m), _STEP_M
            )
            if (inside := self._solids[k].contains(collar + depth[:, None] * direction)).any():
                found[k] = depth[inside]
        return found

    def intercepts(self, holes: pd.DataFrame) -> pd.DataFrame:
        """One row for each hole and stope that it pierces: their positions, and the metres inside."""
        lines = zip(holes[["x", "y", "z"]].to_numpy(dtype=float), _directions(holes), holes["length_m"], strict=True)
        rows = [
            (hole, stope, len(depths) * _STEP_M)
            for hole, line in enumerate(lines)
            for stope, depths in self._crossings(*line).items()
        ]
        return pd.DataFrame(rows, columns=["hole", "stope", "length_m"]).astype({"hole": int, "stope": int})

    def _through(self, places: Floats, prefix: str) -> pd.DataFrame:
        """Holes through places in the body's plane. Those that would meet no stope are left out."""
        (near, far), through = self._extent[:, 2], self.axes[2]
        rows: list[tuple[object, ...]] = []
        azimuth, dip = np.degrees([np.arctan2(*through[:2]), np.arcsin(np.clip(through[2], -1, 1))])
        reach = KDTree(self._centres @ self.axes[:2].T).query(places)[0] < self._radius.max()
        for origin in np.column_stack([places, np.full(len(places), near)])[reach] @ self.axes:
            if crossed := list(self._crossings(origin, through, far - near).values()):
                first = min(depths[0] for depths in crossed) - self._stand_off_m
                last = max(depths[-1] for depths in crossed)
                name = f"{prefix}{len(rows) + 1:03d}"
                rows.append((name, *(origin + first * through), azimuth % 360, dip, last - first + _PAST_M))
        return pd.DataFrame(rows, columns=COLUMNS).round(2)

    def grid(self, spacing_m: float) -> pd.DataFrame:
        """A square grid, centred on the body."""
        low, high = self._extent[:, :2]
        counts = np.maximum(np.round((high - low) / spacing_m), 1).astype(int)
        refuse_above(counts.prod(), MOST_PLANNED_HOLES, "holes in the grid", "raise drilling.spacing_m")
        lines = [
            middle + (np.arange(count) - (count - 1) / 2) * spacing_m
            for middle, count in zip((low + high) / 2, counts, strict=True)
        ]
        return self._through(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2), "G")

    @cached_property
    def usual_spacing_m(self) -> float:
        """Two stopes' lengths."""
        return float(2 * np.median(self.stopes["length_m"]).round())

    def grid_of(self, metres: float) -> pd.DataFrame:
        """The grid whose length is nearest to some metres."""
        usual_m = max(self.grid(self.usual_spacing_m)["length_m"].sum(), self._stand_off_m)
        grids = (self.grid(spacing) for spacing in self.usual_spacing_m * np.sqrt(usual_m / metres) * _SPACINGS)
        return min(grids, key=lambda holes: abs(holes["length_m"].sum() - metres))

    def through_stopes(self, chosen: Ints) -> pd.DataFrame:
        """A hole through the centre of each of some stopes."""
        return self._through(self._centres[chosen] @ self.axes[:2].T, "C")

    def intercept_error(self, variogram: Variogram, sample_m: float, lengths_m: Floats) -> Floats:
        """The standard deviation of an intercept's grade about its stope's, from the extension variance."""
        axes, size = box_axes(mean_strike(self.stopes)), np.median(sizes(self.stopes), axis=0)
        stope = np.random.default_rng(0).uniform(-0.5, 0.5, (_POINTS, 3)) * size @ axes
        line = np.outer(np.linspace(-0.5, 0.5, _ALONG) * np.median(lengths_m), self.axes[2])

        def mean_gamma(first: Floats, second: Floats) -> float:
            lags = (first[:, None] - second).reshape(-1, 3)
            return float(np.maximum(variogram(lags) - variogram.nugget, 0).mean())

        # Averaged over where in the stope the hole passes, this is the variance of a line within the stope.
        structured = max(mean_gamma(stope, stope) - mean_gamma(line, line), 0)
        return np.sqrt(structured + variogram.nugget * np.minimum(sample_m / lengths_m, 1))
