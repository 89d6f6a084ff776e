"""How a solve shares out its budget. A mark is the fraction of the budget at which a phase ends.

A model's *size* is its stopes times its periods, and costs are in seconds, or units of work, for each of those.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoopt.schedule.problem import Problem

TINY = 100
"""The size up to which the whole MILP is solved to optimality, whatever gap is asked for."""

SMALL = 300
"""The size up to which the whole MILP goes to the solver after a first tree."""

LARGEST_MODEL = 300_000
"""The size past which the MILP is not built, and only the search runs. Each 50,000 takes up to 1.5 GB."""

COARSE_GROUPS = 6
"""Groups of realizations in the first model. Fewer give poor LP solutions, and more give them late."""

_FIRST_SCHEDULE_COST, _FIRST_SCHEDULE_SHARE = 5e-5, 0.02  # Enough annealing to rank the realizations into groups.
_COARSE_TREE_COST, _COARSE_TREE_SHARE = 4e-4, 0.1  # The root, which gives the first LP solutions.
_SHORT_PERIODS, _MANY_PERIODS = 0.5, 50  # Periods are short if there are this many for each stope, and so many in all.
_FEW_AT_ONCE, _LARGEST_FOR_LISTS = 8, 30_000
_LEAST_WAIT, _WAIT_COST = 0.5, 9e-5
_SHORTEST_ROUND = 0.03
_PATIENCE = 0.2  # If the search has no valid schedule by then, the first worker turns to the whole MILP.
_FALLBACK_MILP = 0.85  # A whole MILP that is only seeking a first schedule leaves time to polish it.
_END = 0.985  # The rest is for the last solver to answer, and for checking.

# A group of realizations adds about one matrix entry for each stope and period, to the 50 that are there anyway.
_ENTRIES_PER_SECOND, _OTHER_ENTRIES, _MOST_GROUP_ENTRIES = 4e4, 50, 1e6
_MOST_EXACT_GROUPS, _MOST_GROUPS = 64, 32  # Short of a group for each realization, more cost more than they gain.
_NEIGHBOURHOOD_ENTRIES, _MOST_NEIGHBOURHOOD_GROUPS = 3e5, 60


class Strategy(NamedTuple):
    """Four marks, and the long run of annealing: its warmth, and from how many of the best lists it starts."""

    consensus: float  # From here on, most races start from what the best schedules agree on.
    exploring: float  # Less leaves good shapes unfound; more leaves the best one unrefined.
    proving: float
    annealing: float
    warmth: float
    elite: int


_USUAL = Strategy(consensus=0.25, exploring=0.72, proving=0.95, annealing=0.85, warmth=0.5, elite=10)
# In short periods branching gains little. Stopes move freely there, so the long run is a single warm chain.
_IN_SHORT_PERIODS = Strategy(consensus=0.3, exploring=0.7, proving=0.3, annealing=0.88, warmth=1.0, elite=1)
_WITHOUT_MODEL = _USUAL._replace(exploring=0.4, annealing=_END)


@dataclass(frozen=True)
class Phases:
    """The marks of one solve, and the detail that its models can afford."""

    size: int
    first_schedule: float  # a length, as is the next
    coarse_tree: float
    strategy: Strategy
    groups: int
    neighbourhood_groups: int
    few_stopes_at_once: bool
    wait_for_lp: float  # seconds, or units of work
    coarse_tree_limit: float = _COARSE_TREE_SHARE
    shortest_round: float = _SHORTEST_ROUND
    patience: float = _PATIENCE
    fallback_milp: float = _FALLBACK_MILP
    end: float = _END

    @classmethod
    def of(cls, problem: Problem, total: float) -> "Phases":
        """For a budget of so many seconds, or units of work."""
        size = problem.stopes * problem.periods
        strategy = _USUAL
        if problem.periods >= max(_SHORT_PERIODS * problem.stopes, _MANY_PERIODS):
            strategy = _IN_SHORT_PERIODS
        if size > LARGEST_MODEL:
            strategy = _WITHOUT_MODEL
        most = _MOST_EXACT_GROUPS if problem.realizations <= _MOST_EXACT_GROUPS else _MOST_GROUPS
        affordable = min(total * _ENTRIES_PER_SECOND / size - _OTHER_ENTRIES, _MOST_GROUP_ENTRIES / size, most)
        groups = int(max(affordable, COARSE_GROUPS))
        # Groups hide much of the penalty from a schedule unlike their reference, so they are the second choice.
        coarse = int(np.clip(_NEIGHBOURHOOD_ENTRIES / size, COARSE_GROUPS, _MOST_NEIGHBOURHOOD_GROUPS))
        return cls(
            size=size,
            first_schedule=min(_FIRST_SCHEDULE_SHARE, size * _FIRST_SCHEDULE_COST / total),
            coarse_tree=size * _COARSE_TREE_COST / total,
            strategy=strategy,
            groups=groups,
            few_stopes_at_once=problem.stopes <= _FEW_AT_ONCE * problem.periods and size <= _LARGEST_FOR_LISTS,
            wait_for_lp=min(_LEAST_WAIT + _WAIT_COST * size, total),
            neighbourhood_groups=groups if groups >= problem.realizations else coarse,
        )
