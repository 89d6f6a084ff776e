"""Which metals a user's tables have, in which units, and which of them are worth a price."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.drillholes.assays import BELOW_DETECTION, NOT_SAMPLED, SENTINELS
from geoopt.elements import ELEMENTS, GRAMS_PER_TONNE_IN, symbol_of, usual_worth
from geoopt.errors import GeooptWarning, InputError
from geoopt.files.account import Account
from geoopt.files.tables import columns, laboratory, units
from geoopt.files.tables.analytes import analyte_of
from geoopt.files.tables.meanings import ELEMENT_HEADINGS, with_long_values
from geoopt.files.tables.options import Files
from geoopt.files.tables.reader import read_columns
from geoopt.recognition.profiles import Profile

_OF_GRADES = re.compile(r"reali[sz]ations?|sim(ulation)?s?|grades?|valid(ation)?|ok|kriged|truth|true|\d+|")
_LEAST_SHARE, _LEAST_PER_T = 0.015, 2.0  # of the value of the best rock, and in its dollars. Less pays for no circuit.
_BEST = 0.1  # of the rows
_MOST_UNREADABLE = 0.05
_SELDOM_IN_PERCENT = ("mo", "co", "sn", "w", "u", "bi", "te", "hg")  # Fractions of these may well be ppm.


class Assayed(NamedTuple):
    """One metal. ``headings`` could each be its column. ``units`` are those that bare figures could be in."""

    headings: list[str]
    grades: pd.Series  # in its usual unit, unless they are bare
    units: list[str]


def _listed(table: Profile) -> set[str]:
    """The symbols in a long table's column of elements."""
    headings = [heading for heading in table.words if units.plain(heading) in ELEMENT_HEADINGS]
    if not columns.candidates(with_long_values(columns.ASSAYED_GRADE, headings), list(table.cells), {}):
        return set()  # A collar's Commodity has no values beside it.
    cells = [cell for heading in headings for cell in table.cells[heading].unique()]
    return set(filter(None, (symbol_of(analyte_of(cell)) for cell in cells)))


def _headed(table: Profile) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for heading in table.numbers:
        if symbol := symbol_of(analyte_of(heading)):
            found.setdefault(symbol, []).append(heading)
    return found


def names_grades(table: Profile) -> bool:
    return bool(_headed(table) or _listed(table) or columns.candidates(columns.ASSAYED_GRADE, list(table.numbers), {}))


def metal_of_file(name: str, others: Sequence[str]) -> str | None:
    """The metal that a file's name is about: its one word that is not of grades, nor shared with the ``others``.

    >>> metal_of_file("copper sims", []), metal_of_file("Copper Hill", []), metal_of_file("hill_cu", ["hill_au"])
    ('cu', None, 'cu')
    """
    words, *theirs = ({*re.split(r"[\W_]+", one.casefold())} for one in (name, *others))
    own = [word for word in words - (set.intersection(*theirs) if theirs else set()) if not _OF_GRADES.fullmatch(word)]
    return symbol_of(own[0]) if len(own) == 1 else None


def _of_samples(
    table: Profile, spec: Sequence[columns.Column], chosen: Mapping[str, str], files: Files, symbol: str
) -> Assayed:
    """As a study would read them, since a unit may be stated in many places. Raises InputError if it could not."""
    element = columns.Element(symbol, ELEMENTS[symbol].unit, alone=False)
    headings, account = laboratory.main_headings(table.sheet, element), Account(str(table.path))
    named = {**chosen, "grade": headings[0]} if headings else chosen
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        read = read_columns(table.path, spec, files, named, element=element, faults=[], account=account)
    grades = pd.to_numeric(read["grade"].str.lstrip("<>= "), errors="coerce")
    is_unreadable = grades.isna() & ~read["grade"].str.casefold().isin(NOT_SAMPLED | BELOW_DETECTION)
    if is_unreadable.mean() > _MOST_UNREADABLE or grades.isna().all():
        raise InputError(f"{table.path}: {is_unreadable.mean():.0%} of its cells are no grades")
    scale = read.attrs.get("grade_scale", 1.0) / GRAMS_PER_TONNE_IN[element.unit]
    is_stated = any(column.stated for column in account.columns if column.meaning == "grade")
    return Assayed(headings, grades.mask(grades.isin(SENTINELS)).clip(lower=0) * scale, [] if is_stated else ["?"])


def _of_estimates(table: Profile, symbol: str, files: Files) -> Assayed:
    heading = _headed(table)[symbol][0]
    unit = files.units.get(heading) or units.split_unit(heading).unit
    scale = (units.factor(unit, "grade") or 1.0) / GRAMS_PER_TONNE_IN[ELEMENTS[symbol].unit] if unit else 1.0
    grades = table.numbers[heading]
    return Assayed(
        _headed(table)[symbol], grades.mask(grades.isin(SENTINELS)).clip(lower=0) * scale, [] if unit else ["?"]
    )


def _is_too_rich(symbol: str, grades: pd.Series) -> bool:
    usual = ELEMENTS[symbol]
    return bool(grades[grades > 0].median() > usual.richest or (usual.unit == "%" and grades.quantile(0.99) > 100))


def _bare_units(symbol: str, grades: pd.Series, is_beside_ppm: bool) -> list[str]:
    """What figures with no unit could be in. Nothing stands for the metal's usual unit."""
    if ELEMENTS[symbol].unit != "%":
        return ["ppb", "g/t"] if _is_too_rich(symbol, grades) else []
    are_whole = bool((grades.dropna() % 1 == 0).all() and grades.nunique() > 5)
    if _is_too_rich(symbol, grades) or (are_whole and is_beside_ppm):
        return ["ppm"]
    is_doubtful = is_beside_ppm and (symbol in _SELDOM_IN_PERCENT or grades.median() > 1) and symbol not in ("fe", "s")
    return ["ppm", "%"] if are_whole or is_doubtful else []


def _with_units(found: dict[str, Assayed]) -> Iterator[tuple[str, Assayed]]:
    bare = [symbol for symbol, assayed in found.items() if assayed.units]
    has_ppm = any(ELEMENTS[symbol].unit == "%" and _is_too_rich(symbol, found[symbol].grades) for symbol in bare)
    for symbol, assayed in found.items():
        possible = _bare_units(symbol, assayed.grades, has_ppm) if symbol in bare else []
        scale = (units.factor(possible[0], "grade") or 1) / GRAMS_PER_TONNE_IN[ELEMENTS[symbol].unit] if possible else 1
        yield symbol, Assayed(assayed.headings, assayed.grades * scale, possible)


class Metals(NamedTuple):
    """``sold`` are worth a price. ``idle`` says of each other metal why it has none."""

    sold: dict[str, Assayed]
    idle: dict[str, str]


def find_metals(
    table: Profile, spec: Sequence[columns.Column] | None, chosen: Mapping[str, str], files: Files
) -> Metals:
    """Of a table of samples with this ``spec``, or else of estimates."""
    named = [symbol for symbol in ELEMENTS if symbol in (_headed(table) or _listed(table))]
    idle = {symbol: "is seldom sold" for symbol in named if not ELEMENTS[symbol].price}
    idle |= {s: "has no assays" for name in table.cells if (s := symbol_of(analyte_of(name))) and s not in named}
    found = {}
    for symbol in (symbol for symbol in named if symbol not in idle):
        try:
            found[symbol] = (
                _of_samples(table, spec, chosen, files, symbol) if spec else _of_estimates(table, symbol, files)
            )
        except InputError as error:
            idle[symbol] = f"could not be read ({error.problems[0]})"
    if not (found := dict(_with_units(found))):
        return Metals({}, idle)
    worth = pd.DataFrame({s: one.grades * usual_worth(s, ELEMENTS[s].unit) for s, one in found.items()})
    if (worth.notna().sum(axis=1) <= 1).all():  # In a long table, each metal has rows of its own.
        best = worth.quantile(1 - _BEST / 2).fillna(0)
    else:
        best = worth[worth.sum(axis=1) >= worth.sum(axis=1).quantile(1 - _BEST)].mean().fillna(0)
    for symbol in found:
        is_open = len(found[symbol].units) > 1 and symbol not in _SELDOM_IN_PERCENT  # It may be far richer.
        if best[symbol] < min(max(_LEAST_SHARE * best.sum(), _LEAST_PER_T), best.max()) and not is_open:
            mean_g_t = np.nan_to_num(found[symbol].grades.mean()) * GRAMS_PER_TONNE_IN[ELEMENTS[symbol].unit]
            idle[symbol] = f"averages {mean_g_t:.4g} ppm, which adds next to nothing"
    return Metals({symbol: assayed for symbol, assayed in found.items() if symbol not in idle}, idle)
