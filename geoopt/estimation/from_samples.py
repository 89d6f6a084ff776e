"""From samples to the grades of stopes: fit the domains, design if need be, krige, simulate, and check."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from geoopt.design.foresight import foresee_count
from geoopt.errors import GeooptWarning
from geoopt.estimation import checks, verdict
from geoopt.estimation.designing import candidates_in_drilling, drilled_extent, paying_mine
from geoopt.estimation.domain import Domain
from geoopt.estimation.estimate import DIGITS, Checks, Estimate, GradeArrays
from geoopt.estimation.grouping import Drilled, alike_walls
from geoopt.estimation.model import SEEN, UNSEEN, GradeModel
from geoopt.estimation.settings import DomainKriging, DomainSimulation, Methods, Simulation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import Kriged
from geoopt.mine.geometry import SOLID, centres
from geoopt.mine.mine import Mine
from geoopt.mine.solids import inside_any
from geoopt.progress import Progress

_MOST_NAMED = 10
_WALL_NEIGHBOURS = 64  # Wall rock only dilutes, so its neighbourhood is not worth a search.


def _has_solids(mine: Mine | None, methods: Methods) -> bool:
    return SOLID in mine.stopes if mine else methods.design.method == "slice"


def grade_model(drilled: Drilled, mine: Mine | None, methods: Methods) -> GradeModel:
    """In a solid, the domains that the study leaves out are wall rock, which has its own grade."""
    kriging, simulation, walls = methods.kriging, methods.simulation, {}
    if has_solids := _has_solids(mine, methods):
        walls = alike_walls({name: wall for name, wall in drilled.walls.items() if name not in drilled.wireframes})
        walls |= {name: wall for name, wall in drilled.walls.items() if name in drilled.wireframes}
        wall_kriging = DomainKriging(neighbours=kriging.neighbours or _WALL_NEIGHBOURS, even_holes=False)
        kriging = kriging.model_copy(update={"by_domain": dict.fromkeys(walls, wall_kriging) | kriging.by_domain})
        wall_simulation = dict.fromkeys(walls, DomainSimulation(even_holes=False, variogram_draws=()))
        simulation = simulation.model_copy(update={"by_domain": wall_simulation | simulation.by_domain})
    bounded = has_solids or len(drilled.domains) > 1 or not methods.lists_domains
    bounds = {name: partial(inside_any, solids) for name, solids in drilled.wireframes.items() if bounded}
    return GradeModel({**drilled.domains, **walls}, kriging, simulation, methods.treatment, bounds, set(walls))


def _domain_notes(model: GradeModel, methods: Methods) -> Iterator[str]:
    if len(model.domains) > 1:
        yield f"Domains {', '.join(model.domains)} are estimated apart, and their contacts vary between realizations."
    for name, domain in model.domains.items():
        asked = methods.kriging.of_domain(name), methods.simulation.of_domain(name)
        for note in checks.domain_notes(domain, methods.treatment.cap_grade, *asked):
            yield f"Domain {name}: {note}" if len(model.domains) > 1 else note


def _main_domain(model: GradeModel, blocks: Blocks) -> str:
    """The fitted domain that brings the stopes the most metal. The figures and the verdict are of this one."""
    shares = blocks.average(model.chances(blocks).T).sum(axis=0)
    metal = {
        name: (isinstance(domain, Domain), share * domain.drilled.mean)
        for (name, domain), share in zip(model.domains.items(), shares, strict=True)
    }
    return max(metal, key=lambda name: metal[name])


def _simulated(
    model: GradeModel, blocks: Blocks, asked: Simulation, checked: str | None, progress: Progress
) -> tuple[GradeArrays, Checks]:
    """Both sets of realizations, and what the first of them reproduce of the ``checked`` domain."""
    counts, done, reproduced = {SEEN: asked.realizations, UNSEEN: asked.validation_realizations}, 0, Checks()

    def watch(name: str, parts: Blocks, batch: Batch) -> None:
        nonlocal done, reproduced
        done += len(batch.numbers)
        progress("Estimating", 0.5 + 0.4 * done / sum(counts.values()) / len(model.domains), "simulating")
        if name == checked and not reproduced and isinstance(domain := model.domains[name], Domain):
            reproduced = checks.reproduction_tables(domain, parts, batch)

    sets = model.streams(blocks, counts, watch)
    arrays = GradeArrays.of({"realizations": sets[SEEN], "validation": sets[UNSEEN] if counts[UNSEEN] else None})
    return arrays, reproduced


def _kriging_warnings(grades: Estimate, kriged: Kriged) -> Iterator[str]:
    mine, arrays = grades.mine, grades.arrays
    tonnes = mine.stopes["ore_t"].to_numpy(float)
    if count := int(kriged.unsupported.sum()):
        names = ", ".join(np.array(mine.stope_ids)[kriged.unsupported][:_MOST_NAMED])
        yield f"{count} stopes have no sample in reach, so their grades are little more than the mean: {names}"
    if count := int((kriged.raised > 0).sum()):
        added = tonnes @ kriged.raised / max(tonnes @ kriged.estimate, 1e-12)
        yield f"{count} negative kriged grades were raised to 0, which adds {added:.2%} to the metal"
    simulated = [values for values in (arrays.realizations, arrays.validation) if values is not None]
    yield from verdict.disagreement(kriged.estimate, np.hstack(simulated), tonnes)


def _boxes_in_walls(drilled: Drilled, mine: Mine, blocks: Blocks) -> Iterator[str]:
    if SOLID in mine.stopes or not len(drilled.excluded):
        return
    to_ore, to_wall = (KDTree(points).query(blocks.nodes)[0] for points in (drilled.samples.points, drilled.excluded))
    if (outside := blocks.average(to_ore < to_wall) < 0.5 * mine.stopes["ore_t"].to_numpy() / mine.fill_t).any():
        names = ", ".join(np.array(mine.stope_ids)[outside][:_MOST_NAMED])
        yield (
            f"the ore of {outside.sum()} stopes lies mostly nearer to domains that samples.domains leaves out, yet "
            f"has the grade of those that it lists; list them too: {names}"
        )


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, GeooptWarning, 2)


def _judged(grades: Estimate, name: str, domain: Domain) -> Estimate:
    """The estimate with its main domain's variograms, and a verdict on that domain as its first note."""
    assert domain.kriging.variogram and domain.simulation.variogram
    holes, skill = domain.drilled.hole_count, checks.left_out_skill(domain)
    words, covered = "There is one hole, so nothing could be tested.", None
    if skill:
        covered = checks.left_out_coverage(domain)
        words = verdict.trust(skill, float(np.interp(0.8, covered["level"], covered["covered"])), holes)
    if name:
        words += f" This is domain {name}."
    _warn(verdict.domain_warnings(name, holes, skill))
    variograms = {"score": domain.simulation.variogram, "grade": domain.kriging.variogram}
    notes = (verdict.VERDICT + words, *grades.notes)
    return replace(grades, variograms=variograms, checks=replace(grades.checks, coverage=covered), notes=notes)


def _with_figures(grades: Estimate, model: GradeModel, domain: Domain) -> Estimate:
    """The estimate with the tables that only the report needs."""
    estimates = {model: grades.grades_for(model) for model in ("ok", "etype")}
    swaths = checks.swaths(domain, Blocks.of(centres(grades.mine.stopes)), estimates)
    tables = replace(checks.sample_tables(domain), holes=checks.hole_traces(model.domains), swaths=swaths)
    return replace(grades, checks=grades.checks.joined(tables))


def _described(grades: Estimate, model: GradeModel, methods: Methods, reproduced: Checks) -> Estimate:
    """The estimate with an account of all that was fitted."""
    kriging, simulation = (section.model_dump(exclude_none=True) for section in model.settled())
    return replace(
        grades,
        checks=replace(grades.checks.joined(reproduced), statistics=checks.statistics(model.domains)),
        notes=(*_domain_notes(model, methods), *grades.notes),
        settled={"kriging": kriging, "simulation": simulation},
    )


def from_samples(drilled: Drilled, mine: Mine | None, methods: Methods, figures: bool, progress: Progress) -> Estimate:
    """The grades of a mine's stopes, or of stopes that are designed here if there is no mine."""
    extent = drilled_extent(drilled, methods) if not mine and methods.design.method == "slice" else None
    if extent:
        foresee_count(extent.rough_ore_m3(methods.design.cutoff_grade), methods.design)
    progress("Estimating", 0.0, "fitting variograms")
    model = grade_model(drilled, mine, methods)
    if mine:
        blocks = methods.discretization.blocks(mine.stopes)
        _warn(_boxes_in_walls(drilled, mine, blocks))
    else:
        progress("Estimating", 0.2, "designing stopes")
        candidates, blocks = candidates_in_drilling(drilled, extent, model, methods)

    progress("Estimating", 0.4, "kriging")
    kriged, main = model.krige(blocks), _main_domain(model, blocks)
    arrays, reproduced = _simulated(model, blocks, methods.simulation, main if figures else None, progress)
    arrays = replace(arrays, ok=kriged.estimate, ok_variance=kriged.variance, ok_slope=kriged.slope)
    arrays = arrays.mapped(lambda values: values.round(DIGITS))
    if mine:
        grades = Estimate(mine, arrays)
    else:
        grades, kept = paying_mine(candidates, arrays, methods)
        kriged = Kriged(**{name: values[kept] for name, values in vars(kriged).items()})

    progress("Estimating", 0.9, "checking")
    _warn(_kriging_warnings(grades, kriged))
    grades = _described(grades, model, methods, reproduced)
    if isinstance(domain := model.domains[main], Domain):
        grades = _judged(grades, main, domain)
        if figures:
            grades = _with_figures(grades, model, domain)
    return grades
