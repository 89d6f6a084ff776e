"""Solids from files, and their drawing."""

import io

import ezdxf
import numpy as np
import pandas as pd
import pytest
import trimesh

import geoopt
from geoopt import InputError, Layout, lay_out
from geoopt.files.account import Account
from geoopt.files.drawings import dxf_bytes, obj_text
from geoopt.files.solids import read_meshes
from geoopt.geostats.blocks import box_axes
from geoopt.mine.geometry import described, solid_nodes
from geoopt.mine.solids import Solid
from tests.builders import stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
MAP = np.array([431_000.0, 6_512_000.0, 100.0])


def vein(lean=0.5, rows=1, flat=False):
    """Three levels of five sheared stopes of 15 × 6 × 20 m, on a strike of 40°; or a tilted sheet of them."""
    solids, levels = [], []
    for level, section, row in np.ndindex(1 if flat else 3, 5, rows):
        points = (CUBE + np.array([section, row, -level])) * [15, 6, 20]
        if flat:
            points = points * [1, 3, 0.3] + np.outer(points[:, 0], [0, 0, lean])
        else:
            points[:, 1] += lean * points[:, 2] + 4 * np.sin(points[:, 0] / 20)
        solids.append(Solid.of_corners(MAP + points @ box_axes(40)))
        levels.append(str(level + 1))
    table = described(solids, 40.0).assign(id=[f"S{n}" for n in range(len(solids))], level=levels)
    return table.assign(ore_t=5000.0, waste_t=0.0, dilution=0.0, solid=solids)


def test_a_twisted_solid_has_the_volume_of_its_blend():
    corners = CUBE * [10, 4, 10]
    corners[6, 1] += 8  # One corner moves out, which adds a quarter of 8 × 10 × 10.
    solid = Solid.of_corners(corners + MAP)
    assert solid.volume == pytest.approx(600)
    points = np.random.default_rng(0).uniform(0, [10, 12, 10], (100_000, 3))
    assert 1200 * solid.contains(points + MAP).mean() == pytest.approx(600, rel=0.02)
    table = described([solid], 90.0).assign(solid=[solid])
    assert solid_nodes(table, np.array([20, 20, 20])).centres[0] - MAP == pytest.approx(solid.centre - MAP, abs=0.06)


def write(folder, form, stopes):
    path = folder / f"stopes.{form}"
    if form == "dxf":
        path.write_bytes(dxf_bytes(lay_out(stopes), {"S1": 3}))
    elif form == "obj":
        path.write_text(obj_text(stopes))
    else:
        meshes = [trimesh.Trimesh(each.vertices, each.faces, process=False) for each in stopes["solid"]]
        texts = [trimesh.exchange.stl.export_stl_ascii(mesh).split("\n", 1)[1] for mesh in meshes]
        path.write_text("".join(f"solid {name}\n{text}\n" for name, text in zip(stopes["id"], texts, strict=True)))
    pd.DataFrame({"id": stopes["id"], "au": 5.0}).to_csv(folder / "grades.csv", index=False)
    (folder / "study.toml").write_text(f'mine.solids = "{path.name}"\ngrades.realizations = "grades.csv"')
    return path


@pytest.mark.parametrize("form", ["dxf", "obj", "stl"])
def test_a_planners_solids_become_a_mine_that_is_saved_whole(tmp_path, form):
    write(tmp_path, form, vein())
    geoopt.write_estimate(geoopt.load_study(tmp_path), tmp_path / "out")
    mine = geoopt.load_estimate(tmp_path / "out").mine
    assert mine.volume_m3 == pytest.approx([1800] * 15, rel=1e-4)
    assert (mine.stopes["level"].nunique(), len(mine.adjacency)) == (3, 4 * 3 + 5 * 2)
    assert mine.stopes["ore_t"].tolist() == pytest.approx([1800 * 2.9] * 15, rel=1e-4)


def test_mixed_winding_is_repaired_and_an_open_solid_is_refused_by_name(tmp_path):
    drawing, solid = ezdxf.new(), vein()["solid"][0]
    for number, face in enumerate(solid.faces):
        drawing.modelspace().add_3dface(solid.vertices[face[::-1] if number % 3 else face], {"layer": "North 1"})
    drawing.saveas(path := tmp_path / "a.dxf")
    assert read_meshes(path, Account(""))["North 1"].volume == pytest.approx(1800)
    drawing.modelspace().delete_entity(drawing.modelspace()[0])
    drawing.saveas(path)
    with pytest.raises(InputError, match='"North 1" is not a closed solid, since 3 of its edges'):
        read_meshes(path, Account(""))


def test_the_public_stope_has_its_true_volume(reference):
    (solid,) = read_meshes(reference / "data/stope-wireframe/caseron.dxf", Account("")).values()
    assert solid.volume == pytest.approx(68_380, abs=1)


def test_solids_that_overlap_are_refused():
    stopes = vein()[:2]
    moved = Solid.of_corners(stopes["solid"][0].corners + 3 * box_axes(40)[0])
    with pytest.raises(InputError, match='"S0" and "S1" overlap'):
        lay_out(stopes.assign(solid=[stopes["solid"][0], moved]))


def test_the_drawing_has_every_line_and_the_periods():
    mine = lay_out(vein(lean=0.5))
    drawing = ezdxf.read(io.StringIO(dxf_bytes(mine, {"S1": 3, "DEC1": 1}).decode("cp1252"))).modelspace()
    assert {(text.dxf.text, text.dxf.layer) for text in drawing.query("TEXT")} == {
        ("S1 period 3", "PERIOD_003"),
        ("DEC1 period 1", "PERIOD_001"),
    }
    assert {entity.dxf.layer for entity in drawing.query("POLYLINE")} == set(mine.activity_ids)


@pytest.mark.parametrize(
    ("layout", "pairs"),
    [
        ({"sequence": "retreat"}, {"AB", "BC", "ED", "DC"}),
        ({"sequence": "primary-secondary"}, {"AB", "CB", "CD", "ED"}),
        ({"sequence": "primary-secondary", "direction": "bottom-up"}, {"AB", "CB", "CD", "ED", "FA"}),
        ({"sequence": "from-start", "direction": "top-down"}, {"AB", "BC", "CD", "DE", "AF"}),
    ],
)
def test_the_sequences_of_open_stope_mines(layout, pairs):
    mine = lay_out(stope_table([*((k, 0, 0) for k in range(5)), (0, 0, 1)]), Layout(**layout))
    found = mine.precedence[mine.precedence["before"].isin(mine.stope_ids)]
    assert {before + after for before, after in found.to_numpy()} == pairs


def test_a_wireframe_bounds_a_domain(tmp_path):
    points = np.random.default_rng(0).uniform(-20, 20, (300, 3))
    grades = np.where(points[:, 0] > 2, 8, 1) * np.random.default_rng(1).uniform(0.9, 1.1, 300)
    pd.DataFrame(points, columns=list("xyz")).assign(au=grades).to_csv(tmp_path / "samples.csv", index=False)
    (tmp_path / "lode.obj").write_text(
        obj_text(pd.DataFrame({"id": ["a"], "solid": [Solid.of_corners(CUBE * 60 + [2, -30, -30])]}))
    )
    stope_table([(0, 0, 0)]).to_csv(tmp_path / "stopes.csv", index=False)
    settings = 'mine.stopes = "stopes.csv"\nsamples = { file = "samples.csv", wireframes = { lode = "lode.obj" } }\n'
    (tmp_path / "study.toml").write_text(settings + "discretization.cell_m = 1")
    found = geoopt.estimate(geoopt.load_study(tmp_path), checks=False)
    assert [found.arrays[name].item() for name in ("ok", "etype")] == pytest.approx([0.3 * 8 + 0.7] * 2, rel=0.04)
