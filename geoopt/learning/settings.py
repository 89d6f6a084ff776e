"""The study file's sections for a backtest and for the value of drilling. Every default is our assumption."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from geoopt.arrays import Floats
from geoopt.economics.metals import ByMetal, PositiveByMetal
from geoopt.optimizer.budget import Effort
from geoopt.schedule.problem import Problem
from geoopt.settings import NonNegative, Positive, Settings, Whole

Policy = Literal["control", "routing", "ok", "etype", "stochastic"]
Period = Annotated[Whole, Field(ge=1)]
Count = Annotated[Whole, Field(ge=1, le=10_000)]

_USUAL_GOLD_G_T = 3.0  # The default errors are those of such gold. A named metal's are the same share of its mean.
_REVIEWS = 8
_REVIEW_GROWTH = 1.6  # Reviews are closest at first, when most is learned and most of the mine can still change.
_SHARE_OF_EFFORT, _WORK_PER_STOPE_PERIOD = 0.1, 2e-4


class _Replanning(Settings):
    work: Positive | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**31)] = 0

    def work_for(self, problem: Problem, effort: Effort) -> float:
        """The units of work in one new plan: by default a tenth of the first plan's, and more for a large mine."""
        usual = _SHARE_OF_EFFORT * (effort.work or effort.time_limit_s)
        return self.work or max(usual, _WORK_PER_STOPE_PERIOD * problem.stopes * problem.periods)


class Reviews(_Replanning):
    """``[backtest]``: when the mine re-plans, and what it knows by then."""

    reviews: tuple[Period, ...] | None = None
    every: Period | None = None
    error_sd: ByMetal = 0.15
    frozen: Annotated[Whole, Field(ge=0)] = 0
    observe: Literal["mined", "developed"] = "mined"
    drive_sd: ByMetal = 0.5
    policies: tuple[Policy, ...] = ("control", "routing", "ok", "etype", "stochastic")
    truths: Count = 10

    @model_validator(mode="after")
    def _one_calendar(self) -> "Reviews":
        if self.reviews is not None and self.every:
            raise ValueError("give either reviews or every")
        return self

    def errors(self, name: str, problem: Problem) -> Floats:
        """The setting "error_sd" or "drive_sd" of each metal, in its own unit."""
        metals, stated, usual = problem.tracked, getattr(self, name), Reviews.model_fields[name].default
        if not metals.are_named or (name in self.model_fields_set and not isinstance(stated, dict)):
            return metals.in_order(stated)
        means = metals.split(problem.grades).mean(axis=(1, 2))
        relative = dict(zip(metals.names, usual / _USUAL_GOLD_G_T * means, strict=True))
        return metals.in_order(relative | (stated if isinstance(stated, dict) else {}))

    def periods(self, problem: Problem) -> list[int]:
        """The periods, from 1, at whose end the plan is reviewed."""
        now, last = problem.through, problem.periods - self.frozen
        if self.reviews is not None:
            asked = list(self.reviews)
        elif self.every:
            asked = list(range(now + self.every, last, self.every))
        else:
            shares = (np.arange(1, _REVIEWS + 1) / (_REVIEWS + 1)) ** _REVIEW_GROWTH
            asked = np.ceil(now + shares * (last - now)).astype(int).tolist()
        return sorted({period for period in asked if now < period < last})


class Programme(_Replanning):
    """``[drilling]``: the holes to value, and what they cost."""

    spacing_m: Annotated[Positive, Field(ge=1)] | None = None
    holes: str | None = None
    cost_per_m: NonNegative = 200.0
    stand_off_m: Positive = 60.0
    error_sd: PositiveByMetal | None = None
    truths: Annotated[Count, Field(ge=2)] = 30

    @model_validator(mode="after")
    def _one_programme(self) -> "Programme":
        if self.spacing_m and self.holes:
            raise ValueError("give either spacing_m or holes")
        return self
