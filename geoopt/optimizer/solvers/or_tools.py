"""SCIP and CBC, through OR-Tools. CVXPY reaches OR-Tools only for LPs, so the matrices are passed directly."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ortools.linear_solver.linear_solver_pb2 as messages
import ortools.linear_solver.pywraplp as pywraplp
import scipy.sparse as sp
from ortools.linear_solver.python import model_builder_helper as builder

from geoopt.errors import SolverError
from geoopt.optimizer.solvers.program import Answer, Request

_WIDEST_CBC_GAP = 0.01
_QUICK_SCIP = {
    "presolving/maxrestarts": 0,
    "presolving/maxrounds": 5,
    "propagating/probing/maxprerounds": 0,
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "separating/aggregation/freq": -1,
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/inititer": 20,
    "misc/usesymmetry": 0,
}


def _load(request: Request) -> pywraplp.Solver:
    program = request.program
    helper: Any = builder.ModelBuilderHelper()
    vectors = program.low, program.high, program.cost, program.row_low, program.row_high
    helper.fill_model_from_sparse_data(*vectors, sp.csr_matrix(program.matrix))
    for column in np.flatnonzero(program.integer).tolist():
        helper.set_var_integrality(column, True)
    helper.set_maximize(True)
    solver = pywraplp.Solver.CreateSolver(request.solver.upper())
    if fault := solver.LoadModelFromProto(builder.to_mpmodel_proto(helper)):
        raise SolverError(f"{request.solver.upper()} refused the model: {fault}")
    return solver


def _cbc_gap(request: Request) -> float:
    """OR-Tools gives CBC only a relative gap. It is sized from the start, so a poor start gives a wide one."""
    if request.start is None:
        return 0.0
    return min(request.gap / max(abs(float(request.program.cost @ request.start)), 1e-9), _WIDEST_CBC_GAP)


def _configure(solver: pywraplp.Solver, request: Request) -> pywraplp.MPSolverParameters:
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, 0.0)
    if request.seconds is not None:
        solver.SetTimeLimit(max(int(1000 * request.seconds), 1))
    if request.start is not None:
        solver.SetHint(solver.variables(), request.start.tolist())
    if request.solver == "scip":
        settings: dict[str, Any] = {"limits/absgap": request.gap, "limits/totalnodes": request.nodes or -1}
        settings |= {"randomization/randomseedshift": request.seed, "misc/catchctrlc": "FALSE"}
        settings |= _QUICK_SCIP if request.quick else {}
        solver.SetSolverSpecificParametersAsString("\n".join(f"{name} = {value}" for name, value in settings.items()))
    else:
        parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, _cbc_gap(request))
    return parameters


def solve(request: Request, report: Callable[[Answer], None]) -> Answer:
    solver = _load(request)
    status = solver.Solve(_configure(solver, request))
    if status == solver.INFEASIBLE:
        # CBC also says this when its clock stops the presolve.
        out_of_time = request.seconds is not None and solver.WallTime() > 900 * request.seconds
        return Answer("no_solution" if out_of_time else "infeasible")
    if status == solver.NOT_SOLVED:
        return Answer("no_solution")
    if status not in (solver.OPTIMAL, solver.FEASIBLE):
        raise SolverError(f"{request.solver.upper()} failed with OR-Tools status {status}")
    response = messages.MPSolutionResponse()
    solver.FillSolutionResponseProto(response)
    optimal = status == solver.OPTIMAL
    bound = solver.Objective().BestBound() + request.program.offset
    if request.solver == "cbc":  # A stopped CBC may give the value of an unfinished LP as its bound.
        # It takes its gap as a share of the larger of its final value and its bound.
        value, gap = solver.Objective().Value(), _cbc_gap(request)
        bound = value + abs(value) * gap / (1 - gap) + request.program.offset if optimal else None
    return Answer("optimal" if optimal else "feasible", np.array(response.variable_value), bound)
