"""The gain over rivals, on a mine where it can be worked out by hand."""

import pandas as pd
import pytest

import geoopt
from geoopt.comparison.fairness import solve_fairly
from geoopt.comparison.gain import aimed_inside
from tests.builders import tiny, written


@pytest.mark.slow
def test_the_gain_is_the_penalty_that_the_mean_hides():
    """One stope can be mined. A has the better mean, and misses the band by 1 g/t in both realizations."""
    targets = {"head_grade": {"min": 2.5, "max": 3.5}, "grade_penalty_per_g": 2, "risk_discount_rate": 0}
    problem = tiny(
        [[1.5, 4.5], [2.8, 2.8]],
        money={"discount_rate": 0},
        targets=targets,
        periods=1,
        mining_t=1000,
        extraction_periods=1,
    )
    grades = geoopt.Estimate(
        problem.mine, {"realizations": problem.grades, "validation": problem.grades, "truth": [1.5, 2.8]}
    )
    table = geoopt.gain_table(problem, grades, geoopt.Effort(work=1, gap=0))
    expected = {"gain": 1800, "npv_given_up": 200, "bracket_low": 1800, "bracket_high": 1800, "true_gain": 3300}
    assert table.loc["etype", list(expected)].to_dict() == pytest.approx(expected, abs=1)
    shown = geoopt.report.gain_map.data(pd.concat({("a", "b"): table}, names=["band", "penalty"]).reset_index())
    assert shown.set_index("rival")["share"]["etype"] == pytest.approx(60, abs=0.1)


def test_a_margin_narrows_each_band_by_the_spread_of_the_feed_and_never_shuts_it():
    problem = tiny([[2.0, 4.0]], targets={"head_grade": {"min": 1, "max": 5}})
    plain = written(problem, "1 extract A 1; 1 process A 1")
    assert dict(aimed_inside(problem, plain, 0.5).head_grade) == pytest.approx({"min": 1.5, "max": 4.5})
    assert dict(aimed_inside(problem, plain, 9).head_grade) == pytest.approx({"min": 2.8, "max": 3.2})


def test_a_run_says_the_most_that_could_be_gained_before_the_stochastic_solve(study_file):
    study, steps = geoopt.load_study(study_file), []

    def progress(step, done, remark):
        steps.append((step, remark))

    problems = {model: study.problem(model=model) for model in ("etype", "stochastic")}
    results = solve_fairly(problems, geoopt.Effort(work=2, gap=0), lambda solve: solve.run(progress), progress)
    names = [step for step, _ in steps]
    told = names.index("A stochastic schedule can gain")
    assert told < names.index("Stochastic schedule")
    gained = geoopt.Comparison(study.grades, results).value_of_stochastic_solution()["found"]
    assert 1e6 * float(steps[told][1].split()[2]) >= gained - 1e4
