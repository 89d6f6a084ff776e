"""A scheduler's export and a planner's workbook, as they come. Nothing is misread, and nothing is dropped unsaid."""

import csv
import datetime
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import tomli_w
from typer.testing import CliRunner

import geoopt
from geoopt import Effort, GeooptWarning, InputError, load_study, read_table
from geoopt.cli import app

pytestmark = pytest.mark.filterwarnings("error::geoopt.GeooptWarning")

START = {"limits.start": datetime.date(2027, 1, 1)}
QUARTERS = START | {"limits.period_months": 3}
STOPES = "id,level,x,y,z,length_m,width_m,height_m,ore_t\n" + "".join(
    f"{name},1,{40 * n},0,0,20,10,25,14000\n" for n, name in enumerate("ABC")
)
TABLES = {
    "stopes": STOPES,
    "developments": "id,kind,level,length_m\nD,operational,1,100\n",
    "precedence": "before,after\nD,A\nD,B\nD,C\n",
    "adjacency": "a,b\nA,B\n",
    "grades": "id,r1,r2,r3\nA,7,8,9\nB,5,7,6\nC,9,8,7\n",
}
HISTORY = "period,activity,id,stockpile,amount\n1,develop,D,,1\n1,extract,A,,1\n1,process,A,,1\n2,backfill,A,,1\n"


def with_column(table, heading, *cells):
    rows = list(csv.reader(io.StringIO(table)))
    csv.writer(text := io.StringIO()).writerows([*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True))
    return text.getvalue()


def write_study(folder, **tables):
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text)
    study = {"mine": {name: f"{name}.csv" for name in list(TABLES)[:4]}, "grades": {"realizations": "grades.csv"}}
    study["limits"] = {"periods": 12}
    if "done" in tables:
        study["actuals"] = {"file": "done.csv", "through": 2} | ({"grades": "mined.csv"} if "mined" in tables else {})
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder


def workbook(path, merged=(), hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in csv.reader(io.StringIO(rows)) if isinstance(rows, str) else rows:
            sheet.append(row)
    for area in merged:
        sheet.merge_cells(area)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("heading", "cells", "changes", "column", "values"),
    [
        ("Earliest Start", ["2027-04-01", "15-Aug-27", "Jan 5, 2026"], QUARTERS, "earliest", [2, 3, 1]),
        ("earliest", ["Mon 13/09/27 08:00", "01/07/2027", "45000"], QUARTERS, "earliest", [3, 3, 1]),
        (
            "earliest",
            ["09/13/2027", "01/07/2027", "1.7.2027"],
            QUARTERS | {"files.date_order": "mdy"},
            "earliest",
            [3, 1, 1],
        ),
        ("Deadline", ["2028", "Q2 2027", "Nov-27"], QUARTERS, "latest", [8, 2, 4]),
        ("Earliest (month)", ["3", "4", "13"], QUARTERS, "earliest", [1, 2, 5]),
        ("latest_year", ["1", "2", "3"], {"limits.period_months": 3}, "latest", [4, 8, 12]),
        ("Rate (t/day)", ["100", "200", "300"], {}, "rate_t", [36525, 73050, 109575]),
        ("rate_tpd", ["100", "200", "300"], QUARTERS | {"limits.per": "year"}, "rate_t", [36525, 73050, 109575]),
        ("Mining rate (kt per month)", ["1", "2", "3"], QUARTERS, "rate_t", [3000, 6000, 9000]),
        ("rate_t", ["500 t/month", "2 kt/year", "700"], QUARTERS, "rate_t", [1500, 500, 700]),
        ("waste_t", ["2 kt", "500 t", "7"], {}, "waste_t", [2000, 500, 7]),
        ("Cost ($/st)", ["90.718474"] * 3, {}, "cost_per_t", [100] * 3),
    ],
)
def test_a_stopes_terms_are_converted(tmp_path, heading, cells, changes, column, values):
    study = load_study(write_study(tmp_path, stopes=with_column(STOPES, heading, *cells)), changes)
    assert study.mine.stopes[column].tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("heading", "cell", "changes", "message"),
    [
        ("earliest", "2027-04-01", {}, "row 2.*set limits.start"),
        ("earliest", "01/07/2027", QUARTERS, "row 2.*day or the month first"),
        ("latest", "2026-12-31", START, "row 2.*before limits.start"),
        ("earliest", "31/02/2027", START, "row 2.*is not a period or a date"),
        ("earliest (shifts)", "2", {}, '"shifts" is not a known unit of time'),
        ("Rate (tons/day)", "2", {}, '"tons/day" is not a known unit'),
        ("Cost ($/m)", "2", {}, r'"\$/m" is not a known unit'),
        ("rate_t", "2 m/d", {}, 'row 2.*is in "m/d"'),
    ],
)
def test_a_term_that_cannot_be_converted_is_refused(tmp_path, heading, cell, changes, message):
    with pytest.raises(InputError, match=message):
        load_study(write_study(tmp_path, stopes=with_column(STOPES, heading, cell, "", "")), changes)


@pytest.mark.parametrize(
    ("table", "heading", "cell", "message"),
    [
        ("stopes", "Early Start", "2", "looks like earliest"),
        ("stopes", "Total Cost ($)", "2", "looks like cost_per_t"),
        ("stopes", "dillution", "0.1", "looks like dilution"),
        ("precedence", "Lead time", "2", "looks like lag"),
        ("precedence", "Type", "access", "holds no type of link"),
        ("stopes", "earliest", "2029", "looks like a year"),
        ("stopes", "earliest", "40", "past the horizon"),
        ("precedence", "lag", "14", "as long as the horizon"),
    ],
)
def test_what_is_left_out_or_implausible_gets_a_warning(tmp_path, table, heading, cell, message):
    with pytest.warns(GeooptWarning, match=message):
        load_study(write_study(tmp_path, **{table: with_column(TABLES[table], heading, *[cell] * 3)}))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"grades": "id,au (%)\nA,0.8\nB,0.9\nC,1\n"}, "average 9,000 g/t"),
        ({"stopes": STOPES.replace("14000", "14")}, "density of 0.0028"),
    ],
)
def test_an_implausible_figure_is_named_beside_the_result(tmp_path, tables, message):
    with pytest.warns(GeooptWarning, match=message):
        study = load_study(write_study(tmp_path, **tables))
    assert message in " ".join(geoopt.solve(study, effort=Effort(solver="highs")).notes)


def links_of(folder, precedence, changes=QUARTERS):
    mine = load_study(write_study(folder, precedence=precedence), changes).mine
    return {
        (mine.activity_ids[b], mine.activity_ids[a], share, lag) for b, a, share, lag in zip(*mine.links, strict=True)
    }


@pytest.mark.parametrize(
    "precedence",
    [
        "Predecessor,Successor,Relationship Type,Lag(d)\nD,A,FS,5\nA,B,Finish to Start,92\nD,B,FS,0\nB,C,SS,30\n",
        "before,after,type,lag\nD,A,,\nA,B,PR_FS,14 wks\nD,B,,0d\nB,C,start-to-start,1\n",
        "before,after,type,lag\n,,,months\nD,A,FS,0\nA,B,FS,6\nD,B,FS,0\nB,C,SS,3\n",
        "before,after,type,lag,lag unit\nD,A,FS,8,h\nA,B,FS,4,months\nD,B,FS,0,d\nB,C,SS,2,weeks\n",
        'Task Name,Predecessors\nD,\nA,D\nB,"D, AFS+4 mons"\nC,BSS+30 edays\n',
        "From,To,Type,Layer,Lag\nD,A,FS,x,0mo\nA,B,FS,x,5.99973mo\nD,B,FS,x,0mo\nB,C,SS,x,1.5mo\n",
        "ID,Successors\nD,A;B\nA,B+100d\nB,C: SS 1 period\nC,\n",
    ],
)
def test_links_are_read_with_their_types_and_lags(tmp_path, precedence):
    expected = {("D", "A", 1, 0), ("A", "B", 1, 2), ("D", "B", 1, 0), ("B", "C", 0.001, 1)}
    assert links_of(tmp_path, precedence) == expected


def test_a_lag_in_per_cent_is_the_share_of_the_predecessor_to_wait_for(tmp_path):
    precedence = "From,To,Type,Lag\nD,A,PO,25%\nA,B,PO,100%\nD,B,FS,4mo\nB,C,SS,0%\n"
    expected = {("D", "A", 0.25, 0), ("A", "B", 1, 0), ("D", "B", 1, 2), ("B", "C", 0.001, 0)}
    assert links_of(tmp_path, precedence) == expected


@pytest.mark.parametrize(
    ("precedence", "message"),
    [
        ("before,after,type\nD,A,FS\nA,B,FF\n", "row 3.*cannot honour"),
        ("before,after,type\nD,A,FS\nA,B,later\n", "row 3.*not a type of link"),
        ("before,after,type,lag\nD,A,FS,25%\n", "row 2.*not a known unit of lag"),
        ("before,after,type,lag\nD,A,PO,3 days\n", "row 2.*needs a lag in per cent"),
        ("before,after,type,lag\nD,A,PO,150%\n", "row 2.*share"),
        ("name,predecessors,type,lag\nA,DFS,PO,25%\n", "row 2.*only a link of type SS or PO"),
        ("name,predecessors\nB,ASF\n", "row 2.*cannot honour"),
        ("name,predecessors\nB,AFS-3 days\n", "row 2.*has a lead"),
        ("name,predecessors\nB,AFS+50%\n", "row 2.*no known unit"),
        ('name,predecessors\nB,"A,Z"\n', 'row 2.*lists "Z"'),
        ("before,after\nD,A\n,B\n", "row 3.*is empty"),
        ("before,after,lag (d)\nA,B,-5\n", "row 2.*0 or more"),
    ],
)
def test_a_link_that_cannot_be_honoured_is_refused_by_row(tmp_path, precedence, message):
    with pytest.raises(InputError, match=message):
        links_of(tmp_path, precedence)


def test_stopes_that_start_together_are_mined_together(tmp_path):
    stopes = with_column(STOPES, "rate_t", 7000, 7000, 7000)
    study = load_study(
        write_study(tmp_path, stopes=stopes, precedence="before,after,type\nB,C,SS\n", adjacency="a,b\n")
    )
    assert geoopt.solve(study).schedule.first_periods()[1:3].tolist() == [1, 1]


def test_actuals_come_in_dates_and_per_cent(tmp_path):
    done = "Date,Activity,ID,Pile,Amount (%)\n15-Mar-27 A,extract,A,,60\n2027-06-30,extract,A,,40\n"
    done += "2027-06-30,stockpile,A,p,40\n2027-06-30,reclaim,,p,500\n2027-03-15,process,A,,60\n"
    changes = QUARTERS | {"actuals.through": datetime.date(2027, 6, 30), "stockpiles": [{"name": "p"}]}
    study = load_study(write_study(tmp_path, done=done, mined="id,grade,error (%)\nA,8,10\n"), changes)
    history = study.problem().history
    assert (history.extracted[0, :3].tolist(), history.reclaimed_t[0, 1]) == ([0.6, 0.4, 0], 500)
    assert (study.actuals.through, study.mined["sd"].tolist()) == (2, [0.8])
    with pytest.raises(InputError, match="as on 2027-03-31 or 2027-06-30"):
        study.changed({"actuals.through": datetime.date(2027, 5, 1)})


def test_a_study_can_say_that_its_stopes_were_filled(tmp_path):
    write_study(tmp_path, done=HISTORY.replace("2,backfill,A,,1\n", ""))
    with pytest.warns(GeooptWarning, match="Were they filled"):
        load_study(tmp_path)
    filled = [load_study(tmp_path, {"actuals.filled": answer}).problem().history.backfilled for answer in (True, False)]
    assert (filled[0][0, 1], filled[1].sum()) == (1, 0)


def test_a_dated_study_is_saved_and_opens_with_dates_in_its_workbook(tmp_path):
    stopes = with_column(STOPES.replace("\nC,", "\nNA,"), "Rate (t/month)", *[3000] * 3)
    tables = {name: TABLES[name].replace("C", "NA") for name in ("precedence", "grades")}
    write_study(tmp_path, stopes=stopes, done=HISTORY, mined="id,grade\nNA,8\n", **tables)
    study = load_study(tmp_path, QUARTERS | {"limits.per": "year", "actuals.through": datetime.date(2027, 6, 30)})
    result = geoopt.write_schedule(study, tmp_path / "out")
    assert result.schedule.extracted[1:].max() == pytest.approx(9000 / 14000)
    assert geoopt.load_result(tmp_path / "out").values == pytest.approx(result.values)
    assert geoopt.load_estimate(tmp_path / "out/inputs").checks["reconciliation"]["id"].tolist() == ["NA"]
    flow = pd.read_excel(tmp_path / "out/plan.xlsx", "Cash flow")
    assert [str(flow[end][1].date()) for end in ("from", "to")] == ["2027-04-01", "2027-06-30"]
    axis = geoopt.report.mill_feed(result)[-1].xaxis
    assert axis.get_major_formatter()(4) == "Oct\n2027"


def test_each_table_is_found_on_its_own_visible_sheet(tmp_path):
    sheets = {name.upper(): text for name, text in TABLES.items()}
    more = {"Old": STOPES.replace("14000", "9000"), "Validation": TABLES["grades"].replace("7", "1")}
    workbook(write_study(tmp_path) / "all.xlsx", hidden=["Old"], **sheets, **more)
    changes = {f"mine.{name}": "all.xlsx" for name in list(TABLES)[:4]}
    study = load_study(tmp_path, changes | {"grades.realizations": "all.xlsx#grades", "grades.validation": "all.xlsx"})
    assert study.mine.stopes["ore_t"].tolist() == [14000] * 3
    assert [study.grades.arrays[name][0, 0] for name in ("realizations", "validation")] == [7, 1]
    assert study.changed({"mine.stopes": "all.xlsx#Old"}).mine.stopes["ore_t"].tolist() == [9000] * 3
    with pytest.raises(InputError, match='has no sheet "Nope"'):
        study.changed({"mine.stopes": "all.xlsx#Nope"})
    with pytest.raises(InputError, match="could each be the table"):
        study.changed({"grades.realizations": "all.xlsx"})


@pytest.mark.parametrize(
    "rows",
    [
        [["", "Depth (ft)", "", "Assays (ppb)", ""], ["Hole", "From", "To", "Ag", "Au"], ["H", 0, 10, 5, 2000]],
        [["Hole", "From (ft)", "To (ft)", "Assays (ppb)", ""], ["", "", "", "Ag", "Au"], ["H", 0, 10, 5, 2000]],
        [["Hole", "From", "To", "Au"], ["", "ft", "ft", "ppb"], ["H", 0, 10, 2000]],
        [["Hole", "From", "To", "Units", "Au", "Au_unit"], ["H", 0, 10, "ft", 2000, "ppb"]],
        [
            ["Hole", "From_ft", "To_ft", "Analyte", "Result", "UOM"],
            ["H", 0, 10, "Cu", 1, "%"],
            ["H", 0, 10, "Au", 2000, "ppb"],
        ],
        [["Hole", "From_ft", "To_ft", "What", "grade"], ["H", 0, 10, "Au_ppb", 2000], ["H", 0, 10, "Ag_ppm", 9]],
    ],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_unit_is_converted_wherever_it_is_stated(tmp_path, rows, kind):
    path = tmp_path / f"assay.{kind}"
    if kind == "csv":
        pd.DataFrame(rows).to_csv(path, header=False, index=False)
    else:
        workbook(path, ["A1:A2"] if rows[1][0] == "" else [], Assays=rows)
    table = read_table(path, "assay")
    assert (table["to"].tolist(), float(table["grade"].item()) * table.attrs["grade_scale"]) == ([3.048], 2.0)


def test_assays_in_mixed_units_keep_their_codes(tmp_path):
    cells = ["2000,ppb", "<10,ppb", "-99,ppm", "3,g/t", "NS,ppb", "-20,ppb"]
    (path := tmp_path / "a.csv").write_text(
        "hole,from,to,au,unit\n" + "".join(f"H,{n},{n + 1},{c}\n" for n, c in enumerate(cells))
    )
    assert read_table(path, "assay")["grade"].tolist() == ["2", "<0.01", "-9.0", "3", "NS", "<0.02"]
    path.write_text(path.read_text().replace("g/t", "lots"))
    with pytest.raises(InputError, match=r'row 5.*"lots"'):
        read_table(path, "assay")


def test_a_column_of_units_may_be_of_rock_but_may_not_contradict_a_heading(tmp_path):
    (path := tmp_path / "a.csv").write_text("hole,from,to,Au_ppm,Unit\nH,0,1,2,A\nH,1,2,3,ST\nH,2,3,4,BAS/AND\n")
    assert read_table(path, "assay").attrs["grade_scale"] == 1
    path.write_text("hole,from,to,Au_ppm,Unit\nH,0,1,2,ppb\n")
    with pytest.raises(InputError, match="differ from its heading's"):
        read_table(path, "assay")


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("Depths in feet\nhole,from,to,au\nH,0,1,2\n", {}, "mentions feet"),
        ("hole;from;to;au\nH;0;1;2.000\n", {}, "if it groups thousands"),
        ("hole,from,to,Ag_ppm\nH,0,1,2\n", {"grade": "Ag_ppm"}, "seems to be Ag, but it is valued as gold"),
    ],
)
def test_a_doubtful_assay_table_gets_a_warning(tmp_path, text, columns, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(GeooptWarning, match=message):
        read_table(tmp_path / "a.csv", "assay", columns)


def test_thousands_typed_as_text_are_told_from_stored_decimals(tmp_path):
    rows = [["hole", "x", "y", "z"], ["H", "1.000,5", "20.000", 1.125]]
    assert read_table(workbook(tmp_path / "c.xlsx", S=rows), "collar").iloc[0].tolist() == ["H", 1000.5, 20000, 1.125]
    rows[1][1] = 1000.5
    with pytest.warns(GeooptWarning, match="if it groups thousands"):
        read_table(workbook(tmp_path / "c.xlsx", S=rows), "collar")


def test_a_stray_cell_at_the_end_of_a_sheet_is_passed_over(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "s.xlsx", ["A1:D1"], S="Title\n" + STOPES))
    book.active["Z1048576"].number_format = "0.00"
    book.save(tmp_path / "s.xlsx")
    assert read_table(tmp_path / "s.xlsx", "stopes")["id"].tolist() == ["A", "B", "C"]


def test_a_decimal_comma_suits_a_table_with_no_numbers(tmp_path):
    assert len(load_study(write_study(tmp_path), {"files.decimal": ","}).mine.precedence) == 3


def test_a_vertical_hole_needs_no_azimuth():
    collar = pd.DataFrame({"hole": ["H"], "x": 0.0, "y": 0.0, "z": 0.0})
    assay = pd.DataFrame({"hole": ["H"], "from": 0.0, "to": 10.0, "grade": 1.0})
    survey = pd.DataFrame({"hole": ["H"], "depth": 0.0, "azimuth": np.nan, "dip": -90.0})
    assert geoopt.geostats.drillholes(collar, survey, assay).table["z"].item() == pytest.approx(-5)
    with pytest.raises(InputError, match="has no azimuth"):
        geoopt.geostats.drillholes(collar, survey.assign(dip=-60.0), assay)


def test_one_length_unit_governs_every_table_of_a_mine(tmp_path):
    blocks = [(x, y, z, 8 if x > 100 else 1) for x in range(-25, 400, 50) for y in (-25, 25) for z in (-25, 25)]
    stopes = "id,x,y,z,length,width,height,ore_t\nA,300,0,0,60,30,80,11000\n"
    write_study(tmp_path, stopes=stopes, precedence="before,after\nD,A\n", adjacency="a,b\n")
    pd.DataFrame(blocks, columns=["x", "y", "z", "au"]).to_csv(tmp_path / "blocks.csv", index=False)
    (tmp_path / "lines.csv").write_text("id,point,x,y,z\nD,1,0,0,0\nD,2,100,0,0\n")
    (tmp_path / "holes.csv").write_text("hole,x,y,z,azimuth,dip,length\nH,100,0,0,90,0,1000\n")
    named = {"grades": {"block_model": "blocks.csv"}, "mine.centre_lines": "lines.csv", "drilling.holes": "holes.csv"}
    study = load_study(tmp_path, named | {"mine.units": "ft"})
    assert study.grades.arrays["realizations"].item() == pytest.approx(8)
    assert study.mine.developments["line"].item()[1, 0] == pytest.approx(30.48)
    assert study.planned_holes[["x", "length_m"]].iloc[0].tolist() == pytest.approx([30.48, 304.8])


SPOILERS = [
    "",
    "n/a",
    "#DIV/0!",
    "(120.5)",
    "-1",
    "0",
    "1e400",
    "1e30",
    "inf",
    "nan",
    "1,5",
    "50%",
    "2027-01-01",
    "14 days",
]
SPOILERS += [
    "A",
    "id",
    "x",
    "lag",
    "unit",
    "²",
    "\x00",
    '"',
    "A,B",
    "0.5",
    "9" * 30,
    "(ft)",
    "type",
    "element",
    "1/1/9999",
]


def spoil(text, random):
    """One cell or heading replaced, or one row dropped, repeated or cut short."""
    rows = list(csv.reader(io.StringIO(text)))
    at, how = int(random.integers(len(rows))), random.random()
    if how < 0.8:
        rows[at][random.integers(len(rows[at]))] = str(random.choice(SPOILERS))
    else:
        rows[at : at + 1] = [[], [rows[at]] * 2, [rows[at][:-1]]][random.integers(3)]
    csv.writer(spoiled := io.StringIO(), escapechar="\\").writerows(rows)
    return spoiled.getvalue()


def study_of_given_grades(folder):
    stopes = with_column(with_column(STOPES, "earliest", "", "2028-01-01", 2), "rate_t", 9000, "", "900 t/d")
    precedence = with_column(with_column(TABLES["precedence"], "lag (d)", 0, 14, 400), "type", "FS", "SS", "")
    developments = with_column(TABLES["developments"], "cost_per_m", 4000)
    write_study(
        folder,
        stopes=stopes,
        precedence=precedence,
        developments=developments,
        done=HISTORY,
        mined="id,grade,sd\nA,7,0.5\n",
    )
    (folder / "study.toml").write_text(
        (folder / "study.toml").read_text().replace("periods = 12", "periods = 5\nstart = 2027-01-01")
    )
    return [["inspect"], ["check", str(folder / "done.csv")]]


def study_of_drilling(folder):
    holes = [f"H{n}" for n in range(4)]
    tables = {
        "collar": "hole,x,y,z,depth\n" + "".join(f"{hole},{20 * n},{n % 2},10,30\n" for n, hole in enumerate(holes)),
        "survey": "hole,depth,azimuth,dip\n" + "".join(f"{hole},0,10,-80\n" for hole in holes),
        "assay": "hole,from,to,au,unit\n"
        + "".join(f"{hole},{n},{n + 1},{n + 2},ppm\n" for hole in holes for n in (0, 1)),
        "stopes": STOPES,
    }
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    study = {"mine": {"stopes": "stopes.csv"}, "samples": {name: f"{name}.csv" for name in list(tables)[:3]}}
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return [["inspect"]]


def study_of_blocks(folder):
    blocks = [f"{x},0,0,40,20,30,2.8,{x + 1}\n" for x in (0, 40, 80)]
    (folder / "blocks.csv").write_text("x,y,z,dx,dy,dz,density,au\n" + "".join(blocks))
    (folder / "stopes.csv").write_text(STOPES)
    (folder / "study.toml").write_text('[mine]\nstopes = "stopes.csv"\n[grades]\nblock_model = "blocks.csv"\n')
    return [["estimate", "--out", str(folder / "out")]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("write", [study_of_given_grades, study_of_drilling, study_of_blocks])
def test_no_spoiled_table_lets_a_traceback_out(tmp_path, write, seed):
    commands, random = write(tmp_path), np.random.default_rng(seed)
    paths, statuses = sorted(tmp_path.glob("*.csv")), set()
    warnings.simplefilter("ignore")
    for trial in range(50):
        text = (path := paths[random.integers(len(paths))]).read_text()
        path.write_text(spoil(text, random) if trial else text)
        name, *more = commands[trial % len(commands)]
        ran = CliRunner().invoke(app, [name, str(tmp_path), *more])
        assert isinstance(ran.exception, SystemExit | None), f"{path.read_text()}\n{ran.exception!r}"
        assert ran.exit_code in ((0, 1, 2) if trial else (0,))
        statuses.add(ran.exit_code)
        path.write_text(text)
    assert {0, 2} <= statuses
