"""From a study's samples to the grades of its stopes."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import GeooptWarning
from geoopt.geostats import exploring, validation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.declustering import decluster
from geoopt.geostats.experimental import downhole_variogram, experimental_variogram, usual_reach, variogram_map
from geoopt.geostats.fitting import fit_variogram
from geoopt.geostats.kriging import Kriged, cross_validate, krige, stabilized
from geoopt.geostats.normal_scores import NormalScores, normal_scores
from geoopt.geostats.samples import Samples, cap
from geoopt.geostats.simulation import Simulator, block_grades
from geoopt.geostats.variogram import Variogram, axes_of
from geoopt.mine.design import design_stopes
from geoopt.mine.estimate import Estimate
from geoopt.mine.layout import lay_out
from geoopt.mine.mine import Mine
from geoopt.progress import Progress, silent
from geoopt.study.inputs import by_id
from geoopt.study.settings import SampleFiles, StudySettings
from geoopt.study.study import Study

_DIGITS = 6  # Grades are rounded as they are saved, so that a resumed run equals an unbroken one.
_CHECKED_NODES = 50_000


class _Record(NamedTuple):
    """What the user is shown of the estimation."""

    checks: dict[str, pd.DataFrame]
    notes: list[str]


def _prepare(samples: Samples, named: SampleFiles, record: _Record) -> tuple[Samples, Floats]:
    """Decluster and cap."""
    weights: Floats = np.ones(len(samples))
    if samples.merged:
        record.notes.append(
            f"{samples.merged:,} samples within 1 mm of another were merged with it, at the mean grade."
        )
    if named.decluster:
        weights, cell_m, mean, record.checks["declustering"] = decluster(samples, named.decluster_cell_m)
        record.notes.append(
            f"Declustering with {cell_m:.3g} m cells moves the mean from {samples.values.mean():.3g} to {mean:.3g} g/t."
        )
    rows = {"as drilled": exploring.describe(samples), "declustered": exploring.describe(samples, weights)}
    record.checks["outliers"] = high = exploring.outliers(samples)
    if len(high):
        share = high["metal_share"].sum()
        record.notes.append(
            f"{len(high)} samples from {high['grade'].min():.3g} g/t up are outliers, with {share:.1%} of the metal."
        )
    if named.cap_grade:
        samples, count, removed = cap(samples, named.cap_grade, weights)
        record.notes.append(
            f"Capping at {named.cap_grade:g} g/t cuts {count} samples and removes {removed:.1%} of the metal."
        )
        rows["capped"] = exploring.describe(samples, weights)
    record.checks["statistics"] = pd.DataFrame(rows).T.rename_axis("set").reset_index()
    return samples, weights


def _variograms(samples: Samples, scores: Samples, settings: StudySettings, record: _Record) -> dict[str, Variogram]:
    simulation, kriging = settings.simulation, settings.kriging
    score = stabilized(scores, simulation.variogram or fit_variogram(scores, simulation.models, sill=1.0).variogram)
    grade = stabilized(samples, kriging.variogram or fit_variogram(samples, kriging.models, axes_like=score).variogram)
    for name, model, given in (("normal scores", score, simulation.variogram), ("grades", grade, kriging.variogram)):
        record.notes.append(f"Variogram of {name}, {'as given' if given else 'fitted'}: {model}.")
    return {"score": score, "grade": grade}


def _directional(samples: Samples, model: Variogram) -> pd.DataFrame:
    """Experimental and model γ along the model's axes, in all directions, and down the holes."""
    axes = axes_of(model.structures[-1].angles) if model.structures else np.eye(3)
    tables = [experimental_variogram(samples).assign(direction="all", model=np.nan)]
    for name, axis in zip(("major", "minor", "vertical"), axes, strict=True):
        reach = min(usual_reach(samples), 0.6 * np.ptp(samples.points @ axis))
        if reach > 0:
            table = experimental_variogram(samples, axis, reach_m=reach, lags=12)
            tables.append(table.assign(direction=name, model=model(table[["lag_m"]].to_numpy() * axis)))
    if len(np.unique(samples.holes)) < len(samples):
        tables.append(downhole_variogram(samples).assign(direction="downhole", model=np.nan))
    return pd.concat(tables, ignore_index=True)


def _check_samples(
    samples: Samples,
    weights: Floats,
    transform: NormalScores,
    models: dict[str, Variogram],
    settings: StudySettings,
    record: _Record,
) -> None:
    checks, both = record.checks, {"grade": samples, "score": transform.scores}
    checks["histograms"] = pd.concat(
        [exploring.histogram(data.values, weights).assign(of=name) for name, data in both.items()], ignore_index=True
    )
    checks["variograms"] = pd.concat(
        [_directional(data, models[name]).assign(of=name) for name, data in both.items()], ignore_index=True
    )
    # The score model has a sill of 1, so its experimental values are scaled alike.
    checks["variograms"].loc[checks["variograms"]["of"] == "score", "gamma"] /= transform.scores.values.var()
    checks["variogram_map"] = variogram_map(transform.scores)
    if len(np.unique(samples.holes)) > 1:
        left_out = cross_validate(samples, models["grade"], settings.kriging)
        error = left_out["estimate"] - left_out["value"]
        record.notes.append(
            f"Kriging each hole from the others has a mean error of {error.mean():+.2g} g/t and an RMS error of "
            f"{np.sqrt((error**2).mean()):.3g} g/t; the samples' standard deviation is {samples.values.std():.3g} g/t."
        )
        checks["coverage"] = validation.gaussian_coverage(cross_validate(transform.scores, models["score"], mean=0.0))


def _warn_of_kriging(kriged: Kriged, mine: Mine) -> None:
    if count := int(kriged.unsupported.sum()):
        names = ", ".join(np.array(mine.stope_ids)[kriged.unsupported][:10])
        warnings.warn(
            f"{count} stopes have no sample in reach, so their grades are little more than the mean: {names}",
            GeooptWarning,
            2,
        )
    if count := int((kriged.raised > 0).sum()):
        tonnes = mine.stopes["ore_t"].to_numpy()
        added = tonnes @ kriged.raised / max(tonnes @ kriged.estimate, 1e-12)
        warnings.warn(
            f"{count} negative kriged grades were raised to 0, which adds {added:.2%} to the metal", GeooptWarning, 2
        )


def _simulate(
    transform: NormalScores,
    blocks: Blocks,
    model: Variogram,
    settings: StudySettings,
    record: _Record | None,
    progress: Progress,
) -> list[Floats]:
    """The realizations and the validation set, which come from independent streams."""
    asked = settings.simulation
    sets: list[Floats] = []
    simulator = Simulator(transform.scores, blocks.nodes, model, asked.seed, asked.neighbours)
    counts, done = (asked.realizations, asked.validation_realizations), 0
    for stream, count in enumerate(counts):
        parts: list[Floats] = [np.zeros((len(blocks), 0))]
        for chunk in simulator.chunks(count, stream):
            if record and not done:
                some = np.random.default_rng(0).permutation(len(chunk))[:_CHECKED_NODES]
                record.checks["histogram_reproduction"] = validation.histogram_reproduction(transform, chunk[some])
                record.checks["variogram_reproduction"] = validation.variogram_reproduction(
                    blocks.nodes[some], chunk[some], model
                )
            parts.append(block_grades(chunk, blocks, transform))
            done += chunk.shape[1]
            progress("Estimating", 0.5 + 0.4 * done / sum(counts), "simulating")
        sets.append(np.hstack(parts).round(_DIGITS))
    return sets


def _swaths(samples: Samples, weights: Floats, blocks: Blocks, grades: dict[str, Floats]) -> pd.DataFrame:
    edges = [
        np.linspace(axis.min() - 0.01, axis.max() + 0.01, 9) for axis in np.vstack([samples.points, blocks.centres]).T
    ]
    tables = [exploring.swaths(samples.points, samples.values, edges, weights).assign(of="samples")]
    tables += [exploring.swaths(blocks.centres, values, edges).assign(of=name) for name, values in grades.items()]
    return pd.concat(tables, ignore_index=True)


def _from_samples(
    study: Study, drilled: Samples, named: SampleFiles, record: _Record, checks: bool, progress: Progress
) -> tuple[Mine, Kriged, list[Floats], dict[str, Variogram]]:
    settings, mine = study.settings, study.mine
    progress("Estimating", 0.0, "fitting variograms")
    samples, weights = _prepare(drilled, named, record)
    transform = normal_scores(samples, weights, settings.simulation.tails)
    models = _variograms(samples, transform.scores, settings, record)
    if mine is None:
        progress("Estimating", 0.2, "designing stopes")
        made = lay_out(
            design_stopes(samples, models["grade"], settings.design, settings.kriging, study.excluded), settings.layout
        )
        mine = Mine(made.stopes, by_id(made.developments), made.precedence, made.adjacency)
        record.notes.append(
            f"{len(mine.stopes)} stopes were designed from the kriged model, which therefore flatters them a little."
        )
    progress("Estimating", 0.4, "kriging")
    blocks = study.blocks(mine)
    kriged = krige(samples, blocks, models["grade"], settings.kriging)
    _warn_of_kriging(kriged, mine)
    sets = _simulate(transform, blocks, models["score"], settings, record if checks else None, progress)
    if checks:
        progress("Estimating", 0.9, "checking")
        _check_samples(samples, weights, transform, models, settings, record)
        record.checks["swaths"] = _swaths(
            samples, weights, blocks, {"ok": kriged.estimate, "etype": sets[0].mean(axis=1)}
        )
    return mine, kriged, sets, models


def estimate(study: Study, *, checks: bool = True, progress: Progress = silent) -> Estimate:
    """The grades of the stopes: kriged, simulated and E-type. Stopes are designed first if the study has none.

    A study that gives its grades gets them back. ``checks=False`` skips the tables that only the report needs.
    """
    if study.samples is None or study.settings.samples is None:
        assert study.grades is not None
        return study.grades
    record = _Record({}, list(study.notes))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GeooptWarning)
        mine, kriged, (realizations, unseen), models = _from_samples(
            study, study.samples, study.settings.samples, record, checks, progress
        )
    for message in dict.fromkeys(str(each.message) for each in caught if each.category is GeooptWarning):
        record.notes.append(f"Warning: {message}.")
        warnings.warn(message, GeooptWarning, 2)
    progress("Estimating", 1.0, "")
    arrays = {"realizations": realizations, "validation": unseen if unseen.size else None, "truth": study.truth}
    arrays |= {"ok": kriged.estimate.round(_DIGITS), "ok_variance": kriged.variance.round(_DIGITS)}
    return Estimate(mine, arrays, models, record.checks, tuple(record.notes))
