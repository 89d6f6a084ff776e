"""What a solve gives back."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from geoopt.errors import NoScheduleError, SolverError
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.history import Moment, WorkMoment
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Values, outcome_of, still_to_come

_FORMATS = {"gap": "{:.2%}", "seconds": "{:.1f}"}  # All other figures are dollars.
Status = Literal["optimal", "gap_reached", "time_limit", "interrupted", "infeasible", "no_solution"]


class Found(NamedTuple):
    """A checked schedule, and what it is worth."""

    schedule: Schedule
    values: Values


def relative_gap(objective: float, bound: float | None) -> float | None:
    """(bound − objective) / |objective|, or None where that is unknown. Within the solvers' accuracy it is 0."""
    if bound is None or not np.isfinite(bound):
        return None
    if bound - objective <= max(1e-7 * abs(objective), 0.5):
        return 0.0
    return (bound - objective) / abs(objective) if objective else None


def gap_before_capital(problem: Problem, objective: float, bound: float | None) -> float | None:
    """The gap as a share of the objective without the capital, which no schedule can avoid, if that is larger.

    Capital can bring an NPV near zero, of which a share means nothing.
    """
    capital = problem._whole_life.prices.unavoidable
    shift = capital if abs(objective + capital) > abs(objective) else 0.0
    return relative_gap(objective + shift, None if bound is None else bound + shift)


def same_money(first: float, second: float, problem: Problem) -> bool:
    """Whether two amounts differ by no more than the checker's tolerance could add to a schedule's value."""
    turnover = problem.mine.source_feed_t @ problem.revenue_t.max(axis=1)
    return bool(abs(first - second) <= 10 * TOLERANCE * max(abs(turnover), abs(first)) + 0.5)


def consistent_bound(problem: Problem, bound: float | None, objective: float, source: str | None) -> float | None:
    """A bound beside a valid schedule's objective. Only rounding is mended: a contradiction is raised."""
    if bound is None or bound == np.inf:
        return None
    if bound < objective and not same_money(objective, bound, problem):
        raise SolverError(
            f"{source} gave a bound of {bound:,.0f}, below a valid schedule's objective of {objective:,.0f}"
        )
    return max(bound, objective)


def status_at(gap: float | None, wanted: float) -> Status:
    """The status of a finished solve that has a schedule."""
    if gap is None or gap > wanted:
        return "time_limit"
    return "gap_reached" if gap else "optimal"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked schedule with its values and its proven bound, or the reason why there is none.

    Attributes
    ----------
    problem, effort
        What was solved, and with what budget.
    status
        "optimal", "gap_reached", "time_limit", "interrupted", "infeasible" or "no_solution".
    schedule, values
        The schedule, and what it is worth in dollars. Both are None if there is no schedule.
    bound, bound_source
        The dollars that no valid schedule's objective can exceed, and what proved it. None without a proof.
    seconds
        The wall time of the solve.
    history, work_history
        The objective and the bound at each improvement, against seconds, and under a work budget against work.
    notes
        Sentences for the user, such as why there is no schedule.
    model_size
        The rows, columns and binaries of the MILP.
    starts
        What became of each schedule that was given as a start.
    """

    problem: Problem
    effort: Effort
    status: Status
    schedule: Schedule | None
    values: Values | None
    bound: float | None
    seconds: float
    bound_source: str | None = None
    history: tuple[Moment, ...] = ()
    notes: tuple[str, ...] = ()
    model_size: dict[str, int] = field(default_factory=dict)
    work_history: tuple[WorkMoment, ...] = ()
    starts: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        """How far the objective may be short of the best, as a fraction of it; None without a bound."""
        return None if self.values is None else relative_gap(self.values.objective, self.bound)

    @property
    def gap_dollars(self) -> float | None:
        """The same in dollars."""
        return None if self.values is None or self.bound is None else self.bound - self.values.objective

    @property
    def remaining_npv(self) -> float | None:
        """The mean NPV of the periods after the actuals, discounted to their end."""
        if self.schedule is None:
            return None
        return still_to_come(self.problem, outcome_of(self.problem, self.schedule).cash.mean(axis=0))

    def found(self) -> Found:
        """The schedule and its values. Raises NoScheduleError, with the reasons, if there is none."""
        if self.schedule is None or self.values is None:
            raise NoScheduleError("\n".join(self.notes) or self.status)
        return Found(self.schedule, self.values)

    def to_frame(self) -> pd.DataFrame:
        """The rows of schedule.csv."""
        return self.found().schedule.to_frame(self.problem)

    def summary(self) -> dict[str, Any]:
        """The status, the values in dollars, and the proof."""
        values = asdict(self.values) if self.values else dict.fromkeys(Values.__dataclass_fields__)
        proof = {
            "bound": self.bound,
            "gap": self.gap,
            "gap_dollars": self.gap_dollars,
            "bound_source": self.bound_source,
        }
        if self.problem.actuals:
            values["remaining_npv"] = self.remaining_npv
        return {"status": self.status, **values, **proof, "seconds": self.seconds, "solver": self.effort.solver}

    def __repr__(self) -> str:
        if self.values is None:
            return f"Result({self.status})"
        gap = "unknown" if self.gap is None else f"{self.gap:.2%}"
        money = f"objective ${self.values.objective:,.0f}, NPV ${self.values.replayed_npv:,.0f}"
        return f"Result({self.status}, {money}, gap {gap})"

    def _repr_html_(self) -> str:
        rows = {
            name: _FORMATS.get(name, "${:,.0f}").format(value) if isinstance(value, float) else str(value)
            for name, value in self.summary().items()
        }
        notes = {f"note {number}": note for number, note in enumerate(self.notes, 1)}
        return pd.Series(rows | notes).to_frame().to_html(header=False)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solve.

    Parameters
    ----------
    result
        The best schedule that it had found.
    """

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result
