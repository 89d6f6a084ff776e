"""The figures and the report of the hill of value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter
from matplotlib.tri import Triangulation

from geoopt.design.settings import CUTOFF_UNITS
from geoopt.report.chart import chart, grid
from geoopt.report.layout import development_layout
from geoopt.report.page import embedded, pages
from geoopt.report.style import BLUE, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, shared_legend
from geoopt.report.tables import cautions_of
from geoopt.scoping.designs import ZONES
from geoopt.scoping.hill import Hill

_RATE_TICKS = np.outer(10.0 ** np.arange(-1, 6), [1, 1.5, 2, 3, 5, 7]).ravel()


def _points(hill: Hill) -> pd.DataFrame:
    return hill.points.assign(**hill.marks._asdict())


def _rate_axis(ax: Any, rates_kt: pd.Series) -> None:
    low, high = rates_kt.min() / 1.12, rates_kt.max() * 1.12
    ticks = _RATE_TICKS[(low <= _RATE_TICKS) & (high >= _RATE_TICKS)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="Mill feed (kt a year)", xlim=(low, high))


def _cutoff_label(table: pd.DataFrame) -> str:
    return f"Cut-off ({CUTOFF_UNITS[str(table.columns[1])]})"


@chart(_points, lambda table: grid()(table) | {"size": (9.0, 5.6)})
def hill_of_value(table: pd.DataFrame, axes: Any) -> None:
    """The NPV in M$ at each rate and cut-off that was tried. The shading between the points is interpolated."""
    ax, rates_kt, cutoffs, npv = axes[0], table["rate_t"] / 1e3, table.iloc[:, 1], table["npv"] / 1e6
    if min(rates_kt.nunique(), cutoffs.nunique()) > 1 and len(table) > 3 and np.ptp(npv) > 0:
        triangles = Triangulation(np.log(rates_kt) / np.ptp(np.log(rates_kt)), cutoffs / np.ptp(cutoffs)).triangles
        shading = ax.tricontourf(Triangulation(rates_kt, cutoffs, triangles), npv, 12, cmap="YlGn", alpha=0.55)
        ax.figure.colorbar(shading, ax=ax, label="NPV (M$)")
    tied = table["tied"].to_numpy()
    ax.plot(rates_kt[~tied], cutoffs[~tied], "o", color=GREY, label="Tried")
    ax.plot(rates_kt[tied][1:], cutoffs[tied][1:], "o", color=BLUE, markersize=6, label="Cannot be told from the best")
    ax.plot(rates_kt[0], cutoffs[0], "*", color=VERMILION, markersize=14, label="Best")
    for rate, cutoff, value in zip(rates_kt, cutoffs, npv, strict=True):
        text = f"{value:,.0f}" if npv.abs().max() > 100 else f"{value:.1f}"
        ax.annotate(text, (rate, cutoff), xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8)
    marks = table.iloc[0]
    ax.axhline(marks["break_even_cutoff"], color=INK, linestyle=":", linewidth=1, label="Break-even cut-off")
    ax.axhline(marks["lane_cutoff"], color=PURPLE, linestyle="--", linewidth=1, label="Lane's cut-off")
    ax.axvline(marks["taylor_rate_t"] / 1e3, color=ORANGE, linestyle="-.", linewidth=1, label="Taylor's rule")
    _rate_axis(ax, pd.concat([rates_kt, table["taylor_rate_t"] / 1e3]))
    ax.set_ylabel(_cutoff_label(table))
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    ax.grid(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)


@chart(lambda hill: hill.points, grid(1, 2, 3.2, sharey=True))
def scope_downside(table: pd.DataFrame, axes: Any) -> None:
    """The mean NPV with its P10 and P90, along the two lines through the best point."""
    rates_kt, cutoffs = table["rate_t"] / 1e3, table.iloc[:, 1]
    for ax, varied, held in ((axes[0], rates_kt, cutoffs), (axes[1], cutoffs, rates_kt)):
        line = table[held == held[0]].assign(x=varied).sort_values("x")
        low, high = line["npv_p10"] / 1e6, line["npv_p90"] / 1e6
        ax.fill_between(line["x"], low, high, color=SKY, alpha=0.4, linewidth=0, label="P10 to P90")
        ax.plot(line["x"], line["npv"] / 1e6, "o-", color=BLUE, label="Mean")
    _rate_axis(axes[0], rates_kt)
    axes[0].set(ylabel="NPV (M$)", title="At the best cut-off")
    axes[1].set(xlabel=_cutoff_label(table), title="At the best rate")
    shared_legend(axes)


def _in_millions(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    return table[list(headings)].div(1e6).map("{:,.1f}".format).rename(columns=headings)


def point_table(hill: Hill) -> pd.DataFrame:
    """The points as text, in M$."""
    points = hill.points
    money = {"capital": "Capital", "npv": "NPV", "npv_p10": "P10", "npv_cvar": "Worst tenth"}
    columns = {
        "kt a year": (points["rate_t"] / 1e3).map("{:,.0f}".format),
        _cutoff_label(points): points[hill.cutoff_name].map("{:g}".format),
        "Milled (Mt)": (points["milled_t"] / 1e6).map("{:.2f}".format),
        "Life (years)": points["life_years"].map("{:.1f}".format),
        **_in_millions(points, money),
        "Loss": points["chance_of_loss"].map("{:.0%}".format),
        "Tied": points["tied"].map({True: "yes", False: ""}),
    }
    return pd.DataFrame(columns)


def scope_files(hill: Hill) -> dict[str, str | bytes]:
    charts, trials = [hill_of_value, scope_downside], hill.refinements
    drawn = {name: file for figure in charts for name, file in figure.files(hill).items()}
    drawn |= development_layout.files(hill.chosen)
    zones = {f"cutoff_{zone}": f"Cut-off, {zone}" for zone in ZONES}
    gains = {"npv": "NPV", "gain": "Gain on validation", "gain_low": "95% from", "gain_high": "95% to"}
    described = trials[["trial", *zones, "dropped"]].rename(
        columns={"trial": "M$", **zones, "dropped": "Stopes dropped"}
    )
    page = (
        pages()
        .get_template("scope.html")
        .render(
            hill=hill,
            cautions=cautions_of(hill.chosen),
            figures=embedded(charts, drawn),
            layout=embedded([development_layout], drawn),
            points=point_table(hill),
            trials=described.join(_in_millions(trials, gains)),
        )
    )
    return {"report.html": page, **{f"figures/{name}": file for name, file in drawn.items()}}
