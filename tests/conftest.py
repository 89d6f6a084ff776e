import gc
import os
import tempfile
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import geoopt
from geoopt.compiled import is_cached
from geoopt.optimizer.kernels import load_kernels
from geoopt.optimizer.phases import Method
from geoopt.optimizer.retiming.annealing import anneal
from geoopt.processes import beside
from geoopt.report import cash_flow, page
from tests.builders import write_sample_study, write_small_study

# Two test processes share the cores, and idle BLAS threads would spin on them.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000)  # As the command line does: each collection walks all the imported libraries.
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels once, on both cores, rather than in each test process. An estimate compiles its own."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput") and not is_cached(anneal):
        with tempfile.TemporaryDirectory() as folder:
            study = write_sample_study(Path(folder, "study"))
            with beside("geoopt", "estimate", str(study), "--out", str(Path(folder, "out"))) as estimated:
                load_kernels(tuple(Method))
                estimated()


def pytest_collection_modifyitems(items):
    """The installs and the tutorial take minutes each, so they go first, and no core idles at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_install.py", "test_tutorial.py"))


@pytest.fixture
def one_figure(monkeypatch):
    """For tests of a job's other files, since drawing all of a report takes longer than the rest of a small job."""
    draw = page.draw
    monkeypatch.setenv("GEOOPT_THREADS", "1")  # Or a second process would draw the grades.
    monkeypatch.setattr(page, "draw", lambda result, charts, *_, **__: draw(result, list({cash_flow} & {*charts})))


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("GEOOPT_REFERENCE")
    if not folder or not Path(folder, "cases").is_dir():
        pytest.skip("GEOOPT_REFERENCE does not name the folder of reference cases and data")
    return Path(folder).resolve()


@pytest.fixture
def study_file(tmp_path):
    """Six stopes with given grades."""
    return write_small_study(tmp_path / "study")


@pytest.fixture(scope="session")
def saved_run():
    """A run from samples, as the first release saved it. Its stopes have awkward names."""
    return Path(__file__).parent / "fixtures" / "run-v1"


@pytest.fixture(scope="session")
def comparison(saved_run):
    return geoopt.load_run(saved_run)
