"""From the columns that could play each role, to those that do. This is the only place where their headings count."""

import re
from collections.abc import Mapping, Sequence

from geoopt.files.tables import columns
from geoopt.files.tables.units import split_unit
from geoopt.recognition.profiles import Profile

Options = dict[str, list[str]]
"""The headings that could play each role. One is an answer, and more are a question for the user."""

_GRID = "(utm|mga|coord|local|loc|grid|pos)"
_STEMS = {
    "x": rf"{_GRID}?[xe]|x{_GRID}|east.*|este?|leste|ost.*|rechts.*|вост.*",
    "y": rf"{_GRID}?[yn]|y{_GRID}|nort.*|nord.*|hoch.*|север.*",
    "z": rf"{_GRID}?z|z{_GRID}|[eé]l[eé]v.*|rl|cota|alti?t?|altitude?|h[oö]e?he|height|отм.*",
    "azimuth": r"az.*|brg|bearing|rumbo|dire[ck].*|азим.*",
    "dip": r"dip|incl?.*|buz.*|mergulho|pendage|plong.*|neigung|manteo|угол|наклон",
    "depth": r"depth|prof.*|tiefe|dist.*|глуб.*",
    "from": r"from|desde|de|von|start|top|от",
    "to": r"to|hasta|at[eé]|[aà]|bis|end|bottom|base|до",
    "hole": r".*hole.*|d?dh.*|bh.*|sond.*|furo|pozo|taladro|trou|forage|bohr.*|скв.*",
    "domain": r".*(lith?o?|rock|roca|geol|strat|domain|unit|zone|code).*",
}
_USUAL = {column.name: column for column in (*columns.LOGGED, *columns.SURVEY, *columns.COLLAR)}


def usual_headings(role: str, headings: Sequence[str]) -> list[str]:
    """Those that a study would take for a role, were it not told."""
    return [headings[at] for at in columns.candidates(_USUAL[role], headings, {})]


def hinting(role: str, headings: Sequence[str]) -> list[str]:
    """The usual headings of a role, or else those with a word that speaks of it in some language."""
    stems = _STEMS.get(role, "")
    worded = [name for name in headings if any(re.fullmatch(stems, word) for word in split_unit(name).words)]
    return usual_headings(role, headings) or worded


def settled(table: Profile, options: Mapping[str, Sequence[str]]) -> Options:
    """Narrow each role's options by their headings, and then by what the other roles have taken.

    A usual heading is also believed where its cells look odd and no other is named for the role, since the reader
    then says what is wrong with them. Columns that are equal are one option.
    """
    left = {}
    for role, headings in options.items():
        left[role] = hinting(role, headings) or usual_headings(role, list(table.cells)) or list(headings)
    for _ in left:
        for role, headings in left.items():
            taken = {other[0] for name, other in left.items() if name != role and len(other) == 1}
            free = [heading for heading in headings if heading not in taken] or headings
            is_all_one = all(table.cells[heading].equals(table.cells[free[0]]) for heading in free)
            left[role] = free[:1] if is_all_one else free
    return left


def answers(options: Options) -> set[str]:
    return {headings[0] for headings in options.values() if len(headings) == 1}
