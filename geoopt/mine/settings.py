"""Economics, limits, targets and stockpiles. Defaults are the paper's Tables 3 and 4, or else ours."""

import datetime
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from geoopt.arrays import Floats
from geoopt.settings import NonNegative, Number, Positive, Settings, Whole
from geoopt.sizes import MOST_PERIODS

KINDS = ("capital", "ventilation", "operational", "orepass")
GRAMS_PER_OUNCE = 31.1034768
YEARS = (1900, 2200)
"""A whole number in this range is a year, since no study has so many periods."""


def _numbers(value: Any, *, unlimited: bool = False) -> float | tuple[float, ...]:
    many = isinstance(value, list | tuple | np.ndarray)
    for item in value if many else [value]:
        if isinstance(item, bool) or not isinstance(item, int | float | np.number) or math.isnan(item):
            raise ValueError("should be a number, or a list with one number per period")
        if item < 0:
            raise ValueError("should not be negative")
        if math.isinf(item) and not unlimited:
            raise ValueError("should be finite")
    return tuple(map(float, value)) if many else float(value)


def _fraction(value: Any) -> Any:
    if (most := np.max(value, initial=0)) > 1:
        raise ValueError(f"should be a fraction, not a percentage; did you mean {most / 100:g}?")
    return value


def _rate(value: float) -> float:
    if value == 1:
        raise ValueError("should be a fraction below 1, not a percentage; did you mean 0.01?")
    return float(_fraction(value))


def _royalty(value: Any) -> Any:
    _rate(float(np.max(value, initial=0)))
    return value


def _count(value: Any) -> float | tuple[float, ...]:
    counts = _numbers(value["max"] if isinstance(value, dict) and set(value) == {"max"} else value, unlimited=True)
    if np.any(np.floor(counts) != counts):
        raise ValueError("should be a whole number")
    return counts


PerPeriod = Annotated[Any, PlainValidator(lambda value: _numbers(value))]
MostPerPeriod = Annotated[Any, PlainValidator(lambda value: _numbers(value, unlimited=True))]
CountPerPeriod = Annotated[Any, PlainValidator(_count)]
Rate = Annotated[NonNegative, AfterValidator(_rate)]
Fraction = Annotated[NonNegative, AfterValidator(_fraction)]


def by_period(value: float | tuple[float, ...], periods: int) -> Floats:
    """One value for each period."""
    return np.array(np.broadcast_to(np.asarray(value, dtype=float), periods))


class Range(Settings):
    """The least and the most of something in each period."""

    min: PerPeriod = 0.0
    max: MostPerPeriod = math.inf

    @model_validator(mode="after")
    def _ordered(self) -> "Range":
        low, high = np.atleast_1d(self.min), np.atleast_1d(self.max)
        if (low.size == high.size or 1 in (low.size, high.size)) and (low > high).any():
            at = int(np.argmax(low > high))
            low, high = np.broadcast_arrays(low, high)
            raise ValueError(f"min ({low[at]:g}) is above max ({high[at]:g}) in period {at + 1}")
        return self


def _as_range(most: float = math.inf) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, Range):
            return value
        return {"max": most} | value if isinstance(value, dict) else {"max": value}

    return BeforeValidator(read)


class DevelopmentCosts(Settings):
    """Dollars per metre. The paper gives no ore-pass cost: that one is ours."""

    capital: PerPeriod = 6500.0
    ventilation: PerPeriod = 3000.0
    operational: PerPeriod = 4500.0
    orepass: PerPeriod = 3000.0


class Economics(Settings):
    """Prices, costs and recoveries."""

    price_per_oz: PerPeriod = 2000.0
    selling_cost_per_oz: PerPeriod = 0.0
    discount_rate: Rate = 0.08
    mining_recovery: Annotated[Fraction, Field(gt=0)] = 0.93
    processing_recovery: Annotated[PerPeriod, AfterValidator(_fraction)] = 1.0
    mining_cost_per_t: PerPeriod = 96.04
    processing_cost_per_t: PerPeriod = 15.21
    backfill_cost_per_t: PerPeriod = 15.0
    development_cost_per_m: DevelopmentCosts = DevelopmentCosts()
    fixed_cost: PerPeriod = 0.0
    capital_cost: PerPeriod = 0.0
    royalty: Annotated[PerPeriod, AfterValidator(_royalty)] = 0.0


class DevelopmentLimits(Settings):
    """Metres per period."""

    capital: Annotated[Range, _as_range(500)] = Range(max=500)
    ventilation: Annotated[Range, _as_range(500)] = Range(max=500)
    operational: Annotated[Range, _as_range(200)] = Range(max=200)
    orepass: Annotated[Range, _as_range(143)] = Range(max=143)


def _day(value: Any) -> datetime.date:
    if isinstance(value, datetime.datetime):
        value = value.date()
    try:
        day = value if isinstance(value, datetime.date) else datetime.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("should be a date, as in 2027-01-01") from None
    if not YEARS[0] <= day.year <= YEARS[1]:
        raise ValueError(f"should lie in the years {YEARS[0]} to {YEARS[1]}")
    return day


class Limits(Settings):
    """The calendar, and the hard limits of each period.

    With ``per = "year"``, capacities, rates, ore targets and fixed costs are yearly, however long a period is.
    """

    periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 25
    period_months: Annotated[Positive, Field(le=120)] = 12.0
    start: Annotated[datetime.date, BeforeValidator(_day)] | None = None
    per: Literal["period", "year"] = "period"
    mining_t: Annotated[Range, _as_range(140_000)] = Range(max=140_000)
    processing_t: Annotated[Range, _as_range(110_000)] = Range(max=110_000)
    backfill_m3: Annotated[Range, _as_range(50_000)] = Range(max=50_000)
    development_m: DevelopmentLimits = DevelopmentLimits()
    active_extraction_levels: CountPerPeriod = 7
    active_development_levels: CountPerPeriod = 7
    extraction_periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 2
    backfill_periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 1
    cure_periods: Annotated[Whole, Field(ge=0, le=MOST_PERIODS)] = 0
    min_fraction: Fraction = 0.05


class GradePenalty(Settings):
    """Dollars per gram. Our assumption."""

    under: PerPeriod = 30.0
    over: PerPeriod = 10.0


class OrePenalty(Settings):
    """Dollars per tonne. Our assumption."""

    under: PerPeriod = 10.0
    over: PerPeriod = 10.0


def _as_rates(value: Any) -> Any:
    return value if isinstance(value, dict | Settings) else {"under": value, "over": value}


class Targets(Settings):
    """Soft targets, and what a miss costs in each realization."""

    head_grade: Annotated[Range, _as_range()] = Range()
    ore_t: Annotated[Range, _as_range()] = Range()
    cutoff_grade: PerPeriod = 0.0
    grade_penalty_per_g: Annotated[GradePenalty, BeforeValidator(_as_rates)] = GradePenalty()
    ore_penalty_per_t: Annotated[OrePenalty, BeforeValidator(_as_rates)] = OrePenalty()
    risk_discount_rate: Rate = 0.10


def _reclaim_grade(value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError('should be a grade in g/t, or "auto"')
    return float(value)


class Stockpile(Settings):
    """A pile between the mine and the mill."""

    name: Annotated[str, Field(min_length=1)] = "pile"
    reclaim_grade: Annotated[float | Literal["auto"], PlainValidator(_reclaim_grade)] = 0.75
    inflow_grade: Annotated[Range, _as_range()] = Range()
    inflow_t: Annotated[Range, _as_range()] = Range()
    capacity_t: MostPerPeriod = math.inf
    rehandling_cost_per_t: PerPeriod = 0.5


class Risk(Settings):
    """The weight that the objective moves from the mean NPV to the mean of its worst ``cvar_tail``."""

    cvar_weight: Fraction = 0.0
    cvar_tail: Annotated[Number, Field(gt=0), AfterValidator(_fraction)] = 0.1


def wrong_lengths(name: str, value: Any, periods: int) -> Iterator[str]:
    """A message for each list in a section that does not have one value per period."""
    if isinstance(value, Settings):
        for key, inner in value:
            yield from wrong_lengths(f"{name}.{key}", inner, periods)
    elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
        for number, inner in enumerate(value, 1):
            yield from wrong_lengths(f"{name}[{number}]", inner, periods)
    elif isinstance(value, tuple) and len(value) != periods and name != "stockpiles":
        yield f"{name}: the list has {len(value)} values, but limits.periods is {periods}"
