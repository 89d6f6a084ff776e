import gstools
import numpy as np
import pytest
from scipy.spatial import KDTree

import geoopt.geostats as gs
from geoopt import GeooptWarning, read_gslib

EVERYTHING = gs.Neighbourhood(neighbours=1000)
MODEL = gs.Variogram(
    nugget=0.2, structures=[{"model": "spherical", "sill": 0.8, "ranges": (60, 30, 15), "angles": (30, 20, 10)}]
)


@pytest.fixture
def samples():
    random = np.random.default_rng(0)
    return gs.Samples(random.uniform(0, 50, (80, 3)), random.lognormal(size=80), random.integers(10, size=80))


def lattice(*axes):
    """Points with x fastest."""
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def test_gslib_kt3d(reference):
    data, answer = (read_gslib(reference / "data/gslib-cluster" / name) for name in ("cluster.dat", "kt3d.out"))
    points, nodes = data[["Xlocation", "Ylocation"]], lattice(*[np.arange(50) + 0.5] * 2)
    variogram = gs.Variogram(nugget=0.2, structures=[{"model": "spherical", "sill": 0.8, "ranges": 10}])
    kriged = gs.krige(
        gs.Samples(points, data["Primary"]),
        nodes,
        variogram,
        gs.Neighbourhood(neighbours=8),
        mean=2.302,
        nonnegative=False,
    )
    untied = np.diff(KDTree(points).query(nodes, [8, 9])[0])[:, 0] > 1e-9
    assert (untied.sum(), answer.attrs["shape"]) == (2050, (50, 50, 1))
    assert np.column_stack([kriged.estimate, kriged.variance])[untied] == pytest.approx(
        answer.to_numpy()[untied], abs=2e-5
    )


def test_kt3d_in_2d(reference):
    folder = reference / "data/pykrige-kt3d"
    data, answer = (
        np.loadtxt(folder / "test_data.txt"),
        np.array(" ".join((folder / "test1_answer.asc").read_text().splitlines()[7:-2]).split(), float),
    )
    variogram = gs.Variogram(structures=[{"model": "exponential", "sill": 500, "ranges": 3000}])
    nodes = lattice(1067275 + 50.0 * np.arange(100), 241459 + 25.0 * np.arange(100)[::-1])
    assert gs.krige(gs.Samples(data[:, :2], data[:, 2]), nodes, variogram).estimate == pytest.approx(answer, rel=1e-4)


def test_kt3d_in_3d_with_a_linear_variogram(reference):
    folder = reference / "data/pykrige-kt3d"
    data, variogram = (
        np.loadtxt(folder / "test3d_data.txt", skiprows=1),
        gs.Variogram(nugget=0.1, structures=[{"model": "linear", "ranges": 1}]),
    )
    kriged = gs.krige(gs.Samples(data[:, :3], data[:, 3]), lattice(*[np.arange(10.0)] * 3), variogram)
    assert np.column_stack([kriged.estimate, kriged.variance]) == pytest.approx(
        np.loadtxt(folder / "test3d_answer.txt"), abs=6e-4
    )


def test_linear_variogram_interpolates_on_a_line():
    kriged = gs.krige(
        gs.Samples([[0], [10]], [0, 5]), [[4]], gs.Variogram(structures=[{"model": "linear", "ranges": 1}])
    )
    assert (kriged.estimate[0], kriged.variance[0]) == pytest.approx((2, 2 * 4 * 6 / 10))


@pytest.mark.parametrize("mean", [None, 1.5])
def test_global_kriging_agrees_with_gstools(samples, mean):
    targets = np.random.default_rng(1).uniform(0, 50, (40, 3))
    theirs = gstools.Krige(
        MODEL.to_gstools(), samples.points.T, samples.values, mean=mean, unbiased=mean is None, exact=True
    )
    kriged = gs.krige(samples, targets, MODEL, EVERYTHING, mean=mean, nonnegative=False)
    assert np.array([kriged.estimate, kriged.variance]) == pytest.approx(np.array(theirs(targets.T)), abs=1e-8)


def test_block_kriging_matches_the_textbook_system(samples):
    blocks = gs.Blocks.boxes([[20, 25, 30]], [15, 10, 10], 5, azimuth=40)
    points, count = np.vstack([samples.points, blocks.nodes]), len(samples)
    gamma = MODEL((points[:, None] - points).reshape(-1, 3)).reshape(len(points), -1)
    system, target = (
        np.pad(gamma[:count, :count], (0, 1), constant_values=1),
        np.append(gamma[:count, count:].mean(axis=1), 1),
    )
    system[-1, -1] = 0
    weights, kriged = np.linalg.solve(system, target), gs.krige(samples, blocks, MODEL, EVERYTHING)
    assert kriged.estimate[0] == pytest.approx(weights[:-1] @ samples.values)
    # As in GSLIB, the nugget averages out: even a node with itself has that much γ.
    within = gamma[count:, count:] + MODEL.nugget * np.eye(len(blocks.nodes))
    assert kriged.variance[0] == pytest.approx(weights @ target - within.mean())


def test_a_shifted_origin_changes_nothing(samples):
    shift, targets = np.array([5e5, 7e6, 0]), lattice(*[np.arange(0, 50, 10.0)] * 3)
    moved = gs.krige(gs.Samples(samples.points + shift, samples.values), targets + shift, MODEL)
    assert moved.estimate == pytest.approx(gs.krige(samples, targets, MODEL).estimate, abs=1e-7)


@pytest.mark.parametrize("apart", [0, 1e-9])
def test_samples_at_one_place_are_merged(apart):
    samples = gs.Samples([[0, 0], [apart, 0], [9, 9]], [1, 3, 5])
    kriged = gs.krige(samples, [[0, 0]], gs.Variogram(structures=[{"model": "spherical", "ranges": 30}]))
    assert (samples.merged, kriged.estimate[0]) == (1, pytest.approx(2))


def test_gaussian_model_without_nugget_stays_bounded_and_warns():
    random = np.random.default_rng(0)
    points = np.array([(x, y, z) for x, y in random.uniform(0, 100, (8, 2)) for z in range(30)])
    samples = gs.Samples(points, random.uniform(1, 5, len(points)))
    with pytest.warns(GeooptWarning, match="nugget was raised to"):
        kriged = gs.krige(
            samples, random.uniform(0, [100, 100, 30], (200, 3)), gs.Variogram(structures=[{"ranges": 100}])
        )
    assert 0.5 < kriged.estimate.min() < kriged.estimate.max() < 5.5


def test_a_target_out_of_reach_is_flagged_and_finite(samples):
    for rule in (gs.Neighbourhood(search={"ranges": 20}), gs.Neighbourhood()):
        kriged = gs.krige(samples, [[25, 25, 25], [900, 0, 0]], MODEL, rule)
        assert kriged.unsupported.tolist() == [False, True]
        assert np.isfinite([kriged.estimate, kriged.variance]).all()


def test_a_screened_high_sample_gives_no_negative_grade():
    samples = gs.Samples([[0, 0], [2, 0], [2, 1], [2, -1], [8, 0]], [100, 0.01, 0.01, 0.01, 0.01])
    variogram = gs.Variogram(nugget=0.02, structures=[{"ranges": 10}])
    raw, kriged = (gs.krige(samples, [[4, 0]], variogram, nonnegative=flag) for flag in (False, None))
    assert (kriged.estimate[0], kriged.raised[0]) == (0, -raw.estimate[0])
    assert raw.estimate[0] < -1


def test_limit_per_hole_and_search_ellipsoid():
    points = [[0, depth] for depth in range(1, 40)] + [[50, 0]]
    samples, nugget = gs.Samples(points, [1] * 39 + [10], ["near"] * 39 + ["far"]), gs.Variogram(nugget=1)
    assert gs.krige(samples, [[0, 0]], nugget, gs.Neighbourhood(neighbours=3)).estimate == pytest.approx([1])
    assert gs.krige(
        samples, [[0, 0]], nugget, gs.Neighbourhood(neighbours=3, max_per_hole=2)
    ).estimate == pytest.approx([4])
    east = gs.Neighbourhood(search={"ranges": (60, 0.5), "angles": 90})
    assert gs.krige(samples, [[0, 0]], nugget, east).estimate == pytest.approx([10])


def test_cross_validation_leaves_out_whole_holes(samples):
    table, own = gs.cross_validate(samples, MODEL), samples.holes == 3
    others = gs.Samples(samples.points[~own], samples.values[~own])
    assert table["estimate"][own].to_numpy() == pytest.approx(
        gs.krige(others, samples.points[own], MODEL, nonnegative=False).estimate
    )
