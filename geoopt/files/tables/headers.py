"""Rows of text cells, and which of them is the header."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from geoopt.errors import InputError

Row = tuple[int, list[str]]
Recognise = Callable[[list[str]], int]
"""How many of the wanted columns a row would name, were it the header."""

HEADER_WITHIN = 50
_LOOKED_BELOW = 8  # rows, which reach past any units and other metadata
_NUMBER = re.compile(r"[<>+-]?[.,]?\d[\d.,eE+-]*%?")


class Sheet(NamedTuple):
    """``typed`` says that numbers were stored as numbers, so that their decimal mark is a point."""

    headings: list[str]
    rows: list[Row]
    typed: bool = False
    title: str = ""
    delimiter: str = ""
    above: Sequence[list[str]] = ()  # the rows that were passed over before the header
    texts: frozenset[str] = frozenset()  # of a typed sheet: cells like 20.000 that were stored as text
    frame: pd.DataFrame | None = None  # all the values, if ``rows`` are only the first of them


class Evidence(NamedTuple):
    """That a row is the header, from the strongest kind to the weakest."""

    known: int = 0
    words_over_numbers: int = 0
    filled: int = 0


def _evidence(rows: list[Row], at: int, recognise: Recognise) -> Evidence:
    cells = rows[at][1]
    alike = [below for _, below in rows[at + 1 : at + 1 + _LOOKED_BELOW] if len(below) == len(cells)]
    over_numbers = sum(
        bool(cell) and not _NUMBER.fullmatch(cell) and any(map(_NUMBER.fullmatch, under))
        for cell, *under in zip(cells, *alike, strict=True)
    )
    return Evidence(recognise(cells), over_numbers, sum(map(bool, cells)) if alike or at == len(rows) - 1 else 0)


def find_header(rows: list[Row], recognise: Recognise) -> tuple[Evidence, int]:
    """The evidence for the likeliest row, and its position."""
    each = [(_evidence(rows, at, recognise), at) for at in range(min(len(rows), HEADER_WITHIN))]
    return max(each, key=lambda found: found[0], default=(Evidence(), 0))


def below_header(rows: list[Row], recognise: Recognise, name: str, typed: bool = False) -> Sheet:
    """A table with no header gets numbered headings, or x, y and z if it is three columns of numbers."""
    if not rows:
        raise InputError(f"{name}: is empty")
    evidence, at = find_header(rows, recognise)
    header, first = rows[at][1], rows[0][1]
    if (
        not (evidence.known or evidence.words_over_numbers)
        and 2 * sum(map(bool, map(_NUMBER.fullmatch, first))) >= len(first) > 2
    ):
        is_xyz = len(first) == 3 and all(map(_NUMBER.fullmatch, first))
        return Sheet(list("xyz") if is_xyz else [f"column {n + 1}" for n in range(len(first))], rows, typed)
    # A header may be written in two tiers, each with some of the headings.
    for upper in (at - 1, at):
        if 0 <= upper < len(rows) - 1 and not any(re.match(r"[<>+-]?\.?\d", cell) for cell in rows[upper + 1][1]):
            joined = [low or high for high, low in zip_longest(rows[upper][1], rows[upper + 1][1], fillvalue="")]
            if recognise(joined) > recognise(header):
                header, at = joined, upper + 1
                break
    return Sheet(header, rows[at + 1 :], typed, above=[cells for _, cells in rows[:at]])
