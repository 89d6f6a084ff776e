"""Tax on profit, with straight-line depreciation and losses carried forward."""

import numpy as np

from geoopt.arrays import Floats


def spans(count: int, periods: float, life: int) -> Floats:
    """Over how many periods the outlay of each of ``count`` periods is written off."""
    return np.asarray(np.maximum(np.minimum(periods, life - np.arange(count)), 1.0))


def written_off(spent: Floats, periods: float, life: int) -> Floats:
    """The depreciation in each period. It starts as the money is spent, and ends within a ``life`` of so many periods.

    >>> written_off(np.array([90.0, 40.0, 0.0, 0.0]), 4, life=3).tolist()
    [30.0, 50.0, 50.0, 0.0]
    """
    now = np.arange(1, len(spent) + 1)
    share = np.clip((now[:, None] - now + 1) / spans(len(spent), periods, life), 0, 1)
    return np.asarray(np.diff(share @ spent, prepend=0))


def tax_due(profit: Floats, rate: float) -> Floats:
    """By period, which is the last axis. With losses carried forward, tax is due when the profit so far sets a record.

    >>> tax_due(np.array([-50.0, 30.0, 60.0, -10.0, 20.0]), 0.25).tolist()
    [0.0, 0.0, 10.0, 0.0, 2.5]
    """
    taxed_so_far = np.maximum.accumulate(np.maximum(profit.cumsum(axis=-1), 0), axis=-1)
    return np.asarray(rate * np.diff(taxed_so_far, prepend=0, axis=-1))
