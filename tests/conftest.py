import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import geoopt
from geoopt.optimizer.kernels import load_kernels
from geoopt.optimizer.phases import Method
from tests.builders import write_small_study

# Two test processes share the cores, and idle BLAS threads would spin on them.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the optimizer's kernels once, on both cores, rather than in each test process."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        load_kernels(tuple(Method))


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
