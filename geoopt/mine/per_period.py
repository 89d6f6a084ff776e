"""Settings that may differ from period to period, and those that are fractions."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from geoopt.arrays import Floats
from geoopt.settings import NonNegative, Settings

LISTED_SECTIONS = ("stockpiles", "resources", "plants")
"""The sections that a study may have several of."""
NOT_BY_PERIOD = ("economics.ramp_up", "economics.costs")


def _numbers(value: Any, *, unlimited: bool = False, signed: bool = False) -> float | tuple[float, ...]:
    many = isinstance(value, list | tuple | np.ndarray)
    for item in value if many else [value]:
        if isinstance(item, bool) or not isinstance(item, int | float | np.number) or math.isnan(item):
            raise ValueError("should be a number, or a list with one number per period")
        if item < 0 and not signed:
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


def _rates(value: Any) -> Any:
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
FractionPerPeriod = Annotated[PerPeriod, AfterValidator(_fraction)]
RatePerPeriod = Annotated[PerPeriod, AfterValidator(_rates)]


def is_curve(value: Any) -> bool:
    """Whether a checked setting is pairs of a grade and a value, and so is no list by period."""
    return isinstance(value, tuple) and bool(value) and isinstance(value[0], tuple)


def by_period(value: float | tuple[float, ...] | Floats, periods: int) -> Floats:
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


class SignedRange(Range):
    """The same of something that can be negative, and so has no lower limit unless one is stated."""

    min: Annotated[Any, PlainValidator(lambda value: _numbers(value, unlimited=True, signed=True))] = -math.inf
    max: Annotated[Any, PlainValidator(lambda value: _numbers(value, unlimited=True, signed=True))] = math.inf


def as_range(most: float = math.inf) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, Range):
            return value
        return {"max": most} | value if isinstance(value, dict) else {"max": value}

    return BeforeValidator(read)


def wrong_lengths(name: str, value: Any, periods: int) -> Iterator[str]:
    """A message for each list in a section that does not have one value per period."""
    if isinstance(value, Settings | dict):
        for key, inner in dict(value).items():
            yield from wrong_lengths(f"{name}.{key}", inner, periods)
    elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
        for number, inner in enumerate(value, 1):
            yield from wrong_lengths(f"{name}[{number}]", inner, periods)
    elif name == "economics.capital_cost" and isinstance(value, tuple) and 0 < len(value) <= periods:
        return  # Capital is mostly spent at the start, so its list may stop short.
    elif (
        isinstance(value, tuple)
        and len(value) != periods
        and name not in (*LISTED_SECTIONS, *NOT_BY_PERIOD)
        and not is_curve(value)
    ):
        yield f"{name}: the list has {len(value)} values, but limits.periods is {periods}"
