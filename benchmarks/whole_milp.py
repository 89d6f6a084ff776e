"""The peer of the scheduling benchmark: the same tightened model, handed whole to one solver."""

import json
import sys
import time

import numpy as np

import geoopt
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Answer, Request

ROW_SCALE = 1e6  # CP-SAT takes whole numbers only.


def cp_sat(program, seconds):
    """With every column whole, so that each block goes to one place. Its bound is then no bound on our model."""
    from ortools.sat.python import cp_model

    model, matrix = cp_model.CpModel(), program.matrix
    columns = [
        model.new_int_var(round(low), round(high), "") for low, high in zip(program.low, program.high, strict=True)
    ]
    for row, most in enumerate(program.row_high):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        scale = 1 if (matrix.data[span] % 1 == 0).all() else ROW_SCALE
        terms = [columns[column] for column in matrix.indices[span]]
        used = cp_model.LinearExpr.weighted_sum(terms, (scale * matrix.data[span]).round().astype(int).tolist())
        model.add(used <= int(np.floor(scale * most + 1e-6)))
    model.maximize(cp_model.LinearExpr.weighted_sum(columns, program.cost.tolist()))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, 8  # Its full set of searches.
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer("no_solution")
    return Answer("feasible", np.array([solver.value(column) for column in columns], dtype=float))


def main(study, solver, limit_s):
    began, problem = time.monotonic(), geoopt.load_study(study).problem()
    model = Model(problem)
    part = reduce(model.program)
    seconds = max(float(limit_s) - (time.monotonic() - began), 0.1)
    if solver == "cp-sat":
        answer = cp_sat(part.program, seconds)
    else:
        with SolverProcess() as process:
            answer = process.solve(Request(part.program, solver, seconds=seconds))
    objective = None
    if answer.point is not None:
        verdict = geoopt.check(problem, model.schedule(part.expand(answer.point)))
        objective = verdict.values.objective if verdict.feasible else None
    history = [[time.monotonic() - began, objective, answer.bound]]
    print(json.dumps({"status": answer.status, "objective": objective, "bound": answer.bound, "history": history}))


if __name__ == "__main__":
    main(*sys.argv[1:])
