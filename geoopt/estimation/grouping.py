"""Sort a table of samples into the domains that are estimated apart."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.drilling import sampled_lengths
from geoopt.drillholes.samples import Samples
from geoopt.mine.solids import Solid

UNLABELLED = "(none)"
_UNLIKE = 1.5  # One domain's mean over another's, from which pooling them smears the rich into the poor.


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


def pooled(parts: Sequence[Samples]) -> Samples:
    """Several sets of samples as one, with the numbers that their holes had."""
    fields = [
        np.concatenate([getattr(part, key) for part in parts]) for key in ("points", "values", "holes", "lengths")
    ]
    joined = Samples(*fields)
    return joined.in_holes(np.unique(fields[2])[joined.holes])
