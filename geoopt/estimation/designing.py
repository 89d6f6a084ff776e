"""Design stopes on estimated grades. The validation set plays no part."""

from dataclasses import replace
from functools import partial

from geoopt.arrays import Bools
from geoopt.design.candidates import Candidates, drawn_in_drilling
from geoopt.design.extent import Extent
from geoopt.design.lattice import lattice_stopes
from geoopt.design.settings import Design
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.estimate import Checks, Estimate, GradeArrays, bare_accounts
from geoopt.estimation.grouping import Drilled
from geoopt.estimation.joint import JointModel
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


def drilled_rock(assayed: Assayed, extent: Extent, model: JointModel, methods: Methods) -> BlockModel:
    """Blocks of the known rock in the unit of the cut-off, from the mean of realizations that no schedule sees."""
    is_ore = [name in assayed.by_metal[0].domains for name in model.first.domains]
    mean_at = partial(model.mean_at, weights=methods.weights, wall_ceiling=_WALL_CEILING * methods.design.cutoff)
    rock = extent.block_model(mean_at, lambda points: model.first.chances(points)[is_ore].sum(axis=0))
    return replace(rock, density=assayed.density_at(rock.centres))


def _weighed(candidates: Candidates, blocks: Blocks, assayed: Assayed, design: Design) -> Candidates:
    """The stopes with their tonnes at the measured densities, if there are any."""
    if (density := assayed.density_at(blocks.nodes)) is None:
        return candidates
    heavier, stopes = blocks.average(density) / design.density_t_m3, candidates.stopes
    return replace(
        candidates, stopes=stopes.assign(**{name: (stopes[name] * heavier).round(1) for name in ("ore_t", "waste_t")})
    )


def candidates_in_drilling(
    assayed: Assayed, extent: Extent | None, model: JointModel, methods: Methods
) -> tuple[Candidates, Blocks]:
    """The stopes that might pay, and the nodes whose mean is the grade of each. A lattice needs no extent."""
    design, discretization = methods.design, methods.discretization
    if extent is None:
        rock, mean_at = assayed.combined(methods.weights), partial(model.mean_at, weights=methods.weights)
        candidates, known = Candidates(lattice_stopes(rock.samples.points, mean_at, design, rock.excluded)), None
    else:
        blocks = drilled_rock(assayed, extent, model, methods)
        candidates, known = drawn_in_drilling(extent, blocks, design, discretization.cell_m)
    if known is None or discretization.support != "block":
        known = discretization.blocks(candidates.stopes)
    return _weighed(candidates, known, assayed, design), known


def paying_mine(candidates: Candidates, arrays: GradeArrays, methods: Methods) -> tuple[Estimate, Bools]:
    """The estimate of the candidates that pay, and which those are."""
    judged = methods.against_cutoff(arrays.realizations)
    kept = candidates.kept(judged, methods.design, methods.surface)
    designed = candidates.finished(kept, judged[kept], methods.design, methods.layout, methods.surface)
    checks = Checks(design=designed.chances, cutoffs=designed.cutoffs, design_sections=designed.sections)
    arrays, accounts = arrays.mapped(lambda values: values[kept]), bare_accounts(methods.metals)
    return Estimate(designed.mine, arrays, checks=checks, notes=tuple(designed.notes), metals=accounts), kept
