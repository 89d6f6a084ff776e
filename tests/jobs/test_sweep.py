import contextlib
import json
import subprocess
import sys

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import geoopt
from tests.builders import run_command


@pytest.mark.slow
def test_a_local_sweep_keeps_its_runs_and_survives_a_failed_one(study_file, tmp_path):
    out, varied = (
        tmp_path / "out",
        ["--vary", "economics.price_per_oz=1800,2400", "--vary", "limits.mining_t.min=0,50000"],
    )
    ended = run_command("sweep", study_file, *varied, "--out", out)
    table = pd.read_csv(out / "sweep.csv")
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    assert table["status"].tolist() == (["optimal"] * 3 + ["failed"]) * 2
    assert "mining_t.min in period" in table["error"].iloc[-1]
    assert table["npv_mean"].iloc[6] > table["npv_mean"].iloc[2]
    assert (out / "figures/sweep_1.png").exists()
    # These runs are kept, so no scheduler is asked for them.
    vary = {"economics.price_per_oz": [1800, 2400], "limits.mining_t.min": [0]}
    again = geoopt.sweep(geoopt.load_study(study_file), out, vary, scheduler="nothing://")
    assert again["npv_mean"].tolist() == pytest.approx(table["npv_mean"].dropna().tolist())


def test_every_value_is_checked_before_any_run(study_file, tmp_path):
    with pytest.raises(geoopt.InputError, match="discount_rate = 8"):
        geoopt.sweep(
            geoopt.load_study(study_file, {"sweep": {"economics": {"discount_rate": [0.05, 8]}}}), tmp_path / "out"
        )
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_cluster_that_shares_no_folder_survives_a_killed_worker(study_file, tmp_path):
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None))
        workers = []
        for name in ("one", "two"):
            (home := tmp_path / name).mkdir()
            flags = [
                "--no-nanny",
                "--no-dashboard",
                "--nthreads",
                "1",
                "--host",
                "127.0.0.1",
                "--local-directory",
                home,
            ]
            workers.append(
                subprocess.Popen(
                    [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *flags],
                    cwd=home,
                    stderr=subprocess.DEVNULL,
                )
            )
            stack.callback(lambda worker=workers[-1]: (worker.kill(), worker.wait()))
        stack.enter_context(Client(cluster)).wait_for_workers(2, timeout=60)

        def sabotage(step, done, remark):
            if done == 0:  # The workers can no longer find the study, even on this machine.
                study_file.parent.rename(tmp_path / "gone")
            else:
                workers[0].kill()

        vary = {"economics.price_per_oz": [1800, 1900, 2000, 2100, 2200]}
        table = geoopt.sweep(
            geoopt.load_study(study_file, {"limits.periods": 2}),
            tmp_path / "out",
            vary,
            scheduler=cluster.scheduler_address,
            progress=sabotage,
        )
        assert workers[0].wait() != 0
    assert table["status"].tolist() == ["optimal"] * 15
    assert [len(json.loads(path.read_text())["rows"]) for path in (tmp_path / "out/runs").iterdir()] == [3] * 5
