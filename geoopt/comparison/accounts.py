"""A plan's money by period, in the parts that respond to a price, a cost or a tax."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.economics.metals import Sale
from geoopt.economics.recovery import at_best
from geoopt.economics.tax import spans, tax_due, written_off
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Outcome, costs_by_kind, life


class AfterTax(NamedTuple):
    """Undiscounted dollars. There is one more period than the problem has, in which closure may fall."""

    years: Floats
    depreciation: Floats
    closure: Floats  # with any fill that the horizon cut short
    working_capital: Floats  # that is tied up, or if negative comes back
    tax: Floats  # realizations × periods
    cash: Floats  # realizations × periods
    npv: Floats  # realizations


@dataclass(frozen=True, eq=False)
class Accounts:
    """All money is undiscounted."""

    problem: Problem
    schedule: Schedule
    outcome: Outcome

    @cached_property
    def sales(self) -> list[Sale]:
        """Of each plant. Their prices and royalties are the same."""
        return [route.metals.sale(self.problem.each_period) for route in self.problem.routes]

    @property
    def sale(self) -> Sale:
        """The mill's."""
        return self.sales[0]

    def _sold(self, per_unit: Iterable[Floats]) -> Floats:
        """Plants × metals × realizations × periods: each plant's sales, times its amount for a unit of them."""
        return np.array([own.sold * amount[:, None] for own, amount in zip(self.outcome.plants, per_unit, strict=True)])

    @cached_property
    def payable(self) -> Floats:
        """Metals × realizations × periods: what is paid for, in the quantity by which each metal is priced."""
        return np.asarray(self._sold(sale.payable for sale in self.sales).sum(axis=0))

    @property
    def charges(self) -> Floats:
        """The smelters' mean charges in each period."""
        return np.asarray(self._sold(sale.charges for sale in self.sales).mean(axis=2).sum(axis=(0, 1)))

    @cached_property
    def net(self) -> Floats:
        """Plants × metals × periods: the mean net smelter return."""
        return np.asarray(self._sold(sale.net for sale in self.sales).mean(axis=2))

    @cached_property
    def returns(self) -> Floats:
        """Metals × realizations × periods: the net smelter return."""
        return np.asarray(self._sold(sale.net for sale in self.sales).sum(axis=0))

    @cached_property
    def recovery(self) -> Floats:
        """Plants × metals × periods: the mean share of the feed's metal that is recovered; with no feed, the best."""
        found = []
        for route, own in zip(self.problem.routes, self.outcome.plants, strict=True):
            best = self.problem.horizon.rows(at_best(metal.terms.recovery) for metal in route.metals)
            fed, sold = own.metal.mean(axis=1), own.sold.mean(axis=1)
            found.append(best * np.divide(sold, fed, np.ones_like(fed), where=fed > 0))
        return np.array(found)

    @cached_property
    def at_price(self) -> Floats:
        """Metals × realizations × periods: the part of the cash that is in proportion to each price."""
        return self.payable * (self.sale.price * (1 - self.sale.royalty))[:, None]

    @cached_property
    def costs(self) -> dict[str, Floats]:
        return costs_by_kind(self.problem, self.schedule)

    @cached_property
    def development(self) -> Floats:
        """Kinds × periods: its cost."""
        problem = self.problem
        of_kind = problem.mine.kind == np.arange(len(KINDS))[:, None]
        return np.asarray(of_kind @ (problem.work_cost[problem.stopes :] * self.schedule.developed))

    @property
    def invested(self) -> Floats:
        """All capital, with capital development."""
        capital = sum(self.costs.get(kind, 0.0) for kind in ("initial", "capital", "sustaining"))
        return np.asarray(capital + self.development[KINDS.index("capital")])

    @property
    def operating(self) -> Floats:
        """All the other costs."""
        return np.asarray(sum(self.costs.values()) - self.invested)

    @property
    def concentrate_t(self) -> dict[int, float]:
        """The mean dry tonnes over the mine's life, by the place of each metal that makes any."""
        found: dict[int, float] = {}
        for route, own, recovery in zip(self.problem.routes, self.outcome.plants, self.recovery, strict=True):
            for m, metal in enumerate(route.metals):
                if grade := metal.terms.concentrate_grade:
                    found[m] = found.get(m, 0.0) + float(own.metal[m].mean(axis=0) @ recovery[m] / grade)
        return found

    @cached_property
    def owed_fill(self) -> Floats:
        """What it would cost to fill the open stopes as each period starts, and then after the last."""
        problem, schedule = self.problem, self.schedule
        unfilled = (schedule.extracted - schedule.backfilled).cumsum(axis=1)
        owed_t = problem.mine.fill_t @ np.where(unfilled > TOLERANCE, unfilled, 0.0)
        return np.asarray(np.r_[0.0, owed_t] * np.pad(problem.prices.backfill_t, (0, 1), "edge"))

    @cached_property
    def tied_up(self) -> Floats:
        """The working capital at the end of each period, and of one more."""
        problem, is_open = self.problem, np.arange(self.problem.periods) < life(self.schedule)
        share = problem.economics.working_capital_months / problem.limits.period_months
        return np.append(share * self.operating * is_open, 0.0)

    def timeline(self, cash: Floats) -> tuple[Floats, Floats]:
        """Cash by period as payments at dates from time 0, and those years. Initial capital comes a period early."""
        early = np.pad(self.problem.prices.initial, (0, len(cash) + 1 - self.problem.periods))
        return np.r_[0.0, cash] + np.roll(early, 1) - early, np.arange(len(cash) + 1) * self.problem.years[0]

    @property
    def is_planned(self) -> Bools:
        """Which periods are not history."""
        return np.arange(self.problem.periods) >= self.problem.through

    @cached_property
    def after_tax(self) -> AfterTax | None:
        """None if there is no tax, no working capital and nothing to pay at closure."""
        money, step, last = self.problem.economics, self.problem.years[0], life(self.schedule)
        if not (money.tax_rate or money.closure_cost or money.working_capital_months or self.owed_fill[-1]):
            return None
        years, invested = np.append(self.problem.years, self.problem.years[-1] + step), np.append(self.invested, 0)
        depreciation = written_off(invested, money.depreciation_years / step, last)
        tied = np.diff(self.tied_up, prepend=0)
        closure = np.where(np.arange(len(years)) == last, money.closure_cost if last else 0.0, 0.0)
        closure[-1] += self.owed_fill[-1]
        cash = np.pad(self.outcome.cash, ((0, 0), (0, 1))) - closure
        tax = tax_due(cash + invested - depreciation, money.tax_rate)
        cash = cash - tax - tied
        npv = cash @ (1 + money.discount_rate) ** -years - self.problem.prices.haste
        return AfterTax(years, depreciation, closure, tied, tax, cash, npv)

    def tax_table(self) -> pd.DataFrame | None:
        """The mean cash by period, from before tax to after it. Its tax is that of the mean."""
        if (taxed := self.after_tax) is None:
            return None
        money, cash = self.problem.economics, np.append(self.outcome.cash.mean(axis=0), 0)
        profit = cash + np.append(self.invested, 0) - taxed.depreciation - taxed.closure
        tax, sooner = tax_due(profit, money.tax_rate), (1 + money.discount_rate) ** taxed.years[0] - 1
        left = cash - taxed.closure - taxed.working_capital - tax
        early = sooner * np.append(self.problem.prices.initial, 0)
        periods, step = np.arange(1, len(taxed.years) + 1), taxed.years[0]
        return pd.DataFrame(
            {
                "period": periods,
                "cash_flow": cash,
                "invested": np.append(self.invested, 0),
                "depreciation": taxed.depreciation,
                "closure_cost": taxed.closure,
                "tied_up": self.tied_up,
                "working_capital": taxed.working_capital,
                "profit_so_far": profit.cumsum(),
                "tax": tax,
                "cash_flow_after_tax": left,
                "discounted": (left - early) / (1 + money.discount_rate) ** taxed.years,
                "written_off_over": spans(len(periods), money.depreciation_years / step, life(self.schedule)),
            }
        )
