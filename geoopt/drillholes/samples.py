"""Point samples of one variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints, in_3d
from geoopt.errors import InputError

SAME_PLACE_M = 1e-3


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Samples:
    """Values at points in 2-D or 3-D, sorted by position so that no result depends on the order of rows.

    Samples within 1 mm of each other become one, with their mean value. ``merged`` counts those that went.

    Parameters
    ----------
    points
        Rows of x, y and perhaps z, in metres.
    values
        One for each point.
    holes
        The drillhole of each sample. Without it, each sample is a hole of its own.
    lengths
        Of the samples, in metres. A short sample counts for less, and has more of the nugget.

    Examples
    --------
    >>> samples = Samples([[0, 0], [0, 0], [5, 0]], [1, 3, 4])
    >>> samples.values, samples.merged
    (array([2., 4.]), 1)
    """

    points: Floats
    values: Floats
    holes: Ints
    merged: int
    lengths: Floats

    def __init__(
        self, points: ArrayLike, values: ArrayLike, holes: ArrayLike | None = None, lengths: ArrayLike | None = None
    ) -> None:
        places, grades = in_3d(points), np.asarray(values, dtype=float)
        if grades.shape != (len(places),) or (holes is not None and np.shape(holes) != grades.shape):
            raise InputError(f"there are {len(places)} points, so values and holes should each have as many")
        if not np.isfinite(grades).all():
            raise InputError(f"value {np.argmin(np.isfinite(grades)) + 1} is not a number; leave out unsampled points")
        metres = np.ones(len(grades)) if lengths is None else np.asarray(lengths, dtype=float)
        if metres.shape != grades.shape or not (np.isfinite(metres) & (metres > 0)).all():
            raise InputError(f"there should be {len(places)} lengths, each above 0")
        order = np.lexsort((metres, grades, *places.T[::-1]))
        places, grades, metres = places[order], grades[order], metres[order]
        names = np.arange(len(order)) if holes is None else pd.factorize(np.asarray(holes)[order], sort=True)[0]
        _, first, group, counts = np.unique(_same_place(places), True, True, True)
        total_m = np.bincount(group, metres)
        means = np.where(counts > 1, np.bincount(group, grades * metres) / total_m, grades[first])
        self._set(points=places[first], values=means, holes=names[first], lengths=total_m / counts)
        self._set(merged=len(order) - len(first))

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value = np.array(value, order="C")
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Samples({len(self)} in {self.hole_count} holes, mean {self.mean:.4g})"

    def with_values(self, values: ArrayLike) -> "Samples":
        """Other values at the same points, in this object's order."""
        if np.shape(values) != self.values.shape or not np.isfinite(values).all():
            raise InputError(f"there should be {len(self)} finite values")
        other = object.__new__(Samples)
        other._set(**vars(self) | {"values": np.asarray(values, dtype=float)})
        return other

    def in_holes(self, holes: Ints) -> "Samples":
        """The same samples with their holes numbered otherwise, as to match those of another domain."""
        other = object.__new__(Samples)
        other._set(**vars(self) | {"holes": holes})
        return other

    def take(self, chosen: Bools | Ints) -> "Samples":
        """Some of the samples, by a mask or by increasing positions."""
        other = object.__new__(Samples)
        other._set(**{name: getattr(self, name)[chosen] for name in ("points", "values", "holes", "lengths")}, merged=0)
        return other

    @property
    def support(self) -> Floats:
        """Each sample's length over the median. The nugget of a sample is the variogram's divided by this."""
        return np.asarray(self.lengths / np.median(self.lengths))

    @property
    def mean(self) -> float:
        """Weighted by length."""
        return float(np.average(self.values, weights=self.lengths)) if len(self) else 0.0

    @property
    def hole_count(self) -> int:
        """The number of different holes."""
        return len(np.unique(self.holes))

    def require_spread(self, fewest: int, purpose: str) -> None:
        """Raise InputError if the samples are fewer than this, or all alike. ``purpose`` ends its message."""
        if len(self) < fewest:
            raise InputError(f"{len(self)} samples are too few {purpose}; at least {fewest} are needed")
        if np.ptp(self.values) == 0:
            raise InputError(
                f"all {len(self)} samples have the value {self.values[0]:g}, so there is no spread {purpose}"
            )


def _same_place(points: Floats) -> Ints:
    """A label for each point, shared by those that are chained within SAME_PLACE_M."""
    distinct, position = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(SAME_PLACE_M, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][position.ravel()])
