"""Resources, a user's own rules and costs, the exported model and other solvers, against enumeration and by hand."""

from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pytest

import geoopt
from geoopt import Effort, InputError, Resource, check, optimize
from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.phases import Method, methods_for
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.search.population import Search
from tests.builders import exact, random_problem, seeds, work_budget, write_small_study
from tests.optimizer.test_random_mines import best_listed, discrete_problem


def with_resources(problem, seed, kinds=("work", "process", "backfill"), of_segments=True, signed=False):
    random, mine, resources = np.random.default_rng(seed), problem.mine, []
    stopes, segments = mine.stopes.copy(), mine.developments.copy()
    for name in ("a", "b"):
        stopes[name] = random.uniform(-3 if signed else 1, 10, len(stopes)).round(1)
        if of_segments and random.random() < 0.5:
            segments[name] = random.choice([np.nan, 1.0, 2.5], len(segments))
        counts, of = str(random.choice(["fraction", "active"])), str(random.choice(kinds))
        limit = random.uniform(5, 16, problem.limits.periods).round(1).tolist()
        resources.append(Resource(name=name, of=of, counts=counts, limit=limit, cost=float(random.choice([0, 300]))))
    return replace(problem, mine=replace(mine, stopes=stopes, developments=segments), resources=resources)


@pytest.mark.parametrize("seed", seeds(range(15)))
def test_random_resources_agree_with_enumeration(seed):
    problem = with_resources(discrete_problem(seed), seed, ("work", "backfill"), False, signed=seed % 2 == 0)
    assert exact(problem, tighten=True)[0] == pytest.approx(best_listed(problem), abs=0.01)


def smooth(plan):
    return cp.abs(cp.diff(plan.mine.rock_t @ plan.extracted)) <= 0.6 * plan.mine.rock_t.max()


def capped(plan):
    return [cp.sum(cp.max(plan.extracted, axis=1)) <= 1.5, cp.sum(plan.extracted[0, :2]) == 0]


def overtime(plan):
    return 9 * cp.pos(plan.mine.rock_t @ plan.extracted - 700) + 500 * cp.sum(plan.backfilled, axis=0)


def peak(plan):
    return cp.maximum(cp.abs(plan.extracted[0] - plan.extracted[1]), cp.pos(plan.extracted[2] - 0.2)) * 3000


@pytest.mark.parametrize("seed", seeds(range(10)))
@pytest.mark.parametrize("own", [{"rules": [smooth], "costs": [peak]}, {"rules": [capped], "costs": [overtime]}])
def test_own_rules_and_costs_agree_with_enumeration_and_stay_under_the_bound(seed, own):
    problem = replace(discrete_problem(seed), **own)
    best, result, budget = best_listed(problem), optimize(problem), work_budget(0.1)
    assert (result.values.objective, result.bound) == pytest.approx((best, best), abs=1)
    tree = Tree(Model(problem.widened), budget)
    while tree.can_grow and budget.before(1):
        tree.grow(1)
    assert best - 0.5 <= tree.bound < np.inf


@pytest.mark.parametrize("seed", seeds(range(20)))
def test_both_annealers_and_the_model_price_resources_as_the_checker_does(seed):
    problem = with_resources(random_problem(seed, stopes=10, periods=8), seed, of_segments=seed % 2)
    if seed % 4 == 1:
        problem = replace(
            problem, costs=[lambda plan: 2 * plan.mill_feed_t + 90 * plan.backfilled[0] + 7 * plan.work[-1]]
        )
    search, model = Search(problem, [seed]), Model(problem)
    priorities = search.cool(search.greedy(), work_budget(0.02), 1.0)
    verdict = check(problem, schedule := search.schedule(priorities))
    if not verdict.feasible:  # A pile may overflow, or a blend for one may overdraw a resource of the mill.
        assert search.value(priorities) < verdict.values.objective
        return
    assert search.value(priorities) == pytest.approx(verdict.values.objective, abs=2)
    assert model.program.admits(point := model.point(schedule))
    assert model.program.value(point) == pytest.approx(verdict.values.objective, abs=0.01)
    if Method.RETIMING in methods_for(problem, 60, False):
        retimed = Retimer(problem, [seed]).retime(schedule, work_budget(0.05), 0.9)
        assert not [found for found in check(problem, retimed or schedule).violations if found.rule == "resources"]


@pytest.mark.parametrize("seed", seeds(range(5)))
def test_history_is_exempt_and_the_rest_is_solved_exactly(seed):
    plain = random_problem(seed, stopes=4, periods=5)
    actuals = geoopt.Actuals(optimize(plain).to_frame(), 2)
    rules = [lambda plan: cp.pos(plan.mill_feed_t - 100) <= 500]
    problem = replace(with_resources(plain, seed, ("process",)), actuals=actuals, rules=rules, costs=[overtime])
    result = optimize(problem)
    assert (result.status, check(problem, result.schedule).feasible) == ("optimal", True)
    assert result.values == check(problem, result.schedule).values
    assert (plain.mine.source_feed_t @ result.schedule.processed)[2:].max() <= 600.01


def test_a_linear_rule_steers_the_lists():
    problem = random_problem(3, stopes=12, periods=9)
    first = optimize(problem, Effort(work=0.3)).schedule.extracted[:, :3].sum(axis=1).argmax()
    problem = replace(problem, rules=[lambda plan: plan.extracted[first, :5] == 0])
    search = Search(problem, [0])
    schedule = search.schedule(search.cool(search.greedy(), work_budget(0.05), 1.0))
    assert (schedule.extracted[first, :5].sum(), schedule.extracted.sum() > 1) == (0, True)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"rules": [lambda plan: cp.abs(plan.mill_feed_t - 5) >= 1]}, "convex and piecewise linear"),
        ({"costs": [lambda plan: cp.square(plan.mill_feed_t)]}, "convex and piecewise linear"),
        ({"rules": [lambda plan: plan.mill_feed_t <= cp.Variable()]}, "a variable or a parameter of its own"),
        ({"rules": [lambda plan: True]}, "should give CVXPY constraints"),
        ({"costs": [lambda plan: cp.sum(plan.work)]}, "one amount for each period"),
        ({"resources": [Resource(name="air")]}, "column of neither"),
    ],
)
def test_what_cannot_be_honoured_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        replace(random_problem(0), **own)


def test_a_studys_resource_is_yearly_is_saved_and_is_in_the_cash_flow(tmp_path):
    path = write_small_study(tmp_path)
    table = (tmp_path / "stopes.csv").read_text().splitlines()
    (tmp_path / "stopes.csv").write_text("\n".join([f"{table[0]},CO2", *(f"{row},40" for row in table[1:])]))
    changes = {
        "resources": [{"name": "co2", "limit": 60, "cost": 100}],
        "limits.per": "year",
        "limits.period_months": 6,
    }
    result = geoopt.write_schedule(geoopt.load_study(path, changes), tmp_path / "out", effort=Effort(work=0.3))
    used = 40 * result.schedule.extracted.sum(axis=0)
    assert used.max() == pytest.approx(30)
    assert geoopt.load_result(tmp_path / "out").values == pytest.approx(result.values)
    free = check(replace(result.problem, resources=()), result.schedule).values.objective
    assert free - result.values.objective == pytest.approx(100 * used @ result.problem.prices.discount)


@pytest.mark.parametrize("ending", ["mps", "lp"])
def test_the_exported_model_gives_the_optimum_in_highs_alone(tmp_path, ending):
    problem = replace(with_resources(random_problem(2), 2), costs=[overtime])
    problem = replace(problem, economics=problem.economics.model_copy(update={"capital_cost": (1e4,)}))
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        solver.setOptionValue(option, value)
    solver.readModel(str(geoopt.export(problem, tmp_path / f"model.{ending}")))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimize(problem).values.objective, abs=1)
    assert f"ended_{problem.mine.stope_ids[0]}_p2" in solver.getLp().col_names_


def test_a_solver_that_is_not_built_in():
    problem = random_problem(5)
    result = optimize(problem, Effort(solver="SCIPY"))
    assert (result.bound_source, result.values.objective) == ("scipy", pytest.approx(exact(problem)[0], abs=0.5))
    with pytest.raises(InputError, match="installed: scip, cbc, highs"):
        Effort(solver="abacus")


def test_capital_that_no_schedule_avoids_does_not_widen_the_gap_at_which_a_solve_stops():
    plain = random_problem(1, stopes=24, periods=14)
    first = optimize(plain, Effort(work=0.5, gap=0))
    economics = plain.economics.model_copy(update={"capital_cost": (first.values.objective,) + (0.0,) * 13})
    second = optimize(replace(plain, economics=economics), Effort(work=0.5, gap=1.5 * first.gap))
    assert second.status == "gap_reached"
    assert second.gap_dollars == pytest.approx(second.bound - second.values.objective)
    assert second.gap > 1.5 * first.gap
