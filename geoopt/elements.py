"""The elements that mines assay, by their symbols."""

from typing import NamedTuple

GRAMS_PER_OUNCE = 31.1034768
GRAMS_IN = {"t": 1e6, "lb": 453.59237, "oz": GRAMS_PER_OUNCE}
"""The quantities by which a metal is priced."""

GRAMS_PER_TONNE_IN = {"g/t": 1.0, "%": 1e4}
"""The units of a grade."""


VALUE = "NSR"
"""The name under which the net smelter return of all the metals is shown, as if it were one of them."""


class Usual(NamedTuple):
    """How a metal is spelled, graded and sold. The price is a round figure of ours, and is never used unmarked."""

    words: str
    unit: str = "%"
    sold_by: str = "t"
    price: float | None = None


ELEMENTS = {
    "au": Usual("gold", "g/t", "oz", 2000.0),
    "ag": Usual("silver", "g/t", "oz", 25.0),
    "pt": Usual("platinum", "g/t", "oz", 1000.0),
    "pd": Usual("palladium", "g/t", "oz", 1000.0),
    "cu": Usual("copper", "%", "lb", 4.0),
    "ni": Usual("nickel", "%", "lb", 8.0),
    "zn": Usual("zinc", "%", "lb", 1.2),
    "pb": Usual("lead", "%", "lb", 1.0),
    "mo": Usual("molybdenum moly", "%", "lb", 15.0),
    "co": Usual("cobalt", "%", "lb", 15.0),
    "sn": Usual("tin", "%", "lb", 12.0),
    "w": Usual("tungsten wo3"),
    "u": Usual("uranium u3o8"),
    "fe": Usual("iron"),
    "s": Usual("sulphur sulfur"),
    "as": Usual("arsenic"),
    "sb": Usual("antimony"),
    "bi": Usual("bismuth"),
    "te": Usual("tellurium"),
    "hg": Usual("mercury"),
}


def symbol_of(name: str) -> str | None:
    """
    >>> symbol_of("Copper"), symbol_of("AU"), symbol_of("ash")
    ('cu', 'au', None)
    """
    return next(
        (symbol for symbol, usual in ELEMENTS.items() if name.casefold() in (symbol, *usual.words.split())), None
    )


def usual_of(name: str) -> Usual:
    return ELEMENTS.get(symbol_of(name) or "", Usual(""))


def usual_worth(name: str, unit: str) -> float:
    """Round dollars in a tonne for each unit of a metal's grade; 0 for one that is seldom sold."""
    usual = usual_of(name)
    return (usual.price or 0.0) / GRAMS_IN[usual.sold_by] * GRAMS_PER_TONNE_IN[unit]


def spellings(name: str) -> list[str]:
    """The words by which a heading may name a metal."""
    return list(dict.fromkeys(filter(None, [name.casefold(), symbol_of(name), *usual_of(name).words.split()])))


def suffixed(stem: str, metal: str) -> str:
    """The name of a column or a file for one metal. Gold alone has no name, and keeps the plain one.

    >>> suffixed("head_grade", "cu"), suffixed("head_grade", "")
    ('head_grade_cu', 'head_grade')
    """
    return f"{stem}_{metal}" if metal else stem


def label_of(metal: str) -> str:
    return metal[0].upper() + metal[1:] if metal else "Gold"


def pure_grade(unit: str) -> float:
    """A higher grade is a wrong unit, or a code for no value."""
    return GRAMS_IN["t"] / GRAMS_PER_TONNE_IN[unit]


def told(grade: float, metal: str = "", unit: str = "g/t") -> str:
    """A grade in words.

    >>> told(0.8512, "cu", "%"), told(3.0)
    ('0.851% Cu', '3.00 g/t')
    """
    return f"{grade:.3g} {unit} {label_of(metal)}".replace(" %", "%") if metal else f"{grade:.2f} {unit}"
