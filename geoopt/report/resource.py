"""The resource: its statement, its curves of grade against tonnes, its classes, and its way to the mill."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.reconciling import FEED, RESOURCE
from geoopt.elements import content_unit, label_of, suffixed
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.statement import ALL
from geoopt.mine.classes import CLASS
from geoopt.report.chart import chart, grid
from geoopt.report.style import BLUE, GREEN, INK, ORANGE, SKY, VERMILION, shared_legend

_PALE = "#d0d0d0"
_AT_THE_DESIGN = 4  # The place of the design's own cut-off among a statement's.
_MOST_BODIES, _MOST_METALS = 6, 3  # that get a panel


def _grades(result: Comparison | Estimate) -> Estimate:
    return result.grades if isinstance(result, Comparison) else result


def _units(grades: Estimate) -> dict[str, str]:
    return {name: account.unit for name, account in grades.metals.items()} or {"": "g/t"}


def _with_range(table: pd.DataFrame, name: str, scale: float) -> list[str]:
    ends = table[[name, f"{name}_p10", f"{name}_p90"]].to_numpy() / scale
    form = ",.0f" if ends.max() >= 100 else ".3g"
    spreads = (ends[:, 2] - ends[:, 1]) / 2 / np.maximum(ends[:, 0], 1e-12)
    return [
        f"{mean:{form}}" + (f"\xa0±{spread:.0%}" if spread > 0 else "")
        for mean, spread in zip(ends[:, 0], spreads, strict=True)
    ]


def statement_tables(grades: Estimate) -> dict[str, pd.DataFrame]:
    """The statement at the design's cut-off, as text."""
    if (table := grades.checks.resources) is None:
        return {}
    cutoffs = np.unique(table["cutoff"])
    cutoff = cutoffs[min(_AT_THE_DESIGN, len(cutoffs) - 1)]
    table = table[(table["cutoff"] == cutoff) & (table["tonnes"] > 0)]
    is_only_body = (table["body"] != ALL) & (table["body"].nunique() == 2)
    is_only_class = (table[CLASS] == ALL) & (table.groupby("body")[CLASS].transform("size") == 2)
    table = table[~is_only_body & ~is_only_class]
    if table.empty:
        return {}
    columns = {"Body": table["body"].replace(ALL, "All"), "Class": table[CLASS].str.capitalize()}
    columns["kt"] = _with_range(table, "tonnes", 1e3)
    for name, unit in _units(grades).items():
        columns[f"{label_of(name)} ({unit})"] = table[suffixed("grade", name)].map("{:.3g}".format)
        columns[f"{label_of(name)} (k{content_unit(unit)})"] = _with_range(table, suffixed("content", name), 1e3)
    shown = pd.DataFrame(columns)
    shown.attrs["about"] = (
        f"This is the rock in place above the design's cut-off of {cutoff:g}, before any dilution or loss."
    )
    return {"statement": shown}


def _curves(result: Comparison | Estimate) -> pd.DataFrame | None:
    if (table := (grades := _grades(result)).checks.resources) is None:
        return None
    table = table[(table["body"] == ALL) & (table[CLASS] == ALL) & (table["tonnes_p10"] > 0)]
    table.attrs["units"] = dict(list(_units(grades).items())[:_MOST_METALS])
    return table


@chart(_curves, lambda table: grid(1, 1 + len(table.attrs["units"]), 2.9)(table))
def resource_curves(table: pd.DataFrame, axes: Any) -> None:
    """The resource above each cut-off, with bands from P10 to P90."""
    panels = [("tonnes", 1e6, "Tonnes (Mt)")]
    panels += [
        (suffixed("grade", name), 1, f"{label_of(name)} ({unit})") for name, unit in table.attrs["units"].items()
    ]
    for ax, (name, scale, label) in zip(axes, panels, strict=True):
        ax.fill_between(
            table["cutoff"],
            table[f"{name}_p10"] / scale,
            table[f"{name}_p90"] / scale,
            color=SKY,
            alpha=0.5,
            linewidth=0,
        )
        ax.plot(table["cutoff"], table[name] / scale, color=BLUE, marker="o", markersize=3)
        ax.set(xlabel="Cut-off", ylabel=label, ylim=(0, None))


def _classed_blocks(result: Comparison | Estimate) -> pd.DataFrame | None:
    """The likely blocks of the largest bodies, each seen square to its own plane."""
    grades, tables = _grades(result), []
    if grades.blocks is None or CLASS not in grades.blocks or not grades.bodies:
        return None
    blocks, holes = grades.blocks[grades.blocks["chance"] >= 0.2], grades.checks.holes
    for body in blocks.groupby("body")["ore_t"].sum().nlargest(_MOST_BODIES).index:
        own = blocks[blocks["body"] == body]
        places = own[["x", "y", "z"]].to_numpy()
        normal = np.linalg.eigh(np.cov(places.T) if len(own) > 1 else np.eye(3))[1][:, 0]
        strike = np.arctan2(-normal[1], normal[0])
        along = np.array([np.sin(strike), np.cos(strike), 0.0])
        down = np.cross(normal, along)
        view = np.column_stack([along, down * (np.sign(down[2]) or 1)])
        seen = pd.DataFrame((places - places.mean(axis=0)) @ view, columns=["along_m", "up_m"])
        tables.append(seen.assign(body=body, what=own[CLASS].to_numpy()))
        if holes is not None:
            ends = holes[["x", "y", "z"]].to_numpy()
            is_near = KDTree(places).query(ends)[0] <= own["dx"].iloc[0]
            cuts = pd.DataFrame((ends[is_near] - places.mean(axis=0)) @ view, columns=["along_m", "up_m"])
            tables.append(cuts.groupby(holes["hole"].to_numpy()[is_near]).mean().assign(body=body, what="hole"))
    return pd.concat(tables, ignore_index=True).round(1) if tables else None


def _body_panels(table: pd.DataFrame) -> dict[str, Any]:
    rows = -(-table["body"].nunique() // 3)
    return grid(rows, min(table["body"].nunique(), 3), 0.5 + 3.0 * rows)(table)


@chart(_classed_blocks, _body_panels)
def resource_classes(table: pd.DataFrame, axes: Any) -> None:
    """The class of each block, seen square to its body, with the places where holes cut it."""
    colours = {"inferred": _PALE, "indicated": SKY, "measured": GREEN}
    looks = {name: {"color": colour, "marker": "s", "s": 20} for name, colour in colours.items()}
    for ax, (body, own) in zip(axes, table.groupby("body", sort=False), strict=False):
        for name, look in (looks | {"hole": {"color": INK, "s": 8}}).items():
            if len(part := own[own["what"] == name]):
                ax.scatter(
                    part["along_m"], part["up_m"], linewidths=0, label=name.capitalize(), rasterized=True, **look
                )
        ax.set(title=str(body), xlabel="Along strike (m)", ylabel="Up the dip (m)", aspect="equal")
    for ax in axes[table["body"].nunique() :]:
        ax.set_axis_off()
    shared_legend(axes)


@chart(lambda comparison: comparison.resource_to_feed(), grid(height=3.6))
def resource_to_feed(table: pd.DataFrame, axes: Any) -> None:
    """The tonnes that each step takes or adds, from all the rock in the resource to the plants' feed."""
    ax, kt, is_total = axes[0], table["tonnes"] / 1e3, table["step"].isin([RESOURCE, FEED])
    colours = np.select([is_total, kt < 0], [BLUE, VERMILION], ORANGE)
    bars = ax.barh(table["step"], kt, 0.7, np.where(is_total, 0, kt.cumsum() - kt), color=colours)
    ends = np.maximum(kt.cumsum(), kt.cumsum() - kt).where(~is_total, kt)
    for bar, end, amount, total in zip(bars, ends, kt, is_total, strict=True):
        text = f"{amount:{'' if total else '+'},.0f}".replace("-", "−") if round(amount) else "0"
        ax.annotate(text, (end, bar.get_y() + bar.get_height() / 2), (3, 0), textcoords="offset points", va="center")
    ax.invert_yaxis()
    ax.set(xlabel="Tonnes (kt)", xlim=(0, 1.15 * max(ends.max(), 1)))
