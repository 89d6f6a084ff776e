import gstools
import numpy as np
import pytest
import skgstat

import geoopt.geostats as gs
from geoopt import GeooptWarning, InputError
from geoopt.geostats.covariance import Covariance
from geoopt.geostats.variogram import axes_of

SHAPES = ["gaussian", "spherical", "exponential"]
SHIFT = np.array([5e5, 7e6, 0])


def model(shape="gaussian", ranges=(50, 25, 5), angles=(30, 30, 30), nugget=0.3):
    return gs.Variogram(
        nugget=nugget, structures=[{"model": shape, "sill": 1 - nugget, "ranges": ranges, "angles": angles}]
    )


def drawn(variogram, points, seed=0):
    covariance = variogram.sill - variogram((points[:, None] - points).reshape(-1, points.shape[1])).reshape(
        len(points), -1
    )
    return gs.Samples(points, np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(points)))


def test_sill_is_reached_on_gslib_axes_computed_by_hand():
    root = 3**0.5
    axes = np.array([[root / 4, 3 / 4, 1 / 2], [-7 / 8, root / 8, root / 4], [root / 8, -5 / 8, 3 / 4]])
    lags = axes * np.array([[50], [25], [5]])
    assert model("spherical")(lags) == pytest.approx(1)
    assert model("spherical")(lags / 2) == pytest.approx(0.3 + 0.7 * 0.6875)
    assert axes_of([0, 0, 0])[0] == pytest.approx([0, 1, 0])


@pytest.mark.parametrize("shape", ["gaussian", "exponential"])
def test_a_range_means_the_same_in_each_library(shape):
    ours = model(shape, 40, 0, nugget=0)
    assert ours([[40, 0, 0]])[0] == pytest.approx(0.95, abs=1e-3)
    assert ours.to_gstools().variogram(40.0) == pytest.approx(0.95, abs=1e-3)
    assert getattr(skgstat.models, shape)(40.0, 40.0 * (4 / 3) ** (0.5 * (shape == "gaussian")), 1.0) == pytest.approx(
        0.95, abs=1e-3
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_every_code_path_gives_the_same_gamma(shape):
    variogram, lags = model(shape), np.random.default_rng(0).normal(0, 8, (50, 3))
    compiled = Covariance.of(variogram)
    assert 1 - compiled.between(compiled.project(np.zeros((1, 3))), compiled.project(lags))[0] == pytest.approx(
        variogram(lags), abs=1e-11
    )
    assert variogram.to_gstools().vario_spatial(lags.T) == pytest.approx(variogram(lags))
    flat = model(shape, angles=70)
    assert flat.to_gstools(2).vario_spatial(lags[:, :2].T) == pytest.approx(flat(lags[:, :2]))
    near_and_far = [[0, 0, 0], [1e-7, 0, 0], [1e4, 0, 0]]
    assert variogram(near_and_far) == pytest.approx([0, 0.3, 1], abs=1e-6)
    assert variogram.to_gstools().vario_nugget(np.array([0, 1e-7, 1e4])) == pytest.approx([0, 0.3, 1], abs=1e-6)
    # Simple kriging from one sample gives its covariance.
    assert 1 - gs.krige(gs.Samples([[0, 0, 0]], [1]), near_and_far, variogram, mean=0).estimate == pytest.approx(
        [0, 0.3, 1], abs=1e-6
    )


def test_nested_structures_export_to_gstools():
    parts = [
        {"model": "spherical", "sill": 0.4, "ranges": (20, 10, 4), "angles": 40},
        {"sill": 0.5, "ranges": (100, 50, 20), "angles": 40},
    ]
    variogram, lags = gs.Variogram(nugget=0.1, structures=parts), np.random.default_rng(0).normal(0, 8, (20, 3))
    assert variogram.to_gstools().vario_spatial(lags.T) == pytest.approx(variogram(lags))
    with pytest.raises(InputError, match="differ in anisotropy"):
        gs.Variogram(structures=[parts[0], {"ranges": 5}]).to_gstools()


def test_experimental_variograms_by_hand_leave_out_empty_lags():
    samples = gs.Samples([[0, 0], [1, 0], [2, 0], [0, 7]], [1, 2, 4, 0], holes=["a", "a", "a", "b"])
    table = gs.experimental_variogram(samples, reach_m=7.5, lags=5)
    assert table["pairs"].tolist() == [2, 1, 3]
    assert table["gamma"].tolist() == pytest.approx([5 / 4, 9 / 2, 21 / 6])
    assert gs.experimental_variogram(samples, [0, 1], reach_m=7.5, lags=5, tolerance=5)["gamma"].tolist() == [0.5]
    assert gs.downhole_variogram(samples).to_numpy().tolist() == [[1, 1.25, 2], [2, 4.5, 1]]
    cells = gs.variogram_map(samples, 10)
    assert cells["gamma"] @ cells["pairs"] == pytest.approx((5 + 9 + 21) / 2)


@pytest.mark.parametrize(("dimensions", "angles"), [(2, (60, 0, 0)), (3, (120, -25, 0))])
def test_fit_finds_the_axes_and_ignores_the_origin(dimensions, angles):
    truth = model("spherical", (45, 14, 14), angles, 0.2)
    samples = drawn(
        truth, np.random.default_rng(1).uniform(0, [170, 170, 40][:dimensions], (1300, dimensions)).round(2)
    )
    fit = gs.fit_variogram(samples)
    longest = fit.variogram.structures[-1]
    assert abs(axes_of(longest.angles)[0] @ axes_of(angles)[0]) > np.cos(np.radians(12))
    assert longest.ranges[0] / longest.ranges[1] > 2
    lags = np.random.default_rng(2).normal(0, 10, (200, dimensions))
    assert abs(fit.variogram(lags) - truth(lags)).mean() < 0.1
    assert not fit.poor
    shifted = gs.fit_variogram(gs.Samples(samples.points + SHIFT, samples.values))
    assert shifted.variogram(lags) == pytest.approx(fit.variogram(lags), abs=1e-3)


def test_fit_of_chosen_structures_with_a_fixed_sill():
    points = np.random.default_rng(0).uniform(0, 100, (500, 2))
    samples = gs.Samples(points, 3 * gstools.SRF(gstools.Exponential(2, len_scale=8), seed=1)(points.T))
    variogram = gs.fit_variogram(samples, ["exponential", "spherical"], sill=1).variogram
    assert variogram.sill == pytest.approx(1, abs=0.01)
    assert {part.model for part in variogram.structures} <= {"exponential", "spherical"}


def test_a_poor_fit_is_reported():
    x, y = np.meshgrid(np.arange(30.0), np.arange(30.0))
    with pytest.warns(GeooptWarning, match="fits poorly"):
        assert gs.fit_variogram(gs.Samples(np.column_stack([x.ravel(), y.ravel()]), np.sin(x / 2).ravel())).poor


@pytest.mark.parametrize("step", [gs.fit_variogram, gs.normal_scores, gs.experimental_variogram])
def test_hopeless_samples_get_a_plain_message(step):
    with pytest.raises(InputError, match="all 20 samples have the value 2"):
        step(gs.Samples(np.arange(40).reshape(20, 2), np.full(20, 2)))
    with pytest.raises(InputError, match="2 samples are too few"):
        step(gs.Samples([[0, 0], [1, 1]], [1, 2]))
