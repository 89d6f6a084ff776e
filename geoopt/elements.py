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
    """How a metal is spelled, graded and sold. The price is a round figure of ours, and is never used unmarked.

    ``richest`` is a median grade, in its unit, that hardly any deposit's assays reach.
    """

    words: str
    richest: float = 100.0
    unit: str = "%"
    sold_by: str = "t"
    price: float | None = None


ELEMENTS = {
    "au": Usual("gold oro ouro золото", 100, "g/t", "oz", 2000.0),
    "ag": Usual("silver plata prata argent silber серебро", 5000, "g/t", "oz", 25.0),
    "pt": Usual("platinum", 50, "g/t", "oz", 1000.0),
    "pd": Usual("palladium", 50, "g/t", "oz", 1000.0),
    "cu": Usual("copper cobre cuivre kupfer медь", 12, "%", "lb", 4.0),
    "ni": Usual("nickel níquel niquel", 8, "%", "lb", 8.0),
    "zn": Usual("zinc zinco zink цинк", 30, "%", "lb", 1.2),
    "pb": Usual("lead plomo chumbo plomb blei свинец", 20, "%", "lb", 1.0),
    "mo": Usual("molybdenum moly molibdeno", 1.5, "%", "lb", 15.0),
    "co": Usual("cobalt", 2, "%", "lb", 15.0),
    "sn": Usual("tin", 6, "%", "lb", 12.0),
    "w": Usual("tungsten", 4),
    "u": Usual("uranium", 25),
    "fe": Usual("iron", 72),
    "s": Usual("sulphur sulfur", 55),
    "as": Usual("arsenic", 15),
    "sb": Usual("antimony", 20),
    "bi": Usual("bismuth", 2),
    "te": Usual("tellurium", 1),
    "hg": Usual("mercury", 5),
}
_COMPOUNDS = {
    "wo3": ("w", 0.7930),
    "u3o8": ("u", 0.8480),
    "fe2o3": ("fe", 0.6994),
    "feo": ("fe", 0.7773),
    "sno2": ("sn", 0.7877),
    "mos2": ("mo", 0.5994),
    "nio": ("ni", 0.7858),
}
"""In which laboratories also report a metal: its symbol, and its share of the mass."""

SYMBOLS = {word: symbol for symbol, usual in ELEMENTS.items() for word in (symbol, *usual.words.split())}
SYMBOLS |= {formula: symbol for formula, (symbol, _) in _COMPOUNDS.items()}


def metal_share(name: str) -> float:
    """Of the mass of a compound, or 1 for a metal itself."""
    return _COMPOUNDS.get(name.casefold(), ("", 1.0))[1]


def symbol_of(name: str) -> str | None:
    """
    >>> symbol_of("Copper"), symbol_of("AU"), symbol_of("ash")
    ('cu', 'au', None)
    """
    return SYMBOLS.get(name.casefold())


def usual_of(name: str) -> Usual:
    return ELEMENTS.get(symbol_of(name) or "", Usual(""))


def usual_worth(name: str, unit: str) -> float:
    """Round dollars in a tonne for each unit of a metal's grade; 0 for one that is seldom sold."""
    usual = usual_of(name)
    return (usual.price or 0.0) / GRAMS_IN[usual.sold_by] * GRAMS_PER_TONNE_IN[unit]


def spellings(name: str) -> list[str]:
    """The words by which a heading may name a metal."""
    return list(dict.fromkeys([name.casefold(), *(word for word in SYMBOLS if SYMBOLS[word] == symbol_of(name))]))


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


def content_unit(unit: str) -> str:
    """That in which a resource states a metal whose grades have this unit."""
    return "oz" if unit == "g/t" else "t"


def content_in(unit: str) -> float:
    """So many of those are in a tonne that has one unit of grade."""
    return GRAMS_PER_TONNE_IN[unit] / GRAMS_IN[content_unit(unit)]
