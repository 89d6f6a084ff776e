"""Tell the ore from the wall rock in the core, as a study asks or as its grades suggest, and find the ore's bodies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.drillholes.core import Core
from geoopt.errors import raise_any
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.grouping import OUTSIDE, UNLABELLED
from geoopt.estimation.settings import Methods, NamedBody
from geoopt.geology.bodies import Bodies, Claim, find_bodies
from geoopt.geology.intercepts import ore_by_assays, ore_threshold
from geoopt.geology.linking import FEWEST_HOLES
from geoopt.mine.solids import Solid, inside_any
from geoopt.notes import as_warning, some

_LOGGED_SHARE = 0.75  # of the metal above the cut-off, that a log's rich codes must hold for the log to show the ore


class Geology(NamedTuple):
    """The bodies that some drilling shows. ``assayed`` has the holes that count as evidence, and no others.

    ``grades`` are the core's pieces × the metals, and 0 where nothing was assayed. ``values`` are the same in the unit
    of the cut-off. ``domains`` are the logged codes that are ore; none if it was told by the assays. ``cuts`` tests
    for wall rock that has a wireframe.
    """

    assayed: Assayed
    bodies: Bodies
    grades: Floats
    values: Floats
    domains: tuple[str, ...]
    cuts: Callable[[Floats], Bools] | None
    notes: tuple[str, ...]


def _flagged(core: Core, wireframes: Mapping[str, list[Solid]]) -> Core:
    """With the domains that the samples have: a wireframe overrules the log."""
    domains = core.domains.astype(object)
    if wireframes:
        domains[np.isin(core.domains, [*wireframes, ""])] = OUTSIDE
    for name, solids in reversed(list(wireframes.items())):
        domains[inside_any(solids, core.points)] = name
    if (domains != "").any():
        domains[(domains == "") & core.is_assayed] = UNLABELLED
    return replace(core, domains=domains.astype(str))


def _rich_domains(core: Core, values: Floats, cutoff: float) -> tuple[str, ...]:
    """The logged codes that are ore by their grades; none if much of what pays lies in the other rock."""
    pieces = pd.DataFrame({"metres": core.lengths, "metal": core.lengths * values}, core.domains)[core.is_assayed]
    threshold = ore_threshold(values[core.is_assayed], core.lengths[core.is_assayed], cutoff)
    sums = pieces.groupby(level=0).sum().drop(["", UNLABELLED], errors="ignore")
    rich = tuple(sums.index[sums["metal"] >= threshold * sums["metres"]])
    above = np.maximum(values - cutoff, 0) * core.lengths * core.in_holes_with(_is_logged(core))
    is_rich = np.isin(core.domains, rich)
    # A code that is mostly not assayed, such as the host rock's, has a rich mean only where it was thought worth it.
    is_sampled = core.lengths[is_rich & core.is_assayed].sum() >= 0.5 * core.lengths[is_rich].sum()
    return rich if is_sampled and above[is_rich].sum() >= _LOGGED_SHARE * above.sum() else ()


def logged_ore(assayed: Assayed, methods: Methods) -> tuple[str, ...]:
    """The domains that would be taken for ore, did a study list none."""
    core = _flagged(assayed.drilled_core(), assayed.by_metal[0].wireframes)
    return _rich_domains(core, assayed.piece_grades() @ methods.weights, methods.design.cutoff)


def _is_logged(core: Core) -> Bools:
    return ~np.isin(core.domains, ["", UNLABELLED])


def _claims(
    named: Mapping[str, NamedBody], assayed: Assayed, wireframes: Mapping[str, list[Solid]], core: Core
) -> Iterator[Claim]:
    for name, body in named.items():
        if body.wireframe:
            yield Claim(name, solids=assayed.body_solids[name])
        elif body.domains or body.holes:
            pieces = np.isin(core.domains, body.domains) if body.domains else np.ones(len(core), dtype=bool)
            yield Claim(name, pieces & np.isin(np.array(core.names), body.holes or core.names)[core.holes])
    for domain, solids in wireframes.items():
        for number, solid in enumerate(sorted(solids, key=lambda solid: -solid.volume), 1):
            yield Claim(f"{domain}-{number}" if number > 1 else domain, solids=[solid])


def _unheard(core: Core, by_assays: Bools, methods: Methods, is_by_log: bool) -> Iterator[tuple[Bools, str]]:
    """The holes that say nothing of where the ore is, and a note on each kind."""
    if methods.unsampled == "skip":
        is_blank = ~core.in_holes_with(core.is_assayed | _is_logged(core))
        yield (
            is_blank,
            '{count} holes have no assay and no log, and are passed over, since samples.unsampled is "skip".',
        )
    if is_by_log:
        is_unlogged = core.in_holes_with(by_assays) & ~core.in_holes_with(_is_logged(core))
        left = "{count} holes have assays of ore but no log, and are left out; log them, or name no domains: {names}"
        yield is_unlogged, as_warning(left)


def _left_out_notes(bodies: Bodies, values: Floats, methods: Methods) -> Iterator[str]:
    core, told = bodies.core, []
    for name, found in bodies.left_out:
        pays = (values * core.lengths)[found.of_piece >= 0].sum() > methods.design.cutoff * methods.design.width_m.min
        if pays or name in methods.bodies:
            told.append(f"{name} ({some([core.names[hole] for hole in np.unique(found.holes)]) or 'no hole'})")
    if told:
        yield as_warning(
            f"{len(told)} bodies are left out, since it takes {FEWEST_HOLES} holes to give one a shape; drill them, "
            f"or give a wireframe under [bodies]: {some(told)}"
        )


def _unknown_bodies(bodies: Bodies, named: Mapping[str, NamedBody]) -> Iterator[str]:
    modelled = [body.name for body in bodies.modelled]
    for name in sorted(set(named) - {*modelled, *(body.name for body in bodies.left_out)}):
        found = some(modelled, 30) or "none"
        yield f"bodies.{name}: needs domains, holes or a wireframe, or the name of a body that was found ({found})"


def geology_of(assayed: Assayed, methods: Methods) -> Geology:
    """Ore is what the study lists, or else what the log's rich codes mark, or else what the assays show."""
    wireframes, design = assayed.by_metal[0].wireframes, methods.design
    core, grades = _flagged(assayed.drilled_core(), wireframes), assayed.piece_grades()
    values = grades @ methods.weights
    threshold = ore_threshold(values[core.is_assayed], core.lengths[core.is_assayed], design.cutoff)
    claimed = [domain for body in methods.bodies.values() for domain in body.domains or ()]
    domains = tuple(dict.fromkeys([*(methods.domains or _rich_domains(core, values, design.cutoff)), *claimed]))
    by_assays = ore_by_assays(core, values, threshold)
    is_ore, is_heard = np.isin(core.domains, domains) if domains else by_assays, np.ones(len(core), dtype=bool)
    notes = [] if methods.domains else [f"The ore is taken to be the core that is logged as {', '.join(domains)}."]
    if not domains:
        notes = [f"The ore is taken to be the runs of core above {threshold:.3g} {design.cutoff_unit}."]
    for pieces, note in _unheard(core, by_assays & ~is_ore, methods, bool(domains)):
        if names := [core.names[hole] for hole in np.unique(core.holes[pieces])]:
            notes.append(note.format(count=len(names), names=some(names)))
            is_heard &= ~pieces
    assayed = assayed._replace(core=core).without(np.unique(core.holes[~is_heard]))
    core, values, is_ore = assayed.drilled_core(), values[is_heard], is_ore[is_heard]

    of_ore = {name: solids for name, solids in wireframes.items() if is_ore[core.domains == name].mean() >= 0.5}
    of_walls: Sequence[Solid] = [solid for name in wireframes if name not in of_ore for solid in wireframes[name]]
    bodies = find_bodies(core, is_ore, list(_claims(methods.bodies, assayed, of_ore, core)), methods.simulation.seed)
    raise_any(_unknown_bodies(bodies, methods.bodies))
    cuts = partial(inside_any, of_walls) if of_walls else None
    notes += _left_out_notes(bodies, values, methods)
    return Geology(assayed, bodies, grades[is_heard], values, domains, cuts, tuple(notes))
