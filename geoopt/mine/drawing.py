"""Development that could be drawn: 3-D centre lines that follow the stopes, and lengths taken from them.

Everything is worked out along strike, toward the footwall, and up. A steep body gets a decline that loops down its
footwall. On each level an access leads to a footwall drive, from which a crosscut enters each stope at its floor.
A flat body gets a level for each band of floors, with drives through its sills. The layout is our assumption.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import centres, mean_strike, sizes, solids_of
from geoopt.mine.sequence import Layout, entry_of, has_uneven_floors
from geoopt.mine.sill_drives import Junction, groups, junctions, on_seams, seams
from geoopt.mine.surface import surface_z

LINE = "line"
"""The column of the development table that holds each segment's centre line."""

_HEADROOM_M = 5.0  # The rock above and below a heading in which no stope may lie.
_LOOP_M = (120.0, 25.0)  # The longest straight of the decline, and the width of its loops.
_STEEPEST_FLAT = 50.0  # Degrees of dip, up to which a body with uneven floors is taken as flat.
_TALLEST_BAND = 2.0  # A named level whose floors span more than so many stopes' heights gets several sets of drives.
_SKIN_POINTS = 300
_ALONG, _OUT, _UP = range(3)


class _Stop(NamedTuple):
    """A level: its name, where the decline meets it, and its stopes."""

    name: str
    point: Floats
    members: Ints
    junctions: Sequence[Junction] = ()  # in a flat body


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
        self.flat = has_uneven_floors(stopes) and bool(abs(normal[2]) > np.cos(np.radians(_STEEPEST_FLAT)))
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

    def stations(self, members: Ints) -> list[Ints]:
        """Stopes that are abreast of each other, in order along strike."""
        return [members[group] for group in groups(self.centre[members, _ALONG], self.size[members, 0].min() / 2)]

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
                reached[outer] = self.add(f"{name}-{outer + 1}", "operational", points[[inner, outer]], reached[inner])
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

    def steep_level(self, number: int, stop: _Stop, reached: str) -> str:
        """Gives the level's access."""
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
        return access

    def flat_level(self, number: int, stop: _Stop, reached: str) -> str:
        """Gives the level's access. Floors that lie above a junction's own headroom share one raise."""
        drives: list[str] = []
        for n, (point, stopes, parent) in enumerate(stop.junctions):
            if parent < 0:
                heading = self.add(f"ACC{number}", "operational", on_seams(stop.point, point), reached)
            else:
                line = on_seams(stop.junctions[parent].point, point)
                heading = self.add(f"DRV{number}-{n}", "operational", line, drives[parent])
            drives.append(heading)
            high = self.low[stopes, _UP] > point[_UP] + _HEADROOM_M
            self.pairs += [(heading, self.ids[k]) for k in stopes[~high]]
            if high.any():
                top = np.r_[point[:2], self.low[stopes, _UP].max()]
                rise = self.add(f"RSE{number}-{n}", "orepass", [point, top], heading)
                self.pairs += [(rise, self.ids[k]) for k in stopes[high]]
        return drives[0]

    def flat_stops(self) -> list[_Stop]:
        """One level for each band of floors, entered from one side of the body."""
        floors, (length_m, width_m, _) = self.low[:, _UP], np.median(self.size, axis=0)
        corners = np.column_stack([seams(self.centre[:, _ALONG], length_m), seams(self.centre[:, _OUT], width_m)])
        clear = self.high[:, _OUT].max() + 2 * self.layout.crosscut_m
        entry, found = np.array([entry_of(corners[:, _ALONG], self.layout), clear]), []
        for name, members in self.levels.items():
            for band in groups(floors[members], max(_TALLEST_BAND * self.size[:, 2].max(), 2 * _HEADROOM_M)):
                network = junctions(corners, floors, members[band], entry, self.layout.decline_gradient)
                found.append(_Stop(str(name), np.r_[entry, network[0].point[_UP]], members[band], network))
        return sorted(found, key=lambda stop: -stop.point[_UP])

    def steep_stops(self) -> list[_Stop]:
        """The levels from the top down, each with a point that is clear of all stopes as far as the next levels."""
        clear = 2 * self.layout.crosscut_m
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


def draw_development(
    stopes: pd.DataFrame, layout: Layout, surface: Floats | None
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The development table, with its centre lines, and the pairs that tie it to itself and to the stopes."""
    drawing = _Drawing(stopes, layout)
    stops = drawing.flat_stops() if drawing.flat else drawing.steep_stops()
    portal_z = layout.portal_z
    if portal_z is None and surface is not None:
        portal_z = float(surface_z(surface, drawing.origin + stops[0].point @ drawing.axes)[0])
    elif portal_z is None:
        portal_z = drawing.high[:, _UP].max()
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
            access = (drawing.flat_level if drawing.flat else drawing.steep_level)(number, stop, ventilation)
            here = stop.point - np.array([0, layout.crosscut_m / 2, 0])
            if tip is not None:
                orepass = drawing.add(f"PAS{number}", "orepass", [here, tip], access, orepass)
                drawing.pairs += [(orepass, drawing.ids[k]) for k in stop.members]
            tip = here
    return pd.DataFrame(drawing.segments, columns=["id", "kind", "level", "length_m", LINE]), drawing.pairs
