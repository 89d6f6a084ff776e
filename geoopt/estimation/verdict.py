"""How far to trust the grades, in plain words, and the warnings that call for action."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.estimation.crossings import ALL_BODIES

_TOO_FEW_HOLES = 20
_NO_BETTER = 0.99  # Kriging's error over the plain mean's, from which it has learned nothing.
_GOOD = 0.8  # The same, below which it explains over a third of the variance.
_HONEST = (0.7, 0.9)  # The coverage of 80% intervals that passes.
_BIASED = 0.2  # Of a body's metal in left-out holes. With a fifth of them left out, a body at its edges loses some.
_DISAGREEING = 0.07  # OK against E-type, over the whole mine


class Skill(NamedTuple):
    """How well left-out intercepts were predicted. Bias is a fraction of their metal."""

    bias: float
    rmse: float
    rmse_over_mean: float
    slope: float
    promised_over_found: float


def skill_of(actual: Floats, estimate: Floats, plain_mean: Floats, lengths: Floats) -> Skill:
    """``promised_over_found`` is the metal of the intercepts that were estimated to be above the mean."""

    def over(first: Floats | float, second: Floats | float) -> float:
        return float(first / second) if second > 0 else 1.0

    rmse, of_mean = (float(np.sqrt(np.mean((guess - actual) ** 2))) for guess in (estimate, plain_mean))
    spread, taken = estimate - estimate.mean(), np.where(estimate > plain_mean, lengths, 0.0)
    slope = float(spread @ actual / (spread @ spread)) if spread @ spread > 1e-12 else 0.0
    bias = over(lengths @ estimate, lengths @ actual) - 1
    return Skill(bias, rmse, over(rmse, of_mean), slope, over(taken @ estimate, taken @ actual))


def _width(covered: float) -> str:
    return "too narrow" if covered < _HONEST[0] else "too wide" if covered > _HONEST[1] else "about right"


def _trust_in_body(score: pd.Series) -> str:
    """The verdict on one body's shape and metal, from its row of the scores of left-out holes."""
    if score["hits"] < _TOO_FEW_HOLES:
        opening = f"Trust neither its shape nor its metal far: only {score['hits']} holes hit it."
    elif score["metal_covered_80"] < _HONEST[0] or abs(score["metal_bias"]) > _BIASED:
        opening = "Do not trust its metal, or the range of that, before a geologist has looked at its sections."
    elif score["metal_rmse_over_mean"] >= _GOOD:
        opening = "Trust its whole metal, but not where in it that lies."
    else:
        opening = "The drilling tells where in it the metal lies."
    return (
        f"{opening} Of {score['holes']} left-out holes, {score['hits']} hit it where {score['expected_hits']:.0f} were "
        f"expected to, and {score['called_rightly']:.0%} were called rightly. The bias is {score['ore_m_bias']:+.0%} "
        f"in their metres of ore and {score['metal_bias']:+.0%} in their metal. The 80% intervals hold "
        f"{score['ore_m_covered_80']:.0%} of the thicknesses, and {score['metal_covered_80']:.0%} of the metal, which "
        f"is {_width(score['metal_covered_80'])}."
    )


def trust_in_bodies(scores: pd.DataFrame) -> Iterator[str]:
    for _, score in scores.iterrows():
        if score["body"] != ALL_BODIES:
            yield f"Body {score['body']}: {_trust_in_body(score)}"


def trust(skill: Skill, covered: float, holes: int) -> str:
    """The verdict on one domain. ``covered`` is the share of left-out values inside their 80% intervals."""
    if holes < _TOO_FEW_HOLES:
        opening = f"Trust neither single stopes nor the mine's mean grade far: there are only {holes} holes."
    elif skill.rmse_over_mean >= _NO_BETTER:
        opening = "Trust the mine's mean grade, but not which stopes are the rich ones."
    elif skill.rmse_over_mean >= _GOOD:
        opening = "Trust the mine's mean grade and its broad rich and poor zones, but not single stopes."
    else:
        opening = "The drilling tells rich stopes from poor ones."
    return (
        f"{opening} On left-out holes, kriging's error is {skill.rmse_over_mean:.0%} of the plain mean's, its bias is "
        f"{skill.bias:+.0%} and its slope of regression {skill.slope:.2f}. The 80% intervals hold {covered:.0%} of "
        f"the left-out values, which is {_width(covered)}."
    )


def domain_warnings(name: str, holes: int, skill: Skill | None) -> Iterator[str]:
    where = f" in domain {name}" if name else ""
    if holes < _TOO_FEW_HOLES:
        yield (
            f"there are too few holes{where} ({holes}) to find a variogram or to test the grades; drill more, or state "
            "the variogram of a like deposit, and rely on the P10 to P90 rather than on the mean"
        )
    elif skill and skill.rmse_over_mean >= _NO_BETTER:
        yield (
            f"kriging predicts left-out holes{where} no better than the plain mean, so do not choose stopes by their "
            "kriged grades; drill closer, or look for mixed domains"
        )


def disagreement(ok: Floats, simulated: Floats, tonnes: Floats, unit: str = "g/t") -> Iterator[str]:
    """A warning if OK and the E-type differ over the whole mine, by more than the realizations' own noise."""
    mines, kriged = tonnes @ simulated / max(tonnes.sum(), 1e-9), tonnes @ ok / max(tonnes.sum(), 1e-9)
    noise = 2 * mines.std() / len(mines) ** 0.5
    if abs(mines.mean() - kriged) > max(_DISAGREEING * kriged, noise):
        yield (
            f"OK and the E-type disagree: the stopes average {kriged:.3g} {unit} by OK and {mines.mean():.3g} by the "
            "E-type, so a comparison of their schedules mostly measures that; run geoopt holdout to see which is "
            "biased, and check any stated declustering, cap or neighbourhood"
        )
