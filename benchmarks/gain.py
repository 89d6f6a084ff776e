"""What stochastic scheduling gains against the truth, and how many realizations are enough.

    python -m benchmarks.gain [--truths N] [--work UNITS] [--processes N] [--out DIR]

Each synthetic truth is drilled at three spacings. Every model is scheduled with the same effort, is offered the
others' schedules, and is scored on the true grades. Finished deposits are kept, so the command resumes.
"""

import argparse
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.harness import save
from geoopt.comparison.contest import best_offered, contest
from geoopt.comparison.statistics import mean_interval
from geoopt.optimizer.solve import improve
from geoopt.report.tables import latex
from geoopt.schedule.valuation import play

FIRST_SEED = 201
SPACINGS_M = (25, 50, 100)
COUNTS = (5, 15, 50, 150)
PAIRS = {
    "gain": [
        ("50 realizations", "ok"),
        ("50 realizations", "etype"),
        ("50 realizations, fitted", "ok"),
        ("50 realizations, fitted", "etype, fitted"),
        ("50 realizations", "50 realizations, fitted"),
        ("true grades", "50 realizations"),
    ],
    "realizations": [
        *[(f"{count} realizations", "etype") for count in COUNTS],
        *[(f"{count} realizations", f"{COUNTS[-1]} realizations") for count in COUNTS[:-1]],
    ],
}


def grade_models(study):
    """Simulation is given the truth's own variogram, or ("fitted") has to find one as kriging does."""
    known = geoopt.estimate(study.changed({"simulation.realizations": max(COUNTS)}), checks=False)
    unknown = {"simulation.variogram": None, "simulation.validation_realizations": 0}
    fitted, realizations = geoopt.estimate(study.changed(unknown), checks=False), known.arrays["realizations"]
    return known, {
        "ok": fitted.arrays["ok"],
        "etype, fitted": fitted.arrays["etype"],
        "etype": realizations[:, :50].mean(axis=1),
        "50 realizations, fitted": fitted.arrays["realizations"],
        **{f"{count} realizations": realizations[:, :count] for count in COUNTS},
    }


def schedules(results):
    return [result.schedule for result in results.values()]


def solved(problems, work):
    """A contest, and one more round in which each model fits the best shape that any has found to its own grades."""
    # The models differ by less than the usual gap of 1%, so no solve may stop there.
    results = contest(problems, geoopt.Effort(work=work * 4 / 7, gap=0))
    again = geoopt.Effort(work=work * 3 / 7, gap=0, seed=1)
    results = {name: improve(result, again, starts=schedules(results)) for name, result in results.items()}
    return {name: best_offered(result, schedules(results)) for name, result in results.items()}


def one_deposit(seed, spacing_m, work):
    with tempfile.TemporaryDirectory() as folder:
        study = geoopt.load_study(geoopt.write_example(folder, seed=seed, spacing_m=spacing_m))
        known, models = grade_models(study)
    problem = study.problem(known)
    judges = {name: replace(problem, grades=known.arrays[name]) for name in ("truth", "validation")}
    results = solved({name: replace(problem, grades=grades) for name, grades in models.items()}, work)
    # The model that knows the truth comes afterwards, so that no other can start from its schedule.
    effort = geoopt.Effort(work=work, gap=0)
    results["true grades"] = geoopt.optimize(judges["truth"], effort, starts=schedules(results))
    for name, result in results.items():
        row = {"seed": seed, "spacing_m": spacing_m, "schedule": name, "gap": result.gap}
        row["promised_net"] = result.values.objective
        for grades, judge in judges.items():
            values = play(judge, result.schedule).values
            row |= {f"{grades}_npv": values.replayed_npv, f"{grades}_net": values.replayed_npv - values.penalty}
        yield row


def kept_deposit(deposit, work, folder):
    seed, spacing_m = deposit
    path = folder / "deposits" / f"seed-{seed}-spacing-{spacing_m}-work-{work:g}.csv"
    if not path.exists():
        warnings.simplefilter("ignore", geoopt.GeooptWarning)
        save(pd.DataFrame(one_deposit(seed, spacing_m, work)), path.parent, path.stem)
    return pd.read_csv(path)


def differences(runs, pairs):
    """Intervals are over truths, which are independent; the spacings of one truth are averaged first."""
    wide = runs.pivot(index=["spacing_m", "seed"], columns="schedule") / 1e6
    for (first, second), measure in product(pairs, ("truth_npv", "truth_net", "validation_net")):
        gain = wide[measure][first] - wide[measure][second]
        for spacing, values in [*gain.groupby("spacing_m"), ("all", gain.groupby("seed").mean())]:
            row = {"schedule": first, "against": second, "M$ of": measure, "spacing_m": spacing}
            yield row | mean_interval(values.to_numpy())._asdict()


def by_spacing(table):
    """The same differences as text, with one column for each spacing."""
    shown = table["mean"].map("{:+.2f} ± ".format) + (table["high"] - table["mean"]).map("{:.2f}".format)
    rows = [table[name] for name in ("M$ of", "schedule", "against", "spacing_m")]
    return shown.groupby(rows, sort=False).first().unstack(sort=False).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=int, default=10)
    parser.add_argument("--work", type=float, default=7)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results/gain"))
    asked = parser.parse_args()
    deposits = product(range(FIRST_SEED, FIRST_SEED + asked.truths), SPACINGS_M)
    with ProcessPoolExecutor(asked.processes) as pool:
        runs = pd.concat(pool.map(partial(kept_deposit, work=asked.work, folder=asked.out), deposits))
    means = runs.groupby(["spacing_m", "schedule"], sort=False).mean().drop(columns="seed")
    save(means.reset_index(), asked.out, "means")
    for name, pairs in PAIRS.items():
        table = pd.DataFrame(differences(runs, pairs))
        table.to_csv(asked.out / f"{name}.csv", index=False)
        save(shown := by_spacing(table), asked.out, f"{name}_by_spacing")
        (asked.out / f"{name}_by_spacing.tex").write_text(latex(shown), encoding="utf-8")


if __name__ == "__main__":
    main()
