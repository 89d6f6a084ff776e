"""Metals that are simulated together keep their own histograms and their relations, curved ones included."""

import gstools
import numpy as np
import pandas as pd
import pytest
import tomli_w

import geoopt
from tests.builders import THREE_METALS, stope_table

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")]


def write_study(folder, second):
    """Scattered holes of copper, and a second metal that is a function of its scores and some noise."""
    random = np.random.default_rng(1)
    collars = random.uniform(0, 200, (45, 2))
    points = np.array([(x, y, -2.0 * depth) for x, y in collars for depth in range(12)])
    scores = gstools.SRF(gstools.Exponential(dim=3, len_scale=25), seed=1)(points.T)
    samples = pd.DataFrame(points, columns=["x", "y", "z"]).assign(hole=np.repeat(np.arange(45), 12))
    samples = samples.assign(cu=3 * np.exp(0.6 * scores), au=second(scores, random.normal(size=len(scores))))
    samples.to_csv(folder / "samples.csv", index=False)
    places = [(x, y, 1) for x in range(1, 20, 2) for y in range(1, 20, 2)]
    stope_table(places, [f"S{n}" for n in range(100)]).to_csv(folder / "stopes.csv", index=False)
    study = {"mine": {"stopes": "stopes.csv"}, "samples": {"file": "samples.csv"}}
    study |= {"discretization": {"support": "centroid"}, "simulation": {"validation_realizations": 0}}
    study["kriging"] = {"neighbours": 8}  # These tests are of the simulation, so no neighbourhood is searched for.
    (folder / "study.toml").write_text(tomli_w.dumps(study | {"metals": {"cu": THREE_METALS["cu"], "au": {}}}))
    return samples


def by_thirds(copper, other):
    return [np.median(other[third]) for third in np.array_split(np.argsort(copper), 3)]


def test_a_curved_relation_is_kept_where_a_correlation_would_see_nothing(tmp_path):
    samples = write_study(tmp_path, lambda scores, noise: np.exp(0.9 * abs(scores) + 0.15 * noise))
    study = geoopt.load_study(tmp_path)
    copper, gold = geoopt.estimate(study, checks=False).arrays.realizations.reshape(-1, 2).T
    wanted = by_thirds(samples["cu"].to_numpy(), samples["au"].to_numpy())
    assert min(wanted[0], wanted[2]) > 1.6 * wanted[1]
    assert by_thirds(copper, gold) == pytest.approx(wanted, rel=0.2)
    assert np.quantile(gold, [0.1, 0.5, 0.9]) == pytest.approx(samples["au"].quantile([0.1, 0.5, 0.9]), rel=0.15)

    copper, gold = (
        geoopt.estimate(study.changed({"simulation.joint": False}), checks=False).arrays.realizations.reshape(-1, 2).T
    )
    assert max(by_thirds(copper, gold)) < 1.35 * min(by_thirds(copper, gold))


def test_a_metal_that_is_seldom_assayed_learns_from_the_other(tmp_path):
    samples = write_study(tmp_path, lambda scores, noise: np.exp(0.5 * scores + 0.1 * noise))
    samples.assign(au=samples["au"].where(samples["hole"] < 8)).to_csv(tmp_path / "samples.csv", index=False)
    study = geoopt.load_study(tmp_path)
    assert [len(own.samples) for own in study.assayed.by_metal] == [540, 96]
    together, alone = (
        geoopt.estimate(study.changed({"simulation.joint": joint}), checks=False) for joint in (True, False)
    )
    assert np.corrcoef(together.arrays.etype.T)[0, 1] > 0.9 > np.corrcoef(alone.arrays.etype.T)[0, 1]
    assert np.array_equal(together.arrays.realizations[..., 0], alone.arrays.realizations[..., 0])
