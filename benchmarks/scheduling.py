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
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import geoopt
from benchmarks.cases import (
    with_capped_haulage,
    with_mixed_pile,
    with_more_realizations,
    with_second_plant,
    with_targets,
    write_case,
    write_network,
    write_pillars,
    write_pit,
    write_quarters,
    write_three_metals,
    write_three_stopes,
)
from benchmarks.harness import measure, reference_folder, save
from geoopt.optimizer.result import relative_gap
from geoopt.report.chart import Chart, grid
from geoopt.report.style import shared_legend

SOLVERS = ("scip", "cbc", "highs")
PARTS = ("targets", "quick_solves", "replan", "corners", "lp", "peers", "growth")


class Case(NamedTuple):
    """``gap`` is the one at which to stop, and ``best`` the best objective known from any longer run or publication."""

    name: str
    limit_s: int
    seeds: int = 3
    gap: float = 0.0
    best: float | None = None
    peers: tuple[str, ...] = ("scip", "highs")


TARGETS = [
    Case("tight-band", 60, 5, best=30.70e6),
    Case("three-stopes", 5, peers=()),
    Case("lens-mine", 120, gap=0.008, best=741.93e6),
    Case("lens-mine/months.toml", 150, gap=0.008, best=758.26e6),
    Case("newman1", 60, best=22_385_986, peers=("scip", "highs", "cp-sat")),
    Case("pit-9370", 300, gap=0.03, best=677.62e6),
    Case("periods-120", 60, best=45.48e6),
    *(Case(name, 60) for name in ("fresh-one-row", "fresh-three-rows", "fresh-pillars", "three-metals")),
    *(Case(name, 60, 1, peers=()) for name in ("narrower-band", "steep-ore-target", "penalties-30-times")),
    Case("stopes-120", 60, best=40.878e6, peers=()),
    Case("pillars-60", 60, best=17.43e6, peers=()),
    Case("pillars-96", 60, peers=()),
    Case("three-rows-with-gaps", 60, peers=()),
    *(Case(name, 60, 1, peers=()) for name in ("capped-haulage", "mixed-pile", "two-plants")),
    *(Case(name, 300, 1, peers=()) for name in ("network-1900", "network-3400")),
    Case("planner-network", 300, 1, 0.03, peers=()),
    Case("planner-quarters", 300, 1, 0.05, peers=()),
    Case("stopes-9990", 600, 1, 0.007, peers=()),
]
QUICK = [Case("stopes-120", 3, 5, best=40.878e6), Case("lens-mine", 15, 3, best=741.93e6)]


def _shared(name):
    return reference_folder() / "cases" / name


def _steeper(name, **targets):
    return lambda folder: with_targets(_shared(name), folder, targets)


GENERATED = {
    "three-stopes": write_three_stopes,
    "pit-9370": lambda folder: write_pit(folder, 2),
    "fresh-one-row": lambda folder: write_case(folder, 105),
    "fresh-three-rows": lambda folder: write_case(folder, 102, 4, 10, 20, rows=3),
    "fresh-pillars": lambda folder: write_pillars(folder, 103, 6, 20),
    "narrower-band": _steeper("tight-band", head_grade={"min": 2.55, "max": 2.75}),
    "steep-ore-target": _steeper(
        "tight-band", head_grade={}, ore_t={"min": 80e3}, cutoff_grade=2.4, ore_penalty_per_t={"under": 100, "over": 0}
    ),
    "penalties-30-times": _steeper(
        "tight-band", head_grade={"min": 2.8, "max": 3.6}, grade_penalty_per_g={"under": 900, "over": 300}
    ),
    "pillars-96": lambda folder: write_pillars(folder, 3),
    "three-metals": lambda folder: write_three_metals(folder, 104),
    "three-rows-with-gaps": lambda folder: write_case(folder, 6, 5, 10, 20, rows=3, gaps=0.2, sequence="from-start"),
    "planner-quarters": lambda folder: write_quarters(_shared("planner-network"), folder),
    "capped-haulage": lambda folder: with_capped_haulage(_shared("stopes-120"), folder),
    "mixed-pile": lambda folder: with_mixed_pile(_shared("tight-band"), folder),
    "two-plants": lambda folder: with_second_plant(_shared("stopes-120"), folder),
    "network-1900": lambda folder: write_network(folder, 1),
    "network-3400": lambda folder: write_network(folder, 2, 17, 48, resources=True),
    "stopes-9990": lambda folder: write_case(folder, 1, 333, 30),
    "periods-500": lambda folder: write_case(folder, 1, 20, 25, 500),
    "stope-periods-1000000": lambda folder: write_case(folder, 1, 100, 50, 200),
    "realizations-10000": lambda folder: with_more_realizations(write_case(folder / "few", 1), folder, 10_000),
}
CORNERS = [("periods-500", 60), ("realizations-10000", 60), ("stope-periods-1000000", 40)]
MOST_BYTES = 16 * 2**30  # of address space for each process at the corners of the limits
NEAR = 0.01  # The distance from the best known, and the gap, whose times are recorded.


class Bench:
    def __init__(self, scratch, out, only=None, brief=False):
        self.only, self.brief = only, brief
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
            return _shared(name)
        return folder if folder.exists() else GENERATED[name](folder)

    def _chosen(self, cases, quick):
        if quick or not reference_folder():
            print("A part is skipped: it needs a full run, and GEOOPT_REFERENCE.")
            return []
        return [case for case in cases if not self.only or case[0] in self.only]

    def targets(self, quick):
        """Each case over its seeds, and beside it the whole MILP on each peer."""
        rows, self.histories = [], []
        for case in self._chosen(TARGETS, quick):
            folder, best = self.case(case.name), case.best
            case = case._replace(seeds=1, peers=()) if self.brief else case
            own = [self.geoopt(folder, case.limit_s, seed, gap=case.gap) for seed in range(1, case.seeds + 1)]
            with ThreadPoolExecutor(2) as pool:  # SCIP and HiGHS each use one core, so they run side by side.
                own += pool.map(partial(self.whole, folder, case.limit_s), case.peers[:2])
            own += [self.whole(folder, case.limit_s, peer) for peer in case.peers[2:]]
            best = max(value for value in (best, *(row["objective"] for row in own)) if value is not None)
            history = pd.DataFrame(self.histories).astype({"objective": float, "bound": float})
            rows += [row | {"best_known": best} | _milestones(history, row, best) for row in own]
            save(table := pd.DataFrame(rows).round(4), self.out, "targets", keeping="case")
            history = history.merge(table[["case", "best_known"]].drop_duplicates())
            if with_peers := table.loc[table["method"].str.startswith("whole"), "case"].unique().tolist():
                panels = grid(-(-len(with_peers) // 3), 3, 8.0)
                self.draw("distance_from_best", history[history["case"].isin(with_peers)], panels, _draw_distance)

    def quick_solves(self, quick):
        """``optimize_quickly``, timed from the call, with no start."""
        rows = []
        for case in self._chosen(QUICK, quick):
            for seed in range(1, case.seeds + 1):
                output, _ = measure("-m", "benchmarks.quick_solve", self.case(case.name), case.limit_s, seed)
                found = json.loads(output)
                below = 1 - found["objective"] / case.best
                rows.append({"case": case.name, "limit_s": case.limit_s, "seed": seed, **found, "below_best": below})
            save(pd.DataFrame(rows).round(4), self.out, "quick_solves")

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


def _milestones(history, row, best):
    """The seconds after which one run was first near the best known, and first had a small gap."""
    own = history[(history[["case", "method", "seed"]] == [row["case"], row["method"], row["seed"]]).all(axis=1)]
    near = own["objective"] >= best - NEAR * abs(best)
    proven = own["bound"] - own["objective"] <= NEAR * own["objective"].abs()
    return {"within_1_percent_s": own["seconds"][near].min(), "gap_1_percent_s": own["seconds"][proven].min()}


def _draw_distance(table, axes):
    colours = {method: f"C{number}" for number, method in enumerate(sorted(table["method"].unique()))}
    cases = list(table.groupby("case", sort=False))
    for ax, (case, own) in zip(axes, cases, strict=False):
        for (method, _), run in own.groupby(["method", "seed"]):
            # A run with no schedule, or one that loses money, lies on the top edge.
            below = (100 * (1 - run["objective"] / run["best_known"])).fillna(100).clip(0.01, 100)
            marker = "o" if len(run) == 1 else ""
            ax.step(run["seconds"], below, where="post", color=colours[method], marker=marker, label=method)
        ax.axhline(100 * NEAR, color="grey", linestyle=":")
        ax.set(title=case, xlabel="Time (s)", ylabel="Below the best known (%)", yscale="log", ylim=(0.008, 150))
        ax.yaxis.set_major_formatter("{x:g}")
    for ax in axes[len(cases) :]:
        ax.set_visible(False)
    shared_legend(axes[: len(cases)])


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
    parser.add_argument("--brief", action="store_true", help="one seed of each target, and no peers")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), asked.out, asked.only, asked.brief)
        bench.geoopt(write_case(Path(scratch) / "compile-the-kernels", 1, 2, 3, 4), 5)
        for part in asked.parts:
            getattr(bench, part)(asked.quick)


if __name__ == "__main__":
    main()
