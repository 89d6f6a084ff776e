"""Figures of the plan itself: its cash, its limits, and how it has fared so far."""

from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.years import is_shown_by_year, sum_by_year
from geoopt.report.chart import chart, grid
from geoopt.report.metals import of_one_metal, shown_in
from geoopt.report.style import BLUE, GREY, INK, ORANGE, SKY, VERMILION, by_period, shared_legend


def _cash(comparison: Comparison) -> pd.DataFrame:
    plan = comparison.plan()
    flow, cash = plan.cash_flow(), plan.outcome.cash
    if is_shown_by_year(plan.problem):
        flow, cash = plan.yearly_cash_flow(), sum_by_year(plan.problem, cash)
    low, high = np.quantile(cash.cumsum(axis=1), [0.1, 0.9], axis=0)
    table = flow.filter(["period", "year", "actual", "cash_flow"])
    table = table.assign(so_far=table["cash_flow"].cumsum(), so_far_p10=low, so_far_p90=high)
    return table[: np.flatnonzero(table["cash_flow"]).max(initial=0) + 2]


@chart(_cash, grid(1, 2, 3.0))
def cash_flow(table: pd.DataFrame, axes: Any) -> None:
    """The plan's mean undiscounted cash in each period or year, and its sum so far with a band from P10 to P90."""
    for actual, part in table.groupby("actual"):
        axes[0].bar(
            part["period"],
            part["cash_flow"] / 1e6,
            color=GREY if actual else BLUE,
            label="Actual" if actual else "Planned",
        )
    axes[1].fill_between(
        table["period"], table["so_far_p10"] / 1e6, table["so_far_p90"] / 1e6, color=SKY, alpha=0.5, linewidth=0
    )
    axes[1].plot(table["period"], table["so_far"] / 1e6, color=BLUE)
    for ax, label in zip(axes, ("Cash flow (M$)", "Cash so far (M$)"), strict=True):
        ax.axhline(0, color=INK, linewidth=0.6)
        ax.set_ylabel(label)
        by_period(ax, len(table))
    if table["actual"].any():
        axes[0].legend()


def _limit_panels(table: pd.DataFrame) -> dict[str, Any]:
    return grid()(table) | {"size": (9.0, 1.2 + 0.28 * table["limit"].nunique())}


@chart(lambda comparison: comparison.plan().limits(), _limit_panels)
def limits_used(table: pd.DataFrame, axes: Any) -> None:
    """The share of each limit that the plan uses. A dot marks where one binds."""
    ax, names, periods = axes[0], table["limit"].unique().tolist(), table["period"].max()
    used = 100 * table["share"].to_numpy(dtype=float).reshape(len(names), periods)
    cells = ax.pcolormesh(
        np.arange(periods + 1) + 0.5, np.arange(len(names) + 1) - 0.5, used, cmap="Blues", vmin=0, vmax=100
    )
    bound = table[table["binds"] != ""]
    ax.plot(bound["period"], bound["limit"].map(names.index), "o", color=ORANGE, markersize=min(4, 200 / periods))
    ax.set_yticks(range(len(names)), names)
    ax.invert_yaxis()
    ax.grid(False)
    by_period(ax, periods)
    ax.figure.colorbar(cells, ax=ax, label="Used (%)", pad=0.01)


@chart(of_one_metal(lambda grades: grades.checks.reconciliation), grid(height=4.0))
def mined_grades(table: pd.DataFrame, axes: Any) -> None:
    """Each mined grade against what was expected before it was known, with the P10 to P90 of that expectation."""
    ax, inside = axes[0], table["actual"].between(table["p10"], table["p90"])
    ax.hlines(table["actual"], table["p10"], table["p90"], color=SKY, linewidth=1)
    for shown, colour, where in ((inside, BLUE, "Inside"), (~inside, VERMILION, "Outside")):
        ax.plot(
            table["planned"][shown],
            table["actual"][shown],
            "o",
            color=colour,
            label=f"{where} P10 to P90: {shown.sum()}",
        )
    middle = table["planned"].mean()
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8)
    ax.set(xlabel=f"Planned {shown_in(table).axis}", ylabel=f"Actual {shown_in(table).axis}")
    ax.legend()


@chart(lambda comparison: comparison.plan().against_old_plan(), grid(1, 3, 2.8))
def planned_against_actual(table: pd.DataFrame, axes: Any) -> None:
    """What the old plan asked for in the periods that are now history, and what was done."""
    measures = [("mined_t", "Mined (kt)", 1e3), ("milled_t", "Milled (kt)", 1e3), ("developed_m", "Developed (m)", 1)]
    for ax, (name, label, unit) in zip(axes, measures, strict=True):
        for side, colour, offset in (("planned", SKY, -0.2), ("actual", BLUE, 0.2)):
            ax.bar(table["period"] + offset, table[f"{name}_{side}"] / unit, 0.4, color=colour, label=side.capitalize())
        ax.set_ylabel(label)
        by_period(ax, len(table))
    shared_legend(axes)
