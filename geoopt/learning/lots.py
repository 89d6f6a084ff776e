"""One period's routing as an LP, in many lives at once.

Its columns are the tonnes of each *lot* that go to each *outlet*. The lots are what the sources break in the period,
and then the piles. The outlets are the plants, and then the piles. It is written out in sparse matrices, since CVXPY
would take ten times as long to build it.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from geoopt.arrays import Floats
from geoopt.errors import SolverError

_DUST = 1e-8  # of the largest lot


class Lots:
    """Every array broadcasts to lives × lots × outlets, or else to the lives."""

    def __init__(self, most_t: Floats) -> None:
        self.most_t, self.gain = most_t, np.zeros(most_t.shape)
        self._rows: list[tuple[Floats, Floats, float]] = []

    def at_most(self, per_tonne: Any, limit: Any, price: float = np.inf) -> None:
        """Add a row to each life. Any excess costs so much."""
        if price > 0 and np.isfinite(limit).all():
            entries = np.broadcast_to(per_tonne, self.gain.shape) * (self.most_t > 0)
            self._rows.append((entries.reshape(len(entries), -1), np.broadcast_to(limit, len(entries)), price))

    def within(self, per_tonne: Any, low: Any, high: Any, under: float, over: float = np.inf) -> None:
        self.at_most(-per_tonne, -low, under)
        self.at_most(per_tonne, high, over)

    def best(self) -> Floats:
        """The tonnes that earn the most."""
        entries, limits, prices = (np.array(part) for part in zip(*self._rows, strict=True))
        (rows, lives, columns), unit_t, dollars = entries.shape, self.most_t.max(), max(abs(self.gain).max(), 1.0)
        row, life, column = np.nonzero(entries)
        places = row * lives + life, life * columns + column
        matrix = sp.csc_array((entries[row, life, column], places), (rows * lives, lives * columns))
        soft = np.flatnonzero(np.repeat(np.isfinite(prices), lives))
        matrix = sp.hstack([matrix, -sp.eye_array(rows * lives, format="csc")[:, soft]])
        cost = np.r_[-self.gain.ravel(), np.repeat(prices, lives)[soft]] / dollars
        most = np.r_[self.most_t.ravel() / unit_t, np.full(len(soft), np.inf)]
        found = linprog(
            cost, matrix, limits.ravel() / unit_t, bounds=np.c_[0 * cost, most], options={"presolve": False}
        )
        if not found.success:
            raise SolverError(f"the LP that routes a period's ore failed: {found.message}")
        sent = found.x[: self.gain.size].reshape(self.gain.shape)
        return np.asarray(np.where(sent > _DUST, sent, 0.0) * unit_t)
