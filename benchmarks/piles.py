"""When does a pile pay? Its gain over no pile, as planned and with grade control, on synthetic deposits.

    python -m benchmarks.piles [--truths N] [--work UNITS] [--out DIR]

Each point changes the paper's mine in one or two ways. Gains are in NPV less penalties. With grade control, the mine
without a pile has it too. Finished deposits are kept, so the command resumes.
"""

import argparse
import functools
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import geoopt
from benchmarks.gain import estimated
from benchmarks.harness import save
from geoopt.comparison.statistics import mean_interval

FIRST_SEED = 401
VALIDATION = 50
MIDDLE_G_T, MILL_T, COST_PER_T = 2.85, 110e3, 96.04 + 15.21  # The last is the paper's mining and milling together.
PILE = geoopt.Stockpile(reclaim_grade="mixed", rehandling_cost_per_t=1.0)


class Point(NamedTuple):
    half_band: float | None = None
    penalty: float = 300.0
    spacing_m: int = 50
    hoisting: float = 140 / 110  # times what the mill takes. Fill and development grow with it.
    mining_share: float = 96.04 / COST_PER_T
    early_years: int = 0  # in which there is no mill, though from the third the mine must hoist a third of its feed


POINTS = {
    "The paper's mine, with no band": Point(),
    "±0.15 g/t at 30 $/g": Point(0.15, 30.0),
    "±0.4 g/t at 300 $/g": Point(0.4),
    "±0.15 g/t at 300 $/g": Point(0.15),
    "The same, drilled at 25 m": Point(0.15, spacing_m=25),
    "The same, drilled at 100 m": Point(0.15, spacing_m=100),
    "The mine can hoist twice the mill's feed": Point(hoisting=2.0),
    "Mining is 30% of the cost": Point(mining_share=0.3),
    "Twice the feed, and mining 30% of the cost": Point(hoisting=2.0, mining_share=0.3),
    "Ore must come out before the mill, for 2 years": Point(early_years=4),
}


def problem_at(point, base):
    periods, faster = base.periods, point.hoisting / Point().hoisting
    limits = base.limits.model_dump()
    is_early = np.arange(periods) < point.early_years
    limits["mining_t"] = {"max": point.hoisting * MILL_T, "min": (is_early * MILL_T / 3 * (np.arange(periods) > 1))}
    limits["processing_t"] = np.where(is_early, 0.0, MILL_T).tolist()
    limits["backfill_m3"] = faster * base.limits.backfill_m3.max
    limits["development_m"] = {kind: faster * band.max for kind, band in base.limits.development_m}
    costs = {"mining_cost_per_t": point.mining_share * COST_PER_T}
    costs["processing_cost_per_t"] = (1 - point.mining_share) * COST_PER_T
    band = point.half_band and {"min": MIDDLE_G_T - point.half_band, "max": MIDDLE_G_T + point.half_band}
    return replace(
        base,
        limits=geoopt.Limits(**limits),
        economics=base.economics.model_copy(update=costs),
        targets=band and geoopt.Targets(head_grade=band, grade_penalty_per_g=point.penalty),
        stockpiles=(),
    )


def gains(problem, grades, effort):
    """Each case is offered the other's mining, so that a lucky search cannot pass for a pile's gain."""
    without = geoopt.optimize_quickly(problem, effort)
    piled = geoopt.optimize_quickly(replace(problem, stockpiles=(PILE,)), effort, starts=[without])
    without = geoopt.optimize_quickly(problem, effort.part(0.5), starts=[without, piled])
    piled = geoopt.optimize_quickly(piled.problem, effort.part(0.5), starts=[piled, without])
    truths = np.column_stack([grades.arrays.validation, grades.arrays.truth])
    before, after = (geoopt.grade_control(one.problem, one.schedule, truths) for one in (without, piled))
    found = {"npv": before["fixed_npv"][:-1].mean()}
    for name, npv, penalty in (("planned", "fixed_npv", "fixed_penalty"), ("controlled", "npv", "penalty")):
        gain = ((after[npv] - after[penalty]) - (before[npv] - before[penalty])).to_numpy()
        found |= {name: gain[:-1].mean(), f"{name}_true": gain[-1]}
    return found


def one_deposit(seed, effort, folder):
    if (kept := folder / f"piles-{seed}.csv").exists():
        return pd.read_csv(kept)
    drilled = functools.cache(lambda spacing_m: estimated("paper", seed, spacing_m, validation=VALIDATION))
    rows = []
    for name, point in POINTS.items():
        study, grades = drilled(point.spacing_m)
        rows.append({"point": name, "seed": seed} | gains(problem_at(point, study.problem(grades)), grades, effort))
    save(table := pd.DataFrame(rows).round(), folder, kept.stem)
    return table


def over_deposits(runs):
    """In M$, with half of the 95% interval over the deposits."""
    rows = []
    for name, own in runs.groupby("point", sort=False):
        row = {"point": name, "npv_m": own["npv"].mean() / 1e6}
        for column in ("planned", "controlled", "planned_true", "controlled_true"):
            mean, _, high = mean_interval(own[column].to_numpy() / 1e6).or_point()
            row |= {column: mean, f"{column}_half": high - mean}
        rows.append(row)
    return pd.DataFrame(rows).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=int, default=4)
    parser.add_argument("--work", type=float, default=2.0)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    effort, seeds = geoopt.Effort(work=asked.work), range(FIRST_SEED, FIRST_SEED + asked.truths)
    runs = pd.concat([one_deposit(seed, effort, asked.out / "piles") for seed in seeds])
    save(runs, asked.out, "pile_runs")
    save(over_deposits(runs), asked.out, "piles")


if __name__ == "__main__":
    main()
