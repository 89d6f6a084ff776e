"""Read a table into named, typed columns, or list everything that is wrong with it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from geoopt.errors import InputError, raise_any
from geoopt.files.account import NOT_USED, Account
from geoopt.files.rounding import warn_if_coarse
from geoopt.files.tables import bulk, laboratory, links, margins, qualifiers, series
from geoopt.files.tables.cells import read_cells
from geoopt.files.tables.columns import (
    TABLES,
    TEXTS,
    Chosen,
    Column,
    Element,
    candidates,
    for_element,
    named,
    unknown_keys,
)
from geoopt.files.tables.headers import Row, Sheet
from geoopt.files.tables.meanings import Frame, Places, Unit, locate, units_of, warn_of_doubts
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import Wanted, file_and_sheet
from geoopt.files.tables.units import plain, spelled
from geoopt.files.tables.values import Cells
from geoopt.files.tables.workbook import UNCOMPUTED
from geoopt.mine.calendar import Calendar
from geoopt.mine.classes import CLASS
from geoopt.rows import Headings, RowFault

Realizations = bool | Literal["with gaps", "of a grid"]

_GOLD = Element()
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "average", "mean"}


def _with_grades(
    name: str, sheet: Sheet, places: Places, chosen: Chosen, how: Realizations, element: Element, account: Account
) -> Places:
    """Add the realizations as r1, r2 and so on, and in a long table the column that numbers them."""
    found = series.grade_columns(name, sheet.headings, set(places.values()), chosen, how == "of a grid", element)
    grades = {Column(f"r{n}", "grade", blank=how is not True, element=element): at for n, at in enumerate(found, 1)}
    free = ["" if at in {*places.values(), *found} else heading for at, heading in enumerate(sheet.headings)]
    if len(found) == 1:
        places = places | locate(name, free, [series.NUMBER._replace(kind="number")], chosen, account)
    elif element.alone and (extras := [heading for heading in free if heading and series.could_be_gold(heading)]):
        account.warn(f"columns {', '.join(extras[:10])} were not taken as realizations")
    return places | grades


def _text_table(
    name: str, sheet: Sheet, rows: list[Row], places: Places, account: Account
) -> tuple[pd.DataFrame, list[str]]:
    """The wanted cells as text, and the faults of rows that do not fit the header."""
    headings, numeric = sheet.headings, any(column.kind not in TEXTS for column in places)
    while numeric and rows and _SUMMARIES & set(map(plain, rows[-1][1][:2])):
        account.warn(f"row {rows[-1][0]}: was left out, as a row of totals")
        rows = rows[:-1]
    width, kept, faults, skipped = max(at for at, heading in enumerate(headings) if heading) + 1, {}, list[str](), []
    for line, cells in rows:
        remark = cells[0].startswith("#") and (len(cells) < width or not any(cells[1:]))
        # A repeated header is known by its words where numbers belong; in a table of ids it could be data.
        if remark or (numeric and cells[:width] == headings[:width]):
            skipped.append(str(line))
        elif len(cells) < width or any(cells[len(headings) :]):
            shown = ", ".join(cells)[:60]
            cause = f"has {len(cells)} cells, but the header has {width}: {shown}"
            faults.append(RowFault.of(f"{name}, row {line}: {cause}", name, line, cause))
        elif sheet.typed and (formulas := [cells[at] for at in places.values() if cells[at].startswith(UNCOMPUTED)]):
            advice = "open the workbook in a spreadsheet and save it again"
            faults.append(f"{name}, row {line}: cell {formulas[0][1:]} is a formula with no stored value; {advice}")
        else:
            kept[line] = [cells[at] for at in places.values()]
    if skipped:
        account.note(f"{len(skipped)} remarks or repeated headers were left out, in rows {', '.join(skipped[:10])}.")
    return pd.DataFrame(list(kept.values()), list(kept), [column.name for column in places], dtype=object), faults


def _in_bulk(
    path: Path, sheet: Sheet, rows: list[Row], places: Places, units: Mapping[Column, Unit]
) -> pd.DataFrame | None:
    first = rows[0][0] if rows and sheet.delimiter else 1
    labelled = {column.name: at for column, at in places.items() if column.kind in TEXTS}
    places = {column: at for column, at in places.items() if column.name not in labelled}
    precise = sum(column.kind != "grade" for column in places)
    if (arrays := bulk.numbers(path, sheet, list(places.values()), first, precise)) is None:
        return None
    for column, values in zip(places, arrays, strict=True):
        if not column.blank and not np.isfinite(values).all():
            return None
        values *= units[column].factor * units[column].of_compound
    columns = {column.name: values for column, values in zip(places, arrays, strict=True)}
    columns |= {name: bulk.labels(path, sheet, at, first) for name, at in labelled.items()}
    return pd.DataFrame(columns, pd.RangeIndex(first, first + len(arrays[0])), copy=False)


def _wanted(columns: Sequence[Column], chosen: Chosen, realizations: Realizations, element: Element) -> Wanted:
    def recognise(cells: list[str]) -> int:
        return sum(bool(candidates(column._replace(fallbacks=""), cells, chosen)) for column in columns)

    def fits(headings: list[str]) -> bool:
        quiet = Account("")
        try:
            with warnings.catch_warnings(action="ignore"):
                places = locate("", headings, columns, chosen, quiet)
                if realizations:
                    _with_grades("", Sheet(headings, []), places, chosen, realizations, element, quiet)
        except InputError:
            return False
        return True

    return Wanted(recognise, fits)


def _peek(path: Path, columns: Sequence[Column], wanted: Wanted, files: Files, account: Account) -> Sheet | None:
    """The top of a large table of plain numbers and classes. None for any other, which is read cell by cell."""
    if any(column.kind in (*TEXTS, "assay") and column.name != CLASS for column in columns):
        return None
    sheet = bulk.peek(path, wanted, files, account)
    return None if sheet is None or any(map(qualifiers.might_qualify, sheet.headings)) else sheet


def _warn_of_rounding(path: Path, table: pd.DataFrame, account: Account) -> None:
    rounded = bulk.single_precision(path)
    axes = [axis for axis in "xyz" if axis in table and account.heading_of(axis) in rounded]
    if axes and len(table):
        step_m = float(np.spacing(np.float32(table[axes].abs().max(axis=None))))
        warn_if_coarse(account, "single precision", step_m, "save them in double precision")


def read_columns(
    path: Path,
    columns: Sequence[Column],
    files: Files | None = None,
    chosen: Chosen | None = None,
    *,
    realizations: Realizations = False,
    element: Element = _GOLD,
    length_scale: float = 1.0,
    calendar: Calendar | None = None,
    not_sheet: str | None = None,
    faults: list[str] | None = None,
    account: Account | None = None,
) -> pd.DataFrame:
    """The columns under their own names, in metres, tonnes, g/t and periods, indexed by line number.

    Parameters
    ----------
    chosen
        The heading of any column that should not be guessed.
    realizations
        Also read the file's grades, named r1, r2 and so on. In a block model or a grid they may have gaps.
    element
        The metal whose grades are read, in its own unit.
    length_scale
        Metres per unit of the lengths whose heading states no unit.
    calendar
        By which dates, lags and rates are converted. By default periods are years, and have no dates.
    not_sheet
        A sheet that cannot be this table.
    faults
        Faults of single cells are added here, and those cells become NaN. Without it they are raised.
    account
        How the file was read is entered here.
    """
    (path, title), files, chosen = file_and_sheet(path), files or Files(), chosen or {}
    name, frame = str(path), Frame(length_scale, calendar or Calendar())
    account, columns = account or Account(name), for_element(columns, element)
    wanted = _wanted(columns, chosen, realizations, element)._replace(sheet=title, not_sheet=not_sheet)
    large = _peek(path, columns, wanted, files, account)
    sheet = large or read_cells(path, wanted, files, account)
    is_assayed = any(column.kind == "assay" for column in columns)
    if is_assayed and "grade" not in chosen and len(main := laboratory.main_headings(sheet, element)) == 1:
        chosen = {**chosen, "grade": main[0]}
    places = locate(name, sheet.headings, columns, chosen, account)
    if is_assayed:
        places = laboratory.with_other_methods(sheet.headings, places)
    if realizations:
        places = _with_grades(name, sheet, places, chosen, realizations, element, account)
    rows, below = margins.below_header(sheet, places, account)
    stated = margins.above_header(sheet, places, frame, account) | below
    stated |= {at: spelled(files.units[heading]) for at, heading in enumerate(sheet.headings) if heading in files.units}
    units = units_of(name, sheet.headings, places, stated, frame, account)
    places = {column: at for column, at in places.items() if column in units}
    if sheet.above:
        account.note(f"{len(sheet.above)} rows above the header were left out.")
    headings = Headings((column.name, sheet.headings[at]) for column, at in places.items())
    table = _in_bulk(path, sheet, rows, places, units) if large else None
    found: list[str] = []
    if table is None:
        if large:
            sheet = read_cells(path, wanted, files, account)
            rows = margins.below_header(sheet, places, account)[0]
        rows = laboratory.rock_rows(sheet.headings, rows, places, account) if is_assayed else rows
        rows, row_units = qualifiers.qualified(name, sheet.headings, rows, places, frame, account)
        table, found = _text_table(name, sheet, rows, places, account)
        headings.typed, table.attrs = table.copy(), {"source": name, "headings": headings}
        cells = Cells(table, units, frame, account)
        for column, by_line in row_units.items():
            if headings[column.name] not in files.units:
                cells.state_units(column, by_line[table.index])
        found += cells.convert(sheet, files)
        laboratory.merge_methods(table, account)
        table = table.copy()
    warn_of_doubts(columns, places, account)
    _warn_of_rounding(path, table, account)
    table.attrs |= {"source": name, "headings": headings} | ({"title": sheet.title} if sheet.title else {})
    table.attrs |= {"grade_unit": element.unit, "grade_metal": element.name}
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
    """Read one table as a study would.

    Parameters
    ----------
    path
        The file.
    kind
        "samples", "collar", "survey", "assay", "stopes", "developments", "precedence" or "adjacency".
        Grades stay as text, such as "<0.01", for ``geoopt.geostats.drillholes`` or ``located_samples`` to settle.
    columns
        The heading of any column that should not be guessed, as ``{"grade": "CU"}``.
    files
        ``decimal``, ``encoding``, ``sheet`` or ``units``, where they cannot be detected.

    Returns
    -------
    pandas.DataFrame
        The columns under their standard names, in metres, tonnes and g/t, with the line numbers as the index.

    Raises
    ------
    InputError
        If a column is missing or ambiguous, or a cell cannot be read.
    """
    if kind not in TABLES:
        raise InputError(f'kind "{kind}" should be one of {", ".join(TABLES)}')
    # One dictionary may serve several kinds of table.
    raise_any(unknown_keys(columns or {}, sorted({column.name for table in TABLES.values() for column in table})))
    chosen = {key: heading for key, heading in (columns or {}).items() if key in [c.name for c in TABLES[kind]]}
    table = read_columns(Path(path), TABLES[kind], Files(**files), chosen, account=(account := Account(str(path))))
    raise_any(unused_choices(chosen, [account]))
    if kind == "precedence":
        table, faults = links.without_types(table, account)
        raise_any(faults)
    return table
