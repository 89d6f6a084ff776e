"""A study with a second plant, a curve and a mixed pile, through the commands' files."""

import json

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.economics.metals import Metals
from geoopt.economics.rules_of_thumb import break_even_cutoff, break_even_worth
from geoopt.elements import GRAMS_PER_OUNCE
from geoopt.scoping.settings import Scoping
from geoopt.scoping.sizing import Terms, resized
from tests.builders import write_small_study

PLANTS = """
[[stockpiles]]
reclaim_grade = "mixed"

[[plants]]
name = "=toll & leach"
processing_t = 9000
processing_cost_per_t = 2.0
recovery = [[1.0, 0.8], [4.0, 0.99]]
"""


def test_a_plan_with_plants_is_saved_reported_and_taken_up_again_as_history(tmp_path):
    study = geoopt.load_study(write_small_study(tmp_path / "in", extra=PLANTS))
    result = geoopt.write_schedule(study, tmp_path / "out", effort=geoopt.Effort(work=0.3))
    rows = pd.read_csv(tmp_path / "out" / "schedule.csv", keep_default_na=False)
    assert set(rows["plant"]) == {"", "=toll & leach"}
    assert geoopt.load_result(tmp_path / "out").values.objective == pytest.approx(result.values.objective)
    assert geoopt.check_file(study, tmp_path / "out" / "schedule.csv").feasible
    assert "=toll &amp; leach" in (tmp_path / "out" / "report.html").read_text()
    assert set(pd.read_excel(tmp_path / "out" / "plan.xlsx", "Plants")["plant"]) == {"mill", "=toll & leach"}
    later = study.changed({"actuals": {"file": "../out/schedule.csv", "through": 2}})
    again = geoopt.solve(later, effort=geoopt.Effort(work=0.3))
    assert np.allclose(again.schedule.direct[..., :2], result.schedule.direct[..., :2])
    assert again.values.objective >= json.loads((tmp_path / "out" / "summary.json").read_text())["objective"] - 1


def test_the_break_even_grade_is_that_of_the_plant_which_needs_the_least():
    costs = {"mining_cost_per_t": 1, "processing_cost_per_t": 3, "backfill_cost_per_t": 0, "mining_recovery": 1}
    money = geoopt.Economics(price_per_oz=GRAMS_PER_OUNCE, **costs)
    leach = geoopt.Plant(name="leach", processing_cost_per_t=0.5, recovery=[[1, 0.25], [5, 0.75]])
    assert break_even_cutoff(money, break_even_worth(Metals.of({}, money))) == pytest.approx(4)
    assert break_even_cutoff(money, break_even_worth(Metals.of({}, money, [leach]))) == pytest.approx(3, rel=1e-3)


def test_a_larger_mine_has_larger_plants_and_the_same_curves():
    curve = ((1.0, 0.5), (2.0, 0.9))
    leach = geoopt.Plant(name="leach", processing_t=10, processing_cost_per_t=[1, 2], recovery=curve)
    money, limits = geoopt.Economics(processing_recovery=curve), geoopt.Limits(periods=2, processing_t=100)
    larger = resized(Terms(money, limits, None, (), geoopt.Risk(), plants=(leach,)), 300, 3, Scoping())
    (plant,) = larger.plants
    assert (plant.processing_t.max, plant.processing_cost_per_t, plant.recovery) == (30, (1, 2, 2), curve)
    assert larger.economics.processing_recovery == curve
