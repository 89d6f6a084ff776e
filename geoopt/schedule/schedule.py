"""A schedule: how much of everything is done in each period."""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.errors import raise_any
from geoopt.mine.mine import Mine
from geoopt.mine.settings import Stockpile
from geoopt.rows import faults_where, missing_columns
from geoopt.schedule.tolerances import TOLERANCE

COLUMNS = ("period", "activity", "id", "stockpile", "amount")
ACTIVITIES = ("develop", "extract", "process", "stockpile", "backfill", "reclaim")


class Setup(Protocol):
    """The things that a schedule's rows and columns stand for. A Problem has them."""

    @property
    def mine(self) -> Mine: ...
    @property
    def stockpiles(self) -> tuple[Stockpile, ...]: ...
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
        Sources × periods: the stopes, and then any segments in ore.
    stockpiled
        Piles × sources × periods.
    reclaimed_t
        Piles × periods, in tonnes.
    """

    developed: Floats
    extracted: Floats
    processed: Floats
    stockpiled: Floats
    backfilled: Floats
    reclaimed_t: Floats

    def __post_init__(self) -> None:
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
        blocks = [
            ("develop", mine.segment_ids, "", self.developed),
            ("extract", mine.stope_ids, "", self.extracted),
            ("process", mine.source_ids, "", self.processed),
            *[("stockpile", mine.source_ids, name, self.stockpiled[p]) for p, name in enumerate(piles)],
            ("backfill", mine.stope_ids, "", self.backfilled),
            *[("reclaim", [""], name, self.reclaimed_t[p : p + 1]) for p, name in enumerate(piles)],
        ]
        rows = [
            (int(period) + 1, activity, ids[row], pile, float(amounts[row, period]))
            for activity, ids, pile, amounts in blocks
            for row, period in zip(*np.nonzero(amounts), strict=True)
        ]
        return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=list(COLUMNS))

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
        amount = table["amount"].to_numpy(dtype=float)
        checks = [
            ("period", ~table["period"].isin(range(1, problem.periods + 1)), f"is not 1 to {problem.periods}"),
            ("activity", ~activity.isin(ACTIVITIES), f"should be one of {', '.join(ACTIVITIES)}"),
            ("id", (activity == "develop") & (segment < 0), "is not a development segment"),
            ("id", activity.isin(["extract", "backfill"]) & (stope < 0), "is not a stope"),
            ("id", activity.isin(["process", "stockpile"]) & (ore < 0), "is not a stope, or a segment in ore"),
            ("stockpile", activity.isin(["stockpile", "reclaim"]) & (pile < 0), "is not a stockpile of the study"),
            ("amount", ~np.isfinite(amount), "is not a number"),
        ]
        raise_any(fault for check in checks for fault in faults_where(table, name, *check))
        period = table["period"].to_numpy(dtype=int) - 1
        axes = [(segment,), (stope,), (ore,), (pile, ore), (stope,), (pile,)]
        parts = _zeros(problem)
        for kind, part, places in zip(ACTIVITIES, parts, axes, strict=True):
            rows = (activity == kind).to_numpy()
            np.add.at(part, tuple(place[rows] for place in (*places, period)), amount[rows])
        return cls(*parts)


def _zeros(problem: Setup) -> list[Floats]:
    stopes, segments, piles = len(problem.mine.stopes), len(problem.mine.segment_ids), len(problem.stockpiles)
    sources = len(problem.mine.sources)
    shapes = [(segments,), (stopes,), (sources,), (piles, sources), (stopes,), (piles,)]
    return [np.zeros((*shape, problem.periods)) for shape in shapes]
