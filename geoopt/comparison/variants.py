"""One problem under different choices: with and without a stockpile, and with more or less aversion to risk."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.contest import best_offered, contest
from geoopt.comparison.statistics import mean_interval
from geoopt.mine.settings import Risk, Stockpile
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Result
from geoopt.optimizer.solve import improve, optimize
from geoopt.progress import Progress, silent, under
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import play, tail_mean


def _without_piles(schedule: Schedule, piles: int) -> Schedule:
    """The same mining with some number of unused piles. What went to a pile is dumped."""
    shape = schedule.processed.shape
    return replace(schedule, stockpiled=np.zeros((piles, *shape)), reclaimed_t=np.zeros((piles, shape[1])))


def solve_stockpiles(
    problem: Problem, options: Mapping[str, Sequence[Stockpile]], effort: Effort, progress: Progress = silent
) -> dict[str, Result]:
    """Schedule without a pile (under "none") and with each option.

    Every case is offered the others' mining as a start, so that a lucky search cannot pass for a pile's gain.
    """
    results = {
        "none": optimize(replace(problem, stockpiles=()), effort.part(0.75), progress=under("No pile", progress))
    }
    for name, piles in options.items():
        start = _without_piles(results["none"].found()[0], len(piles))
        results[name] = optimize(
            replace(problem, stockpiles=tuple(piles)), effort.part(0.75), starts=[start], progress=under(name, progress)
        )

    def offers(to: Result) -> list[Schedule]:
        return [_without_piles(other.found()[0], len(to.problem.stockpiles)) for other in results.values()]

    for name, result in results.items():
        again = improve(result, effort.part(0.25), starts=offers(result), progress=under(f"{name}, again", progress))
        results[name] = replace(again, effort=effort)
    return {name: best_offered(result, offers(result)) for name, result in results.items()}


def stockpile_table(results: Mapping[str, Result], validation: Floats | None = None) -> pd.DataFrame:
    """What each case of ``solve_stockpiles`` earns, in dollars, on the validation grades or else on its own.

    The gain over no pile is paired, with its 95% interval. ``linear_error`` is the NPV that the model plans,
    with reclaim at a fixed grade, less the NPV under perfect mixing.
    """
    rows, outcomes = {}, {}
    for name, result in results.items():
        problem, schedule = result.problem, result.found()[0]
        outcome = outcomes[name] = play(
            problem if validation is None else replace(problem, grades=np.asarray(validation)), schedule
        )
        gain = mean_interval(outcome.npv - outcomes["none"].npv)
        rows[name] = {
            "reclaim_grade": " / ".join(f"{grade:g}" for grade in problem.reclaim_grade),
            "stockpiled_t": float((problem.mine.source_feed_t @ schedule.stockpiled).sum()),
            "npv": outcome.values.replayed_npv,
            "penalty": outcome.values.penalty,
            "npv_gain": gain.mean,
            "gain_low": gain.mean if gain.low is None else gain.low,
            "gain_high": gain.mean if gain.high is None else gain.high,
            "linear_error": outcome.values.planned_npv - outcome.values.replayed_npv,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stockpile")


def risk_frontier(
    problem: Problem,
    effort: Effort,
    weights: Sequence[float] = (0.0, 0.25, 0.5, 0.75, 1.0),
    validation: Floats | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Mean NPV against CVaR, in dollars, as the weight on CVaR grows. ``effort`` is for each weight.

    The weights are solved as the models of a comparison are, so each ends with the best, by its own objective, of
    the schedules that any weight found. The first weight settles an automatic reclaim grade.
    """
    tail, names = problem.risk.cvar_tail, [f"CVaR weight {weight:g}" for weight in weights]
    problems = [replace(problem, risk=Risk(cvar_weight=weight, cvar_tail=tail)) for weight in weights]
    results = contest(dict(zip(names[::-1], problems[::-1], strict=True)), effort, lambda turn: turn.play(progress))
    sets = {"in_sample": problem.grades} | ({} if validation is None else {"validation": np.asarray(validation)})
    rows = []
    for result in (results[name] for name in names):
        for name, grades in sets.items():
            outcome = play(replace(result.problem, grades=grades), result.found()[0])
            dollars = outcome.values.replayed_npv, tail_mean(outcome.npv, tail), outcome.values.penalty
            rows.append((result.problem.risk.cvar_weight, name, *dollars))
    return pd.DataFrame(rows, columns=["cvar_weight", "grades", "npv_mean", "npv_cvar", "penalty"])
