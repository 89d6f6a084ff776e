"""The stability graph, and the table of the walls that it shows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from geoopt.estimation.estimate import Estimate
from geoopt.report.chart import chart, grid
from geoopt.report.metals import estimate_of
from geoopt.report.style import GREY

_LABELS = {"hanging": "Hanging walls", "foot": "Footwalls", "back": "Backs"}
_CHANCES = (0.1, 0.5, 0.9)


@chart(lambda result: estimate_of(result).checks.stability, grid(height=4.2))
def stability_graph(table: pd.DataFrame, axes: Any) -> None:
    """Each wall's stability number against its hydraulic radius. Along each line, that share of walls fails."""
    ax, radius_m, number = axes[0], table["hydraulic_radius_m"], table["stability_number"]
    for wall, part in table.groupby("wall", sort=False):
        ax.scatter(
            part["hydraulic_radius_m"], part["stability_number"], 12, alpha=0.5, linewidths=0, label=_LABELS[str(wall)]
        )
    numbers, (a, b, c) = np.array([number.min() / 5, number.max() * 5]), table[["a", "b", "c"]].iloc[0]
    for chance in _CHANCES if b else ():
        radii_m = np.exp((logit(chance) + a + c * np.log(numbers)) / b)
        ax.plot(radii_m, numbers, color=GREY, linewidth=0.8)
        ax.annotate(f"{chance:.0%}", (radii_m[1], numbers[1]), ha="center", va="bottom", color=GREY)
    ax.set(xscale="log", yscale="log", xlabel="Hydraulic radius (m)", ylabel="Stability number")
    ax.set_xlim(left=min(radius_m.min() / 1.5, 1))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.legend(loc="lower right")


def stability_tables(grades: Estimate) -> dict[str, pd.DataFrame]:
    if (walls := grades.checks.stability) is None:
        return {}
    by_wall = walls.assign(likely=walls["chance_of_failing"] > 0.5).groupby("wall", sort=False)
    table = {
        "Median hydraulic radius (m)": by_wall["hydraulic_radius_m"].median(),
        "Mean chance of failing": by_wall["chance_of_failing"].mean().map("{:.0%}".format),
        "More likely than not to fail": by_wall["likely"].sum(),
        "Expected overbreak (m)": by_wall["overbreak_m"].mean(),
    }
    return {"walls": pd.DataFrame(table).rename(index=_LABELS).rename_axis("Walls").reset_index()}
