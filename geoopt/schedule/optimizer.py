"""Solve a scheduling problem within a budget."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from geoopt.compiled import cores
from geoopt.progress import Progress, silent
from geoopt.schedule import diagnosis, history, reclaim
from geoopt.schedule.board import Board
from geoopt.schedule.bound.relaxation import Relaxation
from geoopt.schedule.budget import Effort, Meter
from geoopt.schedule.checker import check
from geoopt.schedule.lanes import Lane, Shared
from geoopt.schedule.problem import Problem
from geoopt.schedule.result import Interrupted, Result, Status, consistent_bound, relative_gap, status_at
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.search.population import Search
from geoopt.schedule.solvers.presolve import reduce
from geoopt.schedule.solvers.program import Program

_CHOSEN = "The reclaim grade was chosen by search; the bound holds for that grade only."
_LEAST_S = 0.3
_COMPILED_S = 4.0  # Loading from the cache takes well under this, and compiling far more.
_REPEATABLE_LANES = 2  # The same on every machine, so that the schedule is too.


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


def _compile_kernels(problem: Problem) -> None:
    search = Search(reclaim.with_grades(problem, dict.fromkeys(reclaim.automatic(problem), 1.0)), [0])
    search.cool(search.greedy()[:1], Meter(Effort(work=2.5 * search.step_work), 0.0, threading.Event()), 1.0)
    one = np.ones(1)
    program = Program(sp.csr_array(np.ones((1, 1))), -np.inf * one, one, one, 0.0, 0 * one, one, one > 0)
    reduce(program)
    Relaxation(program).advance()


def _start_clock(problem: Problem, effort: Effort, since: float | None, progress: Progress) -> float:
    """Load the kernels, and give the time from which the budget counts. Compiling them is not charged to it."""
    now, loading = time.monotonic(), _in_background(partial(_compile_kernels, problem))
    while wait([loading], 1.0).not_done:
        progress("Scheduling", 0.0, "compiling the search (first run only)")
    loading.result()
    if since is None or time.monotonic() - now > _COMPILED_S:
        return time.monotonic()
    # However slow the start, the search keeps a moment in which to find a first schedule.
    return max(since, time.monotonic() - max(effort.time_limit_s - _LEAST_S, 0))


def _remark(board: Board) -> str:
    _, objective, bound = history.by_time(board, 0.0)[-1]
    gap = None if objective is None else relative_gap(objective, bound)
    return ("" if objective is None else f"{objective / 1e6:,.2f} M$") + ("" if gap is None else f", gap {gap:.1%}")


def _run_lanes(shared: Shared, progress: Progress) -> bool:
    """Run until every lane ends or the time is up. True if Ctrl-C came first."""
    board, meter = shared.board, shared.board.meters[0]
    lanes = [_in_background(partial(lambda n: Lane(shared, n).run(), n)) for n in range(len(board.meters))]
    try:
        while wait(lanes, 0.1, "FIRST_EXCEPTION").not_done and not meter.stop.is_set():
            if any(lane.done() and lane.exception() for lane in lanes) or (meter.timed and meter.used >= 1):
                break
            progress("Scheduling", min(1.0, *(each.used for each in board.meters)), _remark(board))
    except KeyboardInterrupt:
        return True
    finally:
        meter.stop.set()
        for process in shared.processes:  # A lane that is compiling, or writing a request, cannot end its own.
            process.kill()
        wait(lanes, 0.3)
    for lane in lanes:
        if lane.done():
            lane.result()
    return False


def _conclude(shared: Shared, interrupted: bool) -> Result:
    problem, board, meter = shared.problem, shared.board, shared.board.meters[0]
    found = [post for post in board.posted("schedule") if post.item is not None]
    proof = min(board.posted("bound"), key=lambda post: post.value, default=None)
    notes, schedule, values, bound = list(diagnosis.misfits(problem)), None, None, None
    status: Status
    if found:
        schedule = max(found, key=lambda post: post.value).item
        values = check(problem, schedule).values
        bound = consistent_bound(problem, proof.value, values.objective, proof.item) if proof else None
        status = status_at(relative_gap(values.objective, bound), meter.effort.gap)
        notes += [diagnosis.idle_note(problem)] * (not schedule.extracted.any() and not interrupted)
    elif not interrupted:
        status = "infeasible" if proof and proof.value == -np.inf else "no_solution"
        notes += [
            "No schedule meets all the limits."
            if status == "infeasible"
            else "No valid schedule was found in the budget."
        ]
        closest = [Schedule.empty(problem), *(post.item for post in board.posted("closest", np.inf) if post.item)][-1]
        notes += diagnosis.conflicts(problem, meter.effort, closest, min(meter.seconds_until(1.05) or 20, 20))
    seconds, source = time.monotonic() - meter.began, proof.item if proof and bound is not None else None
    status = "interrupted" if interrupted else status
    record = history.by_time(board, seconds), tuple(notes), shared.model_size, history.by_work(board)
    return Result(problem, meter.effort, status, schedule, values, bound, seconds, source, *record)


def _solve(
    problem: Problem,
    effort: Effort,
    starts: Sequence[Schedule],
    progress: Progress,
    began: float,
    earlier: Result | None = None,
) -> Result:
    stop = threading.Event()
    lanes = max(cores(), 2) if effort.work is None else _REPEATABLE_LANES
    board = Board([Meter(effort, began, stop) for _ in range(lanes)])
    for start in (Schedule.empty(problem), *starts):
        if (verdict := check(problem, start)).feasible:
            board.post(0, "schedule", verdict.values.objective, start)
    proven = earlier is not None and earlier.bound is not None
    if earlier is not None and earlier.bound is not None:
        board.post(0, "bound", earlier.bound, earlier.bound_source)
        for start in starts[::-1]:
            board.post(0, "guides", earlier.bound, start)
    for meter in board.meters:
        meter.spend(1e-6)
    shared = Shared(problem, board, starts, proven)
    result = _conclude(shared, _run_lanes(shared, progress))
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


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
        Schedules to start from. The result is never worse than one that is feasible.
    since
        The ``time.monotonic()`` from which the time limit counts; by default, now.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``result`` holds the best schedule so far.
    """
    effort = effort or Effort()
    result = _with_reclaim_grades(problem, effort, starts, progress, _start_clock(problem, effort, since, progress))
    fates = tuple(_fate(result, start) for start in starts)
    notes = [f"Start {number} {fate}." for number, fate in enumerate(fates, 1)]
    return replace(result, starts=fates, notes=(*result.notes, *notes))


def _fate(result: Result, start: Schedule) -> str:
    verdict = check(result.problem, start)
    if not verdict.feasible:
        return f"was not used, except for its order of stopes, since it breaks a rule ({verdict.violations[0]})"
    gain = result.found()[1].objective - verdict.values.objective
    return f"was used, and improved by {gain:,.0f} $" if gain > 0.5 else "was used, and nothing better was found"


def _with_reclaim_grades(
    problem: Problem, effort: Effort, starts: Sequence[Schedule], progress: Progress, began: float
) -> Result:
    """Solve, and on the way settle any automatic reclaim grades."""
    if not (piles := reclaim.automatic(problem)):
        return _solve(problem, effort, starts, progress, began)
    grades = dict.fromkeys(piles, round(float(np.quantile(problem.mean_head, 0.25)), 2))
    first = _solve(reclaim.with_grades(problem, grades), effort.part(0.3), starts, progress, began)
    base = first.schedule or Schedule.empty(problem)
    try:
        grades, tuned = reclaim.best_grades(problem, grades, base, effort.part(0.2))
    except KeyboardInterrupt:
        raise Interrupted(replace(first, status="interrupted")) from None
    left = 0.5 if effort.work else max(1 - (time.monotonic() - began) / effort.time_limit_s, 1e-3)
    last = _solve(
        reclaim.with_grades(problem, grades), effort.part(left), [*starts, base, tuned], progress, time.monotonic()
    )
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
        notes=(*later.notes, *(note for note in earlier.notes if note == _CHOSEN)),
        model_size=earlier.model_size,
    )


def improve(earlier: Result, effort: Effort, *, starts: Sequence[Schedule] = (), progress: Progress = silent) -> Result:
    """Go on from an earlier result and some more starts. Its bound is kept, so all the effort goes to the search."""
    starts, began = [*filter(None, [earlier.schedule]), *starts], _start_clock(earlier.problem, effort, None, progress)
    try:
        return _joined(earlier, _solve(earlier.problem, effort, starts, progress, began, earlier))
    except Interrupted as interruption:
        raise Interrupted(_joined(earlier, interruption.result)) from None
