"""The block model, the statement and the classes."""

import itertools

import numpy as np
import pandas as pd
import pytest
import tomli_w

import geoopt
from geoopt.elements import GRAMS_PER_OUNCE
from geoopt.estimation.classes import relative_interval, suggested
from geoopt.files.storage import Folder
from geoopt.jobs.estimate import estimate_stage
from geoopt.mine.classes import CLASSES
from geoopt.progress import silent
from tests.builders import FREE, stope_table
from tests.estimation.test_bodies import VEIN_M3, write

pytestmark = pytest.mark.filterwarnings("ignore::geoopt.GeooptWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two veins of 6 and 9 g/t, with a crown that cuts into them."""
    folder = write(tmp_path_factory.mktemp("veins"))
    pd.DataFrame(itertools.product([-500, 500], [-500, 500], [60]), columns=list("xyz")).to_csv(folder / "ground.csv")
    changes = {"layout.surface": "ground.csv", "design.crown_m": 45, "economics.ore_loss": 0.05}
    changes |= {"design.overbreak_m": {"hanging": 0.5, "foot": 0.25}, "limits.periods": 4, "solver.work": 0.5}
    study = geoopt.load_study(folder, changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geoopt.report.page.draw", lambda *_, **__: {})
        geoopt.write_estimate(study, folder / "out")
    return study, folder / "out"


def stated(folder):
    return pd.read_csv(folder / "resources.csv").set_index(["cutoff", "body", "class"]).sort_index()


def test_the_statement_has_the_veins_tonnes_and_its_parts_add_up(saved):
    table = stated(saved[1])
    whole = table.loc[0].xs("all", level="class")
    assert whole.loc["east", "tonnes"] == pytest.approx(3 * VEIN_M3, rel=0.2)
    assert whole.loc["east", "grade"] == pytest.approx(9, rel=0.1)
    assert (whole["tonnes_p10"] < whole["tonnes_p90"]).all()
    assert (table["content"] * GRAMS_PER_OUNCE).tolist() == pytest.approx((table["tonnes"] * table["grade"]).tolist())
    parts = table.drop("all", level="body").drop("all", level="class")
    sums = table.xs(("all", "all"), level=["body", "class"])["tonnes"]
    assert parts.groupby("cutoff")["tonnes"].sum().tolist() == pytest.approx(sums.tolist())
    assert sums.is_monotonic_decreasing


@pytest.mark.parametrize("name", ["blocks.parquet", "mine.omf"])
def test_the_blocks_read_back_to_the_same_tonnes_and_metal(saved, tmp_path, name):
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"grades": {"block_model": str(saved[1] / name)}}))
    model, blocks = geoopt.load_study(tmp_path).block_model, pd.read_parquet(saved[1] / "blocks.parquet")
    tonnes, whole = (
        model.sizes[model.known].prod(axis=1) * model.density[model.known],
        stated(saved[1]).loc[0, "all", "all"],
    )
    assert model.grades.shape[1] == 1
    assert tonnes.sum() == pytest.approx((blocks["dx"] ** 3 * blocks["density"]).sum())
    assert blocks["ore_t"].sum() == pytest.approx(whole["tonnes"], abs=1)
    assert tonnes @ model.grades[model.known, 0] / GRAMS_PER_OUNCE == pytest.approx(whole["content"], rel=1e-5)
    assert np.bincount(model.classes[model.known], minlength=3).tolist() == [
        (blocks["class"] == c).sum() for c in CLASSES
    ]


def test_the_way_from_the_resource_to_the_feed_adds_up(saved):
    study, grades = saved[0], geoopt.load_estimate(saved[1])
    comparison = geoopt.Comparison(grades, {"stochastic": geoopt.optimize_quickly(study.problem(grades))})
    steps = comparison.resource_to_feed().set_index("step")
    assert steps.iloc[:-1].sum().tolist() == steps.loc["Feed"].tolist()
    assert steps.loc["Resource", "tonnes"] == pytest.approx(stated(saved[1]).loc[(0, "all", "all"), "tonnes"], abs=1)
    assert steps.loc["Feed", "tonnes"] == pytest.approx(comparison.plan().figures()["milled_t"], abs=1)
    assert steps.loc["Loss", "tonnes"] == pytest.approx(-0.05 * grades.mine.stopes["ore_t"].sum(), abs=1)
    assert (
        steps.loc["In the crown", "tonnes"]
        < -0.1 * steps.loc["Resource", "tonnes"]
        < 0
        < steps.loc["Dilution", "tonnes"]
    )
    shares = comparison.variance_shares()
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["shape"] > shares["grade"]  # The veins' grades hardly vary.


def write_blocks(folder, **study):
    """Three stopes of 1,000 t at 5 g/t: one measured, one that is inferred by two fifths, and one wholly."""
    blocks = pd.DataFrame(itertools.product(range(-4, 26, 2), range(-4, 6, 2), range(-4, 6, 2)), columns=list("xyz"))
    classes = np.where(blocks["x"] < 11, "Proven", "inferred")
    blocks.assign(au=5.0, density=1.0, RESCAT=classes).to_csv(folder / "blocks.csv", index=False)
    stope_table([(n, 0, 0) for n in range(3)]).to_csv(folder / "stopes.csv", index=False)
    study |= {"mine": {"stopes": "stopes.csv"}, "grades": {"block_model": "blocks.csv"}, "solver": {"work": 0.5}}
    (folder / "study.toml").write_text(tomli_w.dumps(study | {"economics": FREE | {"discount_rate": 0}}))
    return geoopt.load_study(folder)


def test_a_stope_holds_a_share_of_each_class_and_inferred_metal_can_count_as_nothing(tmp_path):
    study = write_blocks(tmp_path)
    table = geoopt.Comparison(study.grades, {"stochastic": geoopt.solve(study)}).by_class()
    assert table["ore_t"].tolist() == pytest.approx([1600, 0, 1400])
    result = geoopt.solve(study.changed({"classes.exclude_inferred": True}))
    assert result.values.replayed_npv == pytest.approx(1600 * 5)
    assert result.schedule.extracted.sum(axis=1).tolist() == pytest.approx([1, 1, 0])


def write_chain(folder, links, classes, extra=""):
    stope_table([(2 * n, 0, 0) for n in range(3)], **{"class": classes}).to_csv(folder / "stopes.csv", index=False)
    (folder / "grades.csv").write_text("id,grade\nA,5\nB,5\nC,5\n")
    (folder / "drives.csv").write_text("id,kind,level,length_m\nD,operational,1,10\n")
    (folder / "links.csv").write_text("before,after,lag\n" + links.replace(";", "\n"))
    money = FREE | {"development_cost_per_m": {"operational": 100}}
    study = {"mine": {"stopes": "stopes.csv", "developments": "drives.csv", "precedence": "links.csv"}}
    study |= {"grades": {"realizations": "grades.csv"}, "economics": money, "classes": {"exclude_inferred": True}}
    (folder / "study.toml").write_text(
        tomli_w.dumps(study | {"limits": {"periods": 4}, "solver": {"work": 0.5}}) + extra
    )
    study = geoopt.load_study(folder)
    return geoopt.Comparison(study.grades, {"stochastic": geoopt.solve(study)})


@pytest.mark.parametrize(
    ("links", "npv"),
    [("D,B,0;B,C,0", 9000 / 1.25), ("A,B,2;B,C,0", 5000 / 1.25 + 5000 / 1.25**3), ("B,D,0;D,C,0", 4000)],
)
def test_a_stope_inherits_what_a_left_out_one_waited_for(tmp_path, links, npv):
    comparison = write_chain(tmp_path, links, ["probable", "inferred", "proven"])
    assert comparison.plan().figures()["npv"] == pytest.approx(npv)
    assert any("cut off" in said for said in comparison.cautions()) == links.startswith("B")


def test_an_old_plan_keeps_no_inferred_stope_in(tmp_path):
    (tmp_path / "old.csv").write_text("period,activity,id,amount\n1,extract,A,1\n1,process,A,1\n2,extract,B,1\n")
    extra = '[actuals]\nfile = "old.csv"\nthrough = 1\nfilled = false\n'
    comparison = write_chain(tmp_path, "", ["inferred", "inferred", "measured"], extra)
    assert comparison.schedule("stochastic").extracted.sum(axis=1).tolist() == pytest.approx([1, 0, 1])


@pytest.mark.parametrize("count", [10, 20, 50])
def test_few_realizations_do_not_narrow_an_interval(count):
    amounts = 1 + np.random.default_rng(0).normal(size=(20_000, count)) * 0.175 / 1.645
    assert relative_interval(amounts).mean() == pytest.approx(0.175, abs=0.002)


def test_classes_worsen_with_the_error_and_ignore_order_and_unit():
    random = np.random.default_rng(0)
    places = 10.0 * np.array(list(itertools.product(range(60), [0], range(20))))
    tonnes = np.full(len(places), 3000.0)
    value = 1 + places[:, :1] / 590 * (0.12 * random.normal(size=200) + 0.6 * random.normal(size=(len(places), 200)))
    ranks = suggested(places, tonnes, value)
    assert (ranks[places[:, 0] < 150] == 0).all()
    assert (ranks[places[:, 0] > 520] == 2).all()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("geoopt.estimation.classes._MOST_PIECES", 500)
        assert (suggested(places, tonnes, value) == ranks).mean() > 0.9
    order = random.permutation(len(places))
    assert (suggested(places[order], tonnes, 7 * value[order]) == ranks[order]).mean() > 0.98


def test_neither_the_mill_nor_the_price_changes_a_class(study_file):
    grades = pd.DataFrame(np.random.default_rng(0).normal(4, np.linspace(0.05, 1.5, 6), (40, 6)).T.clip(0)).add_prefix(
        "r"
    )
    grades.set_axis(pd.Index([f"S{n}" for n in range(1, 7)], name="id")).to_csv(study_file.parent / "realizations.csv")

    def classes(changes):
        study = geoopt.load_study(study_file, changes)
        result = geoopt.optimize_quickly(study.problem(), geoopt.Effort(work=0.1))
        return geoopt.Comparison(study.grades, {"stochastic": result}).classes().tolist()

    usual = classes({})
    assert len(set(usual)) > 1
    assert classes({"limits.processing_t": 200_000, "economics.price_per_oz": 4000}) == usual


def test_given_stopes_are_stated_on_their_block_model_and_again_at_a_new_cutoff(tmp_path):
    study = write_blocks(tmp_path)
    for cutoff in (2.0, 6.0):
        estimate_stage(study.changed({"design.cutoff_grade": cutoff}), Folder(tmp_path / "out"), silent)
        table = stated(tmp_path / "out")["tonnes"]
        assert table[cutoff, "all", "all"] == pytest.approx(3000 if cutoff < 5 else 0)
        assert table[0, "all", "inferred"] == pytest.approx(1400)
    assert len(geoopt.load_estimate(tmp_path / "out").blocks) == 375
