"""What a heading says was assayed: a metal or its oxide, with perhaps a method, a laboratory or a unit beside it."""

import functools
import re

from geoopt.elements import symbol_of
from geoopt.files.tables.units import is_remark, split_unit

# Beside a metal's name, these make the column something other than its total grade.
_NO_ASSAY = set(
    "eq equiv equivalent mass metal content contained oz lb kg rec recovery var variance kv sd std err error ratio "
    "method meth lab flag unit units uom dl lod ldl udl limit batch job date id no code type count n num price value "
    "nsr ox oxide sol soluble cn leach res residual acid ns nscore weight wt acc accum accumulation".split()
)
_ALSO_WORDS = {"s", "w", "u", "as", "co", "te", "bi"}  # These symbols need a unit or a method beside them.
_RUN_TOGETHER = re.compile(r"t(cu)|([a-z]{2})(?:(?:fa|aa|icp|tot|total|best|final|grade)\d*|\d)")


def _name_in(word: str) -> str:
    joined = None if symbol_of(word) else _RUN_TOGETHER.fullmatch(word)
    name = (joined[1] or joined[2]) if joined else word
    return name if symbol_of(name) else ""


@functools.lru_cache(maxsize=50_000)
def analyte_of(heading: str) -> str:
    """The word by which a heading names a metal's grade, or nothing.

    >>> [analyte_of(heading) for heading in ("Cu_OG62_pct", "Ley Oro", "WO3 (%)", "Au_mass", "Co-ord", "Cu/Zn")]
    ['cu', 'oro', 'wo3', '', '', '']
    """
    words, unit = split_unit(heading)
    names, others = {*filter(None, map(_name_in, words))}, [word for word in words if not _name_in(word)]
    if len(plain_names := names - _ALSO_WORDS or names) != 1 or _NO_ASSAY.intersection(others):
        return ""
    (name,) = plain_names
    if name in _ALSO_WORDS and (words[0] != name or not (unit or all(map(is_remark, others)))):
        return ""
    return "" if "as" in names - {name} else name  # CuAS is the copper that acid dissolves.
