"""Conditional sequential Gaussian simulation.

Each structure is simulated sequentially over the samples and the nodes together, the nugget is added as white
noise, and the result is conditioned by kriging. Keeping the nugget out of the sequence is what lets a few
neighbours reproduce the variance of a stope's mean.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from geoopt.arrays import Floats
from geoopt.compiled import in_parallel
from geoopt.errors import InputError
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.conditioning import Conditioner
from geoopt.geostats.kriging import stabilized
from geoopt.geostats.normal_scores import NormalScores
from geoopt.geostats.samples import Samples
from geoopt.geostats.sequential import WIDTH, Sequence
from geoopt.geostats.variogram import Variogram
from geoopt.progress import Progress, silent
from geoopt.sizes import MOST_NODES, MOST_REALIZATIONS, refuse_above

CHUNK = 4 * WIDTH
"""Realizations in memory at once. It is fixed, so that a realization never depends on how many are asked for."""

Noise = Callable[[int, int], Floats]
"""Gives the white noise, at the samples and then the nodes, of a realization and a term (0 is the nugget)."""


def _usual_neighbours(variogram: Variogram) -> int:
    """Near points screen far ones badly in a smooth field, which matters most when little else is uncertain."""
    return 32 if variogram.roughness >= 0.15 else 48 if variogram.roughness >= 0.03 else 128


class Simulator:
    """The work that all realizations share. Values are Gaussian with mean 0."""

    def __init__(
        self, scores: Samples, nodes: Floats, variogram: Variogram, seed: int, neighbours: int | None = None
    ) -> None:
        if not variogram.bounded:
            raise InputError("simulation needs a sill, and a linear variogram has none")
        refuse_above(len(nodes), MOST_NODES, "nodes")
        self._variogram, self._scores, self._seed = stabilized(scores, variogram), scores, seed
        points = (np.vstack([scores.points, nodes]) - scores.points.min(axis=0)).round(6)
        random, self.size = np.random.default_rng([seed, 0]), len(points)
        self._sequences = [
            Sequence(points, part, neighbours or _usual_neighbours(self._variogram), random)
            for part in variogram.structures
        ]
        samples, nodes = np.split(points, [len(scores)])
        with threadpool_limits(1):
            self._conditioner = Conditioner(samples, nodes, self._variogram)
        distance, nearest = KDTree(samples).query(nodes, distance_upper_bound=1e-5)
        self._sampled = np.isfinite(distance)
        self._sampled_values = scores.values[nearest[self._sampled], None]

    def chunk(self, noise: Noise, count: int) -> Floats:
        """Nodes × count conditional realizations, for a count of at most CHUNK."""
        field, data = np.zeros((self.size, CHUNK), dtype=np.float32), len(self._scores)

        def draw(first: int) -> None:
            white = np.zeros((WIDTH, self.size), dtype=np.float32)
            for term, sequence in enumerate([None, *self._sequences]):
                for lane in range(min(WIDTH, count - first)):
                    white[lane] = noise(first + lane, term)
                part = np.ascontiguousarray(white.T)
                field[:, first : first + WIDTH] += (
                    sequence.correlate(part) if sequence else part * self._variogram.nugget**0.5
                )

        in_parallel(draw, range(0, count, WIDTH))
        # One BLAS thread for each of ours keeps sums in the same order on any number of cores.
        with threadpool_limits(1):
            self._conditioner.add_kriged(self._scores.values[:, None] - field[:data], field[data:])
        field[data:][self._sampled] = self._sampled_values
        return field[data:, :count]

    def chunks(self, realizations: int, stream: int = 0) -> Iterator[Floats]:
        """Realizations, a chunk at a time. Different streams are independent."""
        for first in range(0, realizations, CHUNK):

            def noise(number: int, term: int, first: int = first) -> Floats:
                random = np.random.default_rng([self._seed, 1 + stream, first + number, term])
                return random.standard_normal(self.size, dtype=np.float32)

            yield self.chunk(noise, min(CHUNK, realizations - first))


def block_grades(chunk: Floats, blocks: Blocks, transform: NormalScores | None) -> Floats:
    """Back-transform each node, and only then average the nodes of each block."""
    grades = np.empty((len(blocks), chunk.shape[1]))

    def average(first: int) -> None:
        scores = chunk[:, first : first + 4]
        grades[:, first : first + 4] = blocks.average(transform.back(scores) if transform else scores)

    in_parallel(average, range(0, chunk.shape[1], 4))
    return grades


def simulate(
    samples: NormalScores | Samples,
    targets: Blocks | ArrayLike,
    variogram: Variogram,
    realizations: int = 50,
    *,
    seed: int = 1,
    neighbours: int | None = None,
    progress: Progress = silent,
) -> Floats:
    """Simulate points or blocks, on all cores. Gives targets × realizations.

    Parameters
    ----------
    samples
        The result of ``normal_scores``, to get grades; or samples that are already Gaussian with mean 0,
        to get values like theirs.
    variogram
        Of the normal scores.
    neighbours
        How many earlier points each point is drawn from. By default 32, or up to 128 for a Gaussian model
        with little nugget.
    """
    refuse_above(realizations, MOST_REALIZATIONS, "realizations")
    transform, scores = (samples, samples.scores) if isinstance(samples, NormalScores) else (None, samples)
    blocks = Blocks.of(targets)
    grades = np.empty((len(blocks), realizations))
    for number, chunk in enumerate(Simulator(scores, blocks.nodes, variogram, seed, neighbours).chunks(realizations)):
        grades[:, number * CHUNK : (number + 1) * CHUNK] = block_grades(chunk, blocks, transform)
        progress("Simulating", min((number + 1) * CHUNK / realizations, 1.0), "")
    return grades
