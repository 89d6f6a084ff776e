"""Jobs that share a folder keep each other's results, and no old result passes for current."""

import sys

import pytest

import geoopt
from geoopt import GeooptWarning, load_study
from geoopt.files.storage import read_json
from tests.study.test_exports import write_study

pytestmark = pytest.mark.usefixtures("one_figure")

INFEASIBLE = {"limits.mining_t": {"min": 1e5, "max": 2e5}}


@pytest.fixture
def study(tmp_path):
    write_study(tmp_path, truth="id,grade\nA,3\nB,9\nC,6\n")
    return load_study(tmp_path, {"limits.periods": 4, "truth.file": "truth.csv", "solver.work": 0.3})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_an_infeasible_schedule_sets_the_old_results_aside(study, tmp_path):
    geoopt.write_schedule(study, out := tmp_path / "out")
    assert geoopt.write_schedule(study.changed(INFEASIBLE), out).status == "infeasible"
    kept = {"schedule.previous.csv", "plan.previous.xlsx", "report.previous.html", "mine.previous.dxf"}
    assert {path.name for path in out.glob("*.*") if not path.name.startswith(".")} == {"summary.json", *kept}


@pytest.mark.slow
def test_a_second_job_writes_below_the_first(study, tmp_path):
    geoopt.write_schedule(study, out := tmp_path / "out")
    before = contents(out)
    with pytest.warns(GeooptWarning, match="holds the results of geoopt schedule"):
        geoopt.write_backtest(study, out)
    geoopt.write_estimate(study, out)
    assert before.items() <= contents(out).items()
    assert (out / "backtest/report.html").is_file()
    assert read_json(out / "backtest.json") == read_json(out / "backtest/backtest.json")


@pytest.mark.slow
def test_a_run_outlasts_a_backtest_and_is_set_aside_by_its_own_failure(study, tmp_path):
    geoopt.run(study, out := tmp_path / "out")
    before = contents(out)
    with pytest.warns(GeooptWarning, match="holds the results of geoopt run"):
        geoopt.write_backtest(study.changed({"economics.price_per_oz": 1500}), out)
    geoopt.write_report(out)
    assert before.items() <= contents(out).items()
    with pytest.raises(geoopt.NoScheduleError):
        geoopt.run(study.changed(INFEASIBLE), out)
    stale = ["comparison.json", "report.html", "plan.xlsx", "stochastic/schedule.csv", "figures/cash_flow.png"]
    assert [name for name in stale if (out / name).exists()] == []
    assert (out / "figures.previous/cash_flow.png").is_file()


def test_a_path_object_among_the_import_paths_is_ignored(study, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert geoopt.solve(study).status == "optimal"
