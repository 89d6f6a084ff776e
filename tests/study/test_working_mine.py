"""A working mine from its files: optional columns, actuals, mined grades, the report and the workbook."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import geoopt
from geoopt.comparison.plan import Plan
from tests.builders import tiny, write_small_study, written

STOPES = "id,level,x,y,z,length_m,width_m,height_m,ore_t,rate_t,earliest,decision\n"
FILES = {
    "stopes.csv": STOPES
    + "007,1,0,0,0,10,10,10,2700,2000,,\n=B,1,10,0,0,10,10,10,2700,,2,must\nC,1,20,0,0,10,10,10,2700,,,\n",
    "developments.csv": "id,kind,level,length_m,rate_m,ore_t\nd,operational,1,10,40,300\n",
    "precedence.csv": "before,after,share,lag\nd,007,0.5,\n007,C,,1\n",
    "grades.csv": "id,r1,r2,r3,r4\nd,2,3,4,3\nC,5,6,7,6\n007,5,6,8,6\n=B,4,5,6,5\n",
    "done.csv": "period,activity,id,amount\n1,develop,d,1\n1,process,d,1\n1,extract,007,0.4\n1,process,007,0.4\n",
    "plan.csv": "period,activity,id,amount\n1,develop,d,1\n1,extract,007,0.7\n2,extract,007,0.3\n",
    "mined.csv": "id,grade,sd\n007,7.5,0.1\n",
    "study.toml": """
mine = { stopes = "stopes.csv", developments = "developments.csv", precedence = "precedence.csv" }
grades.realizations = "grades.csv"
economics = { fixed_cost = 1000, royalty = 0.03, capital_cost = [5e5, 0, 0, 0, 0, 0] }
limits = { periods = 6, period_months = 3 }
actuals = { file = "done.csv", through = 1, grades = "mined.csv", plan = "plan.csv" }
""",
}


def write(folder, **changed):
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(*changed.get(name.split(".")[0], ("", ""))))
    return folder


def test_from_files_to_a_report_and_back(tmp_path):
    study, out = geoopt.load_study(write(tmp_path)), tmp_path / "out"
    result = geoopt.write_schedule(study, out)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["status"] == "optimal"
    assert summary["remaining_npv"] > 0
    assert result.schedule.extracted[0].tolist() == pytest.approx([0.4, 0.6, 0, 0, 0, 0])
    assert study.grades.etype.sel(id="007") == pytest.approx(7.5, abs=0.1)
    assert study.grades.etype.sel(id="C") > 6.3
    for saved in (study, geoopt.load_study(out / "inputs")):  # The saved study is not conditioned a second time.
        verdict = geoopt.check_file(saved, out / "schedule.csv")
        assert (verdict.feasible, verdict.values.objective) == (True, pytest.approx(summary["objective"]))
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(f'id="{name}"' in page for name in ("cash_flow", "mined_grades", "planned_against_actual"))
    book = openpyxl.load_workbook(out / "plan.xlsx")
    ids = [row[0] for row in book["Activities"].iter_rows(min_row=2)]
    assert {(cell.value, cell.data_type) for cell in ids} == {(name, "s") for name in ("007", "=B", "C", "d")}
    flow = pd.read_excel(out / "plan.xlsx", "Cash flow")
    assert flow["discounted_cash_flow"].sum() == pytest.approx(summary["replayed_npv"])
    assert np.allclose(flow["revenue"] - flow.filter(like="_cost").sum(axis=1), flow["cash_flow"])
    assert ("economics.royalty", 0.03) in book["Assumptions"].values


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"precedence": (",,1", ",,-1")}, r"precedence.csv, row 3, column lag: -1"),
        ({"precedence": ("0.5", "1.5")}, r"precedence.csv, row 2, column share: 1.5"),
        ({"stopes": (",,2,must", ",100,2,must")}, r"stopes.csv, row 3, column decision: .*must.* cannot be met"),
        (
            {"stopes": ("2700,,,\n", "2700,,,never\n"), "precedence": ("007,C,,1", "C,=B,,")},
            r'stopes.csv, row 3, column decision: .* waits for C, whose decision is "never"',
        ),
        ({"stopes": ("must", "maybe")}, r"stopes.csv, row 3, column decision"),
        ({"done": ("1,extract,007,0.4", "1,extract,007,0.4\n1,extract,007,1")}, r"done.csv, row 5, .*more than once"),
        ({"done": ("extract,007", "extract,X")}, r'done.csv, row 4, column id: "X" is not a stope'),
        ({"mined": ("007", "X")}, r'mined.csv, row 2, column id: "X" is not a stope'),
        ({"mined": ("0.1", "-0.1")}, r"mined.csv, row 2, column sd"),
        ({"grades": ("d,2,3,4,3\n", "")}, r'developments.csv, row 2, column id: "d" has no grades'),
        ({"study": ("through = 1", "through = 6")}, "leaves none of the 6 periods"),
    ],
)
def test_bad_input_names_its_row(tmp_path, changed, message):
    with pytest.raises(geoopt.InputError, match=message):
        geoopt.load_study(write(tmp_path, **changed))


def test_a_history_with_no_rows_is_an_idle_mine(tmp_path):
    study = write_small_study(tmp_path, extra='[actuals]\nfile = "done.csv"\nthrough = 1')
    (tmp_path / "done.csv").write_text("period,activity,id,stockpile,amount\n")
    assert not geoopt.load_study(study).problem().history.work.any()


def test_the_plans_figures_by_hand():
    problem = tiny([[1, 3], [2, 2]], money={"capital_cost": [3000, 0, 0]}, mining_t=1000, processing_t=2000)
    plan = Plan(problem, written(problem, "1 extract A 1; 1 process A 1; 2 extract B 1; 2 process B 1"))
    ounces = 4000 / 31.1034768
    assert plan.figures() == pytest.approx(
        {
            "stopes": 2,
            "milled_t": 2000,
            "head_grade": 2,
            "ounces": ounces,
            "life_years": 2,
            "cost_per_oz": 3000 / ounces,
            "peak_funding": 1000,
            "cash_cost": 0,
            "all_in_sustaining_cost": 3000 / ounces,
            "break_even_price": 31.1034768 * 2400 / 2880,
        }
        | {"npv": 480, "npv_p10": -160, "npv_p90": 1120, "chance_of_loss": 0.5, "irr": 1, "payback_years": 1.5},
        rel=1e-5,
    )
    assert plan.binding().to_numpy().tolist() == [["mining_t", "max", "1-2"]]


def test_the_planners_own_schedule_passes_at_its_listed_value(reference):
    case = reference / "cases/planner-network"
    verdict = geoopt.check_file(geoopt.load_study(case), case / "reference-schedule.csv")
    assert (verdict.violations, verdict.values.objective) == ((), pytest.approx(4_043_475_818.70, rel=1e-6))
