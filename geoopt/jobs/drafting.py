"""A study that is being written: its settings so far, and their text with its comments."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from geoopt.errors import GeooptWarning
from geoopt.study.document import with_changes
from geoopt.study.placeholders import MARK
from geoopt.study.settings import StudySettings
from geoopt.study.study import Study, study_of

UNFINISHED = "# This study is not finished."

_OPENING = (
    f"# geoopt new wrote this study. A line that is marked {MARK} holds a guess of ours: put in your own value and",
    "# delete the mark. The report lists those that are left. `geoopt inspect` shows how each file is read.",
)
_NEXT_STEP = f"{UNFINISHED} Settle it, and give the same `geoopt new` again: it keeps your choices, and sizes the mine."
_WITH_SECTIONS = ("metals", "samples.columns", "bodies")  # Each of their tables is written under a heading of its own.
_ADVICE = {
    "economics": (
        "# State its capital too. Without that the NPV is too high, and geoopt scope cannot size the mine.",
        "# initial_capital = 2e8  # Dollars, which are spread over the construction.",
        "# construction_years = 2  # Nothing is milled until then. Add as many years to limits.periods.",
        "# ramp_up = [0.6, 0.9]  # The share of its capacity that the mill reaches in its first years.",
        "# working_capital_months = 2",
        '# costs = [{ name = "tailings dam", kind = "sustaining", amount = 4e6, contingency = 0.2 }]',
        "# tax_rate = 0.3  # With depreciation_years and closure_cost, it gives the figures after tax.",
    ),
    "solver": (
        "\n# A stockpile pays where the mill needs a steady grade, or where ore comes out before the mill can take it.",
        "# [[stockpiles]]",
        '# reclaim_grade = "mixed"',
        "# rehandling_cost_per_t = 1.5",
    ),
}


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_as_key(key)} = {_as_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, int | float) and 10_000 <= value < 1e15 and value % 1 == 0:
        return f"{round(value):_}"
    return tomli_w.dumps({"v": value})[4:-1]


def _as_key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


@dataclass
class Draft:
    """Settings under dotted keys. The user's ``changes`` overrule them."""

    changes: Mapping[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def set(self, key: str, value: Any, remark: str = "") -> None:
        self.settings[key] = value
        if remark and not any(f"{changed}.".startswith(f"{key}.") for changed in self.changes):
            self.remarks[key] = " ".join(remark.split())

    def has(self, key: str) -> bool:
        return key in self.settings or key in self.changes

    def warn(self, message: str) -> None:
        self.notes.append(f"{message}.")
        warnings.warn(message, GeooptWarning, 4)

    def document(self) -> dict[str, Any]:
        return with_changes(with_changes({}, self.settings), self.changes)

    def _unsized(self) -> dict[str, Any]:
        """Its limits are only such that any dates can be read."""
        return with_changes(with_changes({"limits": {"per": "year", "periods": 100}}, self.settings), self.changes)

    def loaded(self, folder: Path) -> Study:
        """The study so far."""
        with warnings.catch_warnings(action="ignore", category=GeooptWarning):
            return study_of(folder / "study.toml", tomli_w.dumps(self._unsized()))

    def with_tables_of(self, study: Study) -> Study:
        """The study so far, without reading its files again."""
        return replace(study, settings=StudySettings(**self._unsized()))

    def _section(self, name: str, table: Mapping[str, Any]) -> Iterator[str]:
        inner = {
            key: value
            for key, value in table.items()
            if isinstance(value, dict) and (name in _WITH_SECTIONS or f"{name}.{key}" in _WITH_SECTIONS)
        }
        if len(inner) < len(table):
            yield f"\n[{name}]"
        for key in (key for key in table if key not in inner):
            remark = self.remarks.get(f"{name}.{key}")
            yield f"{_as_key(key)} = {_as_toml(table[key])}" + (f"  # {remark}" if remark else "")
        yield from (line for line in _ADVICE.get(name, ()) if line.split()[1] not in table)
        for key, value in inner.items():
            yield from self._section(f"{name}.{_as_key(key)}", value)

    def text(self, is_finished: bool) -> str:
        document, order = self.document(), [*StudySettings.model_fields]
        lines = [f"{key} = {_as_toml(value)}" for key, value in document.items() if not isinstance(value, dict)]
        lines += [*_OPENING, *([] if is_finished else [_NEXT_STEP]), *(f"# {' '.join(n.split())}" for n in self.notes)]
        for name in sorted(document, key=lambda name: order.index(name) if name in order else len(order)):
            if isinstance(document[name], dict):
                lines += self._section(name, document[name])
        return "\n".join(lines) + "\n"
