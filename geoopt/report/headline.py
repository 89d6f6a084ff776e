"""The plan's figures as a reader sees them: their labels, the few that decide, and what drives them."""

from typing import NamedTuple

import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.plan import Plan
from geoopt.comparison.statistics import listed, millions
from geoopt.comparison.unit_costs import main_metal
from geoopt.economics.metals import Metals
from geoopt.schedule.valuation import still_to_come

_MOST_DRIVERS = 3
_LEAST_SHARE = 0.005  # of the variance; less would be shown as 0%
CAUSES = {
    "price": "prices",
    "grade": "grades",
    "shape": "the bodies' shapes",
    "capital": "capital",
    "operating": "operating costs",
    "recovery": "recovery",
    "both": "these together",
}


class Row(NamedTuple):
    """How one of the plan's figures is shown."""

    label: str
    scale: float = 1.0
    digits: int = 0

    def text(self, value: float | None) -> str:
        return "none" if value is None else f"{value * self.scale:,.{self.digits}f}"


_PLAN_ROWS = {
    "stopes": Row("Stopes mined"),
    "milled_t": Row("Ore milled (kt)", 1e-3),
    "life_years": Row("Life (years)", digits=1),
    "cost_per_oz": Row("All costs ($/oz)"),
    "cost_per_t": Row("All costs ($/t milled)"),
    "npv": Row("NPV before tax (M$)", 1e-6, 1),
    "npv_p10": Row("Before tax, ore alone: P10 (M$)", 1e-6, 1),
    "npv_p90": Row("Before tax, ore alone: P90 (M$)", 1e-6, 1),
    "chance_of_loss": Row("Before tax, ore alone: a loss (%)", 100),
    "irr": Row("IRR before tax (% a year)", 100),
    "payback_years": Row("Payback before tax (years)", digits=1),
    "peak_funding": Row("Peak funding (M$)", 1e-6, 1),
    "npv_after_tax": Row("NPV after tax (M$)", 1e-6, 1),
    "npv_after_tax_p10": Row("After tax, ore alone: P10 (M$)", 1e-6, 1),
    "npv_after_tax_p90": Row("After tax, ore alone: P90 (M$)", 1e-6, 1),
    "irr_after_tax": Row("IRR after tax (% a year)", 100),
    "payback_years_after_tax": Row("Payback after tax (years)", digits=1),
    "remaining_npv": Row("Still to come, before tax (M$)", 1e-6, 1),
}
PRICE_RISK_ROWS = {
    "npv_p10": Row("Before tax, whole risk: P10 (M$)", 1e-6, 1),
    "npv_p50": Row("Before tax, whole risk: P50 (M$)", 1e-6, 1),
    "npv_p90": Row("Before tax, whole risk: P90 (M$)", 1e-6, 1),
    "chance_of_loss": Row("Before tax, whole risk: a loss (%)", 100),
    "closing_value": Row("The right to close, before tax (M$)", 1e-6, 1),
}


def metal_rows(metals: Metals) -> dict[str, Row]:
    """The head grade of each metal, and then what is paid for."""
    if not metals.are_named:
        return {"head_grade": Row("Head grade (g/t)", digits=2), "ounces": Row("Gold recovered (oz)")}
    rows = {metal.column("head_grade"): Row(f"{metal.label} grade ({metal.unit})", digits=3) for metal in metals}
    for metal in metals.sold:
        unit, scale = ("Mlb", 1e-6) if metal.sold_by == "lb" else (metal.sold_by, 1.0)
        rows[metal.payable_column] = Row(f"{metal.label} payable ({unit})", scale, 0 if scale == 1 else 2)
    return rows


def plan_rows(plan: Plan) -> dict[str, Row]:
    """How each of a plan's figures is shown."""
    metals = plan.problem.tracked
    rows, main = _PLAN_ROWS | metal_rows(metals), metals.each[main_metal(plan.accounts)]
    per, digits = f"$/{main.sold_by}" + (f" {main.label}" if main.name else ""), 2 if main.sold_by == "lb" else 0
    rows["cash_cost"] = Row(f"Cash cost ({per})", digits=digits)
    rows["all_in_sustaining_cost"] = Row(f"All-in sustaining cost ({per})", digits=digits)
    for metal in metals:
        rows[metal.column("revenue")] = Row(f"{metal.label} revenue (M$)", 1e-6, 1)
        rows[metal.column("concentrate_t")] = Row(f"{metal.label} concentrate (kt)", 1e-3)
        label = f"Break-even {metal.label if metal.name else 'price'}, before tax ($/{metal.sold_by})"
        rows[metal.column("break_even_price")] = Row(label, digits=2 if metal.sold_by == "lb" else 0)
    if not plan.problem.economics.tax_rate:
        for name, row in rows.items():
            rows[name] = row._replace(label=row.label.replace("fter tax", "fter closure"))
    return rows


def labelled(plan: Plan) -> list[tuple[Row, float | None]]:
    """Every figure of a plan, with its row."""
    rows, risk = plan_rows(plan), plan.price_risk.figures if plan.price_risk else {}
    found = [(rows[name], value) for name, value in plan.figures().items()]
    return found + [(PRICE_RISK_ROWS[name], value) for name, value in risk.items()]


def plan_table(plan: Plan) -> pd.DataFrame:
    return pd.DataFrame([(row.label, row.text(value)) for row, value in labelled(plan)], columns=["The plan", "Value"])


def _deciding(plan: Plan) -> list[str]:
    """The figures by which a plan is taken or left, but for its range."""
    money = plan.problem.economics
    taxed = "_after_tax" if money.tax_rate or money.closure_cost or money.working_capital_months else ""
    main = plan.problem.tracked.each[main_metal(plan.accounts)]
    npv = list(dict.fromkeys([f"npv{taxed}", "npv"]))
    return [*npv, f"irr{taxed}", "peak_funding", main.column("break_even_price")]


def key_figures(plan: Plan) -> list[tuple[str, str]]:
    """The label and the text of the few figures on the first screen."""
    found, rows = plan.figures(), plan_rows(plan)
    risk, of = (plan.price_risk.figures, "") if plan.price_risk else (found, ", ore alone")
    ends = " to ".join(rows["npv"].text(risk[name]) for name in ("npv_p10", "npv_p90"))
    spread = [(f"P10 to P90 before tax{of} (M$)", ends)]
    spread.append((f"Chance of a loss before tax{of}", f"{risk['chance_of_loss']:.0%}"))
    *values, irr, funding, price = [(rows[name].label, rows[name].text(found.get(name))) for name in _deciding(plan)]
    return [*values, *spread, irr, funding, price]


def other_figures(plan: Plan) -> list[tuple[str, str]]:
    """Those that neither the first screen nor the section on risk has."""
    metals, rows = plan.problem.tracked, plan_rows(plan)
    shown = {*_deciding(plan), *metal_rows(metals), "stopes", "milled_t", "life_years", "chance_of_loss"}
    found = {name: value for name, value in plan.figures().items() if not name.endswith(("_p10", "_p90"))}
    return [(rows[name].label, rows[name].text(value)) for name, value in found.items() if name not in shown]


def decision(plan: Plan) -> str:
    """Whether the project pays, in a few words."""
    taxed, prices, rate = plan.accounts.after_tax, plan.problem.prices, plan.problem.economics.discount_rate
    if plan.problem.through:
        pays = still_to_come(plan.problem, plan.outcome.cash.mean(axis=0)) > 0
        return (
            f"The rest of the mine's life {'pays' if pays else 'does not pay'} before tax, at {100 * rate:g}% a year."
        )
    pays = (taxed or plan.outcome).npv.mean() > 0
    when = "after tax and closure" if plan.problem.economics.tax_rate else "before tax"
    if pays and not prices.unavoidable:
        return f"The mine covers its running costs {when}. Whether it pays depends on its capital, which is not stated."
    return f"The project {'pays' if pays else 'does not pay'} {when}, at the study's prices and {100 * rate:g}% a year."


def drivers(comparison: Comparison) -> list[str]:
    """What the value hangs on, in plain words."""
    plan = comparison.plan()
    npv = plan.sensitivity()
    lost = (npv[0.0] - npv[[-0.1, 0.1]].min(axis=1)).drop(index=npv.filter(like=" price", axis=0).index)
    alike: dict[str, list[str]] = {}
    for name, dollars in lost.sort_values(ascending=False, kind="stable").round().items():
        alike.setdefault(millions(dollars, digits=1), []).append(str(name).lower())
    costs = [f"{dollars} in the {listed(sorted(names), 'or')}" for dollars, names in alike.items()]
    said = [f"A change of 10% for the worse costs {'; '.join(costs[:_MOST_DRIVERS])}."] if lost.any() else []
    shares = sorted(comparison.variance_shares().items(), key=lambda item: -item[1])
    told = [f"{share:.0%} from {CAUSES[name]}" for name, share in shares if share >= _LEAST_SHARE]
    if told and len(shares) > 1:
        said.append(f"The variance of the NPV is {listed(told)}.")
    if plan.problem.price_model and plan.price_risk:
        if plan.price_risk.is_better_closed:
            better = "to close now" if plan.problem.through else "not to build"
            said.append(f"Even with the right to close early, it is better {better}.")
        else:
            said.append(f"The right to close early adds {millions(plan.price_risk.closing.value, digits=1)}.")
    return said
