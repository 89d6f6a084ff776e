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


class Trial(NamedTuple):
    """One refinement, with the cut-off of each of ZONES and the number of stopes that it dropped."""

    name: str
    cutoffs: tuple[float, ...]
    dropped: int
    found: Valued

    @property
    def npv(self) -> float:
        return self.found.plan().outcome.values.replayed_npv


def trials(
    single: Valued, cutoff: float, designs: Designs, value: Callable[[Estimate], Valued], progress: Progress
) -> list[Trial]:
    """The single cut-off, each tilt of it, and the best of those without its losing stopes. All get equal effort."""
    done = [Trial("One cut-off", (cutoff,) * len(ZONES), 0, single)]
    for number, tilt in enumerate(_TILTS):
        progress("Cut-offs by zone", number / (len(_TILTS) + 1), "")
        cutoffs = tuple(float(f"{cutoff * (1 + step):.3g}") for step in tilt)
        with contextlib.suppress(InputError, NoScheduleError):  # Such a tilt leaves no mine, and is no candidate.
            done.append(
                Trial("By zone", cutoffs, 0, value(designs.by_zone(single.grades.mine, single.schedule, cutoffs)))
            )
    progress("Cut-offs by zone", len(_TILTS) / (len(_TILTS) + 1), "dropping stopes that do not pay")
    best = max(done, key=lambda trial: trial.npv)
    kept = (stope_margins(best.found.plan().problem) > 0) & (best.found.schedule.extracted.sum(axis=1) > 0.5)
    if dropped := int((~kept & ~best.found.grades.mine.never[: len(kept)]).sum()):
        with contextlib.suppress(InputError, NoScheduleError):
            pruned = value(designs.pruned(best.found.grades, kept))
            done.append(Trial("Without losing stopes", best.cutoffs, dropped, pruned))
    return done


def trial_table(done: Sequence[Trial]) -> pd.DataFrame:
    """Each trial's NPV, and on the validation set its paired gain over the single cut-off."""
    base, rows = done[0].found.plan(validation=True).outcome.npv, []
    for trial in done:
        gain = mean_interval(trial.found.plan(validation=True).outcome.npv - base).or_point()
        rows.append((trial.name, *trial.cutoffs, trial.dropped, trial.npv, *gain))
    names = ["trial", *(f"cutoff_{zone}" for zone in ZONES), "dropped", "npv", "gain", "gain_low", "gain_high"]
    return pd.DataFrame(rows, columns=names)
