"""Stopes that follow the ore: against enumeration, exact volumes, and the limits."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt import BlockModel, Design
from geoopt.access.ore_drives import whole_ore_t
from geoopt.design.slices import slice_stopes
from geoopt.design.walls import best_stopes, wall_values
from geoopt.examples.vein import Vein
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import overlapping_pairs, solid_nodes

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")


@pytest.mark.parametrize("seed", range(25))
def test_the_choice_of_slices_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    count, lean, narrowest, pillar = 10, int(random.integers(3)), int(random.integers(1, 4)), int(random.integers(1, 4))
    widest, cells = narrowest + int(random.integers(3)), random.normal(0, 1, (3, 9))
    values = wall_values(np.pad(cells.cumsum(axis=1), ((0, 0), (1, 0))), 0, count, 1.0, lean, -1.0)
    walls = [(foot, foot + shift) for foot in range(count) for shift in range(-lean, lean + 1)]

    def fits(near, far, least, most=99):
        return all(least <= b - a <= most for a, b in zip(near, far, strict=True))

    def worth(near, far):
        return values[far[0], far[1] - far[0] + lean] - values[near[0], near[1] - near[0] + lean]

    @functools.cache
    def best_after(last):
        starts = [wall for wall in walls if last is None or wall == last or fits(last, wall, pillar)]
        pairs = [(near, far) for near in starts for far in walls if fits(near, far, narrowest, widest)]
        return max([0, *(worth(near, far) + best_after(far) for near, far in pairs)])

    value, stopes = best_stopes(values, narrowest, widest, pillar)
    chosen = [(tuple(row[:2]), tuple(row[2:])) for row in stopes]
    assert (value, sum(worth(*pair) for pair in chosen)) == pytest.approx((best_after(None),) * 2, abs=1e-4)
    assert all(fits(*pair, narrowest, widest) for pair in chosen)
    assert all(a[1] == b[0] or fits(a[1], b[0], pillar) for a, b in itertools.pairwise(chosen))


def blocks(grade_at, shape=(40, 50, 30), side=1.5):
    points = (np.indices(shape).reshape(3, -1).T + 0.5) * side
    return BlockModel(points + np.array([5e5, 7e6, 0]), [side] * 3, grade_at(*points.T), absent_grade=0.0)


@pytest.mark.parametrize("seed", range(6))
def test_no_solid_breaks_a_limit_or_overlaps_another(seed):
    random = np.random.default_rng(seed)
    waves, phases = random.normal(0, [0.08, 0.25, 0.12], (6, 3)), random.uniform(0, 6, 6)
    model = blocks(lambda *xyz: 2 * np.exp(0.5 * np.sin(np.column_stack(xyz) @ waves.T + phases).sum(axis=1)))
    hanging, foot = random.uniform(0, 0.6, 2) * (seed % 2)
    widths, dip, pillar = {"min": random.uniform(2, 4), "max": random.uniform(6, 12)}, random.uniform(45, 80), 5.5
    limits = {"width_m": widths, "min_dip": dip, "pillar_m": pillar, "overbreak_m": {"hanging": hanging, "foot": foot}}
    design = Design(level_m=15, section_m=12, cutoff_grade=2.5, orientation="steep", azimuth=30 * seed, **limits)
    stopes = slice_stopes(model, model.grades[:, 0], design).stopes
    local = (np.array([solid.corners for solid in stopes["solid"]]) - model.centres[0]) @ box_axes(30 * seed).T
    near, far = local[:, [0, 1, 4, 5], 1], local[:, [3, 2, 7, 6], 1]
    assert len(stopes) > 5
    assert widths["min"] - 1e-6 <= (far - near).min() <= (far - near).max() <= widths["max"] + hanging + foot + 1e-6
    assert abs(local[:, 4:, 1] - local[:, :4, 1]).max() <= 15 / np.tan(np.radians(dip)) + 1e-6
    for a, b in itertools.pairwise(range(len(stopes))):
        if np.allclose(local[a, 0, [0, 2]], local[b, 0, [0, 2]]):
            assert abs(near[b] - far[a]).max() < 1e-6 or (near[b] - far[a]).min() >= pillar - 1e-6
    assert not len(overlapping_pairs(stopes))


def test_parallel_veins_get_a_stope_each_and_a_wide_body_several():
    def grade_at(x, y, z):
        across = y + z / 2
        return 8.0 * (((across > 24) & (across < 28.5)) | ((across > 42) & (across < 72)))

    stopes = slice_stopes(model := blocks(grade_at), model.grades[:, 0], Design(level_m=22.5, azimuth=90)).stopes
    assert sorted(stopes["width_m"]) == pytest.approx([4.5] * 8 + [15] * 16, abs=0.75)


def test_in_a_flat_body_the_floor_and_the_back_follow_the_ore():
    model = blocks(lambda x, y, z: 8.0 * (abs(z - 12 - x / 4) < 3), (60, 40, 30))
    found = slice_stopes(model, model.grades[:, 0], Design())
    volume = found.stopes[["length_m", "width_m", "height_m"]].prod(axis=1)
    assert found.raster.flat
    assert volume @ model.stope_grades(found.stopes)[:, 0] > 0.93 * 8 * 90 * 60 * 6
    assert volume.sum() < 1.15 * 90 * 60 * 6


def designed(folder, extra="", **columns):
    """An upright vein of 6 m in barren rock, 45 m long and 20 m high."""
    x, y, z = (np.indices((45, 14, 20)).reshape(3, -1) + 0.5) * 1.0
    table = pd.DataFrame(
        {"x": x, "y": y, "z": z} | {name: make(x) * (abs(y - 7) < 3) for name, make in columns.items()}
    )
    table.to_csv(folder / "blocks.csv", index=False)
    (folder / "study.toml").write_text(f'grades.block_model = "blocks.csv"\ngrades.absent_grade = 0\n{extra}')
    return geoopt.write_estimate(geoopt.load_study(folder), folder / "out")


def test_overbreak_dilutes_once(tmp_path):
    grades = designed(tmp_path, "design.overbreak_m = { hanging = 1.5, foot = 0.5 }", au=lambda x: 8 + 0 * x)
    assert whole_ore_t(grades.mine) == pytest.approx([15 * 8 * 20 * 2.9] * 3, rel=0.01)
    assert grades.arrays["etype"] == pytest.approx(6, rel=0.03)
    assert not grades.mine.dilution.any()


def test_confidence_is_honoured_and_the_validation_set_is_never_seen(tmp_path):
    draws = {"r1": lambda x: np.where(x < 15, 1.0, 6), "r2": lambda x: 9 + 0 * x}
    bold = designed(tmp_path, **draws)
    assert bold.checks["design"]["chance_above_cutoff"].tolist() == [0.5, 1, 1]
    assert len(designed(tmp_path, "design.confidence = 0.8", **draws).mine.stopes) == 2
    held = designed(tmp_path, "grades.hold_out = 1", **draws, r3=lambda x: 0 * x)
    assert held.mine.stopes.drop(columns="solid").equals(bold.mine.stopes.drop(columns="solid"))


def test_a_design_reopens_whole_and_a_lattice_stays_a_lattice(tmp_path):
    made = designed(tmp_path, au=lambda x: 8 + 0 * x)
    again, shapes = geoopt.load_estimate(tmp_path / "out"), pd.read_csv(tmp_path / "out/stope_shapes.csv")
    assert (
        again.mine.stopes.drop(columns="solid").to_numpy().tolist()
        == made.mine.stopes.drop(columns="solid").to_numpy().tolist()
    )
    assert again.mine.volume_m3 == pytest.approx([solid.volume for solid in again.mine.stopes["solid"]])
    assert (shapes["corner"].tolist(), again.mine.developments["line"].notna().all()) == ([*range(1, 9)] * 3, True)
    boxes = designed(tmp_path, "design.stope_m = [15, 6, 20]", au=lambda x: 8 + 0 * x).mine.stopes
    assert ("solid" in boxes, boxes["width_m"].tolist()) == (False, [6] * 3)


@pytest.mark.slow
def test_the_bundled_vein_is_designed_on_its_ore_and_within_its_drilling(tmp_path):
    grades = geoopt.estimate(geoopt.load_study(geoopt.write_example(tmp_path, name="vein")), checks=False)
    stopes, vein = grades.mine.stopes, Vein(2)
    nodes = solid_nodes(stopes, np.array([5, 12, 5]))
    true, tonnes = nodes.average(vein.grade(nodes.nodes)), whole_ore_t(grades.mine) + stopes["waste_t"]
    assert tonnes @ true / tonnes.sum() > 3.5
    assert grades.mine.source_feed_t @ grades.arrays["etype"] == pytest.approx(tonnes @ true, rel=0.15)
    assert abs(stopes["z"] - 250).max() < 80
