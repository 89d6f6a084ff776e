"""Figures of what each schedule does by period. The paper's Figures 10 to 13 and 15 to 18."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison import profiles
from geoopt.comparison.comparison import Comparison
from geoopt.comparison.plan import Plan
from geoopt.comparison.years import is_shown_by_year, table_by_year
from geoopt.elements import suffixed
from geoopt.estimation.estimate import LABELS
from geoopt.mine.settings import KINDS
from geoopt.optimizer.result import Result
from geoopt.report.chart import chart, grid, per_schedule
from geoopt.report.metals import Shown
from geoopt.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, by_period, shared_legend
from geoopt.schedule.problem import Problem

Stack = Sequence[tuple[str, str, str]]
"""The column, label and colour of each layer of a bar."""


def _with_limits(problem: Problem, table: pd.DataFrame) -> pd.DataFrame:
    """One schedule's production beside its limits, by year if the periods are short."""
    bands = problem.bands
    levels = {"max_rock_t": bands.mining_t.high, "max_feed_t": bands.processing_t.high}
    levels["max_operational_m"] = bands.development_m[KINDS.index("operational")].high
    means: dict[str, pd.Series] = {}
    targets: dict[str, Floats] = {}
    for metal, goal in zip(problem.tracked, problem.goals.head_grades, strict=True):
        means[metal.column("head_grade")] = table["direct_t"] + table["reclaimed_t"]
        means[metal.column("inflow_grade")] = table["stockpiled_t"]
        targets |= {metal.column("min_head_grade"): goal.low, metal.column("max_head_grade"): goal.high}
    table = table.assign(**{name: np.where(np.isfinite(level), level, 0) for name, level in (levels | targets).items()})
    return table_by_year(problem, table, means, ["inventory_t", *targets]) if is_shown_by_year(problem) else table


def _of_the_mill(plan: Plan) -> pd.DataFrame:
    """A plan's production, in which the feed and the head grades are the mill's alone."""
    table, mill = profiles.production(plan.problem, plan.schedule, plan.outcome), plan.plants()[: plan.problem.periods]
    return table.assign(**mill[mill.columns.intersection(table.columns)])


def _production(result: Comparison | Result, names: Sequence[str]) -> pd.DataFrame:
    """Some columns of the production of a comparison's schedules, or of a single one."""
    if isinstance(result, Comparison):
        plans = {model: result.plan(model) for model in result.results}
    else:
        plans = {"": Plan(result.problem, result.found().schedule)}
    tables = [_with_limits(plan.problem, _of_the_mill(plan)).assign(schedule=model) for model, plan in plans.items()]
    metals = next(iter(plans.values())).problem.tracked
    columns = dict.fromkeys(
        ["schedule", "period", "year", *(metal.column(name) for name in names for metal in metals), *names]
    )
    table = pd.concat(tables, ignore_index=True).filter(columns)
    table.attrs["metals"] = [Shown(metal.name, metal.unit) for metal in metals]
    return table


def _columns(*names: str) -> Any:
    return lambda result: _production(result, names)


def _if_piled(*names: str) -> Any:
    return lambda result: (
        _production(result, names) if _production(result, ["stockpiled_t"])["stockpiled_t"].any() else None
    )


def _panels(table: pd.DataFrame, axes: Any) -> Iterator[tuple[pd.DataFrame, Any]]:
    """Each schedule's rows with its column of axes, titled."""
    for column, (model, part) in zip(
        axes.reshape(-1, table["schedule"].nunique()).T, table.groupby("schedule", sort=False), strict=True
    ):
        column[0].set_title(LABELS.get(str(model), ""))
        by_period(column[-1], len(part))
        yield part, column
    shared_legend(axes)


def _bars(ax: Any, part: pd.DataFrame, layers: Stack, unit: float, label: str) -> None:
    bottom = np.zeros(len(part))
    for column, name, colour in layers:
        if part[column].any():
            ax.bar(part["period"], part[column] / unit, 0.85, bottom, color=colour, label=name)
            bottom = bottom + part[column].to_numpy() / unit
    for bar in ax.patches:
        bar.sticky_edges.y[:] = [0]
    if ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col():
        ax.set_ylabel(label)


def _limit(ax: Any, levels: pd.Series, label: str, colour: str = VERMILION) -> None:
    """A level of 0 stands for none."""
    if levels.any():
        edges = np.arange(len(levels) + 1) + 0.5
        ax.stairs(
            levels.where(levels > 0), edges, baseline=None, color=colour, linestyle="--", linewidth=1, label=label
        )


def _grade(ax: Any, part: pd.DataFrame, stem: str, metal: Shown, label: str) -> None:
    column = suffixed(stem, metal.name)
    ax.plot(
        part["period"],
        part[column].where(part[column] > 0),
        color=INK,
        marker="o",
        markersize=2.5,
        linewidth=1,
        label=label,
    )
    _bars(ax, part, [], 1, metal.axis)


def _row_for_each_metal(table: pd.DataFrame) -> dict[str, Any]:
    rows = 1 + len(table.attrs["metals"])
    return per_schedule(rows, 1.6 + 1.5 * rows)(table)


@chart(_columns("capital_m", "ventilation_m", "orepass_m", "operational_m", "max_operational_m"), per_schedule(2, 4.6))
def development(table: pd.DataFrame, axes: Any) -> None:
    """Decline, ventilation and ore passes, and below them drives and crosscuts (the paper's Figures 10 and 11)."""
    shafts = [("capital_m", "Decline", BLUE), ("ventilation_m", "Ventilation", SKY), ("orepass_m", "Ore pass", PURPLE)]
    for part, (upper, lower) in _panels(table, axes):
        _bars(upper, part, shafts, 1, "Development (m)")
        _bars(lower, part, [("operational_m", "Operational", ORANGE)], 1, "Development (m)")
        _limit(lower, part["max_operational_m"], "Limit")


@chart(_columns("ore_t", "dilution_t", "waste_t", "max_rock_t"), per_schedule())
def mined_tonnes(table: pd.DataFrame, axes: Any) -> None:
    """Rock mined, with its dilution (the paper's Figures 12 and 15)."""
    layers = [("ore_t", "Ore", BLUE), ("dilution_t", "Dilution", ORANGE), ("waste_t", "Waste", GREY)]
    for part, (ax,) in _panels(table, axes):
        _bars(ax, part, layers, 1e3, "Mined (kt)")
        _limit(ax, part["max_rock_t"] / 1e3, "Limit")


@chart(
    _columns("direct_t", "reclaimed_t", "max_feed_t", "head_grade", "min_head_grade", "max_head_grade"),
    _row_for_each_metal,
)
def mill_feed(table: pd.DataFrame, axes: Any) -> None:
    """Mill feed and its mean head grade (the paper's Figures 13 and 17)."""
    for part, (upper, *lower) in _panels(table, axes):
        _bars(
            upper,
            part,
            [("direct_t", "From the mine", BLUE), ("reclaimed_t", "From the piles", ORANGE)],
            1e3,
            "Milled (kt)",
        )
        _limit(upper, part["max_feed_t"] / 1e3, "Limit")
        for ax, metal in zip(lower, table.attrs["metals"], strict=True):
            _grade(ax, part, "head_grade", metal, "Head grade")
            for side in ("min", "max"):
                _limit(ax, part[suffixed(f"{side}_head_grade", metal.name)], "Target", GREEN)


@chart(_if_piled("stockpiled_t", "reclaimed_t", "inflow_grade"), _row_for_each_metal)
def stockpile_flows(table: pd.DataFrame, axes: Any) -> None:
    """Tonnes to the piles and (negative) from them, and the mean grade of the inflow (the paper's Figure 16)."""
    for part, (upper, *lower) in _panels(table, axes):
        _bars(upper, part, [("stockpiled_t", "Stockpiled", BLUE)], 1e3, "Flow (kt)")
        _bars(upper, part, [("reclaimed_t", "Reclaimed", ORANGE)], -1e3, "Flow (kt)")
        for ax, metal in zip(lower, table.attrs["metals"], strict=True):
            _grade(ax, part, "inflow_grade", metal, "Inflow grade")


@chart(_if_piled("inventory_t"), per_schedule(height=2.6))
def stockpile_inventory(table: pd.DataFrame, axes: Any) -> None:
    """What the piles hold at the end of each period (the paper's Figure 18)."""
    for part, (ax,) in _panels(table, axes):
        _bars(ax, part, [("inventory_t", "Inventory", BLUE)], 1e3, "Inventory (kt)")


def _feed_by_plant(result: Comparison | Result) -> pd.DataFrame | None:
    plan = result.plan() if isinstance(result, Comparison) else Plan(result.problem, result.found().schedule)
    if not plan.problem.plants:
        return None
    by_plant = zip(plan.problem.routes, plan.outcome.plants, strict=True)
    table = pd.DataFrame({"period": np.arange(1, plan.problem.periods + 1)})
    table = table.assign(**{f"{route.name}_t": treated.feed_t for route, treated in by_plant})
    return table_by_year(plan.problem, table, {}) if is_shown_by_year(plan.problem) else table


@chart(_feed_by_plant, grid(1, 1, 2.8))
def plant_feed(table: pd.DataFrame, axes: Any) -> None:
    """The tonnes that each plant treats."""
    colours = itertools.cycle([BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY])
    ax = axes[0]
    _bars(ax, table, [(name, name.removesuffix("_t"), next(colours)) for name in table.columns[1:]], 1e3, "Feed (kt)")
    by_period(ax, len(table))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))  # Full plants leave no room inside.
