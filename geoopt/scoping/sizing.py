"""A study's mine at another size: its limits, targets and costs scaled, and its horizon fitted to its life."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.metals import Metal
from geoopt.economics.plants import Plant
from geoopt.economics.settings import Economics, Uncertainty
from geoopt.estimation.excluding import Classing
from geoopt.mine.mine import Mine
from geoopt.mine.per_period import Range, is_curve
from geoopt.mine.settings import KINDS, Limits, Resource, Risk, Stockpile, Targets
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.problem import Problem, problem_of
from geoopt.scoping.settings import Scoping
from geoopt.settings import Settings
from geoopt.sizes import MOST_PERIODS, MOST_STOPE_PERIODS

_SPARE_LIFE = 1.3  # No mine runs at its full rate from its first day to its last.
_LEAD_YEARS = 1.0  # From the end of the decline to the first full year.


class Terms(NamedTuple):
    """All that a problem needs but its mine and its grades."""

    economics: Economics
    limits: Limits
    targets: Targets | None
    stockpiles: tuple[Stockpile, ...]
    risk: Risk
    metals: Mapping[str, Metal] = {}
    classes: Classing = Classing()
    resources: tuple[Resource, ...] = ()
    plants: tuple[Plant, ...] = ()
    uncertainty: Uncertainty = Uncertainty()

    def problem(self, mine: Mine, grades: Floats, counted: Floats | None = None) -> Problem:
        return problem_of(self, mine, grades, counted=counted)

    @property
    def rate_t(self) -> float:
        """The largest mill feed, in tonnes a year."""
        return self.yearly(float(np.max(self.limits.processing_t.max)))

    def yearly(self, amount: float) -> float:
        """A capacity or a fixed cost, as the study states it, for a whole year."""
        return amount if self.limits.per == "year" else amount * 12 / self.limits.period_months


def _over(value: Any, periods: int) -> Any:
    """Settings whose lists by period are cut short, or go on with their last value."""
    if isinstance(value, dict):
        return {key: _over(inner, periods) for key, inner in value.items()}
    if isinstance(value, tuple) and value and not is_curve(value):
        return (*value[:periods], *[value[-1]] * (periods - len(value)))
    return value


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {key: _times(inner, factor) for key, inner in value.items()}
    return tuple(np.multiply(value, factor).tolist()) if isinstance(value, tuple) else value * factor


def _scaled(section: Settings, periods: int, **factors: float) -> dict[str, Any]:
    values = _over(section.model_dump(), periods)
    return dict(values | {key: _times(values[key], factor) for key, factor in factors.items()})


def _last_spending(economics: Economics) -> int:
    """The last period, from 1, of a list of capital that has any."""
    return len(np.trim_zeros(economics.capital_cost, "b")) if isinstance(economics.capital_cost, tuple) else 1


def resized(terms: Terms, rate_t: float, periods: int, scoping: Scoping) -> Terms:
    """The terms at another yearly rate, over so many periods. No capital is lost by a short horizon."""
    k, periods = rate_t / terms.rate_t, max(periods, _last_spending(terms.economics))
    of_capital, of_fixed = k**scoping.capital_exponent, k**scoping.fixed_exponent
    money = _scaled(terms.economics, periods, fixed_cost=of_fixed, initial_capital=of_capital)
    factors = {"initial": of_capital, "sustaining": of_capital, "fixed": of_fixed}
    money["costs"] = [_scaled(item, periods, amount=factors.get(item.kind, 1)) for item in terms.economics.costs]
    money["ramp_up"] = terms.economics.ramp_up
    capital = terms.economics.capital_cost
    money["capital_cost"] = _times(capital[:periods] if isinstance(capital, tuple) else capital, of_capital)
    limits = _scaled(terms.limits, periods, mining_t=k, processing_t=k, backfill_m3=k, development_m=k)

    def targets(stated: Targets | None) -> Targets | None:
        return Targets(**_scaled(stated, periods, ore_t=k)) if stated else None

    plants = tuple(
        Plant(**_scaled(plant, periods, processing_t=k) | {"targets": targets(plant.targets)}) for plant in terms.plants
    )
    piles = tuple(Stockpile(**_scaled(pile, periods, inflow_t=k, capacity_t=k)) for pile in terms.stockpiles)
    metals = {name: Metal(**_scaled(metal, periods)) for name, metal in terms.metals.items()}
    resources = tuple(
        Resource(**_scaled(one, periods, limit=k if one.counts == "fraction" else 1)) for one in terms.resources
    )
    sized = Economics(**money), Limits(**limits | {"periods": periods})
    return Terms(
        *sized, targets(terms.targets), piles, terms.risk, metals, terms.classes, resources, plants, terms.uncertainty
    )


def most_periods(mine: Mine) -> int:
    return min(MOST_PERIODS, MOST_STOPE_PERIODS // len(mine.stopes))


def _last_ready(mine: Mine, limits: Limits, metres_a_period: Floats) -> float:
    """The periods until all is done, were nothing to wait but for its dates, its links and its own rate."""
    driving = np.r_[np.zeros(len(mine.stopes)), mine.length_m / np.maximum(metres_a_period[mine.kind], 1e-9)]
    takes = np.where(mine.never, 0.0, np.maximum(driving, mine.duration / Horizon(limits).share_of_stated))
    links, done = mine.links, np.zeros(len(takes))
    for activity in mine.order:
        waits = [done[links.before[link]] + links.lag[link] for link in mine.links_to[activity]]
        done[activity] = max([mine.earliest[activity] * ~mine.never[activity], *waits]) + takes[activity]
    return float(done.max())


def periods_to_build(money: Economics, limits: Limits) -> int:
    """The periods of milling that construction and ramp-up take."""
    return math.ceil((money.construction_years + sum(1 - share for share in money.ramp_up)) * 12 / limits.period_months)


def periods_for(mine: Mine, terms: Terms, rate_t: float) -> int:
    """A horizon that should hold a mine's life at a rate: the time to sink its decline, and to mill all its ore.

    It also holds the longest chain of links and dates, and all the metres of each kind.
    """
    k, limits = rate_t / terms.rate_t, terms.limits
    mined, periods_a_year = ~mine.never[: len(mine.stopes)], 12 / limits.period_months
    hoisting_t = k * terms.yearly(float(np.mean(limits.mining_t.max)))
    milling_t = k * terms.yearly(float(np.mean(limits.processing_t.max)))
    driving_m = np.array([k * terms.yearly(float(np.mean(band.max))) for _, band in limits.development_m])
    driving_years = mine.metres_by_kind.sum(axis=1) / np.maximum(driving_m, 1.0)
    life_years = max(mine.feed_t[mined].sum() / max(milling_t, 1.0), mine.rock_t[mined].sum() / max(hoisting_t, 1.0))
    years = math.ceil(
        max(driving_years[KINDS.index("capital")] + _SPARE_LIFE * life_years, *driving_years) + _LEAD_YEARS
    )
    by_links = _last_ready(mine, limits, driving_m / periods_a_year) + _LEAD_YEARS * periods_a_year
    return math.ceil(
        min(max(years * periods_a_year, by_links) + periods_to_build(terms.economics, limits), most_periods(mine))
    )


def lower_limits(terms: Terms) -> list[str]:
    """The keys of those that must be met in every period, and so cannot be kept up past the end of the ore."""
    bands = {f"limits.{name}": band for name, band in terms.limits if isinstance(band, Range)}
    bands |= {f"limits.development_m.{kind}": band for kind, band in terms.limits.development_m}
    bands |= {f"{resource.name}.limit": resource.limit for resource in terms.resources}
    bands |= {f"plants.{plant.name}.processing_t": plant.processing_t for plant in terms.plants}
    return [f"{name}.min" for name, band in bands.items() if np.max(band.min) > 0]
