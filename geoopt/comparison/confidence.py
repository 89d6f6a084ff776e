"""How well the ore of a plan is known: by year, and by class."""

import numpy as np
import pandas as pd

from geoopt.comparison.plan import Plan
from geoopt.comparison.years import sum_by_year, year_of
from geoopt.estimation.classes import FEWEST_TO_CLASS, relative_interval
from geoopt.mine.classes import CLASSES, ClassShares, main_classes


def known_by_year(plan: Plan) -> pd.DataFrame | None:
    """The relative 90% interval of each priced metal that is milled, in each planned year that mills any."""
    problem, metals = plan.problem, plan.problem.tracked
    if problem.realizations < FEWEST_TO_CLASS:
        return None
    table = pd.DataFrame({"year": np.arange(year_of(problem)[-1] + 1) + 1})
    for m in metals.priced:
        table[metals.each[m].column("interval")] = relative_interval(sum_by_year(problem, plan.outcome.metal[m]).T)
    return table[sum_by_year(problem, plan.outcome.feed_t * plan.accounts.is_planned) > 1].reset_index(drop=True)


def by_class(plan: Plan, shares: ClassShares) -> pd.DataFrame:
    """What the plan mines of each class: its tonnes and in-situ grades, and its share of the revenue.

    A stope is counted under the class that most of it reaches. Ore that goes by way of a pile counts as if it were
    milled when it is mined.
    """
    problem, schedule, mine, rows = plan.problem, plan.schedule, plan.problem.mine, []
    mined, sent = schedule.work[mine.sources].sum(axis=1), schedule.direct
    sent[0] += schedule.stockpiled.sum(axis=0)
    sold = [route.paying.mean(axis=2) * (route.price @ own.T) for route, own in zip(problem.routes, sent, strict=True)]
    # Where inferred metal counts as nothing, what is sold is all of the other classes.
    counted = shares.metal.copy()
    if problem.counted is not None:
        counted[..., -1] = np.maximum(counted[..., -1] - (1 - problem.tracked.split(problem.counted)), 0)
    counted /= np.maximum(counted.sum(axis=2, keepdims=True), 1e-12)
    revenue = np.einsum("ms,msc->c", mine.source_feed_t * np.sum(sold, axis=0), counted)
    ore_t = mined * np.r_[mine.stopes["ore_t"], mine.segment_ore_t][mine.sources]
    content = np.einsum("ms,msc->cm", ore_t * problem.tracked.split(problem.grades).mean(axis=2), shares.metal)
    for rank, (name, tonnes) in enumerate(zip(CLASSES, ore_t @ shares.tonnes, strict=True)):
        stopes = mined[: problem.stopes] @ (main_classes(shares.tonnes[: problem.stopes]) == name)
        row = {"class": name, "stopes": round(stopes), "ore_t": tonnes}
        row |= {
            metal.column("grade"): own / max(tonnes, 1)
            for metal, own in zip(problem.tracked, content[rank], strict=True)
        }
        rows.append(row | {"share_of_revenue": revenue[rank] / max(revenue.sum(), 1)})
    return pd.DataFrame(rows)
