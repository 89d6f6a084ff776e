"""Random numbers for the compiled searches."""

import numpy as np

from geoopt.arrays import Ints
from geoopt.compiled import inlined


@inlined
def uniform(stream: Ints) -> float:
    """The next number in [0, 1) of a SplitMix64 stream, which each chain owns so that threads cannot matter."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
