"""The lines of a geologist's drawings of the bodies: a plan, and each body's long section and cross-sections.

Each is a table of points, a and b, in which the rows of one ``part`` make a line or an outline of some ``kind``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import ConvexHull

from geoopt.arrays import Floats
from geoopt.estimation.estimate import Estimate
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import BODY, solids_of
from geoopt.mine.solids import Solid

MOST_BODIES = 6
FLAT_DIP = 35.0  # Below this, a body's face is seen in plan.
WINDOW_M = 15.0  # A cross-section shows the holes that are this near it.

_PIXELS, _SKIN_POINTS = 220, 150_000
_MARGIN_M = 30.0
_ENDS = ["x", "y", "z", "x_end", "y_end", "z_end"]


class Line(NamedTuple):
    """Its ``kind`` is "body", "stope", "hole", "assay", "hit" or "miss". The last two are single points."""

    kind: str
    points: Floats
    grade: float = np.nan
    label: str = ""


def _table(lines: Sequence[Line], **about: str) -> pd.DataFrame:
    table = pd.DataFrame(np.vstack([line.points for line in lines]).round(1), columns=["a", "b"])
    table["part"] = np.repeat(np.arange(len(lines)), [len(line.points) for line in lines])
    described = pd.DataFrame(
        [(line.kind, line.grade, line.label) for line in lines], columns=["kind", "grade", "label"]
    )
    return table.join(described, on="part").assign(**about)


def _shadow(solids: Sequence[Solid], axes: Floats) -> Iterator[Floats]:
    """The outlines of some solids, as they are seen square to two axes."""
    from skimage.measure import find_contours  # Late, since it is slow to import.

    seen = np.vstack([solid.surface(_SKIN_POINTS // len(solids))[0] for solid in solids]) @ axes.T
    pixel_m = np.ptp(seen, axis=0).max() / _PIXELS
    low = seen.min(axis=0) - 5 * pixel_m
    pixels = ((seen - low) / pixel_m).round().astype(int)
    covered = np.zeros(pixels.max(axis=0) + 6)
    covered[tuple(pixels.T)] = 1
    picture = ndimage.gaussian_filter(ndimage.grey_closing(covered, 3), 0.8)
    return (low + outline * pixel_m for outline in find_contours(picture, 0.5))


def _hull(points: Floats) -> Floats:
    return np.asarray(points[ConvexHull(points - points[0], qhull_options="QJ").vertices])


def _loops(solid: Solid, point: Floats, normal: Floats) -> Iterator[Floats]:
    """Where a plane cuts a solid, as closed lines."""
    corners, number = np.unique(solid.outline(point, normal).reshape(-1, 3).round(3), axis=0, return_inverse=True)
    return (corners[loop] for loop in nx.cycle_basis(nx.Graph(number.reshape(-1, 2).tolist())) if len(loop) > 2)


def _holes(holes: pd.DataFrame, axes: Floats) -> Iterator[Line]:
    ends = holes[_ENDS].to_numpy().reshape(-1, 2, 3) @ axes.T
    for name, rows in holes.groupby("hole").indices.items():
        for run in np.split(rows, np.flatnonzero(np.diff(holes.index[rows]) > 1) + 1):
            yield Line("hole", np.vstack([ends[run, 0], ends[run[-1], 1]]), label=str(name))
    grades = holes["grade"].to_numpy()
    yield from (Line("assay", ends[row], grades[row]) for row in np.argsort(grades)[: np.isfinite(grades).sum()])


def _within(holes: pd.DataFrame, axes: Floats, low: Floats, high: Floats) -> pd.DataFrame:
    middles = holes[_ENDS].to_numpy().reshape(-1, 2, 3).mean(axis=1) @ axes.T
    return holes[((middles >= low) & (middles <= high)).all(axis=1)]


def plan(grades: Estimate, holes: pd.DataFrame) -> pd.DataFrame:
    axes = np.eye(3)[:2]
    lines = [
        Line("body", outline, label=name) for name, solids in grades.bodies.items() for outline in _shadow(solids, axes)
    ]
    seen = np.vstack([line.points for line in lines])
    margin_m = max(_MARGIN_M, 0.1 * np.ptp(seen, axis=0).max())
    lines += [Line("stope", _hull(solid.vertices[:, :2])) for solid in solids_of(grades.mine.stopes)]
    return _table([*lines, *_holes(_within(holes, axes, seen.min(0) - margin_m, seen.max(0) + margin_m), axes)])


def _long_section(grades: Estimate, body: pd.Series, axes: Floats, origin: Floats) -> list[Line]:
    lines = [Line("body", outline) for outline in _shadow(grades.bodies[body["body"]], axes)]
    stopes, crossings = grades.mine.stopes, grades.checks.crossings
    own = stopes[stopes[BODY] == body["body"]] if BODY in stopes else stopes
    lines += [Line("stope", _hull(solid.vertices @ axes.T)) for solid in (solids_of(own) if len(own) else ())]
    for hole in () if crossings is None else crossings[crossings["body"] == body["body"]].itertuples():
        place = np.array([[hole.x, hole.y, hole.z]]) @ axes.T
        lines.append(Line("hit", place, hole.metal / hole.ore_m) if hole.ore_m else Line("miss", place))
    return [line._replace(points=line.points - origin) for line in lines]


def _cross_section(grades: Estimate, holes: pd.DataFrame, name: str, axes: Floats, along_m: float) -> list[Line]:
    """``axes`` are along the strike, across it and up. Other bodies are shown where they come near."""
    point = along_m * axes[0]
    bodies = [
        Line("body", loop @ axes[1:].T, label=body)
        for body, solids in grades.bodies.items()
        for solid in solids
        for loop in _loops(solid, point, axes[0])
    ]
    if not (own := [line.points for line in bodies if line.label == name]):
        return []
    low, high = np.vstack(own).min(axis=0) - _MARGIN_M, np.vstack(own).max(axis=0) + _MARGIN_M
    cuts = [solid.outline(point, axes[0]).reshape(-1, 3) @ axes[1:].T for solid in solids_of(grades.mine.stopes)]
    lines = [*bodies, *(Line("stope", _hull(cut)) for cut in cuts if len(cut) > 4)]
    lines = [line for line in lines if ((line.points >= low) & (line.points <= high)).all(axis=1).any()]
    lines += _holes(_within(holes, axes, np.r_[along_m - WINDOW_M, low], np.r_[along_m + WINDOW_M, high]), axes[1:])
    return [line._replace(points=line.points.clip(low, high) - [(low[0] + high[0]) / 2, 0]) for line in lines]


def _best_drilled(holes: pd.DataFrame, solids: Sequence[Solid], along: Floats) -> list[float]:
    """Two places along the strike, well apart, whose sections have the most holes through the body."""
    middles = holes[_ENDS].to_numpy().reshape(-1, 2, 3).mean(axis=1)
    inside = np.any([solid.contains(middles) for solid in solids], axis=0)
    hits = pd.Series(middles[inside] @ along).groupby(holes["hole"].to_numpy()[inside]).mean().to_numpy()
    reach = np.concatenate([solid.vertices @ along for solid in solids])
    places = np.linspace(reach.min(), reach.max(), 52)[5:-5]
    counts = np.maximum(1 - (abs(places[:, None] - hits) / WINDOW_M) ** 2, 0).sum(axis=1)
    first = places[counts.argmax()]
    return sorted([first, places[np.where(abs(places - first) > np.ptp(reach) / 4, counts, -1).argmax()]])


def sections(grades: Estimate, holes: pd.DataFrame, bodies: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Of the largest bodies. Along strike and across it, distances are from the body's middle."""
    for _, body in bodies[bodies["body"].isin(list(grades.bodies))].nlargest(MOST_BODIES, "tonnes").iterrows():
        name, axes, is_flat = body["body"], box_axes(float(body["strike"])) * [[1], [-1], [1]], body["dip"] < FLAT_DIP
        face = axes[[0, 1 if is_flat else 2]]
        origin = body[["x", "y", "z"]].to_numpy(float) @ face.T * [1, is_flat]
        yield _table(_long_section(grades, body, face, origin), body=name, view="plan" if is_flat else "long section")
        for along_m in _best_drilled(holes, grades.bodies[name], axes[0]):
            if lines := _cross_section(grades, holes, name, axes, along_m):
                yield _table(lines, body=name, view=f"section at {along_m - origin[0]:.0f} m")
