"""How a file was read: what each column was taken for, every guess, and the rows that were left out."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from geoopt.errors import GeooptWarning

NOT_USED = "not used"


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

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, message: str) -> None:
        """Note something that the user may need to act on, and warn of it."""
        self.note(f"Warning: {self.file}: {message}.")
        warnings.warn(f"{self.file}: {message}", GeooptWarning, 3)

    def use(self, heading: str, meaning: str) -> None:
        """Give a meaning to a column that has none yet."""
        self.columns = [
            column._replace(meaning=meaning) if column == Meaning(heading) else column for column in self.columns
        ]

    def heading_of(self, meaning: str) -> str:
        return next((column.heading for column in self.columns if column.meaning == meaning), "")

    def as_dict(self) -> dict[str, object]:
        columns = [column._asdict() for column in self.columns]
        return {"file": self.file, "role": self.role, "rows": self.rows, "columns": columns, "notes": list(self.notes)}


def column_rows(columns: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """The heading, meaning and unit of an account's columns, for people. A series of realizations is one row."""
    series = [column for column in columns if re.fullmatch(r"r\d+", column["meaning"])]
    rows = []
    for column in columns:
        heading, meaning = column["heading"], column["meaning"]
        if series and column is series[0]:
            meaning = "grade"
            if len(series) > 1:
                heading, meaning = f"{heading} … {series[-1]['heading']}", f"{len(series)} realizations"
        elif re.fullmatch(r"r\d+", meaning):
            continue
        is_assumed = column["unit"] and not column["stated"]
        rows.append((heading, meaning, f"{column['unit']} (assumed)" if is_assumed else column["unit"]))
    return rows
