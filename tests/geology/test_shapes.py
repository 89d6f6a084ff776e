"""Intercepts, their linking and the shapes, on holes through planes whose answers are known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geoopt.drillholes.core import Hole, core_of
from geoopt.geology.bodies import Claim, find_bodies
from geoopt.geology.intercepts import intercepts_of, ore_by_assays
from geoopt.geology.mass import Mass
from geoopt.geology.sheet import Sheet
from geoopt.geostats.smooth import Grid, Matern, Observed, SmoothField, Trend

GRID = [(x, z) for x in range(-125, 126, 25) for z in range(-75, 76, 25)]


def drilled(is_ore, places=GRID, extra=(), turn=None):
    """Holes of 100 m toward the north, and any others as a collar and a heading. All is then turned."""
    turn, holes = np.eye(3) if turn is None else turn, []
    aims = [*((np.array([x, -50.0, z]), np.array([0, 1.0, 0])) for x, z in places), *extra]
    for number, (collar, heading) in enumerate(aims):
        depths = np.arange(0, 100, 0.5)
        inside = is_ore(collar + np.outer(depths + 0.25, heading))
        edges = np.flatnonzero(np.diff(np.r_[0, inside, 0])).reshape(-1, 2) * 0.5

        def place(at, collar=collar, heading=heading):
            return (collar + np.outer(at, heading)) @ turn

        holes.append(Hole(f"H{number:03d}", (0.0, 100.0), place, edges, edges, np.full(len(edges), "ore", object)))
    core = core_of(holes)
    return core, core.domains == "ore"


def vein(y, half_m=3.0):
    """175 m by 125 m, so that its edges lie halfway between the holes."""
    return lambda at: (abs(at[:, 1] - y) < half_m) & (abs(at[:, 0]) < 87.5) & (abs(at[:, 2]) < 62.5)


def two_veins(at):
    return vein(-7)(at) | vein(7, 2)(at)


def volume(shape):
    return shape.filling.chances.sum() * shape.filling.cell_m3


def test_an_intercept_is_carried_through_a_parting_but_not_to_a_spike():
    nothing = np.zeros((0, 2)), np.zeros(0, object)
    metres = np.c_[np.arange(30), np.arange(1, 31)].astype(float)
    core = core_of([Hole("A", (0, 30), lambda at: np.outer(at, [0, 0, -1.0]), metres, *nothing)])
    grades = np.array([0] * 5 + [6] * 4 + [0.2] + [5] * 4 + [0] * 10 + [1.5] + [0] * 5, dtype=float)
    found = intercepts_of(core, np.where(ore_by_assays(core, grades, 1.0), 0, -1))
    assert (core.top[found.first].tolist(), core.bottom[found.last].tolist()) == ([5], [14])


@pytest.mark.parametrize(
    "angles", [(35, 20, 110), *(pytest.param(turn, marks=pytest.mark.slow) for turn in [(0, 0, 0), (80, 0, 10)])]
)
def test_two_close_veins_are_two_bodies_of_the_right_size_however_they_lie(angles):
    turn = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    bodies = find_bodies(*drilled(two_veins, turn=turn), [], 1)
    assert [body.shape.found.hole_count for body in bodies.modelled] == [35, 35]
    assert [volume(shape) for shape in bodies.shapes] == pytest.approx([175 * 125 * 6, 175 * 125 * 4], rel=0.1)
    assert [shape.solids[0].volume for shape in bodies.shapes] == pytest.approx([131_250, 87_500], rel=0.1)
    assert [abs(shape.frame.axes[2] @ turn[1]) for shape in bodies.shapes] == pytest.approx([1, 1], abs=1e-3)


def test_a_hole_down_the_dip_does_not_thicken_the_vein():
    (shape,) = find_bodies(*drilled(vein(0), extra=[(np.array([12, 0, 50.0]), np.array([0, 0, -1.0]))]), [], 1).shapes
    assert shape.found.hole_count == 36
    assert shape.chance(np.array([[12, 0, 10.0], [12, 5, 10]])) == pytest.approx([1, 0], abs=0.02)


def test_holes_that_miss_close_the_outline_and_realizations_differ_only_between_holes():
    core, is_ore = drilled(lambda at: vein(0)(at) & (np.hypot(at[:, 0], at[:, 2]) > 30))
    shape = Sheet(intercepts_of(core, np.where(is_ore, 0, -1)), 1)
    places = np.array([[0, 0, 0], [100, 0, 0], [50, 0, 25], [87.5, 0, 0.0]])
    assert shape.chance(places) == pytest.approx([0, 0, 1, 0.5], abs=0.2)
    assert shape.inside(places, [(0, n) for n in range(400)]).mean(axis=1) == pytest.approx(
        shape.chance(places), abs=0.08
    )


def test_a_folded_sheet_is_followed_and_pressed_flat():
    def middle(x):
        return x**2 / 250 - 15

    (shape,) = find_bodies(*drilled(lambda at: vein(0)(at - np.outer(middle(at[:, 0]), [0, 1, 0]))), [], 1).shapes
    x = np.linspace(-62, 62, 9)
    between_holes = np.c_[x, middle(x), 0 * x + 12]
    assert shape.chance(between_holes).min() > 0.95
    assert np.ptp(shape.unfolded(between_holes)[:, 1]) < 1
    assert shape.refolded(shape.unfolded(between_holes)) == pytest.approx(between_holes)


def test_a_ball_has_its_volume():
    places = [(x, z) for x in range(-60, 61, 20) for z in range(-60, 61, 20)]
    core, is_ore = drilled(lambda at: np.linalg.norm(at, axis=1) < 35, places)
    assert volume(Mass(intercepts_of(core, np.where(is_ore, 0, -1)), 1)) == pytest.approx(4.19 * 35**3, rel=0.12)


def test_ore_in_too_few_holes_is_left_out_and_a_claim_overrules_the_linking():
    core, is_ore = drilled(lambda at: vein(0)(at) | (np.linalg.norm(at - [125, 40, 75], axis=1) < 4))
    found = find_bodies(core, is_ore, [], 1)
    assert ([body.name for body in found.modelled], [len(body.found) for body in found.left_out]) == (["main"], [1])
    claimed = find_bodies(core, is_ore, [Claim("mine", core.points[:, 0] < -10)], 1)
    assert {body.name: body.shape.found.hole_count for body in claimed.modelled} == {"mine": 15, "other": 20}


def test_a_smooth_field_has_the_moments_of_simple_kriging():
    random, model = np.random.default_rng(0), Matern(1.5, 2.0, 0.01, np.eye(2) / 30)
    points, values, targets = random.uniform(0, 100, (12, 2)), random.normal(size=12), np.array([[20, 70.0], [55, 40]])

    def covariance(first, second):
        apart = np.linalg.norm(first[:, None] - second, axis=2) / 30 * 3**0.5
        return 2 * (1 + apart) * np.exp(-apart) + 0.25

    weights = np.linalg.solve(covariance(points, points) + 0.11 * np.eye(12), covariance(points, targets))
    mean, variance = 1 + (values - 1) @ weights, 2.26 - (weights * covariance(points, targets)).sum(axis=0)
    grid = Grid.over(np.zeros(2), np.full(2, 100.0), 2.5, 10_000)
    field = SmoothField(Observed(points, values, np.full(12, 0.1)), model, Trend(1.0, (0.5,)), grid, 3)
    assert np.array(field.moments(targets)) == pytest.approx(np.array([mean, variance**0.5]), abs=1e-4)
    drawn = field.drawn(targets, [(0, n) for n in range(3000)])
    assert drawn.mean(axis=1) == pytest.approx(mean, abs=0.06)
    assert drawn.var(axis=1) == pytest.approx(variance, rel=0.15)
