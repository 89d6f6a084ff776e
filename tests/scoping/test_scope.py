import json
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.scoping.climb import STEPS, Grid, Place, climb
from geoopt.scoping.hill import hill_table
from geoopt.scoping.settings import Scoping, Span
from geoopt.scoping.sizing import Terms, resized
from tests.builders import run_command, stope_table, write_small_study

SCOPED = """
[economics]
capital_cost = [2e6]
fixed_cost = 1e5
development_cost_per_m = { capital = 100, ventilation = 100, operational = 100, orepass = 100 }

[solver]
work = 0.05

[scope]
rate_t = { min = 30e3, max = 90e3 }
cutoff_grade = { min = 2.0, max = 2.0 }
"""


@pytest.mark.parametrize("top", [(0, 0), (3.2, 9.4), (7.6, 1.3), (12, 5), (6, 6)])
def test_the_climb_finds_the_top_of_a_tilted_hill_in_few_solves(top):
    def height(place):
        along, across = place.rate - top[0], place.cutoff - top[1]
        return -(along**2) - 2 * across**2 - along * across

    npv = climb(Grid.over((1e5, 1e6), (1, 4)), lambda places: {place: height(place) for place in places})
    assert max(npv.values()) == max(height(Place(*place)) for place in np.ndindex(STEPS, STEPS))
    assert len(npv) <= 32


def test_a_size_scales_amounts_and_costs_but_not_counts():
    limits = geoopt.Limits(periods=2, processing_t=[50, 100], mining_t={"min": 10, "max": 200}, backfill_m3=30)
    money = geoopt.Economics(capital_cost=[8, 4], fixed_cost=10, price_per_oz=[1900, 2000])
    targets, pile = geoopt.Targets(ore_t={"min": 40}, head_grade={"min": 3}), geoopt.Stockpile(capacity_t=5)
    terms = Terms(money, limits, targets, (pile,), geoopt.Risk())
    found = resized(terms, 400, 3, Scoping(capital_exponent=0.5, fixed_exponent=1.5))
    assert (found.limits.processing_t.max, found.limits.mining_t.min) == ((200, 400, 400), 40)
    assert (found.limits.development_m.operational.max, found.limits.active_extraction_levels) == (800, 7)
    assert (found.economics.capital_cost, found.economics.fixed_cost) == ((16, 8), 80)
    assert found.economics.price_per_oz == (1900, 2000, 2000)
    assert (found.targets.ore_t.min, found.targets.head_grade.min, found.stockpiles[0].capacity_t) == (160, 3, 20)
    assert resized(terms, 100, 1, Scoping()).economics.capital_cost == (8, 4)


def test_one_stated_side_of_a_span_takes_the_other_with_it():
    assert Span().ends(1, 4) == (1, 4)
    assert Span(min=10).ends(1, 4) == (10, 20)
    assert Span(max=0.5).ends(1, 4) == (0.25, 0.5)


def test_points_are_told_apart_by_their_paired_differences():
    shared = np.array([0.0, 100, 200, 300])  # Far more than the points differ by.
    offsets = {"best": 100 + 0 * shared, "just under": 99 + 0 * shared, "noisy": [0, 190, 10, 180], "under": 90}
    npvs = {name: shared + offset for name, offset in offsets.items()}
    table = hill_table([{"of": name, "npv": npv.mean(), "npvs": npv, "capital": 0} for name, npv in npvs.items()])
    assert dict(zip(table["of"], table["tied"], strict=True)) == {name: name != "under" for name in offsets}


def test_without_capital_size_would_be_free(study_file, tmp_path):
    with pytest.raises(geoopt.InputError, match=r"has no economics\.capital_cost"):
        geoopt.write_scope(geoopt.load_study(study_file), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_scope_is_saved_as_a_study_that_checks_and_it_resumes(tmp_path):
    study, out = geoopt.load_study(write_small_study(tmp_path / "study", extra=SCOPED)), tmp_path / "out"
    hill = geoopt.write_scope(study, out, workers=1)
    best, points = json.loads((out / "scope.json").read_text())["best"], pd.read_csv(out / "hill.csv")
    assert points.loc[points["npv"].idxmax(), ["rate_t", "cutoff_grade"]].tolist() == [best["rate_t"], 2.0]
    chosen, k = geoopt.load_study(out / "best/inputs"), best["rate_t"] / 44_000
    assert chosen.settings.economics.capital_cost == pytest.approx((2e6 * k**0.6,))
    assert chosen.settings.limits.mining_t.max == pytest.approx(56_000 * k)
    assert geoopt.check_file(chosen, out / "best/schedule.csv").feasible
    validation = replace(chosen.problem(), grades=chosen.grades.arrays.validation)
    schedule = geoopt.read_schedule(out / "best/schedule.csv", validation)
    assert geoopt.check(validation, schedule).values.replayed_npv == pytest.approx(best["npv"])

    for kept in (out / "runs").iterdir():
        os.utime(kept, (0, 0))
    assert geoopt.write_scope(study, out, workers=1).points.equals(hill.points)
    assert {kept.stat().st_mtime for kept in (out / "runs").iterdir()} == {0}


@pytest.mark.slow
def test_the_command_designs_afresh_at_each_cutoff_on_dask(tmp_path):
    study = geoopt.write_example(tmp_path, name="vein")
    changes = [
        "economics.capital_cost=[3e7]",
        "scope.rate_t={min=1e5,max=1e5}",
        "scope.zones=false",
        "simulation={realizations=10,validation_realizations=10}",
        "discretization.cell_m=8",
    ]
    flags = [part for change in changes for part in ("--set", change)]
    done = run_command("scope", study, "--out", tmp_path / "out", "--work", 0.3, "--workers", 2, *flags)
    assert done.returncode == 0, done.stderr
    points = pd.read_csv(tmp_path / "out/hill.csv").sort_values("cutoff_grade")
    assert points["milled_t"].iloc[0] > 1.5 * points["milled_t"].iloc[-1]
    assert points["head_grade"].iloc[0] < points["head_grade"].iloc[-1]
    assert "Taylor's rule gives" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("columns", "changes"),
    [
        ({"decision": ["must", "", "", ""]}, {"scope.cutoff_grade": {"min": 3.0, "max": 3.0}}),
        ({"earliest": [9, None, None, None]}, {}),
        ({}, {"limits.development_m.operational": 15}),
        ({}, {"limits.periods": 4, "limits.processing_t.min": 900}),
    ],
)
def test_at_the_studys_own_rate_the_plan_keeps_its_rules_and_its_value(tmp_path, columns, changes):
    stopes = stope_table([(0, 0, 0), (3, 0, 0), (6, 0, 0), (9, 0, 0)]).assign(
        ore_t=1000, waste_t=0, dilution=0, **columns
    )
    stopes.to_csv(tmp_path / "stopes.csv", index=False)
    (tmp_path / "g.csv").write_text(f"id,au\nA,{0.5 if 'decision' in columns else 9}\nB,9\nC,8\nD,7\n")
    (tmp_path / "study.toml").write_text(
        'mine.stopes = "stopes.csv"\ngrades.realizations = "g.csv"\nsolver.work = 0.3\n'
        "economics.capital_cost = [1e4]\n"
        "limits = { periods = 14, processing_t = 1000, mining_t = 1000 }\n"
        "scope = { rate_t = { min = 1000, max = 1000 }, cutoff_grade = { min = 1, max = 1 }, zones = false }"
    )
    cheap = {"economics.development_cost_per_m": dict.fromkeys(("capital", "ventilation", "operational", "orepass"), 1)}
    study = geoopt.load_study(tmp_path, cheap | changes)
    scheduled, scoped = geoopt.solve(study), geoopt.scope(study).chosen.results["stochastic"]
    assert scoped.schedule.extracted.sum() == pytest.approx(4)
    assert scoped.values.objective >= 0.99 * scheduled.values.objective
