"""Planned holes, and their value against hand arithmetic."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.geostats import Variogram
from geoopt.learning.drilling import Holes, outcomes, programmes
from geoopt.learning.holes import COLUMNS, Orebody
from geoopt.learning.life import Start
from geoopt.learning.settings import Programme
from tests.builders import exact, stope_table, tiny, write_small_study

WALL = stope_table([(along, 0, down) for down in range(3) for along in range(6)])


def nearly_exact(lengths):
    return np.full(len(lengths), 1e-3)


def test_a_hole_pierces_the_stopes_on_its_line():
    holes = pd.DataFrame(
        [("down", 10, 0, 50, 0, -90, 70), ("level", 20, -30, -10, 0, 0, 100), ("past", 0, 20, 50, 0, -90, 90)],
        columns=COLUMNS,
    )
    assert Orebody(WALL, 60).intercepts(holes).to_numpy().tolist() == [[0, 1, 10], [0, 7, 10], [0, 13, 5], [1, 8, 10]]


def test_a_grid_at_the_stopes_own_spacing_crosses_each_once():
    body = Orebody(WALL, 60)
    holes = body.grid(10)
    assert sorted(body.intercepts(holes)["stope"]) == list(range(18))
    assert holes["length_m"].tolist() == pytest.approx([75] * 18, abs=0.6)
    assert len(body.grid_of(18 * 75)) == 18


def test_under_a_pure_nugget_an_intercepts_error_is_that_of_a_mean():
    errors = Orebody(WALL, 60).intercept_error(Variogram(nugget=4), 1.0, np.array([1.0, 16.0]))
    assert errors == pytest.approx([2, 0.5])


def gamble(grades):
    problem = tiny(grades, periods=1, money={"mining_cost_per_t": 2})
    return Start(problem, None, exact(problem)[1], 0.01), Orebody(problem.mine.stopes, 60)


def test_an_exact_hole_saves_the_cost_of_mining_a_barren_stope():
    start, body = gamble([np.tile([5.0, 0.0], 20)])
    holes = {"grid": Holes.of(body.grid(10), body, nearly_exact)}
    net = outcomes(start, holes, np.array([[5.0, 0.0]]), 0).pivot(index="truth", columns="programme", values="net")
    assert net[["control", "grid", "perfect"]].to_numpy().ravel() == pytest.approx(
        [2400, 2400, 2400, -1600, 0, 0], abs=0.01
    )


def test_after_idle_years_a_hole_gains_as_much_when_it_is_paid_for():
    problem = tiny([np.tile([5.0, 0.0], 20)], periods=9, money={"mining_cost_per_t": 2})
    problem = replace(problem, actuals=geoopt.Actuals(geoopt.Schedule.empty(problem).to_frame(problem), 8))
    fixed, body = geoopt.optimize(problem).schedule, Orebody(problem.mine.stopes, 60)
    holes = {"grid": Holes.of(body.grid(10), body, nearly_exact)}
    net = outcomes(Start(problem, None, fixed, 0.1), holes, np.zeros((1, 1)), 0).set_index("programme")["net"]
    assert net["grid"] - net["control"] == pytest.approx(1600, abs=0.01)


def test_the_first_hole_goes_to_the_marginal_stope_and_not_to_the_most_variable():
    random = np.random.default_rng(0)
    start, body = gamble([random.uniform(10, 16, 200), random.uniform(0.5, 3.6, 200), random.uniform(0, 1, 200)])
    holes, _ = programmes(start, body, nearly_exact, None, Programme(spacing_m=10))
    assert holes["proposed"].intercepts["stope"].iloc[0] == 1


@pytest.mark.slow
def test_the_commands_files_and_its_proposal_read_back(tmp_path):
    changes = {"drilling.work": 0.01, "drilling.truths": 2, "drilling.cost_per_m": 100, "solver.work": 0.1}
    study, out = geoopt.load_study(write_small_study(tmp_path), changes | {"drilling.spacing_m": 10}), tmp_path / "out"
    geoopt.write_drilling(study, out)
    saved, holes = json.loads((out / "drilling.json").read_text())["programmes"], pd.read_csv(out / "holes.csv")
    assert saved["proposed"]["cost"] == pytest.approx(100 * holes["length_m"].sum())
    assert saved["proposed"]["metres"] <= saved["grid"]["metres"] + 1e-6
    assert saved["grid"]["net"] == pytest.approx(saved["grid"]["gain"] - saved["grid"]["cost"])
    assert all(f'id="{name}"' in (out / "report.html").read_text() for name in ("drilling_value", "drilling_targets"))
    planned = {"drilling.spacing_m": None, "drilling.holes": "out/holes.csv"}
    assert geoopt.drill(study.changed(planned)).table().at["planned", "gain"] == pytest.approx(
        saved["proposed"]["gain"]
    )
    holes.assign(x=holes["x"] + 1000).to_csv(out / "holes.csv", index=False)
    with pytest.raises(geoopt.InputError, match="no hole meets a stope"):
        geoopt.drill(study.changed(planned))
