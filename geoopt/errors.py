"""The exceptions and the warning that geoopt raises."""

from collections.abc import Iterable

_MOST_SHOWN = 40


class GeooptError(Exception):
    """Base of every error that geoopt raises on purpose."""


class InputError(GeooptError, ValueError):
    """The input is wrong.

    Parameters
    ----------
    problems
        One sentence for each fault, with its file, row and cause.
    """

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        hidden = len(self.problems) - _MOST_SHOWN
        shown = "\n".join(self.problems[:_MOST_SHOWN])
        return f"{shown}\n... and {hidden} more" if hidden > 0 else shown


class NoScheduleError(GeooptError):
    """The model is infeasible, or no schedule was found within the budget."""


class SolverError(GeooptError):
    """A solver failed or crashed."""


class GeooptWarning(UserWarning):
    """geoopt went on, but did something that the user should know of."""


def raise_any(problems: Iterable[str]) -> None:
    """Raise one InputError that lists all the problems, if there are any."""
    if found := list(problems):
        raise InputError(found)
