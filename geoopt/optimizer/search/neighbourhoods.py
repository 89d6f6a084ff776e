"""Large neighbourhood search (Shaw, 1998): solve small parts of the compiled MILP, with the rest held fixed.

A neighbourhood frees a window of periods on a run of levels. Each of three shapes grows while the solver finishes it,
and shrinks when it does not. Lower limits are elastic here, so this also repairs what annealing could not meet.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from geoopt.arrays import Bools, Floats
from geoopt.errors import GeooptWarning, SolverError
from geoopt.optimizer.budget import Budget
from geoopt.optimizer.search.completion import box_around_best
from geoopt.optimizer.search.mixing import with_mixing
from geoopt.optimizer.solvers.presolve import reduce
from geoopt.optimizer.solvers.process import SolverProcess
from geoopt.optimizer.solvers.program import Program, Request
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import outcome_of

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

# Levels spanned for each period spanned, and how many periods a stope may move.
_SHAPES = {"window": (1.5, 3), "levels": (0.2, 4), "nudge": (4.0, 1)}
_NODES = 30
_FORGIVEN = 1  # One neighbourhood may be numerically awkward; more failures mean a broken solver.
_WORK_PER_ENTRY, _LP_WORK = 2.5e-5, 0.2  # of a neighbourhood; an LP takes this share of that
_CUTTING_WORK, _CUTTING_WORK_PER_ENTRY = 0.02, 5e-8  # of the whole model
_FIRST_SIZE, _SIZES, _LARGEST_FOR_CBC = 80.0, (20, 2000), 60  # in free binaries of when a stope ends
_GROWTH, _SHRINKING = 1.12, 0.8  # At these rates about two neighbourhoods in three are finished.
_PATIENCE_S, _PATIENCE = 1.5, 0.02  # The time for one: at least, and as a share of the budget.
_GAP = 3e-4  # of the cost of mining a stope
# How far the shares of a mixed pile may move in one LP. That shrinks when a step does not gain, until it is the least.
_FIRST_REACH, _LESS_REACH, _LEAST_REACH = 0.1, 0.25, 0.01


class Polisher:
    """Walks from one schedule to better ones. Lower limits may be missed on the way, at a high price."""

    def __init__(
        self,
        model: "Model",
        process: SolverProcess,
        budget: Budget,
        seed: Sequence[int],
        offer: Callable[[Schedule], object],
    ) -> None:
        self.model, self._process, self._budget, self._offer = model, process, budget, offer
        problem = model.problem
        self._random = np.random.default_rng(list(seed))
        self._slack = model.name == "slack"
        self._ended, self._piled = model.name == "ended", model.name == "stockpiled"
        self._level = np.where(model.owner >= 0, model.problem.mine.level[model.owner], -1)
        # A stope that is mined over more periods brings more columns with it.
        self._size = dict.fromkeys(_SHAPES, max(_FIRST_SIZE / max(problem.extraction.longest.mean() - 1, 1), _SIZES[0]))
        self._gap = _GAP * problem.mine.rock_t.mean() * problem.prices.mining_t.mean()
        self._gain: Floats | None = None
        self.merit, self.completed, self._failures = -np.inf, False, 0

    def adopt(self, schedule: Schedule) -> bool:
        """Move to a schedule if it is better than the present one."""
        point = self.model.point(schedule)
        merit = (
            outcome_of(self.model.problem, schedule).values.objective
            + (self.model.program.cost * point)[self._slack].sum()
        )
        better = merit > self.merit + 1e-9 * abs(merit)
        if better:
            self.schedule, self._point, self.merit = schedule, point, merit
            self._offer(schedule)
        return bool(better)

    def join(self, schedule: Schedule) -> None:
        """Move to another worker's better schedule, and repeat this worker's last gain there if it still fits."""
        if self.adopt(schedule) and self._gain is not None and self.model.program.admits(self._point + self._gain):
            self.adopt(self.model.schedule(self._point + self._gain))
        self._gain = None

    def _freeing(self, free: Bools) -> tuple[Floats, Floats]:
        """The bounds that hold all other columns where they are."""
        program, free = self.model.program, free | (self.model.period < 0)
        return np.where(free, program.low, self._point), np.where(free, program.high, self._point)

    def _solve(self, program: Program, low: Floats, high: Floats, until: float, patience: float) -> str:
        """The program may have more columns than the model, and the bounds are of the model's."""
        point, budget, count = self._point, self._budget, len(self._point)
        budget.spend(_CUTTING_WORK + _CUTTING_WORK_PER_ENTRY * program.matrix.nnz)
        if (part := reduce(program, np.r_[low, program.low[count:]], np.r_[high, program.high[count:]])) is None:
            return "infeasible"
        seconds, seed = budget.seconds_until(until), int(self._random.integers(2**30))
        start = np.pad(np.clip(point, low, high), (0, len(program.low) - count))[part.columns]
        seconds = None if seconds is None else min(seconds, patience)
        request = Request(part.program, budget.effort.solver, start, seconds)
        try:
            answer = self._process.solve(request._replace(nodes=_NODES, gap=self._gap, seed=seed, quick=True))
        except SolverError as error:
            self._failures += 1
            if self._failures > _FORGIVEN:
                raise
            warnings.warn(f"{error}; the search goes on from its best schedule", GeooptWarning, stacklevel=1)
            return "failed"
        budget.spend(_WORK_PER_ENTRY * part.program.matrix.nnz * (1 if part.program.integer.any() else _LP_WORK))
        if answer.point is not None and self.adopt(self.model.schedule(part.expand(answer.point)[:count])):
            self._gain = self._point - point
        return answer.status

    def complete(self, until: float) -> None:
        """Set every amount at its best for the present timing. This is an LP, or with a mixed pile a few."""
        self.completed, reach = True, _FIRST_REACH
        while self._budget.before(until):
            merit, program = self.merit, with_mixing(self.model, self._point, reach)
            box = box_around_best(self.model, program, self._point, self._budget, until)
            if box is None or self._solve(program, *box, until, np.inf) != "optimal":
                self._solve(program, *self._freeing(~self.model.program.integer), until, np.inf)
            if not self.model.plan.mixing or (reach < _LEAST_REACH and self.merit < merit + self._gap):
                return
            reach *= 1.0 if self.merit > merit + self._gap else _LESS_REACH

    def _changeable(self, reach: int) -> Bools:
        """Columns of the stopes' timing that lie within some periods of the present start or end."""
        model, mining = self.model, self.schedule.extracted > 0
        periods = model.problem.periods
        first = np.where(mining.any(axis=1), mining.argmax(axis=1), periods)
        last = np.where(mining.any(axis=1), first + mining.sum(axis=1), periods) + model.problem.limits.backfill_periods
        is_stope = (model.owner >= 0) & (model.owner < model.problem.stopes)
        stope = np.where(is_stope, model.owner, 0)
        return ~is_stope | ((model.period >= first[stope] - reach) & (model.period < last[stope] + reach - 1))

    def _choose(self, kind: str) -> Bools:
        """A window of periods on a run of levels, grown until it frees about the wanted number of binaries."""
        model, random = self.model, self._random
        periods, levels = model.problem.periods, self._level.max() + 1
        short = np.flatnonzero(self._slack & (self._point > 1e-7))
        short = short[model.period[short] >= 0]
        middle = model.period[random.choice(short)] if len(short) else random.integers(periods)
        middle, centre = middle + random.uniform(-0.5, 0.5), random.uniform(0, levels - 1)
        across, allowed = _SHAPES[kind][0] * random.uniform(0.5, 1.5), self._changeable(_SHAPES[kind][1])
        levels_away = np.where(self._level >= 0, abs(self._level - centre) / across, 0.0)
        distance = np.maximum(abs(model.period - middle), levels_away)
        counted = distance[allowed & self._ended & (model.program.high > 0)]
        radius = np.sort(counted)[: int(self._size[kind])].max(initial=1.0)
        # Amounts are free a little beyond the binaries, and piles may be reclaimed a little later still.
        late = model.period - middle
        near = (late >= -radius - 1) & (late <= radius + np.where(model.owner < 0, 3, 1))
        free = allowed & np.where(model.program.integer, distance <= radius, near)
        return free & ~(self._piled & (self._point == 0) & (random.random() < 0.5))

    def improve(self, until: float) -> None:
        """Solve one neighbourhood. Each kind grows while the solver finishes it, and shrinks when it does not."""
        kind = str(self._random.choice(list(self._size)))
        patience = max(_PATIENCE_S, _PATIENCE * self._budget.total)
        program = with_mixing(self.model, self._point, 0.0)
        finished = self._solve(program, *self._freeing(self._choose(kind)), until, patience) == "optimal"
        # OR-Tools has no node limit for CBC, so under a work budget nothing but size keeps its solves short.
        most = _LARGEST_FOR_CBC if self._budget.effort.solver == "cbc" and not self._budget.timed else _SIZES[1]
        self._size[kind] = float(np.clip(self._size[kind] * (_GROWTH if finished else _SHRINKING), _SIZES[0], most))
