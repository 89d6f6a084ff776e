"""Run a job in a process of its own, and record its wall time, its memory and the state of the machine."""

import contextlib
import importlib.util
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil


def reference_folder():
    folder = os.environ.get("GEOOPT_REFERENCE")
    return Path(folder).resolve() if folder and Path(folder, "cases").is_dir() else None


def reference_module(path):
    """A script of the reference folder, as a module."""
    spec = importlib.util.spec_from_file_location(Path(path).stem, reference_folder() / path)
    module = importlib.util.module_from_spec(spec)
    exec(compile(Path(spec.origin).read_text(encoding="utf-8"), spec.origin, "exec"), vars(module))
    return module


def machine():
    return (
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}"
    )


def _stolen_s():
    return getattr(psutil.cpu_times(), "steal", 0.0)


def measure(*arguments, statuses=(0,)):
    """Run Python with some arguments. Gives its output, and a record of the cost.

    Memory is the peak of the process and its children together. ``stolen`` is the share of the cores that a
    virtual machine's host took away; a timing with much of it should be repeated.
    """
    began, stolen, peak = time.monotonic(), _stolen_s(), 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, subprocess.TimeoutExpired):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
        wall_s = time.monotonic() - began
        output.seek(0), errors.seek(0)
        if process.returncode not in statuses:
            raise RuntimeError(f"{arguments} failed:\n{errors.read()}")
        cost = {"wall_s": round(wall_s, 1), "peak_gb": round(peak / 1e9, 2)}
        return output.read(), cost | {"stolen": round((_stolen_s() - stolen) / wall_s / os.cpu_count(), 2)}


def save(table, folder, name, keeping=None):
    """The saved rows whose column ``keeping`` has other values than these stay, so that a part can be run again."""
    folder.mkdir(parents=True, exist_ok=True)
    if keeping and (folder / f"{name}.csv").exists():
        earlier = pd.read_csv(folder / f"{name}.csv")
        table = pd.concat([earlier[~earlier[keeping].isin(table[keeping])], table], ignore_index=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    print(f"\n{name} ({machine()})\n{table.to_string(index=False)}", flush=True)
