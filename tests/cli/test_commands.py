import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from typer.testing import CliRunner

import geoopt
from geoopt.cli import app
from geoopt.comparison.fairness import Solve
from tests.builders import AWKWARD, command, run_command, write_sample_study, write_small_study

VALUES = ["objective", "planned_npv", "penalty", "replayed_npv"]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def started_until(text, *arguments):
    """Start a command, and wait for some text on its standard error."""
    process = psutil.Popen(command(*arguments), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
    assert any(text in line for line in process.stderr)
    return process


def test_run_writes_what_the_interface_lists(tmp_path):
    out, ended = tmp_path / "out", run_command("run", write_sample_study(tmp_path / "study"), "--out", tmp_path / "out")
    assert (ended.returncode, "NPV earned: mean" in ended.stdout) == (0, True)
    tables = ["ok", "etype", "realizations", "validation", "stopes", "developments", "precedence", "adjacency"]
    assert {*(f"{name}.csv" for name in tables), "study.toml", "figures", "report.html"} <= {
        path.name for path in out.iterdir()
    }
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "study"]
    compared = json.loads((out / "comparison.json").read_text(encoding="utf-8"))["schedules"]
    for model in ("ok", "etype", "stochastic"):
        summary = json.loads((out / model / "summary.json").read_text(encoding="utf-8"))
        assert {
            "status",
            "bound",
            "gap",
            "seconds",
            "solver",
            "format_version",
            "seed",
            "versions",
            "input_hashes",
        } <= set(summary)
        for grades, expected in ((model, summary), ("stochastic", compared[model]["in_sample"])):
            checked = json.loads(
                invoke("check", out / "study.toml", out / model / "schedule.csv", "--json", "--model", grades).stdout
            )
            assert [checked[name] for name in VALUES] == pytest.approx([expected[name] for name in VALUES])


def test_check_names_broken_rules_as_typed(saved_run, tmp_path):
    (path := tmp_path / "broken.csv").write_text(
        "period,activity,id,stockpile,amount\n" + "".join(f"1,process,{name},,0.1\n" for name in AWKWARD)
    )
    ended = invoke("check", saved_run, path)
    assert ended.exit_code == 1
    assert all(f"routing, period 1: 0.1 of {name} is sent on" in ended.stdout for name in AWKWARD)
    path.write_text("period,activity,id,stockpile,amount\n9,extract,[red]x,,1\n")
    ended = invoke("check", saved_run, path)
    assert (ended.exit_code, 'row 2, column id: "[red]x" is not a stope' in ended.stderr) == (2, True)


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        (["--solver", "cbc", "--model", "etype", "--seed", 3], 0, "optimal"),
        (["--set", "economics.price_per_oz=100"], 0, "mine nothing"),
        (["--set", "limits.mining_t.min=50000"], 1, "To make it feasible"),
        (["--gap", 5], 2, "did you mean 0.05"),
        (["--time-limit", -1], 2, "time_limit_s = -1"),
        (["--solver", "cplex"], 2, "cplex"),
    ],
)
def test_exit_statuses(study_file, tmp_path, one_figure, flags, status, text):
    ended = invoke("schedule", study_file, "--out", tmp_path / "out", *flags)
    assert (ended.exit_code, text in ended.output) == (status, True)
    assert (tmp_path / "out").exists() == (status != 2)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, geoopt.cli; print(sorted({'numpy', 'pandas', 'pydantic', 'numba', 'cvxpy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_public_names_resolve_and_compare_stays_a_function():
    for module in (geoopt, geoopt.geostats, geoopt.report):
        assert all(getattr(module, name) is not None for name in module.__all__)
    assert geoopt.compare.__name__ == "compare"


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.slow
def test_ctrl_c_keeps_the_best_schedule_and_leaves_no_process(tmp_path):
    # Small enough that CBC gets the whole MILP, and too hard for it to finish.
    study = write_small_study(tmp_path / "study", 4, 6)
    flags = [
        "--solver",
        "cbc",
        "--gap",
        0,
        "--time-limit",
        600,
        "--set",
        "limits.periods=12",
        "--out",
        tmp_path / "out",
    ]
    process = started_until("Stochastic schedule", "schedule", study, *flags)
    while not process.children():
        assert psutil.wait_procs([process], 0.1)[1]
    children = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), "Traceback" in process.stderr.read()) == (130, False)
    assert not any(child.is_running() for child in children)
    kept = geoopt.load_result(tmp_path / "out")
    assert (kept.status, kept.values.objective > 0) == ("interrupted", True)


@pytest.mark.slow
def test_a_killed_run_resumes(study_file, tmp_path, monkeypatch, one_figure):
    process = started_until("Drawing", "run", study_file, "--out", tmp_path / "out")
    process.kill()
    process.wait()
    monkeypatch.setattr(Solve, "run", None)
    assert invoke("run", study_file, "--out", tmp_path / "out").exit_code == 0
    assert (tmp_path / "out/report.html").exists()
