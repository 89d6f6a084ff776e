"""Histories as real mines leave them: the checker, the MILP, the search and the bound, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt import Actuals, check
from geoopt.optimizer.bound.tree import Tree
from geoopt.optimizer.formulation.model import Model
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.search.population import Search
from geoopt.schedule.remaining import remaining
from tests.builders import exact, random_problem, seeds, tiny, work_budget, working

THROUGH = 2
# What history may have done to a stope: the fractions extracted and filled, and whether it is marked never.
FATES = [(0, 0, False), (0, 0, False), (1, 1, False), (1, 0, False), (0.5, 0, False)]
FATES += [(0.5, 0, True), (0.5, 0.5, False), (0.5, 1, False), (0.5, 0.25, False), (1, 0.5, False)]


def with_rough_history(problem, seed):
    """Stopes closed short, fill not recorded, and piles of any grade. It keeps to no link or limit."""
    random, rows, mine = np.random.default_rng(seed), [], problem.mine
    fates = [FATES[n] for n in random.integers(len(FATES), size=problem.stopes)]
    for name, (mined, filled, _) in zip(mine.stope_ids, fates, strict=True):
        when = int(random.integers(1, THROUGH + 1))
        pile = problem.stockpiles[0].name if problem.stockpiles and random.random() < 0.4 else ""
        rows += [(when, "extract", name, "", mined), (when, "stockpile" if pile else "process", name, pile, mined)]
        rows += [(THROUGH, "backfill", name, "", filled)]
    stopes = mine.stopes.assign(decision=["never" if never else "" for *_, never in fates])
    table = pd.DataFrame(rows, columns=["period", "activity", "id", "stockpile", "amount"])
    mine = geoopt.Mine(stopes, mine.developments, mine.precedence, mine.adjacency)
    return replace(problem, mine=mine, actuals=Actuals(table, THROUGH))


def listable(seed):
    """Work takes one period, the mill takes all, and a pile is best reclaimed at once, so schedules can be listed."""
    random = np.random.default_rng(seed)
    pairs = [pair for pair in ("AB", "AC", "BC") if random.random() < 0.5]
    problem = tiny(
        random.uniform(0.5, 4, 3),
        before=pairs,
        adjacent=[pair for pair in ("AB", "AC", "BC") if random.random() < 0.6],
        terms={tuple(pair): {"lag": int(random.integers(3))} for pair in pairs},
        money={"mining_cost_per_t": 1.0, "backfill_cost_per_t": 0.2},
        piles=[{"reclaim_grade": float(random.uniform(0.5, 5))}],
        periods=5,
        extraction_periods=1,
        mining_t=float(random.choice([1000, 1500, 3000])),
        backfill_m3=float(random.choice([1000, 1500, 3000])),
        cure_periods=int(random.integers(2)),
    )
    return with_rough_history(problem, seed)


def every_continuation(problem):
    """The rest of each stope is mined in some period or never, and what is left of its void is then filled."""
    history, periods, ways = problem.history, problem.periods, []
    for mined, filled in zip(history.extracted.sum(axis=1), history.backfilled.sum(axis=1), strict=True):
        ways.append([])
        for start in (None, *range(THROUGH, periods if mined < 1 else 0)):
            way, fill = np.zeros((2, periods + 1)), THROUGH if start is None else start + 1
            if start is not None:
                way[0, start] = 1 - mined
            way[1, fill] = max(mined + way[0].sum() - filled, 0)
            ways[-1].append(way[:, :periods])
    reclaimed_t = np.zeros((1, periods))
    reclaimed_t[0, THROUGH] = 1000 * history.stockpiled.sum()
    for choice in itertools.product(*ways):
        extracted, backfilled = np.stack(choice, axis=1)
        yield replace(
            history,
            extracted=history.extracted + extracted,
            processed=history.processed + extracted,
            backfilled=history.backfilled + backfilled,
            reclaimed_t=reclaimed_t,
        )


@pytest.mark.parametrize("seed", seeds(range(45)))
def test_milp_agrees_with_enumeration_after_a_rough_history(seed):
    problem = listable(seed)
    verdicts = [check(problem, schedule) for schedule in every_continuation(problem)]
    best = max((verdict.values.objective for verdict in verdicts if verdict.feasible), default=None)
    found = exact(remaining(problem), tighten=True)
    assert (found and found[0]) == pytest.approx(best, abs=0.01)
    assert all(each.values.planned_npv <= each.values.replayed_npv + 0.01 for each in verdicts)


@pytest.mark.parametrize("seed", seeds(range(30)))
def test_checker_milp_search_and_bound_agree_after_a_rough_history(seed):
    problem = random_problem(seed, stopes=5, periods=7)
    roomy = {"mining_t": 4000, "backfill_m3": 4000, "active_extraction_levels": 2}
    problem = replace(problem, limits=geoopt.Limits(**problem.limits.model_dump() | roomy))
    rest = remaining(with_rough_history(working(problem, seed) if seed % 2 else problem, seed))
    best, search = exact(rest, tighten=True), Search(rest, [seed])
    priorities = search.cool(search.greedy(), work_budget(0.02), 1.0)
    listed = search.schedule(priorities)
    retimed = None if seed % 2 else Retimer(rest, [seed]).retime(listed, work_budget(0.06), 0.5)
    verdicts = [check(rest, schedule) for schedule in (listed, retimed) if schedule]
    if best is None:
        assert not any(verdict.feasible for verdict in verdicts)
        return
    verdict = check(rest, best[1])
    assert (verdict.violations, verdict.values.objective) == ((), pytest.approx(best[0], abs=0.5))
    assert exact(rest)[0] == pytest.approx(best[0], abs=0.5)
    assert all(each.values.objective <= best[0] + 2 for each in verdicts if each.feasible)
    if verdicts[0].feasible:
        assert search.value(priorities) == pytest.approx(verdicts[0].values.objective, abs=2)
    budget = work_budget(0.15)
    tree = Tree(Model(rest.widened), budget)
    while tree.can_grow and budget.before(1):
        tree.grow(1)
        assert tree.bound >= best[0] - 0.5
