"""Send ore to the mill, a pile or the dump by what now pays, with the mining left as it is.

This LP is solved in every period of every life, so it is written out in sparse matrices, which CVXPY would take ten
times as long to build. It sees the mean of each grade. Whatever it gives must still pass the checker.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from geoopt.arrays import Floats
from geoopt.schedule.goals import Goal
from geoopt.schedule.problem import Problem
from geoopt.schedule.resources import MILL
from geoopt.schedule.schedule import Schedule
from geoopt.schedule.valuation import life

_DUST_T = 1e-4


class _Flows:
    """The columns, in tonnes: each lot of ore to the mill, then to each pile, and then each pile's reclaim by period.

    A *lot* is what one source breaks in one of the periods that are routed.
    """

    def __init__(self, problem: Problem, schedule: Schedule, first: int) -> None:
        self.first, self.piles, self.periods = first, len(problem.stockpiles), problem.periods - first
        broken_t = (problem.mine.source_feed_t[:, None] * schedule.work[problem.mine.sources])[:, first:]
        self.source, self.period = np.nonzero(broken_t > _DUST_T)
        self.lot_t, self.lots = broken_t[self.source, self.period], len(self.source)
        self.count = self.lots * (1 + self.piles) + self.piles * self.periods
        self._rows: list[tuple[Any, Floats, Floats | None]] = []

    def sent(self, place: int, per_tonne: Any = 1.0) -> Any:
        """Periods × columns: what goes to the mill (place 0) or to a pile (from 1), times an amount for each lot."""
        at = self.period, place * self.lots + np.arange(self.lots)
        return sp.csr_array((per_tonne * np.ones(self.lots), at), (self.periods, self.count))

    def reclaimed(self, p: int) -> Any:
        return sp.eye_array(self.periods, self.count, k=self.lots * (1 + self.piles) + p * self.periods, format="csr")

    def at_most(self, amounts: Any, limit: Any, price: Floats | None = None) -> None:
        """Add rows. With a price for each, they may be missed."""
        limit = limit + np.zeros(amounts.shape[0])
        kept = np.flatnonzero(np.isfinite(limit) if price is None else price > 0)
        self._rows.append((sp.csr_array(amounts)[kept], limit[kept], None if price is None else price[kept]))

    def within(self, amounts: Any, low: Floats, high: Floats) -> None:
        self.at_most(amounts, high[self.first :])
        self.at_most(-amounts, -low[self.first :])

    def graded(self, grams: Any, tonnes: Any, goal: Goal) -> None:
        low, high, under, over = (side[self.first :] for side in goal)
        self.at_most(sp.diags_array(low) @ tonnes - grams, 0.0, under)
        self.at_most(grams - sp.diags_array(high) @ tonnes, 0.0, over)

    def best(self, gain: Floats) -> Floats | None:
        matrix, limit = sp.vstack([row[0] for row in self._rows]), np.concatenate([row[1] for row in self._rows])
        price = np.concatenate(
            [np.zeros(len(most)) if row_price is None else row_price for _, most, row_price in self._rows]
        )
        missed = sp.eye_array(len(price), format="csc")[:, np.flatnonzero(price)]
        found = linprog(np.r_[-gain, price[price > 0]], sp.hstack([matrix, -missed]), limit)
        return np.where(found.x > _DUST_T, found.x, 0.0)[: self.count] if found.success else None


def _add_pile(flows: _Flows, p: int, belief: Problem, prior: Problem, past: Schedule) -> None:
    so_far, inflow = sp.csr_array(np.tri(flows.periods)), flows.sent(1 + p)
    received_t = belief.mine.source_feed_t * past.stockpiled[p].sum(axis=1)
    held_t, change = max(received_t.sum() - past.reclaimed_t[p].sum(), 0), so_far @ (inflow - flows.reclaimed(p))
    flows.at_most(inflow - change, held_t)
    flows.at_most(change, belief.pile_capacity_t[p, flows.first :] - held_t)
    flows.within(inflow, *belief.bands.inflow_t[p])
    for problem in (belief, prior):
        for excess in problem.pile_excess[:, p]:
            flows.at_most(-so_far @ flows.sent(1 + p, excess[flows.source]), max(received_t @ excess, 0))
    flows.graded(flows.sent(1 + p, belief.mean_head[flows.source]), inflow, belief.goals.inflow_grade[p])


def reroute(belief: Problem, prior: Problem, schedule: Schedule, first: int) -> Schedule:
    """The schedule with its best routing from a period on, counted from 0; unchanged if there is none.

    A pile must be as rich as its reclaim grade by what is now believed, and also by the ``prior`` grades, which are
    those that the study's checker uses.
    """
    flows, prices, past = _Flows(belief, schedule, first), belief.prices, schedule.until(first)
    if not flows.count:
        return schedule
    places, later, piles = 1 + flows.piles, slice(first, None), range(flows.piles)
    flows.at_most(sum(sp.eye_array(flows.lots, flows.count, k=n * flows.lots) for n in range(places)), flows.lot_t)
    ore_share = np.empty(flows.lots)
    for periods in belief.ore.alike_periods():
        lots = periods[first + flows.period]
        ore_share[lots] = belief.ore.holds(belief.heads[:, flows.source[lots]], int(periods.argmax())).mean(axis=1)
    feed, ore = flows.sent(0), flows.sent(0, ore_share)
    for p in piles:
        _add_pile(flows, p, belief, prior, past)
        feed, ore = feed + flows.reclaimed(p), ore + flows.reclaimed(p)
    least, most = belief.bands.processing_t
    closed = (np.arange(belief.periods) >= life(schedule)) & (prices.fixed > 0)
    flows.within(feed, least, np.where(closed, 0.0, most))
    gain = -(prices.discount * prices.processing_t)[later] @ feed
    for capacity in (one for one in belief.capacities[MILL + 1 :] if one.of == "process" and one.crews is None):
        used = flows.sent(0, (capacity.use / belief.mine.source_feed_t)[flows.source])
        flows.within(used, *capacity.band)
        gain -= (prices.discount * capacity.cost)[later] @ used
    for m, goal in enumerate(belief.goals.head_grades):
        milled = flows.sent(0, belief.mean_heads[m, flows.source])
        milled = sum((belief.reclaim_grades[m, p] * flows.reclaimed(p) for p in piles), milled)
        flows.graded(milled, feed, goal)
        gain += (prices.discount * prices.metal[m])[later] @ milled
    low, high, under, over = (side[later] for side in belief.goals.ore_t)
    flows.at_most(-ore, -low, under)
    flows.at_most(ore, high, over)
    gain -= sum((prices.discount * prices.rehandling_t[p])[later] @ flows.reclaimed(p) for p in piles)
    if (tonnes := flows.best(gain)) is None:
        return schedule
    sent, reclaimed_t = np.concatenate([past.processed[None], past.stockpiled]), past.reclaimed_t.copy()
    lots_t = tonnes[: flows.lots * places].reshape(places, flows.lots)
    sent[:, flows.source, first + flows.period] = lots_t / belief.mine.source_feed_t[flows.source]
    reclaimed_t[:, later] = tonnes[flows.lots * places :].reshape(flows.piles, flows.periods)
    return replace(schedule, processed=sent[0], stockpiled=sent[1:], reclaimed_t=reclaimed_t)
