"""The hard limits that have a lower and an upper side, by period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.mine.per_period import Range
from geoopt.mine.settings import KINDS, Stockpile
from geoopt.records import Record
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.tolerances import SMALL_AMOUNT


class Band(NamedTuple):
    """The least and the most in each period."""

    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Bands(Record[Band]):
    """Each can also be looked up by its key in the study file, which is how messages name it."""

    mining_t: Band
    processing_t: Band
    backfill_m3: Band
    development_m: tuple[Band, ...]  # in the order of KINDS
    inflow_t: tuple[Band, ...]  # of each pile
    pile_names: tuple[str, ...]

    def by_name(self) -> dict[str, Band]:
        named = {"mining_t": self.mining_t, "processing_t": self.processing_t, "backfill_m3": self.backfill_m3}
        named |= zip((f"development_m.{kind}" for kind in KINDS), self.development_m, strict=True)
        named |= zip((f"stockpiles.{name}.inflow_t" for name in self.pile_names), self.inflow_t, strict=True)
        return named

    def mapped(self, change: Callable[[Band], Band]) -> "Bands":
        mining, milling, fill = map(change, (self.mining_t, self.processing_t, self.backfill_m3))
        development, inflow = tuple(map(change, self.development_m)), tuple(map(change, self.inflow_t))
        return Bands(mining, milling, fill, development, inflow, self.pile_names)


def widened(band: Band, slack: float, least: float = SMALL_AMOUNT) -> Band:
    """By a share of each side, or of some least amount."""
    if not slack:
        return band
    return Band(*(side + way * slack * np.maximum(abs(side), least) for side, way in zip(band, (-1, 1), strict=True)))


def band_of(horizon: Horizon, limit: Range, slack: float) -> Band:
    """``slack`` is the share by which each side is widened."""
    low, high = horizon.rows([limit.min, limit.max]) * horizon.share_of_stated
    wide = widened(Band(low, high), slack)
    return Band(np.maximum(wide.low, 0), np.where(high > 0, wide.high, 0))


def bands_of(horizon: Horizon, piles: Sequence[Stockpile], slack: float) -> Bands:
    band = partial(band_of, horizon, slack=slack)
    limits = horizon.limits
    return Bands(
        mining_t=band(limits.mining_t),
        processing_t=band(limits.processing_t),
        backfill_m3=band(limits.backfill_m3),
        development_m=tuple(band(getattr(limits.development_m, kind)) for kind in KINDS),
        inflow_t=tuple(band(pile.inflow_t) for pile in piles),
        pile_names=tuple(pile.name for pile in piles),
    )
