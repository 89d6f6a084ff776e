"""The units that a heading may state. Each is understood or refused, and never dropped."""

import functools
import re
import unicodedata
from typing import NamedTuple

_OUNCE_PER_SHORT_TON = 34.2857


def _all(spellings: str, factor: float) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), factor)


_GRADE = (
    _all("g/t gpt gt ppm g/tonne g/mt gm/t grams/tonne mg/kg ug/g", 1.0)
    | _all("ppb ug/kg ng/g mg/t", 1e-3)
    | _all("oz/t opt ozt oz/ton oz/st ozst ozpt toz/st", _OUNCE_PER_SHORT_TON)
    | _all("oz/tonne oz/mt", 31.1034768)
    | _all("dwt dwt/t dwt/st", _OUNCE_PER_SHORT_TON / 20)
    | _all("% pct percent perc pc wt%", 1e4)
    | _all("kg/t", 1e3)
)
UNITS: dict[str, dict[str, float]] = {
    "length": _all("m metres meters metre meter masl mrl me mn", 1.0)
    | _all("ft feet foot", 0.3048)
    | _all("usft ftus", 1200 / 3937)
    | _all("yd yards", 0.9144)
    | {"km": 1e3, "cm": 0.01, "mm": 1e-3, "inches": 0.0254},
    "mass": _all("t tonnes tonne dmt", 1.0) | {"kt": 1e3, "kg": 1e-3, "st": 0.90718474} | _all("lb lbs", 4.5359237e-4),
    "grade": _GRADE,
    "assay": _GRADE,
    "fraction": _all("% pct percent perc", 0.01) | _all("fraction frac", 1.0),
    "angle": _all("deg degrees degree °", 1.0) | _all("rad radians", 57.29577951308232) | _all("gon grad grads", 0.9),
    "amount": _all("% pct percent perc", 0.01) | _all("fraction frac", 1.0),
    # An error in per cent is relative, since no grade of gold is so poorly known.
    "error": _GRADE | _all("% pct percent perc", 0.01),
    "density": _all("t/m3 tpm3", 1.0) | {"kg/m3": 1e-3, "lb/ft3": 0.01601846},
}
"""For each kind of column, the factor that turns each unit into metres, tonnes, g/t, a fraction, degrees or t/m³."""

USUAL = {"length": "m", "mass": "t", "grade": "g/t", "assay": "g/t", "fraction": "fraction", "angle": "degrees"}
USUAL |= {"density": "t/m3", "amount": "fraction", "error": "g/t"}

# Units that fit no column, or that could mean two things: tons are short or metric, and Mt is mega or metric.
_REFUSED = {"tons", "ton", "mt", "lt", "oz", "koz", "g", "grams", "m3", "ft3", "m2", "ppt", "miles", "chains", "dms"}
ALL_UNITS = {unit for units in UNITS.values() for unit in units} | _REFUSED

# What brackets hold besides units: a grid, an assay method, a state of the ore.
_REMARK = re.compile(
    r"(utm|mga|amg|wgs|nad|gda|epsg|fa|aa|aas|icp|sfa|og|me|ms|gra|xrf|zone)?\d*[ns]?|local|mine|grid|ahd|asl|rl|true|mag|magnetic|collar"
    r"|cent(re|er|roid)|mid|final|best|avg|average|mean|raw|cut|uncut|capped|fire|assay|ok|in|situ|insitu|dry|total"
    r"|planned|actual|x|y|z|au|gold|ore|east|north|strike|undiluted"
)
_GLUED = re.compile(
    r"(au|ag|gold|grade)(ppb|ppm|gpt|gt|opt|ozt|pct)|(.+?)(ppb|ppm|gpt|pct|feet)|(from|to|depth|[xyz])(ft)"
)


class Heading(NamedTuple):
    """The plain words of a heading's name, and what it says in the place of a unit."""

    words: tuple[str, ...]
    unit: str

    @property
    def name(self) -> str:
        return "".join(self.words)


@functools.lru_cache(maxsize=50_000)  # A table of realizations has thousands of headings, each tried many times.
def plain(heading: str) -> str:
    """A heading without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _as_density(found: re.Match[str]) -> str:
    """Tonnes in a cubic metre and grams in a cubic centimetre are the same."""
    return "t/m3" if found[0].startswith("t") != ("c" in found[0]) else found[0]


def spelled(text: str) -> str:
    """Text in lower case, with each compound unit in one spelling: g_t and "g per t" become g/t."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().replace("μ", "u").replace("^", "")
    text = re.sub(
        r"(?<![a-z])(u?g|mg|kg|oz|t)(?:[\s_.-]+per[\s_.-]+|\s*/\s*|[_.])(t|st|mt|ton|tonne|kg|m3)\b", r"\1/\2", text
    )
    text = re.sub(r"(?<![a-z])(?:t|tonnes?|g|gm|gr)[\s_./-]*(?:per[\s_.-]*)?(?:m3|cm3|cc)\b", _as_density, text)
    return re.sub(r"(?<![a-z])(g|oz)_(t|st)_", r"\1/\2_", text).strip()


def is_remark(word: str) -> bool:
    return bool(_REMARK.fullmatch(word))


def _tokens(text: str) -> list[str]:
    return re.findall(r"wt%|[%°]|[^\W_]+(?:/[^\W_]+)*", text)


def split_unit(heading: str) -> Heading:
    """A heading's name and its unit. Whatever looks like a unit, or stands unexplained in brackets, is given as one.

    >>> [split_unit(heading)[1] for heading in ("Au (g/t)", "depth_from_ft", "Au_ppb_FA", "X (UTM)", "Au [lots]")]
    ['g/t', 'ft', 'ppb', '', 'lots']
    """
    text = spelled(heading)
    if text.startswith("_"):  # Micromine names a block's size after its coordinate, with an underscore before it.
        text = "size" + text
    bracketed = _tokens(" ".join(re.findall(r"[(\[](.*?)[)\]]", text)))
    words, units = [], [token for token in bracketed if token in ALL_UNITS or not _REMARK.fullmatch(token)]
    if bracketed == ["in"]:
        units = ["inches"]
    for place, token in enumerate(_tokens(re.sub(r"[(\[].*?[)\]]", " ", text))):
        if place and (token in ALL_UNITS or ("/" in token and token.split("/")[0] in ALL_UNITS)):
            units.append(token)
        elif glued := _GLUED.fullmatch(token):
            word, unit = filter(None, glued.groups())
            words.append(word)
            units.append(unit)
        else:
            words.append(plain(token))
    if len(words) > 1 and words[0] in ("ppb", "ppm", "pct", "ft"):
        units.append(words.pop(0))
    return Heading(tuple(filter(None, words)), " ".join(dict.fromkeys(units)))


def factor(unit: str, kind: str) -> float | None:
    """What a value in this unit is multiplied by, or None if the unit does not fit this kind of column."""
    factors = {UNITS[kind].get(word) for word in unit.split()}
    return factors.pop() if len(factors) == 1 else None
