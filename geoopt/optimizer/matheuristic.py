"""The work of one solve, split among workers that run side by side and share a pool of what they find.

This is a matheuristic. The first worker proves a bound, by branching on the LP relaxation. The others round its
fractional solutions and anneal them. All end with large neighbourhood search on the MILP, where that pays. The best
valid schedule is the *incumbent*.
"""

import numpy as np

from geoopt.optimizer.exploring import Explorer
from geoopt.optimizer.phases import LARGEST_MODEL
from geoopt.optimizer.pool import best_of
from geoopt.optimizer.proving import Prover
from geoopt.optimizer.search.neighbourhoods import Polisher
from geoopt.optimizer.workers import Shared, Worker


def work(shared: Shared, number: int) -> None:
    """All that one worker does, in order."""
    worker = Worker(shared, number)
    explorer = Explorer(worker)
    with shared.pool.running(number), worker.process:
        for step in (_prove, Explorer.explore, Explorer.refine, _polish):
            step(explorer)


def _prove(explorer: Explorer) -> None:
    worker = explorer.worker
    if worker.number == 0 and worker.phases.size <= LARGEST_MODEL and not worker.shared.proven:
        Prover(worker, explorer).prove()
    elif worker.phases.solver_first:
        _stand_by(worker)


def _stand_by(worker: Worker) -> None:
    """Leave a tiny mine to the solver for a while."""
    head_start = worker.phases.head_start * worker.budget.total
    if worker.budget.timed:
        worker.budget.stop.wait(0.0 if worker.shared.proven else head_start)
    else:
        worker.budget.spend(head_start)


def _needs_polish(worker: Worker) -> bool:
    phases = worker.phases
    if phases.size > LARGEST_MODEL or not worker.going(phases.end):
        return False
    return phases.strategy.refining < phases.end or not worker.pool.schedules.read(worker.number)


def _polisher(worker: Worker) -> Polisher:
    budget, explored = worker.budget, worker.phases.strategy.exploring
    worker.process.start(budget.effort.solver)
    # Under a work budget, the model is built from what every worker has found by the end of exploring.
    budget.spend(max(explored - budget.used, 0) * budget.total + 1e-9)
    worker.pool.candidates.read(worker.number)
    found = best_of(worker.pool.candidates.published(np.inf if budget.timed else explored))
    model = worker.shared.elastic_model(found.item.schedule if found and found.item else None)
    return Polisher(model, worker.process, budget, worker.seed, worker.offer)


def _polish(explorer: Explorer) -> None:
    """Let the MILP solver set the amounts of the best schedule, and then improve parts of it."""
    if not _needs_polish(worker := explorer.worker):
        return
    polisher, search, end = _polisher(worker), explorer.search, worker.phases.end
    for start in worker.shared.starts:  # A start that breaks a rule here still has a timing worth keeping.
        polisher.adopt(search.schedule(search.encoded(start)))
    tried = None
    while worker.going(end):
        candidate = best_of(worker.pool.candidates.read(worker.number))
        incumbent = best_of(worker.pool.schedules.read(worker.number))
        if incumbent is not None and incumbent.value > polisher.merit and incumbent.item is not None:
            polisher.join(incumbent.item)
        moved = False
        if candidate is None or (candidate.value > polisher.merit and candidate is not tried):
            tried = candidate  # A list's value may leave out a rule that the model prices.
            moved = polisher.adopt(
                candidate.item.schedule if candidate and candidate.item else search.schedule(search.greedy()[0])
            )
        if moved or not polisher.completed:
            polisher.complete(end)
        polisher.improve(end)
