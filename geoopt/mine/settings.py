"""Limits, targets, stockpiles and the weight on risk. Defaults are the paper's Tables 3 and 4, or else ours."""

import datetime
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from geoopt.mine.per_period import (
    CountPerPeriod,
    Fraction,
    MostPerPeriod,
    PerPeriod,
    Range,
    Rate,
    SignedRange,
    as_range,
)
from geoopt.settings import Name, Positive, Settings, Whole
from geoopt.sizes import MOST_PERIODS

KINDS = ("capital", "ventilation", "operational", "orepass")
MILL_NAME = "mill"
"""Among the plants, that of the one which ``[economics]`` and ``[limits]`` describe."""
YEARS = (1900, 2200)
"""A whole number in this range is a year, since no study has so many periods."""


class DevelopmentLimits(Settings):
    """Metres per period."""

    capital: Annotated[Range, as_range(500)] = Range(max=500)
    ventilation: Annotated[Range, as_range(500)] = Range(max=500)
    operational: Annotated[Range, as_range(200)] = Range(max=200)
    orepass: Annotated[Range, as_range(143)] = Range(max=143)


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
    """The study file's ``[limits]``: the calendar, and the hard limits of each period.

    A capacity is a maximum, a list of one maximum for each period, or a dictionary with a min and a max of either
    form.

    Parameters
    ----------
    periods, period_months
        The number of periods, and the length of each.
    start
        The first day of period 1. With it, tables may have dates.
    per
        With "year", capacities, rates, ore targets and fixed costs are yearly, however long a period is.
    mining_t, processing_t, backfill_m3
        Capacities: the tonnes of rock hoisted, the tonnes milled, and the cubic metres filled.
    development_m
        The capacity in metres of each kind of development.
    active_extraction_levels, active_development_levels
        The most levels on which stopes are mined, and on which drives are advanced, in one period.
    extraction_periods, backfill_periods
        The most periods over which one stope is mined, and filled.
    cure_periods
        The periods for which fill must harden before a neighbour is opened.
    min_fraction
        The least share of a stope that a period of work on it must do.
    """

    periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 25
    period_months: Annotated[Positive, Field(le=120)] = 12.0
    start: Annotated[datetime.date, BeforeValidator(_day)] | None = None
    per: Literal["period", "year"] = "period"
    mining_t: Annotated[Range, as_range(140_000)] = Range(max=140_000)
    processing_t: Annotated[Range, as_range(110_000)] = Range(max=110_000)
    backfill_m3: Annotated[Range, as_range(50_000)] = Range(max=50_000)
    development_m: DevelopmentLimits = DevelopmentLimits()
    active_extraction_levels: CountPerPeriod = 7
    active_development_levels: CountPerPeriod = 7
    extraction_periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 2
    backfill_periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] = 1
    cure_periods: Annotated[Whole, Field(ge=0, le=MOST_PERIODS)] = 0
    min_fraction: Fraction = 0.05


class Resource(Settings):
    """One of the study file's ``[[resources]]``: a limit or a cost of your own, as on haulage, air, rigs or carbon.

    Parameters
    ----------
    name
        A column of the stopes, the developments or both, with the amount that the whole of each uses. A blank is 0.
        A mine whose activities have a ``haul_m`` also offers "haulage_tkm".
    of
        The fraction by which that amount is multiplied: of the "work", of what goes to the mill ("process"), or of the
        "backfill".
    counts
        With "active", the whole amount is used in each period that has any such work, as air or a rig is.
    limit
        On the sum in each period: a maximum, a list of them, or a dictionary with a min and a max.
    cost
        Dollars for each unit that is used.

    Examples
    --------
    >>> Resource(name="air_m3_s", counts="active", limit=120).limit.max
    120.0
    """

    name: Name
    of: Literal["work", "process", "backfill"] = "work"
    counts: Literal["fraction", "active"] = "fraction"
    limit: Annotated[SignedRange, as_range()] = SignedRange()
    cost: PerPeriod = 0.0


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


class MetalPenalty(Settings):
    """Dollars per tonne of feed and unit of grade."""

    under: PerPeriod = 0.0
    over: PerPeriod = 0.0


class MetalTarget(Settings):
    """The band of one metal's head grade, in its own unit. No penalty would suit every metal, so it has no default."""

    head_grade: Annotated[Range, as_range()]
    penalty: Annotated[MetalPenalty, BeforeValidator(_as_rates)]


class Targets(Settings):
    """The study file's ``[targets]``: soft targets, and what a miss costs in each realization.

    Parameters
    ----------
    head_grade
        The band of g/t within which the mill's feed should lie.
    ore_t
        The band of tonnes of ore that the mill should get in each period.
    cutoff_grade
        The head grade in g/t from which feed counts as ore.
    grade_penalty_per_g, ore_penalty_per_t
        Dollars for each gram, and each tonne, that is under and over its band.
    risk_discount_rate
        The yearly fraction by which later misses count for less.
    cutoff_value
        In place of the cut-off grade: the net smelter return, in dollars per tonne of feed, from which it is ore.
    metals
        In a study with metals, the ``head_grade`` and the ``penalty`` of any of them, by name.
    """

    head_grade: Annotated[Range, as_range()] = Range()
    ore_t: Annotated[Range, as_range()] = Range()
    cutoff_grade: PerPeriod = 0.0
    grade_penalty_per_g: Annotated[GradePenalty, BeforeValidator(_as_rates)] = GradePenalty()
    ore_penalty_per_t: Annotated[OrePenalty, BeforeValidator(_as_rates)] = OrePenalty()
    risk_discount_rate: Rate = 0.10
    cutoff_value: PerPeriod | None = None
    metals: dict[str, MetalTarget] = {}

    @model_validator(mode="after")
    def _one_cutoff(self) -> "Targets":
        if self.cutoff_value is not None and np.any(self.cutoff_grade):
            raise ValueError("give either cutoff_grade or cutoff_value")
        return self


def _grade(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError('should be a grade in g/t, a table of grades by metal, "mixed" or "auto"')
    return float(value)


def _reclaim_grade(value: Any) -> float | str | dict[str, float]:
    if isinstance(value, dict):
        return {name: _grade(grade) for name, grade in value.items()}
    return value if isinstance(value, str) and value in ("mixed", "auto") else _grade(value)


class Stockpile(Settings):
    """One of the study file's ``[[stockpiles]]``: a pile between the mine and the mill.

    Parameters
    ----------
    name
        By which schedules know it.
    reclaim_grade
        With "mixed", reclaim has the grades of what the pile holds, in each realization. Otherwise it is the head
        grade in g/t at which the plan values reclaimed ore, or "auto", and the inflow must average this.
        With metals it is a grade for each, by name. A metal that has no price must average no more than its own.
    inflow_grade
        A soft target for the g/t of each period's inflow.
    inflow_t
        A hard limit on each period's inflow.
    capacity_t
        The most that it may hold.
    rehandling_cost_per_t
        Dollars per tonne reclaimed.
    """

    name: Name = "pile"
    reclaim_grade: Annotated[Any, PlainValidator(_reclaim_grade)] = 0.75
    inflow_grade: Annotated[Range, as_range()] = Range()
    inflow_t: Annotated[Range, as_range()] = Range()
    capacity_t: MostPerPeriod = math.inf
    rehandling_cost_per_t: PerPeriod = 0.5

    @property
    def is_mixed(self) -> bool:
        """Whether it is planned as it really mixes, and not at a stated grade."""
        return bool(self.reclaim_grade == "mixed")


class Risk(Settings):
    """The study file's ``[risk]``: how much the objective fears the worst realizations.

    Parameters
    ----------
    cvar_weight
        The share of the objective that is moved from the mean NPV to the mean of its worst tail.
    cvar_tail
        The share of the realizations that make up that tail.
    """

    cvar_weight: Fraction = 0.0
    cvar_tail: Annotated[Fraction, Field(gt=0)] = 0.1
