"""Read a table into named, typed columns, or list everything that is wrong with it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from geoopt.errors import InputError, raise_any
from geoopt.files.account import NOT_USED, Account
from geoopt.files.tables import bulk, series
from geoopt.files.tables.cells import Row, Sheet, read_cells
from geoopt.files.tables.columns import TABLES, Chosen, Column, candidates, named, unknown_keys
from geoopt.files.tables.meanings import Places, locate, scales
from geoopt.files.tables.numbers import parse, to_points
from geoopt.files.tables.options import Files
from geoopt.files.tables.units import ALL_UNITS, plain, spelled
from geoopt.files.tables.workbook import UNCOMPUTED
from geoopt.rows import Headings, faults_where

Realizations = bool | Literal["with gaps", "of a grid"]

_TEXT = ("text", "label", "word")
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}
_METADATA = ("variable", "unit", "type", "default", "description", "format", "decimals")
_TYPES = {"float", "double", "real", "int", "integer", "short", "byte", "string", "text", "numeric", "number", "name"}
_MOST_METADATA = 10


def _with_grades(
    name: str, sheet: Sheet, places: Places, chosen: Chosen, how: Realizations, account: Account
) -> Places:
    """Add the realizations as r1, r2 and so on, and in a long table the column that numbers them."""
    found = series.grade_columns(name, sheet.headings, set(places.values()), chosen, alone=how == "of a grid")
    grades = {Column(f"r{n}", "grade", blank=how is not True): at for n, at in enumerate(found, 1)}
    free = ["" if at in {*places.values(), *found} else heading for at, heading in enumerate(sheet.headings)]
    if len(found) == 1:
        places = places | locate(name, free, [series.NUMBER._replace(kind="number")], chosen, account)
    elif extras := [heading for heading in free if heading and series.could_be_gold(heading)]:
        account.warn(f"columns {', '.join(extras[:10])} were not taken as realizations")
    return places | grades


def _preamble(sheet: Sheet, places: Places, account: Account) -> tuple[list[Row], dict[int, str]]:
    """The rows after any metadata under the header, and the units that those state."""
    numeric, units, rows = [at for column, at in places.items() if column.kind not in _TEXT], {}, sheet.rows
    for line, cells in sheet.rows[:_MOST_METADATA] if numeric else ():
        words = [spelled(cell.strip("()[]")) for cell in cells]
        wanted = [words[at] for at in numeric if at < len(words) and words[at] not in ("", "-")]
        worded = bool(wanted) and np.isnan(parse(pd.Series(wanted, dtype=object))).all()
        labelled = words[0].startswith(_METADATA) and (cells[0].endswith(":") or worded)
        if (
            worded
            and ({*wanted} & ALL_UNITS or words[0].startswith("unit"))
            and not any(w[0].isdigit() for w in wanted)
        ):
            units = {at: word for at, word in enumerate(words) if word != "-" and not word.startswith("unit")}
            account.note(f"Row {line} was read as the units.")
        elif labelled or (worded and {*wanted} <= _TYPES):
            account.note(f"Row {line} was left out, as it describes the columns.")
        else:
            break
        rows = rows[1:]
    return rows, units


def _frame(
    name: str, sheet: Sheet, rows: list[Row], places: Places, account: Account
) -> tuple[pd.DataFrame, list[str]]:
    """The wanted cells as text, and the faults of rows that do not fit the header."""
    headings, numeric = sheet.headings, any(column.kind not in _TEXT for column in places)
    while numeric and rows and _SUMMARIES & set(map(plain, rows[-1][1][:2])):
        account.warn(f"row {rows[-1][0]}: was left out, as a row of totals")
        rows = rows[:-1]
    width, kept, faults, skipped = max(at for at, heading in enumerate(headings) if heading) + 1, {}, [], []
    for line, cells in rows:
        remark = cells[0].startswith("#") and (len(cells) < width or not any(cells[1:]))
        # A repeated header is known by its words where numbers belong; in a table of ids it could be data.
        if remark or (numeric and cells[:width] == headings[:width]):
            skipped.append(str(line))
        elif len(cells) < width or any(cells[len(headings) :]):
            shown = ", ".join(cells)[:60]
            faults.append(f"{name}, row {line}: has {len(cells)} cells, but the header has {width}: {shown}")
        elif sheet.typed and (formulas := [cells[at] for at in places.values() if cells[at].startswith(UNCOMPUTED)]):
            advice = "open the workbook in a spreadsheet and save it again"
            faults.append(f"{name}, row {line}: cell {formulas[0][1:]} is a formula with no stored value; {advice}")
        else:
            kept[line] = [cells[at] for at in places.values()]
    if skipped:
        account.note(f"{len(skipped)} remarks or repeated headers were left out, in rows {', '.join(skipped[:10])}.")
    return pd.DataFrame(list(kept.values()), list(kept), [column.name for column in places], dtype=object), faults


def _convert(table: pd.DataFrame, column: Column, scale: float, account: Account) -> Iterator[str]:
    name, cells = column.name, table[column.name]
    blank = (cells == "").to_numpy()
    if not column.blank:
        yield from faults_where(table, "", name, blank, "is empty")
    if column.kind == "label":
        table[name] = cells.str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
    elif column.kind == "word":
        table[name] = cells.map(plain)
    elif column.kind == "assay":  # Its rules for "<0.01" and sentinels apply before any change of unit.
        table.attrs["grade_scale"] = scale
    elif column.kind != "text":
        percent = cells.str.endswith("%").to_numpy(dtype=bool) & (column.kind == "fraction")
        values = parse(cells.str.rstrip("% ") if percent.any() else cells)
        wrong = np.isnan(values) & ~blank
        if column.blank and wrong.any():
            wrong = wrong & ~cells.str.casefold().isin(bulk.ABSENT).to_numpy()
        if column.lenient and wrong.any():
            account.note(f"{wrong.sum()} cells of {name} are not numbers, as in row {cells.index[wrong][0]}.")
        else:
            yield from faults_where(table, "", name, wrong, "is not a number")
        table[name] = np.where(percent | (scale == 0.01), values / 100, values * scale)
        table.attrs["headings"].converted(name, table[name])


def _in_bulk(
    path: Path, sheet: Sheet, rows: list[Row], places: Places, factors: Mapping[Column, float]
) -> pd.DataFrame | None:
    first = rows[0][0] if rows else 1
    precise = sum(column.kind != "grade" for column in places)
    if (arrays := bulk.numbers(path, sheet, list(places.values()), first, precise)) is None:
        return None
    for column, values in zip(places, arrays, strict=True):
        if not column.blank and not np.isfinite(values).all():
            return None
        values *= factors[column]
    columns = {column.name: values for column, values in zip(places, arrays, strict=True)}
    return pd.DataFrame(columns, pd.RangeIndex(first, first + len(arrays[0])), copy=False)


def read_columns(
    path: Path,
    columns: Sequence[Column],
    files: Files | None = None,
    chosen: Chosen | None = None,
    *,
    realizations: Realizations = False,
    length_scale: float = 1.0,
    faults: list[str] | None = None,
    account: Account | None = None,
) -> pd.DataFrame:
    """The columns under their own names, in metres, tonnes and g/t, indexed by line number.

    Parameters
    ----------
    chosen
        The heading of any column that should not be guessed.
    realizations
        Also read the file's grades, named r1, r2 and so on. In a block model or a grid they may have gaps.
    length_scale
        Metres per unit of the lengths whose heading states no unit.
    faults
        Faults of single cells are added here, and those cells become NaN. Without it they are raised.
    account
        How the file was read is entered here.
    """
    files, chosen, name = files or Files(), chosen or {}, str(path)
    account = account or Account(name)

    def recognise(cells: list[str]) -> int:
        return sum(bool(candidates(column, cells, chosen)) for column in columns)

    large = None if any(column.kind in (*_TEXT, "assay") for column in columns) else bulk.peek(path, recognise, files)
    sheet = large or read_cells(path, recognise, files, account)
    places = locate(name, sheet.headings, columns, chosen, account)
    if realizations:
        places = _with_grades(name, sheet, places, chosen, realizations, account)
    rows, units = _preamble(sheet, places, account)
    units |= {at: spelled(files.units[h]) for at, h in enumerate(sheet.headings) if h in files.units}
    factors = scales(name, sheet.headings, places, units, length_scale, account)
    places = {column: at for column, at in places.items() if column in factors}
    if sheet.above:
        account.note(f"{sheet.above} rows above the header were left out.")
    headings = Headings((column.name, sheet.headings[at]) for column, at in places.items())
    table = _in_bulk(path, sheet, rows, places, factors) if large else None
    found: list[str] = []
    if table is None:
        if large:
            sheet = read_cells(path, recognise, files, account)
            rows = _preamble(sheet, places, account)[0]
        table, found = _frame(name, sheet, rows, places, account)
        headings.typed, table.attrs = table.copy(), {"source": name, "headings": headings}
        found += to_points(table, [c.name for c in places if c.kind not in _TEXT], files.decimal, sheet.typed)
        for column in places:
            found += _convert(table, column, factors[column], account)
        table = table.copy()
    table.attrs |= {"source": name, "headings": headings} | ({"title": sheet.title} if sheet.title else {})
    account.rows = len(table)
    if faults is None:
        raise_any(found)
    else:
        faults += found
    return table


def unused_choices(chosen: Chosen, accounts: Sequence[Account]) -> Iterator[str]:
    """A message for each heading that the study names, but that none of these tables has."""
    used = [column.heading for account in accounts for column in account.columns if column.meaning != NOT_USED]
    for key, wanted in chosen.items():
        if isinstance(wanted, Mapping):
            continue
        if not (series.stated("", used, wanted) if key == "series" else named(wanted, used)):
            files = " or ".join(account.file for account in accounts)
            shown = ", ".join(column.heading[:30] for account in accounts for column in account.columns[:20])
            yield f"{files}: has no column {wanted} to take as {key} (it has {shown})"


def read_table(path: str | Path, kind: str, columns: Mapping[str, str] | None = None, **files: Any) -> pd.DataFrame:
    """Read one table as a study would, with its columns under their standard names and its line numbers as index.

    Parameters
    ----------
    kind
        "samples", "collar", "survey", "assay", "stopes", "developments", "precedence" or "adjacency".
        Grades stay as text, such as "<0.01", for ``geoopt.geostats.drillholes`` or ``located_samples`` to settle.
    columns
        The heading of any column that should not be guessed, as ``{"grade": "CU"}``.
    files
        ``decimal``, ``encoding``, ``sheet`` or ``units``, where they cannot be detected.
    """
    if kind not in TABLES:
        raise InputError(f'kind "{kind}" should be one of {", ".join(TABLES)}')
    # One dictionary may serve several kinds of table.
    raise_any(unknown_keys(columns or {}, sorted({column.name for table in TABLES.values() for column in table})))
    chosen = {key: heading for key, heading in (columns or {}).items() if key in [c.name for c in TABLES[kind]]}
    table = read_columns(Path(path), TABLES[kind], Files(**files), chosen, account=(account := Account(str(path))))
    raise_any(unused_choices(chosen, [account]))
    return table
