"""Figures and tables of the ore bodies, with the holes that they were drawn from."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from geoopt.comparison.comparison import Comparison
from geoopt.elements import VALUE
from geoopt.estimation.crossings import body_scores
from geoopt.estimation.estimate import Estimate
from geoopt.report import body_views
from geoopt.report.chart import chart, grid
from geoopt.report.metals import Shown, estimate_of, shown_in
from geoopt.report.style import BLUE, GREY, INK

_ORE, _ORE_EDGE, _STOPE = "#CFE8DC", "#4C9A7A", "#56B4E955"
_ASSAYS = "inferno_r"
_MOST_NAMED = 16  # holes in a section
_MOST_MISSED = 25  # intercepts on the page


def shown_holes(grades: Estimate) -> tuple[pd.DataFrame | None, Shown]:
    """The holes' traces with a column of grades, and what those are of. An estimate may have none."""
    if (holes := grades.checks.holes) is None or "hole" not in holes:
        return None, Shown()
    if "value" in holes:
        return holes.rename(columns={"value": "grade"}), Shown(VALUE, "$/t")
    first = grades.each_metal()[0]
    return holes, Shown(first.metal, first.unit)


def _view(result: Comparison | Estimate, is_plan: bool) -> pd.DataFrame | None:
    holes, shown = shown_holes(grades := estimate_of(result))
    if holes is None or not grades.bodies or grades.checks.bodies is None:
        return None
    parts = [body_views.plan(grades, holes)] if is_plan else body_views.sections(grades, holes, grades.checks.bodies)
    table = pd.concat(parts, ignore_index=True)
    table.attrs["shown"] = shown
    return table


def _draw(ax: Axes, view: pd.DataFrame, scale: Normalize) -> None:
    first = view.drop_duplicates("part")
    points = np.split(view[["a", "b"]].to_numpy(), np.flatnonzero(np.diff(view["part"])) + 1)
    kinds = {kind: first[first["kind"] == kind] for kind in ("body", "stope", "hole", "assay", "hit", "miss")}
    lines = {kind: [points[part] for part in rows["part"]] for kind, rows in kinds.items()}
    edge = min(0.7, 60 / max(len(lines["stope"]), 1) + 0.15)
    ax.add_collection(PolyCollection(lines["body"], facecolors=_ORE, edgecolors=_ORE_EDGE, linewidths=0.8))
    ax.add_collection(PolyCollection(lines["stope"], facecolors=_STOPE, edgecolors=BLUE, linewidths=edge))
    ax.add_collection(LineCollection(lines["hole"], colors=GREY, linewidths=0.5))
    graded: dict[str, Any] = {"cmap": _ASSAYS, "norm": scale}
    ax.add_collection(LineCollection(lines["assay"], array=kinds["assay"]["grade"], linewidths=2.6, **graded))
    hits, misses = kinds["hit"], kinds["miss"]
    ax.scatter(hits["a"], hits["b"], 22, hits["grade"], edgecolors=INK, linewidths=0.4, plotnonfinite=True, **graded)
    ax.scatter(misses["a"], misses["b"], 16, INK, marker="x", linewidths=0.7)
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale()
    ax.grid(False)


def _key(table: pd.DataFrame, axes: Any) -> Normalize:
    scale = Normalize(0, max(np.nan_to_num(table["grade"].quantile(0.95)), 1e-6))
    figure, share = axes[0].figure, 0.6 if len(axes) == 1 else min(2.4 / len(axes), 0.8)
    figure.colorbar(
        ScalarMappable(scale, _ASSAYS), ax=list(axes), label=shown_in(table).axis, shrink=share, extend="max"
    )
    keys: list[Any] = [Patch(fc=_ORE, ec=_ORE_EDGE, label="Likeliest body"), Patch(fc=_STOPE, ec=BLUE, label="Stope")]
    keys.append(Line2D([], [], color=GREY, linewidth=0.6, label="Hole, with no assay"))
    if (table["kind"] == "miss").any():
        keys.append(Line2D([], [], color=INK, marker="x", linestyle="", label="Hole that missed"))
    figure.legend(handles=keys, loc="outside lower center" if figure.get_layout_engine() else "lower center", ncols=4)
    return scale


@chart(lambda result: _view(result, True), lambda _: {"nrows": 1, "ncols": 1, "size": (8.0, 7.0)})
def body_plan(table: pd.DataFrame, axes: Any) -> None:
    """The bodies and their stopes from above, with the holes and their assays."""
    _draw(ax := axes[0], table, _key(table, axes))
    for name, outline in table[table["kind"] == "body"].groupby("label"):
        outline = outline[outline["part"] == outline["part"].mode()[0]]
        top = outline.loc[outline["b"].idxmax()]
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
        ax.annotate(
            name, (top["a"], top["b"]), (0, 6), textcoords="offset points", ha="center", weight="bold", bbox=box
        )
    ax.set(xlabel="East (m)", ylabel="North (m)")
    ax.locator_params(nbins=6)


def _section_panels(table: pd.DataFrame) -> dict[str, Any]:
    rows = table["body"].nunique()
    return grid(rows, 3, width_ratios=[1.4, 1, 1])(table) | {"size": (11.0, 4.0 * rows + 0.4)}


@chart(lambda result: _view(result, False), _section_panels)
def body_sections(table: pd.DataFrame, axes: Any) -> None:
    """Each of the largest bodies face on, with each hole's mean grade in it, and cut where it is best drilled.

    A cross-section looks along the strike, and shows the holes within 15 m of it. A hollow dot is a hit that was
    not assayed.
    """
    scale = _key(table, axes)
    for row, (body, views) in zip(np.reshape(axes, (-1, 3)), table.groupby("body", sort=False), strict=True):
        for ax, (name, view) in zip(row, views.groupby("view", sort=False), strict=False):
            _draw(ax, view, scale)
            holes = view[view["kind"] == "hole"].drop_duplicates("label", keep="last")  # Collars crowd each other.
            for hole in holes.itertuples() if len(holes) <= _MOST_NAMED else ():
                ax.annotate(hole.label, (hole.a, hole.b), fontsize=5.5, color=GREY, ha="center", va="top")
            ax.set(title=f"{body}: {name}", xlabel="Along strike (m)" if ax is row[0] else "Across strike (m)")
            ax.set_ylabel(("Across strike (m)" if name == "plan" else "Elevation (m)") if ax is row[0] else "")
            ax.locator_params(nbins=5)


def body_tables(grades: Estimate) -> dict[str, pd.DataFrame]:
    """For the page: the bodies, their scores on left-out holes, and the richest intercepts that are in no stope."""
    tables, (bodies, crossings, rich) = {}, (grades.checks.get(key) for key in ("bodies", "crossings", "intercepts"))
    if bodies is not None:
        headings = {"body": "Body", "shape": "Shape", "holes": "Holes", "strike": "Strike (°)", "dip": "Dip (°)"}
        headings |= {"tonnes": "Body (kt)", "stopes": "Stopes", "stope_tonnes": "In stopes (kt)"}
        in_kt = {name: (bodies[name] / 1e3).round() for name in ("tonnes", "stope_tonnes") if name in bodies}
        tables["bodies"] = bodies.assign(**in_kt).filter(headings).rename(columns=headings)
    if crossings is not None and len(crossings):
        scores = body_scores(crossings)
        tables["body_scores"] = pd.DataFrame(
            {
                "Body": scores["body"],
                "Left-out holes": scores["holes"],
                "Hits": scores["hits"],
                "Expected": scores["expected_hits"].round(),
                "Bias in thickness": scores["ore_m_bias"].map("{:+.0%}".format),
                "Thickness in its 80% interval": scores["ore_m_covered_80"].map("{:.0%}".format),
                "Bias in metal": scores["metal_bias"].map("{:+.0%}".format),
                "Metal in its 80% interval": scores["metal_covered_80"].map("{:.0%}".format),
            }
        )
    if rich is not None and len(missed := rich[rich["reason"].fillna("") != ""][:_MOST_MISSED]):
        headings = {"hole": "Hole", "from": "From (m)", "length_m": "Length (m)", "grade": "Grade (g/t)"}
        headings |= {"value": "Value ($/t)", "body": "Body", "reason": "Why it is in no stope"}
        tables["missed_intercepts"] = missed.fillna({"body": ""}).round(1).filter(headings).rename(columns=headings)
    return tables
