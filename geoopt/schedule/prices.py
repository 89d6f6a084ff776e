"""What a unit of metal earns and what each kind of work costs, by period."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
from geoopt.economics.settings import itemised
from geoopt.mine.settings import KINDS, Stockpile
from geoopt.schedule.horizon import Horizon


class Prices(NamedTuple):
    """Undiscounted dollars in each period, and the factors that discount them."""

    discount: Floats
    metal: Floats  # metals × periods: the net smelter return of a tonne of feed, for each unit of its grade
    mining_t: Floats
    processing_t: Floats
    backfill_t: Floats
    development_m: Floats  # kinds × periods
    rehandling_t: Floats  # piles × periods
    fixed: Floats  # all that is paid while the mine is open
    capital: Floats
    sustaining: Floats  # the part of ``fixed`` that is capital
    initial: Floats  # which is paid as its period starts
    added_mining_t: Floats  # the part of ``mining_t`` that a stope with a cost of its own pays too
    haste: float  # the present cost of paying ``initial`` at the start of each period, and not at its end

    def present(self, cash: Floats) -> Floats:
        """The NPV of some cash by period, in which the initial capital is counted."""
        return np.asarray(cash @ self.discount - self.haste)

    @property
    def unavoidable(self) -> float:
        """The present cost of the capital that is paid whatever the schedule."""
        return float((self.capital + self.initial) @ self.discount + self.haste)

    @property
    def gram(self) -> Floats:
        """The net smelter return of the first metal. For gold it is that of a gram."""
        return np.asarray(self.metal[0])


def prices_of(horizon: Horizon, metals: Metals, piles: Sequence[Stockpile]) -> Prices:
    by_period, money = horizon.each, metals.money
    capital = money.capital_cost
    if isinstance(capital, tuple):
        capital += (0.0,) * (horizon.limits.periods - len(capital))
    step, discount = horizon.limits.period_months / 12, (1 + money.discount_rate) ** -horizon.years
    building = max(math.ceil(money.construction_years / step - 1e-9), 1)
    is_building = np.arange(horizon.skipped, horizon.limits.periods) < building
    initial = is_building * (money.initial_capital + itemised(money, "initial")) / building
    sustaining = by_period(itemised(money, "sustaining")) * horizon.share_of_stated
    return Prices(
        discount=discount,
        metal=metals.sale(by_period).net,
        mining_t=by_period(money.mining_cost_per_t + itemised(money, "per_t_mined")),
        processing_t=by_period(money.processing_cost_per_t + itemised(money, "per_t_milled")),
        backfill_t=by_period(money.backfill_cost_per_t),
        development_m=horizon.rows(getattr(money.development_cost_per_m, kind) for kind in KINDS),
        rehandling_t=horizon.rows(pile.rehandling_cost_per_t for pile in piles),
        fixed=by_period(money.fixed_cost + itemised(money, "fixed")) * horizon.share_of_stated + sustaining,
        capital=by_period(capital),
        sustaining=sustaining,
        initial=initial,
        added_mining_t=by_period(itemised(money, "per_t_mined")),
        haste=float(initial @ discount * ((1 + money.discount_rate) ** step - 1)),
    )
