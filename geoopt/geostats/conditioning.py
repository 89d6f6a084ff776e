"""Make unconditional fields honour the samples, by kriging their misfit at the samples.

A nugget lets distant samples keep their weight, so a small moving neighbourhood would miss much of what the
drilling says about a stope. Here a whole tile of nodes shares one large set of samples.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.compiled import in_parallel
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.variogram import SHAPES, Variogram

_ALL_UP_TO = 3000
_PER_TILE = 1500
_BATCH = 128
_SPARSE = 0.6  # With fewer of the samples in reach, it pays to pick them out.
_JITTER = 1e-8
_CROWD = 200  # The most neighbours counted in a sample's crowding.
_MID_HOLE = 0.75  # The quantile of crowding that stands for the middle of a hole.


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

    def __init__(self, samples: Floats, support: Floats, nodes: Floats, variogram: Variogram) -> None:
        self._model, self._samples, self._nodes = Covariance.of(variogram), samples, nodes
        self._nugget = variogram.nugget / support + _JITTER * variogram.sill
        self._tiles: list[tuple[Ints, Ints]] = [(np.arange(len(nodes)), np.arange(len(samples)))]
        if len(samples) > _ALL_UP_TO:
            self._tiles = list(_tiles(nodes @ variogram.metric, samples @ variogram.metric, self._tiles[0][0]))
        self._kept = self._factor(self._tiles[0][1]) if len(self._tiles) == 1 else None

    def _factor(self, used: Ints) -> tuple[Floats, tuple[Floats, bool]]:
        near = self._model.project(self._samples[used])
        matrix = self._model.between(near, near)
        matrix[np.diag_indices(len(used))] += self._nugget[used]
        return near, cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _spread(self, members: Ints, near: Floats, duals: Floats, field: Floats) -> None:
        for first in range(0, len(members), _BATCH):
            batch = members[first : first + _BATCH]
            nodes = self._model.project(self._nodes[batch])
            if (reached := self._model.in_reach(nodes, near)).mean() < _SPARSE:
                field[batch] += self._model.between(nodes, np.ascontiguousarray(near[:, :, reached])) @ duals[reached]
            else:
                field[batch] += self._model.between(nodes, near) @ duals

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


def _crowding(samples: Floats, variogram: Variogram) -> Floats:
    """Each sample's summed covariance with all samples, in the first structure alone."""
    first = variogram.structures[0]
    places, crowding = samples @ first.metric, np.zeros(len(samples))
    tree = KDTree(places)
    for start in range(0, len(places), _PER_TILE):
        distance = tree.query(places[start : start + _PER_TILE], _CROWD, distance_upper_bound=2.0)[0]
        crowding[start : start + _PER_TILE] = (1 - SHAPES[first.model](distance)).sum(axis=1)
    return first.sill * crowding


def evened_noise(samples: Floats, variogram: Variogram) -> Floats:
    """For each sample, the white noise that does to a hole's mean what the first structure does.

    It is the same at the ends of a hole as in its middle, although a sample there has fewer neighbours.
    """
    crowding = _crowding(samples, variogram)
    return np.asarray(np.maximum(crowding, np.quantile(crowding, _MID_HOLE)))


def end_noise(samples: Floats, variogram: Variogram) -> Floats:
    """The noise which, added to a sample near the end of a hole, takes away its advantage in kriging."""
    return evened_noise(samples, variogram) - _crowding(samples, variogram)


class EvenConditioner:
    """Kriging in two steps, which gives every metre of a hole the same say far from it.

    Plain kriging favours the ends of a string of samples (Deutsch, 1994), and grades often fade there. So the longer
    structures are kriged with the first taken as noise, and then the first is kriged from what is left.
    """

    def __init__(self, samples: Floats, support: Floats, nodes: Floats, variogram: Variogram) -> None:
        noise = variogram.nugget / support + evened_noise(samples, variogram)
        longer = Variogram(nugget=1.0, structures=variogram.structures[1:])
        first = Variogram(nugget=variogram.nugget, structures=variogram.structures[:1])
        self._longer = Conditioner(samples, 1 / noise, np.vstack([samples, nodes]), longer)
        self._first = Conditioner(samples, support, nodes, first)

    def add_kriged(self, misfit: Floats, field: Floats) -> None:
        longer = np.zeros((len(misfit) + len(field), misfit.shape[1]), dtype=np.float32)
        self._longer.add_kriged(misfit, longer)
        field += longer[len(misfit) :]
        self._first.add_kriged(misfit - longer[: len(misfit)], field)
