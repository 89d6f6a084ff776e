"""HiGHS, through highspy."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from geoopt.errors import SolverError
from geoopt.optimizer.solvers.program import Answer, Program, Request

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kIterationLimit, _Status.kInterrupt)


def _options(request: Request) -> dict[str, Any]:
    # HiGHS fails if the number of threads changes within a process, so it never does.
    options = {"output_flag": False, "threads": 1, "random_seed": request.seed, "mip_feasibility_tolerance": 1e-7}
    options |= {"mip_rel_gap": 0.0, "mip_abs_gap": request.gap}
    if request.seconds is not None:
        options["time_limit"] = request.seconds
    if request.nodes is not None:
        options["mip_max_nodes"] = request.nodes
    if request.quick:
        options |= {"mip_allow_restart": False, "mip_pscost_minreliable": 1}
    return options


def loaded(program: Program, options: dict[str, Any]) -> Any:
    """A solver that holds a program."""
    highs: Any = highspy.Highs()
    matrix = program.matrix
    for name, value in options.items():
        highs.setOptionValue(name, value)
    sense, layout = int(highspy.ObjSense.kMaximize), int(highspy.MatrixFormat.kRowwise)
    status = highs.passModel(
        *(len(program.cost), matrix.shape[0], matrix.nnz, layout, sense, program.offset),
        *(program.cost, program.low, program.high, program.row_low, program.row_high),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS failed: it refused the model")
    return highs


def solve(request: Request, report: Callable[[Answer], None]) -> Answer:
    """Solve, reporting each better point at once in case the process has to be stopped."""
    if not len((program := request.program).cost):  # HiGHS calls an empty program a failure.
        return Answer("optimal", np.zeros(0), program.offset)
    highs = loaded(program, _options(request))
    if request.start is not None:
        highs.setSolution(len(request.start), np.arange(len(request.start), dtype=np.int32), request.start)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: report(Answer("feasible", np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound))
    )
    failed = highs.run() == highspy.HighsStatus.kError
    status, info = highs.getModelStatus(), highs.getInfo()
    if not failed and status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return Answer("infeasible")
    if failed or status not in (_Status.kOptimal, *_STOPPED):
        raise SolverError(f"HiGHS failed: {highs.modelStatusToString(status)}")
    optimal = status == _Status.kOptimal
    lp_bound = info.objective_function_value if optimal else None
    bound = info.mip_dual_bound if program.integer.any() else lp_bound
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Answer("no_solution", None, bound)
    return Answer("optimal" if optimal else "feasible", np.array(highs.getSolution().col_value), bound)
