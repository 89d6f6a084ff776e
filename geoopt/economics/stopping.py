"""When to stop for good, by least-squares Monte Carlo (Longstaff and Schwartz, 2001).

Going back from the last date, what is earned by going on is regressed on what is known then. A rule that is fitted
on some paths is valued on others, since on its own it would be flattered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints

# The regression is straight between these quantiles of the state. They are closest where stopping is likeliest.
_KNOTS = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1])


class Futures(NamedTuple):
    """Paths × dates. Money is discounted."""

    state: Floats  # what is known as a date begins
    cash: Floats  # what it then earns by going on
    reward: Floats  # what stopping brings in place of that and of all later cash


class Outlook(NamedTuple):
    """What going on is expected to earn at one date, at some states. It is straight between them."""

    states: Floats
    worth: Floats

    def stops(self, futures: Futures, date: int) -> Bools:
        return np.asarray(futures.reward[:, date] > np.interp(futures.state[:, date], self.states, self.worth))

    def break_even(self, reward: float) -> float:
        """The state from which going on is worth more than a reward; 0 if it always is."""
        losing = np.flatnonzero(self.worth < reward)
        if not len(losing) or losing[-1] == len(self.states) - 1:
            return float(self.states[-1]) if len(losing) else 0.0
        around = slice(losing[-1], losing[-1] + 2)
        return float(np.interp(reward, self.worth[around], self.states[around]))


def _outlook(state: Floats, earned: Floats) -> Outlook:
    """The least-squares line through the knots. Each state has a share in the two knots around it."""
    knots = np.unique(np.quantile(state, _KNOTS).round(9))
    upper_share, lower = np.modf(np.interp(state, knots, np.arange(len(knots))))
    shares, paths = np.zeros((len(knots) + 1, len(state))), np.arange(len(state))
    shares[lower.astype(int), paths], shares[lower.astype(int) + 1, paths] = 1 - upper_share, upper_share
    return Outlook(knots, np.linalg.lstsq(shares[:-1] @ shares[:-1].T, shares[:-1] @ earned)[0])


def fitted_rule(futures: Futures) -> list[Outlook]:
    """The outlook at each date."""
    value, rule = np.zeros(len(futures.state)), []
    for date in reversed(range(futures.state.shape[1])):
        going_on = futures.cash[:, date] + value
        rule.append(outlook := _outlook(futures.state[:, date], going_on))
        value = np.where(outlook.stops(futures, date), futures.reward[:, date], going_on)
    return rule[::-1]


def followed(rule: Sequence[Outlook], futures: Futures) -> tuple[Floats, Ints]:
    """What each path earns under a rule, and the date at which it stops; past the last if it never does."""
    value, stopped = np.zeros(len(futures.state)), np.full(len(futures.state), len(rule))
    for date in reversed(range(len(rule))):
        stops = rule[date].stops(futures, date)
        value = np.where(stops, futures.reward[:, date], futures.cash[:, date] + value)
        stopped[stops] = date
    return value, stopped
