"""The mine in 3-D, as a still picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import Estimate
from geoopt.mine.geometry import SOLID, solids_of
from geoopt.mine.solids import QUADS
from geoopt.report.chart import chart, grid
from geoopt.report.layout import KIND_STYLES, centre_lines
from geoopt.report.metals import shown_in, single

_ELEVATION, _AZIMUTH = 22, -62
_LONG_LABEL = 1e5  # Map coordinates have so many digits that fewer of them fit.


@dataclass(frozen=True, eq=False)
class _Shapes:
    """Each stope's faces and each segment's line, which ride along with the table but are no part of its CSV."""

    faces: list[Floats]
    lines: list[tuple[str, str, Floats]]

    def __deepcopy__(self, memo: object) -> "_Shapes":
        return self


def _graded_stopes(result: Comparison | Estimate) -> pd.DataFrame:
    grades = single(result)
    faces = [
        solid.vertices[solid.faces][:, [0, 1, 2, 2]] if solid.corners is None else solid.corners[QUADS]
        for solid in solids_of(grades.mine.stopes)
    ]
    table = grades.mine.stopes.assign(grade=grades.grades_for(grades.models[0])).reset_index(drop=True)
    table.attrs = {"shapes": _Shapes(faces, centre_lines(grades.mine)), "shown": (grades.metal, grades.unit)}
    return table.drop(columns=SOLID, errors="ignore")


def _frame(ax: Any, low: Floats, high: Floats) -> None:
    """Set true-to-scale 3-D axes around a box of any shape, with their labels clear of each other and the edge."""
    span = np.maximum(high - low, 0.3 * (high - low).max())
    up, around = np.radians([_ELEVATION, _AZIMUTH])
    sine, cosine = abs(np.sin(around)), abs(np.cos(around))
    width = span[0] * sine + span[1] * cosine
    height = span[2] * np.cos(up) + (span[0] * cosine + span[1] * sine) * np.sin(up)
    drawn = span * min(0.7 / height, 0.84 / width)
    ax.set_proj_type("ortho")
    ax.view_init(_ELEVATION, _AZIMUTH)
    ax.set_box_aspect(tuple(span), zoom=np.linalg.norm(drawn))
    # Matplotlib pads an axis by a share of the other two sides, so a pad must grow as they shrink.
    reaches = [0.55 * drawn[1] + 0.85 * drawn[2], 0.75 * drawn[0] + 0.6 * drawn[2], 0.8 * drawn[0] + 0.45 * drawn[1]]
    labels = {"x": "East (m)", "y": "North (m)", "z": "Elevation (m)"}
    for (name, label), middle, side, reach in zip(labels.items(), (low + high) / 2, span, reaches, strict=True):
        limits = middle - side / 2, middle + side / 2
        is_wide = name != "z" and max(map(abs, limits)) >= _LONG_LABEL
        ticks = MaxNLocator(4 if is_wide else 7, steps=[1, 2, 5, 10]).tick_values(*limits)
        # Ticks stay out of the corners, where those of two axes would meet.
        ticks = ticks[abs(ticks - middle) <= 0.42 * side]
        ax.set(
            **{
                f"{name}ticks": ticks if side > span.max() / 2 or len(ticks) < 2 else ticks[[0, -1]],
                f"{name}label": label,
            }
        )
        ax.set(**{f"{name}lim": limits})
        room = max(len(f"{limit:.0f}") for limit in limits) * (0.5 if name == "x" else 1.4)
        ax.tick_params(axis=name, pad=(4 + room) / reach - 8)
        getattr(ax, f"{name}axis").labelpad = (13 + 2 * room) / reach - 21


@chart(_graded_stopes, grid(height=5.2, subplot_kw={"projection": "3d"}))
def stopes_3d(table: pd.DataFrame, axes: Any) -> None:
    """The stopes, coloured by estimated in-situ grade or value (the paper's Figure 2), with any drawn development."""
    shapes, ax = table.attrs["shapes"], axes[0]
    points = np.vstack(shapes.faces)
    faces = Poly3DCollection(points, edgecolors="white", linewidths=min(0.3, 240 / len(points)))
    faces.set_array(np.repeat(table["grade"].to_numpy(), list(map(len, shapes.faces))))
    ax.add_collection3d(faces)
    for kind, (_, colour) in KIND_STYLES.items():
        if lines := [line for _, its_kind, line in shapes.lines if its_kind == kind]:
            ax.add_collection3d(Line3DCollection(lines, colors=colour, linewidths=0.6), autolim=False)
    everything = np.vstack([points.reshape(-1, 3), *(line for _, _, line in shapes.lines)])
    _frame(ax, everything.min(axis=0), everything.max(axis=0))
    ax.figure.colorbar(faces, ax=ax, label=shown_in(table).axis, shrink=0.6, pad=0.12)
