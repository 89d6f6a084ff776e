"""A schedule period by period: what it does, and how uncertain the results are."""

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.accounts import Accounts
from geoopt.comparison.years import sum_by_year
from geoopt.mine.settings import KINDS
from geoopt.schedule.bands import Band
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Outcome


def _per(amount: Floats, tonnes: Floats) -> Floats:
    """A grade, taken as 0 where there are no tonnes."""
    return np.where(tonnes > 1e-3, amount / np.maximum(tonnes, 1e-3), 0.0)


def by_plant(accounts: Accounts) -> pd.DataFrame:
    problem, schedule, tables = accounts.problem, accounts.schedule, []
    for q, (route, treated) in enumerate(zip(problem.routes, accounts.outcome.plants, strict=True)):
        columns = {"plant": route.name, "period": np.arange(1, problem.periods + 1)}
        columns["direct_t"] = problem.mine.source_feed_t @ schedule.direct[q]
        columns["reclaimed_t"] = schedule.drawn_t[q].sum(axis=0)
        for m, metal in enumerate(problem.tracked):
            columns[metal.column("head_grade")] = _per(treated.metal[m].mean(axis=0), treated.feed_t)
            if metal.terms.price:
                columns[metal.column("recovery")] = accounts.recovery[q, m]
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def production(problem: Problem, schedule: Schedule, outcome: Outcome) -> pd.DataFrame:
    """Tonnes, metres and mean grades in each period. A grade is 0 in a period without tonnes."""
    mine, stopes = problem.mine, problem.mine.stopes
    in_development_t, sent = mine.segment_ore_t @ schedule.developed, schedule.stockpiled.sum(axis=0)
    hoisted = schedule.extracted * (1 - mine.ore_loss)
    ore_t = stopes["ore_t"].to_numpy(dtype=float) @ hoisted + in_development_t
    mined_t = mine.feed_t @ schedule.extracted + in_development_t
    direct_t, piled_t = mine.source_feed_t @ schedule.processed, mine.source_feed_t @ sent
    reclaimed_t = schedule.reclaimed_t.sum(axis=0)
    columns = {
        "period": np.arange(1, problem.periods + 1),
        "ore_t": ore_t,
        "dilution_t": mined_t - ore_t,
        "waste_t": stopes["waste_t"].to_numpy(dtype=float) @ hoisted,
        "direct_t": direct_t,
        "stockpiled_t": piled_t,
        "reclaimed_t": reclaimed_t,
        "dumped_t": np.maximum(mined_t - direct_t - piled_t, 0),
        "inventory_t": np.maximum((piled_t - reclaimed_t).cumsum(), 0),
    }
    for metal, milled in zip(problem.tracked, outcome.metal, strict=True):
        columns[metal.column("head_grade")] = _per(milled.mean(axis=0), outcome.feed_t)
    for metal, heads in zip(problem.tracked, problem.mean_heads, strict=True):
        columns[metal.column("inflow_grade")] = _per(mine.source_feed_t * heads @ sent, piled_t)
    columns["backfill_m3"] = mine.volume_m3 @ schedule.backfilled
    return pd.DataFrame(
        columns
        | {f"{kind}_m": metres for kind, metres in zip(KINDS, mine.metres_by_kind @ schedule.developed, strict=True)}
    )


def _profile(name: str, values: Floats, step: str, band: Band | None = None) -> pd.DataFrame:
    """``band`` has 0 where there is no target."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
    table = pd.DataFrame({"measure": name, step: np.arange(1, values.shape[1] + 1), "mean": values.mean(axis=0)})
    table = table.assign(p10=low, p50=middle, p90=high, chance_under=0.0, chance_over=0.0)
    table = table.assign(target_min=band.low if band else 0.0, target_max=band.high if band else 0.0)
    if band:
        table["chance_under"] = (values < band.low * (1 - TOLERANCE)).mean(axis=0)
        table["chance_over"] = ((values > band.high * (1 + TOLERANCE)) & (band.high > 0)).mean(axis=0)
    return table


def risk_profiles(accounts: Accounts, yearly: bool = False) -> pd.DataFrame:
    """Mean, P10, P50 and P90 of ore, grades, metal and cash by period or year, with the chances of a miss.

    A measure without a target has chances of 0, and a period in which the mill stands still misses no grade.
    Ore and grades are the mill's, and metal and cash those of all the plants.
    """
    problem, outcome, mill = accounts.problem, accounts.outcome, accounts.outcome.plants[0]

    def summed(values: Floats) -> Floats:
        return sum_by_year(problem, values) if yearly else values

    def grade_of(metal: Floats) -> Floats:
        return _per(summed(metal), summed(mill.feed_t))

    ore, metals, step = problem.goals.ore_t, problem.tracked, "year" if yearly else "period"
    tables = [_profile("ore_t", summed(mill.ore_t), step, Band(summed(ore.low), summed(ore.high)))]
    for metal, milled, goal in zip(metals, mill.metal, problem.goals.head_grades, strict=True):
        band = Band(grade_of(goal.low * mill.feed_t), grade_of(goal.high * mill.feed_t))
        tables.append(_profile(metal.column("head_grade"), grade_of(milled), step, band))
    paid = accounts.payable
    tables += [_profile(metals.each[m].payable_column, summed(paid[m]), step) for m in metals.priced]
    tables.append(_profile("cash_flow", summed(outcome.cash), step))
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


def use_of_limits(problem: Problem, schedule: Schedule) -> dict[str, tuple[Floats, Band]]:
    """What is used of each limit, and the limit. A count of levels that cannot bind is left out."""
    mine, shown = problem.mine, [one for one in problem.capacities if one.family != "active_levels" or one.matters]
    pairs = {capacity.name: (capacity.used(schedule), capacity.band) for capacity in shown}
    for p, pile in enumerate(problem.stockpiles):
        name, inflow_t = f"stockpiles.{pile.name}", mine.source_feed_t @ schedule.stockpiled[p]
        pairs[f"{name}.inflow_t"] = inflow_t, problem.bands.inflow_t[p]
        pairs[f"{name}.capacity_t"] = (
            (inflow_t - schedule.reclaimed_t[p]).cumsum(),
            Band(0 * inflow_t, problem.pile_capacity_t[p]),
        )
    return pairs
