"""Run many tasks, on Dask if need be, and keep each one's rows as it ends, so that a stopped job resumes."""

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


class Runs:
    """Runs tasks here or on Dask. With a folder, the rows of each are kept there, and are not worked out again."""

    def __init__(self, folder: Folder | None, client: Any = None) -> None:
        self._folder, self._client, self._rows = folder, client, dict[str, Rows]()
        self.errors: dict[str, str] = {}

    def rows(self, key: str) -> Rows | None:
        if key not in self._rows and self._folder:
            with contextlib.suppress(InputError, KeyError):
                self._rows[key] = read_json(self._folder.path / "runs" / f"{key}.json")["rows"]
        return self._rows.get(key)

    def keep(self, key: str, rows: Rows) -> None:
        self._rows[key] = rows
        if self._folder:
            self._folder.write({f"runs/{key}.json": as_json({"rows": rows})})

    def run(self, tasks: Mapping[str, Callable[[], Rows]], report: Callable[[int], None]) -> None:
        """``report`` is told how many are done. On Dask, a task that fails leaves its message in ``errors``."""
        if self._client is None:
            for done, (key, task) in enumerate(tasks.items(), 1):
                self.keep(key, task())
                report(done)
            return
        from distributed import as_completed  # Late, since Dask is an extra.

        futures = {self._client.submit(task, pure=False): key for key, task in tasks.items()}
        for done, future in enumerate(as_completed(futures), 1):
            try:
                rows = future.result()
            except Exception as error:  # Whatever stopped this run must not lose the others.
                self.errors[futures[future]] = str(error) if isinstance(error, GeooptError) else repr(error)
            else:
                self.keep(futures[future], rows)
            report(done)


@contextlib.contextmanager
def runs_on(folder: Folder | None, scheduler: str | None, workers: int, dask: bool) -> Iterator[Runs]:
    with dask_client(scheduler, workers) if dask else contextlib.nullcontext() as client:
        yield Runs(folder, client)


def counting(step: str, total: int, progress: Progress) -> Callable[[int], None]:
    progress(step, 0.0, f"{total} runs to do")
    return lambda done: progress(step, done / total, f"{done} of {total} runs")
