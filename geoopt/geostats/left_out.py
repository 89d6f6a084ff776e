"""Predict each hole's intercepts from the other holes. This is how methods are chosen and judged."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.kriging import Kriged, solve_systems
from geoopt.geostats.neighbourhood import Finder, Neighbourhood
from geoopt.geostats.variogram import Variogram, short

_MOST_NEIGHBOURS = 512  # The work grows with the cube: this takes a few milliseconds a stope.
_FEWEST_NEIGHBOURS = 32
_ALL_UP_TO = 128  # So few samples are all used.
_FEWEST_HOLES = 8  # Ordinary kriging takes its mean from the neighbourhood, and fewer holes give a poor one.
_NO_LOSS = 0.002  # of the kriging variance
_CLEARLY = 2.0  # standard errors, over holes


class Intercepts(NamedTuple):
    """Runs of samples down a hole. ``members`` are the samples' positions, in the order of the blocks' nodes."""

    blocks: Blocks
    members: Ints
    holes: Ints
    lengths: Floats

    def mean(self, values: Floats) -> Floats:
        """Of each intercept, from values that have a row for each sample."""
        return self.blocks.average(values[self.members])


def _runs(points: Floats, length_m: float) -> list[Ints]:
    """One hole's samples in equal runs of about this length, which end at gaps. Stubs beside others are left out."""
    centred = points - points.mean(axis=0)
    heading = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order = np.argsort(centred @ (heading * np.sign(heading[abs(heading).argmax()])), kind="stable")
    steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
    usual = float(np.median(steps)) if len(steps) else length_m
    runs: list[Ints] = []
    for unbroken in np.split(order, np.flatnonzero(steps > usual + length_m / 4) + 1):
        count = np.clip(round(len(unbroken) * usual / length_m), 1, len(unbroken))
        runs += np.array_split(unbroken, count)
    return [run for run in runs if len(run) * usual >= length_m / 3] or runs


def intercepts(samples: Samples, length_m: float, most: int | None = None) -> Intercepts:
    """Cut the holes into intercepts of about this length. Of more than ``most``, a fixed random choice is kept."""
    by_hole = np.argsort(samples.holes, kind="stable")
    holes = np.split(by_hole, np.flatnonzero(np.diff(samples.holes[by_hole])) + 1)
    runs = [hole[run] for hole in holes for run in _runs(samples.points[hole], length_m)]
    runs = [runs[n] for n in np.sort(np.random.default_rng(0).permutation(len(runs))[:most])]
    members, start = np.concatenate(runs), np.cumsum([0, *map(len, runs)])
    blocks = Blocks(samples.points[members], start, weights=samples.lengths[members])
    lengths = np.add.reduceat(samples.lengths[members], start[:-1])
    return Intercepts(blocks, members, samples.holes[members[start[:-1]]], lengths)


def krige_left_out(samples: Samples, cut: Intercepts, variogram: Variogram, rule: Neighbourhood) -> Kriged:
    """Ordinary kriging of each intercept without any sample of its hole."""
    return solve_systems(samples, cut.blocks, variogram, rule, None, cut.holes)


def choose_neighbourhood(
    samples: Samples, cut: Intercepts, variogram: Variogram, stated: Neighbourhood
) -> Neighbourhood:
    """The number of neighbours, by leaving out holes.

    It starts large, and is halved while enough holes remain in it, and the variogram says that nothing is lost or
    the left-out holes are clearly better predicted, as they are under a trend.
    """
    actual, holes_wanted = cut.mean(samples.values), min(_FEWEST_HOLES, samples.hole_count - 1)

    def holes_in(rule: Neighbourhood) -> float:
        found = Finder(samples, rule, variogram.metric).find(cut.blocks.centres, cut.holes)
        return float(np.median([len(np.unique(samples.holes[row[row >= 0]])) for row in found]))

    best = stated.model_copy(update={"neighbours": min(_MOST_NEIGHBOURS, len(samples))})
    if not holes_wanted or len(samples) <= _ALL_UP_TO:
        return best
    if stated.max_per_hole is None and stated.search is None and holes_in(best) < holes_wanted:
        best = best.model_copy(update={"max_per_hole": best.count // holes_wanted})
    widest = kept = krige_left_out(samples, cut, variogram, best)
    while best.count // 2 >= _FEWEST_NEIGHBOURS:
        rule = best.model_copy(update={"neighbours": best.count // 2})
        if holes_in(rule) < holes_wanted:
            break
        trial = krige_left_out(samples, cut, variogram, rule)
        gains = np.bincount(cut.holes, (kept.estimate - actual) ** 2 - (trial.estimate - actual) ** 2)
        clearly_better = gains.sum() > _CLEARLY * np.sqrt(np.sum(gains**2))
        if not clearly_better and trial.variance.mean() > (1 + _NO_LOSS) * widest.variance.mean():
            break
        best, kept = rule, trial
    return best


def left_out_error(samples: Samples, cut: Intercepts, variogram: Variogram, rule: Neighbourhood) -> float:
    """The mean squared error of the intercepts."""
    return float(np.mean((krige_left_out(samples, cut, variogram, rule).estimate - cut.mean(samples.values)) ** 2))


def damped(variogram: Variogram) -> Variogram:
    """The variogram with half of its last structure's sill moved to its first.

    High grades are often less continuous than their scores suggest, and kriging then promises too much of them.
    """
    first, *between, last = variogram.structures
    moved = [first.model_copy(update={"sill": short(first.sill + last.sill / 2)}), *between]
    return variogram.model_copy(update={"structures": (*moved, last.model_copy(update={"sill": short(last.sill / 2)}))})
