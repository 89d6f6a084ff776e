"""The report: one HTML file that needs no network, with every figure and table also as files of their own."""

import base64
from typing import Any

import jinja2

from geoopt.comparison.comparison import Comparison, millions
from geoopt.files.account import column_rows
from geoopt.mine.estimate import LABELS
from geoopt.progress import Progress, silent
from geoopt.report import design, geology, production, risk, sections, sequence
from geoopt.report.scene import plotly_script, scene
from geoopt.report.tables import all_tables, spreadsheet_csv, table_files

CHARTS = {
    "earnings": [risk.npv_distribution, risk.paired_differences],
    "risk": [risk.risk_profiles, risk.missed_targets],
    "schedules": [
        sections.long_sections,
        production.mined_tonnes,
        production.mill_feed,
        production.development,
        production.stockpile_flows,
        production.stockpile_inventory,
        sequence.stope_sequence,
        risk.convergence,
    ],
    "design": [design.design_sections, design.design_cutoffs, design.design_chances],
    "data": [
        sections.stopes_3d,
        sections.grade_sections,
        sections.stope_layout,
        geology.histograms,
        geology.declustering,
        geology.swaths,
        geology.variograms,
        geology.variogram_maps,
        geology.histogram_reproduction,
        geology.variogram_reproduction,
        geology.smoothing,
        geology.grade_tonnage,
        geology.coverage,
    ],
}


def _mine_view(comparison: Comparison) -> dict[str, Any]:
    """What the slider draws: each stope's box, and when it is extracted and filled under each schedule."""
    boxes = (
        sections.section_boxes(comparison.grades.mine.stopes)
        .round(2)
        .assign(grade=comparison.grades.arrays["etype"].round(2))
    )
    columns = ["extract_first", "extract_last", "backfill_last"]
    timing = {
        LABELS[str(model)]: part[columns].to_numpy().tolist()
        for model, part in comparison.stope_timing().groupby("schedule", sort=False)
    }
    return {
        "boxes": boxes.to_numpy().tolist(),
        "timing": list(timing.items()),
        "periods": comparison.problems["in_sample"].periods,
    }


def report_files(comparison: Comparison, progress: Progress = silent) -> dict[str, str | bytes]:
    """report.html and the contents of figures/ and tables/, by path."""
    files: dict[str, str | bytes] = {}
    shown: dict[str, list[dict[str, str]]] = {section: [] for section in CHARTS}
    charts = [(section, chart) for section, members in CHARTS.items() for chart in members]
    for done, (section, chart) in enumerate(charts):
        progress("Drawing", done / len(charts), chart.name)
        if drawn := chart.files(comparison):
            files |= {f"figures/{name}": content for name, content in drawn.items()}
            image = base64.b64encode(drawn[f"{chart.name}.png"]).decode()
            shown[section].append({"name": chart.name, "caption": chart.caption, "image": image})
    tables = all_tables(comparison)
    for name, table in tables.items():
        files |= table_files(name, table)
    for model, result in comparison.results.items():
        files[f"tables/schedule_{model}.csv"] = spreadsheet_csv(result.to_frame())
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("geoopt.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    pages.filters["millions"] = lambda dollars: (
        "an unknown amount" if dollars is None else millions(dollars, signed=True)
    )
    pages.filters["column_rows"] = column_rows
    content = {
        "comparison": comparison,
        "about": comparison.about,
        "figures": shown,
        "tables": tables,
        "labels": LABELS,
        "scene": scene(comparison),
        "plotly": plotly_script(),
    }
    progress("Drawing", 1.0, "")
    return files | {"report.html": pages.get_template("report.html").render(view=_mine_view(comparison), **content)}
