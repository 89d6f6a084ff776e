"""The mine at each cut-off: designed afresh in the rock, or else chosen from the stopes that a study gives."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geoopt.access.layout import laid_out
from geoopt.access.ore_drives import whole_ore_t
from geoopt.arrays import Bools, Floats
from geoopt.errors import InputError
from geoopt.estimation.designing import driven, with_walls
from geoopt.estimation.estimate import Estimate, bare_accounts
from geoopt.estimation.rock import Rock
from geoopt.estimation.settings import Methods
from geoopt.mine.geometry import centres
from geoopt.mine.mine import Mine
from geoopt.mine.terms import decisions
from geoopt.rows import by_id
from geoopt.schedule.schedule import Schedule

_NEAREST = 12  # A zone is judged on so many stopes, since primaries and secondaries side by side are mined years apart.
ZONES = ("early", "middle", "late")


def _subset(grades: Estimate, kept: Bools, methods: Methods, keeps_network: bool) -> Estimate:
    """Generated development is laid out again. In a planner's network, a stope that others wait for stays open."""
    mine = grades.mine
    kept = kept | mine.must[: len(kept)]
    if not kept.any():
        raise InputError("no stope is above this cut-off")
    if not keeps_network:
        made = laid_out(mine.stopes.assign(ore_t=whole_ore_t(mine))[kept].reset_index(drop=True), methods.site)
        made = Mine(made.stopes, by_id(made.developments), made.precedence, made.adjacency)
        arrays = grades.of_stopes().arrays.mapped(lambda values: values[kept])
        subset = Estimate(made, arrays, notes=grades.notes, metals=bare_accounts(methods.metals))
        return driven(subset, methods) if mine.segment_ore_t.any() else with_walls(subset, methods)
    wanted = np.r_[np.flatnonzero(kept), np.flatnonzero(mine.must)]
    needed = kept | mine.ancestors(wanted)[: len(kept)]
    stopes = mine.stopes.assign(decision=np.where(needed, decisions(mine.stopes), "never"))
    return replace(grades, mine=replace(mine, stopes=stopes))


class Designs:
    """``source`` is called once, and only when a design is first needed, since it may take a minute."""

    def __init__(self, source: Callable[[], Rock | Estimate], methods: Methods, keeps_network: bool) -> None:
        self._source, self._methods, self._keeps_network = functools.cache(source), methods, keeps_network
        self._made: dict[float, Estimate] = {}

    def _design(self, cutoff: float, raised: Callable[[Floats], Floats] | None = None) -> Estimate:
        source = self._source()
        if isinstance(source, Rock):
            design = self._methods.design.at_cutoff(cutoff)
            return source.designed(self._methods._replace(design=design), raised)
        least = cutoff + (raised(centres(source.mine.stopes)) if raised else 0.0)
        kept = self._methods.against_cutoff(source.of_stopes().arrays.etype) >= least
        return _subset(source, kept, self._methods, self._keeps_network)

    @property
    def stope_m(self) -> tuple[float, float] | None:
        """The height and the length of the stopes, if they are sliced in rock whose stability is known."""
        design, is_open = self._methods.design, self._methods.rocks and self._methods.design.method == "slice"
        return (design.level_m, design.section_m) if is_open and isinstance(self._source(), Rock) else None

    def resized(self, level_m: float, section_m: float) -> "Designs":
        """The designs of the same rock with stopes of another height and length."""
        design = self._methods.design.model_copy(update={"level_m": level_m, "section_m": section_m})
        return Designs(self._source, self._methods._replace(design=design), self._keeps_network)

    def at(self, cutoff: float) -> Estimate:
        """Raises InputError if no stope pays at this cut-off."""
        if cutoff not in self._made:
            self._made[cutoff] = self._design(cutoff)
        return self._made[cutoff]

    def by_zone(self, mine: Mine, schedule: Schedule, cutoffs: Sequence[float]) -> Estimate:
        """A design with one cut-off for each of ZONES: the ground that a schedule mines in each third of its stopes."""
        period = schedule.first_periods()[: len(mine.stopes)]
        period = np.where(period > 0, period, period.max() + 1)
        tree, nearest = KDTree(centres(mine.stopes)), range(1, min(_NEAREST, len(period)) + 1)

        def period_at(places: Floats) -> Floats:
            return np.asarray(period[tree.query(places, nearest)[1]].mean(axis=1))

        edges, raised = np.quantile(period_at(tree.data), [1 / 3, 2 / 3]), np.array(cutoffs) - min(cutoffs)
        return self._design(min(cutoffs), lambda places: raised[np.digitize(period_at(places), edges)])

    def pruned(self, grades: Estimate, kept: Bools) -> Estimate:
        return _subset(grades, kept, self._methods, self._keeps_network)
