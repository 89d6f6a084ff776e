"""Finish a design: keep the stopes that pay, name them, and tabulate what they hold."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoopt.access.stability import SLOUGHING
from geoopt.arrays import Floats
from geoopt.design.raster import Raster
from geoopt.design.settings import Design
from geoopt.mine.classes import CLASS
from geoopt.mine.geometry import BODY, SIZE_COLUMNS, SOLID, solids_of

IN_VALUE = {"grade": "value", "grams_above_cutoff": "dollars_above_cutoff"}
"""The names of the tables' columns, where the cut-off is a net smelter return."""

LITTLE_KNOWN, POOR, UNCERTAIN = "too little known", "below the cut-off", "too uncertain"
SHALLOW, CROWDED = "too near the surface", "too near another stope"
REMOTE = "in a body that cannot pay for its access"

_SAME_FLOOR_M = 0.01
_CUTOFFS = 15
_PIXELS = 110  # along the longer side of a section's picture


def _tonnes(stopes: pd.DataFrame) -> pd.Series:
    return stopes["ore_t"] * (1 + stopes.get(SLOUGHING, 0.0)) + stopes["waste_t"]


def whole_grades(stopes: pd.DataFrame, grades: Floats) -> Floats:
    """Stopes × realizations: the grade of all the rock of each, with its waste and any sloughing as barren."""
    return np.asarray(grades * (stopes["ore_t"] / _tonnes(stopes)).to_numpy()[:, None])


def shortfalls(stopes: pd.DataFrame, grades: Floats, design: Design) -> NDArray[np.object_]:
    """Why each stope is not to be mined, or "": it must be known enough, and pay on the mean and often enough."""
    whole, known = whole_grades(stopes, grades), stopes["ore_t"] / (stopes["ore_t"] + stopes["waste_t"])
    failed = {
        LITTLE_KNOWN: known.to_numpy() < design.min_supported - 1e-3,
        POOR: whole.mean(axis=1) < design.cutoff,
        UNCERTAIN: (whole >= design.cutoff).mean(axis=1) < design.confidence - 1e-9,
    }
    return np.select(list(failed.values()), list(failed), "").astype(object)


def named(stopes: pd.DataFrame) -> pd.DataFrame:
    """The stope table, with its stopes numbered afresh, and its levels from the top down in place of their floors."""
    floors = stopes["level"].to_numpy(float)
    distinct = np.unique(floors)
    distinct = distinct[np.r_[True, np.diff(distinct) > _SAME_FLOOR_M]]
    levels, digits = len(distinct) + 1 - np.searchsorted(distinct, floors, side="right"), max(3, len(str(len(stopes))))
    stopes = stopes.assign(id=[f"S{n + 1:0{digits}d}" for n in range(len(stopes))], level=levels.astype(str))
    placing = ["id", "level", "x", "y", "z", *SIZE_COLUMNS]
    columns = [*placing, "ore_t", "waste_t", "dilution", "azimuth", CLASS, SLOUGHING, BODY, SOLID]
    return stopes[[name for name in columns if name in stopes]].reset_index(drop=True)


def stope_chances(stopes: pd.DataFrame, grades: Floats, cutoff: Floats | float) -> pd.DataFrame:
    whole, tonnes = whole_grades(stopes, grades), _tonnes(stopes).to_numpy()
    table = stopes[["id"]].assign(
        tonnes=tonnes, grade=whole.mean(axis=1), chance_above_cutoff=(cutoff <= whole.T).mean(axis=0)
    )
    return table.assign(grams_above_cutoff=tonnes * (table["grade"] - cutoff))


def cutoff_curve(chances: pd.DataFrame, cutoff: float) -> pd.DataFrame:
    """What is left of the design as the cut-off rises. The walls stay where they are."""
    rows = []
    for level in np.linspace(cutoff, max(chances["grade"].quantile(0.97), cutoff), _CUTOFFS):
        above = chances[chances["grade"] >= level - 1e-9]
        tonnes, grams = above["tonnes"].sum(), above["tonnes"] @ above["grade"]
        rows.append((level, len(above), tonnes, grams / max(tonnes, 1e-9), grams - level * tonnes))
    return pd.DataFrame(rows, columns=["cutoff", "stopes", "tonnes", "grade", "grams_above_cutoff"])


def sections(raster: Raster, stopes: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Three cross-sections and one along strike: pixels of the grade that was designed on, and the stopes' outlines.

    A pixel has a, b and a grade, and a piece of outline runs from a, b to a_end, b_end.
    """
    solids = solids_of(stopes)
    cells = (np.array([solid.centre for solid in solids]) - raster.origin) @ raster.axes.T / raster.cell_m
    cuts = [(0, place) for place in np.quantile(cells[:, 0], [0.2, 0.5, 0.8], method="nearest")]
    cuts.append((1, np.quantile(cells[:, 1], 0.5, method="nearest")))
    grams_per_grade, tables = raster.density_t_m3 * raster.cell_m.prod(), []
    for number, (axis, place) in enumerate(cuts):
        if axis == 0:
            view, shown = f"Section {number + 1}", [1, 2] if raster.flat else [2, 1]
        else:
            view, shown = "Long section" if raster.flat else "Plan of a level", [0, 2]
        plane = np.take(raster.values, int(place), axis)
        plane = plane if shown[0] < shown[1] else plane.T
        point = raster.place(np.eye(3)[axis] * (int(place) + 0.5))
        cut = np.vstack([solid.outline(point, raster.axes[axis]) for solid in solids])
        # Heights are shown as elevations.
        offset = raster.origin[2] * raster.axes[shown, 2]
        lines = (cut - raster.origin) @ raster.axes[shown].T + offset
        a, b = np.nonzero(plane > raster.barren + 1e-6 * abs(raster.barren))
        strides = np.maximum(np.array([np.ptp(a), np.ptp(b)]) // _PIXELS, 1) if len(a) else np.ones(2, int)
        a, b = (cell[(a % strides[0] == 0) & (b % strides[1] == 0)] for cell in (a, b))
        pixels = pd.DataFrame((np.column_stack([a, b]) + 0.5) * raster.cell_m[shown] + offset, columns=["a", "b"])
        pixels = pixels.assign(grade=plane[a, b] / grams_per_grade + design.cutoff)
        outlines = pd.DataFrame(lines.reshape(-1, 4), columns=["a", "b", "a_end", "b_end"])
        tables.append(pd.concat([pixels, outlines]).round(2).assign(view=view))
    return pd.concat(tables, ignore_index=True)
