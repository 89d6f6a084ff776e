"""Random numbers for the compiled searches."""

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined


@inlined
def uniform(stream: Ints) -> float:
    """The next number in [0, 1) of a SplitMix64 stream, which each chain owns so that threads cannot matter."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def thresholds(odds: dict[str, int]) -> Floats:
    return np.cumsum(list(odds.values())) / sum(odds.values())


@inlined
def drawn(limits: Floats, stream: Ints) -> int:
    """The place of one of some kinds, by the ``thresholds`` of their odds."""
    draw, kind = uniform(stream), 0
    while draw >= limits[kind] and kind < len(limits) - 1:
        kind += 1
    return kind
