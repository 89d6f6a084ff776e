"""A schedule as the person who must decide sees it: what the mine is, what it earns, and what holds it back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison import profiles
from geoopt.comparison.accounts import Accounts
from geoopt.comparison.price_risk import PriceRisk
from geoopt.comparison.sensitivity import break_even_prices, sensitivity
from geoopt.comparison.statistics import listed, millions
from geoopt.comparison.unit_costs import unit_costs
from geoopt.comparison.years import sum_by_year, table_by_year
from geoopt.economics.price_paths import PriceModel
from geoopt.economics.returns import internal_rate, payback, peak_funding
from geoopt.economics.settings import Uncertainty
from geoopt.mine.calendar import Calendar
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Outcome, life, outcome_of, present_values, still_to_come

BINDING = 0.99
"""The share of a limit from which it is said to bind."""


def spans(periods: list[int]) -> str:
    """
    >>> spans([1, 2, 3, 7])
    '1-3, 7'
    """
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """One schedule under one set of realizations. Amounts are means unless their names say otherwise."""

    problem: Problem
    schedule: Schedule

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.problem, self.schedule)

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, self.schedule, self.outcome)

    @cached_property
    def price_risk(self) -> PriceRisk | None:
        """None if the study takes its prices, its costs and its recoveries as known."""
        if self.problem.price_model is None and self.problem.uncertainty == Uncertainty():
            return None
        return PriceRisk(self.accounts, self.problem.price_model or PriceModel(volatility=0.0))

    def sensitivity(self) -> pd.DataFrame:
        """The mean NPV in dollars as each input changes by a share of itself, with the schedule held as it is."""
        return sensitivity(self.accounts)

    def _dates(self, first: pd.Series, last: pd.Series) -> dict[str, pd.Series]:
        """The days on which some first periods begin and some last ones end, if the study has a start date."""
        calendar = Calendar.of(self.problem.limits)
        if calendar.start is None:
            return {}
        periods = range(1, self.problem.periods + 1)
        begins, ends = ({period: day(period) for period in periods} for day in (calendar.first_day, calendar.last_day))
        return {"from": first.map(begins), "to": last.map(ends)}

    def _sales(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The mean payable metal and revenue in each period, and what the smelter and the royalty take of that."""
        metals, payable, sale = self.problem.tracked, self.accounts.payable.mean(axis=1), self.accounts.sale
        revenue, selling = payable * sale.price, self.accounts.charges
        sold = {metals.each[m].payable_column: payable[m] for m in metals.priced}
        sold |= {metals.each[m].column("revenue"): revenue[m] for m in metals.priced}
        sold["revenue"] = revenue.sum(axis=0)
        return sold, {"selling": selling, "royalty": (sold["revenue"] - selling) * sale.royalty}

    @property
    def _head_grades(self) -> list[str]:
        return [metal.column("head_grade") for metal in self.problem.tracked]

    def cash_flow(self) -> pd.DataFrame:
        """Production and undiscounted dollars by period. Revenue is before the selling cost and the royalty."""
        problem, outcome = self.problem, self.outcome
        made, cash = profiles.production(problem, self.schedule, outcome), outcome.cash.mean(axis=0)
        sold, costs = self._sales()
        costs |= self.accounts.costs
        low, high = np.quantile(outcome.cash, [0.1, 0.9], axis=0)
        return pd.DataFrame(
            {
                "period": made["period"],
                **self._dates(made["period"], made["period"]),
                "actual": made["period"] <= problem.through,
                "mined_t": made[["ore_t", "dilution_t", "waste_t"]].sum(axis=1),
                "developed_m": problem.mine.length_m @ self.schedule.developed,
                "milled_t": outcome.feed_t,
                **made[self._head_grades],
                **sold,
                **{f"{name}_cost": cost for name, cost in costs.items()},
                "cash_flow": cash,
                "cash_flow_p10": low,
                "cash_flow_p90": high,
                "discounted_cash_flow": present_values(problem, cash),
            }
        )

    def plants(self) -> pd.DataFrame:
        """By plant and period: the tonnes from the mine and from the piles, the mean head grades and the recoveries."""
        return profiles.by_plant(self.accounts)

    def yearly_cash_flow(self) -> pd.DataFrame:
        """The same by year of the mine's life."""
        flow = self.cash_flow()
        table = table_by_year(self.problem, flow, dict.fromkeys(self._head_grades, flow["milled_t"]), at_end=["actual"])
        low, high = np.quantile(sum_by_year(self.problem, self.outcome.cash), [0.1, 0.9], axis=0)
        return table.assign(cash_flow_p10=low, cash_flow_p90=high)

    def _after_tax(self) -> dict[str, float | None]:
        """The peak funding, and the figures after any tax and closure."""
        if (taxed := self.accounts.after_tax) is None:
            return {"peak_funding": peak_funding(self.accounts.timeline(self.outcome.cash.mean(axis=0))[0])}
        cash, years = self.accounts.timeline(taxed.cash.mean(axis=0))
        return {
            "peak_funding": peak_funding(cash),
            "npv_after_tax": taxed.npv.mean(),
            "npv_after_tax_p10": np.quantile(taxed.npv, 0.1),
            "npv_after_tax_p90": np.quantile(taxed.npv, 0.9),
            "irr_after_tax": internal_rate(cash, years),
            "payback_years_after_tax": payback(cash, years),
        }

    def figures(self) -> dict[str, float | None]:
        """The headline numbers, at the study's prices. IRR, payback and funding are those of the mean cash flow."""
        flow, npv, years = self.cash_flow(), self.outcome.npv, self.problem.years
        metals, milled_t, cash = self.problem.tracked, flow["milled_t"].sum(), flow["cash_flow"].to_numpy()
        costs = flow["revenue"].sum() - cash.sum()
        found = {
            "stopes": round(self.schedule.extracted.sum()),
            "milled_t": milled_t,
            **{name: flow["milled_t"] @ flow[name] / milled_t if milled_t else None for name in self._head_grades},
            **{metal.payable_column: flow[metal.payable_column].sum() for metal in metals.sold},
            **{metal.column("revenue"): flow[metal.column("revenue")].sum() for metal in metals.sold if metal.name},
            "life_years": life(self.schedule) * years[0],
            "npv": npv.mean(),
            "npv_p10": np.quantile(npv, 0.1),
            "npv_p90": np.quantile(npv, 0.9),
            "chance_of_loss": (npv < 0).mean(),
            "irr": internal_rate(*self.accounts.timeline(cash)),
            "payback_years": payback(*self.accounts.timeline(cash)),
        }
        per, amount = ("cost_per_t", milled_t) if metals.are_named else ("cost_per_oz", found["ounces"])
        found[per] = costs / amount if amount else None
        found |= {metals.each[m].column("concentrate_t"): tonnes for m, tonnes in self.accounts.concentrate_t.items()}
        found |= unit_costs(self.accounts) | self._after_tax() | break_even_prices(self.accounts)
        if self.problem.through:
            found["remaining_npv"] = still_to_come(self.problem, cash)
        return {name: None if value is None else float(value) for name, value in found.items()}

    def summary(self) -> dict[str, Any]:
        """The figures, and under "price_risk" those with prices that move."""
        return self.figures() | ({"price_risk": self.price_risk.figures} if self.price_risk else {})

    def _risk(self, found: Mapping[str, float]) -> str:
        def spread(figures: Mapping[str, float]) -> str:
            low, high = (f"{figures[name] / 1e6:,.1f}".replace("-", "−") for name in ("npv_p10", "npv_p90"))
            return f"P10 to P90 is {low} to {high} M$, with a {figures['chance_of_loss']:.0%} chance of a loss"

        moving = "prices" if self.problem.price_model else "costs"
        if self.problem.price_model and self.problem.uncertainty != Uncertainty():
            moving = "prices, costs"
        if self.price_risk and self.problem.realizations == 1:
            return f"With uncertain {moving} and known grades, {spread(self.price_risk.figures)}."
        if self.price_risk:
            both = spread(self.price_risk.figures)
            return f"With uncertain {moving} and grades, {both}. With grades alone, {spread(found)}."
        if self.problem.realizations == 1:
            return "Grades and prices are both taken as known, so this shows no risk."
        return f"{spread(found)}, but only grades vary in this: state [prices] for the real risk."

    def production_sentence(self) -> str:
        """What the plan mines and sells, in plain words."""
        found, metals = {name: value or 0.0 for name, value in self.figures().items()}, self.problem.tracked
        if not found["stopes"] and not found["milled_t"]:
            return "The plan mines nothing."
        grades = listed([metal.told(found[metal.column("head_grade")]) for metal in metals])
        sold = listed([metal.told_amount(found[metal.payable_column]) for metal in metals.sold])
        return (
            f"The plan mines {found['stopes']:,.0f} of {self.problem.stopes:,} stopes in {found['life_years']:.3g} "
            f"years, and mills {found['milled_t'] / 1e3:,.0f} kt at {grades} for {sold}."
        )

    def sentence(self) -> str:
        """The plan in plain words."""
        found = {name: value or 0.0 for name, value in self.figures().items()}
        npv = millions(found["npv"], digits=1)
        if not found["stopes"] and not found["milled_t"]:
            return f"{self.production_sentence()} Its NPV is {npv}."
        if "npv_after_tax" in found:
            after = "tax and closure" if self.problem.economics.tax_rate else "closure"
            npv += f" before tax, and {millions(found['npv_after_tax'], digits=1)} after {after}"
        return f"{self.production_sentence()} Its NPV is {npv}. {self._risk(found)}"

    def limits(self) -> pd.DataFrame:
        """The share of each finite upper limit that is used in each period, and whether it or a lower limit binds."""
        tables = []
        for name, (used, (least, most)) in profiles.use_of_limits(self.problem, self.schedule).items():
            if used.any() and (np.isfinite(most).any() or (least > 0).any()):
                share = np.divide(used, most, np.zeros(len(used)), where=most > 0)
                binds = np.select([share >= BINDING, (least > 0) & (used * BINDING <= least)], ["max", "min"], "")
                periods = np.arange(1, len(used) + 1)
                tables.append(pd.DataFrame({"limit": name, "period": periods, "share": share, "binds": binds}))
        return (
            pd.concat(tables, ignore_index=True)
            if tables
            else pd.DataFrame(columns=["limit", "period", "share", "binds"])
        )

    def binding(self) -> pd.DataFrame:
        """Each limit that binds in a planned period, with those periods."""
        table = self.limits()
        table = table[(table["binds"] != "") & (table["period"] > self.problem.through)]
        groups = table.groupby(["limit", "binds"], sort=False)["period"]
        rows = [(limit, side, spans(periods.tolist())) for (limit, side), periods in groups]
        return pd.DataFrame(rows, columns=["Limit", "At its", "In periods"])

    def activities(self) -> pd.DataFrame:
        """The first and last period of each stope's extraction and fill, and of each segment; blank if never."""
        mine, schedule = self.problem.mine, self.schedule
        blocks = [
            ("develop", mine.developments, schedule.developed, mine.length_m, "m"),
            ("extract", mine.stopes, schedule.extracted, mine.rock_t, "t"),
            ("backfill", mine.stopes, schedule.backfilled, mine.volume_m3, "m3"),
        ]
        tables = []
        for activity, table, amounts, size, unit in blocks:
            periods = pd.DataFrame(np.where(amounts > TOLERANCE, np.arange(1, amounts.shape[1] + 1), np.nan))
            names = {name: table[name].astype(str).to_numpy() for name in ("id", "level")}
            dates = {"first_period": periods.min(axis=1), "last_period": periods.max(axis=1)}
            dates |= self._dates(dates["first_period"], dates["last_period"])
            done = {"share_done": amounts.sum(axis=1), "amount": amounts.sum(axis=1) * size, "unit": unit}
            tables.append(pd.DataFrame({**names, "activity": activity, **dates, **done}))
        return pd.concat([table for table in tables if len(table)], ignore_index=True)

    def against_old_plan(self) -> pd.DataFrame | None:
        """Planned and actual production in the periods of history, if the actuals name the old plan."""
        problem = self.problem
        if problem.actuals is None or problem.actuals.plan is None or not problem.through:
            return None
        columns = ["period", "mined_t", "developed_m", "milled_t"]
        planned = Plan(problem, Schedule.from_frame(problem, problem.actuals.plan)).cash_flow()[columns]
        both = planned.merge(self.cash_flow()[columns], on="period", suffixes=("_planned", "_actual"))
        return both[["period", *sorted(both.columns[1:])]][: problem.through]
