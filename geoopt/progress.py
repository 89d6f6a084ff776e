"""How long steps tell their caller where they are."""

from collections.abc import Callable

Progress = Callable[[str, float, str], None]
"""Called with a step's name, the fraction of it that is done, and a short remark."""


def silent(step: str, done: float, remark: str) -> None:
    """Show no progress."""


def under(name: str, progress: Progress) -> Progress:
    """Report a step's progress under another name."""
    return lambda step, done, remark: progress(name, done, remark)
