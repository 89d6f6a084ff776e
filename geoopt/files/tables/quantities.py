"""The units of a schedule's terms: lengths of time, rates and costs. A rate or a cost is a quotient of two units."""

import functools
import re

from geoopt.files.tables.units import ALL_UNITS, UNITS, is_remark, spelled
from geoopt.mine.calendar import DAYS_IN_A_MONTH, MONTHS_IN_A_YEAR, Calendar

TIMES = ("earliest", "latest", "period", "lag")
QUOTIENTS = ("mass rate", "length rate", "mass cost", "length cost")
"""With TIMES, the kinds of column whose units are read here."""

IN_PERIODS = ("", "period", "periods", "date")

# An "e" marks elapsed time in a scheduler's export. A bare "m" is left out: there it means minutes.
MONTHS_IN = {
    spelling: months
    for spellings, months in (
        ("h hr hrs hour hours eh ehr ehrs", 1 / 24 / DAYS_IN_A_MONTH),
        ("d dy day days ed eday edays calendardays", 1 / DAYS_IN_A_MONTH),
        ("w wk wks week weeks ew ewk ewks", 7 / DAYS_IN_A_MONTH),
        ("mo mos mon mons mth mths month months emo emon emons", 1.0),
        ("q qtr qtrs quarter quarters", 3.0),
        ("y yr yrs year years a annum", MONTHS_IN_A_YEAR),
    )
    for spelling in spellings.split()
}
_DOLLARS = dict.fromkeys(("", "$", "usd", "us$", "$us", "aud", "a$", "cad", "c$", "dollars"), 1.0) | {"k$": 1e3}
_SHORTHAND = re.compile(r"(t|kt|st|m|ft)p([hdwmya])")  # as in tpd
_LETTERS = {"m": "month"}


def compact(text: str) -> str:
    """A unit or a heading without spaces and marks, and with a stroke for "per".

    >>> compact("t per day"), compact("Cost_per_t"), compact("t per period")
    ('t/day', 'cost/t', 't/period')
    """
    return re.sub(r"per(?!iod)", "/", re.sub(r"[^\w/$%]|_", "", spelled(text)))


def _rate(unit: str, kind: str, calendar: Calendar, usual: float) -> float | None:
    if short := _SHORTHAND.fullmatch(unit):
        unit = f"{short[1]}/{_LETTERS.get(short[2], short[2])}"
    amount, _, time = unit.partition("/")
    months = {**MONTHS_IN, "": calendar.rate_months, "period": calendar.period_months}.get(time)
    size = UNITS[kind].get(amount) if amount else usual
    return None if size is None or months is None else size * calendar.rate_months / months


def _cost(unit: str, kind: str, usual: float) -> float | None:
    money, _, amount = unit.partition("/")
    size = UNITS[kind].get(amount) if unit else usual
    return None if size is None or money not in _DOLLARS else _DOLLARS[money] / size


def factor(unit: str, kind: str, calendar: Calendar, length_scale: float = 1.0) -> float | None:
    """What a value is multiplied by to be in periods, or in the study's own rates and costs. None if the unit is unfit.

    >>> factor("t/month", "mass rate", Calendar()), factor("k$/km", "length cost", Calendar())
    (12.0, 1.0)
    """
    if kind in TIMES:
        months = calendar.period_months if unit in IN_PERIODS else MONTHS_IN.get(unit)
        return None if months is None else months / calendar.period_months
    measure, term = kind.split()
    usual = length_scale if measure == "length" else 1.0
    return _rate(unit, measure, calendar, usual) if term == "rate" else _cost(unit, measure, usual)


def is_unit(unit: str, kind: str) -> bool:
    return bool(unit) and factor(unit, kind, Calendar()) is not None


def is_any_unit(word: str) -> bool:
    return word in ALL_UNITS or any(is_unit(compact(word), kind) for kind in (*QUOTIENTS, "lag"))


@functools.lru_cache(maxsize=50_000)  # The search for a header tries each cell against every column.
def _parts(heading: str) -> tuple[str, str]:
    """What a heading has outside brackets, and what it has in them other than remarks."""
    inside = [compact(part) for part in re.findall(r"[(\[](.*?)[)\]]", heading)]
    kept = [part for part in inside if part in MONTHS_IN or not is_remark(part)]
    return compact(re.sub(r"[(\[].*?[)\]]", "", heading)), "".join(kept)


def _joined(tail: str, bracketed: str) -> str:
    """Brackets overrule the unit in a name, or give its time, as in "rate_t (per day)"."""
    return tail + bracketed if bracketed.startswith("/") and "/" not in tail else bracketed or tail


def unit_after(stems: list[str], heading: str, kind: str) -> str | None:
    """The unit of a heading that is one of some names and perhaps a unit. None for any other heading."""
    name, bracketed = _parts(heading)
    for stem in sorted(stems, key=len, reverse=True):
        tail = name.removeprefix(stem)
        if tail == name or (tail and not is_unit(tail, kind)):
            continue
        unit = _joined(tail, bracketed)
        # A bare "Rate" or "Cost ($)" could be of anything.
        if kind in TIMES or tail or is_unit(unit, kind) or "/" in unit:
            return unit
    return None


def unit_in(stems: list[str], heading: str, kind: str) -> str:
    """The unit of a heading that is known to be this column, whatever its name."""
    if (known := unit_after(stems, heading, kind)) is not None:
        return known
    words = re.findall(r"[^\s_]+", re.sub(r"[(\[].*?[)\]]", " ", heading))
    tails = [compact(" ".join(words[first:])) for first in range(1, len(words))]
    unclear = next((tail for tail in reversed(tails) if "/" in tail), "")
    return _joined(next((tail for tail in tails if is_unit(tail, kind)), unclear), _parts(heading)[1])
