"""The peer of the scheduling benchmark: the same tightened model, handed whole to one solver."""

import json
import sys
import time

import geoopt
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Request


def main(study, solver, limit_s):
    began, problem = time.monotonic(), geoopt.load_study(study).problem()
    model = Model(problem)
    part = reduce(model.program)
    with SolverProcess() as process:
        answer = process.solve(
            Request(part.program, solver, seconds=max(float(limit_s) - (time.monotonic() - began), 0.1))
        )
    objective = None
    if answer.point is not None:
        verdict = geoopt.check(problem, model.schedule(part.expand(answer.point)))
        objective = verdict.values.objective if verdict.feasible else None
    history = [[time.monotonic() - began, objective, answer.bound]]
    print(json.dumps({"status": answer.status, "objective": objective, "bound": answer.bound, "history": history}))


if __name__ == "__main__":
    main(*sys.argv[1:])
