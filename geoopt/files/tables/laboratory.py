"""Assays as a laboratory reports them: with control samples, superseded rows, and several methods for one metal."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoopt.drillholes.assays import NOT_SAMPLED, SENTINELS
from geoopt.elements import GRAMS_PER_TONNE_IN, symbol_of
from geoopt.files.account import Account
from geoopt.files.tables.analytes import analyte_of
from geoopt.files.tables.columns import Column, Element
from geoopt.files.tables.headers import Row, Sheet
from geoopt.files.tables.meanings import Places
from geoopt.files.tables.units import plain, split_unit

_CONTROL = re.compile(r"(field|lab|coarse|pulp|prep|qc)?(standard|blank|crm|srm|oreas|estandar|blanco)s?\d*[a-z]?")
_CONTROL_CODE = re.compile(r"(std|blk|bl|st|qc|qaqc|control)\d*")  # These could be rocks, but in a column of types.
_OF_TYPES = re.compile(r"(?!.*(rock|lith|col|alt|hole)).*(qa|qc|type|tipo|control|categ|check)")
_OF_STANDARDS = re.compile(r"(standard|std|crm|isstandard|isblank|isqc)(id|name|code|no)?")
_WITHDRAWN = re.compile(r"(is)?(supers?[cs]eded|obsolete|deleted?|reject(ed)?|excluded?|ignored?|invalid)(flag)?")
_CURRENT = re.compile(r"(is)?(current|active|valid|preferred|accepted)(flag)?")
_YES, _NO = {"1", "y", "yes", "t", "true", "x", "si"}, {"0", "n", "no", "f", "false"}
_MOST_CONTROLS = 0.4  # of the rows. A word that more of them have describes the samples, as "standard core" does.
_RIVAL = 0.5  # A second column that repeats this share of the first's assays is no re-assay.
_USUAL_EXCESS = 2.0  # of a re-assay over the limit of the first method


def _column(rows: Sequence[Row], at: int) -> list[str]:
    return [cells[at] if at < len(cells) else "" for _, cells in rows]


def _no_rock(heading: str, cells: list[str]) -> tuple[set[str], str]:
    """The values of a column that mark rows which are no current assays of rock, and what those rows are."""
    name, words = plain(heading), {cell: plain(cell) for cell in set(cells) if not cell[:-1].replace(".", "").isdigit()}
    words |= {cell: "1" for cell in ("-1", "1.0") if _WITHDRAWN.fullmatch(name)}  # Access stores true as −1.
    if _WITHDRAWN.fullmatch(name) or _CURRENT.fullmatch(name):
        marks = _NO if _CURRENT.fullmatch(name) else _YES
        return {cell for cell, word in words.items() if word in marks}, "is superseded"
    if withdrawn := {cell for cell, word in words.items() if _WITHDRAWN.fullmatch(word)}:
        return withdrawn, "is superseded"
    if _OF_STANDARDS.fullmatch(name):
        controls = {cell for cell, word in words.items() if word and word not in _NO | NOT_SAMPLED}
    else:
        patterns = [_CONTROL, *([_CONTROL_CODE] if _OF_TYPES.match(name) else [])]
        controls = {cell for cell, word in words.items() if any(one.fullmatch(word) for one in patterns)}
    is_few = controls and sum(cell in controls for cell in cells) <= _MOST_CONTROLS * len(cells)
    return controls if is_few else set(), "is a control sample"


def rock_rows(headings: list[str], rows: list[Row], places: Places, account: Account) -> list[Row]:
    """The rows without control samples and superseded assays, which are entered in the account."""
    for at, heading in enumerate(headings):
        if at in places.values() or analyte_of(heading):
            continue
        marks, cause = _no_rock(heading, cells := _column(rows, at))
        if marked := {line: cell for (line, _), cell in zip(rows, cells, strict=True) if cell in marks}:
            account.use(heading, "which rows are rock")
            account.leave_out({line: f'{cause}, by "{cell}" under {heading}' for line, cell in marked.items()})
            rows = [row for row in rows if row[0] not in marked]
    return rows


def _of_metal(headings: Sequence[str], element: Element) -> list[int]:
    symbol = symbol_of(element.name or "au")
    return [at for at, heading in enumerate(headings) if symbol and symbol_of(analyte_of(heading)) == symbol]


def main_headings(sheet: Sheet, element: Element) -> list[str]:
    """Of the columns of one metal, the fullest, and any that rival it. A plain name beats one with more words."""
    filled = {
        sheet.headings[at]: np.array([cell.casefold() not in NOT_SAMPLED for cell in _column(sheet.rows, at)])
        for at in _of_metal(sheet.headings, element)
    }
    if not filled:
        return []
    fullest = max(filled.values(), key=np.sum)
    rivals = [heading for heading, rows in filled.items() if (rows & fullest).sum() >= _RIVAL * fullest.sum()]
    return [heading for heading in rivals if len(split_unit(heading).words) == 1] or rivals


def with_other_methods(headings: list[str], places: Places) -> Places:
    """The places, with each further column of the assayed metal."""
    grade = next(column for column in places if column.kind == "assay")
    if places[grade] not in (of_metal := _of_metal(headings, grade.element)):
        return places
    others = [at for at in of_metal if at not in places.values()]
    spare = Column("", "assay", required=False, blank=True, lenient=True, element=grade.element)
    return places | {spare._replace(name=f"re-assay {n}"): at for n, at in enumerate(others, 1)}


def _signs_and_values(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    values = pd.to_numeric(cells.str.lstrip("<>= "), errors="coerce").astype(float)
    return cells.str[:1].where(cells.str[:1].isin(["<", ">"]), ""), values.mask(values.isin(SENTINELS))


def merge_methods(table: pd.DataFrame, account: Account) -> None:
    """Take another method's assay, in place, wherever the first is over its limit or has none."""
    scale = table.attrs.get("grade_scale", 1.0)
    for name in [name for name in table if name.startswith("re-assay")]:
        meaning = next(column for column in account.columns if column.meaning == name)
        (sign, first), (other_sign, other) = _signs_and_values(table["grade"]), _signs_and_values(table.pop(name))
        at_limit = (sign == ">") | ((first == first.max()) & ((first == first.max()).sum() > 1))
        ratio = table.attrs.pop(f"{name}_scale", 1.0) / scale if meaning.stated else 1.0
        if not meaning.stated and (both := at_limit & (other > 0)).any():
            excess = np.median(other[both] / first[both]) / _USUAL_EXCESS
            ratio = min((1.0, GRAMS_PER_TONNE_IN["%"] / scale), key=lambda factor: abs(np.log(excess * factor)))
        is_over = at_limit & (other > 0) & ((sign == ">") | (other * ratio > first))
        taken = is_over | (table["grade"].str.casefold().isin(NOT_SAMPLED) & other.notna())
        table.loc[taken, "grade"] = [
            f"{a}{b * ratio:.12g}" for a, b in zip(other_sign[taken], other[taken], strict=True)
        ]
        if taken.any():
            over, missing = (
                f"{is_over.sum():,} assays over the limit",
                f"{(taken & ~is_over).sum():,} that were missing",
            )
            account.note(f'"{meaning.heading}" gave {over} of "{account.heading_of("grade")}", and {missing}.')
