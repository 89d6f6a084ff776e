"""Start one of geoopt's modules as a process of its own.

It is started as a command, so a user's script needs no ``__main__`` guard, and notebooks and Dask workers can do it.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator


def command(module: str, *arguments: str) -> list[str]:
    return [sys.executable, "-P", "-m", module, *arguments]


def environment() -> dict[str, str]:
    """One in which the process finds the modules that this one does. Python ignores paths that are not text."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(path for path in sys.path if path and isinstance(path, str))}


@contextlib.contextmanager
def beside(module: str, *arguments: str) -> Iterator[Callable[[], bytes]]:
    """Run a module meanwhile. Gives a function that waits for its output, which is empty if it failed."""
    with tempfile.TemporaryFile() as output:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            command(module, *arguments), stdin=quiet, stdout=output, stderr=quiet, env=environment()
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
