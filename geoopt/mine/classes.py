"""The classes of a mineral resource."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoopt.arrays import Floats

CLASS = "class"
"""The column of a stope table that has them."""
CLASSES = ("measured", "indicated", "inferred")
SHARES = tuple(f"{name}_{of}" for of in ("tonnes", "metal") for name in CLASSES)
"""The columns of an array of class shares: those of a source's tonnes, and then those of its metal."""


class ClassShares(NamedTuple):
    """How much of each source lies in each class."""

    tonnes: Floats  # sources × classes
    metal: Floats  # metals × sources × classes


def main_classes(shares: Floats) -> NDArray[np.str_]:
    """For each row of shares, the best class that over half of it reaches.

    >>> main_classes(np.array([[0.3, 0.3, 0.4], [0.5, 0.0, 0.5]])).tolist()
    ['indicated', 'inferred']
    """
    return np.asarray(np.array(CLASSES)[(shares.cumsum(axis=1)[:, :-1] <= 0.5).sum(axis=1)])
