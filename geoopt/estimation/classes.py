"""Suggest how well each piece of rock is known. A class is a qualified person's decision.

The rule is the usual one: rock is measured if a quarter's production from around it is known to ±15% nine times in ten,
and indicated if a year's is. Production is what Taylor's rule gives the deposit, so no mill or cut-off plays a part.
"""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import gammaln, ndtri

from geoopt.arrays import Floats, Ints
from geoopt.economics.metals import Metals
from geoopt.economics.rules_of_thumb import taylor_rate_t
from geoopt.elements import usual_worth
from geoopt.estimation.estimate import Estimate
from geoopt.mine.classes import CLASS, CLASSES, ClassShares
from geoopt.mine.geometry import centres
from geoopt.mine.mine import Mine

USUAL_INTERVAL = 0.15
FEWEST_TO_CLASS = 10  # realizations; fewer show no 90% interval
_YEARS_KNOWN = {"indicated": 1.0, "measured": 0.25}
_STRAY = 1.5  # Rock whose own interval is so many times the median of that around it takes no class from there.
_OWN_YEARS = 0.02  # That interval is of about a week's production, which keeps the classes smooth.
_MOST_CENTRES, _MOST_PIECES, _MOST_USED = 1500, 20_000, 500  # of panels, rock and realizations: more only cost time


def relative_interval(amounts: Floats) -> Floats:
    """Half of the range from P5 to P95, over the mean. The realizations are the last axis.

    It comes from their standard deviation, since the quantiles of a few would make it too narrow.

    >>> round(relative_interval(np.random.default_rng(0).normal(100, 10, (5000, 10))).mean().item(), 3)
    0.165
    """
    count = amounts.shape[-1]
    bias = np.sqrt(2 / (count - 1)) * np.exp(gammaln(count / 2) - gammaln((count - 1) / 2))
    return np.asarray(ndtri(0.95) * amounts.std(axis=-1, ddof=1) / bias / np.maximum(amounts.mean(axis=-1), 1e-12))


def usual_value(content: Floats, metals: Metals) -> Floats:
    """Of some metal, whose first axis is the metals. No price of the study's counts, so a new one changes no class."""
    worth = np.array([usual_worth(metal.name, metal.unit) for metal in metals]) * (metals.signs > 0)
    return np.tensordot(worth if worth.any() else np.ones(len(metals)), content, 1)


def _cubes(places: Floats) -> Ints:
    """A number for each place, which those in one cube share. The cubes are just large enough to be few."""
    side_m = float(np.ptp(places, axis=0).max()) / _MOST_PIECES**0.5
    while True:
        cells = np.floor((places - places.min(axis=0)) / side_m).astype(np.int64)
        cubes, distinct = pd.factorize(np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1)), sort=True)
        if len(distinct) <= _MOST_PIECES:
            return np.asarray(cubes)
        side_m *= 1.4


def suggested(places: Floats, tonnes: Floats, value: Floats) -> Ints | None:
    """The position in CLASSES of each piece of rock, from its expected tonnes and its value in each realization."""
    if (count := min(value.shape[1], _MOST_USED)) < FEWEST_TO_CLASS:
        return None
    if len(places) > _MOST_PIECES:
        cubes = _cubes(places)
        sums = csr_array((np.ones(len(cubes), value.dtype), (cubes, np.arange(len(cubes)))))
        of_cubes = suggested(sums @ places / np.bincount(cubes)[:, None], sums @ tonnes, sums @ value)
        return np.asarray(of_cubes)[cubes]
    middles = places[np.lexsort(places.T)[:: -(-len(places) // _MOST_CENTRES)]]
    spans = np.array([_OWN_YEARS, *_YEARS_KNOWN.values()]) * taylor_rate_t(tonnes.sum())
    intervals, reach_m = np.zeros((2, len(spans), len(middles)))
    for n, middle in enumerate(middles):
        apart = np.linalg.norm(places - middle, axis=1)
        nearest = np.argsort(apart, kind="stable")
        lasts = np.searchsorted(tonnes[nearest].cumsum(), spans).clip(0, len(places) - 1)
        intervals[:, n] = relative_interval(value[nearest[: lasts.max() + 1], :count].cumsum(axis=0)[lasts])
        reach_m[:, n] = apart[nearest[lasts]]
    # An interval from so many realizations is itself uncertain, so it must pass by its own standard error.
    is_within = intervals[1:] * (1 + (2 * (count - 1)) ** -0.5) <= USUAL_INTERVAL
    tree, ranks, is_known = KDTree(middles), np.full(len(middles), CLASSES.index("inferred")), True
    for name, passes, reach in zip(_YEARS_KNOWN, is_within, reach_m[1:], strict=True):
        usual = np.array([np.median(intervals[0, around]) for around in tree.query_ball_point(middles, reach + 1e-6)])
        is_known = is_known & passes & (intervals[0] <= _STRAY * usual + 1e-9)
        ranks[is_known] = CLASSES.index(name)
    # No rock is better known than most of a quarter's production around it, so that no class is a mere speck.
    usual = np.array([np.median(ranks[around]) for around in tree.query_ball_point(middles, reach_m[-1] + 1e-6)])
    return np.asarray(np.maximum(ranks, usual.astype(np.int64))[tree.query(places)[1]])


def stope_ranks(grades: Estimate, metals: Metals) -> Ints | None:
    """Each stope as one block: its own class, or else a suggestion; None with too few realizations for that."""
    stopes = grades.mine.stopes
    if CLASS in stopes:
        return np.asarray(pd.Index(CLASSES).get_indexer(stopes[CLASS]) % len(CLASSES))
    tonnes = stopes["ore_t"].to_numpy(float)
    value = tonnes[:, None] * usual_value(metals.split(grades.arrays.realizations[: len(stopes)]), metals)
    return suggested(centres(stopes), tonnes, value)


def _of_sources(mine: Mine, of_stopes: Ints) -> Ints:
    """A segment in ore has the worst class of the stopes that wait for it, or else is inferred."""
    stopes, worst = len(of_stopes), len(CLASSES) - 1
    served = [[b for b in mine.graph.succ[a] if b < stopes] for a in mine.sources[stopes:]]
    return np.r_[of_stopes, [of_stopes[own].max() if own else worst for own in served]].astype(np.int64)


def class_shares(grades: Estimate, metals: Metals) -> ClassShares | None:
    """From the blocks, or without them from whole stopes."""
    if (shares := grades.arrays.classes) is not None:
        tonnes, metal = np.split(metals.split(shares), 2, axis=2)
        return ClassShares(tonnes[0], metal)
    if (ranks := stope_ranks(grades, metals)) is None:
        return None
    whole = np.eye(len(CLASSES))[_of_sources(grades.mine, ranks)]
    return ClassShares(whole, np.tile(whole, (len(metals), 1, 1)))
