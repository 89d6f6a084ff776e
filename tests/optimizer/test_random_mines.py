"""The MILP, the search, the bound and the checker against each other, and against enumeration."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import geoopt
from geoopt import Effort, Schedule, check, optimize
from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.formulation.plan import Options
from geoopt.optimizer.search.population import Search
from geoopt.schedule import rules
from tests.builders import exact, random_problem, seeds, work_budget, working


def any_problem(seed, **sizes):
    """From seed 1000 on, a working mine."""
    problem = random_problem(seed, **sizes)
    return working(problem, seed) if seed >= 1000 else problem


def discrete_problem(seed):
    """Work comes in halves, the mill takes all and development is unlimited, so schedules can be listed."""
    problem, random = random_problem(seed, stopes=3, periods=4), np.random.default_rng(seed)
    limits = problem.limits.model_dump() | {"min_fraction": 0.5, "processing_t": 1e6, "active_development_levels": 2}
    limits |= {
        "development_m": {},
        "extraction_periods": int(random.integers(1, 3)),
        "backfill_periods": int(random.integers(1, 3)),
    }
    targets = geoopt.Targets(
        head_grade={"min": 2.8, "max": 3.2}, ore_t={"min": 900}, cutoff_grade=2.5, grade_penalty_per_g=5
    )
    problem = replace(problem, limits=geoopt.Limits(**limits), targets=targets, stockpiles=(), risk=geoopt.Risk())
    if seed < 1000:
        return problem
    # Segments stay plain, so that driving each when it is first needed is still the best.
    varied, mine = working(problem, seed, rates=False), problem.mine
    links, stopes = varied.mine.precedence, varied.mine.stopes
    of_stopes = links["before"].isin(mine.stope_ids) & links["after"].isin(mine.stope_ids)
    links = links.assign(lag=links["lag"].where(of_stopes), share=np.where(of_stopes & (links.index % 2 == 0), 0.5, 1))
    return replace(varied, mine=geoopt.Mine(stopes, mine.developments, links, mine.adjacency))


def every_schedule(problem):
    periods, limits, mine = problem.periods, problem.limits, problem.mine
    ways = [np.zeros((2, periods))]
    for start, mining, filling in itertools.product(
        range(periods), range(1, limits.extraction_periods + 1), range(1, limits.backfill_periods + 1)
    ):
        way = np.zeros((2, periods + 4))
        way[0, start : start + mining], way[1, start + mining : start + mining + filling] = 1 / mining, 1 / filling
        ways += [way[:, :periods]] * (start + mining <= periods)
    for choice in itertools.product(ways, repeat=problem.stopes):
        extracted, backfilled = np.stack(choice, axis=1)
        developed = np.zeros((len(mine.segment_ids), periods))
        for a, row in enumerate(developed):  # Each segment is driven just when it is first needed.
            waiting = [k for k in nx.descendants(mine.graph, problem.stopes + a) if k < problem.stopes]
            row[np.flatnonzero(extracted[waiting].any(axis=0))[:1]] = 1
        yield replace(
            Schedule.empty(problem),
            developed=developed,
            extracted=extracted,
            processed=extracted,
            backfilled=backfilled,
        )


def best_listed(problem):
    """Most schedules break one of a few rules, and those are passed over before the whole check, which is slow."""
    screens = (rules.precedence, rules.adjacency, rules.capacities)
    likely = (one for one in every_schedule(problem) if not any(any(screen(problem, one)) for screen in screens))
    verdicts = (check(problem, schedule) for schedule in likely)
    return max((verdict.values.objective for verdict in verdicts if verdict.feasible), default=None)


@pytest.mark.parametrize("seed", seeds(range(6), range(1000, 1006)))
def test_milp_agrees_with_enumeration(seed):
    problem = discrete_problem(seed)
    best = best_listed(problem)
    assert (exact(problem, tighten=True) or [None])[0] == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("seed", seeds(range(16), range(1000, 1024)))
def test_tightening_keeps_the_optimum_and_the_bound_stays_above_it(seed):
    problem = any_problem(seed, lower_limits=seed % 3 == 0)
    plain, tight = exact(problem), exact(problem, tighten=True)
    if plain is None:
        assert tight is None
        return
    optimum, verdict = plain[0], check(problem, tight[1])
    assert verdict.feasible
    assert tight[0] == pytest.approx(optimum, abs=0.5) == verdict.values.objective
    for groups in (2, None):
        budget = work_budget(0.25)
        tree = Tree(Model(problem, Options(groups=groups, reference=tight[1])), budget)
        while tree.can_grow and budget.before(1):
            tree.grow(1)
            assert tree.bound >= optimum - 0.5
        assert tree.bound < optimum + 2e5


@pytest.mark.parametrize("seed", seeds(range(8)))
def test_no_bound_is_below_the_optimum_in_short_periods_with_odd_limits(seed):
    problem, random = random_problem(seed, stopes=3, periods=12), np.random.default_rng(seed)
    # Each period takes a part of a stope, and some take none at all.
    odd = {
        name: random.choice([0, 350, 600.5, 1e9], 12, p=[0.2, 0.4, 0.3, 0.1]).tolist()
        for name in ("mining_t", "processing_t")
    }
    limits = problem.limits.model_dump() | odd | {"extraction_periods": 4, "min_fraction": [0, 0.05, 0.34][seed % 3]}
    problem = replace(problem, limits=geoopt.Limits(**limits | {"period_months": 1}))
    optimum, best = exact(problem)
    budget = work_budget(0.3)
    tree = Tree(Model(problem.widened, Options(groups=2, reference=best)), budget)
    while tree.can_grow and budget.before(1):
        tree.grow(1)
        assert tree.bound >= optimum - 0.5
    assert np.isfinite(tree.bound)


@pytest.mark.parametrize("seed", seeds(range(20), range(1000, 1040)))
def test_search_obeys_every_rule_and_prices_like_the_checker(seed):
    problem = any_problem(seed, stopes=12, periods=9)
    search, model = Search(problem, [seed]), Model(problem)
    for warmth, work in ((1, 1e-4), (30, 3e-3), (1, 0.02)):
        priorities = search.cool(search.greedy(), work_budget(work), 1.0, warmth)
        schedule = search.schedule(priorities)
        verdict = check(problem, schedule)
        if verdict.feasible:
            assert search.value(priorities) == pytest.approx(verdict.values.objective, abs=2)
            assert model.program.admits(point := model.point(schedule))
            assert model.program.value(point) == pytest.approx(verdict.values.objective, abs=0.01)
        else:  # A pile whose capacity shrinks may overflow, or a must be missed, and the search then pays for it.
            assert all("its capacity" in found.message or "must be" in found.message for found in verdict.violations)
            assert search.value(priorities) < verdict.values.objective


@pytest.mark.parametrize(
    ("seed", "solver"), list(zip([*range(100, 106), *range(1100, 1106)], itertools.cycle(["scip", "cbc", "highs"])))
)
def test_small_mines_are_solved_to_proven_optimality(seed, solver):
    problem = any_problem(seed, lower_limits=seed % 2 == 0)
    known, result = exact(problem), optimize(problem, Effort(solver=solver))
    if known is None:
        assert (result.status, result.schedule) == ("infeasible", None)
    else:
        assert (result.status, result.gap) == ("optimal", 0)
        assert result.values.objective == pytest.approx(known[0], abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_identical_realizations_give_the_deterministic_optimum(seed):
    problem = random_problem(seed)
    once, repeated = (replace(problem, grades=np.tile(problem.grades[:, :1], count)) for count in (1, 5))
    assert exact(repeated)[0] == pytest.approx(exact(once)[0], abs=0.5)


def test_model_does_not_grow_in_constraint_objects_or_with_grouped_realizations():
    shapes, counts = [], []
    for per_level, periods, realizations in ((3, 6, 50), (3, 6, 500), (12, 20, 5)):
        mine = geoopt.lay_out(geoopt.synthetic_deposit(levels=2, stopes_per_level=per_level).stopes)
        grades = np.random.default_rng(0).lognormal(1, 0.3, (2 * per_level, realizations))
        limits = geoopt.Limits(periods=periods)
        model = Model(
            geoopt.Problem(mine, grades, limits=limits, targets=geoopt.Targets(ore_t={"min": 1e5})), Options(groups=20)
        )
        shapes.append(model.program.matrix.shape)
        counts.append(len(model.cvxpy.constraints))
    assert shapes[0] == shapes[1]
    assert counts[0] == counts[1] <= counts[2] <= counts[1] + 3  # A larger mine has more limits that can bind.
