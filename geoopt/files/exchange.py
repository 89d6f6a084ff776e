"""Files for other programs: GSLIB and SGeMS ASCII, block models made elsewhere, and VTK for ParaView."""

import itertools
import re
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.files.storage import write_file
from geoopt.files.tables.cells import read_cells
from geoopt.files.tables.numbers import parse
from geoopt.files.tables.options import Files
from geoopt.geostats.blocks import Blocks, box_axes
from geoopt.mine.geometry import azimuths, centres, corners, sizes

_MISSING = -999.0
_SGEMS_MISSING = -9966699.0
_HEXAHEDRON = 12


def read_gslib(path: str | Path) -> pd.DataFrame:
    """A GSLIB or SGeMS ASCII file. −999, SGeMS's −9966699 and magnitudes from 1e20 become NaN.

    ``attrs["title"]`` is the first line, and ``attrs["shape"]`` is the grid's (nx, ny, nz) if the file states it.
    """
    sheet = read_cells(Path(path), lambda cells: 0, Files())
    if not sheet.title:
        raise InputError(f"{path}: is not a GSLIB file, which has a title, a count of variables, and their names")
    width = len(sheet.headings)
    raise_any(
        f"{path}, row {line}: has {len(row)} values, not {width}" for line, row in sheet.rows if len(row) != width
    )
    cells = [cell for _, row in sheet.rows for cell in row]
    values = parse(pd.Series(cells, dtype=object))
    raise_any(
        f'{path}, row {sheet.rows[at // width][0]}, column {sheet.headings[at % width]}: "{cells[at]}" is not a number'
        for at in np.flatnonzero(np.isnan(values))
        if cells[at].lower() != "nan"
    )
    values[np.isin(values, (_MISSING, _SGEMS_MISSING)) | (abs(values) >= 1e20)] = np.nan
    table = pd.DataFrame(values.reshape(-1, width), columns=sheet.headings)
    title, counts = sheet.title.split("\n")
    table.attrs["title"] = title.strip()
    if grid := re.match(r"\s*\d+\s+(\d+)\s+(\d+)\s+(\d+)", counts) or re.search(
        r"(\d+)[x\s]+(\d+)[x\s]+(\d+)\)?\s*$", title
    ):
        table.attrs["shape"] = tuple(map(int, grid.groups()))
    return table


def write_gslib(
    table: pd.DataFrame, path: str | Path, title: str = "geoopt", shape: tuple[int, int, int] | None = None
) -> None:
    """Write numeric columns for GSLIB or SGeMS, with −999 for NaN. A grid's shape goes in the title, as in SGeMS."""
    heading = " ".join(title.split()) + (f" ({'x'.join(map(str, shape))})" if shape else "")
    body = table.astype(float).fillna(_MISSING).to_csv(sep=" ", header=False, index=False, lineterminator="\n")
    write_file(Path(path), "\n".join([heading, str(table.shape[1]), *map(str, table.columns), body]))


def _shares(centre: Floats, size: Floats, azimuth: float, points: Floats, cell_m: Floats) -> Floats:
    """The share of a stope in each block. A stope askew to the grid is taken as many thin upright prisms."""
    parts, sides = centre[None], abs(size @ box_axes(azimuth))
    if azimuth % 90:
        step = np.sqrt(size[0] * size[1]) / 15
        parts, sides = Blocks.boxes(centre, size * [1, 1, 0], step, azimuth).nodes, np.array([step, step, size[2]])
    overlap = np.clip((sides + cell_m) / 2 - abs(parts[:, None] - points), 0, np.minimum(sides, cell_m))
    return np.asarray((overlap / sides).prod(axis=2).mean(axis=0))


def average_into_stopes(stopes: pd.DataFrame, points: Floats, grades: Floats, cell_m: Floats | None = None) -> Floats:
    """Stopes × realizations from a regular block model, weighted by the volume that each block shares with a stope.

    Parameters
    ----------
    points, grades
        The blocks' centres, and their grades (blocks × realizations). A block with a NaN is absent.
    cell_m
        The blocks' size along x, y and z. By default, the usual step between their centres.
    """
    grades = np.asarray(grades, dtype=float).reshape(len(points), -1)
    if cell_m is None:
        steps = [np.diff(np.unique(axis.round(3))) for axis in points.T]
        cell_m = np.array([np.median(step) if len(step) else sizes(stopes).max() for step in steps])
    known = np.flatnonzero(np.isfinite(grades).all(axis=1))
    tree, means, faults = KDTree(points[known] / cell_m), np.zeros((len(stopes), grades.shape[1])), []
    for k, (centre, size, azimuth) in enumerate(zip(centres(stopes), sizes(stopes), azimuths(stopes), strict=True)):
        near = known[
            tree.query_ball_point(
                centre / cell_m, (np.r_[[np.hypot(*size[:2])] * 2, size[2]] / cell_m).max() / 2 + 0.5, np.inf
            )
        ]
        shares = _shares(centre, size, azimuth, points[near], cell_m)
        if shares.sum() < 0.9:
            faults.append(f'only {shares.sum():.0%} of stope "{stopes["id"].iloc[k]}" lies in blocks with grades')
            continue
        means[k] = shares @ grades[near] / shares.sum()
    raise_any(faults)
    return means


def write_vtk(stopes: pd.DataFrame, path: str | Path, values: pd.DataFrame | None = None) -> None:
    """Write stopes as boxes in a .vtu file, with each column of ``values`` (one row a stope) as cell data."""
    write_file(Path(path), vtk_text(stopes, values))


def vtk_text(stopes: pd.DataFrame, values: pd.DataFrame | None) -> str:
    count = len(stopes)

    def array(name: str, numbers: object, kind: str = "Float64", components: int = 1) -> str:
        text = " ".join(map(repr, np.ravel(numbers).tolist()))  # type: ignore[call-overload]
        form = f'type="{kind}" NumberOfComponents="{components}" format="ascii"'
        return f"<DataArray Name={quoteattr(name)} {form}>{text}</DataArray>"

    data = [] if values is None else [array(str(name), column.to_numpy(dtype=float)) for name, column in values.items()]
    cells = {
        "connectivity": np.arange(8 * count),
        "offsets": 8 * np.arange(1, count + 1),
        "types": np.full(count, _HEXAHEDRON),
    }
    parts = [
        ['<?xml version="1.0"?>', '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'],
        [f'<Piece NumberOfPoints="{8 * count}" NumberOfCells="{count}">'],
        ["<Points>", array("Points", corners(stopes).round(4), components=3), "</Points>"],
        ["<Cells>", *(array(name, numbers, "Int64") for name, numbers in cells.items()), "</Cells>"],
        ["<CellData>", *data, "</CellData>", "</Piece></UnstructuredGrid></VTKFile>\n"],
    ]
    return "\n".join(itertools.chain(*parts))
