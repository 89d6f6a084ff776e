"""Which columns of a table are x, y and z."""

import itertools

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.recognition.profiles import Profile
from geoopt.recognition.ties import Options, hinting, settled

_ABOVE_ALL_GROUND = 20_000  # No elevation is so large, even in feet.
_STEEPEST = 1.0  # Nine slopes of the ground in ten are gentler than this.
_SMOOTH = 0.5  # Neighbours differ in elevation by less than this share of what any two points do.
_CLEARLY_NEARER = 4.0  # times
_MOST_POINTS, _MOST_TRIED = 2000, 6


def is_noise(values: pd.Series) -> bool:
    """Fractions between 0 and 1 are no places, depths or angles."""
    return bool(values.dropna().between(0, 1).all() and (values % 1 > 0).any())


def _are_degrees(values: pd.Series) -> bool:
    return bool(values.abs().max() <= 360 and 0 < values.max() - values.min() < 0.5)


def _to_neighbours(plan: pd.DataFrame, heights: pd.Series) -> tuple[Floats, Floats]:
    """The distance in plan from each point to the nearest other, and the difference in height."""
    points = plan.assign(_height=heights).dropna().drop_duplicates(list(plan)).to_numpy()[:_MOST_POINTS]
    if len(points) < 2:
        return np.ones(1), np.zeros(1)
    apart, nearest = KDTree(points[:, :2]).query(points[:, :2], [2])
    return apart[:, 0], abs(points[nearest[:, 0], 2] - points[:, 2])


def _by_size_and_slope(numbers: pd.DataFrame) -> Options:
    every = list(numbers)
    large = [heading for heading in every if numbers[heading].abs().median() > _ABOVE_ALL_GROUND]
    heights = [heading for heading in every if heading not in large]
    if len(large) == 2 and len(heights) > 1:
        steps = {heading: np.median(_to_neighbours(numbers[large], numbers[heading])[1]) for heading in heights}
        spreads = (numbers - numbers.median()).abs().median()
        heights = [heading for heading in heights if steps[heading] <= _SMOOTH * spreads[heading]] or heights
    elif len(every) == 3 and len(heights) > 1:
        pairs = {heading: _to_neighbours(numbers.drop(columns=heading), numbers[heading]) for heading in heights}
        gentle = [heading for heading, (run, rise) in pairs.items() if np.quantile(rise / run, 0.9) < _STEEPEST]
        heights = gentle or heights
    plan = large if len(large) > 1 else every
    return {"x": plan, "y": plan, "z": heights}


def _by_landmarks(numbers: pd.DataFrame, options: Options, landmarks: Floats) -> Options:
    """Of the readings that are left, those that put the points about as near to some known ones as any does."""
    tree, some = KDTree(landmarks), numbers[:: len(numbers) // _MOST_POINTS + 1]
    readings = [axes for axes in itertools.product(*options.values()) if len(set(axes)) == 3]
    points = {axes: some[list(axes)].dropna().to_numpy() for axes in readings}
    apart = {axes: np.median(tree.query(places)[0]) + 1 for axes, places in points.items() if len(places)}
    near = [axes for axes in apart if apart[axes] < _CLEARLY_NEARER * min(apart.values())]
    return {axis: list(dict.fromkeys(axes[n] for axes in near)) for n, axis in enumerate("xyz")} if near else options


def find_position(table: Profile, free: list[str], landmarks: Floats | None) -> Options:
    """Among some columns of numbers. Only a heading, or ``landmarks`` on the same grid, can tell east from north."""
    numbers = table.numbers[[heading for heading in free if not is_noise(table.numbers[heading])]]
    counters = [heading for heading in numbers if len(numbers) > 5 and (numbers[heading].diff()[1:] == 1).all()]
    numbers = numbers.drop(columns=counters) if numbers.shape[1] - len(counters) >= 3 else numbers
    degrees = [heading for heading in numbers if _are_degrees(numbers[heading])]
    numbers = numbers.drop(columns=degrees) if numbers.shape[1] - len(degrees) >= 3 and len(degrees) > 1 else numbers
    by_content = _by_size_and_slope(numbers)
    named = {axis: hinting(axis, by_content[axis]) or hinting(axis, list(numbers)) for axis in "xyz"}
    options = settled(table, {axis: named[axis] or by_content[axis] for axis in "xyz"})
    if landmarks is not None and 1 < max(map(len, options.values())) <= _MOST_TRIED:
        return _by_landmarks(table.numbers, options, landmarks)
    return options
