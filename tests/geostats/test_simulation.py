import numpy as np
import pytest

import geoopt.geostats as gs
from benchmarks.accuracy import CASES, errors_against_exact, exact_conditional
from geoopt import InputError
from geoopt.geostats import conditioning
from geoopt.geostats.contacts import stand_ins
from geoopt.geostats.path import find_predecessors, plan_path
from geoopt.geostats.simulation import Simulator

MODEL = gs.Variogram(
    nugget=0.3, structures=[{"model": "spherical", "sill": 0.3, "ranges": 12}, {"sill": 0.4, "ranges": (40, 20)}]
)
GRID = np.array([(x, y) for x in range(0, 30, 3) for y in range(0, 30, 3)], dtype=float)


@pytest.fixture
def samples():
    random = np.random.default_rng(0)
    return gs.Samples(random.uniform(0, 30, (25, 2)), random.lognormal(size=25))


@pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")
@pytest.mark.parametrize("case", CASES)
def test_stope_means_match_the_exact_conditional_gaussian(case):
    variance_errors, mean_error = errors_against_exact(CASES[case], columns=4, levels=2)
    assert abs(variance_errors).max() < 0.05
    assert mean_error < 0.02


def test_ensemble_mean_and_covariance_match_the_exact_ones(samples):
    scores, blocks = gs.normal_scores(samples).scores, gs.Blocks.of(GRID)
    mean, covariance = exact_conditional(scores, blocks, MODEL)
    fields = gs.simulate(scores, GRID, MODEL, 4000)
    assert np.sqrt(np.mean((fields.mean(axis=1) - mean) ** 2 / covariance.diagonal())) < 0.03
    assert abs(np.cov(fields) - covariance).max() < 0.06


def test_tiles_of_samples_condition_nearly_as_all_of_them_do(monkeypatch):
    random = np.random.default_rng(0)
    points, nodes = random.uniform(0, 200, (1200, 2)), random.uniform(0, 200, (3000, 2))
    scores = gs.Samples(points, gs.simulate(gs.Samples([[-99, 0]], [0]), points, MODEL, 1)[:, 0])
    whole = gs.simulate(scores, nodes, MODEL, 2)
    monkeypatch.setattr(conditioning, "_ALL_UP_TO", 0)
    monkeypatch.setattr(conditioning, "_PER_TILE", 300)
    assert 0 < np.sqrt(np.mean((gs.simulate(scores, nodes, MODEL, 2) - whole) ** 2)) < 0.03


def test_predecessors_are_the_nearest_earlier_points():
    path, found = (
        plan_path(np.random.default_rng(0).random((500, 3)), np.random.default_rng(1)),
        np.empty((500, 7), np.int32),
    )
    find_predecessors(path, 0, found)
    distance = np.where(
        path.turn < path.turn[:, None], np.linalg.norm(path.points[:, None] - path.points, axis=2), np.inf
    )
    assert (found == np.where(np.sort(distance)[:, :7] < np.inf, np.argsort(distance)[:, :7], -1)).all()


def test_a_seed_fixes_each_realization_whatever_else_changes(samples, monkeypatch):
    transform, before = gs.normal_scores(samples), np.random.get_state()[1].copy()  # noqa: NPY002
    many = gs.simulate(transform, GRID, MODEL, 70, seed=3)
    for threads, count in (("1", 5), ("3", 20), ("2", 66)):
        monkeypatch.setenv("GEOOPT_THREADS", threads)
        assert (gs.simulate(transform, GRID, MODEL, count, seed=3) == many[:, :count]).all()
    assert not np.allclose(gs.simulate(transform, GRID, MODEL, 5, seed=4), many[:, :5])
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_validation_stream_is_independent(samples):
    simulator = Simulator(gs.normal_scores(samples).scores, np.array([[500.0, 0, 0]]), MODEL, 1)
    seen, unseen = (np.hstack(list(simulator.chunks(640, stream)))[0] for stream in (0, 1))
    assert abs(np.corrcoef(seen, unseen)[0, 1]) < 0.12


def test_samples_are_honoured_where_they_are(samples):
    grades = gs.simulate(gs.normal_scores(samples), samples.points, MODEL, 3)
    assert grades == pytest.approx(np.tile(samples.values[:, None], 3), rel=1e-5)


def test_a_stope_is_the_mean_of_back_transformed_points(samples):
    transform, blocks = gs.normal_scores(samples), gs.Blocks.boxes([[15, 15]], [20, 20], 4)
    blocks = gs.Blocks(blocks.nodes, blocks.start)
    scores, stope = gs.simulate(transform.scores, blocks.nodes, MODEL, 20), gs.simulate(transform, blocks, MODEL, 20)[0]
    assert stope == pytest.approx(transform.back(scores).mean(axis=0))
    assert stope.mean() > 1.1 * transform.back(scores.mean(axis=0)).mean()


def test_many_samples_and_nodes_need_no_all_pairs_matrix(monkeypatch):
    largest, between = [], conditioning.Covariance.between

    def watched(model, first, second):
        largest.append(first.shape[2] * second.shape[2])
        return between(model, first, second)

    monkeypatch.setattr(conditioning.Covariance, "between", watched)
    random = np.random.default_rng(0)
    scores = gs.Samples(random.uniform(0, 800, (20_000, 2)), random.normal(size=20_000))
    assert np.isfinite(gs.simulate(scores, random.uniform(0, 150, (5000, 2)), MODEL, 1)).all()
    assert max(largest) <= 1500**2


def test_ties_at_the_detection_limit():
    random = np.random.default_rng(0)
    points, grades = np.column_stack([np.arange(1000.0), random.random(1000)]), random.lognormal(size=1000)
    grades = np.maximum(grades, np.quantile(grades, 0.4))
    transform = gs.normal_scores(samples := gs.Samples(points, grades))
    scores, tied = transform.scores.values, samples.values == grades.min()
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.01)
    assert abs(np.corrcoef(np.flatnonzero(tied), scores[tied])[0, 1]) < 0.15
    assert (transform.back(scores) == samples.values).all()
    assert (gs.normal_scores(gs.Samples(points[::-1], grades[::-1])).scores.values == scores).all()


def test_extreme_scores_stay_within_the_tail_limits(samples):
    assert gs.normal_scores(samples).back([-8, 8]).tolist() == [samples.values.min(), samples.values.max()]
    grades = gs.normal_scores(samples, tails=(0, 50)).back(np.linspace(-8, 8, 99))
    assert (grades[0], grades[-1], (np.diff(grades) >= 0).all()) == (0, 50, True)
    with pytest.raises(InputError, match="should enclose the samples"):
        gs.normal_scores(samples, tails=(0, 1))


def test_coverage_of_calibrated_intervals_is_their_level():
    draws = np.random.default_rng(0).normal(size=(20_000, 20))
    table = gs.coverage(draws[:, 1:], draws[:, 0])
    assert table["covered"].to_numpy() == pytest.approx(table["level"].to_numpy(), abs=0.012)


def test_grade_tonnage_by_hand():
    table = gs.grade_tonnage(np.array([1.0, 2, 4]), np.array([10.0, 10, 20]), np.array([0, 1.5, 5]))
    assert table["tonnes_p50"].tolist() == [40, 30, 0]
    assert table["grade_p50"].tolist() == pytest.approx([2.75, 10 / 3, 5])


def test_stand_ins_are_few_evenly_spread_and_near():
    nodes = 5.0 * np.indices((40, 30, 20)).reshape(3, -1).T
    kept, nearest = stand_ins(nodes, 3000, gs.Variogram(nugget=1))
    assert 2000 < len(kept) <= 3000
    assert np.linalg.norm(nodes[kept][nearest] - nodes, axis=1).max() < 15
    assert (nodes[kept][nearest] - nodes).mean(axis=0) == pytest.approx(0, abs=0.5)
