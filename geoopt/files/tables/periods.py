"""Turn the dates, years and lags of a table into periods."""

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.files.account import Account
from geoopt.files.tables import dates
from geoopt.files.tables.columns import Column
from geoopt.mine.calendar import Calendar
from geoopt.mine.settings import YEARS
from geoopt.rows import faults_where

DATED = ("earliest", "latest", "period")
"""The kinds of column that may hold dates."""

_FAR = 1000  # A period past every horizon, and short of those that look like years.
_SERIALS, _SERIAL_ZERO = (20_000, 80_000), datetime.date(1899, 12, 30)  # A spreadsheet counts days from this one.
_ROUNDING = 1e-9
_NO_START = "is a date, but periods count from 1; set limits.start, as in start = 2027-01-01, to give dates"
_AMBIGUOUS = 'could have the day or the month first; set files.date_order = "dmy" or "mdy"'
_SPANS_PERIODS = "covers more than one period; give a date within the period that is meant"


def _period(span: dates.Span, kind: str, calendar: Calendar) -> int | str:
    """The period that some days stand for in this kind of column, or else what is wrong with them."""
    if not YEARS[0] <= span.first.year <= YEARS[1]:
        return f"is not in the years {YEARS[0]} to {YEARS[1]}"
    first, last = (min(calendar.period_of(day), _FAR) for day in span)
    if kind == "earliest":
        return max(first, 1)
    if last < 1:
        return f"is before limits.start, which is {calendar.start}"
    return _SPANS_PERIODS if kind == "period" and first != last else last


def _spans(cell: str, order: dates.Order | None, calendar: Calendar) -> list[dates.Span]:
    """Given a start date, a whole number may be a year, or a spreadsheet's count of days."""
    if calendar.start and len(cell) in (4, 5) and cell.isascii() and cell.isdigit():
        if YEARS[0] <= int(cell) <= YEARS[1]:
            return [dates.months_from(int(cell), 1, 12)]
        if _SERIALS[0] <= int(cell) <= _SERIALS[1]:
            return [dates.Span(*[_SERIAL_ZERO + datetime.timedelta(int(cell))] * 2)]
    return dates.readings(cell, order)


def _reading(cell: str, kind: str, order: dates.Order | None, calendar: Calendar) -> int | str | None:
    """A cell's period, or what is wrong with its date, or None if it is no date."""
    if not (spans := _spans(cell, order, calendar)):
        return None
    if calendar.start is None:
        return None if cell.isdigit() else _NO_START
    periods = {_period(span, kind, calendar) for span in spans}
    return periods.pop() if len(periods) == 1 else _AMBIGUOUS


def take_dates(
    table: pd.DataFrame, column: Column, order: dates.Order | None, calendar: Calendar, account: Account, counts: bool
) -> tuple[Bools, list[str]]:
    """Rewrite a column's dates as periods, in place. Gives the rows that held a date, and the faults.

    In a column that ``counts`` days or weeks, no whole number is a date.
    """
    cells = table[column.name]
    found = {
        cell: None if counts and cell.isdigit() else _reading(cell, column.kind, order, calendar)
        for cell in cells.unique()
    }
    faults = [
        fault
        for cause in dict.fromkeys(reading for reading in found.values() if isinstance(reading, str))
        for fault in faults_where(table, "", column.name, [found[cell] == cause for cell in cells], cause)
    ]
    periods = {cell: str(reading) if isinstance(reading, int) else "1" for cell, reading in found.items() if reading}
    dated = cells.isin(list(periods)).to_numpy()
    if dated.any() and not faults:
        example = cells[dated].iloc[0]
        account.note(
            f'Dates in {column.name} were counted from {calendar.start}: "{example}" is period {periods[example]}.'
        )
    table[column.name] = cells.map(lambda cell: periods.get(cell, cell)).astype(object)
    return dated, faults


def counted_periods(
    table: pd.DataFrame, column: Column, counts: Floats, length: Floats
) -> tuple[Floats, Iterator[str]]:
    """The periods that hold the nth month, week or other unit of ``length`` periods, and the faults.

    A year such as 2027 is left as it is, for the check of plausibility to name.
    """
    first, last = np.floor((counts - 1) * length + _ROUNDING) + 1, np.ceil(counts * length - _ROUNDING)
    plain = (length == 1) | ((length >= 1) & (counts >= YEARS[0]) & (counts <= YEARS[1]))
    spread = ~plain & (first < last) & (column.kind == "period")
    periods = np.where(plain, counts, first if column.kind == "earliest" else last)
    return periods, faults_where(table, "", column.name, spread, _SPANS_PERIODS)


def lags(amounts: Floats, length: Floats, timed: Bools, calendar: Calendar) -> Floats:
    """Whole periods for the lags that are ``timed``, in units of ``length`` periods. The rest are periods already."""
    periods = amounts.copy()
    for row in np.flatnonzero(timed & (amounts >= 0)):
        periods[row] = calendar.periods_covering(min(amounts[row] * length[row], _FAR) * calendar.period_months)
    return periods
