"""The grades of one domain: everything that the study leaves open is settled here, from the domain's samples."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.errors import GeooptWarning
from geoopt.estimation.settings import DomainKriging, DomainSimulation, Kriging, Shapes, Simulation, Treatment
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.capping import cap, top_cut
from geoopt.geostats.declustering import Declustering, decluster
from geoopt.geostats.field import Field
from geoopt.geostats.fitting import fit_variogram
from geoopt.geostats.inference import Inference, adapt_variogram, infer_variogram
from geoopt.geostats.kriging import Kriged, krige, stabilized
from geoopt.geostats.left_out import choose_neighbourhood, damped, intercepts, left_out_error
from geoopt.geostats.normal_scores import NormalScores, normal_scores
from geoopt.geostats.variogram import Variogram

FEW_HOLES = 30
"""With no more holes than this the variogram is so uncertain that realizations draw their own."""

INTERCEPT_M = 12.0
"""About the width of a stope: the length over which a left-out hole's grade is judged."""

MOST_INTERCEPTS = 400

_DRAWS = 16
_AS_GOOD = 0.01  # The variogram was fitted to the left-out holes too, so a safer one need only come this near.
_STRING = 3  # Samples to a hole, on average, from which a hole has ends and a middle.


def _cut(samples: Samples, grade: float | None) -> Samples:
    return samples if grade is None else cap(samples, grade).samples


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A fitted domain.

    Attributes
    ----------
    drilled, samples
        Before and after the study's own cap. The top cuts in the settings come after that.
    kriging, simulation
        With everything filled in. Stated in a study, they give the same grades again.
    is_borrowing
        Whether its variogram is that of a body with more holes.
    """

    drilled: Samples
    samples: Samples
    declustering: Declustering | None
    transform: NormalScores
    field: Field
    kriging: DomainKriging
    simulation: DomainSimulation
    is_borrowing: bool = False

    @property
    def kriged_samples(self) -> Samples:
        return _cut(self.samples, self.kriging.top_cut)

    def krige(self, blocks: Blocks) -> Kriged:
        assert self.kriging.variogram is not None
        return krige(self.kriged_samples, blocks, self.kriging.variogram, self.kriging)


@dataclass(frozen=True, eq=False, repr=False)
class UniformDomain:
    """A domain whose samples are too few, or too alike, to vary: it has their mean grade everywhere."""

    drilled: Samples
    grade: float

    def krige(self, blocks: Blocks) -> Kriged:
        none = np.zeros(len(blocks))
        return Kriged(none + self.grade, none, none > 0, none, none + 1)


def _least_squares(samples: Samples, models: Shapes | None, **options: Any) -> Variogram:
    """The paper's fit. Every real deposit misfits its variogram map, so left-out holes judge it instead."""
    with warnings.catch_warnings(action="ignore", category=GeooptWarning):
        return fit_variogram(samples, models, **options).variogram


def score_variograms(scores: Samples, asked: Simulation, like: Variogram | None = None) -> Inference:
    """As the study states them, or else fitted; from ``like`` if that was fitted to a related variable."""
    if asked.variogram:
        return Inference(stabilized(scores, asked.variogram), asked.variogram_draws or ())
    if asked.models:
        return Inference(stabilized(scores, _least_squares(scores, asked.models, sill=1.0)), ())
    draws = _DRAWS if scores.hole_count <= FEW_HOLES and asked.variogram_draws is None else 0
    found = adapt_variogram(scores, like, draws) if like else infer_variogram(scores, draws)
    return found._replace(draws=asked.variogram_draws or found.draws)


def _transform(samples: Samples, weights: Floats | None, asked: Simulation, most: float | None) -> NormalScores:
    transform = normal_scores(samples, weights, asked.tails)
    return transform if asked.tails else transform.extended(most or np.inf)


def _settled_kriging(
    samples: Samples, asked: Kriging, derived: Variogram, score: Variogram, least_squares: bool, in_holes: bool
) -> DomainKriging:
    """The neighbourhood and the variogram. Each choice that is open goes to whichever predicts left-out holes best."""
    variogram = asked.variogram or derived
    if not asked.variogram and (asked.models or least_squares):
        variogram = _least_squares(samples, asked.models, axes_like=score)
    is_open = variogram is derived and len(derived.structures) > 1 and samples.hole_count > FEW_HOLES
    variogram, cut = stabilized(samples, variogram), intercepts(samples, INTERCEPT_M, MOST_INTERCEPTS)
    rule = DomainKriging(**{name: getattr(asked, name) for name in DomainKriging.model_fields})
    if rule.neighbours is None:
        chosen = choose_neighbourhood(samples, cut, variogram, rule)
        rule = rule.model_copy(update={"neighbours": chosen.neighbours, "max_per_hole": chosen.max_per_hole})
    if is_open:
        error = left_out_error(samples, cut, variogram, rule)
        if rule.even_holes is None and in_holes:
            even = rule.model_copy(update={"even_holes": True})
            if (found := left_out_error(samples, cut, variogram, even)) < error:
                rule, error = even, found
        if left_out_error(samples, cut, damped(variogram), rule) < (1 + _AS_GOOD) * error:
            variogram = damped(variogram)
    return rule.model_copy(update={"variogram": variogram})


def _automatic_cut(samples: Samples, treatment: Treatment) -> float | None:
    """There is none beside the study's own cap, or where it would leave all the samples alike."""
    grade = None if treatment.cap_grade else top_cut(samples)
    return grade if np.ptp(_cut(samples, grade).values) else None


def fit_domain(
    drilled: Samples, treatment: Treatment, kriging: Kriging, simulation: Simulation, lent: Variogram | None = None
) -> Domain | UniformDomain:
    """Settle the top cut, the variograms, the mean and the neighbourhood, wherever the settings do not.

    A stated variogram describes the assays as they are, so it turns off the automatic top cut of its method. One that
    is ``lent`` is of another body's normal scores, and stands in for a fit.
    """
    samples = _cut(drilled, treatment.cap_grade)
    if len(samples) < 3 or np.ptp(samples.values) == 0:
        return UniformDomain(drilled, samples.mean)
    automatic = _automatic_cut(samples, treatment)
    kriging_cut = kriging.top_cut or (None if kriging.variogram else automatic)
    simulation_cut = simulation.top_cut or (None if simulation.variogram else automatic)

    by_cells = treatment.decluster or (treatment.decluster is None and treatment.decluster_cell_m is not None)
    cells = decluster(samples, treatment.decluster_cell_m) if by_cells else None
    weights = cells.weights if cells else None
    transform = _transform(_cut(samples, simulation_cut), weights, simulation, simulation_cut or treatment.cap_grade)
    by_likelihood = not simulation.variogram and not simulation.models
    borrowed = {"variogram": lent} if lent and by_likelihood else {}
    score, draws = score_variograms(transform.scores, simulation.model_copy(update=borrowed))
    even_holes = simulation.even_holes
    if even_holes is None:
        even_holes = by_likelihood and len(samples) >= _STRING * samples.hole_count
    # Where the study says how to decluster, the histogram is taken at its word, and its scores have a mean of 0.
    known_mean = 0.0 if by_cells or treatment.decluster is False else None
    field = Field(transform.scores, draws or (score,), simulation.seed, known_mean, simulation.uncertain_mean)
    field = replace(field, even_holes=even_holes, neighbours=simulation.neighbours)

    to_krige = _cut(samples, kriging_cut)
    derived = transform.grade_variogram(score, field.mean(score)[0])
    rule = _settled_kriging(to_krige, kriging, derived, score, bool(simulation.models), even_holes)
    settled = DomainSimulation(
        tails=simulation.tails,
        variogram=score,
        variogram_draws=draws or None,
        models=simulation.models,
        top_cut=simulation_cut,
        even_holes=even_holes,
    )
    rule = rule.model_copy(update={"top_cut": kriging_cut})
    return Domain(drilled, samples, cells, transform, field, rule, settled, bool(borrowed))
