"""Draw the figures of the grades in a second process, while this one draws those of the schedules.

If it fails, its work is done here instead.
"""

import contextlib
import io
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from geoopt.compiled import cores
from geoopt.jobs.saving.results import load_run
from geoopt.processes import beside
from geoopt.report.page import all_of, charts_of_grades, draw


@contextlib.contextmanager
def drawing_grades(folder: Path) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Draw the figures of a saved run's grades meanwhile. Gives a function that waits for their files."""
    if cores() < 2:
        yield dict
        return

    def unpacked(packed: bytes) -> dict[str, bytes]:
        if not packed:
            return {}
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    with beside(__name__, str(folder)) as result:
        yield lambda: unpacked(result())


def _draw(folder: str) -> None:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive, warnings.catch_warnings(action="ignore"):
        saved = load_run(folder)
        for name, content in draw(saved, all_of(charts_of_grades(saved.grades))).items():
            archive.writestr(name, content)
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    _draw(sys.argv[1])
