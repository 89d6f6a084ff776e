"""The first worker's task: prove how much any schedule could be worth.

A coarse model, whose penalties see a few group means of the realizations, gives LP solutions soon. If the budget
allows, a finer one then gives a lower bound. A small model goes whole to the MILP solver instead. Every model here is
of the widened problem, so that the bound also holds for schedules that use the checker's tolerance.
"""

from typing import TYPE_CHECKING

import numpy as np

from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.exploring import Explorer
from geoopt.optimizer.phases import COARSE_GROUPS, SMALL
from geoopt.optimizer.pool import best_of
from geoopt.optimizer.result import same_money
from geoopt.optimizer.solvers.presolve import Reduced, reduce, unreduced
from geoopt.optimizer.solvers.program import Program, Request
from geoopt.optimizer.workers import Worker, build_model
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_BUILDING_WORK, _BUILDING_WORK_PER_ENTRY = 0.1, 1e-6
_MATURE_NODES = 10  # A fine tree's first leaves round no better than the coarse tree's last.
_NODES_TO_PROVE, _NODES_TO_FIND = 3e4, 1e3  # For each unit of work, and divided by the model's size.
_NODES_FOR_FULL_ROOT = 100  # No count of nodes limits the root, whose cuts would take far longer than so few nodes.
_GAP_MARGIN = 0.95  # The solver stops a little inside the gap, which is measured on a better schedule than its start.
_QUICK_ROOT = 0.55  # In a quick solve, an LP solution that came later would leave no time to use it.
_MILP_WORK = 0.5  # The share of a work budget that a whole MILP is taken to have used.


def _has_penalties(problem: Problem) -> bool:
    """Without any, the realizations enter the model only by their mean, and the coarse model is exact."""
    return any(route.has_penalties for route in problem.routes)


class Prover:
    """Publishes bounds, and fractional schedules for the other workers to round."""

    def __init__(self, worker: Worker, explorer: Explorer) -> None:
        self.worker, self.problem, self.pool = worker, worker.problem, worker.pool
        self.budget, self.phases, self._explorer = worker.budget, worker.phases, explorer

    def prove(self) -> None:
        phases, end = self.phases, self.phases.strategy.proving
        if phases.solver_first:
            self.worker.process.start(self.budget.effort.solver)
            self._solve_whole(None, Schedule.empty(self.problem))
            return
        small = phases.size <= SMALL and not phases.quick
        refine = small or min(phases.groups, self.problem.realizations) >= 2 * COARSE_GROUPS
        refine = refine and (small or _has_penalties(self.problem))
        # Realizations that a reference schedule finds alike share a group.
        reference = self._explorer.first_schedule()
        coarse = self._build(COARSE_GROUPS, reference)
        until = min(phases.coarse_tree_limit, self.budget.used + phases.coarse_tree) if refine else end
        reference = self._branch(coarse, until) or reference
        if refine and not small and self.worker.going(end) and not self._lacks_schedule():
            self._branch(self._build(phases.groups, reference), end)
        if small or not (phases.quick or self.pool.schedules.read(0)):
            self._solve_whole(None if small else COARSE_GROUPS, reference)

    def _lacks_schedule(self) -> bool:
        """Whether the search has had its chance and met no valid schedule, so that the MILP solver must seek one."""
        return self.budget.used > self.phases.patience and not self.pool.schedules.read(0)

    def _build(self, groups: int | None, reference: Schedule) -> "Model":
        if self.phases.quick:  # It proves nothing, so one model serves all its needs.
            model = self.worker.shared.elastic_model(reference)
        else:
            model = build_model(self.problem.widened, groups=groups, reference=reference)
        program = model.program
        self.budget.spend(_BUILDING_WORK + _BUILDING_WORK_PER_ENTRY * program.matrix.nnz)
        self.worker.shared.model_size = {
            "rows": int(program.matrix.shape[0]),
            "columns": int((program.high > 0).sum()),
            "binaries": int((program.integer & (program.high > 0)).sum()),
        }
        return model

    def _branch(self, model: "Model", until: float) -> Schedule | None:
        """Grow a tree, and give its last fractional schedule. The root may take longer, while it still gains."""
        tree, newest = Tree(model, self.budget), None
        root_until = _QUICK_ROOT if self.phases.quick else max(self.phases.strategy.refining, until)
        while tree.can_grow and self.budget.before(mark := root_until if tree.at_root else until):
            if not tree.at_root and self._lacks_schedule():
                break
            tree.grow(mark)
            if not self.phases.quick:
                self.pool.bounds.publish(0, tree.bound, "first-order LP with branching")
            mature = tree.nodes >= _MATURE_NODES or model.plan.options.groups == COARSE_GROUPS
            if mature and (found := tree.solution()):
                self.pool.fractional.publish(0, tree.bound, newest := found)
            if self.budget.timed:
                self.worker.going(until)
        return newest

    def _presolved(self, program: Program) -> Reduced | None:
        """A tiny program is left to the solver's own presolve, so that no kernel need be loaded."""
        return unreduced(program) if self.phases.solver_first else reduce(program)

    def _offer_within_limits(self, found: Schedule, value: float, groups: int | None, reference: Schedule) -> float:
        """Offer a schedule of the widened problem, with its amounts set again within the true limits.

        Gives the dollars that it owed to rounding alone, which a bound need not carry.
        """
        model = build_model(self.problem, groups=groups, reference=reference)
        program, point = model.program, model.point(found)
        low, high = (np.where(program.integer, point, side) for side in (program.low, program.high))
        if (part := self._presolved(program._replace(low=low, high=high))) is not None:
            answer = self.worker.process.solve(Request(part.program, self.budget.effort.solver))
            if answer.point is not None:
                self.worker.offer(model.schedule(part.expand(answer.point)))
                if same_money(value, exact := part.program.value(answer.point), self.problem):
                    return max(value - exact, 0.0)
        self.worker.offer(found)
        return 0.0

    def _solve_whole(self, groups: int | None, reference: Schedule) -> None:
        worker, budget, phases = self.worker, self.budget, self.phases
        if not worker.going(phases.end):
            return
        model, effort, small = self._build(groups, reference), budget.effort, phases.size <= SMALL
        if (part := self._presolved(model.program)) is None:
            self.pool.bounds.publish(0, -np.inf, "bound propagation")
            worker.going(phases.end)
            return
        request = Request(part.program, effort.solver, seed=effort.seed, quick=not small)
        if (incumbent := best_of(self.pool.schedules.read(0))) and incumbent.item:
            gap = 0.0 if phases.solver_first else effort.gap * abs(incumbent.value) * _GAP_MARGIN
            request = request._replace(start=model.point(incumbent.item)[part.columns], gap=gap)
        if budget.timed:
            request = request._replace(seconds=budget.seconds_until(phases.end if small else phases.fallback_milp))
        else:
            nodes = int(budget.total * (_NODES_TO_PROVE if small else _NODES_TO_FIND) / phases.size) + 1
            request = request._replace(nodes=nodes, quick=request.quick or nodes < _NODES_FOR_FULL_ROOT)
        answer, rounding = worker.process.solve(request), 0.0
        if answer.point is not None:
            found = model.schedule(part.expand(answer.point))
            rounding = self._offer_within_limits(found, part.program.value(answer.point), groups, reference)
        if answer.bound is not None or answer.status == "infeasible":
            self.pool.bounds.publish(0, -np.inf if answer.bound is None else answer.bound - rounding, effort.solver)
        if worker.going(phases.end):
            budget.spend(budget.total * _MILP_WORK)
