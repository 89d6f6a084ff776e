"""Read a topography that is no table: a mesh, contours, a cloud of points, an ASCII grid or a Surpac string."""

import re
from pathlib import Path

import numpy as np

from geoopt.arrays import Floats
from geoopt.errors import InputError
from geoopt.files import dxf
from geoopt.files.account import Account
from geoopt.files.solids import is_mesh, mesh_polygons
from geoopt.files.tables.cells import decode, read_bytes
from geoopt.files.tables.sheets import file_and_sheet

_STEP_M = 25.0  # Larger faces get points inside them, since the ground is later known by its points alone.
_MOST_ADDED = 200_000
_GRID_START = re.compile(rb"(?i)\W*(ncols|nrows)\s+\d")
_STRING_START = re.compile(rb"[^\n]*\n\s*0\s*(,\s*-?[\d.]+\s*){6},?\s*\n\s*\d+\s*,")


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(1000)


def is_drawn(path: Path) -> bool:
    """Whether a file is of a format that only this module reads."""
    start = _start(file_and_sheet(path)[0])
    return is_mesh(path) or bool(_GRID_START.match(start) or _STRING_START.match(start))


def _ascii_grid(text: str, path: Path) -> Floats:
    """Esri's grid lists its rows from the north, and gives the corner or the centre of the south-west cell."""
    words, header = text.replace(",", ".").split(), {}
    while len(words) > 1 and words[0][0].isalpha() and words[0].casefold() != "nan":
        header[words[0].casefold()], words = words[1], words[2:]
    try:
        heights = np.array(words, dtype=float).reshape(int(header["nrows"]), int(header["ncols"]))
        places = []
        for axis, count in zip("xy", heights.shape[::-1], strict=True):
            step = float(header.get(f"d{axis}") or header["cellsize"])
            first = float(header.get(f"{axis}llcenter") or float(header[f"{axis}llcorner"]) + step / 2)
            places.append(first + step * np.arange(count))
        heights[heights == float(header.get("nodata_value", "nan"))] = np.nan
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: is an ASCII grid whose header does not fit its values ({error})") from None
    east, north = np.meshgrid(places[0], places[1][::-1])
    return np.column_stack([east.ravel(), north.ravel(), heights.ravel()])[np.isfinite(heights.ravel())]


def _surpac_string(text: str, path: Path) -> Floats:
    """After two rows of header, each has a string's number, Y, X and Z. A number of 0 ends a line."""
    points = []
    for row, line in enumerate(text.split("\n")[2:], 3):
        try:
            if line.strip() and int((cells := line.split(","))[0]):
                points.append([float(cells[2]), float(cells[1]), float(cells[3])])
        except (ValueError, IndexError):
            raise InputError(f'{path}, row {row}: "{line[:60]}" is not a point of a Surpac string') from None
    return np.array(points).reshape(-1, 3)


def _filled(faces: list[Floats]) -> Floats:
    """The corners of some faces, and points over those that are large."""
    triangles = np.array([face[[0, n, n + 1]] for face in faces for n in range(1, len(face) - 1)]).reshape(-1, 3, 3)
    longest_m = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(axis=1, initial=0)
    step_m = max(_STEP_M, np.sqrt((longest_m**2).sum() / _MOST_ADDED))
    cuts, points = np.ceil(longest_m / step_m - 0.5).astype(int), [np.vstack(faces)]
    for count in np.unique(cuts[cuts > 1]):
        weights = [(a, b, count - a - b) for a in range(count + 1) for b in range(count + 1 - a)]
        points.append((np.array(weights) / count @ triangles[cuts == count]).reshape(-1, 3))
    return np.vstack(points)


def _drawing(path: Path, account: Account, scale: float | None) -> list[Floats]:
    """Roads and boundaries are often drawn flat, at an elevation of 0."""
    drawing = dxf.read_drawing(path, account, scale)
    faces = [face for layer in drawing.faces.values() for face in layer]
    marks = [(name, piece) for kind in (drawing.lines, drawing.points) for name in kind for piece in kind[name]]
    raised = [piece for _, piece in marks if piece[:, 2].any()]
    if not faces and not raised and marks:
        raise InputError(f"{path}: all its lines and points lie at an elevation of 0; export it in 3-D")
    flat = sorted({name for name, piece in marks if not piece[:, 2].any()})
    dxf.warn_of_left_out(account, "lines and points at an elevation of 0", flat)
    return [_filled(faces), *raised] if faces else raised


def read_surface(path: Path, account: Account, scale: float | None = None) -> Floats:
    """Points on the ground, in metres."""
    if path.suffix.lower() == ".dxf":
        pieces = _drawing(path, account, scale)
    elif is_mesh(path):
        named = mesh_polygons(path, account, scale, are_points_enough=True)
        pieces = [_filled(faces) for faces in named.values() if faces]
    else:
        text = decode(data := read_bytes(path), str(path))
        pieces = [(_ascii_grid if _GRID_START.match(data) else _surpac_string)(text, path) * (scale or 1.0)]
    if not sum(map(len, pieces)):
        raise InputError(f"{path}: holds no faces, lines or points, and so no surface")
    points = np.unique(np.vstack(pieces).round(6), axis=0)
    account.rows = len(points)
    return np.asarray(points)
