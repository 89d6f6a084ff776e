"""A recovery is a fraction, a list of them by period, or a curve against the head grade."""

import itertools
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter, ValidationError

from geoopt.arrays import Floats
from geoopt.mine.per_period import FractionPerPeriod, is_curve

_BY_PERIOD: TypeAdapter[Any] = TypeAdapter(FractionPerPeriod)


def _curve(pairs: Any) -> tuple[tuple[float, float], ...]:
    for pair in pairs:
        is_pair = isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2
        if not is_pair or any(isinstance(x, bool) or not isinstance(x, int | float | np.number) for x in pair):
            raise ValueError("a curve should be pairs of head grade and recovery, as in [[1.0, 0.7], [2.5, 0.9]]")
    grades, recoveries = np.array(pairs, dtype=float).T
    if not (np.isfinite(grades) & (grades >= 0)).all():
        raise ValueError("the grades of a curve should be finite, and not negative")
    for before, after in itertools.pairwise(grades):
        if after <= before:
            raise ValueError(f"the grades of a curve should rise, but {after:g} follows {before:g}")
    for recovery in recoveries:
        if not 0 <= recovery <= 1:
            raise ValueError(f"a recovery should be a fraction from 0 to 1, but the curve has {recovery:g}")
    return tuple(zip(grades.tolist(), recoveries.tolist(), strict=True))


def checked_recovery(value: Any) -> Any:
    sequences = list | tuple | np.ndarray
    if isinstance(value, sequences) and any(isinstance(item, sequences) for item in value):
        return _curve(value)
    try:
        return _BY_PERIOD.validate_python(value)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


Recovery = Annotated[Any, PlainValidator(checked_recovery)]


def at_best(recovery: Any) -> float | tuple[float, ...]:
    """The highest recovery of a curve. Any other stays as it is."""
    return max(share for _, share in recovery) if is_curve(recovery) else recovery


def paying_grade(recovery: Any, heads: Floats) -> Floats:
    """The grades that would yield as much metal, were they recovered as well as the best ore is.

    >>> paying_grade(((1.0, 0.4), (3.0, 0.8)), np.array([0.5, 2.0, 5.0])).round(6).tolist()
    [0.25, 1.5, 5.0]
    """
    if not is_curve(recovery) or not (best := at_best(recovery)):
        return heads
    return np.asarray(heads * np.interp(heads, *np.transpose(recovery)) / best)
