"""The costs by which mines are compared: for each unit of the main metal, with the other metals as credits."""

import numpy as np

from geoopt.comparison.accounts import Accounts


def main_metal(accounts: Accounts) -> int:
    """The place of the one that earns the most."""
    priced = accounts.problem.tracked.priced
    return priced[int(accounts.at_price[priced].sum(axis=(1, 2)).argmax())]


def unit_costs(accounts: Accounts) -> dict[str, float | None]:
    """The cash cost has the operating costs, the smelter's charges and the royalty.

    The all-in sustaining cost adds closure, and the capital that is spent once a plant is running. Neither has the
    initial capital or tax.
    """
    m, payable, sale = main_metal(accounts), accounts.payable.mean(axis=1), accounts.sale
    if not (sold := payable[m].sum()):
        return {"cash_cost": None, "all_in_sustaining_cost": None}
    cash_cost = accounts.operating.sum() + payable[m] @ sale.price[m] - accounts.net.sum()
    is_running = np.maximum.accumulate(accounts.outcome.feed_t > 1)
    sustaining = (accounts.invested - accounts.problem.prices.initial) @ is_running
    closure = accounts.after_tax.closure.sum() if accounts.after_tax else 0.0
    return {"cash_cost": cash_cost / sold, "all_in_sustaining_cost": (cash_cost + sustaining + closure) / sold}
