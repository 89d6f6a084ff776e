"""The default grades on holes that they never saw, and on synthetic truths drilled at 100 m.

    python -m benchmarks.left_out [--parts targets others truths] [--out DIR]

All but the truths need GEOOPT_REFERENCE, whose holdout.py deals the folds and scores them.
"""

import argparse
import warnings
from pathlib import Path

import gstools
import numpy as np
import pandas as pd

import geoopt
import geoopt.geostats as gs
from benchmarks.harness import reference_folder, reference_module, save
from geoopt.mine.geometry import centres, sizes

REALIZATIONS = 128
SHOWN = ["bias %", "se", "slope", "RMSE", "CRPS", "c50", "c80", "c95", "promised/found"]

# Shape, nugget, major range in metres, and the deviation of log grades. The defaults never fit a spherical shape.
TRUTHS = [
    ("gaussian", 0.5, 147.5, 0.45),
    ("spherical", 0.2, 80, 0.8),
    ("exponential", 0.3, 250, 0.6),
    ("gaussian", 0.15, 60, 0.5),
    ("spherical", 0.4, 300, 1.0),
    ("exponential", 0.1, 100, 0.7),
]


def yardstick():
    """The reference folder's holdout.py, with more metals and domains of its deposits."""
    module = reference_module("holdout.py")
    lens = module.DATA / "lens-drilling/samples.csv"
    wolfpass = ["Wolfpass_collar.csv", "Wolfpass_survey.csv", "Wolfpass_WP_assay.csv"]
    babbitt = [f"{name}_BABBITT.csv" for name in ("collar", "survey", "assay")]

    def nickel():
        table = module._tables("babbitt-cu-ni", babbitt, "NI", composite_m=3.048, units="ft")
        return table[table["hole"].isin(module._babbitt()["hole"])]

    module.DEPOSITS |= {
        "lens 4100": (lambda: module._domain(lens, 4100), 12, 1.2),
        "lens 4200": (lambda: module._domain(lens, 4200), 12, 1.05),
        "wolfpass Cu": (lambda: module._tables("wolfpass-cu-au", wolfpass, "CU_pct", composite_m=2.0), 24, 1.0),
        "babbitt Ni": (nickel, 24, 0.09),
    }
    return module


def scored(module, deposit, split):
    def defaults(train, targets, count):
        model = geoopt.GradeModel(train)
        return {
            "plain mean": np.full((len(targets), count), train.values.mean()),
            "OK": module.gaussian(model.krige(targets), count),
            "simulation": model.simulate(targets, count),
        }

    table = module.table(deposit, *module.predict(deposit, split, defaults, REALIZATIONS))
    table = table[SHOWN].assign(**{"RMSE / mean's": table["RMSE"] / table.loc["plain mean", "RMSE"]})
    table = table.drop("plain mean").round(3).rename_axis("method").reset_index()
    table.insert(0, "deposit", deposit)
    table.insert(1, "folds", split)
    print(table.to_string(index=False), flush=True)
    return table


def targets():
    module = yardstick()
    return pd.concat(scored(module, deposit, "holes") for deposit in ("lens", "wolfpass", "babbitt", "walker10"))


def others():
    module = yardstick()
    cases = [(deposit, "holes") for deposit in ("lens 4100", "lens 4200", "wolfpass Cu", "babbitt Ni")]
    cases += [(deposit, "blocks") for deposit in ("lens", "wolfpass", "babbitt")]
    return pd.concat(scored(module, *case) for case in cases)


def one_truth(seed):
    """A lognormal vein of 120 stopes, from GSTools' spectral method, drilled by 8 holes."""
    shape, nugget, reach, spread = TRUTHS[seed % len(TRUTHS)]
    deposit, random = geoopt.synthetic_deposit(seed, 100), np.random.default_rng(seed)
    blocks = gs.Blocks.boxes(centres(deposit.stopes), sizes(deposit.stopes), 5)
    structure = gs.Structure(model=shape, sill=1 - nugget, ranges=reach * np.array([1, 0.3, 0.7]), angles=(90, 0, 0))
    field, points = gstools.SRF(structure.to_gstools(), seed=seed), deposit.samples[["x", "y", "z"]].to_numpy()
    truth = blocks.average(2 * np.exp(spread * field(blocks.nodes.T) + spread**2 * nugget / 2))
    assays = 2 * np.exp(spread * (field(points.T) + random.normal(0, nugget**0.5, len(points))))
    grades = geoopt.GradeModel(gs.Samples(points, assays, deposit.samples["hole"])).simulate(blocks, REALIZATIONS)
    level = np.array([0.8])
    return {
        "seed": seed,
        "truth": f"{shape}, {reach:g} m",
        "stopes": gs.coverage(grades, truth, level)["covered"].item(),
        "mine": gs.coverage(grades.mean(axis=0)[None], truth.mean(), level)["covered"].item(),
        "bias": grades.mean() / truth.mean() - 1,
    }


def truths(seeds=range(1000, 1060)):
    runs = pd.DataFrame(map(one_truth, seeds)).drop(columns="seed")
    both = pd.concat([runs, runs.assign(truth="all")]).groupby("truth", sort=False)
    return both.mean().round(3).assign(truths=both.size()).reset_index()


def main():
    parts = {part.__name__: part for part in (targets, others, truths)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in asked.parts:
        if name == "truths" or reference_folder():
            save(parts[name](), asked.out, f"left_out_{name}")
        else:
            print(f"The part {name} is skipped: it needs GEOOPT_REFERENCE.")


if __name__ == "__main__":
    main()
