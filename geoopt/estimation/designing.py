"""Design stopes on estimated grades. The validation set plays no part."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geoopt.access.notes import development_notes
from geoopt.access.ore_drives import with_ore_drives
from geoopt.access.stability import wall_table, with_sloughing
from geoopt.arrays import Floats
from geoopt.design.candidates import Candidates, drawn_in_drilling
from geoopt.design.lattice import lattice_stopes
from geoopt.design.settings import usual_density
from geoopt.design.zones import Zone, zones_of_bodies
from geoopt.economics.rules_of_thumb import stoping_cost_per_t
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.estimate import DIGITS, Checks, Estimate, GradeArrays, bare_accounts
from geoopt.estimation.joint import JointModel
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods
from geoopt.geology.rocks import body_chances
from geoopt.geostats.blocks import Blocks

_WALL_CEILING = 0.9  # of the cut-off: no stope is drawn for the sake of the wall rock
_ROUGH_PIECES = 32  # A few holes' worth, so that a rough grade is about as smooth as a kriged one.
_ROUGH_POINTS = 5000


def _rough_at(geology: Geology, points: Floats) -> tuple[Floats, Floats | None]:
    """Each body's chance times the mean of its nearest core, with barren walls; and any measured density."""
    core, owner, grades = geology.bodies.core, geology.bodies.of_piece, np.zeros(len(points))
    chances = body_chances(geology.bodies.shapes, points, geology.cuts)
    for number, (shape, chance) in enumerate(zip(geology.bodies.shapes, chances, strict=False)):
        if len(pieces := np.flatnonzero((owner == number) & core.is_assayed)) and (there := chance > 0).any():
            tree, ranks = KDTree(shape.own(core.points[pieces])), range(1, min(_ROUGH_PIECES, len(pieces)) + 1)
            nearest = pieces[tree.query(shape.own(points[there]), ranks, workers=-1)[1]]
            grades[there] += chance[there] * np.average(geology.values[nearest], 1, core.lengths[nearest])
    return grades, geology.assayed.density_at(points)


def rough_ore_m3(geology: Geology, cutoff: float) -> float:
    """The volume that is likely to be above a cut-off. No variogram is fitted for it."""
    volume_m3 = 0.0
    for shape in geology.bodies.shapes:
        if len(points := shape.filling.points):
            pays = _rough_at(geology, points[:: len(points) // _ROUGH_POINTS + 1])[0] > cutoff
            volume_m3 += pays.mean() * len(points) * shape.filling.cell_m3
    return float(volume_m3)


def density_at(points: Floats, by_domain: Floats, assayed: Assayed, methods: Methods) -> Floats:
    """Measured densities take the place of the study's, unless it gives its own by domain."""
    measured = None if isinstance(methods.design.density_t_m3, dict) else assayed.density_at(points)
    return by_domain if measured is None else measured


def drilled_zones(geology: Geology, model: JointModel | None, methods: Methods) -> list[Zone]:
    """The known rock, at the mean of realizations that no schedule sees; or with no model, at its rough grades."""

    def rock_at(points: Floats) -> tuple[Floats, Floats | None]:
        if model is None:
            return _rough_at(geology, points)
        grades, density = model.expected_at(points, methods.weights, _WALL_CEILING * methods.design.cutoff)
        return grades, density_at(points, density, geology.assayed, methods)

    changes = {name: body.design for name, body in methods.bodies.items()}
    return zones_of_bodies(geology.bodies.modelled, methods.design, changes, rock_at)


def weighed(stopes: pd.DataFrame, density: Floats, methods: Methods) -> pd.DataFrame:
    """Stopes whose tonnes were at the usual density, with those at their own."""
    heavier = density / usual_density(methods.design)
    if np.allclose(heavier, 1):
        return stopes
    return stopes.assign(**{name: (stopes[name] * heavier).round(1) for name in ("ore_t", "waste_t")})


def candidates_in_drilling(
    assayed: Assayed, geology: Geology | None, model: JointModel, methods: Methods
) -> tuple[Candidates, Blocks]:
    """The stopes that might pay, at the usual density, and the nodes whose mean is the grade of each."""
    design, discretization = methods.design, methods.discretization
    if geology and design.method == "slice":
        candidates, known = drawn_in_drilling(drilled_zones(geology, model, methods), design, discretization.cell_m)
        return candidates, known if discretization.support == "block" else discretization.blocks(candidates.stopes)
    rock, expected_at = assayed.combined(methods.weights), partial(model.expected_at, weights=methods.weights)
    stopes = lattice_stopes(rock.samples.points, lambda points: expected_at(points)[0], design, rock.excluded)
    return Candidates.of_lattice(stopes, design), discretization.blocks(stopes)


def _margins(stopes: pd.DataFrame, grades: Floats, methods: Methods) -> Floats:
    """Dollars by stope, before development, from realizations in the unit of the cut-off."""
    money, tonnes = methods.site.economics, stopes["ore_t"] * (1 + stopes["dilution"]) + stopes["waste_t"]
    revenue = stopes["ore_t"] * grades.mean(axis=1) * methods.cutoff_worth * money.mining_recovery
    return np.maximum(revenue - tonnes * stoping_cost_per_t(money), 0).to_numpy()


def paying_mine(candidates: Candidates, arrays: GradeArrays, methods: Methods) -> tuple[Estimate, NDArray[np.object_]]:
    """The estimate of the candidates that pay, with all their ore still in them; and why any other is left out."""
    candidates = replace(candidates, stopes=with_sloughing(candidates.stopes, methods.rocks))
    judged = methods.against_cutoff(arrays.realizations)
    why = candidates.shortfalls(judged, methods.site.surface)
    why = candidates.within_reach(why, _margins(candidates.stopes, judged, methods), methods.site)
    designed = candidates.finished(why, judged, methods.design, methods.site)
    checks = Checks(design=designed.chances, cutoffs=designed.cutoffs, design_sections=designed.sections)
    arrays, accounts = arrays.mapped(lambda values: values[why == ""]), bare_accounts(methods.metals)
    return Estimate(designed.mine, arrays, checks=checks, notes=tuple(designed.notes), metals=accounts), why


def with_walls(grades: Estimate, methods: Methods) -> Estimate:
    return replace(grades, checks=replace(grades.checks, stability=wall_table(grades.mine.stopes, methods.rocks)))


def driven(grades: Estimate, methods: Methods) -> Estimate:
    """The estimate of designed stopes, once their drives have taken their share of the ore."""
    mine, weights = with_ore_drives(grades.mine)

    def of_sources(values: Floats) -> Floats:
        return np.asarray((weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:]).round(DIGITS))

    return with_walls(replace(grades, mine=mine, arrays=grades.arrays.mapped(of_sources)), methods)


def with_development_notes(grades: Estimate, methods: Methods) -> Estimate:
    return replace(grades, notes=(*grades.notes, *development_notes(grades.mine, methods.site)))
