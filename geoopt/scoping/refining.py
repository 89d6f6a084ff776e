"""From the best single cut-off, let it differ by zone, and drop the stopes that do not pay for their own access.

Lane's argument is that poor ore delays all the value behind it. So the cut-off should be highest in the ground that is
mined first, and fall toward the break-even grade in the ground that is mined last.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from geoopt.comparison.cautions import stope_margins
from geoopt.comparison.statistics import mean_interval
from geoopt.errors import InputError, NoScheduleError
from geoopt.estimation.estimate import Estimate
from geoopt.progress import Progress
from geoopt.scoping.designs import ZONES, Designs
from geoopt.scoping.points import Valued

# Steps up or down from the single cut-off in the early, middle and late zones, as shares of it.
_TILTS = ((0.15, 0.0, -0.15), (0.0, -0.1, -0.25), (0.3, 0.1, -0.1))
_SIZES = (0.75, 1.3, 1.6)  # times the height of the stopes, and then their length


class Trial(NamedTuple):
    """One refinement, with the cut-off of each of ZONES and the number of stopes that it dropped."""

    name: str
    cutoffs: tuple[float, ...]
    dropped: int
    found: Valued
    stope_m: tuple[float, float] | None = None  # the height and the length, if they are not the study's

    @property
    def npv(self) -> float:
        return self.found.plan().outcome.values.replayed_npv


def sizes_tried(
    single: Valued, cutoff: float, designs: Designs, value: Callable[[Estimate], Valued], progress: Progress
) -> list[Trial]:
    """The study's stopes; then other heights, and at the best height other lengths. Larger ones dilute more."""
    done = [Trial("One cut-off", (cutoff,) * len(ZONES), 0, single)]
    for side in (0, 1) if designs.stope_m else ():
        best_m = max(done, key=lambda trial: trial.npv).stope_m or designs.stope_m or ()
        for number, factor in enumerate(_SIZES):
            progress("Sizes of stope", (side + number / len(_SIZES)) / 2, "")
            level_m, section_m = (max(round(m * factor), 1.0) if n == side else m for n, m in enumerate(best_m))
            with contextlib.suppress(InputError, NoScheduleError):
                found = value(designs.resized(level_m, section_m).at(cutoff))
                name = f"Stopes {level_m:g} m high and {section_m:g} m long"
                done.append(Trial(name, done[0].cutoffs, 0, found, (float(level_m), float(section_m))))
    return done


def trials(
    done: Sequence[Trial], designs: Designs, value: Callable[[Estimate], Valued], progress: Progress
) -> list[Trial]:
    """Those done, each tilt of the best one's cut-off, and the best without its losing stopes, at equal effort."""
    done, (_, (cutoff, *_), _, single, stope_m) = list(done), max(done, key=lambda trial: trial.npv)
    designs = designs.resized(*stope_m) if stope_m else designs
    for number, tilt in enumerate(_TILTS):
        progress("Cut-offs by zone", number / (len(_TILTS) + 1), "")
        cutoffs = tuple(float(f"{cutoff * (1 + step):.3g}") for step in tilt)
        with contextlib.suppress(InputError, NoScheduleError):  # Such a tilt leaves no mine, and is no candidate.
            done.append(
                Trial(
                    "By zone", cutoffs, 0, value(designs.by_zone(single.grades.mine, single.schedule, cutoffs)), stope_m
                )
            )
    progress("Cut-offs by zone", len(_TILTS) / (len(_TILTS) + 1), "dropping stopes that do not pay")
    best = max(done, key=lambda trial: trial.npv)
    kept = (stope_margins(best.found.plan().problem) > 0) & (best.found.schedule.extracted.sum(axis=1) > 0.5)
    if dropped := int((~kept & ~best.found.grades.mine.never[: len(kept)]).sum()):
        with contextlib.suppress(InputError, NoScheduleError):
            pruned = value(designs.pruned(best.found.grades, kept))
            done.append(Trial("Without losing stopes", best.cutoffs, dropped, pruned, stope_m))
    return done


def trial_table(done: Sequence[Trial]) -> pd.DataFrame:
    """Each trial's NPV, and on the validation set its paired gain over the single cut-off."""
    base, rows = done[0].found.plan(validation=True).outcome.npv, []
    for trial in done:
        gain = mean_interval(trial.found.plan(validation=True).outcome.npv - base).or_point()
        rows.append((trial.name, *trial.cutoffs, trial.dropped, trial.npv, *gain))
    names = ["trial", *(f"cutoff_{zone}" for zone in ZONES), "dropped", "npv", "gain", "gain_low", "gain_high"]
    return pd.DataFrame(rows, columns=names)
