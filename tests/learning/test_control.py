"""Grade control: by hand, within the limits, and blind to what is not yet broken."""

from dataclasses import replace

import numpy as np
import pytest

import geoopt
from geoopt import Effort, check, optimize
from geoopt.learning.control import assayed
from geoopt.learning.routing import Belief, Policy, Router
from tests.builders import random_problem, seeds, tiny, with_metals, with_plants, written

MINED = "1 extract A 1; 1 extract B 1; 2 extract C 1; 2 backfill A 1; 2 backfill B 1; 3 backfill C 1"


def played(problem, plan, heads, first=0):
    belief = Belief(np.reshape(heads, (*problem.mean_heads.shape, -1)), np.zeros(problem.mean_heads.shape))
    return list(Router(problem, plan).played(Policy(steadiness=0), lambda _: belief, first))


def test_a_lot_that_does_not_pay_is_dumped_and_the_overflow_waits_on_the_pile():
    piles = [{"reclaim_grade": "mixed"}]
    problem = tiny([3.0, 3.0, 3.0], piles=piles, money={"processing_cost_per_t": 1}, processing_t=1000)
    (found,) = played(problem, written(problem, MINED), [2.0, 5.0, 0.5])
    assert found.processed.round(6).tolist() == [[0, 0, 0], [1, 0, 0], [0, 0, 0]]
    assert found.reclaimed_t.round(3).tolist() == [[0, 1000, 0]]


def test_a_poor_lot_is_held_back_to_keep_the_band():
    targets = {"head_grade": {"min": 2.5, "max": 3.0}, "grade_penalty_per_g": 10}
    problem = tiny([3.0, 3.0, 3.0], piles=[{"reclaim_grade": "mixed"}], targets=targets)
    (found,) = played(problem, written(problem, MINED), [1.0, 3.0, 3.5])
    values = check(replace(problem, grades=[1.0, 3.0, 3.5]), found).values
    assert found.processed[0, 0] == pytest.approx(1 / 3)
    assert (values.penalty, values.replayed_npv) == pytest.approx((0, 3333.33 / 1.25 + 4166.67 / 1.25**2), abs=0.1)


@pytest.mark.parametrize("seed", seeds(range(15)))
def test_control_keeps_every_rule_and_cannot_see_ahead(seed):
    problem = random_problem(seed, stopes=8, periods=7, lower_limits=False)
    problem = with_metals(problem, seed) if seed % 3 == 1 else problem
    problem = with_plants(problem, seed) if seed % 3 != 2 else problem
    plan = optimize(problem, Effort(work=0.2)).schedule
    errors, is_later = 0.05 * problem.mean_heads.mean(axis=1), plan.extracted[:, :3].sum(axis=1) == 0
    one, other = (
        assayed(problem, problem.heads * np.where(is_later, factor, 1)[:, None], errors, [0]) for factor in (1, 0.2)
    )
    lives = [list(Router(problem, plan).played(Policy(), lambda _, own=own: own, 0)) for own in (one, other)]
    for usual, poorer in zip(*lives, strict=True):
        assert check(problem, usual).violations == ()
        assert usual.until(3).to_frame(problem).equals(poorer.until(3).to_frame(problem))
    if plan.processed[is_later].any():
        assert not all(np.array_equal(usual.direct, poorer.direct) for usual, poorer in zip(*lives, strict=True))


def test_control_gains_by_hand_where_the_assays_are_exact():
    problem = tiny([[0.0, 6.0]], money={"processing_cost_per_t": 1})
    plan = written(problem, "1 extract A 1; 1 process A 1; 2 backfill A 1")
    lives = geoopt.grade_control(problem, plan, np.array([[0.25, 5.0]]), error_sd=0)
    assert lives["gain"].tolist() == pytest.approx([750 / 1.25, 0])
    assert lives["fixed_npv"].tolist() == pytest.approx([-750 / 1.25, 4000 / 1.25])
