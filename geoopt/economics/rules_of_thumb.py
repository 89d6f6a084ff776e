"""The textbook answers to how fast to mine, and at what cut-off. They are starting points and checks."""

import math
from typing import NamedTuple

import numpy as np

from geoopt.economics.metals import Metals
from geoopt.economics.settings import CostKind, Economics, itemised

_BY_TONNE: tuple[CostKind, ...] = ("per_t_mined", "per_t_milled")
_GRADES = np.geomspace(1e-3, 1e4, 20_000)  # in g/t, among which a break-even grade is sought


def taylor_life_years(ore_t: float) -> float:
    """Taylor's rule (1977).

    >>> taylor_life_years(100e6)
    20.0
    """
    return float(0.2 * ore_t**0.25)


def taylor_rate_t(ore_t: float) -> float:
    """The tonnes a year that mine a deposit out in that life."""
    return ore_t / taylor_life_years(ore_t)


class LimitingCutoffs(NamedTuple):
    """The best cut-off when the mine, the mill or the market is what holds production back."""

    mine: float
    mill: float
    market: float


def lane_cutoffs(
    cost_per_t: float, recovery: float, price: float, yearly_cost: float, mill_t: float, market: float = math.inf
) -> LimitingCutoffs:
    """Lane's limiting cut-offs (1988), in the price's unit of metal per tonne.

    ``yearly_cost`` is the fixed cost and the interest on the value that is still in the ground. A full mill must earn
    it too, so the cut-off that is best for a full mill lies above the one at which a tonne only breaks even.
    """
    return LimitingCutoffs(
        mine=cost_per_t / (recovery * price),
        mill=(cost_per_t + yearly_cost / mill_t) / (recovery * price),
        market=cost_per_t / (recovery * (price - yearly_cost / market)),
    )


def stoping_cost_per_t(money: Economics, dilution: float = 0.0) -> float:
    """For a tonne of ore that is hoisted, with its barren dilution.

    Underground, rock under the cut-off is left in place, so a tonne of ore bears its mining and its fill too.
    """
    costs = money.mining_cost_per_t, money.processing_cost_per_t, *(itemised(money, kind) for kind in _BY_TONNE)
    filling = np.mean(money.backfill_cost_per_t) / (1 - money.ore_loss)
    return float(sum(np.mean(cost) for cost in costs) * (1 + dilution) + filling)


def break_even_cutoff(money: Economics, worth: float = 1.0, dilution: float = 0.0) -> float:
    """The in-situ cut-off at which a tonne pays for its own mining, milling and fill, and for its dilution.

    ``worth`` is the dollars in a tonne for each unit of the cut-off: 1 for a net smelter return.
    """
    return stoping_cost_per_t(money, dilution) / (worth * money.mining_recovery) if worth > 0 else math.inf


def break_even_worth(metals: Metals) -> float:
    """The dollars in a tonne for each g/t of gold alone, at the lowest grade that pays in any plant."""
    if metals.are_named or not (metals.plants or metals.has_curve):
        return float(metals.worth().sum())
    needed = break_even_cutoff(metals.money)
    pays = metals.value(_GRADES) >= needed
    return float(needed / _GRADES[pays.argmax()]) if pays.any() and needed else float(metals.best_worth().sum())
