"""What goes wrong with MILP solvers, and must not reach the user."""

import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

from geoopt import SolverError
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Program, Request

SOLVERS = ["scip", "cbc", "highs"]


def knapsack(capacity=7.0, least=-np.inf):
    """The best of weights 3, 4, 5 and values 4, 5, 7 (in millions) within 7 is the first two."""
    matrix, values = sp.csr_array([[3.0, 4, 5]]), np.array([4e6, 5e6, 7e6])
    return Program(
        matrix, np.array([least]), np.array([capacity]), values, -2e6, np.zeros(3), np.ones(3), np.ones(3, bool)
    )


def market_split(equal):
    """A problem that takes any solver hours, with a planted solution."""
    random = np.random.default_rng(0)
    matrix = random.integers(0, 100, (8, 80) if equal else (30, 300)).astype(float)
    planted = (random.random(matrix.shape[1]) < 0.5).astype(float)
    limit, ones = matrix @ planted, np.ones(len(planted))
    values = matrix.sum(axis=0) + random.random(len(planted))
    return Program(
        sp.csr_array(matrix), limit if equal else limit - np.inf, limit, values, 0.0, 0 * ones, ones, ones > 0
    ), planted


@pytest.fixture
def process():
    with SolverProcess() as process:
        yield process
        pid = process.start("scip").pid
    assert not psutil.pid_exists(pid)


@pytest.mark.parametrize("solver", SOLVERS)
def test_optimum_and_bound_are_in_dollars_with_the_constant(process, solver):
    answer = process.solve(Request(knapsack(), solver))
    assert answer.status == "optimal"
    assert answer.point.round().tolist() == [1, 1, 0]
    assert answer.bound == pytest.approx(7e6)
    assert process.solve(Request(knapsack(6.5, 5.5), solver)).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_gives_no_solution_or_an_unproven_one_never_worse_than_the_start(process, solver):
    hard, planted = market_split(equal=True)
    assert process.solve(Request(hard, solver, seconds=0.3))[:2] == ("no_solution", None)
    answer = process.solve(Request(hard, solver, planted, seconds=0.3))
    assert answer.status == "feasible"
    assert hard.value(answer.point) >= hard.value(planted)
    assert answer.bound is None or answer.bound >= hard.value(answer.point)


def test_a_limit_with_an_incumbent_returns_it(process):
    program, _ = market_split(equal=False)
    answer = process.solve(Request(program, "scip", nodes=3))
    assert answer.status == "feasible"
    assert program.admits(answer.point)
    assert answer.bound > program.value(answer.point) > 0


def test_a_solver_that_ignores_its_limit_is_killed(process):
    worker = psutil.Process(process.start("cbc").pid)
    worker.suspend()
    assert process.solve(Request(knapsack(), "cbc", seconds=0.05)).status == "no_solution"
    assert not worker.is_running()
    assert process.solve(Request(knapsack(), "cbc")).status == "optimal"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stop_ends_an_endless_solve(solver):
    stop = threading.Event()
    threading.Timer(1.0, stop.set).start()
    with SolverProcess(stop) as process:
        pid = process.start(solver).pid
        assert process.solve(Request(market_split(equal=True)[0], solver)).status == "no_solution"
        assert not psutil.pid_exists(pid)


def test_a_kill_after_a_stop_frees_a_blocked_request_and_is_no_crash():
    stop, size = threading.Event(), 100_000  # More than a pipe holds.
    ones = np.ones(size)
    program = Program(sp.csr_array(ones[None]), np.zeros(1), np.ones(1), ones, 0.0, 0 * ones, ones, ones > 0)
    with SolverProcess(stop) as process:
        psutil.Process(process.start("cbc").pid).suspend()
        threading.Timer(0.3, lambda: (stop.set(), process.kill())).start()
        assert process.solve(Request(program, "cbc")).status == "no_solution"


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_busy_worker_ends_when_its_parent_is_killed(solver):
    script = (
        "import os, threading; from tests.optimizer.test_solvers import *; process = SolverProcess();"
        f"print(process.start({solver!r}).pid, flush=True); threading.Timer(1.5, os._exit, [9]).start();"
        f"process.solve(Request(market_split(True)[0], {solver!r}))"
    )
    pid = int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).stdout)
    assert not [
        each
        for each in psutil.wait_procs([psutil.Process(pid)] if psutil.pid_exists(pid) else [], 2)[1]
        if each.status() != "zombie"
    ]


def test_a_crash_is_raised(process):
    threading.Timer(0.3, process.start("scip").kill).start()
    with pytest.raises(SolverError, match="SCIP crashed"):
        process.solve(Request(market_split(equal=True)[0], "scip"))


def test_a_solver_error_is_raised_and_never_read_as_zero():
    broken = knapsack()._replace(matrix=sp.csr_array([[3.0, 4, 1e30]]))
    with pytest.raises(SolverError, match="HiGHS failed"):
        highs.solve(Request(broken, "highs"), print)


@pytest.mark.parametrize("order", ["highs, or_tools", "or_tools, highs"])
def test_both_solver_libraries_work_in_one_process(order):
    script = (
        f"from geoopt.optimizer.solvers import {order}; from tests.optimizer.test_solvers import knapsack, Request;"
        "print([m.solve(Request(knapsack(), s), id).status"
        " for m, s in [(highs, 'highs'), (or_tools, 'scip'), (highs, 'highs')]])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).count("optimal") == 3
