"""Figures of many runs: sweeps, and the frontier of mean against downside."""

from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison.gain import RIVALS
from geoopt.comparison.statistics import mean_interval
from geoopt.estimation.estimate import LABELS
from geoopt.report.chart import Chart, chart, grid
from geoopt.report.style import BLUE, COLOURS, DASHES, INK, shared_legend


def _frontier_panels(table: pd.DataFrame) -> dict[str, Any]:
    return grid(1, table["grades"].nunique())(table)


@chart(lambda table: table, _frontier_panels)
def frontier(table: pd.DataFrame, axes: Any) -> None:
    """Mean NPV against the mean of its worst tail, labelled with the weight on CVaR."""
    for ax, (name, part) in zip(axes, table.groupby("grades"), strict=True):
        line = {"marker": "o", "color": BLUE, "linewidth": 0.8, "label": "Schedules, labelled with the weight on CVaR"}
        ax.plot(part["npv_cvar"] / 1e6, part["npv_mean"] / 1e6, **line)
        for (cvar, mean), same in part.groupby(["npv_cvar", "npv_mean"]):
            weights = ", ".join(f"{weight:g}" for weight in same["cvar_weight"])
            ax.annotate(weights, (cvar / 1e6, mean / 1e6), xytext=(0, 6), textcoords="offset points", ha="center")
        ax.set(title=str(name).replace("_", " ").capitalize(), xlabel="CVaR of NPV (M$)", ylabel="Mean NPV (M$)")
        ax.margins(0.2)
        ax.locator_params(axis="x", nbins=5)
    shared_legend(axes)


def _draw_sweep(table: pd.DataFrame, axes: Any) -> None:
    setting = str(table.columns[0])
    for model, part in table.groupby("schedule", sort=False):
        line = {
            "color": COLOURS[str(model)],
            "linestyle": DASHES[str(model)],
            "marker": "o",
            "label": LABELS[str(model)],
        }
        for ax, column in zip(axes, ("npv_mean", "penalty", "gain"), strict=True):
            ax.plot(part[setting], part[column] / 1e6, **line)
    for ax, label in zip(axes, ("Mean NPV (M$)", "Penalty (M$)", "Objective less E-type's (M$)"), strict=True):
        ax.set(xlabel=setting, ylabel=label)
    shared_legend(axes)


def sweep_files(table: pd.DataFrame, settings: list[str]) -> dict[str, bytes]:
    """One figure for each setting, averaged over the values of the others."""
    done = table[table["status"] != "failed"]
    files: dict[str, bytes] = {}
    if done.empty:
        return {}
    run = (done["schedule"] == "stochastic").shift(fill_value=False).cumsum()
    done = done.assign(
        gain=done["objective"] - done["objective"].where(done["schedule"] == "etype").groupby(run).transform("max")
    )
    for number, setting in enumerate(settings, 1):
        numeric = pd.api.types.is_numeric_dtype(done[setting])
        values = done[setting] if numeric else done[setting].astype(str)
        means = done.groupby([values, "schedule"], sort=numeric)[["npv_mean", "penalty", "gain"]].mean().reset_index()
        files |= Chart(f"figures/sweep_{number}", "", lambda table: table, grid(1, 3), _draw_sweep).files(means)
    return files


def _mean_gains(table: pd.DataFrame) -> pd.DataFrame:
    rows, columns = table.columns[:2]
    table = table.assign(share=100 * table["gain"] / table["rival_npv"].abs().clip(lower=1))
    table = table[~table["rival"].str.endswith("_offered")]
    groups = table.groupby([rows, columns, "rival"], sort=False)
    means = groups[["gain", "share"]].mean()
    # Several truths give the interval of their mean; one gives that of its validation realizations.
    lows = groups["gain"].agg(lambda gains: mean_interval(gains.to_numpy()).or_point()[1])
    return means.assign(gain_low=lows.where(groups.size() > 1, groups["gain_low"].mean())).reset_index()


def _gain_panels(table: pd.DataFrame) -> dict[str, Any]:
    return grid(1, table["rival"].nunique(), 1.7 + 0.4 * table.iloc[:, 0].nunique(), sharey=True)(table)


@chart(_mean_gains, _gain_panels)
def gain_map(table: pd.DataFrame, axes: Any) -> None:
    """What the stochastic schedule gains over each rival, as a percentage of that rival's NPV.

    It takes rows of ``gain_table`` with the ``rival`` as a column, after two that say what was varied. Brackets mark a
    gain whose 95% interval reaches zero.
    """
    rows, columns = (table.iloc[:, n].unique().tolist() for n in (0, 1))
    top = max(float(table["share"].max()), 1.0)
    for ax, (rival, part) in zip(axes, table.groupby("rival", sort=False), strict=True):
        y = part.iloc[:, 0].map(rows.index)
        x = part.iloc[:, 1].map(columns.index)
        cells = np.zeros((len(rows), len(columns)))
        cells[y, x] = part["share"]
        ax.imshow(cells, cmap="Blues", vmin=0, vmax=top, aspect="auto")
        for across, down, share, low in zip(x, y, part["share"], part["gain_low"], strict=True):
            text, colour = f"{round(share, 1) + 0.0:.1f}", "white" if share > 0.55 * top else INK
            ax.text(across, down, text if low > 0 else f"({text})", ha="center", va="center", color=colour)
        ax.set_xticks(range(len(columns)), [str(name).replace(", ", ",\n") for name in columns])
        ax.set_yticks(range(len(rows)), map(str, rows))
        ax.set(title=f"Over {RIVALS[str(rival)]} (%)", xlabel=str(table.columns[1]))
        ax.grid(False)
    axes[0].set_ylabel(str(table.columns[0]))
