"""A study's costs: construction, named items, ore loss, tax, working capital and closure, against hand arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

import geoopt
from geoopt.comparison import cautions
from geoopt.comparison.plan import Plan
from geoopt.economics.rules_of_thumb import break_even_cutoff
from tests.builders import WORKED_ROWS, exact, random_problem, tiny, with_metals, with_plants, worked, written

IN_TURN = "1 extract A 1; 1 process A 1; 2 extract B 1; 2 process B 1; 2 backfill A 1; 3 backfill B 1"


def planned(problem, rows=IN_TURN):
    return Plan(problem, written(problem, rows))


def test_a_whole_cash_flow_worked_by_hand():
    """Each stope sends 800 t for 4,000 $, and costs 600 $ and then 100 $ of fill. Each open year costs 50 and 120 $."""
    plan = planned(worked(), WORKED_ROWS)
    table, figures, discount = plan.accounts.tax_table(), plan.figures(), 1.25 ** -np.arange(7.0)
    before = np.array([-1000, -1170, -170, 3230, 6530, -200, 0])
    assert figures["npv"] == pytest.approx(before @ discount)
    assert before @ (1 + figures["irr"]) ** -np.arange(7.0) == pytest.approx(0, abs=1e-6)

    # 1,120 $ is invested in each of two years and then 120 $ a year, each to be written off by the fourth.
    assert table["depreciation"].tolist() == pytest.approx([280, 1960 / 3, 2140 / 3, 2500 / 3, 0, 0])
    assert table["tax"].tolist() == pytest.approx([0, 0, 481, 1745, 0, 0])
    assert table["working_capital"].tolist() == pytest.approx([12.5, 0, 150, 175, -337.5, 0])
    after = np.array([-1000, -1182.5, -170, 2599, 4610, -162.5, 0])
    assert [figures["npv_after_tax"], table["discounted"].sum()] == pytest.approx([after @ discount] * 2)
    assert after @ (1 + figures["irr_after_tax"]) ** -np.arange(7.0) == pytest.approx(0, abs=1e-6)
    assert (figures["peak_funding"], figures["payback_years_after_tax"]) == pytest.approx((2352.5, 2 + 2352.5 / 2599))

    ounces = figures["ounces"]
    assert figures["milled_t"] == pytest.approx(2400)
    assert figures["cash_cost"] == pytest.approx(2300 / ounces)
    assert figures["all_in_sustaining_cost"] == pytest.approx((2300 + 2 * 120 + 300) / ounces)


def test_the_schedule_waits_for_the_mill_and_follows_its_ramp_up():
    result = geoopt.optimize(problem := worked(), geoopt.Effort(work=1))
    assert Plan(problem, result.schedule).outcome.feed_t.tolist() == pytest.approx([0, 0, 800, 1600, 0], abs=1e-3)
    assert result.values.objective == pytest.approx(exact(problem)[0])
    early = written(problem, "2 extract A 1; 2 process A 1; 3 backfill A 1")
    assert not geoopt.check(problem, early).feasible


def test_construction_and_ramp_up_are_in_years_whatever_the_period():
    money = {"construction_years": 0.75, "ramp_up": [0.5], "initial_capital": 900}
    problem = tiny([5], money=money, periods=5, period_months=6, processing_t=1000)
    assert problem.bands.processing_t.high.tolist() == pytest.approx([0, 250, 500, 750, 1000])
    assert planned(problem, "").figures()["peak_funding"] == pytest.approx(900)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_model_and_the_search_price_the_costs_as_the_checker_does(seed):
    problem = with_plants(with_metals(random_problem(seed), seed), seed)
    items = [{"name": kind, "kind": kind, "amount": 3.0} for kind in ("per_t_mined", "per_t_milled")]
    items.append({"name": "dam", "kind": "sustaining", "amount": 2000, "contingency": 0.2})
    money = {"costs": items, "ore_loss": 0.1, "initial_capital": 3e4, "construction_years": 0.5, "ramp_up": [0.7]}
    problem = replace(problem, economics=geoopt.Economics(**problem.economics.model_dump(exclude_unset=True) | money))
    result = geoopt.optimize(problem, geoopt.Effort(work=1))
    plan = Plan(problem, result.schedule)
    assert geoopt.check(problem, result.schedule).feasible
    assert plan.outcome.feed_t.sum() > 0
    assert result.values.objective <= result.bound + 1e-6
    assert plan.cash_flow()["discounted_cash_flow"].sum() == pytest.approx(result.values.replayed_npv)


def test_initial_capital_is_not_netted_with_the_first_revenue():
    figures = planned(tiny([2, 2], money={"initial_capital": 3000})).figures()
    assert (figures["peak_funding"], figures["npv"]) == pytest.approx((3000, -3000 + 1600 + 1280))
    assert figures["irr"] == pytest.approx(4 / (np.sqrt(28) - 2) - 1)


def test_a_mine_that_loses_money_pays_no_tax():
    problem = tiny([2, 2], money={"capital_cost": [4500], "tax_rate": 0.3})
    assert not planned(problem, IN_TURN.rpartition(";")[0]).accounts.after_tax.tax.any()


def test_fill_that_the_horizon_cuts_short_is_paid_at_closure():
    plan = planned(tiny([2, 2], money={"backfill_cost_per_t": 0.5}, periods=2), IN_TURN.rpartition(";")[0])
    assert plan.figures()["npv"] - plan.figures()["npv_after_tax"] == pytest.approx(500 / 1.25**3)
    assert next(cautions.unpaid_fill(plan)).dollars == pytest.approx(500 / 1.25**2)


def test_closing_escapes_neither_fill_nor_closure():
    def closing_value(grade, **money):
        problem = tiny([2, grade], money={"backfill_cost_per_t": 0.5, "mining_cost_per_t": 1} | money)
        return planned(replace(problem, price_model=geoopt.PriceModel(volatility=0))).price_risk.closing.value

    assert closing_value(2) == 0
    # B loses 900 $ in year 2 and 500 $ of fill in year 3. Closure would fall in year 2, and not in year 3.
    saved = 900 / 1.25**2 + 500 / 1.25**3
    problem = {"price_per_oz": [2 * tiny([1]).economics.price_per_oz] + [tiny([1]).economics.price_per_oz] * 2}
    assert closing_value(0.1, **problem) == pytest.approx(saved)
    assert closing_value(0.1, closure_cost=1000, **problem) == pytest.approx(saved - 1000 * (1.25**-2 - 1.25**-3))


def test_a_mine_that_cannot_pay_for_its_closure_should_not_be_built():
    def risk(closure_cost):
        problem = tiny([2, 2], money={"closure_cost": closure_cost})
        return planned(replace(problem, price_model=geoopt.PriceModel(volatility=0.1, paths=101))).price_risk

    assert (risk(5000).is_better_closed, risk(6000).is_better_closed) == (False, True)
    assert risk(6000).closing.value == 0


def test_a_stope_at_the_break_even_grade_earns_nothing_with_its_dilution_and_loss():
    money = geoopt.Economics(ore_loss=0.1, costs=[{"name": "power", "kind": "per_t_milled", "amount": 4}])
    grade = break_even_cutoff(money, 2000 / 31.1034768, dilution=0.2)
    mine = tiny([1]).mine
    problem = geoopt.Problem(replace(mine, stopes=mine.stopes.assign(dilution=0.2)), np.array([grade]), money)
    assert cautions.stope_margins(problem)[0] == pytest.approx(0, abs=1e-3)
    assert break_even_cutoff(geoopt.Economics(), 2000 / 31.1034768, 0.2) == pytest.approx(2.483, abs=5e-4)


def test_each_cause_has_its_share_of_the_variance():
    """Revenue is 4,000 ± 1,000, capital 1,000 ± 30% and the operating cost 2,000 ± 20%."""
    money = {"discount_rate": 0, "initial_capital": 1000, "mining_cost_per_t": 2}
    problem = replace(tiny([[3, 5]], money=money), uncertainty=geoopt.Uncertainty(capital=0.3, operating=0.2))
    risk = planned(problem, "1 extract A 1; 1 process A 1; 2 backfill A 1").price_risk
    wanted = {"price": 0, "grade": 0.8, "capital": 0.072, "operating": 0.128, "both": 0}
    assert risk.variance_shares() == pytest.approx(wanted, abs=0.01)
    assert (risk.npv.mean(), risk.npv.var()) == pytest.approx((1000, 1.25e6), rel=0.02)


def test_an_uncertain_recovery_never_passes_one():
    problem = replace(tiny([4], money={"processing_recovery": 0.95}), uncertainty=geoopt.Uncertainty(recovery=0.2))
    npv = planned(problem, "1 extract A 1; 1 process A 1; 2 backfill A 1").price_risk.npv
    assert (npv.max(), np.median(npv)) == pytest.approx((3200, 3040 / np.sqrt(1.04)), rel=0.005)


def test_the_whole_risk_samples_ranked_realizations_evenly():
    plan = planned(
        replace(tiny([np.linspace(1, 5, 1000), np.zeros(1000)]), price_model=geoopt.PriceModel(volatility=0))
    )
    assert plan.price_risk.figures["npv_p90"] == pytest.approx(plan.figures()["npv_p90"], rel=0.002)


@pytest.mark.parametrize(
    ("money", "said"),
    [
        ({"costs": [{"name": "a", "kind": "initial", "amount": [1, 2, 3]}]}, "one amount"),
        ({"costs": [{"name": "a", "kind": "fixed", "amount": [1, 2]}]}, "period"),
        ({"ore_loss": 1}, "ore_loss"),
        ({"ramp_up": [50, 80]}, "ramp_up"),
    ],
)
def test_costs_that_cannot_be_meant_are_refused(money, said):
    with pytest.raises(geoopt.InputError, match=said):
        tiny([1], money=money)
