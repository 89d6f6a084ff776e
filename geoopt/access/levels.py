"""The drives of each level: to every stope's floor, to muck it, and to its back, to drill and fill it.

A district is worked out along its strike, out toward its footwall, and up. All the sizes here are our assumptions.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.access.paths import sloped
from geoopt.arrays import Floats, Ints
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import centres, mean_strike, sizes, solids_of
from geoopt.mine.headings import DRIVE_M
from geoopt.mine.sequence import Layout, entry_of, has_uneven_floors
from geoopt.mine.solids import Solid

ALONG, OUT, UP = range(3)

_NARROW_M = 12.0  # Ore up to this wide is mined from drives along it,
_ONE_ROW = 1.3  # unless more than so many stopes lie abreast, on average.
_STEEPEST_FLAT = 50.0  # Degrees of dip, up to which a body with uneven floors is taken as flat.
_ONE_LEVEL_M = 2.0  # Floors and backs that are this near in height share their drives.
_REACHED_M = 1.5  # A drive serves a stope whose wall is this near its centre line.
_FACE_GRID = np.linspace(0, 1, 9)


class Heading(NamedTuple):
    """A drive that starts from an earlier one of its level, or with a ``parent`` of −1 from the level's entry."""

    prefix: str
    line: Floats
    parent: int
    level: str
    floors: Sequence[int] = ()  # the stopes that are mucked from it
    backs: Sequence[int] = ()


class Level(NamedTuple):
    entry: Floats
    headings: Sequence[Heading]

    @property
    def name(self) -> str:
        return self.headings[0].level


class _Face(NamedTuple):
    """Points over a stope's floor or its back."""

    stope: int
    is_floor: bool
    points: Floats
    middle: Floats

    def walls(self, along_m: float) -> tuple[float, float]:
        """Its inner and its outer edge, at a place along the strike."""
        apart = abs(self.points[:, ALONG] - along_m)
        across = self.points[apart <= apart.min() + 1.0, OUT]
        return float(across.min()), float(across.max())


def _faces(solid: Solid) -> Iterator[Floats]:
    """The floor, and then the back."""
    if solid.corners is not None:
        a, b = (weights.reshape(-1, 1) for weights in np.meshgrid(_FACE_GRID, _FACE_GRID))
        for ring in sorted(solid.corners.reshape(2, 4, 3), key=lambda ring: ring[:, UP].mean()):
            yield (1 - b) * ((1 - a) * ring[0] + a * ring[1]) + b * ((1 - a) * ring[3] + a * ring[2])
        return
    points = np.vstack([solid.vertices, solid.surface(2000)[0]])
    yield from (points[abs(points[:, UP] - z) <= 1.0] for z in solid.bounds[:, UP])


def _runs(faces: Sequence[_Face], axis: int, within_m: float) -> list[list[_Face]]:
    """In order along an axis, in groups that are each no longer than this."""
    found: list[list[_Face]] = []
    for face in sorted(faces, key=lambda face: face.middle[axis]):
        if not found or face.middle[axis] - found[-1][0].middle[axis] > within_m:
            found.append([])
        found[-1].append(face)
    return found


class District:
    """Some stopes that share a strike, with their levels from the top down.

    ``members`` are their rows in the mine's table. ``layout`` has the sequence in which they are to be mined.
    """

    def __init__(self, stopes: pd.DataFrame, members: Ints, skins: Sequence[Floats], layout: Layout) -> None:
        own, skin = stopes.iloc[members], np.vstack([skins[k] for k in members])
        self.members, self.origin, self._names = (
            members,
            centres(own)[0] * [1, 1, 0],
            stopes["level"].astype(str).tolist(),
        )
        normal = np.linalg.eigh(np.cov(skin.T))[1][:, 0]
        self.is_flat = has_uneven_floors(own) and bool(abs(normal[UP]) > np.cos(np.radians(_STEEPEST_FLAT)))
        self.axes = self._axes(own)
        self.skin, self._length_m = self.local(skin), float(np.median(sizes(own)[:, 0]))
        faces = []
        for k, solid in zip(members, solids_of(own), strict=True):
            floor, back = (self.local(points) for points in _faces(solid))
            faces.append(_Face(k, True, floor, floor.mean(axis=0)))
            if back[:, UP].mean() - floor[:, UP].mean() > DRIVE_M + 1:  # A lower back is reached from the floor.
                faces.append(_Face(k, False, back, back.mean(axis=0)))
        self.is_longitudinal = not self.is_flat and self._is_narrow(own, faces, layout)
        self.layout = layout.model_copy(update={"sequence": "retreat"}) if self.is_longitudinal else layout
        if self.is_flat:
            by_role = ([face for face in faces if face.is_floor == is_floor] for is_floor in (False, True))
            levels = [self._through_the_sills(part) for part in by_role if part]
        else:
            levels = [self._along_the_strike(part) for part in _runs(faces, UP, _ONE_LEVEL_M)]
        self.levels = sorted(levels, key=lambda level: -level.entry[UP])

    def _axes(self, own: pd.DataFrame) -> Floats:
        """Out is toward the footwall: the side that the body rises to. A flat one may rise along its length."""
        axes = box_axes(mean_strike(own))
        places = (centres(own) - centres(own).mean(axis=0)) @ axes.T
        if self.is_flat:
            rise = np.linalg.lstsq(places[:, :2], places[:, UP], rcond=None)[0]
            return np.array(
                [axes[1 - (out := int(abs(rise).argmax()))], axes[out] * (np.sign(rise[out]) or 1), axes[UP]]
            )
        lean = sum((back.mean(axis=0) - floor.mean(axis=0)) @ axes[OUT] for floor, back in map(_faces, solids_of(own)))
        lean = lean if abs(lean) > 1e-3 * len(own) else places[:, OUT] @ places[:, UP]
        return np.asarray(axes * [[1], [1 if lean >= 0 else -1], [1]])

    def local(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self.axes.T)

    def placed(self, local: Floats) -> Floats:
        return np.asarray(self.origin + local @ self.axes)

    def _is_narrow(self, own: pd.DataFrame, faces: Sequence[_Face], layout: Layout) -> bool:
        if layout.access != "auto":
            return layout.access == "longitudinal"
        levels = _runs([face for face in faces if face.is_floor], UP, _ONE_LEVEL_M)
        stations = sum(len(_runs(level, ALONG, self._length_m / 3)) for level in levels)
        return bool(len(own) <= _ONE_ROW * stations and sizes(own)[:, 1].sum() <= _NARROW_M * stations)

    def _heading(
        self, prefix: str, line: Floats | list[Floats], parent: int, level: str, faces: Sequence[_Face]
    ) -> Heading:
        floors, backs = ([face.stope for face in faces if face.is_floor == is_floor] for is_floor in (True, False))
        return Heading(prefix, np.array(line), parent, level, floors, backs)

    def _in_the_ore(self, station: Sequence[_Face], along_m: float) -> float:
        """The middle of the outermost floor, or of the part of it that also lies over a back."""
        walls = [
            face.walls(along_m) for face in sorted(station, key=lambda face: (not face.is_floor, -face.middle[OUT]))
        ]
        inner, outer = walls[0]
        for low, high in walls[1:]:
            if min(outer, high) - max(inner, low) > 1:
                inner, outer = max(inner, low), min(outer, high)
        return (inner + outer) / 2

    def _spine(self, stations: Sequence[Sequence[_Face]], z: float) -> Floats:
        """The level's main drive at each station: in the ore, or else clear of it in the footwall."""
        along = np.array([np.mean([face.middle[ALONG] for face in station]) for station in stations])
        if self.is_longitudinal:
            across = [self._in_the_ore(station, along_m) for station, along_m in zip(stations, along, strict=True)]
        else:
            near, across = self.skin[abs(self.skin[:, UP] - z - DRIVE_M / 2) <= DRIVE_M + _ONE_LEVEL_M], []
            for n in range(len(along)):
                low, high = along[max(n - 1, 0)] - DRIVE_M, along[min(n + 1, len(along) - 1)] + DRIVE_M
                beside = near[(near[:, ALONG] >= low) & (near[:, ALONG] <= high), OUT]
                across.append(beside.max(initial=stations[n][0].middle[OUT]) + self.layout.crosscut_m)
        return np.column_stack([along, across, np.full(len(along), z)])

    def _crosscuts(self, station: Sequence[_Face], point: Floats, parent: int, headings: list[Heading]) -> None:
        """From the main drive to the nearest wall of each stope that it does not pass through, on either side."""
        for side in (-1, 1):
            apart = [min(side * (wall - point[OUT]) for wall in face.walls(point[ALONG])) for face in station]
            start, before, waiting = point, parent, sorted((m, n) for n, m in enumerate(apart) if m > _REACHED_M)
            while waiting:
                together = [entry for entry in waiting if entry[0] <= waiting[0][0] + DRIVE_M]
                end, waiting = point + np.array([0, side * together[-1][0], 0]), waiting[len(together) :]
                faces = [station[n] for _, n in together]
                headings.append(self._heading("XC", [start, end], before, headings[0].level, faces))
                start, before = end, len(headings) - 1

    def _along_the_strike(self, faces: Sequence[_Face]) -> Level:
        floors = [face for face in faces if face.is_floor] or faces
        stations, name = _runs(faces, ALONG, self._length_m / 3), self._names[floors[0].stope]
        spine = self._spine(stations, float(np.mean([face.middle[UP] for face in floors])))
        first = int(
            abs(spine[:, ALONG] - entry_of(np.array([face.middle[ALONG] for face in floors]), self.layout)).argmin()
        )
        headings: list[Heading] = []
        for side, order in ((1, range(first, len(spine))), (-1, range(first, -1, -1))):
            reached, parent = spine[first], -1
            for n in order:
                # The drive goes on past the station: in ore to the stope's end, and else just to make a turn-out.
                toward = spine[n + side] - spine[n] if 0 <= n + side < len(spine) else np.array([side, 0, 0.0])
                past_m = self._length_m / 2 if self.is_longitudinal else DRIVE_M / 2
                end = spine[n] + toward * min(past_m / abs(toward[ALONG]), 0.5 if abs(toward[ALONG]) > 1 else np.inf)
                walls = [face.walls(spine[n, ALONG]) for face in stations[n]]
                met = [low - _REACHED_M <= spine[n, OUT] <= high + _REACHED_M for low, high in walls]
                served = [face for face, is_met in zip(stations[n], met, strict=True) if is_met]
                if n == first and side == -1 and not self.is_longitudinal:
                    continue
                line = [spine[n], end] if n == first else [reached, spine[n], end]
                headings.append(self._heading("ORE" if self.is_longitudinal else "DRV", line, parent, name, served))
                reached, parent = end, len(headings) - 1
                if n != first or side == 1:
                    self._crosscuts(stations[n], spine[n], parent, headings)
        return Level(spine[first], headings)

    def _through_the_sills(self, faces: Sequence[_Face]) -> Level:
        """A flat body's drives are the shortest tree through its floors, or its backs, within the gradient."""
        points, gradient = np.array([face.middle for face in faces]), self.layout.decline_gradient
        edge = int((points[:, OUT] - 0.2 * abs(points[:, ALONG] - np.median(points[:, ALONG]))).argmax())
        entry = np.array([points[edge, ALONG], faces[edge].points[:, OUT].max() + DRIVE_M, points[edge, UP]])
        lengths, parents, starts = (
            np.full(len(points), np.inf),
            np.full(len(points), -1),
            np.tile(entry, (len(points), 1)),
        )
        lengths[edge], is_left, headings = 0.0, np.ones(len(points), dtype=bool), list[Heading]()
        while is_left.any():
            n = int(np.where(is_left, lengths, np.inf).argmin())
            line, is_left[n] = sloped(starts[n], points[n], gradient), False
            headings.append(self._heading("ORE", line, int(parents[n]), self._names[faces[n].stope], [faces[n]]))
            direct, needed = np.hypot(*(points - points[n])[:, :2].T), abs(points[:, UP] - points[n, UP]) / gradient
            through = np.maximum(direct, needed) + 0.5 * np.maximum(needed - direct, 0)  # A straight drive is better.
            nearer = through < lengths
            lengths[nearer], parents[nearer], starts[nearer] = through[nearer], len(headings) - 1, points[n]
        return Level(entry, headings)
