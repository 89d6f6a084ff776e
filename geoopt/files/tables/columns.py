"""What each table's columns are called in the wild."""

import difflib
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from geoopt.elements import SYMBOLS, spellings, symbol_of
from geoopt.files.tables import quantities
from geoopt.files.tables.analytes import analyte_of
from geoopt.files.tables.units import UNITS, factor, plain, split_unit
from geoopt.mine.classes import SHARES

Kind = Literal[
    "text",
    "label",
    "word",
    "assay",
    "number",
    "length",
    "mass",
    "grade",
    "fraction",
    "angle",
    "density",
    "amount",
    "error",
    "earliest",
    "latest",
    "period",
    "lag",
    "mass rate",
    "length rate",
    "mass cost",
    "length cost",
]
TEXTS = ("text", "label", "word")
TERMS = (*quantities.TIMES, *quantities.QUOTIENTS)


GRADES = ("assay", "grade")
GOLD = "au gold augrade goldgrade gradeau"


class Element(NamedTuple):
    """The metal whose grades are sought in a table. If the table is its ``alone``, no heading need name it."""

    name: str = ""
    unit: str = "g/t"
    alone: bool = True

    @property
    def words(self) -> list[str]:
        if not self.name:
            return GOLD.split()
        return [form.format(plain(word)) for word in spellings(self.name) for form in ("{}", "{}grade", "grade{}")]


class Column(NamedTuple):
    """``kind`` says how cells are read. A label is text in which 1.0 is 1; a word ignores case and spaces.

    A column that may be ``blank`` has NaN there. One that is ``lenient`` only serves checks, or is unknown in places,
    so it takes words such as "n/a" for blanks, and is passed over if it is unclear.

    ``fallbacks`` are names that are taken only where no heading has a better one. If the column is not found, an unused
    heading that has one of the ``hints`` gets a warning.
    """

    name: str
    kind: Kind
    aliases: str = ""
    required: bool = True
    blank: bool = False
    lenient: bool = False
    fallbacks: str = ""
    hints: str = ""
    element: Element = Element()

    @property
    def stems(self) -> list[str]:
        """Of a term: the names that a unit may follow."""
        return [self.name.partition("_")[0], *self.aliases.split()]


def _of_element(column: Column, element: Element) -> Column:
    words = element.words
    if column.kind == "error":
        words = [form for word in spellings(element.name) for form in (f"{word}sd", f"sd{word}", f"{word}stdev")]
    unnamed = [column.name, *(alias for alias in column.aliases.split() if alias not in GOLD.split())]
    # Of a metal that is graded in per cent, an error in per cent is not relative.
    kind = "grade" if column.kind == "error" and element.unit == "%" else column.kind
    fallbacks = " ".join(unnamed) if element.alone else ""
    return column._replace(kind=kind, aliases=" ".join(words), fallbacks=fallbacks, element=element)


def for_element(table: Sequence[Column], element: Element) -> Sequence[Column]:
    """A table's columns, with those of gold's grade turned into those of another metal's."""
    if not element.name:
        return table
    kept = [column for column in table if element.alone or column.name not in ("variance", "slope")]
    return [_of_element(column, element) if column.kind in (*GRADES, "error") else column for column in kept]


def _spare(column: Column) -> Column:
    """A column that is used if it is there and clear."""
    return column._replace(required=False, blank=True, lenient=True)


_HOLE = "bhid holeid dhid holename holeno holenumber drillhole drillholeid borehole boreholeid"
OTHER_METALS = {word for word, symbol in SYMBOLS.items() if symbol not in ("au", "s")} | {"aueq"}
ID = Column("id", "text", "stope stopeid stopename name")
_AXES = {"x": "east easting", "y": "north northing", "z": "rl elev elevation"}
_CENTRES = "{0}collar collar{0} {0}c {0}centre {0}center centre{0} center{0} centroid{0} {0}centroid mid{0} {0}coord"
_CENTRES += " {0}location {0}pt {0}world"
POSITION = tuple(Column(axis, "length", f"{words} {_CENTRES.format(axis)}") for axis, words in _AXES.items())
_SIZES = "{0}inc dim{0} {0}dim size{0} {0}size {0}siz {0}length {0}len length{0} blocksize{0} size{1}"
BLOCK_SIZES = tuple(
    Column(f"d{axis}", "length", _SIZES.format(axis, words.split()[0]), required=False) for axis, words in _AXES.items()
)
DENSITY = _spare(Column("density", "density", "dens sg bd bulkdensity specificgravity rho dbd", hints="density"))
# Datamine's description of a rotated model: where its local grid begins, and up to three turns about numbered axes.
LOCAL_GRID = (
    *(Column(f"{axis}{point}", "length", required=False) for axis in "xyz" for point in ("0", "morig")),
    *(Column(f"{name}{n}", "number", required=False) for name in ("angle", "rotaxis") for n in "123"),
)
_CLASS = _spare(Column("class", "label", "resclass rescat resourceclass resourcecategory category classification"))
BLOCKS = (*POSITION, *BLOCK_SIZES, DENSITY, _CLASS, *LOCAL_GRID)
_INTERVAL = (
    Column("from", "length", "depthfrom fromdepth mfrom sampfrom"),
    Column("to", "length", "depthto todepth mto sampto"),
)
ASSAYED_GRADE = Column("grade", "assay", GOLD, blank=True)
_DOMAIN = Column("domain", "label", "zone domaincode", required=False, blank=True)
_LEVEL = Column("level", "label", "lvl levelid levelname", required=False)
_SEGMENT = Column("id", "text", "segment segmentid name")


def _term(name: str, kind: Kind, aliases: str = "", hints: str = "") -> Column:
    """An optional column that changes the rules, so that only a name which can mean nothing else is taken for it."""
    return Column(name, kind, aliases, required=False, blank=True, hints=hints)


_OF_RATES = "rate duration tpd"
_TASK = "name taskname task activityid taskid activity id"  # whose predecessors, or successors, a row lists
_DATES = (
    _term("earliest", "earliest", "earlieststart notbefore startnoearlierthan", "earliest early start constraint"),
    _term("latest", "latest", "latestfinish notafter finishnolaterthan deadline", "latest late finish deadline"),
    _term("decision", "word", hints="decision must never exclude mandatory"),
)
_HAUL = _term("haul_m", "length", "hauldistance haulagedistance")
STOPES = (
    ID,
    _LEVEL,
    *POSITION,
    Column("length_m", "length", "length len strikelength slength"),
    Column("width_m", "length", "width swidth savgwid"),
    Column("height_m", "length", "height sheight"),
    Column("ore_t", "mass", "ore oretonnes tonnes tonnage"),
    Column("waste_t", "mass", "waste wastetonnes", required=False, hints="waste"),
    Column("dilution", "fraction", "dil", required=False, hints="dilution overbreak elos"),
    Column("azimuth", "angle", "az azi strike", required=False, hints="azimuth bearing"),
    _term("rate_t", "mass rate", "miningrate extractionrate productionrate muckingrate", _OF_RATES),
    _term("cost_per_t", "mass cost", "unitcost miningcost", "cost opex"),
    *_DATES,
    _CLASS,
    _term("sloughing", "fraction"),
    Column("body", "label", required=False, blank=True, lenient=True),
    _HAUL,
)
DEVELOPMENTS = (
    _SEGMENT,
    Column("kind", "word", "type"),
    _LEVEL._replace(required=True),
    Column("length_m", "length", "length len metres meters"),
    _term("rate_m", "length rate", "advance advancerate developmentrate", _OF_RATES + " advance"),
    _term("cost_per_m", "length cost", "unitcost", "cost"),
    _term("ore_t", "mass", hints="ore"),
    _HAUL,
    *_DATES,
)
CORNERS = (ID, Column("corner", "number"), *POSITION)
CENTRE_LINES = (_SEGMENT, Column("point", "number"), *POSITION)
PRECEDENCE = (
    Column("before", "text", "predecessor predecessors predecessorid pred preds", fallbacks=f"from {_TASK}"),
    Column("after", "text", "successor successors successorid succ", fallbacks=f"to {_TASK}"),
    _term("share", "fraction", hints="share overlap percent complete"),
    _term("lag", "lag", "lagtime", "lag lead delay offset wait"),
    _term(
        "type", "word", "linktype relationshiptype relationship relation dependencytype predtype", "type relationship"
    ),
)
ADJACENCY = (Column("a", "text", "stopea stope1 id1"), Column("b", "text", "stopeb stope2 id2"))
ESTIMATED_GRADE = Column("grade", "grade", GOLD + " estimate ok")
_VARIANCE = Column("variance", "number", "var kv", required=False)
STOPE_GRADE = (ID, ESTIMATED_GRADE, _VARIANCE, Column("slope", "number", required=False))
CLASS_SHARES = (ID, *(Column(name, "number") for name in SHARES))
MINED_GRADE = (
    ID,
    Column("grade", "grade", GOLD),
    Column(
        "sd", "error", "stdev std error", required=False, hints="sd error err deviation variance precision uncertainty"
    ),
)
SCHEDULE = (
    Column("period", "period", fallbacks="date actualdate finish actualfinish finishdate month quarter year"),
    Column("activity", "word"),
    Column("id", "text", blank=True),
    Column("stockpile", "text", "pile", required=False, blank=True),
    Column("amount", "amount", fallbacks="percent pct fraction"),
    Column("plant", "text", required=False, blank=True),
)
SAMPLE_HOLE = Column("hole", "text", _HOLE, required=False)
SAMPLES = (
    *POSITION,
    ASSAYED_GRADE,
    _DOMAIN,
    SAMPLE_HOLE,
    *map(_spare, _INTERVAL),
    _spare(Column("sampled", "length", "length len samplelength")),
)
HOLE = Column("hole", "text", _HOLE + " id")
_AZIMUTH = Column("azimuth", "angle", "az azi azim azm brg bearing")
_DIP = Column("dip", "angle", "inclination incl inc")
_DEPTHS = "eoh totaldepth td depth length holelength holedepth finaldepth enddepth"
COLLAR = (HOLE, *POSITION, _spare(Column("max_depth", "length", _DEPTHS)), *map(_spare, (_AZIMUTH, _DIP)))
PLANNED_HOLES = (HOLE, *POSITION, _AZIMUTH, _DIP, Column("length_m", "length", f"maxdepth {_DEPTHS}"))
_STATION = Column("depth", "length", "at distance md measureddepth surveydepth")
SURVEY = (HOLE, _STATION, _AZIMUTH._replace(blank=True), _DIP)
INTERVALS = (HOLE, *_INTERVAL)
ASSAY = (*INTERVALS, ASSAYED_GRADE, _DOMAIN)
_ROCK = "groupedlith lithgroup lithology lith litho lithcode rocktype rock rockcode geology unit code"
LOGGED = (*INTERVALS, _DOMAIN._replace(required=True, fallbacks=_ROCK))
MINE_TABLES = {"stopes": STOPES, "developments": DEVELOPMENTS, "precedence": PRECEDENCE, "adjacency": ADJACENCY}
TABLES = {"samples": SAMPLES, "collar": COLLAR, "survey": SURVEY, "assay": ASSAY} | MINE_TABLES


Chosen = Mapping[str, Any]
"""The study's headings for some columns."""

_SHORT_HINT, _MISSPELT = 5, 0.8  # A longer hint may be part of a word; and the likeness of a misspelt name.
_split = functools.lru_cache(maxsize=50_000)(split_unit)


def named(wanted: str, headings: Sequence[str]) -> list[int]:
    """The positions of a heading that the study names: exactly, or else without regard to case, marks and units."""
    exact = [at for at, heading in enumerate(headings) if heading.strip() == wanted]
    return exact or [
        at for at, heading in enumerate(headings) if plain(wanted) in (plain(heading), _split(heading).name)
    ]


def guessed(column: Column, headings: Sequence[str]) -> tuple[list[int], list[int]]:
    """The positions of the headings that could be this column, and of those that lose to its own name."""
    found, passed_over = _by_name(column, headings)
    if not found and column.kind in GRADES and (symbol := symbol_of(column.element.name or "au")):
        found = [at for at, heading in enumerate(headings) if symbol_of(analyte_of(heading)) == symbol]
    if len(found) > 1 and column.kind in GRADES:  # A metal comes before its oxide, or the other way round.
        own = column.element.name.casefold()
        found = [at for at in found if analyte_of(headings[at]) == own] or found
    if found or not column.fallbacks:
        return found, passed_over
    for name in column.fallbacks.split():
        if found := [at for at, heading in enumerate(headings) if _split(heading).name == name]:
            break
    return found, []


def _by_term(column: Column, headings: Sequence[str]) -> tuple[list[int], list[int]]:
    found = [
        at
        for at, heading in enumerate(headings)
        if quantities.unit_after(column.stems, heading, column.kind) is not None
    ]
    exact = [at for at in found if plain(headings[at]) == plain(column.name)]
    return (exact, [at for at in found if at not in exact]) if exact else (found, [])


def _by_name(column: Column, headings: Sequence[str]) -> tuple[list[int], list[int]]:
    if column.kind in TERMS:
        return _by_term(column, headings)
    by_name, aliased, aliases = [], [], set(column.aliases.split())
    exact = aliases if column.element.name else {plain(column.name)}
    wanted = exact | aliases
    for at, heading in enumerate(headings):
        parsed = _split(heading)
        names = {parsed.name} if heading.startswith("_") and column.kind == "length" else {plain(heading), parsed.name}
        if names.isdisjoint(wanted):
            continue
        foreign = any(factor(parsed.unit, kind) for kind in UNITS if kind != column.kind)
        if column.kind not in UNITS and foreign and plain(heading) not in wanted:
            continue
        if exact & names:
            by_name.append(at)
        elif not (column.kind == "angle" and foreign):  # "Strike (m)" is no azimuth.
            aliased.append(at)
    # "grade" beside "au" is two grades, where "id" beside "name" is one id.
    return (
        (sorted(by_name + aliased), []) if column.name == "grade" else (by_name or aliased, aliased if by_name else [])
    )


def candidates(column: Column, headings: Sequence[str], chosen: Chosen) -> list[int]:
    """The headings that could be this column, by position. The study's overrules guesses where it exists."""
    return (named(chosen[column.name], headings) if column.name in chosen else []) or guessed(column, headings)[0]


def resembles(heading: str, column: Column) -> bool:
    """Whether a heading has one of a column's hints as a word, or is its name misspelt."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())
    for hint in column.hints.split():
        if any(word in (hint, f"{hint}s") for word in words) or (len(hint) > _SHORT_HINT and hint in plain(heading)):
            return True
    return bool(column.hints and difflib.get_close_matches(_split(heading).name, [column.stems[0]], cutoff=_MISSPELT))


def unknown_keys(chosen: Chosen, known: Sequence[str], tables: Sequence[str] = ()) -> Iterator[str]:
    for key in chosen:
        if key not in known and key not in tables:
            near = difflib.get_close_matches(key.lower(), [*known, *tables], n=1, cutoff=0.5)
            yield f"{key}: unknown key; " + (f"did you mean {near[0]}?" if near else f"the keys are {', '.join(known)}")
