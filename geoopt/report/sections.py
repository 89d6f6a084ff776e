"""Pictures of the mine. The paper's Figures 2, 8 and 9, and long sections by period."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.mine.geometry import SOLID, along_and_across, sizes
from geoopt.report.chart import Panels, chart, grid
from geoopt.report.metals import estimate_of, of_one_metal, shown_in
from geoopt.report.style import ORANGE, PALE, SKY, shared_legend

LONG_SECTION, PLAN = "long section", "plan"


def _stripes(along: Floats, up: Floats, length: Floats, height: Floats) -> tuple[Floats, Floats]:
    """For each stope, how many lie in its place in a view, and its own number among them from 0."""
    cells = [np.floor((place - place.min()) / np.median(side) + 0.5) for place, side in ((along, length), (up, height))]
    same_place = pd.Series(np.arange(len(along))).groupby(cells)
    return same_place.transform("size").to_numpy(), same_place.cumcount().to_numpy()


def section_boxes(stopes: pd.DataFrame) -> pd.DataFrame:
    """Each stope's rectangle in a long section, or in plan if that hides fewer, as it does of a flat or a wide body.

    Stopes that lie behind one another share their place as stripes.
    """
    along, across = along_and_across(stopes).T
    length, width, height = sizes(stopes).T
    along, elevation = along - along.min(), stopes["z"].to_numpy()
    seen_in, up, side, behind = LONG_SECTION, elevation, height, across
    if _stripes(along, across, length, width)[0].mean() < _stripes(along, up, length, side)[0].mean():
        seen_in, up, side, behind = PLAN, across - across.min(), width, elevation
    order = np.argsort(behind, kind="stable")
    count, number = (values[np.argsort(order)] for values in _stripes(along[order], up[order], length, side))
    bottom, left = up - side / 2 + number * side / count, along + length[along.argmin()] / 2 - length / 2
    box = {"left_m": left, "right_m": left + length, "bottom_m": bottom, "top_m": bottom + side / count}
    return pd.DataFrame({"id": stopes["id"].to_numpy(), **box, "seen_in": seen_in})


def _section_panels(column: str) -> Panels:
    def panels(table: pd.DataFrame) -> dict[str, Any]:
        shape = (table["top_m"].max() - table["bottom_m"].min()) / (table["right_m"].max() - table["left_m"].min())
        count = table[column].nunique()
        side_by_side = 2 if count == 4 and shape < 1.2 else count
        columns = 1 if shape < 0.4 else side_by_side
        height = count // columns * (np.clip(7.4 / columns * shape, 1.2, 5.5) + 0.4) + 0.5
        return grid(count // columns, columns, sharex=True, sharey=True)(table) | {"size": (9.0, height)}

    return panels


def _draw_sections(table: pd.DataFrame, axes: Any, panel: str, value: str, label: str, cmap: str) -> Any:
    shown = table[value].where(table[value] > 0) if value == "period" else table[value]
    scale = Normalize(*(shown.dropna().agg(["min", "max"]) if shown.notna().any() else (1, 2)))
    for ax, (name, part) in zip(axes, table.groupby(panel, sort=False), strict=True):
        x, z = (part[["left_m", "right_m", "right_m", "left_m"]], part[["bottom_m", "bottom_m", "top_m", "top_m"]])
        boxes = PolyCollection(
            list(np.stack([x, z], axis=-1)), array=shown[part.index], cmap=cmap, norm=scale, edgecolors="white"
        )
        # Smoothed edges keep equal schedules alike, wherever a panel's pixels fall.
        boxes.set(linewidth=min(0.5, 60 / len(part)), snap=False, cmap=boxes.cmap.with_extremes(bad=PALE))
        ax.add_collection(boxes)
        ax.autoscale(tight=True)
        flat = np.ptp(z.to_numpy()) < 0.1 * np.ptp(x.to_numpy())
        ax.set(
            title=LABELS.get(str(name), name),
            xlabel="Along strike (m)",
            ylabel="Across strike, in plan (m)" if part["seen_in"].iloc[0] == PLAN else "Elevation (m)",
            aspect="auto" if flat else "equal",
        )
        ax.grid(False)
        ax.label_outer()
    return axes[0].figure.colorbar(boxes, ax=list(axes), label=label, shrink=0.8)


def _grade_sections(grades: Estimate) -> pd.DataFrame:
    arrays, boxes = {**grades.arrays, "one": grades.arrays.realizations[:, 0]}, section_boxes(grades.mine.stopes)
    views = {"ok": "OK", "etype": "E-type", "one": "One realization", "truth": "Truth"}
    return pd.concat(
        [boxes.assign(view=view, grade=arrays[key]) for key, view in views.items() if key in arrays], ignore_index=True
    )


@chart(of_one_metal(_grade_sections), _section_panels("view"))
def grade_sections(table: pd.DataFrame, axes: Any) -> None:
    """In-situ grade in long section or plan (the paper's Figure 8). Stopes behind one another are stripes."""
    _draw_sections(table, axes, "view", "grade", shown_in(table).axis, "viridis")


def _layout(result: Comparison | Estimate) -> pd.DataFrame | None:
    stopes = estimate_of(result).mine.stopes.reset_index(drop=True)
    if SOLID in stopes:  # Boxes would misdraw them, and the design's sections show them better.
        return None
    along, across = along_and_across(stopes).T
    return stopes[["id", "level", "z", "length_m", "width_m", "height_m", "dilution"]].assign(
        along_m=along - along.min(), across_m=across - across.min()
    )


@chart(_layout, grid(1, 3, 3.4))
def stope_layout(table: pd.DataFrame, axes: Any) -> None:
    """The stopes in long section, plan and cross-section, by dilution (the paper's Figure 9)."""
    along = ("along_m", "length_m", "Along strike (m)")
    across = ("across_m", "width_m", "Across strike (m)")
    up = ("z", "height_m", "Elevation (m)")
    outer = table["dilution"] > table["dilution"].min()
    edge = min(0.4, 150 / len(table))
    views = {"Long section": (along, up), "Plan": (along, across), "Cross-section": (across, up)}
    for ax, (title, (first, second)) in zip(axes, views.items(), strict=True):
        for part, colour in ((table[outer], ORANGE), (table[~outer], SKY)):
            if len(part):
                square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
                boxes = (
                    part[[first[0], second[0]]].to_numpy()[:, None]
                    + square * part[[first[1], second[1]]].to_numpy()[:, None]
                )
                label = "Dilution " + " to ".join(
                    dict.fromkeys(f"{end:.0%}" for end in part["dilution"].agg(["min", "max"]))
                )
                ax.add_collection(
                    PolyCollection(boxes, facecolors=colour, edgecolors="white", linewidths=edge, label=label)
                )
        ax.set(title=title, xlabel=first[2], ylabel=second[2])
        wide, high = ax.dataLim.size
        if min(wide, high) > 0.025 * max(wide, high):
            ax.set_aspect("equal", adjustable="datalim")
        else:  # To scale, a narrow vein would be a hairline.
            ax.margins(**{"x" if wide < high else "y": 4})
        ax.autoscale()
    shared_legend(axes)


def _period_sections(comparison: Comparison) -> pd.DataFrame:
    timing = comparison.stope_timing().rename(columns={"extract_first": "period"})[["schedule", "id", "period"]]
    return timing.merge(section_boxes(comparison.grades.mine.stopes), on="id", how="left")


@chart(_period_sections, _section_panels("schedule"))
def long_sections(table: pd.DataFrame, axes: Any) -> None:
    """The period in which each schedule starts each stope. Grey stopes are never mined."""
    bar = _draw_sections(table, axes, "schedule", "period", "Period", "plasma")
    bar.set_ticks(MaxNLocator(6, integer=True, min_n_ticks=1))
