"""Turn assay entries into grades, by stated rules that are counted."""

from typing import Literal

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.drillholes.findings import Findings
from geoopt.elements import GRAMS_PER_TONNE_IN, symbol_of
from geoopt.errors import raise_any
from geoopt.rows import faults_where

Unsampled = Literal["skip", "zero"]

NOT_SAMPLED = frozenset(
    {"", "-", "--", "ns", "n/s", "na", "n/a", "#n/a", "nan", "null", "none", "is", "lnr", "snr", "nr", "missing"}
)
BELOW_DETECTION = frozenset({"bd", "bdl", "nd", "<dl", "<lod", "tr", "trace"})
SENTINELS = (-9.0, -99.0, -99.9, -99.99, -999.0, -999.25, -999.9, -999.99, 9999.0, 99999.0, 999999.0)
_HIGHEST_LIMIT_G_T = {"": 1.0, "au": 1.0, "pt": 1.0, "pd": 1.0}  # of detection. For any other metal it is 0.01%.


def _is_sentinel(value: pd.Series, scale: Floats | float, metal: str) -> pd.Series:
    """A negative number is a limit of detection if it is small: below 1 g/t, or below most of the metal's assays."""
    limit_g_t, highest_g_t = -value * scale, _HIGHEST_LIMIT_G_T.get(symbol_of(metal) or metal, 100.0)
    is_limit = (limit_g_t < highest_g_t * 1.001) & (limit_g_t <= (value * scale)[value > 0].quantile(0.25))
    is_code = (value <= -np.maximum(1, 1 / scale)) & ~(is_limit & (highest_g_t > 1))
    return is_code | (value >= 1e20) | value.isin(SENTINELS)


def in_grams_per_tonne(cells: pd.Series, scale: Floats, metal: str) -> pd.Series:
    """Assays that each have a unit of their own, rewritten in g/t. They stay text, and codes keep their meaning."""
    parts = cells.astype(str).str.extract(r"(?s)^([<>]?)=?\s*(.*)$")
    value = pd.to_numeric(parts[1], errors="coerce").astype(float)
    sign = parts[0].mask(value < 0, "<")
    rewritten = (sign + (value.abs() * scale).map("{:.12g}".format).astype(str)).astype(object)
    return rewritten.mask(_is_sentinel(value, scale, metal), str(SENTINELS[0])).where(value.notna(), cells)


def clean_grades(table: pd.DataFrame, unsampled: Unsampled, counts: Findings) -> pd.Series:
    """The grade column as numbers, in g/t or the table's own unit, with NaN where nothing was sampled.

    "<0.01", and a small negative number, mean below that detection limit: half of it is used. ">10" is taken as 10.
    Blanks, "NS" and the like, other negative numbers, −99, 9999 and 1e20 or more are unsampled.

    >>> clean_grades(pd.DataFrame({"grade": ["1.5", "<0.01", "NS", "-99"]}), "skip", Findings()).tolist()
    [1.5, 0.005, nan, nan]
    """
    rows, cells = pd.factorize(table["grade"].to_numpy(dtype=object), use_na_sentinel=False)  # Most cells repeat.
    text = pd.Series(["" if pd.isna(cell) else str(cell).strip().lower() for cell in cells], dtype=str)
    kinds = {"value": pd.to_numeric(text.str.replace(r"^[<>]=?\s*", "", regex=True), errors="coerce").astype(float)}
    kinds |= {"blank": text.isin(NOT_SAMPLED), "trace": text.isin(BELOW_DETECTION)}
    kinds |= {"under": text.str.startswith("<"), "over": text.str.startswith(">")}
    value, blank, trace, under, over = (pd.Series(kind.to_numpy()[rows], table.index) for kind in kinds.values())
    cause = 'is not a grade; use a number, "<limit", "NS" or a blank'
    raise_any(faults_where(table, "assays", "grade", value.isna() & ~blank & ~trace, cause))
    scale = table.attrs.get("grade_scale", 1.0)
    sentinel = _is_sentinel(value, scale, table.attrs.get("grade_metal", ""))
    raise_any(
        faults_where(table, "assays", "grade", ~sentinel & (value * scale > 1e6), "is more than pure metal, or 100%")
    )
    low = (under & ~trace) | ((value < 0) & ~sentinel)
    fate = "left out" if unsampled == "skip" else "set to 0"
    counts["assays below detection, set to half the limit"] += int(low.sum())
    counts["assays below an unstated detection limit, set to 0"] += int(trace.sum())
    counts["assays above the upper limit, set to that limit"] += int(over.sum())
    counts[f"unsampled intervals, {fate}"] += int(blank.sum())
    counts[f"sentinel values, {fate}"] += int(sentinel.sum())
    unknown = sentinel & (value < 0) & ~value.isin(SENTINELS)
    what = "of those are negative, but neither a usual code nor a likely limit of detection"
    counts.flag(what, table, "assays", unknown, warn=True)
    grades = value.mask(low, value.abs() / 2).mask(trace, 0.0) * (
        scale / GRAMS_PER_TONNE_IN[table.attrs.get("grade_unit", "g/t")]
    )
    return grades.mask(blank | sentinel, np.nan)
