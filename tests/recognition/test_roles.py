"""With meaningless headings and names, drilling is read as before, or exactly what cannot be known is marked."""

import numpy as np
import pandas as pd
import pytest

import geoopt
from geoopt.files.tables.analytes import analyte_of
from geoopt.files.tables.options import Files
from geoopt.recognition.sources import recognise

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")


def database(random):
    """Synthetic tables whose headings are their roles, in one of several habits."""
    count, origin = int(random.integers(15, 60)), [(450_000, 6_500_000), (2_296_000, 414_000), (5000, 8000)]
    holes = [np.arange(1001, 1001 + count), [f"DD-{n:03d}" for n in range(count)]][random.integers(2)]
    plan, lengths = random.uniform(0, 800, (count, 2)), random.uniform(80, 400, count).round(1)
    collar = pd.DataFrame(plan + origin[random.integers(3)], columns=["x", "y"]).round(2).assign(hole=holes)
    collar = collar.assign(z=(600 + 30 * np.sin(plan[:, 0] / 300) + 0.05 * plan[:, 1]).round(2), rig="A")
    collar = collar.assign(max_depth=lengths, lot=random.random(count)) if random.random() < 0.5 else collar
    down, step, stations, assays, log = random.choice([-1, 1]), random.choice([1.0, 1.5, 3.0]), [], [], []
    for hole, length in zip(holes, lengths, strict=True):
        azimuth, dip = random.uniform(100, 350), random.uniform(45, 85)
        stations += [(hole, at, azimuth + at / 100, down * (dip - at / 200)) for at in np.arange(0, length, 30)]
        tops = np.arange(round(random.uniform(0, length / 2)), length - step, step)
        assays += [(hole, top, top + step, *random.lognormal(0, 1, 2)) for top in tops if random.random() < 0.8]
        contacts = np.r_[0, np.sort(random.uniform(0, length, 4)), length]
        log += [(hole, *contacts[n : n + 2], random.choice(["BAS", "VN", "SH"])) for n in range(5)]
    return {
        "collar": collar,
        "survey": pd.DataFrame(stations, columns=["hole", "depth", "azimuth", "dip"]).round(1),
        "assay": pd.DataFrame(assays, columns=["hole", "from", "to", "Au_ppm", "Cu_pct"]).round(2),
        "intervals": pd.DataFrame(log, columns=["hole", "from", "to", "domain"]).round(1),
    }


def disguised(tables, folder, random):
    """The files, and for each table the true heading behind each false one."""
    paths, truths = {}, {}
    for number, (role, table) in enumerate(tables.items()):
        false = {name: "".join(random.choice(list("qjkv"), 9)) for name in table if not analyte_of(name)}
        paths[role], truths[role] = folder / f"{random.integers(1000)}-{number}.csv", {v: k for k, v in false.items()}
        table.rename(columns=false).iloc[:, random.permutation(table.shape[1])].to_csv(paths[role], index=False)
    return paths, truths


def roles_found(paths, truths, more=()):
    sources = {source.role: source for source in recognise([*sorted(paths.values()), *more], Files())}
    assert {role: sources[f"samples.{role}"].path for role in paths} == paths
    return {
        role: {name: sorted(truths[role][heading] for heading in found) for name, found in columns.items()}
        for role, columns in ((role, sources[f"samples.{role}"].columns) for role in paths)
    }


def doubts(found):
    return {name: options for columns in found.values() for name, options in columns.items() if options != [name]}


@pytest.mark.parametrize("seed", range(12))
def test_only_east_and_north_are_left_open(tmp_path, seed):
    random = np.random.default_rng(seed)
    found = roles_found(*disguised(database(random), tmp_path, random))
    assert doubts(found) == {"x": ["x", "y"], "y": ["x", "y"]}
    assert set(found["survey"]) == {"hole", "depth", "azimuth", "dip"}


def test_a_topography_tells_east_from_north_and_steep_shallow_angles_stay_open(tmp_path):
    tables = database(random := np.random.default_rng(0))
    tables["collar"][["x", "y", "z"]].to_csv(tmp_path / "ground.xyz", sep=" ", header=False, index=False)
    tables["survey"] = tables["survey"].assign(
        azimuth=lambda rows: rows["azimuth"] / 5, dip=lambda rows: abs(rows["dip"])
    )
    found = roles_found(*disguised(tables, tmp_path, random), [tmp_path / "ground.xyz"])
    assert doubts(found) == {"azimuth": ["azimuth", "dip"], "dip": ["azimuth", "dip"]}


REAL = {
    "tom-zn-pb-ag": ("collar", "survey", "assay", "interp"),
    "wolfpass-cu-au": ("Wolfpass_collar", "Wolfpass_survey", "Wolfpass_WP_assay", "Wolfpass_WP_lith"),
    "babbitt-cu-ni": ("collar_BABBITT", "survey_BABBITT", "assay_BABBITT"),
    "vein": ("collar", "survey", "assay"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_databases_in_disguise(reference, tmp_path, name):
    folder = geoopt.write_example(tmp_path / name, name=name).parent if name == "vein" else reference / "data" / name
    paths = dict(
        zip(("collar", "survey", "assay", "intervals"), (folder / f"{n}.csv" for n in REAL[name]), strict=False)
    )
    plain = {source.role: source.columns for source in recognise(list(paths.values()), Files())}
    assert all(len(options) == 1 for columns in plain.values() for options in columns.values())
    tables = {role: pd.read_csv(path, dtype=str, keep_default_na=False) for role, path in paths.items()}
    for role, columns in roles_found(*disguised(tables, tmp_path, np.random.default_rng(1))).items():
        known = plain[f"samples.{role}"]
        for column in set(known) - {"domain"}:
            assert columns[column] == (sorted(known["x"] + known["y"]) if column in "xy" else known[column])
