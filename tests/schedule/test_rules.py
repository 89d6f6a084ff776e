"""Each family of rules changes a tiny optimum, and the checker names a schedule that breaks it.

Values are by hand: a gram is worth $1, a stope has 1,000 t, and periods are discounted by 0.8, 0.64 and 0.512.
"""

import pandas as pd
import pytest

import geoopt
from geoopt import check
from geoopt.optimizer.formulation.objective import COSTS
from geoopt.optimizer.formulation.rules import RULES
from geoopt.schedule import checker
from tests.builders import exact, stope_table, tiny, written

DRIVE = [("d", "operational", "1", 100.0)]
DRIVES = [*DRIVE, ("e", "operational", "2", 100.0)]
SLOW_MILL = {"processing_t": 500, "extraction_periods": 1}
WHOLE = {"extraction_periods": 1}


def paced(*grades):
    """A drive that takes half a period, before a stope that takes a whole one."""
    return tiny(grades, DRIVE, [("d", "A")], terms={"d": {"rate_m": 200}, "A": {"rate_t": 1000}})


def linked(**link):
    return tiny([1], DRIVE, [("d", "A")], terms={("d", "A"): link}, development_m={"operational": 40})


def in_ore(**limits):
    return tiny([1, 4], DRIVE, terms={"d": {"ore_t": 500}}, **WHOLE | limits)


OPTIMA = [
    # Without the rule, the drive could be undone for a refund.
    ("once", tiny([1], DRIVE, money={"development_cost_per_m": {"operational": [1, 9, 9]}}), 800),
    ("precedence", tiny([1, 2], before=["AB"], mining_t=1000), 800 + 1280),
    ("development_capacity", tiny([1], DRIVE, [("d", "A")], development_m={"operational": 50}), 640),
    (
        "development_capacity",
        tiny(
            [1],
            DRIVE,
            development_m={"operational": {"min": [0, 0, 10]}},
            money={"development_cost_per_m": {"operational": 1}},
        ),
        800 - 5.12,
    ),
    ("extraction", tiny([1], mining_t=400), 0),
    ("extraction", tiny([1], mining_t=900, min_fraction=0.3), 560 + 192),
    ("extraction", tiny([1], mining_t=400, extraction_periods=3, min_fraction=0.25), 320 + 224 + 128),
    ("backfill", tiny([1], backfill_m3=600), 608 + 25.6),
    (
        "backfill",
        tiny([1], backfill_periods=2, extraction_periods=1, money={"backfill_cost_per_t": 0.1}),
        800 - 3.2 - 48.64,
    ),
    ("adjacency", tiny([2, 1], adjacent=["AB"]), 1600 + 512),
    ("adjacency", tiny([2, 1], adjacent=["AB"], before=["AB"], cure_periods=1, periods=4), 1600 + 409.6),
    ("active_levels", tiny([2, 1], levels=[0, 1], active_extraction_levels=1), 1600 + 640),
    ("active_levels", tiny([2, 1], DRIVES, [("d", "A"), ("e", "B")], active_development_levels=1), 1600 + 640),
    ("mining_capacity", tiny([2, 1], mining_t=[1000, 0, 1000]), 1600 + 512),
    ("mining_capacity", tiny([1], mining_t={"min": [0, 1000, 0]}), 640),
    ("routing", tiny([1]), 800),
    ("mill_capacity", tiny([1], **SLOW_MILL), 400),
    ("stockpile", tiny([1], piles=[{"reclaim_grade": 1}], **SLOW_MILL), 400 + 320),
    ("stockpile", tiny([1], piles=[{"reclaim_grade": 1, "capacity_t": 100}], **SLOW_MILL), 400 + 64),
    ("stockpile", tiny([1], piles=[{"reclaim_grade": 1, "inflow_t": 200}], **SLOW_MILL), 400 + 128),
    ("stockpile", tiny([1], piles=[{"reclaim_grade": 1.1}], **SLOW_MILL), 400),
    ("precedence", linked(share=0.7), 640),
    ("precedence", linked(share=0.3, lag=2), 512),
    ("rates", tiny([1], terms={"A": {"rate_t": 400}}), 320 + 256 + 102.4),
    ("rates", tiny([1], DRIVE, [("d", "A")], terms={"d": {"rate_m": 40}, ("d", "A"): {"share": 0.9}}), 512),
    ("pace", paced(1), 400 + 320),
    ("dates", tiny([1], terms={"A": {"earliest": 2}}), 640),
    ("dates", tiny([2, 1], terms={"B": {"latest": 1}}, mining_t=1000), 800 + 1280),
    ("dates", tiny([1], terms={"A": {"decision": "never"}}), 0),
    ("dates", tiny([1], terms={"A": {"decision": "must", "cost_per_t": 2}}), -512),
    ("dates", tiny([1], DRIVE, terms={"d": {"decision": "must", "cost_per_m": 1}}), 800 - 51.2),
    ("mining_capacity", in_ore(mining_t=1000), 1600 + 640),
    ("routing", in_ore(), 1600 + 800),
]

ONCE = {"periods": 1}
PENALISED = [
    # The second stope would earn 1,000 in a period that costs 1,500, so the mine closes after the first.
    ("fixed_cost", tiny([2, 1], mining_t=1000, money={"fixed_cost": 1500}), 400),
    ("fixed_cost", tiny([1], terms={"A": {"earliest": 2}}, money={"fixed_cost": 100}), 640 - 80 - 64),
    ("fixed_cost", tiny([1], piles=[{"reclaim_grade": 1}], money={"fixed_cost": 100}, **SLOW_MILL), 720 - 144),
    ("mill_grade", tiny([[1, 3]], targets={"head_grade": {"min": 2}, "grade_penalty_per_g": 0.5}, **ONCE), 1600 - 200),
    (
        "mill_grade",
        tiny([[1, 3]], targets={"head_grade": {"max": 2.5}, "grade_penalty_per_g": 0.5}, **ONCE),
        1600 - 100,
    ),
    (
        "ore_tonnes",
        tiny([[1, 3]], targets={"ore_t": {"min": 800}, "cutoff_grade": 2, "ore_penalty_per_t": 1}, **ONCE),
        1600 - 320,
    ),
    (
        "ore_tonnes",
        tiny([[1, 3]], targets={"ore_t": {"max": 800}, "cutoff_grade": 2, "ore_penalty_per_t": 1}, **ONCE),
        1600 - 80,
    ),
    (
        "pile_inflow_grade",
        tiny(
            [[1, 3]],
            targets={"grade_penalty_per_g": 0.5},
            piles=[{"reclaim_grade": 2, "inflow_grade": {"max": 2}}],
            **SLOW_MILL,
        ),
        800 + 640 - 100,
    ),
    ("downside", tiny([[1, 3]], risk={"cvar_weight": 0.5, "cvar_tail": 0.5}, **ONCE), (1600 + 800) / 2),
]

MINED = "1 extract A 1; 2 backfill A 1"
PILE = {"piles": [{"name": "p", "reclaim_grade": 1, "capacity_t": 600, "inflow_t": 700}]}
BROKEN = [
    ("once", tiny([1], DRIVE), "1 develop d 0.7; 2 develop d 0.7", ("d",), 2),
    ("once", tiny([1], DRIVES), "1 develop d 0.5; 1 develop e -0.1", ("e",), 1),
    ("precedence", tiny([1], DRIVE, [("d", "A")]), MINED + "; 1 develop d 0.99", ("d", "A"), 1),
    ("development_capacity", tiny([1], DRIVE, development_m={"operational": 50}), "2 develop d 1", ("operational",), 2),
    ("extraction", tiny([1]), "3 extract A 0.5", ("A",), 3),
    ("extraction", tiny([1]), "1 extract A 0.3; 2 extract A 0.3; 3 extract A 0.4", ("A",), 3),
    ("extraction", tiny([1], extraction_periods=3), "1 extract A 0.5; 3 extract A 0.5", ("A",), 2),
    ("extraction", tiny([1]), "2 extract A 0.01; 3 extract A 0.99", ("A",), 2),
    ("backfill", tiny([1]), "1 extract A 1; 3 backfill A 1", ("A",), 2),
    ("backfill", tiny([1]), "1 extract A 1; 1 backfill A 1", ("A",), 1),
    ("backfill", tiny([1]), "2 backfill A 1", ("A",), 2),
    ("backfill", tiny([1]), "2 extract A 1; 3 backfill A 0.5", ("A",), 3),
    ("backfill", tiny([1], backfill_periods=3), "1 extract A 1; 2 backfill A 0.5", ("A",), 2),
    ("backfill", tiny([1], backfill_m3=900), MINED, (), 2),
    ("adjacency", tiny([1, 1], adjacent=["AB"]), MINED + "; 2 extract B 1; 3 backfill B 1", ("A", "B"), 2),
    ("adjacency", tiny([1, 1], adjacent=["AB"], cure_periods=1), MINED + "; 3 extract B 1", ("A", "B"), 3),
    (
        "active_levels",
        tiny([1, 1], levels=[0, 1], active_extraction_levels=1),
        "3 extract A 1; 3 extract B 1",
        ("1", "2"),
        3,
    ),
    (
        "active_levels",
        tiny([1], DRIVES, active_development_levels=1),
        "1 develop d 0.1; 1 develop e 0.1",
        ("1", "2"),
        1,
    ),
    ("mining_capacity", tiny([1], mining_t=900), MINED, (), 1),
    ("mining_capacity", tiny([1], mining_t={"min": [0, 0, 1]}), MINED, (), 3),
    ("routing", tiny([1], **PILE), MINED + "; 1 process A 0.6; 1 stockpile A 0.5 p", ("A",), 1),
    ("mill_capacity", tiny([1], processing_t=900), MINED + "; 1 process A 1", (), 1),
    ("stockpile", tiny([1], **PILE), MINED + "; 1 stockpile A 0.5 p; 1 reclaim - 100 p", ("p",), 1),
    ("stockpile", tiny([1], **PILE), MINED + "; 1 stockpile A 0.65 p; 2 reclaim - 650 p", ("p",), 1),
    ("stockpile", tiny([0.9], **PILE), "3 extract A 1; 3 stockpile A 0.5 p", ("p",), 3),
    ("precedence", linked(share=0.5), MINED + "; 1 develop d 0.4", ("d", "A"), 1),
    ("precedence", linked(share=0.4, lag=1), MINED + "; 1 develop d 0.4", ("d", "A"), 1),
    ("rates", tiny([1], terms={"A": {"rate_t": 900}}), MINED, ("A",), 1),
    ("rates", tiny([1], DRIVE, terms={"d": {"rate_m": 50}}), "2 develop d 0.6", ("d",), 2),
    ("pace", paced(1), MINED + "; 1 develop d 1", ("d", "A"), 1),
    ("dates", tiny([1], terms={"A": {"earliest": 2}}), MINED, ("A",), 1),
    ("dates", tiny([1], DRIVE, terms={"d": {"latest": 1}}), "2 develop d 0.5", ("d",), 2),
    ("dates", tiny([1], terms={"A": {"decision": "never"}}), MINED, ("A",), 1),
    ("dates", tiny([1], terms={"A": {"decision": "must"}}), "", ("A",), 3),
    ("mining_capacity", in_ore(mining_t=1400), MINED + "; 1 develop d 1", (), 1),
    ("routing", in_ore(), "1 develop d 0.5; 1 process d 0.6", ("d",), 1),
]


def rule_of(family):
    return "capacities" if family.endswith("_capacity") or family == "active_levels" else family


def test_every_family_has_its_cases():
    """A user's own rules and costs have theirs among the optimizer's tests, and cuts change no optimum."""
    names = {rule.__name__ for rule in RULES} - {"gated_capacities"}
    assert names == {rule.__name__ for rule in checker.RULES}
    assert names - {"own_rules"} == {rule_of(case[0]) for case in OPTIMA} == {rule_of(case[0]) for case in BROKEN}
    assert {cost.__name__ for cost in COSTS} - {"own_costs"} == {case[0] for case in PENALISED}


@pytest.mark.parametrize(("family", "problem", "optimum"), OPTIMA)
def test_rule_changes_the_optimum(family, problem, optimum):
    for tighten in (False, True):
        value, schedule = exact(problem, tighten=tighten)
        verdict = check(problem, schedule)
        assert verdict.feasible
        assert value == pytest.approx(optimum, abs=1e-4) == verdict.values.objective
    loosened = [exact(problem, without=rule)[0] for rule in {rule_of(family), *["capacities"] * (family == "backfill")}]
    assert max(loosened) > optimum + 1


@pytest.mark.parametrize(("family", "problem", "optimum"), PENALISED)
def test_cost_lowers_the_optimum(family, problem, optimum, monkeypatch):
    value, schedule = exact(problem)
    assert value == pytest.approx(optimum) == check(problem, schedule).values.objective
    monkeypatch.setattr("geoopt.optimizer.formulation.model.COSTS", [cost for cost in COSTS if cost.__name__ != family])
    assert exact(problem)[0] > optimum + 1


@pytest.mark.parametrize(("family", "problem", "rows", "ids", "period"), BROKEN)
def test_checker_names_the_broken_rule(family, problem, rows, ids, period):
    violations = check(problem, written(problem, rows)).violations
    assert [(found.rule, found.ids, found.period) for found in violations] == [(family, ids, period)]


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (tiny([1], money={"royalty": 0.1, "capital_cost": [0, 0, 1000]}), 720 - 512),
        (tiny([1], money={"mining_cost_per_t": 9}, terms={"A": {"cost_per_t": 0.5}}), 400),
        (tiny([1], period_months=6), 1000 / 1.25**0.5),
        # Ore in development is neither diluted nor lost, and pays no mining cost.
        (in_ore(money={"mining_recovery": 0.5, "mining_cost_per_t": 0.25}), 200 + 1600),
    ],
)
def test_prices_of_a_working_mine(problem, value):
    optimum, schedule = exact(problem)
    assert optimum == pytest.approx(value) == check(problem, schedule).values.objective


def test_horizon_may_cut_a_fill_short():
    problem = tiny([1], backfill_periods=2)
    assert check(problem, written(problem, "2 extract A 1; 3 backfill A 0.05")).feasible


def test_replay_mixes_the_pile_in_each_realization():
    problem = tiny([[1, 3], [4, 4]], piles=[{"name": "p", "reclaim_grade": 2}])
    rows = (
        MINED
        + "; 1 stockpile A 1 p; 2 extract B 1; 2 stockpile B 0.5 p; 2 reclaim - 500 p;"
        + "3 backfill B 1; 3 reclaim - 1000 p"
    )
    values = check(problem, written(problem, rows)).values
    assert values.planned_npv == pytest.approx(1000 * 0.64 + 2000 * 0.512)
    assert values.replayed_npv == pytest.approx(1000 * 0.64 + 3000 * 0.512)


def test_labelled_grades_are_joined_by_id_and_a_piles_name_is_stripped():
    mine = geoopt.lay_out(stope_table([(0, 0, 0), (3, 0, 0)]))
    table = pd.DataFrame({"r1": [1.0, 5.0]}, index=["B", "A"])
    for grades in (
        table,
        table["r1"],
        table.rename_axis("id").reset_index(),
        table["r1"].rename_axis("id").to_xarray(),
    ):
        assert geoopt.Problem(mine, grades).grades.tolist() == [[5], [1]]
    with pytest.raises(geoopt.InputError, match="lack ids A"):
        geoopt.Problem(mine, table.rename({"A": "Z"}))
    assert geoopt.Stockpile(name=" low ").name == "low"
