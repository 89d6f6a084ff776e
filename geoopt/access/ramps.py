"""A district's own ramp: laps in its footwall, which follow the dip and pass each level at the end of a straight."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoopt.access.levels import ALONG, OUT, UP, District
from geoopt.access.paths import SPARE, WIDER, Piece, Pose, length_of, traced
from geoopt.access.site import COVER_M, UNDERMINED_M, Rock
from geoopt.arrays import Floats, Ints

BEHIND_M = 12.0  # The raises stand so far behind the ramp's turns.

_LONGEST_STRAIGHT_M = 110.0  # A longer drop takes several laps.
_DRIFT_M = 40.0  # The most that the ramp moves along strike from one level to the next.
_SHARED_M = 4.0  # Levels that are nearer in height than this share a stop.
_OWN_ROCK_M = 90.0  # Past a district's footwall by this much, other stopes are first taken not to matter.


class Ramp(NamedTuple):
    """On the map. ``legs`` join the ``stops`` from the top down, and ``stop_of`` says which serves each level."""

    stops: Floats
    legs: list[Floats]
    stop_of: Ints
    heading: float  # at every stop, going down

    @property
    def run_m(self) -> Floats:
        """From the top to each stop."""
        return np.cumsum([0, *map(length_of, self.legs)])


def _leg(top: Floats, bottom: Floats, radius_m: float, gradient: float) -> Floats:
    """In the district's own axes. The two turns of a lap differ in radius, by which it follows the dip."""
    needed_m = SPARE * (top[UP] - bottom[UP]) / gradient
    laps = int(np.ceil(needed_m / (2 * _LONGEST_STRAIGHT_M + 2 * np.pi * radius_m)))
    along_m, out_m = (bottom - top)[:2] / laps
    first, second = radius_m + max(out_m, 0) / 2, radius_m + max(-out_m, 0) / 2
    straights_m = max(needed_m / laps - np.pi * (first + second), abs(along_m))
    lap = [Piece(0.0, (straights_m + along_m) / 2), Piece(1 / first, np.pi * first)]
    lap += [Piece(0.0, (straights_m - along_m) / 2), Piece(1 / second, np.pi * second)]
    return traced(Pose(top[:2], 0.0), lap * laps, top[UP], bottom[UP])


def _clear_of(skin: Floats, stops: Floats, reach_m: tuple[float, float], rock: Rock) -> Floats:
    """How far out each stop must be, for the laps above and below it to keep their distance from some points."""
    found, stand_off_m = np.full(len(stops), -np.inf), rock.stand_off_m
    for n in range(len(stops)):
        beside = stops[max(n - 1, 0) : n + 2]
        low, high = beside.min(axis=0), beside.max(axis=0)
        near = skin[(skin[:, UP] < high[UP] + stand_off_m) & (skin[:, UP] > low[UP] - UNDERMINED_M - 10)]
        along = np.maximum(
            np.maximum(low[ALONG] - reach_m[0] - near[:, ALONG], near[:, ALONG] - high[ALONG] - reach_m[1]), 0
        )
        up = np.maximum(np.maximum(low[UP] - near[:, UP], near[:, UP] - high[UP]), 0)
        room = np.sqrt(np.maximum(stand_off_m**2 - along**2 - up**2, 0))
        room = np.where((near[:, UP] < high[UP]) & (along < 6), np.maximum(room, 6), room)  # Nor may it pass over them.
        found[n] = (near[:, OUT] + room)[room > 0].max(initial=-np.inf)
    return found


def _places_along(district: District, entries: Floats) -> Iterator[Floats]:
    """Abreast of the levels' entries; then straight down at other places, and last beyond the ends of the ore."""
    followed = entries[:, ALONG].copy()
    for n in range(1, len(followed)):
        followed[n] = np.clip(
            np.median(entries[n - 1 : n + 2, ALONG]), *(followed[n - 1] + np.array([-1, 1]) * _DRIFT_M)
        )
    yield followed
    low, high = district.skin[:, ALONG].min(), district.skin[:, ALONG].max()
    for place in (np.median(entries[:, ALONG]), *np.linspace(low, high, 4), low - 150, high + 60):
        yield np.full(len(entries), place)


def _under_cover(district: District, stops: Floats, reach_m: tuple[float, float], rock: Rock) -> tuple[Floats, Ints]:
    """A stop that would be too near the ground is lowered, and one that is then too near the next gives way to it."""
    around = np.array(list(itertools.product(np.linspace(-reach_m[0], reach_m[1], 7), (0, 20, 45), [0.0])))
    ground = rock.ground.z(district.placed((stops[:, None] + around).reshape(-1, 3))).reshape(len(stops), -1)
    stops = np.column_stack([stops[:, :2], np.minimum(stops[:, UP], ground.min(axis=1) - COVER_M - 1)])
    kept = [len(stops) - 1]
    for n in reversed(range(len(stops) - 1)):
        kept += [n] if stops[n, UP] >= stops[kept[-1], UP] + _SHARED_M else []
    return stops[kept[::-1]], np.searchsorted(kept[::-1], np.arange(len(stops)))


def _trials(district: District, rock: Rock) -> Iterator[tuple[float, Floats, Ints]]:
    """Stops, with about how many metres their accesses would take."""
    layout, entries = district.layout, np.array([level.entry for level in district.levels])
    radius_m, skin = WIDER * layout.turning_radius_m, district.local(rock.skin)
    drop_m = np.abs(np.diff(entries[:, UP])).max(initial=0) / layout.decline_gradient
    straight_m = np.clip(drop_m / 2 - np.pi * radius_m, 0, _LONGEST_STRAIGHT_M)
    reach_m = radius_m + BEHIND_M, straight_m + radius_m + _DRIFT_M / 2
    least = entries[:, OUT] + layout.crosscut_m
    for along in _places_along(district, entries):
        stops = np.column_stack([along, least, entries[:, UP]])
        own = np.maximum(_clear_of(district.skin, stops, reach_m, rock), least)
        neighbours = skin[skin[:, OUT] < own.max() + _OWN_ROCK_M]
        past_them = (
            np.maximum(_clear_of(neighbours, stops, reach_m, rock), own) if len(skin) > len(district.skin) else own
        )
        for out in (own, past_them, past_them + 15, np.full(len(own), past_them.max() + 5)):
            covered, stop_of = _under_cover(district, np.column_stack([along, out, entries[:, UP]]), reach_m, rock)
            step = covered[stop_of] - entries
            lengths = np.maximum(np.hypot(*step[:, :2].T), abs(step[:, UP]) / layout.decline_gradient)
            yield float(lengths.sum() + abs(np.diff(covered[:, OUT])).sum() / 2), covered, stop_of


def own_ramp(district: District, rock: Rock) -> Ramp:
    """That with the shortest accesses which keeps the rules. If none does, the checker will say so of the first."""
    layout, ramps = district.layout, []
    for _, stops, stop_of in sorted(_trials(district, rock), key=lambda trial: trial[0]):
        legs = [
            district.placed(_leg(top, bottom, WIDER * layout.turning_radius_m, layout.decline_gradient))
            for top, bottom in itertools.pairwise(stops)
        ]
        ramps.append(Ramp(district.placed(stops), legs, stop_of, float(np.arctan2(*district.axes[ALONG, 1::-1]))))
        if rock.allows_ramp(np.vstack([ramps[-1].stops, *legs])):
            return ramps[-1]
    return ramps[0]
