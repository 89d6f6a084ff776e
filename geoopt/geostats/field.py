"""A Gaussian field as far as samples reveal it: its mean, and perhaps its variogram, are uncertain too."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.geostats.conditioning import evened_noise
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.likelihood import Likelihood
from geoopt.geostats.simulation import CHUNK, Simulator
from geoopt.geostats.variogram import Variogram

_LEAST_NUGGET = 1e-4  # of the sill; a smooth model without one would make the likelihood singular


class Batch(NamedTuple):
    """Some realizations: nodes × realizations, the stream and number of each, and the nugget that was left out."""

    values: Floats
    numbers: list[tuple[int, int]]
    averaged_nugget: float


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """What the realizations of one variable are drawn from.

    Attributes
    ----------
    variograms
        Realizations take them in turn.
    known_mean
        The centre of the mean, if that is not to be estimated.
    uncertain_mean
        Each realization draws its own mean, with the error that the samples leave.
    even_holes
        Condition so that the ends of a hole count no more than its middle.
    """

    samples: Samples
    variograms: tuple[Variogram, ...]
    seed: int
    known_mean: float | None = None
    uncertain_mean: bool = True
    even_holes: bool = False
    neighbours: int | None = None

    def without(self, holes: Ints) -> "Field":
        """The same field, had these holes not been drilled. If it has no others, it stays as it is."""
        kept = ~np.isin(self.samples.holes, holes)
        return replace(self, samples=self.samples.take(kept)) if kept.sum() > 1 else self

    def _evens(self, variogram: Variogram) -> bool:
        return self.even_holes and len(variogram.structures) > 1

    def mean(self, variogram: Variogram) -> tuple[float, float]:
        """The mean by generalized least squares, which allows for clustering, and its standard deviation."""
        noise = max(variogram.nugget, _LEAST_NUGGET * variogram.sill) / self.samples.support
        if self._evens(variogram):
            noise = noise + evened_noise(self.samples.points, variogram)
            variogram = variogram.model_copy(update={"structures": variogram.structures[1:]})
        likelihood = Likelihood(self.samples, variogram.metric, 1 / noise, every_term=True)
        mean, deviation = likelihood.mean(likelihood.predictions(Covariance.of(variogram), 1.0))
        return mean if self.known_mean is None else self.known_mean, deviation if self.uncertain_mean else 0.0

    def batches(self, nodes: Floats, solid: bool, counts: Mapping[int, int]) -> Iterator[Batch]:
        """So many realizations of each stream, in no set order. Each depends on its stream and number alone."""
        for turn, variogram in enumerate(self.variograms):
            numbers = [
                (stream, n) for stream, count in counts.items() for n in range(turn, count, len(self.variograms))
            ]
            if not numbers:
                continue
            simulator = Simulator(
                self.samples, nodes, variogram, self.seed, self.neighbours, solid, self._evens(variogram)
            )
            mean = self.mean(variogram)
            for first in range(0, len(numbers), CHUNK):
                in_chunk = numbers[first : first + CHUNK]
                yield Batch(simulator.drawn(in_chunk, *mean), in_chunk, simulator.averaged_nugget)


def file_batch(sets: Mapping[int, Floats], numbers: list[tuple[int, int]], columns: Floats) -> None:
    """Put each realization's column, which is the last axis, in its place in its stream's array."""
    for (stream, number), column in zip(numbers, np.moveaxis(columns, -1, 0), strict=True):
        sets[stream][..., number] = column
