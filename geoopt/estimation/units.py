"""Sort the samples into the units that are estimated apart: each domain of each body, and the wall rock."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats
from geoopt.design.settings import ORE, WALL, Design, changed_design
from geoopt.drillholes.samples import Samples
from geoopt.errors import InputError
from geoopt.estimation.assayed import Assayed, combined, in_domain, relative_weights
from geoopt.estimation.grouping import UNLABELLED, alike_ores, alike_walls, pooled
from geoopt.estimation.model import UNSAMPLED, own_seed
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geology.rocks import Part, Rocks
from geoopt.geostats.contacts import Contacts
from geoopt.mine.solids import inside_any

_WALL_M = 10.0  # Barren core that is further than this from the ore is in no stope, and would only slow the work.


class Unit(NamedTuple):
    """``domains`` are the logged codes that it pools. In a ``body``, its samples lie where that is unfolded."""

    name: str
    body: str
    domains: tuple[str, ...]
    by_metal: tuple[Samples, ...]
    is_wall: bool = False


class Units(NamedTuple):
    """The domains of the ``rocks`` are these units, in order."""

    units: tuple[Unit, ...]
    rocks: Rocks


def _density(unit: Unit, design: Design) -> float:
    if not isinstance(table := design.density_t_m3, Mapping):
        return float(table)
    keys = [domain if domain in table else WALL if unit.is_wall else ORE for domain in unit.domains or ("",)]
    if missing := [domain or key for domain, key in zip(unit.domains or ("",), keys, strict=True) if key not in table]:
        kind = WALL if unit.is_wall else ORE
        raise InputError(f'design.density_t_m3: has no density for "{missing[0]}"; name it, or give one as "{kind}"')
    return float(np.mean([table[key] for key in keys]))


def _design_of(unit: Unit, methods: Methods) -> Design:
    named = methods.bodies.get(unit.body)
    return changed_design(methods.design, named.design) if named else methods.design


def _with_rocks(
    units: Sequence[Unit], parts: Sequence[Part], methods: Methods, geology: Geology | None = None
) -> Units:
    densities = np.array([_density(unit, _design_of(unit, methods)) for unit in units])
    return Units(tuple(units), Rocks(tuple(parts), densities, geology.cuts if geology else None))


def _contacts(units: Sequence[Unit], assayed: Assayed, methods: Methods, bounded: Collection[str]) -> Contacts:
    """No price plays a part, so a new one moves no contact."""
    weights, wireframes = relative_weights(assayed), assayed.by_metal[0].wireframes
    bounds = {
        number: partial(inside_any, wireframes[unit.domains[0]])
        for number, unit in enumerate(units)
        if len(unit.domains) == 1 and unit.domains[0] in bounded
    }
    seeds = [own_seed(methods.simulation.seed, f"shape of {unit.name}") for unit in units]
    walls = [number for number, unit in enumerate(units) if unit.is_wall]
    return Contacts.of([combined(unit.by_metal, weights) for unit in units], seeds, bounds, walls)


def _pooled(by_metal: Sequence[Mapping[str, Samples]], domains: Sequence[str], like: Samples) -> tuple[Samples, ...]:
    return tuple(pooled([in_domain(own, domain, like) for domain in domains or ("",)]) for own in by_metal)


def _as_one(by_metal: Sequence[Mapping[str, Samples]], assayed: Assayed) -> dict[str, Samples]:
    like, domains = assayed.by_metal[0].samples, sorted({domain for own in by_metal for domain in own})
    return {domain: combined(_pooled(by_metal, [domain], like), relative_weights(assayed)) for domain in domains}


def _wall_units(by_metal: Sequence[Mapping[str, Samples]], assayed: Assayed, methods: Methods) -> list[Unit]:
    walls, density = _as_one(by_metal, assayed), methods.design.density_t_m3
    alone = {*assayed.by_metal[0].wireframes, *(density if isinstance(density, Mapping) else ())}
    groups = alike_walls({name: wall for name, wall in walls.items() if name not in alone})
    groups = [sorted(group) for group in groups] + [[name] for name in walls if name in alone]
    like = assayed.by_metal[0].samples
    return [Unit(" + ".join(group), "", tuple(group), _pooled(by_metal, group, like), True) for group in groups]


def _with_unsampled(units: list[Unit], bounded: Collection[str], assayed: Assayed) -> list[Unit]:
    """If every unit has a known shape, the rock outside them all is one more, with no samples."""
    if not all(unit.name in bounded for unit in units):
        return units
    none = _pooled([{}] * len(assayed.by_metal), (), assayed.by_metal[0].samples)
    return [*units, Unit(UNSAMPLED, "", (), none, True)]


def units_without_bodies(assayed: Assayed, methods: Methods, has_solids: bool) -> Units:
    """Each listed domain is a unit. In a solid, those that the study leaves out are wall rock, with its own grade."""
    first = assayed.by_metal[0]
    units = [Unit(name, "", (name,), tuple(own.domains[name] for own in assayed.by_metal)) for name in first.domains]
    bounded = first.wireframes if has_solids or len(units) > 1 or not methods.domains else ()
    if has_solids:
        units += _wall_units([own.walls for own in assayed.by_metal], assayed, methods)
    units = _with_unsampled(units, bounded, assayed)
    return _with_rocks(units, [Part(None, _contacts(units, assayed, methods, bounded))], methods)


def _placed(geology: Geology, methods: Methods) -> Iterator[pd.DataFrame]:
    """For each metal, its samples with the hole, the domain and the body of each. Ore that is in no body is dropped."""
    bodies, core = geology.bodies, geology.bodies.core
    owner = bodies.of_piece
    is_barren = ~core.is_assayed & ~bodies.is_ore & (methods.unsampled != "skip")
    if (is_wall := is_barren & (owner < 0)).any():
        near = KDTree(core.points[owner >= 0]).query(core.points[is_wall], distance_upper_bound=_WALL_M)[0]
        is_barren[is_wall] = np.isfinite(near) & (methods.unsampled == "barren")
    blank = UNLABELLED if (core.domains != "").any() else ""
    zeros = pd.DataFrame(core.points[is_barren], columns=["x", "y", "z"])
    zeros = zeros.assign(grade=0.0, length=core.lengths[is_barren], piece=np.flatnonzero(is_barren))
    for drilled in geology.assayed.by_metal:
        samples = pooled([*drilled.domains.values(), *drilled.walls.values()])
        table = pd.DataFrame(samples.points, columns=["x", "y", "z"])
        table = table.assign(grade=samples.values, length=samples.lengths, piece=core.pieces_at(samples.points))
        table = pd.concat([table, zeros], ignore_index=True)
        piece = table["piece"].to_numpy()
        domains = np.where(core.domains[piece] == "", blank, core.domains[piece])
        table = table.assign(hole=core.holes[piece], domain=domains, body=owner[piece], is_ore=bodies.is_ore[piece])
        yield table[(table["body"] >= 0) | ~table["is_ore"]]


def _by_domain(table: pd.DataFrame, points: Floats) -> dict[str, Samples]:
    found = {}
    for domain, rows in table.groupby("domain").indices.items():
        grades, holes, lengths = (table[name].to_numpy()[rows] for name in ("grade", "hole", "length"))
        samples = Samples(points[rows], grades, holes, lengths)
        found[str(domain)] = samples.in_holes(np.unique(holes)[samples.holes])
    return found


def _with_partings(table: pd.DataFrame) -> pd.DataFrame:
    """Waste inside a body is mined with it, so it counts with the ore that is nearest."""
    is_ore: Bools = table["is_ore"].to_numpy()
    if is_ore.all() or not is_ore.any():
        return table
    points = table[["x", "y", "z"]].to_numpy()
    return table.assign(domain=table["domain"].to_numpy()[is_ore][KDTree(points[is_ore]).query(points)[1]])


def _ore_groups(ores: Mapping[str, Samples], design: Design, methods: Methods) -> list[list[str]]:
    """Domains are pooled unless they differ in grade, in density or in their settings."""
    if methods.treatment.pool_domains is not None:
        return [list(ores)] if methods.treatment.pool_domains else [[name] for name in ores]
    kinds: dict[tuple[str, float], dict[str, Samples]] = {}
    for name, samples in ores.items():
        kind = name if name in methods.set_apart else "", _density(Unit("", "", (name,), ()), design)
        kinds.setdefault(kind, {})[name] = samples
    return [sorted(group) for alike in kinds.values() for group in alike_ores(alike)]


def _body_units(number: int, tables: Sequence[pd.DataFrame], geology: Geology, methods: Methods) -> list[Unit]:
    (name, shape), assayed = geology.bodies.modelled[number], geology.assayed
    own = [_with_partings(table[table["body"] == number]) for table in tables]
    by_metal = [_by_domain(table, shape.unfolded(table[["x", "y", "z"]].to_numpy())) for table in own]
    design = _design_of(Unit("", name, (), ()), methods)
    groups = _ore_groups(_as_one(by_metal, assayed), design, methods) or [[]]
    units = []
    for group in groups:
        samples = list(_pooled(by_metal, group, assayed.by_metal[0].samples))
        for metal, table in enumerate(tables):
            if not len(samples[metal]):  # Then it has that metal's mean in all the ore, which is all that is known.
                ore = table[table["body"] >= 0]
                mean = np.average(ore["grade"], weights=ore["length"]) if len(ore) else 0.0
                samples[metal] = Samples(shape.frame.origin[None], [mean]).in_holes(shape.found.holes[:1])
        title = f"{' + '.join(group)} in {name}" if len(groups) > 1 else name
        units.append(Unit(title, name, tuple(group), tuple(samples)))
    return units


def units_in_bodies(geology: Geology, methods: Methods) -> Units:
    """Each body is divided among its own domains. So how the ore was logged never changes how much of it there is."""
    tables, assayed = list(_placed(geology, methods)), geology.assayed
    units, parts = [], []
    for number, body in enumerate(geology.bodies.modelled):
        units += (own := _body_units(number, tables, geology, methods))
        parts.append(Part(body.shape, _contacts(own, assayed, methods, ())))
    host = [table[table["body"] < 0] for table in tables]
    walls = _wall_units([_by_domain(table, table[["x", "y", "z"]].to_numpy()) for table in host], assayed, methods)
    bounded = assayed.by_metal[0].wireframes if geology.cuts else ()
    walls = _with_unsampled(walls, bounded, assayed)
    walls = [unit._replace(name=f"{unit.name} in the {WALL}" if len(walls) > 1 else WALL) for unit in walls]
    return _with_rocks(
        [*units, *walls], [*parts, Part(None, _contacts(walls, assayed, methods, bounded))], methods, geology
    )
