"""A scheduler's links as it exports them: with types, and with lists of predecessors in one cell."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoopt.files.account import Account
from geoopt.files.tables.quantities import IN_PERIODS, MONTHS_IN, compact
from geoopt.files.tables.units import plain
from geoopt.mine.calendar import Calendar
from geoopt.mine.terms import numbers
from geoopt.rows import faults_where

STARTED = 0.001
"""The share of an activity from which it has started, for a start-to-start link."""

_TYPES = {"fs": "finishstart", "ss": "startstart", "ff": "finishfinish", "sf": "startfinish", "po": "percentoverlap"}
_SPELLINGS = {
    spelling: code
    for code, words in _TYPES.items()
    for spelling in (code, f"pr{code}", words, re.sub(r"^(start|finish)", r"\1to", words))
} | dict.fromkeys(("endstart", "endtostart"), "fs")
_SUFFIX = re.compile(r"[\s:]*(fs|ss|ff|sf)?\s*(?:([+-])?\s*(\d+(?:[.,]\d+)?)\s*([^\d]*))?", re.IGNORECASE)
_CANNOT = "is a link to a finish, which the model cannot honour; give a finish-to-start or start-to-start link instead"
_ENDS = ("before", "after")
_FROM_START = ("ss", "po")  # The types whose lag may be a percentage of the predecessor.
_PROGRESS = "progress"  # The column that holds such a percentage, as a share, until the types are settled.


class _Item(NamedTuple):
    """One entry of a list. It has no type or lag where its row's are to stand."""

    id: str
    type: str = ""
    lag: float = np.nan


def _lag(sign: str, amount: str, unit: str, calendar: Calendar) -> float:
    """Raises ValueError, with the cause, if it cannot be honoured."""
    count, unit = float(amount.replace(",", ".")), compact(unit)
    if count == 0:
        return 0.0
    if sign == "-":
        raise ValueError("has a lead, which the model cannot honour; use a start-to-start link, or a share")
    if unit in MONTHS_IN:
        return calendar.periods_covering(min(count, 1e9) * MONTHS_IN[unit])
    if unit and unit in IN_PERIODS:
        return count
    raise ValueError("has a lag with no known unit; write days, weeks, months or periods after it")


def _item(text: str, known: Collection[str], calendar: Calendar) -> _Item:
    """As in "S1", "S1SS" or "S1FS+14 days". The longest known id is taken."""
    for end in range(len(text), 0, -1):
        suffix = _SUFFIX.fullmatch(text[end:]) if text[:end] in known else None
        if suffix and (suffix[1] or suffix[2] or not suffix[3]):
            lag = _lag(suffix[2], suffix[3], suffix[4], calendar) if suffix[3] else np.nan
            return _Item(text[:end], (suffix[1] or "").lower(), lag)
    return _Item(text)  # The mine's own checks name an id that it does not have.


def _items(cell: str, known: Collection[str], calendar: Calendar) -> list[_Item]:
    if cell in known:
        return [_Item(cell)]
    texts = [text.strip() for text in re.split(r"[;\n]" if ";" in cell else r"[,\n]", cell) if text.strip()]
    found = []
    for text in texts:
        try:
            found.append(item := _item(text, known, calendar))
            if item.id not in known and len(texts) > 1:
                raise ValueError("is neither a stope nor a segment")
        except ValueError as error:
            raise ValueError(str(error) if len(texts) == 1 else f'lists "{text}", which {error}') from None
    return found


def _is_list(table: pd.DataFrame, end: str, known: Collection[str], account: Account) -> bool:
    """Whether each cell of a column lists all of an activity's links, so that a blank one means none."""
    listed = table[end].str.contains("[,;]") & ~table[end].isin(list(known))
    return plain(account.heading_of(end)).endswith(("ors", "preds")) or bool(listed.any())


def one_to_a_row(
    table: pd.DataFrame, known: Collection[str], calendar: Calendar, account: Account
) -> tuple[pd.DataFrame, list[str]]:
    """The table with a row for each link of each list, under the line that it came from; and the faults."""
    if table["before"].isin(list(known)).all() and table["after"].isin(list(known)).all():
        return table, []
    faults: list[str] = []
    for end in _ENDS:
        if not _is_list(table, end, known, account):
            faults += faults_where(table, "precedence", end, table[end] == "", "is empty")
    lines: list[Any] = []
    rows = []
    for line, row in zip(table.index, table.to_dict("records"), strict=True):
        ends = []
        for end in _ENDS:
            try:
                ends.append(_items(row[end], known, calendar))
            except ValueError as error:
                faults += faults_where(table, "precedence", end, table.index == line, str(error))
                ends.append([])
        for before, after in ((before, after) for before in ends[0] for after in ends[1]):
            lag = next((lag for lag in (before.lag, after.lag) if not np.isnan(lag)), row.get("lag", np.nan))
            kind = before.type or after.type or row.get("type", "")
            rows.append(row | {"before": before.id, "after": after.id, "type": kind, "lag": lag})
            lines.append(line)
    links = pd.DataFrame(rows, lines, list(dict.fromkeys([*table.columns, "type", "lag"])))
    links.attrs = table.attrs
    if not links.index.equals(table.index) or not links[list(_ENDS)].astype(object).equals(
        table[list(_ENDS)].astype(object)
    ):
        account.note(f"Lists were read as {len(links)} links, with any lags in whole periods.")
    return links, faults


def take_progress(table: pd.DataFrame) -> None:
    """Move each lag such as "25%" out of a table of text, if its link counts from the predecessor's start."""
    if "type" not in table:
        return
    percent = table["lag"].str.extract(r"^(\d+(?:[.,]\d+)?)\s*%$")[0].str.replace(",", ".").astype(float)
    moved = percent.notna() & table["type"].map(plain).map(_SPELLINGS).isin(_FROM_START)
    if moved.any():
        table[_PROGRESS] = percent.where(moved) / 100
        table.loc[moved, "lag"] = "0"


def _type_faults(table: pd.DataFrame, types: pd.Series) -> Iterator[str]:
    stated = np.isfinite(numbers(table, _PROGRESS, np.nan))
    advice = "needs a lag in per cent, such as 25%"
    yield from faults_where(table, "precedence", "type", (types == "po") & ~stated, advice)
    advice = "is a percentage, which only a link of type SS or PO may have"
    yield from faults_where(table, "precedence", "lag", ~types.isin(_FROM_START) & stated, advice)
    unknown = types.isna() & (table["type"] != "")
    yield from faults_where(table, "precedence", "type", unknown, "is not a type of link; use FS or SS")
    shown = "type" if "type" in table.attrs.get("headings", {}) else "before"
    yield from faults_where(table, "precedence", shown, types.isin(["ff", "sf"]), _CANNOT)


def without_types(table: pd.DataFrame, account: Account) -> tuple[pd.DataFrame, list[str]]:
    """The table with each link from a start as a share, and the faults of the links that cannot be had."""
    if "type" not in table:
        return table, []
    types, plain_links = table["type"].map(_SPELLINGS), table.drop(columns=["type", _PROGRESS], errors="ignore")
    if types.isna().all():
        if (table["type"] != "").any():
            account.warn(f'column "{account.heading_of("type")}" holds no type of link, such as FS, and was not used')
        return plain_links, []
    if (starts := types.isin(_FROM_START).to_numpy()).any():
        share, needed = numbers(table, "share", 1.0), np.maximum(numbers(table, _PROGRESS, 0.0), STARTED)
        waited_for = np.where(share == 1, needed, np.maximum(share, needed))
        plain_links = plain_links.assign(share=np.where(starts, waited_for, share))
        account.note(
            f"{starts.sum()} links count from a start, and wait for their percentage of the predecessor, "
            f"or else for {STARTED:.1%} of it."
        )
    return plain_links, list(_type_faults(table, types))
