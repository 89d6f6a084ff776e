"""The soft targets by period, and what it costs to miss them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.mine.per_period import Range
from geoopt.mine.settings import GradePenalty, OrePenalty, Stockpile, Targets
from geoopt.records import Record
from geoopt.schedule.horizon import Horizon


class Goal(NamedTuple):
    """A soft target, with the risk-discounted dollars that a unit under or over it costs."""

    low: Floats
    high: Floats
    under: Floats
    over: Floats

    @property
    def is_priced(self) -> bool:
        return bool(self.under.any() or self.over.any())


@dataclass(frozen=True, eq=False)
class Goals(Record[Goal]):
    """Each can also be looked up by its key in the study file."""

    head_grade: Goal
    ore_t: Goal
    inflow_grade: tuple[Goal, ...]  # of each pile
    pile_names: tuple[str, ...]

    def by_name(self) -> dict[str, Goal]:
        named = {"head_grade": self.head_grade, "ore_t": self.ore_t}
        named |= zip((f"stockpiles.{name}.inflow_grade" for name in self.pile_names), self.inflow_grade, strict=True)
        return named

    def mapped(self, change: Callable[[Goal], Goal]) -> "Goals":
        inflow = tuple(map(change, self.inflow_grade))
        return Goals(change(self.head_grade), change(self.ore_t), inflow, self.pile_names)


def goals_of(horizon: Horizon, targets: Targets | None, piles: Sequence[Stockpile]) -> Goals:
    """Without targets, misses cost nothing."""
    weight = (1 + targets.risk_discount_rate) ** -horizon.years if targets else np.zeros(horizon.periods)
    targets = targets or Targets()

    def goal(wanted: Range, rate: GradePenalty | OrePenalty, share: float = 1.0) -> Goal:
        low, high = horizon.rows([wanted.min, wanted.max]) * share
        under, over = horizon.rows([rate.under, rate.over]) * weight
        # A side without a target is given no price and a finite level, so that no infinity is multiplied.
        capped = np.isfinite(high)
        return Goal(low, np.where(capped, high, 0.0), np.where(low > 0, under, 0.0), np.where(capped, over, 0.0))

    return Goals(
        head_grade=goal(targets.head_grade, targets.grade_penalty_per_g),
        ore_t=goal(targets.ore_t, targets.ore_penalty_per_t, horizon.share_of_stated),
        inflow_grade=tuple(goal(pile.inflow_grade, targets.grade_penalty_per_g) for pile in piles),
        pile_names=tuple(pile.name for pile in piles),
    )
