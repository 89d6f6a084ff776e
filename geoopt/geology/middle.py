"""The middle surface of a sheet: how far it stands off a plane, as a smooth field over that plane."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.drilled_area import spacings
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.shape import Frame
from geoopt.geostats.smooth import Grid, Matern, Observed, SmoothField, Trend
from geoopt.geostats.smooth_fitting import Guess, fit_values

CONTACT_M = 0.1
"""The error of a logged contact."""

_GRAZING = 0.3  # The sine of the angle below which a hole runs along the sheet, and so does not measure its thickness.
_MOST_CELLS = 15_000

# First guesses, which a body with few holes keeps. They are our assumptions.
_WAVINESS = 0.12  # the deviation of the surface, in spacings of the holes
_RANGE_IN_SPACINGS = 2.5
_NUGGET_SHARE = 0.03
_TILT, _BOW = 0.3, 0.15  # The deviations of its trend, as shares of the body's size.


class Settled(NamedTuple):
    frame: Frame
    model: Matern


def first_guess(deviation: float, spacing_m: float) -> Guess:
    return Guess(deviation**2, _NUGGET_SHARE * deviation**2, np.full(2, _RANGE_IN_SPACINGS * spacing_m))


def _frame(found: Intercepts) -> Frame:
    """Where the intercepts leave the plane open, as those of one section do, it is square to the holes."""
    centred, steps = found.middles - found.middles.mean(axis=0), found.ends - found.starts
    headings = steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)
    spread = centred.T @ centred - np.median(found.lengths) ** 2 / 12 * headings.T @ headings
    return Frame.square_to(np.linalg.eigh(spread)[1][:, 0], found.middles.mean(axis=0))


def _unhidden(found: Intercepts, frame: Frame) -> Bools:
    """A sheet is in one place at a time, so of a hole's intercepts that lie behind each other it has the longest."""
    local, holes, kept = frame.local(found.middles), found.holes, np.ones(len(found), dtype=bool)
    for n in np.argsort(-found.lengths, kind="stable"):
        steps = local - local[n]
        is_behind = abs(steps[:, 2]) > _GRAZING * np.linalg.norm(steps, axis=1)
        kept &= ~(kept[n] & (holes == holes[n]) & is_behind)
    return kept


def _pierced(starts: Floats, ends: Floats, is_across: Bools, step_m: float) -> tuple[Floats, Ints]:
    """Places in the ore, and the intercept of each: the middle of one that crosses, and a row along any other."""
    counts = np.where(is_across, 1, np.ceil(np.linalg.norm(ends - starts, axis=1) / step_m)).astype(int).clip(1)
    owner = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner] + 0.5) / counts[owner]
    return starts[owner] + share[:, None] * (ends - starts)[owner], owner


class Middle:
    """Fitted to some intercepts. With ``like``, nothing is searched for.

    Attributes
    ----------
    found, is_used
        The intercepts that it passes through, and which of those that were given they are.
    spacing_m, across_m
        At each of them: the distance between holes, and how much of the sheet's thickness it spans.
    is_across, is_whole
        Whether each crosses the sheet rather than runs along it, and whether its hole found both of its ends.
    hits, owner
        Places in the plane at which ore was found, and the intercept of each.
    """

    def __init__(self, found: Intercepts, seed: int = 0, like: Settled | None = None) -> None:
        self.frame = like.frame if like else _frame(found)
        self.is_used = _unhidden(found, self.frame)
        self.found = found = found.take(self.is_used)
        starts, ends = self.frame.local(found.starts), self.frame.local(found.ends)
        self.spacing_m = spacings((starts + ends)[:, :2] / 2)
        self.usual_spacing_m, reach = float(np.median(self.spacing_m)), 2 * self.spacing_m[:, None]
        low, high = np.minimum(starts, ends)[:, :2] - reach, np.maximum(starts, ends)[:, :2] + reach
        self.grid = Grid.over(low.min(axis=0), high.max(axis=0), self.usual_spacing_m / 8, _MOST_CELLS)
        # The angle at which a hole meets the sheet is known only once its folds are, so they are fitted twice.
        self.across_m = abs(ends - starts)[:, 2]
        for _ in range(2):
            sines = self.across_m / found.lengths
            self.is_across = sines >= min(_GRAZING, np.median(sines))
            # Where most holes seem to end in ore, the tables only stop there.
            self.is_whole = found.is_whole | (found.is_whole[self.is_across].mean() <= 0.5)
            hits, self.owner = _pierced(starts, ends, self.is_across, self.usual_spacing_m / 2)
            noise = np.where(self.is_across & self.is_whole, CONTACT_M**2, self.usual_thickness_m**2 / 12)
            self.hits = hits[:, :2]
            self.field = self._fitted(Observed(self.hits, hits[:, 2], noise[self.owner]), seed, like)
            folds = self.field.moments(ends[:, :2])[0] - self.field.moments(starts[:, :2])[0]
            self.across_m = abs((ends - starts)[:, 2] - folds)

    @property
    def usual_thickness_m(self) -> float:
        return max(float(np.median(self.across_m[self.is_across])), CONTACT_M)

    @property
    def settled(self) -> Settled:
        return Settled(self.frame, self.field.model)

    def _fitted(self, observed: Observed, seed: int, like: Settled | None) -> SmoothField:
        size_m = float(max(observed.points.std(axis=0).max(), self.usual_spacing_m))
        trend = Trend(0.0, (size_m, _TILT * size_m, _BOW * size_m), size_m)
        guess = first_guess(_WAVINESS * self.usual_spacing_m, self.usual_spacing_m)
        return SmoothField(
            observed, like.model if like else fit_values(observed, guess, trend).model, trend, self.grid, seed
        )
