"""Coordinates on a map grid have many digits, and some ways of saving them keep too few."""

import math
import re
from collections.abc import Iterable

from geoopt.files.account import Account

_COARSE_M = 0.05
_PRINTED_DIGITS = 6  # What a program keeps if it is not told how many. It leaves out trailing zeros.


def warn_if_coarse(account: Account, what: str, step_m: float, advice: str) -> None:
    if step_m > _COARSE_M:
        account.warn(f"{what} rounds coordinates this large to {step_m:g} m; {advice}")


def step_of_text(numbers: Iterable[str]) -> float:
    """The step to which the largest of some coordinates was rounded, if all were cut to so many digits; else 0.

    >>> step_of_text(["6.731012e+06", "3.125000e+02"]), step_of_text(["6731012", "312.5"])
    (1.0, 0.0)
    """
    distinct = {number.lower() for number in numbers}
    digits = {number: len(re.sub(r"\D", "", number.partition("e")[0]).lstrip("0")) for number in distinct}
    most = max([*digits.values(), _PRINTED_DIGITS])
    largest = max(distinct, key=lambda number: abs(float(number)), default="0")
    # Whole numbers may be exact. They were cut if they have an exponent, or if smaller ones stop at as many digits.
    is_cut = most == _PRINTED_DIGITS and any("." in number and digits[number] == most for number in distinct)
    if not ("e" in largest or is_cut) or not 1 <= abs(float(largest)) < math.inf:
        return 0.0
    return float(10.0 ** (math.floor(math.log10(abs(float(largest)))) + 1 - most))
