"""``geoopt estimate``: the grades of a study's stopes."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geoopt.access.site import Site
from geoopt.design.settings import Design
from geoopt.economics.rules_of_thumb import break_even_cutoff
from geoopt.economics.settings import Economics
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.deposit import Need, seeks_bodies
from geoopt.estimation.designing import with_development_notes
from geoopt.estimation.estimate import Estimate
from geoopt.estimation.from_samples import from_samples
from geoopt.estimation.grouping import Drilled
from geoopt.estimation.inventory import of_block_model, of_stopes
from geoopt.estimation.reconciliation import condition
from geoopt.estimation.rock import Rock
from geoopt.estimation.settings import Methods, Treatment
from geoopt.estimation.statement import with_resource
from geoopt.files.drawings import dxf_bytes
from geoopt.files.storage import Folder, fingerprint
from geoopt.jobs.saving import estimates, folders
from geoopt.jobs.saving.estimates import DRAWING, estimate_names
from geoopt.notes import as_warning, verdicts_first
from geoopt.progress import Progress, silent
from geoopt.study.placeholders import with_marks
from geoopt.study.settings import rocks_of
from geoopt.study.study import Study

_PAGE = "report.html"
_OF_ACCESS = {
    "mining_recovery",
    "ore_loss",
    "costs",
    *(name for name in Economics.model_fields if "_cost_per_" in name),
}


def usual_dilution(study: Study) -> float:
    """The barren rock that comes with a tonne of ore. The overbreak of a slice is in its solid, and so in its grade."""
    design = study.settings.design
    if study.mine:
        return float(np.average(study.mine.dilution, weights=study.mine.stopes["ore_t"] + 1e-9))
    return (design.dilution_inside + design.dilution_periphery) / 2 if design.method == "lattice" else 0.0


def _design_of(study: Study) -> Design:
    """With metals, the cut-off is a value, which by default breaks even."""
    settings = study.settings
    if settings.metals and settings.design.cutoff_value is None and settings.tracked.priced:
        return settings.design.model_copy(
            update={"cutoff_value": round(break_even_cutoff(settings.economics, dilution=usual_dilution(study)), 2)}
        )
    return settings.design


def methods_of(study: Study) -> Methods:
    settings, samples = study.settings, study.settings.samples
    return Methods(
        treatment=samples or Treatment(),
        discretization=settings.discretization,
        kriging=settings.kriging,
        simulation=settings.simulation,
        design=_design_of(study),
        site=Site(settings.layout, study.surface, study.existing, settings.economics),
        metals=settings.tracked,
        rocks=rocks_of(settings),
        domains=samples.domains if samples else None,
        unsampled=samples.unsampled if samples and "unsampled" in samples.model_fields_set else None,
        bodies=settings.bodies,
        needs_classes=settings.classes.exclude_inferred,
    )


def assayed_of(study: Study) -> Assayed:
    """The study's drilling. Its first metal's is in the study's own fields."""
    assert study.samples is not None and study.excluded is not None
    first = Drilled(study.samples, study.excluded, study.domains, study.walls, study.notes, study.wireframes)
    assayed = study.assayed or Assayed((first,))
    return assayed._replace(by_metal=(first, *assayed.by_metal[1:]))


def _weighs(study: Study) -> bool:
    """Whether given stopes state no tonnes, and are to be weighed by the domains that they hold."""
    has_tonnes = any(account.heading_of("ore_t") for account in study.reading)
    return isinstance(study.settings.design.density_t_m3, dict) and not has_tonnes


def _with_notes(grades: Estimate, study: Study, alerts: Iterable[str] = ()) -> Estimate:
    """The verdict comes first, then what the study's readers noted, then the estimate's own notes."""
    return replace(grades, notes=verdicts_first([*study.notes, *grades.notes, *map(as_warning, alerts)]))


def _with_statement(grades: Estimate, study: Study) -> Estimate:
    """Where no bodies were modelled, the resource is that of the study's block model, or else of its stopes."""
    if grades.checks.resources is not None and (grades.bodies or not study.mine):
        return grades
    methods, model = methods_of(study), study.resource_model
    rock = of_block_model(model, methods) if model else of_stopes(grades, methods.metals)
    return with_resource(grades, rock, methods, sets_classes=False)


def estimate(study: Study, *, checks: bool = True, progress: Progress = silent) -> Estimate:
    """Krige and simulate the grades of a study's stopes. If the study has no stopes, they are designed first.

    Parameters
    ----------
    study
        A study that gives its grades by stope gets them back.
    checks
        False skips the tables that only the report needs.
    progress
        Called as the work goes on, with the name of a step, the fraction of it that is done, and a remark.

    Returns
    -------
    Estimate
        The mine, with kriged grades, realizations and their mean (the E-type): of gold in g/t, or of each of the
        study's metals in its own unit.

    Raises
    ------
    InputError
        If the samples are too few to estimate from, or no stope is above the cut-off.

    Examples
    --------
    >>> import tempfile, geoopt
    >>> study = geoopt.load_study(geoopt.write_example(tempfile.mkdtemp()))
    >>> grades = geoopt.estimate(study.changed({"discretization.support": "centroid"}), checks=False)
    >>> grades.realizations.shape
    (120, 50)
    """
    settings = study.settings
    if study.grades is not None:
        return study.grades
    if not study.mine and not settings.tracked.priced:
        raise InputError(f"{study.path}: no metal has a price, so no stope can be designed")
    if study.block_model and settings.grades:
        progress("Estimating", 0.0, "designing stopes")
        methods = methods_of(study)
        grades = Rock.given(study.block_model, settings.grades.hold_out, methods).designed(methods)
        grades = with_resource(grades, of_block_model(study.block_model, methods), methods, sets_classes=False)
        return _with_notes(with_development_notes(grades, methods), study)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeooptWarning)
        grades = from_samples(assayed_of(study), study.mine, methods_of(study), checks, progress, _weighs(study))
    alerts = dict.fromkeys(str(warning.message) for warning in caught if warning.category is GeooptWarning)
    for message in alerts:
        warnings.warn(message, GeooptWarning, 2)
    progress("Estimating", 1.0, "")
    grades = _with_notes(replace(grades, arrays=replace(grades.arrays, truth=study.truth)), study, alerts)
    if study.mined is not None:
        grades = condition(grades, study.mined)
    return _with_statement(grades, study) if checks else grades


def grades_of(study: Study, grades: Estimate | None, progress: Progress = silent) -> Estimate:
    """The grades that a caller passed, or else the study's."""
    return grades or estimate(study, checks=False, progress=progress)


def estimate_key(study: Study) -> str:
    """A hash of all that the estimate depends on, and of nothing else, so that a new limit does not redo it."""
    settings = study.settings
    if study.grades is not None:
        return fingerprint(sorted(estimates.estimate_files(study.grades, study.reading).items()))
    methods = methods_of(study)
    metals = [(metal.name, metal.unit, metal.terms.column, metal.terms.cap_grade) for metal in methods.metals]
    mine: tuple[Any, ...] = methods.design, methods.weights, settings.layout, study.surface, list(study.existing)
    if (
        methods.design.method == "slice" or settings.layout.method == "drawn"
    ):  # The network, and which bodies pay for theirs, follow from the prices.
        mine += settings.economics.model_dump(include=_OF_ACCESS), methods.cutoff_worth
    if settings.plants or methods.metals.has_curve:
        mine += (
            [
                (own.worth(), own.money.processing_cost_per_t, [m.terms.recovery for m in own])
                for own in methods.metals.by_plant
            ],
            settings.economics.mining_recovery,
        )
    if study.block_model:
        hashes = [digest for name, digest in sorted(study.hashes.items()) if name != study.path.name]
        return fingerprint(
            hashes,
            list(methods.rocks.items()),
            settings.grades,
            settings.metres_in_unit("grades"),
            settings.files,
            metals,
            *mine,
        )
    assayed = assayed_of(study)
    if study.mine:
        mine = estimates.mine_tables(study.mine), estimates.shape_files(study.mine), methods.design.density_t_m3
        if seeks_bodies(assayed, Need.of(study.mine, methods), methods):
            mine += methods.design, methods.weights
    domains = [("density", assayed.densities)]
    for drilled in assayed.by_metal:
        domains += [*drilled.domains.items(), ("walls", None), *drilled.walls.items()]
    samples = [(name, (one.points, one.values, one.holes, one.lengths) if one else None) for name, one in domains]
    solids = [*study.wireframes.items(), *assayed.body_solids.items()]
    wireframes = [(name, [solid.vertices for solid in own]) for name, own in solids]
    core = assayed.drilled_core()
    drilling = samples, study.notes, study.reading, wireframes, core.names, core.starts, core.domains.tolist()
    # The record is hashed whole, less what is above, so that a new part of it counts by default.
    treatment = methods.treatment.model_dump(include=set(Treatment.model_fields))
    sections = methods._asdict() | {"treatment": treatment, "metals": metals, "design": None, "site": None}
    del sections["needs_classes"]  # A saved estimate always has them.
    return fingerprint(drilling, mine, study.truth, study.mined, list(sections.values()))


def estimate_stage(study: Study, folder: Folder, progress: Progress) -> Estimate:
    """Estimate and save, unless the folder has the estimate of the same inputs."""
    key, methods = estimate_key(study), methods_of(study)
    if is_kept := folder.finished("estimate", key):
        progress("Estimating", 1.0, "kept from an earlier run")
    grades = estimates.load_estimate(folder.path) if is_kept else estimate(study, progress=progress)
    # New prices move the cut-offs of a statement, but not the grades of stopes that were given.
    terms = fingerprint(key, methods.design, methods.weights, study.surface, sorted(study.hashes.items()))
    if not (is_kept and folder.finished("statement", terms)):
        grades = _with_statement(grades, study)
        folder.finish("estimate", key, estimates.estimate_files(grades, study.reading))
        folder.finish("statement", terms, {})
    saved = estimates.saved_settings(study.settings, set(folder.files_of("estimate")), folder.path)
    folder.write(estimates.copied_files(study) | {"study.toml": with_marks(saved.to_toml(), study.placeholders)})
    return grades


def write_estimate(study: Study, out: str | Path, *, progress: Progress = silent) -> Estimate:
    """Do what ``geoopt estimate`` does: estimate the grades, and save them with a report and a study that names them.

    Parameters
    ----------
    study, progress
        As for ``estimate``.
    out
        The folder for the results.

    Returns
    -------
    Estimate
        What was saved. ``load_estimate`` reopens it.

    Raises
    ------
    InputError
        As ``estimate`` does, or if the folder is busy or holds one of the study's own tables.
    """
    with folders.opened(
        folders.ESTIMATE, out, study.inputs.values(), (*estimate_names(study), DRAWING, _PAGE)
    ) as folder:
        grades = estimate_stage(study, folder, progress)
        if folders.owner_of(folder.path) != folders.SCHEDULE.name:  # Its drawing has the periods too.
            folder.write({DRAWING: dxf_bytes(grades.mine)})
        if not folders.owner_of(folder.path):  # Another job's report says more.
            from geoopt.report.page import estimate_page  # Matplotlib is slow to import.

            about = {"title": study.settings.title, "description": study.settings.description}
            folder.write({_PAGE: estimate_page(grades, about, progress)})
        return grades
