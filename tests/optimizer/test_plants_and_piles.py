"""Mixed piles, several plants and curves of recovery: by hand, and against a fine search of the piles' shares."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import geoopt
from geoopt import Effort, InputError, Plant, check, optimize
from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.phases import Method, methods_for
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.retiming.translation import make_move, to_draft
from geoopt.optimizer.search.mixing import with_mixing
from geoopt.optimizer.search.population import Search
from geoopt.optimizer.solvers import highs
from geoopt.optimizer.solvers.program import Request
from geoopt.schedule.remaining import remaining
from tests.builders import random_problem, seeds, tiny, with_metals, with_plants, work_budget, working, written

MIXED = {"reclaim_grade": "mixed"}
CURVE = [[1.0, 0.5], [3.0, 0.9]]
PILED = "1 extract A 1; 1 extract B 1; 2 backfill A 1; 2 backfill B 1; 1 stockpile A 1 pile; 1 stockpile B 1 pile"


def with_plant(problem, schedule, **rows):
    """A schedule in which some rows, by their period, go to a plant."""
    table = schedule.to_frame(problem)
    is_treated = table["activity"].isin(["process", "reclaim"])
    for plant, period in rows.items():
        table.loc[is_treated & (table["period"] == period), "plant"] = plant
    return geoopt.Schedule.from_frame(problem, table)


def test_a_mixed_pile_is_priced_by_what_it_holds_in_each_realization():
    targets = {"head_grade": {"min": 2.5}, "grade_penalty_per_g": 2}
    problem = tiny([[1.0, 2.0], [3.0, 4.0]], piles=[MIXED], targets=targets)
    values = check(problem, written(problem, PILED + "; 2 reclaim - 500 pile")).values
    assert values.planned_npv == values.replayed_npv == pytest.approx(500 * 2.5 / 1.25**2)
    assert values.penalty == pytest.approx(0.5 * (500 * 0.5 * 2) / 1.25**2)


def test_a_curve_applies_to_each_source_before_it_is_piled_and_a_plant_has_its_own():
    leach = Plant(name="leach", processing_cost_per_t=0.1, recovery=[[0.5, 0.6], [2.5, 0.2]], processing_t=600)
    problem = replace(tiny([0.5, 4.0], piles=[MIXED], money={"processing_recovery": CURVE}), plants=[leach])
    schedule = with_plant(problem, written(problem, PILED + "; 2 reclaim - 1000 pile; 3 reclaim - 600 pile"), leach=3)
    verdict = check(problem, schedule)
    milled, leached = 500 * (0.5 * 0.5 + 4 * 0.9), 300 * (0.5 * 0.6 + 4 * 0.2) - 60
    assert (verdict.feasible, verdict.values.objective) == (True, pytest.approx(milled / 1.25**2 + leached / 1.25**3))
    too_much = check(problem, with_plant(problem, schedule, leach=2))
    assert [(found.rule, found.period) for found in too_much.violations] == [("mill_capacity", 2)]
    assert "plants.leach.processing_t" in too_much.violations[0].message


def test_poor_ore_goes_to_the_cheaper_plant():
    leach = Plant(name="leach", processing_cost_per_t=0.2, recovery=0.6)
    problem = replace(tiny([1.0, 4.0], money={"processing_cost_per_t": 1.0}, periods=1), plants=[leach])
    result = optimize(problem)
    assert result.values.objective == pytest.approx((1000 * 0.4 + 1000 * 3) / 1.25)
    assert result.to_frame().query("activity == 'process'")[["id", "plant"]].values.tolist() == [
        ["B", ""],
        ["A", "leach"],
    ]


def varied(seed, **size):
    problem = random_problem(seed, **size)
    problem = working(problem, seed, rates=False) if seed % 5 == 3 else problem
    return with_plants(with_metals(problem, seed) if seed % 2 else problem, seed)


def solved(program):
    answer = highs.solve(Request(program, "highs"), lambda answer: None)
    return None if answer.point is None else answer.point


def with_shares(model, shares):
    """The MILP in which each plant draws a stated share of the one pile in each period, which makes it exact."""
    pile, point = model.plan.mixing[0], np.zeros(len(model.program.cost))
    point[model.columns_of(pile.held)] = 1.0
    for drawn, own in zip(pile.drawn, shares, strict=True):
        point[model.columns_of(drawn)] = np.tile(own, drawn.shape[0])
    return with_mixing(model, point, 0.0)


@pytest.mark.parametrize("seed", seeds([*range(8), 9, 13]))  # In the mine of seed 8, a must cannot be met.
def test_no_bound_is_below_a_fine_search_with_piles_plants_metals_and_actuals(seed):
    whole = varied(seed, stopes=3, periods=4)
    whole = replace(whole, stockpiles=whole.stockpiles[:1])
    if (first := optimize(whole, Effort(work=0.1))).schedule is None:
        pytest.skip("its musts cannot be met")
    if seed % 3 == 0:
        whole = replace(whole, actuals=geoopt.Actuals(first.to_frame(), 2))
    problem = remaining(whole) if whole.through else whole
    model, best, choices = Model(problem), -np.inf, [(0, 0), (0.5, 0), (1, 0), (0, 1), (0.5, 0.5)]
    for shares in itertools.product(choices, repeat=problem.periods - 1):
        program = with_shares(model, np.transpose([(0, 0), *shares]))
        if (point := solved(program)) is not None:
            verdict = check(problem, model.schedule(point))
            assert (verdict.feasible, verdict.values.objective) == (True, pytest.approx(program.value(point), abs=1))
            best = max(best, verdict.values.objective)
    result, budget = optimize(whole, Effort(work=1, gap=0)), work_budget(0.1)
    tree = Tree(Model(problem.widened), budget)
    while tree.can_grow and budget.before(1):
        tree.grow(1)
    assert min(result.bound, tree.bound) >= best - 0.5 > -np.inf
    assert result.values.objective >= best - 0.01 * abs(best) - 100
    assert result.values == check(whole, result.schedule).values


@pytest.mark.parametrize("seed", seeds(range(30)))
def test_the_model_and_both_annealers_price_plants_and_mixed_piles_as_the_checker_does(seed):
    problem = varied(seed, stopes=10, periods=8)
    plain = [plant.model_copy(update={"targets": None}) for plant in problem.plants]
    piles = [pile.model_copy(update={"inflow_grade": geoopt.Stockpile().inflow_grade}) for pile in problem.stockpiles]
    followed = replace(problem, plants=plain, stockpiles=piles, risk=geoopt.Risk())
    if followed.targets.cutoff_value is not None:  # The searches only estimate which feed reaches it.
        followed = replace(followed, targets=followed.targets.model_copy(update={"cutoff_value": None}))
    search = Search(followed, [seed])
    priorities = search.cool(search.greedy(), work_budget(0.02), 1.0)
    verdict = check(followed, schedule := search.schedule(priorities))
    if not verdict.feasible:
        assert search.value(priorities) < verdict.values.objective
        return
    assert search.value(priorities) == pytest.approx(verdict.values.objective, abs=2)
    assert Method.RETIMING in methods_for(followed, 60, False) or followed.mine.must.any()
    retimer = Retimer(followed, [seed])
    retimed = retimer.retime(schedule, work_budget(0.05), 0.9) or schedule
    for found in (schedule, retimed):
        if (verdict := check(problem, found)).feasible:
            model = Model(problem)
            assert model.program.admits(point := model.point(found))
            assert model.program.value(point) == pytest.approx(verdict.values.objective, abs=0.1)


def test_retiming_follows_ore_through_a_mixed_pile():
    targets = {"head_grade": {"min": 2.5, "max": 2.6}, "grade_penalty_per_g": 2}
    problem = tiny([[1.0, 2.0], [3.0, 5.0]], piles=[MIXED | {"rehandling_cost_per_t": 0.1}], targets=targets, periods=4)
    rows = "1 extract A 1; 2 backfill A 1; 1 stockpile A 1 pile; 2 extract B 1; 3 backfill B 1; 2 process B 0.4"
    schedule = written(problem, rows + "; 2 stockpile B 0.6 pile; 2 reclaim - 300 pile; 3 reclaim - 500 pile")
    retimer = Retimer(problem, [0])
    priced = retimer.enter(make_move(to_draft(retimer.rules, schedule)))
    assert priced == pytest.approx(check(problem, schedule).values.objective, abs=0.01)


def test_what_history_piled_keeps_its_grades_in_a_new_plan():
    problem = tiny([[1.0, 2.0], [3.0, 4.0], [6.0, 6.0]], piles=[MIXED], processing_t=1000, periods=4)
    history = written(problem, PILED).to_frame(problem)
    result = optimize(replace(problem, actuals=geoopt.Actuals(history, 2)))
    assert result.values.objective == pytest.approx(6000 / 1.25**3 + 2500 / 1.25**4)


def test_a_rule_of_your_own_sees_each_plant():
    leach = Plant(name="leach", processing_cost_per_t=0, recovery=0.5)
    rules = [lambda plan: [plan.mill_feed_t <= 300, plan.plant_feed_t[0] <= 200]]
    problem = replace(tiny([4.0], piles=[MIXED], periods=2, extraction_periods=1), plants=[leach], rules=rules)
    result = optimize(problem)
    assert result.values.objective == pytest.approx(4 * (300 + 100) * (1 / 1.25 + 1 / 1.25**2), abs=0.1)


@pytest.mark.parametrize(
    ("plants", "message"),
    [
        ([{"recovery": [[2, 0.5], [1, 0.9]]}], "grades of a curve should rise, but 1 follows 2"),
        ([{"recovery": [[1, 0.5], [1, 0.9]]}], "should rise"),
        ([{"recovery": [[1, 0.5], [2, 90]]}], "from 0 to 1, but the curve has 90"),
        ([{"recovery": [[1, -0.1]]}], "from 0 to 1"),
        ([{"recovery": [[1, 0.5, 3]]}], "pairs of head grade and recovery"),
        ([{"recovery": 90}], "did you mean 0.9"),
        ([{"recovery": [0.5, 0.6]}], "the list has 2 values"),
        ([{"recovery": {"cu": 0.5}}], '"cu" is not a metal'),
        ([{}, {}], 'two plants have the same name, "leach"'),
        ([{"name": "mill"}], "the study's own mill"),
    ],
)
def test_a_bad_plant_is_refused(plants, message):
    usual = {"name": "leach", "processing_cost_per_t": 1, "recovery": 0.5}
    with pytest.raises(InputError, match=message):
        replace(tiny([1.0]), plants=[Plant(**usual | own) for own in plants])


def test_a_row_for_an_unknown_plant_is_refused():
    problem = tiny([1.0])
    table = written(problem, "1 extract A 1; 1 process A 1").to_frame(problem).assign(plant=["", "leach"])
    with pytest.raises(InputError, match="is not a plant of the study"):
        geoopt.Schedule.from_frame(problem, table)
