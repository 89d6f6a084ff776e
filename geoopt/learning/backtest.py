"""Policies played against the same truths, and what each earns over the fixed plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.statistics import Interval, in_words, mean_interval
from geoopt.compiled import in_parallel
from geoopt.learning.life import Start, live, observer
from geoopt.learning.settings import Reviews
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import outcome_of

POLICIES = {
    "fixed": "Fixed plan",
    "control": "Re-planned, learning nothing",
    "routing": "Fixed plan, with grade control",
    "ok": "Re-planned from OK",
    "etype": "Re-planned from the E-type",
    "stochastic": "Re-planned from all realizations",
    "foresight": "Foresight",
}


def play_policies(start: Start, truth: Floats, settings: Reviews, number: int = 0) -> dict[str, Schedule]:
    """What each policy really mines on one truth. ``number`` seeds the errors of the observations."""
    observed = observer(start, truth, settings, number)
    names = [name for name in POLICIES if name in settings.policies and (name != "ok" or start.kriged is not None)]
    played = in_parallel(lambda policy: live(start, observed, policy, settings), names)
    return {
        "fixed": start.fixed,
        **dict(zip(names, played, strict=True)),
        "foresight": start.foresight(truth, played, settings.seed),
    }


def scores(start: Start, truth: Floats, schedules: Mapping[str, Schedule]) -> list[dict[str, Any]]:
    """What some schedules earn on the true grades."""
    known, rows = replace(start.prior, grades=truth), []
    for policy, schedule in schedules.items():
        values = outcome_of(known, schedule).values
        row = {"policy": policy, "npv": values.replayed_npv, "penalty": values.penalty}
        row |= {"net": values.replayed_npv - values.penalty, "stopes": round(schedule.extracted.sum())}
        rows.append(row | {"stockpiled_t": float((known.mine.source_feed_t @ schedule.stockpiled).sum())})
    return rows


def told_gain(gain: Interval) -> str:
    """A gain in words, with its interval if it has one."""
    return in_words(gain, digits=2)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What each policy earned when it was played against the true grades. ``backtest`` makes one.

    Attributes
    ----------
    lives
        One row for each truth and policy: the true ``npv``, the ``penalty``, and ``net``, which is the first less the
        second and is what every policy aims at; and the stopes mined and the tonnes piled.
    schedules
        What each policy mined, if the study has its ``truth``, which is the problem under the true grades.
    reviews
        The periods at whose end the plan was reviewed.
    start
        What was known before mining, with the fixed plan.
    truth
        The problem under the true grades, if the study has them.
    about
        The study's title, settings and provenance, for the report.
    """

    lives: pd.DataFrame
    schedules: Mapping[str, Schedule]
    reviews: list[int]
    start: Start
    truth: Problem | None = None
    about: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Backtest in M$\n{self.table().div(1e6).round(2)}"

    def gain(self, policy: str, against: str = "fixed", measure: str = "net") -> Interval:
        """The paired difference over the truths, in "npv" or "net", with its 95% interval."""
        wide = self.lives.pivot(index="truth", columns="policy", values=measure)
        return mean_interval((wide[policy] - wide[against]).to_numpy())

    def table(self) -> pd.DataFrame:
        """Each policy's mean dollars, and its net gain over the fixed plan. One truth gives an interval of no width."""
        table = self.lives.groupby("policy", sort=False)[["npv", "penalty", "net"]].mean()
        ends = [self.gain(policy).or_point() for policy in table.index]
        return table.join(pd.DataFrame(ends, table.index, ["gain", "gain_low", "gain_high"]))

    def findings(self) -> list[str]:
        """The conclusions, in plain words. Gains are in NPV less any penalties."""
        played, count = self.lives["policy"].unique().tolist(), self.lives["truth"].nunique()
        base = "control" if "control" in played else "fixed"
        said, most = [], self.gain("foresight", base)
        if "stochastic" in played:
            said.append(
                f"Re-planning from all the realizations gains {told_gain(self.gain('stochastic'))} over the fixed plan."
            )
        if "stochastic" in played and base == "control":
            learned = self.gain("stochastic", base)
            share = f", or {learned.mean / most.mean:.0%} of the value of foresight" if most.mean > 1 else ""
            said.append(
                f"Against a control that searches as much and learns nothing, it gains {told_gain(learned)}{share}."
            )
        if "routing" in played:
            said.append(
                f"Grade control of the fixed plan's ore, with no new plan, gains {told_gain(self.gain('routing'))}."
            )
        said.append(f"Knowing every grade from the start would gain {told_gain(self.gain('foresight'))}.")
        if count == 1:
            return [*said, "This is one truth, so it is one outcome and not an expectation."]
        return [*said, f"The truths are {count} validation realizations, so they share the model's assumptions."]

    def summary(self) -> dict[str, Any]:
        """The content of backtest.json."""
        return {
            "findings": self.findings(),
            "truths": int(np.unique(self.lives["truth"]).size),
            "reviews": self.reviews,
            "work": self.start.work,
            "policies": self.table().to_dict("index"),
            "lives": self.lives.to_dict("records"),
        }
