"""Topographies, OMF, drawings, workbooks and price files as other programs write them. All are synthetic."""

import ezdxf
import numpy as np
import omf
import pandas as pd
import pytest
import trimesh
import xlsxwriter

import geoopt
from geoopt.files.account import Account
from geoopt.files.drawings import ids_of_layers, layer_names
from geoopt.files.solids import read_meshes
from geoopt.mine.completion import strike_of
from geoopt.mine.surface import ground_through
from tests.builders import stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

EAST, NORTH = np.meshgrid(np.arange(900, 1101, 50.0), np.arange(2900, 3201, 50.0))
GROUND = np.column_stack([EAST.ravel(), NORTH.ravel(), (0.1 * EAST + 0.02 * NORTH).ravel()])  # 160 m over the stope


def study_in(folder, more=""):
    stope_table([(0, 0, 0)]).assign(x=1000, y=3000).to_csv(folder / "stopes.csv", index=False)
    (folder / "g.csv").write_text("id,au\nA,5\n")
    (folder / "study.toml").write_text(f'mine.stopes = "stopes.csv"\ngrades.realizations = "g.csv"\n{more}')
    return geoopt.load_study(folder)


def rows(points, form):
    return "".join(form.format(*point, n=n) + "\n" for n, point in enumerate(points))


def drawing(path, is_faced):
    space = (file := ezdxf.new(units=6)).modelspace()
    space.add_lwpolyline([(990, 2990), (1010, 3010)])
    if is_faced:
        space.add_3dface(GROUND[[0, 4, -1, -5]].tolist())
    for point in () if is_faced else GROUND.tolist():
        space.add_point(point)
    file.saveas(path)


GRID = "NCOLS 5\nNROWS 7\nXLLCENTER 900\nYLLCENTER 2900\nCELLSIZE 50\nNODATA_VALUE 7\n"
TOPOGRAPHIES = {
    "a.asc": lambda path: path.write_text(GRID + rows(GROUND[:, 2].reshape(7, 5)[::-1], "{} {} {} {} {}")),
    "a.xyz": lambda path: path.write_text(rows([*GROUND, (1001, 3001, -9999)], "{}\t{}\t{}")),
    "a.csv": lambda path: path.write_text("qq,kk,vv,jj\n" + rows(GROUND, "{n},{2},{1},{0}")),
    "a.str": lambda path: path.write_text(
        "a,,\n0, 0, 0, 0, 0, 0, 0\n" + rows(GROUND, "1, {1}, {0}, {2},") + "0,0,0,0,END"
    ),
    "a.ply": lambda path: trimesh.PointCloud(GROUND).export(path),
    "a.dxf": lambda path: drawing(path, False),
    "b.dxf": lambda path: drawing(path, True),
}


@pytest.mark.parametrize("name", TOPOGRAPHIES)
def test_every_form_of_topography_gives_the_same_ground(tmp_path, name):
    TOPOGRAPHIES[name](tmp_path / name)
    surface = study_in(tmp_path, f'layout.surface = "{name}"').surface
    assert ground_through(surface, np.zeros(2)).z(np.array([[1000.0, 3000, 0]])) == pytest.approx([160])
    files = [tmp_path / file for file in (name, "stopes.csv", "g.csv")]
    assert geoopt.load_study(geoopt.new_study(tmp_path / "new", files)).settings.layout.surface == f"../{name}"


@pytest.mark.parametrize(("shift", "message"), [((900, 0, 0), "does not cover"), ((0, 0, -500), "340 m below")])
def test_a_ground_that_is_not_over_the_ore_is_refused(tmp_path, shift, message):
    (tmp_path / "a.csv").write_text("x,y,z\n" + rows(GROUND + shift, "{},{},{}"))
    with pytest.raises(geoopt.InputError, match=message):
        study_in(tmp_path, 'layout.surface = "a.csv"')


@pytest.mark.parametrize(
    ("name", "data"), [("a.dm", b"\0\1" * 99), ("a.bin", b"SQLite format 3\0"), ("a.omf", b"PK\3\4\0")]
)
def test_a_binary_format_is_named_with_what_to_export(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(geoopt.InputError, match=r"is (a Datamine|an SQLite|OMF of version 2).*; export"):
        geoopt.new_study(tmp_path, [tmp_path / name])


def write_omf(path, *elements):
    omf.OMFWriter(omf.Project(name="synthetic", origin=[1000.0, 3000, 0], elements=list(elements)), str(path))


@pytest.mark.parametrize("order", "CF")
def test_an_omf_file_gives_its_blocks_and_its_ground(tmp_path, order):
    heights = np.broadcast_to(np.arange(14.0) + 1, (6, 9, 14))
    sides = {f"tensor_{axis}": np.full(count, 5.0) for axis, count in zip("uvw", heights.shape, strict=True)}
    grid = omf.VolumeGridGeometry(origin=[-15.0, -20, -15], **sides)
    grades = omf.ScalarData(name="Au", array=heights.ravel(order), location="cells")
    slope = omf.SurfaceGridGeometry(
        origin=[-100.0, -100, 90], tensor_u=[200.0], tensor_v=[200.0], offset_w=[0, 20, 0, 20.0]
    )
    write_omf(
        tmp_path / "a.omf",
        omf.VolumeElement(name="m", geometry=grid, data=[grades]),
        omf.SurfaceElement(name="t", geometry=slope),
    )
    study_in(tmp_path)
    study = geoopt.load_study(geoopt.new_study(tmp_path / "new", [tmp_path / "a.omf", tmp_path / "stopes.csv"]))
    assert study.grades.arrays.realizations.item() == pytest.approx(3.5)
    assert ground_through(study.surface, np.zeros(2)).z(np.array([[1050.0, 3000, 0]])) == pytest.approx([105])


def test_an_omf_file_gives_its_drilling_and_its_wireframe(tmp_path):
    vertices = np.array([(3 * hole - 4.5, hole % 2, 8.0 - 2 * n) for hole in range(4) for n in range(9)])
    segments = np.array([(9 * hole + n, 9 * hole + n + 1) for hole in range(4) for n in range(8)])
    grades = omf.ScalarData(name="Au_ppb", array=np.tile([0, 0, 1, 2, 3, 4, 0, 0], 4) * 1e3, location="segments")
    lines = omf.LineSetElement(
        name="holes", geometry=omf.LineSetGeometry(vertices=vertices, segments=segments), data=[grades]
    )
    box = trimesh.creation.box((20, 20, 8))
    lode = omf.SurfaceElement(
        name="lode", geometry=omf.SurfaceGeometry(vertices=np.array(box.vertices), triangles=np.array(box.faces))
    )
    write_omf(tmp_path / "a.omf", lines, lode)
    study_in(tmp_path)
    samples = geoopt.load_study(
        geoopt.new_study(tmp_path / "new", [tmp_path / "a.omf", tmp_path / "stopes.csv"])
    ).samples
    assert (len(samples), samples.mean, len(set(samples.holes))) == (16, pytest.approx(2.5), 4)


def test_the_reference_librarys_files(reference):
    folder = reference / "data/omf"
    blocks = geoopt.read_table(folder / "version-1.omf#vol", "samples", {"grade": "Random Data"})
    assert (len(blocks), blocks[["x", "y", "z"]].mean().tolist()) == (3000, [15, 17.5, 0])
    with pytest.raises(geoopt.InputError, match="OMF of version 2"):
        geoopt.read_table(folder / "version-2.omf", "samples")


def test_layers_are_as_a_drawing_program_shows_them(tmp_path):
    file = ezdxf.new(units=6)
    file.layers.add("OLD").freeze()
    block = file.blocks.new("DESIGN")
    for place, (space, layers) in enumerate(
        [(file.modelspace(), ("s1", "S1")), (block, ("S2",)), (file.modelspace(), ("OLD",))]
    ):
        for number, face in enumerate(trimesh.creation.box((20, 10, 20)).triangles + 40 * place):
            space.add_3dface(face.tolist(), {"layer": layers[number % len(layers)]})
    file.modelspace().add_blockref("DESIGN", (0, 0))
    file.saveas(tmp_path / "a.dxf")
    solids = read_meshes(tmp_path / "a.dxf", Account("a.dxf"))
    assert {name: solid.volume for name, solid in solids.items()} == pytest.approx({"S1": 4000, "S2": 4000})
    assert strike_of([solids["S1"]]) == 90


def test_layers_that_are_written_suit_release_12_and_lead_back_to_their_ids():
    ids = ["L1.2", "É 1", "x" * 40 + "a", "x" * 40 + "b"]
    layers = layer_names(ids)
    assert sorted(layers.values()) == ["E_1", "L1_2", "x" * 29 + "_2", "x" * 31]
    assert ids_of_layers([*layers.values(), "É_1"], ids) == {layer: name for name, layer in layers.items()} | {
        "É_1": "É 1"
    }


def test_a_workbook_that_was_never_opened_and_a_unit_in_a_format(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        (sheet := book.add_worksheet()).write_row(0, 0, ["hole", "x", "y", "z"])
        sheet.write_row(1, 0, ["H", 1, 2])
        sheet.write(1, 3, 100, book.add_format({"num_format": '0.0" ft"'}))
        (unworked := book.add_worksheet("b")).write_row(0, 0, ["hole", "x", "y", "z"])
        unworked.write_row(1, 0, ["H", 1, 2, "=B2+C2"])
    assert geoopt.read_table(tmp_path / "a.xlsx#Sheet1", "collar")["z"].item() == pytest.approx(30.48)
    with pytest.raises(geoopt.InputError, match="D2 is a formula with no stored value"):
        geoopt.read_table(tmp_path / "a.xlsx#b", "collar")


MONTHS = pd.date_range("2015-01-01", periods=60, freq="MS")
PRICES = (1900 * np.exp(np.random.default_rng(0).normal(0, 0.04, 60).cumsum())).round(2)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Fecha,Oro", "{0:%b-%y},{1}"),
        ("qq,kk", "{1},{0:%m/%d/%y}"),
        ("Price,Close,Gold Volume\nTicker,GC=F,GC=F\nDate,,", "{0:%Y-%m-%d},{1},{n}"),
        ("time,gold", "{0:%Y-%m-%d} 09:00,1900\n{0:%Y-%m-%d} 17:00,{1}\n{0:%Y-%m}-02,."),
    ],
)
def test_a_history_is_known_by_its_dates(tmp_path, header, form):
    (tmp_path / "p.csv").write_text(f"{header}\n" + rows(zip(MONTHS, PRICES, strict=True), form))
    volatility = study_in(tmp_path, 'prices.history = "p.csv"').settings.prices.volatility
    assert volatility == pytest.approx(np.diff(np.log(PRICES)).std() * 12**0.5, rel=0.02)


def test_a_slipped_decimal_point_is_refused_by_its_row(tmp_path):
    slipped = np.where(np.arange(60) == 20, PRICES / 10, PRICES)
    (tmp_path / "p.csv").write_text("date,gold\n" + rows(zip(MONTHS, slipped, strict=True), "{0:%Y-%m},{1}"))
    with pytest.raises(geoopt.InputError, match=r"^[^\n]*row 22, column gold[^\n]*$"):
        study_in(tmp_path, 'prices.history = "p.csv"')
