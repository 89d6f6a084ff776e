"""Score kriging and simulation on holes that they never saw. Everything that is fitted is fitted again in each fold."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.elements import VALUE, label_of
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.assayed import Assayed, twins
from geoopt.estimation.joint import JointModel, sections_for
from geoopt.estimation.model import SEEN, GradeModel
from geoopt.estimation.settings import Methods
from geoopt.estimation.verdict import Skill, skill_of, trust
from geoopt.geostats.left_out import Intercepts, intercepts
from geoopt.geostats.validation import coverage, crps
from geoopt.notes import about_metal
from geoopt.progress import Progress, silent

_REALIZATIONS = 64
_LEVELS = np.array([0.5, 0.8, 0.95])
_CLUSTERS_PER_FOLD = 3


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
    """

    table: pd.DataFrame
    realizations: Floats
    holes: Mapping[str, int]
    split: str
    metals: Mapping[str, "Holdout"] = field(default_factory=dict, kw_only=True)
    metal: str = field(default="", kw_only=True)
    unit: str = field(default="g/t", kw_only=True)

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

    def findings(self) -> list[str]:
        """How far to trust the grades of each domain, in plain words."""
        said = [about_metal(words, part.metal) for part in self.each_metal() for words in part._verdicts()]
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
        return {"findings": self.findings(), "split": self.split, "folds": folds, "scores": scores} | pairs

    def __repr__(self) -> str:
        return f"Holdout\n{self.scores().round(3).to_string(index=False)}"


def deal_folds(samples: Samples, folds: int, split: str) -> Ints:
    """Each sample's fold. Holes are dealt out singly, or in clusters, which tests reaching into undrilled ground."""
    hole = np.unique(samples.holes, return_inverse=True)[1]
    centres = pd.DataFrame(samples.points).groupby(hole).mean().to_numpy()
    group = np.arange(len(centres))
    if split == "clusters" and len(np.unique(centres, axis=0)) > _CLUSTERS_PER_FOLD * folds:
        group = kmeans2(centres, _CLUSTERS_PER_FOLD * folds, 30, minit="++", seed=0)[1]
    return np.asarray(np.random.default_rng(0).permutation(group.max() + 1)[group][hole] % folds)


class _Predicted(NamedTuple):
    """Some left-out intercepts. Each array has the metals as its first axis."""

    places: pd.DataFrame
    actual: Floats
    mean: Floats
    ok: Floats
    draws: Floats


def complete(by_metal: Sequence[Samples]) -> tuple[Samples, Floats]:
    """The samples that have every metal's assay, and those assays as metals × samples."""
    fewest = min(by_metal, key=len)
    rows = np.array([np.arange(len(samples)) if samples is fewest else twins(fewest, samples) for samples in by_metal])
    whole = np.asarray((rows >= 0).all(axis=0))
    return fewest.take(whole), np.array([samples.values[at[whole]] for samples, at in zip(by_metal, rows, strict=True)])


def _predicted(name: str, seen: Sequence[Samples], cut: Intercepts, assays: Floats, methods: Methods) -> _Predicted:
    metals = methods.metals
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        models = [
            GradeModel({name: samples}, *sections_for(metal, methods))
            for metal, samples in zip(metals, seen, strict=True)
        ]
        draws = metals.split(JointModel(metals, models).streams(cut.blocks, {SEEN: _REALIZATIONS})[SEEN])
        kriged = np.array([model.krige(cut.blocks).estimate for model in models])
    places = pd.DataFrame(cut.blocks.centres, columns=["x", "y", "z"]).assign(domain=name)
    means = np.outer([samples.mean for samples in seen], np.ones(len(places)))
    return _Predicted(places, cut.mean(assays.T).T, means, kriged, draws)


def _scored(parts: Sequence[_Predicted], weights: Floats, holes: Mapping[str, int], split: str) -> Holdout:
    """Of a weighted sum of the metals."""
    actual, mean, ok, draws = (
        np.concatenate([np.tensordot(weights, getattr(part, name), 1) for part in parts])
        for name in _Predicted._fields[1:]
    )
    table = pd.concat([part.places for part in parts], ignore_index=True)
    return Holdout(table.assign(actual=actual, mean=mean, ok=ok, etype=draws.mean(axis=1)), draws, holes, split)


def score_left_out(
    assayed: Assayed, methods: Methods, folds: int, split: str, length_m: float, progress: Progress = silent
) -> Holdout:
    """Each domain is scored by itself, so the error of the contacts is no part of the result."""
    if split not in ("holes", "clusters") or folds < 2 or not length_m > 0:
        raise InputError('the split should be "holes" or "clusters", with 2 folds or more and a length above 0')
    domains = {name: [drilled.domains[name] for drilled in assayed.by_metal] for name in assayed.by_metal[0].domains}
    judged = {name: found for name, by_metal in domains.items() if (found := complete(by_metal))[0].hole_count > 1}
    if not judged:
        raise InputError("whole holes are left out, so at least two are needed, with assays of every metal")
    parts, metals = [], methods.metals
    for done, (name, (samples, assays)) in enumerate(judged.items()):
        fold = deal_folds(samples, folds, split)
        for number in np.unique(fold):
            progress("Leaving out holes", (done + number / folds) / len(judged), f"fold {number + 1} {name}")
            left = samples.take(fold == number)
            seen = [drilled.take(~np.isin(drilled.holes, left.holes)) for drilled in domains[name]]
            cut = intercepts(left, length_m)
            part = _predicted(name, seen, cut, assays[:, fold == number], methods)
            parts.append(part._replace(places=part.places.assign(fold=number + 1, length_m=cut.lengths)))
    holes = {name: samples.hole_count for name, (samples, _) in judged.items()}
    by_metal = {
        metal.name: replace(_scored(parts, weights, holes, split), metal=metal.name, unit=metal.unit)
        for metal, weights in zip(metals, np.eye(len(metals)), strict=True)
    }
    if not metals.are_named:
        return by_metal[""]
    value = replace(_scored(parts, metals.worth(), holes, split), metal=VALUE, unit="$/t")
    return replace(value if metals.priced else by_metal[metals.names[0]], metals=by_metal)
