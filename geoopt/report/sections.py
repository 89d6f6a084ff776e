"""Pictures of the mine. The paper's Figures 2, 8 and 9, and long sections by period."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from geoopt.arrays import Floats
from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.mine.geometry import SOLID, along_and_across, sizes, solids_of
from geoopt.mine.solids import QUADS
from geoopt.report.chart import Panels, chart, grid
from geoopt.report.style import ORANGE, PALE, SKY, shared_legend

_ELEVATION, _AZIMUTH = 22, -62
LONG_SECTION, PLAN = "long section", "plan"


def estimate_of(result: Comparison | Estimate) -> Estimate:
    return (result.grades if isinstance(result, Comparison) else result).of_stopes()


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
        columns = 1 if shape < 0.4 else 2 if count == 4 and shape < 1.2 else count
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


class _Faces(list[Floats]):
    """Each stope's faces, which ride along with its table but are no part of its CSV."""

    def __deepcopy__(self, memo: object) -> "_Faces":
        return self


def _graded_stopes(result: Comparison | Estimate) -> pd.DataFrame:
    grades = estimate_of(result)
    faces = [
        solid.vertices[solid.faces][:, [0, 1, 2, 2]] if solid.corners is None else solid.corners[QUADS]
        for solid in solids_of(grades.mine.stopes)
    ]
    table = grades.mine.stopes.assign(grade=grades.grades_for(grades.models[0])).reset_index(drop=True)
    table.attrs = {"faces": _Faces(faces)}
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
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*limits)
        # Ticks stay out of the corners, where those of two axes would meet.
        ticks = ticks[abs(ticks - middle) <= 0.42 * side]
        ax.set(**{f"{name}ticks": ticks if side > span.max() / 2 else ticks[[0, -1]], f"{name}label": label})
        ax.set(**{f"{name}lim": limits})
        room = max(len(f"{limit:.0f}") for limit in limits) * (0.5 if name == "x" else 1.4)
        ax.tick_params(axis=name, pad=(4 + room) / reach - 8)
        getattr(ax, f"{name}axis").labelpad = (13 + 2 * room) / reach - 21


@chart(_graded_stopes, grid(height=5.2, subplot_kw={"projection": "3d"}))
def stopes_3d(table: pd.DataFrame, axes: Any) -> None:
    """The stopes, coloured by estimated in-situ grade (the paper's Figure 2)."""
    points, ax = np.vstack(table.attrs["faces"]), axes[0]
    faces = Poly3DCollection(points, edgecolors="white", linewidths=min(0.3, 240 / len(points)))
    faces.set_array(np.repeat(table["grade"].to_numpy(), list(map(len, table.attrs["faces"]))))
    ax.add_collection3d(faces)
    _frame(ax, points.min(axis=(0, 1)), points.max(axis=(0, 1)))
    ax.figure.colorbar(faces, ax=ax, label="Gold (g/t)", shrink=0.6, pad=0.12)


def _grade_sections(result: Comparison | Estimate) -> pd.DataFrame:
    grades = estimate_of(result)
    arrays, boxes = {**grades.arrays, "one": grades.arrays.realizations[:, 0]}, section_boxes(grades.mine.stopes)
    views = {"ok": "OK", "etype": "E-type", "one": "One realization", "truth": "Truth"}
    return pd.concat(
        [boxes.assign(view=view, grade=arrays[key]) for key, view in views.items() if key in arrays], ignore_index=True
    )


@chart(_grade_sections, _section_panels("view"))
def grade_sections(table: pd.DataFrame, axes: Any) -> None:
    """In-situ grade in long section or plan (the paper's Figure 8). Stopes behind one another are stripes."""
    _draw_sections(table, axes, "view", "grade", "Gold (g/t)", "viridis")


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
    along, across, up = (
        ("along_m", "length_m", "Along strike (m)"),
        ("across_m", "width_m", "Across strike (m)"),
        ("z", "height_m", "Elevation (m)"),
    )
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
