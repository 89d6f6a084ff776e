"""With three metals, the checker, the MILP, the search and the bound are held to each other and to enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import geoopt
from geoopt.optimizer.retiming import moves as retiming_moves
from geoopt.optimizer.retiming import retimer as retiming
from geoopt.optimizer.retiming.state import KEPT
from geoopt.optimizer.retiming.translation import make_move, to_draft
from geoopt.optimizer.search import moves as list_moves
from geoopt.optimizer.search import population
from geoopt.optimizer.search.annealing import CURRENT
from tests.builders import (
    FREE,
    THREE_METALS,
    exact,
    random_problem,
    seeds,
    tiny,
    with_metals,
    work_budget,
    working,
    written,
)


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_mine_agrees_with_enumeration(seed):
    """Whole stopes go to the mill or the dump in one period each, and their worth is written out by hand."""
    random = np.random.default_rng(seed)
    grades = random.uniform([0.5, 0.2, 0.01], [2.5, 2.0, 0.09], (4, 3, 3))  # stopes × realizations × metals
    copper_t = 0.9 * (0.96 * 4.0 / 453.59237 * 1e4 - 120 / 25)
    gold_t = 0.8 * 2000 / 31.1034768

    def worth(periods):
        total = 0.0
        for period in (1, 2, 3):
            feed = grades[np.array(periods) == period].sum(axis=0) * 1000  # realizations × metals
            tonnes = 1000 * periods.count(period)
            penalty = 300 * np.maximum(feed[:, 2] - 0.05 * tonnes, 0)
            total += ((feed @ [copper_t, gold_t, 0] - penalty).mean() - 130 * tonnes) / 1.25**period
        return total

    best = max(worth(each) for each in itertools.product(range(4), repeat=4) if max(map(each.count, (1, 2, 3))) <= 2)
    problem = replace(
        tiny(np.ones(4), mining_t=2000, extraction_periods=1),
        grades=grades,
        economics=geoopt.Economics(
            **{k: v for k, v in FREE.items() if k != "price_per_oz"} | {"mining_cost_per_t": 130}
        ),
        metals={name: geoopt.Metal(**terms) for name, terms in THREE_METALS.items()},
        targets=geoopt.Targets(
            risk_discount_rate=0.25, metals={"as": {"head_grade": {"max": 0.05}, "penalty": {"over": 300}}}
        ),
    )
    assert exact(problem)[0] == pytest.approx(best, abs=0.5)
    result = geoopt.optimize(problem, geoopt.Effort(work=2, gap=0))
    assert (result.values.objective, result.bound) == pytest.approx((best, best), abs=0.5)


@pytest.mark.parametrize("seed", seeds(range(18)))
def test_random_mines_of_three_metals(seed):
    problem = random_problem(seed)
    problem = with_metals(working(problem, seed) if seed % 2 else problem, seed)
    if (found := exact(problem)) is None:
        assert geoopt.optimize(problem, geoopt.Effort(work=2)).status == "infeasible"
        return
    best, schedule = found
    verdict = geoopt.check(problem, schedule)
    assert verdict.feasible, verdict.violations
    assert verdict.values.objective == pytest.approx(best, rel=1e-5, abs=1)
    result = geoopt.optimize(problem, geoopt.Effort(work=3, gap=0))
    assert result.values.objective == pytest.approx(best, rel=1e-4, abs=5)
    assert result.bound >= best - 5

    # The rest of the best plan is still the best, once its first periods are history.
    later = replace(problem, actuals=geoopt.Actuals(schedule.until(2).to_frame(problem), 2, fresh_runs=False))
    later = replace(later, price_model=geoopt.PriceModel(volatility=0.2))
    assert geoopt.optimize(later, geoopt.Effort(work=3, gap=0)).values.objective == pytest.approx(best, rel=1e-4, abs=5)


def test_a_pile_must_be_rich_in_what_pays_and_poor_in_what_does_not():
    def broken(reclaim_grade):
        problem = replace(
            tiny([1]),
            grades=np.array([[1.0, 1.0, 0.05]]),
            economics=geoopt.Economics(mining_recovery=1),
            metals={name: geoopt.Metal(**terms) for name, terms in THREE_METALS.items()},
            stockpiles=[geoopt.Stockpile(reclaim_grade=dict(zip(THREE_METALS, reclaim_grade, strict=True)))],
        )
        return len(
            geoopt.check(problem, written(problem, "1 extract A 1; 1 stockpile A 1 pile; 2 backfill A 1")).violations
        )

    assert broken([1.0, 0.9, 0.06]) == 0
    assert broken([1.0, 1.1, 0.06]) > 0
    assert broken([1.0, 0.9, 0.04]) > 0


def blended(seed):
    """With steady prices, since a search only estimates a cut-off by value where the metals' prices move apart."""
    problem = with_metals(random_problem(seed, stopes=12, periods=9), seed)
    metals = {name: geoopt.Metal(**terms) for name, terms in THREE_METALS.items()}
    return replace(problem, metals=metals, stockpiles=(), risk=geoopt.Risk())


def only(monkeypatch, moves, kind):
    for other in moves.ODDS:
        monkeypatch.setitem(moves.ODDS, other, float(other == kind))


@pytest.mark.parametrize("kind", list_moves.ODDS)
def test_each_move_of_a_list_prices_several_metals_as_the_checker_does(kind, monkeypatch):
    only(monkeypatch, list_moves, kind)
    anneal, penalties = population.anneal, set()

    def watched(network, pricing, chain, *rest):
        generated = anneal(network, pricing, chain, *rest)
        values = geoopt.check(search.problem, search.schedule(chain.current)).values
        assert chain.value[CURRENT] == pytest.approx(values.objective, abs=5)
        penalties.add(round(values.penalty))
        return generated

    monkeypatch.setattr(population, "anneal", watched)
    for seed in range(3):
        search = population.Search(blended(seed), [seed])
        search.cool(search.greedy()[:1], work_budget(0.004), 1.0, warmth=100)
    assert len(penalties) > 3  # The move did change the blends.


@pytest.mark.parametrize("kind", retiming_moves.ODDS)
def test_each_move_of_retiming_prices_several_metals_as_the_checker_does(kind, monkeypatch):
    anneal, values = retiming.anneal, set()

    def watched(rules, ledger, access, move, *rest):
        moved = anneal(rules, ledger, access, move, *rest)
        running = ledger.penalty[KEPT].copy(), ledger.accounts["used"].copy()
        retimer.enter(move)
        assert running[0] == pytest.approx(ledger.penalty[KEPT], rel=1e-3, abs=1)
        assert running[1] == pytest.approx(ledger.accounts["used"], abs=1e-3)
        return moved

    only(monkeypatch, retiming_moves, kind)
    monkeypatch.setattr(retiming, "anneal", watched)
    for seed, problem in enumerate(map(blended, range(6))):
        search, retimer = population.Search(problem, [seed]), retiming.Retimer(problem, [seed])
        start = search.schedule(search.greedy()[0])
        found = retimer.retime(start, work_budget(0.01), 0.5, warmth=30) or start
        milled = found.extracted * found.processed.sum(axis=1, keepdims=True)
        stoping = replace(found, developed=0 * found.developed, processed=milled)
        fresh = retiming.Retimer(problem, [0])
        value = fresh.enter(make_move(to_draft(fresh.rules, stoping))) + problem.carried.dollars
        assert value == pytest.approx(geoopt.check(problem, stoping).values.objective, abs=5)
        values.add(
            np.array_equal(found.extracted, start.extracted)
            and np.array_equal(found.backfilled, start.backfilled)
            and np.allclose(found.processed, start.processed)
        )
    assert False in values  # The move did change a schedule.
