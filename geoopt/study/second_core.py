"""Give a second process the work that Python would do on one core: compiling the search, and drawing.

It is started as a command, so a user's script needs no guard. If it fails, its work is done here instead.
"""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from geoopt.compiled import cores


@contextlib.contextmanager
def _beside(*arguments: str) -> Iterator[Callable[[], bytes]]:
    """Run this module meanwhile. Gives a function that waits for its output, which is empty if it failed."""
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-P", "-m", __name__, *arguments]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL, env=environment
        )

        def result() -> bytes:
            failed = process.wait()
            output.seek(0)
            return b"" if failed else output.read()

        try:
            yield result
        finally:
            process.kill()
            process.wait()


@contextlib.contextmanager
def compiling_search() -> Iterator[None]:
    """On a first run, fill the cache of the optimizer's kernels meanwhile."""
    from geoopt.optimizer.search import annealing

    kernel: Any = annealing.anneal
    cache = kernel.stats.cache_path
    if cores() < 2 or cache is None or any(Path(cache).glob(f"*{kernel.__qualname__}*")):
        yield
        return
    with _beside("compile") as result:
        yield
        result()


@contextlib.contextmanager
def drawing_grades(folder: Path) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Draw the figures of a saved estimate meanwhile. Gives a function that waits for their files."""
    if cores() < 2:
        yield dict
        return

    def unpacked(packed: bytes) -> dict[str, bytes]:
        if not packed:
            return {}
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    with _beside("draw", str(folder)) as result:
        yield lambda: unpacked(result())


def _draw(folder: str) -> None:
    from geoopt.report.page import OF_GRADES, draw
    from geoopt.study.results import load_estimate

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive, warnings.catch_warnings(action="ignore"):
        for name, content in draw(load_estimate(folder), OF_GRADES).items():
            archive.writestr(name, content)
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    if sys.argv[1] == "draw":
        _draw(sys.argv[2])
    else:
        from geoopt.optimizer.solve import compile_kernels

        compile_kernels()
