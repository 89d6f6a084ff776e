"""A schedule: how much of everything is done in each period."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.economics.plants import Plant
from geoopt.errors import raise_any
from geoopt.mine.mine import Mine
from geoopt.mine.settings import MILL_NAME, Stockpile
from geoopt.rows import faults_where, missing_columns
from geoopt.schedule.tolerances import TOLERANCE

COLUMNS = ("period", "activity", "id", "stockpile", "amount")
ACTIVITIES = ("develop", "extract", "process", "stockpile", "backfill", "reclaim")
STACKED = ("stockpiled", "reclaimed_t", "diverted", "diverted_t")
"""The parts of a schedule that have a layer for each pile or plant. Among a model's variables, each is a list."""
_DUST = 1e-12


class Setup(Protocol):
    """The things that a schedule's rows and columns stand for. A Problem has them."""

    @property
    def mine(self) -> Mine: ...
    @property
    def stockpiles(self) -> tuple[Stockpile, ...]: ...
    @property
    def plants(self) -> Sequence[Plant]: ...
    @property
    def periods(self) -> int: ...


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Fractions worked in each period, which is the last axis. Rows follow the mine's tables.

    Attributes
    ----------
    developed
        Segments × periods.
    extracted, backfilled
        Stopes × periods.
    processed
        Sources × periods: what goes straight to any plant. The sources are the stopes, and then any segments in ore.
    stockpiled
        Piles × sources × periods.
    reclaimed_t
        Piles × periods, in tonnes, for any plant.
    diverted, diverted_t
        The parts of ``processed`` and of ``reclaimed_t`` that do not go to the mill. Each has one more axis, its
        first, which runs over the other plants.
    """

    developed: Floats
    extracted: Floats
    processed: Floats
    stockpiled: Floats
    backfilled: Floats
    reclaimed_t: Floats
    diverted: Floats = field(default_factory=lambda: np.zeros(0))
    diverted_t: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name, of in (("diverted", self.processed), ("diverted_t", self.reclaimed_t)):
            if not np.size(getattr(self, name)):
                object.__setattr__(self, name, np.zeros((len(self.diverted), *np.shape(of))))
        for part in fields(self):
            amounts = np.array(getattr(self, part.name), dtype=float, order="C")
            amounts.flags.writeable = False
            object.__setattr__(self, part.name, amounts)

    def __repr__(self) -> str:
        stopes, periods = self.extracted.shape
        return f"Schedule({self.extracted.sum():.0f} of {stopes} stopes mined in {periods} periods)"

    @classmethod
    def empty(cls, problem: Setup) -> "Schedule":
        """The schedule that does nothing."""
        return cls(*_zeros(problem))

    @property
    def work(self) -> Floats:
        """Activities × periods: the stopes' extraction, and then the segments' development."""
        return np.vstack([self.extracted, self.developed])

    @property
    def direct(self) -> Floats:
        """Plants × sources × periods: what goes straight to the mill, and then to each other plant."""
        return np.concatenate([(self.processed - self.diverted.sum(axis=0))[None], self.diverted])

    @property
    def drawn_t(self) -> Floats:
        """Plants × piles × periods: the tonnes that each gets from the piles."""
        return np.concatenate([(self.reclaimed_t - self.diverted_t.sum(axis=0))[None], self.diverted_t])

    def until(self, period: int) -> "Schedule":
        """The same up to and including a period, counted from 1, and nothing after it."""
        kept = np.arange(self.extracted.shape[1]) < period
        return Schedule(*(getattr(self, part.name) * kept for part in fields(self)))

    def first_periods(self) -> Ints:
        """The period, from 1, in which each stope and then each segment is first worked; 0 if it never is."""
        worked = self.work > TOLERANCE
        return np.where(worked.any(axis=1), worked.argmax(axis=1) + 1, 0)

    def to_frame(self, problem: Setup) -> pd.DataFrame:
        """The rows of schedule.csv."""
        mine, piles = problem.mine, [pile.name for pile in problem.stockpiles]
        plants = ["", *(plant.name for plant in problem.plants)]
        direct, drawn_t = (_without_dust(amounts) for amounts in (self.direct, self.drawn_t))
        blocks = [
            ("develop", mine.segment_ids, "", "", self.developed),
            ("extract", mine.stope_ids, "", "", self.extracted),
            *[("process", mine.source_ids, "", plant, direct[q]) for q, plant in enumerate(plants)],
            *[("stockpile", mine.source_ids, pile, "", self.stockpiled[p]) for p, pile in enumerate(piles)],
            ("backfill", mine.stope_ids, "", "", self.backfilled),
        ]
        for q, plant in enumerate(plants):
            blocks += [("reclaim", [""], pile, plant, drawn_t[q, p : p + 1]) for p, pile in enumerate(piles)]
        rows = [
            (int(period) + 1, activity, ids[row], pile, float(amounts[row, period]), plant)
            for activity, ids, pile, plant, amounts in blocks
            for row, period in zip(*np.nonzero(amounts), strict=True)
        ]
        table = pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=[*COLUMNS, "plant"])
        return table if problem.plants else table[list(COLUMNS)]

    @classmethod
    def from_frame(cls, problem: Setup, table: pd.DataFrame) -> "Schedule":
        """Read the rows of schedule.csv. Rows for the same thing and period add up."""
        name = "schedule"
        table = table.assign(stockpile="") if "stockpile" not in table else table
        raise_any(missing_columns(table, name, COLUMNS))
        activity, ids, piles = (table[column].fillna("").astype(str) for column in COLUMNS[1:4])
        segment = pd.Index(problem.mine.segment_ids).get_indexer(ids)
        stope = pd.Index(problem.mine.stope_ids).get_indexer(ids)
        ore = pd.Index(problem.mine.source_ids).get_indexer(ids)
        pile = pd.Index([pile.name for pile in problem.stockpiles]).get_indexer(piles)
        named = table["plant"].fillna("").astype(str) if "plant" in table else pd.Series("", table.index)
        plant = pd.Index([MILL_NAME, *(one.name for one in problem.plants)]).get_indexer(named.replace("", MILL_NAME))
        amount, is_treated = table["amount"].to_numpy(dtype=float), activity.isin(["process", "reclaim"])
        checks = [
            ("period", ~table["period"].isin(range(1, problem.periods + 1)), f"is not 1 to {problem.periods}"),
            ("activity", ~activity.isin(ACTIVITIES), f"should be one of {', '.join(ACTIVITIES)}"),
            ("id", (activity == "develop") & (segment < 0), "is not a development segment"),
            ("id", activity.isin(["extract", "backfill"]) & (stope < 0), "is not a stope"),
            ("id", activity.isin(["process", "stockpile"]) & (ore < 0), "is not a stope, or a segment in ore"),
            ("stockpile", activity.isin(["stockpile", "reclaim"]) & (pile < 0), "is not a stockpile of the study"),
            ("amount", ~np.isfinite(amount), "is not a number"),
        ]
        if "plant" in table:
            checks.append(("plant", is_treated & (plant < 0), "is not a plant of the study"))
            checks.append(("plant", ~is_treated & (named != ""), "should be blank but for process and reclaim"))
        raise_any(fault for check in checks for fault in faults_where(table, name, *check))
        period = table["period"].to_numpy(dtype=int) - 1
        axes = [(segment,), (stope,), (ore,), (pile, ore), (stope,), (pile,), (plant - 1, ore), (plant - 1, pile)]
        chosen = [(activity == kind).to_numpy() for kind in ACTIVITIES]
        chosen += [(activity == kind).to_numpy() & (plant > 0) for kind in ("process", "reclaim")]
        parts = _zeros(problem)
        for rows, part, places in zip(chosen, parts, axes, strict=True):
            np.add.at(part, tuple(place[rows] for place in (*places, period)), amount[rows])
        return cls(*parts)


def _zeros(problem: Setup) -> list[Floats]:
    stopes, segments, piles = len(problem.mine.stopes), len(problem.mine.segment_ids), len(problem.stockpiles)
    sources, plants = len(problem.mine.sources), len(problem.plants)
    shapes = [(segments,), (stopes,), (sources,), (piles, sources), (stopes,), (piles,)]
    shapes += [(plants, sources), (plants, piles)]
    return [np.zeros((*shape, problem.periods)) for shape in shapes]


def _without_dust(by_plant: Floats) -> Floats:
    """The mill's part is a difference, which rounding may leave just short of nothing."""
    return np.where(abs(by_plant) > _DUST * by_plant.sum(axis=0), by_plant, 0.0)


def parts_of(schedule: Schedule) -> list[Any]:
    """In order. So that every layer is a row or a table, ``diverted_t`` has one row for each plant and pile."""
    *parts, diverted_t = (getattr(schedule, part.name) for part in fields(schedule))
    return [*parts, diverted_t.reshape(-1, schedule.extracted.shape[1])]


def routed(schedule: Schedule, direct: Floats, stockpiled: Floats, drawn_t: Floats) -> Schedule:
    """The same mining, with its ore sent elsewhere. ``direct`` and ``drawn_t`` start with the mill."""
    mining = schedule.developed, schedule.extracted
    return Schedule(
        *mining, direct.sum(axis=0), stockpiled, schedule.backfilled, drawn_t.sum(axis=0), direct[1:], drawn_t[1:]
    )
