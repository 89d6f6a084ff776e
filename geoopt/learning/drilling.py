"""What more drilling is worth: draw its assays from a truth, update, plan again, and price that plan on the truth.

Holes are chosen, and plans made, on the optimizer's realizations. The truths are others.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.statistics import Interval, mean_interval, millions
from geoopt.compiled import in_parallel
from geoopt.errors import InputError
from geoopt.estimation.updating import Measured
from geoopt.learning.backtest import scores, told_gain
from geoopt.learning.holes import Orebody
from geoopt.learning.life import Start
from geoopt.learning.proposals import judged_grades, plan_sensitivity, propose, weights_of
from geoopt.learning.settings import Programme
from geoopt.progress import Progress, silent
from geoopt.schedule.schedule import Schedule

NAMES = {
    "planned": "Planned holes",
    "grid": "Regular grid",
    "proposed": "Proposed holes",
    "perfect": "Perfect information",
}

_SENSING_PLANS = 10
_MOST_CANDIDATES = 1000
_CONTROLS = 4  # Searches that learn nothing, dealt out to the truths in turn.

Error = Callable[[Floats], Floats]
"""Metals × intercepts: the standard deviation of intercepts of some lengths about their stopes' grades."""


class Holes(NamedTuple):
    """A table of holes, and their intercepts. ``sd`` is the error of each of those, as metals × intercepts."""

    table: pd.DataFrame
    intercepts: pd.DataFrame
    sd: Floats

    @classmethod
    def of(cls, table: pd.DataFrame, body: Orebody, error: Error) -> "Holes":
        found = body.intercepts(table)
        return cls(table, found, np.atleast_2d(error(found["length_m"].to_numpy()) if len(found) else []))

    def assayed(self, truth: Floats, seed: list[int]) -> Measured:
        """Each pierced stope's grades as these holes would show them. Intercepts in one stope are weighed together."""
        rows, stope = np.unique(self.intercepts["stope"], return_inverse=True)
        precision = np.column_stack([np.bincount(stope, 1 / of_metal**2) for of_metal in self.sd])
        sd = precision.reshape(truth[rows].shape) ** -0.5
        return Measured(rows, truth[rows] + sd * np.random.default_rng(seed).normal(size=truth.shape)[rows], sd)


def programmes(
    start: Start, body: Orebody, error: Error, planned: pd.DataFrame | None, settings: Programme
) -> tuple[dict[str, Holes], Floats]:
    """The planned holes, a grid and a proposal, all of about the same metres; and each source's sensitivity."""
    found = {} if planned is None else {"planned": Holes.of(planned, body, error)}
    if planned is not None and found["planned"].intercepts.empty:
        raise InputError(
            f"{settings.holes}: no hole meets a stope; check the coordinates, and that downward dips are negative"
        )
    grid = (
        body.grid(settings.spacing_m or body.usual_spacing_m)
        if planned is None
        else body.grid_of(planned["length_m"].sum())
    )
    if planned is None and grid.empty:
        raise InputError("no hole of the grid meets a stope; lower drilling.spacing_m")
    found["grid"] = Holes.of(grid, body, error)
    grades = start.prior.grades.swapaxes(0, 1)[:_SENSING_PLANS]
    plans = in_parallel(lambda truth: start.foresight(truth, [], settings.seed, rounds=1), grades)
    sensitivity = plan_sensitivity(start, plans)
    at_stake = (sensitivity * judged_grades(start.prior).var(axis=1))[: start.prior.stopes]
    candidates = Holes.of(body.through_stopes(np.sort(np.argsort(-at_stake)[:_MOST_CANDIDATES])), body, error)
    metres = (grid if planned is None else planned)["length_m"].sum()
    intercepts = candidates.intercepts.assign(sd=np.sqrt(weights_of(start.prior) ** 2 @ candidates.sd**2))
    found["proposed"] = Holes.of(propose(start, sensitivity, candidates.table, intercepts, metres), body, error)
    return found, sensitivity


def outcomes(
    start: Start,
    holes: Mapping[str, Holes],
    truths: Floats,
    seed: int,
    progress: Progress = silent,
    perfect: bool = True,
) -> pd.DataFrame:
    """What the plan made after each programme earns on each truth, beside a control that has no new holes."""
    count, done = truths.shape[1], []
    controls = in_parallel(lambda n: start.replanned(start.prior, start.fixed, seed + n), range(min(_CONTROLS, count)))

    def on_truth(number: int) -> list[dict[str, Any]]:
        truth, turn = truths[:, number], number % len(controls)
        plans: dict[str, Schedule] = {"control": controls[turn]}
        for name, programme in holes.items():
            belief = start.belief("stochastic", programme.assayed(truth, [seed, number]))
            plans[name] = start.replanned(belief, start.fixed, seed + turn)
        if perfect:
            plans["perfect"] = start.foresight(truth, list(plans.values()), seed + turn, rounds=1)
        done.append(number)
        progress("Valuing", len(done) / count, f"{len(done)} of {count} truths")
        return [{"truth": number + 1, **row} for row in scores(start, truth, plans)]

    rows = [row for rows in in_parallel(on_truth, range(count)) for row in rows]
    table = pd.DataFrame(rows).rename(columns={"policy": "programme"})
    if now := start.prior.through:  # The holes are paid for when history ends, so their gain is valued then too.
        table[["npv", "penalty", "net"]] /= start.prior.prices.discount[now - 1]
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Drilling:
    """The value of some programmes of holes: "grid", "proposed", and "planned" if the study has a table of them.

    Attributes
    ----------
    holes
        The table of each programme. The proposed holes are in their order of merit.
    outcomes
        One row for each truth and programme, with the true ``npv``, the ``penalty``, and ``net``, their difference.
    stopes
        Each stope's ``sensitivity``: the dollars by which the plan's reliance on a g/t of it moves, for each g/t.
    cost_per_m
        Of drilling, in dollars.
    notes
        Sentences on what was assumed.
    about
        The study's title, settings and provenance, for the report.
    unit
        Of the grade in the sensitivity. With metals it is the $/t of net smelter return.
    """

    holes: Mapping[str, pd.DataFrame]
    outcomes: pd.DataFrame
    stopes: pd.DataFrame
    cost_per_m: float
    notes: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    unit: str = field(default="g/t", kw_only=True)

    def __repr__(self) -> str:
        return "\n".join(self.findings())

    def metres(self, programme: str) -> float:
        """The length of all the holes of a programme."""
        return float(self.holes[programme]["length_m"].sum()) if programme in self.holes else 0.0

    def gain(self, programme: str, against: str = "control", after_cost: bool = False) -> Interval:
        """The paired gain in NPV less penalties, with its 95% interval. Both are as of the end of any history."""
        wide = self.outcomes.pivot(index="truth", columns="programme", values="net")
        cost = self.cost_per_m * (self.metres(programme) - self.metres(against)) if after_cost else 0.0
        return mean_interval((wide[programme] - wide[against]).to_numpy() - cost)

    def table(self) -> pd.DataFrame:
        """For each programme and for perfect information: holes, metres, cost, gain, and the gain less the cost."""
        rows = {}
        for name in (*self.holes, "perfect"):
            size = {"holes": len(self.holes.get(name, ())), "metres": self.metres(name)}
            net = dict(zip(("net", "net_low", "net_high"), self.gain(name, after_cost=True), strict=True))
            rows[name] = {**size, "cost": self.cost_per_m * self.metres(name), "gain": self.gain(name).mean, **net}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("programme")

    def findings(self) -> list[str]:
        """The conclusions, in plain words."""
        said = []
        for name in self.holes:
            net = self.gain(name, after_cost=True)
            if_clear = "pays" if net.mean > 0 else "does not pay"
            verdict = "may or may not pay" if net.within_noise else if_clear
            said.append(
                f"{NAMES[name]} ({len(self.holes[name])} holes, {self.metres(name):,.0f} m, "
                f"{millions(self.cost_per_m * self.metres(name))}): the drilling {verdict}. "
                f"Its gain less its cost is {told_gain(net)}."
            )
        better = self.gain("proposed", "grid", after_cost=True)
        doubt = ", which is within the noise" if better.within_noise else ""
        said.append(f"Against the grid, the proposed holes gain {told_gain(better)}{doubt}.")
        return [*said, f"Perfect information would gain {told_gain(self.gain('perfect'))}."]

    def summary(self) -> dict[str, Any]:
        """The content of drilling.json."""
        return {
            "findings": self.findings(),
            "notes": self.notes,
            "truths": int(self.outcomes["truth"].nunique()),
            "cost_per_m": self.cost_per_m,
            "programmes": self.table().drop("perfect").to_dict("index"),
            "value_of_perfect_information": self.gain("perfect")._asdict(),
            "proposed_against_grid": self.gain("proposed", "grid", after_cost=True)._asdict(),
            "outcomes": self.outcomes.to_dict("records"),
        }
