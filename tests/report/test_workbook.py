"""LibreOffice works the workbook out again, and gets geoopt's NPV."""

import io
import itertools
import shutil
import subprocess
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import geoopt
from geoopt.comparison.plan import Plan
from geoopt.estimation.estimate import bare_accounts
from geoopt.report.workbook import workbook
from geoopt.schedule.valuation import outcome_of
from tests.builders import exact, random_problem, with_metals, with_plants, worked, working


def recalculated(content, folder, **inputs):
    """openpyxl drops the values that were saved with the formulas."""
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed")
    book = openpyxl.load_workbook(io.BytesIO(content))
    for name, cell in book["Inputs"].iter_rows():
        cell.value = inputs.get(name.value, cell.value)
    book.save(folder / "plan.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    convert = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out", folder / "plan.xlsx"]
    subprocess.run(convert, check=True, capture_output=True, timeout=120)
    return pd.read_excel(folder / "out" / "plan.xlsx", None)


@pytest.mark.slow
@pytest.mark.parametrize(("metals", "plants"), [(False, False), (True, False), (True, True)])
def test_the_formulas_give_the_npv_and_follow_a_new_price(tmp_path, metals, plants):
    """The mine has piles, its own costs, ore in development, a royalty, quarters and history."""
    problem = next(
        problem
        for seed in itertools.count()
        if (problem := working(random_problem(seed), seed)).stockpiles
        and problem.limits.period_months == 3
        and exact(problem)
    )
    problem = replace(problem, economics=problem.economics.model_copy(update={"price_per_oz": 2500.0}))
    problem = with_metals(problem, 0) if metals else problem
    problem = with_plants(problem, 0) if plants else problem
    history = geoopt.Actuals(exact(problem)[1].until(1).to_frame(problem), 1, fresh_runs=False)
    result = geoopt.optimize(problem := replace(problem, actuals=history), geoopt.Effort(work=1))
    grades = geoopt.Estimate(problem.mine, {"realizations": problem.grades}, metals=bare_accounts(problem.tracked))
    content = workbook(geoopt.Comparison(grades, {"stochastic": result}))
    saved, sheets = pd.read_excel(io.BytesIO(content), None), recalculated(content, tmp_path)
    assert sheets["Inputs"]["Value"][0] == pytest.approx(result.values.replayed_npv, rel=1e-9)
    assert sheets["Cash flow"]["revenue"].sum() > 0
    for name in ("Cash flow", "Years"):
        pd.testing.assert_frame_equal(sheets[name], saved[name], check_dtype=False, rtol=1e-9, atol=1e-6)

    if metals:
        copper = problem.metals["cu"].model_copy(update={"price_per_lb": 5.0})
        dearer, typed = replace(problem, metals={**problem.metals, "cu": copper}), {"price_per_lb_cu": 5.0}
    else:
        typed = {"price_per_oz": 3100.0}
        dearer = replace(problem, economics=problem.economics.model_copy(update=typed))
    npv = recalculated(content, tmp_path, **typed)["Plan"].set_index("Figure")["Value"]["NPV before tax (M$)"]
    assert 1e6 * npv == pytest.approx(outcome_of(dearer, result.schedule).values.replayed_npv, rel=1e-9)


@pytest.mark.slow
def test_the_formulas_give_the_npv_after_construction_tax_and_closure(tmp_path):
    result = geoopt.optimize(problem := worked(), geoopt.Effort(work=1))
    grades = geoopt.Estimate(problem.mine, {"realizations": problem.grades})
    content = workbook(geoopt.Comparison(grades, {"stochastic": result}))
    terms = {"tax_rate": 0.4, "closure_cost": 900.0, "working_capital_months": 1.0, "depreciation_years": 2.5}
    for typed in ({}, terms | {"initial_capital": 700.0}):
        changed = replace(problem, economics=problem.economics.model_copy(update=typed))
        typed["initial_capital"] = changed.economics.initial_capital + 500  # The cell has the named item too.
        figures, sheets = Plan(changed, result.schedule).figures(), recalculated(content, tmp_path, **typed)
        assert sheets["Inputs"]["Value"][0] == pytest.approx(figures["npv"], rel=1e-9)
        assert sheets["Tax"]["discounted"].sum() == pytest.approx(figures["npv_after_tax"], rel=1e-9)
