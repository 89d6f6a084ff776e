"""The share of a vein's value that designed stopes hold, on its exact grades; and the cost of large block models.

    python -m benchmarks.design [--parts veins lens large] [--out DIR]

The veins and the lens need GEOOPT_REFERENCE, whose veins.py makes the veins and scores the solids.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

import geoopt
from benchmarks.harness import measure, reference_folder, reference_module, save
from geoopt.examples.gold import vein_of_stopes
from geoopt.mine.solids import inside_any

# Seed, strike, dip (above 90 to the other side), and the offset of each vein. The first is the reference case.
VEINS = [(1, 30, 65, (0,)), (2, 100, 50, (0,)), (3, 0, 90, (0,)), (4, 155, 125, (0,)), (5, 70, 75, (0, 26))]


def veins():
    module, rows = reference_module("cases/dipping-vein/veins.py"), []
    for case in VEINS:
        vein, row = module.Veins(*case), {"strike": case[1], "dip": case[2], "veins": len(case[3])}
        for source, write in (("blocks", vein.write), ("drilling", vein.drill)):
            with tempfile.TemporaryDirectory() as folder:
                study, began = geoopt.load_study(write(folder)), time.monotonic()
                grades = geoopt.estimate(study, checks=False)
            row[f"{source}_s"] = time.monotonic() - began
            grams = sum(vein.worth(solid.corners, 32)[1] for solid in grades.mine.stopes["solid"])
            row[f"{source}_share"] = grams / vein.ceiling()
        print(row, flush=True)
        rows.append(row)
    return pd.DataFrame(rows).round(3)


def lens():
    """The command's wall time, and the share of domain 4001's sampled metal that lies in stopes."""
    rows, samples = [], reference_folder() / "data/lens-drilling/samples.csv"
    own = pd.read_csv(samples).query("domain == 4001")
    for domains in ([4001], [4001, 4100, 4200]):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(f"[samples]\nfile = '{samples}'\ndomains = {domains}\n")
            _, cost = measure("-m", "geoopt", "estimate", folder, "--out", Path(folder, "out"))
            grades = geoopt.load_estimate(Path(folder, "out"))
        stopes, metal = grades.mine.stopes, own["grade"] * own["length"]
        held = metal[inside_any(list(stopes["solid"]), own[["x", "y", "z"]].to_numpy())].sum() / metal.sum()
        means = {name: np.average(grades.of_stopes().arrays[name], weights=stopes["ore_t"]) for name in ("ok", "etype")}
        rows.append({"domains": str(domains), "stopes": len(stopes), "sampled_metal": held, **means} | cost)
    return pd.DataFrame(rows).round(3)


def _blocks(shape, side):
    """Centres, and the grade of a thick wavy body that dips through them."""
    x, y, z = (np.indices(shape).reshape(3, -1) + 0.5) * side
    across = y - y.mean() - 0.4 * (z - z.mean()) - 8 * np.sin(x / 50)
    return {"x": x, "y": y, "z": z}, 0.2 + 5 * np.exp(-((across / 20) ** 2)) * (1 + 0.4 * np.sin(x / 31 + z / 23))


def large():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        places, grade = _blocks((200, 100, 100), 2.5)
        pd.DataFrame(places | {"au": grade.round(3)}).to_csv(folder / "blocks.csv", index=False)
        (folder / "study.toml").write_text('grades.block_model = "blocks.csv"')
        _, cost = measure("-m", "geoopt", "estimate", folder, "--out", folder / "designed")
        rows.append(
            {"job": "2 million blocks of CSV, designed", "stopes": len(pd.read_csv(folder / "designed/stopes.csv"))}
            | cost
        )

        places, grade = _blocks((250, 100, 200), 4.0)
        random, stopes = np.random.default_rng(0), vein_of_stopes(25, 40, np.random.default_rng(0))
        draws = {f"au_{n}": grade * random.lognormal(0, 0.3, len(grade)) for n in range(50)}
        pyarrow.parquet.write_table(pyarrow.table(places | draws), folder / "blocks.parquet")
        del draws
        stopes.assign(y=200.0, z=stopes["z"] + 870).to_csv(folder / "stopes.csv", index=False)
        (folder / "study.toml").write_text('mine.stopes = "stopes.csv"\ngrades.block_model = "blocks.parquet"')
        _, cost = measure("-m", "geoopt", "estimate", folder, "--out", folder / "averaged")
        rows.append({"job": "5 million blocks × 50 of Parquet, into stopes", "stopes": len(stopes)} | cost)
    return pd.DataFrame(rows)


def main():
    parts = {part.__name__: part for part in (veins, lens, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in asked.parts:
        if name == "large" or reference_folder():
            save(parts[name](), asked.out, f"design_{name}")
        else:
            print(f"The part {name} is skipped: it needs GEOOPT_REFERENCE.")


if __name__ == "__main__":
    main()
