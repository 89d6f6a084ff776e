"""Time geoopt's scheduling, beside the whole MILP on SCIP, CBC and HiGHS.

    python -m benchmarks.scheduling [--quick] [--parts PART ...] [--out DIR]

The targets need the reference cases, which GEOOPT_REFERENCE names. Run it on an idle machine.
"""

import argparse
import json
import resource
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import geoopt
from benchmarks.cases import with_more_realizations, write_case, write_pillars, write_quarters
from benchmarks.harness import measure, reference_folder, save
from geoopt.optimizer.result import relative_gap
from geoopt.report.chart import Chart, grid
from geoopt.report.style import shared_legend

SOLVERS = ("scip", "cbc", "highs")
PARTS = ("targets", "whole_milp", "replan", "corners", "lp", "peers", "growth")
# Case, seconds, number of seeds, and the gap at which to stop.
TARGETS = [
    ("stopes-120", 60, 5, 0),
    ("pillars-60", 60, 5, 0),
    ("pillars-96", 60, 5, 0),
    ("three-rows-with-gaps", 60, 5, 0),
    ("periods-120", 60, 5, 0),
    ("planner-network", 300, 1, 0.03),
    ("planner-quarters", 300, 1, 0.05),
    ("stopes-9990", 600, 1, 0),
]


GENERATED = {
    "pillars-96": lambda folder: write_pillars(folder, 3),
    "three-rows-with-gaps": lambda folder: write_case(folder, 6, 5, 10, 20, rows=3, gaps=0.2, sequence="from-start"),
    "planner-quarters": lambda folder: write_quarters(reference_folder() / "cases/planner-network", folder),
    "stopes-9990": lambda folder: write_case(folder, 1, 333, 30),
    "periods-500": lambda folder: write_case(folder, 1, 20, 25, 500),
    "stope-periods-1000000": lambda folder: write_case(folder, 1, 100, 50, 200),
    "realizations-10000": lambda folder: with_more_realizations(write_case(folder / "few", 1), folder, 10_000),
}
CORNERS = [("periods-500", 60), ("realizations-10000", 60), ("stope-periods-1000000", 40)]
MOST_BYTES = 16 * 2**30  # of address space for each process at the corners of the limits
PEER_S = 60  # The whole MILP gets the cases of this limit.


class Bench:
    def __init__(self, scratch, out, only=None):
        self.only = only
        self.scratch, self.out, self.histories = scratch, out, []

    def _row(self, labels, found, cost):
        self.histories += [
            labels | dict(zip(("seconds", "objective", "bound"), moment, strict=True)) for moment in found["history"]
        ]
        gap = None if found["objective"] is None else relative_gap(found["objective"], found["bound"])
        first = next(
            (seconds for seconds, objective, _ in found["history"] if objective is not None and objective > 0), None
        )
        row = (
            labels
            | {name: found[name] for name in ("status", "objective", "bound")}
            | {"gap": gap, "first_paying_s": first}
            | cost
        )
        print(row, flush=True)
        return row

    def geoopt(self, case, limit_s, seed=1, solver="scip", gap=0):
        """The command as a user runs it, so that wall time includes starting Python and writing the files."""
        shutil.rmtree(out := self.scratch / "out", ignore_errors=True)
        flags = ["--time-limit", limit_s, "--seed", seed, "--solver", solver, "--gap", gap, "--out", out]
        _, cost = measure("-m", "geoopt", "schedule", case, *flags)
        labels = {"case": case.name, "method": f"geoopt, {solver}", "limit_s": limit_s, "seed": seed}
        return self._row(labels, json.loads((out / "summary.json").read_text()), cost)

    def whole(self, case, limit_s, solver):
        output, cost = measure("-m", "benchmarks.whole_milp", case, solver, limit_s)
        return self._row(
            {"case": case.name, "method": f"whole MILP, {solver}", "limit_s": limit_s, "seed": 0},
            json.loads(output),
            cost,
        )

    def draw(self, name, table, panels, draw):
        for file, content in Chart(name, "", lambda table: table, panels, draw).files(table).items():
            (self.out / file).write_bytes(content)

    def case(self, name):
        folder = self.scratch / name
        if name not in GENERATED:
            return reference_folder() / "cases" / name
        return folder if folder.exists() else GENERATED[name](folder)

    def _chosen(self, cases, quick):
        if quick or not reference_folder():
            print("A part is skipped: it needs a full run, and GEOOPT_REFERENCE.")
            return []
        return [case for case in cases if not self.only or case[0] in self.only]

    def targets(self, quick):
        rows = []
        for name, limit_s, seeds, gap in self._chosen(TARGETS, quick):
            rows += [self.geoopt(self.case(name), limit_s, seed, gap=gap) for seed in range(1, seeds + 1)]
            save(pd.DataFrame(rows).round(4), self.out, "targets")

    def whole_milp(self, quick):
        """SCIP and HiGHS each use one core, so they run side by side."""
        names = [name for name, limit_s, *_ in self._chosen(TARGETS, quick) if limit_s == PEER_S]
        jobs = [(self.case(name), PEER_S, solver) for name in names for solver in ("scip", "highs")]
        with ThreadPoolExecutor(2) as pool:
            if rows := list(pool.map(lambda job: self.whole(*job), jobs)):
                save(pd.DataFrame(rows).round(4), self.out, "whole_milp")

    def replan(self, quick):
        """From the reference schedule, after its eighth period."""
        for name, limit_s in self._chosen([("stopes-120", 10)], quick):
            case = shutil.copytree(self.case(name), self.scratch / "replanned", copy_function=shutil.copyfile)
            old = geoopt.check_file(geoopt.load_study(case), case / "reference-schedule.csv").values.objective
            with (case / "study.toml").open("a") as study:
                study.write('\n[actuals]\nfile = "reference-schedule.csv"\nthrough = 8\n')
            rows = [self.geoopt(case, limit_s, seed) | {"old_plan": old} for seed in range(1, 4)]
            save(pd.DataFrame(rows).round(4), self.out, "replan")

    def corners(self, quick):
        usual, rows = resource.getrlimit(resource.RLIMIT_AS), []
        for name, limit_s in self._chosen(CORNERS, quick):
            case = self.case(name)
            resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, usual[1]))
            rows.append(self.geoopt(case, limit_s))
            resource.setrlimit(resource.RLIMIT_AS, usual)
            save(pd.DataFrame(rows).round(4), self.out, "corners")

    def lp(self, quick):
        """The bound that each first-order method proves of the root LP, in the same seconds."""
        jobs = [
            (name, seconds, method)
            for name, seconds in self._chosen([("stopes-120", 3), ("periods-120", 20)], quick)
            for method in ("geoopt", "ortools", "highs")
        ]
        rows = [
            {"case": name, "method": method}
            | json.loads(measure("-m", "benchmarks.root_lp", self.case(name), method, seconds)[0].splitlines()[-1])
            for name, seconds, method in jobs
        ]
        if rows:
            save(pd.DataFrame(rows).round(1), self.out, "root_lp")

    def peers(self, quick):
        if quick:
            cases, limit_s = [write_case(self.scratch / "vein-32", 5, 4, 8, 12)], 3
        else:
            cases, limit_s = [self.case("three-rows-with-gaps")], 20
        self.histories = []
        rows = [
            run(case, limit_s, solver=solver)
            for case in cases
            for run in (self.geoopt, self.whole)
            for solver in SOLVERS
        ]
        save(pd.DataFrame(rows), self.out, "peers")
        history = pd.DataFrame(self.histories).astype({"objective": float, "bound": float})
        self.draw("convergence", history, grid(1, len(cases), 3.8), _draw_convergence)

    def growth(self, quick):
        usual, limit_s = ({"levels": 4, "per_level": 8, "periods": 12}, 2) if quick else ({}, 12)
        steps = [("stopes", 120, {}), ("periods", 25, {}), ("realizations", 50, {})]
        steps += [("stopes", 30, {"levels": 3, "per_level": 10}), ("stopes", 480, {"levels": 16, "per_level": 30})]
        steps += [("periods", n, {"periods": n}) for n in (12, 50)] + [
            ("realizations", n, {"realizations": n}) for n in (5, 500)
        ]
        runs, rows = {}, []
        for name, size, change in (
            [("realizations", 5, {"realizations": 5}), ("realizations", 50, {})] if quick else steps
        ):
            if (key := str(change)) not in runs:
                runs[key] = self.geoopt(write_case(self.scratch / f"{name}-{size}", 7, **usual | change), limit_s)
            rows.append({"grows": name, "size": size} | runs[key])
        save(table := pd.DataFrame(rows).sort_values(["grows", "size"]), self.out, "growth")
        self.draw(
            "growth_plot",
            table.astype({"gap": float}),
            grid(2, table["grows"].nunique(), 4.5, sharey="row", sharex="col"),
            _draw_growth,
        )


def _draw_convergence(table, axes):
    for ax, (case, own) in zip(axes, table.groupby("case"), strict=True):
        for number, (method, part) in enumerate(own.groupby("method")):
            style = {"color": f"C{number}", "where": "post"}
            ax.step(
                part["seconds"], part["objective"] / 1e6, label=method, marker="o" if len(part) == 1 else "", **style
            )
            ax.step(part["seconds"], part["bound"] / 1e6, linestyle="--", marker="v" if len(part) == 1 else "", **style)
        ax.set(title=case, xlabel="Time (s)", ylabel="Objective, and dashed its bound (M$)")
        best = own["objective"].max() / 1e6
        ax.set_ylim(best - 0.15 * abs(best), best + 0.15 * abs(best))
    shared_legend(axes)


def _draw_growth(table, axes):
    for (upper, lower), (name, part) in zip(axes.reshape(2, -1).T, table.groupby("grows"), strict=True):
        upper.plot(part["size"], 100 * part["gap"], marker="o")
        lower.plot(part["size"], part["peak_gb"], marker="o")
        upper.set(ylabel=f"Proven gap after {part['limit_s'].max()} s (%)")
        lower.set(xlabel=name.capitalize(), ylabel="Peak memory (GB)")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--only", nargs="+", metavar="CASE", help="repeat some of the cases")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), asked.out, asked.only)
        bench.geoopt(write_case(Path(scratch) / "compile-the-kernels", 1, 2, 3, 4), 5)
        for part in asked.parts:
            getattr(bench, part)(asked.quick)


if __name__ == "__main__":
    main()
