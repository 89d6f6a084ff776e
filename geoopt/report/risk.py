"""Figures that compare the schedules: NPV, risk by period, and the progress of the solves."""

import itertools
from typing import Any

import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.years import is_shown_by_year
from geoopt.economics.metals import Metals
from geoopt.estimation.estimate import LABELS
from geoopt.report.chart import chart, grid, per_schedule
from geoopt.report.style import COLOURS, DASHES, GREY, INK, by_period, shared_legend


def _measures(metals: Metals) -> dict[str, tuple[str, float]]:
    """The label and the unit of each measure of a risk profile."""
    found = {"ore_t": ("Ore (kt)", 1e3)}
    for metal in metals:
        found[metal.column("head_grade")] = f"{metal.label if metal.name else 'Head'} grade ({metal.unit})", 1.0
    for metal in metals.sold:
        prefix, unit = ("M", 1e6) if metal.sold_by == "lb" else ("k", 1e3)
        found[metal.payable_column] = f"{metal.label} ({prefix}{metal.sold_by})", unit
    return found | {"cash_flow": ("Cash flow (M$)", 1e6)}


def _line(model: Any) -> dict[str, Any]:
    return {"color": COLOURS[model], "linestyle": DASHES[model], "label": LABELS[model]}


def _npvs(comparison: Comparison) -> pd.DataFrame:
    tables = []
    for model, row in comparison.table().iterrows():
        outcome = comparison.outcome(str(model))
        draws = pd.DataFrame(
            {
                "schedule": model,
                "realization": range(1, len(outcome.npv) + 1),
                "npv": outcome.npv,
                "penalty": outcome.penalty,
            }
        )
        tables.append(draws.assign(**row.filter(["promised_npv", "true_npv"])))
    return pd.concat(tables, ignore_index=True)


@chart(_npvs, grid(height=3.6))
def npv_distribution(table: pd.DataFrame, axes: Any) -> None:
    """The NPV that each schedule earns over the realizations.

    Marks show what its model promised, and what the true grades give if they are known.
    """
    ax = axes[0]
    marks = [
        mark for mark in (("promised_npv", "v", "Promised"), ("true_npv", "*", "On the truth")) if mark[0] in table
    ]
    for row, (model, part) in enumerate(table.groupby("schedule", sort=False)):
        ax.ecdf(part["npv"] / 1e6, linewidth=1.6, **_line(model))
        for column, marker, _ in marks:
            ax.plot(part[column].iloc[0] / 1e6, 0.04 + 0.05 * row, marker, color=COLOURS[str(model)], markersize=8)
    for _, marker, label in marks:
        ax.plot([], [], marker, color=GREY, markersize=8, label=label)
    ax.set(xlabel="NPV (M$)", ylabel="Share of realizations below")
    ax.legend(loc="upper left")


@chart(Comparison.differences, grid(1, 3, 2.2, sharey=True, sharex=True))
def paired_differences(table: pd.DataFrame, axes: Any) -> None:
    """Mean differences on the same realizations, with 95% intervals.

    An interval that crosses zero is within the noise.
    """
    for ax, (measure, title) in zip(
        axes, {"npv": "NPV", "penalty": "Penalty", "net": "NPV less penalty"}.items(), strict=True
    ):
        part = table[table["measure"] == measure]
        names = [
            f"{LABELS[first]} − {LABELS[second]}"
            for first, second in zip(part["schedule"], part["against"], strict=True)
        ]
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.errorbar(part["mean"] / 1e6, names, xerr=(part["high"] - part["low"]) / 2e6, fmt="o", color=INK, capsize=3)
        ax.set(title=title, xlabel="Difference (M$)", ylim=(-0.6, len(part) - 0.4))


def _profiles(comparison: Comparison) -> pd.DataFrame:
    problem = comparison.plan().problem
    table = comparison.risk_profiles(yearly=is_shown_by_year(problem))
    table.attrs["measures"] = _measures(problem.tracked)
    return table


def _profile_panels(table: pd.DataFrame) -> dict[str, Any]:
    rows = table["measure"].nunique()
    return per_schedule(rows, 1.5 + 1.5 * rows)(table)


@chart(_profiles, _profile_panels)
def risk_profiles(table: pd.DataFrame, axes: Any) -> None:
    """The median of each measure by period, in a band from P10 to P90. Dashed lines are the targets.

    Ore is feed above the cut-off, metal is what is paid for, and cash is undiscounted.
    """
    measures = table.attrs["measures"]
    rows = axes.reshape(len(measures), -1)
    for column, (model, of_model) in zip(rows.T, table.groupby("schedule", sort=False), strict=True):
        for ax, (measure, (_, unit)) in zip(column, measures.items(), strict=True):
            part, colour = of_model[of_model["measure"] == measure], COLOURS[str(model)]
            milling = (part["p90"] > 0) | (not measure.startswith("head_grade"))
            bands = part[["p10", "p50", "p90"]].where(milling, axis=0) / unit
            ax.fill_between(part["period"], bands["p10"], bands["p90"], color=colour, alpha=0.3, linewidth=0)
            ax.plot(part["period"], bands["p50"], color=colour, marker="o", markersize=2)
            for target in (part["target_min"], part["target_max"]):
                ax.plot(part["period"], target.where(target > 0) / unit, color=INK, linestyle="--", linewidth=0.8)
        column[0].set_title(LABELS[str(model)])
        by_period(column[-1], len(part))
    for ax, (label, _) in zip(rows[:, 0], measures.values(), strict=True):
        ax.set_ylabel(label)


def _misses(comparison: Comparison) -> pd.DataFrame | None:
    problem = comparison.problems["in_sample"]
    if not problem.targets:
        return None
    aimed = [metal for metal in problem.tracked if metal.name in ("", *problem.targets.metals)]
    titles = {"ore_t": "Ore"} | {metal.column("head_grade"): f"{metal.label} grade" for metal in aimed}
    table = comparison.risk_profiles()[["schedule", "measure", "period", "chance_under", "chance_over"]]
    table = table[table["measure"].isin(titles)]
    table.attrs["titles"] = titles
    return table


def _miss_panels(table: pd.DataFrame) -> dict[str, Any]:
    rows = table["measure"].nunique()
    return grid(rows, 2, 1.0 + 1.8 * rows, sharex=True, sharey=True)(table)


@chart(_misses, _miss_panels)
def missed_targets(table: pd.DataFrame, axes: Any) -> None:
    """The chance of missing each target in each period."""
    sides = itertools.product(table.attrs["titles"].items(), ("under", "over"))
    for ax, ((measure, name), side) in zip(axes, sides, strict=True):
        for model, part in table[table["measure"] == measure].groupby("schedule", sort=False):
            ax.plot(part["period"], 100 * part[f"chance_{side}"], **_line(model))
        ax.set(title=f"{name} {side} target", ylabel="Chance (%)", ylim=(-3, 103))
        by_period(ax, table["period"].max())
        ax.label_outer()
    shared_legend(axes)


def _history(comparison: Comparison) -> pd.DataFrame:
    """Against work where that was the budget, so that the figure repeats as exactly as the schedules do."""
    worked = all(result.work_history for result in comparison.results.values())
    rows = []
    for model, result in comparison.results.items():
        end = result.seconds, result.found().values.objective, result.bound
        rows += [(model, *moment) for moment in (result.work_history if worked else (*result.history, end))]
    table = pd.DataFrame(rows, columns=["schedule", "work" if worked else "seconds", "objective", "bound"])
    return table.astype({"objective": float, "bound": float})


@chart(_history, per_schedule(sharey=False))
def convergence(table: pd.DataFrame, axes: Any) -> None:
    """Each model's best objective under its own grades, and its proven bound, as the solve went on."""
    spent, label = ("work", "Work (units)") if "work" in table else ("seconds", "Time (s)")
    for ax, (model, part) in zip(axes, table.groupby("schedule", sort=False), strict=True):
        objective, bound = part["objective"] / 1e6, part["bound"] / 1e6
        ax.step(part[spent], bound, where="post", color=GREY, linestyle="--", label="Proven bound")
        ax.step(part[spent], objective, where="post", color=INK, label="Best schedule")
        best, top = objective.max(), max(objective.max(), bound.min())
        span = max(top - best, 0.02 * abs(best), 1e-3)
        ax.set(title=LABELS[str(model)], xlabel=label, ylim=(best - 2 * span, top + span))
    axes[0].set_ylabel("Objective (M$)")
    shared_legend(axes)
