"""Development that could be drawn: 3-D centre lines that follow the stopes, and lengths taken from them.

Everything is worked out along strike, toward the footwall, and up. A steep body gets a decline that loops down its
footwall. On each level an access leads to a footwall drive, from which a crosscut enters each stope at its floor.
A flat body gets drives beneath its rows, and a raise up to each stope. The layout is our assumption.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import centres, mean_strike, sizes, solids_of
from geoopt.mine.sequence import Layout, entry_of

LINE = "line"
"""The column of the development table that holds each segment's centre line."""

_HEADROOM_M = 5.0  # The rock above and below a heading in which no stope may lie.
_LOOP_M = (120.0, 25.0)  # The longest straight of the decline, and the width of its loops.
_SKIN_POINTS = 300
_ALONG, _OUT, _UP = range(3)


class _Stop(NamedTuple):
    """A level: its name, where the decline meets it, and its stopes."""

    name: str
    point: Floats
    members: Ints


def _groups(values: Floats, apart: float) -> list[Ints]:
    """Positions of values, in rising order, in groups that each span less than ``apart``."""
    groups: list[list[int]] = []
    for at in np.argsort(values, kind="stable"):
        if not groups or values[at] - values[groups[-1][0]] >= apart:
            groups.append([])
        groups[-1].append(at)
    return [np.array(group) for group in groups]


def _loops(start: Floats, end: Floats, gradient: float) -> Floats:
    """A decline between two points that keeps to a gradient, and lies nowhere nearer the stopes than they do."""
    needed, direct = abs(end[_UP] - start[_UP]) / gradient, float(np.linalg.norm((end - start)[:2]))
    straight, width = _LOOP_M
    path = np.array([start[:2], end[:2]])
    if direct < needed:
        loops = int(np.ceil((needed - direct) / (2 * (straight + width))))
        leg_m = (needed - direct) / loops / 2
        wide = min(width, leg_m / 2)
        loop = start[:2] + np.array([[leg_m - wide, 0], [leg_m - wide, wide], [0, wide], [0, 0]])
        path = np.vstack([start[:2], *[loop] * loops, *([end[:2]] if direct > 1e-9 else [])])
    run = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    return np.column_stack([path, start[_UP] + (end[_UP] - start[_UP]) * run / max(run[-1], 1e-9)])


class _Drawing:
    def __init__(self, stopes: pd.DataFrame, layout: Layout) -> None:
        self.layout, self.ids, self.solids = layout, [str(name) for name in stopes["id"]], solids_of(stopes)
        self.origin, self.axes, self.size = centres(stopes)[0] * [1, 1, 0], box_axes(mean_strike(stopes)), sizes(stopes)
        skins = [np.vstack([solid.vertices, solid.surface(_SKIN_POINTS)[0]]) for solid in self.solids]
        normal = np.linalg.eigh(np.cov(np.vstack(skins).T))[1][:, 0]
        if normal[2] * (normal @ self.axes[_OUT]) > 1e-3:  # The footwall is the side under the body.
            self.axes = self.axes * [[1], [-1], [1]]
        skins = [self.local(skin) for skin in skins]
        self.skin, self.centre = np.vstack(skins), self.local(centres(stopes))
        self.low, self.high = (np.array([edge(skin, axis=0) for skin in skins]) for edge in (np.min, np.max))
        self.levels = stopes.groupby(stopes["level"].astype(str).to_numpy()).indices
        uneven = max(np.ptp(self.low[members, _UP]) for members in self.levels.values()) > self.size[:, 2].mean() / 4
        self.flat = bool(uneven and abs(normal[2]) > np.cos(np.radians(50)))
        self.segments: list[tuple[str, str, str, float, Floats]] = []
        self.pairs: list[tuple[str, str]] = []
        self._taken, self.level = set(self.ids), ""

    def local(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self.axes.T)

    def add(self, name: str, kind: str, line: list[Floats] | Floats, *before: str | None) -> str:
        while name in self._taken:
            name += "_"
        points = (self.origin + np.array(line) @ self.axes).round(4)
        length_m = round(float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum()), 2)
        self.segments.append((name, kind, self.level, length_m, points))
        self.pairs += [(first, name) for first in before if first]
        return name

    def outermost(self, heights: tuple[float, float], along: tuple[float, float] = (-np.inf, np.inf)) -> float:
        """How far toward the footwall any stope reaches, near some heights and within a stretch of strike."""
        near = (self.skin[:, _UP] >= min(heights) - _HEADROOM_M) & (self.skin[:, _UP] <= max(heights) + _HEADROOM_M)
        near &= (self.skin[:, _ALONG] >= along[0]) & (self.skin[:, _ALONG] <= along[1])
        return float(self.skin[near, _OUT].max(initial=-np.inf))

    def beneath(self, place: Floats) -> Floats:
        """A point under a place in plan, on the highest surface that clears every floor and keeps to the gradient."""
        apart = np.linalg.norm(
            np.maximum(np.maximum(self.low[:, :2] - place[:2], place[:2] - self.high[:, :2]), 0), axis=1
        )
        return np.r_[place[:2], (self.low[:, _UP] - _HEADROOM_M + self.layout.decline_gradient * apart).min()]

    def draped(self, start: Floats, end: Floats) -> list[Floats]:
        steps = int(np.ceil(np.linalg.norm((end - start)[:2]) / _HEADROOM_M)) + 1
        return [self.beneath(place) for place in np.linspace(start, end, max(steps, 2))]

    def stations(self, members: Ints) -> list[Ints]:
        """Stopes that are abreast of each other, in order along strike."""
        return [members[group] for group in _groups(self.centre[members, _ALONG], self.size[members, 0].min() / 2)]

    def drive(self, stations: list[Ints]) -> Floats:
        """The footwall drive's point at each station."""
        along = np.array([self.centre[station, _ALONG].mean() for station in stations])
        floors = np.array([self.low[station, _UP].min() for station in stations])
        heights = (floors + self.layout.decline_gradient * abs(along[:, None] - along)).min(axis=1)
        points = []
        for n, station in enumerate(stations):
            beside = slice(max(n - 1, 0), n + 2)
            stretch = along[beside].min() - _HEADROOM_M, along[beside].max() + _HEADROOM_M
            out = max(
                self.outermost((heights[beside].min(), heights[beside].max()), stretch),
                self.centre[station, _OUT].max(),
            )
            points.append((along[n], out + self.layout.crosscut_m, heights[n]))
        return np.array(points)

    def chain(self, name: str, points: Floats, first: int, access: str) -> list[str]:
        """Drives outward from one of some points. Gives the heading that reaches each point."""
        reached = [access] * len(points)
        for side in (range(first, len(points)), range(first, -1, -1)):
            for inner, outer in itertools.pairwise(side):
                line = self.draped(points[inner], points[outer]) if self.flat else points[[inner, outer]]
                reached[outer] = self.add(f"{name}-{outer + 1}", "operational", line, reached[inner])
        return reached

    def wall(self, k: int, start: Floats) -> Floats:
        """Where a level crosscut from the footwall meets a stope's floor."""
        floor = self.local(self.solids[k].vertices)
        floor = floor[floor[:, _UP] <= self.low[k, _UP] + 0.05 * self.size[k, 2]]
        halves = [
            floor[side] for side in (floor[:, _ALONG] < start[_ALONG], floor[:, _ALONG] > start[_ALONG]) if side.any()
        ]
        out = np.mean([half[:, _OUT].max() for half in halves]) if halves else floor[:, _OUT].max()
        return np.array([start[_ALONG], min(out, start[_OUT]), start[_UP]])

    def steep_level(self, number: int, stop: _Stop, reached: str) -> tuple[str, Floats]:
        """Gives the level's access, and the point on it from which the ore pass leaves."""
        stations = self.stations(stop.members)
        points = self.drive(stations)
        first = int(abs(points[:, _ALONG] - stop.point[_ALONG]).argmin())
        access = self.add(f"ACC{number}", "operational", [stop.point, points[first]], reached)
        drives = self.chain(f"DRV{number}", points, first, access)
        for n, station in enumerate(stations):
            heading, start = drives[n], points[n]
            for row, k in enumerate(station[np.argsort(-self.centre[station, _OUT], kind="stable")]):
                name = f"XC{number}-{n + 1}.{row + 1}" if len(station) > 1 else f"XC{number}-{n + 1}"
                heading = self.add(name, "operational", [start, end := self.wall(k, start)], heading)
                self.pairs.append((heading, self.ids[k]))
                start = end
        return access, stop.point - np.array([0, self.layout.crosscut_m / 2, 0])

    def flat_level(self, stop: _Stop, reached: str) -> None:
        start = stop.point
        for number, group in enumerate(_groups(-self.centre[:, _OUT], float(np.median(self.size[:, 1])) / 2), 1):
            stations, out = self.stations(group), self.centre[group, _OUT].mean()
            crossing = self.beneath(np.array([stop.point[_ALONG], out]))
            reached, start = self.add(f"ACC{number}", "operational", self.draped(start, crossing), reached), crossing
            lowest = [station[self.low[station, _UP].argmin()] for station in stations]
            points = np.array([self.beneath(self.centre[k]) for k in lowest])
            first = int(np.searchsorted(points[:, _ALONG], crossing[_ALONG]))
            drives = self.chain(f"DRV{number}", np.insert(points, first, crossing, axis=0), first, reached)
            for n, (station, k, drive) in enumerate(
                zip(stations, lowest, drives[:first] + drives[first + 1 :], strict=True)
            ):
                # A stope above another is reached through it.
                column = np.linspace(points[n], np.r_[points[n, :2], self.centre[k, _UP]], 400)
                inside = self.solids[k].contains(self.origin + column @ self.axes)
                top = column[max(inside.argmax() - 1, 0) if inside.any() else -1]
                rise = self.add(f"RSE{number}-{n + 1}", "orepass", [points[n], top], drive)
                self.pairs += [(rise, self.ids[stope]) for stope in station]

    def stops(self) -> list[_Stop]:
        """The levels from the top down, each with a point that is clear of all stopes as far as the next levels."""
        clear, everything = 2 * self.layout.crosscut_m, np.arange(len(self.ids))
        if self.flat:
            place = np.array([entry_of(self.centre[:, _ALONG], self.layout), self.high[:, _OUT].max() + clear])
            return [_Stop(min(self.levels), self.beneath(place), everything)]
        found = []
        for name, members in self.levels.items():
            points = self.drive(self.stations(np.asarray(members)))
            entry = entry_of(points[:, _ALONG], self.layout)
            found.append(_Stop(str(name), points[abs(points[:, _ALONG] - entry).argmin()], np.asarray(members)))
        found.sort(key=lambda stop: -stop.point[_UP])
        heights = [np.inf, *(stop.point[_UP] for stop in found), -np.inf]
        for n, stop in enumerate(found):
            stop.point[_OUT] = max(self.outermost((heights[n], heights[n + 2])), stop.point[_OUT] - clear / 2) + clear
        return found


def draw_development(stopes: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The development table, with its centre lines, and the pairs that tie it to itself and to the stopes."""
    drawing = _Drawing(stopes, layout)
    stops = drawing.stops()
    portal_z = drawing.high[:, _UP].max() if layout.portal_z is None else layout.portal_z
    numbered = list(enumerate(stops, 1))
    below = [entry for entry in numbered if entry[1].point[_UP] <= portal_z]
    above = [entry for entry in numbered[::-1] if entry[1].point[_UP] > portal_z]
    portal = np.r_[(below or above)[0][1].point[:2], portal_z]
    for chain in (below, above):  # An adit serves the levels above it by a ramp of their own.
        start, tip = portal, None
        decline = ventilation = orepass = None
        for number, stop in chain:
            drawing.level = stop.name
            line = _loops(start, stop.point, layout.decline_gradient)
            decline = drawing.add(f"DEC{number}", "capital", line, decline)
            ventilation = drawing.add(f"VEN{number}", "ventilation", [stop.point, start], decline, ventilation)
            start = stop.point
            if drawing.flat:
                drawing.flat_level(stop, ventilation)
                continue
            access, here = drawing.steep_level(number, stop, ventilation)
            if tip is not None:
                orepass = drawing.add(f"PAS{number}", "orepass", [here, tip], access, orepass)
                drawing.pairs += [(orepass, drawing.ids[k]) for k in stop.members]
            tip = here
    return pd.DataFrame(drawing.segments, columns=["id", "kind", "level", "length_m", LINE]), drawing.pairs
