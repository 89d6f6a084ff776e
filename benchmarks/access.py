"""Draw the development of real and synthetic mines, check it, and set its cost beside a portal for each body.

    python -m benchmarks.access [--cases NAME ...] [--kept DIR] [--out DIR]

The stopes are designed first, which takes far longer than their networks, so those estimates are kept. The real
deposits and three-bodies need GEOOPT_REFERENCE. The prices, and the haulage of 1 $ for each tonne-kilometre, are ours.
"""

import argparse
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.deposits import fresh_deposit, write_study
from benchmarks.harness import reference_folder, save
from geoopt.access.ore_drives import whole_ore_t
from geoopt.access.planner import Planner
from geoopt.access.site import Site

FRESH = [f"fresh-{seed}" for seed in range(700, 714)]
REFERENCE = ["three-bodies", "lens", "tom", "wolfpass"]
QUICKLY = {"simulation.realizations": 8, "simulation.validation_realizations": 0}
HAULED = geoopt.Economics(haulage_cost_per_tkm=1.0)


def study_file(case, folder):
    if case in FRESH:
        seed = int(case.partition("-")[2])
        return write_study(fresh_deposit(seed)[0], folder, seed % 3 != 2)
    if case == "vein":
        return geoopt.write_example(folder, name="vein")
    if case == "three-bodies":
        return reference_folder() / "cases/three-bodies/logged.toml"
    data = reference_folder() / "data"
    if case == "lens":
        Path(folder, "study.toml").write_text(f"[samples]\nfile = '{data}/lens-drilling/samples.csv'\ndomains = [4001]")
        return folder
    files = [*data.glob("tom-zn-pb-ag/*.csv"), *data.glob("tom-zn-pb-ag/*.ply")]
    return geoopt.new_study(folder, files if case == "tom" else list(data.glob("wolfpass-cu-au/Wolfpass*.csv")))


def drawn(case, kept):
    with tempfile.TemporaryDirectory() as scratch:
        study = geoopt.load_study(study_file(case, scratch), QUICKLY)
        if not (kept / case / "estimate.json").exists():
            geoopt.write_estimate(replace(study, grades=geoopt.estimate(study, checks=False)), kept / case)
    mine, layout = geoopt.load_estimate(kept / case).mine, study.settings.layout
    stopes, began = mine.stopes.assign(ore_t=whole_ore_t(mine)), time.monotonic()
    mine = geoopt.lay_out(stopes, layout, study.surface, economics=HAULED)
    seconds, planner = time.monotonic() - began, Planner(stopes, Site(layout, study.surface, economics=HAULED))
    findings, table = geoopt.check_development(mine, layout, study.surface), mine.developments
    portals = ((table["kind"] == "capital") & ~table["id"].isin(mine.precedence["after"])).sum()
    row = {"case": case, "stopes": len(stopes), "districts": len(planner.districts), "portals": portals}
    row |= {"m_per_kt": 1e3 * mine.length_m.sum() / mine.rock_t.sum(), "cost_m": planner.cheapest().cost / 1e6}
    row["own_portals_m"] = planner.network(range(len(planner.districts)), shares=False).cost / 1e6
    print(row, *findings, sep="\n", flush=True)
    return row | {"findings": len(findings), "seconds": seconds}


def main():
    cases = ["vein", *FRESH, *(REFERENCE if reference_folder() else ())]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--kept", type=Path, default=Path("results/benchmarks/estimates"))
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    for case in asked.cases:
        save(pd.DataFrame([drawn(case, asked.kept)]).round(1), asked.out, "access", keeping="case")


if __name__ == "__main__":
    main()
