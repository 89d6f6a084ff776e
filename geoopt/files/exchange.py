"""Files for other programs: GSLIB and SGeMS ASCII, block models made elsewhere, and VTK for ParaView."""

import itertools
import re
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import InputError, raise_any
from geoopt.files.account import Account
from geoopt.files.storage import write_file
from geoopt.files.tables.cells import read_cells
from geoopt.files.tables.numbers import parse
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import Wanted
from geoopt.mine.block_model import BlockModel
from geoopt.mine.geometry import sizes, solids_of
from geoopt.mine.lattices import regular_steps

_MISSING = -999.0
_SGEMS_MISSING = -9966699.0
_HEXAHEDRON, _TRIANGLE = 12, 5


def stated_grid(head: str) -> dict[str, tuple[float, ...]]:
    """The shape, origin and cell_m of a grid, as far as a GSLIB file's first two lines state them."""
    title, _, counts = head.partition("\n")
    numbers = [
        float(word) for word in itertools.takewhile(re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?").fullmatch, counts.split())
    ]
    if len(numbers) < 4:
        shape = re.search(r"(\d+)\s*x\s*(\d+)\s*x\s*(\d+)\)?\s*$|(?:^|\()\s*(\d+)\s+(\d+)\s+(\d+)\)?\s*$", title)
        return {"shape": tuple(float(count) for count in shape.groups() if count)} if shape else {}
    stated = {"shape": numbers[1:4], "origin": numbers[4:7], "cell_m": numbers[7:10]}
    return {key: tuple(values) for key, values in stated.items() if len(values) == 3}


def read_gslib(path: str | Path) -> pd.DataFrame:
    """Read a GSLIB or SGeMS ASCII file.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    pandas.DataFrame
        Its columns, with NaN for −999, SGeMS's −9966699 and magnitudes from 1e20. ``attrs["title"]`` is the first line,
        and ``attrs["shape"]`` is the grid's (nx, ny, nz) if the file states it.

    Raises
    ------
    InputError
        If it is no such file, or a row is not all numbers.
    """
    sheet = read_cells(Path(path), Wanted(lambda cells: 0, bool), Files(), Account(str(path)))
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
    table.attrs["title"] = sheet.title.split("\n")[0].strip()
    if shape := stated_grid(sheet.title).get("shape"):
        table.attrs["shape"] = tuple(map(int, shape))
    return table


def write_gslib(
    table: pd.DataFrame, path: str | Path, title: str = "geoopt", shape: tuple[int, int, int] | None = None
) -> None:
    """Write a table for GSLIB or SGeMS, with −999 for NaN.

    Parameters
    ----------
    table
        Numeric columns.
    path
        The file to write.
    title
        Its first line.
    shape
        A grid's (nx, ny, nz), which goes in the title as in SGeMS.

    Raises
    ------
    OSError
        If the file cannot be written.
    """
    heading = " ".join(title.split()) + (f" ({'x'.join(map(str, shape))})" if shape else "")
    body = table.astype(float).fillna(_MISSING).to_csv(sep=" ", header=False, index=False, lineterminator="\n")
    write_file(Path(path), "\n".join([heading, str(table.shape[1]), *map(str, table.columns), body]))


def average_into_stopes(stopes: pd.DataFrame, points: Floats, grades: Floats, cell_m: Floats | None = None) -> Floats:
    """Average a regular block model into stopes, by the volume that each block shares with each stope.

    Parameters
    ----------
    stopes
        A stope table.
    points, grades
        The blocks' centres, and their grades (blocks × realizations). A block with a NaN is absent.
    cell_m
        The blocks' size along x, y and z. By default, the usual step between their centres.

    Returns
    -------
    numpy.ndarray
        Stopes × realizations, in the unit of the grades.

    Raises
    ------
    InputError
        If the blocks lie on no regular lattice, or too little of a stope has grades.
    """
    points = np.asarray(points, dtype=float)
    if cell_m is None:
        if (steps := regular_steps(points)) is None:
            raise InputError("the blocks' centres are on no regular lattice; give cell_m, or use a BlockModel")
        cell_m = np.nan_to_num(steps, nan=sizes(stopes).max())
    return BlockModel(points, cell_m, np.asarray(grades, dtype=float)).stope_grades(stopes)


def write_vtk(stopes: pd.DataFrame, path: str | Path, values: pd.DataFrame | None = None) -> None:
    """Write stopes for ParaView.

    Parameters
    ----------
    stopes
        A stope table.
    path
        The .vtu file to write.
    values
        Numeric columns with one row for each stope, to colour them by.

    Raises
    ------
    OSError
        If the file cannot be written.
    """
    write_file(Path(path), vtk_text(stopes, values))


def vtk_text(stopes: pd.DataFrame, values: pd.DataFrame | None) -> str:
    solids = solids_of(stopes)
    corners = [solid.corners for solid in solids if solid.corners is not None]
    if len(corners) == len(solids):
        points, owner, shape, size = np.vstack(corners), np.arange(len(solids)), _HEXAHEDRON, 8
    else:
        points, shape, size = np.vstack([solid.vertices[solid.faces].reshape(-1, 3) for solid in solids]), _TRIANGLE, 3
        owner = np.repeat(np.arange(len(solids)), [len(solid.faces) for solid in solids])
    count = len(owner)

    def array(name: str, numbers: object, kind: str = "Float64", components: int = 1) -> str:
        text = " ".join(map(repr, np.ravel(numbers).tolist()))  # type: ignore[call-overload]
        form = f'type="{kind}" NumberOfComponents="{components}" format="ascii"'
        return f"<DataArray Name={quoteattr(name)} {form}>{text}</DataArray>"

    data = (
        []
        if values is None
        else [array(str(name), column.to_numpy(dtype=float)[owner]) for name, column in values.items()]
    )
    cells = {
        "connectivity": np.arange(size * count),
        "offsets": size * np.arange(1, count + 1),
        "types": np.full(count, shape),
    }
    parts = [
        ['<?xml version="1.0"?>', '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'],
        [f'<Piece NumberOfPoints="{size * count}" NumberOfCells="{count}">'],
        ["<Points>", array("Points", points.round(4), components=3), "</Points>"],
        ["<Cells>", *(array(name, numbers, "Int64") for name, numbers in cells.items()), "</Cells>"],
        ["<CellData>", *data, "</CellData>", "</Piece></UnstructuredGrid></VTKFile>\n"],
    ]
    return "\n".join(itertools.chain(*parts))
