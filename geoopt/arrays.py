"""Names for the array types in signatures, and the one form that points take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoopt.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def in_3d(points: ArrayLike) -> Floats:
    """Points or lags as rows of x, y, z. Missing coordinates are zero."""
    rows = np.atleast_2d(np.asarray(points, dtype=float))
    if rows.ndim != 2 or not 1 <= rows.shape[1] <= 3 or not np.isfinite(rows).all():
        raise InputError(f"coordinates should be finite, in rows of x, y and perhaps z; their shape is {rows.shape}")
    return np.ascontiguousarray(np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))))
