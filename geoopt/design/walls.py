"""Place the walls of the stopes in one panel, which is one section of one level.

A wall is given by where it crosses the panel, in cells from its side. The value of all the rock on the near side of
a wall is a sum of cumulative sums, and a stope is worth the difference between its two walls. First a dynamic
programme over the panel's mean cross-section finds the best set of stopes whose walls lie on a grid: it is exact.
Then each corner of each wall moves freely, for as long as that gains.
"""

from typing import NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, kernel

_NONE = -1e30
_EFFORT = 1e-6  # What a stope must be worth, so that none is split for nothing.
_FIRST_MOVE, _LAST_MOVE = 4.0, 0.1  # cells
_MOST_SWEEPS = 12
# The corners that move together. They are: floor at the start, floor at the end, top at the start, top at the end.
_MOVES = np.array(
    [
        *([1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]),
        *([1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]),
        *np.eye(4),
    ],
    dtype=float,
)


class Rules(NamedTuple):
    """In cells across the panel. ``lean`` and ``veer`` are the most that a wall shifts up the panel, and along it."""

    narrowest: float
    widest: float
    pillar: float
    lean: float
    veer: float
    barren: float  # the value of a cell beyond the panel's sides


@inlined
def _before(cumulative: Floats, place: float, barren: float) -> float:
    """The value of a row of cells up to a place, which may lie beyond either end."""
    last = len(cumulative) - 1
    if place <= 0 or place >= last:
        return barren * place if place <= 0 else cumulative[last] + barren * (place - last)
    cell = int(place)
    return cumulative[cell] + (place - cell) * (cumulative[cell + 1] - cumulative[cell])


@kernel
def wall_values(section: Floats, first: int, count: int, step: float, lean: int, barren: float) -> Floats:
    """For each place of a wall's foot and each lean, in steps: the value on its near side.

    ``section`` is cumulative across the panel, with a row for each height.
    """
    values = np.zeros((count, 2 * lean + 1))
    for row in range(len(section)):
        height = (row + 0.5) / len(section)
        for foot in range(count):
            for shift in range(-lean, lean + 1):
                values[foot, shift + lean] += _before(section[row], (first + foot + shift * height) * step, barren)
    return values


@kernel
def best_stopes(values: Floats, narrowest: int, widest: int, pillar: int) -> tuple[float, Ints]:
    """The most valuable stopes, as rows of the foot and the top of the near wall, and the same of the far one.

    ``values`` are those of ``wall_values``. The top of a wall is its foot plus its shift.
    """
    count, leans = values.shape
    lean = leans // 2
    closed = np.full((count, leans), _NONE)  # The best of all sets whose last stope ends at this wall,
    behind = np.zeros((count, leans))  # or at a wall that is nowhere past it.
    opened = np.zeros((count, leans))  # The best before a stope that starts here, less the wall's own value.
    by_top = np.full((count, leans + widest), _NONE)  # The best of those on one foot that suit a far wall's top.
    for foot in range(count):
        for near in range(max(foot - widest, 0), foot - narrowest + 1):
            for s in range(leans):
                closed[foot, s] = max(closed[foot, s], by_top[near, foot - near + s] + values[foot, s] - _EFFORT)
        for s in range(leans):
            earlier = max(behind[foot - 1, s], behind[foot - 1, min(s + 1, leans - 1)]) if foot else 0.0
            behind[foot, s] = max(closed[foot, s], earlier, behind[foot, s - 1] if s else 0.0)
            apart = behind[foot - pillar, s] if foot >= pillar else 0.0
            opened[foot, s] = max(closed[foot, s], apart) - values[foot, s]
        for width in range(narrowest, widest + 1):
            for s in range(leans):
                by_top[foot, s + width] = max(by_top[foot, s + width], opened[foot, s])

    stopes, found, foot, s, touching = np.empty((count, 4), dtype=np.int64), 0, count - 1, leans - 1, False
    while foot >= 0 and (touching or behind[foot, s] > 0):
        if not touching:
            foot, s = _best_wall(closed, 0, foot, -leans, foot + s)
        near, t = _best_wall(opened, foot - widest, foot - narrowest, foot + s - widest, foot + s - narrowest)
        stopes[found, 0], stopes[found, 1] = near, near + t - lean
        stopes[found, 2], stopes[found, 3] = foot, foot + s - lean
        touching = closed[near, t] > (behind[near - pillar, t] if near >= pillar else 0.0)
        found, foot, s = found + 1, near if touching else near - pillar, t
    return behind[count - 1, leans - 1], stopes[:found][::-1].copy()


@inlined
def _best_wall(table: Floats, first_foot: int, last_foot: int, first_top: int, last_top: int) -> tuple[int, int]:
    """The place of the highest entry among walls whose foot, and whose foot plus column, are within limits."""
    best, found = -np.inf, (0, 0)
    for foot in range(max(first_foot, 0), last_foot + 1):
        for s in range(max(first_top - foot, 0), min(last_top - foot, table.shape[1] - 1) + 1):
            if table[foot, s] > best:
                best, found = table[foot, s], (foot, s)
    return found


@kernel
def wall_value(panel: Floats, wall: Floats, barren: float) -> float:
    """The value on the near side of a wall with four free corners. ``panel`` is along × up × cumulative across."""
    total = 0.0
    for i in range(panel.shape[0]):
        along = (i + 0.5) / panel.shape[0]
        foot, top = wall[0] + along * (wall[1] - wall[0]), wall[2] + along * (wall[3] - wall[2])
        for j in range(panel.shape[1]):
            total += _before(panel[i, j], foot + (j + 0.5) / panel.shape[1] * (top - foot), barren)
    return total


@inlined
def _allowed(walls: Floats, mined: Ints, rules: Rules, first: int, last: int) -> bool:
    """Whether some walls keep the rules. ``mined[n]`` says if there is a stope between walls n and n + 1."""
    for n in range(first, last + 1):
        for end in range(2):
            if abs(walls[n, 2 + end] - walls[n, end]) > rules.lean + 1e-9:
                return False
            if abs(walls[n, 2 * end + 1] - walls[n, 2 * end]) > rules.veer + 1e-9:
                return False
    for n in range(max(first - 1, 0), min(last + 1, len(walls) - 1)):
        for corner in range(4):
            apart = walls[n + 1, corner] - walls[n, corner]
            if apart < (rules.narrowest if mined[n] else rules.pillar) - 1e-9 or (
                mined[n] and apart > rules.widest + 1e-9
            ):
                return False
    return True


@kernel
def move_corners(panel: Floats, walls: Floats, mined: Ints, rules: Rules) -> None:
    """Improve walls in place. One wall moves at a time, or it and the next, or it and all that touch it."""
    signs = np.array([(mined[n - 1] if n else 0) - mined[n] for n in range(len(walls))])
    worth = np.array([signs[n] * wall_value(panel, walls[n], rules.barren) for n in range(len(walls))])
    trial, size = worth.copy(), _FIRST_MOVE
    while size >= _LAST_MOVE:
        for _ in range(_MOST_SWEEPS):
            gained = False
            for first in range(len(walls)):
                end = first
                while mined[end]:
                    end += 1
                for last in range(first, end + 1):
                    if first + 1 < last < end:
                        continue
                    for move in range(2 * len(_MOVES)):
                        shift = _MOVES[move // 2] * (size if move % 2 else -size)
                        _shift(walls, first, last, shift, 1.0)
                        gain = -1.0
                        if _allowed(walls, mined, rules, first, last):
                            gain = 0.0
                            for n in range(first, last + 1):
                                trial[n] = signs[n] * wall_value(panel, walls[n], rules.barren) if signs[n] else 0.0
                                gain += trial[n] - worth[n]
                        if gain > _EFFORT:
                            for n in range(first, last + 1):
                                worth[n], gained = trial[n], True
                        else:
                            _shift(walls, first, last, shift, -1.0)
            if not gained:
                break
        size /= 2


@inlined
def _shift(walls: Floats, first: int, last: int, shift: Floats, sign: float) -> None:
    for n in range(first, last + 1):
        for corner in range(4):
            walls[n, corner] += sign * shift[corner]
