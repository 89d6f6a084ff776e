"""Ways to simulate several metals, on holes that they never saw; and what more metals cost in time.

    python -m benchmarks.metals [--parts left_out time] [--out DIR]

gstlearn's PPMT and MAF turn the metals into factors, which are then simulated as geoopt simulates any one grade. It
needs GEOOPT_REFERENCE. The prices are round figures of ours.
"""

import argparse
import contextlib
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import gstlearn
import numpy as np
import pandas as pd
import tomli_w
from scipy.spatial import KDTree

import geoopt
from benchmarks.harness import reference_folder, save
from geoopt.estimation import folds
from geoopt.study.study import study_of

SHIFT = 10.0  # A factor is simulated as a grade, which is never negative.
TERMS = {"cu": {"price_per_lb": 4.0, "recovery": 0.88}, "au": {"price_per_oz": 2000, "recovery": 0.7}}
TERMS |= {"ni": {"price_per_lb": 8.0, "recovery": 0.6}, "s": {}}
WOLFPASS = {
    name: f"wolfpass-cu-au/Wolfpass_{file}.csv"
    for name, file in (("collar",) * 2, ("survey",) * 2, ("assay", "WP_assay"))
}
BABBITT = {name: f"babbitt-cu-ni/{name}_BABBITT.csv" for name in ("collar", "survey", "assay")}
DEPOSITS = {
    "wolfpass": (WOLFPASS | {"composite_m": 6.0}, ("cu", "au")),
    "babbitt": (BABBITT | {"units": "ft", "composite_m": 6.096}, ("cu", "ni", "s")),
}
INTERCEPT_M = 24.0
QUICK_KRIGING = {"neighbours": 16, "even_holes": False}  # Only the simulation is scored here.
MOST_HOLES, WEDGES = 90, ("B1-100A", "B1-100B")  # Those two holes repeat their parent's assays, and would leak.


def deposit_study(deposit, scratch):
    """Of a large deposit, the holes that are nearest to its middle."""
    samples, metals = DEPOSITS[deposit]
    collar, assay = (
        pd.read_csv(reference_folder() / "data" / samples[name], dtype=str) for name in ("collar", "assay")
    )
    places = collar[collar["BHID"].isin(assay.dropna(subset=assay.columns[3])["BHID"])].set_index("BHID")
    places = places[["XCOLLAR", "YCOLLAR"]].astype(float)
    near = ((places - places.median()) ** 2).sum(axis=1).nsmallest(MOST_HOLES).index.difference(WEDGES)
    assay[assay["BHID"].isin(near)].to_csv(Path(scratch, "assay.csv"), index=False)
    document = {"samples": samples | {"assay": str(Path(scratch, "assay.csv"))}, "kriging": QUICK_KRIGING}
    document["design"] = {"method": "lattice"}  # It needs no bodies, so all the core is scored as one domain.
    text = tomli_w.dumps(document | {"metals": {name: TERMS[name] for name in metals}})
    return study_of(reference_folder() / "data" / "study.toml", text)


def _table(points, values):
    names = [f"v{m}" for m in range(len(values))]
    table = gstlearn.Db.create()
    for name, column in zip(["x", "y", "z", *names], [*points.T, *values], strict=True):
        table[name] = np.array(column)
    table.setLocators(["x", "y", "z"], gstlearn.ELoc.X)
    table.setLocators(names, gstlearn.ELoc.Z)
    return table, names


def _linear(factors, scores):
    loads = np.linalg.lstsq(np.c_[factors.T, np.ones(factors.shape[1])], np.transpose(scores))[0]
    return lambda drawn: loads[:-1].T @ drawn + loads[-1, :, None]


def ppmt(points, scores):
    """The factors of some normal scores, and the function that turns factors back.

    gstlearn's own way back did not restore the correlations for us. This one is linear, plus what that misses at the
    nearest sample in the space of the factors.
    """
    table, names = _table(points, scores)
    gstlearn.PPMT.create(ndir=50, flagPreprocessing=False).fit(table, names, True, 30)
    factors = table[:][:, -len(names) :].T
    linear, tree = _linear(factors, scores), KDTree(factors.T)
    return factors, lambda drawn: linear(drawn) + (scores - linear(factors))[:, tree.query(drawn.T)[1]]


def maf(points, scores):
    table, names = _table(points, scores)
    transform = gstlearn.PCA()
    transform.maf_compute_interval(table, 20.0, 60.0)
    transform.dbZ2F(table)
    factors = table[:][:, -len(names) :].T
    return factors, _linear(factors, scores)


def by_factors(transform):
    """Stands in for the joint simulation of a unit. Factors need samples that have every metal."""
    jointly = folds.in_unit

    def in_unit(model, number, blocks):
        kriged, draws = jointly(model, number, blocks)
        domains = [of_metal.domains[model.units[number].name] for of_metal in model.models]
        samples, scores = folds.complete([domain.transform.scores for domain in domains])
        factors, back = transform(samples.points, scores)
        drawn = [
            geoopt.GradeModel(samples.with_values(factor + SHIFT), QUICK_KRIGING, {"seed": m}).simulate(
                blocks.nodes, draws.shape[-1]
            )
            for m, factor in enumerate(factors)
        ]
        scores = back(np.reshape(drawn, (len(drawn), -1)) - SHIFT).reshape(np.shape(drawn))
        return kriged, np.array(
            [blocks.average(of.transform.back(own)) for of, own in zip(domains, scores, strict=True)]
        )

    return mock.patch.object(folds, "in_unit", in_unit)


def left_out(deposit, method):
    with tempfile.TemporaryDirectory() as scratch:
        study = deposit_study(deposit, scratch)
    simulation = study.settings.simulation.model_copy(update={"joint": method != "independent"})
    study = replace(study, settings=study.settings.model_copy(update={"simulation": simulation}))
    with by_factors({"PPMT": ppmt, "MAF": maf}[method]) if method in ("PPMT", "MAF") else contextlib.nullcontext():
        scored = geoopt.holdout(study, length_m=INTERCEPT_M)
    scores, pairs = scored.scores().query("method == 'etype'").set_index("metal"), scored.correlations()
    row = {"deposit": deposit, "method": method, "intercepts": len(scored.table)}
    row |= {"value_covered_80": scores["covered_80"].iloc[0]}
    row["worst_correlation_error"] = (pairs["realizations"] - pairs["intercepts"]).abs().max()
    return row | {f"{score}_{metal}": scores[score][metal] for score in ("crps", "rmse") for metal in scores.index}


def seconds_to_estimate(spacing_m):
    """The blending example's stopes, with its first metal and with all three."""
    alone = {"metals.au": None, "metals.as": None, "targets": None, "stockpiles": None, "truth": None, "prices": None}
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = geoopt.write_example(scratch, name="blend", spacing_m=spacing_m)
        for changes in (alone, alone, {}):
            study, began = geoopt.load_study(path, changes), time.monotonic()
            geoopt.estimate(study)
            seconds = round(time.monotonic() - began, 1)
            rows.append({"spacing_m": spacing_m, "metals": len(study.settings.metals), "seconds": seconds})
    return pd.DataFrame(rows[1:])  # The first run loads the kernels.


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=("left_out", "time"), default=("left_out", "time"))
    parser.add_argument("--methods", nargs="+", default=("joint", "independent", "PPMT", "MAF"))
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    for method in asked.methods if "left_out" in asked.parts else ():
        rows = [left_out(deposit, method) for deposit in DEPOSITS]
        save(pd.DataFrame(rows).round(4), asked.out, "metals_left_out", keeping="method")
    if "time" in asked.parts:
        save(pd.concat(map(seconds_to_estimate, (25, 50, 100))), asked.out, "metals_time")


if __name__ == "__main__":
    main()
