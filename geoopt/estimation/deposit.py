"""Fit a whole deposit: its bodies where a study needs them, its units, and the grades of those."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoopt.errors import InputError, raise_any
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.grouping import pooled
from geoopt.estimation.joint import JointModel
from geoopt.estimation.ore import Geology, geology_of
from geoopt.estimation.settings import Methods
from geoopt.estimation.units import Units, units_in_bodies, units_without_bodies
from geoopt.geology.linking import FEWEST_HOLES
from geoopt.mine.geometry import SOLID
from geoopt.mine.mine import Mine
from geoopt.notes import some

_FLAT_M = 0.01  # Samples whose deviation from a plane is less than this lie in it.


class Need(NamedTuple):
    """What the grades are for: stopes that are solids or are boxes, and that are to be sliced or are not."""

    has_solids: bool
    is_sliced: bool

    @classmethod
    def of(cls, mine: Mine | None, methods: Methods) -> "Need":
        is_sliced = not mine and methods.design.method == "slice"
        return cls(SOLID in mine.stopes if mine else is_sliced, is_sliced)


def _is_flat(assayed: Assayed) -> bool:
    first = assayed.by_metal[0]
    points = pooled([*first.domains.values(), *first.walls.values()]).points
    return bool(np.linalg.eigvalsh(np.cov(points.T))[0] < _FLAT_M**2) and not first.wireframes


def seeks_bodies(assayed: Assayed, need: Need, methods: Methods) -> bool:
    """Bodies are found to slice stopes in, and wherever a study tells its ore from the wall rock in its stopes."""
    has_walls = need.has_solids and (assayed.by_metal[0].walls or assayed.by_metal[0].wireframes)
    is_named = any(body.domains or body.holes or body.wireframe for body in methods.bodies.values())
    is_asked = need.is_sliced or has_walls or is_named or methods.unsampled == "barren"
    return bool(is_asked and (methods.metals.priced or methods.domains))


def found_geology(assayed: Assayed, need: Need, methods: Methods) -> Geology | None:
    if not seeks_bodies(assayed, need, methods) or (_is_flat(assayed) and not methods.design.extrapolate_m):
        return None
    geology = geology_of(assayed, methods)
    return geology if geology.bodies.modelled or need.is_sliced else None


def geology_to_slice(geology: Geology | None, methods: Methods) -> Geology:
    """Raises InputError if there is no body."""
    if geology is None:
        raise InputError("the samples lie in one plane, so they enclose no rock; set design.extrapolate_m")
    if not geology.bodies.modelled:
        design, richest = methods.design, geology.values.max()
        raise InputError(
            f"no stope is above design.{design.cutoff_name} = {design.cutoff:g} {design.cutoff_unit}: the richest core "
            f"has {richest:.2f} {design.cutoff_unit}, and no body of ore is cut by {FEWEST_HOLES} holes. Drill more, "
            "or give a wireframe under [bodies]"
        )
    return geology


def _unknown_domains(divided: Units, assayed: Assayed, methods: Methods) -> Iterator[str]:
    first = assayed.by_metal[0]
    known = {*first.domains, *first.walls}
    known |= {name for unit in divided.units for name in (unit.name, unit.body, *unit.domains)}
    for name in sorted(methods.set_apart):
        if name not in known and not set(name.split(" + ")) <= known:
            yield f"by_domain.{name}: is not a domain of the samples, or a body ({some(sorted(known - {''}), 30)})"


def units_of(assayed: Assayed, geology: Geology | None, need: Need, methods: Methods) -> Units:
    if geology and geology.bodies.modelled:
        return units_in_bodies(geology, methods)
    return units_without_bodies(assayed, methods, need.has_solids)


def grade_model(assayed: Assayed, geology: Geology | None, need: Need, methods: Methods) -> JointModel:
    divided = units_of(assayed, geology, need, methods)
    raise_any(_unknown_domains(divided, assayed, methods))
    return JointModel(divided, methods)
