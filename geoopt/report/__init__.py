"""Figures, drawn from results and never by solving.

Each takes a result and an optional ``ax`` (as many axes as it has panels), and returns the axes. Its numbers
are ``figure.data(result)``. All take a Comparison; those of grades also take an Estimate, and those of
production a single Result. Those of left-out holes take a Holdout instead, and those of learning a Backtest
or a Drilling. With several metals, pass a figure of grades ``estimate.of_metal(name)``; else it shows the first.
"""

from geoopt.report.bodies import body_plan, body_sections
from geoopt.report.design import design_chances, design_cutoffs, design_sections
from geoopt.report.exposure import closing_price, metal_known, npv_risk, npv_sensitivity, npv_variance, price_fans
from geoopt.report.geology import (
    coverage,
    cross_plots,
    declustering,
    grade_tonnage,
    histogram_reproduction,
    histograms,
    smoothing,
    swaths,
    variogram_maps,
    variogram_reproduction,
    variograms,
)
from geoopt.report.glance import the_mine
from geoopt.report.layout import development_layout
from geoopt.report.learning import drilling_targets, drilling_value, played_lives, policy_gains
from geoopt.report.left_out import left_out_coverage, left_out_crossings, left_out_errors, left_out_grades
from geoopt.report.perspective import stopes_3d
from geoopt.report.plan import cash_flow, limits_used, mined_grades, planned_against_actual
from geoopt.report.production import (
    development,
    mill_feed,
    mined_tonnes,
    plant_feed,
    stockpile_flows,
    stockpile_inventory,
)
from geoopt.report.resource import resource_classes, resource_curves, resource_to_feed
from geoopt.report.risk import convergence, missed_targets, npv_distribution, paired_differences, risk_profiles
from geoopt.report.scope import hill_of_value, scope_downside
from geoopt.report.sections import grade_sections, long_sections, stope_layout
from geoopt.report.sequence import stope_sequence
from geoopt.report.series import frontier, gain_map
from geoopt.report.stability import stability_graph

__all__ = [
    "body_plan",
    "body_sections",
    "cash_flow",
    "closing_price",
    "convergence",
    "coverage",
    "cross_plots",
    "declustering",
    "design_chances",
    "design_cutoffs",
    "design_sections",
    "development",
    "development_layout",
    "drilling_targets",
    "drilling_value",
    "frontier",
    "gain_map",
    "grade_sections",
    "grade_tonnage",
    "hill_of_value",
    "histogram_reproduction",
    "histograms",
    "left_out_coverage",
    "left_out_crossings",
    "left_out_errors",
    "left_out_grades",
    "limits_used",
    "long_sections",
    "metal_known",
    "mill_feed",
    "mined_grades",
    "mined_tonnes",
    "missed_targets",
    "npv_distribution",
    "npv_risk",
    "npv_sensitivity",
    "npv_variance",
    "paired_differences",
    "planned_against_actual",
    "plant_feed",
    "played_lives",
    "policy_gains",
    "price_fans",
    "resource_classes",
    "resource_curves",
    "resource_to_feed",
    "risk_profiles",
    "scope_downside",
    "smoothing",
    "stability_graph",
    "stockpile_flows",
    "stockpile_inventory",
    "stope_layout",
    "stope_sequence",
    "stopes_3d",
    "swaths",
    "the_mine",
    "variogram_maps",
    "variogram_reproduction",
    "variograms",
]
