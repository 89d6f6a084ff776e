"""How Numba kernels are compiled, and how they are spread over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Reordering sums lets loops vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays. It releases the GIL, so threads run it in parallel."""
    return _compile(function)


def lean(function: Function) -> Function:
    """Compile a function that allocates nothing, without reference counting.

    Counting references to every array of a named tuple on each call costs more than a small kernel's work.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a lean function into its callers, so that its named tuples are not copied on each call."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def cores() -> int:
    """The number of threads to use: GEOOPT_THREADS, or else every core that this process may run on."""
    if (asked := os.environ.get("GEOOPT_THREADS", "")).isdigit():
        return max(1, int(asked))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(task: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map over threads. Ctrl-C drops the tasks that have not started, so keep each task short."""
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(task, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
