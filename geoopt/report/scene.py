"""The data of the report's 3-D view. The page draws it with Plotly, whose script is embedded."""

import base64
import functools
from importlib.resources import files
from typing import Any

import numpy as np

from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import LABELS
from geoopt.geostats.blocks import box_axes
from geoopt.mine.drawing import LINE
from geoopt.mine.geometry import mean_strike, solids_of
from geoopt.mine.solids import QUADS
from geoopt.report.metals import single


@functools.cache
def plotly_script() -> str:
    """In base64, so that nothing in it can be taken for the page's own markup."""
    return base64.b64encode(files("plotly").joinpath("package_data/plotly.min.js").read_bytes()).decode()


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
    holes = comparison.grades.each_metal()[0].checks.holes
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
        "holes": [] if holes is None else placed(holes[["x", "y", "z"]]),
    }
