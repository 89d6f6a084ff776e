"""Dates as schedulers and spreadsheets spell them."""

import calendar
import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

Order = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
_TIME = r"[\st,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*(am|pm|z|[+-]\d\d:\d\d)?"
_FLAG = r"(\s+a|\s*\*)$"  # Primavera marks an actual date with an A, and a constrained one with a star.
_NUMERIC = re.compile(r"(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d\d)")
_CENTURY_TURNS = 70  # A year of two digits from here on is of the 1900s.


class Span(NamedTuple):
    """The days that a date could mean: one, or all of a month, a quarter or a year."""

    first: datetime.date
    last: datetime.date


def months_from(year: int, month: int, count: int) -> Span:
    last = month + count - 1
    return Span(datetime.date(year, month, 1), datetime.date(year, last, calendar.monthrange(year, last)[1]))


def _day(year: int, month: int, day: int) -> Span:
    return Span(*[datetime.date(year, month, day)] * 2)


def _year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= _CENTURY_TURNS else 2000)


def _month(word: str) -> int:
    """Raises ValueError if the word is no month."""
    return [name.startswith(word) for name in _MONTHS].index(True) + 1


def _bare(cell: str) -> str:
    return re.sub(_FLAG, "", re.sub(_TIME, "", re.sub(_WEEKDAY, "", cell.casefold().strip())))


def _unambiguous(text: str) -> Span | None:
    word, year = r"([a-z]{3,9})\.?", r"(\d{4}|\d\d)"
    if found := re.fullmatch(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})|((?:19|20|21)\d\d)(\d\d)(\d\d)", text):
        return _day(*(int(part) for part in found.groups() if part))
    if found := re.fullmatch(rf"(\d{{1,2}})(?:st|nd|rd|th|\.)?[\s/-]*{word}[\s,/-]*{year}", text):
        return _day(_year(found[3]), _month(found[2]), int(found[1]))
    if found := re.fullmatch(rf"{word}[\s-]+(\d{{1,2}})(?:st|nd|rd|th)?[\s,-]+{year}", text):
        return _day(_year(found[3]), _month(found[1]), int(found[2]))
    if found := re.fullmatch(rf"{word}[\s,/'-]+{year}", text):
        return months_from(_year(found[2]), _month(found[1]), 1)
    if found := re.fullmatch(r"(\d{4})[/m-](\d{1,2})", text):
        return months_from(int(found[1]), int(found[2]), 1)
    if found := re.fullmatch(r"(\d{1,2})[/-](\d{4})", text):
        return months_from(int(found[2]), int(found[1]), 1)
    if found := re.fullmatch(r"q(?P<quarter>[1-4])[\s/-]*(?P<year>\d{4})", text) or re.fullmatch(
        r"(?P<year>\d{4})[\s/-]*q(?P<quarter>[1-4])", text
    ):
        return months_from(int(found["year"]), 3 * int(found["quarter"]) - 2, 3)
    return None


def readings(cell: str, order: Order | None = None) -> list[Span]:
    """All that a cell could mean as a date: nothing if it is none, and two things if its day and month could swap.

    >>> [len(readings(cell)) for cell in ("31-Dec-25 A", "13/02/2028", "01/02/2028", "31/31/2028", "7")]
    [1, 1, 2, 0, 0]
    """
    text, found = _bare(cell), []
    if numeric := _NUMERIC.fullmatch(text):
        first, mark, second, year = numeric.groups()
        order = order or ("dmy" if mark == "." else None)  # Nobody writes the month first with points.
        for reading, month, day in (("dmy", second, first), ("mdy", first, second)):
            with contextlib.suppress(ValueError):
                found += [_day(_year(year), int(month), int(day))] if order in (None, reading) else []
        return list(dict.fromkeys(found))
    with contextlib.suppress(ValueError):
        found += filter(None, [_unambiguous(text)])
    return found


def proven_order(cells: Iterable[str]) -> Order | None:
    """Whether the day or the month comes first, if some dates can be read only one way and none only the other."""
    orders: set[Order] = set()
    for cell in cells:
        if _NUMERIC.fullmatch(_bare(cell)):
            day_first, month_first = readings(cell, "dmy"), readings(cell, "mdy")
            if bool(day_first) != bool(month_first):
                orders.add("dmy" if day_first else "mdy")
    return orders.pop() if len(orders) == 1 else None
