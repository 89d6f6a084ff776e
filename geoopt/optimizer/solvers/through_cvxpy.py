"""Any other MILP solver that CVXPY has installed, such as Gurobi or CPLEX."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from geoopt.errors import SolverError
from geoopt.optimizer.solvers.program import Answer, Request

_NO_LIMIT_S = 1e7


def _options(name: str, seconds: float) -> dict[str, Any] | None:
    """Those that set a time limit and no gap. None for a solver whose options we do not know."""
    known: dict[str, dict[str, Any]] = {
        "GUROBI": {"TimeLimit": seconds, "MIPGap": 0.0},
        "CPLEX": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": 0.0}},
        "SCIPY": {"scipy_options": {"time_limit": seconds, "mip_rel_gap": 0.0}},
    }
    return known.get(name)


def solve(request: Request, report: Callable[[Answer], None]) -> Answer:
    """It gives a bound only if it ended with no gap. A solver that takes no time limit from us is stopped by force."""
    program, name = request.program, request.solver.upper()
    whole = np.flatnonzero(program.integer)
    point = cp.Variable(
        len(program.cost), bounds=[program.low, program.high], integer=(whole,) if len(whole) else False
    )
    above, below = np.isfinite(program.row_low), np.isfinite(program.row_high)
    rows = [program.matrix[above] @ point >= program.row_low[above]] if above.any() else []
    rows += [program.matrix[below] @ point <= program.row_high[below]] if below.any() else []
    model, options = cp.Problem(cp.Maximize(program.cost @ point), rows), _options(name, request.seconds or _NO_LIMIT_S)
    try:
        model.solve(name, **options or {})
    except cp.SolverError as error:
        if request.seconds is None:
            raise SolverError(f"{name} failed: {error}") from None
        return Answer("no_solution")  # CVXPY says the same of a solver that ran out of time with no point.
    if point.value is None:
        return Answer("infeasible" if model.status == cp.INFEASIBLE else "no_solution")
    found = np.where(program.integer, np.round(point.value), point.value)
    is_proven = model.status == cp.OPTIMAL and options is not None
    return Answer(
        "optimal" if model.status == cp.OPTIMAL else "feasible", found, program.value(found) if is_proven else None
    )
