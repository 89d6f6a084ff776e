"""Where a stochastic schedule pays: its gain over three rivals, by target, penalty, drilling and continuity.

    python -m benchmarks.gain_map [--truths N] [--work UNITS] [--out DIR]

Each synthetic truth is drilled, and estimated with the defaults. Finished deposits are kept, so the command resumes.
"""

import argparse
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.gain import estimated
from benchmarks.harness import save
from geoopt.comparison.statistics import mean_interval
from geoopt.files.storage import Folder
from geoopt.schedule.valuation import outcome_of

FIRST_SEED = 301  # The optimizer was developed on seed 2.
DEPOSITS = {"Paper, 25 m": ("paper", 25), "Paper, 50 m": ("paper", 50), "Paper, 100 m": ("paper", 100)}
DEPOSITS["Erratic, 50 m"] = ("erratic", 50)
BANDS = ((0.15, 30), (0.15, 100), (0.4, 300), (0.15, 300))  # g/t on either side of 2.85, and $/g outside them
ORE_TARGET = {"ore_t": {"min": 80e3}, "cutoff_grade": 2.4, "ore_penalty_per_t": {"under": 100, "over": 0}}
COUNTED = ("Paper, 50 m", "±0.15 g/t at 300 $/g")  # This point is also solved with other numbers of realizations.
COUNTS = (5, 10, 20, 50, 100, 200)


def targets_of(study):
    found = {"As bundled": study.settings.targets}
    for half, penalty in BANDS:
        band = {"min": 2.85 - half, "max": 2.85 + half}
        found[f"±{half:g} g/t at {penalty} $/g"] = geoopt.Targets(head_grade=band, grade_penalty_per_g=penalty)
    return found | {"80 kt over 2.4 g/t at 100 $/t": geoopt.Targets(**ORE_TARGET)}


def by_count(problem, grades, effort):
    """Each count is solved alone, and set against the E-type of all the realizations, which gets as much work."""
    judged = replace(problem, grades=grades.arrays.validation)

    def net(own):
        outcome = outcome_of(judged, geoopt.optimize_quickly(replace(problem, grades=own), effort).schedule)
        return (outcome.npv - outcome.penalty).mean()

    etype = net(grades.arrays.etype)
    return pd.DataFrame([{"realizations": n, "gain": net(grades.arrays.realizations[:, :n]) - etype} for n in COUNTS])


def one_deposit(case, work, folder):
    name, seed = case
    stem = "{}-{}-{}".format(*DEPOSITS[name], seed)
    if (folder / f"{stem}.csv").exists():
        return pd.read_csv(folder / f"{stem}.csv")
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    deposit, spacing_m = DEPOSITS[name]
    study, every = estimated(deposit, seed, spacing_m, realizations=max(COUNTS), validation=200)
    grades = replace(every, arrays={**every.arrays, "realizations": every.arrays.realizations[:, :50]})
    effort, tables = geoopt.Effort(work=work, gap=0), {}
    for label, targets in targets_of(study).items():
        problem = replace(study.problem(grades), targets=targets)
        tables[label, name, seed] = geoopt.gain_table(problem, grades, effort)
        if (name, label) == COUNTED:
            save(by_count(problem, every, effort.part(2)).assign(seed=seed).round(), folder, f"counts-{seed}")
    table = pd.concat(tables, names=["Targets", "Deposit and drilling", "seed"]).reset_index().round(1)
    save(table, folder, stem)
    return table


def over_truths(runs):
    """Means in M$, with half of the 95% interval of each gain."""
    money = runs.set_index([*runs.columns[:2], "rival"]).drop(columns=["seed", "margin", "gain_low", "gain_high"]) / 1e6
    groups = money.groupby(level=[0, 1, 2], sort=False)
    halves = groups[["gain", "true_gain"]].agg(
        lambda gains: mean_interval(gains.to_numpy()).or_point()[2] - gains.mean()
    )
    return groups.mean().join(halves.add_suffix("_within")).round(2).reset_index()


def write_map(out, truths=3, work=2.5):
    os.environ["GEOOPT_THREADS"] = "1"
    seeds = range(FIRST_SEED, FIRST_SEED + truths)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        cases = [(name, seed) for seed in seeds for name in DEPOSITS]
        runs = pd.concat(pool.map(partial(one_deposit, work=work, folder=out / "deposits"), cases))
    runs.to_csv(out / "map_runs.csv", index=False, float_format="%.10g")
    save(over_truths(runs), out, "map")
    save(pd.concat(pd.read_csv(out / "deposits" / f"counts-{seed}.csv") for seed in seeds), out, "map_realizations")
    Folder(out).write(geoopt.report.gain_map.files(runs))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=int, default=3)
    parser.add_argument("--work", type=float, default=2.5)
    parser.add_argument("--out", type=Path, default=Path("results/paper/map"))
    asked = parser.parse_args()
    write_map(asked.out, asked.truths, asked.work)


if __name__ == "__main__":
    main()
