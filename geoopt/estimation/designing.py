"""Design stopes on estimated grades. The validation set plays no part."""

from functools import partial

from geoopt.arrays import Bools
from geoopt.design.candidates import Candidates, drawn_in_drilling
from geoopt.design.extent import Extent
from geoopt.design.lattice import lattice_stopes
from geoopt.estimation.estimate import Checks, Estimate, GradeArrays
from geoopt.estimation.grouping import Drilled
from geoopt.estimation.model import GradeModel
from geoopt.estimation.settings import Methods
from geoopt.geostats.blocks import Blocks
from geoopt.mine.block_model import BlockModel
from geoopt.mine.solids import inside_any

_WALL_CEILING = 0.9  # of the cut-off: no stope is drawn for the sake of a domain that the study leaves out


def drilled_extent(drilled: Drilled, methods: Methods) -> Extent:
    """How far the drilling knows the rock."""
    bounds = [solid for name in drilled.domains for solid in drilled.wireframes.get(name, ())]
    ore, walls = list(drilled.domains.values()), list(drilled.walls.values())
    return Extent(ore, walls, methods.design, methods.simulation.seed, partial(inside_any, bounds))


def drilled_rock(drilled: Drilled, extent: Extent, model: GradeModel, cutoff: float) -> BlockModel:
    """Blocks of the known rock, with the mean of realizations that no schedule sees."""
    is_ore = [name in drilled.domains for name in model.domains]
    grade_at = partial(model.mean_grade, wall_ceiling=_WALL_CEILING * cutoff)
    return extent.block_model(grade_at, lambda points: model.chances(points)[is_ore].sum(axis=0))


def candidates_in_drilling(
    drilled: Drilled, extent: Extent | None, model: GradeModel, methods: Methods
) -> tuple[Candidates, Blocks]:
    """The stopes that might pay, and the nodes whose mean is the grade of each. A lattice needs no extent."""
    design, discretization = methods.design, methods.discretization
    if extent is None:
        stopes = lattice_stopes(drilled.samples.points, model.mean_grade, design, drilled.excluded)
        return Candidates(stopes), discretization.blocks(stopes)
    rock = drilled_rock(drilled, extent, model, design.cutoff_grade)
    candidates, known = drawn_in_drilling(extent, rock, design, discretization.cell_m)
    return candidates, known if discretization.support == "block" else discretization.blocks(candidates.stopes)


def paying_mine(candidates: Candidates, arrays: GradeArrays, methods: Methods) -> tuple[Estimate, Bools]:
    """The estimate of the candidates that pay, and which those are."""
    kept = candidates.kept(arrays.realizations, methods.design, methods.surface)
    arrays = arrays.mapped(lambda values: values[kept])
    designed = candidates.finished(kept, arrays.realizations, methods.design, methods.layout, methods.surface)
    checks = Checks(design=designed.chances, cutoffs=designed.cutoffs, design_sections=designed.sections)
    return Estimate(designed.mine, arrays, checks=checks, notes=tuple(designed.notes)), kept
