"""Conclude a solve: the best schedule and the best bound in the pool, or the reasons why there is no schedule."""

import time
from dataclasses import replace

import numpy as np

from geoopt.optimizer import diagnosis, history
from geoopt.optimizer.phases import LARGEST_MODEL
from geoopt.optimizer.pool import Entry, Pool, best_of
from geoopt.optimizer.result import Result, consistent_bound, gap_before_capital, status_at
from geoopt.optimizer.workers import Shared
from geoopt.schedule.checker import check
from geoopt.schedule.schedule import Schedule

_LONGEST_DIAGNOSIS_S, _DIAGNOSIS_MARK = 20.0, 1.05


def _with_schedule(result: Result, schedule: Schedule, proof: Entry[str] | None, interrupted: bool) -> Result:
    problem, values = result.problem, check(result.problem, schedule).values
    if proof and (bound := consistent_bound(problem, proof.value, values.objective, proof.item)) is not None:
        result = replace(result, bound=bound, bound_source=proof.item)
    if not problem.whole(schedule)[1].extracted.any() and not interrupted:
        result = replace(result, notes=(*result.notes, diagnosis.idle_note(problem)))
    status = status_at(gap_before_capital(problem, values.objective, result.bound), result.effort.gap)
    return replace(result, status=status, schedule=schedule, values=values)


def _with_reasons(result: Result, pool: Pool, proof: Entry[str] | None) -> Result:
    problem, budget = result.problem, pool.budgets[0]
    invalid = [entry.item for entry in pool.invalid.published(np.inf) if entry.item]
    seconds = min(budget.seconds_until(_DIAGNOSIS_MARK) or np.inf, _LONGEST_DIAGNOSIS_S)
    conflicts = diagnosis.conflicts(
        problem, budget.effort, invalid[-1] if invalid else Schedule.empty(problem), seconds
    )
    if proof and proof.value == -np.inf:
        notes = (*result.notes, "No schedule meets all the limits.", *conflicts)
        return replace(result, status="infeasible", notes=notes)
    return replace(result, notes=(*result.notes, "No valid schedule was found in the budget.", *conflicts))


def conclude(shared: Shared, interrupted: bool) -> Result:
    pool, budget, phases = shared.pool, shared.pool.budgets[0], shared.phases
    notes = list(diagnosis.misfits(shared.problem))
    if phases.size > LARGEST_MODEL and not phases.quick:
        notes.append(f"With over {LARGEST_MODEL:,} stopes × periods only the search runs, so no bound is proven.")
    result = Result(shared.problem, budget.effort, "no_solution", None, None, None, 0.0, notes=tuple(notes))
    incumbent = best_of([entry for entry in pool.schedules.published() if entry.item is not None])
    proof = min(pool.bounds.published(), key=lambda entry: entry.value, default=None)
    if incumbent and incumbent.item:
        result = _with_schedule(result, incumbent.item, None if phases.quick else proof, interrupted)
    elif not interrupted:
        result = _with_reasons(result, pool, proof)
    seconds = time.monotonic() - budget.began
    result = replace(result, history=history.by_time(pool, seconds), work_history=history.by_work(pool))
    status = "interrupted" if interrupted else result.status
    return replace(result, status=status, seconds=seconds, model_size=shared.model_size)
