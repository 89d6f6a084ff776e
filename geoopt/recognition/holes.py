"""What marks the tables of drilling: names of holes that they share, depths that tile a hole, and steady angles."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.drillholes.collars import likeness
from geoopt.recognition.places import is_noise
from geoopt.recognition.profiles import Profile
from geoopt.recognition.ties import Options, hinting, settled

MOST = 0.8  # of the rows, or of the holes. Real tables have slips.
SHARED = 0.5  # of the holes of one table, which another must name too

_ROWS_TRIED = 5000
_LEAST_TILING = 0.1  # Few assays may touch, where only the ore was sampled.
_STEADY_DEGREES = 10.0  # the usual turn between two stations, at most
_SAME_DEPTH, _LONGEST_TAIL = 0.05, 1.5  # of the depth of a hole's last interval


class Intervals(NamedTuple):
    hole: str
    top: str
    bottom: str


def names_in(table: Profile, heading: str) -> set[str]:
    return {likeness(name) for name in table.cells[heading].unique()} - {""}


def key_headings(table: Profile) -> list[str]:
    """The columns that could name holes: words, or whole numbers."""
    return [*table.words, *(name for name, values in table.numbers.items() if (values.dropna() % 1 == 0).all())]


def is_listed_once(table: Profile, heading: str) -> bool:
    return bool(table.cells[heading].nunique() >= MOST * len(table.cells))


def _rising_pairs(numbers: pd.DataFrame) -> Iterator[tuple[str, str]]:
    together = numbers.corr(method="spearman") if numbers.shape[1] < 200 else numbers.corr()
    for top, bottom in itertools.permutations(numbers, 2):
        if together.at[top, bottom] > MOST and (numbers[bottom] > numbers[top]).mean() > MOST:
            yield top, bottom


def _tiling(table: Profile, found: Intervals) -> float:
    """The share of the intervals that start where the one above them ends, less the share that overlap it."""
    rows = table.numbers[[found.top, found.bottom]][:_ROWS_TRIED].assign(_hole=table.cells[found.hole])
    rows = rows.dropna().drop_duplicates().sort_values(["_hole", found.top])
    gaps = rows[found.top] - rows.groupby("_hole")[found.bottom].shift()
    return float((gaps.abs() < 1e-3).sum() - (gaps <= -1e-3).sum()) / max(len(rows), 1)


def find_intervals(table: Profile, listed: Sequence[Collection[str]]) -> Intervals | None:
    """The hole, from and to, if a table has them. ``listed`` are the names in other tables that list each once."""
    depths = [heading for heading in table.numbers if table.numbers[heading].median() >= 0]
    named = list(itertools.product(hinting("from", depths), hinting("to", depths)))
    keys = key_headings(table)
    names = {key: names_in(table, key) for key in keys if not is_listed_once(table, key) or named}
    shared = [key for key, own in names.items() if any(len(own & {*some}) >= SHARED * len(own) > 0 for some in listed)]
    hinted = hinting("hole", keys)
    if not (keys := [*shared, *hinted] or [key for key in names if key in table.words]):
        return None
    pairs = dict.fromkeys([*named, *_rising_pairs(table.numbers[depths][:_ROWS_TRIED])])
    scores = {
        found: _tiling(table, found)
        for found in (Intervals(key, *pair) for key in dict.fromkeys(keys) for pair in pairs if key not in pair)
    }
    # A table may have its depths twice, in feet and in metres, or its holes under two names.
    likely = [
        one for one in scores if scores[one] > _LEAST_TILING or (one[1:] in named and one.hole in shared + hinted)
    ]
    return max(
        likely,
        key=lambda one: (round(scores[one], 1), one.hole in shared, one.hole in hinted, one[1:] in named),
        default=None,
    )


def deepest_by_hole(table: Profile, hole: str, depth: str) -> pd.Series:
    return table.numbers[depth].groupby(table.cells[hole].map(likeness)).max()


def is_hole_length(table: Profile, hole: str, heading: str, deepest: pd.Series) -> bool:
    """Whether a column reaches to the deepest interval of most holes, and ends there in some or not far below."""
    lengths = deepest_by_hole(table, hole, heading)
    ratio = (lengths / deepest).dropna()
    follows = ratio.median() < _LONGEST_TAIL and lengths.nunique() > 2 and lengths.corr(deepest) > MOST
    return bool(
        (ratio > 1 - _SAME_DEPTH).mean() > MOST and (follows or (abs(ratio - 1) < _SAME_DEPTH).mean() > 1 - MOST)
    )


def find_angles(table: Profile, hole: str, free: Sequence[str]) -> Options:
    """An azimuth goes round the compass and a dip stays within a right angle. Both change little down a hole."""
    options: Options = {"azimuth": [], "dip": []}
    for heading in (heading for heading in free if not is_noise(table.numbers[heading])):
        values = table.numbers[heading].dropna()
        turns = ((values.groupby(table.cells[hole]).diff() + 180) % 360 - 180).abs().dropna()
        if len(turns) and turns.median() > _STEADY_DEGREES:
            continue
        if values.between(-180, 360.01).mean() > MOST and not values.between(-90.01, -1).mean() > MOST:
            options["azimuth"].append(heading)
        if values.between(-90.01, 90.01).mean() > 1 - (1 - MOST) / 4:
            options["dip"].append(heading)
    return options


def _station_depths(table: Profile, hole: str, free: Sequence[str], deepest: pd.Series) -> list[str]:
    """Stations run from near the collar to near the end. The only one of a hole is at either."""
    holes = table.numbers[list(free)].groupby(table.cells[hole].map(likeness))
    if not (several := holes.size() > 1).any():
        return [name for name in free if not table.numbers[name].any() or is_hole_length(table, hole, name, deepest)]
    first, last = holes.min()[several], holes.max()[several]
    spanning = [name for name in free if (first[name].between(0, last[name] / 2) & (last[name] > 1)).mean() > SHARED]
    misfits = {name: abs(np.log(last[name].clip(lower=1) / deepest)).median() for name in spanning}
    return [name for name in spanning if not misfits[name] > 2 * min(misfits.values()) + _SAME_DEPTH]


def find_survey(table: Profile, hole: str, deepest: pd.Series) -> Options:
    free = [heading for heading in table.numbers if heading != hole]
    depths = _station_depths(table, hole, free, deepest)
    return settled(table, {"hole": [hole], "depth": depths} | find_angles(table, hole, free)) | {"hole": [hole]}
