"""Design a study's stopes, from its drilling or from its block model. The validation set plays no part."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Bools, Floats
from geoopt.design import outcome
from geoopt.design.extent import Extent
from geoopt.design.lattice import lattice_stopes
from geoopt.design.settings import Design
from geoopt.design.slices import Sliced, slice_stopes
from geoopt.estimation.model import GradeModel
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.estimate import Estimate
from geoopt.mine.geometry import sizes
from geoopt.mine.layout import lay_out
from geoopt.mine.mine import Mine
from geoopt.mine.solids import inside_any
from geoopt.study.inputs import by_id
from geoopt.study.study import Study

_WALL_CEILING = 0.9  # of the cut-off: no stope is drawn for the sake of a domain that the study leaves out
_SOME_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class Candidates:
    """Stopes that were drawn, but are not yet judged on the realizations."""

    stopes: pd.DataFrame
    sliced: Sliced | None = None

    def kept(self, grades: Floats, design: Design) -> Bools:
        kept = outcome.acceptable(self.stopes, grades, design)
        if self.sliced is None:
            return kept
        worth = outcome.stope_chances(self.stopes, grades, design.cutoff_grade)["grams_above_cutoff"]
        return self.sliced.keeping_pillars(worth.to_numpy(), kept, design)

    def finished(self, study: Study, kept: Bools, grades: Floats) -> tuple[Mine, dict[str, pd.DataFrame], list[str]]:
        """The mine of the stopes that are kept, with the design's tables and notes. ``grades`` are those stopes'."""
        design, stopes = study.settings.design, outcome.named(self.stopes[kept])
        made = lay_out(stopes, study.settings.layout)
        chances = outcome.stope_chances(stopes, grades, design.cutoff_grade)
        tables = {"design": chances, "cutoffs": outcome.cutoff_curve(chances, design.cutoff_grade)}
        how = "as a lattice"
        if self.sliced:
            raster = self.sliced.raster
            tables["design_sections"] = outcome.sections(raster, stopes, design)
            follow = "floors and backs" if raster.flat else "walls"
            how = f"along an azimuth of {raster.azimuth:g}°, "
            how += f"with {follow} that follow a body dipping {self.sliced.dip:.0f}°"
        notes = [
            f"{len(stopes)} stopes were designed {how}. They hold {chances['tonnes'].sum():,.0f} t, and "
            f"{chances['grams_above_cutoff'].sum() / 1e3:,.0f} kg above the cut-off of {design.cutoff_grade:g} g/t."
        ]
        if dropped := int((~kept).sum()):
            notes.append(f"{dropped} more were drawn, but are below the cut-off, too uncertain or too little known.")
        return Mine(made.stopes, by_id(made.developments), made.precedence, made.adjacency), tables, notes


def _with_tonnes(stopes: pd.DataFrame, tonnes: Floats, known: Floats) -> pd.DataFrame:
    """Rock that is unknown is hoisted as waste. All other rock in a solid has its own grade, so nothing is diluted."""
    ore_t = (tonnes * np.minimum(known, 1)).round(1)
    return stopes.assign(ore_t=ore_t, waste_t=(tonnes.round(1) - ore_t).round(1), dilution=0.0)


def from_drilling(study: Study, model: GradeModel) -> tuple[Candidates, Blocks]:
    """Stopes on the mean of realizations that no schedule sees, and the nodes of their known rock."""
    settings, design = study.settings, study.settings.design
    assert study.samples is not None
    if design.method == "lattice":
        stopes = lattice_stopes(study.samples.points, model.mean_grade, design, study.excluded)
        return Candidates(stopes), settings.discretization.blocks(stopes)
    walls = [name for name in model.domains if name not in study.domains]
    bounds = [solid for name in study.domains for solid in study.wireframes.get(name, ())]
    extent = Extent(
        list(study.domains.values()),
        list(study.walls.values()),
        design,
        settings.simulation.seed,
        partial(inside_any, bounds),
    )
    grade_at = partial(model.mean_grade, wall_ceiling=_WALL_CEILING * design.cutoff_grade)

    def likely_ore(points: Floats) -> Bools:
        """Cells of a lattice that may hold ore, and their neighbours."""
        chance = model.chances(points)[[name not in walls for name in model.domains]].sum(axis=0)
        some = np.vstack([points[chance * extent.known(points) > _SOME_CHANCE], extent.ore.points])
        step = KDTree(points).query(points[0], 2)[0][1]
        return np.asarray(KDTree(some).query(points)[0] <= 1.01 * step)

    rock = extent.block_model(grade_at, likely_ore)
    sliced = slice_stopes(rock, rock.grades[:, 0], design)
    solids = settings.discretization.model_copy(update={"support": "block"}).blocks(sliced.stopes)
    # A stope with nothing known still needs nodes, until it is dropped.
    known = np.maximum(extent.known(solids.nodes), 1e-9)
    stopes = _with_tonnes(sliced.stopes, sizes(sliced.stopes).prod(axis=1) * design.density_t_m3, solids.average(known))
    blocks = (
        solids.part(known)[0] if settings.discretization.support == "block" else settings.discretization.blocks(stopes)
    )
    return Candidates(stopes, sliced), blocks


def _lattice_in_blocks(model: BlockModel, grades: Floats, design: Design) -> pd.DataFrame:
    table = np.r_[grades, np.nan]
    table[np.isnan(table)] = np.nan if model.absent_grade is None else model.absent_grade
    paying = model.centres[grades > design.cutoff_grade]
    seeds = paying if len(paying) > 2 else model.centres
    return lattice_stopes(seeds, lambda points: table[model.locate(points)], design, source="block")


def from_block_model(study: Study) -> Estimate:
    """Stopes on the mean of the realizations that are not held out, with their grades."""
    model, design, named = study.block_model, study.settings.design, study.settings.grades
    assert model is not None and named is not None
    seen = model.grades.shape[1] - named.hold_out
    mean = model.grades[:, :seen].mean(axis=1, dtype=float)
    sliced = slice_stopes(model, mean, design) if design.method == "slice" else None
    stopes = sliced.stopes if sliced else _lattice_in_blocks(model, mean, design)
    shares = model.shares(stopes)
    known = np.ones(len(stopes)) if model.absent_grade is not None else shares @ model.known
    dilution = stopes.get("dilution", 0.0)
    stopes = _with_tonnes(stopes, model.tonnes(stopes, shares, design.density_t_m3), known).assign(dilution=dilution)
    grades, some = np.zeros((len(stopes), model.grades.shape[1])), np.flatnonzero(known > 1e-6)
    grades[some] = model.average(shares[some], list(stopes["id"].iloc[some]), least_known=0.0).round(6)
    candidates = Candidates(stopes, sliced)
    kept = candidates.kept(grades[:, :seen], design)
    mine, tables, notes = candidates.finished(study, kept, grades[kept, :seen])
    arrays = {"realizations": grades[kept, :seen], "validation": grades[kept, seen:] if named.hold_out else None}
    return Estimate(mine, arrays, checks=tables, notes=(*study.notes, *notes))
