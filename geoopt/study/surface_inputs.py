"""Read the ground's surface above a study's mine, and the workings that are there already."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.files import dxf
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


def read_existing(inputs: Inputs, settings: StudySettings, ore: Floats | None) -> list[Floats]:
    """The centre lines of the workings that are already driven."""
    if (name := settings.layout.existing) is None:
        return []
    account, path = inputs.account("layout.existing", name), inputs.path(name)
    with inputs.gathering():
        if path.suffix.lower() != ".dxf":
            raise InputError(f"{path}: should be a DXF file of centre lines")
        metres = next(filter(None, map(settings.metres_in_unit, ("samples", "grades"))), None)
        drawing = dxf.read_drawing(path, account, metres)
        if not (lines := [line for layer in drawing.lines.values() for line in layer if np.ptp(line, axis=0).any()]):
            raise InputError(f"{path}: holds no lines, and so no workings")
        if ore is not None and KDTree(np.vstack(lines)).query(ore.mean(axis=0))[0] > 5 * _FARTHEST_M:
            raise InputError(f"{path}: is nowhere near the deposit; check its coordinates and units")
        dxf.warn_of_left_out(account, "faces", list(drawing.faces))
        dxf.warn_of_others(drawing, account)
        account.rows = len(lines)
        return lines
    return []
