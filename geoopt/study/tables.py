"""Read all the tables that a study names. Every fault is gathered, so that one run names them all."""

import contextlib
import gc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.access.site import Site
from geoopt.arrays import Floats
from geoopt.economics.price_paths import PriceModel
from geoopt.estimation.assayed import Assayed
from geoopt.estimation.grouping import Drilled
from geoopt.files.classes import class_ranks
from geoopt.geostats.blocks import cell_counts
from geoopt.mine.block_model import BlockModel
from geoopt.mine.classes import CLASS, CLASSES
from geoopt.mine.faults import stope_faults
from geoopt.mine.geometry import centres, sizes
from geoopt.mine.mine import Mine
from geoopt.schedule.plausibility import doubtful_dates, doubtful_grades, doubtful_sizes
from geoopt.schedule.resources import resource_faults
from geoopt.sizes import MOST_STOPE_PERIODS, refuse_above
from geoopt.study.actual_inputs import History, read_actuals
from geoopt.study.grade_inputs import given_grades, graded_segments, read_block_model, true_grades
from geoopt.study.inputs import Inputs
from geoopt.study.mine_inputs import read_mine, read_stopes
from geoopt.study.price_inputs import read_prices
from geoopt.study.sample_inputs import far_apart, read_planned_holes, read_samples
from geoopt.study.settings import StudySettings
from geoopt.study.surface_inputs import read_existing, read_ground

_FARTHEST_PORTAL_M = 10_000.0


class Tables(NamedTuple):
    """What was read. A part is None if the study has none, or if it is at fault."""

    mine: Mine | None
    block_model: BlockModel | None
    grades: dict[str, Floats]  # under the names of the fields of GradeArrays
    truth: Floats | None
    assayed: Assayed | None
    history: History
    planned_holes: pd.DataFrame | None
    surface: Floats | None
    prices: PriceModel | None  # with all that was fitted written out
    existing: list[Floats]


def _weighed(inputs: Inputs, stopes: pd.DataFrame, model: BlockModel | None, assayed: Assayed | None) -> pd.DataFrame:
    """Stopes that state no tonnes are weighed by the densities of the block model, or of the samples."""
    if any(account.heading_of("ore_t") for account in inputs.accounts.values()):
        return stopes
    if model and model.density is not None:
        return stopes.assign(ore_t=model.tonnes(stopes, model.shares(stopes)).round(1))
    if assayed and (density := assayed.density_at(centres(stopes))) is not None:
        return stopes.assign(ore_t=(sizes(stopes).prod(axis=1) * density).round(1))
    return stopes


def _classed(inputs: Inputs, stopes: pd.DataFrame, model: BlockModel | None) -> pd.DataFrame:
    """The stope table's own classes come before those of the block model."""
    if CLASS in stopes:
        ranks, stopes = class_ranks(stopes[CLASS], inputs.accounts["mine.stopes"]), stopes.drop(columns=CLASS)
        if ranks is not None:
            return stopes.assign(**{CLASS: np.array(CLASSES)[ranks]})
    if model and model.classes is not None and not stope_faults(stopes):
        return model.classed(stopes, model.shares(stopes))
    return stopes


def _warn_of_implausible(inputs: Inputs, settings: StudySettings, mine: Mine, grades: Floats | None) -> None:
    """The study itself has no account, so these go to that of the first table of its mine, or of its grades."""
    first = {role.partition(".")[0]: account for role, account in reversed([*inputs.accounts.items()])}
    for doubt in (*doubtful_sizes(mine), *doubtful_dates(mine, settings.limits)):
        first["mine"].warn(doubt)
    for doubt in () if grades is None else doubtful_grades(mine, grades, inputs.metals):
        first["grades"].warn(doubt)


def _check_sizes(inputs: Inputs, settings: StudySettings, mine: Mine | None) -> None:
    with inputs.gathering():
        refuse_above(len(mine.stopes) * settings.limits.periods if mine else 0, MOST_STOPE_PERIODS, "stopes × periods")
    if settings.samples and settings.discretization.support == "block":
        with inputs.gathering():
            cell_m = settings.discretization.cell_m
            cell_counts(sizes(mine.stopes) if mine else np.array([settings.design.stope_m]), cell_m)


def _ore_points(stopes: pd.DataFrame | None, model: BlockModel | None, drilled: Drilled | None) -> Floats | None:
    if drilled:
        return drilled.samples.points
    if stopes is not None and len(stopes) and np.isfinite(centres(stopes)).all():
        return centres(stopes)
    return model.centres if model else None


def _far_portal(settings: StudySettings, ore: Floats | None) -> list[str]:
    portal = settings.layout.portal
    if portal is None or ore is None or (apart_m := np.hypot(*(ore[:, :2] - portal).T).min()) <= _FARTHEST_PORTAL_M:
        return []
    return [f"layout.portal: is {apart_m / 1e3:,.0f} km from the ore; give its easting and northing in metres"]


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """A large table is millions of small lists and no cycles, which the collector would search again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_uncollected()
def read_tables(settings: StudySettings, inputs: Inputs) -> Tables:
    """The faults are left in ``inputs``."""
    stopes, model = read_stopes(inputs, settings), None
    if settings.grades and settings.grades.block_model:
        model = read_block_model(inputs, settings.grades, stopes, settings.metres_in_unit("grades"))
    assayed, collars = (read_samples(inputs, settings) if settings.samples else None) or (None, None)
    drilled = max(assayed.by_metal, key=lambda of_metal: len(of_metal.samples)) if assayed else None
    measured = None if isinstance(settings.design.density_t_m3, dict) else assayed
    stopes = None if stopes is None else _classed(inputs, _weighed(inputs, stopes, model, measured), model)
    surface = read_ground(inputs, settings, collars, _ore_points(stopes, model, drilled))
    existing = read_existing(inputs, settings, _ore_points(stopes, model, drilled))
    inputs.faults += _far_portal(settings, _ore_points(stopes, model, drilled))
    mine = read_mine(inputs, settings, stopes, Site(settings.layout, surface, existing, settings.economics))
    inputs.faults += resource_faults(mine, settings.resources) if mine else ()
    in_ore = graded_segments(inputs, settings, mine)
    truth = true_grades(inputs, settings.truth, stopes, in_ore) if settings.truth else None
    grades = given_grades(inputs, settings.grades, stopes, in_ore, model) if settings.grades else {}
    if drilled and settings.samples:
        samples_file = inputs.path(str(settings.samples.file or settings.samples.assay))
        inputs.faults += far_apart(drilled.samples, mine.stopes, samples_file) if mine else ()
    history, planned_holes = read_actuals(inputs, settings, mine), read_planned_holes(inputs, settings)
    inputs.check_units([name for name in ("mine", "samples", "grades") if settings.metres_in_unit(name) is not None])
    if mine and not inputs.faults:
        _warn_of_implausible(inputs, settings, mine, grades.get("realizations"))
    _check_sizes(inputs, settings, mine)
    prices = read_prices(inputs, settings.prices) if settings.prices else None
    return Tables(mine, model, grades, truth, assayed, history, planned_holes, surface, prices, existing)
