"""From loose faces to closed solids: weld them, part solids that touch, mend small holes, and keep voids."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.errors import InputError
from geoopt.files.account import Account
from geoopt.mine.solids import Solid

_WELD_DIGITS = 4  # Vertices that agree to a tenth of a millimetre are one.
_SMALL_HOLES = 0.005  # of the surface. Holes that add up to more could hide a real part of the shape.
_ONE_SIDED = 0.5  # A surface of which this share faces one way, on balance, was never meant to be closed.
_MOST_PLACES, _POINTS_TRIED = 3, 40


class OpenSurface(InputError):
    """Faces that enclose nothing, as those of a topography or a fault do."""


class _Mesh(NamedTuple):
    points: Floats
    faces: Ints

    def areas(self, faces: Ints) -> Floats:
        """For each triangle, a vector across it that is as long as its area."""
        first, second, third = self.points[faces].transpose(1, 0, 2)
        return np.asarray(np.cross(second - first, third - first) / 2)


def _welded(polygons: Sequence[Any]) -> _Mesh | None:
    fans = [(face[0], face[n], face[n + 1]) for face in polygons for n in range(1, len(face) - 1)]
    points = np.array(fans, dtype=float).reshape(-1, 3)
    if not len(points) or not np.isfinite(points).all():
        return None
    _, first, index = np.unique((points - points[0]).round(_WELD_DIGITS) + 0.0, True, True, axis=0)
    faces = index.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return _Mesh(points[first], faces) if len(faces) else None


def _edges(faces: Ints) -> tuple[Ints, Ints]:
    """Each edge once, and how many faces it has."""
    return np.unique(np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)


def _is_closed(faces: Ints) -> bool:
    return bool((_edges(faces)[1] == 2).all())


def _one_after_another(faces: Ints) -> list[Ints] | None:
    """Solids that share walls or edges, as they follow each other in the file. None unless each closes in its turn."""
    unpaired: set[tuple[int, ...]] = set()
    ends = []
    for number, (a, b, c) in enumerate(np.sort(faces).tolist(), 1):
        unpaired ^= {(a, b), (b, c), (a, c)}
        if not unpaired:
            ends.append(number)
    parts = np.split(faces, ends[:-1])
    return parts if all(map(_is_closed, parts)) else None


def _patches(mesh: _Mesh, faces: Ints) -> Ints | None:
    """Triangles that close the holes of a surface, if those are small."""
    edges, counts = _edges(faces)
    loops = nx.cycle_basis(nx.Graph(edges[counts == 1].tolist()))
    patches = np.array([(loop[0], *loop[n : n + 2]) for loop in loops for n in range(1, len(loop) - 1)], dtype=np.int64)
    if not len(patches):
        return None
    added, whole = (np.linalg.norm(mesh.areas(triangles), axis=1).sum() for triangles in (patches, faces))
    return patches if added <= _SMALL_HOLES * whole and _is_closed(np.vstack([faces, patches])) else None


def _places(mesh: _Mesh, edges: Ints) -> str:
    """Where the first few groups of some edges are."""
    groups = list(nx.connected_components(nx.Graph(edges.tolist())))
    middles = [mesh.points[sorted(group)].mean(axis=0) for group in groups[:_MOST_PLACES]]
    shown = ", ".join("({:.1f}, {:.1f}, {:.1f})".format(*middle) for middle in middles)
    return f"around {shown}" + (f" and {len(groups) - _MOST_PLACES} more places" if len(groups) > _MOST_PLACES else "")


def _closed_parts(mesh: _Mesh, name: str, account: Account) -> list[Ints]:
    faces = mesh.faces[np.sort(np.unique(np.sort(mesh.faces), return_index=True, axis=0)[1])]
    if _is_closed(faces):
        return [faces]
    if parts := _one_after_another(mesh.faces):
        return parts
    edges, counts = _edges(faces)
    if (patches := _patches(mesh, faces)) is not None:
        account.note(f'Small holes in "{name}" were closed, {_places(mesh, edges[counts == 1])}.')
        return [np.vstack([faces, patches])]
    if not (counts == 1).any():
        cause = f"some edges have three faces or more, {_places(mesh, edges[counts > 2])}"
    else:
        cause = f"{(counts == 1).sum()} of its edges have one face, {_places(mesh, edges[counts == 1])}"
    areas = mesh.areas(faces)
    is_sheet = np.linalg.norm(areas.sum(axis=0)) > _ONE_SIDED * np.linalg.norm(areas, axis=1).sum()
    raise (OpenSurface if is_sheet else InputError)(
        f'"{name}" is not a closed solid, since {cause}; mend it, or give each solid its own name'
    )


def _shells(mesh: _Mesh, faces: Ints, name: str, account: Account) -> list[Solid]:
    """Each connected surface of some closed faces, wound as most of its faces are."""
    import trimesh  # Late, since it is slow to import.

    whole, found = trimesh.Trimesh(mesh.points - mesh.points[0], faces, process=False), []
    for shell in trimesh.graph.connected_components(whole.face_adjacency, nodes=np.arange(len(faces))):
        used, renumbered = np.unique(faces[np.sort(shell)], return_inverse=True)
        wound = given = renumbered.reshape(-1, 3)
        part = trimesh.Trimesh(whole.vertices[used], given.copy(), process=False)
        if not part.is_winding_consistent:
            account.note(f'Some faces of "{name}" were wound the other way, and were turned.')
            trimesh.repair.fix_winding(part)
            wound = np.array(part.faces)
            wound = wound if (wound == given).all(axis=1).mean() >= 0.5 else wound[:, ::-1]
        found.append(Solid(mesh.points[used], wound))
        if abs(found[-1].volume) < 1e-6:
            raise InputError(f'"{name}" encloses no volume')
    return found


def _holds(outer: Solid, inner: Solid) -> bool:
    within = (inner.bounds[0] > outer.bounds[0]).all() and (inner.bounds[1] < outer.bounds[1]).all()
    return bool(within and outer.contains(inner.surface(_POINTS_TRIED)[0]).all())


def _with_voids(shells: list[Solid], name: str, account: Account) -> list[Solid]:
    """A shell that lies inside another and faces the other way is a void in it. Solids come out facing outward."""
    voids: dict[Solid, list[Solid]] = {}
    for shell in sorted(shells, key=lambda solid: -abs(solid.volume)):
        around = [outer for outer in voids if outer.volume * shell.volume < 0 and _holds(outer, shell)]
        if around:
            voids[around[-1]].append(shell)
            account.note(f'"{name}" has a void of {abs(shell.volume):,.0f} m³, which is no part of it.')
        else:
            voids[shell] = []
    solids = []
    for outer in (shell for shell in shells if shell in voids):
        parts = [outer, *voids[outer]]
        starts = np.cumsum([0, *(len(part.vertices) for part in parts)])
        faces = np.vstack([part.faces + start for part, start in zip(parts, starts, strict=False)])
        solids.append(
            Solid(np.vstack([part.vertices for part in parts]), faces if outer.volume > 0 else faces[:, ::-1])
        )
    return solids


def solids_from(polygons: Sequence[Any], name: str, account: Account) -> list[Solid]:
    """The solids that some faces enclose. Each face is the points round it."""
    if (mesh := _welded(polygons)) is None:
        raise InputError(f'"{name}" has no faces, or a vertex that is not a number')
    shells = [shell for part in _closed_parts(mesh, name, account) for shell in _shells(mesh, part, name, account)]
    return _with_voids(shells, name, account)
