"""The drives of a level in a flat or a wide body, in coordinates along strike, across it, and up.

No drive outside such a body comes near its inner stopes. So the drives run through it at the stopes' floors, on the
seams between rows and between sections. Each *junction* of two seams serves the four stopes that meet there.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist

from geoopt.arrays import Floats, Ints


class Junction(NamedTuple):
    """Its place, the stopes that it serves, and the junction from which it is driven; −1 for the level's first."""

    point: Floats
    stopes: Ints
    parent: int


def groups(values: Floats, apart: float) -> list[Ints]:
    """Positions of values, in rising order, in groups that each span less than ``apart``."""
    found: list[list[int]] = []
    for at in np.argsort(values, kind="stable"):
        if not found or values[at] - values[found[-1][0]] >= apart:
            found.append([])
        found[-1].append(at)
    return [np.array(group) for group in found]


def seams(places: Floats, side_m: float) -> Floats:
    """For each stope, the seam that its row shares with the next. A row with no partner has its own edge."""
    rows, found = groups(places, side_m / 2), np.zeros(len(places))
    while rows:
        row = rows.pop(0)
        found[row] = places[row].mean() + side_m / 2
        if rows and places[rows[0]].mean() - places[row].mean() < 1.5 * side_m:
            found[rows.pop(0)] = found[row[0]]
    return found


def junctions(corners: Floats, floors: Floats, members: Ints, entry: Floats, gradient: float) -> list[Junction]:
    """The shortest network from the junction nearest the entry, with each junction after the one it is driven from.

    ``corners`` is each stope's junction in plan. A junction lies as high as the floors and the gradient allow.
    """
    places, junction_of = np.unique(corners[members], axis=0, return_inverse=True)
    heights = (floors[members] + gradient * cdist(places, corners[members])).min(axis=1)
    first = int(abs(places - entry[:2]).sum(axis=1).argmin())
    order, parents = breadth_first_order(minimum_spanning_tree(cdist(places, places, "cityblock")), first, False)
    position = np.argsort(order)
    return [
        Junction(
            np.r_[places[at], heights[at]],
            members[junction_of.ravel() == at],
            -1 if at == first else position[parents[at]],
        )
        for at in order
    ]


def on_seams(start: Floats, end: Floats) -> Floats:
    """A drive along strike and then across it, at one gradient."""
    along, across = abs(end - start)[:2]
    if min(along, across) < 1e-6:
        return np.array([start, end])
    return np.array([start, [end[0], start[1], start[2] + (end[2] - start[2]) * along / (along + across)], end])
