"""What a solve may spend: wall time, or an amount of work that gives the same result on every run."""

import threading
import time
from typing import Annotated

from pydantic import AfterValidator, Field

from geoopt.mine.per_period import Rate
from geoopt.optimizer.solvers.program import BUILT_IN
from geoopt.settings import Positive, Settings, Whole


def _installed(solver: str) -> str:
    if (name := solver.lower()) not in BUILT_IN:
        from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS  # CVXPY is slow to import.

        if solver.upper() not in INSTALLED_MI_SOLVERS:
            known = dict.fromkeys([*BUILT_IN, *map(str.lower, INSTALLED_MI_SOLVERS)])
            raise ValueError(f"should be one of the MILP solvers that are installed: {', '.join(known)}")
    return name


class Effort(Settings):
    """The solver and the budget of one schedule.

    Parameters
    ----------
    solver
        The MILP solver: "scip", "cbc", "highs", or any other that CVXPY has installed, such as "gurobi".
    time_limit_s
        Wall time, model building included.
    work
        Replaces the time limit with a count of operations, so that a seed always gives the same schedule.
        A unit takes roughly a second on two cores.
    gap
        Stop once the proven gap is this small a share of the objective before capital, which no schedule can avoid.
    seed
        Of the search's random numbers.
    """

    solver: Annotated[str, AfterValidator(_installed)] = "scip"
    time_limit_s: Annotated[Positive, Field(le=1e7)] = 60.0
    work: Annotated[Positive, Field(le=1e7)] | None = None
    gap: Rate = 0.01
    seed: Annotated[Whole, Field(ge=0, lt=2**31)] = 0

    def part(self, share: float) -> "Effort":
        """The same effort with a share of the budget."""
        work = None if self.work is None else self.work * share
        return self.model_copy(update={"time_limit_s": self.time_limit_s * share, "work": work})


class Budget:
    """How much of the budget one worker of the search has used, from 0 to 1.

    Under a work budget it moves only with the worker's own ``spend``, so neither the clock nor other threads
    can change what the worker does.
    """

    def __init__(self, effort: Effort, began: float, stop: threading.Event, spent: float = 0.0) -> None:
        self.effort, self.began, self.stop, self.spent = effort, began, stop, spent

    @property
    def timed(self) -> bool:
        return self.effort.work is None

    @property
    def total(self) -> float:
        """The whole budget, in seconds or in units of work."""
        return self.effort.work or self.effort.time_limit_s

    @property
    def used(self) -> float:
        return (time.monotonic() - self.began if self.timed else self.spent) / self.total

    def spend(self, work: float) -> None:
        self.spent += work

    def before(self, mark: float) -> bool:
        """Whether the worker should go on with a task that ends at this fraction of the budget."""
        return self.used < mark and not self.stop.is_set()

    def seconds_until(self, mark: float) -> float | None:
        """The time limit to give a solver; None under a work budget."""
        return max((mark - self.used) * self.total, 0.01) if self.timed else None
