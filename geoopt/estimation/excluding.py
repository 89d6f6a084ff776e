"""Keep inferred ore out of a plan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
from geoopt.errors import InputError
from geoopt.estimation.classes import FEWEST_TO_CLASS, class_shares
from geoopt.estimation.estimate import Estimate
from geoopt.mine.mine import Mine
from geoopt.mine.terms import decisions, numbers
from geoopt.settings import Settings

_NOTHING_LEFT = 1e-6  # of a stope's metal


class Classing(Settings):
    """The study file's ``[classes]``."""

    exclude_inferred: bool = False


def _bypassing(mine: Mine, left: set[str]) -> pd.DataFrame:
    """The links, once some stopes stay in the ground: a stope then waits for all that those would have waited for."""
    links, stopes = mine.precedence, set(mine.stope_ids)
    terms = numbers(links, "share", 1.0), numbers(links, "lag", 0.0)
    rows = zip(links["before"].astype(str), links["after"].astype(str), *terms, strict=True)
    waits_for: dict[str, dict[tuple[str, float], float]] = {name: {} for name in mine.activity_ids}
    for before, after, own_share, own_lag in rows:
        waits_for[after][before, own_share] = max(own_lag, waits_for[after].get((before, own_share), 0))
    for after in (mine.activity_ids[a] for a in mine.order if mine.activity_ids[a] in stopes):
        for before, own_share in [link for link in waits_for[after] if link[0] in left]:
            own_lag = waits_for[after].pop((before, own_share))
            for link, earlier_lag in waits_for[before].items():
                waits_for[after][link] = max(earlier_lag + own_lag, waits_for[after].get(link, 0))
    found = [(before, after, share, lag) for after, own in waits_for.items() for (before, share), lag in own.items()]
    return pd.DataFrame(found, columns=["before", "after", "share", "lag"])


def planned(
    grades: Estimate, metals: Metals, classing: Classing, begun: Collection[str] = ()
) -> tuple[Mine, Floats | None]:
    """The mine that may be scheduled, and the share of each source's metal that counts.

    A stope that is wholly inferred is left in the ground. One that has ``begun``, or must be mined, counts in full.
    """
    if not classing.exclude_inferred:
        return grades.mine, None
    if (shares := class_shares(grades, metals)) is None:
        raise InputError(f"classes.exclude_inferred needs {FEWEST_TO_CLASS} realizations, or a column of classes")
    mine, count = grades.mine, len(grades.mine.stopes)
    is_kept = mine.must[mine.sources] | np.isin(mine.source_ids, list(begun))
    # A metal that has no price does harm, so all of it still counts.
    counted = np.where(is_kept | (metals.signs < 0)[:, None], 1.0, 1 - shares.metal[..., -1]).clip(0, 1)
    left = (counted[metals.priced, :count] < _NOTHING_LEFT).all(axis=0)
    if left.all():
        raise InputError("every stope is inferred, so classes.exclude_inferred leaves nothing to plan")
    stopes = mine.stopes.assign(decision=np.where(left, "never", decisions(mine.stopes)))
    links = _bypassing(mine, {mine.stope_ids[k] for k in np.flatnonzero(left)})
    return replace(mine, stopes=stopes, precedence=links), metals.joined(counted)
