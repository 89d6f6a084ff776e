"""Geostatistics in 2-D and 3-D, usable by itself: from drillholes to kriged and simulated blocks."""

from geoopt.drillholes.drilling import drillholes, located_samples
from geoopt.drillholes.samples import Samples
from geoopt.geostats.blocks import Blocks
from geoopt.geostats.capping import cap
from geoopt.geostats.declustering import decluster
from geoopt.geostats.experimental import downhole_variogram, experimental_variogram, variogram_map
from geoopt.geostats.exploring import describe, histogram, outliers, swaths
from geoopt.geostats.fitting import fit_variogram
from geoopt.geostats.kriging import cross_validate, krige
from geoopt.geostats.neighbourhood import Neighbourhood
from geoopt.geostats.normal_scores import normal_scores
from geoopt.geostats.simulation import simulate
from geoopt.geostats.validation import coverage, grade_tonnage
from geoopt.geostats.variogram import Ellipsoid, Structure, Variogram

__all__ = [
    "Blocks",
    "Ellipsoid",
    "Neighbourhood",
    "Samples",
    "Structure",
    "Variogram",
    "cap",
    "coverage",
    "cross_validate",
    "decluster",
    "describe",
    "downhole_variogram",
    "drillholes",
    "experimental_variogram",
    "fit_variogram",
    "grade_tonnage",
    "histogram",
    "krige",
    "located_samples",
    "normal_scores",
    "outliers",
    "simulate",
    "swaths",
    "variogram_map",
]
