"""Sort tables into a drilling database: assays, logs, surveys and collars, or samples that are located already."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from geoopt.arrays import Floats
from geoopt.files.tables import columns
from geoopt.files.tables.analytes import analyte_of
from geoopt.recognition import holes
from geoopt.recognition.holes import Intervals
from geoopt.recognition.metals import names_grades
from geoopt.recognition.places import find_position
from geoopt.recognition.profiles import Profile
from geoopt.recognition.ties import Options, answers, hinting, settled

_ANGLES = ("azimuth", "dip")


class Found(NamedTuple):
    """A table, the setting that should name it, and its columns."""

    table: Profile
    role: str
    columns: Options = {}


def _free(table: Profile, *taken: str) -> list[str]:
    return [heading for heading in table.numbers if heading not in taken and not analyte_of(heading)]


def _is_whole(options: Options) -> bool:
    return all(options.values()) and len({name for names in options.values() for name in names}) >= len(options)


def _is_named_position(table: Profile, free: list[str]) -> bool:
    return all(hinting(axis, free) for axis in "xyz")


def _collar(table: Profile, hole: str, free: list[str], deepest: pd.Series, landmarks: Floats | None) -> Options:
    """Its angles are all that could be, and are of use only if there is no survey."""
    named = {name for axis in "xyz" for name in hinting(axis, free)}
    lengths = [name for name in free if name not in named and holes.is_hole_length(table, hole, name, deepest)]
    angles = {name for role in _ANGLES for name in hinting(role, free)}
    position = find_position(table, [name for name in free if name not in {*lengths, *angles} - named], landmarks)
    rest = [name for name in free if name not in {*lengths, *answers(position)}]
    found = {"hole": [hole]} | position | ({"max_depth": lengths[:1]} if lengths else {})
    return found | settled(table, holes.find_angles(table, hole, rest))


def _of_intervals(table: Profile, found: Intervals, landmarks: Floats | None) -> Iterator[Found]:
    """Assays, which may carry their collars or their own places; or a survey; or else a log."""
    spans, free = {"hole": [found.hole], "from": [found.top], "to": [found.bottom]}, _free(table, *found)
    steady = [name for name in free if (table.numbers[name].groupby(table.cells[found.hole]).nunique() < 2).all()]
    angles = settled(table, holes.find_angles(table, found.hole, free))
    has_angles = _is_whole(angles) and (not table.words[1:] or all(hinting(role, free) for role in _ANGLES))
    stations = Found(table, "samples.survey", {"hole": [found.hole], "depth": [found.top]} | angles)
    if not names_grades(table):
        codes = [name for name in holes.key_headings(table) if name not in found and table.cells[name].nunique() > 1]
        codes = hinting("domain", codes) or [name for name in codes if name in table.words]
        if has_angles:
            yield stations
        elif codes:
            yield Found(table, "samples.intervals", spans | settled(table, {"domain": codes}))
        else:
            yield Found(table, "", spans)
    elif _is_named_position(table, free) and (
        not _is_named_position(table, steady) or table.cells[found.hole].is_unique
    ):
        yield Found(table, "samples.file", spans | find_position(table, free, landmarks))
    else:
        yield Found(table, "samples.assay", spans)
        if len(steady) >= len("xyz"):
            deepest = holes.deepest_by_hole(table, found.hole, found.bottom)
            yield Found(table, "samples.collar", _collar(table, found.hole, steady, deepest, landmarks))
            if has_angles and not answers(angles) <= set(steady):
                yield stations


def _of_holes(tables: Sequence[Profile], deepest: pd.Series, landmarks: Floats | None) -> Iterator[Found]:
    """The collars and the surveys, among tables that have no intervals. ``deepest`` has the holes as its index."""
    known, once = set(deepest.index), []
    for table in tables:
        names = {key: holes.names_in(table, key) for key in holes.key_headings(table)}
        alike = {key: len(own & known) / len(own | known) for key, own in names.items()}
        keys = [key for key in names if len(names[key] & known) >= holes.SHARED * min(len(known), len(names[key])) > 0]
        if not (
            keys := hinting("hole", keys) or [key for key in keys if key in table.words or alike[key] > holes.SHARED]
        ):
            continue
        hole = max(keys, key=lambda key: alike[key])
        if (holes.is_listed_once(table, hole) and not table.has(columns.SURVEY[1:])) or table.has(columns.POSITION):
            once.append((table, hole))
        elif _is_whole(stations := holes.find_survey(table, hole, deepest)):
            yield Found(table, "samples.survey", stations)
    once = [(table, hole) for table, hole in once if holes.is_listed_once(table, hole)]
    # Of two tables with a row for each hole, the collars have the larger numbers.
    once.sort(key=lambda pair: (_is_named_position(pair[0], _free(*pair)), pair[0].numbers.abs().median().max()))
    for number, (table, hole) in enumerate(reversed(once)):
        collar = _collar(table, hole, _free(table, hole), deepest, landmarks)
        is_placed = _is_whole({axis: collar[axis] for axis in "xyz"})
        if is_placed and (number == 0 or _is_named_position(table, _free(table, hole))):
            yield Found(table, "samples.collar", collar)
        elif _is_whole(stations := holes.find_survey(table, hole, deepest)):
            yield Found(table, "samples.survey", stations)


def _preferred(found: list[Found]) -> list[Found]:
    """Holes come before located samples, and a table of its own before columns that the assays carry."""
    assayed = {one.table for one in found if one.role == "samples.assay"}
    own = {one.role for one in found if one.table not in assayed}
    found = [one for one in found if one.role == "samples.assay" or one.table not in assayed or one.role not in own]
    roles = {one.role for one in found}
    is_drilled = {"samples.assay", "samples.collar"} <= roles or "samples.file" not in roles
    unused = {"samples.file"} if is_drilled else {"samples.assay", "samples.collar", "samples.survey"}
    logs = [one for one in found if one.role == "samples.intervals"]
    of_rock = [one for one in logs if hinting("domain", one.columns["domain"])] or logs
    found = [
        one._replace(role="") if one.role in unused or (one in logs and one not in of_rock) else one for one in found
    ]
    has_survey = any(one.role == "samples.survey" for one in found)
    for one in (one for one in found if one.role == "samples.collar"):
        for role in _ANGLES:
            if not one.columns[role] or (has_survey and len(hinting(role, one.columns[role])) != 1):
                del one.columns[role]
    return found


def find_drilling(tables: Sequence[Profile], landmarks: Floats | None) -> list[Found]:
    """The tables that are of drilling. Those that a study has no use for have no role."""
    listed = {
        table: [holes.names_in(table, key) for key in holes.key_headings(table) if holes.is_listed_once(table, key)]
        for table in tables
    }
    found, deepest = list[Found](), []
    for table in tables:
        others = [names for other in tables if other is not table for names in listed[other]]
        if intervals := holes.find_intervals(table, others):
            found += _of_intervals(table, intervals, landmarks)
            deepest.append(holes.deepest_by_hole(table, intervals.hole, intervals.bottom))
    if not found:
        return []
    rest = [table for table in tables if table not in {one.table for one in found}]
    of_holes = list(_of_holes(rest, pd.concat(deepest).groupby(level=0).max(), landmarks))
    if not any(one.role in ("samples.assay", "samples.file") for one in found):
        found = [_as_assays(one) if of_holes else one for one in found]
    is_database = of_holes or any(one.role in ("samples.assay", "samples.file") for one in found)
    return _preferred([*found, *of_holes]) if is_database else []


def _as_assays(found: Found) -> Found:
    """Where no heading names a metal, any table of intervals that has numbers could be the assays."""
    spans: Options = {role: found.columns[role] for role in ("hole", "from", "to") if role in found.columns}
    grades = _free(found.table, *answers(spans))
    return Found(found.table, "samples.assay", spans | {"grade": grades}) if grades and "from" in spans else found
