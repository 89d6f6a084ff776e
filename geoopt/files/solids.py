"""Read closed solids from DXF, STL and OBJ files, and from a table of corners."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.files.account import Account
from geoopt.files.tables.cells import decode, read_bytes
from geoopt.mine.solids import Solid
from geoopt.rows import faults_where

MESHES = (".dxf", ".stl", ".obj")

Polygons = dict[str, list[Any]]
"""The faces of each named thing, each as the points round it."""

_WELD_DIGITS = 4  # Vertices that agree to a tenth of a millimetre are one.
_FEET = 2  # DXF's code for the unit
_COARSE_M = 0.05


def _dxf_faces(entity: Any) -> Iterator[Any]:
    from ezdxf.render import MeshBuilder

    kind = entity.dxftype()
    if kind == "3DFACE":
        yield entity.wcs_vertices()
    elif kind == "MESH":
        yield from MeshBuilder.from_mesh(entity).faces_as_vertices()
    elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
        yield from MeshBuilder.from_polyface(entity).faces_as_vertices()
    elif kind == "INSERT":
        for inner in entity.virtual_entities():
            yield from _dxf_faces(inner)


def _dxf(path: Path, data: bytes, account: Account) -> Polygons:
    import ezdxf
    from ezdxf import recover

    drawing = ezdxf.readfile(path) if data.startswith(b"AutoCAD Binary") else recover.read(io.BytesIO(data))[0]
    if drawing.header.get("$INSUNITS") == _FEET:
        account.warn('it says that its unit is the foot; mine.units = "ft" reads it so')
    found: Polygons = defaultdict(list)
    for entity in drawing.modelspace():
        if entity.dxftype() in ("3DSOLID", "BODY"):
            raise InputError(
                f'{path}: layer "{entity.dxf.layer}" holds an ACIS solid; export it as a mesh or as 3D faces'
            )
        name = entity.dxf.name if entity.dxftype() == "INSERT" and entity.dxf.layer == "0" else entity.dxf.layer
        for face in _dxf_faces(entity):
            found[name].append([tuple(vertex) for vertex in face])
    return found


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
                found[name].append([vertices[number - (number > 0)] for number in numbers])
            elif key == marker and words:
                name = " ".join(words)
        except (ValueError, IndexError):
            raise InputError(
                f'{path}, row {row}: "{line[:60]}" is not a vertex, or names one that is not there'
            ) from None
    return found


def _stl(path: Path, data: bytes, account: Account) -> Polygons:
    import trimesh

    is_text = data.lstrip()[:5].lower() == b"solid" and b"endsolid" in data.lower()
    found: Polygons = defaultdict(list)
    for part in re.findall(rb"(?is)solid.*?endsolid[^\n]*", data) if is_text else [data]:
        mesh = trimesh.load_mesh(io.BytesIO(part), "stl", process=False)
        name = part.partition(b"\n")[0][5:].decode(errors="replace").strip() if is_text else ""
        found[name or path.stem] += list(mesh.triangles)
        if not is_text and (step := np.spacing(np.float32(abs(mesh.vertices).max()))) > _COARSE_M:
            account.warn(f"a binary STL rounds coordinates this large to {step:g} m; export DXF or OBJ instead")
    return found


def _closed(path: Path, name: str, polygons: list[Any], scale: float, account: Account) -> list[Solid]:
    """Each separate shell of some faces, wound outward."""
    import trimesh

    fans = [(face[0], face[n], face[n + 1]) for face in polygons for n in range(1, len(face) - 1)]
    points = np.array(fans, dtype=float).reshape(-1, 3) * scale
    if not len(points) or not np.isfinite(points).all():
        raise InputError(f'{path}: "{name}" has no faces, or a vertex that is not a number')
    _, first, index = np.unique((points - points[0]).round(_WELD_DIGITS) + 0.0, True, True, axis=0)
    faces = index.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    faces = faces[np.sort(np.unique(np.sort(faces), return_index=True, axis=0)[1])]
    whole = trimesh.Trimesh(points[first] - points[0], faces, process=False)
    if not whole.is_watertight:
        edges = np.unique(whole.edges_sorted, axis=0, return_counts=True)[1]
        cause = (
            f"{(edges == 1).sum()} of its edges have one face"
            if (edges == 1).any()
            else "some edges have three faces or more"
        )
        raise InputError(
            f'{path}: "{name}" is not a closed solid, since {cause}; mend it, or give each solid its own name'
        )
    solids = []
    for shell in trimesh.graph.connected_components(whole.face_adjacency, nodes=np.arange(len(faces))):
        used, own = np.unique(faces[np.sort(shell)], return_inverse=True)
        mesh = trimesh.Trimesh(whole.vertices[used], own.reshape(-1, 3), process=False)
        if not mesh.is_winding_consistent:
            account.note(f'Some faces of "{name}" were wound the other way, and were turned.')
            trimesh.repair.fix_winding(mesh)
        solid = Solid(points[first][used], np.array(mesh.faces))
        if abs(solid.volume) < 1e-6:
            raise InputError(f'{path}: "{name}" encloses no volume')
        solids.append(solid if solid.volume > 0 else Solid(solid.vertices, solid.faces[:, ::-1]))
    return solids


def read_meshes(path: Path, account: Account, scale: float = 1.0) -> dict[str, Solid]:
    """Solids under the names of their layers or objects. Several under one name are numbered after it."""
    data = read_bytes(path)
    if path.suffix.lower() not in MESHES:
        raise InputError(f"{path}: should be a file of type {', '.join(MESHES)}")
    try:
        named = {".dxf": _dxf, ".obj": _obj, ".stl": _stl}[path.suffix.lower()](path, data, account)
    except InputError:
        raise
    except Exception as error:  # The two libraries raise many types for a damaged file.
        raise InputError(f"{path}: is damaged ({error})") from None
    solids: dict[str, Solid] = {}
    faults = [] if named else [f"{path}: holds no faces, and so no solids"]
    for name, polygons in named.items():
        try:
            shells = _closed(path, name, polygons, scale, account)
        except InputError as error:
            faults += error.problems
            continue
        if len(shells) > 1:
            account.note(f'"{name}" holds {len(shells)} solids, which were numbered after it.')
        solids |= {f"{name}-{n}" if len(shells) > 1 else name: shell for n, shell in enumerate(shells, 1)}
    raise_any(faults)
    account.rows = len(solids)
    return solids


def from_corners(table: pd.DataFrame) -> dict[str, Solid]:
    """Solids from the rows of stope_shapes.csv."""
    table = table.sort_values("corner", kind="stable")
    whole = table.groupby("id")["corner"].transform(lambda own: own.tolist() == list(range(1, 9))).astype(bool)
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
