"""What stochastic scheduling gains against the truth, and how many realizations are enough.

    python -m benchmarks.gain [--truths N] [--work UNITS] [--out DIR]

Each synthetic truth is drilled at three spacings. OK, E-type and stochastic schedules are found fairly, and
scored on the true grades. Finished deposits are kept, so the command resumes.
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.harness import save
from geoopt.compare.statistics import mean_interval
from geoopt.schedule.optimizer import improve
from geoopt.schedule.valuation import play

SPACINGS_M = (25, 50, 100)
COUNTS = (5, 15, 150)


def one_deposit(seed, spacing_m, work):
    with tempfile.TemporaryDirectory() as folder:
        study = geoopt.load_study(
            geoopt.write_example(folder, seed=seed, spacing_m=spacing_m),
            {"simulation.realizations": max(COUNTS), "solver.work": work},
        )
    every = geoopt.estimate(study, checks=False)
    fifty = replace(every, arrays={**every.arrays, "realizations": every.realizations[:, :50]})
    comparison = geoopt.compare(study, fifty)
    schedules = {model: comparison.schedule(model) for model in comparison.results}
    # Every count gets the same effort and the same starts, from the two deterministic models. The control is the
    # E-type model with that effort, which shows what merely searching longer is worth.
    starts, effort = [schedules["ok"], schedules["etype"]], study.settings.solver.part(0.25)
    grades = {f"{count} realizations": every.realizations.values[:, :count] for count in sorted((*COUNTS, 50))}
    for name, values in (grades | {"control": comparison.grades.etype.values}).items():
        problem = replace(comparison.problems["in_sample"], grades=values)
        # Nothing is to be proven here, so the search is handed a bound that holds for any schedule.
        ceiling = float(problem.prices.gram.max() * problem.mine.feed_t @ problem.mean_head)
        schedules[name] = improve(
            geoopt.Result(problem, effort, "no_solution", None, None, ceiling, 0.0), effort, starts=starts
        ).schedule
    for name, schedule in schedules.items():
        row = {
            "seed": seed,
            "spacing_m": spacing_m,
            "schedule": name,
            "gap": comparison.results[name].gap if name in comparison.results else None,
        }
        for grades in ("truth", "validation"):
            values = play(comparison.problems[grades], schedule).values
            row |= {f"{grades}_npv": values.replayed_npv, f"{grades}_net": values.replayed_npv - values.penalty}
        yield row


def differences(runs, pairs):
    """Intervals are over truths, which are independent; the spacings of one truth are averaged first."""
    wide = runs.pivot(index=["spacing_m", "seed"], columns="schedule") / 1e6
    for first, second in pairs:
        for measure in ("truth_npv", "truth_net", "validation_net"):
            gain = wide[measure][first] - wide[measure][second]
            for spacing, values in [*gain.groupby("spacing_m"), ("all", gain.groupby("seed").mean())]:
                yield {
                    "schedule": first,
                    "against": second,
                    "M$ of": measure,
                    "spacing_m": spacing,
                    **mean_interval(values.to_numpy())._asdict(),
                }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", type=int, default=10)
    parser.add_argument("--work", type=float, default=3)
    parser.add_argument("--out", type=Path, default=Path("results/gain"))
    asked, tables = parser.parse_args(), []
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    for seed in range(201, 201 + asked.truths):
        for spacing_m in SPACINGS_M:
            name = f"deposit-{seed}-{spacing_m}-{asked.work:g}"
            if not (asked.out / f"{name}.csv").exists():
                save(pd.DataFrame(one_deposit(seed, spacing_m, asked.work)), asked.out, name)
            tables.append(pd.read_csv(asked.out / f"{name}.csv"))
    runs = pd.concat(tables)
    save(
        runs.groupby("schedule", sort=False).mean().drop(columns=["seed", "spacing_m"]).reset_index(),
        asked.out,
        "means",
    )
    save(pd.DataFrame(differences(runs, [("stochastic", "ok"), ("stochastic", "etype")])).round(3), asked.out, "gain")
    counts = [(f"{count} realizations", "control") for count in sorted((*COUNTS, 50))]
    save(pd.DataFrame(differences(runs, counts)).round(3), asked.out, "realizations")


if __name__ == "__main__":
    main()
