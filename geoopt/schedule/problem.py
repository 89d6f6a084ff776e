"""One scheduling problem: a mine, its grades and its settings, with every value laid out by period."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.errors import InputError, raise_any
from geoopt.mine.mine import Mine
from geoopt.mine.settings import (
    GRAMS_PER_OUNCE,
    KINDS,
    Economics,
    Limits,
    Range,
    Risk,
    Stockpile,
    Targets,
    by_period,
    wrong_lengths,
)
from geoopt.sizes import MOST_STOPE_PERIODS, refuse_above

if TYPE_CHECKING:
    from geoopt.schedule.actuals import Actuals
    from geoopt.schedule.schedule import Schedule

_LEAST_OF_RATE = 0.25
"""A stope with a rate is never asked for more than this share of it in a period."""

TOLERANCE = 1e-6
"""The checker's: on fractions, and relative on tonnes, metres and cubic metres."""

SMALL_AMOUNT = 1e3
"""A smaller limit has the same tolerance as this one."""

SMALLEST_FRACTION = 1e-4
"""A period in which less than this is worked does not count as worked, so min_fraction is at least this."""


class Band(NamedTuple):
    """The least and the most in each period."""

    low: Floats
    high: Floats


class Prices(NamedTuple):
    """Undiscounted dollars in each period, and the factors that discount them."""

    discount: Floats
    gram: Floats
    mining_t: Floats
    processing_t: Floats
    backfill_t: Floats
    development_m: Floats  # kinds × periods
    rehandling_t: Floats  # piles × periods
    fixed: Floats
    capital: Floats


class Goal(NamedTuple):
    """A soft target, with the risk-discounted dollars that a unit under or over it costs."""

    low: Floats
    high: Floats
    under: Floats
    over: Floats


class Runs(NamedTuple):
    """For each stope: the most periods over which some work may run, and the least fraction in each."""

    longest: Ints
    least: Floats


class Carried(NamedTuple):
    """What periods before the first have left: piles, and money that no decision changes."""

    held_t: Floats  # piles
    surplus_g: Floats  # piles; received above the reclaim grade
    dollars: float  # planned NPV less penalty
    deviation: Floats  # of each realization's planned NPV from the mean


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """What is to be scheduled.

    Parameters
    ----------
    mine
        The stopes and their development.
    grades
        In-situ g/t, sources × realizations: the stopes in the order of their table, and then any segments in ore.
        One column is a deterministic model.
    economics, limits, targets, stockpiles, risk
        As in the study file. Without targets there are no penalties.
    actuals
        What has been mined already. Only the later periods are planned.
    slack
        The share by which every hard limit is widened. Bounds are proven with a little, so that they also hold for
        schedules that use the checker's tolerance.
    """

    mine: Mine
    grades: Floats
    economics: Economics = field(default_factory=Economics)
    limits: Limits = field(default_factory=Limits)
    targets: Targets | None = None
    stockpiles: tuple[Stockpile, ...] = ()
    risk: Risk = field(default_factory=Risk)
    actuals: "Actuals | None" = None
    slack: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        grades = np.array(self.grades, dtype=float, order="C")
        if grades.ndim not in (1, 2) or len(grades) != len(self.mine.sources) or not grades.size:
            in_ore = len(self.mine.sources) - self.stopes
            more = f" and {in_ore} segments in ore" if in_ore else ""
            raise InputError(f"grades have shape {grades.shape}, but the mine has {self.stopes} stopes{more}")
        grades = grades.reshape(len(self.mine.sources), -1)
        grades.flags.writeable = False
        object.__setattr__(self, "grades", grades)
        object.__setattr__(self, "stockpiles", tuple(self.stockpiles))
        refuse_above(self.stopes * self.periods, MOST_STOPE_PERIODS, "stopes × periods")
        wrong = np.flatnonzero(~(np.isfinite(grades) & (grades >= 0)).all(axis=1))
        faults = [f'stope "{self.mine.source_ids[k]}" has a missing or negative grade' for k in wrong]
        for name in ("economics", "limits", "targets", "stockpiles"):
            faults += wrong_lengths(name, getattr(self, name), self.limits.periods)
        names = [pile.name for pile in self.stockpiles]
        faults += [f'two stockpiles have the same name, "{name}"' for name in names if names.count(name) > 1]
        if self.through >= self.periods:
            faults.append(f"actuals.through = {self.through} leaves none of the {self.periods} periods to plan")
        raise_any(faults)

    def __repr__(self) -> str:
        return f"Problem({self.mine!r}, {self.periods} periods, {self.realizations} realizations)"

    @property
    def stopes(self) -> int:
        return len(self.mine.stopes)

    @property
    def periods(self) -> int:
        return self.limits.periods

    @property
    def realizations(self) -> int:
        return int(self.grades.shape[1])

    @property
    def min_fraction(self) -> float:
        return max(self.limits.min_fraction, SMALLEST_FRACTION) - self.slack

    @property
    def through(self) -> int:
        """How many periods are history."""
        return self.actuals.through if self.actuals else 0

    @cached_property
    def history(self) -> "Schedule":
        """What was done in those periods."""
        from geoopt.schedule.actuals import history_of

        return history_of(self)

    def whole(self, schedule: "Schedule") -> "tuple[Problem, Schedule]":
        """The problem and the schedule of the mine's whole life, on which a schedule is checked and priced."""
        return self, schedule

    @cached_property
    def carried(self) -> Carried:
        nothing = np.zeros(len(self.stockpiles))
        capital = float(self.prices.capital @ self.prices.discount)
        return Carried(nothing, nothing, -capital, np.zeros(self.realizations))

    @cached_property
    def due(self) -> Ints:
        """The period in which each stope has to start, since it is under way; −1 for the rest."""
        return np.full(self.stopes, -1)

    @cached_property
    def extraction(self) -> Runs:
        duration = self.mine.duration[: self.stopes] / self._stated_share
        # One more period than the rate needs lets a stope start late in its first.
        needed = np.where(duration > 0, np.ceil(np.minimum(duration, self.periods) * (1 - 1e-12)) + 1, 0)
        least = np.minimum(self.limits.min_fraction, _LEAST_OF_RATE / np.maximum(duration, 1e-9))
        longest = np.maximum(needed, self.limits.extraction_periods).astype(np.int64)
        return Runs(longest, np.maximum(least, SMALLEST_FRACTION) - self.slack)

    @cached_property
    def filling(self) -> Runs:
        return Runs(np.full(self.stopes, self.limits.backfill_periods), np.full(self.stopes, self.min_fraction))

    @cached_property
    def duration(self) -> Floats:
        """The periods that each activity takes at its rate; 0 without one."""
        stated = self.mine.duration / self._stated_share
        return stated / (1 + self.slack * (1 + stated))

    @cached_property
    def years(self) -> Floats:
        """From the start of the mine's life to the end of each period."""
        return np.arange(1.0, self.periods + 1) * self.limits.period_months / 12

    @property
    def _stated_share(self) -> float:
        """What one period gets of a capacity, a rate, an ore target or a fixed cost, as the study states it."""
        return self.limits.period_months / 12 if self.limits.per == "year" else 1.0

    def each_period(self, value: float | tuple[float, ...]) -> Floats:
        return by_period(value, self.periods)

    def _rows(self, values: list[float | tuple[float, ...]]) -> Floats:
        return np.array([self.each_period(value) for value in values]).reshape(-1, self.periods)

    @cached_property
    def head(self) -> Floats:
        """Sources × realizations: the grade of the feed, in g/t. Development loses and dilutes nothing."""
        of_stopes = self.grades[: self.stopes] * self.economics.mining_recovery / (1 + self.mine.dilution)[:, None]
        return np.vstack([of_stopes, self.grades[self.stopes :]])

    @cached_property
    def mean_head(self) -> Floats:
        return np.asarray(self.head.mean(axis=1))

    @cached_property
    def reclaim_grade(self) -> Floats:
        """The grade at which each pile is reclaimed: its own, or less if history left it poorer than that."""
        if any(pile.reclaim_grade == "auto" for pile in self.stockpiles):
            raise InputError('reclaim_grade = "auto" is settled by scheduling; give the grade that it chose')
        if not self.through:
            return np.array([pile.reclaim_grade for pile in self.stockpiles], dtype=float)
        from geoopt.schedule.actuals import reclaim_grades

        return reclaim_grades(self)[:, -1]

    @cached_property
    def pile_capacity_t(self) -> Floats:
        return self._rows([pile.capacity_t for pile in self.stockpiles]) * (1 + self.slack)

    @cached_property
    def most_levels(self) -> Floats:
        """Extraction and development × periods: how many levels may be active."""
        return self._rows([self.limits.active_extraction_levels, self.limits.active_development_levels])

    @cached_property
    def prices(self) -> Prices:
        money, each = self.economics, self.each_period
        ounce = each(money.price_per_oz) - each(money.selling_cost_per_oz)
        return Prices(
            discount=(1 + money.discount_rate) ** -self.years,
            gram=ounce / GRAMS_PER_OUNCE * each(money.processing_recovery) * (1 - each(money.royalty)),
            mining_t=each(money.mining_cost_per_t),
            processing_t=each(money.processing_cost_per_t),
            backfill_t=each(money.backfill_cost_per_t),
            development_m=self._rows([getattr(money.development_cost_per_m, kind) for kind in KINDS]),
            rehandling_t=self._rows([pile.rehandling_cost_per_t for pile in self.stockpiles]),
            fixed=each(money.fixed_cost) * self._stated_share,
            capital=each(money.capital_cost),
        )

    @cached_property
    def work_cost(self) -> Floats:
        """Activities × periods: the undiscounted dollars that extracting or driving the whole of each costs."""
        mine, prices = self.mine, self.prices
        unit = np.vstack([np.tile(prices.mining_t, (self.stopes, 1)), prices.development_m[mine.kind]])
        return np.where(np.isnan(mine.own_cost)[:, None], mine.work[:, None] * unit, mine.own_cost[:, None])

    @cached_property
    def bands(self) -> dict[str, Band]:
        """Every two-sided hard limit, under its name in the study file."""
        limits: dict[str, Range] = {
            **{name: getattr(self.limits, name) for name in ("mining_t", "processing_t", "backfill_m3")},
            **{f"development_m.{kind}": getattr(self.limits.development_m, kind) for kind in KINDS},
            **{f"stockpiles.{pile.name}.inflow_t": pile.inflow_t for pile in self.stockpiles},
        }
        return {name: self._band(limit) for name, limit in limits.items()}

    def _band(self, limit: Range) -> Band:
        low, high = self._rows([limit.min, limit.max]) * self._stated_share
        if not self.slack:
            return Band(low, high)
        low = np.maximum(low - self.slack * np.maximum(low, SMALL_AMOUNT), 0)
        return Band(low, np.where(high > 0, high + self.slack * np.maximum(high, SMALL_AMOUNT), 0))

    @cached_property
    def widened(self) -> "Problem":
        """The problem whose limits admit all that the checker does: it forgives a limit, and the fractions too."""
        return replace(self, slack=2 * TOLERANCE)

    @cached_property
    def goals(self) -> dict[str, Goal]:
        """Every soft target, under its name in the study file. Without targets, misses cost nothing."""
        targets = self.targets or Targets()
        weight = (1 + targets.risk_discount_rate) ** -self.years * bool(self.targets)
        grade, ore = targets.grade_penalty_per_g, targets.ore_penalty_per_t
        soft: dict[str, tuple[Range, Any]] = {"head_grade": (targets.head_grade, grade), "ore_t": (targets.ore_t, ore)}
        soft |= {f"stockpiles.{pile.name}.inflow_grade": (pile.inflow_grade, grade) for pile in self.stockpiles}
        goals = {}
        for name, (wanted, rate) in soft.items():
            low, high, under, over = self._rows([wanted.min, wanted.max, rate.under, rate.over])
            if name == "ore_t":
                low, high = low * self._stated_share, high * self._stated_share
            # A side without a target is given no price and a finite level, so that no infinity is multiplied.
            capped = np.isfinite(high)
            goals[name] = Goal(low, np.where(capped, high, 0), weight * under * (low > 0), weight * over * capped)
        return goals

    @cached_property
    def cutoff_grade(self) -> Floats:
        return self.each_period(self.targets.cutoff_grade if self.targets else 0.0)

    @cached_property
    def shortfall_cost(self) -> float:
        """A price per tonne short of a lower limit, high enough that a search meets the limit first."""
        prices = self.prices
        costs = prices.mining_t + prices.processing_t + prices.backfill_t
        return float(10 * (costs + prices.gram * self.mean_head.mean()).max() + 1)
