"""Find the axes and the size of the blocks of a model from their centres."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.geostats.blocks import box_axes

_SAME_M = 0.02  # Exports round centres to a centimetre or finer.
_OFF_LATTICE = 0.03  # of a step
_SAMPLED = 5000
_FACE_TO_FACE = 0.005  # of a side: how near to one side apart two blocks are, if they share a face
_ALIKE = np.cos(np.radians(0.5))  # Directions within this angle are one.
_NEIGHBOURS, _TRIED = 27, 200


def _planes(values: Floats) -> Floats:
    """The distinct values, where those that differ only by rounding are one."""
    distinct = np.unique(values.round(3))
    first = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > _SAME_M)
    return np.asarray(np.add.reduceat(distinct, first) / np.diff(np.r_[first, len(distinct)]))


def regular_steps(points: Floats) -> Floats | None:
    """The step between the centres along each axis, NaN for a single layer; None if they are on no lattice."""
    steps = np.full(3, np.nan)
    for axis in range(3):
        planes = _planes(points[:, axis])
        if len(planes) > 1:
            gaps = np.diff(planes)
            counts = np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
            steps[axis] = round(float(gaps.sum() / counts.sum()), 6)
            if abs(gaps / steps[axis] - counts).max() > _OFF_LATTICE or (counts == 1).mean() < 0.5:
                return None
    return steps


def plan_turn(points: Floats) -> float:
    """The degrees, from −45 to 45, by which the rows of centres are turned clockwise from the map's axes."""
    offsets = points[:, :2] - points[0, :2]
    plan = np.unique((offsets[:, 0] + 1j * offsets[:, 1]).round(3))
    if len(plan) < 2:
        return 0.0
    places = np.column_stack([plan.real, plan.imag])
    sampled = np.random.default_rng(0).permutation(len(plan))[:_SAMPLED]
    steps = plan[KDTree(places).query(places[sampled], 2)[1][:, 1]] - plan[sampled]
    # Four times the angle is the same along all four directions of the lattice.
    quarters = np.exp(4j * np.angle(steps))
    commonest = np.bincount(np.round(np.angle(quarters, deg=True) / 4).astype(int) % 90).argmax()
    agreeing = abs(np.angle(quarters * np.exp(-4j * np.radians(commonest)), deg=True)) < 4
    turn = -float(np.angle(quarters[agreeing].mean(), deg=True)) / 4
    # The shortest steps give the angle roughly. The rows must lie straight over their whole length.
    for reach in (0.05, 0.005, 0.0005):
        trials = turn + np.linspace(-reach, reach, 21)[np.argsort(abs(np.arange(21) - 10), kind="stable")]
        across = [np.sort((plan[sampled] * np.exp(1j * np.radians(trial))).imag) for trial in trials]
        turn = float(trials[np.argmin([np.sqrt(np.diff(row)).sum() for row in across])])
    return round(turn, 2) + 0.0 if abs(turn - round(turn, 2)) < 1e-3 else round(turn, 5)


def turned_axes(degrees: float) -> Floats:
    """The axes of a model whose y points this far clockwise from north."""
    return box_axes(90 + degrees)


def overlap_share(points: Floats, sides: Floats) -> float:
    """The share of some blocks that overlap a neighbour, were the model's axes those of the points."""
    sampled = np.random.default_rng(0).permutation(len(points))[:_SAMPLED]
    near = (
        KDTree(points, balanced_tree=False)
        .query(points[sampled], min(9, len(points)))[1]
        .reshape(len(sampled), -1)[:, 1:]
    )
    inside = abs(points[near] - points[sampled, None]) < 0.45 * (sides[near] + sides[sampled, None])
    return float(inside.all(axis=2).any(axis=1).mean())


def _commonest(directions: Floats) -> Floats:
    """The mean of the largest bundle of some unit vectors, where opposite ones are alike."""
    cosines = directions[np.random.default_rng(0).permutation(len(directions))[:_TRIED]] @ directions.T
    best = cosines[(abs(cosines) > _ALIKE).sum(axis=1).argmax()]
    mean = np.sign(best[abs(best) > _ALIKE]) @ directions[abs(best) > _ALIKE]
    return np.asarray(mean / np.linalg.norm(mean))


def tilted_axes(points: Floats, sides: Floats) -> Floats | None:
    """The axes of a model whose rows of blocks dip, from equal blocks that share a face. None if it is upright."""
    sampled = np.random.default_rng(0).permutation(len(points))[: _SAMPLED // 5]
    near = (
        KDTree(points, balanced_tree=False)
        .query(points[sampled], min(_NEIGHBOURS, len(points)))[1]
        .reshape(len(sampled), -1)
    )
    equal = (sides[near] == sides[sampled, None]).all(axis=2) & (near != sampled[:, None])
    steps, near_sides = (points[near] - points[sampled, None])[equal], sides[near][equal]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    touching = (abs(lengths - near_sides) < _FACE_TO_FACE * near_sides).any(axis=1)
    directions, steps, near_sides = (steps / lengths)[touching], steps[touching], near_sides[touching]
    upright = (abs(directions[:, 2]) > _ALIKE) | (np.hypot(*directions[:, :2].T) > _ALIKE)
    if not len(directions) or upright.mean() > 0.8:
        return None
    first = _commonest(directions)
    if not (square := abs(directions @ first) < np.sqrt(1 - _ALIKE**2)).any():
        return None
    second = _commonest(directions[square])
    second = (second - second @ first * first) / np.sqrt(1 - (second @ first) ** 2)

    def fit(axes: Floats) -> tuple[int, float]:
        """How many steps are one side along the axis of that side; and for equal sides, how like the map's they are."""
        along = abs(abs(steps @ axes.T) - near_sides) < 2 * _FACE_TO_FACE * near_sides
        return int(along.any(axis=1).sum()), float(abs(np.diag(axes)).sum())

    axes = max(map(np.array, itertools.permutations([first, second, np.cross(first, second)])), key=fit)
    is_upright = (abs(axes[:, 2]) > _ALIKE).any()
    return None if is_upright or fit(axes)[0] < len(steps) / 2 else axes * np.where(np.diag(axes) < 0, -1, 1)[:, None]
