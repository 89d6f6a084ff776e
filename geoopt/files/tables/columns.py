"""What each table's columns are called in the wild, and the units that their headings may state."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Kind = Literal["text", "label", "word", "assay", "number", "length", "mass", "grade", "fraction"]


class Column(NamedTuple):
    """``kind`` says how cells are read. A label is text in which 1.0 is 1; a word ignores case and spaces."""

    name: str
    kind: Kind
    aliases: str = ""
    required: bool = True
    blank: bool = False


_GRADE_UNITS = {"g/t": 1, "gpt": 1, "gt": 1, "ppm": 1, "ppb": 1e-3, "oz/t": 34.2857, "opt": 34.2857, "oz/ton": 34.2857}
UNITS: dict[str, dict[str, float]] = {
    "length": dict.fromkeys(("m", "metres", "meters", "metre", "meter"), 1.0)
    | {"ft": 0.3048, "feet": 0.3048, "km": 1e3, "cm": 0.01, "mm": 1e-3},
    "mass": {"t": 1, "tonnes": 1, "kt": 1e3, "kg": 1e-3, "st": 0.90718474},
    "grade": _GRADE_UNITS,
    "assay": _GRADE_UNITS,
    "fraction": {"%": 0.01, "pct": 0.01, "percent": 0.01, "fraction": 1},
    "number": {"deg": 1, "degrees": 1, "°": 1},
}

_HOLE = "bhid holeid dhid holename holeno holenumber drillhole drillholeid borehole boreholeid"
_GOLD = "au gold augrade goldgrade gradeau"
ID = Column("id", "text", "stope stopeid stopename name")
POSITION = (
    Column("x", "length", "east easting xcollar collarx xc xcentre xcenter centroidx midx xcoord xlocation"),
    Column("y", "length", "north northing ycollar collary yc ycentre ycenter centroidy midy ycoord ylocation"),
    Column("z", "length", "rl elev elevation zcollar collarz zc zcentre zcenter centroidz midz zcoord zlocation"),
)
_INTERVAL = (
    Column("from", "length", "depthfrom fromdepth mfrom sampfrom"),
    Column("to", "length", "depthto todepth mto sampto"),
)
_ASSAY = (Column("grade", "assay", _GOLD, blank=True), Column("domain", "label", "zone domaincode", False, True))

STOPES = (
    ID,
    Column("level", "label", "lvl levelid levelname"),
    *POSITION,
    Column("length_m", "length", "length len"),
    Column("width_m", "length", "width"),
    Column("height_m", "length", "height"),
    Column("ore_t", "mass", "ore oretonnes tonnes tonnage"),
    Column("waste_t", "mass", "waste wastetonnes"),
    Column("dilution", "fraction", "dil"),
    Column("azimuth", "number", "az azi strike", required=False),
)
DEVELOPMENTS = (
    Column("id", "text", "segment segmentid name"),
    Column("kind", "word", "type"),
    STOPES[1],
    Column("length_m", "length", "length len metres meters"),
)
PRECEDENCE = (Column("before", "text", "predecessor"), Column("after", "text", "successor"))
ADJACENCY = (Column("a", "text", "stopea stope1 id1"), Column("b", "text", "stopeb stope2 id2"))
STOPE_GRADE = (
    ID,
    Column("grade", "grade", _GOLD + " estimate ok"),
    Column("variance", "number", "var kv", False),
    Column("slope", "number", required=False),
)
SCHEDULE = (
    Column("period", "number"),
    Column("activity", "word"),
    Column("id", "text", blank=True),
    Column("stockpile", "text", "pile", False, True),
    Column("amount", "number"),
)
SAMPLES = (
    *POSITION,
    *_ASSAY,
    *(column._replace(required=False) for column in (Column("hole", "text", _HOLE), *_INTERVAL)),
    Column("sampled", "length", "length len samplelength", required=False),
)
HOLE = Column("hole", "text", _HOLE + " id")
COLLAR = (HOLE, *POSITION)
SURVEY = (
    HOLE,
    Column("depth", "length", "at distance md measureddepth surveydepth"),
    Column("azimuth", "number", "az azi azim azm brg bearing"),
    Column("dip", "number", "inclination incl"),
)
ASSAY = (HOLE, *_INTERVAL, *_ASSAY)
MINE_TABLES = {"stopes": STOPES, "developments": DEVELOPMENTS, "precedence": PRECEDENCE, "adjacency": ADJACENCY}
TABLES = {"samples": SAMPLES, "collar": COLLAR, "survey": SURVEY, "assay": ASSAY} | MINE_TABLES


def plain(heading: str) -> str:
    """A heading without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def split_unit(heading: str, kind: Kind) -> tuple[str, str]:
    """A heading's plain name, and the unit that it states.

    >>> split_unit("Au (g/t)", "grade"), split_unit("depth_from_ft", "length")
    (('au', 'g/t'), ('depthfrom', 'ft'))
    """
    text = heading.strip().casefold()
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", text):
        return plain(bracketed[1]), bracketed[2].strip()
    ending = re.fullmatch(r"(.+?)(?:[\s_.,-]+([^\s_.,-]+)|(%))", text.replace("g_t", "g/t"))
    if ending and (ending[2] or ending[3]) in UNITS.get(kind, {}):
        return plain(ending[1]), ending[2] or ending[3]
    return plain(text), ""


def candidates(column: Column, headings: Sequence[str], chosen: Mapping[str, str]) -> list[int]:
    """The positions of the headings that could be this column. A name that the user chose overrules guesses."""
    if column.name in chosen:
        wanted = chosen[column.name]
        exact = [at for at, heading in enumerate(headings) if heading.strip() == wanted]
        loose = [at for at, h in enumerate(headings) if plain(wanted) in (plain(h), split_unit(h, column.kind)[0])]
        return exact or loose
    names = [{plain(heading), split_unit(heading, column.kind)[0]} for heading in headings]
    own = [at for at, name in enumerate(names) if plain(column.name) in name]
    aliased = [at for at, name in enumerate(names) if name & set(column.aliases.split()) and at not in own]
    # "grade" beside "au" is two grades, where "id" beside "name" is one id.
    return sorted(own + aliased) if column.name == "grade" else own or aliased
