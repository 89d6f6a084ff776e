"""Loading a study: bad input is refused whole and early, and nothing depends on how the files were saved."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt import GeooptWarning, InputError, load_study
from geoopt.jobs.saving.estimates import estimate_files
from geoopt.settings import _keys
from geoopt.study.settings import StudySettings
from tests.builders import write_sample_study

ROOT = Path(__file__).parents[2]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.fixture
def sample_file(tmp_path):
    return write_sample_study(tmp_path / "samples")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"economics.price_per_ounce": 1}, "economics.price_per_ounce: unknown key; did you mean price_per_oz"),
        ({"limits.discount_rate": 0.1}, "did you mean economics.discount_rate"),
        ({"economic.price_per_oz": 1}, "did you mean economics"),
        (
            {"economics.discount_rate": 8},
            "discount_rate = 8: should be a fraction, not a percentage; did you mean 0.08",
        ),
        ({"economics.mining_recovery": 93}, "did you mean 0.93"),
        ({"economics.price_per_oz": [1, 2]}, "price_per_oz: the list has 2 values, but limits.periods is 5"),
        ({"economics.price_per_oz": "high"}, "should be a number"),
        ({"economics.price_per_oz": float("nan")}, "should be a number"),
        ({"limits.mining_t": {"min": 9, "max": 5}}, r"min \(9\) is above max \(5\)"),
        ({"limits.mining_t": -1}, "should not be negative"),
        ({"limits.periods": 1_000_000_000}, "less than or equal to 500"),
        ({"limits.periods": True}, "should be a number"),
        ({"simulation.realizations": 10**9}, "less than or equal to 10000"),
        ({"stockpiles": [{"name": "a"}, {"name": "a"}]}, "two stockpiles have the same name"),
        ({"stockpiles": [{"capacity_t": [1, 2]}]}, r"stockpiles\[1\].capacity_t: the list has 2"),
        ({"grades": None}, r"needs \[grades\] or \[samples\]"),
        ({"grades.ok": "absent.csv"}, "absent.csv: no such file"),
        ({"format_version": 2}, "needs a newer geoopt"),
    ],
)
def test_bad_settings(study_file, changes, message):
    with pytest.raises(InputError, match=message):
        load_study(study_file, changes)


def test_every_problem_is_listed_at_once(study_file):
    folder = study_file.parent
    (folder / "developments.csv").write_text("id,kind,level,length_m\nD,capital,1,10\nD,shaft,1,5\n")
    (folder / "precedence.csv").write_text("before,after\nS1,S2\nS2,S3\nS3,S1\nD,S9\n")
    edit(
        study_file,
        "[grades]",
        'developments = "developments.csv"\nprecedence = "precedence.csv"\n[economics]\ndiscount_rate = 8\n[grades]',
    )
    edit(folder / "stopes.csv", "24000.5", "-5")
    edit(folder / "stopes.csv", "S3,1,20.0", "S3,1,14.0")
    edit(folder / "realizations.csv", "S6,", "S5,")
    with pytest.raises(InputError) as error:
        load_study(study_file)
    expected = [
        "study.toml: economics.discount_rate = 8",
        "stopes.csv, row 2, column ore_t: -5 should not be negative",
        'stopes.csv, rows 3 and 4: stopes "S2" and "S3" overlap',
        'developments.csv, row 3, column id: "D" is repeated',
        'developments.csv, row 3, column kind: "shaft" should be one of',
        'precedence.csv, row 5, column after: "S9" is neither a stope nor a segment',
        "precedence.csv, rows 2, 3, 4: precedence runs in a cycle: S1 -> S2 -> S3 -> S1",
        'realizations.csv, row 7, column id: "S5" is repeated',
        'stopes.csv, row 7, column id: "S6" has no grades in',
    ]
    assert [part in problem for part, problem in zip(expected, error.value.problems, strict=True)] == [True] * len(
        expected
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discretization.cell_m": 0.001}, "nodes is more than the limit of 5,000,000; raise cell_m"),
        ({"discretization.cell_m": 1e-300}, "nodes is more than the limit"),
        ({"samples.composite_m": 1e-9}, "composites is more than the limit"),
        ({"samples.domains": [1]}, "has no column domain"),
        ({"samples.columns": {"x": "z", "z": "x"}}, "no sample is within .* of any stope"),
        ({"simulation.variogram": {"nugget": 40}}, "should add up to about 1"),
    ],
)
def test_bad_sample_studies(sample_file, changes, message):
    if "samples.columns" in changes:
        table = pd.read_csv(sample_file.with_name("samples.csv"))
        table.assign(z=table["z"] + 5000).to_csv(sample_file.with_name("samples.csv"), index=False)
    with pytest.raises(InputError, match=message):
        load_study(sample_file, changes)


def test_an_oversized_file_is_refused_unread(study_file):
    with study_file.with_name("ok.csv").open("wb") as file:
        file.truncate(1_000_000_001)
    with pytest.raises(InputError, match=r"bytes in .*ok.csv is more than the limit"):
        load_study(study_file)


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_by_notepad(study_file, codec):
    study_file.write_bytes(('title = "Côté"\n' + study_file.read_text()).replace("\n", "\r\n").encode(codec))
    assert load_study(study_file).settings.title == "Côté"


def test_limits_take_every_form_and_default_to_the_paper(study_file):
    changes = {
        "limits.mining_t": {"min": [0, 0, 1, 1, 2]},
        "limits.backfill_m3": [1, 2, 3, 4, 5],
        "limits.development_m.capital": 9,
    }
    bands = load_study(study_file, changes).problem().bands
    assert [side.tolist() for side in bands["mining_t"]] == [[0, 0, 1, 1, 2], [140_000] * 5]
    assert [bands[name].high[-1] for name in ("backfill_m3", "development_m.capital", "development_m.orepass")] == [
        5,
        9,
        143,
    ]


def test_settings_survive_being_written_out():
    settings = StudySettings(**tomllib.loads((ROOT / "data/gold/study.toml").read_text()))
    assert StudySettings(**tomllib.loads(settings.to_toml())) == settings


def test_every_setting_is_in_the_manual():
    manual = (ROOT / "docs/study-file.md").read_text(encoding="utf-8")
    assert [".".join(key) for key in _keys(StudySettings) if key[-1] not in manual] == []


def test_bundled_case_is_what_the_generator_writes(tmp_path):
    geoopt.write_example(tmp_path)
    assert (tmp_path / "study.toml").read_text() == (ROOT / "data/gold/study.toml").read_text()
    for name in ("stopes.csv", "samples.csv", "truth.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(ROOT / "data/gold" / name), atol=0.011)
    edit(tmp_path / "study.toml", "2000.0", "1800.0")
    with pytest.raises(InputError, match=r"study.toml: already exists"):
        geoopt.write_example(tmp_path)
    for path in geoopt.write_example(tmp_path / "vein", name="vein").parent.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(ROOT / "data/vein" / path.name), atol=0.11)


@pytest.mark.slow
def test_order_of_rows_changes_no_result(sample_file):
    before = estimate_files(geoopt.estimate(load_study(sample_file), checks=False))
    for path in sample_file.parent.glob("*.csv"):
        pd.read_csv(path, dtype=str).sample(frac=1, random_state=0).to_csv(path, index=False)
    assert estimate_files(geoopt.estimate(load_study(sample_file), checks=False)) == before


@pytest.mark.slow
def test_centroids_vary_more_than_whole_stopes(sample_file):
    study = load_study(sample_file, {"simulation.realizations": 60})
    blocks, centroids = (
        geoopt.estimate(each, checks=False) for each in (study, study.changed({"discretization.support": "centroid"}))
    )
    assert (centroids.realizations.std("realization") > 2 * blocks.realizations.std("realization")).all()
    assert (centroids.ok_variance > blocks.ok_variance).all()


def test_unsupported_stopes_and_capping_are_reported(sample_file):
    edit(sample_file.with_name("stopes.csv"), "62.5,0.0", "962.5,0.0")
    with pytest.warns(GeooptWarning, match="1 stopes have no sample in reach"):
        grades = geoopt.estimate(
            load_study(
                sample_file,
                {"samples.cap_grade": 4.0, "kriging.variogram": {"nugget": 1, "structures": [{"ranges": 80}]}},
            ),
            checks=False,
        )
    assert any(note.startswith("Capping at 4 g/t cuts") for note in grades.notes)
    assert np.isfinite(grades.ok).all()
    assert grades.realizations.max() <= 4


@pytest.mark.slow
def test_stopes_are_designed_from_drillhole_tables(tmp_path):
    random, holes = np.random.default_rng(0), [(f"{n:03d}", 12.0 * (n % 6), 12.0 * (n // 6)) for n in range(18)]
    pd.DataFrame([(*hole, 0) for hole in holes], columns=["BHID", "X", "Y", "Z"]).to_csv(
        tmp_path / "c.csv", index=False
    )
    pd.DataFrame([(name, 0, 0, -90) for name, *_ in holes], columns=["BHID", "AT", "AZ", "DIP"]).to_csv(
        tmp_path / "s.csv", index=False
    )
    rows = [
        (name, top, top + 2, 4000 * random.lognormal(0, 0.3), 1 + (20 <= top < 50))
        for name, *_ in holes
        for top in range(0, 70, 2)
    ]
    pd.DataFrame(rows, columns=["BHID", "FROM", "TO", "Au (ppb)", "Zone"]).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[samples]\ncollar = "c.csv"\nsurvey = "s.csv"\nassay = "a.csv"\ndomains = [2]\n'
        "[design]\nstope_m = [25, 11, 30]"
    )
    grades = geoopt.estimate(load_study(tmp_path, {"simulation.validation_realizations": 0}), checks=False)
    assert grades.mine.stopes["z"].tolist() == pytest.approx([-35] * len(grades.ok), abs=2.5)
    assert float(grades.ok.mean()) == pytest.approx(4.2, abs=0.2)


@pytest.mark.parametrize(
    ("folder", "settings", "count"),
    [
        (
            "wolfpass-cu-au",
            {"collar": "Wolfpass_collar.csv", "survey": "Wolfpass_survey.csv", "assay": "Wolfpass_WP_assay.csv"},
            8000,
        ),
        ("babbitt-cu-ni", {name: f"{name}_BABBITT.csv" for name in ("collar", "survey", "assay")}, 20_000),
    ],
)
def test_public_drilling_loads_as_it_is(reference, tmp_path, folder, settings, count):
    named = {key: str(reference / "data" / folder / name) for key, name in settings.items()}
    (tmp_path / "study.toml").write_text("")
    copper = {"columns": {"grade": "CU"}, "units": "ft"} if "babbitt" in folder else {}
    assert len(load_study(tmp_path, {"samples": named | copper}).samples) > count


@pytest.mark.slow
def test_lens_gets_designed_stopes_and_a_fitted_variogram(reference, tmp_path):
    (tmp_path / "study.toml").write_text(
        "simulation = { realizations = 10, validation_realizations = 0 }\ndiscretization.cell_m = 8"
    )
    study = load_study(
        tmp_path, {"samples": {"file": str(reference / "data/lens-drilling/samples.csv"), "domains": [4001]}}
    )
    assert (len(study.samples), study.samples.values.mean()) == (2600, pytest.approx(8.31, abs=0.005))
    grades = geoopt.estimate(study, checks=False)
    assert 100 < len(grades.mine.stopes) < 1000
    assert float(grades.etype.mean()) == pytest.approx(float(grades.ok.mean()), rel=0.07)
