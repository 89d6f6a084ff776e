"""The links that say something of their own. Dense precedence often repeats what a chain of other links implies."""

import functools

import numpy as np

from geoopt.mine.mine import Mine
from geoopt.mine.terms import Links


@functools.lru_cache(maxsize=2)
def essential_links(mine: Mine) -> Links:
    """The transitive reduction: a plain link is left out if its activity also waits for a later one to be complete.

    With rates all links stay, since the time that a chain takes depends on which links it is made of.
    """
    links = mine.links
    if mine.duration.any():
        return links
    implied = np.zeros(len(links.before), dtype=bool)
    for incoming in mine.links_to:
        if len(incoming) > 1:
            before = links.before[incoming]
            implied[incoming] = mine.ancestors(before[links.share[incoming] == 1])[before]
    return links.where(~(implied & links.paced))
