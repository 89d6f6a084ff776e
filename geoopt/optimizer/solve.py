"""Solve a scheduling problem within a budget: start the workers, wait for them, and conclude from their pool."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from geoopt.compiled import cores
from geoopt.errors import raise_any
from geoopt.optimizer import diagnosis, history, reclaim
from geoopt.optimizer.budget import Budget, Effort
from geoopt.optimizer.conclusion import conclude
from geoopt.optimizer.kernels import load_kernels
from geoopt.optimizer.matheuristic import work
from geoopt.optimizer.phases import Method, Phases
from geoopt.optimizer.pool import Pool, best_of
from geoopt.optimizer.result import Interrupted, Result, relative_gap
from geoopt.optimizer.workers import Shared
from geoopt.progress import Progress, silent
from geoopt.schedule.checker import broken_in_history, check
from geoopt.schedule.history import lowered_piles, old_plan, question_of_fill
from geoopt.schedule.plausibility import doubts
from geoopt.schedule.problem import Problem
from geoopt.schedule.remaining import remaining
from geoopt.schedule.schedule import Schedule

_CHOSEN = "The reclaim grade was chosen by search; the bound holds for that grade only."
_BEFORE_RECLAIM, _FOR_RECLAIM = 0.3, 0.2  # Shares of the budget: a first schedule, and the trials of the grade on it.
_LEAST_S = 0.3
_MOST_NAMED = 10
_COMPILED_S = 4.0  # Loading from the cache takes well under this, and compiling far more.
_REPEATABLE_WORKERS = 2  # The same on every machine, so that the schedule is too.


class Task(NamedTuple):
    """What to solve, and how. A ``quick`` solve proves nothing. One that goes on from ``earlier`` keeps its bound."""

    problem: Problem
    effort: Effort
    starts: Sequence[Schedule] = ()
    progress: Progress = silent
    earlier: Result | None = None
    quick: bool = False
    workers: int | None = None

    @property
    def phases(self) -> Phases:
        problem = remaining(self.problem) if self.problem.through else self.problem
        return Phases.of(problem, self.effort.work or self.effort.time_limit_s, self.quick)


def _in_background(task: Callable[[], None]) -> "Future[None]":
    """A daemon thread, since neither Numba's nor CVXPY's compiler can be interrupted."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            task()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _load(task: Task) -> None:
    if reclaim.automatic(task.problem):  # Its trials anneal priority lists.
        load_kernels(tuple(Method))
    elif not (phases := task.phases).solver_first:
        load_kernels(phases.methods)


def _start_clock(task: Task, since: float | None) -> float:
    """Load the kernels, and give the time from which the budget counts. Compiling them is not charged to it."""
    effort, progress = task.effort, task.progress
    now, loading = time.monotonic(), _in_background(partial(_load, task))
    while wait([loading], 1.0).not_done:
        progress("Scheduling", 0.0, "compiling the search (first run only)")
    loading.result()
    if since is None or time.monotonic() - now > _COMPILED_S:
        return time.monotonic()
    # However slow the start, the search keeps a moment in which to find a first schedule.
    return max(since, time.monotonic() - max(effort.time_limit_s - _LEAST_S, 0))


def _remark(pool: Pool) -> str:
    _, objective, bound = history.by_time(pool, 0.0)[-1]
    incumbent = best_of([entry for entry in pool.schedules.published() if entry.item is not None])
    if objective is None or not (incumbent and incumbent.item and incumbent.item.processed.any()):
        return "seeking a schedule that pays"
    gap = relative_gap(objective, bound)
    return f"{objective / 1e6:,.2f} M$" + ("" if gap is None else f", gap {gap:.1%}")


def _run_workers(shared: Shared, progress: Progress) -> bool:
    """Run until every worker ends or the time is up. True if Ctrl-C came first."""
    pool, budget = shared.pool, shared.pool.budgets[0]
    workers = [_in_background(partial(work, shared, number)) for number in range(len(pool.budgets))]
    try:
        while wait(workers, 0.1, "FIRST_EXCEPTION").not_done and not budget.stop.is_set():
            if any(worker.done() and worker.exception() for worker in workers) or (budget.timed and budget.used >= 1):
                break
            progress("Scheduling", min(1.0, *(spending.used for spending in pool.budgets)), _remark(pool))
    except KeyboardInterrupt:
        return True
    finally:
        budget.stop.set()
        for process in shared.processes:  # A worker that is compiling, or writing a request, cannot end its own.
            process.kill()
        wait(workers, 0.3)
    for worker in workers:
        if worker.done():
            worker.result()
    return False


def solve(task: Task, began: float) -> Result:
    """One run of the workers, on a problem whose reclaim grades are settled, with a budget that began at that time."""
    problem, effort, starts, earlier = task.problem, task.effort, task.starts, task.earlier
    if problem.through:
        return _solve_remaining(task, began)
    stop = threading.Event()
    workers = task.workers or (max(cores(), 2) if effort.work is None else _REPEATABLE_WORKERS)
    pool = Pool([Budget(effort, began, stop) for _ in range(workers)])
    for start in (Schedule.empty(problem), *starts):
        if (verdict := check(problem, start)).feasible:
            pool.schedules.publish(0, verdict.values.objective, start)
    proven = earlier is not None and earlier.bound is not None
    if earlier is not None and earlier.bound is not None:
        pool.bounds.publish(0, earlier.bound, str(earlier.bound_source))
        for start in starts[::-1]:
            pool.fractional.publish(0, earlier.bound, start)
    for budget in pool.budgets:
        budget.spend(1e-6)
    shared = Shared(problem, pool, task.phases, starts, proven)
    result = conclude(shared, _run_workers(shared, task.progress))
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


def _solve_remaining(task: Task, began: float) -> Result:
    """Solve the periods after the actuals, and give the result for the whole life."""
    problem, rest = task.problem, remaining(task.problem)

    def whole(result: Result) -> Result:
        schedule = None if result.schedule is None else rest.whole(result.schedule)[1]
        broken = broken_in_history(problem)
        accepted = [f"History broke a rule, and is kept: {found}." for found in broken[:_MOST_NAMED]]
        if len(broken) > _MOST_NAMED:
            accepted.append(f"History broke rules {len(broken) - _MOST_NAMED} more times; geoopt check names them all.")
        notes = [*result.notes, *accepted, *lowered_piles(problem)]
        if schedule is None and (question := question_of_fill(problem)):
            notes.insert(1, f"The {question}.")
        return replace(result, problem=problem, schedule=schedule, notes=tuple(notes))

    try:
        return whole(solve(task._replace(problem=rest, starts=[rest.part_of(start) for start in task.starts]), began))
    except Interrupted as interruption:
        raise Interrupted(whole(interruption.result)) from None


def optimize(
    problem: Problem,
    effort: Effort | None = None,
    *,
    starts: Sequence[Schedule] = (),
    progress: Progress = silent,
    since: float | None = None,
) -> Result:
    """Find a good schedule, check it, and prove how far it can be from the best.

    Parameters
    ----------
    problem
        What to schedule. The result's own problem has any ``reclaim_grade = "auto"`` settled.
    effort
        The solver and the budget.
    starts
        Schedules to start from. The result is never worse than one that is feasible. An old plan among the
        problem's actuals is one more.
    since
        The ``time.monotonic()`` from which the time limit counts; by default, now.
    progress
        As for ``estimate``.

    Returns
    -------
    Result
        The schedule with its values and its bound, in dollars; or the reason why there is none.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` holds the best schedule so far.

    Examples
    --------
    >>> import pandas as pd, geoopt
    >>> sizes = {"length_m": 20, "width_m": 10, "height_m": 30, "ore_t": 17_000, "waste_t": 0, "dilution": 0.1}
    >>> stopes = pd.DataFrame({"id": ["A", "B"], "level": "1", "x": [0, 20], "y": 0, "z": 0, **sizes})
    >>> problem = geoopt.Problem(geoopt.lay_out(stopes), [6.0, 0.5], limits=geoopt.Limits(periods=3))
    >>> result = geoopt.optimize(problem)
    >>> result.status, result.schedule.extracted.sum(axis=1).round(6).tolist()
    ('optimal', [1.0, 0.0])
    """
    return solve_in_full(Task(problem, effort or Effort(), starts, progress), since)


def solve_in_full(task: Task, since: float | None = None) -> Result:
    """Check the musts, load the kernels, solve, and say what became of each start."""
    raise_any(diagnosis.impossible_musts(task.problem))
    starts = [*task.starts, *filter(None, [old_plan(task.problem)])]
    result = _with_reclaim_grades(task._replace(starts=starts), _start_clock(task, since))
    fates = tuple(_fate(result, start) for start in starts)
    notes = [f"Start {number} {fate}." for number, fate in enumerate(fates, 1)]
    return replace(result, starts=fates, notes=(*result.notes, *notes, *doubts(task.problem)))


def _fate(result: Result, start: Schedule) -> str:
    if result.problem.through:
        rest = remaining(result.problem)
        start = rest.whole(rest.part_of(start))[1]
    verdict = check(result.problem, start)
    if not verdict.feasible:
        return f"was not used, except for its order of stopes, since it breaks a rule ({verdict.violations[0]})"
    gain = result.found().values.objective - verdict.values.objective
    return f"was used, and improved by {gain:,.0f} $" if gain > 0.5 else "was used, and nothing better was found"


def _with_reclaim_grades(task: Task, began: float) -> Result:
    """Solve, and on the way settle any automatic reclaim grades."""
    problem, effort = task.problem, task.effort
    if not (piles := reclaim.automatic(problem)):
        return solve(task, began)
    grades = dict.fromkeys(piles, reclaim.first_guess(problem))
    first = solve(
        task._replace(problem=reclaim.with_grades(problem, grades), effort=effort.part(_BEFORE_RECLAIM)), began
    )
    base = first.schedule or Schedule.empty(problem)
    try:
        grades, tuned = reclaim.best_grades(problem, grades, base, effort.part(_FOR_RECLAIM))
    except KeyboardInterrupt:
        raise Interrupted(replace(first, status="interrupted")) from None
    left = (
        1 - _BEFORE_RECLAIM - _FOR_RECLAIM
        if effort.work
        else max(1 - (time.monotonic() - began) / effort.time_limit_s, 1e-3)
    )
    settled = task._replace(problem=reclaim.with_grades(problem, grades), effort=effort.part(left))
    last = solve(settled._replace(starts=[*task.starts, base, tuned]), time.monotonic())
    if first.values and (last.values is None or first.values.objective > last.values.objective):
        last = first
    return replace(last, effort=effort, seconds=time.monotonic() - began, notes=(*last.notes, _CHOSEN))


def _joined(earlier: Result, later: Result) -> Result:
    """The later result, with the time and the history of both."""
    return replace(
        later,
        seconds=earlier.seconds + later.seconds,
        history=history.joined(earlier.history, later.history),
        work_history=history.joined(earlier.work_history, later.work_history),
        notes=(*later.notes, *(note for note in earlier.notes if note == _CHOSEN), *doubts(later.problem)),
        model_size=earlier.model_size,
    )


def improve(earlier: Result, effort: Effort, *, starts: Sequence[Schedule] = (), progress: Progress = silent) -> Result:
    """Go on from an earlier result and some more starts. Its bound is kept, so all the effort goes to the search."""
    task = Task(earlier.problem, effort, [*filter(None, [earlier.schedule]), *starts], progress, earlier)
    try:
        return _joined(earlier, solve(task, _start_clock(task, None)))
    except Interrupted as interruption:
        raise Interrupted(_joined(earlier, interruption.result)) from None
