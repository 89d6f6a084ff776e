"""From a study's samples to the grades of its stopes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.errors import GeooptWarning, InputError
from geoopt.estimation import checks as reports
from geoopt.estimation import verdict
from geoopt.estimation.domain import INTERCEPT_M, Domain
from geoopt.estimation.grouping import alike_walls
from geoopt.estimation.holdout import Holdout, score_left_out
from geoopt.estimation.model import SEEN, UNSEEN, GradeModel
from geoopt.estimation.reconciliation import condition
from geoopt.estimation.settings import DomainKriging, DomainSimulation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import Kriged
from geoopt.mine.estimate import DIGITS, Estimate
from geoopt.mine.geometry import SOLID, centres
from geoopt.mine.mine import Mine
from geoopt.mine.solids import inside_any
from geoopt.progress import Progress, silent
from geoopt.study import designing
from geoopt.study.study import Study

_MOST_NAMED = 10
_WALL_NEIGHBOURS = 64  # Wall rock only dilutes, so its neighbourhood is not worth a search.


def _has_solids(study: Study) -> bool:
    return SOLID in study.mine.stopes if study.mine else study.settings.design.method == "slice"


def grade_model(study: Study) -> GradeModel:
    """In a solid, the domains that the study leaves out are wall rock, which has its own grade."""
    settings, domains, kriging = study.settings, dict(study.domains), study.settings.kriging
    simulation = settings.simulation
    if _has_solids(study):
        walls = alike_walls({name: own for name, own in study.walls.items() if name not in study.wireframes})
        walls |= {name: own for name, own in study.walls.items() if name in study.wireframes}
        plain = DomainKriging(neighbours=kriging.neighbours or _WALL_NEIGHBOURS, even_holes=False)
        kriging = kriging.model_copy(update={"by_domain": dict.fromkeys(walls, plain) | kriging.by_domain})
        plainly = dict.fromkeys(walls, DomainSimulation(even_holes=False, variogram_draws=()))
        simulation = simulation.model_copy(update={"by_domain": plainly | simulation.by_domain})
        domains |= walls
    bounded = _has_solids(study) or len(domains) > 1 or not (settings.samples and settings.samples.domains)
    bounds = {name: partial(inside_any, solids) for name, solids in study.wireframes.items() if bounded}
    return GradeModel(domains, kriging, simulation, settings.samples, bounds, set(domains) - set(study.domains))


def _stope_warnings(study: Study, mine: Mine, blocks: Blocks, kriged: Kriged) -> Iterator[str]:
    """``blocks`` are the nodes of the stopes that the study gives."""
    ids, tonnes = np.array(mine.stope_ids), mine.stopes["ore_t"].to_numpy()
    if count := int(kriged.unsupported.sum()):
        names = ", ".join(ids[kriged.unsupported][:_MOST_NAMED])
        yield f"{count} stopes have no sample in reach, so their grades are little more than the mean: {names}"
    if count := int((kriged.raised > 0).sum()):
        added = tonnes @ kriged.raised / max(tonnes @ kriged.estimate, 1e-12)
        yield f"{count} negative kriged grades were raised to 0, which adds {added:.2%} to the metal"
    if not _has_solids(study) and study.mine and study.samples and study.excluded is not None and len(study.excluded):
        own, other = (KDTree(points).query(blocks.nodes)[0] for points in (study.samples.points, study.excluded))
        if (outside := blocks.average(1.0 * (own < other)) < 0.5 * tonnes / mine.fill_t).any():
            yield (
                f"the ore of {outside.sum()} stopes lies mostly nearer to domains that samples.domains leaves out, yet "
                f"has the grade of those that it lists; list them too: {', '.join(ids[outside][:_MOST_NAMED])}"
            )


def _main_domain(model: GradeModel, blocks: Blocks) -> str:
    """The fitted domain that brings the stopes the most metal. The figures and the verdict are of this one."""
    shares = blocks.average(model.chances(blocks).T).sum(axis=0)
    metal = {
        name: (isinstance(domain, Domain), share * domain.drilled.mean)
        for (name, domain), share in zip(model.domains.items(), shares, strict=True)
    }
    return max(metal, key=lambda name: metal[name])


def _domain_notes(study: Study, model: GradeModel) -> Iterator[str]:
    settings = study.settings
    assert settings.samples is not None
    if len(model.domains) > 1:
        yield f"Domains {', '.join(model.domains)} are estimated apart, and their contacts vary between realizations."
    for name, domain in model.domains.items():
        given = {
            "grades": settings.kriging.of_domain(name).variogram,
            "normal scores": settings.simulation.of_domain(name).variogram,
        }
        for note in reports.domain_notes(domain, settings.samples.cap_grade, given):
            yield f"Domain {name}: {note}" if len(model.domains) > 1 else note


def _judge(name: str, domain: Domain, tables: reports.Tables) -> tuple[str, list[str]]:
    """The verdict on the main domain, and its warnings."""
    holes, skill = domain.drilled.hole_count, reports.left_out_skill(domain)
    words = "There is one hole, so nothing could be tested."
    if skill:
        tables["coverage"] = covered = reports.left_out_coverage(domain)
        words = verdict.trust(skill, float(np.interp(0.8, covered["level"], covered["covered"])), holes)
    return verdict.VERDICT + words + f" This is domain {name}." * bool(name), [
        *verdict.domain_warnings(name, holes, skill)
    ]


def _from_samples(study: Study, checks: bool, progress: Progress) -> tuple[Estimate, list[str]]:
    """The estimate, and the warnings that are still to be given."""
    progress("Estimating", 0.0, "fitting variograms")
    model, asked = grade_model(study), study.settings.simulation
    notes, tables = [*study.notes, *_domain_notes(study, model)], {"statistics": reports.statistics(model.domains)}
    candidates = None
    if study.mine:
        blocks = study.blocks(study.mine)
    else:
        progress("Estimating", 0.2, "designing stopes")
        candidates, blocks = designing.from_drilling(study, model)
    progress("Estimating", 0.4, "kriging")
    kriged, main = model.krige(blocks), _main_domain(model, blocks)
    domain, counts = model.domains[main], {SEEN: asked.realizations, UNSEEN: asked.validation_realizations}
    done = 0

    def watch(name: str, parts: Blocks, batch: Batch) -> None:
        nonlocal done
        done += len(batch.numbers)
        progress("Estimating", 0.5 + 0.4 * done / sum(counts.values()) / len(model.domains), "simulating")
        if checks and name == main and isinstance(domain, Domain) and "histogram_reproduction" not in tables:
            tables.update(reports.reproduction_tables(domain, parts, batch))

    sets, mine = (
        {stream: each.round(DIGITS) for stream, each in model.streams(blocks, counts, watch).items()},
        study.mine,
    )
    if candidates:
        kept = candidates.kept(sets[SEEN], study.settings.design)
        sets = {stream: each[kept] for stream, each in sets.items()}
        kriged = Kriged(**{name: values[kept] for name, values in vars(kriged).items()})
        mine, more_tables, more_notes = candidates.finished(study, kept, sets[SEEN])
        tables, notes = tables | more_tables, notes + more_notes
    assert mine is not None
    arrays: dict[str, Floats | None] = {
        "realizations": sets[SEEN],
        "validation": sets[UNSEEN] if counts[UNSEEN] else None,
    }
    arrays |= {"ok": kriged.estimate, "ok_variance": kriged.variance, "ok_slope": kriged.slope}
    arrays = {name: values.round(DIGITS) for name, values in arrays.items() if values is not None}
    alerts = [*_stope_warnings(study, mine, blocks, kriged)]
    alerts += verdict.disagreement(
        kriged.estimate, np.hstack(list(sets.values())), mine.stopes["ore_t"].to_numpy(float)
    )
    variograms = {}
    if isinstance(domain, Domain):
        progress("Estimating", 0.9, "checking")
        assert domain.kriging.variogram and domain.simulation.variogram
        variograms = {"score": domain.simulation.variogram, "grade": domain.kriging.variogram}
        judgement, more = _judge(main, domain, tables)
        notes, alerts = [judgement, *notes], alerts + more
        if checks:
            tables |= reports.sample_tables(domain)
            tables["holes"] = reports.hole_traces(model.domains)
            tables["swaths"] = reports.swaths(
                domain, Blocks.of(centres(mine.stopes)), {"ok": kriged.estimate, "etype": sets[SEEN].mean(axis=1)}
            )
    sections = zip(("kriging", "simulation"), model.settled(), strict=True)
    settled = {name: section.model_dump(exclude_none=True) for name, section in sections}
    return Estimate(mine, arrays | {"truth": study.truth}, variograms, tables, tuple(notes), settled), alerts


def estimate(study: Study, *, checks: bool = True, progress: Progress = silent) -> Estimate:
    """The grades of the stopes: kriged, simulated and E-type. Stopes are designed first if the study has none.

    A study that gives its grades gets them back. ``checks=False`` skips the tables that only the report needs.
    """
    if study.grades is not None:
        return study.grades
    if study.block_model:
        progress("Estimating", 0.0, "designing stopes")
        return designing.from_block_model(study)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeooptWarning)
        grades, alerts = _from_samples(study, checks, progress)
    alerts = list(dict.fromkeys([*(str(each.message) for each in caught if each.category is GeooptWarning), *alerts]))
    for message in alerts:
        warnings.warn(message, GeooptWarning, 2)
    progress("Estimating", 1.0, "")
    grades = replace(grades, notes=(*grades.notes, *(f"Warning: {message}." for message in alerts)))
    return grades if study.mined is None else condition(grades, study.mined)


def holdout(
    study: Study, *, folds: int = 5, split: str = "holes", length_m: float = INTERCEPT_M, progress: Progress = silent
) -> Holdout:
    """Score the study's kriging and simulation on left-out holes. All that it leaves open is fitted in each fold.

    Parameters
    ----------
    split
        "holes" deals out single holes, and "clusters" groups of neighbouring ones, which is the harder test.
    length_m
        Left-out holes are judged by the mean grade of intercepts of about this length.
    """
    settings = study.settings
    if settings.samples is None:
        raise InputError(f"{study.path}: has no [samples], so there are no holes to leave out")
    sections = settings.kriging, settings.simulation, settings.samples
    return score_left_out(study.domains, sections, folds, split, length_m, progress)
