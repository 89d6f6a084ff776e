"""The cash flow as a spreadsheet's formulas, from tonnes, grades and prices down to the NPV."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from geoopt.arrays import Floats
from geoopt.comparison.plan import Plan
from geoopt.comparison.years import year_of
from geoopt.elements import GRAMS_IN, GRAMS_PER_TONNE_IN
from geoopt.mine.settings import KINDS
from geoopt.schedule.valuation import life

CASH_FLOW, INPUTS = "Cash flow", "Inputs"
_NOT_SUMMED = ("year", "actual", "cash_flow_p10", "cash_flow_p90")
_OF_TAX = ("tax_rate", "depreciation_years", "working_capital_months", "closure_cost")


class Live(NamedTuple):
    """A cell's formula, with the value that it has until a spreadsheet works it out again."""

    formula: str
    value: float


def _unit_cost(cost: Floats, amount: Floats, stated: Floats) -> Floats:
    """What was paid for each unit, which differs from the study's where stopes or segments have their own costs."""
    paid = np.divide(cost, amount, np.array(stated, dtype=float), where=amount > 0)
    return np.where(np.isclose(paid, stated, rtol=1e-12), stated, paid)


def _of_plant(plan: Plan, q: int, name: str) -> str:
    """A column's name. With several plants it ends in the place of one, since a plant's own name may be any text."""
    return f"{name}_plant{q + 1}" if plan.problem.plants else name


def _of_sale(plan: Plan, q: int, m: int) -> tuple[dict[str, Floats], str, str]:
    """One plant's terms for one metal by period, and the formulas of the payable metal and of the smelter's charges."""
    metal, by_period = plan.problem.routes[q].metals.each[m], plan.problem.each_period
    sold, stated, (refined_by, refining) = metal.sold_by, metal.terms, metal.terms.refining
    names = ("head_grade", f"refining_per_{sold}", "recovery", "payable", "treatment_per_t", "concentrate_grade")
    head, refine, recovery, payable, treatment, grade = (_of_plant(plan, q, metal.column(name)) for name in names)
    terms = {recovery: plan.accounts.recovery[q, m], payable: by_period(stated.payable)}
    terms[refine] = by_period(refining) * GRAMS_IN[sold] / GRAMS_IN[refined_by]
    recovered, paid, treating = f"[{_of_plant(plan, q, 'milled_t')}]*[{head}]*[{recovery}]", f"[{payable}]", ""
    if stated.concentrate_grade:
        deduction = _of_plant(plan, q, metal.column("deduction"))
        terms |= {grade: by_period(stated.concentrate_grade), deduction: by_period(stated.deduction)}
        terms[treatment], paid = by_period(stated.treatment_per_t), f"MIN({paid},1-[{deduction}]/[{grade}])"
        treating = f"+{recovered}/[{grade}]*[{treatment}]"
    amount = f"{recovered}*{paid}*{GRAMS_PER_TONNE_IN[metal.unit]:g}/{GRAMS_IN[sold]!r}"
    return terms, amount, f"{amount if plan.problem.plants else f'[{metal.payable_column}]'}*[{refine}]{treating}"


def _of_metals(plan: Plan) -> tuple[dict[str, Floats], dict[str, str]]:
    """The terms of sale by period, and the formulas from the plants' feed to the revenue and the smelters' charges."""
    metals, terms = plan.problem.tracked, dict[str, Floats]()
    formulas, revenues, charges = {}, [], list[str]()
    for m, metal in zip(metals.priced, metals.sold, strict=True):
        terms[price := metal.column(f"price_per_{metal.sold_by}")] = plan.accounts.sale.price[m]
        of_plants, amounts, own = zip(*(_of_sale(plan, q, m) for q in range(len(plan.problem.routes))), strict=True)
        terms |= {name: values for of_plant in of_plants for name, values in of_plant.items()}
        formulas[metal.payable_column], charges = "+".join(amounts), [*charges, *own]
        formulas[metal.column("revenue")] = f"[{metal.payable_column}]*[{price}]"
        revenues.append(f"[{metal.column('revenue')}]")
    return terms, {"revenue": "+".join(revenues)} | formulas | {"selling_cost": "+".join(charges)}


def _of_plants(plan: Plan) -> tuple[dict[str, Floats], dict[str, Floats], str]:
    """Each plant's feed and head grades, its cost for a tonne, and the formula of the cost of them all."""
    amounts, terms, costs = {}, {}, []
    for q, (route, (_, own)) in enumerate(
        zip(plan.problem.routes, plan.plants().groupby("plant", sort=False), strict=True)
    ):
        feed, cost = _of_plant(plan, q, "milled_t"), _of_plant(plan, q, "processing_cost_per_t")
        amounts[feed], terms[cost] = plan.outcome.plants[q].feed_t, route.cost_t
        amounts |= {_of_plant(plan, q, name): own[name].to_numpy() for name in own.filter(like="head_grade")}
        costs.append(f"[{feed}]*[{cost}]")
    return amounts, terms, "+".join(costs)


def _of_costs(plan: Plan) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, str]]:
    """The amounts that are paid for, their unit costs, and the formulas of the costs."""
    mine, prices, schedule, costs = plan.problem.mine, plan.problem.prices, plan.schedule, plan.accounts.costs
    amounts: dict[str, Floats] = {
        "stoped_t": mine.rock_t @ schedule.extracted,
        "filled_t": mine.fill_t @ schedule.backfilled,
    }
    fed, of_plants, processing = _of_plants(plan)
    amounts |= fed | {"reclaimed_t": schedule.reclaimed_t.sum(axis=0)}
    usual_rehandling = prices.rehandling_t[0] if len(prices.rehandling_t) else np.zeros(plan.problem.periods)
    terms = {
        "mining_cost_per_t": _unit_cost(costs["mining"], amounts["stoped_t"], prices.mining_t),
        "backfill_cost_per_t": prices.backfill_t,
        **of_plants,
        "rehandling_cost_per_t": _unit_cost(costs["rehandling"], amounts["reclaimed_t"], usual_rehandling),
    }
    for k, (kind, metres) in enumerate(zip(KINDS, mine.metres_by_kind @ schedule.developed, strict=True)):
        amounts[f"{kind}_m"] = metres
        terms[f"{kind}_cost_per_m"] = _unit_cost(plan.accounts.development[k], metres, prices.development_m[k])
    paid_on = {"mining": "stoped_t", "backfill": "filled_t", "rehandling": "reclaimed_t"}
    formulas = {f"{name}_cost": f"[{amount}]*[{name}_cost_per_t]" for name, amount in paid_on.items()}
    formulas["processing_cost"] = processing
    return amounts, terms, formulas | {"development_cost": "+".join(f"[{k}_m]*[{k}_cost_per_m]" for k in KINDS)}


def _of_the_project(plan: Plan) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, str]]:
    """The same for the capital and the overheads. Named items are in them, with their contingency."""
    problem, prices, costs = plan.problem, plan.problem.prices, plan.accounts.costs
    amounts: dict[str, Floats] = {"is_open": (np.arange(problem.periods) < life(plan.schedule)).astype(float)}
    terms: dict[str, Floats] = {"fixed_per_period": prices.fixed - prices.sustaining}
    formulas = {"fixed_cost": "[is_open]*[fixed_per_period]"}
    if "sustaining" in costs:
        terms["sustaining_per_period"] = prices.sustaining
        formulas["sustaining_cost"] = "[is_open]*[sustaining_per_period]"
    if "initial" in costs:
        amounts["share_built"] = prices.initial / prices.initial.sum()
        terms["initial_capital"] = problem.each_period(float(prices.initial.sum()))
        formulas["initial_cost"] = "[share_built]*[initial_capital]"
    return amounts, terms, formulas


class LiveModel:
    """A term that is the same in every period has one cell among the ``inputs``, and any other a column."""

    def __init__(self, plan: Plan) -> None:
        self._plan, problem, flow = plan, plan.problem, plan.cash_flow()
        (of_sale, selling), (amounts, of_work, working) = _of_metals(plan), _of_costs(plan)
        spans, of_project, building = _of_the_project(plan)
        rates = {
            "royalty": plan.accounts.sale.royalty,
            "discount_rate": problem.each_period(problem.economics.discount_rate),
        }
        if plan.accounts.after_tax:
            rates |= {name: problem.each_period(getattr(problem.economics, name)) for name in _OF_TAX}
        terms = of_sale | of_work | of_project | rates
        self._single = {name: float(values[0]) for name, values in terms.items() if not np.ptp(values)}
        varying = {name: values for name, values in terms.items() if name not in self._single}
        self._table = flow.assign(year=year_of(problem) + 1, years_elapsed=problem.years, **amounts, **spans, **varying)
        self._formulas = selling | working | building
        self._formulas["royalty_cost"] = "([revenue]-[selling_cost])*[royalty]"
        self._formulas["cash_flow"] = "[revenue]-SUM([selling_cost]:[capital_cost])"
        sooner = (
            f"-[initial_cost]*((1+[discount_rate])^{float(problem.years[0])!r}-1)" if "initial_cost" in flow else ""
        )
        self._formulas["discounted_cash_flow"] = f"([cash_flow]{sooner})/(1+[discount_rate])^[years_elapsed]"

    def _letter(self, name: str) -> str:
        return str(xl_col_to_name(list(self._table).index(name)))

    def _cell(self, row: int, name: re.Match[str]) -> str:
        if name[1] in self._single:
            return f"{INPUTS}!$B${list(self._single).index(name[1]) + 3}"
        return f"{self._letter(name[1])}{row}"

    def _range(self, name: str) -> str:
        return f"'{CASH_FLOW}'!${self._letter(name)}$2:${self._letter(name)}${len(self._table) + 1}"

    def npv(self, scale: float = 1.0) -> Live:
        total = f"=SUM({self._range('discounted_cash_flow')})"
        return Live(total if scale == 1 else f"{total}*{scale:f}", self._table["discounted_cash_flow"].sum() * scale)

    def inputs(self) -> pd.DataFrame:
        rows: list[tuple[str, Live | float | None]] = [
            ("NPV before tax ($), from the cells below", self.npv()),
            *self._single.items(),
        ]
        if self._plan.problem.plants:
            rows += [(f"plant{q + 1} is {route.name}", None) for q, route in enumerate(self._plan.problem.routes)]
        note = "The schedule stays as it is. A term that differs between periods is a column of Cash flow."
        return pd.DataFrame([*rows, (note, None)], columns=["Input", "Value"], dtype=object)

    def cash_flow(self) -> pd.DataFrame:
        table = self._table.copy()
        for name, formula in self._formulas.items():
            cells = ["=" + re.sub(r"\[(\w+)\]", partial(self._cell, row + 2), formula) for row in range(len(table))]
            table[name] = pd.Series(map(Live, cells, table[name]), table.index, object)
        return table

    def _tax_formulas(self, row: int) -> dict[str, str]:
        """For one row of the sheet Tax, whose columns are those of ``Accounts.tax_table``."""
        problem, is_past = self._plan.problem, row > len(self._table) + 1

        def flow(*names: str) -> str:
            return "+".join(f"'{CASH_FLOW}'!{self._letter(name)}{row}" for name in names if name in self._table)

        def stated(name: str) -> str:
            return f"{INPUTS}!$B${list(self._single).index(name) + 3}"

        capital = f"{flow('initial_cost', 'sustaining_cost', 'capital_cost')}+{flow('capital_m')}*"
        capital += stated("capital_cost_per_m") if "capital_cost_per_m" in self._single else flow("capital_cost_per_m")
        operating = f"SUM({flow('development_cost')}:{self._letter('capital_cost')}{row})-C{row}"
        last, step = life(self._plan.schedule), float(problem.years[0])
        is_open, owed = row - 1 <= last, float(self._plan.accounts.owed_fill[-1]) if is_past else 0.0
        left = f"(L$2:L{row}-A{row}+A$2:A{row})"  # The periods over which each earlier outlay is still written off.
        sooner = f"-{flow('initial_cost')}*((1+{stated('discount_rate')})^{step!r}-1)"
        return {
            "cash_flow": "0" if is_past else flow("cash_flow"),
            "invested": "0" if is_past else capital,
            "written_off_over": f"MAX(1,MIN({stated('depreciation_years')}/{step!r},{last}-A{row}+1))",
            "depreciation": f"SUMPRODUCT(C$2:C{row}/L$2:L{row}*(ABS({left})-ABS({left}-1)+1)/2)",
            "closure_cost": f"{stated('closure_cost') if last and row - 2 == last else 0}+{owed!r}",
            "tied_up": f"({operating})*{stated('working_capital_months')}/{problem.limits.period_months!r}"
            if is_open
            else "0",
            "working_capital": f"F{row}-N(F{row - 1})",
            "profit_so_far": f"N(H{row - 1})+B{row}+C{row}-D{row}-E{row}",
            "tax": f"{stated('tax_rate')}*(MAX(0,H$1:H{row})-MAX(0,H$1:H{row - 1}))",
            "cash_flow_after_tax": f"B{row}-E{row}-G{row}-I{row}",
            "discounted": f"(J{row}{sooner if 'initial_cost' in self._table and not is_past else ''})"
            f"/(1+{stated('discount_rate')})^(A{row}*{step!r})",
        }

    def tax(self) -> pd.DataFrame | None:
        """The mean cash flow from before tax to after it. Tax on the mean may differ from the mean of the tax."""
        if (table := self._plan.accounts.tax_table()) is None:
            return None
        formulas = [self._tax_formulas(row + 2) for row in range(len(table))]
        for name in formulas[0]:
            table[name] = pd.Series(map(Live, (f"={own[name]}" for own in formulas), table[name]), table.index, object)
        return table

    def years(self) -> pd.DataFrame:
        """The cash flow summed to years, in which a grade is weighted by the tonnes milled."""
        table, year, milled = self._plan.yearly_cash_flow(), self._range("year"), self._range("milled_t")
        for name in (name for name in table if name not in _NOT_SUMMED):
            formula = f"=SUMIF({year},$A#,{self._range(name)})"
            if name.startswith("head_grade"):
                formula = (
                    f"=SUMPRODUCT(({year}=$A#)*{milled}*{self._range(name)})/MAX(SUMIF({year},$A#,{milled}),0.001)"
                )
            cells = [formula.replace("#", str(row + 2)) for row in range(len(table))]
            table[name] = pd.Series(map(Live, cells, table[name]), table.index, object)
        return table
