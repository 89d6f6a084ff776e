"""Grades that carry labels are joined to a mine by them, and never by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.errors import raise_any
from geoopt.notes import some


def _positions(labels: Sequence[Any], wanted: Sequence[str], kind: str) -> list[int]:
    known = pd.Index([str(label) for label in labels])
    wrong = {"lack": sorted({*wanted} - {*known}), "repeat": list(known[known.duplicated()])}
    wrong["have the unknown"] = sorted({*known} - {*wanted})
    raise_any(f"the grades {what} {kind} {some(names)}" for what, names in wrong.items() if names)
    return list(known.get_indexer(wanted))


def in_order(grades: Any, ids: Sequence[str], metals: Sequence[str]) -> Floats:
    """An array, a table or an xarray of grades as a new array. A table whose rows are merely counted has no labels."""
    if isinstance(grades, pd.DataFrame) and "id" in grades:
        grades = grades.set_index("id")
    if isinstance(grades, pd.DataFrame | pd.Series) and not grades.index.equals(pd.RangeIndex(len(grades))):
        grades = grades.iloc[_positions(grades.index, ids, "ids")]
    if isinstance(grades, pd.DataFrame) and metals and set(grades) == set(metals):
        grades = grades[list(metals)]
    if "id" in getattr(grades, "dims", ()) and "id" in grades.coords:
        grades = grades.isel(id=_positions(grades["id"].values, ids, "ids")).transpose("id", ...)
    if metals and "metal" in getattr(grades, "dims", ()) and "metal" in grades.coords:
        grades = grades.isel(metal=_positions(grades["metal"].values, metals, "metals")).transpose(..., "metal")
    return np.array(grades, dtype=float, order="C")
