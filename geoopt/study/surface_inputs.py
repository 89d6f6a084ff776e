"""Read the ground's surface above a study's mine, and the workings that are there already."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.files import dxf
from geoopt.files.account import Account
from geoopt.files.surfaces import is_drawn, read_surface
from geoopt.files.tables import columns
from geoopt.mine.surface import above_ore, ground_through
from geoopt.recognition.places import find_position
from geoopt.recognition.profiles import profile_of
from geoopt.study.inputs import Inputs
from geoopt.study.settings import StudySettings

COLLARS = "collars"
_ROLE = "layout.surface"
_FARTHEST_M = 10_000.0  # Workings that come no nearer to the ore than this are of another place, or in other units.
_LOWEST_M, _HIGHEST_M = -5000.0, 20_000.0  # Mine grids add thousands of metres, to keep their levels positive.
_NO_ELEVATION = (-99.0, -999.0, -9999.0, 9999.0, -32767.0, -32768.0)
_CLIFF_M = 50.0  # If no other point comes so near to it, an elevation of 0 is a code too.
_LEAST_COVERED, _WELL_COVERED = 0.3, 0.8  # of the samples or the stopes
_OFF_GROUND_M = 25.0  # A coarse topography misses a ridge or a gully by less than this.


def _points_of_table(inputs: Inputs, name: str, metres: float, ore: Floats | None) -> Floats | None:
    table = profile_of(inputs.path(name), inputs.files)
    found = find_position(table, list(table.numbers), None if ore is None else ore / metres)
    chosen = {axis: headings[0] for axis, headings in found.items() if len(headings) == 1}
    spec = [column._replace(blank=column.name == "z") for column in columns.POSITION]
    before, points = len(inputs.faults), inputs.table(_ROLE, name, spec, chosen, length_scale=metres)
    return None if points is None or len(inputs.faults) > before else points[["x", "y", "z"]].to_numpy(dtype=float)


def _topography(inputs: Inputs, name: str, metres: float | None, ore: Floats | None) -> Floats | None:
    """Without the points that have a code for no elevation."""
    path, account = inputs.path(name), inputs.account(_ROLE, name)
    points = read_surface(path, account, metres) if is_drawn(path) else _points_of_table(inputs, name, metres or 1, ore)
    if points is None:
        return None
    z = points[:, 2]
    is_known = (z >= _LOWEST_M) & (z <= _HIGHEST_M) & ~np.isin((z / (metres or 1)).round(3), _NO_ELEVATION)
    if (is_known & (z != 0)).any() and np.abs(z[is_known & (z != 0)]).min() > _CLIFF_M:
        is_known &= z != 0
    if not is_known.all():
        account.warn(f"{(~is_known).sum():,} points have no elevation, but {z[~is_known][0]:g}, and were left out")
    if not is_known.any():
        raise InputError(f"{path}: has no point with an elevation")
    return points[is_known]


def _check_against_deposit(surface: Floats, ore: Floats, collars: Floats | None, path: Path, account: Account) -> None:
    """The ground lies over the ore, and near the collars."""
    ground = ground_through(surface, np.median(ore[:, :2], axis=0))
    if (covered := ground.is_mapped(ore)).mean() < _LEAST_COVERED:
        apart_m = np.median(KDTree(surface[:, :2]).query(ore[:, :2])[0])
        raise InputError(
            f"{path}: does not cover the deposit, which is {apart_m:,.0f} m away; check its coordinates and units"
        )
    if (above_m := np.median(ore[covered, 2] - ground.z(ore[covered]))) > _OFF_GROUND_M:
        raise InputError(f"{path}: the ground lies {above_m:,.0f} m below the deposit; check the datums and the units")
    if covered.mean() < _WELL_COVERED:
        account.warn(f"it covers only {covered.mean():.0%} of the deposit, and is taken to run on level over the rest")
    if collars is not None and len(collars := collars[ground.is_mapped(collars)]):
        highest_m = np.quantile(collars[:, 2] - ground.z(collars), 0.75)  # The others may be underground.
        if abs(highest_m) > _OFF_GROUND_M:
            side = "above it; check the datums" if highest_m > 0 else "below it; check that they are underground"
            account.warn(f"the collars lie {abs(highest_m):,.0f} m {side}")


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
    with inputs.gathering():
        metres = settings.metres_in_unit("samples" if settings.samples else "grades")
        surface = _topography(inputs, named, metres, ore)
        if surface is not None and ore is not None:
            _check_against_deposit(surface, ore, collars, inputs.path(named), inputs.accounts[_ROLE])
        return surface
    return None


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
        if ore is not None and KDTree(np.vstack(lines)).query(ore.mean(axis=0))[0] > _FARTHEST_M:
            raise InputError(f"{path}: is nowhere near the deposit; check its coordinates and units")
        dxf.warn_of_left_out(account, "faces", list(drawing.faces))
        dxf.warn_of_others(drawing, account)
        account.rows = len(lines)
        return lines
    return []
