"""Figures of what the plan's value hangs on: prices, costs, and how well the ore is known."""

import math
from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.confidence import known_by_year
from geoopt.comparison.years import is_shown_by_year, sum_by_year
from geoopt.elements import label_of
from geoopt.estimation.classes import USUAL_INTERVAL
from geoopt.report.chart import chart, grid
from geoopt.report.headline import CAUSES
from geoopt.report.style import BLUE, INK, ORANGE, SKY, VERMILION, by_period, shared_legend
from geoopt.schedule.valuation import life

_FAN = {"p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}
_CHANCES = np.linspace(0.01, 0.99, 99)


def _npv_ranges(comparison: Comparison) -> pd.DataFrame:
    plan = comparison.plan()
    table = pd.DataFrame({"chance": _CHANCES, "grades": np.quantile(plan.outcome.npv, _CHANCES)})
    return table.assign(prices_and_grades=plan.price_risk.npv_at(_CHANCES)) if plan.price_risk else table


@chart(_npv_ranges, lambda table: grid()(table) | {"size": (4.5, 2.7)})
def npv_risk(table: pd.DataFrame, axes: Any) -> None:
    """The chance that the NPV before tax is below each amount."""
    ax = axes[0]
    lines = {"prices_and_grades": ("The whole risk", VERMILION), "grades": ("The ore alone", BLUE)}
    for column in table.columns[:0:-1]:
        ax.plot(table[column] / 1e6, 100 * table["chance"], label=lines[column][0], color=lines[column][1])
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set(xlabel="NPV before tax (M$)", ylabel="Chance below (%)", ylim=(0, 100))
    ax.legend(loc="best")


def _sensitivity(comparison: Comparison) -> pd.DataFrame:
    return comparison.plan().sensitivity().rename(columns="{:+.0%}".format).reset_index()


@chart(_sensitivity, lambda table: grid()(table) | {"size": (4.5, max(2.7, 0.9 + 0.22 * len(table)))})
def npv_sensitivity(table: pd.DataFrame, axes: Any) -> None:
    """The mean NPV when one input is 20% lower or higher, with the schedule held as it is."""
    ax, base = axes[0], table["+0%"].iloc[0] / 1e6
    table = table.iloc[(table["+20%"] - table["-20%"]).abs().argsort(kind="stable")]
    for column, label, colour in (("-20%", "20% lower", ORANGE), ("+20%", "20% higher", BLUE)):
        ax.barh(table["input"], table[column] / 1e6 - base, 0.65, left=base, color=colour, label=label)
    ax.axvline(base, color=INK, linewidth=0.6)
    ax.use_sticky_edges = False
    ax.set_xlabel("NPV before tax (M$)")
    ax.legend(loc="lower right")


def _variance(comparison: Comparison) -> pd.DataFrame | None:
    shares = pd.Series(comparison.variance_shares()).rename(CAUSES).sort_values()
    return shares.rename_axis("cause").reset_index(name="share") if len(shares) > 1 and shares.any() else None


@chart(_variance, lambda table: grid()(table) | {"size": (4.5, 2.7)})
def npv_variance(table: pd.DataFrame, axes: Any) -> None:
    """The share of the variance of the NPV that each cause would give by itself."""
    bars = axes[0].barh(table["cause"].str.capitalize(), 100 * table["share"], 0.65, color=BLUE)
    axes[0].bar_label(bars, fmt="{:.1f}", padding=2)
    axes[0].set(xlabel="Share of the variance (%)", xlim=(0, 112))


def _fans(comparison: Comparison) -> pd.DataFrame | None:
    plan = comparison.plan()
    if (risk := plan.price_risk) is None or not plan.problem.price_model:
        return None
    problem, metals, cash, step = plan.problem, plan.problem.tracked, risk.cash(), "period"
    prices = {
        f"{metals.each[m].label} ($/{metals.each[m].sold_by})": risk.factors[m] * plan.accounts.sale.price[m]
        for m in metals.priced
    }
    if is_shown_by_year(problem):
        periods_in_year = sum_by_year(problem, np.ones(problem.periods))
        prices = {name: sum_by_year(problem, paths) / periods_in_year for name, paths in prices.items()}
        cash, step = sum_by_year(problem, cash), "year"
    tables, steps = [], np.arange(cash.shape[1]) + 1
    for name, paths in (prices | {"Cash flow (M$)": cash / 1e6, "Cash so far (M$)": cash.cumsum(axis=1) / 1e6}).items():
        quantiles = dict(zip(_FAN, np.quantile(paths, list(_FAN.values()), axis=0), strict=True))
        tables.append(pd.DataFrame({"of": name, step: steps, "mean": paths.mean(axis=0), **quantiles}))
    return pd.concat(tables, ignore_index=True)


def _fan_panels(table: pd.DataFrame) -> dict[str, Any]:
    count = table["of"].nunique()
    columns = 2 if count == 4 else 3
    return grid(rows := math.ceil(count / columns), columns, 0.4 + 2.6 * rows)(table)


@chart(_fans, _fan_panels)
def price_fans(table: pd.DataFrame, axes: Any) -> None:
    """Prices, and the plan's undiscounted cash before tax when both prices and grades vary."""
    for ax, (name, part) in zip(axes, table.groupby("of", sort=False), strict=False):
        for low, high, alpha in (("p10", "p90", 0.3), ("p25", "p75", 0.6)):
            band = {"color": SKY, "alpha": alpha, "linewidth": 0, "label": f"{low} to {high}".replace("p", "P")}
            ax.fill_between(part["period"], part[low], part[high], **band)
        ax.plot(part["period"], part["p50"], color=BLUE, label="Median")
        ax.plot(part["period"], part["mean"], color=INK, linestyle="--", linewidth=1, label="Mean")
        ax.set_ylabel(str(name))
        by_period(ax, len(part))
    for ax in axes[table["of"].nunique() :]:
        ax.set_axis_off()
    shared_legend(axes)


def _closing(comparison: Comparison) -> pd.DataFrame | None:
    plan = comparison.plan()
    if (risk := plan.price_risk) is None or not plan.problem.price_model:
        return None
    problem, metals = plan.problem, plan.problem.tracked
    price, label = np.full(problem.periods, 100.0), "Prices (% of the study's)"
    if len(metals.priced) == 1:
        (m,) = metals.priced
        price, label = plan.accounts.sale.price[m], f"{metals.each[m].label} ($/{metals.each[m].sold_by})"
    last_known = np.r_[price[0], price[:-1]]
    columns = {"study_price": last_known, "close_below": risk.closing.below * last_known, "closed": risk.closing.chance}
    table = pd.DataFrame({"period": np.arange(problem.periods) + 1, **columns})[problem.through : life(plan.schedule)]
    table.attrs["label"] = label
    return table


@chart(_closing, grid(1, 2, 3.0))
def closing_price(table: pd.DataFrame, axes: Any) -> None:
    """The mine should close for good, as a period begins, if the last period's price was below the line.

    There is no line where no simulated price was low enough.
    """
    below = table["close_below"].where(table["close_below"] > 0)
    axes[0].plot(table["period"], table["study_price"], color=INK, linestyle="--", linewidth=1, label="The study's")
    axes[0].plot(table["period"], below, color=VERMILION, marker="o", markersize=2.5, label="Close below")
    axes[0].set(ylabel=table.attrs["label"], ylim=(0, 1.15 * table[["study_price", "close_below"]].to_numpy().max()))
    axes[0].legend(loc="lower right")
    axes[1].plot(table["period"], 100 * table["closed"], color=BLUE)
    axes[1].set(ylabel="Chance of having closed (%)", ylim=(0, 100))
    for ax in axes:
        by_period(ax, table["period"].max())


@chart(lambda comparison: known_by_year(comparison.plan()), grid(height=2.9))
def metal_known(table: pd.DataFrame, axes: Any) -> None:
    """How well the metal that each year mills is known: half of the range from P5 to P95, over its mean."""
    for column in table.columns[1:]:
        axes[0].plot(table["period"], 100 * table[column], marker="o", label=label_of(column.partition("_")[2]))
    axes[0].axhline(100 * USUAL_INTERVAL, color=VERMILION, linestyle="--", linewidth=1, label="The usual ±15%")
    axes[0].set(ylabel="90% interval (± %)", ylim=(0, None))
    by_period(axes[0], table["period"].max())
    axes[0].legend()
