"""Read the faces and the lines of a DXF drawing, by layer and in metres."""

import io
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.files.account import Account
from geoopt.files.drawings import ids_of_layers
from geoopt.files.foreign import refuse_if_foreign
from geoopt.files.tables.cells import read_bytes

_UNITS = {1: ("inches", 0.0254), 2: ("feet", 0.3048), 4: ("millimetres", 1e-3), 5: ("centimetres", 0.01)}
_UNITS |= {6: ("metres", 1.0), 7: ("kilometres", 1e3), 10: ("yards", 0.9144), 21: ("US survey feet", 1200 / 3937)}
_TEMPLATE_UNITS = (1, 4)  # Drawing programs start in one of these, and mine drawings often keep it by mistake.
_SMALLEST_M = 2.0  # A drawing whose usual layer would be smaller than this is not in the unit that it states.
_ANNOTATION = {"TEXT", "MTEXT", "DIMENSION", "LEADER", "MULTILEADER", "ATTDEF", "VIEWPORT"}
_ACIS = ("3DSOLID", "BODY", "REGION", "SURFACE")
_SPLINE_FRAME = 16  # the flag of a vertex that only steers a smoothed line
_JOINED_M = 0.01
_MOST_NAMED = 5


class Drawing(NamedTuple):
    """By layer: faces, lines and lone points, each as rows of points; and the count of each other type of entity."""

    faces: dict[str, list[Floats]]
    lines: dict[str, list[Floats]]
    points: dict[str, list[Floats]]
    others: dict[str, Counter[str]]

    def has_acis(self, layer: str) -> bool:
        return any(kind.endswith(_ACIS) for kind in self.others[layer])


def _flattened(entity: Any, inherited: str = "0") -> Iterator[tuple[Any, str]]:
    """An entity, or all that a block reference stands for in each place of its array, with the layer of each.

    Layer 0 inside a block stands for the layer of the reference, or for the block's name if that is on layer 0 too.
    """
    layer = inherited if entity.dxf.layer == "0" else entity.dxf.layer
    if entity.dxftype() != "INSERT":
        yield entity, layer
        return
    for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
        for inner in copy.virtual_entities():
            yield from _flattened(inner, entity.dxf.name if layer == "0" else layer)


def _grid_faces(mesh: Any) -> Iterator[Any]:
    """The quadrilaterals of a polygon mesh, with those that close it in either direction."""
    rows, columns = mesh.dxf.m_count, mesh.dxf.n_count
    points = np.array([tuple(point) for point in mesh.points()]).reshape(rows, columns, 3)
    for m in range(rows if mesh.is_m_closed else rows - 1):
        for n in range(columns if mesh.is_n_closed else columns - 1):
            yield [points[(m + down) % rows, (n + on) % columns] for down, on in ((0, 0), (0, 1), (1, 1), (1, 0))]


def _faces(entity: Any) -> list[Any]:
    from ezdxf.render import MeshBuilder  # Late, since it is slow to import.

    kind = entity.dxftype()
    if kind == "3DFACE":
        return [entity.wcs_vertices()]
    if kind == "MESH":
        return list(MeshBuilder.from_mesh(entity).faces_as_vertices())
    if kind == "POLYLINE" and entity.is_poly_face_mesh:
        return list(MeshBuilder.from_polyface(entity).faces_as_vertices())
    return list(_grid_faces(entity)) if kind == "POLYLINE" and entity.is_polygon_mesh else []


def _line(entity: Any) -> list[Any]:
    from ezdxf.path import make_path  # Late, since it is slow to import.

    if entity.dxftype() not in ("LINE", "POLYLINE", "LWPOLYLINE", "ARC", "SPLINE"):
        return []
    if entity.dxftype() == "POLYLINE" and any(vertex.dxf.flags & _SPLINE_FRAME for vertex in entity.vertices):
        return [vertex.dxf.location for vertex in entity.vertices if not vertex.dxf.flags & _SPLINE_FRAME]
    return list(make_path(entity).flattening(distance=0.1))


def _scale(code: int, drawing: Drawing, stated: float | None, account: Account) -> float:
    """Metres in the drawing's unit: the study's if it states one, or else the header's."""
    if not code:
        return stated or 1.0
    if code not in _UNITS and stated is None:
        raise InputError(
            f"{account.file}: its header states a unit that no mine uses (code {code}); set the study's units"
        )
    name, metres = _UNITS.get(code, ("another unit", np.nan))
    if stated is not None:
        if not np.isclose(metres, stated, rtol=1e-4):
            account.warn(f"its header says that it is in {name}, but the study's unit was used")
        return stated
    layers = [*drawing.faces.values(), *drawing.lines.values()] or drawing.points.values()
    sizes = [np.ptp(np.vstack(parts), axis=0).max() for parts in layers]
    if code in _TEMPLATE_UNITS and sizes and np.median(sizes) * metres < _SMALLEST_M:
        account.warn(f"its header says that it is in {name}, in which it would be tiny, so it was read as metres")
        return 1.0
    if metres != 1:
        account.warn(
            f'its header says that it is in {name}, and it was converted; the study\'s units = "m" overrules this'
        )
    return metres


def read_drawing(path: Path, account: Account, scale: float | None) -> Drawing:
    """``scale`` is the metres in the study's unit, if the study states one."""
    import ezdxf  # Late, since it is slow to import.
    from ezdxf import recover  # Late, since it is slow to import.

    data, hidden = read_bytes(path), set()
    refuse_if_foreign(path, data)
    found = Drawing(defaultdict(list), defaultdict(list), defaultdict(list), defaultdict(Counter))
    try:
        file = ezdxf.readfile(path) if data.startswith(b"AutoCAD Binary") else recover.read(io.BytesIO(data))[0]
        unseen = {layer.dxf.name.casefold() for layer in file.layers if layer.is_frozen() or layer.is_off()}
        names = sorted({entity.dxf.layer for entity in file.modelspace()}, reverse=True)  # Capitals come last, and win.
        spellings = {name.casefold(): name for name in (*names, *(layer.dxf.name for layer in file.layers))}
        for outer in file.modelspace():
            for entity, layer in _flattened(outer):
                layer = spellings.setdefault(layer.casefold(), layer)
                if {layer.casefold(), outer.dxf.layer.casefold()} & unseen:
                    hidden.add(layer)
                elif faces := _faces(entity):
                    found.faces[layer] += [np.array([tuple(point) for point in face]) for face in faces]
                elif line := _line(entity):
                    found.lines[layer].append(np.array([tuple(point) for point in line]))
                elif entity.dxftype() == "POINT":
                    found.points[layer].append(np.array([tuple(entity.dxf.location)]))
                elif entity.dxftype() not in _ANNOTATION:
                    found.others[layer][entity.dxftype()] += 1
    except Exception as error:  # ezdxf raises many types for a damaged file.
        raise InputError(f"{path}: is damaged ({error})") from None
    # A drawing of release 12 has no unit, though ezdxf gives it one.
    metres = _scale(file.header.get("$INSUNITS", 0) if b"$INSUNITS" in data else 0, found, scale, account)
    for parts in (*found.faces.values(), *found.lines.values(), *found.points.values()):
        parts[:] = [part * metres for part in parts]
    warn_of_left_out(account, "entities that are frozen or switched off", sorted(hidden))
    return found


def warn_of_left_out(account: Account, kind: str, layers: list[str]) -> None:
    if layers:
        more = " and more" if len(layers) > _MOST_NAMED else ""
        account.warn(f"{kind} were left out, on layers {', '.join(layers[:_MOST_NAMED])}{more}")


def warn_of_others(drawing: Drawing, account: Account) -> None:
    warn_of_left_out(account, "entities of type POINT", list(drawing.points))
    for kind in sorted({kind for counts in drawing.others.values() for kind in counts}):
        warn_of_left_out(
            account, f"entities of type {kind}", [layer for layer in drawing.others if drawing.others[layer][kind]]
        )


def _joined(pieces: list[Floats]) -> Floats | None:
    """One line from pieces that meet end to end, in any order and direction; None if they do not."""
    line, left = pieces[0], pieces[1:]
    while left:
        ways = ((at, one, other) for at, piece in enumerate(left) for one in (piece, piece[::-1]) for other in (0, -1))
        for at, piece, end in ways:
            if np.linalg.norm(line[end] - piece[-1 - end]) < _JOINED_M:
                line = np.vstack([line, piece[1:]] if end else [piece[:-1], line])
                del left[at]
                break
        else:
            return None
    return line


def read_lines(path: Path, account: Account, scale: float | None, ids: list[str]) -> dict[str, Floats]:
    """The centre line of each segment that has a layer named after it."""
    drawing = read_drawing(path, account, scale)
    layers = ids_of_layers(drawing.lines, ids)
    lines = {layers[layer]: _joined(pieces) for layer, pieces in drawing.lines.items() if layer in layers}
    faults = [
        f'{path}: the lines on layer "{name}" do not join into one' for name, line in lines.items() if line is None
    ]
    raise_any(faults if lines else [f"{path}: has no line on a layer that is named after a segment"])
    warn_of_left_out(account, "lines of no segment", [layer for layer in drawing.lines if layer not in layers])
    warn_of_left_out(account, "faces", list(drawing.faces))
    warn_of_others(drawing, account)
    account.rows = len(lines)
    return {name: line for name, line in lines.items() if line is not None}
