"""Read a history of prices, and fit what ``[prices]`` leaves open."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geoopt.comparison.statistics import listed
from geoopt.economics.price_paths import PriceModel, fitted_moves, price_faults
from geoopt.elements import spellings, symbol_of
from geoopt.errors import InputError, raise_any
from geoopt.files.account import Account
from geoopt.files.tables.cells import read_cells
from geoopt.files.tables.columns import Column, candidates
from geoopt.files.tables.reader import read_columns
from geoopt.files.tables.sheets import Wanted, file_and_sheet
from geoopt.rows import faults_where
from geoopt.study.inputs import Inputs

_ROLE = "prices.history"
_FEWEST_PRICES = 10
_PEGGED = 0.1  # of the steps. A market price is hardly ever the same twice running.
_DATE = Column("date", "text", "period month year quarter day time")
_NUMERIC_DATES = ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y")
_NAMED_MONTHS = ("%b %Y", "%B %Y", "%b-%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")
_DATES = ("ISO8601", "%YM%m", "%Y/%m", "%Y/%m/%d", "%m/%Y", *_NAMED_MONTHS, *_NUMERIC_DATES)
_SPREADSHEET_EPOCH = "1899-12-30"


def _years(cells: pd.Series) -> pd.Series:
    """Where the day and the month could be swapped, the dates are taken the way that spaces them more evenly."""
    text, readings = cells.astype(str).str.strip().str.removesuffix(".0"), []
    serials = pd.to_numeric(text.where(text.str.fullmatch(r"[1-6]\d{4}")))
    ways = [pd.to_datetime(text, format=form, errors="coerce", utc=True) for form in _DATES]
    for days in (pd.to_datetime(serials, unit="D", origin=_SPREADSHEET_EPOCH), *ways):
        readings.append(days.dt.year + (days.dt.month - 1 + (days.dt.day - 1) / days.dt.days_in_month) / 12)
    return min(readings, key=lambda years: (years.isna().sum(), years.sort_values().diff().max()))


def _heading(name: str, headings: Sequence[str], model: PriceModel, file: Path) -> str:
    if name in model.columns:
        return model.columns[name]
    words = {heading: set(re.split(r"[\W_]+", heading.casefold())) for heading in headings}
    found = [heading for heading in headings if words[heading] & set(spellings(name))]
    if not found and name == "gold":
        found = [
            heading for heading in headings if "price" in words[heading] and not any(map(symbol_of, words[heading]))
        ]
    if len(found) != 1:
        how = f'name its heading with prices.columns = {{ {name} = "..." }}'
        raise InputError(f"{file}: has {'several columns' if found else 'no column'} of {name} prices; {how}")
    return found[0]


def _history(inputs: Inputs, model: PriceModel, names: Sequence[str]) -> pd.DataFrame:
    """The prices under their metals' names, by year, in the order of time."""
    file, account = inputs.path(str(model.history)), inputs.account(_ROLE, str(model.history))
    path, sheet = file_and_sheet(file)
    wanted = Wanted(lambda cells: len(candidates(_DATE, cells, model.columns)), bool, sheet)
    headings = read_cells(path, wanted, inputs.files, Account(str(file))).headings
    chosen = model.columns | {name: _heading(name, headings, model, file) for name in names}
    spec = [_DATE, *(Column(name, "number", blank=True) for name in names)]
    table = read_columns(file, spec, inputs.files, chosen, account=account)
    years = _years(table["date"])
    checks = [("date", years.isna(), "is not a date, as 2020, 2020-01 or 2020-01-31 is")]
    checks += [("date", years.duplicated() & years.notna(), "is repeated")]
    checks += [(name, table[name] <= 0, "should be above 0") for name in names]
    raise_any(fault for check in checks for fault in faults_where(table, "prices", *check))
    prices = table[list(names)].set_axis(years).sort_index().loc[model.history_from :]
    if blank := int(prices.isna().any(axis=1).sum()):
        account.note(f"{blank:,} rows lack a price, and were left out.")
    if len(prices := prices.dropna()) < _FEWEST_PRICES:
        raise InputError(f"{file}: has {len(prices)} dates with prices to fit, and needs {_FEWEST_PRICES}")
    return prices


def _fitted(inputs: Inputs, model: PriceModel) -> PriceModel:
    metals = inputs.metals
    names = [metal.name or "gold" for metal in metals.sold]
    prices, account = _history(inputs, model, names), inputs.accounts[_ROLE]
    volatility, correlation = (found.round(4) for found in fitted_moves(prices.index.to_numpy(), prices.to_numpy().T))
    moves = listed([f"{share:.1%} a year for {name}" for name, share in zip(names, volatility, strict=True)])
    account.note(f"From {int(prices.index[0])} to {int(prices.index[-1])}, the volatility is {moves}.")
    for name in prices.columns[(prices.diff() == 0).mean() > _PEGGED]:
        account.warn(
            f"the price of {name} often stands still, as a pegged or rounded one does; see prices.history_from"
        )
    by_name, stated = dict(zip(names, volatility.tolist(), strict=True)), model.volatility
    if metals.are_named and not isinstance(stated, float):
        stated = by_name | (stated or {})
    pairs = {frozenset(pair[:2]) for pair in model.correlation}
    more = [
        (first, second, float(correlation[a, b]))
        for (a, first), (b, second) in itertools.combinations(enumerate(names), 2)
        if {first, second} not in pairs
    ]
    settled = {"volatility": by_name["gold"] if stated is None else stated, "correlation": (*model.correlation, *more)}
    return model.model_copy(update=settled | {"history": None, "history_from": None, "columns": {}})


def read_prices(inputs: Inputs, model: PriceModel) -> PriceModel | None:
    """The model with all that was fitted written out; None if it is at fault."""
    with inputs.gathering():
        raise_any(price_faults(model, inputs.metals))
        if model.history:
            model = _fitted(inputs, model)
            raise_any(price_faults(model, inputs.metals))
        return model
    return None
