"""Conditional sequential Gaussian simulation.

Each structure is simulated sequentially over the samples and the nodes together, the nugget is added as white
noise, and the result is conditioned by kriging. Keeping the nugget out of the sequence is what lets a few
neighbours reproduce the variance of a stope's mean. In solid blocks the nugget averages out: their nodes get
none, and the back-transform takes the mean over it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from geoopt.arrays import Floats
from geoopt.compiled import in_parallel
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.conditioning import Conditioner, EvenConditioner
from geoopt.geostats.kriging import stabilized
from geoopt.geostats.normal_scores import NormalScores
from geoopt.geostats.sequential import WIDTH, Sequence
from geoopt.geostats.variogram import Variogram
from geoopt.progress import Progress, silent
from geoopt.sizes import MOST_NODES, MOST_REALIZATIONS, refuse_above

CHUNK = 4 * WIDTH
"""Realizations in memory at once. It is fixed, so that a realization never depends on how many are asked for."""

MIRRORED_STREAM = 2
"""Its realizations come in mirror-image pairs, so that their mean has little noise."""

_MEAN_TERM = 99  # The random numbers of the mean, after those of the nugget and of any structure.

Noise = Callable[[int, int], Floats]
"""Gives the white noise, at the samples and then the nodes, of a realization and a term (0 is the nugget)."""


def _usual_neighbours(variogram: Variogram) -> int:
    """Near points screen far ones badly in a smooth field, which matters most when little else is uncertain."""
    if variogram.roughness >= 0.15:
        return 32
    return 48 if variogram.roughness >= 0.03 else 128


class Simulator:
    """The work that all realizations share. Values are Gaussian, and ``solid`` nodes are free of the nugget."""

    def __init__(
        self,
        scores: Samples,
        nodes: Floats,
        variogram: Variogram,
        seed: int,
        neighbours: int | None = None,
        solid: bool = False,
        even_holes: bool = False,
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
            self._conditioner = (EvenConditioner if even_holes else Conditioner)(
                samples, scores.support, nodes, self._variogram
            )
        distance, nearest = KDTree(samples).query(nodes, distance_upper_bound=1e-5)
        self._sampled = np.isfinite(distance) & (not solid)
        self.averaged_nugget = self._variogram.nugget if solid else 0.0
        nuggets = np.r_[self._variogram.nugget / scores.support, np.full(len(nodes), self._variogram.nugget)]
        nuggets[len(scores) :] -= self.averaged_nugget
        self._nugget_sd = np.sqrt(nuggets, dtype=np.float32)[:, None]
        self._sampled_values = scores.values[nearest[self._sampled], None]

    def chunk(self, noise: Noise, count: int, means: Floats | float = 0.0) -> Floats:
        """Nodes × count conditional realizations, each about its own mean, for a count of at most CHUNK."""
        field, data = np.zeros((self.size, CHUNK), dtype=np.float32), len(self._scores)
        field[:, :count] = means

        def draw(first: int) -> None:
            white = np.zeros((WIDTH, self.size), dtype=np.float32)
            for term, sequence in enumerate([None, *self._sequences]):
                for lane in range(min(WIDTH, count - first)):
                    white[lane] = noise(first + lane, term)
                part = np.ascontiguousarray(white.T)
                field[:, first : first + WIDTH] += sequence.correlate(part) if sequence else part * self._nugget_sd

        in_parallel(draw, range(0, count, WIDTH))
        # One BLAS thread for each of ours keeps sums in the same order on any number of cores.
        with threadpool_limits(1):
            self._conditioner.add_kriged(self._scores.values[:, None] - field[:data], field[data:])
        field[data:][self._sampled] = self._sampled_values
        return field[data:, :count]

    def drawn(self, numbers: list[tuple[int, int]], mean: float = 0.0, mean_sd: float = 0.0) -> Floats:
        """At most CHUNK realizations, each given by its stream and its number. Different streams are independent."""

        def normal(lane: int, term: int, size: int) -> Floats:
            stream, number = numbers[lane]
            mirrored = stream == MIRRORED_STREAM and number % 2
            random = np.random.default_rng([self._seed, 1 + stream, number - 1 if mirrored else number, term])
            return random.standard_normal(size, dtype=np.float32) * np.float32(-1 if mirrored else 1)

        means = mean + mean_sd * np.array([normal(lane, _MEAN_TERM, 1)[0] for lane in range(len(numbers))])
        return self.chunk(lambda lane, term: normal(lane, term, self.size), len(numbers), means)

    def chunks(self, realizations: int, stream: int = 0) -> Iterator[Floats]:
        """Realizations with a mean of 0, a chunk at a time."""
        for first in range(0, realizations, CHUNK):
            yield self.drawn([(stream, number) for number in range(first, min(first + CHUNK, realizations))])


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
    """Simulate points or blocks, on all cores, so that every realization honours the samples.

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
    targets
        Blocks, or rows of x, y and perhaps z in metres.
    realizations
        How many to make.
    seed
        The same seed gives the same realizations, however many are asked for.
    progress
        As for ``geoopt.estimate``.

    Returns
    -------
    numpy.ndarray
        Targets × realizations.

    Raises
    ------
    InputError
        If the variogram has no sill, or there are too many nodes or realizations.

    Examples
    --------
    >>> from geoopt.geostats import normal_scores
    >>> scores = normal_scores(Samples([[0, 0], [50, 0], [90, 0]], [1, 2, 9]))
    >>> simulate(scores, [[50, 0]], Variogram(structures=[{"model": "spherical", "ranges": 80}]), 3).round(2)
    array([[2., 2., 2.]])
    """
    refuse_above(realizations, MOST_REALIZATIONS, "realizations")
    transform, scores = (samples, samples.scores) if isinstance(samples, NormalScores) else (None, samples)
    blocks = Blocks.of(targets)
    grades = np.empty((len(blocks), realizations))
    simulator = Simulator(scores, blocks.nodes, variogram, seed, neighbours, blocks.solid)
    transform = transform.averaged(simulator.averaged_nugget) if transform else None
    for number, chunk in enumerate(simulator.chunks(realizations)):
        grades[:, number * CHUNK : (number + 1) * CHUNK] = block_grades(chunk, blocks, transform)
        progress("Simulating", min((number + 1) * CHUNK / realizations, 1.0), "")
    return grades
