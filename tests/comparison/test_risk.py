"""Price risk, tax, sensitivity and classes, against hand arithmetic and against pricing the plan again."""

import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

import geoopt
from geoopt.comparison.fairness import Solve
from geoopt.comparison.plan import Plan
from geoopt.schedule.valuation import outcome_of
from tests.builders import FREE, exact, random_problem, stope_table, tiny, with_metals, written

THREE_YEARS = "1 extract A 1; 1 process A 1; 2 extract B 1; 2 process B 1; 2 backfill A 1; 3 backfill B 1"


def planned(problem, text=THREE_YEARS):
    return Plan(problem, written(problem, text))


def test_tax_worked_by_hand():
    """Capital of 3,000 and a decline of 600 are written off within the three years that the mine works."""
    money = {"capital_cost": [3000], "tax_rate": 0.3, "depreciation_years": 4, "closure_cost": 500}
    money["development_cost_per_m"] = FREE["development_cost_per_m"] | {"capital": 60}
    problem = tiny([0.5, 2, 4], [("d", "capital", "1", 10)], money=money, periods=3)
    rows = "1 develop d 1;" + "".join(f"{t} extract {s} 1; {t} process {s} 1;" for t, s in enumerate("ABC", 1))
    plan = planned(problem, rows)
    # Profit is 500, 2,000 and 4,000, less 1,200 each. The first year's loss of 700 shelters the second.
    table = plan.accounts.tax_table()
    assert table["depreciation"].tolist() == pytest.approx([1200, 1200, 1200, 0])
    assert table["tax"].tolist() == pytest.approx([0, 30, 840, 0])
    cash, figures = np.array([-3100, 1970, 3160, -500]), plan.figures()
    assert figures["npv_after_tax"] == pytest.approx(cash @ 1.25 ** -np.arange(1.0, 5))
    assert cash @ (1 + figures["irr_after_tax"]) ** -np.arange(1.0, 5) == pytest.approx(0, abs=1e-6)
    assert (figures["peak_funding"], figures["payback_years_after_tax"]) == pytest.approx((3100, 2 + 1130 / 3160))
    assert figures["npv"] == pytest.approx(-3100 / 1.25 + 2000 / 1.25**2 + 4000 / 1.25**3)


def test_one_sale_has_the_lognormal_quantiles_and_closing_is_worth_a_put():
    """B is milled in year 2 at a cost of 1,800, and the mine may close once it knows the price of year 1."""
    problem = tiny([0, 2], money={"mining_cost_per_t": [0, 1.8, 0], "discount_rate": 0})
    risk = planned(replace(problem, price_model=geoopt.PriceModel(volatility=0.3, paths=100_000))).price_risk
    sale = stats.lognorm(0.3 * 2**0.5, scale=2000 * np.exp(-0.09))
    assert [risk.figures[f"npv_p{n}"] + 1800 for n in (10, 50, 90)] == pytest.approx(
        sale.ppf([0.1, 0.5, 0.9]), rel=0.01
    )
    assert risk.figures["chance_of_loss"] == pytest.approx(sale.cdf(1800), abs=0.005)
    put = stats.lognorm(0.3, scale=2000 * np.exp(-0.045)).expect(lambda sold: 1800 - sold, ub=1800)
    assert risk.closing.value == pytest.approx(put, rel=0.04)
    assert risk.closing.below[1] == pytest.approx(0.9, abs=0.02)
    assert risk.variance_shares() == pytest.approx({"price": 1, "grade": 0, "both": 0}, abs=1e-9)


def test_prices_of_history_are_known_and_its_cash_does_not_respond():
    problem = tiny([[3, 5], [2, 2]], period_months=3)
    history = geoopt.Actuals(written(problem, THREE_YEARS).until(1).to_frame(problem), 1)
    plan = planned(replace(problem, actuals=history, price_model=geoopt.PriceModel(volatility=0.4)))
    assert (plan.price_risk.factors[..., 0] == 1).all()
    assert np.log(plan.price_risk.factors[0, :, 1]).std() == pytest.approx(0.4 * 0.25**0.5, rel=0.03)
    assert plan.sensitivity().loc["Price", 0.1] - plan.figures()["npv"] == pytest.approx(200 / 1.25**0.5)


def test_the_fans_of_a_plan_in_quarters_are_drawn_by_year():
    """A and B bring 1,000 and 2,000 in the first year, and C brings 4,000 in the second."""
    problem = tiny([1, 2, 4], periods=18, period_months=3)
    rows = "".join(f"{t} extract {s} 1; {t} process {s} 1;" for t, s in zip((1, 4, 5), "ABC", strict=True))
    plan = planned(replace(problem, price_model=geoopt.PriceModel(volatility=0.01)), rows)
    means = geoopt.report.price_fans.data(SimpleNamespace(plan=lambda: plan)).pivot(index="year", columns="of")["mean"]
    assert (1e6 * means["Cash flow (M$)"]).tolist() == pytest.approx([3000, 4000, 0, 0, 0], rel=0.01)
    assert means["Gold ($/oz)"].tolist() == pytest.approx([problem.economics.price_per_oz] * 5, rel=0.01)


def test_sensitivity_is_the_plan_priced_again():
    problem = with_metals(random_problem(1), 1)
    plan = Plan(problem, exact(problem)[1])
    table, money = plan.sensitivity(), problem.economics

    def npv(**changes):
        return outcome_of(replace(problem, **changes), plan.schedule).values.replayed_npv

    def metals(**by_name):
        return {name: metal.model_copy(update=by_name.get(name, {})) for name, metal in problem.metals.items()}

    assert table.loc["Grade", -0.2] == pytest.approx(npv(grades=0.8 * problem.grades))
    assert table.loc["Cu price", 0.1] == pytest.approx(npv(metals=metals(cu={"price_per_lb": 4.4})))
    assert table.loc["Recovery", 0.2] == pytest.approx(npv(metals=metals(cu={"recovery": 1.0}, au={"recovery": 0.96})))
    assert table.loc["Discount rate", 0.2] == pytest.approx(
        npv(economics=money.model_copy(update={"discount_rate": 0.096}))
    )
    assert npv(metals=metals(cu={"price_per_lb": plan.figures()["break_even_price_cu"]})) == pytest.approx(0, abs=1e-3)


def test_the_headline_says_whether_prices_vary():
    problem = tiny([[3, 5], [2, 2]])
    assert "only grades vary" in planned(problem).sentence()
    both = planned(replace(problem, price_model=geoopt.PriceModel(volatility=0.2))).sentence()
    assert "With uncertain prices and grades" in both
    assert "With grades alone" in both


def write_row_of_stopes(folder, deviations):
    """Independent stopes in a row, of which a year mills four. Each waits for the one before."""
    ids, scores = [f"S{n:02d}" for n in range(len(deviations))], stats.norm.ppf(np.linspace(0.01, 0.99, 99))
    grades = [5 * (1 + sd * np.random.default_rng(n).permutation(scores)) for n, sd in enumerate(deviations)]
    stope_table([(n, 0, 0) for n in range(len(ids))], ids).to_csv(folder / "stopes.csv", index=False)
    pd.DataFrame(grades, pd.Index(ids, name="id")).add_prefix("r").to_csv(folder / "grades.csv")
    pd.DataFrame({"before": ids[:0:-1], "after": ids[-2::-1]}).to_csv(folder / "links.csv", index=False)
    (folder / "none.csv").write_text("id,kind,level,length_m\n")
    mine = {"stopes": "stopes.csv", "precedence": "links.csv", "developments": "none.csv"}
    study = {"mine": mine, "grades": {"realizations": "grades.csv"}, "limits": {"processing_t": 4000, "periods": 30}}
    (folder / "study.toml").write_text(tomli_w.dumps(study | {"solver": {"work": 0.5}}))
    return folder


def test_classes_follow_the_rule_and_inferred_ore_can_be_kept_out(tmp_path):
    """One stope is known to 1.645 sd, and four together to half of that."""
    study = geoopt.load_study(write_row_of_stopes(tmp_path, [0.05] * 5 + [0.13] * 5 + [0.4] * 4))
    comparison = geoopt.Comparison(study.grades, {"stochastic": geoopt.solve(study)})
    assert comparison.classes().iloc[[1, 7, 12]].tolist() == ["measured", "indicated", "inferred"]
    table, inferred = comparison.by_class(), (comparison.classes() == "inferred").to_numpy()
    assert table["ore_t"].sum() == pytest.approx(14_000)
    assert table["share_of_revenue"].iloc[-1] == pytest.approx(inferred.mean())
    assert any("rests on inferred ore" in caution for caution in comparison.cautions())
    # Every other stope waited for the inferred ones, and is still mined.
    mined = geoopt.solve(study.changed({"classes.exclude_inferred": True})).schedule.extracted.sum(axis=1)
    assert mined.tolist() == pytest.approx((~inferred).astype(float).tolist())


@pytest.mark.parametrize("names", [("Measured", "IND", "inferred"), (1, 2, 0)])
def test_a_block_models_own_classes_reach_the_stopes_and_are_saved(tmp_path, names):
    blocks = pd.DataFrame(itertools.product(range(-4, 26, 2), range(-4, 6, 2), range(-4, 6, 2)), columns=list("xyz"))
    blocks.assign(au=5.0, RESCAT=np.array(names)[(blocks["x"] + 3) // 10 % 3]).to_csv(
        tmp_path / "blocks.csv", index=False
    )
    stope_table([(n, 0, 0) for n in range(3)]).to_csv(tmp_path / "stopes.csv", index=False)
    (tmp_path / "study.toml").write_text('mine.stopes = "stopes.csv"\ngrades.block_model = "blocks.csv"')
    geoopt.write_estimate(geoopt.load_study(tmp_path), tmp_path / "out")
    assert geoopt.load_estimate(tmp_path / "out").mine.stopes["class"].tolist() == ["measured", "indicated", "inferred"]


@pytest.mark.slow
def test_prices_and_tax_reach_the_saved_summary_and_solve_nothing_again(study_file, tmp_path, monkeypatch):
    study = geoopt.load_study(study_file, {"solver.work": 0.5})
    plain = geoopt.write_schedule(study, tmp_path / "out")
    monkeypatch.setattr(Solve, "run", None)
    risky = study.changed({"prices.volatility": 0.2, "economics.tax_rate": 0.3})
    assert geoopt.write_schedule(risky, tmp_path / "out").values == plain.values
    saved = json.loads((tmp_path / "out/summary.json").read_text())["price_risk"]
    assert saved["npv_p10"] < saved["npv_p50"] < plain.values.replayed_npv < saved["npv_p90"]
    assert geoopt.load_result(tmp_path / "out").problem.price_model == risky.settings.prices
