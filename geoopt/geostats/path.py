"""A coarse-to-fine path through scattered points, and each point's nearest predecessors on it."""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, kernel

_BITS = 20
_LEAF = 32


@kernel
def _morton(points: Floats) -> Ints:
    """Codes that interleave the bits of the coordinates, so that near codes mean near points."""
    low = np.array([points[:, axis].min() for axis in range(3)])
    side = max(max(points[:, 0].max() - low[0], points[:, 1].max() - low[1]), max(points[:, 2].max() - low[2], 1e-12))
    codes = np.zeros(len(points), dtype=np.int64)
    for i in range(len(points)):
        for axis in range(3):
            cell = int((points[i, axis] - low[axis]) / side * (2**_BITS - 1) + 0.318)
            for bit in range(_BITS):
                codes[i] |= (cell >> bit & 1) << (3 * bit + axis)
    return codes


class Path(NamedTuple):
    """Points in spatial order, under a binary tree of boxes. The root is box 1, and the leaves come last."""

    place: Ints  # of each point in the caller's order
    points: Floats
    turn: Ints  # when each point is visited
    low: Floats
    high: Floats
    first_turn: Ints


def plan_path(points: Floats, random: np.random.Generator) -> Path:
    """Visit one point of every cell of a coarse grid, then of a grid twice as fine, and so on.

    Large-scale structure is then settled while neighbours are still far apart, and a dense drillhole cannot
    crowd out its surroundings. Within a grid the order is random.
    """
    codes = _morton(points)
    place = np.argsort(codes, kind="stable")
    codes = codes[place]
    coarseness = np.r_[_BITS + 1, (np.frexp(codes[1:] ^ codes[:-1])[1] + 2) // 3]
    turn = np.empty(len(place), dtype=np.int32)
    turn[np.argsort(random.random(len(place)) - coarseness)] = np.arange(len(place))
    # Within a leaf, points lie in the order of their turns, so that a scan can stop early.
    within = np.argsort(np.arange(len(place)) // _LEAF * len(place) + turn)
    place, turn = place[within], turn[within]
    points, edges = points[place], np.arange(0, len(place), _LEAF)
    leaves = 1 << (len(edges) - 1).bit_length()
    low = np.full((2 * leaves, 3), np.inf)
    high = np.full((2 * leaves, 3), -np.inf)
    first = np.full(2 * leaves, len(place))
    for boxes, values, merge in ((low, points, np.minimum), (high, points, np.maximum), (first, turn, np.minimum)):
        boxes[leaves : leaves + len(edges)] = merge.reduceat(values, edges)
        for size in leaves >> np.arange(1, leaves.bit_length()):
            boxes[size : 2 * size] = merge(boxes[2 * size : 4 * size : 2], boxes[2 * size + 1 : 4 * size : 2])
    return Path(place, points, turn, low, high, first)


@inlined
def _box_distance(path: Path, box: int, i: int) -> float:
    total = 0.0
    for axis in range(3):
        total += max(path.low[box, axis] - path.points[i, axis], path.points[i, axis] - path.high[box, axis], 0.0) ** 2
    return total


@inlined
def _scan(path: Path, leaf: int, i: int, found: Ints, distance: Floats) -> None:
    for j in range(leaf * _LEAF, min((leaf + 1) * _LEAF, len(path.turn))):
        if path.turn[j] >= path.turn[i]:
            break
        squared = 0.0
        for axis in range(3):
            squared += (path.points[j, axis] - path.points[i, axis]) ** 2
        rounded = np.float32(squared)  # Ties then fall the same way wherever the origin lies.
        slot = len(found) - 1
        if rounded < distance[slot]:
            while slot > 0 and distance[slot - 1] > rounded:
                found[slot], distance[slot] = found[slot - 1], distance[slot - 1]
                slot -= 1
            found[slot], distance[slot] = j, rounded


@kernel
def find_predecessors(path: Path, first: int, found: Ints) -> None:
    """Fill each row, from point ``first`` on, with the nearest points visited earlier; −1 pads."""
    leaves = len(path.first_turn) // 2
    distance, stack = np.empty(found.shape[1], dtype=np.float32), np.empty(64, dtype=np.int64)
    for row in range(len(found)):
        i = first + row
        found[row], distance[:] = -1, np.inf
        # Searching outward from the point's own leaf finds near points first, which prunes the most.
        home = leaves + i // _LEAF
        _scan(path, home - leaves, i, found[row], distance)
        while home > 1:
            stack[0], depth = home ^ 1, 1
            while depth:
                depth -= 1
                box = stack[depth]
                if path.first_turn[box] >= path.turn[i] or _box_distance(path, box, i) > distance[-1]:
                    continue
                if box >= leaves:
                    _scan(path, box - leaves, i, found[row], distance)
                else:
                    nearer, farther = 2 * box, 2 * box + 1
                    if _box_distance(path, farther, i) < _box_distance(path, nearer, i):
                        nearer, farther = farther, nearer
                    stack[depth], stack[depth + 1] = farther, nearer
                    depth += 2
            home >>= 1
