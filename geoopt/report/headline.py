"""The plan's figures as a reader sees them: their labels, the few that decide, and what drives them."""

from typing import NamedTuple

import pandas as pd

from geoopt.comparison.plan import Plan
from geoopt.comparison.statistics import listed, millions
from geoopt.economics.metals import Metals

_MOST_DRIVERS = 3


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
    "npv": Row("NPV, mean (M$)", 1e-6, 1),
    "npv_p10": Row("NPV, P10 (M$)", 1e-6, 1),
    "npv_p90": Row("NPV, P90 (M$)", 1e-6, 1),
    "chance_of_loss": Row("Chance of a loss (%)", 100),
    "irr": Row("IRR (% a year)", 100),
    "payback_years": Row("Payback (years)", digits=1),
    "peak_funding": Row("Peak funding (M$)", 1e-6, 1),
    "npv_after_tax": Row("NPV after tax (M$)", 1e-6, 1),
    "npv_after_tax_p10": Row("NPV after tax, P10 (M$)", 1e-6, 1),
    "npv_after_tax_p90": Row("NPV after tax, P90 (M$)", 1e-6, 1),
    "irr_after_tax": Row("IRR after tax (% a year)", 100),
    "payback_years_after_tax": Row("Payback after tax (years)", digits=1),
    "remaining_npv": Row("NPV still to come (M$)", 1e-6, 1),
}
PRICE_RISK_ROWS = {
    "npv_p10": Row("With price risk: P10 (M$)", 1e-6, 1),
    "npv_p50": Row("With price risk: P50 (M$)", 1e-6, 1),
    "npv_p90": Row("With price risk: P90 (M$)", 1e-6, 1),
    "chance_of_loss": Row("With price risk: a loss (%)", 100),
    "closing_value": Row("The right to close (M$)", 1e-6, 1),
}


def metal_rows(metals: Metals) -> dict[str, Row]:
    """The head grade of each metal, and then what is paid for."""
    if not metals.are_named:
        return {"head_grade": Row("Head grade (g/t)", digits=2), "ounces": Row("Gold recovered (oz)")}
    grades = {metal.column("head_grade"): Row(f"{metal.label} grade ({metal.unit})", digits=3) for metal in metals}
    return grades | {metal.payable_column: Row(f"{metal.label} payable ({metal.sold_by})") for metal in metals.sold}


def plan_rows(metals: Metals) -> dict[str, Row]:
    """How each of a plan's figures is shown."""
    rows = _PLAN_ROWS | metal_rows(metals)
    for metal in metals:
        rows[metal.column("revenue")] = Row(f"{metal.label} revenue (M$)", 1e-6, 1)
        label = f"Break-even {metal.label if metal.name else 'price'} ($/{metal.sold_by})"
        rows[metal.column("break_even_price")] = Row(label, digits=2 if metal.sold_by == "lb" else 0)
    return rows


def labelled(plan: Plan) -> list[tuple[Row, float | None]]:
    """Every figure of a plan, with its row."""
    rows, risk = plan_rows(plan.problem.tracked), plan.price_risk.figures if plan.price_risk else {}
    found = [(rows[name], value) for name, value in plan.figures().items()]
    return found + [(PRICE_RISK_ROWS[name], value) for name, value in risk.items()]


def plan_table(plan: Plan) -> pd.DataFrame:
    return pd.DataFrame([(row.label, row.text(value)) for row, value in labelled(plan)], columns=["The plan", "Value"])


def key_figures(plan: Plan) -> list[tuple[str, str]]:
    """The label and the text of the few figures by which a plan is taken or left."""
    found, metals = plan.figures(), plan.problem.tracked
    rows, risk = plan_rows(metals), plan.price_risk.figures if plan.price_risk else found
    taxed, of = "_after_tax" if "npv_after_tax" in found else "", "" if plan.price_risk else ", grades only"
    ends = " to ".join(rows["npv"].text(risk[name]) for name in ("npv_p10", "npv_p90"))
    spread = [(f"P10 to P90{of} (M$)", ends), (f"Chance of a loss{of}", f"{risk['chance_of_loss']:.0%}")]
    richest = metals.each[int(plan.accounts.at_price.sum(axis=(1, 2)).argmax())]
    names = [f"npv{taxed}", f"irr{taxed}", "peak_funding", richest.column("break_even_price")]
    first, *others = [(rows[name].label, rows[name].text(found.get(name))) for name in names]
    return [first, *spread, *others]


def drivers(plan: Plan) -> list[str]:
    """What the value hangs on, in plain words."""
    npv = plan.sensitivity()
    lost = (npv[0.0] - npv[[-0.1, 0.1]].min(axis=1)).drop(index=npv.filter(like=" price", axis=0).index)
    alike: dict[str, list[str]] = {}
    for name, dollars in lost.sort_values(ascending=False, kind="stable").round().items():
        alike.setdefault(millions(dollars, digits=1), []).append(str(name).lower())
    costs = [f"{dollars} in the {listed(sorted(names), 'or')}" for dollars, names in alike.items()]
    said = [f"A change of 10% for the worse costs {'; '.join(costs[:_MOST_DRIVERS])}."]
    if plan.price_risk:
        shares, closing = plan.price_risk.variance_shares(), millions(plan.price_risk.closing.value, digits=1)
        said.append(
            f"Price makes {shares['price']:.1%} of the variance of the NPV, grade {shares['grade']:.1%}, and the two "
            f"together {shares['both']:.1%}. The right to close early adds {closing}."
        )
    return said
