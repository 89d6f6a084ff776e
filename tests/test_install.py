"""The package as a user installs it: outside the checkout, and without the right to write into it."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FEW = "simulation.validation_realizations=10"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="uses POSIX paths and permissions")]


def interpreter(version):
    found = [
        sys.executable,
        shutil.which(f"python{version}"),
        *Path.home().glob(f".pyenv/versions/{version}.*/bin/python"),
    ]
    for python in filter(None, found):
        if subprocess.run([python, "--version"], capture_output=True, text=True, check=False).stdout.startswith(
            f"Python {version}."
        ):
            return python
    pytest.skip(f"Python {version} is not installed")


@pytest.mark.parametrize(("version", "source"), [("3.11", "git"), ("3.13", "wheel")])
def test_example_runs_from_a_new_environment(tmp_path, version, source):
    # Without bytecode, each solver process would compile NumPy and SciPy again.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def run(*command, **options):
        subprocess.run(list(map(str, command)), cwd=tmp_path, check=True, **options)

    run(interpreter(version), "-m", "venv", "env")
    pip, package = [tmp_path / "env/bin/python", "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
        package = next(tmp_path.glob("geoopt-*.whl"))
    elif not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    # The oldest Python gets the lowest version of each library that the package allows.
    floors = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (tmp_path / "floors.txt").write_text("\n".join(floors).replace(">=", "=="))
    pins = tmp_path / "floors.txt" if version == "3.11" else ROOT / "constraints.txt"
    run(*pip, "install", "--no-compile", "--constraint", pins, package)
    # Permissions do not stop root, but a file in the place of each cache folder stops anyone.
    for folder in [path.parent for path in tmp_path.glob("env/lib/*/site-packages/geoopt/**/__init__.py")]:
        (folder / "__pycache__").touch(0o444)
    run(tmp_path / "env/bin/geoopt", "run", "--help", env=environment)
    run(tmp_path / "env/bin/geoopt", "example", "gold", env=environment)
    run(tmp_path / "env/bin/geoopt", "run", "gold/study.toml", "--time-limit", 2, "--set", FEW, env=environment)
    assert (tmp_path / "results/report.html").stat().st_size > 100_000
    assert list((tmp_path / "cache").rglob("*.nbi"))
    shutil.rmtree(tmp_path / "env")
