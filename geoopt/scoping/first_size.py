"""A first size for a mine, from its stopes and development alone. Every figure here is our assumption."""

import math
from collections.abc import Sequence

from geoopt.economics.rules_of_thumb import taylor_rate_t
from geoopt.economics.settings import Economics
from geoopt.mine.mine import Mine
from geoopt.mine.settings import KINDS, Limits, Risk
from geoopt.scoping.sizing import Terms, periods_for
from geoopt.sizes import MOST_PERIODS

_HOISTING, _FILLING = 1.25, 1.5  # times what a full mill needs, so that the mill is what binds
_DRIVING = 2.0  # times the mean pace over the life, since development must lead the stopes
_ONE_HEADING_M = 1500.0  # A year's advance of one decline or raise.
SHORT_MONTHS = (3, 6, 12)  # A stope is mined, filled and cured in about a quarter.
_LARGEST_QUICK_MODEL = 150_000  # stopes × periods, past which longer periods are taken
_FEWEST_LEVELS = 7


def _rounded(value: float, up: bool = True) -> int:
    """To two digits."""
    step = 10 ** max(math.floor(math.log10(max(value, 1.0))) - 1, 0)
    return int(max(math.ceil(value / step) if up else round(value / step), 1) * step)


def _limits(mine: Mine, rate_t: int, months: int) -> Limits:
    life_years, share = mine.source_feed_t.sum() / rate_t, months / 12
    mining_t = _rounded(_HOISTING * mine.hoisted_t.sum() / life_years)
    backfill_m3 = _rounded(_FILLING * mine.volume_m3.sum() / life_years)
    metres = dict(zip(KINDS, mine.metres_by_kind.sum(axis=1), strict=True))
    levels = max(_FEWEST_LEVELS, math.ceil(mine.stopes["level"].nunique() / 2))
    limits = Limits(
        period_months=months,
        per="year",
        processing_t=rate_t,
        mining_t=mining_t,
        backfill_m3=backfill_m3,
        development_m={
            kind: _rounded(max(_DRIVING * total / life_years, _ONE_HEADING_M)) for kind, total in metres.items()
        },
        active_extraction_levels=levels,
        active_development_levels=levels,
        extraction_periods=min(math.ceil(mine.rock_t.max() / (rate_t * share)) + 1, MOST_PERIODS),
        backfill_periods=min(math.ceil(mine.volume_m3.max() / (backfill_m3 * share)), MOST_PERIODS),
    )
    periods = periods_for(mine, Terms(Economics(), limits, None, (), Risk()), rate_t)
    return limits.model_copy(update={"periods": periods})


def first_limits(mine: Mine, months: Sequence[int] = SHORT_MONTHS) -> Limits:
    """Yearly limits for a mill at Taylor's rate, in the shortest periods that keep the model quick."""
    rate_t = _rounded(taylor_rate_t(mine.source_feed_t.sum()), up=False)
    choices = [_limits(mine, rate_t, length) for length in months]
    return next(
        (limits for limits in choices if limits.periods * len(mine.stopes) <= _LARGEST_QUICK_MODEL), choices[-1]
    )
