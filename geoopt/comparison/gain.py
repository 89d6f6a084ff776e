"""What a stochastic schedule gains over the rivals that a planner with one grade model has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.statistics import mean_interval
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.mine.per_period import Range
from geoopt.mine.settings import Targets
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.quick import optimize_quickly
from geoopt.optimizer.result import Result
from geoopt.optimizer.solve import improve, optimize
from geoopt.progress import Progress, silent, under
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import outcome_of

RIVALS = {
    "ok": "OK",
    "etype": "E-type",
    "aimed": "E-type, aimed inside",
    "ok_offered": "OK, offered the stochastic schedule",
    "etype_offered": "E-type, offered the stochastic schedule",
}

_MARGINS = (0.5, 1.0, 2.0)  # standard deviations of a period's head grade
_NARROWEST = 0.1  # of a band is left, however wide the margin
_OF_A_STOPE = 0.5  # A cut-off rises by this share of the margin, in standard deviations of a stope's grade.
_AIMING, _SECOND_LOOK = 0.5, 0.25  # of the effort


def _inside(band: Range, margin: float) -> Range:
    low, high = np.asarray(band.min), np.asarray(band.max)
    step = np.minimum(margin, (1 - _NARROWEST) * (high - low) / 2)
    return Range(min=np.where(low > 0, low + step, 0.0).tolist(), max=(high - step).tolist())


def aimed_inside(problem: Problem, plain: Schedule, margin: float) -> Targets:
    """The targets with narrower bands and a higher cut-off. ``problem`` has the realizations, which give the scale."""
    targets, outcome = problem.targets or Targets(), outcome_of(problem, plain)
    mill = outcome.plants[0]
    spread = mill.planned_metal[..., mill.feed_t > 1].std(axis=1).sum(axis=1) / max(mill.feed_t.sum(), 1)
    by_name = dict(zip(problem.tracked.names, margin * spread, strict=True))
    changes: dict[str, Any] = {"head_grade": _inside(targets.head_grade, by_name.get("", 0.0))}
    changes["metals"] = {
        name: target.model_copy(update={"head_grade": _inside(target.head_grade, by_name[name])})
        for name, target in targets.metals.items()
    }
    if problem.goals.ore_t.under.any() and problem.ore.cutoff.any():
        raised = problem.ore.cutoff + _OF_A_STOPE * margin * problem.ore.scores(problem.heads)[0].std(axis=1).mean()
        changes["cutoff_grade" if targets.cutoff_value is None else "cutoff_value"] = tuple(raised.tolist())
    return targets.model_copy(update=changes)


def _best_aimed(problem: Problem, plain: Result, effort: Effort) -> tuple[Schedule, float]:
    """The E-type's schedule with the margin that does best on the realizations, which may be none."""
    tried = {0.0: plain.found().schedule}
    for margin in _MARGINS:
        aimed = replace(plain.problem, targets=aimed_inside(problem, tried[0.0], margin))
        tried[margin] = optimize_quickly(aimed, effort.part(_AIMING), starts=[plain]).found().schedule
    best = max(tried, key=lambda margin: outcome_of(problem, tried[margin]).values.objective)
    return tried[best], best


def _row(sets: Mapping[str, Problem], ours: Result, rival: Schedule, own_gap: float) -> dict[str, float]:
    pairs = {
        name: (outcome_of(problem, ours.found().schedule), outcome_of(problem, rival)) for name, problem in sets.items()
    }
    net = {name: (a.npv - a.penalty) - (b.npv - b.penalty) for name, (a, b) in pairs.items()}
    judged = "validation" if "validation" in sets else "in_sample"
    row = dict(zip(("gain", "gain_low", "gain_high"), mean_interval(net[judged]).or_point(), strict=True))
    first, second = pairs[judged]
    row |= {"npv_given_up": float((second.npv - first.npv).mean()), "rival_npv": float(second.npv.mean())}
    found = ours.found().values.objective - pairs["in_sample"][1].values.objective
    row["in_sample_gain"] = found
    if ours.bound is not None and np.isfinite(own_gap):
        row |= {"bracket_low": found - own_gap, "bracket_high": found + ours.bound - ours.found().values.objective}
    return row | ({"true_gain": float(net["truth"][0])} if "truth" in sets else {})


def gain_table(problem: Problem, grades: Estimate, effort: Effort, progress: Progress = silent) -> pd.DataFrame:
    """Find what a stochastic schedule gains over each rival, in NPV less penalties.

    The rivals "ok" and "etype" are solved alone, and never see a realization. "aimed" is the E-type aiming inside its
    bands, by the margin that does best on the realizations. Those that end in "_offered" may also start from the
    stochastic schedule, as they do in ``compare``.

    Parameters
    ----------
    problem
        The stochastic problem, as ``study.problem(grades)`` gives it.
    grades
        Its estimate, with any kriged grades, validation set and truth.
    effort
        The budget of each model. The whole takes about five times as much.
    progress
        As for ``estimate``.

    Returns
    -------
    pandas.DataFrame
        Dollars for each rival: the paired ``gain`` on the validation set, with its 95% interval; the cash
        ``npv_given_up`` for it, and the ``rival_npv``; the ``in_sample_gain``, with the bracket that the proven gaps
        put around it; and with a truth, the ``true_gain``. The ``margin`` is in standard deviations of head grade.

    Raises
    ------
    NoScheduleError
        If a model has no valid schedule.
    """
    ours = optimize(problem, effort, progress=under("Stochastic schedule", progress))
    problem, alone = ours.problem, {}  # Any automatic reclaim grade is now settled.
    for model in grades.models[:-1]:
        one_model = replace(problem, grades=grades.grades_for(model))
        alone[model] = optimize(one_model, effort, progress=under(f"{LABELS[model]} schedule", progress))
    aimed, margin = _best_aimed(problem, alone["etype"], effort)
    rivals = [aimed, *(result.found().schedule for result in alone.values())]
    ours = improve(ours, effort.part(2 * _SECOND_LOOK), starts=rivals)
    offered = {
        f"{model}_offered": improve(result, effort.part(_SECOND_LOOK), starts=[ours.found().schedule])
        for model, result in alone.items()
    }
    sets, rows = Comparison(grades, {"stochastic": ours}).problems, {}
    for name, result in (alone | {"aimed": alone["etype"]} | offered).items():
        own_gap = np.inf if result.bound is None else result.bound - result.found().values.objective
        schedule, its_margin = (aimed, margin) if name == "aimed" else (result.found().schedule, 0.0)
        rows[name] = _row(sets, ours, schedule, own_gap) | {"margin": its_margin}
    return pd.DataFrame.from_dict(rows, orient="index").dropna(axis=1).rename_axis("rival")
