"""Where the lanes of a solve leave what they find for each other.

Every post is stamped with the fraction of the budget that its lane had used. Under a work budget a lane reads
only earlier stamps, after waiting for the other lanes to get that far, so what it sees never depends on how
the threads were scheduled.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np

from geoopt.schedule.budget import Meter

Topic = Literal["schedule", "bound", "guides", "genes", "closest"]


class Post(NamedTuple):
    stamp: float
    lane: int
    topic: Topic
    value: float
    item: Any
    seconds: float


class Board:
    def __init__(self, meters: list[Meter]) -> None:
        self.meters = meters
        self._posts: list[Post] = []
        self._running = set(range(len(meters)))
        self.closed_at = np.inf

    def post(self, lane: int, topic: Topic, value: float, item: Any = None) -> None:
        meter = self.meters[lane]
        self._posts.append(Post(meter.used, lane, topic, value, item, time.monotonic() - meter.began))

    @contextmanager
    def running(self, lane: int) -> Iterator[None]:
        try:
            yield
        finally:
            self._running.discard(lane)

    def read(self, lane: int, topic: Topic) -> list[Post]:
        """The posts that a lane may see, oldest first."""
        meter = self.meters[lane]
        while not (meter.timed or meter.stop.is_set()):
            if all(self.meters[other].used >= meter.used for other in tuple(self._running)):
                break
            time.sleep(0.002)
        return self.posted(topic, meter.used, lane)

    def posted(self, topic: Topic, before: float | None = None, lane: int = -1) -> list[Post]:
        """Posts stamped before a mark, and all of one lane's. By default, those that count for the result."""
        mark = self.closed_at if before is None else before
        posts = [post for post in list(self._posts) if post.topic == topic and (post.stamp < mark or post.lane == lane)]
        return sorted(posts, key=lambda post: post[:2])

    def forget(self, topic: Topic, keep: int) -> None:
        """Let go of the items of old posts that every lane has passed. They can be large."""
        passed = min(self.meters[lane].used for lane in tuple(self._running))
        places = [at for at, post in enumerate(list(self._posts)) if post.topic == topic and post.stamp < passed]
        if topic != "guides":
            places.sort(key=lambda at: (self._posts[at].value, -self._posts[at].stamp, -self._posts[at].lane))
        for at in places[:-keep]:
            self._posts[at] = self._posts[at]._replace(item=None)

    def close(self, lane: int) -> None:
        """End the solve with what this lane has seen."""
        meter = self.meters[lane]
        meter.spend(1e-9)
        self.read(lane, "bound")
        if not meter.timed and not meter.stop.is_set():
            self.closed_at = meter.used
        meter.stop.set()
