"""Choose holes by how much they could change the plan, and not by the variance of the grades alone.

The best plan's value is convex in the grades. To second order, information gains half of Σ c·v over the stopes, where
v is the variance of the change that it brings to a stope's expected grade, and c is how fast the plan's reliance on
that stope changes with its grade. A stope that is mined at the same time whatever its grade has c = 0.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.estimation.reconciliation import source_places
from geoopt.estimation.updating import Conditioner
from geoopt.learning.life import Start
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_FLOOR = 0.05  # of the mean reliance: a few plans cannot show that a stope would never move


def weights_of(prior: Problem) -> Floats:
    """Holes are chosen on one grade: that of gold, or else the net smelter return of all the metals."""
    return prior.tracked.best_worth() if prior.tracked.are_named else np.ones(1)


def judged_grades(prior: Problem) -> Floats:
    """Sources × realizations of that grade."""
    return np.tensordot(weights_of(prior), prior.tracked.split(prior.grades), 1)


def plan_sensitivity(start: Start, plans: Sequence[Schedule]) -> Floats:
    """Each source's c, from the plans that are best for some of the realizations, taken one at a time."""
    prior = start.prior
    usual = prior.mean_heads.mean(axis=1) + 1e-12
    worth = usual @ prior.prices.metal / (usual @ weights_of(prior)) * prior.prices.discount
    reliance = np.array([prior.mine.source_feed_t * (plan.processed @ worth) for plan in (start.fixed, *plans)])
    moved = reliance.std(axis=0)
    return np.asarray((moved + _FLOOR * moved.mean() + 1e-9) / (judged_grades(prior).std(axis=1) + 1e-9))


def propose(
    start: Start, sensitivity: Floats, candidates: pd.DataFrame, intercepts: pd.DataFrame, metres: float
) -> pd.DataFrame:
    """Take the candidate that gains the most for each metre, allow for what it tells, and go on while the metres last.

    ``intercepts`` are those of the candidates, with the ``sd`` of each.
    """
    conditioner = Conditioner(judged_grades(start.prior), source_places(start.prior.mine))
    stope, hole = intercepts["stope"].to_numpy(), intercepts["hole"].to_numpy()
    covariance, noise = conditioner.covariance(stope), (intercepts["sd"].to_numpy() * conditioner.slope(stope)) ** 2
    weight = sensitivity / conditioner.slope(np.arange(len(sensitivity))) ** 2
    length_m, chosen = candidates["length_m"].to_numpy(), []
    free = length_m <= metres
    while free.any():
        variance = covariance[stope, np.arange(len(stope))] + noise
        gain = np.bincount(hole, weight @ covariance**2 / variance, len(candidates))
        chosen.append(best := int(np.where(free, gain / length_m, -1).argmax()))
        for intercept in np.flatnonzero(hole == best):
            known = covariance[stope[intercept]]
            covariance = covariance - np.outer(covariance[:, intercept], known) / (known[intercept] + noise[intercept])
        metres, free[best] = metres - length_m[best], False
        free &= length_m <= metres + 1e-6
    return (
        candidates.iloc[chosen].assign(hole=[f"P{rank + 1:03d}" for rank in range(len(chosen))]).reset_index(drop=True)
    )
