"""The grades as both annealers see them, and the price of a period's blend in every realization."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.compiled import inlined
from geoopt.schedule.goals import Goal
from geoopt.schedule.problem import Problem

ORE = 0
"""The first tally, and the first goal, is of the tonnes of ore. Each of the others is of one metal."""

_VECTOR, _TOO_FEW_TO_PAD = 32, 8  # Realizations are padded to whole vectors of the processor.


class Goals(NamedTuple):
    """Soft targets × periods: the levels, and the discounted price of a unit under and over them."""

    low: Floats
    high: Floats
    under: Floats
    over: Floats


class Blend(NamedTuple):
    """Single precision, and padded so that loops over the realizations vectorise.

    The lots are the sources, and then the piles at the grades that they state or start with.
    """

    head: Floats  # tallies × lots × realizations; for ORE, a source's score against the cut-off
    weight: Floats  # of each realization; zero on the padding
    cutoff: Floats  # periods
    counts_ore: bool  # whether the ore target has a price
    goals: Goals  # one for each tally, and then for each pile's inflow


def tallied_metals(problem: Problem, for_downside: bool) -> list[int]:
    """The metals that must be followed in each realization: those with a target, and any whose revenue is at risk."""
    goals = problem.goals
    at_risk = problem.tracked.priced if for_downside and problem.risk.cvar_weight > 0 else []
    piled = [0] if any(goal.is_priced for goal in goals.inflow_grade) else []
    return sorted({*at_risk, *piled, *(m for m, goal in enumerate(goals.head_grades) if goal.is_priced)})


def make_blend(problem: Problem, metals: list[int], realizations: slice = slice(None)) -> Blend:
    heads, goals = np.concatenate([problem.heads, problem.piled.heads], axis=1)[:, :, realizations], problem.goals
    scores, cutoff = problem.ore.scores(problem.routes[0].judged)
    scores = np.pad(scores, ((0, len(problem.stockpiles)), (0, 0)))
    count = heads.shape[2]
    padding = -count % _VECTOR if count > _TOO_FEW_TO_PAD else 0
    head = np.pad([scores[:, realizations], *heads[metals]], ((0, 0), (0, 0), (0, padding)))
    rows: list[Goal] = [goals.ore_t, *(goals.head_grades[m] for m in metals), *goals.inflow_grade]
    return Blend(
        head=head.astype(np.float32, order="C"),
        weight=np.pad(np.ones(count) / max(count, 1), (0, padding)).astype(np.float32),
        cutoff=cutoff.astype(np.float32),
        counts_ore=goals.ore_t.is_priced,
        goals=Goals(*(np.array(side) for side in zip(*rows, strict=True))),
    )


@inlined
def add_feed(blend: Blend, amounts: Floats, heads: Floats, tally: int, t: int, tonnes: float, piled: bool) -> None:
    """Add some feed to a tally's amount in each realization. All that comes from a pile counts as ore."""
    weight, cutoff = np.float32(tonnes), np.float32(-np.inf) if piled else blend.cutoff[t]
    if tally != ORE:
        for s in range(len(amounts)):
            amounts[s] += weight * heads[s]
    elif blend.counts_ore:
        for s in range(len(amounts)):
            amounts[s] += weight if heads[s] >= cutoff else np.float32(0.0)


@inlined
def miss(blend: Blend, amounts: Floats, goal: int, t: int, feed_t: float) -> float:
    """The mean penalty of a tally's amounts. A goal of grade is for each tonne of the feed."""
    scale = 1.0 if goal == ORE else feed_t
    low, high = np.float32(blend.goals.low[goal, t] * scale), np.float32(blend.goals.high[goal, t] * scale)
    under, over = np.float32(blend.goals.under[goal, t]), np.float32(blend.goals.over[goal, t])
    cost = zero = np.float32(0.0)
    for s in range(len(amounts) if under or over else 0):
        short, above = low - amounts[s], amounts[s] - high
        cost += blend.weight[s] * (under * (short if short > 0 else zero) + over * (above if above > 0 else zero))
    return float(cost)
