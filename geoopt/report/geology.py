"""Figures of the samples and the realizations. The paper's Figures 3 and 4, and the checks of the simulation."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binned_statistic_2d

from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import Estimate
from geoopt.geostats import validation
from geoopt.geostats.variogram import axes_of
from geoopt.report.chart import chart, grid
from geoopt.report.metals import Shown, estimate_of, of_one_metal, shown_in
from geoopt.report.style import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, PURPLE, shared_legend


@chart(of_one_metal(lambda grades: grades.checks.histograms), grid(1, 2, 2.8))
def histograms(table: pd.DataFrame, axes: Any) -> None:
    """The samples before and after the normal-score transform (the paper's Figure 3).

    The last bar takes in the top half percent.
    """
    for ax, (name, part) in zip(axes, table.groupby("of"), strict=True):
        ax.bar(
            part["low"], 100 * part["share"], part["high"] - part["low"], align="edge", edgecolor="white", linewidth=0.4
        )
        ax.set(xlabel=shown_in(table).axis if name == "grade" else "Normal score", ylabel="Share of samples (%)")


@chart(of_one_metal(lambda grades: grades.checks.variograms), grid(2, 4, 4.8, sharey="row"))
def variograms(table: pd.DataFrame, axes: Any) -> None:
    """Experimental and model variograms along the models' axes (the paper's Figure 4).

    Larger points have more pairs.
    """
    panels = {
        "Major axis": ["major"],
        "Minor axis": ["minor"],
        "Vertical axis": ["vertical"],
        "All, and downhole": ["all", "downhole"],
    }
    for row, (name, label) in zip(
        axes.reshape(2, 4),
        {"score": "γ of normal scores", "grade": f"γ of grades ({shown_in(table).unit})²"}.items(),
        strict=True,
    ):
        of_variable = table[table["of"] == name]
        for ax, (title, directions) in zip(row, panels.items(), strict=True):
            for direction, colour in zip(directions, (BLUE, ORANGE), strict=False):
                if len(part := of_variable[of_variable["direction"] == direction]):
                    legend = "Downhole" if direction == "downhole" else "Experimental"
                    ax.scatter(
                        part["lag_m"], part["gamma"], 5 + 25 * part["pairs"] / part["pairs"].max(), colour, label=legend
                    )
                    ax.plot(part["lag_m"], part["model"], color=INK, linewidth=1, label="Model")
            ax.set(title=title, xlabel="Lag (m)", xlim=(0, None))
            if not ax.has_data():
                ax.text(0.5, 0.5, "Too few pairs\nin this direction", ha="center", va="center", transform=ax.transAxes)
                ax.set_xticks([])
        row[0].set(
            ylabel=label,
            ylim=(0, 1.25 * np.nanmax([of_variable["gamma"].quantile(0.95), of_variable["model"].max(), 1e-9])),
        )
    shared_legend(axes)


def _map_planes(grades: Estimate) -> pd.DataFrame | None:
    """The variogram map's cells that lie within 20° of each plane of the model's axes."""
    if (cells := grades.checks.variogram_map) is None:
        return None
    parts = grades.variograms["score"].structures
    lags = cells[["x", "y", "z"]].to_numpy() @ axes_of(parts[-1].angles if parts else (90, 0, 0)).T
    names, tables = ("Major", "Minor", "Vertical"), []
    for first, second, normal in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        near = abs(lags[:, normal]) <= np.sin(np.radians(20)) * np.linalg.norm(lags, axis=1)
        for sign in (1, -1):
            place = {"u_m": sign * lags[near, first], "v_m": sign * lags[near, second]}
            tables.append(cells.loc[near, ["gamma", "pairs"]].assign(u=names[first], v=names[second], **place))
    return pd.concat(tables, ignore_index=True)


@chart(of_one_metal(_map_planes), grid(1, 3, 3.0))
def variogram_maps(table: pd.DataFrame, axes: Any) -> None:
    """γ of the normal scores by lag, in the planes of the model's axes.

    Dark directions are continuous, and white has no pairs.
    """
    for ax, ((u, v), part) in zip(axes, table.groupby(["u", "v"]), strict=False):
        edges = np.linspace(-1, 1, 10) * max(np.hypot(part["u_m"], part["v_m"]).max() * 0.6, 1e-3)
        sums, pairs = binned_statistic_2d(
            part["v_m"], part["u_m"], [part["gamma"] * part["pairs"], part["pairs"]], "sum", [edges, edges]
        )[0]
        image = ax.pcolormesh(
            edges, edges, sums / np.where(pairs > 0, pairs, np.nan), vmin=0.2, vmax=1.3, cmap="cividis"
        )
        ax.set(xlabel=f"{u} axis (m)", ylabel=f"{v} axis (m)", aspect="equal")
        ax.grid(False)
    axes[0].figure.colorbar(image, ax=list(axes), label="γ", shrink=0.8, extend="both")


@chart(of_one_metal(lambda grades: grades.checks.declustering), grid(height=2.6))
def declustering(table: pd.DataFrame, axes: Any) -> None:
    """The declustered mean grade at each cell size that was tried."""
    axes[0].plot(table["cell_m"], table["mean"], marker="o")
    axes[0].set(xlabel="Cell size (m)", ylabel=f"Mean grade ({shown_in(table).unit})")


@chart(of_one_metal(lambda grades: grades.checks.swaths), grid(1, 3, 2.9, sharey=True))
def swaths(table: pd.DataFrame, axes: Any) -> None:
    """Mean grade in slices.

    A steady slope is a trend. The stopes should follow the samples, unless they were chosen for grade. The samples are
    those of the main domain, so stopes that also take in wall rock or poorer domains lie below them.
    """
    lines = {
        "samples": ("Samples", INK, "o"),
        "ok": ("OK stopes", ORANGE, "s"),
        "etype": ("E-type stopes", GREEN, "^"),
    }
    for ax, axis, label in zip(axes, "xyz", ("East (m)", "North (m)", "Elevation (m)"), strict=True):
        for name, part in table[table["axis"] == axis].groupby("of", sort=False):
            ax.plot(
                part["position_m"],
                part["mean"],
                label=lines[str(name)][0],
                color=lines[str(name)][1],
                marker=lines[str(name)][2],
            )
        ax.set_xlabel(label)
        ax.locator_params("x", nbins=4)
    axes[0].set_ylabel(shown_in(table).axis)
    shared_legend(axes)


def _reproduction(ax: Any, x: pd.Series, table: pd.DataFrame, wanted: str) -> None:
    ax.fill_between(
        x, table["p10"], table["p90"], color=BLUE, alpha=0.25, linewidth=0, label="Realizations, P10 to P90"
    )
    ax.plot(x, table["p50"], color=BLUE, label="Realizations, P50")
    ax.plot(x, table[wanted], "o", color=INK, label=wanted.capitalize())
    ax.legend()


@chart(of_one_metal(lambda grades: grades.checks.histogram_reproduction), grid(height=2.9))
def histogram_reproduction(table: pd.DataFrame, axes: Any) -> None:
    """Quantiles of the simulated nodes beside those of the samples.

    Designed stopes are richer than the whole domain.
    """
    _reproduction(axes[0], 100 * table["probability"], table, "samples")
    axes[0].set(xlabel="Cumulative probability (%)", ylabel=shown_in(table).axis)


@chart(of_one_metal(lambda grades: grades.checks.variogram_reproduction), grid(height=2.9))
def variogram_reproduction(table: pd.DataFrame, axes: Any) -> None:
    """The variogram of the simulated normal scores beside the model's.

    Conditioning pulls it toward the samples' own.
    """
    _reproduction(axes[0], table["lag"], table, "model")
    axes[0].set(xlabel="Lag (ranges of the model)", ylabel="γ of normal scores", ylim=(0, None), xlim=(0, None))


def _smoothing(grades: Estimate) -> pd.DataFrame | None:
    return (
        None
        if grades.arrays.ok is None
        else grades.table()[["ok", "etype"]].assign(realization=grades.arrays.realizations[:, 0]).reset_index()
    )


@chart(of_one_metal(_smoothing), grid(1, 2, 3.2))
def smoothing(table: pd.DataFrame, axes: Any) -> None:
    """E-type against OK, and the smoothing effect: estimates vary less between stopes than a realization does."""
    axes[0].scatter(table["ok"], table["etype"], min(14, 4000 / len(table)), BLUE, linewidths=0)
    axes[0].axline((table["ok"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
    axes[0].set(xlabel=f"OK ({shown_in(table).unit})", ylabel=f"E-type ({shown_in(table).unit})")
    for name, label, colour in (
        ("ok", "OK", COLOURS["ok"]),
        ("etype", "E-type", COLOURS["etype"]),
        ("realization", "One realization", BLUE),
    ):
        axes[1].ecdf(table[name], color=colour, label=f"{label}, s.d. {table[name].std(ddof=0):.2f}")
    axes[1].set(xlabel=f"Stope grade ({shown_in(table).unit})", ylabel="Share of stopes below")
    axes[1].legend(loc="lower right")


def _grade_tonnage(grades: Estimate) -> pd.DataFrame:
    every = grades.arrays.realizations
    tonnes = grades.mine.stopes["ore_t"].to_numpy(dtype=float)
    cutoffs = np.linspace(every.min(), np.quantile(every, 0.97), 25)
    tables = [
        validation.grade_tonnage(grades.grades_for(model), tonnes, cutoffs).assign(model=model)
        for model in grades.models
    ]
    return pd.concat(tables, ignore_index=True)


@chart(of_one_metal(_grade_tonnage), grid(1, 2, 3.2))
def grade_tonnage(table: pd.DataFrame, axes: Any) -> None:
    """Tonnes and mean grade of the stopes above a cut-off. The band is P10 to P90 of the realizations."""
    for model, part in table.groupby("model", sort=False):
        label = {"ok": "OK", "etype": "E-type", "stochastic": "Realizations"}[str(model)]
        for ax, name, unit in zip(axes, ("tonnes", "grade"), (1e6, 1), strict=True):
            shown = part[part["tonnes_p50"] > 0] if name == "grade" else part
            ax.plot(shown["cutoff"], shown[f"{name}_p50"] / unit, color=COLOURS[str(model)], label=label)
            ax.fill_between(
                shown["cutoff"],
                shown[f"{name}_p10"] / unit,
                shown[f"{name}_p90"] / unit,
                color=BLUE,
                alpha=0.2,
                linewidth=0,
            )
    axes[0].set(xlabel=f"Cut-off ({shown_in(table).unit})", ylabel="Ore above the cut-off (Mt)")
    axes[1].set(xlabel=f"Cut-off ({shown_in(table).unit})", ylabel=f"Its mean grade ({shown_in(table).unit})")
    shared_legend(axes)


def _coverage(grades: Estimate) -> pd.DataFrame | None:
    tables = []
    if grades.checks.coverage is not None:
        tables.append(grades.checks.coverage.assign(of="Samples, each hole left out"))
    if grades.arrays.truth is not None:
        covered = validation.coverage(grades.arrays.realizations, grades.arrays.truth)
        tables.append(covered.assign(of="Stopes, against the truth"))
    return pd.concat(tables, ignore_index=True) if tables else None


@chart(of_one_metal(_coverage), grid(height=3.2))
def coverage(table: pd.DataFrame, axes: Any) -> None:
    """How often prediction intervals hold the real value. Below the diagonal, the uncertainty is understated."""
    axes[0].plot([0, 100], [0, 100], color=GREY, linewidth=0.8)
    for (name, part), colour, marker in zip(table.groupby("of"), (BLUE, PURPLE), "os", strict=False):
        axes[0].plot(100 * part["level"], 100 * part["covered"], marker=marker, color=colour, label=name)
    axes[0].set(xlabel="Width of the central interval (%)", ylabel="Real values inside it (%)")
    axes[0].legend()


def _cross_plots(result: Comparison | Estimate) -> pd.DataFrame | None:
    grades = estimate_of(result)
    if (table := grades.checks.cross_plots) is None:
        return None
    axes = {name: Shown(name, account.unit).axis for name, account in grades.metals.items()}
    return table.assign(first=table["first"].map(axes), second=table["second"].map(axes))


def _cross_panels(table: pd.DataFrame) -> dict[str, Any]:
    pairs = table.groupby(["first", "second"]).ngroups
    return grid(pairs, 2, 3.2 * pairs, sharex="row", sharey="row")(table)


@chart(_cross_plots, _cross_panels)
def cross_plots(table: pd.DataFrame, axes: Any) -> None:
    """Each two metals against each other, in the samples among the stopes and in the realizations of those stopes."""
    for row, ((first, second), pair) in zip(
        axes.reshape(-1, 2), table.groupby(["first", "second"], sort=False), strict=True
    ):
        for ax, (name, part), colour in zip(row, pair.groupby("of", sort=False), (INK, BLUE), strict=False):
            ax.scatter(part["x"], part["y"], 6, colour, alpha=0.35, linewidths=0)
            title = f"{str(name).capitalize()}: rank correlation {part['rank_correlation'].iloc[0]:.2f}"
            ax.set(title=title, xlabel=first, ylabel=second)
        right, top = (max(1.1 * pair[axis].quantile(0.99), 1e-9) for axis in "xy")
        row[0].set(xlim=(0, right), ylim=(0, top))
