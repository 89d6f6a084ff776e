"""How the work on one stope may be spread over consecutive periods."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.tolerances import SMALLEST_FRACTION

_LEAST_OF_RATE = 0.25
"""A stope with a rate is never asked for more than this share of it in a period."""


class Runs(NamedTuple):
    """For each stope: the most periods over which some work may run, and the least fraction in each."""

    longest: Ints
    least: Floats


def extraction_runs(horizon: Horizon, mine: Mine, slack: float) -> Runs:
    limits, duration = horizon.limits, mine.duration[: len(mine.stopes)] / horizon.share_of_stated
    # One more period than the rate needs lets a stope start late in its first.
    needed = np.where(duration > 0, np.ceil(np.minimum(duration, horizon.periods) * (1 - 1e-12)) + 1, 0)
    least = np.minimum(limits.min_fraction, _LEAST_OF_RATE / np.maximum(duration, 1e-9))
    longest = np.maximum(needed, limits.extraction_periods).astype(np.int64)
    return Runs(longest, np.maximum(least, SMALLEST_FRACTION) - slack)
