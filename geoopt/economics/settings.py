"""The study file's ``[economics]``. Defaults are the paper's Table 3, or else ours."""

from typing import Annotated

from pydantic import Field

from geoopt.economics.recovery import Recovery
from geoopt.mine.per_period import Fraction, PerPeriod, Rate, RatePerPeriod
from geoopt.settings import NonNegative, Settings


class DevelopmentCosts(Settings):
    """Dollars per metre. The paper gives no ore-pass cost: that one is ours."""

    capital: PerPeriod = 6500.0
    ventilation: PerPeriod = 3000.0
    operational: PerPeriod = 4500.0
    orepass: PerPeriod = 3000.0


class Economics(Settings):
    """The study file's ``[economics]``: prices, costs and recoveries.

    All but the discount rate, the mining recovery and the terms of tax and closure may be a list,
    with one value for each period.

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
        Dollars in each period, whatever the schedule. Its list may stop short, so [2e8] is one sum at the start.
    royalty
        The fraction of the revenue, after the selling cost, that is paid away.
    tax_rate, depreciation_years, closure_cost
        The fraction of the profit that is taxed, the years over which capital is written off, and the dollars that
        closing the mine costs. They give the figures after tax, and do not steer the schedule.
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


AFTER_TAX = {"tax_rate", "depreciation_years", "closure_cost"}
"""The settings that no schedule depends on."""
