"""What a unit of metal earns and what each kind of work costs, by period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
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
    fixed: Floats
    capital: Floats

    @property
    def gram(self) -> Floats:
        """The net smelter return of the first metal. For gold it is that of a gram."""
        return np.asarray(self.metal[0])


def prices_of(horizon: Horizon, metals: Metals, piles: Sequence[Stockpile]) -> Prices:
    by_period, money = horizon.each, metals.money
    capital = money.capital_cost
    if isinstance(capital, tuple):
        capital += (0.0,) * (horizon.limits.periods - len(capital))
    return Prices(
        discount=(1 + money.discount_rate) ** -horizon.years,
        metal=metals.sale(by_period).net,
        mining_t=by_period(money.mining_cost_per_t),
        processing_t=by_period(money.processing_cost_per_t),
        backfill_t=by_period(money.backfill_cost_per_t),
        development_m=horizon.rows(getattr(money.development_cost_per_m, kind) for kind in KINDS),
        rehandling_t=horizon.rows(pile.rehandling_cost_per_t for pile in piles),
        fixed=by_period(money.fixed_cost) * horizon.share_of_stated,
        capital=by_period(capital),
    )
