"""Test the bodies' shapes on left-out holes: whether each hits, how much ore it passes through, and how much metal.

A crossing is the part of one hole that lies at one body. It counts if the hole hit, or if it was given some chance to.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.drillholes.core import Core
from geoopt.estimation.chain import Chain
from geoopt.estimation.joint import JointModel
from geoopt.estimation.mixing import Mixture
from geoopt.estimation.model import SEEN
from geoopt.estimation.ore import Geology
from geoopt.geology.rocks import Rocks
from geoopt.geostats.blocks import Blocks

ALL_BODIES = "all"

_REALIZATIONS = 64
_SOME_CHANCE = 0.05
_MOSTLY_ASSAYED = 0.8  # of a crossing's ore, for its metal to be known
_QUICK_FOLDS = 5
_FURTHER_M, _STEP_M = 50.0, 2.0


class Crossings(NamedTuple):
    """What was found and what was simulated, whose realizations are the last axis.

    ``places`` has each one's hole, body, x, y and z. ``metal`` is in metres times the grade, with the metals as its
    first axis, and is NaN where too little of the ore was assayed.
    """

    places: pd.DataFrame
    ore_m: Floats
    drawn_ore_m: Floats
    metal: Floats
    drawn_metal: Floats

    @classmethod
    def joined(cls, parts: Sequence["Crossings"]) -> "Crossings":
        places, ore_m, drawn_ore_m, metal, drawn_metal = zip(*parts, strict=True)
        arrays = np.hstack(ore_m), np.vstack(drawn_ore_m), np.hstack(metal), np.hstack(drawn_metal)
        return cls(pd.concat(places, ignore_index=True), *arrays)

    def table(self, weights: Floats) -> pd.DataFrame:
        """One row for each crossing, with a weighted sum of the metals."""
        table = self.places.assign(chance=(self.drawn_ore_m > 0).mean(axis=1))
        metal = weights @ self.metal, np.tensordot(weights, self.drawn_metal, 1)
        for name, (found, drawn) in {"ore_m": (self.ore_m, self.drawn_ore_m), "metal": metal}.items():
            low, high = np.quantile(drawn, [0.1, 0.9], axis=1)
            described = {"": found, "_mean": drawn.mean(axis=1), "_p10": low, "_p90": high, "_held": held(drawn, found)}
            table = table.assign(**{name + suffix: values for suffix, values in described.items()})
        return table


def held(drawn: Floats, found: Floats) -> Floats:
    """Whether each value lies in the central 80% of its realizations. One that ties with some of them counts in part.

    So a miss that was thought certain counts as 0.8, and no test is passed by holes that were never in doubt.

    >>> held(np.array([np.arange(19.0), np.arange(19.0), np.zeros(19)]), np.array([9.5, 30, 0])).round(2)
    array([1. , 0. , 0.8])
    """
    excess, ranks = (drawn - found[:, None]).round(4), drawn.shape[1] + 1
    low, high = (excess < 0).sum(axis=1) / ranks, ((excess <= 0).sum(axis=1) + 1) / ranks
    return np.where(np.isnan(found), np.nan, (high.clip(0.1, 0.9) - low.clip(0.1, 0.9)) / (high - low))


def _carried_on(core: Core, holes: Ints, is_ore: Bools) -> tuple[Ints, Floats, Floats]:
    """The pieces of some holes, with their places and lengths. One that came out of the ore goes on, on its last piece.

    Drillers stop soon after the ore does. So ore that is simulated a little deeper would have been drilled.
    """
    pieces = np.flatnonzero(np.isin(core.holes, holes))
    last = pieces[(np.r_[np.diff(core.holes) != 0, True] & core.in_holes_with(is_ore) & ~is_ore)[pieces]]
    steps, headings = (
        np.arange(_STEP_M / 2, _FURTHER_M, _STEP_M),
        (core.ends - core.starts)[last] / core.lengths[last, None],
    )
    further = (core.ends[last, None] + steps[:, None] * headings[:, None]).reshape(-1, 3)
    lengths = np.r_[core.lengths[pieces], np.full(len(further), _STEP_M)]
    return np.r_[pieces, np.repeat(last, len(steps))], np.vstack([core.points[pieces], further]), lengths


def crossings(
    geology: Geology, holes: Ints, model: JointModel, rocks: Rocks, chains: Mapping[str, Chain]
) -> Crossings | None:
    """Of some of a geology's holes, against rocks and chains that have not seen them."""
    bodies, core, owner = geology.bodies, geology.bodies.core, geology.bodies.of_piece
    pieces, points, lengths = _carried_on(core, holes, (owner >= 0) | bodies.is_ore)
    if not len(near := np.flatnonzero((rocks.part_chances(points)[-1] < 1) | (owner[pieces] >= 0))):
        return None
    body = owner[owner >= 0][KDTree(core.points[owner >= 0]).query(points[near])[1]]
    order = np.lexsort((core.holes[pieces[near]], body))
    body, pieces, points, lengths = body[order], pieces[near[order]], points[near[order]], lengths[near[order]]
    first = np.flatnonzero(np.r_[True, (np.diff(core.holes[pieces]) != 0) | (np.diff(body) != 0)])
    blocks = Blocks(points, np.r_[first, len(pieces)], weights=lengths)
    length_m, is_ore = np.add.reduceat(lengths, first), ((owner >= 0) | bodies.is_ore)[pieces]

    ore_m = length_m * blocks.average(1.0 * is_ore)
    known_m = length_m * blocks.average(1.0 * is_ore * (core.is_assayed | ~bodies.is_ore)[pieces])
    scale = np.where(known_m >= _MOSTLY_ASSAYED * ore_m, length_m * ore_m / known_m.clip(1e-9), np.nan)
    metal = scale * blocks.average(geology.grades[pieces] * is_ore[:, None]).T

    by_volume, names = replace(rocks, densities=np.ones(len(model.units))), [unit.name for unit in model.units]
    mixture = Mixture(Blocks.of(blocks.nodes), by_volume, names, model.walls, rocks.chances(blocks.nodes))
    counts, of_ore = {SEEN: _REALIZATIONS}, {name: chain for name, chain in chains.items() if name not in model.walls}
    in_ore = mixture.shares(counts)[SEEN][~np.isin(names, model.walls)].sum(axis=0)
    drawn_ore_m = length_m[:, None] * blocks.average(in_ore)
    drawn_metal = length_m[:, None] * np.array([blocks.average(own) for own in mixture.grades(of_ore, counts)[SEEN]])

    weights = is_ore + 1e-3 * in_ore.mean(axis=1) + 1e-9  # A hit is placed at its ore, and a miss at the likely ore.
    places = pd.DataFrame(replace(blocks, weights=lengths * weights).centres, columns=["x", "y", "z"])
    places.insert(0, "body", [bodies.modelled[number].name for number in body[first]])
    places.insert(0, "hole", np.array(core.names)[core.holes[pieces[first]]])
    kept = (ore_m > 0) | ((drawn_ore_m > 0).mean(axis=1) >= _SOME_CHANCE)
    return Crossings(places[kept], ore_m[kept], drawn_ore_m[kept], metal[:, kept], drawn_metal[:, kept])


def _quickly(geology: Geology, model: JointModel) -> Iterator[Crossings | None]:
    core = geology.bodies.core
    holes = np.random.default_rng(0).permutation(np.unique(core.holes))
    # The holes of each body are dealt out together, so that every fold leaves it most of them.
    body = pd.Series(geology.bodies.of_piece).groupby(core.holes).max()[holes].to_numpy()
    for fold in range(_QUICK_FOLDS):
        left = holes[np.argsort(body, kind="stable")][fold::_QUICK_FOLDS]
        chains = {name: chain.without(left) for name, chain in model.chains.items()}
        yield crossings(geology, left, model, model.rocks.without(left), chains)


def quick_crossings(geology: Geology, model: JointModel) -> Crossings:
    """Of every hole. The bodies keep the linking, the covariances and the histograms that all the holes gave them."""
    return Crossings.joined([part for part in _quickly(geology, model) if part])


def _score(table: pd.DataFrame) -> dict[str, float]:
    is_hit, assayed = table["ore_m"] > 0, table[table["metal"].notna()]
    errors = [((assayed["metal"] - guess) ** 2).sum() for guess in (assayed["metal_mean"], assayed["metal"].mean())]
    return {
        "holes": len(table),
        "hits": int(is_hit.sum()),
        "expected_hits": table["chance"].sum(),
        "called_rightly": ((table["chance"] >= 0.5) == is_hit).mean(),
        "ore_m_bias": table["ore_m_mean"].sum() / max(table["ore_m"].sum(), 1e-9) - 1,
        "ore_m_covered_80": table["ore_m_held"].mean(),
        "metal_bias": assayed["metal_mean"].sum() / max(assayed["metal"].sum(), 1e-9) - 1,
        "metal_covered_80": assayed["metal_held"].sum() / max(len(assayed), 1),
        "metal_rmse_over_mean": (errors[0] / errors[1]) ** 0.5 if errors[1] > 0 else 1.0,
    }


def body_scores(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each body from a table of crossings, and if there are several, one for them all."""
    parts = dict(sorted(table.groupby("body"), key=lambda part: -len(part[1])))
    parts |= {ALL_BODIES: table} if len(parts) > 1 else {}
    return pd.DataFrame([{"body": name, **_score(part)} for name, part in parts.items()])
