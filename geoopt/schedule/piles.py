"""How a pile mixes: every tonne that leaves it in a period is a fair sample of what it held as that period began."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats


class Piled(NamedTuple):
    """The grades that a plan counts on for each pile: its stated ones, or if it is mixed those that history left."""

    heads: Floats  # metals × piles × realizations
    paying: Floats  # plants × metals × piles × realizations


def shares_taken(inflow_t: Floats, reclaimed_t: Floats, held_t: float = 0.0, if_empty: float = 0.0) -> Floats:
    """The share of a pile that is reclaimed in each period.

    >>> shares_taken(np.array([100.0, 50.0, 0.0]), np.array([0.0, 50.0, 25.0])).tolist()
    [0.0, 0.5, 0.25]
    """
    shares = np.full(len(inflow_t), if_empty)
    for t, taken_t in enumerate(reclaimed_t):
        if held_t > 0:
            shares[t] = min(taken_t / held_t, 1)
        held_t = max(held_t - taken_t, 0) + inflow_t[t]
    return shares


def mixed(inflow: Floats, shares: Floats, held: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Of any amount that comes with the inflow: what leaves in each period, and what is held at its end.

    The periods are the last axis.
    """
    leaving, kept = np.zeros_like(inflow), np.zeros_like(inflow)
    for t, share in enumerate(shares):
        leaving[..., t] = share * held
        held = kept[..., t] = held + inflow[..., t] - leaving[..., t]
    return leaving, kept


def plant_shares(drawn_t: Floats) -> Floats:
    """The share of some reclaim that goes to each plant, which is the first axis."""
    total_t = drawn_t.sum(axis=0)
    return np.divide(drawn_t, total_t, np.zeros_like(drawn_t), where=total_t != 0)
