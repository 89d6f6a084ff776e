"""Notes are the sentences that a result keeps about itself, each of a kind.

Released results hold their notes as text, so a note is a string that begins with the words of its kind.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum

from geoopt.elements import label_of


class Kind(Enum):
    """What a note is, and the words with which it is shown."""

    WARNING = "Warning: "
    VERDICT = "Verdict on the grades: "  # The report puts these first.
    REMARK = ""

    def saying(self, message: str) -> str:
        return self.value + message


class Note(str):
    """A note's text, with its kind and its message. Any text can be read as one.

    >>> note = Note(Kind.WARNING.saying("too few holes."))
    >>> note.kind.name, note.message
    ('WARNING', 'too few holes.')
    """

    @property
    def kind(self) -> Kind:
        return next(kind for kind in Kind if self.startswith(kind.value))

    @property
    def message(self) -> str:
        return self.removeprefix(self.kind.value)


def as_warning(message: str) -> str:
    return Kind.WARNING.saying(f"{message}.")


def is_warning(note: str) -> bool:
    return Note(note).kind is Kind.WARNING


def message_of(warning: str) -> str:
    """The inverse of ``as_warning``."""
    return Note(warning).message.removesuffix(".")


def verdicts_first(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(notes, key=lambda note: Note(note).kind is not Kind.VERDICT))


def about(note: str, owner: str) -> str:
    """A note of the same kind that says what it is about."""
    return Note(note).kind.saying(f"{owner}: {Note(note).message}")


def about_metal(note: str, metal: str) -> str:
    """The same for a metal, unless gold is alone.

    >>> about_metal("Warning: too few holes.", "cu")
    'Warning: Cu: too few holes.'
    """
    return about(note, label_of(metal)) if metal else note


def merged(by_name: Mapping[str, Sequence[str]], naming: Callable[[str, str], str] = about_metal) -> list[str]:
    """The notes of several metals or models. What holds for all is said once, and any other is given its owner.

    >>> merged({"cu": ["Cut.", "Few holes."], "au": ["Few holes."]})
    ['Cu: Cut.', 'Few holes.']
    """
    shared = set.intersection(*map(set, by_name.values()))
    named = [note if note in shared else naming(note, name) for name, notes in by_name.items() for note in notes]
    return list(dict.fromkeys(named))


def some(names: Sequence[str], most: int = 10) -> str:
    """The first of some names, for a message.

    >>> some(["A", "B", "C"], 2)
    'A, B and 1 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
