"""What a reader should know of a mine's drawn development."""

from collections.abc import Iterator

import numpy as np

from geoopt.access.checker import check_development
from geoopt.access.site import Site
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.notes import as_warning


def development_warnings(mine: Mine, site: Site) -> Iterator[str]:
    for finding in check_development(mine, site.layout, site.surface):
        yield as_warning(f"in the development, {finding}")
    if np.any(site.economics.haulage_cost_per_tkm) and not mine.haulage_tkm.any():
        yield as_warning(
            "haulage is not charged, since no stope has a haul_m; give that column, or draw the development"
        )


def development_notes(mine: Mine, site: Site) -> Iterator[str]:
    """Of a network that geoopt drew."""
    if LINE not in mine.developments:
        return
    is_first = ~mine.developments["id"].isin(mine.precedence["after"]) & (mine.length_m > 0)
    portals, metres = (is_first & (mine.developments["kind"] == "capital")).sum(), mine.length_m.sum()
    yield (
        f"The development has {portals} new {'portal' if portals == 1 else 'portals'} and {metres / 1e3:,.1f} km of "
        f"headings, which is {1e3 * metres / mine.hoisted_t.sum():.1f} m for each 1,000 t."
    )
    if mine.segment_ore_t.any():
        yield f"Its drives take {mine.segment_ore_t.sum():,.0f} t of the stopes' ore, at those stopes' grades."
    if site.surface is None and site.layout.portal_z is None:
        yield "No surface is known, so the ground is taken to lie just over the top stope."
    yield from development_warnings(mine, site)
