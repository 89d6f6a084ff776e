"""Drawings and block models as design packages export them."""

import ezdxf
import numpy as np
import pandas as pd
import pytest
import trimesh
from ezdxf.render import forms
from scipy.spatial.transform import Rotation

from geoopt import GeooptWarning, InputError
from geoopt.files.account import Account
from geoopt.files.block_models import BlockOptions, Grid, block_model, widened
from geoopt.files.drawings import dxf_bytes
from geoopt.files.dxf import read_lines
from geoopt.files.solids import read_meshes
from geoopt.files.tables.columns import BLOCKS
from geoopt.files.tables.reader import read_columns
from tests.builders import tiny

pytestmark = pytest.mark.filterwarnings("error::geoopt.GeooptWarning")

UTM = np.array([500_123.4, 7_100_456.7, 250.0])


def box(x=0):
    return forms.cube(center=False).scale(20, 10, 25).translate(x, 0, 0)


def volumes(path, *options):
    return {name: round(solid.volume) for name, solid in read_meshes(path, Account(path.name), *options).items()}


def saved(drawing, folder):
    drawing.saveas(folder / "a.dxf")
    return folder / "a.dxf"


def obj(folder, *meshes, style="{!r}"):
    lines, count = ["o A"], 1
    for mesh in meshes:
        lines += ["v " + " ".join(map(style.format, vertex)) for vertex in mesh.vertices.tolist()]
        lines += ["f " + " ".join(map(str, face)) for face in mesh.faces + count]
        count += len(mesh.vertices)
    (folder / "a.obj").write_text("\n".join(lines))
    return folder / "a.obj"


@pytest.mark.parametrize("how", ["render_polyface", "render_3dfaces", "render_mesh"])
def test_solids_that_touch_on_one_layer_are_parted(tmp_path, how):
    drawing = ezdxf.new()
    for x in (0, 20, 40):
        getattr(box(x), how)(drawing.modelspace(), dxfattribs={"layer": "S"})
    assert volumes(saved(drawing, tmp_path)) == {"S-1": 5000, "S-2": 5000, "S-3": 5000}


def test_every_place_of_a_block_array_is_read(tmp_path):
    drawing = ezdxf.new()
    box().render_polyface(drawing.blocks.new("S"))
    drawing.modelspace().add_blockref("S", (0, 0, 0)).grid((2, 2), (50, 50))
    assert list(volumes(saved(drawing, tmp_path)).values()) == [5000] * 4


def test_a_closed_polygon_mesh_is_a_solid(tmp_path):
    drawing, ring = ezdxf.new(), np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
    mesh = drawing.modelspace().add_polymesh((4, 4), dxfattribs={"layer": "S"})
    for m, (half, z) in enumerate([(10, 0), (10, 5), (5, 5), (5, 0)]):
        for n, corner in enumerate(ring):
            mesh.set_mesh_vertex((m, n), (*(half * corner), z))
    mesh.close(True, True)
    assert volumes(saved(drawing, tmp_path)) == {"S": (400 - 100) * 5}


def test_the_headers_unit_is_converted_unless_it_is_a_templates(tmp_path):
    drawing = ezdxf.new(units=2)
    box().render_polyface(drawing.modelspace(), dxfattribs={"layer": "S"})
    with pytest.warns(GeooptWarning, match="in feet, and it was converted"):
        assert volumes(saved(drawing, tmp_path)) == {"S": round(5000 * 0.3048**3)}
    with pytest.warns(GeooptWarning, match="the study's unit was used"):
        assert volumes(tmp_path / "a.dxf", 1.0) == {"S": 5000}
    drawing.units = 4
    with pytest.warns(GeooptWarning, match="would be tiny"):
        assert volumes(saved(drawing, tmp_path)) == {"S": 5000}


@pytest.mark.parametrize("ids", [None, ["S"]])
def test_other_layers_and_entities_are_left_out_with_a_warning(tmp_path, ids):
    drawing = ezdxf.new()
    box().render_polyface(space := drawing.modelspace(), dxfattribs={"layer": "S"})
    space.add_3dface([(0, 0, 90), (99, 0, 95), (99, 99, 90), (0, 99, 80)], dxfattribs={"layer": "TOPO"})
    space.add_circle((0, 0), 3, dxfattribs={"layer": "SHAFT"})
    with pytest.warns(GeooptWarning) as caught:
        assert volumes(saved(drawing, tmp_path), None, ids) == {"S": 5000}
    assert [name in str(each.message) for name, each in zip(("SHAFT", "TOPO"), caught, strict=True)] == [True, True]


def test_a_shell_that_faces_inward_is_a_void(tmp_path):
    inner = trimesh.creation.box((10, 10, 10))
    inner.invert()
    (solid,) = read_meshes(obj(tmp_path, inner, trimesh.creation.box((20, 30, 40))), Account("a")).values()
    assert solid.volume == pytest.approx(24000 - 1000)
    assert solid.contains(np.array([[0.0, 0, 0], [0, 0, 15]])).tolist() == [False, True]


def test_a_small_hole_is_mended_and_a_large_one_is_located(tmp_path):
    ball, account = trimesh.creation.icosphere(3, 20), Account("a")
    holed = trimesh.Trimesh(ball.vertices, ball.faces[2:], process=False)
    assert read_meshes(obj(tmp_path, holed), account)["A"].volume == pytest.approx(ball.volume, rel=1e-4)
    assert "Small holes" in account.notes[0]
    cube = trimesh.creation.box((20, 20, 20))
    lidless = trimesh.Trimesh(cube.vertices, cube.faces[cube.triangles_center[:, 2] < 9])
    with pytest.raises(InputError, match=r"4 of its edges have one face, around \(0.0, 0.0, 10.0\)"):
        volumes(obj(tmp_path, lidless))


@pytest.mark.parametrize("style", ["{:e}", "{:g}"])
def test_coordinates_that_were_saved_with_too_few_digits_get_a_warning(tmp_path, style):
    cube = trimesh.creation.box((21, 33, 17)).apply_translation(UTM)
    assert volumes(obj(tmp_path, cube, style="{:.3f}")) == {"A": 21 * 33 * 17}
    with pytest.warns(GeooptWarning, match="rounds coordinates"):
        volumes(obj(tmp_path, cube, style=style))


def test_centre_lines_are_joined_from_their_pieces(tmp_path):
    drawing, layer = ezdxf.new(), {"layer": "D_1"}
    drawing.modelspace().add_polyline3d([(0, 0, 0), (30, 0, 40)], dxfattribs=layer)
    drawing.modelspace().add_line((30, 10, 40), (30, 0, 40), dxfattribs=layer)
    lines = read_lines(saved(drawing, tmp_path), Account("a"), None, ["D 1"])
    assert lines["D 1"].tolist() == [[0, 0, 0], [30, 0, 40], [30, 10, 40]]


def test_each_stope_is_drawn_on_a_layer_of_its_own(tmp_path):
    mine, ids = tiny([1, 1]).mine, ["A B", "A_B"]
    mine = type(mine)(mine.stopes.assign(id=ids), mine.developments, mine.precedence, mine.adjacency)
    (tmp_path / "a.dxf").write_bytes(dxf_bytes(mine))
    found = read_meshes(tmp_path / "a.dxf", Account("a"), None, ids)
    assert [found[name].centre[0] for name in ids] == pytest.approx([0, 10])


SIDES = np.array([10.0, 5.0, 8.0])
LOCAL = (np.indices((4, 5, 3)).reshape(3, -1).T + 0.5) * SIDES


def model_of(folder, points, options=None, **columns):
    table = pd.DataFrame(points.round(3), columns=["XC", "YC", "ZC"]).assign(XINC=10, YINC=5, ZINC=8)
    table.assign(**{"AU": np.arange(len(table))} | columns).to_csv(folder / "b.csv", index=False)
    read = read_columns(folder / "b.csv", BLOCKS, realizations="with gaps")
    return block_model(read, options or BlockOptions(), Account("b"), 30)


def test_a_local_grid_is_put_on_the_map(tmp_path):
    fields = dict(zip(("X0", "Y0", "Z0"), UTM, strict=True)) | {
        "ANGLE1": 90,
        "ROTAXIS1": 3,
        "ANGLE2": 90,
        "ROTAXIS2": 1,
    }
    model = model_of(tmp_path, LOCAL, **fields)
    # A quarter turn about z sends x south and y east. One about the new x then sends y down and z east.
    assert model.centres[0] - UTM == pytest.approx([4, -5, -2.5])


@pytest.mark.parametrize("angles", [(0, 30, 0), (25, 8, 0), (70, 40, 15)])
def test_tilted_blocks_are_found_from_their_centres(tmp_path, angles):
    axes = Rotation.from_euler("ZXY", angles, degrees=True).as_matrix().T
    model = model_of(tmp_path, UTM + LOCAL @ axes)
    assert model.locate(UTM + (LOCAL + 0.45 * SIDES) @ axes).tolist() == list(range(len(LOCAL)))


def test_air_weighs_nothing(tmp_path):
    air = LOCAL[:, 2] > 8
    model = model_of(tmp_path, LOCAL, AU=np.where(air, 0, 6), density=np.where(air, 0, 2.5))
    stope = tiny([1]).mine.stopes.assign(x=20.0, y=10.0, z=8.0)
    assert (model.stope_grades(stope).item(), model.tonnes(stope, model.shares(stope)).item()) == pytest.approx(
        (6, 1250)
    )


def test_a_numbered_series_never_beats_gold(tmp_path):
    with pytest.raises(InputError, match='"AU" and the series "PICK1"'):
        model_of(tmp_path, LOCAL, PICK1=3, PICK2=4)
    assert model_of(tmp_path, LOCAL, ANGLE1=3, ANGLE2=4).grades[:, 0].tolist() == list(range(len(LOCAL)))


def test_single_precision_coordinates_get_a_warning(tmp_path):
    pd.DataFrame(UTM + LOCAL, columns=list("xyz"), dtype="float32").assign(au=1.0).to_parquet(tmp_path / "b.parquet")
    with pytest.warns(GeooptWarning, match="rounds coordinates this large to 0.5 m"):
        read_columns(tmp_path / "b.parquet", BLOCKS, realizations="with gaps")


def test_too_many_realizations_are_refused_in_a_long_table_and_a_stacked_grid():
    table, options = (
        pd.DataFrame({"r1": np.ones(10_001)}),
        BlockOptions(grid=Grid(origin=(0, 0, 0), cell_m=(1, 1, 1), shape=(1, 1, 1))),
    )
    with pytest.raises(InputError, match="more than the limit"):
        widened(table.assign(id="A", realization=table.index), ["id"], Account("a"))
    with pytest.raises(InputError, match="more than the limit"):
        block_model(table, options, Account("a"), 30)
