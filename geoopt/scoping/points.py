"""Value one design at one rate, by a quick schedule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from geoopt.arrays import Floats
from geoopt.comparison.cautions import share_left_at_horizon
from geoopt.comparison.plan import Plan
from geoopt.comparison.statistics import CVAR_TAIL, listed
from geoopt.economics.metals import Metals
from geoopt.errors import NoScheduleError
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.excluding import planned
from geoopt.mine.mine import Mine
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.quick import optimize_quickly, usual_seconds
from geoopt.optimizer.result import Result
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import tail_mean
from geoopt.scoping.settings import Scoping
from geoopt.scoping.sizing import Terms, lower_limits, most_periods, periods_for, resized

_LONGER = 1.5  # A horizon that leaves ore is stretched by this,
_MOST_STRETCHES = 2  # at most so many times.


class Valued(NamedTuple):
    """A design with the terms that it was scheduled under, and its schedule."""

    grades: Estimate
    terms: Terms
    schedule: Schedule
    counted: Floats | None = None

    def plan(self, validation: bool = False) -> Plan:
        """On the realizations that it was made for, or on the validation set if there is one."""
        arrays = self.grades.arrays
        grades = arrays.validation if validation and arrays.validation is not None else arrays.realizations
        return Plan(self.terms.problem(self.grades.mine, grades, self.counted), self.schedule)


def quick_effort(mine: Mine, effort: Effort) -> Effort:
    """The budget of a quick solve, unless the study's own is less."""
    return effort.part(min(usual_seconds(len(mine.stopes)) / (effort.work or effort.time_limit_s), 1.0))


def valued(grades: Estimate, terms: Terms, rate_t: float, scoping: Scoping, effort: Effort) -> Valued:
    """Raises NoScheduleError if the scaled limits cannot be met."""
    mine, counted = planned(grades, Metals.of(terms.metals, terms.economics), terms.classes)
    grades = replace(grades, mine=mine)
    k, minima = rate_t / terms.rate_t, lower_limits(terms)

    def scheduled(periods: int, starts: Sequence[Result] = ()) -> tuple[Terms, Result]:
        sized = resized(terms, rate_t, min(max(periods, 1), most_periods(mine)), scoping)
        problem = sized.problem(mine, grades.arrays.realizations, counted)
        return sized, optimize_quickly(problem, quick_effort(mine, effort), starts=starts)

    # A lower limit holds to the last period, so the horizon then shrinks as the rate grows, and is never padded.
    tried = [scheduled(math.floor(terms.limits.periods / k + 1e-9) if minima else periods_for(mine, terms, rate_t))]
    for _ in range(0 if minima else _MOST_STRETCHES):
        last = tried[-1][1]
        if last.problem.periods < most_periods(mine) and share_left_at_horizon(last.problem, last.found().schedule):
            tried.append(scheduled(math.ceil(_LONGER * last.problem.periods), [last]))
    if math.isclose(k, 1) and terms.limits.periods > tried[-1][1].problem.periods:
        tried.append(scheduled(terms.limits.periods, [tried[-1][1]]))  # The study as it stands is a candidate too.
    if minima and tried[0][1].schedule is None:
        raise NoScheduleError(f"no schedule was found that keeps up {listed(minima)} at this rate")
    sized, result = max(reversed(tried), key=lambda one: one[1].found().values.objective)
    return Valued(grades, sized._replace(stockpiles=result.problem.stockpiles), result.found().schedule, counted)


def point_row(found: Valued) -> dict[str, Any]:
    """What is kept of a point: its figures, and its NPV in each realization so that points can be paired."""
    plan = found.plan()
    figures = plan.figures()
    row = {name: figures[name] for name in ("npv", "npv_p10", "npv_p90", "chance_of_loss", "life_years", "stopes")}
    row |= {name: figures[name] or 0.0 for name in figures if name.startswith(("milled_t", "head_grade"))}
    capital = plan.problem.prices.unavoidable
    more = {"npv_cvar": tail_mean(plan.outcome.npv, CVAR_TAIL), "penalty": plan.outcome.values.penalty}
    return row | more | {"capital": float(capital), "npvs": plan.outcome.npv.tolist()}
