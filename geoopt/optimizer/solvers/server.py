"""The process in which solvers run. It answers requests from its standard input until that closes."""

import importlib
import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

import numpy as np

from geoopt.errors import SolverError
from geoopt.optimizer.solvers.program import BUILT_IN, Answer, Request


def _listen(requests: "queue.Queue[Request]") -> None:
    """Reading goes on during a solve, so the process ends at once if its parent dies."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Solvers print banners from C.
    requests: queue.Queue[Request] = queue.Queue()
    # On Windows, loading a library can hang while another thread waits on the standard input.
    solver = importlib.import_module(f"geoopt.optimizer.solvers.{BUILT_IN.get(sys.argv[1], 'through_cvxpy')}")
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()

    def send(final: bool, message: Any) -> None:
        pickle.dump((final, message), pipe)
        pipe.flush()

    while True:
        request = requests.get()
        # Solvers' tolerances suit objective coefficients of about 1 to 100, not millions.
        program = request.program
        unit = float(np.median(abs(program.cost[program.cost != 0]))) / 10 if program.cost.any() else 1.0
        program = program._replace(cost=program.cost / unit, offset=program.offset / unit)

        def in_dollars(answer: Answer, unit: float = unit) -> Answer:
            known = answer.bound is not None and abs(answer.bound) < 1e18
            return answer._replace(bound=(answer.bound or 0.0) * unit if known else None)

        try:
            scaled = request._replace(program=program, gap=request.gap / unit)
            send(True, in_dollars(solver.solve(scaled, lambda answer: send(False, in_dollars(answer)))))
        except Exception as error:
            send(True, SolverError(str(error)))


if __name__ == "__main__":
    main()
