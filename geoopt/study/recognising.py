"""Find which of a user's files is which, by their headings and their shapes."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.elements import ELEMENTS, symbol_of
from geoopt.errors import GeooptWarning, InputError, raise_any
from geoopt.files import dxf
from geoopt.files.account import Account
from geoopt.files.solids import MESHES, read_meshes, read_surface
from geoopt.files.tables import bulk, columns, series
from geoopt.files.tables.cells import read_cells, visible_sheets
from geoopt.files.tables.meanings import ELEMENT_HEADINGS, with_long_values
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns
from geoopt.files.tables.sheets import Wanted, file_and_sheet
from geoopt.files.tables.units import plain, split_unit
from geoopt.mine.lattices import regular_steps

_MOST_WIREFRAMES = 3  # Beside drilling, so few solids bound the ore. More are stopes.
_MOST_PER_CENT = 75.0  # No ore has more than this of one element.
_POINTS_TRIED, _ONE_STEP = 1000, 1.01  # In a grid, a point has four neighbours a step away, but for rounding.
_OF_GRADES = ("grade", "element", "analyte")  # A heading such as Commodity could as well be a collar's.
_ASSAYED = ("samples.file", "samples.assay", "grades.block_model")
_BY_METAL = ("grades.realizations", "grades.validation", "grades.ok", "truth.file")
_DRILLING = ("samples.file", "samples.collar")


class Source(NamedTuple):
    """A file, or one sheet of a workbook, and the setting that should name it."""

    path: Path
    sheet: str | None
    role: str
    headings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.path}#{self.sheet}" if self.sheet else str(self.path)


def _has_column(headings: list[str], column: columns.Column) -> bool:
    return bool(columns.candidates(column, headings, {}))


def _has(headings: list[str], table: Iterable[columns.Column]) -> bool:
    return all(_has_column(headings, column) for column in table if column.required)


def _has_realizations(headings: list[str]) -> bool:
    try:
        return len(series.grade_columns("", headings, set(), {})) > 1 or _has_column(headings, series.NUMBER)
    except InputError:
        return False


def _has_assays(headings: list[str]) -> bool:
    """Gold, another metal, or the elements and the values of a long table."""
    words = {word for heading in headings for word in split_unit(heading).words}
    speaks_of_grades = not words.isdisjoint({*columns.GOLD.split(), *columns.OTHER_METALS, *_OF_GRADES})
    return speaks_of_grades or _has_column(headings, with_long_values(columns.ASSAYED_GRADE, headings))


def metal_of(source: Source) -> str | None:
    """The metal that the name of a table of grades by stope speaks of, as realizations_cu.csv does."""
    words = re.split(r"[\W_]+", source.sheet or source.path.stem) if source.role in _BY_METAL else []
    return next(filter(None, map(symbol_of, words)), None)


def _cells_under(source: Source, heading: str) -> pd.Series:
    text = columns.Column("cell", "text", blank=True)
    return read_columns(Path(str(source)), [text], None, {"cell": heading})["cell"]


def _listed_metals(source: Source) -> list[str]:
    """The symbols in a long table's column of elements."""
    headings = [heading for heading in source.headings if plain(heading) in ELEMENT_HEADINGS]
    cells = [cell for heading in headings for cell in _cells_under(source, heading).dropna().unique()]
    return [symbol for cell in cells for word in split_unit(cell).words[:1] if (symbol := symbol_of(word))]


def _assayed_unit(source: Source, symbol: str) -> str | None:
    """None if no heading names the metal. Bare figures that no rock has as per cent are taken as g/t."""
    unit = ELEMENTS[symbol].unit
    column = columns.for_element([columns.ASSAYED_GRADE], columns.Element(symbol, unit, alone=False))[0]
    if not (found := columns.candidates(column, source.headings, {})):
        return None
    if unit == "%" and not split_unit(heading := source.headings[found[0]]).unit:
        grades = pd.to_numeric(_cells_under(source, heading), errors="coerce")
        return "g/t" if grades.quantile(0.9) > _MOST_PER_CENT else unit
    return unit


def metals_in(sources: Sequence[Source]) -> dict[str, str]:
    """The unit of each metal that the tables of grades name, by its symbol."""
    found = {symbol: ELEMENTS[symbol].unit for symbol in filter(None, map(metal_of, sources))}
    for source in (source for source in sources if source.role in _ASSAYED):
        with warnings.catch_warnings(action="ignore", category=GeooptWarning):
            in_headings = {symbol: unit for symbol in ELEMENTS if (unit := _assayed_unit(source, symbol))}
            found |= in_headings or {symbol: ELEMENTS[symbol].unit for symbol in _listed_metals(source)}
    return found


def _role_of(headings: list[str], name: str) -> str | None:
    """The tests run from the most particular table to the least."""
    placed, in_holes = _has(headings, columns.POSITION), _has_column(headings, columns.SAMPLE_HOLE)
    is_interval = _has(headings, columns.INTERVALS)
    is_grid = all(_has_column(headings, size) for size in columns.BLOCK_SIZES) or "block" in name
    of_stopes = _has_column(headings, columns.ID)
    tests = {
        "mine.stopes": _has(headings, columns.STOPES),
        "mine.solids": _has(headings, columns.CORNERS),
        "mine.centre_lines": _has(headings, columns.CENTRE_LINES),
        "grades.block_model": placed and not in_holes and (is_grid or _has_realizations(headings)),
        "samples.file": placed and _has_assays(headings),
        "samples.collar": _has(headings, columns.COLLAR),
        "layout.surface": placed,
        "samples.assay": is_interval and _has_assays(headings),
        "samples.intervals": is_interval,
        "samples.survey": _has(headings, columns.SURVEY),
        "mine.developments": _has(headings, columns.DEVELOPMENTS),
        "grades.validation": of_stopes and "valid" in name and _has_realizations(headings),
        "grades.realizations": of_stopes and _has_realizations(headings),
        "truth.file": "tru" in name and _has(headings, columns.STOPE_GRADE),
        "grades.ok": _has(headings, columns.STOPE_GRADE),
        "mine.adjacency": _has(headings, columns.ADJACENCY),
        "mine.precedence": _has(headings, columns.PRECEDENCE),
    }
    return next((role for role, passed in tests.items() if passed), None)


def _known_headings(cells: list[str]) -> int:
    every = {column._replace(fallbacks="") for table in columns.TABLES.values() for column in table}
    return len({at for column in every for at in columns.candidates(column, cells, {})})


def _table(path: Path, sheet: str | None) -> Source:
    wanted = Wanted(_known_headings, bool, sheet)
    table = bulk.peek(path, _known_headings, Files()) or read_cells(path, wanted, Files(), Account(str(path)))
    role = _role_of(table.headings, (sheet or path.stem).casefold())
    if role == "samples.file" and not _has_column(table.headings, columns.SAMPLE_HOLE):
        role = "grades.block_model" if _is_lattice(Source(path, sheet, role)) else role
    return Source(path, sheet, role or "", tuple(table.headings))


def _is_lattice(source: Source) -> bool:
    """Whether points with grades and no holes are the centres of blocks, which fill a grid in all three directions."""
    points = read_columns(Path(str(source)), columns.POSITION).to_numpy(dtype=float)
    steps = regular_steps(points)
    if steps is None or not np.isfinite(steps).all():
        return False
    tree, some_cells = KDTree(points / steps), points[:_POINTS_TRIED] / steps
    to_nearest, to_fourth = tree.query(some_cells, [2], p=np.inf)[0], tree.query(some_cells, [5])[0]
    return bool(max(np.median(to_nearest), np.median(to_fourth)) < _ONE_STEP)


def _drawing(path: Path, beside_drilling: bool) -> Source:
    """Closed solids are stopes or the bounds of the ore. Anything else is a surface, unless it holds only lines."""
    try:
        count = len(read_meshes(path, Account(str(path))))
    except InputError:
        read_surface(path, Account(str(path)))
        is_lines = path.suffix.lower() == ".dxf" and not dxf.read_drawing(path, Account(str(path)), None).faces
        is_network = is_lines and not re.search("topo|surf|contour|dtm", path.stem.casefold())
        return Source(path, None, "mine.centre_lines" if is_network else "layout.surface")
    is_wireframe = beside_drilling and count <= _MOST_WIREFRAMES and "stope" not in path.stem.casefold()
    return Source(path, None, "samples.wireframes" if is_wireframe else "mine.solids")


def _sheets(path: Path) -> list[str | None]:
    file, sheet = file_and_sheet(path)
    if sheet or file.suffix.lower() not in (".xlsx", ".xlsm"):
        return [sheet]
    return [*visible_sheets(file)]


def _faults(sources: Sequence[Source]) -> Iterator[str]:
    for path in dict.fromkeys(source.path for source in sources):
        if not any(source.role for source in sources if source.path == path):
            shown = ", ".join(next(source for source in sources if source.path == path).headings[:12])
            yield f"{path}: is no table that geoopt knows. Its columns are {shown}; docs/your-data.md lists the tables"
    for role, metal in dict.fromkeys((source.role, metal_of(source)) for source in sources):
        rivals = [str(source) for source in sources if source.role == role and metal in (None, metal_of(source))]
        if len(rivals) > 1 and role not in ("", "samples.wireframes"):
            yield f"{' and '.join(rivals)} could each be {role}; give only one of them"


def recognise(paths: Sequence[Path]) -> list[Source]:
    """Every file and sheet with its role. A sheet that has none is kept, so that it can be named as left out."""
    drawings = [path for path in paths if path.suffix.lower() in MESHES]
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):  # Loading the study gives them.
        found = [
            _table(file_and_sheet(path)[0], sheet) for path in paths if path not in drawings for sheet in _sheets(path)
        ]
        beside_drilling = any(source.role in _DRILLING for source in found)
        found += [_drawing(path, beside_drilling) for path in drawings]
    raise_any(_faults(found))
    roles = {source.role for source in found}
    if "grades.ok" in roles and not roles & {"grades.realizations", "grades.block_model", *_DRILLING}:
        # One grade for each stope is a model of one realization.
        found = [
            source._replace(role="grades.realizations") if source.role == "grades.ok" else source for source in found
        ]
    return found
