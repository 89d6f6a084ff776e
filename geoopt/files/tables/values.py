"""From a table's cells to its values, in metres, tonnes, g/t and periods."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.drillholes.assays import in_grams_per_tonne
from geoopt.files.account import Account
from geoopt.files.tables import bulk, links, periods, quantities
from geoopt.files.tables.columns import TERMS, TEXTS, Column
from geoopt.files.tables.dates import proven_order
from geoopt.files.tables.headers import Sheet
from geoopt.files.tables.meanings import Frame, Unit, factor_of
from geoopt.files.tables.numbers import doubtful_thousands, parse, to_points
from geoopt.files.tables.options import Files
from geoopt.files.tables.units import ALL_UNITS, plain
from geoopt.rows import faults_where

_WITH_UNIT = re.compile(r"\s*([<>]?=?[+-]?[\d.,' ]*\d)\s*([^\W\d_][^\d]*3?|[$/][^\d]*|[%°])?")
_WORDED = re.compile(r"[^\d\s.,eE+-]")
_PERCENTAGES = ("fraction", "amount", "error")  # The kinds of column in which a cell may end in %.
_MASS_OF_RECLAIM = "reclaim"


def _number_and_unit(cell: str, column: Column) -> tuple[str, str]:
    """Any word after a term's number is taken for its unit, to be converted or refused. Elsewhere it must be one."""
    if not (parts := _WITH_UNIT.fullmatch(cell.removeprefix("$") if column.kind.endswith("cost") else cell)):
        return cell, ""
    unit = parts[2] if parts[2] == "°" else quantities.compact(parts[2] or "")
    return (parts[1], unit) if column.kind in TERMS or unit in ALL_UNITS else (cell, "")


class Cells:
    """A table of text that is converted in place, a column at a time."""

    def __init__(self, table: pd.DataFrame, units: dict[Column, Unit], frame: Frame, account: Account) -> None:
        self.table, self._frame, self._account = table, frame, account
        self._units = {column: pd.Series(unit.name, table.index, object) for column, unit in units.items()}
        self._factors = {column: unit.factor for column, unit in units.items()}
        self._of_compound = {column: unit.of_compound for column, unit in units.items()}
        self._by_row: set[Column] = set()

    def state_units(self, column: Column, units: pd.Series) -> None:
        """Give rows units of their own. A blank leaves a row with its column's."""
        self._units[column] = units.where(units != "", self._units[column])
        self._by_row.add(column)
        self._account.state_unit(column.name, ", ".join(sorted(set(self._units[column].unique()) - {""})[:3]))

    def _take_units_from_cells(self, column: Column) -> None:
        """As in "14 days", "500 t/d" or "20 m"."""
        cells = self.table[column.name]
        if not _WORDED.search("".join(cells.tolist())):
            return
        known = {cell: _number_and_unit(cell, column) for cell in cells.unique()}
        split = [known[cell] for cell in cells.tolist()]
        numbers, units = (pd.Series(part, cells.index, object) for part in zip(*split, strict=True))
        self.table[column.name] = numbers
        if (units != "").any():
            if column.kind == "assay" and not self._units[column].any() and units.nunique() == 2:
                units = units.mask(units == "", max(units))  # "<0.01" among "1.8%" is in per cent too.
            self.state_units(column, units)

    def _scale(self, column: Column) -> tuple[Floats, list[str]]:
        """What each row is multiplied by, and a fault for each whose unit does not fit."""
        if column not in self._by_row:
            return np.full(len(self.table), self._factors[column]), []
        units = self._units[column]
        known = {unit: factor_of(unit, column, self._frame) for unit in units.unique()}
        faults = [
            fault
            for unit in known
            if known[unit] is None
            for fault in faults_where(
                self.table,
                "",
                column.name,
                units == unit,
                f'is in "{unit}", which is not a known unit of {column.name}',
            )
        ]
        return np.array([known[unit] or 1.0 for unit in units], dtype=float), faults

    def _numbers(self, column: Column) -> tuple[Floats, Bools, list[str]]:
        """A column's numbers as they are written, which of them are percentages, and the faults."""
        cells = self.table[column.name]
        percent = cells.str.endswith("%").to_numpy(bool) if column.kind in _PERCENTAGES else np.zeros(len(cells), bool)
        values = parse(cells.str.rstrip("% ") if percent.any() else cells)
        wrong = np.isnan(values) & (cells != "").to_numpy()
        if column.blank and wrong.any():
            wrong = wrong & ~cells.str.casefold().isin(bulk.ABSENT).to_numpy()
        if column.lenient and wrong.any():
            self._account.note(
                f"{wrong.sum()} cells of {column.name} are not numbers, as in row {cells.index[wrong][0]}."
            )
            return values, percent, []
        what = "a period or a date" if column.kind in periods.DATED else "a number"
        return values, percent, list(faults_where(self.table, "", column.name, wrong, f"is not {what}"))

    def _convert_numbers(self, column: Column, scale: Floats) -> Iterator[str]:
        table, units = self.table, self._units[column]
        values, percent, faults = self._numbers(column)
        yield from faults
        if column.kind in periods.DATED:
            converted, spread = periods.counted_periods(table, column, values, scale)
            yield from spread
        elif column.kind == "lag":
            converted = periods.lags(values, scale, ~units.isin(quantities.IN_PERIODS).to_numpy(), self._frame.calendar)
        else:
            if column.kind == "amount":  # Reclaim is in tonnes, whatever the other rows are in.
                in_tonnes = (table["activity"] == _MASS_OF_RECLAIM).to_numpy()
                yield from faults_where(table, "", column.name, percent & in_tonnes, "should be tonnes, for reclaim")
                scale = np.where(in_tonnes, 1.0, scale)
            percent = percent | (scale == 0.01)
            converted = np.where(percent, values / 100, values * scale)
            if column.kind == "error":  # A percentage is of the grade.
                converted = np.where(percent, converted * table["grade"].to_numpy(dtype=float), converted)
        self._note_conversion(column, values, converted)
        table[column.name] = converted
        table.attrs["headings"].converted(column.name, table[column.name])

    def _note_conversion(self, column: Column, values: Floats, converted: Floats) -> None:
        changed = np.isfinite(values) & (values != converted)
        if changed.any() and column.kind in (*quantities.TIMES, *quantities.QUOTIENTS, "error"):
            row = int(changed.argmax())
            was = f"{values[row]:,.6g} {self._units[column].iloc[row]}".strip()
            periodic = " in periods" if column.kind in quantities.TIMES else ""
            self._account.note(f"{column.name} was converted: {was} is {converted[row]:,.6g}{periodic}.")

    def _convert(self, column: Column) -> Iterator[str]:
        table, name = self.table, column.name
        if not column.blank:
            yield from faults_where(table, "", name, table[name] == "", "is empty")
        if column.kind == "label":
            table[name] = table[name].str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
        elif column.kind == "word":
            table[name] = table[name].map(plain)
        elif column.kind != "text":
            scale, faults = self._scale(column)
            scale = scale * self._of_compound[column]
            yield from map(str, faults)  # A unit that is not understood is no slip of one row.
            if column.kind != "assay":
                yield from self._convert_numbers(column, scale)
            elif len(np.unique(scale)) > 1:
                table[name] = in_grams_per_tonne(table[name], scale, column.element.name)
            else:  # Its rules for "<0.01" and sentinels apply before any change of unit.
                table.attrs[f"{name}_scale"] = float(scale[0]) if len(scale) else 1.0

    def convert(self, sheet: Sheet, files: Files) -> list[str]:
        """Gives the faults of single cells."""
        table, columns, faults = self.table, list(self._units), []
        dated = [column for column in columns if column.kind in periods.DATED]
        order = files.date_order or proven_order(cell for column in dated for cell in table[column.name].unique())
        if any(column.kind == "lag" for column in columns):
            links.take_progress(table)
        for column in columns:
            if column in dated:
                counts_days = self._units[column].map(quantities.MONTHS_IN).lt(1).any()
                rows, wrong = periods.take_dates(table, column, order, self._frame.calendar, self._account, counts_days)
                faults += wrong
                if rows.any():
                    self._units[column] = self._units[column].mask(rows, "period")
                    self._by_row.add(column)
            elif column.kind in (*quantities.QUOTIENTS, "lag", "length", "mass", "grade", "assay", "density", "angle"):
                self._take_units_from_cells(column)
        numeric = [column.name for column in columns if column.kind not in TEXTS]
        may_group = (sheet.delimiter == ";" or sheet.texts) and not files.decimal
        if may_group and (cell := doubtful_thousands(table, numeric, sheet.texts or None)):
            self._account.warn(
                f'the point in {cell} was read as a decimal mark; if it groups thousands, set files.decimal = ","'
            )
        faults += map(str, to_points(table, numeric, files.decimal, sheet.typed, sheet.texts))
        for column in columns:
            faults += self._convert(column)
        return faults
