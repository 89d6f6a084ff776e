"""Check centre lines against the rules of development. It shares no code with their drawing, but for the ground."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from geoopt.arrays import Bools, Floats
from geoopt.mine.geometry import solids_of
from geoopt.mine.headings import DRIVE_M, LINE
from geoopt.mine.mine import Mine
from geoopt.mine.sequence import Layout
from geoopt.mine.solids import Solid
from geoopt.mine.surface import Ground, ground_of
from geoopt.notes import some

_STEP_M = 1.0
_SLACK_M = 1.0  # by which a line may miss another, or the ground
_SLACK = 0.02  # of a length, a gradient or a radius
_REACH_M = 4.0  # from a drive's centre line to a floor or a back that it serves
_HANGING_M = 60.0  # A ramp that has a stope straight under it, within this, is in that stope's hanging wall.
_SURFACE_POINTS = 400

RULES = {
    "length": "segments are not as long as their centre lines",
    "joined": "segments start neither at the surface nor on one that comes before them",
    "gradient": "ramps are steeper than layout.decline_gradient",
    "turning": "ramps turn more tightly than layout.turning_radius_m",
    "stand_off": "ramps come nearer to a stope than layout.stand_off_m",
    "footwall": "ramps pass over stopes, in their hanging wall",
    "cover": "segments rise above the ground",
    "orepass": "ore passes are neither level nor as steep as layout.orepass_dip",
    "ventilation": "airways are too steep for a drive, and flatter than layout.raise_dip",
    "floor": "stopes wait for no drive at their floor",
    "back": "stopes wait for no drive at their back",
    "exits": "stopes do not have two exits that are layout.exits_apart_m apart",
}


class Finding(NamedTuple):
    """One of the RULES, and the segments or the stopes that break it."""

    rule: str
    ids: tuple[str, ...]

    def __str__(self) -> str:
        return f"{len(self.ids)} {RULES[self.rule]}: {some(self.ids, 5)}"


def _stepped(line: Floats) -> Floats:
    run = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    steps = np.linspace(0, run[-1], int(run[-1] / _STEP_M) + 2)
    return np.column_stack([np.interp(steps, run, axis) for axis in line.T])


def _slopes(line: Floats) -> Floats:
    """Of each leg, in degrees. One that is too short to have a slope is passed over."""
    legs = np.diff(line, axis=0)
    legs = legs[np.linalg.norm(legs, axis=1) > 0.1]
    return np.asarray(np.degrees(np.arctan2(abs(legs[:, 2]), np.hypot(legs[:, 0], legs[:, 1]))))


def _tightest_m(points: Floats, radius_m: float) -> float:
    """The least radius of a circle through three points that are half of the allowed radius apart."""
    gap = max(round(radius_m / 2 / _STEP_M), 1)
    first, second = points[gap:-gap, :2] - points[: -2 * gap, :2], points[2 * gap :, :2] - points[gap:-gap, :2]
    turns = abs(np.angle((second @ [1, 1j]) * np.conj(first @ [1, 1j])))
    chords = (np.hypot(*first.T) + np.hypot(*second.T)) / 2
    return float((chords / np.maximum(2 * np.sin(turns / 2), 1e-9)).min(initial=np.inf))


class _Checker:
    def __init__(self, mine: Mine, layout: Layout, ground: Ground | None) -> None:
        self.mine, self.layout, self.ground, self.solids = mine, layout, ground, solids_of(mine.stopes)
        self.lines = {n: line for n, line in enumerate(mine.developments.get(LINE, ())) if line is not None}
        self.points, self.kinds = (
            {n: _stepped(line) for n, line in self.lines.items()},
            mine.developments["kind"].tolist(),
        )
        self.new = [n for n in self.lines if mine.length_m[n] > 0]  # One with no length to drive is there already.
        self.ramps = [n for n in self.new if self.kinds[n] == "capital"]
        self.steepest = np.degrees(np.arctan(layout.decline_gradient * (1 + _SLACK)))

    def before(self, activity: int) -> Bools:
        return self.mine.ancestors(activity)[len(self.solids) :]

    @cached_property
    def heights(self) -> dict[int, Floats]:
        """Of each point above the ground; or if that is not known, 0 for the start of a segment that waits for none."""
        if self.ground:
            every = np.vstack(list(self.points.values()))
            ends = np.cumsum(list(map(len, self.points.values())))[:-1]
            return dict(zip(self.points, np.split(every[:, 2] - self.ground.z(every), ends), strict=True))
        is_first = {n: not self.mine.links_to[len(self.solids) + n] for n in self.points}
        return {
            n: np.r_[0 if is_first[n] else -np.inf, np.full(len(own) - 1, -np.inf)] for n, own in self.points.items()
        }

    @cached_property
    def network(self) -> tuple[KDTree, Floats]:
        """All the points, and the segment of each."""
        return KDTree(np.vstack(list(self.points.values()))), np.repeat(
            list(self.points), list(map(len, self.points.values()))
        )

    @cached_property
    def skins(self) -> list[tuple[Floats, Floats]]:
        return [solid.surface(_SURFACE_POINTS) for solid in self.solids]

    def is_joined(self, n: int) -> bool:
        tree, segment = self.network
        met = segment[tree.query_ball_point(self.lines[n][0], _SLACK_M + _STEP_M / 2)]
        before = self.before(len(self.solids) + n)
        is_undrawn = (
            any(earlier not in self.lines for earlier in np.flatnonzero(before))
            if len(self.lines) < len(before)
            else False
        )
        return bool(abs(self.heights[n][0]) <= _SLACK_M or before[met].any() or is_undrawn)

    def turns_tightly(self, n: int) -> bool:
        """A ramp that only carries on from another is judged together with the end of that."""
        tree, segment = self.network
        met = [
            other for other in set(segment[tree.query_ball_point(self.lines[n][0], _SLACK_M)]) if other in self.ramps
        ]
        points = self.points[n]
        if len(others := [other for other in met if other != n]) == 1 and np.allclose(
            self.lines[others[0]][-1], points[0], 0, 0.1
        ):
            points = _stepped(np.vstack([self.lines[others[0]], self.lines[n]]))[-len(points) - 30 :]
        return _tightest_m(points, self.layout.turning_radius_m) < self.layout.turning_radius_m * (1 - _SLACK)

    def near_stopes(self) -> Iterator[Finding]:
        tree = KDTree(np.vstack([*(points for points, _ in self.skins), *(solid.vertices for solid in self.solids)]))
        least_m, middles = self.layout.stand_off_m * (1 - _SLACK), KDTree([solid.centre for solid in self.solids])
        near = [n for n in self.ramps if np.isfinite(tree.query(self.points[n], distance_upper_bound=least_m)[0]).any()]
        yield self.of_segments("stand_off", near)
        over = []
        for n in self.ramps:
            below = (self.points[n][::3, None] - np.outer(np.arange(0, _HANGING_M, 2), [0, 0, 1])).reshape(-1, 3)
            below = below[np.isfinite(tree.query(below, distance_upper_bound=DRIVE_M)[0])]
            nearest = np.unique(middles.query(below, range(1, min(4, middles.n) + 1))[1]) if len(below) else ()
            over += [n] if any(self.solids[k].contains(below).any() for k in nearest) else []
        yield self.of_segments("footwall", over)

    def _face(self, k: int, side: int) -> Floats:
        """Points on a stope's floor, with a ``side`` of −1, or on its back."""
        solid: Solid = self.solids[k]
        if solid.corners is not None:
            ring = max(solid.corners.reshape(2, 4, 3), key=lambda ring: side * ring[:, 2].mean())
            return np.linspace(np.linspace(ring[0], ring[1], 9), np.linspace(ring[3], ring[2], 9), 9).reshape(-1, 3)
        points, normals = self.skins[k]
        points, upward = np.vstack([points, solid.vertices]), np.r_[normals[:, 2], np.zeros(len(solid.vertices))]
        return points[(side * upward > 0.8) | (abs(points[:, 2] - solid.bounds[int(side > 0), 2]) <= _SLACK_M)]

    def unserved(self) -> Iterator[Finding]:
        """A drive reaches a back from below by its own height. A back at the surface needs none."""
        tree, segment = self.network
        failed: dict[str, list[str]] = {"floor": [], "back": [], "exits": []}
        is_drive = np.isin(self.kinds, ("operational", "capital"))
        exits = [(n, self.points[n][end]) for n in self.lines for end in (0, -1) if self.heights[n][end] >= -_SLACK_M]
        exits += [(n, self.points[n][0]) for n in self.lines if n not in self.new]
        for k, name in enumerate(self.mine.stope_ids):
            before, floor, back = self.before(k), self._face(k, -1), self._face(k, 1)
            for rule, points in {"floor": floor, "back": np.vstack([back, back - [0, 0, DRIVE_M]])}.items():
                met = segment[np.concatenate(tree.query_ball_point(points, _REACH_M)).astype(int)]
                if not (before & is_drive)[met].any() and not (rule == "back" and self._is_at_the_surface(back)):
                    failed[rule].append(name)
            own = np.array([point[:2] for n, point in exits if before[n]]).reshape(-1, 2)
            if pdist(own).max(initial=0) < self.layout.exits_apart_m:
                failed["exits"].append(name)
        yield from (Finding(rule, tuple(names)) for rule, names in failed.items())

    def _is_at_the_surface(self, back: Floats) -> bool:
        return self.ground is not None and bool((self.ground.z(back) - back[:, 2]).min() <= 2 * DRIVE_M)

    def of_segments(self, rule: str, numbers: list[int]) -> Finding:
        return Finding(rule, tuple(self.mine.segment_ids[n] for n in numbers))

    def between(self, kind: str, low: float, high: float) -> list[int]:
        """The segments of a kind that have a slope between two."""
        slopes = {n: _slopes(self.lines[n]) for n in self.new if self.kinds[n] == kind}
        return [n for n, own in slopes.items() if ((own > low) & (own < high)).any()]

    def findings(self) -> Iterator[Finding]:
        drawn = {n: np.linalg.norm(np.diff(self.lines[n], axis=0), axis=1).sum() for n in self.new}
        yield self.of_segments(
            "length", [n for n in drawn if abs(drawn[n] - self.mine.length_m[n]) > _SLACK * drawn[n] + 0.1]
        )
        yield self.of_segments("joined", [n for n in self.new if not self.is_joined(n)])
        yield self.of_segments("gradient", self.between("capital", self.steepest, 91))
        yield self.of_segments("turning", [n for n in self.ramps if self.turns_tightly(n)])
        yield from self.near_stopes()
        yield self.of_segments("cover", [n for n in self.new if self.heights[n].max() > _SLACK_M])
        yield self.of_segments("orepass", self.between("orepass", self.steepest, self.layout.orepass_dip - 0.1))
        yield self.of_segments("ventilation", self.between("ventilation", self.steepest, self.layout.raise_dip - 0.1))
        if len(self.lines) == len(self.kinds):  # Else the drive that a stope needs may be one with no line.
            yield from self.unserved()


def check_development(mine: Mine, layout: Layout | None = None, surface: Floats | None = None) -> list[Finding]:
    """Find what could not be built in a mine's drawn development.

    Parameters
    ----------
    mine
        Segments that have no centre line are not checked, and nor then is the way to each stope.
    layout
        The limits on gradients, turns, stand-off and exits.
    surface
        Rows of x, y and z on the ground. Without it the cover is not checked, and a segment that waits for none is
        taken to start at the surface.

    Returns
    -------
    list
        For each rule that is broken, its ``rule`` and the ``ids`` that break it. As text, each is a sentence.
    """
    layout = layout or Layout()
    if all(line is None for line in mine.developments.get(LINE, ())):
        return []
    ground = None if surface is None else ground_of(solids_of(mine.stopes), layout, surface)
    return [finding for finding in _Checker(mine, layout, ground).findings() if finding.ids]
