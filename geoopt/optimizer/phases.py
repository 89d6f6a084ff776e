"""How a solve shares out its budget. A mark is the fraction of the budget at which a phase ends.

A model's *size* is its stopes times its periods, and costs are in seconds, or units of work, for each of those.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from geoopt.schedule.problem import Problem

TINY = 100
"""The size up to which the whole MILP goes straight to the solver, and is solved whatever gap is asked for."""

SMALL = 300
"""The size up to which the whole MILP goes to the solver after a first tree."""

LARGEST_MODEL = 300_000
"""The size past which the MILP is not built, and only the search runs. Each 50,000 takes up to 1.5 GB."""

COARSE_GROUPS = 6
"""Groups of realizations in the first model. Fewer give poor LP solutions, and more give them late."""

_FIRST_SCHEDULE_COST, _FIRST_SCHEDULE_SHARE = 5e-5, 0.02  # Enough annealing to rank the realizations into groups.
_COARSE_TREE_COST, _COARSE_TREE_SHARE = 4e-4, 0.1  # The root, which gives the first LP solutions.
_LP_WAIT, _LP_WAIT_COST = 0.5, 9e-5  # About how long the first LP solution takes to come.
_SHORT_PERIODS, _MANY_PERIODS = 0.5, 50  # Periods are short if there are this many for each stope, and so many in all.
# Lists can beat retiming with so few stopes for each period, up to this size.
_FEW_AT_ONCE, _LARGEST_FOR_LISTS = 8, 30_000
_LEAST_FOR_LISTS = 10.0  # In a shorter solve one worker searches alone, and has no time for a third method.
_MOST_SEGMENTS_IN_FULL = 500  # With more, driving them all after each move costs more steps than it is worth.
_SHORTEST_ROUND = 0.03
_PATIENCE = 0.2  # If the search has no valid schedule by then, the first worker turns to the whole MILP.
_LONGEST_HEAD_START_S, _HEAD_START = 5.0, 0.6  # On a tiny mine the solver works alone for so long, or for this share.
_FALLBACK_MILP = 0.85  # A whole MILP that is only seeking a first schedule leaves time to polish it.
_END = 0.985  # The rest is for the last solver to answer, and for checking.
_LARGEST_POLISHED = 20_000  # In a larger model, retiming gains more than the MILP's neighbourhoods in the same time.

# A group of realizations adds about one matrix entry for each stope and period, to the 50 that are there anyway.
_ENTRIES_PER_SECOND, _OTHER_ENTRIES, _MOST_GROUP_ENTRIES = 4e4, 50, 1e6
_MOST_EXACT_GROUPS, _MOST_GROUPS = 64, 32  # Short of a group for each realization, more cost more than they gain.
_NEIGHBOURHOOD_ENTRIES, _MOST_NEIGHBOURHOOD_GROUPS = 3e5, 60


class Method(Enum):
    """The kinds of run that the search makes."""

    RETIMING = "retiming"
    FULL_RETIMING = "retiming that drives all the development after each move"
    LISTS = "annealing of priority lists"


def _has_short_periods(problem: Problem) -> bool:
    return problem.periods >= max(_SHORT_PERIODS * problem.stopes, _MANY_PERIODS)


def _can_retime(problem: Problem) -> bool:
    """Retiming knows no rates, partial links or rules of a user's, nor segments that are wanted for their own sake.

    It also keeps the accounts of the stopes apart from those of the segments.
    """
    mine, stopes = problem.mine, problem.stopes
    has_wanted_segments = len(mine.sources) > stopes or mine.must[stopes:].any()
    driven = [one for one in problem.capacities if one.of == "work" and one.use[stopes:].any()]
    is_shared = any(np.isfinite(one.band).any() and (one.use[:stopes].any() or one.use.min() < 0) for one in driven)
    is_own = problem.rules or problem.costs or any(one.crews is not None and one.cost.any() for one in driven)
    return not (has_wanted_segments or mine.duration.any() or (mine.links.share < 1).any() or is_shared or is_own)


def methods_for(problem: Problem, total: float, quick: bool) -> tuple[Method, ...]:
    """Those worth trying in a budget of so many seconds, the likeliest first."""
    if not _can_retime(problem):
        return (Method.LISTS,)
    if _has_short_periods(problem):
        return Method.LISTS, Method.RETIMING
    methods = [Method.RETIMING]
    if 0 < len(problem.mine.segment_ids) <= _MOST_SEGMENTS_IN_FULL:
        methods.append(Method.FULL_RETIMING)
    if problem.stopes <= _FEW_AT_ONCE * problem.periods and problem.stopes * problem.periods <= _LARGEST_FOR_LISTS:
        methods += [Method.LISTS] if quick or total >= _LEAST_FOR_LISTS else []
    return tuple(methods)


class Strategy(NamedTuple):
    """Four marks, and the long run of a priority list: its warmth, and from how many of the best lists it starts."""

    consensus: float  # From here on, most runs start from what the best schedules agree on.
    exploring: float  # Less leaves good shapes unfound; more leaves the best one unrefined.
    proving: float
    refining: float
    warmth: float
    elite: int


_USUAL = Strategy(consensus=0.25, exploring=0.72, proving=0.95, refining=0.85, warmth=0.5, elite=10)
# In short periods branching gains little. Stopes move freely there, so the long run is a single warm chain.
_IN_SHORT_PERIODS = Strategy(consensus=0.3, exploring=0.7, proving=0.3, refining=0.88, warmth=1.0, elite=1)
_UNGUIDED_EXPLORING = 0.4  # Without the LP's solutions there is less to explore.
_EARLY_POLISH = 0.55
_QUICK_TREE = 0.2  # A quick solve wants only the LP's solutions, and may give them up to this share of the budget.


def _needs_polish(problem: Problem, quick: bool) -> bool:
    """Whether the solver is to set the amounts at the end. Retiming sets its own, but not of an old pile.

    Nor does it know the targets of another plant, or reclaim for one.
    """
    is_beyond = problem.plants and (problem.stockpiles or any(plant.targets for plant in problem.plants))
    if not _can_retime(problem) or problem.carried.held_t.any() or is_beyond:
        return True
    return problem.stopes * problem.periods <= (SMALL if quick else _LARGEST_POLISHED)


def _strategy(problem: Problem, quick: bool) -> Strategy:
    size = problem.stopes * problem.periods
    strategy = _IN_SHORT_PERIODS if _has_short_periods(problem) else _USUAL
    if problem.rules or problem.costs:  # The lists see only their linear rows, so the solver gets more of the time.
        strategy = strategy._replace(exploring=_UNGUIDED_EXPLORING, refining=_EARLY_POLISH, proving=_EARLY_POLISH)
    elif size > LARGEST_MODEL:
        strategy = strategy._replace(exploring=_UNGUIDED_EXPLORING, refining=_END)
    elif not _needs_polish(problem, quick):
        strategy = strategy._replace(refining=_END)
    return strategy._replace(proving=_QUICK_TREE) if quick else strategy


@dataclass(frozen=True)
class Phases:
    """The marks of one solve, and the detail that its models can afford. A ``quick`` solve proves nothing."""

    size: int
    quick: bool
    methods: tuple[Method, ...]
    strategy: Strategy
    first_schedule: float  # a length, as are the next three
    coarse_tree: float
    lp_wait: float
    head_start: float
    groups: int
    neighbourhood_groups: int
    coarse_tree_limit: float = _COARSE_TREE_SHARE
    shortest_round: float = _SHORTEST_ROUND
    patience: float = _PATIENCE
    fallback_milp: float = _FALLBACK_MILP
    end: float = _END

    @property
    def solver_first(self) -> bool:
        """Whether the solver is likely to finish before the search could even be loaded."""
        return self.size <= TINY and not self.quick

    @classmethod
    def of(cls, problem: Problem, total: float, quick: bool = False) -> "Phases":
        """For a budget of so many seconds, or units of work."""
        size = problem.stopes * problem.periods
        most = _MOST_EXACT_GROUPS if problem.realizations <= _MOST_EXACT_GROUPS else _MOST_GROUPS
        affordable = min(total * _ENTRIES_PER_SECOND / size - _OTHER_ENTRIES, _MOST_GROUP_ENTRIES / size, most)
        groups = COARSE_GROUPS if quick else int(max(affordable, COARSE_GROUPS))
        # Groups hide much of the penalty from a schedule unlike their reference, so they are the second choice.
        coarse = int(np.clip(_NEIGHBOURHOOD_ENTRIES / size, COARSE_GROUPS, _MOST_NEIGHBOURHOOD_GROUPS))
        return cls(
            size=size,
            quick=quick,
            methods=methods_for(problem, total, quick),
            strategy=_strategy(problem, quick),
            first_schedule=min(_FIRST_SCHEDULE_SHARE, size * _FIRST_SCHEDULE_COST / total),
            coarse_tree=size * _COARSE_TREE_COST / total,
            lp_wait=(_LP_WAIT + _LP_WAIT_COST * size) / total,
            head_start=min(_LONGEST_HEAD_START_S / total, _HEAD_START),
            groups=groups,
            neighbourhood_groups=groups if quick or groups >= problem.realizations else coarse,
        )
