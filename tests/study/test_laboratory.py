"""Drilling as laboratories and databases give it, through ``new``. All of it is synthetic."""

import numpy as np
import pandas as pd
import pytest

import geoopt
from tests.builders import stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

HOLES = [f"H{n}" for n in range(10)]
COLLAR = pd.DataFrame({"hole": HOLES, "x": np.arange(10) * 3.0, "y": np.arange(10) % 3, "z": 12.0, "az": 0, "dip": -90})
ASSAY = pd.DataFrame({"hole": np.repeat(HOLES, 10), "from": np.tile(np.arange(10.0), 10)}).eval("to = `from` + 1")
GRADES = np.random.default_rng(0).permutation(1 + np.arange(100) % 7 / 2)  # Their mean is 2.475.
GOLD = ASSAY.assign(Au=GRADES)


@pytest.fixture
def read(tmp_path):
    def read(assay, changes=None, **others):
        tables = {"stopes": stope_table([(0, 0, 0)]), "collar": COLLAR, "assay": assay} | others
        for name, table in tables.items():
            (tmp_path / f"{name}.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return geoopt.load_study(geoopt.new_study(tmp_path, [tmp_path / f"{n}.csv" for n in tables], changes=changes))

    return read


def means(study):
    return {
        name: own.samples.mean for name, own in zip(study.settings.tracked.names, study.assayed.by_metal, strict=True)
    }


def template():
    rows = "".join(f"D,{hole},{top},{bottom},{1000 * au}\n" for hole, top, bottom, au in GOLD.to_numpy())
    return f"H0002,Version,4\nH1000,Hole_id,From,To,Au\nH1001,,metres,metres,ppb\nH1002,,,,FA50\n{rows}EOF\n"


@pytest.mark.parametrize(
    "assay",
    [
        pd.concat([GOLD.assign(Kind="Core"), GOLD[:9].assign(Au=15.0, Kind="CRM", **{"from": np.nan, "to": np.nan})]),
        pd.concat([GOLD.assign(QC=""), GOLD[:9].assign(Au=0.001, QC="BLK")]),
        pd.concat([GOLD.assign(StandardID=""), GOLD[:9].assign(Au=9.0, StandardID="G310-6")]),
        pd.concat([GOLD.assign(Current="Y"), GOLD.assign(Au=9.0, Current="N")]),
        GOLD.assign(Lithology=np.where(GRADES > 3, "BLK", "SH"), Method="Standard"),
        ASSAY.assign(Au_AA23=np.where(GRADES > 3, ">3", GRADES), Au_GRA21=np.where(GRADES > 3, GRADES, np.nan)),
        ASSAY.assign(
            Au_FA_ppb=np.where(GRADES > 2, 1000 * GRADES, np.nan), Au_AR_ppm=np.where(GRADES > 2, np.nan, GRADES)
        ),
        ASSAY.assign(**{"Ley Oro (g/t)": GRADES, "Au_metal": 9.0, "Ag": np.nan, "Sn_ppm": 0.9, "Co_ppm": 25}),
        GOLD.assign(**{"SG (stones)": 2.7}),
        GOLD.to_csv(index=False).replace("Au\n", "Au\n-,m,m,n/a\n"),
        template(),
    ],
)
def test_gold_is_read_as_the_rock_has_it(read, assay):
    assert means(read(assay)) == pytest.approx({"": 2.475})


@pytest.mark.parametrize(
    ("copper", "percent"),
    [
        ({"Cu": [f"{grade}%" for grade in GRADES]}, 2.475),
        ({"Cu": 1e4 * GRADES, "Pb": np.arange(100) % 17 + 2}, 2.475),
        ({"Cu_ppm": np.minimum(1e4 * GRADES, 2e4), "Cu_OG46": np.where(GRADES >= 2, GRADES, np.nan)}, 2.475),
        ({"Cu_ppm": np.where(np.arange(100) % 2, -10, 19_995)}, 1.0),
    ],
)
def test_copper_keeps_its_unit(read, copper, percent):
    assert means(read(GOLD.assign(**copper))) == pytest.approx({"au": 2.475, "cu": percent})


def test_a_unit_that_cannot_be_known_is_asked_for(read):
    assay = ASSAY.assign(Cu=1e4 * GRADES, Zn=2 * GRADES + 0.1)
    with pytest.raises(geoopt.InputError, match=r"files\.units\.Zn is still to be chosen.*ppm \| %"):
        read(assay)
    assert means(read(assay, {"files.units.Zn": "%"})) == pytest.approx({"cu": 2.475, "zn": 5.05})


def test_a_metal_is_converted_to_the_oxide_that_the_study_sells(read):
    study = read(ASSAY.assign(U_ppm=1e4 * GRADES), {"metals.u3o8.price_per_lb": 60})
    assert means(study)["u3o8"] == pytest.approx(2.475 * (3 * 238.029 + 8 * 15.999) / (3 * 238.029), rel=1e-4)


BAD_ROWS = "H1,11,10,50\nH2,x,12,50\nLOST,0,1,50\nH3,10,11,VG\n"


def test_a_few_bad_rows_are_listed_and_left_out(read, tmp_path):
    study = read(GOLD.to_csv(index=False) + BAD_ROWS)
    listed = pd.read_csv(tmp_path / "set_aside.csv")
    assert (means(study), listed["row"].tolist()) == (pytest.approx({"": 2.475}), [102, 103, 104, 105])
    assert "has no collar" in listed["cause"][2]
    assert geoopt.inspect(tmp_path)["set_aside"] == listed.to_dict("records")


def test_many_bad_rows_are_refused_and_the_study_is_there_to_mend(read, tmp_path):
    with pytest.raises(geoopt.InputError, match=r"(?s)row 103.*% of it is at fault.*give the same command again"):
        read(GOLD.to_csv(index=False) + BAD_ROWS * 2)
    assert 'hole = "hole"' in (tmp_path / "study.toml").read_text()


def test_a_dyke_inside_a_rock_and_a_code_in_two_spellings(read):
    rows = [(hole, 0, 10, "wall." if hole == "H0" else "WALL") for hole in HOLES] + [(h, 2, 4, "DYKE") for h in HOLES]
    study = read(GOLD, {"samples.domains": ["DYKE"]}, log=pd.DataFrame(rows, columns=["hole", "from", "to", "Roca"]))
    assert (len(study.samples), {name: len(own) for name, own in study.walls.items()}) == (20, {"WALL": 80})


def test_collars_on_every_row_are_not_taken_for_the_samples_places(read, tmp_path):
    stope_table([(0, 0, 0)]).to_csv(tmp_path / "stopes.csv", index=False)
    GOLD.merge(COLLAR.assign(dip=-90.000004)).to_csv(tmp_path / "all.csv", index=False)
    path = geoopt.new_study(tmp_path, [tmp_path / "all.csv", tmp_path / "stopes.csv"])
    assert geoopt.load_study(path).samples.points[:, 2].mean() == pytest.approx(7)
    with pytest.raises(geoopt.InputError, match="the same all down each hole"):
        geoopt.load_study(path, {"samples": {"file": "all.csv"}})


@pytest.mark.parametrize(
    ("name", "heading", "metals"),
    [("Acme Co", "r1", []), ("Copper Hill", "r1", []), ("copper sims", "r1", ["cu"]), ("a", "Zn_pct", ["zn"])],
)
def test_a_files_name_gives_a_metal_only_if_it_says_nothing_else(tmp_path, name, heading, metals):
    stope_table([(0, 0, 0)]).to_csv(tmp_path / "stopes.csv", index=False)
    (tmp_path / f"{name}.csv").write_text(f"id,{heading},r2\nA,3,4\n" if heading == "r1" else f"id,{heading}\nA,3\n")
    assert list(geoopt.load_study(geoopt.new_study(tmp_path, list(tmp_path.glob("*.csv")))).settings.metals) == metals
