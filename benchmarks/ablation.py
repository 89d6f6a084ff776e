"""Switch off each part of the optimizer in turn, at equal work and over five seeds.

    python -m benchmarks.ablation [--parts PART ...] [--timed] [--out DIR]

A part is tried on the cases that use it. Budgets are of work, so the table repeats on any machine. The product of the
LP is the exception: it changes only how long a unit of work takes, so it is timed. So are the parts that act late in
a solve or serve only to meet a time limit, which ``--timed`` tries in whole solves. It needs GEOOPT_REFERENCE.
"""

import argparse
import contextlib
import timeit
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import geoopt
from benchmarks.harness import reference_folder, save
from geoopt.optimizer import exploring, matheuristic, phases
from geoopt.optimizer.bound import diagonals, tree
from geoopt.optimizer.formulation import model, rules
from geoopt.optimizer.formulation.plan import Options
from geoopt.optimizer.retiming import moves as retiming_moves
from geoopt.optimizer.search import moves as list_moves
from geoopt.optimizer.search import neighbourhoods

SEEDS = range(1, 6)
WORK = {"periods-120": 6, "tight-band": 6, "pillars-60": 6}
SECONDS = {"periods-120": 60, "tight-band": 30, "pillars-60": 30}
LISTS, RETIMING = ["periods-120"], ["tight-band"]
BLENDS = ["tight-band", "pillars-60"]


def _without_method(method):
    every = phases.methods_for
    return mock.patch.object(phases, "methods_for", lambda *given: tuple(m for m in every(*given) if m is not method))


def _without_cuts():
    kept = [rule for rule in rules.RULES if rule is not rules.gated_capacities]
    return mock.patch.object(model.Model.__init__, "__defaults__", (None, kept))


def _without_move(moves, kind):
    return lambda: mock.patch.dict(moves.ODDS, {kind: 0})


PARTS = {
    "nothing": (list(WORK), contextlib.nullcontext),
    **{f"lists: {kind}": (LISTS, _without_move(list_moves, kind)) for kind in list_moves.ODDS},
    **{f"retiming: {kind}": (RETIMING, _without_move(retiming_moves, kind)) for kind in retiming_moves.ODDS},
    "consensus": (BLENDS, lambda: mock.patch.object(exploring, "_BY_CONSENSUS", 0)),
    "retiming in full": (BLENDS, lambda: _without_method(phases.Method.FULL_RETIMING)),
    "neighbourhoods and the LP of amounts": (
        list(WORK),
        lambda: mock.patch.object(matheuristic, "_needs_polish", lambda _: False),
    ),
    "narrowing that LP": (list(WORK), lambda: mock.patch.object(neighbourhoods, "box_around_best", lambda *_: None)),
    "branching": (
        BLENDS,
        lambda: mock.patch.object(tree.Tree, "can_grow", property(lambda own: bool(own._leaves) and own.at_root)),
    ),
    "cuts": (["pillars-60"], _without_cuts),
}
TIMED = {"nothing": list(WORK), "consensus": list(WORK), "retiming in full": ["pillars-60"], "narrowing that LP": LISTS}


def _problem(case):
    return geoopt.load_study(reference_folder() / "cases" / case).problem()


def _row(part, case, timed):
    problem, budget = _problem(case), {"time_limit_s": SECONDS[case]} if timed else {"work": WORK[case]}
    with PARTS[part][1]():
        results = [geoopt.optimize(problem, geoopt.Effort(**budget, gap=0, seed=seed)) for seed in SEEDS]
    values = np.array([result.values.objective for result in results]) / 1e6
    row = {"without": part, "case": case, "objective_m": values.mean(), "sd_m": values.std(ddof=1)}
    return row | {"bound_m": np.mean([result.bound for result in results]) / 1e6}


def _products(case):
    """Milliseconds for one product with the model's matrix: by diagonals, and by SciPy's rows."""
    matrix = model.Model(_problem(case), Options(groups=phases.COARSE_GROUPS)).program.matrix.astype(np.float32)
    stored, vector = diagonals.by_diagonals(matrix), np.ones(matrix.shape[1], dtype=np.float32)
    ways = {"diagonals": lambda: diagonals.times(stored, vector, matrix.shape[0]), "rows": lambda: matrix @ vector}
    return {"case": case} | {
        f"{name}_ms": 10 * min(timeit.repeat(way, number=100, repeat=3)) for name, way in ways.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--timed", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/tables"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", geoopt.GeooptWarning)
    if not asked.timed:
        save(pd.DataFrame(map(_products, WORK)).round(3), asked.out, "products")
    tried = TIMED if asked.timed else {part: cases for part, (cases, _) in PARTS.items()}
    for part in asked.parts or tried:
        table = pd.DataFrame([_row(part, case, asked.timed) for case in tried[part]])
        save(table.round(3), asked.out, "ablation_timed" if asked.timed else "ablation", keeping="without")


if __name__ == "__main__":
    main()
