"""What a network must fit into: the ground, the stopes that it keeps clear of, and the prices that it is judged at."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.access.paths import points_along
from geoopt.arrays import Floats
from geoopt.economics.settings import Economics
from geoopt.mine.headings import DRIVE_M
from geoopt.mine.sequence import Layout
from geoopt.mine.solids import Solid
from geoopt.mine.surface import Ground

COVER_M = 3.0  # The least rock over a ramp's floor, once it is past its portal.

_PORTAL_M = 60.0  # of a ramp, over which it gains that cover
_SKIN_STEP_M, SKIN_ERROR_M = 4.0, 1.0  # Between the points that stand for a stope, and what that may hide.
_OVER_M = 3.5  # A ramp is over a stope if one of its points is this near in plan,
UNDERMINED_M = 65.0  # and no further below than this.


class Site(NamedTuple):
    """``surface`` has rows of x, y and z on the ground, and ``existing`` the centre lines that are already driven."""

    layout: Layout = Layout()
    surface: Floats | None = None
    existing: Sequence[Floats] = ()
    economics: Economics = Economics()

    def cost_per_m(self, kind: str) -> float:
        return float(np.mean(getattr(self.economics.development_cost_per_m, kind)))

    @property
    def haulage_per_tm(self) -> float:
        """Dollars for each tonne and metre."""
        return float(np.mean(self.economics.haulage_cost_per_tkm)) / 1e3


def skin_of(solid: Solid) -> Floats:
    """Points over a solid, its edges included."""
    triangles = solid.vertices[solid.faces]
    area_m2 = np.linalg.norm(np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1)), axis=1).sum() / 2
    points = [solid.vertices, solid.surface(int(np.clip(area_m2 / _SKIN_STEP_M**2, 50, 3000)))[0]]
    if solid.corners is not None:
        rings = solid.corners.reshape(2, 4, 3)
        for ends in (np.roll(rings, 1, axis=1), rings[::-1]):
            points.append(np.linspace(rings, ends, 7)[1:-1].reshape(-1, 3))
    return np.vstack(points)


class Rock:
    """The stopes under the ground, as obstacles."""

    def __init__(self, solids: Sequence[Solid], ground: Ground, layout: Layout) -> None:
        self.ground, self.stand_off_m = ground, layout.stand_off_m + SKIN_ERROR_M
        self.skins = [skin_of(solid) for solid in solids]
        self.skin = np.vstack(self.skins)
        self._tree = KDTree(self.skin, balanced_tree=False, compact_nodes=False)

    def is_near(self, points: Floats, within_m: float) -> bool:
        return bool(np.isfinite(self._tree.query(points, distance_upper_bound=within_m)[0]).any())

    def _is_over_a_stope(self, points: Floats) -> bool:
        below = points[::2, None] - np.outer(np.arange(self.stand_off_m, UNDERMINED_M + _OVER_M, _OVER_M), [0, 0, 1])
        return self.is_near(below.reshape(-1, 3), 1.5 * _OVER_M)

    def underground(self, line: Floats) -> tuple[Floats, bool]:
        """The last stretch of a line that is under the ground, and whether that starts where it enters the ground."""
        points = np.vstack(
            [*(np.linspace(a, b, int(np.linalg.norm(b - a)) + 2)[:-1] for a, b in itertools.pairwise(line)), line[-1]]
        )
        depths = self.ground.z(points) - points[:, 2]
        if (depths >= 0).all():
            return line, False
        if not len(under := np.flatnonzero(depths >= 0)):
            return points[:0], False
        first, last = int(np.flatnonzero(depths[: under[-1]] < 0).max(initial=-1)), int(under[-1])
        kept = points[first + 1 : last + 1].copy()
        if first >= 0:
            share = depths[first] / (depths[first] - depths[first + 1])
            kept = np.vstack([points[first] + share * (points[first + 1] - points[first]), kept])
        return kept if len(kept) > 1 else kept[:0], first >= 0

    def allows_drive(self, line: Floats) -> bool:
        """Whether a line that serves other stopes leaves a pillar beside these, and is under cover."""
        points = points_along(line, 3.0)
        return bool((self.ground.z(points) - points[:, 2] >= COVER_M).all()) and not self.is_near(points, 2 * DRIVE_M)

    def allows_ramp(self, line: Floats, from_portal: bool = False) -> bool:
        """Whether a line keeps its distance from the stopes, is not in their hanging wall, and is under cover."""
        if self.is_near(line, self.stand_off_m):
            return False
        run_m = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        least_m = np.where(from_portal & (run_m < _PORTAL_M), -0.01, COVER_M)
        return bool((self.ground.z(line) - line[:, 2] >= least_m).all()) and not self._is_over_a_stope(line)
