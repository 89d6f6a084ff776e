"""Sort a table of samples into the domains that are estimated apart."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.drilling import sampled_lengths
from geoopt.drillholes.samples import Samples
from geoopt.mine.solids import Solid

UNLABELLED, OUTSIDE = "(none)", "outside"
_UNLIKE = 1.5  # One domain's mean over another's, from which pooling them smears the rich into the poor.
_CLEARLY = 3.0  # standard errors between two domains' means, from which chance cannot explain it
_FEWEST_APART = 8  # holes, without which a domain of ore is better known as a part of another


class Drilled(NamedTuple):
    """A study's drilling, sorted into the domains of ore and the ``walls`` that only dilute it."""

    samples: Samples  # of all the domains of ore
    excluded: Floats  # the places of the other samples
    domains: Mapping[str, Samples]
    walls: Mapping[str, Samples]
    notes: tuple[str, ...]
    wireframes: Mapping[str, list[Solid]]


def by_domain(table: pd.DataFrame, hole_names: Sequence[str] = ()) -> dict[str, Samples]:
    """The samples of each domain, with their holes numbered alike. Without domains there is one, with no name.

    With the sorted ``hole_names`` of all the drilling, the numbers are also those of any other metal's samples.
    """
    holes = None
    if "hole" in table:
        names = table["hole"].astype(str)
        holes = pd.Index(hole_names or sorted(names.unique())).get_indexer(names)
    labels = table["domain"].fillna("").astype(str) if "domain" in table else pd.Series("", index=table.index)
    if (labels != "").any():
        labels = labels.replace("", UNLABELLED)
    lengths, found, counted = sampled_lengths(table), {}, 0
    points, grades = table[["x", "y", "z"]].to_numpy(dtype=float), table["grade"].to_numpy(dtype=float)
    for name, rows in sorted(labels.groupby(labels.to_numpy()).indices.items()):
        own_holes = None if holes is None else holes[rows]
        samples = Samples(points[rows], grades[rows], own_holes, None if lengths is None else lengths.to_numpy()[rows])
        shared = samples.holes + counted if own_holes is None else np.unique(own_holes)[samples.holes]
        found[str(name)], counted = samples.in_holes(shared), counted + len(rows)
    return found


def pooling_warning(domains: Mapping[str, Samples], pooled: Sequence[str]) -> Iterator[str]:
    means = {name: domains[name].mean for name in pooled}
    if max(means.values()) > _UNLIKE * min(means.values()):
        listed = ", ".join(f"{name} at {mean:.3g}" for name, mean in means.items())
        yield f"unlike domains are pooled ({listed}), which smears the rich into the poor; unset samples.pool_domains"


def alike_walls(walls: Mapping[str, Samples]) -> list[list[str]]:
    """The domains that a study leaves out, in groups of about one grade. They only dilute the stopes."""
    groups: list[list[str]] = []
    for name in sorted(walls, key=lambda name: walls[name].mean):
        if not groups or walls[name].mean > _UNLIKE * walls[groups[-1][0]].mean:
            groups.append([])
        groups[-1].append(name)
    return groups


def _unlikeness(poorer: Samples, richer: Samples) -> float:
    """Above 1 if two domains differ both much and clearly. A hole counts as one measurement."""
    if min(poorer.hole_count, richer.hole_count) < _FEWEST_APART:
        return 1 - poorer.mean / max(richer.mean, 1e-12)
    variance = 1e-24
    for samples in (poorer, richer):
        excess = np.bincount(samples.holes, samples.lengths * (samples.values - samples.mean))
        variance += excess @ excess / samples.lengths.sum() ** 2
    step = richer.mean - poorer.mean
    return float(min(step / max((_UNLIKE - 1) * poorer.mean, 1e-12), step / variance**0.5 / _CLEARLY))


def alike_ores(ores: Mapping[str, Samples]) -> list[list[str]]:
    """The domains of one body, in groups whose grades cannot be told apart. The most alike are joined first."""
    groups = [[name] for name in sorted(ores, key=lambda name: ores[name].mean)]
    while len(groups) > 1:
        joined = [pooled([ores[name] for name in group]) for group in groups]
        unlikeness = list(itertools.starmap(_unlikeness, itertools.pairwise(joined)))
        if unlikeness[first := int(np.argmin(unlikeness))] > 1:
            break
        groups[first : first + 2] = [groups[first] + groups[first + 1]]
    return groups


def pooled(parts: Sequence[Samples]) -> Samples:
    """Several sets of samples as one, with the numbers that their holes had."""
    fields = [
        np.concatenate([getattr(part, key) for part in parts]) for key in ("points", "values", "holes", "lengths")
    ]
    joined = Samples(*fields)
    return joined.in_holes(np.unique(fields[2])[joined.holes])
