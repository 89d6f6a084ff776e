"""Every limit on what a period may use, as data: the study's capacities, its counts of levels, and a user's own."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS, Resource
from geoopt.mine.terms import numbers
from geoopt.schedule.bands import Band, Bands, widened
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.routes import Route
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.tolerances import TOLERANCE

MINING, MILL, BACKFILL = range(3)
"""The places of these among a problem's capacities. The four kinds of development follow them."""

HAULAGE = "haulage_tkm"
_TONNES_IN_A_METRE = 100.0  # Roughly. It only sets what a missed metre costs a search, beside a missed tonne.


class Capacity(NamedTuple):
    """One resource, laid out over a problem's rows and periods.

    Its rows are the activities for "work", the sources for "process", and the stopes for "backfill". With ``crews``, a
    crew uses its whole amount in each period in which any of its rows is worked.
    """

    name: str
    family: str  # of rules, by which the checker names a violation
    of: Literal["work", "process", "backfill"]
    use: Floats  # by the whole of each row
    band: Band  # Minus infinity is no lower limit.
    cost: Floats  # undiscounted dollars for a unit, by period
    tonnes: float = 1.0  # that a unit stands for
    crews: Ints | None = None  # of each row
    plant: int | None = None  # the place of the plant whose feed this is, reclaim included
    draws_on: int | None = None  # the place of a capacity that only the active crews can use

    @property
    def typical(self) -> float:
        """What a usual row uses."""
        return float(abs(self.use[self.use != 0]).mean()) if self.use.any() else 1.0

    @property
    def matters(self) -> bool:
        """Whether it can bind, or costs anything."""
        most = self.use.clip(0).sum() if self.crews is None else self.crew_amounts()[1].clip(0).sum()
        can_overflow = most > self.band.high.min() or (self.plant is not None and np.isfinite(self.band.high).any())
        return bool(can_overflow or np.isfinite(self.band.low).any() or (self.cost.any() and self.use.any()))

    def crew_amounts(self) -> tuple[Ints, Floats]:
        """For the rows that use any, their crews counted from 0; and the amount of each crew."""
        rows = np.flatnonzero(self.use)
        _, first, crew = np.unique(np.asarray(self.crews)[rows], return_index=True, return_inverse=True)
        return crew, self.use[rows[first]]

    def fractions(self, plan: Any) -> Any:
        """Rows × periods, of a schedule or of a model's variables."""
        if self.plant is not None:
            return plan.direct[self.plant]
        return getattr(plan, {"work": "work", "process": "processed", "backfill": "backfilled"}[self.of])

    def used(self, schedule: Schedule) -> Floats:
        """In each period."""
        if self.crews is None:
            drawn_t = 0.0 if self.plant is None else schedule.drawn_t[self.plant].sum(axis=0)
            return np.asarray(self.use @ self.fractions(schedule) + drawn_t)
        crew, amounts = self.crew_amounts()
        rows, periods = np.nonzero(self.fractions(schedule)[self.use != 0] > TOLERANCE)
        is_active = np.zeros((len(amounts), len(self.cost)))
        is_active[crew[rows], periods] = 1.0
        return np.asarray(amounts @ is_active)


def column_of(mine: Mine, name: str) -> Floats | None:
    """Each activity's amount, from a column of either table. Haulage follows from ``haul_m``, if it is no column."""
    if name in mine.stopes or name in mine.developments:
        return np.concatenate([numbers(mine.stopes, name, 0.0), numbers(mine.developments, name, 0.0)])
    return mine.haulage_tkm if name == HAULAGE and mine.haulage_tkm.any() else None


def resource_faults(mine: Mine, stated: Sequence[Resource]) -> Iterator[str]:
    names = [resource.name for resource in stated]
    yield from (f'two resources have the same name, "{name}"' for name in names if names.count(name) > 1)
    for name in names:
        if (amounts := column_of(mine, name)) is None:
            hint = ", and the mine has no haul_m to work it out from" if name == HAULAGE else ""
            yield f'resources: "{name}" is a column of neither the stopes nor the developments{hint}'
            continue
        for table in (table for table in (mine.stopes, mine.developments) if name in table):
            is_filled = (table[name].notna() & (table[name] != "")).to_numpy()
            wrong = table["id"][is_filled & ~np.isfinite(numbers(table, name))]
            yield from (f'resources: "{name}" of "{activity}" is not a number' for activity in wrong)
        if not amounts[_rows(mine, stated[names.index(name)].of)].any():
            yield f'resources: "{name}" is 0 for everything that it could apply to, so it would limit nothing'


def _rows(mine: Mine, of: str) -> Ints:
    return mine.sources if of == "process" else np.arange(len(mine.work if of == "work" else mine.stopes))


def stated_capacities(mine: Mine, horizon: Horizon, stated: Sequence[Resource], slack: float) -> Iterator[Capacity]:
    for resource in stated:
        use, is_active = (
            np.asarray(column_of(mine, resource.name))[_rows(mine, resource.of)],
            resource.counts == "active",
        )
        limit = horizon.rows([resource.limit.min, resource.limit.max]) * (1.0 if is_active else horizon.share_of_stated)
        crews = np.arange(len(use)) if is_active else None
        band, cost = Band(*limit), horizon.each(resource.cost)
        found = Capacity(resource.name, "resources", resource.of, use, band, cost, crews=crews)
        yield found._replace(band=widened(band, slack, found.typical), tonnes=mine.rock_t.mean() / found.typical)


def usual_capacities(mine: Mine, bands: Bands, most_levels: Floats) -> list[Capacity]:
    """Those of ``[limits]``. Their costs are among the study's prices."""
    stopes, free = len(mine.stopes), np.zeros(most_levels.shape[1])

    def capacity(name: str, family: str, of: Any, use: Floats, **more: Any) -> Capacity:
        low, high = bands[name]
        return Capacity(name, family, of, use, Band(np.where(low > 0, low, -np.inf), high), free, **more)

    def levels(name: str, members: Floats, most: Floats, draws_on: int) -> Capacity:
        band = Band(free - np.inf, most)
        return Capacity(name, "active_levels", "work", members, band, free, crews=mine.level, draws_on=draws_on)

    metres = np.pad(mine.metres_by_kind, ((0, 0), (stopes, 0)))
    drives, driving = np.pad(mine.operational, (stopes, 0)) * 1.0, BACKFILL + 1 + KINDS.index("operational")
    return [
        capacity("mining_t", "mining_capacity", "work", mine.hoisted_t),
        capacity("processing_t", "mill_capacity", "process", mine.source_feed_t, plant=0),
        capacity("backfill_m3", "backfill", "backfill", mine.volume_m3),
        *(
            capacity(f"development_m.{kind}", "development_capacity", "work", own, tonnes=_TONNES_IN_A_METRE)
            for kind, own in zip(KINDS, metres, strict=True)
        ),
        levels("active_extraction_levels", (np.arange(len(drives)) < stopes) * 1.0, most_levels[0], MINING),
        levels("active_development_levels", drives, most_levels[1], driving),
    ]


def plant_capacities(mine: Mine, routes: Sequence[Route]) -> Iterator[Capacity]:
    """Of each plant but the mill."""
    for q, route in enumerate(routes[1:], 1):
        band = Band(np.where(route.band.low > 0, route.band.low, -np.inf), route.band.high)
        name, free = f"plants.{route.name}.processing_t", np.zeros(len(band.low))
        yield Capacity(name, "mill_capacity", "process", mine.source_feed_t, band, free, plant=q)
