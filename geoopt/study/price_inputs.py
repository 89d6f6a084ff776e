"""Read a history of prices, and fit what ``[prices]`` leaves open."""

import itertools

import numpy as np
import pandas as pd

from geoopt.comparison.statistics import listed
from geoopt.economics.price_paths import PriceModel, fitted_moves, price_faults
from geoopt.errors import InputError, raise_any
from geoopt.files.tables.columns import Column
from geoopt.files.tables.reader import read_columns
from geoopt.recognition.prices import date_heading, price_heading, years_of
from geoopt.recognition.profiles import profile_of
from geoopt.rows import RowFault, faults_where
from geoopt.study.inputs import Inputs

_ROLE = "prices.history"
_FEWEST_PRICES = 10
_PEGGED = 0.1  # of the steps. A market price is hardly ever the same twice running.
_LARGEST_STEP = 5.0  # times. No metal has moved so far even in a year, and a slipped decimal point moves it by 10.
_WILDEST = 1.0  # the most volatility that [prices] takes


def _dated_rows(inputs: Inputs, model: PriceModel, names: list[str]) -> pd.DataFrame:
    """The prices with their dates in ``years``, from the first row that has a date, in the order of time."""
    file, account = inputs.path(str(model.history)), inputs.account(_ROLE, str(model.history))
    profile, faults = profile_of(file, inputs.files, model.columns.values()), list[str]()
    date = model.columns.get("date") or date_heading(profile)
    chosen = {name: model.columns.get(name) or price_heading(profile, name, date, len(names)) for name in names}
    spec = [Column("date", "text", blank=True), *(Column(name, "number", blank=True) for name in names)]
    table = read_columns(file, spec, inputs.files, chosen | {"date": date}, faults=faults, account=account)
    table["years"] = years_of(table["date"], inputs.files.date_order)
    table = table[table["years"].notna().cummax() | table["years"].isna().all()]  # An export may first name its ticker.
    faults = [fault for fault in faults if not isinstance(fault, RowFault) or fault.row >= table.index.min()]
    checks = [("date", table["years"].isna(), "is not a date, as 2020, 2020-01 or 2020-01-31 is")]
    checks += [("date", table["date"].duplicated() & table["years"].notna(), "is repeated")]
    checks += [(name, table[name] <= 0, "should be above 0") for name in names]
    raise_any([*faults, *(fault for check in checks for fault in faults_where(table, "prices", *check))])
    return table.sort_values(["years", "date"])


def _history(inputs: Inputs, model: PriceModel, names: list[str]) -> pd.DataFrame:
    """The prices under their metals' names, by year."""
    table, account = _dated_rows(inputs, model, names), inputs.accounts[_ROLE]
    table = table[table["years"] >= (model.history_from or 0)]
    if blank := int(table[names].isna().any(axis=1).sum()):
        account.note(f"{blank:,} rows lack a price, and were left out.")
    if (table := table.dropna(subset=names))["years"].duplicated().any():
        account.note("Of several prices in a day, the last was used.")
    if len(table := table.drop_duplicates("years", keep="last")) < _FEWEST_PRICES:
        raise InputError(
            f"{table.attrs['source']}: has {len(table)} dates with prices to fit, and needs {_FEWEST_PRICES}"
        )
    cause = (
        f"is over {_LARGEST_STEP:g} times, or under a fifth of, the price before it; check its decimal mark and unit"
    )
    for name in names:
        jumps = np.log(table[name]).diff().abs() > np.log(_LARGEST_STEP)
        raise_any(faults_where(table, "prices", name, jumps & ~jumps.shift(fill_value=False), cause))
    return table.set_index("years")[names]


def _fitted(inputs: Inputs, model: PriceModel) -> PriceModel:
    metals = inputs.metals
    names = [metal.name or "gold" for metal in metals.sold]
    prices, account = _history(inputs, model, names), inputs.accounts[_ROLE]
    fitted = fitted_moves(prices.index.to_numpy(), prices.to_numpy().T, metals.in_order(model.reversion)[metals.priced])
    volatility, correlation = (found.round(4) for found in fitted)
    moves = listed([f"{share:.1%} a year for {name}" for name, share in zip(names, volatility, strict=True)])
    account.note(f"From {int(prices.index[0])} to {int(prices.index[-1])}, the volatility is {moves}.")
    if volatility.max() > _WILDEST:
        raise InputError(f"{inputs.path(account.file)}: no price moves by {moves}; check prices.columns, and the dates")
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
