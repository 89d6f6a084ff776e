"""Value one design at one rate, by a quick schedule."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from geoopt.comparison.cautions import share_left_at_horizon
from geoopt.comparison.plan import Plan
from geoopt.comparison.statistics import CVAR_TAIL
from geoopt.economics.metals import Metals
from geoopt.estimation.classes import planned_mine
from geoopt.estimation.estimate import Estimate
from geoopt.mine.mine import Mine
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.quick import optimize_quickly, usual_seconds
from geoopt.optimizer.result import Result
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import tail_mean
from geoopt.scoping.settings import Scoping
from geoopt.scoping.sizing import Terms, most_periods, periods_for, resized

_LONGER = 1.5  # A horizon that leaves ore is stretched by this,
_MOST_STRETCHES = 2  # at most so many times.


class Valued(NamedTuple):
    """A design with the terms that it was scheduled under, and its schedule."""

    grades: Estimate
    terms: Terms
    schedule: Schedule

    def plan(self, validation: bool = False) -> Plan:
        """On the realizations that it was made for, or on the validation set if there is one."""
        arrays = self.grades.arrays
        grades = arrays.validation if validation and arrays.validation is not None else arrays.realizations
        return Plan(self.terms.problem(self.grades.mine, grades), self.schedule)


def quick_effort(mine: Mine, effort: Effort) -> Effort:
    """The budget of a quick solve, unless the study's own is less."""
    return effort.part(min(usual_seconds(len(mine.stopes)) / (effort.work or effort.time_limit_s), 1.0))


def valued(grades: Estimate, terms: Terms, rate_t: float, scoping: Scoping, effort: Effort) -> Valued:
    """Raises NoScheduleError if the scaled limits cannot be met."""
    at_rate = resized(terms, rate_t, terms.limits.periods, scoping).limits
    mine = planned_mine(grades, at_rate, Metals.of(terms.metals, terms.economics), terms.classes)
    grades = replace(grades, mine=mine)
    periods, starts = periods_for(mine, terms, rate_t), list[Result]()
    for _ in range(1 + _MOST_STRETCHES):
        sized = resized(terms, rate_t, periods, scoping)
        result = optimize_quickly(
            sized.problem(mine, grades.arrays.realizations), quick_effort(mine, effort), starts=starts
        )
        if periods >= most_periods(mine) or not share_left_at_horizon(result.problem, result.found().schedule):
            break
        periods, starts = min(math.ceil(_LONGER * periods), most_periods(mine)), [result]
    return Valued(grades, sized._replace(stockpiles=result.problem.stockpiles), result.found().schedule)


def point_row(found: Valued) -> dict[str, Any]:
    """What is kept of a point: its figures, and its NPV in each realization so that points can be paired."""
    plan = found.plan()
    figures = plan.figures()
    row = {name: figures[name] for name in ("npv", "npv_p10", "npv_p90", "chance_of_loss", "life_years", "stopes")}
    row |= {name: figures[name] or 0.0 for name in figures if name.startswith(("milled_t", "head_grade"))}
    capital = plan.problem.prices.capital @ plan.problem.prices.discount
    more = {"npv_cvar": tail_mean(plan.outcome.npv, CVAR_TAIL), "penalty": plan.outcome.values.penalty}
    return row | more | {"capital": float(capital), "npvs": plan.outcome.npv.tolist()}
