"""Figures of the stope design."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from geoopt.design.outcome import IN_VALUE
from geoopt.elements import VALUE
from geoopt.report.chart import chart, grid
from geoopt.report.metals import Shown, estimate_of
from geoopt.report.style import INK


def _designed_on(table: pd.DataFrame) -> tuple[pd.DataFrame, Shown]:
    """A design's table under the names that it has for gold, and whether it is of gold or of value."""
    if "value" not in table:
        return table, Shown()
    return table.rename(columns={value: grade for grade, value in IN_VALUE.items()}), Shown(VALUE, "$/t")


def _section_panels(table: pd.DataFrame) -> dict[str, Any]:
    return grid(2, 2, 7.0)(table)


@chart(lambda result: estimate_of(result).checks.design_sections, _section_panels)
def design_sections(table: pd.DataFrame, axes: Any) -> None:
    """The stopes' outlines on the grade that they were designed from. White rock is barren or unknown."""
    table, shown = _designed_on(table)
    scale = Normalize(0, max(table["grade"].quantile(0.98), 1e-6))
    for ax, (view, part) in zip(axes, table.groupby("view", sort=False), strict=False):
        pixels, outlines = part[part["grade"].notna()], part[part["a_end"].notna()]
        if len(pixels):
            picture = pixels.pivot_table(index="b", columns="a", values="grade")
            filled = [_evenly(labels.to_numpy()) for labels in (picture.index, picture.columns)]
            picture = picture.reindex(index=filled[0], method="nearest", tolerance=0.1)
            picture = picture.reindex(columns=filled[1], method="nearest", tolerance=0.1)
            ax.pcolormesh(picture.columns, picture.index, picture, cmap="YlOrRd", norm=scale, rasterized=True)
        lines = outlines[["a", "b", "a_end", "b_end"]].to_numpy().reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(lines), colors=INK, linewidths=0.7))
        across = str(view).startswith("Section")
        ax.set(title=view, xlabel="Across strike (m)" if across else "Along strike (m)")
        ax.set_ylabel("Across strike (m)" if str(view).startswith("Plan") else "Elevation (m)")
        ax.set_aspect("equal", adjustable="datalim")
        ax.autoscale()
        ax.grid(False)
    colours = ScalarMappable(scale, "YlOrRd")
    axes[0].figure.colorbar(colours, ax=list(axes), label=shown.axis, shrink=0.6, extend="max")


def _evenly(places: np.ndarray) -> np.ndarray:
    """Evenly spaced places with their gaps filled in, so that no pixel is stretched over one."""
    if len(places) < 2:
        return places
    gaps = np.diff(places)
    count = np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
    return np.linspace(places[0], places[-1], int(count) + 1)


@chart(lambda result: estimate_of(result).checks.cutoffs, grid(1, 3, 2.8))
def design_cutoffs(table: pd.DataFrame, axes: Any) -> None:
    """Tonnes, grade and value of the designed stopes that are above each cut-off. Their walls are not drawn again."""
    table, shown = _designed_on(table)
    above = ("Value above the cut-off (M$)", 1e6) if shown.name else ("Gold above the cut-off (kg)", 1e3)
    panels = {
        "tonnes": ("Rock (kt)", 1e3),
        "grade": (shown.axis, 1),
        "grams_above_cutoff": above,
    }
    for ax, (column, (label, unit)) in zip(axes, panels.items(), strict=True):
        ax.plot(table["cutoff"], table[column] / unit, marker="o")
        ax.set(xlabel=f"Cut-off ({shown.unit})", ylabel=label)


@chart(lambda result: estimate_of(result).checks.design, grid(height=3.0))
def design_chances(table: pd.DataFrame, axes: Any) -> None:
    """Each designed stope's chance of being above the cut-off, against its mean grade. Larger points are heavier."""
    table, shown = _designed_on(table)
    axes[0].scatter(
        table["grade"], 100 * table["chance_above_cutoff"], 30 * table["tonnes"] / table["tonnes"].max(), alpha=0.6
    )
    axes[0].set(xlabel=f"{shown.axis}, the mean of the solid", ylabel="Chance above the cut-off (%)", ylim=(-3, 103))
