"""Figures of the grades' score on left-out holes."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoopt.elements import suffixed
from geoopt.estimation.holdout import Holdout
from geoopt.geostats.validation import coverage
from geoopt.report.chart import chart, grid
from geoopt.report.metals import shown_in
from geoopt.report.style import BLUE, GREY, INK, ORANGE, PALE, shared_legend

_CLASSES = 6


def _intercepts(scored: Holdout) -> pd.DataFrame:
    table = scored.table.copy(deep=False)
    table.attrs["shown"] = scored.metal, scored.unit
    return table


@chart(_intercepts, grid(1, 2, 3.8, sharex=True, sharey=True))
def left_out_grades(table: pd.DataFrame, axes: Any) -> None:
    """Left-out intercepts against their estimates. Class means on the diagonal promise what is found."""
    top = 1.05 * max(table["actual"].quantile(0.99), table[["ok", "etype"]].quantile(0.99).max(), 1e-6)
    for ax, (method, label) in zip(axes, {"ok": "OK", "etype": "E-type"}.items(), strict=True):
        shown = table["actual"].clip(upper=top)
        ax.scatter(table[method], shown, 8, BLUE, alpha=0.45, linewidths=0, label="Intercepts (the highest at the top)")
        classes = table.groupby((table[method].rank(method="first") - 1) * _CLASSES // len(table))
        ax.plot(classes[method].mean(), classes["actual"].mean(), "o-", color=ORANGE, label="Class means")
        ax.plot([0, top], [0, top], color=INK, linewidth=0.8)
        ax.set(
            title=label,
            xlabel=f"Estimated without the hole ({shown_in(table).unit})",
            xlim=(0, top),
            ylim=(0, 1.02 * top),
        )
    axes[0].set_ylabel(f"Found ({shown_in(table).unit})")
    shared_legend(axes)


def _coverage(scored: Holdout) -> pd.DataFrame:
    actual = scored.table["actual"].to_numpy()
    domains = scored.table.groupby("domain", sort=False).indices
    return pd.concat(
        coverage(scored.realizations[rows], actual[rows]).assign(domain=of) for of, rows in domains.items()
    )


@chart(_coverage)
def left_out_coverage(table: pd.DataFrame, axes: Any) -> None:
    """How often the realizations' intervals hold a left-out intercept. Below the diagonal they are too narrow."""
    axes[0].plot([0, 100], [0, 100], color=GREY, linewidth=0.8)
    for name, part in table.groupby("domain", sort=False):
        axes[0].plot(100 * part["level"], 100 * part["covered"], marker="o", label=f"Domain {name}" if name else "All")
    axes[0].set(xlabel="Width of the central interval (%)", ylabel="Intercepts inside it (%)")
    axes[0].legend()


@chart(lambda scored: _intercepts(scored).assign(error=scored.table["ok"] - scored.table["actual"]), grid(1, 2, 3.6))
def left_out_errors(table: pd.DataFrame, axes: Any) -> None:
    """Kriging's errors in plan and in section. Patches of one colour point to a trend or a missed domain."""
    reach, labels = max(float(np.quantile(abs(table["error"]), 0.9)), 1e-9), {"x": "East (m)", "y": "North (m)"}
    along = "x" if np.ptp(table["x"]) >= np.ptp(table["y"]) else "y"
    for ax, (first, second) in zip(axes, (("x", "y"), (along, "z")), strict=True):
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "edgecolors": GREY, "linewidths": 0.2}
        dots = ax.scatter(table[first], table[second], 14, table["error"], **colours)
        ax.set(xlabel=labels[first], ylabel=labels.get(second, "Elevation (m)"))
        ax.set_aspect("equal", adjustable="datalim")
        ax.locator_params(nbins=4)
    axes[0].figure.colorbar(dots, ax=list(axes), label=f"OK less found ({shown_in(table).unit})", extend="both")


def _crossings(scored: Holdout) -> pd.DataFrame | None:
    if (table := scored.crossings) is not None:
        table = table.copy(deep=False)
        table.attrs["shown"] = scored.metal, scored.unit
    return table


@chart(_crossings, grid(1, 2, 4.0))
def left_out_crossings(table: pd.DataFrame, axes: Any) -> None:
    """The ore and the metal that left-out holes found, against their means and 80% intervals. Misses lie at 0."""
    labels = {"ore_m": "Ore in the hole (m)", "metal": f"Metal in the hole (m × {shown_in(table).unit})"}
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        ax.hlines(table[name], table[f"{name}_p10"], table[f"{name}_p90"], PALE, linewidth=0.8)
        for body, part in table.groupby("body", sort=False):
            ax.scatter(part[f"{name}_mean"], part[name], 10, linewidths=0, label=f"Body {body}", zorder=3)
        ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        ax.set(title=label, xlabel="Foreseen without the hole", ylabel="Found")
    shared_legend(axes)


def holdout_files(scored: Holdout) -> dict[str, str | bytes]:
    charts = left_out_grades, left_out_coverage, left_out_errors, left_out_crossings
    files: dict[str, str | bytes] = {}
    for part, figure in itertools.product(scored.each_metal(), charts):
        named = replace(figure, name=suffixed(figure.name, part.metal))
        files |= {f"figures/{name}": content for name, content in named.files(part).items()}
    return files
