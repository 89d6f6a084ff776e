import itertools

import numpy as np
import pytest
from matplotlib import pyplot

import geoopt
from geoopt.examples.gold import vein_of_stopes
from geoopt.report.sections import section_boxes
from tests.builders import stope_table


def vein(levels, columns):
    mine = geoopt.lay_out(vein_of_stopes(levels, columns, np.random.default_rng(0)))
    return geoopt.Estimate(mine, {"realizations": np.full((levels * columns, 1), 3.0)})


@pytest.mark.parametrize(("levels", "columns"), [(48, 25), (30, 40), (3, 60)])
def test_labels_of_the_3d_view_stay_apart_and_inside_the_figure(levels, columns):
    ax = geoopt.report.stopes_3d(vein(levels, columns))
    axes = (ax.xaxis, ax.yaxis, ax.zaxis)
    labels = [label for axis in axes for label in axis.get_ticklabels()]
    ax.figure.draw_without_rendering()
    ticks = [label.get_window_extent() for label in labels]
    assert len(ticks) >= 6
    assert not any(a.overlaps(b) for a, b in itertools.combinations([*ticks, ax.zaxis.label.get_window_extent()], 2))
    for box in [*ticks, *(axis.label.get_window_extent() for axis in axes)]:
        assert ax.figure.bbox.count_contains(box.corners()) == 4
    pyplot.close("all")


def test_a_long_sequence_is_in_order_of_extraction_with_unmined_stopes_left_out():
    grades = vein(15, 20)
    problem = geoopt.Problem(grades.mine, grades.arrays["realizations"])
    extracted = np.zeros((300, problem.periods))
    extracted[np.arange(250), np.arange(250) % 25] = 1
    schedule = geoopt.Schedule(**vars(geoopt.Schedule.empty(problem)) | {"extracted": extracted})
    result = geoopt.Result(
        problem, geoopt.Effort(), "time_limit", schedule, geoopt.check(problem, schedule).values, None, 0
    )
    comparison = geoopt.Comparison(grades, {"stochastic": result})
    rows = geoopt.report.stope_sequence.data(comparison).sort_values("row")
    assert rows["extract_first"].tolist() == [*np.repeat(range(1, 26), 10), *[0] * 50]
    assert geoopt.report.stope_sequence(comparison).get_ylim() == (249.5, -0.5)
    pyplot.close("all")


def test_a_flat_body_is_drawn_in_plan_and_a_steep_one_in_long_section():
    flat, steep = (
        section_boxes(stope_table(places)) for places in (list(np.ndindex(4, 5, 1)), list(np.ndindex(4, 1, 5)))
    )
    assert (flat["seen_in"][0], steep["seen_in"][0]) == ("plan", "long section")
    assert {*(flat["top_m"] - flat["bottom_m"]), *(steep["top_m"] - steep["bottom_m"])} == {10}
