"""Score the grades and the bodies' shapes on holes that they never saw."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.elements import VALUE, label_of
from geoopt.errors import InputError
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.crossings import body_scores
from geoopt.estimation.deposit import Need
from geoopt.estimation.folds import LeftOut, Predicted, left_out
from geoopt.estimation.settings import Methods
from geoopt.estimation.verdict import Skill, skill_of, trust, trust_in_bodies
from geoopt.geostats.validation import coverage, crps
from geoopt.notes import about_metal
from geoopt.progress import Progress, silent

_LEVELS = np.array([0.5, 0.8, 0.95])


@dataclass(frozen=True, eq=False, repr=False)
class Holdout:
    """Left-out intercepts, and what was predicted of them.

    Attributes
    ----------
    table
        For each intercept: domain, fold, x, y, z, length_m, actual, mean (of the other holes), ok and etype.
    realizations
        Intercepts × realizations.
    holes
        The number of holes in each domain.
    split
        How the holes were dealt out: "holes" or "clusters".
    metals
        The same of each metal, by name. With them, the fields above are of the net smelter return, or without prices
        of the first metal. Only intervals that have every metal's assay are judged.
    metal, unit
        What the grades are of.
    crossings
        Where there are bodies, one row for each left-out hole at each, barren holes included. It has the hole's chance
        of hitting, its metres of ore (ore_m) and its metal, which is those metres times their grade. Both come as
        they were found, and with their simulated mean, P10 and P90, and whether that interval held them.
    """

    table: pd.DataFrame
    realizations: Floats
    holes: Mapping[str, int]
    split: str
    metals: Mapping[str, "Holdout"] = field(default_factory=dict, kw_only=True)
    metal: str = field(default="", kw_only=True)
    unit: str = field(default="g/t", kw_only=True)
    crossings: pd.DataFrame | None = field(default=None, kw_only=True)

    def each_metal(self) -> list["Holdout"]:
        """The scores of the value, if there is one, and then of each metal. Gold alone is its own."""
        return [self, *(part for name, part in self.metals.items() if name != self.metal)]

    def correlations(self) -> pd.DataFrame:
        """For each two metals, the rank correlation of the left-out intercepts, and its mean over the realizations."""
        rows = []
        for one, other in itertools.combinations(self.metals.values(), 2):
            found = one.table["actual"].corr(other.table["actual"], method="spearman")
            drawn = pd.DataFrame(one.realizations).corrwith(pd.DataFrame(other.realizations), method="spearman")
            rows.append((one.metal, other.metal, found, drawn.mean()))
        return pd.DataFrame(rows, columns=["first", "second", "intercepts", "realizations"]).fillna(0.0)

    def _skill(self, rows: Ints, method: str) -> Skill:
        scored = self.table.iloc[rows]
        return skill_of(*(scored[name].to_numpy() for name in ("actual", method, "mean", "length_m")))

    def scores(self) -> pd.DataFrame:
        """One row for each domain and method, and for any metals. Coverage and CRPS are those of the simulation."""
        if not self.metals:
            return self._scores()
        return pd.concat([part._scores().assign(metal=part.metal) for part in self.each_metal()], ignore_index=True)

    def _scores(self) -> pd.DataFrame:
        found = []
        for domain, rows in self.table.groupby("domain", sort=False).indices.items():
            actual, draws = self.table["actual"].to_numpy()[rows], self.realizations[rows]
            covered = coverage(draws, actual, _LEVELS)["covered"]
            spread = {f"covered_{level:.0%}"[:-1]: share for level, share in zip(_LEVELS, covered, strict=True)}
            for method, more in (("ok", {}), ("etype", {"crps": crps(draws, actual).mean(), **spread})):
                skill = self._skill(np.asarray(rows), method)._asdict()
                found.append({"domain": domain, "method": method, "intercepts": len(rows), **skill, **more})
        return pd.DataFrame(found)

    def body_scores(self) -> pd.DataFrame:
        """One row for each body, and for any metals: how well the left-out holes' hits, ore and metal were foreseen."""
        parts = [(part.metal, body_scores(part.crossings)) for part in self.each_metal() if part.crossings is not None]
        tables = [table.assign(metal=metal) if metal else table for metal, table in parts]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def findings(self) -> list[str]:
        """How far to trust each body, and the grades of each domain, in plain words."""
        said = [] if self.crossings is None else list(trust_in_bodies(body_scores(self.crossings)))
        said += [about_metal(words, part.metal) for part in self.each_metal() for words in part._verdicts()]
        for first, second, found, drawn in self.correlations().itertuples(index=False):
            said.append(
                f"{label_of(first)} and {label_of(second)} have a rank correlation of {found:.2f} in the left-out "
                f"intercepts, and of {drawn:.2f} in their realizations."
            )
        return said

    def _verdicts(self) -> list[str]:
        said = []
        for domain, rows in self.table.groupby("domain", sort=False).indices.items():
            held = coverage(self.realizations[rows], self.table["actual"].to_numpy()[rows], np.array([0.8]))["covered"]
            words = trust(self._skill(np.asarray(rows), "ok"), held.item(), self.holes[str(domain)])
            said.append(f"Domain {domain}: {words}" if domain else words)
        return said

    def summary(self) -> dict[str, Any]:
        """The content of holdout.json."""
        scores = [row.dropna().to_dict() for _, row in self.scores().iterrows()]
        folds = int(self.table["fold"].nunique())
        pairs = {"rank_correlations": self.correlations().to_dict("records")} if self.metals else {}
        bodies = {} if self.crossings is None else {"bodies": self.body_scores().to_dict("records")}
        return {"findings": self.findings(), "split": self.split, "folds": folds, "scores": scores} | pairs | bodies

    def __repr__(self) -> str:
        return f"Holdout\n{self.scores().round(3).to_string(index=False)}"


def _scored(found: LeftOut, weights: Floats, split: str) -> Holdout:
    """Of a weighted sum of the metals."""
    actual, mean, ok, draws = (
        np.concatenate([np.tensordot(weights, getattr(part, name), 1) for part in found.parts])
        for name in Predicted._fields[1:]
    )
    table = pd.concat([part.places for part in found.parts], ignore_index=True)
    table = table.assign(actual=actual, mean=mean, ok=ok, etype=draws.mean(axis=1))
    return Holdout(table, draws, found.holes, split, crossings=found.crossings and found.crossings.table(weights))


def score_left_out(
    assayed: Assayed, need: Need, methods: Methods, folds: int, split: str, length_m: float, progress: Progress = silent
) -> Holdout:
    """An intercept is scored in the domain that its log gives it. The crossings score the contacts too."""
    if split not in ("holes", "clusters") or folds < 2 or not length_m > 0:
        raise InputError('the split should be "holes" or "clusters", with 2 folds or more and a length above 0')
    found, metals = left_out(assayed, need, methods, folds, split, length_m, progress), methods.metals
    by_metal = {
        metal.name: replace(_scored(found, weights, split), metal=metal.name, unit=metal.unit)
        for metal, weights in zip(metals, np.eye(len(metals)), strict=True)
    }
    if not metals.are_named:
        return by_metal[""]
    value = replace(_scored(found, metals.worth(), split), metal=VALUE, unit="$/t")
    return replace(value if metals.priced else by_metal[metals.names[0]], metals=by_metal)
