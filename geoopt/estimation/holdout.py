"""Score kriging and simulation on holes that they never saw. Everything that is fitted is fitted again in each fold."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from geoopt.arrays import Floats, Ints
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.model import GradeModel
from geoopt.estimation.settings import Kriging, Simulation, Treatment
from geoopt.estimation.verdict import Skill, skill_of, trust
from geoopt.geostats.left_out import intercepts
from geoopt.geostats.validation import coverage, crps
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
    """

    table: pd.DataFrame
    realizations: Floats
    holes: Mapping[str, int]
    split: str

    def _skill(self, rows: Ints, method: str) -> Skill:
        scored = self.table.iloc[rows]
        return skill_of(*(scored[name].to_numpy() for name in ("actual", method, "mean", "length_m")))

    def scores(self) -> pd.DataFrame:
        """One row for each domain and method. Coverage and CRPS are those of the simulation."""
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
        return {"findings": self.findings(), "split": self.split, "folds": folds, "scores": scores}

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


def score_left_out(
    domains: Mapping[str, Samples],
    settings: tuple[Kriging, Simulation, Treatment],
    folds: int,
    split: str,
    length_m: float,
    progress: Progress = silent,
) -> Holdout:
    """Each domain is scored by itself, so the error of the contacts is no part of the result."""
    if split not in ("holes", "clusters") or folds < 2 or not length_m > 0:
        raise InputError('the split should be "holes" or "clusters", with 2 folds or more and a length above 0')
    scored = {name: samples for name, samples in domains.items() if samples.hole_count > 1}
    if not scored:
        raise InputError("whole holes are left out, so at least two are needed")
    kriging, simulation, treatment = settings
    tables, draws = [], []
    for done, (name, samples) in enumerate(scored.items()):
        fold = deal_folds(samples, folds, split)
        for number in np.unique(fold):
            progress("Leaving out holes", (done + number / folds) / len(scored), f"fold {number + 1} {name}")
            seen, left = samples.take(fold != number), samples.take(fold == number)
            cut = intercepts(left, length_m)
            with warnings.catch_warnings(action="ignore", category=GeooptWarning):
                model = GradeModel({name: seen}, kriging, simulation, treatment)
                draws.append(model.simulate(cut.blocks, _REALIZATIONS))
                kriged = model.krige(cut.blocks).estimate
            table = pd.DataFrame(cut.blocks.centres, columns=["x", "y", "z"]).assign(domain=name, fold=number + 1)
            table = table.assign(length_m=cut.lengths, actual=cut.mean(left.values), mean=seen.mean)
            tables.append(table.assign(ok=kriged, etype=draws[-1].mean(axis=1)))
    holes = {name: samples.hole_count for name, samples in scored.items()}
    return Holdout(pd.concat(tables, ignore_index=True), np.vstack(draws), holes, split)
