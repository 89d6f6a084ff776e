"""Make unconditional fields honour the samples, by kriging their misfit at the samples.

A nugget lets distant samples keep their weight, so a small moving neighbourhood would miss much of what the
drilling says about a stope. Here a whole tile of nodes shares one large set of samples.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from geoopt.arrays import Floats, Ints
from geoopt.compiled import in_parallel
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.variogram import Variogram

_ALL_UP_TO = 3000
_PER_TILE = 1500
_BATCH = 128
_JITTER = 1e-8


def _tiles(nodes: Floats, samples: Floats, members: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Halve a set of nodes until the samples that it can have reach well beyond it."""
    low, high = nodes[members].min(axis=0), nodes[members].max(axis=0)
    outside = np.linalg.norm(np.maximum(np.maximum(low - samples, samples - high), 0), axis=1)
    nearest = np.argsort(outside.round(9), kind="stable")[:_PER_TILE]
    if outside[nearest[-1]] >= min((high - low).max() / 2, 1.0) or len(members) <= _BATCH:
        yield members, np.sort(nearest)
        return
    ranked = members[np.argsort(nodes[members, (high - low).argmax()], kind="stable")]
    for half in np.array_split(ranked, 2):
        yield from _tiles(nodes, samples, half)


class Conditioner:
    """Simple kriging, in its dual form, of many sets of values at once."""

    def __init__(self, samples: Floats, nodes: Floats, variogram: Variogram) -> None:
        self._model, self._samples, self._nodes = Covariance.of(variogram), samples, nodes
        self._nugget = variogram.nugget + _JITTER * variogram.sill
        self._tiles: list[tuple[Ints, Ints]] = [(np.arange(len(nodes)), np.arange(len(samples)))]
        if len(samples) > _ALL_UP_TO:
            self._tiles = list(_tiles(nodes @ variogram.metric, samples @ variogram.metric, self._tiles[0][0]))
        self._kept = self._factor(self._tiles[0][1]) if len(self._tiles) == 1 else None

    def _factor(self, used: Ints) -> tuple[Floats, tuple[Floats, bool]]:
        near = self._model.project(self._samples[used])
        matrix = self._model.between(near, near)
        matrix[np.diag_indices(len(used))] += self._nugget
        return near, cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _spread(self, members: Ints, near: Floats, duals: Floats, field: Floats) -> None:
        for first in range(0, len(members), _BATCH):
            batch = members[first : first + _BATCH]
            field[batch] += self._model.between(self._model.project(self._nodes[batch]), near) @ duals

    def add_kriged(self, misfit: Floats, field: Floats) -> None:
        """Add to a field at the nodes the kriged values of its misfit at the samples."""
        if self._kept:
            (members, used), (near, factor) = self._tiles[0], self._kept
            duals, step = cho_solve(factor, misfit[used], check_finite=False), 16 * _BATCH
            in_parallel(
                lambda at: self._spread(members[at : at + step], near, duals, field), range(0, len(members), step)
            )
            return

        def condition(tile: tuple[Ints, Ints]) -> None:
            near, factor = self._factor(tile[1])
            self._spread(tile[0], near, cho_solve(factor, misfit[tile[1]], check_finite=False), field)

        in_parallel(condition, self._tiles)
