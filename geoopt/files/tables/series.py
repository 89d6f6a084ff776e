"""Which columns of a table hold grades. A column needs evidence: its name, a numbered series, or the study's word."""

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase

from geoopt.errors import InputError, raise_any
from geoopt.files.tables.columns import GOLD, OTHER_METALS, Chosen, Column, Element, candidates, named
from geoopt.files.tables.units import split_unit
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

NUMBER = Column(
    "realization", "label", "simnum simno sim real realisation simulation isim scenario run", required=False
)
"""Of each row's realization, in a long table."""

_GOLD = Element()
_GRADE_WORDS = {*GOLD.split(), "grade", "value", "estimate", "etype", "ok", "sim", "real", "r", "s", "sgs", "sgsim"}
_GRADE_WORDS |= {"realization", "realisation", "simulation", "scenario"}
_NOT_GRADES = set(
    "density dens sg bd rho zone domain dom rock lith code class cat flag pass p q pct percentile prob var "
    "variance kv sd std stdev err error rec recovery cost price nsr npv tonnes ton tons volume vol weight wt "
    "level lvl id unnamed x y z dx dy dz i j k n num count dist slope period year cutoff oz metal ns "
    "mass content contained nscore score gauss field angle rotaxis azimuth dip plunge".split()
)
_SETTING = 'name them with columns = { series = "au_*" } or a list of headings, or one with columns = { grade = "..." }'


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", " ".join(split_unit(heading).words))


def _numbers(heading: str) -> tuple[int, ...]:
    return tuple(int(digits) for digits in re.findall(r"\d{1,18}", heading.replace("m3", "")))


def could_be_gold(heading: str) -> bool:
    return not set(_words(heading)) & (OTHER_METALS | _NOT_GRADES)


def _numbered(headings: dict[int, str]) -> list[list[int]]:
    """Each run of headings that differ only in their numbers, and could be the realizations of some metal."""
    groups: dict[str, list[int]] = defaultdict(list)
    for at, heading in headings.items():
        if _numbers(heading) and not set(_words(heading)) & _NOT_GRADES:
            groups["".join(_words(heading))].append(at)
    found = []
    for members in groups.values():
        members.sort(key=lambda at: _numbers(headings[at]))
        last = [_numbers(headings[at])[-1] for at in members]
        counted = len(last) > 1 and last == list(range(last[0], last[0] + len(last)))
        if counted or set(_words(headings[members[0]])) & _GRADE_WORDS:
            found.append(members)
    return [members for members in found if len(members) > 1] or found


def stated(name: str, headings: Sequence[str], series: str | Sequence[str]) -> list[int]:
    """The positions of the headings that fit a pattern, or that are listed."""
    if isinstance(series, str):
        found = [at for at, heading in enumerate(headings) if fnmatchcase(heading.casefold(), series.casefold())]
        return sorted(found, key=lambda at: _numbers(headings[at]))
    places = [named(heading, headings) for heading in series]
    if any(places):
        raise_any(f'{name}: has no single column "{h}"' for h, at in zip(series, places, strict=True) if len(at) != 1)
    return [at for found in places for at in found]


def _guessed(name: str, headings: dict[int, str], alone: bool) -> list[int]:
    series = _numbered(headings)
    if len(series) > 1:
        rivals = " and ".join(f'"{headings[members[0]]}", …' for members in series)
        raise InputError(f"{name}: the series {rivals} could each be the realizations; {_SETTING}")
    gold = {at: heading for at, heading in headings.items() if could_be_gold(heading)}
    if series and series[0][0] in gold:
        if len({_numbers(headings[at]) for at in series[0]}) < len(series[0]):
            raise InputError(f'{name}: two columns of the series "{headings[series[0][0]]}", … have the same number')
        words = set(_words(headings[series[0][0]]))
        named_gold = [heading for heading in gold.values() if split_unit(heading).name in GOLD.split()]
        if named_gold and words and not words & _GRADE_WORDS:
            rivals = f'"{named_gold[0]}" and the series "{headings[series[0][0]]}", …'
            raise InputError(f"{name}: {rivals} could each be the grade; {_SETTING}")
        return series[0]
    single = [at for at, heading in gold.items() if set(_words(heading)) & (_GRADE_WORDS - {"r", "s"})]
    single = [at for at in single if not candidates(NUMBER, [gold[at]], {})] or single
    if len(single) > 1:
        rivals = " and ".join(f'"{headings[at]}"' for at in single)
        raise InputError(f"{name}: columns {rivals} could each be the grade; {_SETTING}")
    if not (single := single or (list(gold) if alone and len(headings) == 1 else [])):
        shown = ", ".join(heading[:30] for heading in list(headings.values())[:20]) or "none"
        raise InputError(
            f"{name}: no column is named like gold or numbered like realizations (there are {shown}); {_SETTING}"
        )
    return single


def _names_another(heading: str, element: Element) -> bool:
    return bool(set(_words(heading)) & (OTHER_METALS.union(GOLD.split()).difference(element.words)))


def _of_element(name: str, headings: dict[int, str], element: Element) -> list[int]:
    """The headings that name a metal: one numbered series, or else a single grade. None may, in a table of its own."""
    of_metal = {
        at: heading
        for at, heading in headings.items()
        if {*_words(heading), *split_unit(heading).words} & set(element.words)
        and not set(_words(heading)) & (_NOT_GRADES - set(element.words))
    }
    setting = f'name its column, or a pattern of them, with metals.{element.name}.column = "{element.name}_*"'
    if not of_metal and not element.alone:
        shown = ", ".join(heading[:30] for heading in list(headings.values())[:20])
        raise InputError(f"{name}: has no column {element.name} (it has {shown}); {setting}")
    own = {at: heading for at, heading in of_metal.items() if element.name.casefold() in split_unit(heading).words}
    found = _numbered(own or of_metal) or [[at] for at in own or of_metal]
    if len(found) > 1:
        rivals = " and ".join(f'"{headings[members[0]]}"' for members in found)
        raise InputError(f"{name}: {rivals} could each be {element.name}; {setting}")
    return found[0] if found else []


def grade_columns(
    name: str, headings: Sequence[str], taken: set[int], chosen: Chosen, alone: bool = False, element: Element = _GOLD
) -> list[int]:
    """The positions of the realizations, in order, or of the one grade.

    With ``alone``, the only column that is left is the grade, whatever its name: a GSLIB grid holds nothing else.
    """
    rest = {at: heading for at, heading in enumerate(headings) if heading and at not in taken}
    found = [at for at in stated(name, headings, chosen["series"]) if at in rest] if "series" in chosen else []
    if not found and "grade" in chosen:
        found = [at for at in named(chosen["grade"], headings) if at in rest]
        if len(found) > 1:
            raise InputError(f'{name}: several columns are called "{chosen["grade"]}"')
    if element.name:
        rest = (
            {at: heading for at, heading in rest.items() if not _names_another(heading, element)}
            if element.alone
            else rest
        )
        found = found or _of_element(name, rest, element)
    found = found or _guessed(name, rest, alone)
    refuse_above(len(found), MOST_REALIZATIONS, f"realizations in {name}")
    return found
