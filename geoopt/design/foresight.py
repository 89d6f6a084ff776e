"""Foresee how many stopes a design would have, so that one past the limit is refused before the long work."""

import numpy as np

from geoopt.design.settings import Design, usual_density
from geoopt.errors import InputError
from geoopt.sizes import MOST_STOPES

_SURELY_PAST = 1.5  # The volume of ore is rough at this stage, so only a count this far past the limit is refused.


def largest_stope_m3(design: Design) -> float:
    if design.method == "lattice":
        return float(np.prod(design.stope_m))
    return design.level_m * design.section_m * design.width_m.max


def foresee_count(ore_m3: float, design: Design) -> None:
    """Raise InputError if even stopes of the largest size would be far too many for so much ore."""
    count = ore_m3 / largest_stope_m3(design)
    if count > _SURELY_PAST * MOST_STOPES:
        sizes = "design.stope_m" if design.method == "lattice" else "design.level_m, section_m and width_m.max"
        raise InputError(
            f"about {ore_m3 * usual_density(design) / 1e6:,.0f} Mt of rock is above the cut-off, which would make at "
            f"least {round(count, -3):,.0f} stopes where the limit is {MOST_STOPES:,}. Make each of {sizes} "
            f"{(2 * count / MOST_STOPES) ** (1 / 3):.1f} times as large, raise the cut-off, or design the bodies apart"
        )
