"""Deal the holes into folds, and predict each fold from the rest. All that is fitted is fitted again in each."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from geoopt.arrays import Floats, Ints
from geoopt.compiled import with_one_blas_thread
from geoopt.drillholes.core import Core
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.assayed import Assayed, twins
from geoopt.estimation.crossings import Crossings, crossings
from geoopt.estimation.deposit import Need, found_geology, units_of
from geoopt.estimation.grouping import pooled
from geoopt.estimation.joint import JointModel
from geoopt.estimation.model import SEEN
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.left_out import intercepts
from geoopt.progress import Progress

_REALIZATIONS = 64
_CLUSTERS_PER_FOLD = 3


class Predicted(NamedTuple):
    """Some left-out intercepts. Each array has the metals as its first axis."""

    places: pd.DataFrame
    actual: Floats
    mean: Floats
    ok: Floats
    draws: Floats


class LeftOut(NamedTuple):
    """All the folds: the intercepts of each domain, the number of its holes, and any crossings of the bodies."""

    parts: list[Predicted]
    holes: dict[str, int]
    crossings: Crossings | None


def deal_folds(samples: Samples, folds: int, split: str) -> Ints:
    """Each sample's fold. Holes are dealt out singly, or in clusters, which tests reaching into undrilled ground."""
    hole = np.unique(samples.holes, return_inverse=True)[1]
    centres = pd.DataFrame(samples.points).groupby(hole).mean().to_numpy()
    group = np.arange(len(centres))
    if split == "clusters" and len(np.unique(centres, axis=0)) > _CLUSTERS_PER_FOLD * folds:
        group = kmeans2(centres, _CLUSTERS_PER_FOLD * folds, 30, minit="++", seed=0)[1]
    return np.asarray(np.random.default_rng(0).permutation(group.max() + 1)[group][hole] % folds)


def complete(by_metal: Sequence[Samples]) -> tuple[Samples, Floats]:
    """The samples that have every metal's assay, and those assays as metals × samples."""
    fewest = min(by_metal, key=len)
    rows = np.array([np.arange(len(samples)) if samples is fewest else twins(fewest, samples) for samples in by_metal])
    whole = np.asarray((rows >= 0).all(axis=0))
    return fewest.take(whole), np.array([samples.values[at[whole]] for samples, at in zip(by_metal, rows, strict=True)])


def _folds_of_holes(core: Core, judged: Samples, folds: int, split: str) -> Ints:
    """The holes that have no judged sample are dealt out too: at random, or with the nearest cluster."""
    fold, of_samples = np.random.default_rng(1).permutation(len(core.names)) % folds, deal_folds(judged, folds, split)
    if split == "clusters":
        apart, nearest = KDTree(judged.points).query(core.points)
        farthest_first = np.argsort(-apart, kind="stable")
        fold[core.holes[farthest_first]] = of_samples[nearest[farthest_first]]
    fold[judged.holes] = of_samples
    return fold


def in_unit(model: JointModel, number: int, blocks: Blocks) -> tuple[Floats, Floats]:
    """The kriged and the simulated grades of blocks that are known to lie in one unit."""
    name, unfolded = model.units[number].name, replace(blocks, nodes=model.rocks.part_of(number).unfolded(blocks.nodes))
    kriged = np.array([of_metal.domains[name].krige(unfolded).estimate for of_metal in model.models])
    return kriged, model.chains[name].simulate(unfolded, {SEEN: _REALIZATIONS})[SEEN]


def _grades(model: JointModel, domain: str, blocks: Blocks, is_logged: bool) -> tuple[Floats, Floats]:
    """Where the log tells the ore, an intercept is of the nearest unit that has its domain. Else it may be of any."""
    own = [
        number
        for number, unit in enumerate(model.units)
        if is_logged and len(unit.by_metal[0]) and (domain in unit.domains or not (domain or unit.is_wall))
    ]
    if not own:
        mixture = model.mixture(blocks)
        kriged = np.array([mixture.kriged(of_metal.domains).estimate for of_metal in model.models])
        return kriged, mixture.grades(model.chains, {SEEN: _REALIZATIONS})[SEEN]
    places = [model.rocks.part_of(number).refolded(model.units[number].by_metal[0].points) for number in own]
    nearest = np.array(own)[np.argmin([KDTree(points).query(blocks.centres)[0] for points in places], axis=0)]
    kriged, draws = (
        np.zeros((len(model.models), len(blocks))),
        np.zeros((len(model.models), len(blocks), _REALIZATIONS)),
    )
    for number in np.unique(nearest):
        part, present = blocks.part((nearest == number)[blocks.owner].astype(float))
        kriged[:, present], draws[:, present] = in_unit(model, number, part)
    return kriged, draws


def _predicted(
    judged: Mapping[str, tuple[Samples, Floats]],
    holes: Ints,
    seen: Assayed,
    model: JointModel,
    geology: Geology | None,
    length_m: float,
) -> Iterator[Predicted]:
    is_logged = not (geology and geology.bodies.modelled) or bool(geology.domains)
    for domain, (samples, assays) in judged.items():
        is_left = np.isin(samples.holes, holes)
        if is_left.any() and not is_left.all():
            cut = intercepts(samples.take(is_left), length_m)
            places = pd.DataFrame(cut.blocks.centres, columns=["x", "y", "z"]).assign(domain=domain)
            means = np.outer([drilled.domains[domain].mean for drilled in seen.by_metal], np.ones(len(places)))
            actual, grades = cut.mean(assays[:, is_left].T).T, _grades(model, domain, cut.blocks, is_logged)
            yield Predicted(places.assign(length_m=cut.lengths), actual, means, *grades)


@with_one_blas_thread
def left_out(
    assayed: Assayed, need: Need, methods: Methods, folds: int, split: str, length_m: float, progress: Progress
) -> LeftOut:
    core, judged = assayed.drilled_core(), {}
    for domain in assayed.by_metal[0].domains:
        samples, assays = complete([drilled.domains[domain] for drilled in assayed.by_metal])
        if (samples := samples.in_holes(core.holes[core.pieces_at(samples.points)])).hole_count > 1:
            judged[domain] = samples, assays
    if not judged:
        raise InputError("whole holes are left out, so at least two are needed, with assays of every metal")
    fold = _folds_of_holes(core, pooled([samples for samples, _ in judged.values()]), folds, split)
    whole, parts = found_geology(assayed, need, methods), []
    crossed: list[Crossings] = []
    for number in np.unique(fold):
        progress("Leaving out holes", number / folds, f"fold {number + 1}")
        seen = assayed.without(holes := np.flatnonzero(fold == number))
        with warnings.catch_warnings(action="ignore", category=GeooptWarning):
            geology = found_geology(seen, need, methods) if whole else None
            model = JointModel(units_of(seen, geology, need, methods), methods)
            for part in _predicted(judged, holes, seen, model, geology, length_m):
                parts.append(part._replace(places=part.places.assign(fold=number + 1)))
            if whole and whole.bodies.modelled and geology and geology.bodies.modelled:
                crossed += filter(None, [crossings(whole, holes, model, model.rocks, model.chains)])
    parts.sort(key=lambda part: list(judged).index(part.places["domain"].iloc[0]))
    holes_of = {domain: samples.hole_count for domain, (samples, _) in judged.items()}
    return LeftOut(parts, holes_of, Crossings.joined(crossed) if crossed else None)
