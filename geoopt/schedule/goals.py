"""The soft targets by period, and what it costs to miss them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.mine.per_period import Range
from geoopt.mine.settings import GradePenalty, MetalPenalty, OrePenalty, Stockpile, Targets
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

    head_grades: tuple[Goal, ...]  # of each metal
    ore_t: Goal
    inflow_grade: tuple[Goal, ...]  # of each pile
    metal_names: tuple[str, ...]
    pile_names: tuple[str, ...]

    def by_name(self) -> dict[str, Goal]:
        keys = (f"metals.{name}.head_grade" if name else "head_grade" for name in self.metal_names)
        named = dict(zip(keys, self.head_grades, strict=True)) | {"ore_t": self.ore_t}
        named |= zip((f"stockpiles.{name}.inflow_grade" for name in self.pile_names), self.inflow_grade, strict=True)
        return named

    def mapped(self, change: Callable[[Goal], Goal]) -> "Goals":
        heads, inflows = tuple(map(change, self.head_grades)), tuple(map(change, self.inflow_grade))
        return replace(self, head_grades=heads, ore_t=change(self.ore_t), inflow_grade=inflows)


def goals_of(horizon: Horizon, targets: Targets | None, metals: Sequence[str], piles: Sequence[Stockpile]) -> Goals:
    """Without targets, misses cost nothing."""
    weight = (1 + targets.risk_discount_rate) ** -horizon.years if targets else np.zeros(horizon.periods)
    targets = targets or Targets()

    def goal(wanted: Range, rate: GradePenalty | OrePenalty | MetalPenalty, share: float = 1.0) -> Goal:
        low, high = horizon.rows([wanted.min, wanted.max]) * share
        under, over = horizon.rows([rate.under, rate.over]) * weight
        # A side without a target is given no price and a finite level, so that no infinity is multiplied.
        capped = np.isfinite(high)
        return Goal(low, np.where(capped, high, 0.0), np.where(low > 0, under, 0.0), np.where(capped, over, 0.0))

    bands = {name: goal(target.head_grade, target.penalty) for name, target in targets.metals.items()}
    otherwise = goal(targets.head_grade, targets.grade_penalty_per_g)  # With metals, this band is open.
    return Goals(
        head_grades=tuple(bands.get(name, otherwise) for name in metals),
        ore_t=goal(targets.ore_t, targets.ore_penalty_per_t, horizon.share_of_stated),
        inflow_grade=tuple(goal(pile.inflow_grade, targets.grade_penalty_per_g) for pile in piles),
        metal_names=tuple(metals),
        pile_names=tuple(pile.name for pile in piles),
    )
