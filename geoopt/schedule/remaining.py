"""The rest of a mine's life as a problem of its own, so that the optimizer need know nothing of history.

Its activities are what history left undone, and its fractions are of what is left of each. Its first period stands for
all of history. Nothing has a price there, and the only work is the extraction of the stopes that are mined out but not
yet filled, so that their fill follows by the usual rule. The checker shares none of this: it judges the whole life.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.mine import Mine
from geoopt.schedule.bands import Band, Bands
from geoopt.schedule.goals import Goal, Goals
from geoopt.schedule.history import closed_short, completion, last_periods, voids
from geoopt.schedule.horizon import Horizon
from geoopt.schedule.piles import Piled
from geoopt.schedule.prices import Prices
from geoopt.schedule.problem import Carried, Problem
from geoopt.schedule.resources import Capacity, stated_capacities
from geoopt.schedule.routes import Route
from geoopt.schedule.runs import Runs
from geoopt.schedule.schedule import STACKED, Schedule, parts_of
from geoopt.schedule.tolerances import SMALLEST_FRACTION, TOLERANCE
from geoopt.schedule.valuation import held_grades, life, outcome_of, own_costs_of

PAST, NEXT = 0, 1
"""The period that stands for history, and the first that is planned."""


class _RemainingMine(Mine):
    """Cut from a sound mine, so it needs no checks. A stope's void is no longer in proportion to its rock."""

    def __post_init__(self) -> None:
        pass

    @cached_property
    def fill_t(self) -> Floats:
        return self._stope("fill_t")

    @cached_property
    def volume_m3(self) -> Floats:
        return self._stope("volume_m3")


def _left(amounts: Floats, whole: Floats | float = 1.0) -> Floats:
    left = whole - amounts.sum(axis=1)
    return np.where(left > TOLERANCE, left, 0.0)


class _State:
    """Where history left each activity."""

    def __init__(self, problem: Problem) -> None:
        self.problem, history, stopes = problem, problem.history, problem.stopes
        self.left, self.unfilled = _left(history.work), _left(history.backfilled, voids(problem))
        self.begun = np.asarray((history.work > TOLERANCE).any(axis=1))
        closed = np.flatnonzero(closed_short(problem))
        self.left[closed], self.begun[closed] = 0.0, True
        self.half_mined = self.begun[:stopes] & (self.left[:stopes] > 0)
        self.only_fill = (self.left[:stopes] == 0) & (self.unfilled > 0)
        kept = self.left > 0
        kept[:stopes] |= self.only_fill
        kept[0] |= not kept[:stopes].any()  # A mine has a stope, if only one that is never to be mined.
        self.kept = np.flatnonzero(kept)
        self.stopes, self.segments = self.kept[self.kept < stopes], self.kept[self.kept >= stopes] - stopes

    def _released(self) -> tuple[Ints, Bools]:
        """The first period that history allows each activity, from 0, and the links that are still to be met."""
        problem, links, history = self.problem, self.problem.mine.links, self.problem.history
        reached = completion(problem, history)[links.before] >= links.share[:, None] - TOLERANCE
        binding, met = ~self.begun[links.after], reached.any(axis=1)
        first = np.maximum(problem.mine.earliest, problem.through)
        np.maximum.at(first, links.after[binding & met], (reached.argmax(axis=1) + links.lag)[binding & met])
        cured = last_periods(history.extracted + history.backfilled) + problem.limits.cure_periods + 1
        for one, other in (problem.mine.adjacent_pairs.T, problem.mine.adjacent_pairs.T[::-1]):
            np.maximum.at(first, other, np.where(self.begun[one], cured[one], 0))
        return first, binding & ~met

    def _terms(self, first: Ints) -> pd.DataFrame:
        """Each activity's dates and decision. A stope that is under way goes on, whatever they were."""
        mine, shift = self.problem.mine, self.problem.through - NEXT
        earliest, latest = first - shift, mine.latest - shift
        decision = np.select([mine.never | (self.left == 0), mine.must], ["never", "must"], "").astype(object)
        for stopes, period, last in ((self.half_mined, NEXT, self.problem.periods), (self.only_fill, PAST, PAST)):
            rows = np.flatnonzero(stopes)
            earliest[rows], latest[rows], decision[rows] = period, last, "must"
        return pd.DataFrame({"earliest": earliest + 1, "latest": latest + 1, "decision": decision})

    def mine(self) -> Mine:
        mine, count = self.problem.mine, self.problem.stopes
        (first, waiting), ids = self._released(), np.array(mine.activity_ids, dtype=object)
        terms = {name: column.to_numpy() for name, column in self._terms(first).items()}
        of_stope, of_segment = np.where(self.left[:count] > 0, self.left[:count], 1.0), self.left[count:]
        stopes = mine.stopes.assign(
            ore_t=mine.stopes["ore_t"] * of_stope,
            waste_t=mine.stopes["waste_t"] * of_stope,
            fill_t=mine.fill_t * self.unfilled,
            volume_m3=mine.volume_m3 * np.maximum(self.unfilled, 1e-12),
            **{str(name): column[:count] for name, column in terms.items()},
        )
        if "rate_t" in stopes:
            stopes["rate_t"] = stopes["rate_t"].where(~self.only_fill)
        segments = mine.developments.assign(
            length_m=mine.length_m * of_segment,
            ore_t=mine.segment_ore_t * of_segment,
            **{str(name): column[count:] for name, column in terms.items()},
        )
        links = mine.links.where(waiting)
        share = 1 - (1 - links.share) / self.left[links.before]
        precedence = pd.DataFrame({"before": ids[links.before], "after": ids[links.after]})
        pairs = mine.adjacent_pairs
        pairs = pairs[np.isin(pairs, self.stopes).all(axis=1) & ~self.begun[pairs].all(axis=1)]
        return _RemainingMine(
            stopes.iloc[self.stopes],
            segments.iloc[self.segments],
            precedence.assign(share=share, lag=links.lag),
            pd.DataFrame(ids[pairs], columns=["a", "b"]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Remaining(Problem):
    """Made by ``remaining``. Its objective is that of the whole life."""

    state: _State = field(kw_only=True)

    @property
    def _full(self) -> Problem:
        return self.state.problem

    @property
    def _whole_life(self) -> Problem:
        return self._full

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(self.limits, self._full.through - NEXT)

    def _from_past(self, values: Floats, past: float) -> Floats:
        values = values.copy()
        values[..., PAST] = past
        return values

    @cached_property
    def prices(self) -> Prices:
        prices, full = super().prices, self._full.prices
        # Periods in which the mine has lately stood idle are paid for only if it goes on.
        idle = slice(life(self._full.history), self._full.through)
        prices.fixed[NEXT] += full.fixed[idle] @ full.discount[idle] / prices.discount[NEXT]
        return prices._replace(discount=self._from_past(prices.discount, 0.0))

    def _shut(self, band: Band, room: float = 0.0) -> Band:
        return Band(self._from_past(band.low, 0.0), self._from_past(band.high, room))

    def _forgiven(self, goal: Goal) -> Goal:
        return goal._replace(under=self._from_past(goal.under, 0.0), over=self._from_past(goal.over, 0.0))

    @cached_property
    def bands(self) -> Bands:
        bands = super().bands.mapped(self._shut)
        return replace(bands, mining_t=self._shut(bands.mining_t, 2 * self.mine.rock_t.sum()))

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        return tuple(
            route._replace(band=self._shut(route.band), goals=route.goals.mapped(self._forgiven))
            for route in super().routes
        )

    def _own_faults(self) -> Iterator[str]:
        return iter(())  # Those of the whole life have been looked for.

    def _stated_capacities(self) -> Iterator[Capacity]:
        state, full = self.state, self._full
        _, _, ore, _, fill, *_ = self._rows_in_full()
        parts = {"work": (state.kept, state.left[state.kept]), "process": ore, "backfill": fill}
        for whole in stated_capacities(full.mine, self.horizon, self.resources, self.slack):
            rows, left = parts[whole.of]
            is_active, (low, high) = whole.crews is not None, whole.band
            yield whole._replace(
                use=whole.use[rows] * (left > 0 if is_active else left),
                band=Band(self._from_past(low, -np.inf), self._from_past(high, np.inf)),
                crews=np.arange(len(rows)) if is_active else None,
            )

    @cached_property
    def goals(self) -> Goals:
        return super().goals.mapped(self._forgiven)

    @cached_property
    def piled(self) -> Piled:
        full, (heads, paying) = self._full, super().piled
        for p in (p for p, pile in enumerate(self.stockpiles) if pile.is_mixed):
            heads[:, p] = held_grades(full, full.history, p, full.heads)[..., -1]
            paying[:, :, p] = [held_grades(full, full.history, p, route.paying)[..., -1] for route in full.routes]
        return Piled(heads, paying)

    @cached_property
    def reclaim_grades(self) -> Floats:
        return self._full.reclaim_grades

    @cached_property
    def pile_capacity_t(self) -> Floats:
        return self._from_past(super().pile_capacity_t, np.inf)

    @cached_property
    def most_levels(self) -> Floats:
        return self._from_past(super().most_levels, np.inf)

    @cached_property
    def carried(self) -> Carried:
        full, history = self._full, self._full.history
        sent_t = history.stockpiled.sum(axis=2) * full.mine.source_feed_t
        held_t = sent_t.sum(axis=1) - history.reclaimed_t.sum(axis=1)
        surplus = (full.pile_excess * sent_t).sum(axis=2)
        # Doing nothing more misses the later targets too, which this problem charges for itself.
        outcome, later, ores = (
            outcome_of(full, history),
            slice(full.through, None),
            [r.goals.ore_t for r in full.routes],
        )
        penalty = outcome.values.penalty - sum(float(ore.low[later] @ ore.under[later]) for ore in ores)
        npv = outcome.values.planned_npv
        own = own_costs_of(full, history) @ full.prices.discount  # They are priced whole.
        return Carried(
            np.maximum(held_t, 0), np.maximum(surplus, 0), float(npv + own - penalty), outcome.planned_npv - npv
        )

    @cached_property
    def due(self) -> Ints:
        return np.select([self.state.only_fill, self.state.half_mined], [PAST, NEXT], -1)[self.state.stopes]

    def _runs(self, runs: Runs, done: Floats, left: Floats) -> Runs:
        assert self._full.actuals is not None
        run = 0 if self._full.actuals.fresh_runs else (done > TOLERANCE).sum(axis=1)
        least = np.clip(runs.least / np.where(left > 0, left, 1.0), SMALLEST_FRACTION, 1.0) - self.slack
        return Runs(np.maximum(runs.longest - run, 1)[self.state.stopes], least[self.state.stopes])

    @cached_property
    def extraction(self) -> Runs:
        full = self._full
        return self._runs(full.extraction, full.history.extracted, self.state.left[: full.stopes])

    @cached_property
    def filling(self) -> Runs:
        return self._runs(self._full.filling, self._full.history.backfilled, self.state.unfilled)

    def _rows_in_full(self) -> list[tuple[Ints, Floats]]:
        """For each part of a schedule, where its rows lie in the whole mine's, and what is left of each."""
        state, stopes = self.state, self._full.stopes
        sources = state.kept[self.mine.sources]
        ore = np.searchsorted(self._full.mine.sources, sources), state.left[sources]
        piles = np.arange(len(self.stockpiles)), np.ones(len(self.stockpiles))
        developed = (state.segments, state.left[stopes + state.segments])
        extracted = (state.stopes, state.left[state.stopes])
        return [developed, extracted, ore, ore, (state.stopes, state.unfilled[state.stopes]), piles, ore, piles]

    def _in_whole_life(self, parts: Sequence[Any]) -> tuple[Problem, list[Any]]:
        full, found = self._full, []
        later = sp.diags_array(
            np.ones(self.periods - NEXT), offsets=full.through, shape=(self.periods - NEXT, full.periods)
        )
        history = parts_of(full.history)
        for kind, part, past, (rows, left) in zip(fields(Schedule), parts, history, self._rows_in_full(), strict=True):
            if kind.name in STACKED and past.ndim == 2:
                found.append([before + own[NEXT:] @ later for before, own in zip(past, part, strict=True)])
                continue
            placed = sp.csr_array((left, (rows, np.arange(len(rows)))), (past.shape[-2], len(rows)))
            if kind.name in STACKED:
                found.append([before + placed @ own[:, NEXT:] @ later for before, own in zip(past, part, strict=True)])
            else:
                found.append(past + placed @ part[:, NEXT:] @ later if len(rows) else past)
        return full, found

    def whole(self, schedule: Schedule) -> tuple[Problem, Schedule]:
        full, parts = self._in_whole_life(parts_of(schedule))
        shapes = (getattr(full.history, part.name).shape for part in fields(Schedule))
        return full, Schedule(*(np.reshape(part, shape) for part, shape in zip(parts, shapes, strict=True)))

    def part_of(self, schedule: Schedule) -> Schedule:
        """The later periods of a schedule of the whole life. They need not fit what history left."""
        parts = []
        for part, (rows, left) in zip(fields(Schedule), self._rows_in_full(), strict=True):
            later = getattr(schedule, part.name)[..., rows, -self.periods :]
            parts.append(self._from_past(later * np.divide(1, left, np.zeros(len(left)), where=left > 0)[:, None], 0.0))
        parts[1][self.due == PAST, PAST] = 1.0
        return Schedule(*parts)


def remaining(problem: Problem) -> Remaining:
    """What is left to plan of a problem that has actuals."""
    state = _State(problem)
    mine = state.mine()
    rows = np.searchsorted(problem.mine.sources, state.kept[mine.sources])
    settings = {part.name: getattr(problem, part.name) for part in fields(Problem)}
    settings |= {"mine": mine, "grades": problem.grades[rows], "actuals": None}
    settings["counted"] = None if problem.counted is None else problem.counted[rows]
    return Remaining(**settings, state=state)
