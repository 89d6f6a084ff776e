"""One problem under different choices: with and without a stockpile, and with more or less aversion to risk."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.fairness import best_offered, solve_fairly
from geoopt.comparison.statistics import mean_interval
from geoopt.mine.settings import Risk, Stockpile
from geoopt.optimizer.budget import Effort
from geoopt.optimizer.result import Result
from geoopt.optimizer.solve import improve, optimize
from geoopt.progress import Progress, silent, under
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule, routed
from geoopt.schedule.valuation import outcome_of, tail_mean


def _without_piles(schedule: Schedule, piles: int) -> Schedule:
    """The same mining with some number of unused piles. What went to a pile is dumped."""
    plants, sources, periods = schedule.direct.shape
    return routed(schedule, schedule.direct, np.zeros((piles, sources, periods)), np.zeros((plants, piles, periods)))


def solve_stockpiles(
    problem: Problem, options: Mapping[str, Sequence[Stockpile]], effort: Effort, progress: Progress = silent
) -> dict[str, Result]:
    """Schedule a mine without a pile, and with each of some choices of piles.

    Every case is offered the others' mining as a start, so that a lucky search cannot pass for a pile's gain.

    Parameters
    ----------
    problem
        What to schedule. Its own piles are ignored.
    options
        The piles of each case, under its name.
    effort
        The budget of each case.
    progress
        As for ``estimate``.

    Returns
    -------
    dict
        The Result of each case, and under "none" that without a pile.

    Raises
    ------
    NoScheduleError
        If a case has no valid schedule.
    """
    results = {
        "none": optimize(replace(problem, stockpiles=()), effort.part(0.75), progress=under("No pile", progress))
    }
    for name, piles in options.items():
        start = _without_piles(results["none"].found().schedule, len(piles))
        results[name] = optimize(
            replace(problem, stockpiles=tuple(piles)), effort.part(0.75), starts=[start], progress=under(name, progress)
        )

    def offers(to: Result) -> list[Schedule]:
        return [_without_piles(other.found().schedule, len(to.problem.stockpiles)) for other in results.values()]

    for name, result in results.items():
        again = improve(result, effort.part(0.25), starts=offers(result), progress=under(f"{name}, again", progress))
        results[name] = replace(again, effort=effort)
    return {name: best_offered(result, offers(result)) for name, result in results.items()}


def stockpile_table(results: Mapping[str, Result], validation: Floats | None = None) -> pd.DataFrame:
    """Tabulate what each case of ``solve_stockpiles`` earns.

    Parameters
    ----------
    results
        What ``solve_stockpiles`` gave.
    validation
        Stopes × realizations of g/t that no schedule saw. Without them each case is priced on its own grades.

    Returns
    -------
    pandas.DataFrame
        Dollars for each case. The gain over no pile is paired, with its 95% interval. ``linear_error`` is the NPV that
        the model plans, with reclaim at a fixed grade, less the NPV under perfect mixing.
    """
    rows, outcomes = {}, {}
    for name, result in results.items():
        problem, schedule = result.problem, result.found().schedule
        outcome = outcomes[name] = outcome_of(
            problem if validation is None else replace(problem, grades=np.asarray(validation)), schedule
        )
        gain = mean_interval(outcome.npv - outcomes["none"].npv)
        rows[name] = {
            "reclaim_grade": " / ".join(
                "mixed" if pile.is_mixed else " ".join(map("{:g}".format, grades))
                for pile, grades in zip(problem.stockpiles, problem.reclaim_grades.T, strict=True)
            ),
            "stockpiled_t": float((problem.mine.source_feed_t @ schedule.stockpiled).sum()),
            "npv": outcome.values.replayed_npv,
            "penalty": outcome.values.penalty,
            **dict(zip(("npv_gain", "gain_low", "gain_high"), gain.or_point(), strict=True)),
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
    """Trade the mean NPV against its worst tail, by scheduling with several weights on CVaR.

    The weights are solved as the models of a comparison are, so each ends with the best, by its own objective, of
    the schedules that any weight found. The first weight settles an automatic reclaim grade.

    Parameters
    ----------
    problem
        What to schedule.
    effort
        The budget of each weight.
    weights
        Fractions from 0 to 1.
    validation
        Stopes × realizations of g/t that no schedule saw.
    progress
        As for ``estimate``.

    Returns
    -------
    pandas.DataFrame
        For each weight and set of grades, the mean NPV, its CVaR and the penalty, in dollars.

    Raises
    ------
    NoScheduleError
        If a weight has no valid schedule.
    """
    tail, names = problem.risk.cvar_tail, [f"CVaR weight {weight:g}" for weight in weights]
    problems = [replace(problem, risk=Risk(cvar_weight=weight, cvar_tail=tail)) for weight in weights]
    results = solve_fairly(
        dict(zip(names[::-1], problems[::-1], strict=True)), effort, lambda solve: solve.run(progress)
    )
    sets = {"in_sample": problem.grades} | ({} if validation is None else {"validation": np.asarray(validation)})
    rows = []
    for result in (results[name] for name in names):
        for name, grades in sets.items():
            outcome = outcome_of(replace(result.problem, grades=grades), result.found().schedule)
            dollars = outcome.values.replayed_npv, tail_mean(outcome.npv, tail), outcome.values.penalty
            rows.append((result.problem.risk.cvar_weight, name, *dollars))
    return pd.DataFrame(rows, columns=["cvar_weight", "grades", "npv_mean", "npv_cvar", "penalty"])
