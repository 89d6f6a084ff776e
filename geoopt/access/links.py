"""Join each district to the surface or to the ramps before it, for the least cost of driving and haulage.

This is Takahashi and Matsuyama's way to a Steiner tree: each in turn takes its cheapest way to all that is there. The
ways are Dubins paths with a limit on their climb, as in Brazil and Thomas's work on declines.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geoopt.access.paths import SPARE, WIDER, Piece, Pose, length_of, lengthened, shortest_paths, traced
from geoopt.access.ramps import Ramp
from geoopt.access.site import Rock, Site
from geoopt.arrays import Floats

_BEARINGS = np.radians(np.arange(0, 360, 15))
_PORTAL_STEP_M, _FARTHEST_STEPS = 12.0, 300
_MOST_TRIED = 250  # starts and stops, in the order of the least that each could cost
_ENOUGH = 12  # of those that keep the rules. A way's real length is known only once it is drawn.
_MOST_PATHS = 8  # between one start and one stop
_DETOURS_M = (70.0, 140.0, 280.0, 560.0)
_LONGEST_DRIVE_M = 150.0  # from another district's ramp. Longer ones on every level would be hard to air.
_COILED = 0.3  # Among ways of one length, a metre that must be spent in laps counts so much more.
_UNMAPPED = 1.5  # So does a way from ground that no point of the surface shows.
_BRANCH_STEP = 9  # points of a ramp between the places where another may leave it


class Starts(NamedTuple):
    """Places that a way may start from: each with its heading, its haul to a portal, and its segment or −1."""

    points: Floats
    headings: Floats
    haul_m: Floats
    segments: Floats

    @classmethod
    def along(cls, line: Floats, haul_m: float, segment: int) -> "Starts":
        """On a ramp, facing either way, and not at its very ends."""
        rows = np.arange(3, len(line) - 3, _BRANCH_STEP)
        step, run_m = line[rows + 1] - line[rows - 1], np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()[rows - 1]
        forward = np.arctan2(step[:, 1], step[:, 0])
        both = np.tile(line[rows], (2, 1)), np.r_[forward, forward + np.pi], np.tile(haul_m + run_m, 2)
        return cls(*both, np.full(2 * len(rows), segment))

    @classmethod
    def joined(cls, parts: Sequence["Starts"]) -> "Starts":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Link(NamedTuple):
    """A way from a segment, or with −1 from a portal, to a stop of a ramp. ``haul_m`` is from its start.

    One that breaks a rule has an infinite cost.
    """

    cost: float
    line: Floats
    segment: int
    haul_m: float
    stop: int


def _length_m(path: Sequence[Piece]) -> float:
    return sum(piece.length_m for piece in path)


class Joiner:
    """Finds the ways to one district's ramp. ``tonnes`` are those that each of its stops will send."""

    def __init__(self, ramp: Ramp, tonnes: Floats, rock: Rock, site: Site) -> None:
        self.ramp, self._tonnes, self._rock, self._site = ramp, tonnes, rock, site
        self._haulage = site.haulage_per_tm * tonnes.sum()
        self._per_m = site.cost_per_m("capital") + self._haulage + 1e-6
        run_m = ramp.run_m
        self._of_stops = (
            site.haulage_per_tm * abs(run_m[:, None] - run_m) @ tonnes + site.cost_per_m("capital") * run_m[-1]
        )

    def _arrivals(self, stop: int) -> list[Pose]:
        """At an end of the ramp, the way runs on into it. Between them it may face either way."""
        turns = [
            turn for turn, end in ((0.0, len(self.ramp.stops) - 1), (np.pi, 0)) if stop != end or not self.ramp.legs
        ]
        return [Pose(self.ramp.stops[stop, :2], self.ramp.heading + turn) for turn in turns]

    def _paths(self, start: Pose, end: Pose) -> list[list[Piece]]:
        return sorted(shortest_paths(start, end, WIDER * self._site.layout.turning_radius_m), key=_length_m)

    def _detours(self, start: Pose, arrival: Pose) -> Iterator[tuple[list[Piece], list[Piece]]]:
        """By way of a place on one of some rings round the arrival, so as to pass round the ore."""
        for offset in np.outer(_DETOURS_M, np.exp(1j * _BEARINGS[::2])).ravel():
            place = arrival.place + np.array([offset.real, offset.imag])
            inward = complex(*(place - start.place))
            by = Pose(place, float(np.angle(inward / max(abs(inward), 1e-9) - offset / abs(offset))))
            yield self._paths(start, by)[0], self._paths(by, arrival)[0]

    def _lines(self, point: Floats, heading: float, stop: int, detours: bool = False) -> Iterator[Floats]:
        """The shortest first."""
        end = self.ramp.stops[stop]
        start = Pose(point[:2], float(np.arctan2(*(end - point)[1::-1])) if np.isnan(heading) else heading)
        needed_m, paths = SPARE * abs(end[2] - point[2]) / self._site.layout.decline_gradient, []
        for arrival in self._arrivals(stop):
            for first, rest in (
                self._detours(start, arrival) if detours else [(path, []) for path in self._paths(start, arrival)]
            ):
                longer = lengthened(first, needed_m - _length_m(rest))
                paths += [path + rest for path in itertools.islice(longer, 1 if detours else None)]
        for path in sorted(paths, key=_length_m)[: None if detours else _MOST_PATHS]:
            yield traced(start, path, point[2], end[2])

    def cheapest(self, starts: Starts, dearest: float = np.inf, doubts: Floats | float = 1.0) -> Link | None:
        """The cheapest way that keeps the rules, if one costs less than ``dearest``."""
        step = self.ramp.stops - starts.points[:, None]
        direct_m, needed_m = (
            np.hypot(step[..., 0], step[..., 1]),
            abs(step[..., 2]) / self._site.layout.decline_gradient,
        )
        fixed = self._haulage * starts.haul_m[:, None] + self._of_stops
        hoped_m = np.maximum(direct_m, needed_m) + _COILED * np.maximum(needed_m - direct_m - 30, 0)
        hoped, found = fixed + self._per_m * (hoped_m.T * doubts).T, list[Link]()
        tried = [at for at in _varied(hoped, step) if fixed[at] + self._per_m * direct_m[at] < dearest]
        for detours, pairs in ((False, tried), (True, tried[:_ENOUGH] if np.isinf(dearest) else [])):
            for row, stop in () if found else pairs:
                lines = self._lines(starts.points[row], starts.headings[row], stop, detours)
                for line in itertools.islice(
                    (one for one in lines if self._rock.allows_ramp(one, starts.segments[row] < 0)), 1
                ):
                    cost = fixed[row, stop] + self._per_m * length_of(line)
                    found.append(Link(cost, line, int(starts.segments[row]), starts.haul_m[row], stop))
                if len(found) >= _ENOUGH:
                    break
        return min((link for link in found if link.cost < dearest), key=lambda link: link.cost, default=None)

    def from_the_surface(self) -> Link:
        """From the study's portal, or the best. If no way keeps the rules, the checker will say so of a plain one."""
        ground, portal = self._rock.ground, self._site.layout.portal
        places = np.array([portal], dtype=float) if portal else self._around()
        points = np.column_stack([places, ground.z(places)])
        if (portal_z := self._site.layout.portal_z) is not None and not portal:
            points = points[abs(points[:, 2] - portal_z) <= abs(points[:, 2] - portal_z).min() + 1e-6]
        headings = np.r_[np.nan, _BEARINGS[::2]] if portal else np.array([np.nan])
        points, headings = np.repeat(points, len(headings), axis=0), np.tile(headings, len(points))
        starts = Starts(points, headings, np.zeros(len(points)), np.full(len(points), -1))
        if link := self.cheapest(starts, doubts=np.where(ground.is_mapped(points), 1.0, _UNMAPPED)):
            return link
        line = next(self._lines(points[np.linalg.norm(points - self.ramp.stops[0], axis=1).argmin()], np.nan, 0))
        return Link(np.inf, line, -1, 0.0, 0)

    def _around(self) -> Floats:
        top = self.ramp.stops[0]
        depth_m = float(self._rock.ground.z(top[None])[0] - top[2])
        step_m = max(_PORTAL_STEP_M, 2 * depth_m / self._site.layout.decline_gradient / _FARTHEST_STEPS)
        bearings = self.ramp.heading + _BEARINGS
        offsets = np.outer(step_m * np.arange(3, _FARTHEST_STEPS), np.exp(1j * bearings)).ravel()
        return np.asarray(top[:2] + np.column_stack([offsets.real, offsets.imag]))

    def by_drives(self, starts: Starts, dearest: float) -> list[Link] | None:
        """With no ramp of its own: a drive to each stop from another ramp, if those cost less than ``dearest``."""
        links, gradient = [], self._site.layout.decline_gradient
        for stop, (end, tonnes) in enumerate(zip(self.ramp.stops, self._tonnes, strict=True)):
            direct_m, haulage = np.hypot(*(end - starts.points)[:, :2].T), self._site.haulage_per_tm * tonnes
            costs = (self._site.cost_per_m("operational") + haulage + 1e-6) * direct_m + haulage * starts.haul_m
            costs[direct_m > _LONGEST_DRIVE_M] = np.inf
            costs[SPARE * abs(end[2] - starts.points[:, 2]) > gradient * direct_m] = np.inf
            row = next(
                (
                    row
                    for row in np.argsort(costs)[:_ENOUGH]
                    if costs[row] < np.inf and self._rock.allows_drive(np.array([starts.points[row], end]))
                ),
                None,
            )
            if row is None:
                return None
            line = np.array([starts.points[row], end])
            links.append(Link(costs[row], line, int(starts.segments[row]), starts.haul_m[row], stop))
        return links if sum(link.cost for link in links) < dearest else None


def _varied(hoped: Floats, step: Floats) -> Iterable[tuple[int, int]]:
    """Starts and stops, the most hopeful first; but no more than a few from one direction, which one hill may bar."""
    order = np.argsort(hoped, axis=None, kind="stable")
    sectors = (np.arctan2(step[..., 1], step[..., 0]).ravel()[order] // (np.pi / 8)).astype(int)
    by_sector = [order[sectors == sector] for sector in dict.fromkeys(sectors.tolist())]
    ranks = np.unique(np.geomspace(1, 400, 16).astype(int) - 1)
    chosen = list(itertools.chain.from_iterable(own[ranks[ranks < len(own)]] for own in by_sector))
    return (divmod(int(n), hoped.shape[1]) for n in sorted(chosen, key=lambda n: hoped.flat[n])[:_MOST_TRIED])
