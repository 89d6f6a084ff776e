"""Draw stopes in drilled rock or in a block model, and make a mine of those that pay."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Bools, Floats
from geoopt.design import outcome
from geoopt.design.extent import Extent
from geoopt.design.lattice import lattice_stopes
from geoopt.design.settings import Design
from geoopt.design.slices import Sliced, slice_stopes
from geoopt.errors import InputError
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.geometry import centres, sizes, solids_of, stope_blocks
from geoopt.mine.layout import lay_out
from geoopt.mine.mine import Mine
from geoopt.mine.sequence import Layout
from geoopt.mine.surface import surface_z
from geoopt.rows import by_id

_A_LITTLE = 1e-9  # A stope with nothing known still needs nodes, until it is dropped.


class Designed(NamedTuple):
    """A designed mine, with the tables and the sentences that describe the design."""

    mine: Mine
    chances: pd.DataFrame
    cutoffs: pd.DataFrame
    sections: pd.DataFrame | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Candidates:
    """Stopes that were drawn, but are not yet judged on the realizations."""

    stopes: pd.DataFrame
    sliced: Sliced | None = None

    def kept(self, grades: Floats, design: Design, surface: Floats | None) -> Bools:
        """Which of them pay on some realizations of their grades, and leave the crown pillar."""
        kept = outcome.acceptable(self.stopes, grades, design)
        if design.crown_m and surface is not None:
            tops = np.array([solid.bounds[1, 2] for solid in solids_of(self.stopes)])
            kept &= tops <= surface_z(surface, centres(self.stopes)) - design.crown_m
            if not kept.any():
                raise InputError(f"no stope that pays lies design.crown_m = {design.crown_m:g} m below the surface")
        if self.sliced is None:
            return kept
        worth = outcome.stope_chances(self.stopes, grades, design.cutoff)["grams_above_cutoff"]
        return self.sliced.keeping_pillars(worth.to_numpy(), kept, design)

    def _manner(self) -> str:
        if self.sliced is None:
            return "as a lattice"
        raster = self.sliced.raster
        faces = "floors and backs" if raster.flat else "walls"
        return (
            f"along an azimuth of {raster.azimuth:g}°, with {faces} that follow a body dipping {self.sliced.dip:.0f}°"
        )

    def finished(self, kept: Bools, grades: Floats, design: Design, layout: Layout, surface: Floats | None) -> Designed:
        """The mine of the stopes that are kept. ``grades`` are those stopes'."""
        stopes = outcome.named(self.stopes[kept])
        made, chances = lay_out(stopes, layout, surface), outcome.stope_chances(stopes, grades, design.cutoff)
        above = chances["grams_above_cutoff"].sum()
        held = f"{above / 1e3:,.0f} kg" if design.cutoff_value is None else f"{above / 1e6:,.1f} M$"
        notes = [
            f"{len(stopes)} stopes were designed {self._manner()}. They hold {chances['tonnes'].sum():,.0f} t, and "
            f"{held} above the cut-off of {design.cutoff:g} {design.cutoff_unit}."
        ]
        if dropped := int((~kept).sum()):
            shallow = ", too near the surface" if design.crown_m else ""
            notes.append(
                f"{dropped} more were drawn, but are below the cut-off, too uncertain{shallow} or too little known."
            )
        mine = Mine(made.stopes, by_id(made.developments), made.precedence, made.adjacency)
        sections = outcome.sections(self.sliced.raster, stopes, design) if self.sliced else None
        tables = [chances, outcome.cutoff_curve(chances, design.cutoff), sections]
        if design.cutoff_value is not None:
            tables = [None if table is None else table.rename(columns=outcome.IN_VALUE) for table in tables]
        return Designed(mine, tables[0], tables[1], tables[2], notes)


def _with_tonnes(stopes: pd.DataFrame, tonnes: Floats, known: Floats) -> pd.DataFrame:
    """Rock that is unknown is hoisted as waste. All other rock in a solid has its own grade, so nothing is diluted."""
    ore_t = (tonnes * np.minimum(known, 1)).round(1)
    return stopes.assign(ore_t=ore_t, waste_t=(tonnes.round(1) - ore_t).round(1), dilution=0.0)


def drawn_in_drilling(extent: Extent, rock: BlockModel, design: Design, cell_m: float) -> tuple[Candidates, Blocks]:
    """Slices of a model of the drilled rock, and the nodes of the part of each that is known."""
    sliced = slice_stopes(rock, rock.grades[:, 0], design)
    solids = stope_blocks(sliced.stopes, cell_m)
    known = np.maximum(extent.known(solids.nodes), _A_LITTLE)
    stopes = _with_tonnes(sliced.stopes, sizes(sliced.stopes).prod(axis=1) * design.density_t_m3, solids.average(known))
    return Candidates(stopes, sliced), solids.part(known)[0]


def _lattice_in_blocks(model: BlockModel, grades: Floats, design: Design) -> pd.DataFrame:
    table = np.r_[grades, np.nan]
    table[np.isnan(table)] = np.nan if model.absent_grade is None else model.absent_grade
    paying = model.centres[grades > design.cutoff]
    seeds = paying if len(paying) > 2 else model.centres
    return lattice_stopes(seeds, lambda points: table[model.locate(points)], design, source="block")


def drawn_in_blocks(model: BlockModel, grades: Floats, design: Design) -> tuple[Candidates, Floats]:
    """Stopes that are drawn on one grade for each block, and their own grades in all the model's realizations."""
    sliced = slice_stopes(model, grades, design) if design.method == "slice" else None
    stopes = sliced.stopes if sliced else _lattice_in_blocks(model, grades, design)
    shares = model.shares(stopes)
    known = np.ones(len(stopes)) if model.absent_grade is not None else shares @ model.known
    dilution = stopes.get("dilution", 0.0)
    stopes = _with_tonnes(stopes, model.tonnes(stopes, shares, design.density_t_m3), known).assign(dilution=dilution)
    stopes = model.classed(stopes, shares)
    realizations, graded = np.zeros((len(stopes), *model.grades.shape[1:])), np.flatnonzero(known > 1e-6)
    realizations[graded] = model.average(shares[graded], list(stopes["id"].iloc[graded]), least_known=0.0).round(6)
    return Candidates(stopes, sliced), realizations
