"""Run a solver in a process of its own, so that time limits and Ctrl-C hold whatever the solver does."""

import contextlib
import pickle
import queue
import subprocess
import threading
import time
from typing import Any, Self

import numpy as np

from geoopt import processes
from geoopt.errors import SolverError
from geoopt.optimizer.solvers.program import Answer, Request

_GRACE_S = 0.7


def _relay(pipe: Any, messages: "queue.Queue[Any]") -> None:
    with contextlib.suppress(Exception), pipe:
        while True:
            messages.put(pickle.load(pipe))
    messages.put((True, None))


class SolverProcess:
    """A worker that is started when needed and killed when it overruns, when ``stop`` is set, or on exit.

    It is a plain subprocess, so it needs no ``__main__`` guard and works from notebooks and Dask workers.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._solver: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def start(self, solver: str) -> "subprocess.Popen[bytes]":
        """Start the worker ahead of its first request, since it takes a moment to import its solver."""
        if self._solver != solver:
            self.close()
        if self._process is None:
            self._solver = solver
            self._process = subprocess.Popen(
                processes.command("geoopt.optimizer.solvers.server", solver),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=processes.environment() | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
            self._messages: queue.Queue[Any] = queue.Queue()
            threading.Thread(target=_relay, args=(self._process.stdout, self._messages), daemon=True).start()
        return self._process

    def kill(self) -> None:
        """End the worker now. Once ``stop`` is set, any thread may do so."""
        if (process := self._process) is not None:
            process.kill()
            process.wait()

    def close(self) -> None:
        if (process := self._process) is not None:
            self.kill()
            self._process = None
            with contextlib.suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]

    def _exchange(self, request: Request) -> Answer:
        if self._stop.is_set():
            return Answer("no_solution")
        deadline = time.monotonic() + (np.inf if request.seconds is None else request.seconds + _GRACE_S)
        process, latest = self.start(request.solver), Answer("no_solution")
        with contextlib.suppress(OSError):  # A dead worker is reported below.
            pickle.dump(request, process.stdin)  # type: ignore[arg-type]
            process.stdin.flush()  # type: ignore[union-attr]
        while time.monotonic() < deadline and not self._stop.is_set():
            try:
                final, message = self._messages.get(timeout=0.05)
            except queue.Empty:
                continue
            if message is None:
                if self._stop.is_set():
                    break
                self.close()
                raise SolverError(f"{request.solver.upper()} crashed (exit status {process.returncode})")
            if isinstance(message, SolverError):
                raise message
            latest = message
            if final:
                return latest
        self.close()
        return latest

    def solve(self, request: Request) -> Answer:
        """The solver's answer. Its point satisfies the program, and is never worse than a feasible start."""
        program = request.program
        if not len(program.cost):
            return Answer("optimal", np.zeros(0), program.offset)
        start = request.start if request.start is not None and program.admits(request.start) else None
        answer = self._exchange(request._replace(start=start))
        if answer.point is not None and not program.admits(answer.point):
            answer = Answer("no_solution")
        if start is None:
            return answer
        if answer.point is None or program.value(answer.point) < program.value(start):
            # A bound below a feasible point is wrong, whatever the solver says.
            credible = (
                answer.bound is not None and answer.bound >= program.value(start) - 1e-6 * abs(program.cost).max()
            )
            status = answer.status if credible and answer.status == "optimal" else "feasible"
            return Answer(status, start, answer.bound if credible else None)
        return answer
