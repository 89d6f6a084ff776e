"""What a stochastic schedule, re-planning and more drilling are each worth, on the true grades.

    python -m benchmarks.gain [--truths N] [--first-seed N] [--processes N] [--out DIR]

The truths are synthetic: the paper's deposit, a more erratic one, and the blending mine. Grades are estimated with the
defaults, so every variogram is fitted. Finished deposits are kept, so the command resumes.
"""

import argparse
import os
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.harness import save
from geoopt.comparison.statistics import mean_interval
from geoopt.examples.gold import TABLE_1
from geoopt.geostats import Structure, Variogram
from geoopt.jobs.drill import intercept_error
from geoopt.learning.backtest import play_policies, scores
from geoopt.learning.drilling import Holes, outcomes
from geoopt.learning.holes import Orebody
from geoopt.learning.life import Start
from geoopt.report.tables import latex

FIRST_SEED = 201  # The policies were developed on seeds below 20.
ERRATIC = Variogram(
    nugget=0.65, structures=[Structure(model="spherical", sill=0.35, ranges=(90, 25, 60), angles=(90, 0, 0))]
)
VARIOGRAMS = {"paper": TABLE_1, "erratic": ERRATIC}
CASES = [("paper", 100), ("erratic", 50), ("blend", 50)]
INFILLED = [("paper", 100)]  # These get more holes, at half their spacing.
FIXED_WORK, REVIEW_WORK, DRILLED_TRUTHS = 3.0, 1.5, 6
PAIRS = [
    ("fixed", "fixed from OK"),
    ("fixed", "fixed from E-type"),
    ("routing", "fixed"),
    ("control", "fixed"),
    ("stochastic", "fixed"),
    *((policy, "control") for policy in ("ok", "etype", "stochastic", "foresight")),
    ("infill, predicted", "no infill, predicted"),
    ("infill, realised", "no infill, realised"),
]


def blending_mine(seed, spacing_m):
    with tempfile.TemporaryDirectory() as folder:
        path = geoopt.write_example(folder, seed=seed, spacing_m=spacing_m, name="blend")
        stated = {"stockpiles.1.reclaim_grade": {"cu": 1.5, "au": 0.6, "as": 0.07}}
        study = geoopt.load_study(path, {"simulation.validation_realizations": 0} | stated)
    return study, geoopt.estimate(study, checks=False)


def estimated(deposit, seed, *spacings_m, realizations=50, validation=DRILLED_TRUTHS):
    """A study with the holes of all these spacings, and its grades."""
    drilled = [geoopt.synthetic_deposit(seed, each, variogram=VARIOGRAMS[deposit]) for each in spacings_m]
    samples = pd.concat([each.samples.assign(hole=f"{n}-" + each.samples["hole"]) for n, each in enumerate(drilled)])
    with tempfile.TemporaryDirectory() as folder:
        path = geoopt.write_example(folder, seed=seed)
        samples.to_csv(path.with_name("samples.csv"), index=False)
        drilled[0].truth.to_csv(path.with_name("truth.csv"), index=False)
        simulation = {"realizations": realizations, "validation_realizations": validation}
        study = geoopt.load_study(path, {"simulation": simulation})
    return study, geoopt.estimate(study, checks=False)


def infill(deposit, seed, spacing_m, study, grades, start):
    """What ``drill`` predicts that a finer grid gains, and what such holes gain when drilled in the truth."""
    body = Orebody(grades.mine.stopes, study.settings.drilling.stand_off_m)
    holes = Holes.of(body.grid(spacing_m / 2), body, intercept_error(study, grades, body)[0])
    predicted = outcomes(start, {"grid": holes}, grades.arrays["validation"], 0, perfect=False)
    for name, policy in (("control", "no infill, predicted"), ("grid", "infill, predicted")):
        means = predicted[predicted["programme"] == name].drop(columns=["truth", "programme"]).mean()
        yield {
            "policy": policy,
            **means,
            "cost": holes.table["length_m"].sum() * study.settings.drilling.cost_per_m * (name == "grid"),
        }
    known = replace(start.prior, grades=estimated(deposit, seed, spacing_m, spacing_m / 2)[1].arrays["realizations"])
    beliefs = {"no infill, realised": start.prior, "infill, realised": known}
    plans = {name: start.replanned(belief, start.fixed, 0) for name, belief in beliefs.items()}
    yield from scores(start, grades.arrays["truth"], plans)


def one_deposit(deposit, spacing_m, seed):
    study, grades = blending_mine(seed, spacing_m) if deposit == "blend" else estimated(deposit, seed, spacing_m)
    # The models differ by less than the usual gap of 1%, so no solve may stop there.
    fixed = geoopt.compare(study, grades, effort=geoopt.Effort(work=FIXED_WORK, gap=0))
    start = Start(fixed.problems["in_sample"], grades.arrays["ok"], fixed.schedule("stochastic"), REVIEW_WORK)
    plans = {"fixed from OK": fixed.schedule("ok"), "fixed from E-type": fixed.schedule("etype")}
    plans |= play_policies(start, grades.arrays["truth"], study.settings.backtest, seed)
    yield from scores(start, grades.arrays["truth"], plans)
    if (deposit, spacing_m) in INFILLED:
        yield from infill(deposit, seed, spacing_m, study, grades, start)


def kept_deposit(case, folder):
    path = folder / "deposits" / "{}-{}-{}.csv".format(*case)
    if not path.exists():
        warnings.simplefilter("ignore", geoopt.GeooptWarning)
        save(pd.DataFrame(one_deposit(*case)).round(), path.parent, path.stem)
    labels = dict(zip(("deposit", "spacing_m", "seed"), case, strict=True))
    return pd.read_csv(path).assign(**labels).set_index(list(labels)).reset_index()


def differences(runs):
    """Paired over the truths, in M$."""
    for (deposit, spacing_m), own in runs.groupby(["deposit", "spacing_m"], sort=False):
        for measure in ("net", "npv"):
            wide = own.pivot(index="seed", columns="policy", values=measure) / 1e6
            for first, second in (pair for pair in PAIRS if pair[0] in wide):
                gain = (wide[first] - wide[second]).to_numpy()
                row = {"case": f"{deposit}, {spacing_m} m", "measure": measure, "policy": first, "against": second}
                yield row | mean_interval(gain)._asdict() | {"truths": len(gain), "won": int((gain > 0).sum())}


def by_case(table):
    """The same differences as text, with one column for each case."""
    shown = table["mean"].map("{:+.2f} ± ".format) + (table["high"] - table["mean"]).map("{:.2f}".format)
    rows = [table[name] for name in ("measure", "policy", "against", "case")]
    return shown.groupby(rows, sort=False).first().unstack(sort=False).fillna("").reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results/gain"))
    asked = parser.parse_args()
    os.environ["GEOOPT_THREADS"] = "1"
    cases = [(*case, seed) for seed in range(asked.first_seed, asked.first_seed + asked.truths) for case in CASES]
    with ProcessPoolExecutor(asked.processes) as pool:
        runs = pd.concat(pool.map(partial(kept_deposit, folder=asked.out), cases))
    runs.to_csv(asked.out / "gain_runs.csv", index=False, float_format="%.0f")
    table = pd.DataFrame(differences(runs))
    table.round(3).to_csv(asked.out / "gain_differences.csv", index=False)
    save(shown := by_case(table), asked.out, "gain_by_case")
    (asked.out / "gain_by_case.tex").write_text(latex(shown), encoding="utf-8")


if __name__ == "__main__":
    main()
