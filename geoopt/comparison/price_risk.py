"""What a fixed plan earns when prices move as well as grades, and what the right to close it early is worth."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Floats
from geoopt.comparison.accounts import Accounts
from geoopt.economics.price_paths import PriceModel, price_factors
from geoopt.economics.stopping import Futures, fitted_rule, followed

_MOST_OUTCOMES = 5_000_000  # Realizations × paths. Past this, the first realizations stand for them all.
_VALUED, _FITTED = 0, 1  # The streams of paths on which everything is valued, and on which the closing rule is fitted.


class Closing(NamedTuple):
    """The right to close for good as any period begins. The arrays are by period."""

    value: float
    below: Floats  # the prices of the period before, as a share of the study's, under which the mine closes; or 0
    chance: Floats  # that it has closed by then


@dataclass(frozen=True, eq=False, repr=False)
class PriceRisk:
    """All money is before tax."""

    accounts: Accounts
    model: PriceModel

    def _factors(self, stream: int) -> Floats:
        problem = self.accounts.problem
        return price_factors(self.model, problem.tracked, problem.years - problem.through * problem.years[0], stream)

    @cached_property
    def factors(self) -> Floats:
        """Metals × paths × periods: each price over the study's."""
        return self._factors(_VALUED)

    @cached_property
    def npv(self) -> Floats:
        """Realizations × paths."""
        shown = slice(_MOST_OUTCOMES // self.model.paths)
        exposed = self.accounts.at_price[:, shown] * self.accounts.problem.prices.discount
        moves = sum(at_stake @ (factors - 1).T for at_stake, factors in zip(exposed, self.factors, strict=True))
        return np.asarray(self.accounts.outcome.npv[shown, None] + moves)

    @cached_property
    def _sorted_npv(self) -> Floats:
        return np.sort(self.npv, axis=None)

    def npv_at(self, chances: ArrayLike) -> Floats:
        """The NPV that so large a share of the outcomes fall below."""
        return np.asarray(self._sorted_npv[np.round(np.multiply(chances, self.npv.size - 1)).astype(int)])

    def cash(self) -> Floats:
        """Paths × periods, undiscounted. Each path has one of the realizations, in turn."""
        outcome = self.accounts.outcome
        turn = np.arange(self.factors.shape[1]) % len(outcome.npv)
        return np.asarray(outcome.cash[turn] + (self.accounts.at_price[:, turn] * (self.factors - 1)).sum(axis=0))

    def variance_shares(self) -> dict[str, float]:
        """The shares of the variance of NPV that come from price, from grade, and from the two multiplying."""
        total = max(float(self.npv.var()), 1e-9)
        price, grade = (float(self.npv.mean(axis=axis).var()) / total for axis in (0, 1))
        return {"price": price, "grade": grade, "both": max(1 - price - grade, 0.0) if price or grade else 0.0}

    @cached_property
    def _exposed(self) -> Floats:
        """Metals × periods: the mean discounted cash that is in proportion to each price."""
        return np.asarray(self.accounts.at_price.mean(axis=1) * self.accounts.problem.prices.discount)

    def _futures(self, factors: Floats) -> Futures:
        """The mine knows one index of the last prices, in which each metal counts by what it will still earn."""
        problem = self.accounts.problem
        ahead = problem.years - problem.years[:, None]
        lasting = np.exp(-np.multiply.outer(problem.tracked.in_order(self.model.reversion), abs(ahead))) * (ahead >= 0)
        weights = np.einsum("mts,ms->mt", lasting, self._exposed) + 1e-9
        known = np.pad(factors[..., :-1], ((0, 0), (0, 0), (1, 0)), constant_values=1.0)
        state = np.einsum("mpt,mt->pt", known, weights / weights.sum(axis=0))
        cash = self.accounts.outcome.cash.mean(axis=0) * problem.prices.discount
        cash = cash + np.einsum("mpt,mt->pt", factors - 1, self._exposed)
        now = problem.through
        return Futures(state[:, now:], cash[:, now:], np.zeros_like(cash[:, now:]))

    @cached_property
    def closing(self) -> Closing:
        """Closing saves all later cash, capital included. It learns nothing of the grades."""
        rule, futures = fitted_rule(self._futures(self._factors(_FITTED))), self._futures(self.factors)
        earned, stopped = followed(rule, futures)
        history = self.accounts.problem.through, 0
        below = np.pad([outlook.break_even for outlook in rule], history)
        chance = np.pad((stopped[:, None] <= np.arange(len(rule))).mean(axis=0), history)
        # A rule that gains nothing on fresh paths need not be followed.
        return Closing(max(float((earned - futures.cash.sum(axis=1)).mean()), 0.0), below, chance)

    @cached_property
    def figures(self) -> dict[str, float]:
        low, middle, high = self.npv_at([0.1, 0.5, 0.9]).tolist()
        spread = {"npv_p10": low, "npv_p50": middle, "npv_p90": high, "chance_of_loss": float((self.npv < 0).mean())}
        return spread | {"closing_value": self.closing.value}
