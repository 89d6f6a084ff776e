"""How the mean NPV before tax responds to each input, with the schedule held as it is. History does not change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.comparison.accounts import Accounts
from geoopt.schedule.valuation import outcome_of, present_values

CHANGES = (-0.2, -0.1, 0.0, 0.1, 0.2)


def _of_grade(accounts: Accounts, change: float) -> Floats:
    problem = accounts.problem
    if not change or not any(route.metals.has_curve for route in problem.routes):
        return np.asarray(change * accounts.net.sum(axis=(0, 1)))
    other = outcome_of(replace(problem, grades=problem.grades * (1 + change)), accounts.schedule)
    return np.asarray((other.cash - accounts.outcome.cash).mean(axis=0))


def _responses(accounts: Accounts, change: float) -> dict[str, Floats]:
    """The change in each period's mean cash, when one input changes by a share of itself."""
    metals = accounts.problem.tracked
    at_price, net, recovery = accounts.at_price.mean(axis=1), accounts.net, accounts.recovery
    each_price = {f"{metals.each[m].label} price": change * at_price[m] for m in metals.priced}
    return {
        "Price": change * at_price.sum(axis=0),
        **(each_price if len(each_price) > 1 else {}),
        "Grade": _of_grade(accounts, change),
        "Recovery": (np.minimum(change, 1 / np.maximum(recovery, 1e-9) - 1) * net).sum(axis=(0, 1)),
        "Operating cost": -change * accounts.operating,
        "Capital": -change * accounts.invested,
    }


def haste_to_come(accounts: Accounts) -> float:
    """What it costs to pay the initial capital that is not yet spent at the start of its periods."""
    return float(-present_values(accounts.problem, np.zeros(accounts.problem.periods)) @ accounts.is_planned)


def sensitivity(accounts: Accounts) -> pd.DataFrame:
    """The NPV in dollars, with a row for each input and a column for each of CHANGES. Recovery stops at 100%."""
    problem, cash, columns = accounts.problem, accounts.outcome.cash.mean(axis=0), {}
    for change in CHANGES:
        responses = _responses(accounts, change)
        npv = {name: problem.prices.present(cash + accounts.is_planned * more) for name, more in responses.items()}
        npv["Capital"] = npv["Capital"] - change * haste_to_come(accounts)
        paid, years = accounts.timeline(cash)
        npv["Discount rate"] = paid @ (1 + problem.economics.discount_rate * (1 + change)) ** -years
        columns[change] = npv
    return pd.DataFrame(columns, dtype=float).rename_axis("input")


def break_even_prices(accounts: Accounts) -> dict[str, float | None]:
    """Each metal's mean price at which the periods still to come are worth nothing, if the other prices hold.

    It is 0 if the other metals pay for the mine without it.
    """
    problem, sale, found = accounts.problem, accounts.sale, {}
    weights = accounts.is_planned * problem.prices.discount
    exposed = accounts.at_price.mean(axis=1) @ weights
    npv = present_values(problem, accounts.outcome.cash.mean(axis=0)) @ accounts.is_planned
    for m in problem.tracked.priced:
        sold = accounts.payable[m].mean(axis=0) * weights
        price = float(max(1 - npv / exposed[m], 0.0) * sold @ sale.price[m] / sold.sum()) if exposed[m] > 0 else None
        found[problem.tracked.each[m].column("break_even_price")] = price
    return found
