"""Compile the optimizer's kernels, or load them from the cache, before a solve's clock starts.

Every problem uses the same code, so a mine of one stope calls it all. On a first run, other processes compile
some groups of the kernels while this one does the rest.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp

from geoopt.compiled import cores, is_cached
from geoopt.mine.faults import STOPE_NUMBERS
from geoopt.mine.mine import Mine
from geoopt.optimizer.bound.relaxation import Prepared, Relaxation
from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.phases import Method
from geoopt.optimizer.retiming.annealing import anneal
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.search.population import Search
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.optimizer.solvers.program import Program
from geoopt.processes import beside
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_RETIMING_AND_BOUND, _GENERATION = "retiming-and-bound", "generation"
_A_FEW_STEPS = 1e-4  # units of work


@functools.cache
def _smallest_problem() -> Problem:
    sizes = dict.fromkeys(STOPE_NUMBERS, 1.0)
    tables = (["id", "kind", "level", "length_m"], ["before", "after"], ["a", "b"])
    mine = Mine(pd.DataFrame([{"id": "A", "level": "1", **sizes}]), *(pd.DataFrame(columns=names) for names in tables))
    return Problem(mine, np.ones(1))


def _budget() -> Budget:
    return Budget(Effort(work=_A_FEW_STEPS), 0.0, threading.Event())


@functools.cache
def _load_generation() -> None:
    search = Search(_smallest_problem(), [0])
    search.value(search.greedy()[0])


@functools.cache
def _load_bound() -> None:
    one = np.ones(1)
    program = Program(sp.csr_array(np.ones((1, 1))), -np.inf * one, one, one, 0.0, 0 * one, one, one > 0)
    reduce(program)
    Relaxation(Prepared(program)).advance()


@functools.cache
def _load_lists() -> None:
    search = Search(_smallest_problem(), [0])
    search.cool(search.greedy()[:1], _budget(), 1.0)


@functools.cache
def _load_retiming() -> None:
    Retimer(_smallest_problem(), [0]).retime(Schedule.empty(_smallest_problem()), _budget(), 1.0)


@contextlib.contextmanager
def _compiling_meanwhile(*groups: str) -> Iterator[None]:
    """On a first run, compile each group in a process of its own, and wait for them on leaving."""
    if cores() < 2 or is_cached(anneal):
        yield
        return
    with contextlib.ExitStack() as processes:
        waits = [processes.enter_context(beside(__name__, group)) for group in groups]
        yield
        for compiled in waits:
            compiled()


def compiling_ahead() -> contextlib.AbstractContextManager[None]:
    """For a job that has other work to do first: other processes compile all that nearly every solve needs."""
    return _compiling_meanwhile(_RETIMING_AND_BOUND, _GENERATION)


def load_kernels(methods: Collection[Method]) -> None:
    """Only those that a search by these methods needs."""
    retimes = Method.RETIMING in methods
    with _compiling_meanwhile(_RETIMING_AND_BOUND) if retimes else contextlib.nullcontext():
        _load_generation()
        if Method.LISTS in methods:
            _load_lists()
    if retimes:
        _load_retiming()
    _load_bound()


if __name__ == "__main__":
    if sys.argv[1] == _GENERATION:
        _load_generation()
    else:
        _load_retiming()
        _load_bound()
