"""A schedule period by period: what it does, and how uncertain the results are."""

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.years import sum_by_year
from geoopt.economics.settings import GRAMS_PER_OUNCE
from geoopt.mine.settings import KINDS
from geoopt.schedule.bands import Band
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Outcome


def _per(amount: Floats, tonnes: Floats) -> Floats:
    """A grade, taken as 0 where there are no tonnes."""
    return np.where(tonnes > 1e-3, amount / np.maximum(tonnes, 1e-3), 0.0)


def ounces(problem: Problem, outcome: Outcome) -> Floats:
    """Realizations × periods: the gold recovered."""
    return outcome.replayed_g * problem.each_period(problem.economics.processing_recovery) / GRAMS_PER_OUNCE


def production(problem: Problem, schedule: Schedule, outcome: Outcome) -> pd.DataFrame:
    """Tonnes, metres and mean grades in each period. A grade is 0 in a period without tonnes."""
    mine, stopes = problem.mine, problem.mine.stopes
    in_development_t, sent = mine.segment_ore_t @ schedule.developed, schedule.stockpiled.sum(axis=0)
    ore_t = stopes["ore_t"].to_numpy(dtype=float) @ schedule.extracted + in_development_t
    mined_t = mine.feed_t @ schedule.extracted + in_development_t
    direct_t, piled_t = mine.source_feed_t @ schedule.processed, mine.source_feed_t @ sent
    reclaimed_t = schedule.reclaimed_t.sum(axis=0)
    columns = {
        "period": np.arange(1, problem.periods + 1),
        "ore_t": ore_t,
        "dilution_t": mined_t - ore_t,
        "waste_t": stopes["waste_t"].to_numpy(dtype=float) @ schedule.extracted,
        "direct_t": direct_t,
        "stockpiled_t": piled_t,
        "reclaimed_t": reclaimed_t,
        "dumped_t": np.maximum(mined_t - direct_t - piled_t, 0),
        "inventory_t": np.maximum((piled_t - reclaimed_t).cumsum(), 0),
        "head_grade": _per(outcome.replayed_g.mean(axis=0), outcome.feed_t),
        "inflow_grade": _per(mine.source_feed_t * problem.mean_head @ sent, piled_t),
        "backfill_m3": mine.volume_m3 @ schedule.backfilled,
    }
    return pd.DataFrame(
        columns
        | {f"{kind}_m": metres for kind, metres in zip(KINDS, mine.metres_by_kind @ schedule.developed, strict=True)}
    )


def _profile(name: str, values: Floats, step: str, band: Band | None = None) -> pd.DataFrame:
    """``band`` has 0 where there is no target."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
    table = pd.DataFrame({"measure": name, step: np.arange(1, values.shape[1] + 1), "mean": values.mean(axis=0)})
    table = table.assign(p10=low, p50=middle, p90=high, chance_under=0.0, chance_over=0.0)
    if band:
        table["chance_under"] = (values < band.low * (1 - TOLERANCE)).mean(axis=0)
        table["chance_over"] = ((values > band.high * (1 + TOLERANCE)) & (band.high > 0)).mean(axis=0)
    return table


def risk_profiles(problem: Problem, outcome: Outcome, yearly: bool = False) -> pd.DataFrame:
    """Mean, P10, P50 and P90 of four measures in each period or year, with the chances of being off target.

    A measure without a target has chances of 0, and a period in which the mill stands still misses no grade.
    """

    def summed(values: Floats) -> Floats:
        return sum_by_year(problem, values) if yearly else values

    def grade_of(grams: Floats) -> Floats:
        return _per(summed(grams), summed(outcome.feed_t))

    ore, grade, step = problem.goals.ore_t, problem.goals.head_grade, "year" if yearly else "period"
    grade_band = Band(grade_of(grade.low * outcome.feed_t), grade_of(grade.high * outcome.feed_t))
    tables = [
        _profile("ore_t", summed(outcome.ore_t), step, Band(summed(ore.low), summed(ore.high))),
        _profile("head_grade", grade_of(outcome.replayed_g), step, grade_band),
        _profile("ounces", summed(ounces(problem, outcome)), step),
        _profile("cash_flow", summed(outcome.cash), step),
    ]
    return pd.concat(tables, ignore_index=True)


def stope_timing(problem: Problem, schedule: Schedule) -> pd.DataFrame:
    """For each stope, the first and last period of its own development, its extraction and its fill; 0 if none.

    A stope's own development is the segments just before it that lead to nothing else.
    """
    mine, stopes = problem.mine, problem.stopes
    before, after = mine.precedence_pairs.T
    is_access = (
        (before >= stopes) & (after < stopes) & (np.bincount(before, minlength=len(mine.activity_ids))[before] == 1)
    )
    access = np.zeros_like(schedule.extracted)
    np.add.at(access, after[is_access], schedule.developed[before[is_access] - stopes])
    table = mine.stopes[["id", "level"]].reset_index(drop=True)
    for name, amounts in (("develop", access), ("extract", schedule.extracted), ("backfill", schedule.backfilled)):
        periods = np.where(amounts > TOLERANCE, np.arange(1, problem.periods + 1), 0)
        table[f"{name}_first"] = periods[np.arange(stopes), (periods > 0).argmax(axis=1)]
        table[f"{name}_last"] = periods.max(axis=1)
    return table
