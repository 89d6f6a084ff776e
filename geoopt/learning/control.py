"""Tune grade control on the realizations that the plan was made for, and find what it adds on others."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.compiled import in_parallel
from geoopt.errors import InputError
from geoopt.learning.routing import Belief, Policy, Router
from geoopt.learning.settings import Reviews
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import outcome_of

_TUNING_LIVES = 30  # Policies are compared on the same lives, so a few tell them apart.
_CHOICES = {"steadiness": (0.1, 0.6), "worth": (0.9, 1.05)}  # beside the usual ones
_TUNING, _JUDGING = 0, 1  # streams of the assays' errors


def as_they_mix(problem: Problem) -> Problem:
    piles = [pile.model_copy(update={"reclaim_grade": "mixed"}) for pile in problem.stockpiles]
    return replace(problem, stockpiles=tuple(piles))


def _head_errors(problem: Problem, error_sd: Floats) -> Floats:
    """Metals × sources: an assay's error, once it is diluted as the grade is."""
    of_stopes = problem.economics.mining_recovery / (1 + problem.mine.dilution)
    return np.outer(error_sd, np.pad(of_stopes, (0, len(problem.mine.sources) - problem.stopes), constant_values=1))


def remaining_sd(problem: Problem, error_sd: Floats) -> Floats:
    """Metals × sources: how far a head grade may be from the best guess, once it is assayed."""
    prior, error = problem.heads.var(axis=2), _head_errors(problem, error_sd) ** 2
    return np.asarray(np.sqrt(prior * error / np.maximum(prior + error, 1e-30)))


def assayed(problem: Problem, true_heads: Floats, error_sd: Floats, seed: list[int]) -> Belief:
    """Each source's assay, drawn toward its mean by as much as the assay is less sure than the realizations."""
    prior, error = problem.heads.var(axis=2)[..., None], _head_errors(problem, error_sd)[..., None]
    noise = np.random.default_rng(seed).normal(size=true_heads.shape[::-1]).T
    trust = np.divide(prior, prior + error**2, np.ones_like(prior), where=error > 0)
    mean = problem.mean_heads[..., None]
    return Belief(np.maximum(mean + trust * (true_heads + error * noise - mean), 0), remaining_sd(problem, error_sd))


def _lives(problem: Problem, plan: Schedule, truths: Problem, belief: Belief, policy: Policy | None) -> pd.DataFrame:
    """The NPV and the penalty on each true realization. With no policy the plan is kept to."""
    if policy is None:
        outcome = outcome_of(truths, plan)
        return pd.DataFrame({"npv": outcome.npv, "penalty": outcome.penalty})
    played = Router(problem, plan).played(policy, lambda _: belief, problem.through)
    found = [outcome_of(replace(truths, grades=truths.grades[:, [n]]), own).values for n, own in enumerate(played)]
    return pd.DataFrame({"npv": [one.replayed_npv for one in found], "penalty": [one.penalty for one in found]})


def tuned(problem: Problem, plan: Schedule, error_sd: Floats, seed: int = 0) -> Policy | None:
    """The policy that earns the most on the problem's own realizations; None if keeping to the plan does."""
    truths = replace(problem, grades=problem.grades[:, :_TUNING_LIVES])
    belief = assayed(problem, truths.heads, error_sd, [seed, _TUNING])

    @functools.cache
    def net(policy: Policy | None) -> float:
        lives = _lives(problem, plan, truths, belief, policy)
        return float((lives["npv"] - lives["penalty"]).mean())

    best, has_band = Policy(), any(goal.is_priced for goal in problem.goals.head_grades)
    for name, values in _CHOICES.items() if problem.stockpiles else ():
        if has_band or name != "steadiness":
            tried = [best, *(best._replace(**{name: value}) for value in values)]
            best = tried[int(np.argmax(in_parallel(net, tried)))]
    return best if net(best) > net(None) else None


def grade_control(
    problem: Problem,
    schedule: Schedule,
    truths: Floats,
    *,
    error_sd: float | Mapping[str, float] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Mine as a schedule says, but send each lot to a plant, a pile or the dump by its assay.

    The policy is tuned on the problem's own realizations. It learns a lot's grade only as that lot is broken. Every
    pile is taken to mix, whatever grade it states.

    Parameters
    ----------
    problem, schedule
        The plan, and what it was made for.
    truths
        Grades in the form of the problem's, such as the validation set. Each realization is played as the truth.
    error_sd
        The standard deviation of the error in a lot's assay, as for ``[backtest]``: by default 0.15 g/t of gold.
    seed
        Of those errors.

    Returns
    -------
    pandas.DataFrame
        Dollars for each truth: the ``npv`` and the ``penalty`` with grade control, the ``fixed_npv`` and the
        ``fixed_penalty`` of the schedule as it stands, and the ``gain`` in NPV less penalty.

    Raises
    ------
    InputError
        If the problem has rules or costs of your own, which the policy could not keep to.
    """
    if problem.rules or problem.costs:
        raise InputError("grade control cannot keep to rules and costs of your own; state them as resources")
    errors = Reviews(**{} if error_sd is None else {"error_sd": error_sd}).errors("error_sd", problem)
    problem = as_they_mix(problem)
    known, policy = replace(problem, grades=truths), tuned(problem, schedule, errors, seed)
    belief = assayed(problem, known.heads, errors, [seed, _JUDGING])
    fixed, controlled = (_lives(problem, schedule, known, belief, one) for one in (None, policy))
    gain = (controlled["npv"] - controlled["penalty"]) - (fixed["npv"] - fixed["penalty"])
    return controlled.join(fixed.add_prefix("fixed_")).assign(gain=gain).rename_axis("truth")
