"""Read what a study's mine has done already."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.economics.plants import Plant
from geoopt.errors import InputError
from geoopt.estimation.reconciliation import measured
from geoopt.files.tables import columns
from geoopt.mine.calendar import Calendar
from geoopt.mine.mine import Mine
from geoopt.optimizer.diagnosis import impossible_musts
from geoopt.schedule.actuals import Actuals
from geoopt.schedule.history import ADDED, old_plan, question_of_fill, with_fill
from geoopt.schedule.problem import Problem
from geoopt.schedule.tolerances import TOLERANCE
from geoopt.study.inputs import Inputs
from geoopt.study.settings import ActualFiles, StudySettings

_FILE, _GRADES = "actuals.file", "actuals.grades"


class History(NamedTuple):
    """What a mine has done, and the table of the grades that it found."""

    actuals: Actuals | None = None
    mined: pd.DataFrame | None = None


def _last_period(through: int | datetime.date, calendar: Calendar) -> int:
    """The last period of history. A date must be the last day of one, or the first of the next."""
    if isinstance(through, int):
        return through
    if calendar.start is None or through < calendar.start:
        raise InputError(f"actuals.through = {through}: a date needs limits.start, and cannot be before it")
    period = calendar.period_of(through + datetime.timedelta(days=1)) - 1
    if through not in (calendar.last_day(period), calendar.first_day(period + 1)):
        days = f"{calendar.last_day(period)} or {calendar.last_day(period + 1)}"
        raise InputError(f"actuals.through = {through}: history ends with a whole period, as on {days}")
    return period


def _filled(inputs: Inputs, problem: Problem) -> Actuals:
    assert problem.actuals is not None
    table = with_fill(problem)
    if added := int((table.index == ADDED).sum()):
        inputs.accounts[_FILE].note(f"{added} stopes were taken as filled in the period after they were mined out.")
    return replace(problem.actuals, table=table)


def _tell(inputs: Inputs, problem: Problem, actuals: Actuals, mined: pd.DataFrame | None) -> None:
    """Say how the tables were understood, where a user may have meant something else."""
    if later := int((actuals.table["period"] > actuals.through).sum()):
        use = "were left out" if actuals.plan is not None else "are not history, and serve only as a plan to start from"
        inputs.accounts[_FILE].note(f"{later} rows after period {actuals.through} {use}.")
    if problem.history.extracted.any() and not problem.history.processed.any():
        inputs.accounts[_FILE].warn("stopes are extracted, but none is processed, so history earns nothing")
    if mined is None:
        return
    if "sd" not in mined:
        inputs.accounts[_GRADES].note("There is no column sd, so the grades were taken as exact.")
    worked = np.array(problem.mine.activity_ids)[problem.history.work.sum(axis=1) > TOLERANCE]
    if early := int((~mined["id"].isin(worked)).sum()):
        inputs.accounts[_GRADES].note(f"{early} grades are of stopes that are not mined yet. They were used too.")


def _mined(inputs: Inputs, named: ActualFiles) -> pd.DataFrame | None:
    """With metals, one row for each stope and metal. A stope may lack some of them."""
    if not inputs.metals.are_named:
        return inputs.table(_GRADES, named.grades, columns.MINED_GRADE, named.columns)
    spec = [column._replace(blank=column.name != "id") for column in columns.MINED_GRADE]
    read = inputs.for_each_metal(lambda of_metal: of_metal.table(_GRADES, named.grades, spec, named.columns))
    tables = [
        table.assign(metal=name) for name, table in zip(inputs.metals.names, read, strict=True) if table is not None
    ]
    if not tables:
        return None
    mined = pd.concat(tables).dropna(subset="grade").fillna({"sd": 0.0})
    mined.attrs = {"source": tables[0].attrs["source"]}
    return mined


def _tables(inputs: Inputs, named: ActualFiles) -> History:
    table = inputs.table(_FILE, named.file, columns.SCHEDULE, named.columns)
    plan = inputs.table("actuals.plan", named.plan, columns.SCHEDULE, named.columns)
    mined = _mined(inputs, named)
    inputs.check_choices("actuals", named.columns)
    with inputs.gathering():
        through = _last_period(named.through, inputs.calendar)
        return History(None if table is None else Actuals(table, through, plan=plan), mined)
    return History(None, mined)


def read_actuals(inputs: Inputs, settings: StudySettings, mine: Mine | None) -> History:
    """A must for which history leaves no time is a fault."""
    named = settings.actuals
    actuals, mined = _tables(inputs, named) if named else History()
    if mine is None or inputs.faults or not (named or mine.must.any()):
        return History(actuals, mined)
    if mined is not None:
        with inputs.gathering():
            for metal in inputs.metals:
                measured(mine, mined[mined["metal"] == metal.name] if metal.name else mined, metal.unit)
    with inputs.gathering():
        any_grades = np.ones(len(mine.sources))  # The rules that are tested here need none.
        piles = tuple(pile.model_copy(update={"reclaim_grade": 0.0}) for pile in settings.stockpiles)
        plants = [Plant(name=plant.name, processing_cost_per_t=0, recovery=1) for plant in settings.plants]
        problem = Problem(mine, any_grades, limits=settings.limits, stockpiles=piles, actuals=actuals, plants=plants)
        if named and actuals:
            if named.filled:
                actuals = _filled(inputs, problem)
                problem = replace(problem, actuals=actuals)
            elif named.filled is None and (question := question_of_fill(problem)):
                inputs.accounts[_FILE].warn(f"{question}; if not, set it to false")
            _tell(inputs, problem, actuals, mined)
            old_plan(problem)
        inputs.faults += impossible_musts(problem)
    return History(actuals, mined)
