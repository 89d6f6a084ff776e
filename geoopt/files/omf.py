"""Read version 1 of the Open Mining Format: a header, compressed arrays, and then one JSON document that links them.

The reference library has had no release since 2019, and the layout is simple, so it is read here.
"""

import functools
import json
import struct
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geoopt.arrays import Floats, Ints
from geoopt.errors import InputError

MAGIC = b"\x84\x83\x82\x81"
VERSION = b"OMF-v0.9.0"
HEADER = struct.Struct("<4s32s16sQ")  # the magic, the version, the project's id, and where the JSON starts

_METRES_IN = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "ft": 0.3048, "feet": 0.3048}
_ROUGHER = 2.0  # Blocks in the wrong order differ from their neighbours by far more than this factor.


class Element(NamedTuple):
    """Points, drillhole intervals and blocks are a ``table`` with x, y and z. A surface is ``triangles``."""

    table: pd.DataFrame | None = None
    triangles: Floats | None = None
    remark: str = ""


class _Project:
    def __init__(self, data: bytes) -> None:
        self._data, self.parts = data, json.loads(data[HEADER.unpack_from(data)[3] :])
        self.root = next(part for part in self.parts.values() if part["__class__"] == "Project")

    def array(self, key: str) -> Any:
        stored = self.parts[key]["array"]
        if isinstance(stored, list):
            return np.array(stored, dtype=object)
        packed = self._data[stored["start"] : stored["start"] + stored["length"]]
        return np.frombuffer(zlib.decompress(packed), stored["dtype"])

    def values(self, element: dict[str, Any], location: str) -> dict[str, Any]:
        """The numbers and the words at one kind of place, by name."""
        found = {}
        for data in (self.parts[key] for key in element.get("data", ())):
            if data["location"] != location:
                continue
            if data["__class__"] in ("ScalarData", "StringData"):
                found[data["name"]] = self.array(data["array"])
            elif data["__class__"] == "MappedData":
                codes, legends = self.array(data["array"]), [self.parts[key]["values"] for key in data["legends"]]
                names = [key for key in legends if self.parts[key]["__class__"] in ("StringArray", "ScalarArray")]
                found[data["name"]] = np.array([*self.array(names[0]), ""], dtype=object)[codes] if names else codes
        return found


def _table(points: Floats, values: dict[str, Any], **more: Any) -> pd.DataFrame:
    """The element's own columns come before any that its geometry implies."""
    stated = {name.casefold() for name in values}
    implied = dict(zip("xyz", points.T, strict=True)) | more
    return pd.DataFrame({name: column for name, column in implied.items() if name not in stated} | values)


def _intervals(vertices: Floats, segments: Ints, values: dict[str, Any]) -> pd.DataFrame:
    """Each segment's middle and length. Segments that meet end to end are one hole, unless a column names the holes."""
    ends = vertices[segments]
    places = np.unique(ends.reshape(-1, 3).round(3), axis=0, return_inverse=True)[1].reshape(-1, 2)
    links = coo_array((np.ones(len(places)), tuple(places.T)), shape=(places.max() + 1,) * 2)
    implied = {"length": np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)}
    if not any(word in name.casefold() for name in values for word in ("hole", "bhid", "dhid")):
        implied["hole"] = connected_components(links, directed=False)[1][places[:, 0]] + 1
    return _table(ends.mean(axis=1), values, **implied)


def _roughness(values: dict[str, Any], shape: tuple[int, ...], order: Any) -> float:
    grids = [column.reshape(shape, order=order) for column in values.values() if column.dtype.kind == "f"]
    steps = [abs(np.diff(grid, axis=axis)) / (np.nanstd(grid) or 1.0) for grid in grids for axis in range(3)]
    return float(sum(np.nansum(step) for step in steps))


def _blocks(geometry: dict[str, Any], values: dict[str, Any]) -> Element:
    """The reference library lets the last axis run fastest, and some programs the first. Grades are smooth in one."""
    widths = [np.array(geometry[f"tensor_{axis}"], dtype=float) for axis in "uvw"]
    shape = tuple(map(len, widths))
    is_turned = _roughness(values, shape, "C") > _ROUGHER * _roughness(values, shape, "F")
    cells = np.unravel_index(np.arange(np.prod(shape)), shape, order="F" if is_turned else "C")
    local = np.column_stack([(side.cumsum() - side / 2)[at] for side, at in zip(widths, cells, strict=True)])
    sizes = {f"d{axis}": side[at] for axis, side, at in zip("xyz", widths, cells, strict=True)}
    table = _table(local @ np.array([geometry[f"axis_{axis}"] for axis in "uvw"]), values, **sizes)
    return Element(table, remark=f"Its blocks were read with the {'first' if is_turned else 'last'} axis fastest.")


def _gridded(project: _Project, geometry: dict[str, Any]) -> Floats:
    u, v = (np.r_[0, np.cumsum(geometry[f"tensor_{axis}"])] for axis in "uv")
    along, across = np.array(geometry["axis_u"]), np.array(geometry["axis_v"])
    nodes = u[None, :, None] * along + v[:, None, None] * across
    if geometry.get("offset_w"):
        nodes += project.array(geometry["offset_w"]).reshape(len(v), len(u), 1) * np.cross(along, across)
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])


def _element(project: _Project, element: dict[str, Any]) -> Element:
    """In the element's own frame."""
    geometry = project.parts[element["geometry"]]
    kind = geometry["__class__"]
    if kind == "VolumeGridGeometry":
        return _blocks(geometry, project.values(element, "cells"))
    if kind == "SurfaceGridGeometry":
        return Element(triangles=_gridded(project, geometry))
    vertices = project.array(geometry["vertices"]).reshape(-1, 3)
    if kind == "SurfaceGeometry":
        return Element(triangles=vertices[project.array(geometry["triangles"]).reshape(-1, 3)])
    if kind == "LineSetGeometry" and (values := project.values(element, "segments")):
        return Element(_intervals(vertices, project.array(geometry["segments"]).reshape(-1, 2), values))
    return Element(_table(vertices, project.values(element, "vertices")))


def _placed(element: Element, origin: Floats, metres: float) -> Element:
    if element.table is None:
        return element._replace(triangles=(np.asarray(element.triangles) + origin) * metres)
    for axis, offset in zip("xyz", origin, strict=True):
        if axis in element.table:
            element.table[axis] += offset
    for name in {"x", "y", "z", "dx", "dy", "dz", "length"} & set(element.table):
        element.table[name] *= metres
    return element


@functools.lru_cache(maxsize=1)  # One file may hold all of a study's inputs.
def _elements(data: bytes) -> dict[str, Element]:
    project, found = _Project(data), dict[str, Element]()
    if (unit := project.root.get("units", "").strip().casefold()) not in _METRES_IN:
        raise ValueError(f'its unit, "{unit}", is neither metres nor feet')
    for element in (project.parts[key] for key in project.root.get("elements", ())):
        origin = np.add(project.root.get("origin", 0.0), project.parts[element["geometry"]].get("origin", [0.0] * 3))
        name = element["name"] if element["name"] not in ("", *found) else f"{element['name']} {len(found) + 1}".strip()
        found[name] = _placed(_element(project, element), origin, _METRES_IN[unit])
    return found


def elements(data: bytes, path: Path) -> dict[str, Element]:
    """By name, in metres."""
    if not data[len(MAGIC) :].startswith(VERSION):
        raise InputError(f"{path}: is not OMF version 1; export it as that, or as CSV and OBJ")
    try:
        found = _elements(data)
    except (ValueError, LookupError, TypeError, StopIteration, struct.error, zlib.error) as error:
        raise InputError(f"{path}: is an OMF file that cannot be read ({error}); export it as CSV and OBJ") from None
    if not found:
        raise InputError(f"{path}: is an OMF file with no elements; export it again, or export CSV and OBJ")
    return found


def element_named(data: bytes, path: Path, name: str | None, is_surface: bool) -> tuple[str, Element]:
    """The table or the surface of this name, or else the only one."""
    of_kind = {title: one for title, one in elements(data, path).items() if (one.table is None) == is_surface}
    if len(fitting := [title for title in of_kind if name in (None, title)]) != 1:
        kind = "surfaces" if is_surface else "points, lines and block models"
        listed = ", ".join(of_kind) or "none"
        raise InputError(f'{path}: name one of its {kind} ({listed}), as in "{path.name}#{next(iter(of_kind), "")}"')
    return fitting[0], of_kind[fitting[0]]


def block_models_in(data: bytes, path: Path) -> list[str]:
    return [name for name, one in elements(data, path).items() if one.table is not None and "dx" in one.table]
