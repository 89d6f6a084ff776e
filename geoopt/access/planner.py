"""Choose a network: the order in which the districts are reached, and which of them are worth reaching."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoopt.access.levels import District
from geoopt.access.links import Joiner
from geoopt.access.network import Network, Way
from geoopt.access.ramps import own_ramp
from geoopt.access.site import Rock, Site
from geoopt.arrays import Bools, Floats, Ints
from geoopt.mine.geometry import districts, solids_of
from geoopt.mine.surface import ground_of

_MOST_FIRSTS = 3  # of the largest districts are each tried as the first to be reached


class Planner:
    """Networks for one table of stopes."""

    def __init__(self, stopes: pd.DataFrame, site: Site) -> None:
        solids, self._site = solids_of(stopes), site
        self._tonnes = (stopes["ore_t"] * (1 + stopes["dilution"]) + stopes["waste_t"]).to_numpy(float)
        self._rock = Rock(solids, ground_of(solids, site.layout, site.surface), site.layout)
        groups: list[Ints] = sorted(districts(stopes), key=lambda members: -self._tonnes[members].sum())
        self.districts = [District(stopes, members, self._rock.skins, site.layout) for members in groups]
        self._ways = [self._way(district) for district in self.districts]

    def _way(self, district: District) -> Way:
        ramp = own_ramp(district, self._rock)
        mucked = [list({stope for heading in level.headings for stope in heading.floors}) for level in district.levels]
        tonnes = np.bincount(ramp.stop_of, [self._tonnes[stopes].sum() for stopes in mucked]).astype(float)
        joiner = Joiner(ramp, tonnes, self._rock, self._site)
        return Way(district, joiner, tonnes, joiner.from_the_surface())

    def network(self, order: Sequence[int], shares: bool) -> Network:
        network = Network(self._tonnes, self._rock, self._site)
        for number in order:
            network.reach(number, self._ways[number], shares)
        return network

    def cheapest(self, numbers: Sequence[int] | None = None) -> Network:
        """For all the districts, or some. One of those tried gives each its own portal, unless the study fixes one."""
        numbers = range(len(self._ways)) if numbers is None else numbers
        orders = [[first, *(n for n in numbers if n != first)] for first in numbers[:_MOST_FIRSTS]]
        tried = [self.network(order, True) for order in orders]
        tried += [self.network(numbers, False)] if len(numbers) > 1 and not self._site.layout.portal else []
        return min(tried, key=lambda network: (not network.is_sound, network.cost))

    def paying(self, margins: Floats) -> Bools:
        """The stopes of the districts that earn more than it costs to add them. ``margins`` are dollars by stope."""
        numbers, network = list(range(len(self._ways))), self.cheapest()
        worth = [margins[district.members].sum() for district in self.districts]
        for number in sorted(numbers, key=lambda n: worth[n])[:-1]:
            haulage = self._site.haulage_per_tm * (self._tonnes * network.haul_m)[self.districts[number].members].sum()
            if worth[number] < network.costs()[number] + haulage:
                without = self.cheapest([n for n in numbers if n != number])
                if network.cost - without.cost > worth[number]:
                    numbers, network = [n for n in numbers if n != number], without
        return np.isin(np.arange(len(margins)), np.concatenate([self.districts[n].members for n in numbers]))
