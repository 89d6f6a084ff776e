from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.comparison import cautions
from geoopt.comparison.plan import Plan
from geoopt.design.foresight import foresee_count
from geoopt.study.placeholders import with_marks
from tests.builders import stope_table, tiny, written


def mined(problem, **periods):
    rows = [f"{t} extract {k} 1; {t} process {k} 1" for k, t in periods.items()]
    rows += [f"{t + 1} backfill {k} 1" for k, t in periods.items() if t < problem.periods]
    return Plan(problem, written(problem, ";".join(rows)))


def test_costs_that_are_left_out_or_marked_are_named_until_they_are_stated(study_file):
    study_file.write_text(study_file.read_text() + "[economics]\nprice_per_oz = 1 # REPLACE\ndiscount_rate = 0.08\n")
    named = geoopt.load_study(study_file).placeholders
    assert {"economics.price_per_oz", "economics.capital_cost", "limits.backfill_m3"} <= set(named)
    assert not {"economics.discount_rate", "limits.processing_t"} & set(named)
    assert "economics.price_per_oz" not in geoopt.load_study(study_file, {"economics.price_per_oz": 2}).placeholders
    study_file.write_text(with_marks(geoopt.load_study(study_file).settings.to_toml(), named))
    assert set(geoopt.load_study(study_file).placeholders) == set(named)
    said = next(cautions.unstated(mined(geoopt.load_study(study_file).problem(), S1=1), named))
    assert "Missing from the NPV and the IRR: overheads and capital" in said.text


def test_only_paying_ore_that_the_horizon_cuts_off_is_left():
    problem = tiny([5, 5, 5, 5, 0.5], money={"mining_cost_per_t": 1})
    assert "with 25% of the paying ore" in next(cautions.ore_left(problem, mined(problem, A=1, B=2, C=3).schedule)).text
    assert not list(cautions.ore_left(problem, mined(problem, A=1, B=2).schedule))


def test_a_mill_is_starved_only_between_ramp_up_and_the_tail():
    problem = tiny([5] * 5, adjacent=["AE"], periods=5, processing_t=2000)
    assert "in 1 of the 3 periods" in next(cautions.starved_mill(mined(problem, A=1, B=1, C=2, D=3, E=3))).text
    assert not list(cautions.starved_mill(mined(problem, A=1, B=2, C=2, D=3, E=3)))


def test_a_restart_at_the_horizon_is_named_unless_idle_years_are_paid_for():
    problem = tiny([5, 5], periods=4)
    assert "idle for 2 years" in next(cautions.restart_at_horizon(mined(problem, A=1, B=4))).text
    assert not list(cautions.restart_at_horizon(mined(tiny([5, 5], periods=4, money={"fixed_cost": 1}), A=1, B=4)))


def test_stopes_under_fill_are_counted_among_stacked_pairs_alone():
    problem = tiny([5] * 4, periods=7)
    stopes = stope_table([(0, 0, 0), (0, 0, 1), (1, 0, 0), (1, 0, 1)])
    pairs = pd.DataFrame([tuple(pair) for pair in ("AB", "CD", "AC", "BD")], columns=["a", "b"])
    problem = replace(problem, mine=replace(problem.mine, stopes=stopes, adjacency=pairs))
    (said,) = cautions.under_fill(problem, mined(problem, A=1, B=3, D=5, C=7).schedule)
    assert said.text.startswith("In 1 of 2 stacked pairs")


def test_a_promise_is_doubted_only_beyond_the_noise():
    plan = mined(tiny([np.tile([3999.0, 4001.0], 10)], money={"discount_rate": 0}), A=1)
    assert "promise 5.0 M$ for a schedule that earns 4.0 M$" in next(cautions.overpromise("OK", 5e6, plan)).text
    assert not list(cautions.overpromise("OK", 4.05e6, plan))


def test_quarters_are_summed_to_years():
    problem = tiny([2, 4, 9], periods=6, period_months=3, money={"capital_cost": [500]})
    years = mined(problem, A=1, B=4, C=5).yearly_cash_flow()
    assert years[["year", "milled_t", "head_grade", "cash_flow"]].to_numpy() == pytest.approx(
        np.array([[1, 2000, 3, 5500], [2, 1000, 9, 9000]])
    )


def test_a_design_past_the_limit_is_refused_with_the_size_that_would_fit():
    foresee_count(9_000 * 6000, geoopt.Design())
    with pytest.raises(geoopt.InputError, match=r"at least 40,000 stopes.* 2\.0 times as large"):
        foresee_count(40_000 * 6000, geoopt.Design())


def test_a_wide_gap_is_judged_before_capital():
    result = geoopt.optimize(tiny([5], money={"initial_capital": 3990}), geoopt.Effort(work=0.2))
    assert result.values.objective == pytest.approx(10)
    assert not list(cautions.unproven(replace(result, bound=110)))
    assert next(cautions.unproven(replace(result, bound=510))).dollars == pytest.approx(500)


def test_cautions_come_by_the_money_at_stake_and_trivia_go_apart():
    """The last fill is owed, a quarter of the paying ore is left, and the capital is paid three times."""

    def said(fill):
        problem = tiny([5] * 4, money={"backfill_cost_per_t": fill, "capital_cost": 100.0}, mining_t=1000)
        grades = geoopt.Estimate(problem.mine, {"realizations": problem.grades})
        comparison = geoopt.Comparison(grades, {"stochastic": geoopt.optimize(problem, geoopt.Effort(work=0.2))})
        return [[text[:20] for text in part] for part in (comparison.cautions(), comparison.trivia())]

    left, owed, capital = "The horizon ends aft", "The horizon ends wit", "capital_cost is one "
    assert said(1.0) == [[left, owed, capital], []]
    assert said(0.01) == [[left, capital], [owed]]
