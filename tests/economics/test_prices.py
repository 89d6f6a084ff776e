"""Price paths against their exact moments, the stopping rule against published puts, and a history's fit."""

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.economics.metals import Metals
from geoopt.economics.price_paths import price_factors
from geoopt.economics.stopping import Futures, fitted_rule, followed
from tests.builders import THREE_METALS, write_metal_study

METALS = Metals.of({name: geoopt.Metal(**terms) for name, terms in THREE_METALS.items()}, geoopt.Economics())
GOLD = Metals.of({}, geoopt.Economics())


def test_paths_have_their_exact_means_variances_and_correlations():
    model = geoopt.PriceModel(
        volatility={"cu": 0.25, "au": 0.15}, reversion={"cu": 0.4}, correlation=[("cu", "au", 0.6)], paths=100_000
    )
    years = np.array([-1.0, 0.0, 0.25, 1.0, 6.0])
    factors = price_factors(model, METALS, years)
    assert (factors[..., :2] == 1).all()
    assert (factors[2] == 1).all()
    assert factors.mean(axis=1) == pytest.approx(1, abs=0.003)
    for t in (2, 3, 4):
        shared = 0.6 * 0.25 * 0.15 * (1 - np.exp(-0.4 * years[t])) / 0.4
        exact = [[0.25**2 * (1 - np.exp(-0.8 * years[t])) / 0.8, shared], [shared, 0.15**2 * years[t]]]
        assert np.cov(np.log(factors[:2, :, t])) == pytest.approx(np.array(exact), rel=0.03)
    logs = np.log(factors[0])
    assert np.cov(logs[:, 3], logs[:, 4])[0, 1] == pytest.approx(logs[:, 3].var() * np.exp(-0.4 * 5), rel=0.15)
    assert np.array_equal(factors, price_factors(model, METALS, years))


PUTS = {(36, 0.2, 1): 4.478, (36, 0.2, 2): 4.840, (36, 0.4, 1): 7.101, (36, 0.4, 2): 8.508}
PUTS |= {(40, 0.2, 1): 2.314, (40, 0.2, 2): 2.885, (40, 0.4, 1): 5.312, (40, 0.4, 2): 6.920}


@pytest.mark.parametrize(
    ("spot", "volatility", "life"), [pytest.param(*put, marks=[] if put[2] == 1 else pytest.mark.slow) for put in PUTS]
)
def test_the_stopping_rule_prices_longstaff_and_schwartzs_puts(spot, volatility, life):
    years, model = np.arange(1, 50 * life + 1) / 50, geoopt.PriceModel(volatility=volatility, paths=100_000)

    def futures(stream, paths):
        factors = price_factors(model.model_copy(update={"paths": paths}), GOLD, years, stream)[0]
        price = np.asfortranarray(spot * np.exp(0.06 * years) * factors)
        return Futures(price, np.zeros_like(price), np.maximum(40 - price, 0) * np.exp(-0.06 * years))

    value = followed(fitted_rule(futures(1, 40_000)), futures(0, 100_000))[0].mean()
    assert value == pytest.approx(PUTS[spot, volatility, life], rel=0.01)


@pytest.mark.parametrize("form", ["%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%YM%m", "%d %b %Y"])
def test_a_history_gives_back_the_moves_that_made_it(tmp_path, form):
    moves = np.random.default_rng(0).multivariate_normal([0.01, 0], np.array([[0.09, 0.03], [0.03, 0.04]]) / 12, 1500)
    history = pd.DataFrame(np.exp(moves.cumsum(axis=0)) * [5000, 900], columns=["Copper ($/t)", "gold_usd_per_oz"])
    history.insert(0, "Month", pd.date_range("1900-01-01", periods=1500, freq="MS").strftime(form))
    history[::-1].to_csv(tmp_path / "prices.csv", index=False)
    study = geoopt.load_study(write_metal_study(tmp_path, '[prices]\nhistory = "prices.csv"'))
    fitted = study.settings.prices
    assert list(fitted.volatility.values()) == pytest.approx(moves.std(axis=0, ddof=1) * 12**0.5, abs=1e-4)
    assert fitted.correlation == (("cu", "au", pytest.approx(np.corrcoef(moves.T)[0, 1], abs=1e-4)),)
    assert study.changed({"prices.volatility.au": 0.1}).settings.prices.volatility == fitted.volatility | {"au": 0.1}


def test_the_world_banks_gold_since_1990(study_file, reference):
    history = {"history": str(reference / "data/metal-prices/monthly-nominal.csv"), "history_from": 1990}
    assert geoopt.load_study(study_file, {"prices": history}).settings.prices.volatility == pytest.approx(
        0.12, abs=0.006
    )


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({}, "needs a volatility"),
        ({"volatility": 15}, "did you mean 0.15"),
        ({"volatility": {"cu": 0.2}}, "has none for au"),
        ({"volatility": 0.2, "correlation": [["cu", "zn", 0.3]]}, '"zn" is not a metal'),
        ({"volatility": 0.2, "correlation": [["cu", "au", 0.9], ["cu", "as", 0.9], ["au", "as", -0.9]]}, "at once"),
        ({"history": "stopes.csv"}, "stopes.csv"),
    ],
)
def test_bad_prices_are_refused(tmp_path, prices, message):
    with pytest.raises(geoopt.InputError, match=message):
        geoopt.load_study(write_metal_study(tmp_path), {"prices": prices})
