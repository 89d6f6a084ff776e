"""Tables for people: in the terminal, the report, spreadsheets and LaTeX."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.plan import Plan
from geoopt.comparison.years import sum_by_year
from geoopt.economics.metals import Metals
from geoopt.elements import content_unit, suffixed
from geoopt.estimation.estimate import LABELS
from geoopt.mine.classes import CLASS
from geoopt.notes import about, is_warning, merged
from geoopt.optimizer.result import gap_before_capital
from geoopt.report.headline import metal_rows, plan_table
from geoopt.schedule.plausibility import doubts

_ROWS = {
    "promised_npv": "NPV that its model promised",
    "npv_mean": "NPV earned: mean",
    "npv_p10": "NPV earned: P10",
    "npv_p50": "NPV earned: P50",
    "npv_p90": "NPV earned: P90",
    "npv_cvar": "NPV earned: CVaR (worst 10%)",
    "penalty": "Penalty (not cash)",
    "objective": "Objective",
    "true_npv": "NPV on the true grades",
    "true_penalty": "Penalty on the true grades",
}
_MOST_WARNINGS = 6
_MEASURES = {"npv": "NPV", "penalty": "Penalty", "net": "NPV less penalty"}
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"[+-][\d.,]+%?", cell) else cell


def spreadsheet_csv(table: pd.DataFrame) -> str:
    """CSV in which an apostrophe keeps any text from being run as a formula."""
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(_inert) for name in text}).rename(columns=_inert)
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def latex(table: pd.DataFrame) -> str:
    """A booktabs tabular, with all text escaped."""

    def line(cells: Any) -> str:
        shown = (f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return " & ".join("".join(_LATEX.get(sign, sign) for sign in cell) for cell in shown) + r" \\"

    head = [rf"\begin{{tabular}}{{l{'r' * (table.shape[1] - 1)}}}", r"\toprule", line(table.columns), r"\midrule"]
    return "\n".join([*head, *map(line, table.itertuples(index=False)), r"\bottomrule", r"\end{tabular}", ""])


def table_files(name: str, table: pd.DataFrame) -> dict[str, str]:
    return {f"tables/{name}.csv": spreadsheet_csv(table), f"tables/{name}.tex": latex(table)}


def _money(dollars: float | None, digits: int = 2) -> str:
    return "unknown" if dollars is None else f"{round(dollars / 1e6, digits) + 0.0:.{digits}f}"


def yearly_table(comparison: Comparison) -> pd.DataFrame:
    """The plan's production and mean cash in each year that has any, as text."""
    plan = comparison.plan()
    flow = plan.yearly_cash_flow()
    capacity_t = sum_by_year(plan.problem, np.nan_to_num(plan.problem.most_feed_t, posinf=0.0))
    full = [f"{milled / most:.0%}" if most else "" for milled, most in zip(flow["milled_t"], capacity_t, strict=True)]
    columns = {
        "Year": flow["year"],
        "Developed (m)": flow["developed_m"].map("{:,.0f}".format),
        "Milled (kt)": (flow["milled_t"] / 1e3).map("{:,.0f}".format),
        "Mill full": full,
        **{row.label: flow[name].map(row.text) for name, row in metal_rows(plan.problem.tracked).items()},
        "Cash (M$)": flow["cash_flow"].map(partial(_money, digits=1)),
    }
    return pd.DataFrame(columns)[: np.flatnonzero(flow["cash_flow"]).max(initial=0) + 1]


def plant_table(plan: Plan) -> pd.DataFrame:
    """What each plant treats over the mine's life, and what it earns less its own cost, as text."""
    rows = []
    for q, (route, treated) in enumerate(zip(plan.problem.routes, plan.outcome.plants, strict=True)):
        fed, tonnes = treated.metal.mean(axis=1), treated.feed_t.sum()
        row = {"Plant": route.name, "Feed (kt)": f"{tonnes / 1e3:,.0f}"}
        for m, metal in enumerate(route.metals):
            row[f"{metal.label} ({metal.unit})"] = f"{fed[m].sum() / tonnes:.3g}" if tonnes else ""
            if metal.terms.price:
                recovered = plan.accounts.recovery[q, m] @ fed[m]
                row[f"{metal.label} recovered"] = f"{recovered / fed[m].sum():.1%}" if fed[m].any() else ""
        margin = plan.accounts.net[q].sum() - route.cost_t @ treated.feed_t
        rows.append(row | {"Return less processing (M$)": _money(margin, 1)})
    return pd.DataFrame(rows)


def feed_table(steps: pd.DataFrame, metals: Metals) -> pd.DataFrame:
    columns = {"Step": steps["step"], "Tonnes": steps["tonnes"].map("{:,.0f}".format)}
    for metal in metals.sold:
        columns[f"{metal.label} ({content_unit(metal.unit)})"] = steps[metal.column("content")].map("{:,.0f}".format)
    return pd.DataFrame(columns)


def sensitivity_table(comparison: Comparison) -> pd.DataFrame:
    table = comparison.plan().sensitivity().map(partial(_money, digits=1))
    return (
        table.rename(columns=lambda change: f"{change:+.0%}" if change else "As stated")
        .rename_axis("NPV (M$)")
        .reset_index()
    )


def class_table(by_class: pd.DataFrame, metals: Metals) -> pd.DataFrame:
    columns = {
        "Class": by_class["class"].str.capitalize(),
        "Stopes": by_class["stopes"],
        "In situ (kt)": (by_class["ore_t"] / 1e3).map("{:,.0f}".format),
        **{f"{metal.label} ({metal.unit})": by_class[metal.column("grade")].map("{:.3g}".format) for metal in metals},
        "Share of revenue": by_class["share_of_revenue"].map("{:.0%}".format),
    }
    return pd.DataFrame(columns)


def conclusions(comparison: Comparison) -> list[str]:
    """What to say first: that the models tie, or else the findings."""
    said = [tie, comparison.ceiling()] if (tie := comparison.tie()) else comparison.findings()
    return list(filter(None, [*said, comparison.control_finding()]))


def notes_of_models(comparison: Comparison) -> list[str]:
    """The solves' notes. One that does not hold for every model says whose it is."""
    by_model = {LABELS[model]: result.notes for model, result in comparison.results.items()}
    return merged(by_model, about)


def warnings_of(notes: Sequence[str]) -> list[str]:
    """The warnings on a study's data, to stand beside its result. Those on its tables come last, and are kept first."""
    found = [note for note in notes if is_warning(note)]
    hidden = len(found) - _MOST_WARNINGS
    return found if hidden <= 0 else [*found[hidden:], f"The data have {hidden} more warnings, which the report lists."]


def cautions_of(comparison: Comparison) -> list[str]:
    """All that should stand beside the NPV."""
    implausible = doubts(comparison.problems["in_sample"])
    return list(dict.fromkeys([*comparison.cautions(), *implausible, *warnings_of(comparison.grades.notes)]))


def headline(comparison: Comparison) -> pd.DataFrame:
    """The main table, as text."""
    table = comparison.table().T.map(_money).rename(index=_ROWS)
    gaps = [
        gap_before_capital(one.problem, one.found().values.objective, one.bound) for one in comparison.results.values()
    ]
    label = "Proven gap, before capital" if comparison.plan().problem.prices.unavoidable else "Proven gap"
    table.loc[label] = ["unknown" if gap is None else f"{gap:.1%}" for gap in gaps]
    count = comparison.problems[comparison.judged_on].realizations
    return table.rename(columns=LABELS).rename_axis(
        f"M$, on {count} {comparison.judged_on.replace('_', '-')} realizations"
    )


def differences(comparison: Comparison) -> pd.DataFrame:
    rows = [
        (
            f"{LABELS[first]} − {LABELS[second]}",
            _MEASURES[measure],
            *(_money(end, 3) for end in ends),
            "yes" if noise else "no",
        )
        for first, second, measure, *ends, noise in comparison.differences().itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["Difference", "In", "Mean (M$)", "95% from", "95% to", "Within the noise"])


def totals(comparison: Comparison) -> pd.DataFrame:
    """What each schedule does over the whole horizon, and what is proven of it."""
    columns = {}
    for model, periods in comparison.production().groupby("schedule", sort=False):
        result, values = comparison.results[str(model)], comparison.outcome(str(model)).values
        total, figures = periods.sum(numeric_only=True), comparison.plan(str(model)).figures()
        milled_t = periods["direct_t"] + periods["reclaimed_t"]
        columns[LABELS[str(model)]] = {
            "Stopes mined": f"{result.found().schedule.extracted.sum():.0f}",
            "Rock mined (kt)": f"{total[['ore_t', 'dilution_t', 'waste_t']].sum() / 1e3:.0f}",
            "Milled (kt)": f"{milled_t.sum() / 1e3:.0f}",
            **{row.label: row.text(figures[name]) for name, row in metal_rows(result.problem.tracked).items()},
            "Stockpiled (kt)": f"{total['stockpiled_t'] / 1e3:.0f}",
            "Linear piles' error against mixing (M$)": _money(values.planned_npv - values.replayed_npv),
            "Last period of milling": f"{periods['period'].where(milled_t > 0, 0).max()}",
            "Own objective (M$)": _money(result.found().values.objective),
            "Proven bound (M$)": _money(result.bound),
            "Status": result.status,
        }
    return pd.DataFrame(columns).rename_axis("Totals").reset_index()


def stope_table(comparison: Comparison) -> pd.DataFrame:
    """Each stope's grades, and the period in which each schedule starts it; 0 means never."""
    periods = comparison.stope_timing().pivot(index="id", columns="schedule", values="extract_first")
    return comparison.grades.of_stopes().table().join(periods.add_prefix("period_"))


def all_tables(comparison: Comparison) -> dict[str, pd.DataFrame]:
    tables = {
        "plan": plan_table(comparison.plan()),
        "sensitivity": sensitivity_table(comparison),
        "years": yearly_table(comparison),
        "binding_limits": comparison.plan().binding(),
        "comparison": headline(comparison).reset_index(),
        "differences": differences(comparison),
        "totals": totals(comparison),
    }
    if (plan := comparison.plan()).problem.plants or plan.problem.tracked.has_curve:
        tables["plants"] = plant_table(plan)
    if (steps := comparison.resource_to_feed()) is not None:
        tables["resource_to_feed"] = feed_table(steps, plan.problem.tracked)
    tables["stopes"] = stope_table(comparison).reset_index()
    if (classes := comparison.classes()) is not None:
        tables["stopes"][CLASS] = classes.to_numpy()
    if (by_class := comparison.by_class()) is not None:
        tables["classes"] = class_table(by_class, comparison.plan().problem.tracked)
    for grades in (comparison.grades, *comparison.grades.each_metal()):
        for name in (
            "statistics",
            "outliers",
            "design",
            "cutoffs",
            "reconciliation",
            "bodies",
            "intercepts",
            "stability",
        ):
            if name in grades.checks:
                tables[suffixed(name, grades.metal)] = grades.checks[name]
    return tables
