"""The study file as text and as nested tables, before its settings are checked."""

import copy
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geoopt.errors import InputError
from geoopt.files.tables.cells import decode, read_bytes
from geoopt.mine.per_period import LISTED_SECTIONS
from geoopt.sizes import MOST_STUDY_BYTES

_TOML_HINTS = {
    "\\": "write paths with / or in single quotes",
    "“": "use straight quotes",
    "\xa0": "it holds a no-break space",
}


def study_text(path: Path) -> str:
    return decode(read_bytes(path, MOST_STUDY_BYTES), str(path))


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hints = [hint for sign, hint in _TOML_HINTS.items() if sign in text]
        raise InputError("; ".join([f"{path}: {error}", *hints])) from None


def with_changes(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set, as ``{"stockpiles.1.capacity_t": 5e4}``. None removes a key."""
    document = copy.deepcopy(document)
    for dotted, value in changes.items():
        *parents, last = dotted.split(".")
        section: Any = document
        for part in parents:
            if isinstance(section, list):
                if not (part.isdigit() and 1 <= int(part) <= len(section)):
                    raise InputError(f"{dotted}: {part} should be a position from 1 to {len(section)}")
                section = section[int(part) - 1]
                continue
            inner = section.setdefault(part, {})
            is_limit = not isinstance(inner, dict | list) or (
                isinstance(inner, list) and last in ("min", "max") and part not in (*LISTED_SECTIONS, "costs")
            )
            section[part] = inner = {"max": inner} if is_limit else inner
            section = inner
        if not isinstance(section, dict):
            raise InputError(f"{dotted}: give a position and a key, as in stockpiles.1.capacity_t")
        if value is None:
            section.pop(last, None)
        else:
            section[last] = value
    return document
