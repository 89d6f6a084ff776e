"""What stopes and segments both wait for: a free level, their links, and the time that their rate needs."""

import numpy as np

from geoopt.compiled import inlined
from geoopt.optimizer.search.state import Network, Timetable

NOTHING = 1e-9


@inlined
def level_is_free(network: Network, timetable: Timetable, crew: int, activity: int, t: int) -> bool:
    return (
        timetable.levels[crew, t] < network.most_levels[crew, t] or timetable.jobs[crew, network.level[activity], t] > 0
    )


@inlined
def occupy_level(network: Network, timetable: Timetable, crew: int, activity: int, t: int, change: int) -> None:
    jobs = timetable.jobs[crew, network.level[activity], t]
    timetable.jobs[crew, network.level[activity], t] = jobs + change
    timetable.levels[crew, t] += (jobs + change > 0) - (jobs > 0)


@inlined
def at_rate(network: Network, a: int, spent: float) -> float:
    """The most of an activity that fits in a period of which a part is already spent."""
    return (1 - spent) / network.duration[a] if network.duration[a] > 0 else np.inf


@inlined
def is_paced(network: Network, link: int) -> bool:
    return bool(network.link_share[link] == 1 and network.link_lag[link] == 0)


@inlined
def release(network: Network, timetable: Timetable, link: int) -> tuple[int, float]:
    """The first period that a link allows, and the part of it that the chain so far has spent."""
    before = network.before.items[link]
    if network.plain or is_paced(network, link):
        return timetable.last[before], timetable.clock[before]
    t, done = timetable.first[before], timetable.amount[before, timetable.first[before]]
    while done < network.link_share[link] - NOTHING and t < timetable.last[before]:
        t += 1
        done += timetable.amount[before, t]
    return t + network.link_lag[link], 0.0
