"""A sparse matrix stored by short diagonals, whose product with a vector uses the processor's vector instructions.

A rule of the model repeats in each period, one row down and one column on. So nearly all entries lie on diagonals.
The rows are cut into *slices* of LANES, and a *strip* is the part of one diagonal in one slice: it multiplies LANES
adjacent numbers of the vector at once. Most strips repeat one number, so each is stored as a factor and a pattern,
and the few distinct patterns stay in the fastest cache.
Any matrix can be stored so, but one without diagonals gains nothing.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from geoopt.arrays import Floats, Ints
from geoopt.compiled import inlined, lean

LANES = 16
"""Single-precision numbers in the widest vector register. A narrower processor takes them in two or four parts."""

_CACHE_LINE = 64  # bytes


class Diagonals(NamedTuple):
    """Slice ``s`` has the strips from ``start[s]`` to ``start[s + 1]``. An entry alone on its strip is kept apart."""

    start: Ints
    first_row: Ints  # of each slice
    strips: Ints  # for each in turn: where it begins in the padded vector, and in ``patterns``
    factors: Floats
    patterns: Floats
    lone_row: Ints
    lone_column: Ints
    lone_entry: Floats


def padded(values: Floats) -> Floats:
    """A single-precision copy with zeros around it, since strips overhang both ends. It begins at place LANES."""
    length = LANES * (3 + len(values) // LANES)
    spare = np.zeros(length + LANES, dtype=np.float32)
    skipped = -spare.ctypes.data % _CACHE_LINE // spare.itemsize  # A read that straddles two lines costs twice.
    vector = spare[skipped : skipped + length]
    vector[LANES : LANES + len(values)] = values
    return vector


def _distinct(strips: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of a table, and which of them each row is."""
    whole_rows = strips.view(np.dtype((np.void, LANES * strips.itemsize))).ravel()
    _, first, which = np.unique(whole_rows, return_index=True, return_inverse=True)
    return strips[first], which


def by_diagonals(matrix: sp.csr_array) -> Diagonals:
    entries, width = matrix.tocoo(), matrix.shape[1] + 2 * LANES
    row, column = entries.row.astype(np.int64) + LANES, entries.col.astype(np.int64) + LANES
    row_slice, lane = np.divmod(row, LANES)
    keys, strip, count = np.unique(row_slice * width + column - lane, return_inverse=True, return_counts=True)
    lone, kept = count[strip] == 1, count > 1
    table = np.zeros((int(kept.sum()), LANES), dtype=np.float32)
    table[kept.cumsum()[strip[~lone]] - 1, lane[~lone]] = entries.data[~lone]
    factors = table[np.arange(len(table)), abs(table).argmax(axis=1)]
    patterns, pattern = _distinct(table / factors[:, None] + np.float32(0.0))  # The sum turns −0 into 0.
    strip_slice, first_column = np.divmod(keys[kept], width)
    # Slices with equally many strips lie together, so that the processor foresees the end of each loop.
    lengths = np.bincount(strip_slice, minlength=2 + matrix.shape[0] // LANES)
    slices, in_order = np.argsort(lengths, kind="stable"), np.argsort(lengths[strip_slice], kind="stable")
    return Diagonals(
        start=np.append(0, lengths[slices].cumsum()).astype(np.uint32),
        first_row=(LANES * slices).astype(np.uint32),
        strips=np.column_stack([first_column, LANES * (pattern + 1)])[in_order].ravel().astype(np.uint32),
        factors=factors[in_order],
        patterns=padded(patterns.ravel()),
        lone_row=row[lone].astype(np.uint32),
        lone_column=column[lone].astype(np.uint32),
        lone_entry=entries.data[lone].astype(np.float32),
    )


def magnitudes(matrix: Diagonals) -> Diagonals:
    """The matrix of the entries' absolute values."""
    return matrix._replace(
        factors=abs(matrix.factors), patterns=abs(matrix.patterns), lone_entry=abs(matrix.lone_entry)
    )


@intrinsic
def _sum_strips(_: Any, matrix: Any, begin: Any, end: Any, vector: Any, out: Any, row: Any) -> Any:
    """Numba has no vector type, so this writes the following in LLVM's own language::

    total = 0
    for strip in range(begin, end):
        column, pattern = strips[2 * strip], strips[2 * strip + 1]
        total += factors[strip] * patterns[pattern : pattern + LANES] * vector[column : column + LANES]
    out[row : row + LANES] = total
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        fields, begin, end, vector, out, row = arguments
        register, index = ir.VectorType(ir.FloatType(), LANES), begin.type

        def data(kind: Any, array: Any) -> Any:
            return context.make_array(kind)(context, builder, array).data

        def lanes(array: Any, at: Any) -> Any:
            return builder.bitcast(builder.gep(array, [at]), register.as_pointer())

        places = map(Diagonals._fields.index, ("strips", "factors", "patterns"))
        strips, factors, patterns = (data(matrix[n], builder.extract_value(fields, n)) for n in places)
        vector, out = data(signature.args[3], vector), data(signature.args[4], out)
        total = cgutils.alloca_once_value(builder, ir.Constant(register, None))
        with cgutils.for_range(builder, end, start=begin) as strip:
            pair = builder.gep(strips, [builder.mul(strip.index, index(2))])
            column, pattern = (builder.zext(builder.load(builder.gep(pair, [index(n)])), index) for n in (0, 1))
            factor = builder.insert_element(register(None), builder.load(builder.gep(factors, [strip.index])), index(0))
            factor = builder.shuffle_vector(factor, factor, ir.VectorType(ir.IntType(32), LANES)(None))
            entries = builder.fmul(factor, builder.load(lanes(patterns, pattern), align=4))
            terms = builder.fmul(entries, builder.load(lanes(vector, column), align=4))
            builder.store(builder.fadd(builder.load(total), terms), total)
        builder.store(builder.load(total), lanes(out, row), align=4)

    return types.void(matrix, types.int64, types.int64, vector, out, types.int64), write


@inlined
def multiply(matrix: Diagonals, vector: Floats, out: Floats) -> None:
    """Set ``out`` to the matrix times the vector. Both are padded."""
    for s in range(len(matrix.first_row)):
        _sum_strips(matrix, matrix.start[s], matrix.start[s + 1], vector, out, matrix.first_row[s])  # type: ignore
    for at in range(len(matrix.lone_row)):
        out[matrix.lone_row[at]] += matrix.lone_entry[at] * vector[matrix.lone_column[at]]


@lean
def _multiply(matrix: Diagonals, vector: Floats, out: Floats) -> None:
    multiply(matrix, vector, out)


def times(matrix: Diagonals, vector: Floats, rows: int) -> Floats:
    """The product with a plain vector, for callers outside the kernels."""
    out = padded(np.zeros(rows, dtype=np.float32))
    _multiply(matrix, padded(vector), out)
    return out[LANES : LANES + rows]
