import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest

import geoopt
from geoopt import Effort, check, optimize
from geoopt.optimizer.exploring import Explorer
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.proving import Prover
from geoopt.optimizer.search.completion import box_around_best
from geoopt.optimizer.search.population import Search, consensus
from geoopt.optimizer.solve import improve
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.presolve import fix_integers, reduce
from geoopt.optimizer.solvers.program import Request
from tests.builders import random_problem, tiny, work_budget

REFERENCE_VALUES = {
    "stopes-6": (-229_995.17, 1_742_859.06, 1_972_854.23, 1_742_859.06),
    "stopes-120": (40_666_003.97, 44_705_487.43, 4_039_483.46, 44_708_541.94),
    "pillars-60": (16_779_351.98, 20_509_939.06, 3_730_587.07, 20_509_939.06),
}


@pytest.fixture(scope="module")
def medium():
    """Too large for the whole MILP, so every worker of the search runs."""
    deposit = geoopt.synthetic_deposit(levels=4, stopes_per_level=8)
    grades = deposit.truth[["grade"]].to_numpy() * np.random.default_rng(0).lognormal(0, 0.2, (32, 12))
    limits = geoopt.Limits(periods=12, mining_t=80_000, processing_t=60_000)
    return geoopt.Problem(
        geoopt.lay_out(deposit.stopes), grades, limits=limits, targets=geoopt.Targets(head_grade={"min": 2.8})
    )


@pytest.fixture(scope="module")
def solved(medium):
    return optimize(medium, Effort(work=3, gap=0))


@pytest.mark.parametrize("case", REFERENCE_VALUES)
def test_reference_schedules_are_priced_as_listed(reference, case):
    folder = reference / "cases" / case
    verdict = geoopt.check_file(geoopt.load_study(folder), folder / "reference-schedule.csv")
    assert verdict.feasible
    assert tuple(vars(verdict.values).values())[:4] == pytest.approx(REFERENCE_VALUES[case], rel=1e-6)


@pytest.mark.parametrize("solver", ["scip", "cbc", "highs"])
def test_every_solver_proves_the_small_reference_case(reference, solver):
    result = geoopt.solve(geoopt.load_study(reference / "cases/stopes-6"), effort=Effort(solver=solver))
    assert result.status == "optimal"
    assert (result.values.objective, result.bound) == pytest.approx((-229_995.17, -229_995.17), abs=1)


@pytest.mark.slow
def test_pillars_get_a_good_schedule_and_a_bound_above_the_reference(reference):
    result = geoopt.solve(geoopt.load_study(reference / "cases/pillars-60"), effort=Effort(work=4))
    assert result.values.objective > 16e6
    assert 17e6 < result.bound < 20e6


@pytest.mark.slow
@pytest.mark.xdist_group("solved")
def test_result_is_checked_and_bounded(medium, solved):
    assert check(medium, solved.schedule).feasible
    assert 0 < solved.values.objective < solved.bound < 1.15 * solved.values.objective
    assert solved.history[-1][1:] == (solved.values.objective, solved.bound)


@pytest.mark.slow
@pytest.mark.xdist_group("solved")
def test_a_work_budget_repeats_exactly_on_any_number_of_threads(medium, solved, monkeypatch):
    monkeypatch.setenv("GEOOPT_THREADS", "5")
    again = optimize(medium, Effort(work=3, gap=0))
    assert again.to_frame().equals(solved.to_frame())
    assert (again.bound, again.work_history) == (solved.bound, solved.work_history)
    assert solved.work_history[-1] == pytest.approx((3, solved.values.objective, solved.bound), abs=0.5)


def test_a_consensus_keeps_what_its_schedules_agree_on():
    search = Search(tiny([3, 2, 1], mining_t=1000), [0])
    one, other = (search.greedy()[0] for _ in range(2))
    other.order[:3] = 0, 2, 1
    for mean in consensus([search.schedule(one), search.schedule(other)], np.random.default_rng(0)):
        assert mean.extracted == pytest.approx(np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]]))


def test_cuts_are_thinned_to_their_budget_of_entries(reference, monkeypatch):
    problem = geoopt.load_study(reference / "cases/stopes-120").problem()

    def entries():
        model = Model(problem)
        return model.program.matrix[np.flatnonzero(model.family == "gated_capacities")].nnz

    whole = entries()
    monkeypatch.setattr("geoopt.optimizer.formulation.rules._MOST_CUT_ENTRIES", whole // 4)
    assert 0 < entries() < whole / 3


def test_the_narrowed_lp_sets_amounts_as_well_as_the_whole_one(reference):
    problem = geoopt.load_study(reference / "cases/stopes-120").problem()
    search, model = Search(problem, [0]), Model(problem)
    plain = search.schedule(search.greedy()[0])
    point = model.point(plain)
    parts = (
        fix_integers(model.program, point),
        reduce(model.program, *box_around_best(model, model.program, point, work_budget(9), 1)),
    )
    whole, narrowed = (
        check(problem, model.schedule(part.expand(highs.solve(Request(part.program, "highs"), print).point)))
        for part in parts
    )
    gain = whole.values.objective - check(problem, plain).values.objective
    assert narrowed.feasible
    assert narrowed.values.objective == pytest.approx(whole.values.objective, abs=0.01 * gain)
    assert parts[1].program.matrix.shape[0] < 0.8 * parts[0].program.matrix.shape[0]


@pytest.mark.slow
@pytest.mark.xdist_group("solved")
def test_a_start_is_never_made_worse(medium, solved):
    for effort in (Effort(time_limit_s=0.01), Effort(work=0.3, seed=5)):
        assert optimize(medium, effort, starts=[solved.schedule]).values.objective >= solved.values.objective
    later = improve(solved, Effort(work=0.5, gap=0))
    assert (later.values.objective >= solved.values.objective, later.bound) == (True, solved.bound)
    spent = [moment.work for moment in later.work_history]
    assert (spent, spent[-1]) == (sorted(spent), pytest.approx(3.5, abs=0.5))
    assert later.history[-1].seconds == pytest.approx(later.seconds, abs=0.01)


@pytest.mark.parametrize("budget", [{"work": 30}, {"time_limit_s": 200}])
def test_search_stops_at_the_gap(medium, budget):
    result = optimize(medium, Effort(gap=0.3, **budget))
    assert (result.status, result.gap <= 0.3) == ("gap_reached", True)


@pytest.mark.slow
def test_lower_limits_that_the_search_cannot_meet_are_met_by_the_milp(medium):
    limits = medium.limits.model_dump() | {"development_m": {"capital": {"min": [60] * 10 + [0, 0]}}}
    problem = replace(
        medium, limits=geoopt.Limits(**limits | {"mining_t": {"min": [0, 0] + [20_000] * 10, "max": 80_000}})
    )
    result = optimize(problem, Effort(work=5))
    assert check(problem, result.found()[0]).feasible
    assert result.values.objective > 0


def test_an_interruption_carries_the_best_schedule(medium):
    def press_ctrl_c(step, done, remark):
        if "gap" in remark:
            raise KeyboardInterrupt

    with pytest.raises(geoopt.Interrupted) as stopped:
        optimize(medium, Effort(time_limit_s=200, gap=0), progress=press_ctrl_c)
    assert stopped.value.result.status == "interrupted"
    assert stopped.value.result.values.objective > 0


def test_an_interruption_ends_the_solvers_of_lanes_that_cannot_listen(medium, monkeypatch):
    pids, compiled = [], threading.Event()

    def compile_for_long(explorer):
        pids.append(explorer.worker.process.start("scip").pid)
        compiled.wait(60)

    def press_ctrl_c(step, done, remark):
        if len(pids) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Explorer, "explore", compile_for_long)
    monkeypatch.setattr(Prover, "prove", lambda prover: None)
    with pytest.raises(geoopt.Interrupted):
        optimize(medium, Effort(work=1), progress=press_ctrl_c)
    left = [pid for pid in pids if psutil.pid_exists(pid)]
    compiled.set()
    assert left == []


def test_infeasible_limits_are_named_with_their_periods_and_amounts():
    drive = [("d", "operational", "1", 100.0)]
    result = optimize(tiny([1], drive, [("d", "A")], development_m={"operational": 60}, mining_t={"min": [300, 0, 0]}))
    assert (result.status, result.bound, result.values) == ("infeasible", None, None)
    with pytest.raises(geoopt.NoScheduleError) as error:
        result.found()
    assert "lower mining_t.min in period 1 by 300.0" in str(error.value)
    assert "raise development_m.operational.max in period 1 by 40.0" in str(error.value)


def test_stopes_that_never_fit_are_named():
    notes = " ".join(optimize(tiny([1], mining_t=400, backfill_m3=900)).notes)
    assert '"A" can never be mined: it needs 1,000, and mining_t allows 800 in 2 periods' in notes
    assert "it needs 1,000, and backfill_m3 allows 900 in 1 period" in notes


def test_mining_nothing_is_explained_with_the_break_even_grade():
    result = optimize(tiny([1, 2], money={"mining_cost_per_t": 2.5, "processing_cost_per_t": 0.5}))
    assert (result.status, result.values.objective, result.gap) == ("optimal", 0, 0)
    assert "mine nothing. The break-even grade is 3.00 g/t" in result.notes[0]


def test_automatic_reclaim_grade_finds_the_grade_of_the_overflow():
    problem = tiny([3, 2], piles=[{"reclaim_grade": "auto"}], mining_t=[2000, 0, 0], processing_t=1000)
    result = optimize(problem, Effort(work=1))
    # Any grade from 2 up can be blended, but the 2 g/t stope is what should wait.
    assert result.problem.reclaim_grade.tolist() == [2.0]
    assert result.values.objective == pytest.approx(3000 * 0.8 + 2000 * 0.64)


def test_bad_grades_never_reach_the_optimizer():
    problem = random_problem(0)
    with pytest.raises(geoopt.InputError, match='stope "B" has a missing or negative grade'):
        replace(problem, grades=[1, np.nan, 1, 1])
    with pytest.raises(geoopt.InputError, match="the mine has 4 stopes"):
        replace(problem, grades=[1, 1])


def test_a_mine_too_large_for_the_milp_is_searched_and_says_that_nothing_is_proven(monkeypatch):
    for module in ("matheuristic", "phases", "conclusion"):
        monkeypatch.setattr(f"geoopt.optimizer.{module}.LARGEST_MODEL", 5)
    monkeypatch.setattr("geoopt.optimizer.formulation.model.Model", None)
    result = optimize(tiny([2, 1], mining_t=1000), Effort(work=0.05))
    assert (result.values.objective, result.bound) == (pytest.approx(1600 + 640), None)
    assert "only the search runs" in result.notes[0]
