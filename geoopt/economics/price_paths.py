"""Uncertain prices: the study file's ``[prices]``, and exact paths of them.

The logarithm of each price is an Ornstein-Uhlenbeck process about the study's own price, which stays its mean.
"""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field
from scipy.special import exprel

from geoopt.arrays import Floats
from geoopt.economics.faults import unknown_metals
from geoopt.economics.metals import ByMetal, Metals
from geoopt.settings import Number, Settings, Whole
from geoopt.sizes import MOST_PRICE_PATHS

_ROUNDING = 1e-9


def _volatility(value: Any) -> Any:
    if (most := max(value.values(), default=0) if isinstance(value, dict) else value) > 1:
        raise ValueError(f"should be a fraction a year, not a percentage; did you mean {most / 100:g}?")
    return value


class PriceModel(Settings):
    """The study file's ``[prices]``: how the price of each metal wanders about the study's own.

    Parameters
    ----------
    volatility, reversion
        The standard deviation of a price's logarithm over a year, and the yearly rate at which it is pulled back.
        With metals, each may be a table by metal.
    correlation
        Two metals and the correlation of their moves, for each pair that has one.
    history
        A table of past prices, to which the volatilities and correlations that are not stated are fitted.
    history_from
        The first year of it to use.
    columns
        Its headings, if they are not found: under "date", and under each metal's name, or "gold".
    paths, seed
        How many futures are drawn, and which.

    Examples
    --------
    >>> PriceModel(volatility={"cu": 0.25, "au": 0.15}, correlation=[("cu", "au", 0.3)]).paths
    10000
    """

    volatility: Annotated[ByMetal, AfterValidator(_volatility)] | None = None
    reversion: ByMetal = 0.0
    correlation: tuple[tuple[str, str, Annotated[Number, Field(ge=-1, le=1)]], ...] = ()
    history: str | None = None
    history_from: Whole | None = None
    columns: dict[str, str] = {}
    paths: Annotated[Whole, Field(ge=100, le=MOST_PRICE_PATHS)] = 10_000
    seed: Annotated[Whole, Field(ge=0)] = 1


def _correlations(model: PriceModel, metals: Metals) -> Floats:
    matrix = np.eye(len(metals))
    for first, second, correlation in model.correlation:
        a, b = metals.names.index(first), metals.names.index(second)
        matrix[a, b] = matrix[b, a] = correlation
    return matrix


def price_faults(model: PriceModel, metals: Metals) -> Iterator[str]:
    """What is wrong with a model whose history, if it has one, is still to be fitted."""
    pairs = [frozenset(pair[:2]) for pair in model.correlation]
    named = {"volatility": model.volatility, "reversion": model.reversion, "correlation": sorted(set().union(*pairs))}
    unknown = [fault for key, names in named.items() for fault in unknown_metals(f"prices.{key}", names, metals)]
    yield from unknown
    if len(set(pairs)) < len(pairs) or any(len(pair) < 2 for pair in pairs):
        yield "prices.correlation: should name each pair of different metals at most once"
    elif model.history or unknown:
        return
    elif np.linalg.eigvalsh(_correlations(model, metals))[0] < -_ROUNDING:
        yield "prices.correlation: no prices can have all these correlations at once"
    if model.volatility is None and not model.history:
        yield "prices: needs a volatility, or a history to fit one to"
    elif isinstance(model.volatility, dict) and not model.history:
        missing = [metal.name for metal in metals.sold if metal.name not in model.volatility]
        yield from (f"prices.volatility: has none for {name}; a price that is fixed has 0" for name in missing)


def price_factors(model: PriceModel, metals: Metals, years: Floats, stream: int = 0) -> Floats:
    """Metals × paths × periods: each price over the study's, so many ``years`` after prices were last known.

    The second half of the paths mirrors the first, which steadies their means.
    """
    volatility, reversion = metals.in_order(model.volatility or 0.0), metals.in_order(model.reversion)
    covariance = _correlations(model, metals) * np.outer(volatility, volatility)
    random, half = np.random.default_rng([model.seed, stream]), (model.paths + 1) // 2
    level, variance = np.zeros((len(metals), half)), np.zeros(len(metals))
    factors = np.ones((len(metals), 2 * half, len(years)))
    for t, step in enumerate(np.diff(np.maximum(years, 0), prepend=0)):
        added, kept = covariance * step * exprel(-np.add.outer(reversion, reversion) * step), np.exp(-reversion * step)
        sizes, directions = np.linalg.eigh(added)
        root = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
        level = kept[:, None] * level + root @ random.normal(size=level.shape)
        variance = kept**2 * variance + added.diagonal()
        factors[..., t] = np.exp(np.hstack([level, -level]) - variance[:, None] / 2)
    return factors


def fitted_moves(years: Floats, prices: Floats, reversion: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The yearly volatilities and the correlations of some series of prices, which are rows in the order of time.

    A price that is pulled back moves less in a step than its volatility alone would move it.
    """
    steps, moves = np.diff(years), np.diff(np.log(prices), axis=1)
    moves -= np.outer(moves.sum(axis=1) / steps.sum(), steps)
    pull = np.broadcast_to(reversion, len(prices)) + _ROUNDING
    pulled = -np.expm1(-np.outer(pull, steps)).sum(axis=1)
    covariance = (
        moves @ moves.T / (np.add.outer(pulled, pulled) / np.add.outer(pull, pull)) * len(steps) / (len(steps) - 1)
    )
    volatility = np.sqrt(covariance.diagonal())
    return volatility, covariance / np.maximum(np.outer(volatility, volatility), _ROUNDING)
