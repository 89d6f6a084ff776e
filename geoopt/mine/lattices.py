"""Find the axes and the size of the blocks of a model from their centres."""

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.geostats.blocks import box_axes

_SAME_M = 0.02  # Exports round centres to a centimetre or finer.
_OFF_LATTICE = 0.03  # of a step
_SAMPLED = 5000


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
    some = np.random.default_rng(0).permutation(len(plan))[:_SAMPLED]
    steps = plan[KDTree(places).query(places[some], 2)[1][:, 1]] - plan[some]
    # Four times the angle is the same along all four directions of the lattice.
    quarters = np.exp(4j * np.angle(steps))
    commonest = np.bincount(np.round(np.angle(quarters, deg=True) / 4).astype(int) % 90).argmax()
    agreeing = abs(np.angle(quarters * np.exp(-4j * np.radians(commonest)), deg=True)) < 4
    turn = -float(np.angle(quarters[agreeing].mean(), deg=True)) / 4
    # The shortest steps give the angle roughly. The rows must lie straight over their whole length.
    for reach in (0.05, 0.005, 0.0005):
        trials = turn + np.linspace(-reach, reach, 21)[np.argsort(abs(np.arange(21) - 10), kind="stable")]
        across = [np.sort((plan[some] * np.exp(1j * np.radians(trial))).imag) for trial in trials]
        turn = float(trials[np.argmin([np.sqrt(np.diff(row)).sum() for row in across])])
    return round(turn, 2) + 0.0 if abs(turn - round(turn, 2)) < 1e-3 else round(turn, 5)


def turned_axes(degrees: float) -> Floats:
    """The axes of a model whose y points this far clockwise from north."""
    return box_axes(90 + degrees)


def overlap_share(points: Floats, sides: Floats) -> float:
    """The share of some blocks that overlap a neighbour, were the model's axes those of the points."""
    some = np.random.default_rng(0).permutation(len(points))[:_SAMPLED]
    near = KDTree(points, balanced_tree=False).query(points[some], min(9, len(points)))[1].reshape(len(some), -1)[:, 1:]
    inside = abs(points[near] - points[some, None]) < 0.45 * (sides[near] + sides[some, None])
    return float(inside.all(axis=2).any(axis=1).mean())
