"""Generate development, precedence and adjacency from the stopes' geometry. The layout is our assumption.

In the schematic layout, a decline, a ventilation raise and an ore pass each run from one level to the next. On a
level, an access crosses the rows of stopes, a drive runs along each row in both directions, and a crosscut enters
each stope.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoopt.access.planner import Planner
from geoopt.access.site import Site
from geoopt.arrays import Bools, Floats, Ints
from geoopt.economics.settings import Economics
from geoopt.errors import InputError, raise_any
from geoopt.mine.faults import stope_faults
from geoopt.mine.geometry import SOLID, along_and_across, centres, districts, sizes, touching_pairs
from geoopt.mine.headings import HAUL
from geoopt.mine.mine import Mine
from geoopt.mine.sequence import Layout, entry_of, rows_of, stope_order
from geoopt.mine.surface import ground_through


def adjacency_of(stopes: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    return pd.DataFrame(stopes["id"].to_numpy()[touching_pairs(stopes, layout.adjacency_gap_m)], columns=["a", "b"])


class _Network:
    def __init__(self, stopes: pd.DataFrame, layout: Layout) -> None:
        self.layout, self.ids = layout, [str(name) for name in stopes["id"]]
        self.plan, self.size = along_and_across(stopes), sizes(stopes)
        self.segments: list[tuple[str, str, str, float]] = []
        self.pairs: list[tuple[str, str]] = []
        self.level, self._taken = "", set(self.ids)

    def add(self, name: str, kind: str, length_m: float, *before: str | None) -> str:
        while name in self._taken:
            name += "_"
        self.segments.append((name, kind, self.level, round(float(length_m), 2)))
        self.pairs += [(first, name) for first in before if first]
        return name

    def add_row(self, name: str, row: Ints, entry: float, access: str) -> str:
        """Drives and crosscuts outward from the stope nearest the entry. Gives the first drive."""
        first = int(abs(self.plan[row, 0] - entry).argmin())
        reach = abs(self.plan[row[first], 0] - entry) + self.size[row[first], 0]
        drives = {first: self.add(f"DRV{name}-{first + 1}", "operational", reach, access)}
        for side in (range(first, len(row)), range(first, -1, -1)):
            for inner, outer in itertools.pairwise(side):
                length_m = np.linalg.norm(self.plan[row[outer]] - self.plan[row[inner]])
                drives[outer] = self.add(f"DRV{name}-{outer + 1}", "operational", float(length_m), drives[inner])
        for place, k in enumerate(row):
            crosscut = self.add(f"XC{name}-{place + 1}", "operational", self.layout.crosscut_m, drives[place])
            self.pairs.append((crosscut, self.ids[k]))
        return drives[first]

    def add_rows(self, number: int, rows: list[Ints], entry: float, ventilation: str) -> str:
        """The middle row is entered first, and the access goes on to the others. Gives the first drive."""
        across, middle = [self.plan[row, 1].mean() for row in rows], (len(rows) - 1) // 2
        first = self.add_row(
            f"{number}.{middle + 1}" if len(rows) > 1 else f"{number}", rows[middle], entry, ventilation
        )
        for side in (range(middle, len(rows)), range(middle, -1, -1)):
            access = first
            for inner, outer in itertools.pairwise(side):
                name, length_m = f"{number}.{outer + 1}", max(abs(across[outer] - across[inner]), 1.0)
                access = self.add(f"ACC{name}", "operational", length_m, access)
                self.add_row(name, rows[outer], entry, access)
        return first


def _schematic(stopes: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """Lengths from the stopes' spacing. Without ``portal_z``, the portal is one stope's height above the top level."""
    network = _Network(stopes, layout)
    height, levels = centres(stopes)[:, 2], stopes.groupby(stopes["level"].astype(str).to_numpy()).indices
    decline = ventilation = orepass = above = None
    for number, level in enumerate(sorted(levels, key=lambda name: -height[levels[name]].mean()), 1):
        members, network.level = np.asarray(levels[level]), str(level)
        rows, entry = rows_of(members, network.plan, network.size), entry_of(network.plan[members, 0], layout)
        here = np.array([entry, network.plan[rows[(len(rows) - 1) // 2], 1].mean(), height[members].mean()])
        drop = network.size[members, 2].mean() if above is None else max(above[2] - here[2], 1.0)
        if above is None and layout.portal_z is not None:
            drop = max(abs(layout.portal_z - here[2] + drop / 2), 1.0)
        shift = 0.0 if above is None else float(np.linalg.norm((here - above)[:2]))
        decline = network.add(f"DEC{number}", "capital", max(drop / layout.decline_gradient, shift), decline)
        ventilation = network.add(f"VEN{number}", "ventilation", 2 * drop, decline, ventilation)
        orepass = network.add(
            f"PAS{number}", "orepass", drop, network.add_rows(number, rows, entry, ventilation), orepass
        )
        network.pairs += [(orepass, network.ids[k]) for k in members]
        above = here
    return pd.DataFrame(network.segments, columns=["id", "kind", "level", "length_m"]), network.pairs


def is_drawn(stopes: pd.DataFrame, layout: Layout) -> bool:
    return layout.method == "drawn" or (layout.method is None and SOLID in stopes)


def paying_for_access(stopes: pd.DataFrame, margins: Floats, site: Site) -> Bools:
    """Which stopes lie in a district that pays for the way to it. ``margins`` are their dollars before development."""
    if not is_drawn(stopes, site.layout) or len(districts(stopes)) == 1:
        return np.ones(len(stopes), dtype=bool)
    return Planner(stopes, site).paying(margins)


def laid_out(stopes: pd.DataFrame, site: Site) -> Mine:
    raise_any(stope_faults(stopes))
    layout, parts = site.layout, []
    if is_drawn(stopes, layout):
        network = (planner := Planner(stopes, site)).cheapest()
        developments, pairs = network.tables([str(name) for name in stopes["id"]])
        stopes, parts = (
            stopes.assign(**{HAUL: network.haul_m.round(1)}),
            [(own.members, own.layout) for own in planner.districts],
        )
    else:
        if layout.portal or site.existing:
            raise InputError('layout.portal and layout.existing need drawn development; set layout.method = "drawn"')
        if layout.portal_z is None and layout.surface and site.surface is not None:
            middle = centres(stopes).mean(axis=0, keepdims=True)
            ground_z = round(float(ground_through(site.surface, middle[0, :2]).z(middle)[0]), 3)
            layout = layout.model_copy(update={"portal_z": ground_z})
        developments, pairs = _schematic(stopes, layout)
    adjacent = touching_pairs(stopes, layout.adjacency_gap_m)
    precedence = pd.DataFrame(pairs + stope_order(stopes, layout, adjacent, parts), columns=["before", "after"])
    return Mine(stopes, developments, precedence, pd.DataFrame(stopes["id"].to_numpy()[adjacent], columns=["a", "b"]))


def lay_out(
    stopes: pd.DataFrame,
    layout: Layout | None = None,
    surface: Floats | None = None,
    *,
    existing: Sequence[Floats] = (),
    economics: Economics | None = None,
) -> Mine:
    """Make a whole mine from its stopes, by generating development, precedence and adjacency.

    Solids get development that is drawn in 3-D, and boxes a schematic one. Both are our assumptions.

    Parameters
    ----------
    stopes
        A stope table, in metres and tonnes.
    layout
        The order of mining, the portal and the gradient.
    surface
        Rows of x, y and z on the ground, such as the collars. The portals and the raises then start there.
    existing
        The centre lines of workings that are already driven, each as rows of x, y and z.
    economics
        The costs of driving and haulage, at which the cheapest network is chosen.

    Returns
    -------
    Mine
        The stopes with their three other tables.

    Raises
    ------
    InputError
        If the table is at fault, as when two stopes overlap.

    Examples
    --------
    >>> import pandas as pd, geoopt
    >>> sizes = {"length_m": 20, "width_m": 10, "height_m": 30, "ore_t": 17_000, "waste_t": 0, "dilution": 0.1}
    >>> stopes = pd.DataFrame({"id": ["A", "B"], "level": "1", "x": [0, 20], "y": 0, "z": 0, **sizes})
    >>> geoopt.lay_out(stopes).adjacency.values.tolist()
    [['A', 'B']]
    """
    return laid_out(stopes, Site(layout or Layout(), surface, existing, economics or Economics()))
