"""The mine at a glance, for the report's first screen."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.mine.geometry import centres, solids_of
from geoopt.mine.headings import LINE
from geoopt.report.chart import chart, grid
from geoopt.report.style import GREY

_TURN, _TILT = np.radians(25), np.radians(20)  # of the view, from square to the mine's length and from level
_UNMINED = "#dddddd"


class _Shapes(list[Floats]):
    """They ride along with a table, and are no part of its CSV."""

    def __deepcopy__(self, memo: object) -> "_Shapes":
        return self


def _view(places: Floats) -> Floats:
    """As columns, the directions that are seen as right, as up and as near."""
    east, north = np.linalg.eigh(np.cov(places[:, :2].T) if len(places) > 1 else np.eye(2))[1][:, -1]
    bearing = np.arctan2(north, east) % np.pi + _TURN
    right, level = np.array([np.cos(bearing), np.sin(bearing), 0]), np.array([np.sin(bearing), -np.cos(bearing), 0])
    near = np.cos(_TILT) * level + [0, 0, np.sin(_TILT)]
    return np.column_stack([right, np.cross(near, right), near])


def _years(comparison: Comparison) -> pd.DataFrame:
    plan, mine = comparison.plan(), comparison.grades.mine
    view, first = _view(centres(mine.stopes)), plan.schedule.first_periods()
    years = np.where(first > 0, plan.problem.years[first - 1], np.nan)
    table = pd.DataFrame({"id": mine.stope_ids, "mined_after_years": years[: len(mine.stopes)]})
    lines = [line for line, period in zip(mine.developments.get(LINE, ()), first[len(table) :], strict=False) if period]
    table.attrs["faces"] = _Shapes(solid.vertices[solid.faces] @ view for solid in solids_of(mine.stopes))
    table.attrs["lines"] = _Shapes(line @ view[:, :2] for line in lines if line is not None)
    return table


@chart(_years, lambda table: grid()(table) | {"size": (4.5, 2.7)})
def the_mine(table: pd.DataFrame, axes: Any) -> None:
    """The stopes by the year in which they are mined, and any drawn development. Grey ones stay in the ground."""
    ax, faces, years = axes[0], np.concatenate(table.attrs["faces"]), table["mined_after_years"]
    order = np.argsort(faces[..., 2].mean(axis=1))
    of_faces = np.repeat(years.to_numpy(), [len(own) for own in table.attrs["faces"]])[order]
    stopes = PolyCollection(list(faces[order, :, :2]), edgecolors="face", linewidths=0.2, rasterized=True, zorder=2)
    stopes.set(array=np.ma.masked_invalid(of_faces), norm=Normalize(0, np.nan_to_num(years.max(), nan=1)))
    stopes.set_cmap(stopes.get_cmap().with_extremes(bad=_UNMINED))
    ax.add_collection(LineCollection(table.attrs["lines"], colors=GREY, linewidths=0.4, zorder=1))
    ax.add_collection(stopes)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(stopes, ax=ax, label="Year", shrink=0.8)
