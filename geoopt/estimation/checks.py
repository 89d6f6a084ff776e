"""The sentences and tables that say what was done to the samples, and how the models behave."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoopt.arrays import Floats
from geoopt.drillholes.samples import Samples
from geoopt.estimation.assayed import twins
from geoopt.estimation.domain import INTERCEPT_M, MOST_INTERCEPTS, Domain, UniformDomain
from geoopt.estimation.estimate import Checks
from geoopt.estimation.settings import Kriging, Simulation
from geoopt.estimation.verdict import Skill, skill_of
from geoopt.geostats import exploring, validation
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.capping import cap
from geoopt.geostats.experimental import downhole_variogram, experimental_variogram, usual_reach, variogram_map
from geoopt.geostats.kriging import cross_validate
from geoopt.geostats.left_out import intercepts, krige_left_out
from geoopt.geostats.neighbourhood import Neighbourhood
from geoopt.geostats.variogram import Variogram, axes_of

_AMONG_M, _FEWEST_AMONG = 10.0, 50  # Stopes are richer than their domain, so they are compared with their own samples.
_CROSS_POINTS = 1000


def _weights(domain: Domain | UniformDomain) -> Floats:
    cells = domain.declustering if isinstance(domain, Domain) else None
    return domain.drilled.support * (cells.weights if cells else 1.0)


def _cut_notes(domain: Domain, cap_grade: float | None, unit: str) -> Iterator[str]:
    if cap_grade:
        _, count, removed = cap(domain.drilled, cap_grade, _weights(domain))
        yield f"Capping at {cap_grade:g} {unit} cuts {count} samples and removes {removed:.1%} of the metal."
    cuts = {"kriging": domain.kriging.top_cut, "simulation": domain.simulation.top_cut}
    for grade in dict.fromkeys(filter(None, cuts.values())):
        _, count, removed = cap(domain.samples, grade, _weights(domain))
        methods = " and ".join(method for method, cut_at in cuts.items() if cut_at == grade)
        yield (
            f"A top cut at {grade:g} {unit} keeps {count} extreme samples from spreading in {methods}, "
            f"and removes {removed:.1%} of the metal."
        )


def domain_notes(
    domain: Domain | UniformDomain, cap_grade: float | None, kriging: Kriging, simulation: Simulation, unit: str
) -> Iterator[str]:
    """``kriging`` and ``simulation`` are what the study asks of this domain."""
    if not len(samples := domain.drilled):
        yield "This rock has no samples, and is taken as barren."
        return
    yield f"{len(samples):,} samples in {samples.hole_count:,} holes average {samples.mean:.3g} {unit}."
    if samples.merged:
        yield f"{samples.merged:,} samples within 1 mm of another were merged with it, at the mean grade."
    if isinstance(domain, UniformDomain):
        yield f"They are too few or too alike to vary, so the grade is {domain.grade:.3g} {unit} throughout."
        return
    if cells := domain.declustering:
        yield f"Declustering with {cells.cell_m:.3g} m cells moves the mean to {cells.mean:.3g} {unit}."
    if len(high := exploring.outliers(samples)):
        share = high["metal_share"].sum()
        yield f"{len(high)} samples from {high['grade'].min():.3g} {unit} up are outliers: {share:.1%} of the metal."
    yield from _cut_notes(domain, cap_grade, unit)
    how = "as given" if simulation.variogram else "borrowed from a larger body" if domain.is_borrowing else "fitted"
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


def reproduction_tables(domain: Domain, nodes: Floats, scores: Floats) -> Checks:
    """What some realizations of normal scores reproduce."""
    assert domain.simulation.variogram is not None
    return Checks(
        histogram_reproduction=validation.histogram_reproduction(domain.transform, scores),
        variogram_reproduction=validation.variogram_reproduction(nodes, scores, domain.simulation.variogram),
    )


def cross_plots(domains: Mapping[str, Domain], nodes: Floats, scores: Mapping[str, Floats]) -> pd.DataFrame | None:
    """Pairs of grades for each two metals: of the samples among some nodes, and of the realizations at those nodes."""
    random, tree, tables = np.random.default_rng(0), KDTree(nodes), []
    for first, second in itertools.combinations(domains, 2):
        one, other = domains[first].samples, domains[second].samples
        twin = twins(one, other)
        among = (twin >= 0) & (tree.query(one.points)[0] <= _AMONG_M)
        rows = np.flatnonzero(among if among.sum() >= _FEWEST_AMONG else twin >= 0)
        drawn = [domains[name].transform.back(scores[name]).ravel() for name in (first, second)]
        for of, (x, y) in {"samples": (one.values[rows], other.values[twin[rows]]), "realizations": drawn}.items():
            shown = random.permutation(len(x))[:_CROSS_POINTS]
            if len(x) > 2:
                correlation = pd.Series(x).corr(pd.Series(y), method="spearman")
                pair = {"first": first, "second": second, "of": of, "rank_correlation": np.nan_to_num(correlation)}
                tables.append(pd.DataFrame(pair | {"x": x[shown], "y": y[shown]}))
    return pd.concat(tables, ignore_index=True) if tables else None


def swaths(domain: Domain, points: Floats, blocks: Blocks, grades: Mapping[str, Floats]) -> pd.DataFrame:
    """``points`` are the places of the domain's samples on the map."""
    everything = np.vstack([points, blocks.centres])
    edges = [np.linspace(axis.min() - 0.01, axis.max() + 0.01, 9) for axis in everything.T]
    tables = [exploring.swaths(points, domain.samples.values, edges, _weights(domain)).assign(of="samples")]
    tables += [exploring.swaths(blocks.centres, values, edges).assign(of=name) for name, values in grades.items()]
    return pd.concat(tables, ignore_index=True)
