"""Link intercepts into bodies.

Each intercept gets the plane that passes through most of its neighbours. Two neighbours then vote: for one body if
each lies on the other's plane, and against if they do not, or if a barren hole passes between them. Groups are joined,
the most agreed first, for as long as the votes between them are in favour on average. So one stray link joins nothing,
and two sheets that the same holes cross stay apart.

Planes are poor guides at a fold or an edge. So each group then gets a middle surface, and each intercept moves to the
surface that predicts it best.
"""

import heapq
from collections import defaultdict

import numpy as np
from scipy.spatial import Delaunay, KDTree

from geoopt.arrays import Bools, Floats, Ints
from geoopt.geology.intercepts import Intercepts
from geoopt.geology.middle import Middle

FEWEST_HOLES = 4
"""Three intercepts lie in some plane whatever they belong to, so it takes a fourth to show a body."""

_NEAREST, _MOST_NEIGHBOURS = 10, 24
_FARTHEST = 5.0  # spacings. Sections are often several times as far apart as the holes on them.
_SLACK_M, _WAVINESS = 1.0, 0.12  # How far a sheet strays from its plane: at once, and for each metre along it.
_TRIED_PLANES = 1000
_BETWEEN = 0.25  # Of a link's length: a hole that comes this near to its middle passes between its ends.
_ROUNDS = 6
_BESIDE = 2.0  # spacings from a body's nearest intercept, within which another may join it
_FAR_OFF = 3.5  # deviations from its surface, past which none does
_CLEARLY = 1.0  # the gain in log density for which an intercept changes its body


def _normals() -> Floats:
    """Directions spread evenly over the upper half of a sphere, by turns of the golden angle."""
    steps = np.arange(_TRIED_PLANES) + 0.5
    up, turn = steps / _TRIED_PLANES, np.pi * (3 - 5**0.5) * steps
    return np.column_stack([np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up])


def _spacings(found: Intercepts, tree: KDTree) -> Floats:
    """From each intercept to the third nearest of those in other holes."""
    apart, nearest = tree.query(found.middles, range(1, min(len(found), 4 * _NEAREST) + 1))
    counted = (found.holes[nearest] != found.holes[:, None]).cumsum(axis=1)
    return np.maximum(apart[np.arange(len(found)), np.minimum((counted < 3).sum(axis=1), apart.shape[1] - 1)], _SLACK_M)


def _neighbours(found: Intercepts) -> Ints:
    """Pairs that are among each other's nearest, or that face each other across a gap in the drilling."""
    middles, tree = found.middles, KDTree(found.middles)
    nearest = tree.query(middles, range(1, min(len(found), _NEAREST + 1) + 1))[1]
    pairs = [np.column_stack([np.repeat(np.arange(len(found)), nearest.shape[1]), nearest.ravel()])]
    if len(found) > _NEAREST:
        corners = Delaunay(middles - middles.mean(axis=0), qhull_options="QJ").simplices
        pairs += [corners[:, [a, b]] for a in range(4) for b in range(a)]
    first, second = np.unique(np.sort(np.vstack(pairs)), axis=0).T
    spacing = _spacings(found, tree)
    apart = np.linalg.norm(middles[first] - middles[second], axis=1)
    near = (first != second) & (apart <= _FARTHEST * np.sqrt(spacing[first] * spacing[second]))
    return np.column_stack([first, second])[near]


def _planes(found: Intercepts, pairs: Ints) -> Floats:
    """The normal at each intercept. Each neighbouring hole counts once, and the nearer count for more."""
    normals, middles, halves, holes = _normals(), found.middles, (found.ends - found.starts) / 2, found.holes
    both = np.vstack([pairs, pairs[:, ::-1]])
    both = both[np.argsort(both[:, 0], kind="stable")]
    chosen = halves / np.linalg.norm(halves, axis=1, keepdims=True).clip(1e-9)
    for own, others in enumerate(np.split(both[:, 1], np.searchsorted(both[:, 0], np.arange(1, len(found))))):
        if not len(others := others[holes[others] != holes[own]]):
            continue
        apart = np.linalg.norm(middles[others] - middles[own], axis=1)
        kept = np.argsort(apart, kind="stable")[:_MOST_NEIGHBOURS]
        others, apart = others[kept], apart[kept, None]
        room = (abs(halves[others] @ normals.T) + abs(normals @ halves[own])) / 2 + _SLACK_M + _WAVINESS * apart
        fits = np.exp(-(((middles[others] - middles[own]) @ normals.T / room) ** 2)) / np.sqrt(apart + _SLACK_M)
        score = sum(fits[holes[others] == hole].max(axis=0) for hole in np.unique(holes[others]))
        # A plane that holds the holes themselves, as a drill section does, passes through all of their intercepts.
        crossing = np.sqrt(np.mean((np.vstack([chosen[own], halves[others]]) @ normals.T) ** 2, axis=0))
        chosen[own] = normals[np.argmax(score * np.minimum(4 * crossing / crossing.max(), 1))]
    return chosen


def _barren_between(found: Intercepts, pairs: Ints) -> Bools:
    """Whether a hole passes between the two, with no ore anywhere near."""
    core, (first, second) = found.core, found.middles[pairs.T]
    centres, apart = (first + second) / 2, np.linalg.norm(first - second, axis=1)
    passing = core.tree.query_ball_point(centres, _BETWEEN * apart)
    hitting = KDTree(found.points).query_ball_point(centres, apart / 2)
    of_ore, holes = core.holes[found.of_piece >= 0], found.holes
    return np.array(
        [
            bool(set(core.holes[near]) - set(of_ore[ore]) - set(holes[pair]))
            for near, ore, pair in zip(passing, hitting, pairs, strict=True)
        ]
    )


def _votes(found: Intercepts, pairs: Ints) -> Floats:
    """From 1 for two intercepts that touch each other's plane, down to −1."""
    normals, halves = _planes(found, pairs)[pairs], ((found.ends - found.starts) / 2)[pairs]
    step = found.middles[pairs[:, 1]] - found.middles[pairs[:, 0]]
    widths = abs(np.einsum("pnx,phx->pnh", normals, halves)).sum(axis=2)
    gap = np.maximum(abs(np.einsum("pnx,px->pn", normals, step)) - widths, 0).max(axis=1)
    votes = np.maximum(1 - gap / (_SLACK_M + _WAVINESS * np.linalg.norm(step, axis=1)), -1)
    return np.where(_barren_between(found, pairs), -1.0, votes)


def _agreed_groups(count: int, pairs: Ints, votes: Floats, weights: Floats) -> Ints:
    """A label for each of so many things, by average linkage on weighted votes."""
    between: dict[int, dict[int, Floats]] = defaultdict(dict)  # the weighted sum of the votes, and of the weights
    for (a, b), vote, weight in zip(pairs.tolist(), votes, weights, strict=True):
        between[a][b] = between[b][a] = np.array([vote * weight, weight])

    def ranked(a: int, b: int) -> tuple[float, float, int, int]:
        total, weight = between[a][b]
        return -total / weight, -weight, a, b

    queue, labels = sorted(ranked(a, b) for a, b in pairs.tolist()), np.arange(count)
    while queue and queue[0][0] < 0:
        *_, a, b = entry = heapq.heappop(queue)
        if b not in between[a] or ranked(a, b) != entry:
            continue
        labels[labels == b] = a
        for other, tally in between.pop(b).items():
            del between[other][b]
            if other != a:
                between[a][other] = between[other][a] = between[a].get(other, 0) + tally
                heapq.heappush(queue, ranked(a, other))
    return np.asarray(np.unique(labels, return_inverse=True)[1])


def _surprises(found: Intercepts, members: Bools) -> Floats:
    """The negative log density of each intercept's place, by the surface through the other members of one group."""
    surface = Middle(found.take(members))
    local, used = surface.frame.local(found.middles), np.flatnonzero(members)[surface.is_used]
    apart, nearest = KDTree(surface.hits).query(local[:, :2])
    mean, deviation = surface.field.moments(local[:, :2])
    error = local[:, 2] - mean
    first_hits = np.searchsorted(surface.owner, np.arange(len(used)))
    error[used], deviation[used] = (of_hits[first_hits] for of_hits in surface.field.left_out())
    # An intercept at an edge may hold only part of the thickness.
    deviation = np.hypot(deviation, surface.usual_thickness_m / 8)
    is_beside = (apart <= _BESIDE * surface.spacing_m[surface.owner[nearest]]) & (abs(error) <= _FAR_OFF * deviation)
    surprises = np.where(is_beside | members, (error / deviation) ** 2 / 2 + np.log(deviation), np.inf)
    # A hole that crosses the sheet once does not cross it again just behind.
    for n in used[surface.is_across]:
        is_behind = (found.holes == found.holes[n]) & (surprises > surprises[n])
        surprises[is_behind & (np.linalg.norm(local[:, :2] - local[n, :2], axis=1) < surface.usual_spacing_m)] = np.inf
    return surprises


def _refined(found: Intercepts, labels: Ints) -> Ints:
    fitted: dict[bytes, Floats] = {}
    for _ in range(_ROUNDS):
        groups = [label for label in np.unique(labels) if found.take(labels == label).hole_count >= FEWEST_HOLES]
        if not groups:
            break
        surprises = np.empty((len(groups), len(found)))
        for row, members in enumerate(labels == label for label in groups):
            if members.tobytes() not in fitted:
                fitted[members.tobytes()] = _surprises(found, members)
            surprises[row] = fitted[members.tobytes()] - _CLEARLY * members
        moved = np.where(np.isfinite(surprises.min(axis=0)), np.array(groups)[surprises.argmin(axis=0)], labels)
        if (moved == labels).all():
            break
        labels = moved
    return labels


def linked(found: Intercepts) -> Ints:
    """A label for each intercept, which those of one body share."""
    if len(found) < 2 or not len(pairs := _neighbours(found)):
        return np.arange(len(found))
    apart = np.linalg.norm(found.middles[pairs[:, 0]] - found.middles[pairs[:, 1]], axis=1)
    return _refined(found, _agreed_groups(len(found), pairs, _votes(found, pairs), 1 / (apart + _SLACK_M)))
