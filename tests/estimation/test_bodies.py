"""Whole studies of two synthetic veins that strike at right angles, whose tonnes and metal are known by hand."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import geoopt
from geoopt.access.ore_drives import whole_ore_t
from geoopt.design.candidates import drawn_in_blocks
from geoopt.design.zones import zones_of_blocks
from geoopt.estimation.grouping import alike_ores
from geoopt.estimation.rock import simulated_rock
from geoopt.files.drawings import solids_text
from geoopt.geostats import Samples
from geoopt.jobs.estimate import assayed_of, estimate_key, methods_of
from geoopt.mine.geometry import corners, overlapping_pairs, solids_of
from geoopt.mine.solids import Solid
from geoopt.progress import silent
from tests.builders import stope_table

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")

VEIN_M3 = 100 * 80 * 6
FEET = 0.3048


def write(folder, code=lambda vein, number: "QV", unit=1.0, log=True):
    """Each vein is hit by 20 level holes and missed by 22. One more hole has rich ore of its own, far away."""
    random, collars, assays, logged = np.random.default_rng(0), [], [], []
    places = [(along, z) for along in range(-60, 61, 20) for z in range(-50, 51, 20)]
    holes = [("A", (along, -30, z), 0, abs(along) < 50 and abs(z) < 40) for along, z in places]
    holes += [("B", (270, along, z + 7), 90, abs(along) < 50 and abs(z) < 40) for along, z in places]
    for number, (vein, place, azimuth, hits) in enumerate([*holes, ("C", (-400, 300, 0), 0, True)]):
        collars.append((hole := f"{vein}{number}", *np.divide(place, unit), azimuth, 0, 60 / unit))
        for top in range(25, 35) if hits else ():
            grade = ({"A": 6, "B": 9, "C": 30}[vein] if 27 <= top < 33 else 0.1) * random.lognormal(-0.02, 0.2)
            assays.append((hole, top / unit, (top + 1) / unit, grade, grade / 4))
        logged += [(hole, 27 / unit, 33 / unit, code(vein, number))] if hits else []
    pd.DataFrame(collars, columns="hole x y z azimuth dip max_depth".split()).to_csv(folder / "collar.csv", index=False)
    pd.DataFrame(assays, columns="hole from to au_ppm cu_pct".split()).to_csv(folder / "assay.csv", index=False)
    pd.DataFrame(logged, columns="hole from to domain".split()).to_csv(folder / "log.csv", index=False)
    samples = {
        "collar": "collar.csv",
        "assay": "assay.csv",
        "dip_down": "negative",
        "units": "m" if unit == 1 else "ft",
    }
    document = {
        "samples": samples | ({"intervals": "log.csv"} if log else {}),
        "simulation": {"realizations": 12, "validation_realizations": 12, "variogram_draws": []},
        "design": {"density_t_m3": 3.0, "azimuth": 90, "section_m": 20},
        "bodies": {"east": {"design": {"azimuth": 0}}},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(document))
    return folder


def estimated(folder, changes=None):
    return geoopt.estimate(geoopt.load_study(folder, changes), checks=False)


def metal_kg(grades):
    stopes = grades.mine.stopes
    return (
        (whole_ore_t(grades.mine) * grades.of_stopes().each_metal()[0].table()["etype"] / 1e3)
        .set_axis(stopes.index)
        .groupby(stopes["body"])
        .sum()
        .to_dict()
    )


def tonnes(grades):
    return grades.mine.hoisted_t.sum()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("veins"))
    geoopt.write_estimate(geoopt.load_study(folder, {"design.azimuth": None, "bodies": None}), folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def plain(saved):
    return estimated(saved.parent)


def test_each_vein_gets_stopes_in_its_own_strike_on_shared_levels(saved):
    grades, bodies = geoopt.load_estimate(saved), pd.read_csv(saved / "bodies.csv", index_col="body")
    stopes = grades.mine.stopes
    assert (bodies["strike"] % 180).to_dict() == {"west": 90, "east": 0}
    assert bodies[["holes", "dip"]].to_numpy().tolist() == [[20, 90]] * 2
    assert bodies["tonnes"].tolist() == pytest.approx([3 * VEIN_M3] * 2, rel=0.12)
    assert metal_kg(grades) == pytest.approx({"west": 18e-3 * VEIN_M3, "east": 27e-3 * VEIN_M3}, rel=0.2)
    assert abs(np.cos(np.radians(stopes["azimuth"]))).groupby(stopes["body"]).mean().round(1).to_dict() == {
        "east": 1,
        "west": 0,
    }
    floors = np.array([solid.bounds[0, 2] for solid in solids_of(stopes)])
    assert (floors - floors[0] + 1) % 20 == pytest.approx(1, abs=1e-3)
    assert pd.Series(floors).groupby(stopes["level"].to_numpy()).agg(np.ptp).max() < 1e-3
    assert not len(overlapping_pairs(stopes))
    assert grades.bodies["east"][0].contains(np.array([[300, 0, 0], [310, 0, 0.0]])).tolist() == [True, False]


def test_the_report_has_sections_a_verdict_for_each_body_and_the_rich_hole_that_was_left_out(saved):
    page, grades = (saved / "report.html").read_text(encoding="utf-8"), geoopt.load_estimate(saved)
    assert all(words in page for words in ('id="body_sections"', "Body west: ", "Body east: ", "minor-1 (C84)"))
    missed = grades.checks.intercepts.dropna(subset="reason").iloc[0]
    assert (missed["hole"], missed["length_m"], missed["reason"][:13]) == ("C84", 6, "too few holes")
    crossings = grades.checks.crossings
    assert (crossings["ore_m"] == 6).sum() == 40 and (crossings["ore_m"] == 0).any()
    assert {"body", "stope", "hole", "assay", "hit", "miss"} == set(geoopt.report.body_sections.data(grades)["kind"])


@pytest.mark.parametrize(
    "how",
    [
        {"code": lambda vein, number: f"V{number % 5}"},
        {"log": False},
        pytest.param({"unit": FEET}, marks=pytest.mark.slow),
    ],
)
def test_codes_a_log_and_the_unit_of_length_do_not_matter(plain, tmp_path, how):
    other = estimated(write(tmp_path, **how))
    assert tonnes(other) == pytest.approx(tonnes(plain), rel=0.03)
    assert metal_kg(other) == pytest.approx(metal_kg(plain), rel=0.03)


@pytest.mark.slow
def test_domains_that_are_kept_apart_still_hold_all_the_ore(plain, tmp_path):
    apart = estimated(write(tmp_path, lambda vein, number: f"V{number % 2}"), {"samples.pool_domains": False})
    assert any("V0 in west" in note for note in apart.notes)
    assert tonnes(apart) == pytest.approx(tonnes(plain), rel=0.03)


@pytest.mark.slow
def test_densities_by_domain_weigh_the_metal_and_each_body_keeps_its_own_design(plain, tmp_path):
    changes = {"samples.groups": {"heavy": ["B*"]}, "design.density_t_m3": {"heavy": 4.5, "ore": 3.0, "wall": 2.0}}
    changes |= {"bodies.rich": {"domains": ["heavy"], "design": {"azimuth": 0, "section_m": 10}}, "bodies.east": None}
    grades = estimated(write(tmp_path, lambda vein, number: f"{vein}{number % 3}"), changes)
    assert grades.mine.stopes.groupby("body")["length_m"].mean().round().to_dict() == {"other": 20, "rich": 10}
    assert metal_kg(grades)["rich"] == pytest.approx(1.5 * metal_kg(plain)["east"], rel=0.1)
    density = grades.mine.stopes.assign(ore_t=whole_ore_t(grades.mine)).eval(
        "(ore_t + waste_t) / length_m / width_m / height_m"
    )
    assert density.groupby(grades.mine.stopes["body"]).max().to_dict() == pytest.approx(
        {"other": 3, "rich": 4.5}, rel=0.06
    )
    assert density.min() < 2.9


@pytest.mark.slow
def test_a_wireframe_gives_a_shape_to_ore_in_one_hole_and_given_stopes_are_weighed(tmp_path):
    box = stope_table([(0, 0, 0)]).assign(x=-400, y=330, z=0, length_m=20, width_m=6, height_m=20)
    stope = Solid.of_corners(corners(box.assign(width_m=12))[0])
    (write(tmp_path) / "pod.obj").write_text(solids_text([("pod", Solid.of_corners(corners(box)[0]))]))
    (tmp_path / "stopes.obj").write_text(solids_text([("S", stope)]))
    changes = {"bodies": {"pod": {"wireframe": "pod.obj"}}, "mine.solids": "stopes.obj", "samples.unsampled": "barren"}
    grades = estimated(tmp_path, changes | {"design.density_t_m3": {"ore": 4.0, "wall": 2.0}})
    assert grades.mine.stopes["ore_t"].item() == pytest.approx(2400 * 4 + 2400 * 2, rel=0.02)
    assert grades.arrays.etype.item() == pytest.approx(30 * 4 / 6, rel=0.15)


@pytest.mark.slow
def test_metals_are_designed_alike_by_estimate_and_by_scope_and_are_scored_on_left_out_holes(tmp_path):
    metals = {"au": {"price_per_oz": 2000}, "cu": {"price_per_lb": 4.0}}
    study = geoopt.load_study(write(tmp_path), {"metals": metals})
    grades = geoopt.estimate(study, checks=False)
    assert grades.arrays.etype[:, 0] / grades.arrays.etype[:, 1] == pytest.approx(4, rel=0.1)
    scoped = simulated_rock(assayed_of(study), methods_of(study), silent).designed(methods_of(study))
    assert metal_kg(scoped) == pytest.approx(metal_kg(grades), rel=0.06)
    scores = geoopt.holdout(study, folds=4).body_scores().query("metal == 'cu'").set_index("body")
    assert scores["hits"].to_dict() == {"west": 20, "east": 20, "all": 40}
    assert abs(scores.loc["all", "metal_bias"]) < 0.25 and scores.loc["all", "holes"] > 40


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples.groups": {"ore": ["QV", "X*"]}}, r'log.csv: has no code "X\*"'),
        ({"bodies.a.holes": ["Z9"]}, "bodies.a.holes.*no hole Z9"),
        ({"bodies.a.domains": ["BX"]}, "bodies.a.domains.*no domain BX"),
        ({"bodies.east.design.level_m": 0}, "bodies.east.design.level_m"),
        ({"bodies.east.design.cutoff_value": 90}, "unit of the cut-off"),
        ({"design.density_t_m3": {"BX": 3}}, "no domain BX"),
        ({"design.density_t_m3": {"QV": 3}}, 'give one as "wall"'),
        ({"bodies.north.design.level_m": 25}, "bodies.north: needs domains"),
        ({"kriging.by_domain.lode.neighbours": 9}, "by_domain.lode"),
    ],
)
def test_what_the_drilling_does_not_have_is_refused(tmp_path, changes, words):
    with pytest.raises(geoopt.InputError, match=words):
        estimated(write(tmp_path), changes)


def test_a_new_barren_hole_or_body_makes_a_saved_estimate_stale(tmp_path):
    keys = {estimate_key(geoopt.load_study(write(tmp_path), changes)) for changes in ({}, {"bodies.a.holes": ["A8"]})}
    collars = pd.read_csv(tmp_path / "collar.csv")
    collars.assign(x=collars["x"] + (collars.index == 0)).to_csv(tmp_path / "collar.csv", index=False)
    assert len(keys | {estimate_key(geoopt.load_study(tmp_path))}) == 3


def test_pooled_domains_take_in_no_unlogged_waste(tmp_path):
    table = pd.DataFrame({"x": range(9), "y": 0, "z": 0, "au": [4, 5, 6, 5, 6, 7, 0, 0.1, 0]})
    table.assign(domain=[*"AAABBB", "", "", ""]).to_csv(tmp_path / "samples.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'samples = { file = "samples.csv", domains = ["A", "B"], pool_domains = true }'
    )
    (pool,) = geoopt.load_study(tmp_path).domains.values()
    assert (len(pool), pool.mean) == (6, 5.5)


def test_domains_are_pooled_unless_they_clearly_differ():
    def samples(mean, holes):
        return Samples(np.c_[np.arange(holes), np.full(holes, mean)], mean * np.resize([0.8, 1.2], holes))

    ores = {"a": samples(5, 20), "b": samples(6, 20), "rich": samples(12, 20), "rare": samples(30, 2)}
    assert alike_ores(ores) == [["a", "b"], ["rich", "rare"]]


def test_a_block_model_of_two_veins_is_designed_as_two_bodies():
    along, across, up = (np.indices((30, 3, 20)).reshape(3, -1) + 0.5) * 2
    model = geoopt.BlockModel(np.r_[np.c_[along, across, up], np.c_[across + 200, along, up]], 2.0, np.full(3600, 6.0))
    stopes = drawn_in_blocks(zones_of_blocks(model, model.grades[:, 0], geoopt.Design()), geoopt.Design(), 5)[0].stopes
    assert stopes.groupby("body")["azimuth"].mean().to_dict() == {"east": 0, "west": 90}
    assert stopes["ore_t"].sum() == pytest.approx(2 * 60 * 6 * 40 * 2.9, rel=0.03)
