"""Read a table into named, typed columns, or list everything that is wrong with it."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geoopt.errors import GeooptWarning, InputError, raise_any
from geoopt.files.tables.cells import Sheet, read_cells
from geoopt.files.tables.columns import STOPES, TABLES, UNITS, Column, candidates, plain, split_unit
from geoopt.files.tables.numbers import parse, to_points
from geoopt.files.tables.options import Files
from geoopt.rows import Headings, faults_where
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

_TEXT = ("text", "label", "word")
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}
_ALL_UNITS = {unit for units in UNITS.values() for unit in units}


def _locate(name: str, headings: list[str], columns: Sequence[Column], chosen: Mapping[str, str]) -> dict[Column, int]:
    places, faults = {}, []
    for column in columns:
        found = candidates(column, headings, chosen)
        setting = f'columns = {{ {column.name} = "..." }}'
        if len(found) == 1:
            places[column] = found[0]
        elif found:
            rivals = " and ".join(f'"{headings[at]}"' for at in found)
            faults.append(f"{name}: columns {rivals} could each be {column.name}; choose one with {setting}")
        elif column.required or column.name in chosen:
            shown = ", ".join(heading[:30] for heading in headings[:20] if heading)
            wanted = chosen.get(column.name, column.name)
            faults.append(f"{name}: has no column {wanted} (it has {shown}); name one with {setting}")
    raise_any(faults)
    return places


def _series(name: str, sheet: Sheet, taken: set[int]) -> dict[Column, int]:
    """The columns that hold realizations. Where most are numbered alike, as r1, r2, the rest are extras."""
    rest = {at: heading for at, heading in enumerate(sheet.headings) if heading and at not in taken}
    stems = {at: re.sub(r"\d+", "#", plain(heading)) for at, heading in rest.items()}
    numbered = Counter(stem for stem in stems.values() if "#" in stem and stem != "unnamed#").most_common(1)
    if numbered:
        kept = [at for at in rest if stems[at] == numbered[0][0] or (numbered[0][1] == 1 and "#" in stems[at])]
        kept.sort(key=lambda at: [int(digits) for digits in re.findall(r"\d{1,18}", rest[at])])
    else:
        kept = [at for at in rest if not any(candidates(column, [rest[at]], {}) for column in STOPES)]
    if not kept:
        raise InputError(f"{name}: has no columns of grades")
    refuse_above(len(kept), MOST_REALIZATIONS, f"realizations in {name}")
    if extras := [heading for at, heading in rest.items() if at not in set(kept)]:
        warnings.warn(f"{name}: columns {', '.join(extras[:10])} were not taken as realizations", GeooptWarning, 2)
    return {Column(f"r{number}", "grade"): at for number, at in enumerate(kept, 1)}


def _frame(name: str, sheet: Sheet, places: dict[Column, int]) -> tuple[pd.DataFrame, list[str], dict[int, str]]:
    """The wanted cells as text, the faults of rows that do not fit the header, and any row of units."""
    headings, rows, units = sheet.headings, sheet.rows, {}
    numeric = any(column.kind not in _TEXT for column in places)
    first = [cell.strip("()[]").casefold() for cell in rows[0][1]] if rows else []
    if numeric and first and set(first) <= _ALL_UNITS | {"", "-"}:
        units, rows = dict(enumerate(first)), rows[1:]
    while numeric and rows and _SUMMARIES & set(map(plain, rows[-1][1][:2])):
        warnings.warn(f"{name}, row {rows[-1][0]}: was left out, as a row of totals", GeooptWarning, 2)
        rows = rows[:-1]
    width, kept, faults = max(at for at, heading in enumerate(headings) if heading) + 1, {}, []
    for line, cells in rows:
        remark = cells[0].startswith("#") and (len(cells) < width or not any(cells[1:]))
        # A repeated header is known by its words where numbers belong; in a table of ids it could be data.
        if remark or (numeric and cells[:width] == headings[:width]):
            continue
        if len(cells) < width or any(cells[len(headings) :]):
            faults.append(
                f"{name}, row {line}: has {len(cells)} cells, but the header has {width}: {', '.join(cells)[:60]}"
            )
        else:
            kept[line] = [cells[at] for at in places.values()]
    table = pd.DataFrame(list(kept.values()), list(kept), [column.name for column in places], dtype=object)
    table.attrs = {"source": name, "headings": Headings((column.name, headings[at]) for column, at in places.items())}
    return table, faults, units


def _convert(table: pd.DataFrame, column: Column, unit: str, length_scale: float) -> Iterator[str]:
    name, cells, known = column.name, table[column.name], UNITS.get(column.kind, {})
    blank = (cells == "").to_numpy()
    if not column.blank:
        yield from faults_where(table, "", name, blank, "is empty")
    scale = known.get(unit, length_scale if column.kind == "length" else 1.0)
    if column.kind == "label":
        table[name] = cells.str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
    elif column.kind == "word":
        table[name] = cells.map(plain)
    elif column.kind == "assay":  # Its rules for "<0.01" and sentinels apply before any change of unit.
        table.attrs["grade_scale"] = scale
    elif column.kind != "text":
        percent = (
            cells.str.endswith("%").to_numpy(dtype=bool) if column.kind == "fraction" else np.zeros(len(cells), bool)
        )
        values = parse(cells.str.rstrip("% ") if percent.any() else cells)
        yield from faults_where(table, "", name, np.isnan(values) & ~blank, "is not a number")
        table[name] = np.where(percent | (scale == 0.01), values / 100, values * scale)


def read_columns(
    path: Path,
    columns: Sequence[Column],
    files: Files | None = None,
    chosen: Mapping[str, str] | None = None,
    *,
    realizations: bool = False,
    length_scale: float = 1.0,
    faults: list[str] | None = None,
) -> pd.DataFrame:
    """The columns under their own names, in metres, tonnes and g/t, indexed by line number.

    Parameters
    ----------
    chosen
        The heading of any column that should not be guessed.
    realizations
        Also read the file's other columns as grades, named r1, r2 and so on.
    length_scale
        Metres per unit of the lengths whose heading states no unit.
    faults
        Faults of single cells are added here, and those cells become NaN. Without it they are raised.
    """
    files, chosen, name = files or Files(), chosen or {}, str(path)
    sheet = read_cells(path, lambda cells: sum(bool(candidates(column, cells, chosen)) for column in columns), files)
    places = _locate(name, sheet.headings, columns, chosen)
    if realizations:
        places |= _series(name, sheet, set(places.values()))
    table, found, units = _frame(name, sheet, places)
    found += to_points(
        table, [column.name for column in places if column.kind not in _TEXT], files.decimal, sheet.typed
    )
    for column, at in places.items():
        found += _convert(table, column, units.get(at) or split_unit(sheet.headings[at], column.kind)[1], length_scale)
    if faults is None:
        raise_any(found)
    else:
        faults += found
    return table.copy()


def read_table(path: str | Path, kind: str, columns: Mapping[str, str] | None = None, **files: str) -> pd.DataFrame:
    """Read one table as a study would, with its columns under their standard names and its line numbers as index.

    Parameters
    ----------
    kind
        "samples", "collar", "survey", "assay", "stopes", "developments", "precedence" or "adjacency".
        Grades stay as text, such as "<0.01", for ``geoopt.geostats.drillholes`` or ``located_samples`` to settle.
    columns
        The heading of any column that should not be guessed, as ``{"grade": "CU"}``.
    files
        ``decimal``, ``encoding`` or ``sheet``, where they cannot be detected.
    """
    if kind not in TABLES:
        raise InputError(f'kind "{kind}" should be one of {", ".join(TABLES)}')
    return read_columns(Path(path), TABLES[kind], Files(**files), columns)
