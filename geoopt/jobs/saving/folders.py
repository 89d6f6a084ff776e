"""Where a job writes, so that it never replaces another job's results and never leaves its own old ones as current.

The first job to write in a folder owns it. Another job then writes in a subfolder of its own name, and the results
that only it has are copied up to where scripts look for them.
"""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from geoopt.errors import GeooptWarning
from geoopt.files.storage import Folder, as_json, read_json

_OWNER = ".stages/owner.json"


class Job(NamedTuple):
    """``exclusive`` are the files that no other job writes, and the first of them shows that it has run in a folder."""

    name: str
    exclusive: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()  # its other results
    last_stage: str = ""  # whose record lists the rest of them


_PLAN = ("schedule.csv", "summary.json")
ESTIMATE = Job("estimate")
SCHEDULE = Job("schedule", _PLAN[::-1], ("report.html", "plan.xlsx", "mine.dxf"))
RUN = Job(
    "run",
    ("comparison.json", *(f"stochastic/{name}" for name in _PLAN)),
    tuple(f"{model}/{name}" for model in ("ok", "etype") for name in _PLAN),
    "report",
)
BACKTEST = Job(
    "backtest",
    ("backtest.json", *(f"{policy}/schedule.csv" for policy in ("fixed", "replanned", "foresight"))),
    last_stage="backtest",
)
DRILL = Job("drill", ("drilling.json", "holes.csv", "grid.csv"), last_stage="drilling")
BEST = "best"
SCOPE = Job(
    "scope", ("scope.json", "hill.csv"), tuple(f"{BEST}/{name}" for name in (*_PLAN, *SCHEDULE.shared)), "scope"
)


def owner_of(out: Path) -> str | None:
    """An estimate owns nothing, since the other jobs go on from it."""
    if (out / _OWNER).is_file():
        return str(read_json(out / _OWNER)["job"])
    return next(
        (job.name for job in (RUN, BACKTEST, DRILL, SCOPE, SCHEDULE) if (out / job.exclusive[0]).is_file()), None
    )


def place_of(job: Job, out: str | Path) -> Path:
    """The folder that has, or would get, a job's results."""
    out = Path(out)
    # These jobs keep their estimate apart, under inputs/.
    harmless = (None, job.name, *((SCHEDULE.name, DRILL.name, SCOPE.name) if job == ESTIMATE else ()))
    return out if owner_of(out) in harmless else out / job.name


def saved_place(job: Job, out: str | Path) -> Path:
    """Where a job's results are to be read from."""
    place = place_of(job, out)
    return place if place.is_dir() else Path(out)


def set_aside(job: Job, folder: Folder) -> None:
    """Rename the results of an earlier run that this one has not written again."""
    folder.set_aside([*job.exclusive, *job.shared, *folder.files_of(job.last_stage)])


def _copy_up(job: Job, folder: Folder, top: Folder) -> None:
    results = {name: (folder.path / name).read_bytes() for name in job.exclusive if (folder.path / name).is_file()}
    top.finish(f"copied-{job.name}", "", results)


@contextlib.contextmanager
def opened(job: Job, out: str | Path, inputs: Iterable[Path], names: Iterable[str]) -> Iterator[Folder]:
    """Hold a job's folder. ``names`` are all that it may write, none of which may be one of its inputs."""
    top, folder = Folder(Path(out), inputs := list(inputs)), Folder(place_of(job, out), inputs)
    folder.guard((*names, ".stages"))
    is_below = folder.path != top.path
    with top.locked(), folder.locked() if is_below else contextlib.nullcontext():
        owner = owner_of(top.path)
        if is_below:
            top.guard(job.exclusive)
            message = f"{top.path} holds the results of geoopt {owner}, so these are written to {folder.path}"
            warnings.warn(message, GeooptWarning, 4)
        if owner or job != ESTIMATE:
            top.write({_OWNER: as_json({"job": owner or job.name})})
        try:
            yield folder
        except BaseException:
            if folder.has_changed:
                set_aside(job, folder)
            elif owner is None:
                (top.path / _OWNER).unlink(missing_ok=True)
            raise
        finally:
            if is_below:
                _copy_up(job, folder, top)
