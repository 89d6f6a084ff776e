"""Nothing is lost: stages are kept, files are whole, and inputs are safe."""

import errno
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoopt
from geoopt import InputError, load_study
from geoopt.comparison.fairness import Solve
from geoopt.files.storage import Folder, as_csv
from geoopt.jobs import estimate as estimation
from geoopt.jobs import run as on_disk
from geoopt.optimizer.matheuristic import work
from tests.builders import AWKWARD, stope_table, write_sample_study

ALL_TURNS = [f"{stage} {model}" for stage in ("first", "final") for model in ("ok", "etype", "stochastic")]
ALL_TURNS.insert(2, "ceiling stochastic")


@pytest.fixture
def done(monkeypatch):
    """The stages that really run. Drawing is slow and tested elsewhere, so the report is one line."""
    stages, run, estimate = [], Solve.run, estimation.estimate

    def recorded_estimate(study, **_):
        if study.grades is None:
            stages.append("estimate")
        return estimate(study, checks=False)

    monkeypatch.setattr(
        Solve, "run", lambda solve, *more: stages.append(f"{solve.stage} {solve.model}") or run(solve, *more)
    )
    monkeypatch.setattr(estimation, "estimate", recorded_estimate)
    monkeypatch.setattr(on_disk, "report_files", lambda *_: stages.append("report") or {"report.html": "drawn"})
    return stages


@pytest.mark.slow
def test_a_changed_input_redoes_exactly_the_stages_that_depend_on_it(tmp_path, done):
    study, out = load_study(write_sample_study(tmp_path / "study")), tmp_path / "out"

    def stages(changes):
        done.clear()
        geoopt.run(study.changed(changes), out)
        return done

    assert stages({}) == ["estimate", *ALL_TURNS, "report"]
    assert stages({}) == []
    assert stages({"simulation.validation_realizations": 9}) == ["estimate", "report"]
    assert stages({"simulation.validation_realizations": 9, "economics.price_per_oz": 2900}) == [*ALL_TURNS, "report"]
    assert "first ok" not in stages({"simulation.seed": 2, "economics.price_per_oz": 2900})
    (out / "realizations.csv").write_text("damaged")
    assert stages({"simulation.seed": 2, "economics.price_per_oz": 2900}) == ["estimate"]
    stages({"simulation.seed": 2, "economics.price_per_oz": 2900, "simulation.validation_realizations": 0})
    assert not (out / "validation.csv").exists()


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), geoopt.SolverError("SCIP crashed")]
)
@pytest.mark.slow
def test_a_failed_run_resumes(study_file, tmp_path, done, failure):
    def fail_later(*_):
        if "first etype" in done:
            raise failure

    study, out = load_study(study_file), tmp_path / "out"
    with pytest.MonkeyPatch.context() as patch, pytest.raises(type(failure)):
        if isinstance(failure, OSError):
            patch.setattr(os, "fsync", fail_later)
        else:
            patch.setattr("geoopt.optimizer.solve.work", lambda *worker: fail_later() or work(*worker))
        geoopt.run(study, out)
    assert not list(out.rglob("*partial"))
    assert geoopt.load_result(out / "ok").status == "optimal"
    done.clear()
    geoopt.run(study, out)
    assert done == [*ALL_TURNS[1:], "report"]


@pytest.mark.slow
def test_results_reopen_whole_and_hold_no_pickles(study_file, tmp_path, done):
    first = geoopt.run(load_study(study_file), tmp_path / "out")
    shutil.rmtree(study_file.parent)
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert geoopt.load_run(moved).summary() == first.summary()
    assert {path.suffix for path in moved.rglob("*") if path.is_file()} <= {
        ".csv",
        ".dxf",
        ".json",
        ".toml",
        ".html",
        ".vtu",
        ".omf",
        ".parquet",
        "",
    }
    assert all(json.loads(path.read_text())["format_version"] == 1 for path in moved.rglob("*.json"))


def test_a_run_of_format_1_opens(saved_run, comparison):
    stored = json.loads((saved_run / "comparison.json").read_text(encoding="utf-8"))
    assert (stored["format_version"], sorted(comparison.grades.mine.stope_ids)) == (1, sorted(AWKWARD))
    for model, entry in stored["schedules"].items():
        for name in ("in_sample", "validation", "truth"):
            values = vars(comparison.outcome(model, name).values)
            assert values == pytest.approx({key: entry[name][key] for key in values})
        assert geoopt.check_file(load_study(saved_run), saved_run / model / "schedule.csv", model=model).feasible


def test_a_newer_format_is_refused(saved_run, tmp_path):
    path = shutil.copytree(saved_run, tmp_path / "run") / "comparison.json"
    path.write_text(
        path.read_text(encoding="utf-8").replace('"format_version": 1', '"format_version": 99'), encoding="utf-8"
    )
    with pytest.raises(InputError, match="needs a newer geoopt"):
        geoopt.load_run(path.parent)


def test_an_input_is_never_written_over(study_file):
    before = {path: path.read_bytes() for path in study_file.parent.iterdir()}
    (link := study_file.parent.with_name("link")).symlink_to(study_file.parent)
    for job in (geoopt.run, geoopt.write_estimate):
        with pytest.raises(InputError, match=r"stopes.csv: is an input"):
            job(load_study(study_file), link)
    assert {path: path.read_bytes() for path in study_file.parent.iterdir()} == before


def test_a_second_run_into_one_folder_is_refused(study_file, tmp_path):
    with Folder(tmp_path / "out").locked(), pytest.raises(InputError, match="another run is writing here"):
        on_disk.run(load_study(study_file), tmp_path / "out")


@pytest.mark.slow
def test_an_infeasible_study_keeps_the_earlier_schedule_aside(study_file, tmp_path, one_figure):
    study = load_study(study_file)
    geoopt.write_schedule(study, tmp_path)
    earlier = (tmp_path / "schedule.csv").read_text()
    assert geoopt.write_schedule(study.changed({"limits.mining_t.min": 50_000}), tmp_path).status == "infeasible"
    assert ((tmp_path / "schedule.csv").exists(), (tmp_path / "schedule.previous.csv").read_text()) == (False, earlier)
    assert geoopt.load_result(tmp_path).status == "infeasible"


@pytest.mark.slow
def test_convergence_is_drawn_against_work_where_that_is_the_budget(study_file, tmp_path, done, comparison):
    first = geoopt.run(load_study(study_file, {"solver.work": 1}), tmp_path / "out")
    drawn = geoopt.report.convergence.data(geoopt.load_run(tmp_path / "out"))
    assert list(drawn) == ["schedule", "work", "objective", "bound"]
    assert drawn.equals(geoopt.report.convergence.data(first))
    assert "seconds" in geoopt.report.convergence.data(comparison)


@pytest.mark.slow
def test_an_automatic_reclaim_grade_is_saved_and_checked(study_file, tmp_path, done):
    study = load_study(
        study_file, {"stockpiles": [{"reclaim_grade": "auto"}], "limits.processing_t": 20_000, "solver.work": 0.2}
    )
    comparison = geoopt.run(study, tmp_path / "out")
    assert len({float(result.problem.reclaim_grade[0]) for result in comparison.results.values()}) == 1
    assert (
        geoopt.check_file(study, tmp_path / "out/stochastic/schedule.csv").values
        == comparison.results["stochastic"].values
    )


@given(st.integers(0, 10**6))
def test_any_schedule_survives_its_file(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    mine = geoopt.lay_out(stope_table([(k, 0, 0) for k in range(8)], [*AWKWARD, 'a,"b"; c', "#1"]))
    problem = geoopt.Problem(
        mine, np.ones(8), limits=geoopt.Limits(periods=2), stockpiles=[geoopt.Stockpile(name="=pile")]
    )
    parts = [
        random.random(part.shape) ** 9 * (random.random(part.shape) < 0.3)
        for part in vars(geoopt.Schedule.empty(problem)).values()
    ]
    (path := tmp_path_factory.getbasetemp() / "schedule.csv").write_text(
        as_csv(geoopt.Schedule(*parts).to_frame(problem))
    )
    assert all((a == b).all() for a, b in zip(vars(geoopt.read_schedule(path, problem)).values(), parts, strict=True))
    assert set(pd.read_csv(path, dtype=str)["id"].dropna()) <= set(mine.activity_ids)
