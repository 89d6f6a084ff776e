"""Measure the geostatistics: speed beside its peers, accuracy, and the loading of tables.

    python -m benchmarks.geostatistics [--parts speed accuracy loading] [--out DIR]

The peers come with the benchmark extra. Run it on an idle machine.
"""

import argparse
import json
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geoopt
from benchmarks.accuracy import CASES, errors_against_exact, plain_sequential_errors
from benchmarks.cases import write_case
from benchmarks.harness import measure, save

# Job, library, layers of 10,000 nodes, realizations, holes of 20 samples. The slowest peers get only a part
# of the job.
JOBS = [
    ("simulate", "geoopt", 10, 50, 100),
    ("simulate", "gstlearn", 10, 50, 100),
    ("simulate", "gstools", 1, 10, 100),
    ("simulate", "geostatspy", 1, 1, 100),
    ("simulate", "geoopt", 100, 50, 100),
    ("simulate", "geoopt", 20, 50, 1000),
    ("krige", "geoopt", 10, 1, 100),
    ("krige", "gstlearn", 10, 1, 100),
    ("krige", "pykrige", 2, 1, 100),
]


def speed():
    for job in JOBS:
        output, cost = measure("-m", "benchmarks.peers", *job)
        row = dict(
            zip(
                ("job", "library", "nodes", "realizations", "samples"),
                (*job[:2], job[2] * 10_000, job[3], job[4] * 20),
                strict=True,
            )
        )
        yield row | json.loads(output.splitlines()[-1]) | {name: cost[name] for name in ("peak_gb", "stolen")}


def accuracy():
    for name, variogram in CASES.items():
        methods = {"default": errors_against_exact(variogram)}
        if variogram.nugget >= 0.3:
            methods["one search"] = plain_sequential_errors(variogram, separate=False)
            methods["separate searches"] = plain_sequential_errors(variogram, separate=True)
            methods["separate searches, coarse to fine"] = plain_sequential_errors(
                variogram, separate=True, coarse_first=True
            )
        for method, (errors, etype) in methods.items():
            yield {
                "case": name,
                "method": method,
                "mean_variance_error": errors.mean(),
                "worst": abs(errors).max(),
                "etype_rms_sd": etype,
            }


def loading():
    with tempfile.TemporaryDirectory() as scratch:
        for levels, per_level, realizations in ((8, 15, 50), (8, 15, 500), (40, 30, 50), (100, 100, 50)):
            folder = write_case(
                Path(scratch) / f"{levels}-{realizations}", 1, levels, per_level, realizations=realizations
            )
            yield {"stopes": levels * per_level, "realizations": realizations, "seconds": _seconds_to_load(folder)}
        for count in (20_000, 200_000):
            table = pd.DataFrame(
                np.random.default_rng(0).uniform(0, 1000, (count, 4)).round(2), columns=["x", "y", "z", "au"]
            )
            table.to_csv(Path(scratch) / "samples.csv", index=False)
            (Path(scratch) / "study.toml").write_text('samples.file = "samples.csv"')
            yield {"samples": count, "seconds": _seconds_to_load(scratch)}


def _seconds_to_load(folder):
    times = []
    for _ in range(2):
        began = time.perf_counter()
        geoopt.load_study(folder)
        times.append(time.perf_counter() - began)
    return min(times)


def main():
    parts = {part.__name__: part for part in (speed, accuracy, loading)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    for name in asked.parts:
        save(pd.DataFrame(parts[name]()).round(3), asked.out, name)


if __name__ == "__main__":
    main()
