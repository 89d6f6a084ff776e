"""What follows from a problem's inputs: its grades, money, limits and targets, as arrays by period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.metals import Metal, Metals
from geoopt.economics.plants import Plant
from geoopt.economics.settings import Economics
from geoopt.mine.mine import Mine
from geoopt.mine.settings import MILL_NAME, Limits, Resource, Stockpile, Targets
from geoopt.schedule.bands import Band, Bands, band_of, bands_of
from geoopt.schedule.goals import Goals, goals_of
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.ore import OreRule
from geoopt.schedule.prices import Prices, prices_of
from geoopt.schedule.resources import Capacity, plant_capacities, stated_capacities, usual_capacities
from geoopt.schedule.routes import Route, route_of
from geoopt.schedule.runs import Runs, extraction_runs
from geoopt.schedule.tolerances import SMALLEST_FRACTION


class LaidOut:
    """The read-only views of a ``Problem``. Each is worked out once, from the inputs that are declared here."""

    mine: Mine
    grades: Floats
    economics: Economics
    limits: Limits
    targets: Targets | None
    stockpiles: tuple[Stockpile, ...]
    metals: Mapping[str, Metal]
    resources: Sequence[Resource]
    plants: Sequence[Plant]
    counted: Floats | None
    slack: float

    @property
    def stopes(self) -> int:
        """The number of stopes."""
        return len(self.mine.stopes)

    @property
    def periods(self) -> int:
        """The number of periods, history included."""
        return self.horizon.periods

    @property
    def realizations(self) -> int:
        """The number of realizations."""
        return int(self.grades.shape[1])

    @cached_property
    def horizon(self) -> Horizon:
        """The periods, over which it lays out any setting."""
        return Horizon(self.limits)

    @cached_property
    def years(self) -> Floats:
        """From the start of the mine's life to the end of each period."""
        return self.horizon.years

    def each_period(self, value: float | tuple[float, ...]) -> Floats:
        """A setting's value in each period."""
        return self.horizon.each(value)

    # Metals

    @cached_property
    def tracked(self) -> Metals:
        """The metals in order, with their names and units. Gold alone is one of them."""
        return Metals.of(self.metals, self.economics, self.plants)

    @cached_property
    def heads(self) -> Floats:
        """Metals × sources × realizations: the grades of the feed. Development loses and dilutes nothing."""
        heads = np.array(self.tracked.split(self.grades), order="C")
        heads[:, : self.stopes] *= self.economics.mining_recovery
        heads[:, : self.stopes] /= (1 + self.mine.dilution)[:, None]
        return heads if self.counted is None else heads * self.tracked.split(self.counted)[..., None]

    @cached_property
    def mean_heads(self) -> Floats:
        """Metals × sources: those grades averaged over the realizations."""
        return np.asarray(self.heads.mean(axis=2))

    @property
    def head(self) -> Floats:
        """Sources × realizations: the head grade of gold in g/t, or of the first metal."""
        return np.asarray(self.heads[0])

    @property
    def mean_head(self) -> Floats:
        """The same averaged over the realizations."""
        return np.asarray(self.mean_heads[0])

    # Money

    @cached_property
    def prices(self) -> Prices:
        """Revenue and costs in dollars by period, and the factors that discount them."""
        return prices_of(self.horizon, self.tracked, self.stockpiles)

    @cached_property
    def revenue_t(self) -> Floats:
        """Sources × periods: the mean net smelter return of a tonne of mill feed, in undiscounted dollars."""
        return self.routes[0].revenue_t

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        """The terms, the limit and the targets of the mill, and then of each other plant."""
        horizon, metals, bands = self.horizon, self.tracked, self.bands
        found = [route_of(MILL_NAME, metals, bands.processing_t, self.goals, self.targets, horizon, self.heads)]
        for plant in self.plants:
            band, goals = (
                self._as_built(band_of(horizon, plant.processing_t, self.slack)),
                goals_of(horizon, plant.targets, metals.names, ()),
            )
            found.append(route_of(plant.name, metals.at(plant), band, goals, plant.targets, horizon, self.heads))
        return tuple(found)

    @cached_property
    def most_feed_t(self) -> Floats:
        """What all the plants together can treat in each period."""
        return np.asarray(np.sum([route.band.high for route in self.routes], axis=0))

    @cached_property
    def work_cost(self) -> Floats:
        """Activities × periods: the undiscounted dollars that the whole of each costs to break and to haul."""
        mine, prices = self.mine, self.prices
        unit = np.vstack([np.tile(prices.mining_t, (self.stopes, 1)), prices.development_m[mine.kind]])
        broken = np.where(np.isnan(mine.own_cost)[:, None], mine.work[:, None] * unit, mine.own_cost[:, None])
        broken[: self.stopes] += np.outer(mine.rock_t, prices.added_mining_t) * ~np.isnan(
            mine.own_cost[: self.stopes, None]
        )
        return broken + np.outer(mine.haulage_tkm, self.each_period(self.economics.haulage_cost_per_tkm))

    @cached_property
    def shortfall_cost(self) -> float:
        """A price per tonne short of a lower limit, high enough that a search meets the limit first."""
        prices = self.prices
        costs = prices.mining_t + prices.processing_t + prices.backfill_t
        return float(10 * (costs + self.revenue_t.mean(axis=0)).max() + 1)

    # Hard limits

    @cached_property
    def bands(self) -> Bands:
        """The least and the most tonnes, metres and cubic metres in each period."""
        bands = bands_of(self.horizon, self.stockpiles, self.slack)
        return replace(bands, processing_t=self._as_built(bands.processing_t))

    def _as_built(self, band: Band) -> Band:
        """A plant's limits, with its construction and its ramp-up."""
        share = self.horizon.share_built(self.economics.construction_years, self.economics.ramp_up)
        return Band(*(np.where(share > 0, side, 0.0) * share for side in band))

    @cached_property
    def capacities(self) -> tuple[Capacity, ...]:
        """Every limit on what a period may use: those of ``limits``, of the other plants, and of the ``resources``."""
        usual = usual_capacities(self.mine, self.bands, self.most_levels)
        return (*usual, *plant_capacities(self.mine, self.routes), *self._stated_capacities())

    def _stated_capacities(self) -> Iterator[Capacity]:
        return stated_capacities(self.mine, self.horizon, self.resources, self.slack)

    @cached_property
    def pile_capacity_t(self) -> Floats:
        """Piles × periods: the most that each may hold."""
        return self.horizon.rows(pile.capacity_t for pile in self.stockpiles) * (1 + self.slack)

    @cached_property
    def most_levels(self) -> Floats:
        """Extraction and development × periods: how many levels may be active."""
        return self.horizon.rows([self.limits.active_extraction_levels, self.limits.active_development_levels])

    @property
    def min_fraction(self) -> float:
        """The least share of a stope that a period of work on it must do."""
        return max(self.limits.min_fraction, SMALLEST_FRACTION) - self.slack

    @cached_property
    def extraction(self) -> Runs:
        """Over how many periods each stope may be mined, and the least share in each."""
        return extraction_runs(self.horizon, self.mine, self.slack)

    @cached_property
    def filling(self) -> Runs:
        """The same for its backfill."""
        return Runs(np.full(self.stopes, self.limits.backfill_periods), np.full(self.stopes, self.min_fraction))

    @cached_property
    def duration(self) -> Floats:
        """The periods that each activity takes at its rate; 0 without one."""
        stated = self.mine.duration / self.horizon.share_of_stated
        return stated / (1 + self.slack * (1 + stated))

    # Soft targets

    @cached_property
    def goals(self) -> Goals:
        """The targets in each period, and the dollars that a miss costs."""
        return goals_of(self.horizon, self.targets, self.tracked.names, self.stockpiles)

    @cached_property
    def ore(self) -> OreRule:
        """Which feed counts toward the ore target in each period."""
        return self.routes[0].ore

    @cached_property
    def cutoff_grade(self) -> Floats:
        """The head grade in g/t from which feed counts toward the ore target, in each period."""
        return self.each_period(self.targets.cutoff_grade if self.targets else 0.0)
