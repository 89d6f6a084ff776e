"""From samples to the grades of stopes: fit the domains, design if need be, krige, simulate, and check."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.compiled import with_one_blas_thread
from geoopt.design.foresight import foresee_count
from geoopt.economics.metals import Metals, NamedMetal
from geoopt.errors import GeooptWarning
from geoopt.estimation import body_checks, checks, verdict
from geoopt.estimation.assayed import Assayed, relative_weights
from geoopt.estimation.chain import Drawn
from geoopt.estimation.crossings import body_scores, quick_crossings
from geoopt.estimation.deposit import Need, found_geology, geology_to_slice, grade_model
from geoopt.estimation.designing import (
    candidates_in_drilling,
    density_at,
    driven,
    paying_mine,
    rough_ore_m3,
    weighed,
    with_development_notes,
    with_walls,
)
from geoopt.estimation.domain import Domain
from geoopt.estimation.estimate import DIGITS, Checks, Estimate, GradeArrays, bare_accounts
from geoopt.estimation.grouping import Drilled
from geoopt.estimation.inventory import of_bodies
from geoopt.estimation.joint import JointModel
from geoopt.estimation.mixing import Mixture
from geoopt.estimation.model import SEEN, UNSEEN, GradeModel
from geoopt.estimation.ore import Geology
from geoopt.estimation.settings import Methods, Simulation
from geoopt.estimation.statement import with_resource
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.kriging import Kriged
from geoopt.mine.geometry import BODY, SOLID, centres
from geoopt.mine.mine import Mine
from geoopt.notes import Kind, about_metal, is_warning, message_of
from geoopt.progress import Progress

_MOST_NAMED = 10
_CHECKED_NODES = 50_000
_NOTABLE = 0.005  # of the metal. A smaller correction gets a note, and no warning.


def _domain_notes(model: GradeModel, metal: NamedMetal, methods: Methods) -> Iterator[str]:
    cap_grade = metal.terms.cap_grade or methods.treatment.cap_grade
    for name, domain in model.domains.items():
        for note in checks.domain_notes(domain, cap_grade, *model.asked_of(name), metal.unit):
            yield f"Domain {name}: {note}" if len(model.domains) > 1 else note


def _shared_notes(model: JointModel) -> Iterator[str]:
    if len(domains := model.chains) > 1:
        yield f"Domains {', '.join(domains)} are estimated apart, and their contacts vary between realizations."
    yield from model.notes()


def _main_domain(model: JointModel, mixture: Mixture, weights: Floats) -> str:
    """The fitted domain that brings the stopes the most. The figures and the verdict on the grades are of this one."""
    shares = mixture.likely.sum(axis=1)
    brought = {
        name: (bool(chain.links), share * model.means(name, weights).sum())
        for (name, chain), share in zip(model.chains.items(), shares, strict=True)
    }
    return max(brought, key=lambda name: brought[name])


class _Reproduced(NamedTuple):
    """What the first realizations reproduce of the main domain: each metal's own checks, and those between them."""

    by_metal: dict[int, Checks]
    cross_plots: pd.DataFrame | None = None


def _reproduced(model: JointModel, parts: Blocks, drawn: Drawn) -> _Reproduced:
    chosen = np.random.default_rng(0).permutation(len(parts.nodes))[:_CHECKED_NODES]
    nodes, scores, names = parts.nodes[chosen], drawn.point_scores(chosen), model.metals.names
    domains = {link.metal: link.domain for link in sorted(drawn.links, key=lambda link: link.metal)}
    return _Reproduced(
        {m: checks.reproduction_tables(domain, nodes, scores[m]) for m, domain in domains.items()},
        checks.cross_plots({names[m]: domains[m] for m in domains}, nodes, {names[m]: scores[m] for m in domains}),
    )


def _simulated(
    model: JointModel, mixture: Mixture, asked: Simulation, checked: str | None, progress: Progress
) -> tuple[GradeArrays, _Reproduced]:
    """Both sets of realizations, and what the first of them reproduce of the ``checked`` domain."""
    counts, done, reproduced = {SEEN: asked.realizations, UNSEEN: asked.validation_realizations}, 0, _Reproduced({})

    def watch(name: str, parts: Blocks, drawn: Drawn) -> None:
        nonlocal done, reproduced
        done += len(drawn.batches[0].numbers)
        progress("Estimating", 0.5 + 0.4 * done / sum(counts.values()) / len(model.chains), "simulating")
        if name == checked and not reproduced.by_metal:
            reproduced = _reproduced(model, parts, drawn)

    drawn, joined = mixture.drawn(model.chains, counts, watch), model.metals.joined
    sets = {
        "realizations": joined(drawn[SEEN].grades),
        "validation": joined(drawn[UNSEEN].grades) if counts[UNSEEN] else None,
    }
    if len(model.rocks.parts) > 1:
        sets["shapes"] = joined(drawn[UNSEEN if counts[UNSEEN] else SEEN].shaped)
    arrays = GradeArrays.of(sets)
    return arrays, reproduced


def _with_kriged(arrays: GradeArrays, kriged: Sequence[Kriged], metals: Metals) -> GradeArrays:
    ok, variance, slope = (
        metals.joined([getattr(of_metal, name) for of_metal in kriged]) for name in ("estimate", "variance", "slope")
    )
    return replace(arrays, ok=ok, ok_variance=variance, ok_slope=slope).mapped(lambda values: values.round(DIGITS))


def _raising(grades: Estimate, kriged: Kriged) -> tuple[float, str]:
    """The share that is added to the metal by raising negative kriged grades to 0, and the words for it."""
    tonnes = grades.mine.stopes["ore_t"].to_numpy(float)
    added, count = float(tonnes @ kriged.raised / max(tonnes @ kriged.estimate, 1e-12)), (kriged.raised > 0).sum()
    return added, f"{count} negative kriged grades were raised to 0, which adds {added:.2%} to the metal"


def _kriging_warnings(grades: Estimate, kriged: Kriged) -> Iterator[str]:
    mine, arrays = grades.mine, grades.arrays
    tonnes = mine.stopes["ore_t"].to_numpy(float)
    if count := int(kriged.unsupported.sum()):
        names = ", ".join(np.array(mine.stope_ids)[kriged.unsupported][:_MOST_NAMED])
        yield f"{count} stopes have no sample in reach, so their grades are little more than the mean: {names}"
    if (raised := _raising(grades, kriged))[0] >= _NOTABLE:
        yield raised[1]
    simulated = [values for values in (arrays.realizations, arrays.validation) if values is not None]
    yield from verdict.disagreement(kriged.estimate, np.hstack(simulated), tonnes, grades.unit)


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


def _warn(messages: Iterable[str], metal: str = "") -> None:
    for message in messages:
        warnings.warn(about_metal(message, metal), GeooptWarning, 2)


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
    _warn(verdict.domain_warnings(name, holes, skill), grades.metal)
    variograms = {"score": domain.simulation.variogram, "grade": domain.kriging.variogram}
    notes = (Kind.VERDICT.saying(words), *grades.notes)
    return replace(grades, variograms=variograms, checks=replace(grades.checks, coverage=covered), notes=notes)


def _with_figures(grades: Estimate, model: GradeModel, main: str, domain: Domain) -> Estimate:
    """The estimate with the tables that only the report needs."""
    number, stopes = list(model.domains).index(main), grades.mine.stopes
    part, tables = model.contacts.part_of(number), checks.sample_tables(domain)
    own = np.ones(len(stopes), dtype=bool)
    if part.shape and BODY in stopes:  # The stopes of other bodies have other samples.
        own = (stopes[BODY] == stopes[BODY].iloc[part.shape.chance(centres(stopes)).argmax()]).to_numpy()
    estimates = {method: grades.grades_for(method)[own] for method in ("ok", "etype")}
    swaths = checks.swaths(domain, part.refolded(domain.samples.points), Blocks.of(centres(stopes)[own]), estimates)
    if (outliers := tables.outliers) is not None:
        outliers[["x", "y", "z"]] = part.refolded(centres(outliers))
    return replace(grades, checks=grades.checks.joined(replace(tables, swaths=swaths)))


def _described(
    grades: Estimate, model: GradeModel, main: str, notes: Iterable[str], figures: Checks | None
) -> Estimate:
    """One metal's estimate with an account of all that was fitted, and with the tables of any ``figures``."""
    tables = replace(grades.checks.joined(figures or Checks()), statistics=checks.statistics(model.domains))
    grades = replace(grades, checks=tables, notes=(*notes, *grades.notes))
    if isinstance(domain := model.domains[main], Domain):
        grades = _judged(grades, main, domain)
        if figures is not None:
            grades = _with_figures(grades, model, main, domain)
    return grades


def _with_bodies(grades: Estimate, geology: Geology, model: JointModel, methods: Methods, figures: bool) -> Estimate:
    """The estimate with its bodies; and for the report, with a verdict on each from left-out holes."""
    _warn(message_of(note) for note in geology.notes if is_warning(note))
    table = body_checks.body_table(geology, model, grades.mine.stopes, methods)
    notes = [*(note for note in geology.notes if not is_warning(note)), *body_checks.body_notes(table, model)]
    crossed = quick_crossings(geology, model).table(methods.weights) if figures else None
    if crossed is not None:
        notes += [Kind.VERDICT.saying(words) for words in verdict.trust_in_bodies(body_scores(crossed))]
    return replace(
        grades,
        checks=replace(grades.checks, bodies=table, crossings=crossed),
        notes=(*notes, *grades.notes),
        bodies={name: shape.solids for name, shape in geology.bodies.modelled if shape.solids},
    )


@with_one_blas_thread
def from_samples(
    assayed: Assayed, mine: Mine | None, methods: Methods, figures: bool, progress: Progress, weighs: bool = False
) -> Estimate:
    """The grades of a mine's stopes, or of stopes that are designed here if there is no mine.

    It ``weighs`` the stopes of a mine whose tonnes are only their volumes at the usual density.
    """
    progress("Estimating", 0.0, "finding the bodies")
    need, candidates = Need.of(mine, methods), None
    geology = found_geology(assayed, need, methods)
    if need.is_sliced:
        foresee_count(rough_ore_m3(geology_to_slice(geology, methods), methods.design.cutoff), methods.design)
    progress("Estimating", 0.05, "fitting variograms")
    model = grade_model(assayed, geology, need, methods)
    if mine:
        blocks = methods.discretization.blocks(mine.stopes)
        _warn(() if geology else _boxes_in_walls(assayed.combined(methods.weights), mine, blocks))
    else:
        progress("Estimating", 0.2, "designing stopes")
        candidates, blocks = candidates_in_drilling(assayed, geology, model, methods)

    progress("Estimating", 0.4, "kriging")
    mixture = model.mixture(blocks)
    kriged = [mixture.kriged(of_metal.domains) for of_metal in model.models]
    main = _main_domain(model, mixture, relative_weights(assayed))
    arrays, reproduced = _simulated(model, mixture, methods.simulation, main if figures else None, progress)
    arrays = _with_kriged(arrays, kriged, methods.metals)
    density = blocks.average(density_at(blocks.nodes, model.rocks.densities @ mixture.chances, assayed, methods))
    if candidates:
        candidates = replace(candidates, stopes=weighed(candidates.stopes, density, methods))
        grades, why = paying_mine(candidates, arrays, methods)
        kriged = [Kriged(**{name: values[why == ""] for name, values in vars(of).items()}) for of in kriged]
        if geology and (rich := body_checks.rich_intercepts(geology, candidates, why, methods)) is not None:
            said = (*grades.notes, *body_checks.intercept_notes(rich))
            grades = replace(grades, checks=replace(grades.checks, intercepts=rich), notes=said)
    else:
        assert mine is not None
        mine = replace(mine, stopes=weighed(mine.stopes, density, methods)) if weighs else mine
        grades = Estimate(mine, arrays, metals=bare_accounts(methods.metals))

    progress("Estimating", 0.9, "checking")
    holes = body_checks.hole_traces(assayed, methods) if figures else None
    tables, parts = replace(grades.checks, cross_plots=reproduced.cross_plots, holes=holes), []
    grades = replace(
        grades, checks=tables, notes=(*_shared_notes(model), *grades.notes), settled=model.settled(methods)
    )
    grades = _with_bodies(grades, geology, model, methods, figures) if geology else grades
    for m, (metal, part) in enumerate(zip(methods.metals, grades.each_metal(), strict=True)):
        _warn(_kriging_warnings(part, kriged[m]), metal.name)
        notes, shown = _domain_notes(model.models[m], metal, methods), reproduced.by_metal.get(m, Checks())
        added, words = _raising(part, kriged[m])
        parts.append(
            _described(
                part,
                model.models[m],
                main,
                [*notes, *[f"{words}."] * (0 < added < _NOTABLE)],
                shown if figures else None,
            )
        )
    grades = grades.with_metals(parts)
    if geology and geology.bodies.modelled and (figures or methods.needs_classes):
        progress("Estimating", 0.92, "simulating the block model")
        grades = with_resource(grades, of_bodies(geology, model, methods), methods)
    return with_development_notes(driven(grades, methods), methods) if candidates else with_walls(grades, methods)
