"""Where raises go: as near over each other as their dip demands, and up to the ground clear of all else."""

import itertools
from collections.abc import Sequence

import numpy as np

from geoopt.access.paths import points_along
from geoopt.access.site import Rock
from geoopt.arrays import Floats
from geoopt.mine.sequence import Layout

_STEEPER = 3.0  # Degrees by which raises and passes are drawn steeper than they must be.
_CLEAR_M = 8.0  # of any stope
_LEANS, _BEARINGS = np.array([0.2, 0.45, 0.7]), 12  # of the raises to the surface that are tried beside an upright one


def foot_under(head: Floats, wanted: Floats, dip: float) -> Floats:
    """The point at the height of the wanted one, and nearest to it, that lies this steeply under a head."""
    step, most_m = (wanted - head)[:2], (head[2] - wanted[2]) / np.tan(np.radians(min(dip + _STEEPER, 90)))
    return np.asarray(np.r_[head[:2] + step * min(most_m / max(np.hypot(*step), 1e-9), 1), wanted[2]])


def leaning(points: Floats, dip: float) -> Floats:
    """Points from the top down, each moved as little as keeps it this steeply under the one before."""
    return np.array(list(itertools.accumulate(points, lambda head, wanted: foot_under(head, wanted, dip))))


def collar_over(foot: Floats, exits: Sequence[Floats], rock: Rock, layout: Layout) -> Floats:
    """Where a raise from a point best meets the ground: clear of the stopes, and far enough from the other exits."""
    depth_m = float(rock.ground.z(foot[None])[0] - foot[2])
    offsets = np.r_[0, np.outer(depth_m * _LEANS, np.exp(2j * np.pi * np.arange(_BEARINGS) / _BEARINGS)).ravel()]
    places = foot[:2] + np.column_stack([offsets.real, offsets.imag])

    def faults(collar: Floats) -> tuple[bool, ...]:
        points, step = points_along(np.array([collar, foot]), 3.0), collar - foot
        return (
            bool(step[2] < np.tan(np.radians(layout.raise_dip + _STEEPER)) * np.hypot(*step[:2])),
            bool((rock.ground.z(points) < points[:, 2]).any()),
            any(np.hypot(*(collar - other)[:2]) < layout.exits_apart_m + 1 for other in exits),
            rock.is_near(points, _CLEAR_M),
        )

    return np.asarray(min(np.column_stack([places, rock.ground.z(places)]), key=faults))
