"""From the resource to the plants' feed: what each step of the design and of the schedule takes or adds."""

import numpy as np
import pandas as pd

from geoopt.comparison.plan import Plan
from geoopt.elements import content_in
from geoopt.estimation.estimate import Estimate

RESOURCE, FEED = "Resource", "Feed"


def resource_to_feed(grades: Estimate, plan: Plan) -> pd.DataFrame | None:
    """The first and the last rows are totals, and the rows between them add up to the difference, to the tonne.

    The wall rock that the stopes' shapes take is what they hold beyond their share of the blocks. Metal is counted in
    the unit of the statement.
    """
    if grades.checks.to_stopes is None:
        return None
    problem, mine, schedule, stopes = plan.problem, plan.problem.mine, plan.schedule, plan.problem.stopes
    first = dict(zip(grades.checks.to_stopes["step"], grades.checks.to_stopes.iloc[:, 1:].to_numpy(float), strict=True))
    ore_t = np.r_[mine.stopes["ore_t"], mine.segment_ore_t][mine.sources]
    in_situ = ore_t * np.vstack([np.ones(len(ore_t)), problem.tracked.split(problem.grades).mean(axis=2)])
    kept = first["resource"] + first["cutoff"] + first["crown"] + first["extrapolated"] + first["shapes"]
    diluted = in_situ.sum(axis=1)
    diluted[0] += ore_t[:stopes] @ mine.dilution
    counted = 1.0 if problem.counted is None else problem.tracked.split(problem.counted)
    hoisted = mine.source_feed_t * np.vstack([np.ones(len(ore_t)), problem.mean_heads])
    is_stope = np.arange(len(ore_t)) < stopes
    whole = hoisted.copy()
    whole[1:] = in_situ[1:] * np.where(is_stope, (1 - mine.ore_loss) * problem.economics.mining_recovery, 1.0)
    mined = hoisted @ schedule.work[mine.sources].sum(axis=1)
    fed = np.r_[plan.outcome.feed_t.sum(), plan.outcome.metal.mean(axis=1).sum(axis=1)]
    steps = {
        RESOURCE: first["resource"],
        "Under the cut-off": first["cutoff"],
        "In the crown": first["crown"],
        "Beyond the drilling": first["extrapolated"],
        "Outside the stopes": first["shapes"],
        "Other rock in the stopes": in_situ.sum(axis=1) - first["overbreak"] - kept,
        "Dilution": diluted - in_situ.sum(axis=1) + first["overbreak"],
        "Loss": whole.sum(axis=1) - diluted,
        **({} if np.all(counted == 1) else {"Inferred metal": hoisted.sum(axis=1) - whole.sum(axis=1)}),
        "Not scheduled": mined - hoisted.sum(axis=1),
        "Dumped or left on a pile": fed - mined,
    }
    so_far = np.cumsum(list(steps.values()), axis=0) * [1, *(content_in(metal.unit) for metal in problem.tracked)]
    rows = np.vstack([np.diff(so_far.round(), axis=0, prepend=0), so_far[-1].round()]) + 0.0
    table = pd.DataFrame(rows, columns=["tonnes", *(metal.column("content") for metal in problem.tracked)])
    return table.assign(step=[*steps, FEED])[["step", *table]]
