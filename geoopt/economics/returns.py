"""What a stream of cash returns, besides its NPV."""

import numpy as np
from scipy.optimize import brentq

from geoopt.arrays import Floats

_RATES = np.geomspace(0.01, 1001, 400) - 1  # The yearly rates among which an IRR is sought.


def internal_rate(cash: Floats, years: Floats) -> float | None:
    """The yearly rate above which the NPV stays negative; None if there is none, as when no money is put in first.

    >>> round(internal_rate(np.array([-100.0, 121.0]), np.array([1.0, 3.0])), 6)
    0.1
    """

    def npv(rate: float) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(cash @ (1 + rate) ** -years)

    paying = np.flatnonzero([npv(rate) > 0 for rate in _RATES])
    if not len(paying) or paying[-1] == len(_RATES) - 1:
        return None
    return float(brentq(npv, _RATES[paying[-1]], _RATES[paying[-1] + 1]))


def payback(cash: Floats, years: Floats) -> float | None:
    """The years after which the undiscounted cash so far stays at or above zero; None if it ends below.

    >>> payback(np.array([-30.0, 20.0, 20.0]), np.array([1.0, 2.0, 3.0]))
    2.5
    """
    total = cash.cumsum()
    if total[-1] < 0:
        return None
    if not (total < 0).any():
        return 0.0
    last = np.flatnonzero(total < 0)[-1]
    return float(years[last] - total[last] / cash[last + 1] * (years[last + 1] - years[last]))


def peak_funding(cash: Floats) -> float:
    """The most that has been put in, and not yet earned back, at the end of any period.

    >>> peak_funding(np.array([-30.0, 5.0, -10.0, 60.0]))
    35.0
    """
    return float(max(0.0, -cash.cumsum().min()))
