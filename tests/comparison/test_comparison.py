from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import geoopt
from geoopt import Comparison, Effort, Estimate
from geoopt.comparison.fairness import solve_fairly
from tests.builders import tiny

# Only one stope can be mined. A is richer on average but often under the target; B is safe.
GAMBLE = [[1, 1, 5.4, 5.4], [3, 3, 3, 3]]
ONE_SHOT = {"periods": 1, "mining_t": 1000, "extraction_periods": 1}


@pytest.fixture(scope="module")
def gamble():
    problem = tiny(GAMBLE, targets={"head_grade": {"min": 3}, "grade_penalty_per_g": 0.4}, **ONE_SHOT)
    arrays = {"realizations": GAMBLE, "validation": [[1, 5.4, 1, 5.4, 5.4], [3] * 5], "ok": [2, 3.5], "truth": [1, 3]}
    grades = Estimate(problem.mine, arrays)
    return Comparison(
        grades,
        solve_fairly({model: replace(problem, grades=grades.grades_for(model)) for model in grades.models}, Effort()),
    )


def test_each_model_chooses_by_its_own_grades(gamble):
    assert [gamble.schedule(model).extracted[:, 0].tolist() for model in gamble.results] == [[0, 1], [1, 0], [0, 1]]


def test_searching_last_is_no_advantage():
    problem = tiny([2, 3], **ONE_SHOT)
    poor, rich = (geoopt.optimize(replace(problem, grades=grades)).schedule for grades in ([3, 2], [2, 3]))

    def only_the_last_search_is_lucky(turn):
        schedule = rich if (turn.stage, turn.model) == ("final", "stochastic") else poor
        values = geoopt.check(turn.problem, schedule).values
        return geoopt.Result(turn.problem, turn.effort, "time_limit", schedule, values, 2400.0, 1.0)

    problems = {"ok": replace(problem, grades=[3, 2]), "etype": problem, "stochastic": problem}
    results = solve_fairly(problems, Effort(), only_the_last_search_is_lucky)
    assert [result.schedule for result in results.values()] == [poor, rich, rich]
    assert (results["etype"].values.objective, results["etype"].status) == (pytest.approx(2400), "optimal")


def test_table_by_hand(gamble):
    table = gamble.table()
    assert table["promised_npv"].tolist() == pytest.approx([2800, 2560, 2400])
    assert table.loc["etype", ["npv_mean", "npv_p50", "npv_cvar", "penalty", "true_npv"]].tolist() == pytest.approx(
        [2912, 4320, 800, 256, 800]
    )
    assert gamble.value_of_stochastic_solution() == pytest.approx(
        dict.fromkeys(["found", "low", "high"], 2400 - (2560 - 320)), abs=0.01
    )


def test_differences_are_paired_and_noise_is_named(gamble):
    expected = stats.ttest_rel(gamble.outcome("stochastic").npv, gamble.outcome("etype").npv).confidence_interval()
    assert gamble.difference("stochastic", "etype") == pytest.approx((-512, *expected))
    same, different = gamble.findings()[:2]
    assert ("earn the same" in same, "within the noise" in different) == (True, True)


def test_without_targets_a_difference_from_the_etype_is_put_down_to_the_search(gamble):
    plain = {
        model: replace(each, problem=replace(each.problem, targets=None)) for model, each in gamble.results.items()
    }
    assert "comes from the search" in Comparison(gamble.grades, plain).findings()[-1]
    assert "comes from the search" not in " ".join(gamble.findings())


def test_chance_of_missing_a_target(gamble):
    profile = gamble.risk_profiles().set_index(["schedule", "measure"])
    assert profile.loc[("etype", "head_grade"), ["mean", "chance_under", "chance_over"]].tolist() == pytest.approx(
        [3.64, 0.4, 0]
    )
    assert profile.loc[("stochastic", "ounces"), "p50"] == pytest.approx(3000 / 31.1034768)


@pytest.mark.slow
def test_stochastic_schedule_is_never_beaten_in_sample_even_by_a_weak_search(tmp_path):
    study = geoopt.load_study(
        geoopt.write_example(tmp_path), {"simulation.realizations": 8, "simulation.validation_realizations": 0}
    )
    comparison = geoopt.compare(study, effort=Effort(work=0.3))
    objectives = comparison.table()["objective"]
    assert objectives["stochastic"] == objectives.max() > 0
    assert "no validation set" in " ".join(comparison.findings())


def test_frontier_trades_mean_for_downside():
    table = geoopt.risk_frontier(tiny(GAMBLE, risk={"cvar_tail": 0.5}, **ONE_SHOT), Effort(), weights=[0, 0.5])
    assert table[["npv_mean", "npv_cvar"]].to_numpy() == pytest.approx(np.array([[2560, 800], [2400, 2400]]))
    assert geoopt.report.frontier(table).get_xlabel() == "CVaR of NPV (M$)"


def test_stockpile_gain_and_linear_error_by_hand():
    problem = tiny([2], processing_t=500, extraction_periods=1)
    results = geoopt.solve_stockpiles(
        problem, {"pile": [geoopt.Stockpile(reclaim_grade=1.5, rehandling_cost_per_t=0)]}, Effort()
    )
    row = geoopt.stockpile_table(results).loc["pile"]
    assert row[["stockpiled_t", "npv_gain", "linear_error"]].tolist() == pytest.approx([500, 640, -160])
