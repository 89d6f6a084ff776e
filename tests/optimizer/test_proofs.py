"""A bound is never below the optimum, wherever a solver stops."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from geoopt import Effort, InputError, SolverError, check, optimize
from geoopt.comparison.fairness import best_offered
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Program, Request
from tests.builders import tiny, written


def knapsack(seed, count=30):
    """A hard knapsack, and its optimum by dynamic programming."""
    random = np.random.default_rng(seed)
    weights = random.integers(200, 1000, count)
    values, capacity = 1e3 * (weights + random.integers(0, 150, count)), weights.sum() // 2
    best = np.zeros(capacity + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    rows, ones = (sp.csr_array(1.0 * weights[None]), np.array([-np.inf]), np.array([1.0 * capacity])), np.ones(count)
    return Program(*rows, values, -1e6, 0 * ones, ones, ones > 0), best[-1] - 1e6


@pytest.mark.parametrize("solver", ["scip", "cbc", "highs"])
def test_a_solver_that_stops_on_a_gap_from_a_poor_start_proves_a_true_bound(solver):
    with SolverProcess() as process:
        for seed in range(12):
            program, optimum = knapsack(seed)
            start = 1.0 * (np.arange(30) == seed)
            answer = process.solve(Request(program, solver, start, gap=0.01 * program.cost[seed]))
            assert program.value(answer.point) - 0.01 <= optimum <= answer.bound + 0.01


def test_a_contradiction_is_raised_and_never_covered():
    problem = tiny([5])
    result, poor = optimize(problem, Effort(work=1)), written(problem, "2 extract A 1; 2 process A 1; 3 backfill A 1")
    values = check(problem, poor).values
    with pytest.raises(SolverError, match="below a valid schedule"):
        best_offered(replace(result, schedule=poor, values=values, bound=values.objective), [result.schedule])


def test_the_bound_holds_for_all_that_the_checker_passes():
    problem = tiny([500], periods=1, mining_t=999.9995)
    verdict, result = (
        check(problem, written(problem, "1 extract A 1; 1 process A 1")),
        optimize(problem, Effort(work=1)),
    )
    assert verdict.feasible
    assert (result.bound, result.values.objective) == pytest.approx((verdict.values.objective,) * 2)


def test_piles_need_names_of_their_own():
    with pytest.raises(InputError, match='the same name, "pile"'):
        tiny([5], piles=[{"inflow_t": 100}, {}])


def test_a_mine_in_which_nothing_fits_says_so():
    result = optimize(tiny([5, 4, 3, 2, 1], periods=25, extraction_periods=1, mining_t=140), Effort(work=1, gap=0))
    assert (result.bound, "can never be mined" in result.notes[0]) == (pytest.approx(0), True)


def test_a_result_says_what_became_of_each_start():
    problem = tiny([5])
    starts = [written(problem, text) for text in ("2 extract A 1; 2 process A 1; 3 backfill A 1", "1 extract A 1")]
    first, second = optimize(problem, Effort(work=1), starts=starts).starts
    assert (first, "was not used" in second, "backfill" in second) == ("was used, and improved by 800 $", True, True)
