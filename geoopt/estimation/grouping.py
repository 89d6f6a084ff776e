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


def by_domain(table: pd.DataFrame) -> dict[str, Samples]:
    """The samples of each domain, with their holes numbered alike. Without domains there is one, with no name."""
    holes = np.unique(table["hole"].astype(str), return_inverse=True)[1] if "hole" in table else None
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
        listed = ", ".join(f"{name} at {mean:.3g} g/t" for name, mean in means.items())
        yield f"unlike domains are pooled ({listed}), which smears the rich into the poor; unset samples.pool_domains"


def alike_walls(walls: Mapping[str, Samples]) -> dict[str, Samples]:
    """The domains that a study leaves out, with those of about one grade as one. They only dilute the stopes."""
    groups: list[list[str]] = []
    for name in sorted(walls, key=lambda name: walls[name].mean):
        if not groups or walls[name].mean > _UNLIKE * walls[groups[-1][0]].mean:
            groups.append([])
        groups[-1].append(name)
    found = {}
    for group in groups:
        fields = [
            np.concatenate([getattr(walls[name], key) for name in group])
            for key in ("points", "values", "holes", "lengths")
        ]
        joined = Samples(*fields)
        found[" + ".join(sorted(group))] = joined.in_holes(np.unique(fields[2])[joined.holes])
    return found
