"""Design stopes on estimated grades: those of drilling, or of a block model. The validation set plays no part."""

from functools import partial

from geoopt.arrays import Bools
from geoopt.design.candidates import Candidates, drawn_in_blocks, drawn_in_drilling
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


def drilled_rock(drilled: Drilled, model: GradeModel, methods: Methods) -> tuple[Extent, BlockModel]:
    """How far the rock is known, and its blocks with the mean of realizations that no schedule sees."""
    bounds = [solid for name in drilled.domains for solid in drilled.wireframes.get(name, ())]
    ore, walls = list(drilled.domains.values()), list(drilled.walls.values())
    extent = Extent(ore, walls, methods.design, methods.simulation.seed, partial(inside_any, bounds))
    is_ore = [name in drilled.domains for name in model.domains]
    grade_at = partial(model.mean_grade, wall_ceiling=_WALL_CEILING * methods.design.cutoff_grade)
    return extent, extent.block_model(grade_at, lambda points: model.chances(points)[is_ore].sum(axis=0))


def candidates_in_drilling(drilled: Drilled, model: GradeModel, methods: Methods) -> tuple[Candidates, Blocks]:
    """The stopes that might pay, and the nodes whose mean is the grade of each."""
    design, discretization = methods.design, methods.discretization
    if design.method == "lattice":
        stopes = lattice_stopes(drilled.samples.points, model.mean_grade, design, drilled.excluded)
        return Candidates(stopes), discretization.blocks(stopes)
    candidates, known = drawn_in_drilling(*drilled_rock(drilled, model, methods), design, discretization.cell_m)
    return candidates, known if discretization.support == "block" else discretization.blocks(candidates.stopes)


def paying_mine(candidates: Candidates, arrays: GradeArrays, methods: Methods) -> tuple[Estimate, Bools]:
    """The estimate of the candidates that pay, and which those are."""
    kept = candidates.kept(arrays.realizations, methods.design)
    arrays = arrays.mapped(lambda values: values[kept])
    designed = candidates.finished(kept, arrays.realizations, methods.design, methods.layout)
    checks = Checks(design=designed.chances, cutoffs=designed.cutoffs, design_sections=designed.sections)
    return Estimate(designed.mine, arrays, checks=checks, notes=tuple(designed.notes)), kept


def from_block_model(model: BlockModel, hold_out: int, methods: Methods) -> Estimate:
    """Stopes on the mean of the realizations but the last ``hold_out``, which become the validation set."""
    seen = model.grades.shape[1] - hold_out
    candidates, grades = drawn_in_blocks(model, model.grades[:, :seen].mean(axis=1, dtype=float), methods.design)
    arrays = GradeArrays.of({"realizations": grades[:, :seen], "validation": grades[:, seen:] if hold_out else None})
    return paying_mine(candidates, arrays, methods)[0]
