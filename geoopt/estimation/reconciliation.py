"""An estimate brought up to date with the reconciled grades of what has been mined."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.elements import pure_grade
from geoopt.errors import GeooptWarning, raise_any
from geoopt.estimation.estimate import DIGITS, Estimate, GradeArrays
from geoopt.estimation.updating import FEWEST_REALIZATIONS, Conditioner, Measured
from geoopt.mine.geometry import centres
from geoopt.mine.mine import Mine
from geoopt.notes import as_warning
from geoopt.rows import faults_where, missing_columns

_SURPRISE = 5.0  # Standard deviations from the plan, past which a wrong unit or id is likelier than the grade.
_NAME = "mined grades"


def source_places(mine: Mine) -> Floats:
    """Where each source of ore lies. A segment's place is not known."""
    return np.vstack([centres(mine.stopes), np.full((len(mine.sources) - len(mine.stopes), 3), np.nan)])


def measured(mine: Mine, mined: pd.DataFrame, unit: str = "g/t") -> Measured:
    """A table of id, grade and perhaps sd, checked."""
    raise_any(missing_columns(mined, _NAME, ("id", "grade")))
    mined = mined if "sd" in mined else mined.assign(sd=0.0)
    rows = pd.Index(mine.source_ids).get_indexer(mined["id"].astype(str))
    checks = [
        ("id", rows < 0, "is not a stope, or a segment in ore"),
        ("id", mined["id"].duplicated(), "is repeated"),
        ("grade", ~mined["grade"].between(0, pure_grade(unit)), "is negative, or a sentinel for no value"),
        ("sd", ~mined["sd"].between(0, pure_grade(unit)), "should be 0 or more"),
    ]
    raise_any(fault for check in checks for fault in faults_where(mined, _NAME, *check))
    order = np.argsort(rows)
    return Measured(rows[order], *(mined[name].to_numpy(dtype=float)[order] for name in ("grade", "sd")))


def _notes(table: pd.DataFrame, tonnes: Floats, prior: Floats, conditioner: Conditioner, unit: str) -> list[str]:
    planned, actual = (np.average(table[name], weights=tonnes + 1e-9) for name in ("planned", "actual"))
    notes = [f"{len(table)} mined grades average {actual:.3g} {unit}, where {planned:.3g} was expected."]
    if prior.shape[1] < FEWEST_REALIZATIONS:
        return [
            *notes,
            "There are too few realizations to carry them to other stopes, so only their own grades changed.",
        ]
    notes.append(
        "The realizations are conditioned on them. "
        f"Correlations fitted to distance have a weight of {conditioner.shrinkage:.0%} beside the realizations' own."
    )
    far = abs(table["actual"] - table["planned"]) > _SURPRISE * np.hypot(prior.std(axis=1), table["sd"]) + 1e-6
    if far.any():
        message = (
            f"{far.sum()} mined grades are far outside their realizations, such as that of {table['id'][far].iloc[0]}; "
            f"check that they are in-situ {unit}, and that their errors are not understated"
        )
        warnings.warn(message, GeooptWarning, 3)
        notes.append(as_warning(message))
    return notes


def _updated(prior: GradeArrays, conditioner: Conditioner, places: Floats, found: Measured) -> GradeArrays:
    realizations = conditioner.updated(prior.realizations, found)
    updated = replace(prior, realizations=realizations, shapes=None)
    if prior.validation is not None:  # It may learn from both sets, but the optimizer's set learns nothing from it.
        pooled = Conditioner(np.hstack([prior.realizations, prior.validation]), places)
        updated = replace(updated, validation=pooled.updated(prior.validation, found, seed=1))
    if prior.ok is not None:
        updated = replace(updated, ok=conditioner.updated(prior.ok, found))
    if prior.ok_variance is not None:
        kept = (realizations.var(axis=1) + 1e-12) / (prior.realizations.var(axis=1) + 1e-12)
        updated = replace(updated, ok_variance=prior.ok_variance * np.minimum(kept, 1))
    return replace(updated.mapped(lambda values: values.round(DIGITS)), truth=prior.truth)


def _conditioned(grades: Estimate, mined: pd.DataFrame) -> Estimate:
    found, mine = measured(grades.mine, mined, grades.unit), grades.mine
    if not len(found.rows):
        return grades
    places, expected = source_places(mine), grades.arrays.realizations[found.rows]
    conditioner = Conditioner(grades.arrays.realizations, places)
    low, high = np.quantile(expected, [0.1, 0.9], axis=1)
    columns = {"planned": expected.mean(axis=1), "p10": low, "p90": high, "actual": found.grade, "sd": found.sd}
    table = pd.DataFrame({"id": np.array(mine.source_ids)[found.rows], **columns})
    return replace(
        grades,
        arrays=_updated(grades.arrays, conditioner, places, found),
        checks=replace(grades.checks, reconciliation=table),
        notes=(*grades.notes, *_notes(table, mine.source_feed_t[found.rows], expected, conditioner, grades.unit)),
    )


def condition(grades: Estimate, mined: pd.DataFrame) -> Estimate:
    """Update an estimate with the grades that some stopes were found to have when they were mined.

    Parameters
    ----------
    grades
        The estimate from before those stopes were mined.
    mined
        Columns id, grade (in situ, g/t) and perhaps sd, the standard deviation of its error in g/t. With
        metals, one more column, metal, says which each row is of. Each metal learns from its own rows.

    Returns
    -------
    Estimate
        The updated grades of all stopes. Its ``checks.reconciliation`` sets planned against actual grades.

    Raises
    ------
    InputError
        If an id is unknown or repeated, or a grade or an error is negative.
    """
    if not grades.metals:
        return _conditioned(grades, mined)
    raise_any(missing_columns(mined, _NAME, ("metal",)))
    raise_any(faults_where(mined, _NAME, "metal", ~mined["metal"].isin(grades.metals), "is not a metal of the study"))
    return grades.with_metals([_conditioned(part, mined[mined["metal"] == part.metal]) for part in grades.each_metal()])
