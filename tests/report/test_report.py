import html
import io
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib import pyplot

import geoopt
from geoopt.comparison.fairness import Solve
from geoopt.examples.gold import TABLE_1
from geoopt.report.page import _charts_of_schedules, all_of, charts_of_grades
from geoopt.report.tables import latex, spreadsheet_csv
from tests.builders import AWKWARD, tiny, write_sample_study

DRIVE_THE_SLIDER = """<script>
const seen = [];
for (const period of [1, 2, 3, 4, 5, 6]) {
  slider.value = period;
  slider.dispatchEvent(new Event("input"));
  seen.push(document.querySelectorAll("#mine .mining").length);
}
colouring.value = "period";
colouring.dispatchEvent(new Event("input"));
onload = () => document.title = JSON.stringify({seen,
  firstScreen: [document.getElementById("decision").getBoundingClientRect().bottom, innerHeight],
  decision: document.getElementById("decision").innerText,
  colouredBy: turnable.data[0].colorbar.title.text,
  broken: [...document.images].filter(image => !image.naturalWidth).length,
  names: [...document.querySelectorAll("#mine title")].map(title => title.textContent.split(": ")[0]),
  turned: [turnable.data.filter(trace => trace.type === "mesh3d").reduce((sum, trace) => sum + trace.i.length, 0),
           turnable.querySelectorAll("canvas").length > 0],
  markup: document.querySelectorAll("b, i").length});
</script>"""
OF_A_FULLER_STUDY = ("npv_variance", "plant_feed", "resource_curves", "resource_to_feed")


@pytest.fixture(scope="module")
def redrawn(saved_run, tmp_path_factory):
    folder = shutil.copytree(saved_run, tmp_path_factory.mktemp("report") / "run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Solve, "run", None)
        geoopt.write_report(folder)
    return folder


@pytest.mark.filterwarnings("ignore:the variogram fits poorly")
@pytest.mark.slow
@pytest.mark.xdist_group("redrawn")
def test_every_figure_comes_as_png_pdf_and_its_numbers(redrawn, tmp_path):
    files = {path.name: path.read_bytes() for path in (redrawn / "figures").iterdir()}
    # No schedule of the saved run uses its pile, so those two figures come from one that does.
    piled = geoopt.optimize(tiny([1], piles=[{"reclaim_grade": 1}], processing_t=500, extraction_periods=1))
    files |= geoopt.report.stockpile_flows.files(piled) | geoopt.report.stockpile_inventory.files(piled)
    # Its fitted range is also shorter than the spacing of its nodes, which leaves no variogram to reproduce.
    study = geoopt.load_study(write_sample_study(tmp_path), {"simulation.variogram": TABLE_1})
    files |= geoopt.report.variogram_reproduction.files(geoopt.estimate(study))
    blocks = pd.DataFrame([(x, y, z, 9) for x in range(1, 30, 2) for y in (1, 3, 5) for z in range(1, 20, 2)])
    blocks.set_axis(["x", "y", "z", "au"], axis=1).to_csv(tmp_path / "blocks.csv", index=False)
    (tmp_path / "study.toml").write_text('grades.block_model = "blocks.csv"')
    designed = geoopt.estimate(geoopt.load_study(tmp_path))
    files |= {
        name: content
        for chart in charts_of_grades(designed)["design"]
        for name, content in chart.files(designed).items()
    }
    by_section = _charts_of_schedules(designed) | charts_of_grades(designed) | {"actuals": [], "prices": []}
    by_section |= {"bodies": [], "stability": []}  # Their own tests have the drilling and the rock for these.
    elsewhere = ("cross_plots", "metal_known", "development_layout", "resource_classes", *OF_A_FULLER_STUDY)
    assert all(getattr(geoopt.report, chart.name) is chart for chart in all_of(by_section))
    for chart in (chart for chart in all_of(by_section) if chart.name not in elsewhere):
        assert files[f"{chart.name}.png"].startswith(b"\x89PNG")
        assert files[f"{chart.name}.pdf"].startswith(b"%PDF")
        assert len(pd.read_csv(io.BytesIO(files[f"{chart.name}.csv"]))) > 0
    assert pd.read_csv(io.BytesIO(files["stockpile_inventory.csv"]))["inventory_t"].tolist() == [500, 0, 0]


@pytest.mark.slow
@pytest.mark.xdist_group("redrawn")
def test_figure_numbers_are_those_of_the_comparison(redrawn, comparison):
    means = pd.read_csv(redrawn / "figures/npv_distribution.csv").groupby("schedule", sort=False)["npv"].mean()
    assert means.tolist() == pytest.approx(comparison.table()["npv_mean"].tolist())


@pytest.mark.slow
@pytest.mark.xdist_group("redrawn")
def test_report_is_self_contained_with_the_plan_first(redrawn):
    page = (redrawn / "report.html").read_text(encoding="utf-8")
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert re.findall(r'<h2 id="(\w+)"', page) == [
        "plan",
        "resource",
        "risk",
        "finding",
        "evidence",
        "schedules",
        "data",
        "assumptions",
        "repeat",
    ]
    assert not re.search(r"\b(nan|None)\b", re.sub(r"base64,[^\"]*", "", page))


@pytest.mark.slow
@pytest.mark.xdist_group("redrawn")
def test_the_first_screen_the_slider_and_the_3d_view_in_a_browser(redrawn, comparison, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    page = tmp_path / "driven.html"
    page.write_text(
        (redrawn / "report.html").read_text(encoding="utf-8").replace("</body>", DRIVE_THE_SLIDER), encoding="utf-8"
    )
    flags = [
        "--headless",
        "--use-angle=swiftshader",
        "--enable-unsafe-swiftshader",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += [
        "--window-size=1366,900",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, check=True, timeout=90
    ).stdout
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert found["seen"] == (comparison.schedule("stochastic").extracted > 0).sum(axis=0).tolist()
    assert (found["turned"], found["colouredBy"]) == ([6 * 12, True], "Period")
    assert found["firstScreen"][0] <= found["firstScreen"][1]
    assert all(
        words in found["decision"]
        for words in ("NPV before tax", "Chance of a loss before tax, ore alone", "10% for the worse")
    )
    assert (sorted(found["names"]), found["broken"], found["markup"]) == (sorted(AWKWARD), 0, 0)


@pytest.mark.slow
def test_the_figures_of_plants_of_the_resource_and_of_the_whole_risk(tmp_path):
    extra = "uncertainty.operating = 0.1\n"
    extra += 'plants = [{ name = "leach", processing_t = 20000, processing_cost_per_t = 6, recovery = 0.9 }]'
    study = geoopt.load_study(write_sample_study(tmp_path, extra))
    comparison = geoopt.compare(study, geoopt.estimate(study), effort=geoopt.Effort(work=0.2))
    for name in OF_A_FULLER_STUDY:
        assert getattr(geoopt.report, name).files(comparison)[f"{name}.png"].startswith(b"\x89PNG")
    feed = geoopt.report.plant_feed.data(comparison)
    assert (feed["mill_t"].max(), feed["leach_t"].max()) == pytest.approx((30_000, 20_000), rel=1e-4)
    assert geoopt.report.npv_variance.data(comparison)["share"].sum() == pytest.approx(1)


def test_a_figure_draws_on_given_axes_and_returns_them(comparison):
    _, ax = pyplot.subplots()
    assert geoopt.report.npv_distribution(comparison, ax) is ax
    assert ax.get_xlabel() == "NPV (M$)"
    with pytest.raises(geoopt.InputError, match="has 12 panels"):
        geoopt.report.risk_profiles(comparison, ax)
    assert len(geoopt.report.mill_feed(comparison.results["ok"])) == 2
    pyplot.close("all")


def test_names_show_as_typed_in_figures(comparison):
    labels = geoopt.report.stope_sequence(comparison)[0].get_yticklabels()
    assert sorted(label.get_text() for label in labels) == sorted(AWKWARD)
    assert not any(label.get_parse_math() for label in labels)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.xdist_group("redrawn")
def test_names_are_no_formulas_and_no_latex(redrawn):
    table = pd.DataFrame({"id": [*AWKWARD[:4], "-cmd", "@x"], "value": -1.5})
    assert pd.read_csv(io.StringIO(spreadsheet_csv(table))).to_dict("list") == {
        "id": ["<b>A&B</b>", "'=1+1", "$x_1$", "50%", "'-cmd", "'@x"],
        "value": [-1.5] * 6,
    }
    assert [line.split(" & -")[0] for line in latex(table).splitlines()[4:8]] == [
        r"\textless{}b\textgreater{}A\&B\textless{}/b\textgreater{}",
        "=1+1",
        r"\$x\_1\$",
        r"50\%",
    ]
    for path in [*redrawn.glob("figures/*.csv"), *redrawn.glob("tables/*.csv")]:
        assert not re.search(r'(^|,)"?=', path.read_text(encoding="utf-8"), re.MULTILINE)


def test_results_display_in_jupyter(comparison):
    assert "npv_mean" in comparison._repr_html_()
    assert "replayed_npv" in comparison.results["ok"]._repr_html_()
    assert "6 stopes" in comparison.grades._repr_html_()
