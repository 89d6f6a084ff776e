"""The study file's ``[economics]``. Defaults are the paper's Table 3, or else ours."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from geoopt.arrays import Floats
from geoopt.economics.recovery import Recovery
from geoopt.mine.per_period import Fraction, PerPeriod, Rate, RatePerPeriod
from geoopt.settings import Name, NonNegative, Settings


class DevelopmentCosts(Settings):
    """Dollars per metre. The paper gives no ore-pass cost: that one is ours."""

    capital: PerPeriod = 6500.0
    ventilation: PerPeriod = 3000.0
    operational: PerPeriod = 4500.0
    orepass: PerPeriod = 3000.0


CostKind = Literal["initial", "sustaining", "fixed", "per_t_mined", "per_t_milled"]


class CostItem(Settings):
    """One of the study file's ``[[economics.costs]]``. It adds to the costs that are stated otherwise."""

    name: Name
    kind: CostKind
    amount: PerPeriod
    contingency: Fraction = 0.0

    @model_validator(mode="after")
    def _one_sum(self) -> "CostItem":
        if self.kind == "initial" and isinstance(self.amount, tuple):
            raise ValueError("an initial cost is one amount, which is spread over the construction")
        return self


class Uncertainty(Settings):
    """The study file's ``[uncertainty]``: how far the estimates may be wrong, for the whole life of the mine.

    Each is the standard deviation of a lognormal factor whose mean is 1. None of them steers the schedule.

    Parameters
    ----------
    capital, operating
        Of the capital, with capital development, and of all the other costs.
    recovery
        Of every recovery, which never passes 1.
    """

    capital: Fraction = 0.0
    operating: Fraction = 0.0
    recovery: Fraction = 0.0


class Economics(Settings):
    """The study file's ``[economics]``: prices, costs and recoveries.

    Prices, unit costs, the fixed cost and the royalty may be a list, with one value for each period.

    Parameters
    ----------
    price_per_oz, selling_cost_per_oz
        Dollars per troy ounce of recovered gold.
    discount_rate
        A fraction for each year.
    mining_recovery, processing_recovery
        The fractions of the metal that leave the stope, and that the mill recovers. The second may be a curve: pairs
        of head grade and recovery.
    mining_cost_per_t, processing_cost_per_t, backfill_cost_per_t
        Dollars per tonne of rock hoisted, of mill feed, and of the stope that is filled.
    development_cost_per_m
        Dollars per metre, by kind: capital, ventilation, operational and orepass.
    haulage_cost_per_tkm
        Dollars for each tonne and kilometre from where rock is broken to a portal, on top of the costs above.
    fixed_cost
        Dollars in each period, until the mine closes.
    capital_cost
        Dollars at the end of each period, whatever the schedule. Its list may stop short.
    royalty
        The fraction of the revenue, after the selling cost, that is paid away.
    tax_rate, depreciation_years, closure_cost
        The fraction of the profit that is taxed, the years over which capital is written off, and the dollars that
        closing the mine costs. They give the figures after tax, and do not steer the schedule.
    initial_capital
        Dollars that are paid at the very start, or evenly at the start of each period of construction.
    construction_years, ramp_up
        The years in which nothing is milled, and the share of its capacity that each plant has in the years after.
    ore_loss
        The fraction of a stope's tonnes that is left underground, and so is neither hoisted nor milled.
    working_capital_months
        The months of operating cost that are tied up until closure. Like tax, they do not steer the schedule.
    costs
        Named items, each with a ``name``, a ``kind``, an ``amount`` and any ``contingency``.
    """

    price_per_oz: PerPeriod = 2000.0
    selling_cost_per_oz: PerPeriod = 0.0
    discount_rate: Rate = 0.08
    mining_recovery: Annotated[Fraction, Field(gt=0)] = 0.93
    processing_recovery: Recovery = 1.0
    mining_cost_per_t: PerPeriod = 96.04
    processing_cost_per_t: PerPeriod = 15.21
    backfill_cost_per_t: PerPeriod = 15.0
    development_cost_per_m: DevelopmentCosts = DevelopmentCosts()
    fixed_cost: PerPeriod = 0.0
    capital_cost: PerPeriod = 0.0
    royalty: RatePerPeriod = 0.0
    tax_rate: Rate = 0.0
    depreciation_years: NonNegative = 10.0
    closure_cost: NonNegative = 0.0
    haulage_cost_per_tkm: PerPeriod = 0.0
    initial_capital: NonNegative = 0.0
    construction_years: NonNegative = 0.0
    ramp_up: tuple[Fraction, ...] = ()
    ore_loss: Rate = 0.0
    working_capital_months: Annotated[NonNegative, Field(le=24)] = 0.0
    costs: tuple[CostItem, ...] = ()


def itemised(money: Economics, kind: CostKind) -> Floats:
    """The named costs of one kind, with their contingency: one amount, or one for each period."""
    amounts = (np.multiply(item.amount, 1 + item.contingency) for item in money.costs if item.kind == kind)
    return np.asarray(sum(amounts, 0.0))


AFTER_TAX = {"tax_rate", "depreciation_years", "closure_cost", "working_capital_months"}
"""The settings that no schedule depends on."""
