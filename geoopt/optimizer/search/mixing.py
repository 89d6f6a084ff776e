"""Make the model's piles mix, near one point.

A mixed pile gives the same share of every source that it holds. That share times what is held is not linear, but it is
while the share stays as it is, and nearly so while it moves a little. Refiners call this distributive recursion
(Baker and Lasdon, 1985).
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from geoopt.arrays import Floats
from geoopt.optimizer.solvers.program import Program

if TYPE_CHECKING:
    from geoopt.optimizer.formulation.model import Model

_EMPTY = 1e-7  # of an average stope


def with_mixing(model: "Model", point: Floats, reach: float) -> Program:
    """The program with rows that make each mixed pile mix. Each share may move by ``reach``, in a column at the end."""
    program, places = model.program, np.arange(len(point))
    if not model.plan.mixing:
        return program
    entries, rows, least, most = [], 0, list[float](), list[float]()
    for pile in model.plan.mixing.values():
        held = places[model.columns_of(pile.held)].reshape(pile.held.shape)[:, :-1]
        held_size = pile.size @ point[held]
        for q, variable in enumerate(pile.drawn):
            drawn = places[model.columns_of(variable)].reshape(variable.shape)[:, 1:]
            # Whatever comes to an empty pile goes on to the mill.
            share = np.divide(
                pile.size @ point[drawn], held_size, np.full(len(held_size), float(q == 0)), where=held_size > _EMPTY
            )
            source, t = np.nonzero(program.high[drawn] > 0)
            row, step = rows + np.arange(len(t)), len(point) + len(least) + t
            entries += [(np.ones(len(t)), row, drawn[source, t]), (-share[t], row, held[source, t])]
            entries.append((-point[held[source, t]], row, step))
            rows, least, most = rows + len(t), [*least, *-share.clip(0, reach)], [*most, *(1 - share).clip(0, reach)]
    values, row, column = map(np.concatenate, zip(*entries, strict=True))
    mixing = sp.csr_array((np.where(abs(values) > 1e-10, values, 0), (row, column)), (rows, len(point) + len(least)))
    mixing.eliminate_zeros()
    matrix = program.matrix
    wider = sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], mixing.shape[1]))
    return Program(
        sp.csr_array(sp.vstack([wider, mixing], format="csr")),
        np.pad(program.row_low, (0, rows)),
        np.pad(program.row_high, (0, rows)),
        np.pad(program.cost, (0, len(least))),
        program.offset,
        np.r_[program.low, least],
        np.r_[program.high, most],
        np.pad(program.integer, (0, len(least))),
    )
