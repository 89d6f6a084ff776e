"""The peers of our first-order LP: the PDLP of OR-Tools and of HiGHS, on the same root and in the same seconds.

Each method's row prices are turned into a bound by the same weak duality.
"""

import json
import sys
import time

import numpy as np
import scipy.sparse as sp

import geoopt
from geoopt.optimizer.bound.relaxation import Prepared, Relaxation
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.formulation.plan import Options
from geoopt.optimizer.phases import COARSE_GROUPS
from geoopt.optimizer.solvers.presolve import reduce


def ours(program, seconds):
    began = time.monotonic()
    lp = Relaxation(Prepared(program))
    while time.monotonic() - began < seconds:
        lp.advance()
    return lp.prices


def ortools(program, seconds):
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    lp, options = pdlp.QuadraticProgram(), solvers_pb2.PrimalDualHybridGradientParams()
    lp.objective_vector, lp.constraint_matrix = -program.cost, sp.csc_matrix(program.matrix)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = program.row_low, program.row_high
    lp.variable_lower_bounds, lp.variable_upper_bounds = program.low, program.high
    options.termination_criteria.time_sec_limit = seconds
    return -pdlp.primal_dual_hybrid_gradient(lp, options).dual_solution


def highs(program, seconds):
    import highspy

    solver, matrix = highspy.Highs(), program.matrix
    for name, value in {"output_flag": False, "solver": "pdlp", "presolve": "off", "time_limit": seconds}.items():
        solver.setOptionValue(name, value)
    solver.addVars(len(program.cost), program.low, program.high)
    solver.changeColsCost(len(program.cost), np.arange(len(program.cost), dtype=np.int32), -program.cost)
    solver.addRows(
        matrix.shape[0], program.row_low, program.row_high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    solver.run()
    return -np.array(solver.getSolution().row_dual)


def main(study, method, seconds):
    program = reduce(Model(geoopt.load_study(study).problem(), Options(groups=COARSE_GROUPS)).program).program
    (judge := Relaxation(Prepared(program))).advance()  # This also loads the kernels.
    began = time.monotonic()
    prices = {"geoopt": ours, "ortools": ortools, "highs": highs}[method](program, float(seconds))
    print(json.dumps({"seconds": time.monotonic() - began, "bound": judge.prove(prices)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
