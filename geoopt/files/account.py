"""How a file was read: what each column was taken for, every guess, and the rows that were left out."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from geoopt.errors import GeooptWarning
from geoopt.notes import as_warning

NOT_USED, SET_ASIDE = "not used", "set_aside.csv"
_REALIZATION = re.compile(r"r\d+( of \w+)?")


class Meaning(NamedTuple):
    """``stated`` says whether the file or the study gave the unit."""

    heading: str
    meaning: str = NOT_USED
    unit: str = ""
    stated: bool = False


@dataclass
class Account:
    """``file`` is the name by which the study knows the file."""

    file: str
    role: str = ""
    rows: int = 0
    columns: list[Meaning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sheet: str | None = None
    set_aside: dict[int, str] = field(default_factory=dict)  # the cause, by row

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, message: str) -> None:
        """Note something that the user may need to act on, and warn of it."""
        self.note(as_warning(f"{self.file}: {message}"))
        warnings.warn(f"{self.file}: {message}", GeooptWarning, 3)

    def leave_out(self, causes: Mapping[int, str]) -> None:
        """Enter rows that are not used, with one warning for them all."""
        if causes:
            self.set_aside |= causes
            first = min(causes)
            self.warn(f"{len(causes):,} rows were set aside, as listed in {SET_ASIDE}. Row {first}: {causes[first]}")

    def state_unit(self, meaning: str, unit: str) -> None:
        self.columns = [c._replace(unit=unit, stated=True) if c.meaning == meaning else c for c in self.columns]

    def use(self, heading: str, meaning: str) -> None:
        """Give a meaning to a column that has none yet."""
        self.columns = [
            column._replace(meaning=meaning) if column == Meaning(heading) else column for column in self.columns
        ]

    def name_metal(self, metal: str) -> None:
        """Say of each column of grades that it is of this metal."""
        renamed = {"grade": metal, "sd": f"sd of {metal}"}
        for at, column in enumerate(self.columns):
            meaning = f"{column.meaning} of {metal}" if _REALIZATION.fullmatch(column.meaning) else column.meaning
            self.columns[at] = column._replace(meaning=renamed.get(meaning, meaning))

    def absorb(self, other: "Account") -> None:
        """Take in another reading of the same file."""
        used = {column.heading: column for column in other.columns if column.meaning != NOT_USED}
        for at, column in enumerate(self.columns):
            if column.meaning == NOT_USED:
                self.columns[at] = used.get(column.heading, column)
        self.set_aside |= other.set_aside
        for note in other.notes:
            self.note(note)

    def heading_of(self, meaning: str) -> str:
        return next((column.heading for column in self.columns if column.meaning == meaning), "")

    def as_dict(self) -> dict[str, object]:
        columns = [column._asdict() for column in self.columns]
        return {"file": self.file, "role": self.role, "rows": self.rows, "columns": columns, "notes": list(self.notes)}


def rows_set_aside(reading: Iterable[Account]) -> list[dict[str, Any]]:
    """The content of SET_ASIDE."""
    causes = {(account.file, row): cause for account in reading for row, cause in sorted(account.set_aside.items())}
    return [{"file": file, "row": int(row), "cause": cause} for (file, row), cause in causes.items()]


def column_rows(columns: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """The heading, meaning and unit of an account's columns, for people. A series of realizations is one row."""
    series: dict[str, list[str]] = {}
    for column in columns:
        if numbered := _REALIZATION.fullmatch(column["meaning"]):
            series.setdefault(numbered[1] or "", []).append(column["heading"])
    rows = []
    for column in columns:
        heading, meaning = column["heading"], column["meaning"]
        if numbered := _REALIZATION.fullmatch(meaning):
            first, *others = series[of := numbered[1] or ""]
            if heading != first:
                continue
            meaning = f"{len(others) + 1} realizations{of}" if others else f"grade{of}"
            heading += f" … {others[-1]}" if others else ""
        is_assumed = column["unit"] and not column["stated"]
        rows.append((heading, meaning, f"{column['unit']} (assumed)" if is_assumed else column["unit"]))
    return rows
