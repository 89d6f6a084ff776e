"""The tutorial's commands, as a newcomer types them."""

import re
import shlex
from pathlib import Path

import pytest

import geoopt
from tests.builders import run_command

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
FEWER = ["simulation={realizations=10,validation_realizations=10}", "discretization.cell_m=8"]
FEWER += ["scope={rate_t={min=1e5,max=1e5},cutoff_grade={min=2.5,max=2.5},zones=false}"]  # test_scope has the search.
QUICKLY = ["--work", 0.3, *(word for change in FEWER for word in ("--set", change))]


@pytest.mark.slow
def test_the_tutorials_commands_lead_to_its_reports(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)
    for _, *arguments in (shlex.split(line) for block in blocks for line in block.splitlines()):
        quickly = QUICKLY if arguments[0] in ("run", "scope") else QUICKLY[2:4] * (arguments[0] == "estimate")
        done = run_command(*arguments, *quickly, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert "Chance of a loss" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert len(geoopt.load_estimate(tmp_path / "bodies").bodies) == 3
    assert geoopt.report.resource_classes.files(geoopt.load_estimate(tmp_path / "bodies"))
    assert (tmp_path / "size/figures/hill_of_value.png").is_file()
    assert geoopt.load_result(tmp_path / "size/best").values.replayed_npv > 0
