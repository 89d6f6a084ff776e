"""The report: one HTML file that needs no network, with every figure and table also as files of their own."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jinja2
import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.comparison.statistics import millions
from geoopt.estimation.estimate import LABELS, Estimate
from geoopt.files.account import column_rows
from geoopt.mine.calendar import Calendar
from geoopt.progress import Progress, silent
from geoopt.report import (
    bodies,
    design,
    exposure,
    geology,
    glance,
    layout,
    perspective,
    plan,
    production,
    resource,
    risk,
    sections,
    sequence,
    stability,
)
from geoopt.report.chart import Chart
from geoopt.report.headline import decision, drivers, key_figures, other_figures
from geoopt.report.metals import for_each_metal, single
from geoopt.report.scene import plotly_script, scene
from geoopt.report.tables import all_tables, cautions_of, conclusions, spreadsheet_csv, table_files, warnings_of
from geoopt.report.workbook import workbook

_OF_A_METAL = (
    sections.grade_sections,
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
)


_OF_ONE_PLAN = ("first", "drivers", "feed", "plan", "plants", "prices", "known", "actuals")
_OF_THE_MINE = ("bodies", "resource", "layout", "stability")


def charts_of_grades(grades: Estimate) -> dict[str, list[Chart]]:
    """By section of the report: the figures that need no schedule."""
    return {
        "bodies": [bodies.body_plan, bodies.body_sections],
        "resource": [resource.resource_curves, resource.resource_classes],
        "layout": [layout.development_layout],
        "stability": [stability.stability_graph],
        "design": [design.design_sections, design.design_cutoffs, design.design_chances],
        "data": [
            perspective.stopes_3d,
            sections.stope_layout,
            geology.cross_plots,
            *for_each_metal(_OF_A_METAL, grades.metals),
        ],
    }


def _charts_of_schedules(grades: Estimate) -> dict[str, list[Chart]]:
    return {
        "first": [glance.the_mine, exposure.npv_risk],
        "drivers": [exposure.npv_sensitivity, exposure.npv_variance],
        "feed": [resource.resource_to_feed],
        "prices": [exposure.price_fans, exposure.closing_price],
        "known": [exposure.metal_known],
        "plan": [plan.cash_flow, plan.limits_used],
        "plants": [production.plant_feed],
        "actuals": [plan.planned_against_actual, *for_each_metal([plan.mined_grades], grades.metals)],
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
    }


def all_of(by_section: Mapping[str, list[Chart]]) -> list[Chart]:
    return [chart for charts in by_section.values() for chart in charts]


Helper = Callable[[], AbstractContextManager[Callable[[], dict[str, bytes]]]]
"""Starts drawing the figures of the grades elsewhere, and gives a function that waits for their files."""


def _no_helper() -> AbstractContextManager[Callable[[], dict[str, bytes]]]:
    return nullcontext(dict)


def _mine_view(comparison: Comparison) -> dict[str, Any]:
    """What the slider draws: each stope's box, and when it is extracted and filled under each schedule."""
    boxes, problem = sections.section_boxes(comparison.grades.mine.stopes), comparison.problems["in_sample"]
    seen_in, calendar = boxes.pop("seen_in").iloc[0], Calendar.of(problem.limits)
    boxes = boxes.round(2).assign(grade=(grades := single(comparison)).arrays.etype.round(2))
    columns = ["extract_first", "extract_last", "backfill_last"]
    timing = {
        LABELS[str(model)]: part[columns].to_numpy().tolist()
        for model, part in comparison.stope_timing().groupby("schedule", sort=False)
    }
    return {
        "boxes": boxes.to_numpy().tolist(),
        "timing": list(timing.items()),
        "periods": problem.periods,
        "seen_in": seen_in,
        "unit": grades.unit,
        "dates": [str(calendar.first_day(n + 1)) for n in range(problem.periods if calendar.start else 0)],
    }


def pages() -> jinja2.Environment:
    """The templates of every report."""
    loader = jinja2.PackageLoader("geoopt.report", ".")
    found = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    found.filters["millions"] = lambda dollars: "an unknown amount" if dollars is None else millions(dollars, True)
    found.filters["column_rows"] = column_rows
    return found


def embedded(charts: Iterable[Chart], drawn: Mapping[str, bytes]) -> list[dict[str, str]]:
    """Those of some charts that were drawn, for a template."""
    return [
        {"name": chart.name, "caption": chart.caption, "image": base64.b64encode(drawn[f"{chart.name}.png"]).decode()}
        for chart in charts
        if f"{chart.name}.png" in drawn
    ]


def draw(
    result: Comparison | Estimate, charts: Sequence[Chart], progress: Progress = silent, pdf: bool = True
) -> dict[str, bytes]:
    """The files of some charts, by name."""
    drawn: dict[str, bytes] = {}
    for done, chart in enumerate(charts):
        progress("Drawing", done / len(charts), chart.name)
        drawn |= chart.files(result, pdf)
    return drawn


def _tables_of(grades: Estimate) -> dict[str, pd.DataFrame]:
    return bodies.body_tables(grades) | resource.statement_tables(grades) | stability.stability_tables(grades)


def _page_and_workbook(
    comparison: Comparison, drawn: Mapping[str, bytes], tables: dict[str, pd.DataFrame]
) -> dict[str, str | bytes]:
    by_section = _charts_of_schedules(comparison.grades) | charts_of_grades(comparison.grades)
    page = (
        pages()
        .get_template("report.html")
        .render(
            comparison=comparison,
            conclusions=conclusions(comparison),
            cautions=cautions_of(comparison),
            of_data=list(warnings_of(comparison.grades.notes)),
            key_figures=key_figures(comparison.plan()),
            drivers=drivers(comparison),
            decision=decision(comparison.plan()),
            other_figures=other_figures(comparison.plan()),
            about=comparison.about,
            figures={section: embedded(charts, drawn) for section, charts in by_section.items()},
            tables=tables | _tables_of(comparison.grades),
            labels=LABELS,
            view=_mine_view(comparison),
            scene=scene(comparison),
            plotly=plotly_script(),
        )
    )
    return {"report.html": page, "plan.xlsx": workbook(comparison)}


def estimate_page(grades: Estimate, about: Mapping[str, str], progress: Progress = silent) -> str:
    """The report of an estimate alone. ``about`` has the study's title and description."""
    charts = {name: own for name, own in charts_of_grades(grades).items() if name in _OF_THE_MINE}
    charts["stopes"] = [perspective.stopes_3d, design.design_cutoffs]
    drawn = draw(grades, all_of(charts), progress, pdf=False)
    progress("Drawing", 1.0, "")
    figures = {section: embedded(own, drawn) for section, own in charts.items()}
    template = pages().get_template("estimate.html")
    return template.render(grades=grades, about=about, tables=_tables_of(grades), figures=figures)


def plan_files(alone: Comparison, progress: Progress = silent) -> dict[str, str | bytes]:
    """report.html and plan.xlsx of a single schedule. Few figures are drawn, since its user is waiting."""
    by_section = _charts_of_schedules(alone.grades)
    charts = [*all_of({name: by_section[name] for name in _OF_ONE_PLAN}), production.mill_feed]
    charts += all_of({name: own for name, own in charts_of_grades(alone.grades).items() if name in _OF_THE_MINE})
    return _page_and_workbook(alone, draw(alone, charts, progress, pdf=False), all_tables(alone))


def report_files(
    comparison: Comparison, progress: Progress = silent, helper: Helper = _no_helper
) -> dict[str, str | bytes]:
    """report.html, plan.xlsx and the contents of figures/ and tables/, by path."""
    with helper() as of_grades:
        drawn = draw(comparison, all_of(_charts_of_schedules(comparison.grades)), progress)
        drawn |= of_grades() or draw(comparison, all_of(charts_of_grades(comparison.grades)), progress)
    files: dict[str, str | bytes] = {f"figures/{name}": content for name, content in drawn.items()}
    tables = all_tables(comparison)
    for name, table in tables.items():
        files |= table_files(name, table)
    for model, result in comparison.results.items():
        files[f"tables/schedule_{model}.csv"] = spreadsheet_csv(result.to_frame())
    progress("Drawing", 1.0, "")
    return files | _page_and_workbook(comparison, drawn, tables)
