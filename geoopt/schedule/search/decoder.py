"""Turn genes into a schedule that obeys every rule but the lower limits.

Each stope in turn takes its earliest feasible periods, after the development that it needs has taken its own.
Development and backfill, which only cost money, are then pushed as late as they can go.
"""

from geoopt.compiled import inlined
from geoopt.schedule.search.state import FIRST_FILL, FOOTHOLD, OPENING, OVERRUN, UNPLACED, Draft, Genes, Site

EXTRACTION, DEVELOPMENT = 0, 1
_NOTHING = 1e-9
_SLIVER = 1e-4  # Less of a segment than this is not worth opening a period for.


@inlined
def _level_is_free(site: Site, draft: Draft, crew: int, activity: int, t: int) -> bool:
    return draft.levels[crew, t] < site.most_levels[crew, t] or draft.jobs[crew, site.level[activity], t] > 0


@inlined
def _occupy_level(site: Site, draft: Draft, crew: int, activity: int, t: int, change: int) -> None:
    jobs = draft.jobs[crew, site.level[activity], t]
    draft.jobs[crew, site.level[activity], t] = jobs + change
    draft.levels[crew, t] += (jobs + change > 0) - (jobs > 0)


@inlined
def _book_segment(site: Site, draft: Draft, a: int, change: int) -> None:
    for t in range(draft.first[a], draft.last[a] + 1):
        if draft.amount[a, t] > 0:
            draft.metres[site.kind[a], t] += change * draft.amount[a, t] * site.length_m[a]
            if site.operational[a]:
                _occupy_level(site, draft, DEVELOPMENT, a, t, change)


@inlined
def _spread_segment(site: Site, draft: Draft, a: int, origin: int, step: int) -> bool:
    """Use the spare capacity from period ``origin`` onward (step 1) or backward (step −1)."""
    kind, length = site.kind[a], site.length_m[a]
    left, begun, t = length, UNPLACED, origin
    while 0 <= t < site.periods:
        room = site.most_m[kind, t] - draft.metres[kind, t]
        fits = room >= left - _NOTHING * length or length == 0
        share = 0.0
        usable = fits or room > _SLIVER * length
        if usable and (not site.operational[a] or _level_is_free(site, draft, DEVELOPMENT, a, t)):
            begun = t if begun == UNPLACED else begun
            if fits:
                draft.amount[a, t] = 1.0 if begun == t else left / length
                draft.first[a], draft.last[a] = min(begun, t), max(begun, t)
                _book_segment(site, draft, a, 1)
                return True
            share, left = room / length, left - room
        draft.amount[a, t] = share
        t += step
    return False


@inlined
def _develop(site: Site, draft: Draft, k: int, count: int) -> tuple[int, int]:
    """Place the segments that a stope still needs. Gives the new count, and the stope's earliest period."""
    depth = 0
    draft.stack[0] = k
    while True:
        activity, ready, waiting = draft.stack[depth], 0, False
        for edge in range(site.before.start[activity], site.before.start[activity + 1]):
            before = site.before.items[edge]
            if draft.last[before] == UNPLACED:
                depth += 1
                draft.stack[depth], waiting = before, True
                break
            ready = max(ready, draft.last[before])
        if waiting:
            continue
        if depth == 0:
            return count, ready
        if not _spread_segment(site, draft, activity, ready, 1):
            return count, site.periods
        draft.placed[count] = activity
        count, depth = count + 1, depth - 1


@inlined
def _portion(site: Site, left: float, room: float) -> float:
    """All that is left if it fits; otherwise as much as leaves the least fraction for the next period."""
    return left if room >= left - _NOTHING else min(room, left - site.min_fraction)


@inlined
def _spread_extraction(site: Site, genes: Genes, draft: Draft, k: int, start: int) -> int:
    """The period in which extraction from ``start`` would end, or UNPLACED."""
    left, stop = 1.0, min(start + site.extraction_periods, site.periods)
    for t in range(start, stop):
        room, least = max(genes.quota_t[t] - draft.feed_t[t], 1e-6) / site.feed_t[k], site.min_fraction
        if room + genes.share[OVERRUN, k] >= left:
            room = left
        room = min(room, (site.most_rock_t[t] - draft.rock_t[t]) / site.rock_t[k])
        if t == start and stop - start > 1:
            room = min(room, genes.share[OPENING, k])
            least = max(least, min(genes.share[FOOTHOLD, k], genes.share[OPENING, k]))
        share = _portion(site, left, room)
        if share < least - _NOTHING or not _level_is_free(site, draft, EXTRACTION, k, t):
            break
        draft.amount[k, t] = share
        if share == left:
            return t
        left -= share
    return UNPLACED


@inlined
def _spread_fill(site: Site, genes: Genes, draft: Draft, k: int, end: int) -> int:
    """The period in which the fill of a stope mined out in ``end`` would end, or UNPLACED."""
    left = 1.0
    for t in range(end + 1, end + 1 + site.backfill_periods):
        if t == site.periods:
            return t - 1
        room = (site.most_volume_m3[t] - draft.volume_m3[t]) / site.volume_m3[k]
        if t == end + 1 and site.backfill_periods > 1:
            room = min(room, genes.share[FIRST_FILL, k])
        share = _portion(site, left, room)
        if share < site.min_fraction - _NOTHING:
            break
        draft.fill[k, t] = share
        if share == left:
            return t
        left -= share
    return UNPLACED


@inlined
def _next_clash(site: Site, draft: Draft, k: int, start: int) -> tuple[int, int]:
    """When the first neighbour that is open in or after ``start`` opens, and the last period it is open."""
    opens = closes = site.periods + site.cure_periods + site.backfill_periods
    for edge in range(site.neighbours.start[k], site.neighbours.start[k + 1]):
        other = site.neighbours.items[edge]
        until = draft.filled[other] + site.cure_periods
        if draft.last[other] != UNPLACED and until >= start and draft.first[other] < opens:
            opens, closes = draft.first[other], until
    return opens, closes


@inlined
def _book_fill(site: Site, draft: Draft, k: int, change: int) -> None:
    for t in range(draft.last[k] + 1, draft.filled[k] + 1):
        draft.volume_m3[t] += change * draft.fill[k, t] * site.volume_m3[k]


@inlined
def book_stope(site: Site, draft: Draft, k: int) -> None:
    for t in range(draft.first[k], draft.last[k] + 1):
        draft.rock_t[t] += draft.amount[k, t] * site.rock_t[k]
        draft.feed_t[t] += draft.amount[k, t] * site.feed_t[k]
        _occupy_level(site, draft, EXTRACTION, k, t, 1)
    _book_fill(site, draft, k, 1)


@inlined
def place_stope(site: Site, genes: Genes, draft: Draft, k: int, start: int) -> bool:
    """Place a stope's extraction and fill in the earliest periods from ``start`` that allow both."""
    while start < site.periods:
        opens, closes = _next_clash(site, draft, k, start)
        if opens <= start + 1:
            start = closes + 1
            continue
        end = _spread_extraction(site, genes, draft, k, start)
        filled = UNPLACED if end == UNPLACED else _spread_fill(site, genes, draft, k, end)
        if filled != UNPLACED and filled + site.cure_periods < opens:
            draft.first[k], draft.last[k], draft.filled[k] = start, end, filled
            book_stope(site, draft, k)
            return True
        start += 1
    return False


@inlined
def _delay_fill(site: Site, draft: Draft, k: int) -> None:
    """Stretch a stope's fill over as many periods as it may take, with the bulk at the end."""
    end, least = draft.last[k], site.min_fraction
    latest = min(end + site.backfill_periods, _next_clash(site, draft, k, end)[0] - 1 - site.cure_periods)
    _book_fill(site, draft, k, -1)
    stop, total = draft.filled[k], 0.0
    for t in range(end + 1, stop + 1):
        total += draft.fill[k, t]
    while stop < min(latest, site.periods - 1) and (stop + 1 - end) * least <= total:
        if site.most_volume_m3[stop + 1] - draft.volume_m3[stop + 1] < least * site.volume_m3[k]:
            break
        stop += 1
    left = 0.0 if latest >= site.periods and stop == site.periods - 1 else total - (stop - end) * least
    for t in range(stop, end, -1):
        extra = max(min(left, (site.most_volume_m3[t] - draft.volume_m3[t]) / site.volume_m3[k] - least), 0.0)
        draft.fill[k, t], left = least + extra, left - extra
    draft.filled[k] = stop
    _book_fill(site, draft, k, 1)


@inlined
def _delay_costs(site: Site, draft: Draft, count: int) -> None:
    for position in range(count - 1, -1, -1):
        activity = draft.placed[position]
        if activity < site.stopes:
            if site.backfill_periods > 1:
                _delay_fill(site, draft, activity)
        elif draft.deadline[activity] > draft.first[activity]:
            _book_segment(site, draft, activity, -1)
            _spread_segment(site, draft, activity, draft.deadline[activity], -1)
        for edge in range(site.before.start[activity], site.before.start[activity + 1]):
            before = site.before.items[edge]
            draft.deadline[before] = min(draft.deadline[before], draft.first[activity])


@inlined
def leaders_done(site: Site, draft: Draft, k: int) -> int:
    """The period by which the stopes before this one are mined out; the number of periods if any is not."""
    done = 0
    for edge in range(site.stopes_before.start[k], site.stopes_before.start[k + 1]):
        last = draft.last[site.stopes_before.items[edge]]
        done = max(done, site.periods if last == UNPLACED else last)
    return done


@inlined
def first_unfilled(site: Site, genes: Genes, draft: Draft, t: int) -> int:
    """The first period from ``t`` on whose quota is not used up."""
    while t < site.periods and draft.feed_t[t] > genes.quota_t[t] - 1e-3:
        t += 1
    return t


@inlined
def clear(draft: Draft, activities: int) -> None:
    draft.last[:activities] = UNPLACED
    draft.rock_t[:], draft.feed_t[:], draft.volume_m3[:] = 0.0, 0.0, 0.0
    draft.jobs[:], draft.levels[:] = 0, 0


@inlined
def decode(site: Site, genes: Genes, draft: Draft) -> int:
    """Fill in the draft's timing. Gives the number of activities placed."""
    clear(draft, len(draft.last))
    draft.deadline[:], draft.metres[:], draft.ready[:] = site.periods, 0.0, 0
    count = unfilled = 0
    for k in genes.order:
        unfilled = first_unfilled(site, genes, draft, unfilled)
        if k == site.stopes or unfilled == site.periods:
            break
        led = leaders_done(site, draft, k)
        if led == site.periods:
            continue
        developed, ready = _develop(site, draft, k, count)
        draft.ready[k] = ready * (ready > led)
        if place_stope(site, genes, draft, k, max(ready, unfilled)):
            draft.placed[developed] = k
            count = developed + 1
        else:
            for position in range(count, developed):
                _book_segment(site, draft, draft.placed[position], -1)
                draft.last[draft.placed[position]] = UNPLACED
    _delay_costs(site, draft, count)
    return count
