"""Notes are the sentences that a result keeps about itself. They are saved as text, so a warning is marked in words."""

import re
from collections.abc import Callable, Mapping, Sequence

from geoopt.elements import label_of

WARNING, VERDICT = "Warning: ", "Verdict on the grades: "  # The report puts a verdict first.


def as_warning(message: str) -> str:
    return f"{WARNING}{message}."


def is_warning(note: str) -> bool:
    return note.startswith(WARNING)


def message_of(warning: str) -> str:
    """The inverse of ``as_warning``."""
    return warning.removeprefix(WARNING).removesuffix(".")


def about_metal(note: str, metal: str) -> str:
    """A note that says which metal it is about, after any word that says what kind of note it is.

    >>> about_metal("Warning: too few holes.", "cu")
    'Warning: Cu: too few holes.'
    """
    kind = re.match(f"{WARNING}|{VERDICT}|", note)
    return note if not metal or not kind else f"{kind[0]}{label_of(metal)}: {note[kind.end() :]}"


def merged(by_name: Mapping[str, Sequence[str]], about: Callable[[str, str], str] = about_metal) -> list[str]:
    """The notes of several metals or models. What holds for all is said once, and ``about`` names any other's owner.

    >>> merged({"cu": ["Cut.", "Few holes."], "au": ["Few holes."]})
    ['Cu: Cut.', 'Few holes.']
    """
    shared = set.intersection(*map(set, by_name.values()))
    named = [note if note in shared else about(note, name) for name, notes in by_name.items() for note in notes]
    return list(dict.fromkeys(named))


def some(names: Sequence[str], most: int = 10) -> str:
    """The first of some names, for a message.

    >>> some(["A", "B", "C"], 2)
    'A, B and 1 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
