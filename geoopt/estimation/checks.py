"""The sentences and tables that say what was done to the samples, and how the models behave."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.estimation.domain import INTERCEPT_M, MOST_INTERCEPTS, Domain, UniformDomain
from geoopt.estimation.estimate import Checks
from geoopt.estimation.settings import Kriging, Simulation
from geoopt.estimation.verdict import Skill, skill_of
from geoopt.geostats import exploring, validation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.capping import cap
from geoopt.geostats.experimental import downhole_variogram, experimental_variogram, usual_reach, variogram_map
from geoopt.geostats.field import Batch
from geoopt.geostats.kriging import cross_validate
from geoopt.geostats.left_out import intercepts, krige_left_out
from geoopt.geostats.neighbourhood import Neighbourhood
from geoopt.geostats.variogram import Variogram, axes_of

_CHECKED_NODES = 50_000
_SHOWN_SAMPLES = 5000


def _weights(domain: Domain | UniformDomain) -> Floats:
    cells = domain.declustering if isinstance(domain, Domain) else None
    return domain.drilled.support * (cells.weights if cells else 1.0)


def _cut_notes(domain: Domain, cap_grade: float | None) -> Iterator[str]:
    if cap_grade:
        _, count, removed = cap(domain.drilled, cap_grade, _weights(domain))
        yield f"Capping at {cap_grade:g} g/t cuts {count} samples and removes {removed:.1%} of the metal."
    cuts = {"kriging": domain.kriging.top_cut, "simulation": domain.simulation.top_cut}
    for grade in dict.fromkeys(filter(None, cuts.values())):
        _, count, removed = cap(domain.samples, grade, _weights(domain))
        methods = " and ".join(method for method, cut_at in cuts.items() if cut_at == grade)
        yield (
            f"A top cut at {grade:g} g/t keeps {count} extreme samples from spreading in {methods}, "
            f"and removes {removed:.1%} of the metal."
        )


def domain_notes(
    domain: Domain | UniformDomain, cap_grade: float | None, kriging: Kriging, simulation: Simulation
) -> Iterator[str]:
    """``kriging`` and ``simulation`` are what the study asks of this domain."""
    if not len(samples := domain.drilled):
        yield "Rock outside the wireframes has no samples, and is taken as barren."
        return
    yield f"{len(samples):,} samples in {samples.hole_count:,} holes average {samples.mean:.3g} g/t."
    if samples.merged:
        yield f"{samples.merged:,} samples within 1 mm of another were merged with it, at the mean grade."
    if isinstance(domain, UniformDomain):
        yield f"They are too few or too alike to vary, so the grade is {domain.grade:.3g} g/t throughout."
        return
    if cells := domain.declustering:
        yield f"Declustering with {cells.cell_m:.3g} m cells moves the mean to {cells.mean:.3g} g/t."
    if len(high := exploring.outliers(samples)):
        share = high["metal_share"].sum()
        yield f"{len(high)} samples from {high['grade'].min():.3g} g/t up are outliers, with {share:.1%} of the metal."
    yield from _cut_notes(domain, cap_grade)
    how = "as given" if simulation.variogram else "fitted"
    yield f"Variogram of normal scores, {how}: {domain.simulation.variogram}."
    yield f"Variogram of grades, {'as given' if kriging.variogram else 'fitted'}: {domain.kriging.variogram}."
    if draws := domain.simulation.variogram_draws:
        yield f"The realizations take turns among {len(draws)} variograms, since the holes leave it uncertain."
    limit = f", and at most {domain.kriging.max_per_hole} from one hole" if domain.kriging.max_per_hole else ""
    yield f"Kriging uses the nearest {domain.kriging.count} samples{limit}."


def left_out_skill(domain: Domain) -> Skill | None:
    """Kriging of each hole's intercepts from the other holes, against the uncut assays. The variogram saw them all."""
    drilled = domain.drilled
    if drilled.hole_count < 2 or domain.kriging.variogram is None:
        return None
    cut = intercepts(drilled, INTERCEPT_M, MOST_INTERCEPTS)
    kriged = krige_left_out(domain.kriged_samples, cut, domain.kriging.variogram, domain.kriging)
    metal, metres = (np.bincount(drilled.holes, drilled.lengths * per_metre) for per_metre in (drilled.values, 1.0))
    others = ((metal.sum() - metal) / np.maximum(metres.sum() - metres, 1e-9))[cut.holes]
    return skill_of(cut.mean(drilled.values), np.maximum(kriged.estimate, 0), others, cut.lengths)


def left_out_coverage(domain: Domain) -> pd.DataFrame:
    """How often Gaussian intervals hold the samples' scores, each kriged without its hole."""
    assert domain.simulation.variogram is not None
    model = domain.simulation.variogram
    found = cross_validate(domain.transform.scores, model, Neighbourhood(), mean=domain.field.mean(model)[0])
    return validation.gaussian_coverage(found)


def statistics(domains: Mapping[str, Domain | UniformDomain]) -> pd.DataFrame:
    rows: dict[str, object] = {}
    for name, domain in domains.items():
        if not len(domain.drilled):
            continue
        sets = {"as drilled": (domain.drilled, domain.drilled.support)}
        if isinstance(domain, Domain) and domain.declustering:
            sets["declustered"] = domain.drilled, _weights(domain)
        if isinstance(domain, Domain) and (domain.kriged_samples.values < domain.drilled.values).any():
            sets["capped"] = domain.kriged_samples, _weights(domain)
        rows |= {f"{name} {label}".strip(): exploring.describe(*given) for label, given in sets.items()}
    return pd.DataFrame(rows).T.rename_axis("set").reset_index()


def _directional(samples: Samples, model: Variogram) -> pd.DataFrame:
    """Experimental and model γ along the model's axes, in all directions, and down the holes."""
    axes = axes_of(model.structures[-1].angles) if model.structures else np.eye(3)
    tables = [experimental_variogram(samples).assign(direction="all", model=np.nan)]
    for name, axis in zip(("major", "minor", "vertical"), axes, strict=True):
        reach = min(usual_reach(samples), 0.6 * np.ptp(samples.points @ axis))
        if reach > 0:
            table = experimental_variogram(samples, axis, reach_m=reach, lags=12)
            tables.append(table.assign(direction=name, model=model(table[["lag_m"]].to_numpy() * axis)))
    if samples.hole_count < len(samples):
        tables.append(downhole_variogram(samples).assign(direction="downhole", model=np.nan))
    return pd.concat(tables, ignore_index=True)


def sample_tables(domain: Domain) -> Checks:
    """The numbers behind the figures of one domain's samples."""
    assert domain.kriging.variogram and domain.simulation.variogram
    both = {
        "grade": (domain.kriged_samples, domain.kriging.variogram),
        "score": (domain.transform.scores, domain.simulation.variogram),
    }
    histograms = [exploring.histogram(data.values, _weights(domain)).assign(of=of) for of, (data, _) in both.items()]
    return Checks(
        outliers=exploring.outliers(domain.drilled),
        histograms=pd.concat(histograms, ignore_index=True),
        variograms=pd.concat([_directional(*pair).assign(of=of) for of, pair in both.items()], ignore_index=True),
        variogram_map=variogram_map(domain.transform.scores),
        declustering=domain.declustering.search if domain.declustering else None,
    )


def reproduction_tables(domain: Domain, blocks: Blocks, batch: Batch) -> Checks:
    """What some realizations reproduce. The nugget is put back, so that their nodes compare with samples."""
    assert domain.simulation.variogram is not None
    random = np.random.default_rng(0)
    chosen = random.permutation(len(batch.values))[:_CHECKED_NODES]
    scores = batch.values[chosen] + random.normal(0, batch.averaged_nugget**0.5, batch.values[chosen].shape)
    model = domain.simulation.variogram
    return Checks(
        histogram_reproduction=validation.histogram_reproduction(domain.transform, scores),
        variogram_reproduction=validation.variogram_reproduction(blocks.nodes[chosen], scores, model),
    )


def swaths(domain: Domain, blocks: Blocks, grades: Mapping[str, Floats]) -> pd.DataFrame:
    samples = domain.samples
    everything = np.vstack([samples.points, blocks.centres])
    edges = [np.linspace(axis.min() - 0.01, axis.max() + 0.01, 9) for axis in everything.T]
    tables = [exploring.swaths(samples.points, samples.values, edges, _weights(domain)).assign(of="samples")]
    tables += [exploring.swaths(blocks.centres, values, edges).assign(of=name) for name, values in grades.items()]
    return pd.concat(tables, ignore_index=True)


def hole_traces(domains: Mapping[str, Domain | UniformDomain]) -> pd.DataFrame:
    """Some of the samples, for the view of the mine."""
    drilled = [domain.drilled for domain in domains.values()]
    table = pd.DataFrame(np.vstack([samples.points for samples in drilled]).round(1), columns=["x", "y", "z"])
    table = table.assign(grade=np.concatenate([samples.values for samples in drilled]).round(2))
    holes = np.concatenate([samples.holes for samples in drilled])
    return table.iloc[np.argsort(holes, kind="stable")[:: len(table) // _SHOWN_SAMPLES + 1]]
