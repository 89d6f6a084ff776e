"""Play one mine's life against a truth: mine a period, observe, update the grades, and at a review plan again."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats
from geoopt.estimation.reconciliation import source_places
from geoopt.estimation.updating import Conditioner, Measured
from geoopt.learning.control import remaining_sd
from geoopt.learning.routing import Belief, Policy, Router
from geoopt.learning.settings import Reviews
from geoopt.mine.mine import Mine
from geoopt.optimizer.quick import replan
from geoopt.schedule.actuals import Actuals
from geoopt.schedule.checker import check
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import outcome_of

_FORESIGHT_ROUNDS = 2  # Knowing the truth changes a plan the most, so it gets more search.
_USUAL_POLICY = Policy()


def drives(mine: Mine) -> sp.csr_array:
    """Sources × activities: the drive beside each stope, which leads to its own crosscut if it has one."""
    stopes, graph = len(mine.stopes), mine.graph

    def operational_before(activity: int) -> list[int]:
        return [before for before in graph.pred[activity] if before >= stopes and mine.operational[before - stopes]]

    found = sp.lil_array((len(mine.sources), len(mine.work)))
    for k in range(stopes):
        for access in operational_before(k):
            is_crosscut = graph.out_degree[access] == 1 and operational_before(access)
            found[k, operational_before(access) if is_crosscut else [access]] = 1
    return sp.csr_array(found)


@dataclass(frozen=True, eq=False, repr=False)
class Start:
    """All that is known before mining: the problem with its realizations, any kriged grades, and the fixed plan."""

    prior: Problem
    kriged: Floats | None
    fixed: Schedule
    work: float
    routing: Policy | None = _USUAL_POLICY  # of grade control; with None, ore goes where it was planned to

    @cached_property
    def _conditioners(self) -> list[Conditioner]:
        places = source_places(self.prior.mine)
        return [Conditioner(grades, places) for grades in self.prior.tracked.split(self.prior.grades)]

    def belief(self, model: str, measured: Measured) -> Problem:
        """The problem under one model's grades, given some measurements. Each metal learns from its own."""
        metals, updated = self.prior.tracked, []
        grades = self.kriged if model == "ok" and self.kriged is not None else self.prior.grades
        by_metal = zip(self._conditioners, *map(metals.split, (grades, measured.grade, measured.sd)), strict=True)
        for conditioner, prior, grade, sd in by_metal:
            updated.append(conditioner.updated(prior, Measured(measured.rows, grade, sd)))
        grades = metals.joined(updated)
        return replace(self.prior, grades=grades.mean(axis=1) if model == "etype" else grades)

    def valid(self, *schedules: Schedule) -> Schedule:
        """The first of some schedules that passes the study's checker. The last is known to."""
        return next((schedule for schedule in schedules[:-1] if check(self.prior, schedule).feasible), schedules[-1])

    def replanned(self, belief: Problem, old: Schedule, seed: int, kept: int = 0) -> Schedule:
        """A new plan that keeps some first periods of the old."""
        if kept > belief.through:
            actuals = Actuals(old.until(kept).to_frame(belief), kept, fresh_runs=False)
            belief = replace(belief, actuals=actuals)
        new = replan(belief, old, self.work, seed)
        if check(self.prior, new).feasible:
            return new
        believed = Belief(belief.mean_heads[..., None], np.zeros(belief.mean_heads.shape))
        (mended,) = Router(self.prior, new).played(self.routing or _USUAL_POLICY, lambda _: believed, belief.through)
        return self.valid(mended, old)

    def controlled(self, plan: Schedule, beliefs: Mapping[int, Problem], sd: Floats) -> Schedule:
        """A plan under grade control, from the first period of some beliefs. The last holds for all later ones."""
        if self.routing is None:
            return plan

        def believed(t: int) -> Belief:
            return Belief(beliefs[min(t, max(beliefs))].mean_heads[..., None], sd)

        return self.valid(*Router(self.prior, plan).played(self.routing, believed, min(beliefs)), plan)

    def foresight(self, truth: Floats, played: list[Schedule], seed: int, rounds: int = _FORESIGHT_ROUNDS) -> Schedule:
        """The best plan found for known grades. It starts from the best that any policy played."""
        known = replace(self.prior, grades=truth)
        schedule = max([self.fixed, *played], key=lambda candidate: outcome_of(known, candidate).values.objective)
        for number in range(rounds):
            schedule = self.replanned(known, schedule, seed + number)

        def net(candidate: Schedule) -> float:
            """A search counts a pile at its reclaim grade, but a policy is judged by what the pile really yields."""
            values = outcome_of(known, candidate).values
            return values.replayed_npv - values.penalty

        return max([schedule, self.fixed, *played], key=net)


def observer(start: Start, truth: Floats, settings: Reviews, number: int) -> Callable[[Schedule, int], Measured]:
    """What a schedule has shown of a truth by the end of a period. Nothing else in a life is given the truth."""
    mine, now, metals = start.prior.mine, start.prior.through, start.prior.tracked
    error_sd, drive_sd = (settings.errors(name, start.prior)[:, None] for name in ("error_sd", "drive_sd"))
    in_stope, in_drive = np.random.default_rng([settings.seed, number]).normal(size=(2, *truth.shape))
    beside = drives(mine) if settings.observe == "developed" else sp.csr_array((len(truth), len(mine.work)))

    def observed(schedule: Schedule, period: int) -> Measured:
        done, before = schedule.work[:, :period].sum(axis=1), schedule.work[:, :now].sum(axis=1)
        mined = (done - before)[mine.sources] > TOLERANCE
        # What history showed is in the realizations already.
        sampled = (beside @ (done < 1 - TOLERANCE) == 0) & (beside @ (before < 1 - TOLERANCE) > 0)
        rows = np.flatnonzero(mined | sampled)
        sd = metals.joined(np.where(mined, error_sd, drive_sd))
        grade = np.maximum(truth + sd * np.where(mined, in_stope.T, in_drive.T).T, 0)
        return Measured(rows, grade[rows], sd[rows])

    return observed


def live(start: Start, observed: Callable[[Schedule, int], Measured], policy: str, settings: Reviews) -> Schedule:
    """What is really mined under a policy.

    A stope's grade is known from the period in which it is first mined, in time to route its ore. A review at the end
    of a period changes the mining after the frozen periods. The control re-plans and learns nothing, and "routing"
    learns and never re-plans.
    """
    prior, schedule = start.prior, start.fixed
    reviews, belief = [] if policy == "routing" else settings.periods(prior), prior
    if policy != "routing":  # Each model first makes the plan its own.
        belief = prior if policy == "control" else start.belief(policy, observed(schedule, prior.through))
        schedule = start.replanned(belief, schedule, settings.seed)
    sd = remaining_sd(prior, settings.errors("error_sd", prior))
    for first, stop in itertools.pairwise([prior.through, *reviews, prior.periods]):
        if policy != "control":
            beliefs = {t: start.belief(policy, observed(schedule, t + 1)) for t in range(first, stop)}
            schedule, belief = start.controlled(schedule, beliefs, sd), beliefs[stop - 1]
        if stop in reviews:
            schedule = start.replanned(belief, schedule, settings.seed + stop, stop + settings.frozen)
    return schedule
