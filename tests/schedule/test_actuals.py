"""Re-planning from what a mine has done. Values by hand are as in test_rules.py."""

from dataclasses import replace

import numpy as np
import pytest

from geoopt import Actuals, Effort, InputError, check, optimize
from geoopt.optimizer.search.population import Search
from geoopt.schedule.history import with_fill
from geoopt.schedule.remaining import remaining
from tests.builders import exact, random_problem, seeds, tiny, work_budget, working, written

DRIVE = [("d", "operational", "1", 100.0)]
A_MILLED = "1 extract A 1; 1 process A 1"


def after(problem, rows, through=1):
    return replace(problem, actuals=Actuals(written(problem, rows).to_frame(problem), through))


def replanned(problem):
    rest = remaining(problem)
    value, schedule = exact(rest, tighten=True)
    verdict = check(*rest.whole(schedule))
    assert verdict.feasible
    assert verdict.values.objective == pytest.approx(value, abs=0.5)
    return value


@pytest.mark.parametrize(
    ("problem", "rows", "value"),
    [
        # History took the poorer stope first, and its neighbour waits for the fill.
        (tiny([1, 2], adjacent=["AB"]), A_MILLED, 800 + 1024),
        # A half-mined stope goes on at once, though it loses money.
        (
            tiny([1], money={"mining_cost_per_t": [0, 2, 0]}),
            "1 extract A 0.5; 1 process A 0.5",
            400 - 0.05 * 640 + 0.45 * 512,
        ),
        # The pile that history left is there to be milled.
        (tiny([1], piles=[{"name": "p", "reclaim_grade": 1}]), "1 extract A 1; 1 stockpile A 1 p", 640),
        # A link whose successor has begun no longer binds.
        (tiny([1], DRIVE, [("d", "A")], development_m={"operational": 0}), "1 extract A 0.5", 320),
        # A lag counts from the period in which history met the link.
        (tiny([1, 1], before=["AB"], terms={("A", "B"): {"lag": 2}}), A_MILLED, 800 + 512),
        (tiny([1], money={"backfill_cost_per_t": 0.1}), A_MILLED, 800 - 64),
        # The idle first period is paid for only because the mine goes on.
        (tiny([1], money={"fixed_cost": 100}), "", 640 - 80 - 64),
        (tiny([1], money={"fixed_cost": 500}), "", 0),
        # A stope whose fill has begun is closed, and its successor and neighbour go on.
        (tiny([1, 1], before=["AB"], adjacent=["AB"]), "1 extract A 0.9; 1 process A 0.9; 1 backfill A 0.9", 720 + 640),
        # So is one marked never. Only what was mined of it is filled, and its neighbour waits for that.
        (
            tiny(
                [1, 1],
                before=["AB"],
                adjacent=["AB"],
                terms={"A": {"decision": "never"}},
                money={"backfill_cost_per_t": 0.1},
            ),
            "1 extract A 0.5; 1 process A 0.5",
            400 - 32 + 512,
        ),
        # A pile yields the grade that history gave it, and not a higher reclaim grade.
        (tiny([1], piles=[{"name": "p", "reclaim_grade": 4}]), "1 extract A 1; 1 stockpile A 1 p", 640),
        (
            tiny([1], piles=[{"name": "p", "reclaim_grade": 4}]),
            "1 extract A 1; 1 stockpile A 1 p; 1 reclaim - 1000 p",
            800,
        ),
    ],
)
def test_the_rest_is_planned_from_the_state_that_history_left(problem, rows, value):
    assert replanned(after(problem, rows)) == pytest.approx(value)


def test_history_that_broke_a_rule_is_kept_and_reported():
    problem = after(tiny([1, 1, 1], adjacent=["AB"], mining_t=1000), A_MILLED + "; 1 extract B 1")
    result = optimize(problem, Effort(time_limit_s=20))
    verdict = check(problem, result.schedule)
    assert result.schedule.extracted.tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert (verdict.feasible, [found.rule for found in verdict.accepted]) == (True, ["adjacency", "mining_capacity"])
    assert sum("History broke" in note for note in result.notes) == 2
    assert result.summary()["remaining_npv"] == pytest.approx(1000 * 0.8)


def test_a_schedule_that_rewrites_history_is_named():
    problem = after(tiny([1]), A_MILLED)
    found = check(problem, written(problem, "1 extract A 1; 2 backfill A 1")).violations
    assert [(each.rule, each.ids, each.period) for each in found] == [("actuals", ("A",), 1)]


def test_a_closed_stope_is_mined_no_further():
    rows = "1 extract A 0.9; 2 backfill A 1"
    problem = after(tiny([1], periods=4), rows, 2)
    assert check(problem, written(problem, rows)).feasible
    (found,) = check(problem, written(problem, rows + "; 3 extract A 0.1")).violations
    assert (found.rule, found.period, "history closed it" in found.message) == ("extraction", 3, True)


def test_an_automatic_reclaim_grade_invents_no_gold():
    piles = [{"name": "p", "reclaim_grade": "auto"}]
    problem = after(tiny([1, 4, 4], piles=piles, processing_t=1000, periods=4), "1 extract A 1; 1 stockpile A 1 p")
    values = optimize(problem, Effort(work=1)).values
    assert (values.objective, values.replayed_npv) == pytest.approx((2560 + 2048 + 409.6,) * 2)


def test_a_history_with_no_fill_asks_whether_the_stopes_were_filled():
    problem = after(tiny([1, 1], backfill_m3=1000, periods=5), "1 extract A 1; 2 extract B 1", 3)
    result = optimize(problem, Effort(work=1))
    assert (result.status, "Were they filled?" in " ".join(result.notes)) == ("infeasible", True)
    filled = replace(problem, actuals=Actuals(with_fill(problem), 3))
    assert optimize(filled, Effort(work=1)).schedule.backfilled.tolist() == [[0, 1, 0, 0, 0], [0, 0, 1, 0, 0]]


def test_yearly_limits_rates_and_costs_are_shared_among_quarters():
    def quarterly(scale, **limits):
        money, targets = {"fixed_cost": 10 * scale}, {"ore_t": {"min": 450 * scale}, "ore_penalty_per_t": 0.1}
        terms = {"A": {"rate_t": 400 * scale}, "d": {"rate_m": 60 * scale}}
        limits |= {"mining_t": 700 * scale, "processing_t": 500 * scale, "periods": 6, "period_months": 3}
        problem = tiny([2, 1], DRIVE, [("d", "A")], terms=terms, money=money, targets=targets, **limits)
        return after(problem, "1 develop d 0.5")

    assert replanned(quarterly(4, per="year")) == pytest.approx(replanned(quarterly(1)))
    assert replanned(quarterly(4)) != pytest.approx(replanned(quarterly(1)), abs=100)


def test_a_stope_mined_twice_is_refused():
    with pytest.raises(InputError, match='"A" is extracted more than once'):
        optimize(after(tiny([1]), "1 extract A 1; 2 extract A 0.5", 2))


@pytest.mark.parametrize("seed", seeds(range(16)))
def test_replanning_an_optimum_from_its_own_first_periods_gives_the_same_value(seed):
    problem = random_problem(seed)
    problem = working(problem, seed) if seed % 2 else problem
    if (best := exact(problem, tighten=True)) is None:
        return
    table = best[1].to_frame(problem)
    for through in (1, 3):
        same = replace(problem, actuals=Actuals(table, through, fresh_runs=False))
        assert replanned(same) == pytest.approx(best[0], abs=1)
        assert replanned(replace(problem, actuals=Actuals(table, through))) >= best[0] - 1


@pytest.mark.parametrize("seed", seeds(range(16)))
def test_search_goes_on_from_any_history(seed):
    problem = random_problem(seed, stopes=12, periods=9)
    problem = working(problem, seed) if seed % 2 else problem
    search = Search(problem, [seed])
    old = search.schedule(search.cool(search.greedy(), work_budget(0.01), 1.0))
    rest = remaining(replace(problem, actuals=Actuals(old.to_frame(problem), 2 + seed % 4)))
    search = Search(rest, [seed])
    priorities = search.cool(search.greedy(), work_budget(0.02), 1.0)
    verdict = check(rest, search.schedule(priorities))
    if verdict.feasible:
        assert search.value(priorities) == pytest.approx(verdict.values.objective, abs=2)
    else:
        assert not check(problem, old).feasible or all("its capacity" in each.message for each in verdict.violations)
    assert np.array_equal(rest.whole(search.schedule(priorities))[1].work[:, :2], old.work[:, :2])
