"""Ordinary files give the same result as clean ones, and ambiguous ones say what settles them."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoopt import GeooptWarning, InputError, read_table
from geoopt.files.tables import columns
from geoopt.files.tables.reader import read_columns

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")

CLEAN = "hole,x,y,z\n007,1200.5,2,-3.25\nÉ-2,4,5.75,6\n"
EXPECTED = [["007", 1200.5, 2, -3.25], ["É-2", 4, 5.75, 6]]


@pytest.fixture
def read(tmp_path):
    def read(content, kind="collar", chosen=None, **files):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, kind, chosen, **files)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n", "\n,,,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " ", "   ", " , ", "|")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200,5", "1.200,5"),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace("1200.5", "1\xa0200.5").replace(",-", ",−"),
        CLEAN.replace("hole,x,y,z", "BHID,XCOLLAR,YCOLLAR,ZCOLLAR"),
        CLEAN.replace("hole,x,y,z", " Hole ID ,Easting (m),NORTHING [m],RL_m"),
        CLEAN.replace(",", " ").replace("hole x", "HoleID X (m)"),
        CLEAN.replace("z\n", "z\n,m,m,m\n"),
        "Collars, as surveyed\nExported 2024\n\n" + CLEAN + "# end\n\x1a",
        "sep=;\n" + CLEAN.replace(",", ";"),
        'note,z,y,x,hole\n"two\nlines",-3.25,2,1200.5,007\n,6,5.75,4,É-2',
    ],
)
def test_ordinary_files_read_alike(read, content):
    assert read(content).to_numpy().tolist() == EXPECTED


def test_excel_and_parquet(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Collars")
    for row in (["Title"], [], ["BHID", "X", "Y", "Z"], [7, 1200.5, 2, "-3,25"], EXPECTED[1]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(buffer := io.BytesIO())
    assert read(buffer.getvalue(), decimal=",").to_numpy().tolist() == EXPECTED
    book.copy_worksheet(sheet)
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match=r"set files.sheet"):
        read(buffer.getvalue())
    assert read(pd.DataFrame(EXPECTED, columns=["hole", "x", "y", "z"]).to_parquet()).to_numpy().tolist() == EXPECTED


def test_units_in_headings_are_converted(read):
    assert read("hole,X (ft),y_km,z\na,10,2,1\n").iloc[0].tolist() == ["a", 3.048, 2000, 1]
    heading = "id,level,x,y,z,length,width,height,Ore (kt),waste,"
    for ending in ("Dilution (%)\nA,1.0,0,0,0,1,1,1,24,0,5", "dilution\nA,1,0,0,0,1,1,1,24,0,5%"):
        assert read(heading + ending, "stopes").iloc[0][["level", "ore_t", "dilution"]].tolist() == ["1", 24000, 0.05]


def test_a_windows_code_page_is_named_and_can_be_set(read):
    data = CLEAN.replace("É", "Ж").encode("cp1251")
    with pytest.warns(GeooptWarning, match=r"files.encoding"):
        read(data)
    assert read(data, encoding="cp1251")["hole"].tolist() == ["007", "Ж-2"]


def test_ambiguous_numbers_need_the_setting(read):
    content = "hole;x;y;z\na;1,234;2;3\n"
    with pytest.raises(InputError, match=r'row 2, column x: "1,234" could be a decimal .* files.decimal'):
        read(content)
    assert [read(content, decimal=mark)["x"].iloc[0] for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hole;x;y;z\na;1.234;2,5;3\n", '"1.234" could be a decimal'),
        ("hole;x;y;z\na;1.5;2,5;3.5\n", 'column y: "2,5" has "," as its decimal mark'),
        ("hole,x,y,z\na,1,5,2,3\n", "row 2: has 5 cells, but the header has 4"),
        ("hole,x,y,z\na,1,2\n", "row 2: has 3 cells"),
        (
            "title\n\nhole,East,y,z\na,1,2,3\nb,1_0,,nan\n",
            'row 5, column East: "1_0" is not a number\n.*column y: "" is empty\n.*"nan"',
        ),
        ("hole,x,y\na,1,2\n", "has no column z"),
        ("", "is empty"),
        (b"\x00\x01\x02" * 9, "table.csv"),
        (b"PK\x03\x04junk", "is damaged"),
    ],
)
def test_faults_name_their_row_column_and_value(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_row_of_totals_is_not_data(read):
    with pytest.warns(GeooptWarning, match="row 4: was left out"):
        assert read(CLEAN + "Total,1204.5,7.75,2.75\n").to_numpy().tolist() == EXPECTED


def test_stopes_may_be_named_like_the_header(read):
    assert read("a,b\na,b\n", "adjacency").to_numpy().tolist() == [["a", "b"]]


def test_two_grade_columns_need_a_choice(read):
    content = "x,y,z,Au (g/t),au_ppm\n1,2,3,4,5\n"
    with pytest.raises(InputError, match=r'"Au \(g/t\)" and "au_ppm" could each be grade; choose one with columns'):
        read(content, "samples")
    assert read(content, "samples", {"grade": "au_ppm"})["grade"].tolist() == ["5"]


def test_extra_columns_are_not_taken_for_realizations(tmp_path):
    (path := tmp_path / "grades.csv").write_text("id,Sim 10,Sim 2,mean,comment\nA,3,1,2,ok\n")
    with pytest.warns(GeooptWarning, match="mean, comment were not taken"):
        assert read_columns(path, [columns.ID], realizations=True).iloc[0].tolist() == ["A", 1, 3]


names = st.text(st.characters(categories=["L", "N", "P", "S"]) | st.just(" "), min_size=1, max_size=8).filter(
    lambda name: name == name.strip()
)
numbers = st.floats(-1e7, 1e7, allow_subnormal=False)


@given(
    rows=st.lists(st.tuples(names, numbers, numbers), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    codec=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_any_names_and_numbers_survive_any_dialect(tmp_path_factory, rows, delimiter, mark, codec, end):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=end)
    writer.writerows(
        [["hole", "x", "y", "z"], *([name, *(repr(n).replace(".", mark) for n in (x, y, 0.5))] for name, x, y in rows)]
    )
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(text.getvalue().encode(codec))
    assert read_table(path, "collar", decimal=mark).to_numpy().tolist() == [[*row, 0.5] for row in rows]


@given(st.binary(max_size=60) | st.text('hole,xyz;"\n\t 12.', max_size=60).map(str.encode), st.booleans())
def test_junk_is_read_or_refused_but_never_crashes(tmp_path_factory, junk, headed):
    (path := tmp_path_factory.getbasetemp() / "junk.csv").write_bytes(b"hole,x,y,z\n" * headed + junk)
    try:
        assert np.isfinite(read_table(path, "collar")[["x", "y", "z"]].to_numpy(dtype=float)).all()
    except InputError as error:
        assert "junk.csv" in str(error)
