"""The arrays that retiming works on: the mine's rules, a draft of a schedule, and the ledger of what it uses.

Activities keep the mine's numbers, with the stopes first. Facts about one stope or one period are records, whose
fields a kernel reads by name.
"""

from typing import Any, NamedTuple

import numpy as np

from geoopt.arrays import Floats, Ints
from geoopt.optimizer.accounts import Accounts
from geoopt.optimizer.blending import Blend

Records = np.ndarray[Any, Any]

UNPLACED = -1
DUMP = -1

# The ledger's first columns are the resources. Then each pile has its inventory, its inflow, and from SURPLUS on the
# surplus of each metal over its reclaim grade. Last come the counts of stopes that each crew works, with no limit.
HELD, INFLOW, SURPLUS = range(3)

STOPE = np.dtype(
    [
        ("earliest", np.int32),  # the first period in which it may be extracted
        ("latest", np.int32),
        ("longest", np.int32),  # periods of extraction
        ("shortest", np.int32),  # the periods that its extraction needs, with all of the capacity
        ("longest_fill", np.int32),
        ("shortest_fill", np.int32),
        ("must", np.bool_),
        ("due", np.bool_),  # It is under way, so its start cannot move.
        ("least", np.float64),  # fraction in each period of extraction
        ("least_fill", np.float64),
        ("rock_t", np.float64),
        ("feed_t", np.float64),
        ("volume_m3", np.float64),
    ],
    align=True,
)

PERIOD = np.dtype([("fixed", np.float64), ("fixed_before", np.float64)])  # discounted: its own, and all earlier ones

TIMING = np.dtype(
    [
        ("first", np.int32),  # or UNPLACED
        ("length", np.int32),  # periods of extraction
        ("filling", np.int32),  # periods of fill after them
        ("outlet", np.int32),  # for the feed that is not milled: DUMP, a pile, or after the piles another plant
        ("wait", np.int32),  # periods from the end of extraction until a pile that is not mixed gives that feed back
        ("milled", np.float64),  # the fraction of its feed
    ],
    align=True,
)

ACCOUNT = np.dtype([(name, np.float64) for name in ("used", "low", "high", "shift", "margin", "cost")])
"""One resource in one period.

``shift`` is its price over its stiffness, which is how the price enters the charge. The price seeks to leave ``margin``
unused.
"""

ENTRY = np.dtype([("period", np.int32), ("column", np.int32), ("used", np.float64)])
"""What an account held before a move changed it."""

LINK = np.dtype([("other", np.int32), ("term", np.int32), ("kind", np.int32)])

AFTER, BEFORE, BESIDE = range(3)
"""The kinds of tie between stopes: the other waits for this one, this one waits for it, or the two are adjacent.

The term of the first two is the lag. That of the third is 1 if the other must be the later, −1 if the earlier, or 0.
"""


class Lists(NamedTuple):
    """Activity ``a`` has ``links[start[a]:start[a + 1]]``."""

    start: Ints
    links: Records


def make_lists(count: int, owners: Ints, others: Ints, terms: Ints, kinds: Ints | int = 0) -> Lists:
    links = np.zeros(len(owners), dtype=LINK)
    links["other"], links["term"], links["kind"] = others, terms, kinds
    start = np.append(0, np.bincount(owners, minlength=count).cumsum())
    return Lists(start.astype(np.uint32), links[np.argsort(owners, kind="stable")])


class Rules(NamedTuple):
    """What holds for every draft of one problem."""

    stopes: Records
    periods: Records
    ties: Lists
    cure_periods: int
    accounts: Accounts
    blend: Blend  # It has no realizations if there are no targets.
    pile_excess: Floats  # metals × piles × stopes
    pile_columns: int  # of each pile, in the ledger
    first_pile: int  # column in the ledger
    first_crew: int
    inflow_miss: Floats  # piles × stopes × periods, for a tonne


class Draft(NamedTuple):
    """A timetable of stopes that obeys links, dates and adjacency, but may overdraw capacities.

    A row of ``shares`` has the fractions of a stope's extraction in each of its periods, and then those of its fill.
    """

    timing: Records
    shares: Floats
    drawn: Floats  # piles × periods: the share of a mixed one that goes to the mill


class Move(NamedTuple):
    """A change that is being tried. ``trial`` differs from ``kept`` only in the listed stopes, and in ``drawn``."""

    kept: Draft
    trial: Draft
    listed: Ints
    is_listed: Ints
    queue: Ints  # of stopes whose links are to be looked at again
    counts: Ints


# Places in ``counts``, since a kernel cannot assign to a tuple's field.
COUNTS = 6
LISTED, QUEUED, ENTERED, BLENDED, RESET, REDRAWN = range(COUNTS)


class Ledger(NamedTuple):
    """What a draft uses and mills in each period, and a journal from which a move's entries can be undone."""

    accounts: Records  # periods × columns
    stiffness: Floats  # of each column: the charge for an excess is half of this times its square
    wall: Floats  # of each column: and this much for each unit of it
    journal: Records
    tallies: Floats  # kept and trial × periods × tallies × realizations
    penalty: Floats  # kept and trial × periods
    blended: Ints  # the periods whose feed the move changes
    is_blended: Ints


KEPT, TRIAL = range(2)
