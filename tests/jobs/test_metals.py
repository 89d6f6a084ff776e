"""Several metals through every job, with drillholes in feet, logged domains, densities, piles and history."""

import itertools
import re
from dataclasses import replace

import pandas as pd
import pytest
import tomli_w

import geoopt
from geoopt.jobs.estimate import estimate_key
from geoopt.schedule.valuation import outcome_of
from tests.builders import THREE_METALS, write_metal_study

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

QUICK = {"solver.work": 0.5}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metals")
    study = geoopt.load_study(write_metal_study(folder), QUICK)
    geoopt.write_schedule(study, folder / "out")
    return study, folder / "out"


def test_each_metal_has_its_own_unit_and_its_own_samples(saved):
    study, table = saved[0], pd.read_csv(saved[0].path.with_name("samples.csv"))
    means = [own.samples.mean for own in study.assayed.by_metal]
    assert means == pytest.approx([table["Cu (%)"].mean(), table["Au_ppb"].mean() / 1e3, table["As ppm"].mean() / 1e4])
    assert [len(own.samples) for own in study.assayed.by_metal] == table.iloc[:, -3:].count().tolist()


def test_results_are_by_metal_and_reopen(saved):
    result = geoopt.load_result(saved[1])
    flow = pd.read_excel(saved[1] / "plan.xlsx", "Cash flow")
    assert flow["payable_cu_lb"].sum() == pytest.approx(
        flow["milled_t"] @ flow["head_grade_cu"] * 22.0462262 * 0.9 * 0.96
    )
    assert flow["revenue"].tolist() == pytest.approx(
        (4 * flow["payable_cu_lb"] + 2000 * flow["payable_au_oz"]).tolist()
    )
    judged = replace(result.problem, grades=geoopt.load_estimate(saved[1] / "inputs").arrays.validation)
    assert flow["discounted_cash_flow"].sum() == pytest.approx(outcome_of(judged, result.schedule).values.replayed_npv)
    for stem, metal in itertools.product(("realizations", "validation", "ok", "etype"), THREE_METALS):
        assert (saved[1] / "inputs" / f"{stem}_{metal}.csv").is_file()


@pytest.mark.slow
def test_the_settings_that_were_written_out_give_the_same_grades_again(saved):
    grades = geoopt.load_estimate(saved[1] / "inputs")
    assert any("residual_variograms" in str(own) for own in grades.settled["simulation"]["by_metal"].values())
    again = geoopt.estimate(saved[0].changed(grades.settled), checks=False)
    assert again.arrays.realizations == pytest.approx(grades.arrays.realizations, abs=1e-6)
    assert again.arrays.ok == pytest.approx(grades.arrays.ok, abs=1e-6)
    assert not any("follows no other metal" in note for note in again.notes)


@pytest.mark.slow
def test_a_residuals_variogram_for_a_metal_that_follows_none_is_named_as_unused(saved):
    settled = geoopt.load_estimate(saved[1] / "inputs").settled
    notes = geoopt.estimate(saved[0].changed(settled | {"simulation.joint": False}), checks=False).notes
    stated = {name for name, metal in settled["simulation"]["by_metal"].items() if "residual_variograms" in str(metal)}
    warned = re.findall(r"Warning: .*?(\w+) follows no other metal", "\n".join(notes))
    assert {label.lower() for label in warned} == stated == {"au", "as"}


def test_new_terms_do_not_redo_the_estimate_of_given_stopes(saved):
    study = saved[0]
    assert estimate_key(study.changed({"metals.cu.price_per_lb": 5, "metals.au.recovery": 0.5})) == estimate_key(study)
    assert estimate_key(study.changed({"metals.cu.cap_grade": 2})) != estimate_key(study)


def test_a_mined_grade_of_each_metal_updates_that_metal(saved):
    grades = geoopt.load_estimate(saved[1] / "inputs")
    updated = geoopt.condition(grades, pd.DataFrame({"id": ["S001"], "metal": ["au"], "grade": [2.5]}))
    assert (updated.realizations.sel(id="S001", metal="au") == 2.5).all()
    assert updated.realizations.sel(metal="cu").equals(grades.realizations.sel(metal="cu"))


def test_logged_domains_and_densities_in_feet(tmp_path):
    holes = [f"H{n}" for n in range(4)]
    tables = {
        "collar": pd.DataFrame({"hole": holes, "x": [0, 50, 0, 50], "y": [0, 0, 50, 50], "z": 0, "az": 0, "dip": -90}),
        "assay": pd.DataFrame(
            [(hole, top, top + 10, 1 + top / 10, top / 40, 3 + top / 20) for hole in holes for top in (0, 10, 20)],
            columns=["hole", "from", "to", "Cu_pct", "Au_gpt", "SG"],
        ),
        "lith": pd.DataFrame(
            [(hole, *run) for hole in holes for run in ((0, 10, "cover"), (10, 30, "ore"))],
            columns=["hole", "from", "to", "rock"],
        ),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    samples = {"collar": "collar.csv", "assay": "assay.csv", "intervals": "lith.csv", "units": "ft", "domains": ["ore"]}
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"samples": samples, "metals": {"cu": {}, "au": {}}}))
    assayed = geoopt.load_study(tmp_path).assayed
    copper = assayed.by_metal[0]
    assert (copper.domains["ore"].mean, copper.walls["cover"].mean) == pytest.approx((2.5, 1.0))
    assert sorted(set(copper.samples.points[:, 2].round(3))) == [-7.62, -4.572]
    assert assayed.densities.mean == pytest.approx(3.5)


@pytest.mark.slow
def test_a_whole_run_has_figures_of_each_metal(saved, tmp_path):
    comparison = geoopt.run(saved[0], tmp_path)
    assert {"cross_plots.png", "histograms_as.png", "swaths_cu.png"} <= {
        p.name for p in (tmp_path / "figures").iterdir()
    }
    assert geoopt.load_run(tmp_path).plan().figures() == pytest.approx(comparison.plan().figures())
    arsenic = comparison.risk_profiles().query("measure == 'head_grade_as' and mean > 0")
    assert arsenic["target_max"].tolist() == pytest.approx([0.04] * len(arsenic))


@pytest.mark.slow
def test_learning_and_drilling_work_on_the_net_smelter_return(saved, tmp_path):
    study = saved[0].changed({"backtest.truths": 2, "drilling.truths": 2, "drilling.spacing_m": 25})
    lives = geoopt.write_backtest(study, tmp_path / "backtest", workers=1).lives.pivot(index="truth", columns="policy")
    assert (lives["net"]["foresight"] > 0).all()
    drilled = geoopt.write_drilling(study, tmp_path / "drill")
    assert drilled.metres("proposed") > 0
    assert [note.split(" (sd)")[0][-2:] for note in drilled.notes[:3]] == ["Cu", "Au", "As"]


@pytest.mark.slow
def test_left_out_holes_score_the_value_and_each_metal(saved, tmp_path):
    scored = geoopt.write_holdout(saved[0], tmp_path, folds=2)
    worth = saved[0].settings.tracked.worth()
    assert scored.table["actual"].tolist() == pytest.approx(
        (worth @ [own.table["actual"] for own in scored.metals.values()]).tolist()
    )
    assert scored.scores()["metal"].unique().tolist() == ["NSR", "cu", "au", "as"]
    assert scored.correlations().iloc[0, 2:].min() > 0.6


@pytest.mark.slow
def test_scope_searches_the_cutoff_value(saved, tmp_path):
    changes = {"economics.capital_cost": [1e6], "scope.rate_t": {"min": 2e4, "max": 4e4}, "solver.work": 0.1}
    hill = geoopt.write_scope(saved[0].changed(changes), tmp_path, workers=1)
    diluted = 1 + saved[0].mine.stopes["dilution"].mean()
    assert hill.marks.break_even_cutoff == pytest.approx(((96.04 + 15.21) * diluted + 15) / 0.93, rel=1e-3)
    assert hill.points["cutoff_value"].nunique() > 1 < hill.points["rate_t"].nunique()
    assert (tmp_path / "figures" / "hill_of_value.png").is_file()
    assert geoopt.load_result(tmp_path / "best").problem.tracked.names == ("cu", "au", "as")
