"""The data of the report's 3-D view. The page draws it with Plotly, whose script is embedded."""

import base64
import functools
from importlib.resources import files
from typing import Any

import numpy as np

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import centres, mean_strike, solids_of
from geoopt.mine.headings import LINE
from geoopt.mine.solids import QUADS
from geoopt.report.bodies import shown_holes
from geoopt.report.metals import single

_AROUND, _LEAST_AROUND_M = 0.2, 50.0  # Holes are shown so far round the stopes, as a share of their extent.


@functools.cache
def plotly_script() -> str:
    """In base64, so that nothing in it can be taken for the page's own markup."""
    return base64.b64encode(files("plotly").joinpath("package_data/plotly.min.js").read_bytes()).decode()


def _drilling(grades: Estimate, origin: Floats) -> dict[str, Any]:
    """The traces of the holes near the mine, and their assays. An estimate that has no traces may have its samples."""
    holes, shown = shown_holes(grades)
    if holes is None:
        samples = grades.each_metal()[0].checks.holes
        points = [] if samples is None else (samples[["x", "y", "z"]] - origin).round(1).to_numpy().tolist()
        return {"traces": [], "holes": points, "assays": None}
    stopes = centres(grades.mine.stopes)
    reach_m = max(_AROUND * np.ptp(stopes, axis=0).max(), _LEAST_AROUND_M)
    holes = holes[((centres(holes) > stopes.min(0) - reach_m) & (centres(holes) < stopes.max(0) + reach_m)).all(axis=1)]
    ends = (holes[["x", "y", "z", "x_end", "y_end", "z_end"]].to_numpy().reshape(-1, 2, 3) - origin).round(1)
    is_assayed = holes["grade"].notna().to_numpy()
    assays = {"grades": holes["grade"][is_assayed].tolist(), "holes": holes["hole"][is_assayed].tolist()}
    assays |= {"label": shown.axis, "most": float(np.nan_to_num(holes["grade"].quantile(0.95)))}
    return {
        "traces": ends[~is_assayed].tolist(),
        "holes": ends[is_assayed].mean(axis=1).round(1).tolist(),
        "assays": assays,
    }


def scene(comparison: Comparison) -> dict[str, Any]:
    """Coordinates are from ``origin``, since a graphics card would round those of a map to half a metre."""
    grades, mine = single(comparison), comparison.grades.mine
    solids = solids_of(mine.stopes)
    origin = (np.min([solid.bounds[0] for solid in solids], axis=0) // 100 * 100) * [1, 1, 0]

    def placed(points: Any) -> list[list[float]]:
        return (np.asarray(points) - origin).round(2).tolist()

    halves = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])
    meshes = [(solid.vertices, solid.faces) if solid.corners is None else (solid.corners, halves) for solid in solids]
    low, high = np.quantile(grades.arrays.realizations, [0.1, 0.9], axis=1)
    bodies = [(name, solid) for name, own in comparison.grades.bodies.items() for solid in own]
    return {
        "origin": origin.tolist(),
        "eye": dict(
            zip("xyz", (np.array([1.0, -1.9, 0.8]) @ box_axes(mean_strike(mine.stopes))).tolist(), strict=True)
        ),
        "stopes": [
            {"points": placed(points), "faces": faces.tolist(), "box": faces is halves} for points, faces in meshes
        ],
        "spread": (high - low).round(2).tolist(),
        "lines": [[] if line is None else placed(line) for line in mine.developments.get(LINE, ())],
        "driven": [
            [LABELS[model], comparison.schedule(model).first_periods()[len(solids) :].tolist()]
            for model in comparison.results
        ],
        "bodies": [{"name": name, "points": placed(own.vertices), "faces": own.faces.tolist()} for name, own in bodies],
        **_drilling(comparison.grades, origin),
    }
