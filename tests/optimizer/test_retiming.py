"""Retiming, the transitive reduction and the quick solve, against the checker, the MILP and hand arithmetic."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import geoopt
from geoopt import Effort, Schedule, check, optimize, optimize_quickly
from geoopt.optimizer.links import essential_links
from geoopt.optimizer.retiming.retimer import Retimer
from geoopt.optimizer.retiming.translation import make_move, to_draft
from geoopt.optimizer.search.population import Search
from tests.builders import exact, random_problem, seeds, tiny, work_budget, written

CAPACITIES = {"mining_capacity", "mill_capacity", "backfill", "stockpile", "active_levels"}


def dated(seed, **sizes):
    """A random mine, and from seed 1000 on with lags, dates, own costs and a fixed cost."""
    problem, random = random_problem(seed, **sizes), np.random.default_rng(seed)
    if seed < 1000:
        return problem
    mine = problem.mine

    def sometimes(table, **choices):
        some = {
            name: np.where(random.random(len(table)) < 0.3, random.choice(of, len(table)), np.nan)
            for name, of in choices.items()
        }
        return table.assign(**some)

    dates = {"earliest": [1, 2, 3], "latest": [problem.periods - 2, problem.periods]}
    mine = geoopt.Mine(
        sometimes(mine.stopes, cost_per_t=[50, 120], **dates),
        sometimes(mine.developments, cost_per_m=[100, 900], **dates),
        sometimes(mine.precedence, lag=[1, 2]),
        mine.adjacency,
    )
    return replace(problem, mine=mine, economics=problem.economics.model_copy(update={"fixed_cost": 9e3}))


def retimed(problem, work, seed=0, **options):
    search = Search(problem, [seed])
    start = search.schedule(max(search.greedy(), key=search.value))
    return Retimer(problem, [seed]).retime(start, work_budget(2 * work), 0.5, **options)


@pytest.mark.parametrize("seed", seeds(range(24), range(1000, 1036)))
def test_retiming_obeys_every_rule_and_prices_like_the_checker(seed):
    problem = replace(dated(seed, stopes=12, periods=9), risk=geoopt.Risk())
    retimer = Retimer(problem, [seed])
    hot = retimer.retime(Schedule.empty(problem), work_budget(0.01), 0.5, warmth=100, in_full=seed % 2 == 0)
    assert {found.rule for found in check(problem, hot).violations} <= CAPACITIES
    schedule = retimer.retime(Schedule.empty(problem), work_budget(0.2), 0.5, warmth=3, in_full=seed % 2 == 0)
    assert check(problem, schedule).violations == ()
    # With no piles, and each stope milled alike in all its periods, the ledger holds the exact value of the stopes.
    plain = replace(problem, stockpiles=())
    milled = schedule.extracted * schedule.processed.sum(axis=1, keepdims=True)
    stoping = replace(
        Schedule.empty(plain), extracted=schedule.extracted, backfilled=schedule.backfilled, processed=milled
    )
    fresh = Retimer(plain, [0])
    value = fresh.enter(make_move(to_draft(fresh.rules, stoping)))
    assert value == pytest.approx(check(plain, stoping).values.objective - plain.carried.dollars, abs=5)


@pytest.mark.slow
def test_retiming_comes_close_to_the_optimum_of_small_mines():
    lost, at_stake = 0.0, 0.0
    for seed in (*range(4), *range(1000, 1004)):
        problem = replace(dated(seed, stopes=5, periods=6), stockpiles=(), risk=geoopt.Risk())
        optimum, idle = exact(problem, tighten=True)[0], check(problem, Schedule.empty(problem)).values.objective
        verdicts = [check(problem, retimed(problem, 0.04, run, warmth=5, in_full=True)) for run in range(5)]
        best = max(verdict.values.objective for verdict in verdicts if verdict.feasible)
        assert best <= optimum + 0.5
        lost, at_stake = lost + optimum - best, at_stake + optimum - idle
    assert lost < 0.03 * at_stake


def test_a_steep_band_is_met_by_pairing_rich_stopes_with_poor():
    band = {"head_grade": {"min": 2.9, "max": 3.1}, "grade_penalty_per_g": 50}
    problem = tiny([5, 4, 2, 1], targets=band, mining_t=2000, extraction_periods=1)
    values = check(problem, retimed(problem, 0.1)).values
    assert (values.penalty, values.objective) == pytest.approx((0, 6000 * 0.8 + 6000 * 0.64), abs=1)


def test_ore_is_dumped_where_it_would_lift_the_blend_over_a_steep_band():
    problem = tiny([4, 2.5], targets={"head_grade": {"max": 3}, "grade_penalty_per_g": 50}, periods=1)
    # Half of the rich stope makes 1,500 t at 3 g/t.
    assert check(problem, retimed(problem, 0.1)).values.objective == pytest.approx(4500 * 0.8, rel=2e-3)


def test_overflow_waits_on_a_pile():
    problem = tiny([3, 2], piles=[{"reclaim_grade": 2}], mining_t=[2000, 0, 0], processing_t=1000)
    assert check(problem, retimed(problem, 0.1)).values.objective == pytest.approx(3000 * 0.8 + 2000 * 0.64, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_essential_links_are_the_transitive_reduction(seed):
    random, names = np.random.default_rng(seed), "ABCDEFGHIJKL"
    pairs = [(a, b) for n, a in enumerate(names) for b in names[n + 1 :] if random.random() < 0.4]
    mine = tiny([1] * 12, before=pairs).mine
    links = essential_links(mine)
    assert set(zip(links.before, links.after, strict=True)) == set(nx.transitive_reduction(mine.graph).edges)


@pytest.mark.parametrize("terms", [{("A", "C"): {"lag": 1}}, {("A", "B"): {"share": 0.5}}, {"B": {"rate_t": 900}}])
def test_a_link_that_asks_for_more_than_the_chain_beside_it_stays(terms):
    assert len(essential_links(tiny([1, 1, 1], before=["AB", "BC", "AC"], terms=terms).mine).before) == 3


def test_a_tiny_mine_is_proven_without_the_compiled_search(monkeypatch):
    monkeypatch.setattr("geoopt.optimizer.solve.load_kernels", None)
    monkeypatch.setattr("geoopt.optimizer.exploring.Search", None)
    result = optimize(tiny([2, 1], mining_t=1000), Effort(work=1))
    assert (result.status, result.values.objective) == ("optimal", pytest.approx(1600 + 640))


def test_a_quick_solve_proves_nothing_and_repeats():
    problem = tiny([3, 2, 1], mining_t=1000)
    first, second = (optimize_quickly(problem, Effort(work=0.5)) for _ in range(2))
    assert (first.bound, first.gap, first.status) == (None, None, "time_limit")
    assert first.values.objective == pytest.approx(2400 + 1280 + 512, rel=1e-4)
    assert first.to_frame().equals(second.to_frame())


@pytest.mark.slow
def test_a_quick_solve_starts_from_the_result_of_another_mine():
    other = optimize_quickly(tiny([3, 2, 1, 0.5], mining_t=1000, periods=4), Effort(work=0.5))
    problem = tiny([3, 2], mining_t=1000)
    result = optimize_quickly(problem, Effort(work=1e-3), starts=[other])
    assert result.starts[0].startswith("was used")
    assert result.values.objective == pytest.approx(2400 + 1280, rel=1e-4)


def test_retiming_goes_on_from_history_and_draws_on_its_pile():
    problem = tiny([3, 2, 1], piles=[{"reclaim_grade": 2}], mining_t=1000, processing_t=1000, periods=4)
    past = written(problem, "1 extract A 0.5; 1 process A 0.5; 1 extract B 1; 1 stockpile B 1 pile")
    problem = replace(problem, actuals=geoopt.Actuals(past.to_frame(problem), 1))
    best = optimize(problem, Effort(work=1)).values.objective
    assert optimize_quickly(problem, Effort(work=0.5)).values.objective == pytest.approx(best, rel=0.01)
