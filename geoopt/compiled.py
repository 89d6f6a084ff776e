"""How Numba kernels are compiled, and how they are spread over the cores."""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from threadpoolctl import threadpool_limits

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Reordering sums lets loops vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@functools.cache
def _imports(module: str) -> tuple[bytes, frozenset[str]]:
    """The source of one of our modules, and those of ours that it imports."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    found = re.findall(r"^from (geoopt[\w.]*) import (?:\(([^)]*)|(.*))", source.decode(), re.MULTILINE)
    names = {f"{home}.{name}" for home, *lists in found for name in re.findall(r"\b[a-z_]+\b", " ".join(lists))}
    return source, frozenset(names | {home for home, *_ in found})


@functools.cache
def _sources_key(module: str) -> str:
    """A hash of a module's source, of all of ours that it imports, directly or not, and of what compiles it."""
    seen, waiting = set(), {module}
    while waiting:
        seen |= waiting
        waiting = {name for importer in waiting for name in _imports(importer)[1]} - seen
    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), os.environ.get("NUMBA_CPU_NAME")
    compiler = repr((numba.__version__, sys.version_info[:2], processor)).encode()
    return hashlib.sha256(compiler + b"".join(_imports(name)[0] for name in sorted(seen))).hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    # Numba names its cache files after the function, and looks only at the function's own file for changes. With
    # the hash in the name, a change in any kernel, constant or named tuple that it uses gives it new files.
    function.__qualname__ += f"_{_sources_key(function.__module__)}"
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


def is_cached(function: Any) -> bool:
    """Whether a kernel is in the cache on disk. True where there is no cache, since no other process could fill it."""
    folder = function.stats.cache_path
    return folder is None or any(Path(folder).glob(f"*{function.__qualname__}*"))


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


def with_one_blas_thread(function: Function) -> Function:
    """For work on many small matrices, over which the threads of NumPy and of SciPy would only fight."""

    @functools.wraps(function)
    def limited(*arguments: Any, **options: Any) -> Any:
        with threadpool_limits(1):
            return function(*arguments, **options)

    return cast(Function, limited)
