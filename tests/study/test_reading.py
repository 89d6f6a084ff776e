"""Nothing is misread: each kind of untidy input gives the right answer, or a refusal that says what to do."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import geoopt
from geoopt import InputError, load_study
from geoopt.files.tables import bulk
from tests.builders import run_command, stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

STOPE = stope_table([(0, 0, 0)]).to_csv(index=False)  # A cube of 10 m about the origin.


@pytest.fixture
def study(tmp_path):
    def study(settings, **files):
        for name, content in {"stopes": STOPE, **files}.items():
            text = content if isinstance(content, str) else content.to_csv(index=False)
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "study.toml").write_text(settings, encoding="utf-8")
        return load_study(tmp_path)

    return study


@pytest.fixture
def grades(study):
    def grades(content, key="realizations", extra=""):
        settings = f'mine.stopes = "stopes.csv"\ngrades.{key} = "g.csv"\n{extra}'
        return study(settings, g=content).grades.arrays["realizations"][0].tolist()

    return grades


@pytest.mark.parametrize(
    ("content", "extra", "expected"),
    [
        ("id,Au,Ag,SG\nA,2,40,2.8", "", [2]),
        ("id,au,sim_2,sim_1,zone1,zone2,p10,p90\nA,9,2,1,7,7,0,5", "", [1, 2]),
        ("id,1,2,3\nA,1,2,3", "", [1, 2, 3]),
        ("id,Au_ppb_1,Au_ppb_2\nA,1000,2000", "", [1, 2]),
        ("id,au_ok,au_var\nA,3,1", "", [3]),
        ("id,au1,au2,cu1,cu2\nA,1,2,3,4", 'grades.columns.series = "AU*"', [1, 2]),
        ("id,low,high\nA,1,2", 'grades.columns.series = ["high", "low"]', [2, 1]),
        ("id,sim,au\nA,2,5\nA,1,4", "", [4, 5]),
        ("id,Au (oz/tonne)\nA,1", "", [31.1034768]),
        ("id,AuPPB\nA,500", "", [0.5]),
        ("id,Au (µg/kg)\nA,500", "", [0.5]),
        ("id,Au (lots)\nA,500", 'files.units = { "Au (lots)" = "ppb" }', [0.5]),
    ],
)
def test_grades_need_evidence_and_keep_their_units(grades, content, extra, expected):
    assert grades(content, extra=extra) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "extra", "message"),
    [
        ("id,au1,au2,ag1,ag2\nA,1,2,3,4", "", "could each be the realizations.*series ="),
        ("id,ag1,ag2,density\nA,1,2,3", "", "no column is named like gold.*series ="),
        ("id,au_cut,au_uncut\nA,1,2", "", "could each be the grade"),
        ("id,Au (oz)\nA,1", "", '"oz" is not a known unit.*files.units'),
        ("id,Au (g/m3)\nA,1", "", "is not a known unit"),
        ("id,r1,r1\nA,1,2", "", "the same number"),
        ("id,r1\nA,1", 'grades.columns.grade = "AU"', "has no column AU"),
        ("id,r1\nA,1", 'grades.columns.grad = "r1"', "unknown key; did you mean grade"),
        ("id,r1\nA,1", 'grades.columns.ok.grad = "r1"', "ok.grad: unknown key"),
        ("id,r1\nA,1", 'files.units.Au = "ppb"', 'no table has a column "Au"'),
    ],
)
def test_unclear_grades_are_refused(grades, content, extra, message):
    with pytest.raises(InputError, match=message):
        grades(content, extra=extra)


@pytest.mark.parametrize(
    ("cell", "shown"), [("n/a", '"n/a" is not a number'), ("25 or so", '"25 or so"'), ("-1.50", "-1.50 should")]
)
def test_a_cell_is_quoted_as_typed_and_once(study, cell, shown):
    stopes = stope_table([(0, 0, 0)]).rename(columns={"width_m": "Width (ft)"}).assign(**{"Width (ft)": cell})
    with pytest.raises(InputError) as error:
        study('mine.stopes = "stopes.csv"\ngrades.realizations = "g.csv"', stopes=stopes, g="id,au\nA,1")
    assert [shown in problem for problem in error.value.problems] == [True]


def cubes(side=5.0, turn=0.0, count=8):
    """Blocks about the origin, whose grade is 1 below it and 3 above."""
    steps = (np.arange(count) - count / 2 + 0.5) * side
    x, y, z = (axis.ravel() for axis in np.meshgrid(steps, steps, steps))
    plan = (x + 1j * y) * np.exp(-1j * np.radians(turn))
    return pd.DataFrame({"x": plan.real.round(3), "y": plan.imag.round(3), "z": z, "au": np.where(z > 0, 3.0, 1.0)})


@pytest.mark.parametrize(
    ("content", "extra", "expected"),
    [
        ("x,y,z,dx,dy,dz,au\n0,0,-1,10,10,8,1\n0,0,4,10,10,2,11", "", 3),
        ("EAST,NORTH,RL,_EAST,_NORTH,_RL,au\n0,0,-1,10,10,8,1\n0,0,4,10,10,2,11", "", 3),
        ("x,y,z,dx,dy,dz,au,Density (kg/m3)\n0,0,-2.5,10,10,5,1,2000\n0,0,2.5,10,10,5,6,3000", "", 4),
        ("x,y,z,dx,dy,dz,au\n0,0,-2.5,10,10,5,NA\n0,0,4,10,10,2,10", "grades.absent_grade = 0.5", 2.4),
        ("x,y,z,au\nfloat,float,float,double\nm,m,m,ppb\n0,0,0,2000", "", 2),
        (cubes(turn=17.5), "", 2),
        (cubes(turn=-63).assign(dx=5, dy=5, dz=5), "", 2),
        (cubes().assign(au=lambda table: table["au"].mask(table["x"] > 6, -99)), "", 2),
    ],
)
def test_block_models_as_planners_have_them(grades, content, extra, expected):
    assert grades(content, "block_model", extra) == pytest.approx([expected], rel=1e-3)


@pytest.mark.parametrize("turn", [25, 115, -70])
def test_a_rotated_model_with_oblong_blocks_is_fitted_together(grades, turn):
    blocks = cubes(2.0, count=16).assign(dx=6.0, dy=2.0, dz=2.0)
    plan = (3 * blocks["x"] + 1j * blocks["y"]).to_numpy() * np.exp(-1j * np.radians(turn))
    assert grades(blocks.assign(x=plan.real, y=plan.imag), "block_model") == pytest.approx([2])


@pytest.mark.parametrize(
    ("content", "extra", "message"),
    [
        ("x,y,z,au\n0,0,0,1\n0,0,0,2", "", "row 3.*repeated block"),
        ("x,y,z,au\n0,0,-3,1\n0,0,0,2\n0,0,4.4,2", "", "no regular lattice"),
        ("x,y,z,dx,dy,dz,au\n0,0,0,10,10,10,1\n0,0,4,10,10,2,9", "", "blocks overlap"),
        ("x,y,z,dx,dy,dz,au\n0,0,4,10,10,2,9", "", "only 20%.*absent_grade"),
        ("x,y,z,dx,dy,dz,au\n900,0,4,10,10,2,9", "grades.absent_grade = 0", "no stope lies in any block"),
        (
            "g (1x2x1)\n1\nau\n1\n2",
            "grades.grid = { origin = [0, 0, 0], cell_m = [9, 9, 9], shape = [2, 1, 1] }",
            "1 × 2 × 1",
        ),
        (
            "g\n4\nx\ny\nz\nau\n0 0 7 1",
            "grades.grid = { origin = [0, 0, 0], cell_m = [9, 9, 9], shape = [1, 1, 1] }",
            "puts",
        ),
    ],
)
def test_block_models_that_would_give_wrong_grades_are_refused(grades, content, extra, message):
    with pytest.raises(InputError, match=message):
        grades(content, "block_model", extra)


@pytest.mark.parametrize("form", ["csv", "parquet", "gslib", "untidy"])
def test_large_models_read_as_small_ones_do(study, tmp_path, monkeypatch, form):
    blocks = cubes(2.0, count=12).assign(r1=lambda table: table["au"] + table["x"] ** 2, r2=np.arange(12**3) % 7)
    blocks.loc[0, "r2"], path = np.nan, tmp_path / "blocks"
    blocks["class"] = 2 if form == "gslib" else "Indicated"
    if form == "parquet":
        blocks.to_parquet(path)
    elif form == "gslib":
        geoopt.write_gslib(blocks, path)
    else:
        path.write_text(blocks.to_csv(index=False) + "# end\n" * (form == "untidy"))
    settings = 'mine.stopes = "stopes.csv"\ngrades.block_model = "blocks"'
    small = study(settings)
    monkeypatch.setattr(bulk, "LARGE_BYTES", 2000)
    if form != "untidy":
        monkeypatch.setattr(
            "geoopt.files.tables.reader.read_cells",
            lambda path, *more, read=geoopt.files.tables.reader.read_cells: path.suffix and read(path, *more),
        )
    large = study(settings)
    assert large.grades.arrays["realizations"] == pytest.approx(small.grades.arrays["realizations"], rel=1e-12)
    assert set(large.mine.stopes["class"]) == {"indicated"}


COLLAR = "hole,x,y,z,eoh\n" + "".join(f"H{n},{3 * n},0,5,10\n" for n in range(1, 13))
SURVEY = "hole,at,az,dip\n" + "".join(f"H{n},0,0,-90\n" for n in range(1, 13))
ASSAY = "hole,from,to,au\n" + "".join(f"H{n},{top},{top + 1},{n}\n" for n in range(1, 13) for top in range(10))


@pytest.fixture
def drilled(study):
    def drilled(extra="", **tables):
        tables = {"collar": COLLAR, "survey": SURVEY, "assay": ASSAY} | tables
        named = "".join(f'{name} = "{name}.csv"\n' for name, text in tables.items() if text)
        return study(f'mine.stopes = "stopes.csv"\n[samples]\n{named}{extra}', **tables)

    return drilled


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"survey": SURVEY.replace("H2,", "h-02,")}, 'hole "h-02" in row 3'),
        ({"survey": SURVEY + "X9,0,0,-90\n"}, "have no collar"),
        ({"survey": "", "collar": COLLAR.replace("eoh", "az,dip").replace(",10\n", ",,-90\n")}, "run straight"),
        ({"survey": SURVEY.replace("dip", "incl").replace("-90", "0"), "extra": 'dip_from = "vertical"'}, ""),
        ({"collar": COLLAR.replace("hole", "Site"), "extra": 'columns.collar.hole = "Site"'}, ""),
        ({"collar": COLLAR.replace("H1,3,0,5,10", "H1,3,0,5,8")}, "2 intervals pass the end"),
        ({"assay": ASSAY + "H3,0,10,NS\n", "extra": 'unsampled = "zero"'}, 'win (assay.csv: hole "H3" in row 122'),
        ({"assay": ASSAY + "H3,2,6,50\n"}, "with shorter ones inside"),
        ({"assay": ASSAY.replace("H3,0,1,3", "H3,0,1,2\nH3,0,1,4")}, "assayed again"),
        ({"assay": ASSAY.replace("H3,0,1,3\nH3,1,2,3", "H3,0,1,3\nH3,0,2,3")}, "with shorter ones inside"),
    ],
)
def test_untidy_drilling_gives_the_clean_samples(drilled, changes, told):
    clean, found = drilled().samples, drilled(**changes)
    assert found.samples.points == pytest.approx(clean.points)
    assert found.samples.values == pytest.approx(clean.values)
    assert any(told in note for note in found.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assay": ASSAY.replace("H4,9,10", "H4,9,100")}, 'hole "H4" in row 41 runs to 100'),
        ({"survey": SURVEY + "H5,8,0,80\n", "extra": 'dip_down = "negative"'}, 'hole "H5" in row 14 turns 170°'),
        ({"survey": SURVEY.replace("dip", "Inc").replace("-90", "3")}, "set dip_from"),
        ({"collar": COLLAR.replace("H6,18,0", "H6,18,6500000")}, 'hole "H6" in row 7 lies 6,500 km'),
        ({"collar": "hole,x,y,z\n" + "".join(f"H{n},121.{n:05d},-30.7,5\n" for n in range(1, 13))}, "degrees"),
        ({"assay": ASSAY.replace("to,", "to (chains),")}, "not a known unit of length"),
        ({"extra": 'columns = { from = "to" }'}, "has no column to"),
    ],
)
def test_drilling_that_would_give_wrong_grades_is_refused(drilled, changes, message):
    with pytest.raises(InputError, match=message):
        drilled(**changes)


def test_detection_limits_are_in_the_columns_own_unit(drilled):
    found = drilled(
        assay=ASSAY.replace("au", "au_ppb").replace("H1,0,1,1", "H1,0,1,-5").replace("H1,1,2,1", "H1,1,2,-999")
    )
    assert (len(found.samples), found.samples.values[found.samples.points[:, 0] == 3].max()) == (119, 0.0025)


def test_a_design_tools_stopes_get_levels_and_a_strike(study):
    along = 20 * np.arange(3) * np.exp(1j * np.radians(50))
    stopes = pd.DataFrame({"Name": list("ABCDEF"), "X": np.tile(along.real, 2), "Y": np.tile(along.imag, 2)})
    stopes = stopes.assign(Z=[0, 1, 0, -16, -15, -16], Length=20, Width=5, Height=15, Tonnes=4000)
    rows = "id,au\n" + "".join(f"{name},3\n" for name in "ABCDEF")
    found = study('mine.stopes = "stopes.csv"\ngrades.realizations = "g.csv"', stopes=stopes, g=rows)
    assert found.mine.stopes[["level", "azimuth", "waste_t"]].to_numpy().tolist() == [
        [level, 40, 0] for level in "111222"
    ]
    assert len(found.mine.adjacency) == 7
    apart = study('mine.stopes = "stopes.csv"\ngrades.realizations = "g.csv"', stopes=stopes.assign(Length=4, Height=5))
    assert any("no stopes touch" in note for note in apart.grades.notes)


def test_workbooks_are_read_as_excel_shows_them(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in (["x", "y", "z", "au", "domain", "spare"], [0, 0, 0, 1, "lode", "=1+1"], [0, 0, 1, 2], [0, 0, 2, 3]):
        book.active.append(row)
    book.active.merge_cells("E2:E4")
    book.save(path)
    assert geoopt.read_table(path, "samples")["domain"].tolist() == ["lode"] * 3
    book.active["D3"] = "=D2*2"
    book.save(path)
    with pytest.raises(InputError, match="cell D3 is a formula with no stored value"):
        geoopt.read_table(path, "samples")
    stope_table([(0, 0, 0), (1, 0, 0)], dilution=0.8).to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active["K2"].number_format, book.active["K3"].number_format = '0.0"%"', "0.0%"
    book.save(path)
    assert geoopt.read_table(path, "stopes")["dilution"].tolist() == [0.008, 0.8]


@pytest.mark.parametrize(("count", "mark"), [("4", ","), ("4 variables", " "), ("4,,,", ", ")])
def test_gslib_files_in_other_hands(study, count, mark):
    rows = "".join(f"{row}\n".replace(" ", mark) for row in ("0 0 0 1", "1 0 0 2", "2 0 0 6", "-999 -999 -999 50"))
    found = study('mine.stopes = "stopes.csv"\nsamples.file = "s.csv"', s=f"title\n{count}\nx\ny\nz\nau\n{rows}")
    assert found.samples.mean == 3
    assert any("1 samples have a code for no value as their place" in note for note in found.notes)


def test_a_backslash_in_a_path_gets_a_hint(study):
    with pytest.raises(InputError, match=r"data\\new.csv: no such file; a backslash"):
        study('samples.file = "data\\new.csv"')


def test_inspect_tells_how_files_are_read_and_the_results_keep_it(grades, tmp_path):
    grades("id,Au (oz/t),Ag\nA,0.1,9\nTotal,0.1,9")
    done = run_command("inspect", tmp_path, "--json")
    (told,) = [file for file in json.loads(done.stdout)["files"] if file["file"] == "g.csv"]
    assert [(column["meaning"], column["unit"]) for column in told["columns"]] == [
        ("id", ""),
        ("r1", "oz/t"),
        ("not used", ""),
    ]
    assert ["short ton" in note or "totals" in note for note in told["notes"]] == [True, True]
    geoopt.write_estimate(load_study(tmp_path), tmp_path / "out")
    assert told in json.loads((tmp_path / "out/estimate.json").read_text())["reading"]
    (tmp_path / "g.csv").write_text("id,au\nB,1")
    done = run_command("inspect", tmp_path)
    assert (done.returncode, "stopes.csv (mine.stopes)" in done.stdout, "is not a stope" in done.stderr) == (
        2,
        True,
        True,
    )


REFERENCE_GRADES = {
    "blank-blocks-refused": [2, 3],
    "blank-blocks-refused--vulcan-header": [2, 3],
    "columns-as-realizations": [1.2],
    "columns-as-realizations--by-stope": [1.2],
    "columns-as-realizations--long-format": [1, 1.4, 0.6],
    "gslib-extra-columns": [4, 4],
    "rotated-model": [2, 3],
    "sub-blocks": [2.4, 2.4],
}
REFERENCE_MEANS = {"overlaps": 3, "overlaps--lowest-wins": 4.24, "ppb-below-detection": 1.4, "unknown-unit": 2.83}


def test_the_reference_inputs(reference):
    for name, expected in REFERENCE_GRADES.items():
        assert load_study(reference / "inputs" / name).grades.arrays["realizations"][0] == pytest.approx(expected)
    for name, expected in REFERENCE_MEANS.items():
        assert load_study(reference / "inputs" / name).samples.mean == pytest.approx(expected, abs=0.01)
