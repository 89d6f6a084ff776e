"""Stopes that are designed from the drilling of several bodies, against the truth.

    python -m benchmarks.bodies [--parts fresh relabelled] [--seeds FIRST COUNT] [--out DIR]

The deposits are synthetic. One in three has no log, so that its ore is told by the assays alone.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geoopt
from benchmarks.deposits import CUTOFF, fresh_deposit, true_totals, write_study
from benchmarks.harness import save
from geoopt.access.ore_drives import whole_ore_t
from geoopt.mine.geometry import solid_nodes

NODES = 1500  # in each stope, for its true grade


def whole_tonnes(grades):
    return whole_ore_t(grades.mine) + grades.mine.stopes["waste_t"].to_numpy()


def scored(seed):
    deposit, kinds = fresh_deposit(seed)
    with tempfile.TemporaryDirectory() as scratch:
        study = geoopt.load_study(write_study(deposit, scratch, is_logged := seed % 3 != 2))
    began = time.monotonic()
    grades = geoopt.estimate(study)
    seconds, stopes, tonnes = time.monotonic() - began, grades.mine.stopes, whole_tonnes(grades)
    nodes = solid_nodes(stopes, NODES)
    true = tonnes * nodes.average(deposit.grade(nodes.nodes))
    promised = whole_ore_t(grades.mine)[:, None] * grades.of_stopes().arrays.validation
    (low, high), (true_t, above) = np.quantile(promised, [0.1, 0.9], axis=1), true_totals(deposit)
    row = {"seed": seed, "kinds": " ".join(kinds), "logged": is_logged, "bodies": len(deposit.bodies)}
    row |= {
        "found": len(grades.bodies),
        "stopes": len(stopes),
        "body_tonnes": grades.checks.bodies["tonnes"].sum() / true_t,
    }
    row |= {"value": (true - CUTOFF * tonnes).sum() / above, "promised": promised.mean(axis=1).sum() / true.sum()}
    row |= {"covered_80": np.mean((low <= true) & (true <= high)), "true_kg": true.sum() / 1e3}
    row |= {"left_out_covered_80": grades.checks.crossings["metal_held"].mean(), "seconds": round(seconds)}
    print(pd.DataFrame([row]).round(3).to_string(index=False, header=False), flush=True)
    return row


def fresh(seeds):
    """``value`` is the share of all the gold above the cut-off that the stopes hold. The last row pools the stopes."""
    table = pd.DataFrame(map(scored, seeds))
    pooled = {"kinds": "all", **table[["bodies", "found", "stopes", "true_kg", "seconds"]].sum()}
    pooled |= table[["body_tonnes", "value", "left_out_covered_80"]].mean().to_dict()
    pooled["promised"] = np.average(table["promised"], weights=table["true_kg"])
    pooled["covered_80"] = np.average(table["covered_80"], weights=table["stopes"])
    return pd.concat([table.astype({"seed": object}), pd.DataFrame([pooled])]).round(3)


def recoded(folder, count, by):
    """Give the ore so many codes: by hole, by each hole's depth in the body, or by the intercept's grade."""
    log, assays = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("lithology", "assay"))
    ore = log[log["rock"] != "AND"]
    metal = assays.assign(metal=assays["au_ppm"]).groupby("hole")["metal"].mean()
    keys = {
        "hole": np.random.default_rng(count).random(len(ore)),
        "depth": ore["from"],
        "grade": ore["hole"].map(metal),
    }
    ranks = pd.Series(np.asarray(keys[by]), ore.index).rank(method="first") - 1
    log.loc[ore.index, "rock"] = [f"V{int(rank * count // len(ore))}" for rank in ranks]
    log.to_csv(Path(folder, "lithology.csv"), index=False)
    return sorted(set(log["rock"]) - {"AND"})


def relabelled(seeds):
    rows = []
    for seed in seeds[:3]:
        for count, by in ((1, "hole"), (2, "hole"), (12, "hole"), (3, "depth"), (3, "grade")):
            with tempfile.TemporaryDirectory() as scratch:
                path = write_study(fresh_deposit(seed)[0], scratch, True)
                study = geoopt.load_study(path, {"samples.domains": recoded(scratch, count, by)})
            grades = geoopt.estimate(study, checks=False)
            rows.append({"seed": seed, "codes": count, "by": by, "tonnes": round(whole_tonnes(grades).sum())})
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    return table.assign(change=(table["tonnes"] / table.groupby("seed")["tonnes"].transform("first") - 1).round(4))


def main():
    parts = {part.__name__: part for part in (fresh, relabelled)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seeds", nargs=2, type=int, default=(700, 14), metavar=("FIRST", "COUNT"))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    for name in asked.parts:
        save(parts[name](range(asked.seeds[0], sum(asked.seeds))), asked.out, f"bodies_{name}")


if __name__ == "__main__":
    main()
