"""Stopes that were drawn in drilled rock or in a block model, and the mine of those that pay."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoopt.access.layout import laid_out, paying_for_access
from geoopt.access.site import Site
from geoopt.arrays import Bools, Floats, Ints
from geoopt.design import outcome
from geoopt.design.drawing import sliced_zones
from geoopt.design.lattice import lattice_stopes
from geoopt.design.settings import Design, usual_density
from geoopt.design.slices import Sliced
from geoopt.design.zones import Zone
from geoopt.errors import InputError
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.geometry import BODY, centres, sizes, solids_of, stope_blocks
from geoopt.mine.mine import Mine
from geoopt.mine.surface import surface_z
from geoopt.rows import by_id
from geoopt.sizes import MOST_STOPES, refuse_above

_A_LITTLE = 1e-9  # A stope with nothing known still needs nodes, until it is dropped.


class Designed(NamedTuple):
    """A designed mine, with the tables and the sentences that describe the design."""

    mine: Mine
    chances: pd.DataFrame
    cutoffs: pd.DataFrame
    sections: pd.DataFrame | None
    notes: list[str]


class Batch(NamedTuple):
    """So many stopes in a row of the table, which were drawn together. A lattice has no slices."""

    length: int
    design: Design
    sliced: Sliced | None = None


def _manner(sliced: Sliced | None) -> str:
    if sliced is None:
        return "as a lattice"
    faces = "floors and backs" if sliced.raster.flat else "walls"
    return f"along an azimuth of {sliced.raster.azimuth:g}°, with {faces} that follow a dip of {sliced.dip:.0f}°"


@dataclass(frozen=True, eq=False)
class Candidates:
    """Stopes that were drawn, but are not yet judged on the realizations. A level is the elevation of its floor."""

    stopes: pd.DataFrame
    batches: Sequence[Batch]

    @classmethod
    def of_lattice(cls, stopes: pd.DataFrame, design: Design) -> "Candidates":
        return cls(stopes.assign(level=stopes["z"] - stopes["height_m"] / 2), [Batch(len(stopes), design)])

    def _rows(self) -> Iterator[tuple[Ints, Batch]]:
        ends = np.cumsum([batch.length for batch in self.batches])
        return zip(np.split(np.arange(len(self.stopes)), ends[:-1]), self.batches, strict=True)

    @property
    def _cutoffs(self) -> Floats:
        return np.repeat([batch.design.cutoff for batch in self.batches], [batch.length for batch in self.batches])

    def shortfalls(self, grades: Floats, surface: Floats | None) -> NDArray[np.object_]:
        """Why each is not to be mined on some realizations of its grade, or "". Raises InputError if none is."""
        found = []
        for rows, (_, design, sliced) in self._rows():
            stopes = self.stopes.iloc[rows]
            why = outcome.shortfalls(stopes, grades[rows], design)
            if design.crown_m and surface is not None:
                tops = np.array([solid.bounds[1, 2] for solid in solids_of(stopes)])
                why[(why == "") & (tops > surface_z(surface, centres(stopes)) - design.crown_m)] = outcome.SHALLOW
            if sliced:
                worth = outcome.stope_chances(stopes, grades[rows], design.cutoff)["grams_above_cutoff"].to_numpy()
                why[(why == "") & ~sliced.keeping_pillars(worth, why == "", design)] = outcome.CROWDED
            found.append(why)
        why, design = np.concatenate(found), self.batches[0].design
        if (why == "").any():
            return why
        if (why == outcome.SHALLOW).any():
            raise InputError(f"no stope that pays lies design.crown_m = {design.crown_m:g} m below the surface")
        chance = outcome.stope_chances(self.stopes, grades, self._cutoffs)["chance_above_cutoff"].max()
        raise InputError(
            f"no stope is above design.{design.cutoff_name} = {design.cutoff:g} {design.cutoff_unit} with "
            f"design.confidence = {design.confidence:g} and design.min_supported = {design.min_supported:g}; "
            f"the best chance is {chance:.0%}"
        )

    def _notes(self, why: NDArray[np.object_], chances: pd.DataFrame, design: Design) -> Iterator[str]:
        above = chances["grams_above_cutoff"].sum()
        held = f"{above / 1e3:,.0f} kg" if design.cutoff_value is None else f"{above / 1e6:,.1f} M$"
        mined = [(rows[why[rows] == ""], batch) for rows, batch in self._rows() if (why[rows] == "").any()]
        manner = f" {_manner(mined[0][1].sliced)}" if len(mined) == 1 else ""
        yield (
            f"{len(chances)} stopes were designed{manner}. They hold {chances['tonnes'].sum():,.0f} t, and "
            f"{held} above the cut-off of {design.cutoff:g} {design.cutoff_unit}."
        )
        for rows, batch in mined if len(mined) > 1 else ():
            bodies = " and ".join(self.stopes[BODY].iloc[rows].value_counts().index)
            yield f"{len(rows)} of the stopes lie in {bodies}, {_manner(batch.sliced)}."
        if len(dropped := pd.Series(why[why != ""]).value_counts()):
            reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
            yield f"{dropped.sum()} more were drawn, but are left out: {reasons}."

    def within_reach(self, why: NDArray[np.object_], margins: Floats, site: Site) -> NDArray[np.object_]:
        """The shortfalls, with that of a body that cannot pay for its access. ``margins`` are dollars by candidate."""
        why, kept = why.copy(), np.flatnonzero(why == "")
        why[kept[~paying_for_access(outcome.named(self.stopes.iloc[kept]), margins[kept], site)]] = outcome.REMOTE
        return why

    def finished(self, why: NDArray[np.object_], grades: Floats, design: Design, site: Site) -> Designed:
        """The mine of the stopes that have no shortfall. ``grades`` are of all the candidates."""
        kept = why == ""
        stopes = outcome.named(self.stopes[kept])
        made = laid_out(stopes, site)
        chances = outcome.stope_chances(stopes, grades[kept], self._cutoffs[kept])
        mine = Mine(made.stopes, by_id(made.developments), made.precedence, made.adjacency)
        rows, first = next((rows, batch) for rows, batch in self._rows() if kept[rows].any())
        shown = self.stopes.iloc[rows[kept[rows]]]
        sections = outcome.sections(first.sliced.raster, shown, first.design) if first.sliced else None
        tables = [chances, outcome.cutoff_curve(chances, design.cutoff), sections]
        if design.cutoff_value is not None:
            tables = [None if table is None else table.rename(columns=outcome.IN_VALUE) for table in tables]
        return Designed(mine, tables[0], tables[1], tables[2], list(self._notes(why, chances, design)))


def _with_tonnes(stopes: pd.DataFrame, tonnes: Floats, known: Floats) -> pd.DataFrame:
    """Rock that is unknown is hoisted as waste. All other rock in a solid has its own grade, so nothing is diluted."""
    ore_t = (tonnes * np.minimum(known, 1)).round(1)
    return stopes.assign(ore_t=ore_t, waste_t=(tonnes.round(1) - ore_t).round(1), dilution=stopes.get("dilution", 0.0))


def _in_bodies(stopes: pd.DataFrame, zone: Zone, nodes: Blocks) -> pd.DataFrame:
    """Each stope belongs to the body that brings it the most."""
    if (zone.bodies == zone.bodies[0]).all():
        return stopes.assign(**{BODY: str(zone.bodies[0])})
    blocks, (names, number) = zone.blocks.locate(nodes.nodes), np.unique(zone.bodies, return_inverse=True)
    brought = np.where(blocks >= 0, zone.drawn_on[blocks], 0)[:, None] * np.eye(len(names))[number[blocks]]
    return stopes.assign(**{BODY: names[nodes.average(brought).argmax(axis=1)]})


def _joined(tables: Sequence[pd.DataFrame], batches: Sequence[Batch]) -> Candidates:
    stopes = pd.concat(tables, ignore_index=True)
    stopes["id"] = [f"S{n + 1}" for n in range(len(stopes))]
    refuse_above(len(stopes), MOST_STOPES, "designed stopes", "raise level_m, section_m or the cut-off")
    return Candidates(stopes, batches)


def drawn_in_drilling(zones: Sequence[Zone], design: Design, cell_m: float) -> tuple[Candidates, Blocks]:
    """Slices of the drilled rock at the usual density, and the nodes of the part of each that is known."""
    tables, batches, known = [], [], []
    for zone, own, sliced in sliced_zones(zones, design):
        assert zone.known is not None
        nodes, tonnes = stope_blocks(sliced.stopes, cell_m), sizes(sliced.stopes).prod(axis=1) * usual_density(design)
        is_known = np.maximum(zone.known(nodes.nodes), _A_LITTLE)
        tables.append(_with_tonnes(_in_bodies(sliced.stopes, zone, nodes), tonnes, nodes.average(is_known)))
        batches.append(Batch(len(sliced.stopes), own, sliced))
        known.append(nodes.part(is_known)[0])
    start = np.r_[0, np.concatenate([np.diff(part.start) for part in known]).cumsum()]
    nodes = Blocks(np.vstack([part.nodes for part in known]), start, True, np.hstack([part.shares for part in known]))
    return _joined(tables, batches), nodes


def _lattice_in_blocks(model: BlockModel, grades: Floats, design: Design) -> pd.DataFrame:
    table = np.r_[grades, np.nan]
    table[np.isnan(table)] = np.nan if model.absent_grade is None else model.absent_grade
    paying = model.centres[grades > design.cutoff]
    seeds = paying if len(paying) > 2 else model.centres
    return lattice_stopes(seeds, lambda points: table[model.locate(points)], design, source="block")


def _valued(stopes: pd.DataFrame, zone: Zone, design: Design, cell_m: float) -> tuple[pd.DataFrame, Floats]:
    """The stopes with their tonnes, and the grades of the part of each that is known."""
    model, shares = zone.blocks, zone.blocks.shares(stopes)
    known: Floats | Bools = np.ones(len(stopes)) if model.absent_grade is not None else shares @ model.known
    grades, graded = np.zeros((len(stopes), *model.grades.shape[1:])), np.flatnonzero(known > 1e-6)
    grades[graded] = model.average(shares[graded], list(stopes["id"].iloc[graded]), least_known=0.0)
    if design.method == "slice":
        nodes = stope_blocks(stopes, cell_m)
        stopes = _in_bodies(stopes, zone, nodes)
        if zone.known:  # Such a zone has no blocks in unknown rock, which has so far counted as barren.
            known = nodes.average(np.maximum(zone.known(nodes.nodes), _A_LITTLE))
            grades = (grades.T / np.maximum(known, design.min_supported)).T
    stopes = _with_tonnes(stopes, model.tonnes(stopes, shares, usual_density(design)), np.asarray(known, dtype=float))
    return model.classed(stopes, shares), grades.round(6)


def drawn_in_blocks(zones: Sequence[Zone], design: Design, cell_m: float) -> tuple[Candidates, Floats]:
    """Stopes that are drawn on one grade for each block, and their own grades in all the blocks' realizations."""
    if design.method == "lattice":
        (zone,) = zones
        stopes, grades = _valued(_lattice_in_blocks(zone.blocks, zone.drawn_on, design), zone, design, cell_m)
        return Candidates.of_lattice(stopes, design), grades
    parts = sliced_zones(zones, design)
    tables, by_part = zip(*(_valued(part.sliced.stopes, part.zone, part.design, cell_m) for part in parts), strict=True)
    batches = [Batch(len(part.sliced.stopes), part.design, part.sliced) for part in parts]
    return _joined(tables, batches), np.concatenate(by_part)
