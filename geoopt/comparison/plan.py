"""A schedule as the person who must decide sees it: what the mine is, what it earns, and what holds it back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from geoopt.arrays import Floats
from geoopt.comparison import profiles
from geoopt.comparison.years import sum_by_year, table_by_year
from geoopt.mine.calendar import Calendar
from geoopt.mine.settings import KINDS
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import Outcome, costs_by_kind, life, outcome_of

BINDING = 0.99
"""The share of a limit from which it is said to bind."""

_RATES = np.geomspace(0.01, 1001, 400) - 1  # The yearly rates among which an IRR is sought.


def internal_rate(cash: Floats, years: Floats) -> float | None:
    """The yearly rate above which the NPV stays negative; None if there is none, as when no money is put in first.

    >>> round(internal_rate(np.array([-100.0, 121.0]), np.array([1.0, 3.0])), 6)
    0.1
    """

    def npv(rate: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(cash @ (1 + rate) ** -years)

    paying = np.flatnonzero([npv(rate) > 0 for rate in _RATES])
    if not len(paying) or paying[-1] == len(_RATES) - 1:
        return None
    return float(brentq(npv, _RATES[paying[-1]], _RATES[paying[-1] + 1]))


def payback(cash: Floats, years: Floats) -> float | None:
    """The years after which the undiscounted cash so far stays at or above zero; None if it ends below.

    >>> payback(np.array([-30.0, 20.0, 20.0]), np.array([1.0, 2.0, 3.0]))
    2.5
    """
    total = cash.cumsum()
    if total[-1] < 0:
        return None
    if not (total < 0).any():
        return 0.0
    last = np.flatnonzero(total < 0)[-1]
    return float(years[last] - total[last] / cash[last + 1] * (years[last + 1] - years[last]))


def spans(periods: list[int]) -> str:
    """
    >>> spans([1, 2, 3, 7])
    '1-3, 7'
    """
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """One schedule under one set of realizations. Amounts are means unless their names say otherwise."""

    problem: Problem
    schedule: Schedule

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.problem, self.schedule)

    def _dates(self, first: pd.Series, last: pd.Series) -> dict[str, pd.Series]:
        """The days on which some first periods begin and some last ones end, if the study has a start date."""
        calendar = Calendar.of(self.problem.limits)
        if calendar.start is None:
            return {}
        periods = range(1, self.problem.periods + 1)
        begins, ends = ({period: day(period) for period in periods} for day in (calendar.first_day, calendar.last_day))
        return {"from": first.map(begins), "to": last.map(ends)}

    def cash_flow(self) -> pd.DataFrame:
        """Production and undiscounted dollars by period. Revenue is before the selling cost and the royalty."""
        problem, outcome, money = self.problem, self.outcome, self.problem.economics
        made = profiles.production(problem, self.schedule, outcome)
        ounces, cash = profiles.ounces(problem, outcome).mean(axis=0), outcome.cash.mean(axis=0)
        revenue, selling = (
            ounces * problem.each_period(per_oz) for per_oz in (money.price_per_oz, money.selling_cost_per_oz)
        )
        costs = {"selling": selling, "royalty": (revenue - selling) * problem.each_period(money.royalty)}
        costs |= costs_by_kind(problem, self.schedule, outcome.feed_t)
        low, high = np.quantile(outcome.cash, [0.1, 0.9], axis=0)
        return pd.DataFrame(
            {
                "period": made["period"],
                **self._dates(made["period"], made["period"]),
                "actual": made["period"] <= problem.through,
                "mined_t": made[["ore_t", "dilution_t", "waste_t"]].sum(axis=1),
                "developed_m": problem.mine.length_m @ self.schedule.developed,
                "milled_t": outcome.feed_t,
                "head_grade": made["head_grade"],
                "ounces": ounces,
                "revenue": revenue,
                **{f"{name}_cost": cost for name, cost in costs.items()},
                "cash_flow": cash,
                "cash_flow_p10": low,
                "cash_flow_p90": high,
                "discounted_cash_flow": cash * problem.prices.discount,
            }
        )

    def yearly_cash_flow(self) -> pd.DataFrame:
        """The same by year of the mine's life."""
        flow = self.cash_flow()
        table = table_by_year(self.problem, flow, {"head_grade": flow["milled_t"]}, at_end=["actual"])
        low, high = np.quantile(sum_by_year(self.problem, self.outcome.cash), [0.1, 0.9], axis=0)
        return table.assign(cash_flow_p10=low, cash_flow_p90=high)

    def figures(self) -> dict[str, float | None]:
        """The headline numbers. IRR and payback are those of the mean cash flow."""
        flow, npv, years = self.cash_flow(), self.outcome.npv, self.problem.years
        milled_t, ounces, cash = flow["milled_t"].sum(), flow["ounces"].sum(), flow["cash_flow"].to_numpy()
        found = {
            "stopes": round(self.schedule.extracted.sum()),
            "milled_t": milled_t,
            "head_grade": flow["milled_t"] @ flow["head_grade"] / milled_t if milled_t else None,
            "ounces": ounces,
            "life_years": life(self.schedule) * years[0],
            "npv": npv.mean(),
            "npv_p10": np.quantile(npv, 0.1),
            "npv_p90": np.quantile(npv, 0.9),
            "chance_of_loss": (npv < 0).mean(),
            "irr": internal_rate(cash, years),
            "payback_years": payback(cash, years),
            "cost_per_oz": (flow["revenue"].sum() - cash.sum()) / ounces if ounces else None,
        }
        if now := self.problem.through:
            found["remaining_npv"] = flow["discounted_cash_flow"][now:].sum() / self.problem.prices.discount[now - 1]
        return {name: None if value is None else float(value) for name, value in found.items()}

    def sentence(self) -> str:
        """The plan in plain words."""
        found = {name: value or 0.0 for name, value in self.figures().items()}
        npv, low, high = (f"{found[name] / 1e6:,.1f}".replace("-", "−") for name in ("npv", "npv_p10", "npv_p90"))
        if not found["stopes"] and not found["milled_t"]:
            return f"The plan mines nothing. Its NPV is {npv} M$."
        risk = f" (P10 to P90: {low} to {high}), with a {found['chance_of_loss']:.0%} chance of a loss"
        return (
            f"The plan mines {found['stopes']:,.0f} of {self.problem.stopes:,} stopes in {found['life_years']:.3g} "
            f"years, and mills {found['milled_t'] / 1e3:,.0f} kt at {found['head_grade']:.2f} g/t for "
            f"{found['ounces']:,.0f} oz. Its NPV is {npv} M${risk if self.problem.realizations > 1 else ''}."
        )

    def _used(self) -> dict[str, tuple[Floats, Floats]]:
        """What is used of each upper limit, and the limit."""
        problem, schedule, mine = self.problem, self.schedule, self.problem.mine
        used = {"mining_t": mine.hoisted_t @ schedule.work, "processing_t": self.outcome.feed_t}
        used["backfill_m3"] = mine.volume_m3 @ schedule.backfilled
        used |= zip((f"development_m.{kind}" for kind in KINDS), mine.metres_by_kind @ schedule.developed, strict=True)
        pairs = {name: (amounts, problem.bands[name].high) for name, amounts in used.items()}
        working, is_stope = schedule.work > TOLERANCE, np.arange(len(mine.work)) < problem.stopes
        crews = {"extraction": is_stope, "development": np.pad(mine.operational, (problem.stopes, 0))}
        for (crew, in_crew), most in zip(crews.items(), problem.most_levels, strict=True):
            if len(np.unique(mine.level[in_crew])) > most.min():
                active = [len(np.unique(mine.level[in_crew & now])) for now in working.T]
                pairs[f"active_{crew}_levels"] = np.array(active), most
        for p, pile in enumerate(problem.stockpiles):
            name, inflow_t = f"stockpiles.{pile.name}", mine.source_feed_t @ schedule.stockpiled[p]
            pairs[f"{name}.inflow_t"] = inflow_t, problem.bands.inflow_t[p].high
            pairs[f"{name}.capacity_t"] = (inflow_t - schedule.reclaimed_t[p]).cumsum(), problem.pile_capacity_t[p]
        return pairs

    def limits(self) -> pd.DataFrame:
        """The share of each finite upper limit that is used in each period, and whether it or a lower limit binds."""
        tables = []
        for name, (used, most) in self._used().items():
            least = self.problem.bands[name].low if name in self.problem.bands else np.zeros(len(used))
            if used.any() and (np.isfinite(most).any() or least.any()):
                share = np.divide(used, most, np.zeros(len(used)), where=most > 0)
                binds = np.select([share >= BINDING, (least > 0) & (used * BINDING <= least)], ["max", "min"], "")
                periods = np.arange(1, len(used) + 1)
                tables.append(pd.DataFrame({"limit": name, "period": periods, "share": share, "binds": binds}))
        return (
            pd.concat(tables, ignore_index=True)
            if tables
            else pd.DataFrame(columns=["limit", "period", "share", "binds"])
        )

    def binding(self) -> pd.DataFrame:
        """Each limit that binds in a planned period, with those periods."""
        table = self.limits()
        table = table[(table["binds"] != "") & (table["period"] > self.problem.through)]
        groups = table.groupby(["limit", "binds"], sort=False)["period"]
        rows = [(limit, side, spans(periods.tolist())) for (limit, side), periods in groups]
        return pd.DataFrame(rows, columns=["Limit", "At its", "In periods"])

    def activities(self) -> pd.DataFrame:
        """The first and last period of each stope's extraction and fill, and of each segment; blank if never."""
        mine, schedule = self.problem.mine, self.schedule
        blocks = [
            ("develop", mine.developments, schedule.developed, mine.length_m, "m"),
            ("extract", mine.stopes, schedule.extracted, mine.rock_t, "t"),
            ("backfill", mine.stopes, schedule.backfilled, mine.volume_m3, "m3"),
        ]
        tables = []
        for activity, table, amounts, size, unit in blocks:
            periods = pd.DataFrame(np.where(amounts > TOLERANCE, np.arange(1, amounts.shape[1] + 1), np.nan))
            names = {name: table[name].astype(str).to_numpy() for name in ("id", "level")}
            dates = {"first_period": periods.min(axis=1), "last_period": periods.max(axis=1)}
            dates |= self._dates(dates["first_period"], dates["last_period"])
            done = {"share_done": amounts.sum(axis=1), "amount": amounts.sum(axis=1) * size, "unit": unit}
            tables.append(pd.DataFrame({**names, "activity": activity, **dates, **done}))
        return pd.concat([table for table in tables if len(table)], ignore_index=True)

    def against_old_plan(self) -> pd.DataFrame | None:
        """Planned and actual production in the periods of history, if the actuals name the old plan."""
        problem = self.problem
        if problem.actuals is None or problem.actuals.plan is None or not problem.through:
            return None
        columns = ["period", "mined_t", "developed_m", "milled_t"]
        planned = Plan(problem, Schedule.from_frame(problem, problem.actuals.plan)).cash_flow()[columns]
        both = planned.merge(self.cash_flow()[columns], on="period", suffixes=("_planned", "_actual"))
        return both[["period", *sorted(both.columns[1:])]][: problem.through]
