"""The smelter's terms against a published example and hand arithmetic, and what is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.economics.metals import Metals
from geoopt.schedule.valuation import outcome_of
from tests.builders import THREE_METALS, exact, random_problem, write_metal_study, write_small_study


def test_the_published_smelter_example():
    """SLR Consulting's teaching sheet on cut-offs gives 75.65 $/t, and 378,244 k$ for 5 Mt after its rounding."""
    copper = geoopt.Metal(
        price_per_lb=3.25, refining_per_lb=0.09, recovery=0.87, payable=0.9, concentrate_grade=25, treatment_per_t=9
    )
    gold = geoopt.Metal(price_per_oz=1500, refining_per_oz=5, recovery=0.9, payable=0.99)
    value = Metals.of({"cu": copper, "au": gold}, geoopt.Economics()).value(np.array([1.0, 0.5]))
    assert value == pytest.approx(75.65, abs=0.005)
    assert 5e6 * value == pytest.approx(378_242e3, abs=1e3)


def test_a_deduction_counts_where_it_pays_less_than_the_payable_share():
    zinc = geoopt.Metal(price_per_t=2000, payable=0.85, concentrate_grade=50, deduction=8, treatment_per_t=200)
    # A tonne at 1% makes 0.02 t of concentrate, and 42 of its 50 parts of zinc are paid for.
    worth = Metals.of({"zn": zinc}, geoopt.Economics(royalty=0.1)).worth()
    assert worth == pytest.approx([(0.01 * 0.84 * 2000 - 0.02 * 200) * 0.9])


@pytest.mark.parametrize("seed", range(3))
def test_gold_alone_is_the_case_of_one_metal(seed):
    gold = random_problem(seed)
    aims = gold.targets
    named = replace(
        gold,
        grades=gold.grades[..., None],
        economics=geoopt.Economics(**gold.economics.model_dump(exclude={"price_per_oz"})),
        metals={"au": geoopt.Metal(price_per_oz=gold.economics.price_per_oz)},
        targets=geoopt.Targets(
            ore_t=aims.ore_t,
            cutoff_value=(gold.cutoff_grade * gold.prices.gram).tolist(),
            metals={"au": {"head_grade": aims.head_grade, "penalty": aims.grade_penalty_per_g.model_dump()}},
        ),
        stockpiles=(),
    )
    gold = replace(gold, stockpiles=())
    schedule = exact(gold)[1]
    assert vars(outcome_of(named, schedule).values) == pytest.approx(vars(outcome_of(gold, schedule).values))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metals.zn.price_per_lb": 1.2, "stockpiles": None}, "has no column zn"),
        ({"metals.cu.price_per_lb": 8800}, "check whether the price is per lb"),
        ({"metals.au.price_per_oz": 64}, "Au usually sells for"),
        ({"economics.price_per_oz": 1800}, "is for a study of gold alone"),
        ({"targets.metals.sb.head_grade.max": 1, "targets.metals.sb.penalty": 1}, '"sb" is not a metal'),
        ({"stockpiles.1.reclaim_grade": 0.5}, "needs a grade for each metal"),
        ({"backtest.error_sd": 0.1}, "state it by metal"),
        ({"files.units": {"Au_ppb": "%"}}, "samples.csv"),
    ],
)
def test_bad_terms_are_refused(tmp_path, changes, message):
    with pytest.raises(geoopt.InputError, match=message):
        geoopt.load_study(write_metal_study(tmp_path), changes)


def test_a_grade_over_100_per_cent_is_set_aside_by_row(tmp_path):
    study = write_metal_study(tmp_path)
    samples = pd.read_csv(tmp_path / "samples.csv")
    samples.loc[3, "Cu (%)"] = 140
    samples.to_csv(tmp_path / "samples.csv", index=False)
    with pytest.warns(geoopt.GeooptWarning, match=r"samples.csv: 1 rows were set aside.*Row 5.*140"):
        geoopt.load_study(study)


def test_realizations_must_match_between_metals(tmp_path):
    study = write_small_study(tmp_path)
    pd.read_csv(tmp_path / "realizations.csv").drop(columns="r4").to_csv(tmp_path / "au.csv", index=False)
    changes = {"grades": {"realizations": {"cu": "realizations.csv", "au": "au.csv"}}, "targets": None}
    with pytest.raises(geoopt.InputError, match="do not match: cu has 4, au has 3"):
        geoopt.load_study(study, changes | {"metals": {name: THREE_METALS[name] for name in ("cu", "au")}})
