"""Read closed solids from DXF, STL, OBJ, PLY and OMF files, and from a table of corners."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.files import dxf, omf
from geoopt.files.account import Account
from geoopt.files.drawings import ids_of_layers
from geoopt.files.foreign import refuse_if_foreign
from geoopt.files.rounding import step_of_text, warn_if_coarse
from geoopt.files.shells import OpenSurface, solids_from
from geoopt.files.tables.cells import decode, read_bytes
from geoopt.files.tables.sheets import file_and_sheet
from geoopt.mine.solids import Solid
from geoopt.rows import faults_where

_MESHES = (".dxf", ".stl", ".obj", ".ply")

Polygons = dict[str, list[Any]]
"""The faces of each named thing, each as the points round it."""

_MORE_DIGITS = "export it with more digits"


def _warn_of_few_digits(text: str, keyword: str, account: Account) -> None:
    rows = re.findall(rf"(?im)^\s*{keyword}\s+(\S+)\s+(\S+)\s+([^\s#]+)", text)
    warn_if_coarse(
        account, "its number of digits", step_of_text(number for row in rows for number in row), _MORE_DIGITS
    )


def _obj(path: Path, data: bytes, account: Account) -> Polygons:
    """Objects name the solids, or else groups. trimesh would merge objects of one material, and lose their names."""
    text, vertices = decode(data, str(path), account=account).replace("\\\n", " "), []
    marker, name = "o" if re.search(r"(?m)^o\s", text) else "g", path.stem
    found: Polygons = defaultdict(list)
    for row, line in enumerate(text.split("\n"), 1):
        key, *words = (line if line.startswith("o ") else line.partition("#")[0]).split() or [""]
        try:
            if key == "v":
                vertices.append([float(words[axis]) for axis in range(3)])
            elif key == "f":
                numbers = [int(word.partition("/")[0]) for word in words]
                found[name].append([vertices[number - 1 if number > 0 else number] for number in numbers])
            elif key == marker and words:
                name = " ".join(words)
        except (ValueError, IndexError):
            raise InputError(
                f'{path}, row {row}: "{line[:60]}" is not a vertex, or names one that is not there'
            ) from None
    _warn_of_few_digits(text, "v", account)
    return found


def _stl(path: Path, data: bytes, account: Account) -> Polygons:
    import trimesh  # Late, since it is slow to import.

    is_text = data.lstrip()[:5].lower() == b"solid" and b"endsolid" in data.lower()
    found: Polygons = defaultdict(list)
    for part in re.findall(rb"(?is)solid.*?endsolid[^\n]*", data) if is_text else [data]:
        mesh = trimesh.load_mesh(io.BytesIO(part), "stl", process=False)
        name = part.partition(b"\n")[0][5:].decode(errors="replace").strip() if is_text else ""
        found[name or path.stem] += list(mesh.triangles)
        if not is_text:
            step_m = float(np.spacing(np.float32(abs(mesh.vertices).max())))
            warn_if_coarse(account, "a binary STL", step_m, "export DXF or OBJ instead")
    if is_text:
        _warn_of_few_digits(data.decode(errors="replace"), "vertex", account)
    return found


def _ply(path: Path, data: bytes, account: Account) -> Polygons:
    import trimesh  # Late, since it is slow to import.

    mesh: Any = trimesh.load(io.BytesIO(data), "ply", process=False)
    if re.search(rb"property float(32)? x", data.partition(b"end_header")[0]) and len(mesh.vertices):
        step_m = float(np.spacing(np.float32(abs(mesh.vertices).max())))
        warn_if_coarse(account, "a PLY of single precision", step_m, "export DXF or OBJ instead")
    return {path.stem: list(mesh.triangles if len(getattr(mesh, "faces", ())) else mesh.vertices[:, None])}


def is_mesh(path: Path) -> bool:
    """Whether a path names a drawing, a mesh, or a surface in an OMF file."""
    file, name = file_and_sheet(path)
    if file.suffix.lower() == ".omf" and (data := read_bytes(file)).startswith(omf.MAGIC):
        return all(one.table is None for title, one in omf.elements(data, file).items() if name in (None, title))
    return file.suffix.lower() in _MESHES


def _dxf(path: Path, account: Account, scale: float | None, ids: Sequence[str] | None) -> Polygons:
    drawing = dxf.read_drawing(path, account, scale)
    raise_any(
        f'{path}: layer "{layer}" holds an ACIS solid; export it as a mesh or as 3D faces'
        for layer in (list(drawing.others) if ids is None else ids_of_layers(list(drawing.others), ids))
        if drawing.has_acis(layer)
    )
    dxf.warn_of_left_out(account, "lines", list(drawing.lines))
    dxf.warn_of_others(drawing, account)
    return dict(drawing.faces)


def mesh_polygons(path: Path, account: Account, scale: float | None, are_points_enough: bool = False) -> Polygons:
    """In metres. A cloud of points gives faces of one point each, if that is enough."""
    file, element = file_and_sheet(path)
    if (data := read_bytes(file)).startswith(omf.MAGIC):
        surfaces = [title for title, one in omf.elements(data, file).items() if one.table is None]
        chosen = [omf.element_named(data, file, title, True) for title in ([element] if element else surfaces)]
        named = {title: list(np.asarray(one.triangles)) for title, one in chosen}
    else:
        refuse_if_foreign(path, data if path.suffix.lower() not in _MESHES else b"")
        if path.suffix.lower() not in _MESHES:
            raise InputError(f"{path}: should be a file of type {', '.join(_MESHES)} or .omf")
        try:
            named = {".obj": _obj, ".stl": _stl, ".ply": _ply}[path.suffix.lower()](path, data, account)
        except InputError:
            raise
        except Exception as error:  # trimesh raises many types for a damaged file.
            raise InputError(f"{path}: is damaged ({error})") from None
    return {
        name: [np.array(face) * (scale or 1.0) for face in faces]
        for name, faces in named.items()
        if faces and (are_points_enough or len(faces[0]) > 1)
    }


def read_meshes(
    path: Path, account: Account, scale: float | None = None, ids: Sequence[str] | None = None
) -> dict[str, Solid]:
    """Solids under the names of their layers or objects. Several under one name are numbered after it.

    ``scale`` is the metres in the study's unit, if it states one. What is not closed is left out with a warning if it
    is none of the ``ids``; or, without those, if it is an open sheet beside other solids.
    """
    is_dxf, stems = path.suffix.lower() == ".dxf", [name.rpartition("-")[0] for name in ids or ()]
    layers = None if ids is None else [*ids, *stems]
    named = _dxf(path, account, scale, layers) if is_dxf else mesh_polygons(path, account, scale)
    id_of = ids_of_layers(named, ids or ()) if is_dxf else {}
    wanted = {*id_of, *(layers or ())}
    solids: dict[str, Solid] = {}
    faults = [] if named else [f"{path}: holds no faces, and so no solids"]
    left_out: dict[str, str] = {}
    for name, polygons in named.items():
        try:
            shells = solids_from(polygons, name, account)
        except InputError as error:
            if isinstance(error, OpenSurface) if ids is None else name not in wanted:
                left_out[name] = f"{path}: {error}"
            else:
                faults.append(f"{path}: {error}")
            continue
        if len(shells) > 1:
            account.note(f'"{name}" holds {len(shells)} solids, which were numbered after it.')
            solids |= {f"{name}-{n}": shell for n, shell in enumerate(shells, 1)}
        else:
            solids[id_of.get(name, name)] = shells[0]
    raise_any(faults if solids else [*faults, *left_out.values()])
    if left_out:
        account.warn(
            f"{len(left_out)} surfaces are not closed solids, and were left out: {', '.join(list(left_out)[:10])}"
        )
    account.rows = len(solids)
    return solids


def from_corners(table: pd.DataFrame) -> dict[str, Solid]:
    """Solids from the rows of stope_shapes.csv."""
    table = table.sort_values("corner", kind="stable")
    whole = table.groupby("id")["corner"].transform(lambda numbers: numbers.tolist() == list(range(1, 9))).astype(bool)
    raise_any(
        faults_where(table, "shapes", "id", ~whole & ~table["id"].duplicated(), "should have corners 1 to 8, once each")
    )
    points = table[["x", "y", "z"]].to_numpy(dtype=float)
    solids = {str(name): Solid.of_corners(points[rows]) for name, rows in table.groupby("id").indices.items()}
    flat = table["id"].map(lambda name: solids[name].volume < 1e-6) & ~table["id"].duplicated()
    raise_any(faults_where(table, "shapes", "id", flat, "encloses no volume"))
    return solids


def point_table(ids: list[str], lines: list[Floats], counter: str) -> pd.DataFrame:
    """Rows of id, a count from 1, x, y and z: the form of stope_shapes.csv and of centre_lines.csv."""
    table = pd.DataFrame({"id": np.repeat(np.array(ids, dtype=object), list(map(len, lines)))})
    table[counter] = table.groupby("id").cumcount() + 1
    return table.join(pd.DataFrame(np.vstack(lines), columns=["x", "y", "z"]))
