"""Read the ground's surface above a study's mine."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.files.solids import MESHES, read_surface
from geoopt.files.tables import columns
from geoopt.mine.surface import above_ore
from geoopt.study.inputs import Inputs
from geoopt.study.settings import StudySettings

COLLARS = "collars"
_ROLE = "layout.surface"
_FARTHEST_M = 2000.0  # A topography that comes no nearer to the ore than this is of another place, or in other units.


def _topography(inputs: Inputs, name: str, metres: float | None) -> Floats | None:
    if Path(name).suffix.lower() in MESHES:
        with inputs.gathering():
            return read_surface(inputs.path(name), inputs.account(_ROLE, name), metres)
        return None
    before, table = len(inputs.faults), inputs.table(_ROLE, name, columns.POSITION, {}, length_scale=metres or 1.0)
    return None if table is None or len(inputs.faults) > before else table[["x", "y", "z"]].to_numpy(dtype=float)


def read_ground(inputs: Inputs, settings: StudySettings, collars: Floats | None, ore: Floats | None) -> Floats | None:
    """Points on the topography that the study names, or else its collars. ``ore`` are any points in the deposit."""
    named = settings.layout.surface
    if named in (None, COLLARS):
        surface = None if collars is None or ore is None else above_ore(collars, ore)
        if named and surface is None and not inputs.faults:
            inputs.faults.append(
                f'{_ROLE} = "{COLLARS}": no hole is known to start above the ore; name a topography, or set portal_z'
            )
        return surface
    surface = _topography(inputs, named, settings.metres_in_unit("samples" if settings.samples else "grades"))
    if surface is not None and ore is not None:
        apart_m = KDTree(surface[:, :2]).query(ore[:, :2].mean(axis=0))[0] if len(surface) else np.inf
        if apart_m > _FARTHEST_M:
            inputs.faults.append(f"{inputs.path(named)}: does not cover the deposit; check its coordinates and units")
            return None
    return surface
