"""Grade control: send each lot to a plant, a pile or the dump by what is known of it, with the mining as planned.

Each period is decided alone, from the grades that are believed by then. The later periods count only through what the
plan expects of them: when the plants will have room for piled ore, and what grade the piles should have.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.learning.lots import Lots
from geoopt.schedule.goals import Goal
from geoopt.schedule.piles import mixed, shares_taken
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule, routed
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.schedule.valuation import life

_ERRORS = (-0.97, 0.0, 0.97)  # Three equally likely values that stand for a normal error, in standard deviations.
_WAITS = 5  # The later periods with room that are told apart.
_SORTING = 0.003  # of a tonne's margin: just enough to send poorer ore to the poorer of two piles


class Policy(NamedTuple):
    """How ore on a pile is valued. ``tuned`` chooses these."""

    worth: float = 1.0  # times its margin when a plant next has room
    steadiness: float = 0.3  # times the mill's penalty, on the metal by which the piles are off the band and the plan


class Belief(NamedTuple):
    """The head grades that are believed in some lives, and how far they may be from the truth."""

    heads: Floats  # metals × sources × lives
    sd: Floats  # metals × sources


class _Period(NamedTuple):
    """The lots of one period. Arrays are lives × lots, after any axes of plants and metals."""

    t: int
    sources: Ints
    tonnes: Floats
    heads: Floats
    paying: Floats
    is_new: Floats  # lots × 1: whether each is from the mine


class Router:
    """Routes the ore of one plan."""

    def __init__(self, problem: Problem, plan: Schedule) -> None:
        self.problem, self.plan, self._feed_t = problem, plan, problem.mine.source_feed_t
        self._plants, self._piles = len(problem.routes), len(problem.stockpiles)
        self._broken_t = self._feed_t[:, None] * plan.work[problem.mine.sources]
        self._outlets = np.eye(self._plants + self._piles)
        self._to_piles = self._outlets[self._plants :].sum(axis=0)
        self._is_open = (np.arange(problem.periods) < life(plan)) | (problem.prices.fixed == 0)
        direct_t, self._planned_t = self._feed_t @ plan.processed, self._held_t(plan)
        self._room_t = np.minimum(problem.most_feed_t - direct_t, self._feed_t.sum()).clip(0) * self._is_open
        margins = np.max([route.revenue_t - route.cost_t for route in problem.routes], axis=0).mean(axis=1)
        self._margin_t = max(float(np.average(margins, weights=self._broken_t.sum(axis=1) + TOLERANCE)), 1.0)
        # A later minimum, or a pad that shrinks, can surely be met only if the piles hold what the plan has on them.
        lows = [band.low for band in (*problem.bands.inflow_t, *(route.band for route in problem.routes))]
        capacity_t = problem.pile_capacity_t
        self._is_pinned = np.any(lows) or (capacity_t[:, 1:] < capacity_t[:, :-1]).any()

    def _held_t(self, schedule: Schedule) -> Floats:
        """Piles × sources × periods: what each holds at a period's end."""
        held_t = self._feed_t[:, None] * schedule.stockpiled
        for p, sent_t in enumerate(held_t):
            held_t[p] = mixed(sent_t, shares_taken(sent_t.sum(axis=0), schedule.reclaimed_t[p]))[1]
        return held_t

    def _period(self, t: int, belief: Belief, held_t: Floats) -> _Period:
        sources, pile_t = np.flatnonzero(self._broken_t[:, t] > TOLERANCE), held_t.sum(axis=2)

        def of_lots(grades: Floats) -> Floats:
            piled = np.einsum("lps,msl->mlp", held_t, grades) / np.maximum(pile_t, TOLERANCE)
            return np.concatenate([grades[:, sources].transpose(0, 2, 1), piled], axis=2)

        tonnes = np.hstack([np.tile(self._broken_t[sources, t], (len(held_t), 1)), pile_t])
        paying = np.array([of_lots(route.metals.paying(belief.heads)) for route in self.problem.routes])
        is_new = (np.arange(tonnes.shape[1]) < len(sources))[:, None] * 1.0
        return _Period(t, sources, tonnes, of_lots(belief.heads), paying, is_new)

    def _margins(self, now: _Period, t: int) -> Floats:
        """Lives × lots × plants: the discounted dollars of a tonne that is treated in a period."""
        routes = zip(self.problem.routes, now.paying, strict=True)
        margins = [np.tensordot(route.price[:, t], paying, 1) - route.cost_t[t] for route, paying in routes]
        return np.asarray(np.stack(margins, axis=-1) * self.problem.prices.discount[t])

    def _graded(self, lots: Lots, heads: Floats, to: Floats, goal: Goal, t: int, sd: float = 0.0) -> None:
        errors = _ERRORS if sd else (0.0,)
        for error in errors:
            lots.at_most((goal.low[t] - heads - error * sd)[..., None] * to, 0.0, goal.under[t] / len(errors))
            lots.at_most((heads + error * sd - goal.high[t])[..., None] * to, 0.0, goal.over[t] / len(errors))

    def _add_plants(self, lots: Lots, now: _Period, belief: Belief) -> None:
        problem, t, count = self.problem, now.t, len(now.sources)
        lots.gain[..., : self._plants] += self._margins(now, t)
        lots.gain[:, count:, : self._plants] -= problem.prices.discount[t] * problem.prices.rehandling_t[:, t, None]
        weights = self._broken_t[now.sources, t] / max(self._broken_t[:, t].sum(), 1.0)
        blend_sd, heads = np.linalg.norm(belief.sd[:, now.sources] * weights, axis=1), now.heads.copy()
        for p in (p for p, pile in enumerate(problem.stockpiles) if not pile.is_mixed):
            heads[..., count + p] = problem.reclaim_grades[:, p, None]
        for route, to, paying in zip(problem.routes, self._outlets, now.paying, strict=False):
            low, high = route.band.low[t] or -np.inf, route.band.high[t] * self._is_open[t]
            lots.within(to, low, np.nan_to_num(high, posinf=np.inf), problem.shortfall_cost)
            for own, goal, sd in zip(heads, route.goals.head_grades, blend_sd, strict=True):
                self._graded(lots, own, to, goal, t, sd)
            is_ore = route.ore.holds(now.heads if route.judged is problem.heads else paying, t)[..., None]
            lots.within(np.where(now.is_new, is_ore, 1.0) * to, *(side[t] for side in route.goals.ore_t))

    def _add_resources(self, lots: Lots, now: _Period) -> None:
        """A resource that counts active stopes is kept to by treating no stope that the plan does not."""
        problem, t, count = self.problem, now.t, len(now.sources)
        for one in (one for one in problem.capacities if one.of == "process" and one.plant is None):
            if one.crews is None:
                used = np.pad((one.use / self._feed_t)[now.sources], (0, self._piles))[:, None] * (1 - self._to_piles)
                lots.within(used, one.band.low[t], one.band.high[t], *[problem.shortfall_cost * one.tonnes] * 2)
                lots.gain -= used * one.cost[t] * problem.prices.discount[t]
            else:
                is_barred = (one.use[now.sources] != 0) & (self.plan.processed[now.sources, t] <= TOLERANCE)
                lots.most_t[:, :count, : self._plants] *= ~is_barred[:, None]

    def _add_piles(self, lots: Lots, now: _Period, surplus: Floats, excess: Floats) -> None:
        problem, t, steep = self.problem, now.t, self.problem.shortfall_cost
        for p, to in enumerate(self._outlets[self._plants :]):
            band, planned_t = problem.bands.inflow_t[p], self._planned_t[p, :, t].sum()
            lots.within(now.is_new * to, band.low[t] or -np.inf, band.high[t], steep)
            low, high = (planned_t, planned_t) if self._is_pinned else (-np.inf, problem.pile_capacity_t[p, t])
            lots.within(to, low, high, steep, 2 * steep)
            self._graded(lots, now.heads[0], now.is_new * to, problem.goals.inflow_grade[p], t)
            for own, kept in zip(excess[:, p], surplus[:, p], strict=True):
                if not problem.stockpiles[p].is_mixed:
                    lots.at_most(-np.pad(own, ((0, 0), (0, self._piles)))[..., None] * to, kept.clip(0))

    def _value_piles(self, lots: Lots, now: _Period, policy: Policy) -> None:
        """A piled tonne earns its margin in the next period, less what it loses by waiting for a plant to have room."""
        problem, t, discount = self.problem, now.t, self.problem.prices.discount
        if t + 1 == problem.periods or not self._is_open[t + 1]:
            lots.gain[..., self._plants :] -= _SORTING * self._margin_t * now.is_new
            return
        later = self._margins(now, t + 1).max(axis=2, keepdims=True)
        lots.gain[..., self._plants :] += policy.worth * later - discount[t + 1] * problem.prices.rehandling_t[:, t + 1]
        rooms, waits = np.r_[0, self._room_t[t + 1 :].cumsum()], np.r_[discount[t + 1 :], 0.0]
        steps = np.unique(np.r_[0, np.geomspace(1, len(waits) - 1, _WAITS).round()].astype(int))
        for first, last in itertools.pairwise(steps):
            lots.at_most(self._to_piles, rooms[first + 1], policy.worth * self._margin_t * (waits[first] - waits[last]))
        self._steady_piles(lots, now, policy)
        richer = (later - later.mean(axis=1, keepdims=True)) * now.is_new
        lots.gain[..., self._plants :] += _SORTING * richer * (self._ranks() - (self._piles - 1) / 2)

    def _ranks(self) -> Floats:
        """Of the piles, from the one that the plan keeps the poorest."""
        held_t = self._planned_t.sum(axis=2)
        richness = held_t @ self.problem.revenue_t.mean(axis=1) / np.maximum(held_t.sum(axis=1), 1.0)
        return np.asarray(np.argsort(np.argsort(richness, kind="stable")))

    def _steady_piles(self, lots: Lots, now: _Period, policy: Policy) -> None:
        """The piles together should lie as far outside the mill's band as the plan has them, and no further."""
        t, planned_t = now.t + 1, self._planned_t[..., now.t].sum(axis=0)
        for heads, means, goal in zip(now.heads, self.problem.mean_heads, self.problem.goals.head_grades, strict=True):
            for sign, level, price in ((-1, goal.low[t], goal.under[t]), (1, goal.high[t], goal.over[t])):
                planned, price = sign * (means - level) @ planned_t, policy.steadiness * price
                outside = sign * (heads - level)[..., None] * self._to_piles
                lots.within(outside, planned if planned > 0 else -np.inf, max(planned, 0.0), price, price)

    def _lots(self, now: _Period) -> Lots:
        """Ore never goes from one pile to another, and what a pile does not give stays on it."""
        most_t, count = np.repeat(now.tonnes[..., None], len(self._outlets), axis=2), len(now.sources)
        most_t[:, count:, self._plants :] *= np.eye(self._piles)
        lots = Lots(most_t)
        for lot, row in enumerate(np.eye(now.tonnes.shape[1])):
            least_t = now.tonnes[:, lot] if lot >= count else -np.inf
            lots.within(row[:, None], least_t, now.tonnes[:, lot], np.inf)
        return lots

    def _excess(self, belief: Belief) -> Floats:
        """Rules × piles × lives × sources. A pile keeps to stated grades as believed, and by the study's own."""
        problem, signs = self.problem, self.problem.tracked.signs[:, None, None, None]
        believed = signs * (belief.heads.transpose(0, 2, 1)[:, None] - problem.reclaim_grades[..., None, None])
        return np.concatenate([believed, np.broadcast_to(problem.pile_excess[:, :, None], believed.shape)])

    def played(self, policy: Policy, believed: Callable[[int], Belief], first: int) -> Iterator[Schedule]:
        """What each life mines and routes, if it keeps to the plan before a period, which counts from 0."""
        lives, past, plants = believed(first).heads.shape[2], self.plan.until(first), self._plants
        held_t = np.tile(self._held_t(past)[..., -1], (lives, 1, 1))
        received_t, decided = np.tile(past.stockpiled.sum(axis=2) * self._feed_t, (lives, 1, 1)), []
        for t in range(first, self.problem.periods):
            now = self._period(t, belief := believed(t), held_t)
            if now.tonnes.max(initial=0) <= TOLERANCE:
                continue
            lots, count, excess = self._lots(now), len(now.sources), self._excess(belief)
            self._add_resources(lots, now)
            self._add_plants(lots, now, belief)
            if self._piles:
                self._add_piles(lots, now, np.einsum("rpls,lps->rpl", excess, received_t), excess[..., now.sources])
                self._value_piles(lots, now, policy)
            sent_t = lots.best()
            decided.append((t, now.sources, sent_t))
            held_t *= (sent_t[:, count:, plants:].sum(axis=2) / np.maximum(now.tonnes[:, count:], TOLERANCE))[..., None]
            for tonnes in (held_t, received_t):
                tonnes[..., now.sources] += sent_t[:, :count, plants:].transpose(0, 2, 1)
        for number in range(lives):
            sent, drawn_t = np.concatenate([past.direct, past.stockpiled]), past.drawn_t
            for t, sources, sent_t in decided:
                sent[:, sources, t] = sent_t[number, : len(sources)].T / self._feed_t[sources]
                drawn_t[..., t] = sent_t[number, len(sources) :, :plants].T
            yield routed(self.plan, sent[:plants], sent[plants:], drawn_t)
