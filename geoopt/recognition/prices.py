"""Which columns of a history are its dates and its prices."""

import datetime
import re

import numpy as np
import pandas as pd

from geoopt.elements import spellings, symbol_of
from geoopt.errors import InputError
from geoopt.files.tables import dates
from geoopt.recognition.profiles import Profile

_YEARS, _SERIALS = range(1700, 2200), range(10_000, 70_000)
_SERIAL_ZERO = datetime.date(1899, 12, 30)  # A spreadsheet counts days from this one.
_ROWS_TRIED = 200
_NO_PRICE = {"volume", "vol", "stocks", "stock", "change", "return", "interest", "production"}
_OF_PRICES = ("price", "close", "last", "settle", "settlement", "value", "usd")  # from the likeliest
_ERRATIC = 1.0  # A price's usual step is less than this share of its spread. A volume's is as large.


def _year(cell: str, order: dates.Order) -> float:
    if (text := cell.removesuffix(".0")).isascii() and text.isdigit() and len(text) < 6:
        if int(text) not in _SERIALS:
            return float(text) if int(text) in _YEARS else np.nan
        day = _SERIAL_ZERO + datetime.timedelta(int(text))
    elif spans := dates.readings(cell, order):
        day = spans[0].first
    else:
        return np.nan
    return day.year + (day.month - 1 + (day.day - 1) / dates.months_from(day.year, day.month, 1).last.day) / 12


def years_of(cells: pd.Series, order: dates.Order | None = None) -> pd.Series:
    """Where the day and the month could be swapped, the dates are taken the way that spaces them more evenly."""
    orders: list[dates.Order] = [order] if order else ["dmy", "mdy"]
    readings = [pd.Series([_year(cell, one) for cell in cells], cells.index, float) for one in orders]
    return min(readings, key=lambda years: (years.isna().sum(), years.sort_values().diff().max()))


def date_heading(table: Profile) -> str:
    """The column with the most dates that run one way. Prices of 1,700 to 2,200 look like years, but go up and down."""
    counts = {}
    for heading, cells in table.cells[:_ROWS_TRIED].items():
        steps = years_of(cells).dropna().diff()
        counts[heading] = max((steps > 0).sum(), (steps < 0).sum()) + (heading in table.words) * steps.count()
    if not any(counts.values()):
        raise InputError(f'{table.path}: has no column of dates; name one with prices.columns = {{ date = "..." }}')
    return max(counts, key=lambda heading: counts[heading])


def price_heading(table: Profile, metal: str, date: str, metals: int) -> str:
    """The series that is named after a metal; or for the only metal, one that is named after no other."""
    words = {name: set(re.split(r"[\W_]+", name.casefold())) for name in table.numbers if name != date}
    series = [name for name in words if not words[name] & _NO_PRICE]
    found = [name for name in series if words[name] & set(spellings(metal))]
    if not found and metals == 1:
        found = [name for name in series if not any(len(word) > 1 and symbol_of(word) for word in words[name])]
    if len(found) > 1:
        logs = np.log(table.numbers[found].where(table.numbers[found] > 0))
        found = [name for name in found if logs[name].diff().std() < _ERRATIC * logs[name].std()] or found
    for word in _OF_PRICES:
        found = [name for name in found if word in words[name]] or found
    if len(found) != 1:
        how = f'name its heading with prices.columns = {{ {metal} = "..." }}'
        raise InputError(f"{table.path}: has {'several columns' if found else 'no column'} of {metal} prices; {how}")
    return found[0]
