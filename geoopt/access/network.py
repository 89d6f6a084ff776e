"""Put the network together: ramps from the portals, raises for air and a second exit, ore passes, and the levels."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.access.levels import ALONG, UP, District, Level
from geoopt.access.links import Joiner, Link, Starts
from geoopt.access.paths import length_of, points_along, sloped
from geoopt.access.raises import collar_over, foot_under, leaning
from geoopt.access.ramps import BEHIND_M, Ramp
from geoopt.access.site import Rock, Site
from geoopt.arrays import Floats
from geoopt.mine.headings import HAUL, LINE, ROCK_T_PER_M

_TIP_M = 10.0  # from a level's raise to its ore pass


class Segment(NamedTuple):
    """``before`` are earlier segments, and ``haul_m`` is from its start to a portal."""

    prefix: str
    kind: str
    level: str
    line: Floats
    before: Sequence[int]
    haul_m: float
    district: int

    @property
    def end_haul_m(self) -> float:
        return self.haul_m + length_of(self.line)


class _Stop(NamedTuple):
    """The segments that a stop's levels wait for, and its haul."""

    point: Floats
    before: list[int]
    haul_m: float


class Way(NamedTuple):
    """A district with its own ramp, the tonnes at each stop of that, and its own way from the surface."""

    district: District
    joiner: Joiner
    tonnes: Floats
    portal: Link


class Network:
    """Segments, with those that each stope waits for, and each stope's haul."""

    def __init__(self, tonnes: Floats, rock: Rock, site: Site) -> None:
        self.segments: list[Segment] = []
        self.waits: list[list[int]] = [[] for _ in tonnes]
        self.haul_m, self._tonnes, self._rock, self._site, self._district = (
            np.zeros(len(tonnes)),
            tonnes,
            rock,
            site,
            -1,
        )
        self._starts = [Starts.along(np.zeros((1, 3)), 0.0, -1)]
        self._exits: list[Floats] = []
        self.is_sound = True
        self._keep_existing()

    def _add(self, prefix: str, kind: str, level: str, line: Floats, before: Sequence[int], haul_m: float) -> int:
        self.segments.append(Segment(prefix, kind, level, line, [n for n in before if n >= 0], haul_m, self._district))
        if kind == "capital":
            self._starts.append(Starts.along(line, haul_m, len(self.segments) - 1))
        return len(self.segments) - 1

    def _keep_existing(self) -> None:
        """Their haul is taken from the highest point of them all, as the crow flies or else at the gradient."""
        if self._site.existing:
            self._exits.append(top := max(np.vstack(self._site.existing), key=lambda point: point[UP]))
        for line in self._site.existing:
            dense = np.vstack([line[0], points_along(line, 3.0), line[-1]])
            self.segments.append(Segment("OLD", "capital", "", line, [], 0.0, -1))
            starts = Starts.along(dense, 0.0, len(self.segments) - 1)
            climb_m = (top[UP] - starts.points[:, UP]) / self._site.layout.decline_gradient
            self._starts.append(
                starts._replace(haul_m=np.maximum(np.linalg.norm(starts.points - top, axis=1), climb_m))
            )

    def _by_ramp(self, ramp: Ramp, link: Link, names: Sequence[str]) -> list[_Stop]:
        self.is_sound &= bool(np.isfinite(link.cost))
        self._exits += [link.line[0]] if link.segment < 0 else []
        last = [self._add("DEC", "capital", names[link.stop], link.line, [link.segment], link.haul_m)] * len(ramp.stops)
        for side in (range(link.stop, len(last)), range(link.stop, -1, -1)):
            for near, far in itertools.pairwise(side):
                leg = ramp.legs[near] if far > near else ramp.legs[far][::-1]
                last[far] = self._add(
                    "DEC", "capital", names[far], leg, [last[near]], self.segments[last[near]].end_haul_m
                )
        return [_Stop(point, [n], self.segments[n].end_haul_m) for point, n in zip(ramp.stops, last, strict=True)]

    def _by_drives(self, links: Sequence[Link], names: Sequence[str]) -> Iterator[_Stop]:
        for link, name in zip(links, names, strict=True):
            drive = self._add("LNK", "operational", name, link.line, [link.segment], link.haul_m)
            yield _Stop(link.line[-1], [drive], self.segments[drive].end_haul_m)

    def _air_to(self, foot: Floats, name: str, haul_m: float) -> int:
        """A raise from the surface; or if that is shorter, an airway from another district's raises."""
        layout = self._site.layout
        lines = {-1: np.array([collar_over(foot, self._exits, self._rock, layout), foot])}
        for n, one in enumerate(self.segments):
            if one.prefix == "VEN":
                lines[n] = sloped(one.line[-1], foot, layout.decline_gradient)
        by_length = sorted(lines, key=lambda n: length_of(lines[n]))
        first = next(n for n in by_length if n < 0 or self._rock.allows_drive(lines[n]))
        return self._add("VEN", "ventilation", name, lines[first], [first], haul_m)

    def _with_air(self, district: District, stops: list[_Stop], names: Sequence[str]) -> Floats:
        """Raises past every stop, which are its second exit. Gives where the next one starts on each level."""
        layout = self._site.layout
        heads = np.array([stop.point for stop in stops]) - (layout.turning_radius_m + BEHIND_M) * district.axes[ALONG]
        above: list[int] = []
        for n, (stop, name) in enumerate(zip(stops, names, strict=True)):
            if n:
                foot = foot_under(heads[n - 1], heads[n], layout.raise_dip)
                raised = self._add("VEN", "ventilation", name, np.array([heads[n - 1], foot]), above, stop.haul_m)
            else:
                foot, raised = heads[0], self._air_to(heads[0], name, stop.haul_m)
            is_stepped = np.linalg.norm(foot - heads[n]) > 0.01
            line = np.array([stop.point, heads[n], foot] if is_stepped else [stop.point, foot])
            drive = self._add("AIR", "ventilation", name, line, stop.before[:1], stop.haul_m)
            above = [raised, drive] if is_stepped else [raised]
            stop.before.extend([raised, drive])
        return heads

    def _with_passes(
        self, district: District, stops: list[_Stop], feet: Floats, tonnes: Floats, names: Sequence[str]
    ) -> None:
        """Where the way out is lower down, as by an adit, ore is dropped to it if that saves more than it costs."""
        site, out = self._site, int(np.argmin([stop.haul_m for stop in stops]))
        tips = leaning(feet[: out + 1] - _TIP_M * district.axes[ALONG], site.layout.orepass_dip)
        transfers_m = np.linalg.norm(tips - [stop.point for stop in stops[: out + 1]], axis=1)
        hauls_m = stops[out].haul_m + transfers_m[-1] + transfers_m
        saved = site.haulage_per_tm * tonnes[:out] * ([stop.haul_m for stop in stops[:out]] - hauls_m[:-1])
        costs = site.cost_per_m("orepass") * np.linalg.norm(np.diff(tips, axis=0), axis=1)
        gains = (saved - costs - site.cost_per_m("operational") * transfers_m[:-1])[::-1].cumsum()
        if gains.max(initial=0) <= site.cost_per_m("operational") * transfers_m[-1]:
            return
        below = -1
        for n in range(out, out - int(gains.argmax()) - 2, -1):
            stop = stops[n]
            tip = self._add(
                "TIP", "operational", names[n], np.array([stop.point, tips[n]]), stop.before[:1], stop.haul_m
            )
            if n < out:
                below = self._add("PAS", "orepass", names[n], tips[[n + 1, n]], [below, tip], hauls_m[n])
                stops[n] = _Stop(stop.point, [*stop.before, below], hauls_m[n])
            else:
                below = tip

    def _drive(self, prefix: str, level: str, line: Floats, parent: int, haul_m: float) -> int:
        """Add as much of a drive as is underground, or with none give −1. One that enters a hillside is an adit."""
        kept, is_adit = self._rock.underground(line)
        if not len(kept):
            return -1
        return self._add(prefix, "operational", level, kept, [] if is_adit else [parent], 0.0 if is_adit else haul_m)

    def _with_level(self, district: District, level: Level, stop: _Stop) -> None:
        layout, entry = self._site.layout, district.placed(level.entry)
        line = sloped(stop.point, entry, layout.decline_gradient)
        if len(line) == 2 and district.is_longitudinal:  # It meets the ore squarely, and so cuts no other stope.
            turn = district.placed(level.entry + np.array([0, layout.crosscut_m, 0]))
            line = np.vstack([sloped(stop.point, turn, layout.decline_gradient), entry])
        numbers = {-1: self._drive("ACC", level.name, line, stop.before[0], stop.haul_m)}
        for n, heading in enumerate(level.headings):
            line, parent, haul_m = district.placed(heading.line), numbers[heading.parent], 0.0
            if parent >= 0:  # A crosscut leaves its drive a little short of that drive's end.
                haul_m = self.segments[parent].end_haul_m - float(
                    np.linalg.norm(self.segments[parent].line[-1] - line[0])
                )
            numbers[n] = self._drive(heading.prefix, heading.level, line, parent, max(haul_m, 0.0))
            for stope in (*heading.floors, *heading.backs) if numbers[n] >= 0 else ():
                self.waits[stope].append(numbers[n])
            for stope in heading.floors:
                self.waits[stope] += stop.before[1:]
                self.haul_m[stope] = self.segments[numbers[n]].end_haul_m if numbers[n] >= 0 else 0.0

    def reach(self, number: int, way: Way, shares: bool) -> None:
        """Add a district, by its own portal; or if it ``shares``, by the ramps before it where that is cheaper."""
        district, ramp, self._district = way.district, way.joiner.ramp, number
        names = [district.levels[np.flatnonzero(ramp.stop_of == stop)[-1]].name for stop in range(len(ramp.stops))]
        starts, link, drives = Starts.joined(self._starts), way.portal, None
        if shares and len(starts.points):
            dearest = np.inf if self._site.layout.portal else link.cost
            link = way.joiner.cheapest(starts, dearest) or link
            drives = way.joiner.by_drives(starts, link.cost)
        stops = list(self._by_drives(drives, names)) if drives else self._by_ramp(ramp, link, names)
        self._with_passes(district, stops, self._with_air(district, stops, names), way.tonnes, names)
        for level, stop in zip(district.levels, ramp.stop_of, strict=True):
            self._with_level(district, level, stops[stop])

    def costs(self) -> pd.Series:
        """The dollars of driving and haulage, by district."""
        site, new = self._site, [segment for segment in self.segments if segment.district >= 0]
        lengths, haul_m = np.array([[length_of(one.line), one.haul_m] for one in new]).T
        per_m = [site.cost_per_m(one.kind) for one in new] + site.haulage_per_tm * ROCK_T_PER_M * (haul_m + lengths / 2)
        return pd.Series(lengths * per_m).groupby([one.district for one in new]).sum()

    @property
    def cost(self) -> float:
        return float(self.costs().sum() + self._site.haulage_per_tm * self._tonnes @ self.haul_m)

    def tables(self, stope_ids: Sequence[str]) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        """The development table, and the pairs that tie it to itself and to the stopes. What exists has no length."""
        counts, taken, rows = {one.prefix: itertools.count(1) for one in self.segments}, set(stope_ids), []
        top = next(one.level for one in self.segments if one.district >= 0)
        for one in self.segments:
            name = next(name for n in counts[one.prefix] if (name := f"{one.prefix}{n}") not in taken)
            length_m = (
                round(length_of(line := one.line.round(4)), 2) if (line := one.line).size and one.district >= 0 else 0.0
            )
            rows.append((name, one.kind, one.level or top, length_m, round(one.haul_m + length_m / 2, 1), line))
        table = pd.DataFrame(rows, columns=["id", "kind", "level", "length_m", HAUL, LINE])
        names = table["id"].tolist()
        pairs = [(names[before], name) for name, one in zip(names, self.segments, strict=True) for before in one.before]
        return table, pairs + [
            (names[n], name) for name, own in zip(stope_ids, self.waits, strict=True) for n in dict.fromkeys(own)
        ]
