"""Which of a study's costs and limits are not the user's own: those left out, and those still marked as a guess."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from geoopt.economics.faults import GOLD_KEYS
from geoopt.study.settings import StudySettings

MARK = "REPLACE"
"""A comment that holds this word marks its line's value as a placeholder."""

_OPEN = "CHOOSE: "

_ECONOMICS = (
    "price_per_oz discount_rate mining_recovery processing_recovery mining_cost_per_t processing_cost_per_t "
    "backfill_cost_per_t development_cost_per_m fixed_cost capital_cost"
)
_LIMITS = "periods mining_t processing_t backfill_m3 development_m"
DECISIVE = (*(f"economics.{key}" for key in _ECONOMICS.split()), *(f"limits.{key}" for key in _LIMITS.split()))
"""The settings that have a default, though no mine's value can be guessed."""


def one_of(candidates: Sequence[str], is_sure: bool = True) -> str:
    """The only candidate, or else a mark that lists them all, with which no study is loaded."""
    return candidates[0] if len(candidates) == 1 and is_sure else _OPEN + " | ".join(candidates)


def is_open(value: Any) -> bool:
    return isinstance(value, str) and value.startswith(_OPEN)


def open_choices(section: Mapping[str, Any], within: str = "") -> Iterator[str]:
    """A sentence for each value that is still such a mark."""
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from open_choices(value, f"{within}{key}.")
        elif is_open(value):
            yield f"{within}{key} is still to be chosen; put the right one in its place: {value.removeprefix(_OPEN)}"


def _keyed_lines(text: str) -> Iterator[tuple[str, str]]:
    """Each line, with the dotted key of the setting or the table that it opens."""
    section = ""
    for line in text.splitlines():
        if header := re.match(r"\s*\[+([\w.]+)\]", line):
            section = header[1]
            yield section, line
        elif setting := re.match(r"\s*([\w.]+)\s*=", line):
            yield f"{section}.{setting[1]}".lstrip("."), line
        else:
            yield "", line


def _is_within(key: str, setting: str) -> bool:
    return f"{key}.".startswith(f"{setting}.")


def marked(text: str) -> list[str]:
    return [key for key, line in _keyed_lines(text) if key and MARK in line.partition("#")[2]]


def placeholders(text: str, settings: StudySettings, changes: Collection[str]) -> tuple[str, ...]:
    """The decisive settings that a study file leaves out, and any that it marks. A change states a setting."""
    unstated = []
    for key in DECISIVE:
        section, name = key.split(".")
        if name not in getattr(settings, section).model_fields_set and not (settings.metals and key in GOLD_KEYS):
            unstated.append(key)
    money = settings.economics
    if money.initial_capital or any(item.kind == "initial" for item in money.costs):
        unstated = [key for key in unstated if key != "economics.capital_cost"]
    if any(item.kind == "fixed" for item in money.costs):
        unstated = [key for key in unstated if key != "economics.fixed_cost"]
    for name, metal in settings.metals.items():
        if metal.price and "recovery" not in metal.model_fields_set:
            unstated.append(f"metals.{name}.recovery")
    if settings.economics.tax_rate and "depreciation_years" not in settings.economics.model_fields_set:
        unstated.append("economics.depreciation_years")
    guesses = [next((setting for setting in DECISIVE if _is_within(key, setting)), key) for key in marked(text)]
    still_marked = [key for key in guesses if not any(_is_within(changed, key) for changed in changes)]
    return tuple(dict.fromkeys([*unstated, *still_marked]))


def with_marks(text: str, keys: Collection[str]) -> str:
    """A study file with these settings marked, so that writing a default out does not pass for stating it."""
    lines = [
        f"{line}  # {MARK}" if any(key in (setting, f"{setting}.capital") for setting in keys) else line
        for key, line in _keyed_lines(text)
    ]
    return "\n".join(lines) + "\n"
