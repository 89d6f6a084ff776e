"""Solve several models fairly: with the same effort, and each offered the others' schedules as starts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from geoopt.estimation.estimate import LABELS
from geoopt.optimizer import diagnosis, reclaim
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.history import ending_in
from geoopt.optimizer.result import Result, consistent_bound, relative_gap, status_at
from geoopt.optimizer.solve import improve, optimize
from geoopt.progress import Progress, silent, under
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule

_FIRST_SHARE = 0.75


class Solve(NamedTuple):
    """One solve. ``stage`` is "reclaim", "first" or "final"; a final one goes on from the ``earlier`` result."""

    stage: str
    model: str
    problem: Problem
    effort: Effort
    starts: Sequence[Schedule] = ()
    earlier: Result | None = None

    @property
    def title(self) -> str:
        step = {"reclaim": "Reclaim grade", "first": "{} schedule", "final": "{} schedule, from the others"}
        return step[self.stage].format(LABELS.get(self.model, self.model))

    def run(self, progress: Progress = silent, since: float | None = None) -> Result:
        progress = under(self.title, progress)
        if self.earlier is None:
            return optimize(self.problem, self.effort, starts=self.starts, progress=progress, since=since)
        return improve(self.earlier, self.effort, starts=self.starts, progress=progress)


def best_offered(result: Result, offers: Iterable[Schedule]) -> Result:
    """The result, with whichever valid offer beats its schedule by its own objective. Nothing is searched."""
    problem = result.problem
    for offer in offers:
        verdict = check(problem, offer)
        objective = verdict.values.objective
        if verdict.feasible and relative_gap(result.found()[1].objective, objective) != 0:
            bound = consistent_bound(problem, result.bound, objective, result.bound_source)
            result = replace(
                result,
                status=status_at(relative_gap(objective, bound), result.effort.gap),
                schedule=offer,
                values=verdict.values,
                bound=bound,
                history=ending_in(result.history, objective, bound),
                work_history=ending_in(result.work_history, objective, bound),
                notes=tuple(note for note in result.notes if note != diagnosis.idle_note(problem)),
            )
    return result


def solve_fairly(
    problems: Mapping[str, Problem], effort: Effort, run: Callable[[Solve], Result] = Solve.run
) -> dict[str, Result]:
    """Solve each problem alone, and then again from all the schedules found so far.

    A model judges every start by its own grades, and ends with the best of all the final schedules. So by its own
    objective none is beaten, and searching last is no advantage. An automatic reclaim grade is settled once, by
    the last model, as a design choice that all of them share.
    """
    last = list(problems)[-1]
    if piles := reclaim.automatic(problems[last]):
        chosen = run(Solve("reclaim", last, problems[last], effort.part(_FIRST_SHARE))).problem.reclaim_grade
        problems = {
            name: reclaim.with_grades(problem, {p: float(chosen[p]) for p in piles})
            for name, problem in problems.items()
        }
    results = {}
    for name, problem in problems.items():
        results[name] = run(Solve("first", name, problem, effort.part(_FIRST_SHARE)))
        if results[name].status == "infeasible":
            results[name].found()
    for name, problem in problems.items():
        starts = [result.schedule for other, result in results.items() if other != name and result.schedule]
        results[name] = replace(
            run(Solve("final", name, problem, effort.part(1 - _FIRST_SHARE), starts, results[name])), effort=effort
        )
    finals = [result.found()[0] for result in results.values()]
    return {name: best_offered(result, finals) for name, result in results.items()}
