"""How a solve shares out its budget. A mark is the fraction of the budget at which a phase ends.

A model's *size* is its stopes times its periods, and costs are in seconds, or units of work, for each of those.
"""

from dataclasses import dataclass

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
_COARSE_TREE_COST, _COARSE_TREE_SHARE = 3e-3, 0.2  # Enough nodes for LP solutions that round well.
_EXPLORING_COST = 8e-3  # A first tree, and a few short runs from each of its best solutions.
_EXPLORING_SHARES = (0.42, 0.7)  # Less leaves good shapes unfound; more leaves the best one unrefined.
_ROUNDING_SHARE = 0.1  # Of the exploring, what is left for the tree's last solutions.
_PROVING = 0.5  # Past this the bound falls more slowly than the schedule rises.
_ANNEALING = 0.88
_ROUNDS = ((0.68, 1.5), (0.76, 0.8))  # With time to spare: a warm round and a cool one, and then more of the MILP.
_LAST_WARMTH = 0.8
# With a period to every two stopes or fewer, blending them by amounts gains more than their order, and takes the MILP.
_SHORT_PERIODS, _MANY_PERIODS = 0.5, 50
_SHORTEST_ROUND = 0.03
_FALLBACK_MILP = 0.85  # A whole MILP that is only seeking a first schedule leaves time to polish it.
_END = 0.985  # The rest is for the last solver to answer, and for checking.

# A group of realizations adds about one matrix entry for each stope and period, to the 50 that are there anyway.
_ENTRIES_PER_SECOND, _OTHER_ENTRIES, _MOST_GROUP_ENTRIES = 1e4, 50, 4e5
_MOST_EXACT_GROUPS, _MOST_GROUPS = 64, 32  # Short of a group for each realization, more cost more than they gain.
_NEIGHBOURHOOD_ENTRIES, _MOST_NEIGHBOURHOOD_GROUPS = 3e5, 60


@dataclass(frozen=True)
class Phases:
    """The marks of one solve, and the detail that its models can afford."""

    size: int
    first_schedule: float  # a length, as is the next
    coarse_tree: float
    proving: float
    only_tree: float  # when the coarse tree ends, if no finer one follows
    exploring: float
    rounds: tuple[tuple[float, float], ...]  # the mark and the warmth of each round of annealing
    groups: int
    neighbourhood_groups: int
    coarse_tree_limit: float = _COARSE_TREE_SHARE
    shortest_round: float = _SHORTEST_ROUND
    annealing: float = _ANNEALING
    fallback_milp: float = _FALLBACK_MILP
    end: float = _END

    @classmethod
    def of(cls, problem: Problem, total: float) -> "Phases":
        """For a budget of so many seconds, or units of work."""
        size = problem.stopes * problem.periods
        exploring = float(np.clip(size * _EXPLORING_COST / total, *_EXPLORING_SHARES))
        rounds: tuple[tuple[float, float], ...] = _ROUNDS if exploring < _PROVING else ((_ANNEALING, _LAST_WARMTH),)
        if problem.periods >= max(_SHORT_PERIODS * problem.stopes, _MANY_PERIODS):
            exploring, rounds = _EXPLORING_SHARES[0], ((_PROVING, _LAST_WARMTH),)
        if size > LARGEST_MODEL:
            exploring, rounds = _EXPLORING_SHARES[0], ((_ANNEALING, _LAST_WARMTH), (_END, _LAST_WARMTH))
        most = _MOST_EXACT_GROUPS if problem.realizations <= _MOST_EXACT_GROUPS else _MOST_GROUPS
        affordable = min(total * _ENTRIES_PER_SECOND / size - _OTHER_ENTRIES, _MOST_GROUP_ENTRIES / size, most)
        return cls(
            size=size,
            first_schedule=min(_FIRST_SCHEDULE_SHARE, size * _FIRST_SCHEDULE_COST / total),
            coarse_tree=size * _COARSE_TREE_COST / total,
            proving=_PROVING,
            only_tree=max(_PROVING, exploring - _ROUNDING_SHARE),
            exploring=exploring,
            rounds=rounds,
            groups=int(max(affordable, COARSE_GROUPS)),
            neighbourhood_groups=int(np.clip(_NEIGHBOURHOOD_ENTRIES / size, COARSE_GROUPS, _MOST_NEIGHBOURHOOD_GROUPS)),
        )
