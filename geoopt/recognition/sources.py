"""Find which of a user's files is which."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import GeooptWarning, InputError
from geoopt.files import dxf
from geoopt.files.account import Account
from geoopt.files.drawings import ids_of_layers
from geoopt.files.solids import is_mesh, read_meshes
from geoopt.files.surfaces import is_drawn, read_surface
from geoopt.files.tables import columns, series
from geoopt.files.tables.cells import visible_sheets
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import CONTAINERS, file_and_sheet
from geoopt.mine.lattices import regular_steps
from geoopt.recognition.drilling import find_drilling
from geoopt.recognition.metals import names_grades
from geoopt.recognition.places import find_position
from geoopt.recognition.prices import date_heading, years_of
from geoopt.recognition.profiles import Profile, profile_of
from geoopt.recognition.ties import Options, answers, hinting

_MOST_WIREFRAMES = 3  # Beside drilling, so few solids bound the ore. More are stopes.
_POINTS_TRIED, _ONE_STEP = 1000, 1.01  # In a grid, a point has four neighbours a step away, but for rounding.
_PLANNERS = {"mine.stopes": columns.STOPES, "mine.solids": columns.CORNERS, "mine.centre_lines": columns.CENTRE_LINES}
_MOST_BESIDE_GROUND = 2  # columns of numbers, such as an id and a code, that a topography has beside x, y and z


class Source(NamedTuple):
    """A file, or one part of it, with the setting that should name it. One that is of no use has no role."""

    path: Path
    role: str
    table: Profile | None = None
    columns: Options = {}

    @property
    def name(self) -> str:
        return _name_of(self.path)


def _name_of(path: Path) -> str:
    file, sheet = file_and_sheet(path)
    return sheet or file.stem


def _has_realizations(headings: list[str]) -> bool:
    try:
        return len(series.grade_columns("", headings, set(), {})) > 1 or bool(
            columns.candidates(series.NUMBER, headings, {})
        )
    except InputError:
        return False


def _is_lattice(points: Floats) -> bool:
    """Whether points are the centres of blocks, which fill a grid in all three directions."""
    steps = regular_steps(points) if len(points) else None
    if steps is None or not np.isfinite(steps).all():
        return False
    tree, some_cells = KDTree(points / steps), points[:_POINTS_TRIED] / steps
    to_nearest, to_fourth = tree.query(some_cells, [2], p=np.inf)[0], tree.query(some_cells, [5])[0]
    return bool(max(np.median(to_nearest), np.median(to_fourth)) < _ONE_STEP)


def _named_points(table: Profile) -> Floats:
    """None at all, unless the headings say which column is which."""
    axes = [hinting(axis, list(table.numbers)) for axis in "xyz"]
    is_clear = all(len(headings) == 1 for headings in axes)
    return table.numbers[[headings[0] for headings in axes]].dropna().to_numpy() if is_clear else np.zeros((0, 3))


def _evident_role(table: Profile) -> str:
    """A planner's tables and block models, which must not be searched for holes."""
    if role := next((role for role, spec in _PLANNERS.items() if table.has(spec)), ""):
        return role
    if not table.has(columns.POSITION) or columns.candidates(columns.SAMPLE_HOLE, table.sheet.headings, {}):
        return ""
    has_sizes = table.has([size._replace(required=True) for size in columns.BLOCK_SIZES])
    is_model = has_sizes or "block" in _name_of(table.path).casefold() or _has_realizations(table.sheet.headings)
    return "grades.block_model" if is_model or (names_grades(table) and _is_lattice(_named_points(table))) else ""


def _is_history(table: Profile) -> bool:
    try:
        return bool(years_of(table.cells[date_heading(table)][:100]).notna().mean() > 0.9 and table.numbers.size)
    except InputError:
        return False


def _other_source(table: Profile, landmarks: Floats | None) -> Source:
    """The tests run from the most particular table to the least."""
    source, name = Source(table.path, "", table), _name_of(table.path).casefold()
    of_stopes, is_simulated = table.has([columns.ID]), _has_realizations(table.sheet.headings)
    named = [heading for axis in "xyz" for heading in hinting(axis, list(table.numbers))]
    free = named if names_grades(table) else list(table.numbers)
    position = find_position(table, list(dict.fromkeys(free)), landmarks)
    is_placed = len(answers(position)) == 3 or bool(len(_named_points(table)))
    if names_grades(table) and is_placed:
        return source._replace(role="samples.file", columns=position)
    is_graded = of_stopes and (is_simulated or names_grades(table) or table.has(columns.STOPE_GRADE))
    tests = {
        "mine.developments": table.has(columns.DEVELOPMENTS),
        "grades.validation": is_graded and is_simulated and "valid" in name,
        "grades.realizations": is_graded and is_simulated,
        "truth.file": is_graded and "tru" in name,
        "grades.ok": is_graded,
        "layout.surface": is_placed and len(table.numbers.columns) <= 3 + _MOST_BESIDE_GROUND,
        "mine.adjacency": table.has(columns.ADJACENCY),
        "mine.precedence": table.has(columns.PRECEDENCE),
        "prices.history": _is_history(table),
    }
    is_bare_ground = len(table.cells.columns) == len(table.numbers.columns) == 3
    return source._replace(role=next((role for role in tests if tests[role]), "layout.surface" * is_bare_ground))


def _drawing(path: Path, segments: set[str]) -> tuple[Source, Floats]:
    """Closed solids, lines whose layers are named after segments, or else the ground; and points on it."""
    account = Account(str(path))
    try:
        if is_mesh(path):
            solids = read_meshes(path, account).values()
            role = "mine.solids" if len(solids) > _MOST_WIREFRAMES or "stope" in str(path.name).casefold() else "solids"
            return Source(path, role), np.vstack([solid.vertices for solid in solids])
    except InputError:
        if path.suffix.lower() == ".dxf" and ids_of_layers(dxf.read_drawing(path, account, None).lines, list(segments)):
            return Source(path, "mine.centre_lines"), np.zeros((0, 3))
    return Source(path, "layout.surface"), read_surface(path, account)


def _parts(path: Path) -> list[Path]:
    file, sheet = file_and_sheet(path)
    return (
        [path]
        if sheet or file.suffix.lower() not in CONTAINERS
        else [Path(f"{file}#{name}") for name in visible_sheets(file)]
    )


def _in_context(sources: list[Source]) -> list[Source]:
    """A few solids beside drilling bound the ore, and one grade for each stope is a model of one realization."""
    roles = {source.role for source in sources}
    is_drilled = bool(roles & {"samples.file", "samples.assay"})
    renamed = {"solids": "samples.wireframes" if is_drilled else "mine.solids"}
    if not is_drilled and not roles & {"grades.realizations", "grades.block_model"}:
        renamed["grades.ok"] = "grades.realizations"
    if "samples.assay" in roles:
        renamed["samples.file"] = ""
    return [source._replace(role=renamed.get(source.role, source.role)) for source in sources]


def recognise(paths: Sequence[Path], files: Files) -> list[Source]:
    """Every file, sheet and element, with its role. Assays that carry their collars are there twice."""
    parts = [part for path in paths for part in _parts(path)]
    tables = [profile_of(part, files) for part in parts if not is_drawn(part)]
    evident = {table: _evident_role(table) for table in tables}
    segments = {cell for table in tables if table.has(columns.DEVELOPMENTS) for cell in table.cells.to_numpy().ravel()}
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):  # Loading the study gives them.
        drawn = [_drawing(part, segments) for part in parts if is_drawn(part)]
    known = [points for _, points in drawn] + [_named_points(table) for table in tables]
    landmarks = np.vstack(known) if sum(map(len, known)) else None
    drilling = find_drilling([table for table in tables if not evident[table]], landmarks)
    found = [Source(one.table.path, one.role, one.table, one.columns) for one in drilling]
    for table in (table for table in tables if table not in {one.table for one in drilling}):
        found.append(Source(table.path, evident[table], table) if evident[table] else _other_source(table, landmarks))
    found += [source for source, _ in drawn]
    return _in_context(sorted(found, key=lambda source: parts.index(source.path)))
