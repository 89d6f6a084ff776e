"""Sequential Gaussian simulation of one variogram structure, without data.

Each point is drawn from its simple-kriging distribution given its nearest predecessors on the path. The path
and the weights are worked out once, and serve every realization.
"""

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import in_parallel, inlined, kernel
from geoopt.geostats.covariance import LANES, correlate, factor_lanes, squared_apart, subtract_product
from geoopt.geostats.path import Path, find_predecessors, plan_path
from geoopt.geostats.variogram import SHAPES, Structure

WIDTH = 16
"""Realizations that are drawn together, side by side in memory."""

_TASK = 4096
_JITTER = 1e-8


@inlined
def _assemble(path: Path, shape: int, first: int, found: Ints, near: Floats, squared: Floats, matrix: Floats) -> None:
    """Correlations among each point's predecessors, with the point itself in the last row."""
    size = found.shape[1]
    for lane in range(LANES):
        row = min(lane, len(found) - 1)
        for a in range(size + 1):
            j = found[row, a] if a < size else first + row
            for axis in range(3):
                # A missing predecessor is put far from everything, where it gets no weight.
                near[a, axis, lane] = path.points[j, axis] if j >= 0 else 1e9 * (a + 1)
    for a in range(size + 1):
        for b in range(a):
            squared_apart(near[a], near[b], squared)
            for lane in range(LANES):
                matrix[a, b, lane] = 0.0
            correlate(shape, 1.0, squared, matrix[a, b], LANES)
        matrix[a, a] = 1 + _JITTER


@inlined
def _solve(matrix: Floats, rest: Floats) -> None:
    """Cholesky in every lane. The last row ends as the weights, and the reciprocal of the kriging deviation."""
    size = len(matrix) - 1
    factor_lanes(matrix, size + 1, rest)
    for b in range(size - 1, -1, -1):
        for lane in range(LANES):
            rest[lane] = matrix[size, b, lane]
        for c in range(b + 1, size):
            subtract_product(rest, matrix[size, c], matrix[c, b])
        for lane in range(LANES):
            matrix[size, b, lane] = rest[lane] * matrix[b, b, lane]


@kernel
def _weigh(path: Path, shape: int, first: int, found: Ints, sources: Ints, weights: Floats) -> None:
    """Store, in the order of the path, each point's predecessors and itself, with the weight of each."""
    size = found.shape[1]
    near, scratch, matrix = (np.empty((size + 1, 3, LANES)), np.empty(LANES), np.empty((size + 1, size + 1, LANES)))
    for start in range(0, len(found), LANES):
        batch = found[start : start + LANES]
        _assemble(path, shape, first + start, batch, near, scratch, matrix)
        _solve(matrix, scratch)
        for lane in range(len(batch)):
            i = first + start + lane
            turn = path.turn[i]
            for a in range(size):
                known = batch[lane, a] >= 0
                sources[turn, a] = path.place[batch[lane, a] if known else i]
                weights[turn, a] = matrix[size, a, lane] * known
            sources[turn, size], weights[turn, size] = path.place[i], 1 / matrix[size, size, lane]


@kernel
def _walk(sources: Ints, weights: Floats, field: Floats) -> None:
    total = np.empty(WIDTH, dtype=np.float32)
    for turn in range(len(sources)):
        total[:] = 0
        for a in range(sources.shape[1]):
            for lane in range(WIDTH):
                total[lane] += weights[turn, a] * field[sources[turn, a], lane]
        for lane in range(WIDTH):
            field[sources[turn, -1], lane] = total[lane]


class Sequence:
    """The path and the weights of one structure over some points."""

    def __init__(self, points: Floats, structure: Structure, neighbours: int, random: np.random.Generator) -> None:
        path = plan_path(np.ascontiguousarray(np.einsum("pi,ij->pj", points, structure.metric)), random)
        shape, self.deviation = list(SHAPES).index(structure.model), np.float32(structure.sill**0.5)
        self._sources = np.empty((len(points), neighbours + 1), dtype=np.uint32)
        self._weights = np.empty(self._sources.shape, dtype=np.float32)

        def weigh(first: int) -> None:
            found = np.empty((min(_TASK, len(points) - first), neighbours), dtype=np.int32)
            find_predecessors(path, first, found)
            _weigh(path, shape, first, found, self._sources, self._weights)

        in_parallel(weigh, range(0, len(points), _TASK))

    def correlate(self, noise: Floats) -> Floats:
        """Turn white noise (points × WIDTH, float32) into the structure's field, in place."""
        _walk(self._sources, self._weights, noise)
        noise *= self.deviation
        return noise
