"""Paths that a truck can drive: arcs and straights in plan (Dubins, 1957), long enough for their climb."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats

_STEP_M = 2.0  # between the points of a curve
SPARE, WIDER = 1.01, 1.04  # Lengths and radii are so much over their limits, since a curve is drawn as chords.


class Pose(NamedTuple):
    """A place in plan, and a heading in radians anticlockwise from the first axis."""

    place: Floats
    heading: float


class Piece(NamedTuple):
    """``curvature`` is one over the radius, above 0 to the left, and 0 on a straight."""

    curvature: float
    length_m: float


def length_of(line: Floats) -> float:
    return float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())


def _left_of(heading: float) -> Floats:
    return np.array([-np.sin(heading), np.cos(heading)])


def shortest_paths(start: Pose, end: Pose, radius_m: float) -> Iterator[list[Piece]]:
    """Each way to join two poses by an arc, a straight and an arc."""
    for first, last in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        centres = [
            pose.place + side * radius_m * _left_of(pose.heading) for pose, side in ((start, first), (end, last))
        ]
        step, aside_m = centres[1] - centres[0], (first - last) * radius_m
        if step @ step >= aside_m**2:
            straight_m = float(np.sqrt(step @ step - aside_m**2))
            heading = np.arctan2(step[1], step[0]) + np.arctan2(aside_m, straight_m)
            turns = np.array([first * (heading - start.heading), last * (end.heading - heading)])
            arcs_m = np.maximum((turns + 1e-9) % (2 * np.pi) - 1e-9, 0) * radius_m
            yield [Piece(first / radius_m, arcs_m[0]), Piece(0.0, straight_m), Piece(last / radius_m, arcs_m[1])]


def lengthened(pieces: list[Piece], needed_m: float) -> Iterator[list[Piece]]:
    """A path of an arc, a straight and an arc as it is; or if that is too short, with whole laps at several places."""
    first, straight, last = pieces
    if (short_m := needed_m - sum(piece.length_m for piece in pieces)) <= 0:
        yield pieces
        return
    laps = int(np.ceil(short_m * abs(first.curvature) / (2 * np.pi)))
    for share in (0.5, 0.85, 0.15):
        for curvature in (first.curvature, -first.curvature):
            before, after = (Piece(0.0, part * straight.length_m) for part in (share, 1 - share))
            yield [first, before, Piece(curvature, laps * 2 * np.pi / abs(curvature)), after, last]


def traced(start: Pose, pieces: Sequence[Piece], start_z: float, end_z: float) -> Floats:
    """Evenly spaced points along a path that climbs at one gradient."""
    total_m = sum(piece.length_m for piece in pieces)
    along = np.linspace(0, total_m, max(int(total_m / _STEP_M), 1) + 1)
    places, heading, begun_m = np.full(len(along), complex(*start.place)), start.heading, 0.0
    for curvature, length_m in pieces:
        driven = np.clip(along - begun_m, 0, length_m)
        places += np.exp(1j * heading) * (
            (np.exp(1j * curvature * driven) - 1) / (1j * curvature) if curvature else driven
        )
        heading, begun_m = heading + curvature * length_m, begun_m + length_m
    return np.column_stack([places.real, places.imag, np.linspace(start_z, end_z, len(along))])


def sloped(start: Floats, end: Floats, gradient: float) -> Floats:
    """A straight drive between two points; or if that is too steep, one with a bend that makes it long enough."""
    step, needed_m = (end - start)[:2], SPARE * abs(end[2] - start[2]) / gradient
    if (direct_m := float(np.hypot(*step))) * SPARE >= needed_m:
        return np.array([start, end])
    aside = np.array([-step[1], step[0], 0]) / direct_m if direct_m > 1e-6 else np.array([1.0, 0, 0])
    return np.array([start, (start + end) / 2 + aside * np.sqrt(needed_m**2 - direct_m**2) / 2, end])


def points_along(line: Floats, step_m: float) -> Floats:
    """The middles of equal steps of about this length."""
    run = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    count = max(round(run[-1] / step_m), 1)
    return np.column_stack([np.interp((np.arange(count) + 0.5) / count * run[-1], run, axis) for axis in line.T])
