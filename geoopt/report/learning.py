"""Figures and reports of a backtest, and of the value of drilling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoopt.learning.backtest import POLICIES, Backtest
from geoopt.learning.drilling import NAMES, Drilling
from geoopt.learning.holes import Orebody
from geoopt.mine.geometry import centres
from geoopt.report.chart import Chart, chart, grid
from geoopt.report.metals import shown_in
from geoopt.report.page import embedded, pages
from geoopt.report.style import BLUE, GREY, INK, SKY, VERMILION, by_period, shared_legend
from geoopt.schedule.valuation import outcome_of


def _with_intervals(ax: Any, names: Sequence[str], mean: pd.Series, low: pd.Series, high: pd.Series) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8)
    spread = np.array([mean - low, high - mean]).clip(0) / 1e6
    ax.errorbar(
        mean / 1e6,
        range(len(names)),
        xerr=spread,
        fmt="o",
        color=INK,
        capsize=3,
        label="Mean, and its 95% interval" if spread.any() else "",
    )
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)


def _gains(found: Backtest) -> pd.DataFrame:
    lives = found.lives.set_index("truth")
    lives["own_gain"] = lives["net"] - lives["net"][lives["policy"] == "fixed"].reindex(lives.index)
    table = lives.reset_index()[["truth", "policy", "own_gain"]].join(found.table().filter(like="gain"), on="policy")
    return table[table["policy"] != "fixed"]


@chart(_gains, grid(height=3.2))
def policy_gains(table: pd.DataFrame, axes: Any) -> None:
    """What each policy gains over the fixed plan on the true grades, in NPV less any penalties."""
    ax, means = axes[0], table.drop_duplicates("policy")
    if table["truth"].nunique() > 1:
        rows = table["policy"].map(means["policy"].tolist().index)
        ax.plot(table["own_gain"] / 1e6, rows + 0.25, "|", color=SKY, markersize=7, label="One truth")
    _with_intervals(ax, means["policy"].map(POLICIES).tolist(), means["gain"], means["gain_low"], means["gain_high"])
    ax.set_xlabel("Gain over the fixed plan (M$)")
    if table["truth"].nunique() > 1:
        ax.legend(loc="upper right")


def _played(found: Backtest) -> pd.DataFrame | None:
    if found.truth is None:
        return None
    discount, tables = found.truth.prices.discount, []
    for policy in (name for name in ("fixed", "stochastic", "foresight") if name in found.schedules):
        outcome = outcome_of(found.truth, found.schedules[policy])
        grade = np.divide(outcome.replayed_g[0], outcome.feed_t, np.zeros(len(discount)), where=outcome.feed_t > 1)
        columns = {"period": np.arange(1, len(discount) + 1), "npv_so_far": (outcome.cash[0] * discount).cumsum()}
        tables.append(pd.DataFrame({"policy": policy, **columns, "head_grade": grade}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["shown"] = found.truth.tracked.each[0][:2]
    return table.assign(review=table["period"].isin(found.reviews))


@chart(_played, grid(1, 2, 3.4))
def played_lives(table: pd.DataFrame, axes: Any) -> None:
    """The true discounted cash so far and the true head grade. Dotted lines mark the reviews."""
    colours = {"fixed": GREY, "stochastic": BLUE, "foresight": VERMILION}
    for policy, part in table.groupby("policy", sort=False):
        line = {"color": colours[str(policy)], "label": POLICIES[str(policy)]}
        axes[0].plot(part["period"], part["npv_so_far"] / 1e6, **line)
        axes[1].plot(part["period"], part["head_grade"].where(part["head_grade"] > 0), **line)
    for ax, label in zip(axes, ("Discounted cash so far (M$)", f"Head grade, {shown_in(table).axis}"), strict=True):
        for period in table["period"][table["review"]].unique():
            ax.axvline(period + 0.5, color=GREY, linestyle=":", linewidth=0.6)
        ax.set_ylabel(label)
        ax.grid(False, axis="x")
        by_period(ax, table["period"].max())
    shared_legend(axes)


@chart(lambda found: found.table().reset_index(), grid(height=2.4))
def drilling_value(table: pd.DataFrame, axes: Any) -> None:
    """The gain of each programme less its cost, with a 95% interval. Perfect information is taken to cost nothing."""
    _with_intervals(axes[0], table["programme"].map(NAMES).tolist(), table["net"], table["net_low"], table["net_high"])
    axes[0].set_xlabel("Gain less cost (M$)")


def _targets(found: Drilling) -> pd.DataFrame:
    body, tables = Orebody(found.stopes, 0.0), []
    in_plane = centres(found.stopes) @ body.axes[:2].T
    along, up = (in_plane - in_plane.min(axis=0)).T
    stopes = pd.DataFrame({"id": found.stopes["id"].to_numpy(), "along_m": along, "up_m": up})
    stopes["sensitivity"] = found.stopes["sensitivity"].to_numpy()
    for name, holes in found.holes.items():
        pierced = np.bincount(body.intercepts(holes)["stope"], minlength=len(stopes))
        tables.append(stopes.assign(programme=name, holes=pierced))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["shown"] = "", found.unit
    return table


@chart(_targets, lambda table: grid(1, table["programme"].nunique(), 3.4, sharex=True, sharey=True)(table))
def drilling_targets(table: pd.DataFrame, axes: Any) -> None:
    """The stopes in the plane of the deposit, darker where the plan hangs on the grade, and ringed if drilled."""
    for ax, (name, part) in zip(axes, table.groupby("programme", sort=False), strict=True):
        size = float(np.clip(2e4 / len(axes) / len(part), 2, 150))
        shade = {"c": part["sensitivity"] / 1e6, "cmap": "Blues", "vmin": 0, "edgecolors": "#CCCCCC", "linewidths": 0.3}
        dots = ax.scatter(part["along_m"], part["up_m"], size, marker="s", **shade)
        drilled = part[part["holes"] > 0]
        ax.scatter(
            drilled["along_m"], drilled["up_m"], size / 2, facecolors="none", edgecolors=VERMILION, linewidths=1.5
        )
        ax.set(title=NAMES[str(name)], xlabel="Along the deposit (m)", aspect="equal")
        ax.margins(0.08)
        ax.grid(False)
    axes[0].set_ylabel("Across it, in its plane (m)")
    axes[0].figure.colorbar(dots, ax=list(axes), label=f"Sensitivity (M$ per ({shown_in(table).unit})²)", shrink=0.7)


def _files(found: Backtest | Drilling, charts: Sequence[Chart], **content: Any) -> dict[str, str | bytes]:
    drawn = {name: file for figure in charts for name, file in figure.files(found).items()}
    page = pages().get_template("learning.html").render(found=found, figures=embedded(charts, drawn), **content)
    return {"report.html": page, **{f"figures/{name}": file for name, file in drawn.items()}}


def backtest_files(found: Backtest) -> dict[str, str | bytes]:
    headings = {"npv": "NPV", "penalty": "Penalty", "net": "NPV less penalty", "gain": "Gain"}
    headings |= {"gain_low": "95% from", "gain_high": "95% to"} if found.lives["truth"].nunique() > 1 else {}
    table = found.table()[list(headings)].div(1e6).map("{:,.2f}".format).rename(index=POLICIES, columns=headings)
    return _files(
        found,
        [policy_gains, played_lives],
        command="backtest",
        summary=table.rename_axis("M$, on the true grades").reset_index(),
    )


def drilling_files(found: Drilling) -> dict[str, str | bytes]:
    table = found.table()
    headings = {"cost": "Cost", "gain": "Gain", "net": "Gain less cost", "net_low": "95% from", "net_high": "95% to"}
    money = table[list(headings)].div(1e6).map("{:,.2f}".format).rename(columns=headings)
    table = (
        table[["holes", "metres"]].map("{:,.0f}".format).rename(columns=str.capitalize).join(money).rename(index=NAMES)
    )
    return _files(
        found,
        [drilling_value, drilling_targets],
        command="drill",
        summary=table.rename_axis("Money in M$").reset_index(),
    )
