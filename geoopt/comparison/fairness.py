"""Solve several models fairly: with the same effort, and each offered the others' schedules as starts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from geoopt.comparison.statistics import millions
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
from geoopt.schedule.valuation import outcome_of

_FIRST_SHARE = 0.75
_CEILING_SHARE = 0.25  # of the first solve


class Solve(NamedTuple):
    """One solve. ``stage`` is "reclaim", "ceiling", "first" or "final", which goes on from the ``earlier`` result."""

    stage: str
    model: str
    problem: Problem
    effort: Effort
    starts: Sequence[Schedule] = ()
    earlier: Result | None = None

    @property
    def title(self) -> str:
        step = {"reclaim": "Reclaim grade", "first": "{} schedule", "final": "{} schedule, from the others"}
        step["ceiling"] = "A first bound"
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
        if verdict.feasible and relative_gap(result.found().values.objective, objective) != 0:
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
    problems: Mapping[str, Problem],
    effort: Effort,
    run: Callable[[Solve], Result] = Solve.run,
    tell_the_most: Progress | None = None,
) -> dict[str, Result]:
    """Solve each problem alone, and then again from all the schedules found so far.

    A model judges every start by its own grades, and ends with the best of all the final schedules. So by its own
    objective none is beaten, and searching last is no advantage. An automatic reclaim grade is settled once, by
    the last model, as a design choice that all of them share. ``tell_the_most`` is told early how much the stochastic
    schedule could gain.
    """
    last = list(problems)[-1]
    if piles := reclaim.automatic(problems[last]):
        chosen = run(Solve("reclaim", last, problems[last], effort.part(_FIRST_SHARE))).problem.stockpiles
        problems = {
            name: reclaim.with_grades(problem, {p: chosen[p].reclaim_grade for p in piles})
            for name, problem in problems.items()
        }
    results: dict[str, Result] = {}
    for name, problem in problems.items():
        first = Solve("first", name, problem, effort.part(_FIRST_SHARE))
        if tell_the_most and name == "stochastic" and "etype" in results and results["etype"].schedule:
            _tell_the_most(first, results["etype"], run, tell_the_most)
        results[name] = run(first)
        if results[name].status == "infeasible":
            results[name].found()
    for name, problem in problems.items():
        starts = [result.schedule for other, result in results.items() if other != name and result.schedule]
        results[name] = replace(
            run(Solve("final", name, problem, effort.part(1 - _FIRST_SHARE), starts, results[name])), effort=effort
        )
    finals = [result.found().schedule for result in results.values()]
    return {name: best_offered(result, finals) for name, result in results.items()}


def is_linear(problem: Problem) -> bool:
    """Whether only the mean grades matter, so that the stochastic and E-type models are the same."""
    is_curved = any(route.metals.has_curve for route in problem.routes)
    return not (
        problem.targets or any(plant.targets for plant in problem.plants) or problem.risk.cvar_weight or is_curved
    )


def most_to_gain(etype: Result, bound: float | None, problem: Problem) -> str:
    """What any schedule could gain over the E-type's, from a bound of the stochastic ``problem``."""
    if bound is None:
        return "an unknown amount, since no bound is proven yet"
    objective = outcome_of(problem, etype.found().schedule).values.objective
    most = max(bound - objective, 0.0)
    return f"at most {millions(most)}" + (f", or {most / objective:.1%}" if objective > 0 else "")


def _tell_the_most(stochastic: Solve, etype: Result, run: Callable[[Solve], Result], progress: Progress) -> None:
    """Before the long stochastic solve, say from a short one how much that could gain."""
    most = "nothing, since there are no targets and no weight on CVaR"
    if not is_linear(stochastic.problem):
        effort = stochastic.effort.part(_CEILING_SHARE)
        short = run(stochastic._replace(stage="ceiling", effort=effort, starts=[etype.found().schedule]))
        most = most_to_gain(etype, short.bound, stochastic.problem)
    progress("A stochastic schedule can gain", 1.0, most)
