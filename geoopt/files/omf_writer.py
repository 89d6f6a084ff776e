"""Write version 1 of the Open Mining Format, whose layout ``omf.py`` describes."""

import itertools
import json
import uuid
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.files.omf import HEADER, MAGIC, VERSION
from geoopt.mine.geometry import solids_of
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid

_MOST_CELLS = 4_000_000  # Blocks that are spread over a larger grid are written as points.
_UNDATED = "1980-01-01T00:00:00Z"  # So that equal mines are equal files.
_PLACE, _SIZE = ["x", "y", "z"], ["dx", "dy", "dz"]


class _Writer:
    def __init__(self) -> None:
        self.parts: dict[str, dict[str, Any]] = {}
        self.arrays = bytearray()

    def add(self, kind: str, **content: Any) -> str:
        key = str(uuid.UUID(int=len(self.parts) + 1, version=4))
        self.parts[key] = {"__class__": kind, "date_created": _UNDATED, "date_modified": _UNDATED, **content}
        return key

    def array(self, kind: str, values: Any, dtype: str = "<f8") -> str:
        packed, start = zlib.compress(np.asarray(values, dtype).tobytes(), 1), HEADER.size + len(self.arrays)
        self.arrays += packed
        return self.add(kind, array={"start": start, "length": len(packed), "dtype": dtype})

    def data(self, name: str, values: pd.Series, location: str) -> str:
        about = {"name": name, "description": "", "location": location}
        if values.dtype.kind == "f":
            return self.add("ScalarData", array=self.array("ScalarArray", values), **about)
        codes, words = pd.factorize(values)
        legend = self.add(
            "Legend", name=name, description="", values=self.add("StringArray", array=list(map(str, words)))
        )
        return self.add("MappedData", array=self.array("ScalarArray", codes, "<i8"), legends=[legend], **about)

    def element(self, kind: str, name: str, geometry: str, table: pd.DataFrame, location: str) -> str:
        data = [self.data(str(heading), column, location) for heading, column in table.items()]
        subtype = {"Volume": "volume", "PointSet": "point", "Surface": "surface", "LineSet": "line"}[kind]
        return self.add(
            f"{kind}Element", name=name, description="", subtype=subtype, color=[150] * 3, geometry=geometry, data=data
        )

    def blocks(self, blocks: pd.DataFrame) -> str:
        """On a grid if they lie on one, with no values in its other cells."""
        places, side = blocks[_PLACE].to_numpy(), blocks[_SIZE].to_numpy()[0]
        steps = (places - places.min(axis=0)) / side
        shape = steps.max(axis=0).round().astype(np.int64) + 1
        if (
            not (np.allclose(steps, steps.round(), atol=1e-6) and (blocks[_SIZE] == side).all(axis=None))
            or shape.prod() > _MOST_CELLS
        ):
            geometry = self.add("PointSetGeometry", origin=[0.0] * 3, vertices=self.array("Vector3Array", places))
            return self.element("PointSet", "blocks", geometry, blocks.drop(columns=_PLACE), "vertices")
        grid: dict[str, Any] = {"origin": (places.min(axis=0) - side / 2).tolist()}
        for axis, count, width, direction in zip("uvw", shape, side, np.eye(3), strict=True):
            grid |= {f"tensor_{axis}": [float(width)] * count, f"axis_{axis}": direction.tolist()}
        cells = np.ravel_multi_index(tuple(steps.round().astype(np.int64).T), tuple(shape))
        table = blocks.drop(columns=_PLACE + _SIZE).set_axis(cells).reindex(range(shape.prod()))
        return self.element("Volume", "blocks", self.add("VolumeGridGeometry", **grid), table, "cells")

    def surface(self, name: str, solids: Sequence[Solid], table: pd.DataFrame) -> str:
        """``table`` has a row for each solid."""
        firsts = np.cumsum([0, *(len(solid.vertices) for solid in solids)])
        vertices = self.array("Vector3Array", np.vstack([solid.vertices for solid in solids]))
        faces = np.vstack([solid.faces + first for solid, first in zip(solids, firsts, strict=False)])
        geometry = self.add(
            "SurfaceGeometry", origin=[0.0] * 3, vertices=vertices, triangles=self.array("Int3Array", faces, "<i8")
        )
        return self.element(
            "Surface",
            name,
            geometry,
            table.iloc[np.repeat(range(len(table)), [len(solid.faces) for solid in solids][: len(table)])],
            "faces",
        )

    def lines(self, name: str, lines: Sequence[Floats], table: pd.DataFrame) -> str:
        """``table`` has a row for each line."""
        firsts = np.cumsum([0, *map(len, lines)])
        starts = np.concatenate([np.arange(first, after - 1) for first, after in itertools.pairwise(firsts)])
        vertices, segments = (
            self.array("Vector3Array", np.vstack(lines)),
            self.array("Int2Array", np.c_[starts, starts + 1], "<i8"),
        )
        geometry = self.add("LineSetGeometry", origin=[0.0] * 3, vertices=vertices, segments=segments)
        return self.element(
            "LineSet", name, geometry, table.iloc[np.repeat(range(len(lines)), np.diff(firsts) - 1)], "segments"
        )


def omf_bytes(mine: Mine, bodies: Mapping[str, Sequence[Solid]], blocks: pd.DataFrame | None) -> bytes:
    """The blocks, each body, the stopes and any drawn development, in metres."""
    writer = _Writer()
    elements = [] if blocks is None else [writer.blocks(blocks)]
    elements += [writer.surface(f"body {name}", solids, pd.DataFrame()) for name, solids in bodies.items()]
    elements.append(writer.surface("stopes", solids_of(mine.stopes), mine.stopes[["id", "level"]].astype(str)))
    if LINE in mine.developments and len(drawn := mine.developments[mine.developments[LINE].notna()]):
        elements.append(writer.lines("development", list(drawn[LINE]), drawn[["id", "kind"]].astype(str)))
    about = {"name": "geoopt", "description": "", "author": "", "revision": "", "units": "m", "origin": [0.0] * 3}
    project = writer.add("Project", elements=elements, **about)
    header = HEADER.pack(MAGIC, VERSION, uuid.UUID(project).bytes, HEADER.size + len(writer.arrays))
    return header + bytes(writer.arrays) + json.dumps(writer.parts).encode()
