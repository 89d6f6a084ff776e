"""Time geoopt's scheduling, beside the whole MILP on SCIP, CBC and HiGHS.

    python -m benchmarks.scheduling [--quick] [--parts targets peers growth] [--out DIR]

The targets need the reference cases, which GEOOPT_REFERENCE names. Run it on an idle machine.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.cases import with_more_realizations, write_case
from benchmarks.harness import measure, reference_folder, save
from geoopt.optimizer.result import relative_gap
from geoopt.report.chart import Chart, grid
from geoopt.report.style import shared_legend

SOLVERS = ("scip", "cbc", "highs")
# Case, seconds and number of seeds.
TARGETS = [
    ("stopes-120", 10, 5),
    ("stopes-120", 60, 5),
    ("pillars-60", 60, 5),
    ("stopes-120-x500", 60, 5),
    ("stopes-120", 300, 1),
    ("stopes-1200", 600, 1),
]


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

    def geoopt(self, case, limit_s, seed=1, solver="scip"):
        """The command as a user runs it, so that wall time includes starting Python and writing the files."""
        shutil.rmtree(out := self.scratch / "out", ignore_errors=True)
        flags = ["--time-limit", limit_s, "--seed", seed, "--solver", solver, "--gap", 0, "--out", out]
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

    def targets(self, quick):
        if quick or not (reference := reference_folder()):
            print("The targets are skipped: they need a full run, and GEOOPT_REFERENCE.")
            return
        cases = {path.name: path for path in (reference / "cases").iterdir()}
        cases["stopes-120-x500"] = with_more_realizations(cases["stopes-120"], self.scratch / "stopes-120-x500", 500)
        chosen = [target for target in TARGETS if not self.only or f"{target[0]}@{target[1]}" in self.only]
        rows = [
            self.geoopt(cases[name], limit_s, seed) for name, limit_s, seeds in chosen for seed in range(1, seeds + 1)
        ]
        save(pd.DataFrame(rows), self.out, "targets")

    def peers(self, quick):
        if quick:
            cases, limit_s = [write_case(self.scratch / "vein-32", 5, 4, 8, 12)], 3
        else:
            cases, limit_s = (
                [
                    write_case(
                        self.scratch / "three-rows-with-gaps", 6, 5, 10, 20, rows=3, gaps=0.2, sequence="from-start"
                    )
                ],
                20,
            )
            cases += [reference / "cases/stopes-120" for reference in filter(None, [reference_folder()])]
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
    parser.add_argument(
        "--parts", nargs="+", choices=["targets", "peers", "growth"], default=["targets", "peers", "growth"]
    )
    parser.add_argument("--only", nargs="+", metavar="CASE@SECONDS", help="repeat some of the targets")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), asked.out, asked.only)
        bench.geoopt(write_case(Path(scratch) / "compile-the-kernels", 1, 2, 3, 4), 5)
        for part in asked.parts:
            getattr(bench, part)(asked.quick)


if __name__ == "__main__":
    main()
