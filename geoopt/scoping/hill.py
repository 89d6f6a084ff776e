"""The hill of value: what each rate and cut-off that was tried is worth, and the one that was chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.statistics import Interval, in_words, mean_interval
from geoopt.design.settings import CUTOFF_UNITS
from geoopt.scoping.designs import ZONES

_SEARCH_NOISE = 0.01  # of the NPV before capital: about how far a quick schedule may fall short of the best


def hill_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """One row for each point, best first. ``tied`` marks those that cannot be told from the best."""
    table = pd.DataFrame(rows).sort_values("npv", ascending=False, ignore_index=True)
    npvs, best = np.array(table.pop("npvs").tolist()), table.iloc[0]
    behind = [mean_interval(npvs[0] - npv).or_point() for npv in npvs]
    table[["behind", "behind_low", "behind_high"]] = behind
    return table.assign(tied=table["behind_low"] <= _SEARCH_NOISE * abs(best["npv"] + best["capital"]))


class Marks(NamedTuple):
    """The textbook answers: two cut-offs in the unit of the search, and a rate in tonnes a year."""

    break_even_cutoff: float
    lane_cutoff: float
    taylor_rate_t: float


@dataclass(frozen=True, eq=False, repr=False)
class Hill:
    """What a mine is worth at different rates and cut-offs. ``scope`` makes one.

    Attributes
    ----------
    points
        One row for each point that was tried, best first: its ``rate_t`` a year, its cut-off, and its ``npv`` in
        dollars with its downside. All are on the same realizations, and ``tied`` marks those that cannot be told
        from the best.
    refinements
        What cut-offs by zone, and dropping the stopes that do not pay for their access, gain at the best point.
    chosen
        The chosen mine and its schedule, which is priced on the validation realizations.
    marks
        The break-even cut-off, Lane's cut-off, and the rate by Taylor's rule.
    notes
        Sentences on points that had no mine, and on a best point at the edge of the search.
    about
        The study's title, settings and provenance, for the report.
    """

    points: pd.DataFrame
    refinements: pd.DataFrame
    chosen: Comparison
    marks: Marks
    notes: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join(self.findings())

    @property
    def cutoff_name(self) -> str:
        """The column of ``points`` that has the cut-off."""
        return str(self.points.columns[1])

    def best(self) -> dict[str, Any]:
        """The chosen ``rate_t`` and cut-off, with the figures of the chosen plan."""
        top = self.points.iloc[0]
        place = {name: float(top[name]) for name in ("rate_t", self.cutoff_name)}
        return place | self.chosen.plan().summary() | {"judged_on": self.chosen.judged_on}

    def _cutoff(self, value: float) -> str:
        return f"{value:.3g} {CUTOFF_UNITS[self.cutoff_name]}"

    def _ties(self) -> str:
        tied = self.points[self.points["tied"]]
        if len(tied) == 1:
            return f"It is clearly better than the other {len(self.points) - 1} points that were tried."
        rates, cutoffs = tied["rate_t"] / 1e3, tied[self.cutoff_name]
        return (
            f"Of the {len(self.points)} points that were tried, {len(tied) - 1} more cannot be told from it. They lie "
            f"from {rates.min():,.0f} to {rates.max():,.0f} kt a year, and from {cutoffs.min():.3g} to "
            f"{self._cutoff(cutoffs.max())}."
        )

    def _refined(self) -> str:
        best = self.refinements.loc[self.refinements["npv"].idxmax()]
        if best.name == 0:
            return "Cut-offs by zone, and dropping the stopes that do not pay for their access, gained nothing."
        cutoffs = ", ".join(f"{best[f'cutoff_{zone}']:.3g}" for zone in ZONES)
        how = f"Cut-offs of {cutoffs} in the early, middle and late ground"
        if best["dropped"]:
            how += f", without {best['dropped']} stopes that do not pay,"
        gain = in_words(Interval(best["gain"], best["gain_low"], best["gain_high"]), digits=1)
        return f"{how} gain {gain}. The chosen plan has them."

    def findings(self) -> list[str]:
        """The conclusions, in plain words."""
        best, marks = self.best(), self.marks
        return [
            f"The best mine found mills {best['rate_t'] / 1e3:,.0f} kt a year at a cut-off of "
            f"{self._cutoff(best[self.cutoff_name])}. {self.chosen.plan().sentence()}",
            self._ties(),
            f"Taylor's rule gives {marks.taylor_rate_t / 1e3:,.0f} kt a year. The break-even cut-off is "
            f"{self._cutoff(marks.break_even_cutoff)}, and Lane's for a full mill is "
            f"{self._cutoff(marks.lane_cutoff)}.",
            *([self._refined()] if len(self.refinements) > 1 else []),
            *self.notes,
        ]

    def summary(self) -> dict[str, Any]:
        """The content of scope.json."""
        return {
            "best": self.best(),
            "findings": self.findings(),
            "cautions": self.chosen.cautions(),
            "marks": self.marks._asdict(),
            "refinements": self.refinements.to_dict("records"),
            "points": self.points.to_dict("records"),
        }
