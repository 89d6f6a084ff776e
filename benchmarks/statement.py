"""The statement of a resource and its classes, against the truth of fresh synthetic deposits.

    python -m benchmarks.statement [--seeds FIRST COUNT] [--out DIR]

A block's error is that of its metal, as the root mean square over a class, and as a share of that class's mean.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geoopt
from benchmarks.deposits import DENSITY, fresh_deposit, write_study
from benchmarks.harness import save
from geoopt.elements import GRAMS_PER_OUNCE
from geoopt.examples.bodies import WALL_GRADE

POINTS, POINTS_IN_A_BLOCK = 150_000, 12


def true_bodies(deposit, blocks):
    """Each true body's tonnes and ounces, under the name of the modelled body that holds the most of it."""
    random, places = np.random.default_rng(0), blocks[["x", "y", "z"]].to_numpy()
    for number, body in enumerate(deposit.bodies):
        half = np.array(body.size_m) / 2 * [1.4, 1.4, 2.5] + 8
        points = body.placed(random.uniform(-half, half, (POINTS, 3)))
        grades, each_t = body.grades(points), DENSITY * np.prod(2 * half) / POINTS
        points, grades = points[grades > 0], grades[grades > 0]
        for earlier in deposit.bodies[:number]:
            grades = np.where(earlier.grades(points) > 0, 0, grades)
        held = blocks["ore_t"].where(body.grades(places) > 0, 0).groupby(blocks["body"]).sum()
        yield held.idxmax() if held.any() else "", each_t * (grades > 0).sum(), each_t * grades.sum() / GRAMS_PER_OUNCE


def block_errors(deposit, blocks):
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(blocks), POINTS_IN_A_BLOCK, 3))
    points = blocks[["x", "y", "z"]].to_numpy()[:, None] + offsets * blocks["dx"].iloc[0]
    grades = deposit.grade(points.reshape(-1, 3)).reshape(len(blocks), -1)
    true = np.where(grades > WALL_GRADE, grades, 0).mean(axis=1)
    for name, rows in blocks.groupby("class").indices.items():
        stated = blocks["au_gpt"].to_numpy()[rows]
        row = {"class": name, "tonnes": blocks["ore_t"].iloc[rows].sum()}
        yield row | {
            "block_error": np.sqrt(np.mean((true[rows] - stated) ** 2)) / stated.mean(),
            "total_error": abs(true[rows].sum() / stated.sum() - 1),
        }


def scored(seed):
    deposit = fresh_deposit(seed)[0]
    with tempfile.TemporaryDirectory() as scratch:
        path = write_study(deposit, scratch, seed % 3 != 2)
        grades = geoopt.estimate(geoopt.load_study(path, {"simulation.validation_realizations": 0}))
    stated = grades.checks.resources.query("cutoff == 0 and `class` == 'all'").set_index("body")
    true = pd.DataFrame(true_bodies(deposit, grades.blocks), columns=["body", "true_tonnes", "true_content"])
    bodies = true.groupby("body").sum().join(stated.filter(regex="^(tonnes|content)")).reset_index()
    print(seed, flush=True)
    return bodies.assign(seed=seed), pd.DataFrame(block_errors(deposit, grades.blocks)).assign(seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", nargs=2, type=int, default=(700, 14), metavar=("FIRST", "COUNT"))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    bodies, classes = (
        pd.concat(part) for part in zip(*map(scored, range(asked.seeds[0], sum(asked.seeds))), strict=True)
    )
    for name in ("tonnes", "content"):
        bodies[f"{name}_held"] = bodies[f"true_{name}"].between(bodies[f"{name}_p10"], bodies[f"{name}_p90"])
    save(bodies.round(), asked.out, "statement_bodies")
    save(classes.round(3), asked.out, "statement_classes")
    print(bodies.filter(like="_held").mean().round(2).to_string())
    for name, own in classes.groupby("class"):
        errors = np.average(own[["block_error", "total_error"]], axis=0, weights=own["tonnes"]).round(3)
        print(
            f"{name}: {own['tonnes'].sum() / 1e6:.1f} Mt in {len(own)} deposits, with errors by the tonne of {errors}"
        )


if __name__ == "__main__":
    main()
