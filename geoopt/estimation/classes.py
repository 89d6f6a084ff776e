"""Suggest how well each stope is known, and keep inferred ore out of a plan. A class is a qualified person's decision.

The rule is the usual one: rock is measured if a quarter's production from it is known to ±15% nine times in ten, and
indicated if a year's is.
"""

from collections.abc import Collection
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.economics.metals import Metals
from geoopt.economics.rules_of_thumb import taylor_rate_t
from geoopt.errors import InputError
from geoopt.estimation.estimate import Estimate
from geoopt.mine.classes import CLASS
from geoopt.mine.geometry import centres
from geoopt.mine.mine import Mine
from geoopt.mine.settings import Limits
from geoopt.mine.terms import decisions
from geoopt.settings import Settings

USUAL_INTERVAL = 0.15
FEWEST_TO_CLASS = 10  # realizations; fewer show no 90% interval

_YEARS_KNOWN = {"indicated": 1.0, "measured": 0.25}
_STRAY = 2.0  # A stope whose own interval is so many times the median of those around it takes no class from them.
_MOST_TOGETHER, _MOST_USED = 1000, 500  # stopes in a year's production, and realizations: more only cost time


class Classing(Settings):
    """The study file's ``[classes]``."""

    exclude_inferred: bool = False


def relative_interval(amounts: Floats) -> Floats:
    """Half of the range from P5 to P95, over the mean. The realizations are the last axis.

    >>> relative_interval(np.linspace(50, 150, 101)).item()
    0.45
    """
    low, high = np.quantile(amounts, [0.05, 0.95], axis=-1)
    return np.asarray((high - low) / 2 / np.maximum(amounts.mean(axis=-1), 1e-12))


def _yearly_t(mine: Mine, limits: Limits) -> float:
    most_t = min(np.max(limits.processing_t.max), np.max(limits.mining_t.max))
    most_t *= 1 if limits.per == "year" else 12 / limits.period_months
    return float(most_t) if 0 < most_t < np.inf else taylor_rate_t(mine.feed_t.sum())


def stope_classes(grades: Estimate, limits: Limits, metals: Metals) -> NDArray[np.str_] | None:
    """Those of the stope table or the block model, or else by the rule; None with too few realizations for that."""
    mine, realizations = grades.mine, grades.arrays.realizations[: len(grades.mine.stopes), :_MOST_USED]
    if CLASS in mine.stopes:
        return np.asarray(mine.stopes[CLASS], dtype=str)
    if realizations.shape[1] < FEWEST_TO_CLASS:
        return None
    worth = mine.stopes["ore_t"].to_numpy(float)[:, None] * metals.value(realizations)
    alone, tree, classes = relative_interval(worth), KDTree(centres(mine.stopes)), np.full(len(worth), "inferred", "U9")
    is_known = np.ones(len(worth), dtype=bool)
    for name, years in _YEARS_KNOWN.items():
        count = int(
            np.clip(round(years * _yearly_t(mine, limits) / mine.feed_t.mean()), 1, min(len(worth), _MOST_TOGETHER))
        )
        around = tree.query(tree.data, range(1, count + 1))[1]
        together = relative_interval(np.array([worth[rows].sum(axis=0) for rows in around]))
        is_known &= (together <= USUAL_INTERVAL) & (alone <= _STRAY * np.median(alone[around], axis=1) + 1e-9)
        classes[is_known] = name
    return classes


def _bypassing(mine: Mine, left: set[str]) -> pd.DataFrame:
    """The links, once some stopes stay in the ground: a stope waits instead for what those would have waited for."""
    links, stopes = mine.precedence, set(mine.stope_ids)
    before_left = nx.DiGraph(links.loc[links["after"].isin(left), ["before", "after"]].to_numpy().tolist())
    before_left.add_nodes_from(left)
    cut = links["before"].isin(left) & links["after"].isin(stopes - left)
    inherited = [
        (earlier, after)
        for before, after in links.loc[cut, ["before", "after"]].to_numpy()
        for earlier in sorted(nx.ancestors(before_left, before) & stopes - left)
    ]
    added = pd.DataFrame(inherited, columns=["before", "after"], dtype=str)
    return pd.concat([links[~cut], added], ignore_index=True)


def planned_mine(
    grades: Estimate, limits: Limits, metals: Metals, classing: Classing, begun: Collection[str] = ()
) -> Mine:
    """The mine that may be scheduled. A stope that has ``begun``, or that must be mined, is never kept out."""
    if not classing.exclude_inferred:
        return grades.mine
    if (classes := stope_classes(grades, limits, metals)) is None:
        raise InputError(f"classes.exclude_inferred needs {FEWEST_TO_CLASS} realizations, or a column of classes")
    mine = grades.mine
    left = (classes == "inferred") & ~mine.must[: len(classes)] & ~mine.stopes["id"].isin(begun).to_numpy()
    if left.all():
        raise InputError("every stope is inferred, so classes.exclude_inferred leaves nothing to plan")
    stopes = mine.stopes.assign(**{CLASS: classes}, decision=np.where(left, "never", decisions(mine.stopes)))
    return replace(mine, stopes=stopes, precedence=_bypassing(mine, set(mine.stopes["id"][left])))
