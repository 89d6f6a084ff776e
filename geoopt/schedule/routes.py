"""Each plant's terms, limit and targets, laid out over a problem's sources and periods."""

from typing import NamedTuple

from geoopt.arrays import Bools, Floats
from geoopt.economics.metals import Metals
from geoopt.economics.settings import itemised
from geoopt.mine.settings import Targets
from geoopt.schedule.bands import Band
from geoopt.schedule.goals import Goals
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.ore import OreRule, ore_rule


class Route(NamedTuple):
    """The way through one plant. The mill is the first. Money is undiscounted, and for a tonne of feed."""

    name: str
    metals: Metals  # on this plant's terms
    band: Band
    goals: Goals
    cost_t: Floats  # periods
    price: Floats  # metals × periods: the net smelter return of a unit of paying grade
    paying: Floats  # metals × sources × realizations: the head grades, less what a curve of recovery takes off them
    revenue_t: Floats  # sources × periods, on average
    ore: OreRule
    judged: Floats  # the grades that the rule of ore judges: head grades, or paying ones if its cut-off is a value

    def is_ore(self, t: int) -> Bools:
        """Sources × realizations."""
        return self.ore.holds(self.judged, t)

    @property
    def has_penalties(self) -> bool:
        return any(goal.is_priced for goal in self.goals.values())


def route_of(
    name: str, metals: Metals, band: Band, goals: Goals, targets: Targets | None, horizon: Horizon, heads: Floats
) -> Route:
    price, paying = metals.sale(horizon.each).net, metals.paying(heads)
    return Route(
        name=name,
        metals=metals,
        band=band,
        goals=goals,
        cost_t=horizon.each(metals.money.processing_cost_per_t + itemised(metals.money, "per_t_milled")),
        price=price,
        paying=paying,
        revenue_t=paying.mean(axis=2).T @ price,
        ore=ore_rule(horizon, targets, price),
        judged=paying if targets and targets.cutoff_value is not None else heads,
    )
