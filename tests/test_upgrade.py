"""Compiled kernels never outlive the sources that they were made from."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CALLER = """
from geoopt.compiled import kernel
from geoopt.inner import {name}, scaled

@kernel
def outer(pair):
    return scaled(pair)

print(outer({name}(2.0, 3.0)))
"""
INNER = """
from typing import NamedTuple
from geoopt.compiled import inlined

class {name}(NamedTuple):
    a: float
    b: float

Exported = {name}

@inlined
def scaled(pair):
    return pair.a {sign} pair.b
"""


@pytest.mark.parametrize("name", ["Pair", "Renamed"])
def test_an_upgrade_of_another_file_runs_the_new_code(tmp_path, name):
    (package := tmp_path / "geoopt").mkdir()
    shutil.copy(Path(__file__).parents[1] / "geoopt/compiled.py", package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER.format(name="Exported"))

    def run(**source):
        (package / "inner.py").write_text(INNER.format(**source))
        return float(subprocess.check_output([sys.executable, "-B", "-c", "import geoopt.caller"], cwd=tmp_path))

    assert run(name="Pair", sign="+") == 5
    assert list(package.rglob("*.nbi"))
    assert run(name=name, sign="*") == 6
