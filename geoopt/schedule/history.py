"""How a solve's best objective and bound moved as it went on."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from geoopt.schedule.board import Board, Post


class Moment(NamedTuple):
    """The best objective and bound after some seconds."""

    seconds: float
    objective: float | None
    bound: float | None


class WorkMoment(NamedTuple):
    """The best objective and bound after some units of work."""

    work: float
    objective: float | None
    bound: float | None


M = TypeVar("M", bound=Moment | WorkMoment)


def _records(kind: type[M], board: Board, spent: Callable[[Post], float], end: float) -> tuple[M, ...]:
    moments = [kind(0.0, None, None)]
    for post in sorted(board.posted("schedule") + board.posted("bound"), key=spent):
        _, objective, bound = moments[-1]
        if post.topic == "schedule" and (objective is None or post.value > objective):
            moments.append(kind(round(spent(post), 3), post.value, bound))
        elif post.topic == "bound" and np.isfinite(post.value) and (bound is None or post.value < bound):
            moments.append(kind(round(spent(post), 3), objective, post.value))
    return (*moments[1:], kind(round(end, 3), *moments[-1][1:]))


def by_time(board: Board, seconds: float) -> tuple[Moment, ...]:
    """Each improvement, and last the state after this many seconds."""
    return _records(Moment, board, lambda post: post.seconds, seconds)


def by_work(board: Board) -> tuple[WorkMoment, ...]:
    """The same against work, which repeats exactly. It is empty under a time limit."""
    if (work := board.meters[0].effort.work) is None:
        return ()
    used = min(board.closed_at, max(meter.used for meter in board.meters))
    return _records(WorkMoment, board, lambda post: post.stamp * work, used * work)


def joined(earlier: tuple[M, ...], later: tuple[M, ...]) -> tuple[M, ...]:
    """One history after another, less the moments in which the later solve was only catching up."""
    if not earlier or not later:
        return ()
    spent, reached, _ = earlier[-1]
    gains = [each for each in later if reached is None or (each.objective is not None and each.objective >= reached)]
    return (*earlier, *(type(gain)(round(spent + gain[0], 3), *gain[1:]) for gain in gains))


def ending_in(history: tuple[M, ...], objective: float, bound: float | None) -> tuple[M, ...]:
    """A history whose last moment is replaced, at no cost."""
    return (*history[:-1], *(type(last)(last[0], objective, bound) for last in history[-1:]))
