"""Does geoopt scope find the top of the hill? Its choice on the vein, against a full grid of long solves."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import geoopt
from benchmarks import harness
from geoopt.jobs.cluster import Runs
from geoopt.jobs.scope import Climber
from geoopt.progress import silent
from geoopt.scoping.points import Valued, valued

CAPITAL = {"economics.capital_cost": [3e7]}  # Our assumption, for the example's own mill.
SIDE = 7
LONG_SOLVE = geoopt.Effort(time_limit_s=15, gap=0.01)


def long_solve(climber: Climber, rate_t: float, cutoff: float) -> dict[str, float | None]:
    """The search's own design and horizon for a point, and from its quick schedule a solve with a proof."""
    quick: Valued = valued(climber.designs.at(cutoff), climber.terms, rate_t, climber.scoping, climber.effort)
    problem = quick.plan().problem
    effort = LONG_SOLVE.model_copy(update={"seed": 1})
    result = geoopt.optimize(problem, effort, starts=[quick.schedule])
    npvs = {"quick_npv": quick.plan().outcome.values.replayed_npv, "npv": result.found().values.replayed_npv}
    return {"rate_t": rate_t, "cutoff_grade": cutoff, **npvs, "gap": result.gap}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    out = parser.parse_args().out
    study = geoopt.load_study(geoopt.write_example(tempfile.mkdtemp(), name="vein"), CAPITAL)
    began = time.monotonic()
    hill = geoopt.scope(study)
    seconds, best = time.monotonic() - began, hill.best()
    chosen = hill.chosen.outcome("stochastic", "in_sample").values.replayed_npv
    rows = [{"of": "scope", "rate_t": best["rate_t"], "cutoff_grade": best["cutoff_grade"], "npv": chosen}]
    rows[0] |= {"points": len(hill.points), "wall_s": round(seconds)}
    climber = Climber(study, Runs(None), silent)
    rates, cutoffs = (side[np.linspace(0, len(side) - 1, SIDE).round().astype(int)] for side in climber.grid)
    for cutoff in cutoffs:
        for rate_t in rates:
            try:
                rows.append({"of": "grid", **long_solve(climber, float(rate_t), float(cutoff))})
            except (geoopt.InputError, geoopt.NoScheduleError):  # No stope is above this cut-off.
                rows.append({"of": "grid", "rate_t": rate_t, "cutoff_grade": cutoff})
    table = pd.DataFrame(rows)
    harness.save(table.assign(over_choice=table["npv"] / chosen - 1), out, "scope")


if __name__ == "__main__":
    main()
