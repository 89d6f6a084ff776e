"""The study file's ``[scope]``."""

from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from geoopt.settings import Number, Positive, Settings


class Span(Settings):
    """A side that is left out is chosen from the deposit."""

    min: Positive | None = None
    max: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "Span":
        if self.min and self.max and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self

    def ends(self, usual_low: float, usual_high: float) -> tuple[float, float]:
        """A stated side that lies beyond the usual span takes the other side with it."""
        width = usual_high / usual_low
        low = self.min or min(usual_low, (self.max or np.inf) / width**0.5)
        return low, self.max or max(usual_high, low * width**0.5)


class Scoping(Settings):
    """Where to search, and how costs grow with size. The exponents are the usual six tenths."""

    rate_t: Span = Span()
    cutoff_grade: Span = Span()
    cutoff_value: Span = Span()
    capital_exponent: Annotated[Number, Field(ge=0, le=2)] = 0.6
    fixed_exponent: Annotated[Number, Field(ge=0, le=2)] = 0.6
    zones: bool = True
