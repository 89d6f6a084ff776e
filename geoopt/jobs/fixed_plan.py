"""The plan that is made before anything is learned, from which a backtest and a valuation of drilling start."""

from dataclasses import replace

import numpy as np

from geoopt.arrays import Floats
from geoopt.comparison.fairness import Solve
from geoopt.errors import InputError
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.updating import FEWEST_REALIZATIONS
from geoopt.learning.control import tuned
from geoopt.learning.life import Start
from geoopt.learning.settings import Programme, Reviews
from geoopt.optimizer.result import Result
from geoopt.study.study import Study


def first_solve(study: Study, grades: Estimate) -> Solve:
    """The fixed plan. A time limit is read as units of work, so that the whole job repeats exactly."""
    effort = study.settings.solver
    if grades.arrays.realizations.shape[1] < FEWEST_REALIZATIONS:
        raise InputError(f"{study.path}: has fewer than {FEWEST_REALIZATIONS} realizations, so nothing can be learned")
    return Solve(
        "first",
        "stochastic",
        study.problem(grades),
        effort.model_copy(update={"work": effort.work or effort.time_limit_s}),
    )


def start_of(grades: Estimate, fixed: Result, settings: Reviews | Programme) -> Start:
    work = settings.work_for(fixed.problem, fixed.effort)
    start = Start(fixed.problem, grades.arrays.ok, fixed.found().schedule, work)
    if isinstance(settings, Reviews):
        errors = settings.errors("error_sd", start.prior)
        start = replace(start, routing=tuned(start.prior, start.fixed, errors, settings.seed))
    return start


def validation_truths(study: Study, grades: Estimate, most: int, fewest: int) -> Floats:
    if (found := grades.arrays.validation) is None or found.shape[1] < fewest:
        advice = (
            "raise simulation.validation_realizations"
            if study.samples
            else "name grades.validation, or set grades.hold_out"
        )
        raise InputError(
            f"{study.path}: needs realizations that the optimizer does not see, to serve as truths; {advice}"
        )
    return np.asarray(found[:, :most])
