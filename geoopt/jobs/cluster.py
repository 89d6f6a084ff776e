"""Run many tasks on Dask, and keep each one's rows as it ends, so that a stopped job resumes."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from geoopt.compiled import cores
from geoopt.errors import GeooptError, InputError
from geoopt.files.storage import Folder, as_json, read_json
from geoopt.progress import Progress

Rows = list[dict[str, Any]]


@contextlib.contextmanager
def dask_client(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at an address, or else of so many local workers."""
    try:
        from distributed import Client, LocalCluster  # Late, since Dask is an extra.
    except ImportError:
        raise InputError('this needs Dask: install geoopt with its sweep extra, as in pip install ".[sweep]"') from None
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if scheduler is None:
            options = {
                "dashboard_address": None,
                "silence_logs": logging.CRITICAL,
                "host": "127.0.0.1",
                "memory_limit": 0,
            }
            environment = {"GEOOPT_THREADS": str(max(cores() // workers, 1))}
            address = stack.enter_context(
                LocalCluster(n_workers=workers, threads_per_worker=1, env=environment, **options)
            )
        try:
            client = Client(address, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler} ({error})") from None
        yield stack.enter_context(client)


def run_all(
    step: str, pending: Mapping[str, Callable[[], Rows]], client: Any, folder: Folder, progress: Progress
) -> dict[str, str]:
    """Save each run as it ends. Gives the errors of those that failed."""
    from distributed import as_completed  # Late, since Dask is an extra.

    futures, errors = {client.submit(task, pure=False): key for key, task in pending.items()}, {}
    progress(step, 0.0, f"{len(pending)} runs to do")
    for done, future in enumerate(as_completed(futures), 1):
        try:
            rows = future.result()
        except Exception as error:  # Whatever stopped this run must not lose the others.
            errors[futures[future]] = str(error) if isinstance(error, GeooptError) else repr(error)
        else:
            keep(folder, futures[future], rows)
        failed = f", {len(errors)} failed" if errors else ""
        progress(step, done / len(pending), f"{done} of {len(pending)} runs{failed}")
    return errors


def keep(folder: Folder, key: str, rows: Rows) -> None:
    folder.write({f"runs/{key}.json": as_json({"rows": rows})})


def kept(folder: Folder, key: str) -> Rows | None:
    try:
        return list(read_json(folder.path / "runs" / f"{key}.json")["rows"])
    except (InputError, KeyError):
        return None
