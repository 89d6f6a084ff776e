"""What a fixed plan earns when prices, costs and recoveries move as well as grades, and the right to close it early."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geoopt.arrays import Floats
from geoopt.comparison.accounts import Accounts
from geoopt.comparison.sensitivity import haste_to_come
from geoopt.economics.price_paths import PriceModel, price_factors
from geoopt.economics.stopping import Futures, fitted_rule, followed
from geoopt.schedule.valuation import life, present_values

_MOST_OUTCOMES = 5_000_000  # Realizations × paths. Past this, each realization gets only some of the paths.
_VALUED, _FITTED = 0, 1  # The streams of paths on which everything is valued, and on which the closing rule is fitted.
_NEVER = -1e30  # a reward for which no mine would stop
_OF_COSTS = 2  # The stream of the factors on costs and recoveries.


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
    def errors(self) -> dict[str, Floats]:
        """For each path, the factors on the "capital", the "operating" costs and the "recovery"."""
        stated, count = self.accounts.problem.uncertainty.model_dump(), self.factors.shape[1]
        draws = np.random.default_rng([self.model.seed, _OF_COSTS]).normal(size=(len(stated), count // 2))
        spread = np.sqrt(np.log1p(np.square(list(stated.values()))))[:, None]
        return dict(zip(stated, np.exp(spread * np.hstack([draws, -draws]) - spread**2 / 2), strict=True))

    @cached_property
    def _recovered(self) -> Floats:
        """Metals × paths: the factor on each recovery, which never takes it past 1."""
        accounts = self.accounts
        weights = abs(accounts.net) * accounts.is_planned + 1e-12
        usual = np.average(accounts.recovery, axis=(0, 2), weights=weights)
        return np.asarray(np.minimum(self.errors["recovery"], 1 / np.maximum(usual, 1e-9)[:, None]))

    @cached_property
    def _overruns(self) -> dict[str, Floats]:
        """For each path, the present cost of being wrong about the "capital" and about the "operating" costs."""
        accounts = self.accounts
        weights = accounts.is_planned * accounts.problem.prices.discount
        stated = {
            "capital": accounts.invested @ weights + haste_to_come(accounts),
            "operating": accounts.operating @ weights,
        }
        return {name: dollars * (self.errors[name] - 1) for name, dollars in stated.items()}

    def _of_sales(self, at_price: Floats, net: Floats, factors: Floats, recovered: Floats) -> Floats:
        """Realizations × paths: what other prices and recoveries add to the NPV."""
        weights, gain = self.accounts.is_planned * self.accounts.problem.prices.discount, np.zeros(())
        for at_stake, earned, prices, share in zip(at_price, net, factors, recovered, strict=True):
            gain = gain + (at_stake * weights) @ (prices - 1).T * share + np.outer(earned @ weights, share - 1)
        return gain

    @cached_property
    def npv(self) -> Floats:
        """Realizations × paths. Where those would be too many, the realizations take turns among some sets of paths."""
        accounts, paths = self.accounts, self.factors.shape[1]
        sets = min(math.ceil(accounts.problem.realizations * paths / _MOST_OUTCOMES), accounts.problem.realizations)
        npv = np.tile(accounts.outcome.npv[:, None], paths // sets)
        overrun = sum(self._overruns.values(), np.zeros(paths))
        for turn in range(sets):
            own, drawn = slice(turn, None, sets), slice(turn, sets * (paths // sets), sets)
            sales = accounts.at_price[:, own], accounts.returns[:, own]
            npv[own] += self._of_sales(*sales, self.factors[:, drawn], self._recovered[:, drawn]) - overrun[drawn]
        return npv

    @cached_property
    def _sorted_npv(self) -> Floats:
        return np.sort(self.npv, axis=None)

    def npv_at(self, chances: ArrayLike) -> Floats:
        """The NPV that so large a share of the outcomes fall below."""
        return np.asarray(self._sorted_npv[np.round(np.multiply(chances, self.npv.size - 1)).astype(int)])

    def cash(self) -> Floats:
        """Paths × periods, undiscounted, as prices and grades vary. Each path has one of the realizations, in turn."""
        outcome = self.accounts.outcome
        turn = np.arange(self.factors.shape[1]) % len(outcome.npv)
        return np.asarray(outcome.cash[turn] + (self.accounts.at_price[:, turn] * (self.factors - 1)).sum(axis=0))

    def variance_shares(self) -> dict[str, float]:
        """The share of the variance of NPV that each cause gives alone. "both" is the rest, from their products."""
        accounts = self.accounts
        means = accounts.at_price.mean(axis=1, keepdims=True), accounts.returns.mean(axis=1, keepdims=True)
        alone = {
            "price": self._of_sales(*means, self.factors, np.ones_like(self._recovered)),
            "grade": accounts.outcome.npv,
        }
        moving = {"recovery": self._of_sales(*means, np.ones_like(self.factors), self._recovered)} | self._overruns
        alone |= {name: moving[name] for name, spread in accounts.problem.uncertainty if spread}
        variances = {name: float(values.var()) for name, values in alone.items()}
        variances["both"] = max(float(self.npv.var()) - sum(variances.values()), 0.0)
        total = sum(variances.values())
        return {name: variance / total if total > 1e-6 else 0.0 for name, variance in variances.items()}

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
        cash, reward = self._closing_terms
        cash = cash + np.einsum("mpt,mt->pt", factors - 1, self._exposed)
        now = problem.through
        return Futures(state[:, now:], cash[:, now:], np.broadcast_to(reward, cash.shape)[:, now:])

    @cached_property
    def _closing_terms(self) -> tuple[Floats, Floats]:
        """Discounted, by period: the mean cash of going on, and what closing as the period begins brings instead."""
        accounts, problem, last = self.accounts, self.accounts.problem, life(self.accounts.schedule)
        period, discount = np.arange(problem.periods), problem.prices.discount
        cash = present_values(problem, accounts.outcome.cash.mean(axis=0))
        if taxed := accounts.after_tax:
            owed = (taxed.closure + taxed.working_capital) * (1 + problem.economics.discount_rate) ** -taxed.years
            cash -= np.r_[owed[:-2], owed[-2:].sum()]
        owed = accounts.owed_fill[:-1] + problem.economics.closure_cost - np.r_[0.0, accounts.tied_up[:-2]]
        # Once the last ore is out, the mine is closing as planned, and nothing is left to choose.
        return cash, np.where(period < last, -owed * discount, _NEVER)

    @property
    def is_better_closed(self) -> bool:
        """Whether a mine should not be built even with the right to close, or if it has begun, should close now."""
        if now := self.accounts.problem.through:
            return bool((self.closing.chance[now : now + 1] == 1).any())
        return bool(self.closing.chance[0] == 1 or self._closing_terms[0].sum() + self.closing.value < 0)

    @cached_property
    def closing(self) -> Closing:
        """Closing saves all later cash, capital included, but not the fill of open stopes or the cost of closure.

        The mine learns nothing of the grades or the costs.
        """
        rule, futures = fitted_rule(self._futures(self._factors(_FITTED))), self._futures(self.factors)
        earned, stopped = followed(rule, futures)
        history = self.accounts.problem.through, 0
        below = np.pad(
            [outlook.break_even(reward) for outlook, reward in zip(rule, futures.reward[0], strict=True)], history
        )
        chance = np.pad((stopped[:, None] <= np.arange(len(rule))).mean(axis=0), history)
        # A rule that gains nothing on fresh paths need not be followed.
        return Closing(max(0.0, round(float((earned - futures.cash.sum(axis=1)).mean()), 6)), below, chance)

    @cached_property
    def figures(self) -> dict[str, float]:
        low, middle, high = self.npv_at([0.1, 0.5, 0.9]).tolist()
        spread = {"npv_p10": low, "npv_p50": middle, "npv_p90": high, "chance_of_loss": float((self.npv < 0).mean())}
        return spread | {"closing_value": self.closing.value}
