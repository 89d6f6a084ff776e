"""The default grades, against exact answers and against truths that the model never saw."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import geoopt
import geoopt.geostats as gs
from benchmarks.accuracy import covariance
from geoopt.estimation import verdict
from geoopt.geostats.capping import top_cut
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.field import Field
from geoopt.geostats.inference import adapt_variogram, infer_variogram
from geoopt.geostats.likelihood import Likelihood
from tests.builders import run_command, stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

MODEL = gs.Variogram(nugget=0.4, structures=[{"model": "exponential", "sill": 0.6, "ranges": 40}])


def drawn(points, model=MODEL, seed=0):
    factor = np.linalg.cholesky(covariance(model, points, points))
    return factor @ np.random.default_rng(seed).normal(size=len(points))


def holes(side=6, depth=12, spacing=12.0):
    """Upright holes on a grid, sampled in metres below z = 0."""
    rows = [
        (f"H{i}-{j}", top, top + 1, i * spacing, j * spacing, -top - 0.5)
        for i in range(side)
        for j in range(side)
        for top in range(depth)
    ]
    return pd.DataFrame(rows, columns=["hole", "from", "to", "x", "y", "z"])


def estimated(folder, table, stopes, extra=""):
    table.to_csv(folder / "samples.csv", index=False)
    stopes.to_csv(folder / "stopes.csv", index=False)
    settings = 'mine.stopes = "stopes.csv"\nsamples.file = "samples.csv"\nsimulation.validation_realizations = 0\n'
    (folder / "study.toml").write_text(settings + extra)
    return geoopt.estimate(geoopt.load_study(folder), checks=False)


def test_the_likelihood_of_few_samples_is_the_exact_one():
    points = np.random.default_rng(1).uniform(0, 60, (30, 3))
    samples = gs.Samples(points, 2 + drawn(points))
    likelihood, found, exact = Likelihood(samples, np.eye(3)), [], []
    for model in (MODEL, gs.Variogram(nugget=0.1, structures=[{"ranges": (50, 20, 9), "angles": (30, 10, 0)}])):
        matrix = covariance(model, samples.points, samples.points)
        weights = np.linalg.solve(matrix, np.ones(30))
        mean, deviation = weights @ samples.values / weights.sum(), weights.sum() ** -0.5
        assert Field(samples, (model,), 1).mean(model) == pytest.approx((mean, deviation))
        exact.append(multivariate_normal(np.full(30, mean), matrix).logpdf(samples.values) + np.log(deviation))
        found.append(likelihood.log_density(likelihood.predictions(Covariance.of(model), model.nugget)))
    assert found[0] - found[1] == pytest.approx(exact[0] - exact[1])


def test_the_fit_finds_the_nugget_and_the_direction_of_continuity():
    true = gs.Variogram(nugget=0.3, structures=[{"sill": 0.7, "ranges": (90, 25), "angles": 40}])
    points = gs.Blocks.of(np.random.default_rng(2).uniform(0, 250, (700, 2))).nodes
    found = infer_variogram(gs.Samples(points, drawn(points, true))).variogram
    lags = np.array([[1, 0], [19.3, 23], [23, -19.3], [200, 0]])
    assert found(lags) == pytest.approx(true(lags), abs=0.15)
    assert found.structures[1].angles[0] == pytest.approx(40, abs=8)


@pytest.mark.slow
def test_a_fit_that_starts_from_another_variable_s_forgets_its_start():
    points = np.random.default_rng(2).uniform(0, 250, (700, 3)) * [1, 1, 0.2]
    other, true = (
        gs.Variogram(nugget=nugget, structures=[{"sill": 1 - nugget, "ranges": (90, 25, 25), "angles": (angle, 0, 0)}])
        for nugget, angle in ((0.45, 130), (0.1, 40))
    )
    like = infer_variogram(gs.Samples(points, drawn(points, other))).variogram
    samples = gs.Samples(points, drawn(points, true))
    afresh, found = infer_variogram(samples).variogram, adapt_variogram(samples, like).variogram
    lags = np.array([[1, 0, 0], [19.3, 23, 0], [23, -19.3, 0], [200, 0, 0]])
    assert found.structures[1].model == afresh.structures[1].model
    assert abs(like(lags) - afresh(lags)).max() > 0.3
    assert found(lags) == pytest.approx(afresh(lags), abs=0.05)


def test_a_drawn_mean_gives_the_errors_of_ordinary_kriging():
    points = np.random.default_rng(3).uniform(0, 30, (12, 3))
    samples, targets = gs.Samples(points, 1 + drawn(points)), np.array([[15.0, 15, 15], [400, 0, 0]])
    values = np.hstack([batch.values for batch in Field(samples, (MODEL,), 1).batches(targets, False, {0: 6000})])
    kriged = gs.krige(samples, targets, MODEL, nonnegative=False)
    assert values.mean(axis=1) == pytest.approx(kriged.estimate, abs=0.05)
    assert values.var(axis=1) == pytest.approx(kriged.variance, rel=0.05)
    assert kriged.variance[1] > 1.15 * MODEL.sill


def test_the_slope_of_regression_by_dense_algebra():
    points = np.random.default_rng(4).uniform(0, 60, (15, 3))
    samples, block = gs.Samples(points, drawn(points)), gs.Blocks.boxes([[70, 30, 30]], [20, 10, 10], 5)
    among, across = covariance(MODEL, samples.points, samples.points), covariance(MODEL, samples.points, block.nodes)
    system = np.block([[among, np.ones((15, 1))], [np.ones(15), 0]])
    weights = np.linalg.solve(system, np.r_[across.mean(axis=1), 1])[:15]
    slope = weights @ across.mean(axis=1) / (weights @ among @ weights)
    assert gs.krige(samples, block, MODEL).slope == pytest.approx([slope])


@pytest.mark.parametrize("cell_m", [2.0, 10.0])
def test_the_nugget_averages_out_in_a_stope_but_not_at_its_centroid(cell_m):
    points, noise = np.random.default_rng(5).uniform(0, 100, (200, 3)), gs.Variogram(nugget=1.0)
    samples = gs.Samples(points, np.random.default_rng(5).lognormal(size=200))
    stope = gs.Blocks.boxes([[50, 50, 50]], [10, 4, 10], cell_m)
    assert gs.krige(samples, stope, noise, gs.Neighbourhood(neighbours=200)).variance == pytest.approx([1 / 200])
    assert gs.simulate(gs.normal_scores(samples), stope, noise, 9) == pytest.approx(samples.mean, rel=0.02)
    assert gs.simulate(gs.normal_scores(samples), stope.centres, noise, 200).std() > 0.5 * samples.values.std()


def test_the_ends_of_holes_count_no_more_than_their_middles():
    table = holes(4, 30, 200.0)
    scores = gs.Samples(table[["x", "y", "z"]], np.where(table["from"].between(3, 26), 0.5, -2.0), table["hole"])
    parts = [{"model": "exponential", "sill": 0.7, "ranges": 12}, {"sill": 0.3, "ranges": 600}]
    model, between = gs.Variogram(nugget=0.02, structures=parts), np.array([[300.0, 300, -15]])
    means = {
        even: next(Field(scores, (model,), 1, even_holes=even).batches(between, True, {2: 2})).values.mean()
        for even in (False, True)
    }
    assert means[False] < -0.3
    assert means[True] == pytest.approx(scores.mean, abs=0.05)


def test_a_single_extreme_assay_is_cut_and_a_rich_population_is_not(tmp_path):
    table = holes().assign(au=np.random.default_rng(6).lognormal(1, 0.4, 432))
    stopes = stope_table([(2.4, 2.4, 0.5)])
    clean = estimated(tmp_path, table, stopes)
    spiked = estimated(tmp_path, table.assign(au=table["au"].mask(table.index == 14 * 12 + 5, 2000)), stopes)
    for name in ("ok", "etype"):
        assert spiked.arrays[name] == pytest.approx(clean.arrays[name], rel=0.1)
    assert any("top cut" in note and "removes 6" in note for note in spiked.notes)
    veined = table["au"].where(table.index % 50 == 0, table["au"] / 100)
    assert top_cut(gs.Samples(table[["x", "y", "z"]], veined)) is None


@pytest.mark.parametrize("columns", [["hole", "from", "to"], ["length"]])
def test_samples_count_by_their_length(tmp_path, columns):
    table, rich = holes(), holes()["from"] % 2 == 0
    table["from"], table["to"] = table["from"] - 0.8 * ~rich, table["to"] - 0.8 * rich
    table = table.assign(z=-(table["from"] + table["to"]) / 2, length=table["to"] - table["from"])
    table["au"] = np.where(rich, 11.0, 1.0) * np.random.default_rng(7).uniform(0.9, 1.1, len(table))
    grades = estimated(tmp_path, table[["x", "y", "z", "au", *columns]], stope_table([(3, 3, 0.6)]))
    assert [grades.arrays[name].item() for name in ("ok", "etype")] == pytest.approx([2, 2], rel=0.25)


@pytest.mark.parametrize(("shift_m", "left", "fate"), [(0.5, 432, "counted once"), (30, 444, "both are kept")])
def test_a_hole_that_repeats_another_is_named(tmp_path, shift_m, left, fate):
    table = holes().assign(au=np.random.default_rng(8).lognormal(size=432).round(2))
    wedge = table[:12].assign(hole="H0-0W", x=shift_m)
    pd.concat([table, wedge]).to_csv(tmp_path / "samples.csv", index=False)
    (tmp_path / "study.toml").write_text('samples.file = "samples.csv"')
    study = geoopt.load_study(tmp_path)
    assert len(study.samples) == left
    assert any('"H0-0W" repeats 12 assays of hole "H0-0"' in note and fate in note for note in study.notes)


def two_domains():
    """8 g/t above a contact that dips from z = −5 to z = −15, and 1 g/t below."""
    table = holes(6, 20)
    rich = table["z"] > -5 - table["x"] / 6
    grades = np.where(rich, 8.0, 1.0) * np.random.default_rng(9).lognormal(-0.02, 0.2, len(table))
    stopes = stope_table([(3, 1, 0.3), (3, 3, 1.0), (3, 5, 1.7)]).assign(height_m=[4.0, 10.0, 4.0])
    return table.assign(au=grades, domain=np.where(rich, "lode", "wall")), stopes


@pytest.mark.slow
def test_a_stope_across_a_contact_gets_the_grade_of_each_part(tmp_path):
    grades = estimated(tmp_path, *two_domains(), "discretization.cell_m = 1.0")
    for name in ("ok", "etype"):
        assert grades.arrays[name] == pytest.approx([8, 4.5, 1], rel=0.08)
    model = geoopt.GradeModel(geoopt.load_study(tmp_path).domains)
    blocks = gs.Blocks.boxes([[30, 30, -10]], [4, 4, 2], 0.5)
    assert model.contacts.shares(blocks, model.chances(blocks), {0: 20})[0][0].std() > 0.03


@pytest.mark.slow
def test_unlike_domains_are_never_pooled_silently(tmp_path):
    assert any("unlike domains" in n for n in estimated(tmp_path, *two_domains(), "samples.pool_domains = true").notes)
    alone = estimated(tmp_path, *two_domains(), 'samples.domains = ["lode"]')
    assert alone.arrays["ok"] == pytest.approx([8, 8, 8], rel=0.08)
    assert any("leaves out" in note and "C" in note for note in alone.notes)


@pytest.mark.parametrize("case", ["few holes", "domains"])
@pytest.mark.slow
def test_the_saved_settings_give_the_same_grades(tmp_path, case):
    table, stopes = two_domains()
    if case == "few holes":
        table = table[table["domain"] == "lode"][:70].assign(au=lambda own: own["au"].mask(own.index == 3, 500))
    first = estimated(tmp_path, table, stopes)
    geoopt.write_estimate(study := geoopt.load_study(tmp_path), tmp_path / "out")
    saved = tomllib.loads((tmp_path / "out/study.toml").read_text())
    again = geoopt.estimate(study.changed({name: saved[name] for name in ("kriging", "simulation")}), checks=False)
    assert not any("fitted" in note for note in again.notes)
    for name in ("ok", "ok_slope", "realizations"):
        assert (again.arrays[name] == first.arrays[name]).all()
        assert (geoopt.load_estimate(tmp_path / "out").arrays[name] == first.arrays[name]).all()
    assert any("too few holes" in note for note in first.notes) == (case == "few holes")


def test_warnings_fire_only_when_they_should():
    actual, mean, lengths = np.array([1.0, 2, 3, 6]), np.full(4, 3.0), np.ones(4)
    good, poor = (verdict.skill_of(actual, guess, mean, lengths) for guess in ((actual + 3) / 2, actual[::-1]))
    assert good == pytest.approx((0, 3.5**0.5 / 2, 0.5, 2, 0.75))
    assert not list(verdict.domain_warnings("", 50, good))
    assert "no better than the plain mean" in next(verdict.domain_warnings("", 50, poor))
    assert not list(verdict.disagreement(actual, np.tile(1.05 * actual[:, None], 9), lengths))
    assert "disagree" in next(verdict.disagreement(actual, np.tile(0.8 * actual[:, None], 9), lengths))


@pytest.mark.slow
def test_holdout_finds_no_skill_where_each_hole_has_a_grade_of_its_own(tmp_path):
    table, random = holes(), np.random.default_rng(10)
    table["au"] = np.repeat(random.lognormal(size=36), 12) * random.uniform(0.95, 1.05, 432)
    table.to_csv(tmp_path / "samples.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'samples.file = "samples.csv"\nsimulation.variogram_draws = []\ndesign.method = "lattice"'
    )
    done = run_command("holdout", tmp_path, "--folds", 3, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    scores = json.loads((tmp_path / "out/holdout.json").read_text())["scores"]
    assert [(row["intercepts"], row["rmse_over_mean"] > 0.9) for row in scores] == [(36, True)] * 2
    assert len(list((tmp_path / "out/figures").glob("*.png"))) == 3
