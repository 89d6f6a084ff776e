"""The decision variables, and how a schedule and their values turn into each other.

Most variables are cumulative ("done by the end of period t"), which makes precedence a row of two terms
and the linear relaxation tight. Tonnes are counted in average stopes, so that coefficients are near 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Bools, Floats, Ints
from geoopt.optimizer.windows import Earliest, earliest
from geoopt.schedule.bands import Band
from geoopt.schedule.piles import mixed, plant_shares, shares_taken
from geoopt.schedule.problem import Problem
from geoopt.schedule.schedule import Schedule, routed

Rule = Callable[..., Any]
"""Gives the value that a variable takes in a schedule."""

NO_OWNER = -1
MUST = "must"
_DUST, _MOST_EXCESS = 1e-7, 1e3  # of a fraction; and times a limit


@dataclass(frozen=True)
class Options:
    """How to write the model.

    Attributes
    ----------
    tighten
        Add earliest starts and valid inequalities. They cut off no schedule.
    groups
        Penalties see at most this many group means of the realizations. Penalties are convex, so the model
        then understates them, and its bound stays valid.
    reference
        Realizations that this schedule finds alike share a group, which makes the penalties exact near it.
    elastic
        The side of the hard limits that may be broken at a price.
    """

    tighten: bool = True
    groups: int | None = None
    reference: Schedule | None = None
    elastic: Literal["min", "max"] | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """A variable, what it takes in a given schedule, and the activity and period of each entry; −1 for none."""

    name: str
    variable: cp.Variable
    value: Rule
    owner: Any
    period: Any

    def set_to(self, schedule: Schedule) -> None:
        bounds: Any = self.variable.bounds
        self.variable.save_value(np.clip(np.asarray(self.value(schedule), dtype=float), *bounds))


def earlier(cumulative: cp.Expression, periods: int = 1) -> cp.Expression:
    """The values of some periods before; zero before the first period."""
    count = cumulative.shape[-1]
    return cumulative @ (sp.eye_array(count, k=periods, format="csc") if periods < count else np.zeros((count, count)))


def earlier_each(cumulative: cp.Expression, periods: Ints) -> cp.Expression:
    """The same with a number of periods for each row."""
    if (periods == periods[0]).all():
        return earlier(cumulative, int(periods[0]))
    rows, count = cumulative.shape
    row, period = np.nonzero(np.arange(count) >= periods[:, None])
    places = row + rows * period, row + rows * (period - periods[row])
    shift = sp.csc_array((np.ones(len(row)), places), shape=(rows * count, rows * count))
    return cp.reshape(shift @ cp.vec(cumulative, "F"), (rows, count), "F")


def in_period(cumulative: cp.Expression) -> cp.Expression:
    return cumulative - earlier(cumulative)


def _whole(amounts: Floats) -> Bools:
    return np.asarray(amounts.cumsum(axis=1) > 1 - 1e-6)


def _begun(amounts: Floats) -> Bools:
    return np.asarray(amounts.cumsum(axis=1) > 1e-6)


class Slack(NamedTuple):
    """By how much a limit is missed, the amount that 1 of it stands for, and the dollars that 1 of it costs."""

    variable: cp.Variable
    unit: float
    price: float
    limit: Floats


class Mixing(NamedTuple):
    """What a mixed pile holds and gives of each source. One more row, the last, is of what history left on it."""

    held: cp.Variable
    drawn: list[cp.Variable]  # for each plant
    size: Floats  # of the whole of each row, in average stopes
    carried: Floats  # held at the start


class Variables:
    """The variables of one model. Matrices have periods as their columns."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self._reference = options.reference or Schedule.empty(problem)
        self.blocks: list[Block] = []
        self.slacks: dict[str, Slack] = {}
        self.spent: list[cp.Expression] = []  # on resources, in discounted dollars
        self.unit_t = float(problem.mine.rock_t.mean())
        self.feed = problem.mine.source_feed_t / self.unit_t
        never_late = np.zeros(len(problem.mine.activity_ids), dtype=np.int64)
        self.earliest = earliest(problem) if options.tighten else Earliest(never_late, never_late)
        start, finish = (np.arange(problem.periods) >= period[:, None] for period in self.earliest)
        self._add_stopes(start[: problem.stopes], finish[: problem.stopes])
        self._add_development(start, finish)
        self._add_routing(start[problem.mine.sources])

    def variable(
        self,
        name: str,
        most: Any,
        value: Rule,
        *,
        least: Any = 0.0,
        owner: Any = NO_OWNER,
        whole: bool = False,
        timed: bool = True,
    ) -> cp.Variable:
        """Add a variable with the shape of ``most``. Every variable is bounded, as the proof of a bound needs."""
        most = np.asarray(most, dtype=float)
        variable = cp.Variable(most.shape, name, bounds=[np.zeros_like(most) + least, most], integer=whole)
        period = np.arange(self.problem.periods) if timed else -1
        self.blocks.append(Block(name, variable, value, np.asarray(owner)[..., None], period))
        self.blocks[-1].set_to(self._reference)
        return variable

    def _add_stopes(self, start: Bools, finish: Bools) -> None:
        limits, stope_rows = self.problem.limits, np.arange(self.problem.stopes)
        self.ended = self.variable("ended", finish, lambda s: _whole(s.extracted), owner=stope_rows, whole=True)
        self.started: cp.Expression = self.ended
        self.mined: cp.Expression = self.ended
        if self.problem.extraction.longest.max() > 1:
            self.started = self.variable("started", start, lambda s: _begun(s.extracted), owner=stope_rows, whole=True)
            self.mined = self.variable("mined", start, lambda s: s.extracted.cumsum(axis=1), owner=stope_rows)
        self.filling = self.filled = self.fill = earlier(self.ended)
        if limits.backfill_periods > 1:
            after = np.pad(finish, ((0, 0), (1, 0)))[:, :-1]
            self.filled = self.variable("filled", after, lambda s: _whole(s.backfilled), owner=stope_rows, whole=True)
            self.fill = self.variable("fill", after, lambda s: s.backfilled.cumsum(axis=1), owner=stope_rows)
        self.extracted, self.backfilled = in_period(self.mined), in_period(self.fill)
        self.extracting = self.started - earlier(self.ended)
        self.closed = earlier(self.filled, limits.cure_periods + 1)

    def _add_development(self, start: Bools, finish: Bools) -> None:
        """Over all activities, ``done`` is the fraction so far and ``work`` that of a period.

        ``progress`` is at least ``done``, and ``finished`` at most. Each is a binary wherever a link needs it to be.
        """
        mine, stopes, links = self.problem.mine, self.problem.stopes, self.problem.mine.links
        # A stope's start is binary, so a segment that leads only to stopes needs no binary of its own.
        gated = (links.share == 1) & ((links.after >= stopes) | (links.paced & mine.duration.any()))
        self.gates = np.unique(links.before[gated & (links.before >= stopes)]) - stopes
        ends = np.concatenate([links.before[links.share < 1], links.after[links.share < 1]])
        self.openers = np.unique(ends[ends >= stopes]) - stopes
        self.done, self.progress = self.mined, self.started
        self.finished: cp.Expression = self.ended
        self.driven: cp.Expression = cp.Constant(np.zeros((0, self.problem.periods)))
        self.developed: cp.Expression = self.driven
        self.complete: cp.Expression = self.driven
        self.begun: cp.Expression = self.driven
        if len(mine.segment_ids):
            owner = np.arange(stopes, len(start))
            self.driven = self.variable("driven", start[owner], lambda s: s.developed.cumsum(axis=1), owner=owner)
            self.complete, finished = self._binaries("complete", self.gates, finish, _whole)
            self.begun, progress = self._binaries("begun", self.openers, start, _begun)
            self.done = cp.vstack([self.mined, self.driven])
            self.progress, self.finished = cp.vstack([self.started, progress]), cp.vstack([self.ended, finished])
            self.developed = in_period(self.driven)
        self.work = in_period(self.done)
        self.broken = self.extracted if len(mine.sources) == stopes else self.work[mine.sources]

    def _binaries(self, name: str, segments: Ints, allowed: Bools, test: Rule) -> tuple[cp.Expression, cp.Expression]:
        """Binaries for some segments, and the fractions driven of all, with these in the place of theirs."""
        if not len(segments):
            return cp.Constant(np.zeros((0, self.problem.periods))), self.driven
        count, owner = self.driven.shape[0], self.problem.stopes + segments
        binary = self.variable(name, allowed[owner], lambda s: test(s.developed[segments]), owner=owner, whole=True)
        others = sp.diags_array(np.isin(np.arange(count), segments, invert=True) * 1.0)
        return binary, others @ self.driven + sp.eye_array(count, format="csc")[:, segments] @ binary

    def _add_routing(self, start: Bools) -> None:
        """``direct``, ``drawn``, ``lots`` and ``plant_feed`` have an entry for each plant, the mill first.

        A plant's *lots* are the fractions of the sources that reach it, straight or by way of a mixed pile, and
        below them what it gets of each pile at the pile's own grades.
        """
        problem, source_rows, plants = self.problem, self.problem.mine.sources, range(len(self.problem.routes))
        self.all_feed = self.feed.sum() + problem.carried.held_t.sum() / self.unit_t
        self.most_feed = np.minimum([route.band.high / self.unit_t for route in problem.routes], self.all_feed)
        if self.options.elastic == "max":
            self.most_feed[:] = self.all_feed
        self.direct = [self.variable("processed", start, lambda s, q=q: s.direct[q], owner=source_rows) for q in plants]
        self.stockpiled: list[cp.Variable] = []
        self.drawn: list[list[cp.Variable]] = [[] for _ in plants]
        self.mixing: dict[int, Mixing] = {}
        for p, pile in enumerate(problem.stockpiles):
            sent: Rule = lambda s, p=p: s.stockpiled[p]  # noqa: E731
            self.stockpiled.append(self.variable("stockpiled", start, sent, owner=source_rows))
            for q in plants:
                taken: Rule = lambda s, p=p, q=q: s.drawn_t[q, p] / self.unit_t  # noqa: E731
                self.drawn[q].append(self.variable("reclaimed", self.most_feed[q], taken))
            if pile.is_mixed:
                self.mixing[p] = self._mixing(p, start)
        self.processed = sum(self.direct[1:], self.direct[0])
        self.reclaimed = [sum(others, own) for own, *others in zip(*self.drawn, strict=True)]
        self.plant_feed = [self.feed @ self.direct[q] + sum(self.drawn[q]) for q in plants]
        self.lot_size = np.r_[self.feed, np.ones(len(problem.stockpiles))]
        self.most_of_lot = np.r_[np.ones(len(self.feed)), np.full(len(problem.stockpiles), self.all_feed)]
        self.lots = [self._lots(q) for q in plants]

    def _mixing(self, p: int, start: Bools) -> Mixing:
        problem = self.problem
        carried = np.r_[np.zeros(len(start)), problem.carried.held_t[p] / self.unit_t]
        most = np.vstack([start, np.full(problem.periods, carried[-1])])

        def flows(schedule: Schedule) -> tuple[Floats, Floats]:
            inflow_t = problem.mine.source_feed_t @ schedule.stockpiled[p]
            shares = shares_taken(inflow_t, schedule.reclaimed_t[p], problem.carried.held_t[p])
            leaving, held = mixed(np.pad(schedule.stockpiled[p], ((0, 1), (0, 0))), shares, carried)
            return plant_shares(schedule.drawn_t)[:, p, None] * leaving, held

        held, earlier_most = self.variable("held", most, lambda s: flows(s)[1]), np.pad(most, ((0, 0), (1, 0)))[:, :-1]
        plants = range(len(problem.routes))
        drawn = [self.variable("drawn", earlier_most, lambda s, q=q: flows(s)[0][q]) for q in plants]
        return Mixing(held, drawn, np.r_[self.feed, 1.0], carried)

    def _lots(self, q: int) -> cp.Expression:
        by_source = sum((pile.drawn[q][:-1] for pile in self.mixing.values()), self.direct[q])
        by_pile = [self.mixing[p].drawn[q][-1] if p in self.mixing else own for p, own in enumerate(self.drawn[q])]
        return cp.vstack([by_source, *by_pile]) if by_pile else by_source

    def named(
        self, name: str, expression: cp.Expression, least: Any, most: Any, timed: bool = True
    ) -> tuple[cp.Variable, cp.Constraint]:
        """A variable equal to a long expression, so that the rows which use it stay short."""
        most = np.zeros(expression.shape) + most
        variable = self.variable(name, most, lambda _: expression.value, least=least, timed=timed)
        return variable, variable == expression

    def relaxed(
        self, name: str, excess: Any, most: Any, unit: float, tonnes: float, limit: Any = 1.0, timed: bool = False
    ) -> Any:
        """An excess, less a slack of at most so much for which the objective pays as for so many tonnes."""
        slack = self.variable("slack", most, lambda _: np.maximum(excess.value, 0), timed=timed)
        self.slacks[name] = Slack(slack, unit, tonnes * self.problem.shortfall_cost, limit)
        return excess - slack

    def within(
        self, name: str, used: cp.Expression, band: Band, unit: float, tonnes: float = 1.0
    ) -> list[cp.Constraint]:
        """Keep ``used × unit`` within a band in every period. A unit of the band stands for so many tonnes."""
        rows = []
        for side, sign, limit in (("min", -1, band.low), ("max", 1, band.high)):
            if (applies := np.isfinite(limit)).any():
                level = np.where(applies, limit, 0) / unit
                excess = sign * (used - level)
                if side == self.options.elastic:
                    most = applies * (abs(level) + 1) * (_MOST_EXCESS if side == "max" else 2)
                    excess = self.relaxed(name, excess, most, unit, unit * tonnes, limit, timed=True)
                rows.append((excess if applies.all() else excess[np.flatnonzero(applies)]) <= 0)
        return rows

    def parts(self) -> list[Any]:
        """In the order of a schedule's."""
        reclaimed_t = [self.unit_t * taken for taken in self.reclaimed]
        usual = [self.developed, self.extracted, self.processed, self.stockpiled, self.backfilled, reclaimed_t]
        return [*usual, self.direct[1:], [self.unit_t * taken for drawn in self.drawn[1:] for taken in drawn]]

    def schedule(self) -> Schedule:
        """The schedule that the variables' values describe, without the solver's rounding dust."""

        def clean(amounts: Any, shape: tuple[int, ...]) -> Floats:
            amounts = np.reshape(amounts, (*shape, self.problem.periods))
            return np.where(amounts > _DUST, amounts, 0.0).round(12)

        stopes, sources, piles = (self.problem.stopes,), self.feed.shape, (len(self.reclaimed),)
        plants = (len(self.direct),)
        unrouted = replace(
            Schedule.empty(self.problem),
            developed=clean(self.developed.value, self.developed.shape[:1]),
            extracted=clean(self.extracted.value, stopes),
            backfilled=clean(self.backfilled.value, stopes),
        )
        return routed(
            unrouted,
            clean([sent.value for sent in self.direct], plants + sources),
            clean([sent.value for sent in self.stockpiled], piles + sources),
            clean([taken.value for drawn in self.drawn for taken in drawn], plants + piles) * self.unit_t,
        )
