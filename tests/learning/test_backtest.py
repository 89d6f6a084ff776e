"""Policies on mines whose best play can be worked out by hand, and the promise that none of them peeks."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt import Effort, check, optimize
from geoopt.learning.backtest import play_policies, scores
from geoopt.learning.life import Start, drives, live, observer
from geoopt.learning.settings import Reviews
from tests.builders import exact, random_problem, run_command, tiny, write_sample_study, write_small_study

LITTLE_WORK = 0.02


def started(problem, kriged=None):
    return Start(problem, kriged, exact(problem)[1], LITTLE_WORK)


def twins():
    """A and B are both rich or both barren, at even odds. A tonne costs $2, so each is worth $500 on average."""
    grades = np.tile([5.0, 0.0], (2, 20))
    return tiny(grades, before=["AB"], mining_t=1000, extraction_periods=1, money={"mining_cost_per_t": 2})


@pytest.mark.parametrize(
    ("frozen", "grade", "fixed", "replanned", "foresight"),
    [(0, 0, -1600 - 1280, -1600, 0), (1, 0, -2880, -2880, 0), (0, 5, 2400 + 1920, 4320, 4320)],
)
def test_a_barren_stope_warns_of_its_twin_unless_the_plan_is_frozen(frozen, grade, fixed, replanned, foresight):
    start, truth = started(twins()), np.full(2, float(grade))
    played = play_policies(start, truth, Reviews(every=1, error_sd=0, frozen=frozen))
    npv = {row["policy"]: row["npv"] for row in scores(start, truth, played)}
    wanted = dict.fromkeys(["fixed", "control", "routing"], fixed) | {"etype": replanned, "stochastic": replanned}
    assert npv == pytest.approx(wanted | {"foresight": foresight}, abs=0.01)


@pytest.mark.parametrize(
    ("policy", "observe"),
    [
        ("stochastic", "mined"),
        *(pytest.param(*more, marks=pytest.mark.slow) for more in [("ok", "mined"), ("etype", "developed")]),
    ],
)
def test_no_policy_sees_a_grade_before_it_is_observed(policy, observe):
    problem = random_problem(3, stopes=12, periods=8)
    start = Start(problem, problem.grades[:, 1], optimize(problem, Effort(work=0.05)).schedule, LITTLE_WORK)
    settings, truth, now = Reviews(reviews=[1, 3, 5], observe=observe), problem.grades[:, 0] * 1.2, 3
    first = live(start, observer(start, truth, settings, 0), policy, settings)
    seen = np.isin(np.arange(12), observer(start, truth, settings, 0)(first, now).rows)
    second = live(start, observer(start, np.where(seen, truth, 0.1), settings, 0), policy, settings)
    assert 0 < seen.sum() < 12
    pd.testing.assert_frame_equal(first.until(now).to_frame(problem), second.until(now).to_frame(problem))
    assert not np.allclose(first.processed, second.processed)
    assert check(problem, first).feasible and check(problem, second).feasible


def test_a_drive_is_the_segment_before_a_stopes_own_crosscut():
    segments = [(name, "operational", "1", 10.0) for name in "dxe"]
    mine = tiny([1, 1, 1], segments, [("d", "x"), ("x", "A"), ("e", "B"), ("e", "C")]).mine
    assert [mine.activity_ids[a] for a in drives(mine).indices] == ["d", "e", "e"]


QUICK = {"backtest.work": LITTLE_WORK, "backtest.reviews": [2], "solver.work": 0.1}


@pytest.mark.slow
def test_with_a_truth_what_was_mined_is_saved_and_passes_the_checker(tmp_path):
    study, out = geoopt.load_study(write_sample_study(tmp_path / "study"), QUICK), tmp_path / "out"
    found = geoopt.write_backtest(study, out)
    saved, policies = geoopt.load_study(out), json.loads((out / "backtest.json").read_text())["policies"]
    known = replace(saved.problem(), grades=saved.truth)
    for folder, policy in (("fixed", "fixed"), ("replanned", "stochastic"), ("foresight", "foresight")):
        assert geoopt.check_file(saved, out / folder / "schedule.csv").feasible
        schedule = geoopt.read_schedule(out / folder / "schedule.csv", known)
        assert check(known, schedule).values.replayed_npv == pytest.approx(policies[policy]["npv"])
    assert found.table()["net"].max() == pytest.approx(policies["foresight"]["net"], rel=1e-3)
    assert all(f'id="{name}"' in (out / "report.html").read_text() for name in ("policy_gains", "played_lives"))


@pytest.mark.slow
def test_validation_realizations_serve_as_truths_and_finished_ones_are_kept(tmp_path, monkeypatch):
    changes = QUICK | {"backtest.truths": 2, "backtest.policies": ["stochastic"]}
    study, out = geoopt.load_study(write_small_study(tmp_path / "study"), changes), tmp_path / "out"
    first = geoopt.write_backtest(study, out, workers=1)
    assert first.lives["truth"].tolist() == [1, 1, 1, 2, 2, 2]
    monkeypatch.setattr("geoopt.jobs.backtest.play_policies", None)
    pd.testing.assert_frame_equal(geoopt.write_backtest(study, out, scheduler="nothing://").lives, first.lives)
    with pytest.raises(geoopt.InputError, match=r"grades\.hold_out"):
        geoopt.backtest(study.changed({"grades.validation": None}))


@pytest.mark.slow
def test_truths_on_dask_give_what_one_process_does(study_file, tmp_path):
    changes = QUICK | {"backtest.truths": 2}
    flags = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    assert run_command("backtest", study_file, "--out", tmp_path / "out", *flags).returncode == 0
    lives = pd.DataFrame(json.loads((tmp_path / "out/backtest.json").read_text())["lives"])
    pd.testing.assert_frame_equal(lives, geoopt.backtest(geoopt.load_study(study_file, changes)).lives)
