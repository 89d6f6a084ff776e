"""Turn assay entries into grades, by stated rules that are counted."""

from typing import Literal

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.findings import Findings
from geoopt.elements import GRAMS_PER_TONNE_IN
from geoopt.errors import raise_any
from geoopt.rows import faults_where

Unsampled = Literal["skip", "zero"]

NOT_SAMPLED = frozenset(
    {"", "-", "--", "ns", "n/s", "na", "n/a", "#n/a", "nan", "null", "none", "is", "lnr", "snr", "nr", "missing"}
)
BELOW_DETECTION = frozenset({"bd", "bdl", "nd", "<dl", "<lod", "tr", "trace"})
_SENTINELS = (-9.0, -99.0, -99.9, -99.99, -999.0, -999.25, -999.9, -999.99, 9999.0, 99999.0, 999999.0)


def _is_sentinel(value: pd.Series, scale: Floats | float) -> pd.Series:
    return (value <= -np.maximum(1, 1 / scale)) | (value >= 1e20) | value.isin(_SENTINELS)


def in_grams_per_tonne(cells: pd.Series, scale: Floats) -> pd.Series:
    """Assays that each have a unit of their own, rewritten in g/t. They stay text, and codes keep their meaning."""
    parts = cells.astype(str).str.extract(r"(?s)^([<>]?)=?\s*(.*)$")
    value = pd.to_numeric(parts[1], errors="coerce").astype(float)
    sign = parts[0].mask(value < 0, "<")
    rewritten = (sign + (value.abs() * scale).map("{:.12g}".format).astype(str)).astype(object)
    return rewritten.mask(_is_sentinel(value, scale), str(_SENTINELS[0])).where(value.notna(), cells)


def clean_grades(table: pd.DataFrame, unsampled: Unsampled, counts: Findings) -> pd.Series:
    """The grade column as numbers, in g/t or the table's own unit, with NaN where nothing was sampled.

    "<0.01", and a negative number above −1 (in ppb, above −1,000), mean below that detection limit: half of it is
    used. ">10" is taken as 10. Blanks, "NS" and the like, other negative numbers, −99, 9999 and 1e20 or more are
    unsampled.

    >>> clean_grades(pd.DataFrame({"grade": ["1.5", "<0.01", "NS", "-99"]}), "skip", Findings()).tolist()
    [1.5, 0.005, nan, nan]
    """
    text = table["grade"].astype(object).where(table["grade"].notna(), "").astype(str).str.strip().str.lower()
    value = pd.to_numeric(text.str.replace(r"^[<>]=?\s*", "", regex=True), errors="coerce").astype(float)
    blank, trace = text.isin(NOT_SAMPLED), text.isin(BELOW_DETECTION)
    cause = 'is not a grade; use a number, "<limit", "NS" or a blank'
    raise_any(faults_where(table, "assays", "grade", value.isna() & ~blank & ~trace, cause))
    scale = table.attrs.get("grade_scale", 1.0)
    sentinel = _is_sentinel(value, scale)
    raise_any(
        faults_where(table, "assays", "grade", ~sentinel & (value * scale > 1e6), "is more than pure metal, or 100%")
    )
    low = (text.str.startswith("<") & ~trace) | ((value < 0) & ~sentinel)
    fate = "left out" if unsampled == "skip" else "set to 0"
    counts["assays below detection, set to half the limit"] += int(low.sum())
    counts["assays below an unstated detection limit, set to 0"] += int(trace.sum())
    counts["assays above the upper limit, set to that limit"] += int(text.str.startswith(">").sum())
    counts[f"unsampled intervals, {fate}"] += int(blank.sum())
    counts[f"sentinel values, {fate}"] += int(sentinel.sum())
    grades = value.mask(low, value.abs() / 2).mask(trace, 0.0) * (
        scale / GRAMS_PER_TONNE_IN[table.attrs.get("grade_unit", "g/t")]
    )
    return grades.mask(blank | sentinel, np.nan)
