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
from geoopt.economics.tax import tax_due, written_off
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import Outcome, costs_by_kind, life


class AfterTax(NamedTuple):
    """Undiscounted dollars. There is one more period than the problem has, in which closure may fall."""

    years: Floats
    depreciation: Floats
    closure: Floats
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
        """Capital and capital development."""
        return np.asarray(self.costs["capital"] + self.development[KINDS.index("capital")])

    @property
    def is_planned(self) -> Bools:
        """Which periods are not history."""
        return np.arange(self.problem.periods) >= self.problem.through

    @cached_property
    def after_tax(self) -> AfterTax | None:
        """None if the study has neither a tax nor a cost of closure."""
        money, step, last = self.problem.economics, self.problem.years[0], life(self.schedule)
        if not money.tax_rate and not money.closure_cost:
            return None
        years, invested = np.append(self.problem.years, self.problem.years[-1] + step), np.append(self.invested, 0)
        depreciation = written_off(invested, money.depreciation_years / step, last)
        closure = np.where(np.arange(len(years)) == last, money.closure_cost if last else 0.0, 0.0)
        cash = np.pad(self.outcome.cash, ((0, 0), (0, 1))) - closure
        tax = tax_due(cash + invested - depreciation, money.tax_rate)
        return AfterTax(
            years, depreciation, closure, tax, cash - tax, (cash - tax) @ (1 + money.discount_rate) ** -years
        )

    def tax_table(self) -> pd.DataFrame | None:
        """Mean dollars by period, from the cash before tax to that after it."""
        if (taxed := self.after_tax) is None:
            return None
        columns = {
            "period": np.arange(1, len(taxed.years) + 1),
            "cash_flow": np.append(self.outcome.cash.mean(axis=0), 0),
        }
        columns |= {"depreciation": taxed.depreciation, "closure_cost": taxed.closure, "tax": taxed.tax.mean(axis=0)}
        return pd.DataFrame(columns | {"cash_flow_after_tax": taxed.cash.mean(axis=0)})
