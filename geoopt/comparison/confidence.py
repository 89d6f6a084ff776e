"""How well the ore of a plan is known: by year, and by class."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoopt.comparison.plan import Plan
from geoopt.comparison.years import sum_by_year, year_of
from geoopt.estimation.classes import FEWEST_TO_CLASS, relative_interval
from geoopt.mine.classes import CLASSES


def known_by_year(plan: Plan) -> pd.DataFrame | None:
    """The relative 90% interval of each priced metal that is milled, in each planned year that mills any."""
    problem, metals = plan.problem, plan.problem.tracked
    if problem.realizations < FEWEST_TO_CLASS:
        return None
    table = pd.DataFrame({"year": np.arange(year_of(problem)[-1] + 1) + 1})
    for m in metals.priced:
        table[metals.each[m].column("interval")] = relative_interval(sum_by_year(problem, plan.outcome.metal[m]).T)
    return table[sum_by_year(problem, plan.outcome.feed_t * plan.accounts.is_planned) > 1].reset_index(drop=True)


def by_class(plan: Plan, classes: NDArray[np.str_]) -> pd.DataFrame:
    """The stopes that the plan mines: their number, tonnes and in-situ grades, and their share of its revenue.

    Ore that goes by way of a pile counts as if it were milled when it is mined.
    """
    problem, schedule, stopes, rows = plan.problem, plan.schedule, slice(plan.problem.stopes), []
    mined, sent = schedule.extracted.sum(axis=1), schedule.direct
    sent[0] += schedule.stockpiled.sum(axis=0)
    revenue = problem.mine.source_feed_t * (sent * [route.revenue_t for route in problem.routes]).sum(axis=(0, 2))
    means = problem.tracked.split(problem.grades).mean(axis=2)[:, stopes]
    for name in CLASSES:
        ore_t = problem.mine.stopes["ore_t"].to_numpy(float) * mined * (classes == name)
        grades = dict(
            zip((metal.column("grade") for metal in problem.tracked), means @ ore_t / max(ore_t.sum(), 1), strict=True)
        )
        share = revenue[stopes][classes == name].sum() / max(revenue.sum(), 1)
        rows.append(
            {
                "class": name,
                "stopes": round(mined[classes == name].sum()),
                "ore_t": ore_t.sum(),
                **grades,
                "share_of_revenue": share,
            }
        )
    return pd.DataFrame(rows)
