"""The development with the stopes, in plan and in section."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from scipy.spatial import ConvexHull

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import Estimate
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import mean_strike, solids_of
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.report.chart import chart, grid
from geoopt.report.metals import estimate_of
from geoopt.report.style import BLUE, GREEN, INK, VERMILION

KIND_STYLES = {
    "capital": ("Ramps", INK),
    "ventilation": ("Ventilation", GREEN),
    "operational": ("Drives and crosscuts", BLUE),
    "orepass": ("Ore passes", VERMILION),
}
_STOPE = "stope"
_LABELS = {"along_m": "Along strike (m)", "across_m": "Across strike (m)", "z": "Elevation (m)"}
_VIEWS = {"Plan": ["along_m", "across_m"], "Long section": ["along_m", "z"], "Cross-section": ["across_m", "z"]}


def centre_lines(mine: Mine) -> list[tuple[str, str, Floats]]:
    """The id, the kind and the points of each segment that has been drawn."""
    lines = zip(mine.segment_ids, mine.developments["kind"], mine.developments.get(LINE, ()), strict=False)
    return [(name, kind, line) for name, kind, line in lines if line is not None]


def _points(result: Comparison | Estimate) -> pd.DataFrame | None:
    mine = estimate_of(result).mine
    if not (lines := centre_lines(mine)):
        return None
    solids = zip(mine.stope_ids, solids_of(mine.stopes), strict=True)
    things = [
        *((name, _STOPE, solid.vertices if solid.corners is None else solid.corners) for name, solid in solids),
        *lines,
    ]
    ids, kinds, points = zip(*things, strict=True)
    counts, places = list(map(len, points)), np.vstack(points)
    local = (places - places[0] * [1, 1, 0]) @ box_axes(mean_strike(mine.stopes)).T
    local[:, :2] -= local[:, :2].min(axis=0)
    table = pd.DataFrame(local.round(2), columns=list(_LABELS))
    return table.assign(id=np.repeat(ids, counts), kind=np.repeat(kinds, counts))


@chart(_points, grid(2, 2, 7.0))
def development_layout(table: pd.DataFrame, axes: Any) -> None:
    """The development and the stopes, seen from above and from two sides. All levels are drawn over each other."""
    shapes = {kind: list(rows.groupby("id").indices.values()) for kind, rows in table.groupby("kind")}
    for ax, (view, columns) in zip(axes[[0, 2, 3]], _VIEWS.items(), strict=True):
        seen = {kind: rows[columns].to_numpy() for kind, rows in table.groupby("kind")}
        corners = [seen[_STOPE][rows] for rows in shapes[_STOPE]]
        outlines = [points[ConvexHull(points, qhull_options="QJ").vertices] for points in corners]
        ax.add_collection(PolyCollection(outlines, facecolors="#F3DFB0", edgecolors="white", linewidths=0.3))
        for kind, (label, colour) in KIND_STYLES.items():
            if lines := [seen[kind][rows] for rows in shapes.get(kind, ())]:
                ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.7, label=label))
        ax.set(title=view, xlabel=_LABELS[columns[0]], ylabel=_LABELS[columns[1]])
        ax.set_aspect("equal", adjustable="datalim")
        ax.autoscale()
    axes[1].set_axis_off()
    axes[1].legend(*axes[0].get_legend_handles_labels(), loc="center")
