"""The mine: stopes, development segments, and the pairs that order and separate them."""

from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats, Ints
from geoopt.errors import raise_any
from geoopt.mine.faults import mine_faults
from geoopt.mine.headings import HAUL, ROCK_T_PER_M
from geoopt.mine.settings import KINDS
from geoopt.mine.terms import NO_LIMIT, Links, decisions, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Mine:
    """Four tables, checked against each other.

    Arrays number the *activities* with the stopes first, in table order, and the segments after them. The
    *sources* of ore, which have grades, are the stopes and then the segments in ore.

    Parameters
    ----------
    stopes
        Columns id, level, x, y, z, length_m, width_m, height_m, ore_t, waste_t, dilution; optional azimuth, rate_t,
        cost_per_t, haul_m, body, earliest, latest, decision.
    developments
        Columns id, kind, level, length_m; optional rate_m, cost_per_m, ore_t, haul_m, earliest, latest, decision.
    precedence
        Columns before, after; optional share, lag.
    adjacency
        Columns a, b.
    ore_loss
        The fraction of each stope that is left underground. A ``Problem`` sets it from its economics.

    Raises
    ------
    InputError
        If a table lacks a column, an id is unknown or repeated, or the precedence has a cycle.
    """

    stopes: pd.DataFrame
    developments: pd.DataFrame
    precedence: pd.DataFrame
    adjacency: pd.DataFrame
    ore_loss: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        raise_any(mine_faults(self.stopes, self.developments, self.precedence, self.adjacency))

    def __repr__(self) -> str:
        return (
            f"Mine({len(self.stopes)} stopes on {self.stopes['level'].nunique()} levels, "
            f"{self.stopes['ore_t'].sum() / 1e6:.2f} Mt, {len(self.developments)} development segments)"
        )

    @cached_property
    def stope_ids(self) -> list[str]:
        """The ids of the stopes, in the order of their table."""
        return [str(name) for name in self.stopes["id"]]

    @cached_property
    def segment_ids(self) -> list[str]:
        """The ids of the development segments, in the order of their table."""
        return [str(name) for name in self.developments["id"]]

    @cached_property
    def activity_ids(self) -> list[str]:
        """The ids of the stopes, and then of the segments."""
        return self.stope_ids + self.segment_ids

    def _stope(self, column: str) -> Floats:
        return np.array(self.stopes[column], dtype=float)

    @cached_property
    def dilution(self) -> Floats:
        """The barren rock that falls into each stope, as a fraction of its ore."""
        return self._stope("dilution")

    @cached_property
    def feed_t(self) -> Floats:
        """The tonnes that each stope can send to the mill: its ore and its dilution, less any loss."""
        return self._stope("ore_t") * (1 + self.dilution) * (1 - self.ore_loss)

    @cached_property
    def rock_t(self) -> Floats:
        """The tonnes that are hoisted from each stope: its feed and its waste."""
        return self.feed_t + self._stope("waste_t") * (1 - self.ore_loss)

    @cached_property
    def fill_t(self) -> Floats:
        """The tonnes on which backfill is charged."""
        return self._stope("ore_t") + self._stope("waste_t")

    @cached_property
    def volume_m3(self) -> Floats:
        """The void that each stope leaves."""
        return self._stope("length_m") * self._stope("width_m") * self._stope("height_m")

    @cached_property
    def length_m(self) -> Floats:
        """The length of each segment."""
        return np.array(self.developments["length_m"], dtype=float)

    @cached_property
    def kind(self) -> Ints:
        """Each segment's position in KINDS."""
        return np.array([KINDS.index(kind) for kind in self.developments["kind"]], dtype=np.int64)

    @cached_property
    def metres_by_kind(self) -> Floats:
        """Kinds × segments: a segment's length, in the row of its kind."""
        return np.where(self.kind == np.arange(len(KINDS))[:, None], self.length_m, 0.0)

    @cached_property
    def operational(self) -> Bools:
        """Whether each segment is a drive or a crosscut, whose crews count toward the active levels."""
        return np.asarray(self.kind == KINDS.index("operational"))

    @cached_property
    def segment_ore_t(self) -> Floats:
        """The tonnes of ore that driving each segment breaks."""
        return numbers(self.developments, "ore_t", 0.0)

    @cached_property
    def sources(self) -> Ints:
        """The activities that break ore."""
        stopes = len(self.stopes)
        return np.concatenate([np.arange(stopes), stopes + np.flatnonzero(self.segment_ore_t > 0)])

    @cached_property
    def source_ids(self) -> list[str]:
        """The ids of the stopes, and then of the segments in ore."""
        return [self.activity_ids[activity] for activity in self.sources]

    @cached_property
    def source_feed_t(self) -> Floats:
        """The tonnes that each source can send to the mill."""
        return np.concatenate([self.feed_t, self.segment_ore_t])[self.sources]

    @cached_property
    def hoisted_t(self) -> Floats:
        """What each activity counts toward the mining limit."""
        return np.concatenate([self.rock_t, self.segment_ore_t])

    @cached_property
    def work(self) -> Floats:
        """Each activity's tonnes of rock, or metres."""
        return np.concatenate([self.rock_t, self.length_m])

    def _optional(self, of_stopes: str, of_segments: str, blank: float) -> Floats:
        return np.concatenate([numbers(self.stopes, of_stopes, blank), numbers(self.developments, of_segments, blank)])

    @cached_property
    def duration(self) -> Floats:
        """The periods that each activity takes at its rate; 0 without one."""
        return self.work / self._optional("rate_t", "rate_m", np.inf)

    @cached_property
    def own_cost(self) -> Floats:
        """The dollars that each whole activity costs at its own price; NaN without one."""
        return self.work * self._optional("cost_per_t", "cost_per_m", np.nan)

    @cached_property
    def haulage_tkm(self) -> Floats:
        """The tonne-kilometres that each activity sends to a portal; 0 without a haul."""
        broken_t = np.concatenate([self.rock_t, np.maximum(ROCK_T_PER_M * self.length_m, self.segment_ore_t)])
        return np.asarray(broken_t * self._optional(HAUL, HAUL, 0.0) / 1e3)

    @cached_property
    def earliest(self) -> Ints:
        """The first period, from 0, in which each activity may be worked."""
        return self._optional("earliest", "earliest", 1).astype(np.int64) - 1

    @cached_property
    def latest(self) -> Ints:
        """The last such period."""
        return self._optional("latest", "latest", NO_LIMIT).astype(np.int64) - 1

    def _decided(self, word: str) -> Bools:
        return np.concatenate([decisions(table) == word for table in (self.stopes, self.developments)]).astype(bool)

    @cached_property
    def must(self) -> Bools:
        """Whether each activity has to be completed."""
        return self._decided("must")

    @cached_property
    def never(self) -> Bools:
        """Whether each activity is barred."""
        return self._decided("never")

    @cached_property
    def level(self) -> Ints:
        """A number for each activity's level, from 0 at the top."""
        of_stopes, of_segments = self.stopes["level"].astype(str), self.developments["level"].astype(str)
        downward = self.stopes["z"].groupby(of_stopes.to_numpy()).mean().sort_values(ascending=False).index
        names = pd.Index(dict.fromkeys([*downward, *sorted(of_segments)]).keys())
        return names.get_indexer(pd.Index([*of_stopes, *of_segments])).astype(np.int64)

    def _pairs(self, table: pd.DataFrame, first: str, second: str) -> Ints:
        number = {name: position for position, name in enumerate(self.activity_ids)}
        pairs = [(number[str(a)], number[str(b)]) for a, b in zip(table[first], table[second], strict=True)]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def links(self) -> Links:
        """Each link once. One with a share of 0 asks for nothing, and is left out."""
        terms = numbers(self.precedence, "share", 1.0), numbers(self.precedence, "lag", 0.0)
        rows = np.unique(np.column_stack([self._pairs(self.precedence, "before", "after"), *terms]), axis=0)
        before, after, share, lag = rows[rows[:, 2] > 0].T
        return Links(before.astype(np.int64), after.astype(np.int64), share, lag.astype(np.int64))

    @cached_property
    def links_to(self) -> list[list[int]]:
        """For each activity, the positions of the links that it waits for."""
        found: list[list[int]] = [[] for _ in self.activity_ids]
        for link, after in enumerate(self.links.after.tolist()):
            found[after].append(link)
        return found

    @cached_property
    def precedence_pairs(self) -> Ints:
        """Rows of two activity numbers, of which the second waits for the first."""
        return np.unique(np.column_stack([self.links.before, self.links.after]), axis=0)

    @cached_property
    def adjacent_pairs(self) -> Ints:
        """Rows of the numbers of two stopes that may not be open together."""
        return np.unique(np.sort(self._pairs(self.adjacency, "a", "b")), axis=0)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Precedence over activity numbers."""
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.activity_ids)))
        graph.add_edges_from(self.precedence_pairs.tolist())
        return graph

    @cached_property
    def order(self) -> list[int]:
        """Every activity, after all that must precede it."""
        return list(nx.topological_sort(self.graph))

    @cached_property
    def _ancestry(self) -> Ints:
        count = len(self.activity_ids)
        bits = np.zeros((count, -(-count // 8)), dtype=np.uint8)
        for after in self.order:
            for link in self.links_to[after]:
                before = int(self.links.before[link])
                bits[after] |= bits[before]
                if self.links.share[link] == 1:
                    bits[after, before // 8] |= 128 >> before % 8
        return bits

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each stope, those that are adjacent to it."""
        found: list[list[int]] = [[] for _ in range(len(self.stopes))]
        for a, b in self.adjacent_pairs.tolist():
            found[a].append(b)
            found[b].append(a)
        return found

    def ancestors(self, activity: int | Ints) -> Bools:
        """Which activities must be complete before this one, or before any of several, directly or not."""
        bits = np.bitwise_or.reduce(np.atleast_2d(self._ancestry[activity]), axis=0)
        return np.unpackbits(bits, count=len(self.activity_ids)).view(bool)

    def descendants(self, activity: int) -> Bools:
        """Which activities wait for this one, directly or not."""
        return np.asarray(self._ancestry[:, activity // 8] & (128 >> activity % 8) > 0)

    @cached_property
    def depth(self) -> Ints:
        """How many ancestors each activity has."""
        return np.asarray(np.bitwise_count(self._ancestry).sum(axis=1), dtype=np.int64)
