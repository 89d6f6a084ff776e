"""Networks for sheared boxes of many attitudes, under level and sloping ground."""

import ezdxf
import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt import Economics, Layout, check_development, lay_out
from geoopt.access.ore_drives import whole_ore_t, with_ore_drives
from geoopt.access.paths import Pose, shortest_paths, traced
from geoopt.access.planner import Planner
from geoopt.access.site import Site
from geoopt.access.stability import RockMass, wall_table, with_sloughing
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import described
from geoopt.mine.solids import Solid
from tests.builders import stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
MAP = np.array([431_000.0, 6_512_000.0, 0.0])
HAULED = Economics(haulage_cost_per_tkm=2.0)


def body(name="a", at=(0, 0, 0), strike=40.0, lean=0.5, rows=1, levels=3, flat=False):
    """Levels of five stopes of 15 × 6 × 20 m, whose top is at ``at``; or a tilted sheet of lower ones."""
    solids, names = [], []
    for level, section, row in np.ndindex(1 if flat else levels, 5, rows):
        points = (CUBE + np.array([section, row, -level - 1])) * [15, 6, 20]
        if flat:
            points = points * [1, 3, 0.5] - np.outer(points[:, 0], [0, 0, lean])
        else:
            points[:, 1] += lean * points[:, 2]
        solids.append(Solid.of_corners(MAP + at + points @ box_axes(strike)))
        names.append(str(level + 1))
    table = described(solids, strike).assign(id=[f"{name}{n}" for n in range(len(solids))], level=names, body=name)
    return table.assign(ore_t=[3 * solid.volume for solid in solids], waste_t=0.0, dilution=0.0, solid=solids)


def several(*bodies):
    return pd.concat(bodies, ignore_index=True)


def ground(height=60.0, slope=0.0):
    plan = (np.indices((31, 31)).reshape(2, -1).T - 15) * 200.0
    return MAP + np.column_stack([plan, height + slope * plan[:, 0]])


def portals(mine):
    table = mine.developments
    first = table[(table["kind"] == "capital") & ~table["id"].isin(mine.precedence["after"]) & (table["length_m"] > 0)]
    return np.array([line[0] for line in first["line"]]).reshape(-1, 3) - MAP


def test_a_dubins_path_ends_at_its_pose_and_the_shortest_has_the_length_of_a_half_turn():
    start, end = Pose(np.zeros(2), 0.0), Pose(np.array([0, 50.0]), np.pi)
    paths = list(shortest_paths(start, end, 15))
    assert min(sum(piece.length_m for piece in path) for path in paths) == pytest.approx(15 * np.pi + 20)
    for path in paths:
        line = traced(start, path, 0, 0)
        assert line[-1, :2] == pytest.approx(end.place, abs=1e-6) and line[-1, 0] < line[-2, 0]


@pytest.mark.parametrize("seed", range(12))
def test_every_drawn_network_passes_the_checker(seed):
    random = np.random.default_rng(seed)
    bodies = [
        body(
            "abc"[n],
            (250 * n, random.uniform(-150, 150), random.uniform(-120, 0)),
            random.uniform(0, 180),
            random.uniform(-0.9, 0.9) * (0.4 if is_flat else 1) + 0.3 * is_flat,
            random.integers(1, 4),
            random.integers(1, 6),
            is_flat,
        )
        for n, is_flat in enumerate(random.random(seed % 3 + 1) < 0.25)
    ]
    surface = ground(random.uniform(25, 200), random.uniform(0, 0.5))
    layout = Layout(decline_gradient=random.choice([0.1, 1 / 7]), direction="bottom-up")
    assert check_development(lay_out(several(*bodies), layout, surface, economics=HAULED), layout, surface) == []


@pytest.mark.parametrize("strike", [0, 60, 180])
def test_stopes_just_under_a_steep_hillside_pass_too(strike):
    stopes, surface = body(strike=strike, lean=0.2, rows=3), ground(0, 0.9)
    clearance = min((0.9 * (one.vertices[:, 0] - MAP[0]) - one.vertices[:, 2]).min() for one in stopes["solid"])
    surface[:, 2] += 3 - clearance
    assert check_development(lay_out(stopes, surface=surface), surface=surface) == []


@pytest.mark.parametrize("portal_z", [None, 160.0, -30.0])
def test_without_a_surface_the_portal_is_at_its_elevation(portal_z):
    mine = lay_out(body(), layout := Layout(portal_z=portal_z))
    assert check_development(mine, layout) == []
    assert portals(mine)[:, 2] == pytest.approx([15 if portal_z is None else portal_z])


def test_shallow_bodies_get_a_portal_each_and_deep_ones_share_for_less():
    two = several(body(), body("b", (600, 0, 0), 130))
    assert len(portals(lay_out(two, surface=ground(25)))) == 2
    assert len(portals(lay_out(two, surface=ground(300)))) == 1
    planner = Planner(two, Site(surface=ground(300)))
    assert planner.cheapest().cost < 0.8 * planner.network([0, 1], shares=False).cost


def test_the_decline_under_level_ground_is_as_short_as_its_gradient_allows():
    first = lay_out(body(), surface=ground(100)).developments.iloc[0]
    assert first["length_m"] == pytest.approx(100 * 8, rel=0.04)


def test_a_fixed_portal_is_the_only_one_and_workings_that_exist_are_used_for_nothing():
    two, surface = several(body(), body("b", (600, 0, 0), 130)), ground(25)
    fixed = lay_out(two, layout := Layout(portal=(MAP[0] + 300, MAP[1] - 200)), surface)
    assert (portals(fixed).tolist(), check_development(fixed, layout, surface)) == ([[300, -200, 25]], [])
    old, surface = MAP + np.array([[-2500, 150, 300], [0, 150, 0.0]]), ground(300)
    reopened = lay_out(body(), surface=surface, existing=[old])
    assert (len(portals(reopened)), check_development(reopened, surface=surface)) == (0, [])
    assert reopened.length_m[0] == 0 and reopened.metres_by_kind[0].sum() < 800


def test_an_adit_on_a_hillside_gets_ore_passes_if_they_save_more_than_they_cost():
    stopes, surface = body(lean=0.1, levels=8).assign(ore_t=3e5), ground(60, 1.0)
    mine = lay_out(stopes, surface=surface, economics=HAULED)
    assert portals(mine)[0, 2] < -60 and check_development(mine, surface=surface) == []
    assert mine.metres_by_kind[3].sum() > 0 == lay_out(stopes, surface=surface).metres_by_kind[3].sum()
    assert mine.stopes["haul_m"][:5].max() < 3 * 160  # By the ramp, the top level is further than that.


def test_narrow_ore_is_driven_in_and_mined_in_retreat_and_no_rock_is_counted_twice():
    stopes = body(lean=0, levels=1)
    mine, weights = with_ore_drives(lay_out(stopes, Layout(sequence="primary-secondary")))
    assert mine.segment_ore_t.sum() == pytest.approx(75 * 5 * 5 * 3, rel=0.1)
    assert mine.hoisted_t.sum() == pytest.approx(stopes["ore_t"].sum()) and whole_ore_t(mine) == pytest.approx(
        5400, abs=1
    )
    assert mine.source_feed_t @ (weights @ np.arange(5.0)) == pytest.approx(5400 * 10)
    among = mine.precedence[mine.precedence["before"].isin(mine.stope_ids)].to_numpy().tolist()
    assert sorted(among) == [["a0", "a1"], ["a1", "a2"], ["a3", "a2"], ["a4", "a3"]]


def test_wide_ore_gets_a_drive_in_the_footwall():
    mine = lay_out(body(rows=3, levels=1))  # It leans to the left of its strike, so that side is under it.
    lines = np.vstack(mine.developments.query("id.str.startswith('DRV')")["line"].tolist()) - MAP
    assert (lines @ box_axes(40)[1] - 0.5 * lines[:, 2] >= 18 + 9.9).all()
    assert not mine.developments["id"].str.startswith("ORE").any()


def test_a_far_poor_body_gets_no_access():
    stopes = several(body(), body("b", (900, 0, -200), levels=1))
    planner = Planner(stopes, Site(surface=ground()))
    assert planner.paying(np.full(20, 5e6)).all()
    assert planner.paying(np.r_[np.full(15, 5e6), np.full(5, 5e5)]).tolist() == [True] * 15 + [False] * 5


def test_haulage_is_charged_by_the_way_along_the_network_and_the_search_agrees():
    mine = lay_out(body(levels=1), surface=ground())
    way = mine.developments[mine.ancestors(2)[5:]].set_index("id")["length_m"]
    floor_access = mine.developments.query("id.str.startswith('ACC')")["length_m"].iloc[-1]
    assert mine.stopes["haul_m"][2] == pytest.approx(way.filter(like="DEC").sum() + floor_access + 7.5, abs=0.2)
    limits = geoopt.Limits(periods=8, development_m=dict.fromkeys(("capital", "ventilation", "operational"), 5000))
    free, paid = (geoopt.Problem(mine, np.full(5, 30.0), money, limits) for money in (Economics(), HAULED))
    assert (paid.work_cost - free.work_cost)[:5, 0] == pytest.approx(2 * 5400 * mine.stopes["haul_m"] / 1e3)
    result = geoopt.optimize(paid, geoopt.Effort(work=0.2))
    assert result.values.objective == pytest.approx(geoopt.check(paid, result.schedule).values.objective)
    assert result.values.objective < geoopt.check(free, result.schedule).values.objective - 2e4


def test_walls_have_the_hydraulic_radius_and_the_overbreak_of_hand_arithmetic():
    rocks = {"": RockMass(stability_number={"hanging": 10, "foot": 20, "back": 5})}
    assert rocks[""].chance_of_failing(6.8, 10) == pytest.approx(0.24, abs=0.005)
    stopes = body(lean=0.75, levels=1)[:1]  # Its walls are 25 m up the dip.
    walls = wall_table(stopes, rocks)
    assert walls["hydraulic_radius_m"].tolist() == pytest.approx([375 / 80, 375 / 80, 90 / 42])
    chances = [
        1 / (1 + np.exp(3.8 - 3.08 * np.log(r) + 1.41 * np.log(n)))
        for r, n in ((4.6875, 10), (4.6875, 20), (90 / 42, 5))
    ]
    diluted = with_sloughing(stopes.assign(dilution=0.1), rocks)
    assert diluted["dilution"].item() == pytest.approx(0.1 + 2 * np.dot(chances, [375, 375, 90]) / 1800, abs=1e-4)
    assert with_sloughing(diluted, rocks)["dilution"].item() == pytest.approx(diluted["dilution"].item())
    assert wall_table(stope_table([(0, 0, 0)]), {"other": rocks[""]}) is None


def write_blocks(folder):
    """Two veins of 60 × 6 × 40 m in a block model with two metals, and an old decline."""
    along, across, up = (np.indices((30, 3, 20)).reshape(3, -1) + 0.5) * 2
    table = pd.DataFrame(np.r_[np.c_[along, across, up], np.c_[across + 300, along, up]], columns=["x", "y", "z"])
    table.assign(dx=2, dy=2, dz=2, au=12 + table["z"] / 10, cu=1.0).to_csv(folder / "blocks.csv", index=False)
    drawing = ezdxf.new()
    drawing.modelspace().add_polyline3d([(-300, 80, 80), (150, 80, 30)])
    drawing.saveas(folder / "old.dxf")
    (folder / "study.toml").write_text("""
        grades = { block_model = "blocks.csv", absent_grade = 0 }
        metals = { au = { price_per_oz = 2000 }, cu = { price_per_lb = 4.0 } }
        economics = { haulage_cost_per_tkm = 1.0, capital_cost = [1e6] }
        layout = { portal_z = 80, existing = "old.dxf" }
        rock.stability_number = 10
        bodies.east.stability_number = 2
        limits = { periods = 12, period_months = 3, processing_t = 20000 }
        scope = { rate_t = { min = 8e4, max = 8e4 }, cutoff_value = { min = 200, max = 200 }, zones = false }
        solver.work = 0.1
    """)
    return geoopt.load_study(folder)


def test_a_designed_mine_with_ore_drives_rock_and_old_workings_is_saved_whole(tmp_path):
    grades = geoopt.write_estimate(write_blocks(tmp_path), tmp_path / "out")
    again = geoopt.load_study(tmp_path / "out").grades
    assert len(again.mine.sources) > len(again.mine.stopes) and not any("Warning" in note for note in grades.notes)
    assert again.mine.source_feed_t == pytest.approx(grades.mine.source_feed_t)
    assert again.mine.haulage_tkm == pytest.approx(grades.mine.haulage_tkm)
    ore_t = np.r_[again.mine.stopes["ore_t"], again.mine.segment_ore_t[again.mine.segment_ore_t > 0]]
    assert ore_t @ again.arrays.etype == pytest.approx(2 * 14_400 * 2.9 * np.array([14, 1]), rel=0.02)
    sloughing = again.mine.stopes.groupby("body")["dilution"].mean()
    assert sloughing["east"] > 3 * sloughing["west"] > 0
    assert 'id="stability_graph"' in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_scope_tries_other_sizes_of_stope_only_in_known_rock(tmp_path):
    study = write_blocks(tmp_path)
    assert geoopt.scope(study).refinements["trial"].str.contains("m high").sum() == 6
    assert len(geoopt.scope(study.changed({"rock": None, "bodies": None})).refinements) == 1
