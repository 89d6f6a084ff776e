import shutil

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.economics.rules_of_thumb import taylor_rate_t
from geoopt.mine.sequence import stacked_pairs
from tests.builders import write_small_study

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")


def anonymous(files, folder):
    """Copies under names that tell nothing."""
    return [shutil.copy(file, folder / f"export{number}{file.suffix}") for number, file in enumerate(files)]


def test_a_stray_table_is_left_out_and_two_for_one_role_are_marked(study_file, tmp_path):
    (stray := tmp_path / "lunch.csv").write_text("dish,price\nsoup,4\n")
    files = [
        *anonymous([study_file.parent / "stopes.csv"] * 2, tmp_path),
        study_file.parent / "realizations.csv",
        stray,
    ]
    with pytest.warns(geoopt.GeooptWarning, match=r"lunch\.csv was left out"):
        path = geoopt.new_study(tmp_path / "new", files)
    with pytest.raises(geoopt.InputError, match=r"mine\.stopes is still to be chosen.*export0\.csv \| .*export1"):
        geoopt.load_study(path)
    path.write_text(path.read_text().replace("CHOOSE: ../export0.csv | ", ""))
    study = geoopt.load_study(geoopt.new_study(tmp_path / "new", files, changes={"economics.price_per_oz": 3000}))
    assert (study.settings.mine.stopes, study.settings.economics.price_per_oz) == ("../export1.csv", 3000)
    assert "economics.price_per_oz" not in study.placeholders
    assert {"economics.discount_rate"} == {"economics.discount_rate", "limits.processing_t"} & set(study.placeholders)


def test_a_study_of_given_stopes_is_sized_by_taylor_mined_upward_and_never_replaced(tmp_path):
    files = list(write_small_study(tmp_path / "data", levels=3, per_level=4).parent.glob("*.csv"))
    study = geoopt.load_study(geoopt.new_study(tmp_path / "new", files))
    limits, mine = study.settings.limits, study.mine
    assert (limits.per, limits.period_months) == ("year", 3)
    assert limits.processing_t.max == pytest.approx(taylor_rate_t(12 * 24000.5 * 1.05), rel=0.01)
    assert {"economics.capital_cost", "economics.price_per_oz", "economics.fixed_cost"} <= set(study.placeholders)
    assert study.grades.arrays.keys() == {"realizations", "validation", "ok", "etype"}
    pairs = stacked_pairs(mine.stopes, mine.adjacent_pairs)
    assert len(pairs) == 8
    assert all(mine.ancestors(upper)[lower] for lower, upper in pairs)
    assert geoopt.solve(study, effort=geoopt.Effort(work=0.3)).schedule.extracted.sum() > 6
    with pytest.raises(geoopt.InputError, match="already exists"):
        geoopt.new_study(tmp_path / "new", files)


def test_the_metals_of_a_long_table_are_found_in_its_column_of_elements(study_file, tmp_path):
    assays = [("Cu", "%", 1.5), ("Gold", "ppb", 800), ("As", "ppm", 90)]
    rows = [
        (f"H{n}", 7.0 * n, n % 3, -n, metal, unit, mean * (0.5 + n % 2))
        for n in range(12)
        for metal, unit, mean in assays
    ]
    long = pd.DataFrame(rows, columns=["Hole", "X", "Y", "Z", "ChemCode", "UOM", "Result"])
    long.to_csv(tmp_path / "assays.csv", index=False)
    path = geoopt.new_study(tmp_path / "new", [study_file.parent / "stopes.csv", tmp_path / "assays.csv"])
    study = geoopt.load_study(path)
    means = {name: own.samples.mean for name, own in zip(study.settings.metals, study.assayed.by_metal, strict=True)}
    assert means == pytest.approx({"cu": 1.5, "au": 0.8})
    assert "As is seldom sold" in path.read_text()


def test_a_column_of_units_does_not_hide_a_table_of_samples(study_file, tmp_path):
    points = pd.DataFrame(np.random.default_rng(0).uniform(0, 99, (30, 3)), columns=["X (m)", "Y (m)", "Z (m)"])
    points.assign(Cu=np.linspace(1, 2, 30), Units="%", Commodity="Zn").to_csv(tmp_path / "points.csv", index=False)
    settings = geoopt.load_study(
        geoopt.new_study(tmp_path, [tmp_path / "points.csv", study_file.parent / "stopes.csv"])
    ).settings
    assert (settings.samples.file, list(settings.metals)) == ("points.csv", ["cu"])


@pytest.mark.slow
def test_a_block_model_gets_stopes_and_a_decline_from_its_topography(tmp_path):
    x, y, z = (np.indices((16, 6, 12)).reshape(3, -1) + 0.5) * 5
    pd.DataFrame({"X": x, "Y": y, "Z": z, "AU": np.where(abs(y - 15) < 5, 6.0, 0.1)}).to_csv(
        tmp_path / "model.csv", index=False
    )
    east, north = np.indices((9, 9)).reshape(2, -1) * 50.0 - 150
    pd.DataFrame({"X": east, "Y": north, "Z": 140.0}).to_csv(tmp_path / "ground.csv", index=False)
    study = geoopt.load_study(geoopt.new_study(tmp_path, [tmp_path / "ground.csv", tmp_path / "model.csv"]))
    segments = geoopt.estimate(study).mine.developments
    for kind in ("capital", "ventilation"):
        assert np.vstack(segments["line"][segments["kind"] == kind].tolist())[:, 2].max() == pytest.approx(140)


@pytest.mark.parametrize("case", ["planner-network", "lens-mine"])
@pytest.mark.slow
def test_a_planners_tables_give_the_same_mine_as_their_own_study(reference, tmp_path, case):
    known = geoopt.load_study(reference / "cases" / case)
    files = [path for path in known.inputs.values() if path.suffix != ".toml"]
    mine = geoopt.load_study(geoopt.new_study(tmp_path, files)).mine
    assert (mine.activity_ids, len(mine.links.before)) == (known.mine.activity_ids, len(known.mine.links.before))
