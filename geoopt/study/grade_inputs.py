"""Read the grades that a study gives: by stope, or as a block model."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoopt.arrays import Floats
from geoopt.elements import pure_grade
from geoopt.errors import InputError
from geoopt.files import omf
from geoopt.files.account import Account
from geoopt.files.block_models import block_model, widened
from geoopt.files.tables import columns
from geoopt.files.tables.cells import read_bytes
from geoopt.mine.block_model import BlockModel, class_shares_in
from geoopt.mine.classes import CLASS, SHARES
from geoopt.mine.faults import stope_faults
from geoopt.mine.geometry import sizes
from geoopt.mine.mine import Mine
from geoopt.rows import faults_where, source
from geoopt.study.inputs import FileNames, Inputs
from geoopt.study.settings import GradeFiles, StudySettings, TruthFile

_BLOCKS = "grades.block_model"
_LAYER_M = 30.0  # The thickness of a single layer of blocks, where no stopes suggest one.


def graded_segments(inputs: Inputs, settings: StudySettings, mine: Mine | None) -> pd.DataFrame | None:
    """The segments in ore, which need rows of grades too; None if the mine is at fault and they are not known."""
    if mine is None:
        return None
    in_ore = mine.developments[mine.segment_ore_t > 0]
    if not (settings.grades and settings.grades.realizations):
        cause = "needs a row of grades, which only a table under grades.realizations can give a segment"
        inputs.faults += faults_where(mine.developments, "developments", "ore_t", mine.segment_ore_t > 0, cause)
    return in_ore


def stope_values(
    inputs: Inputs,
    role: str,
    named: FileNames,
    stopes: pd.DataFrame | None,
    in_ore: pd.DataFrame | None,
    chosen: columns.Chosen,
    many: bool,
    spec: Sequence[columns.Column] = columns.STOPE_GRADE,
) -> pd.DataFrame | None:
    """Columns of grades joined by id to the stopes and the segments in ore: realizations, or else one grade."""
    seen, name = inputs.accounts.get("grades.realizations"), inputs.file_of(named)
    taken = seen.sheet if seen and role == "grades.validation" and seen.file.partition("#")[0] == name else None
    spec = [columns.ID] if many else spec
    table = inputs.table(role, named, spec, chosen, realizations=many, not_sheet=taken)
    if table is None or stopes is None:
        return None
    label, faults = source(table, "grades"), inputs.faults
    values = table.drop(columns=["id", "slope", "realization"], errors="ignore")
    wrong = (values < 0) | (values > pure_grade(inputs.metal.unit))
    cause = "is negative, more than pure metal, or a sentinel for no value"
    for column in values.columns[wrong.any()]:
        faults += faults_where(table, label, column, wrong[column], cause)
    if "realization" in table:
        with inputs.gathering():
            table = widened(table, ["id"], inputs.accounts[role])
            faults += faults_where(table, label, "id", table.isna().any(axis=1), "lacks some of the realizations")
        if "realization" in table:
            return None
    ids = table["id"]
    faults += faults_where(table, label, "id", ids.duplicated(), "is repeated")
    sources = [stopes] if in_ore is None else [stopes, in_ore]
    wanted = [name for listing in sources for name in listing["id"]]
    if in_ore is not None or not inputs.accounts.get("mine.developments", Account("")).heading_of("ore_t"):
        cause = "is not a stope, or a segment in ore" if len(wanted) > len(stopes) else "is not a stope"
        faults += faults_where(table, label, "id", ~ids.isin(wanted), cause)
    for listing, kind in zip(sources, ("stopes", "developments"), strict=False):
        faults += faults_where(listing, kind, "id", ~listing["id"].isin(ids), f"has no grades in {label}")
    return table.drop(columns="id").set_axis(ids)[~ids.duplicated().to_numpy()].reindex(wanted).astype(float)


def _for_realizations(named: GradeFiles) -> columns.Chosen:
    """Beside a table of kriged grades, the one heading that the study calls the grade is that table's."""
    return {key: value for key, value in named.columns.items() if key != "grade" or not named.ok}


def _naming_its_blocks(inputs: Inputs, file: str | None) -> str | None:
    """An OMF file that holds one block model needs no name for it. The reader tells of any fault in the file."""
    if file and file.lower().endswith(".omf"):
        with contextlib.suppress(InputError):
            if len(names := omf.block_models_in(read_bytes(inputs.path(file)), inputs.path(file))) == 1:
                return f"{file}#{names[0]}"
    return file


def _block_model(
    inputs: Inputs, named: GradeFiles, stopes: pd.DataFrame | None, metres: float | None
) -> BlockModel | None:
    spec = [column._replace(required=False) for column in columns.BLOCKS] if named.grid else columns.BLOCKS
    before, how = len(inputs.faults), "of a grid" if named.grid else "with gaps"
    file = _naming_its_blocks(inputs, named.block_model)
    table = inputs.table(_BLOCKS, file, spec, _for_realizations(named), realizations=how, length_scale=metres or 1.0)
    if table is not None and len(inputs.faults) == before:
        with inputs.gathering():
            thickest_m = _LAYER_M if stopes is None or not len(stopes) else float(np.nanmax(sizes(stopes)))
            return block_model(table, named, inputs.accounts[_BLOCKS], thickest_m)
    return None


def _stacked(inputs: Inputs, role: str, by_metal: Sequence[Floats]) -> Floats | None:
    """Column n of each metal's table is the same realization, so they must have as many."""
    if len({grades.shape for grades in by_metal}) == 1:
        return inputs.metals.joined(by_metal)
    axis, what = (-1, "realizations") if len({len(grades) for grades in by_metal}) == 1 else (0, "rows")
    counts = [f"{name} has {grades.shape[axis]:,}" for name, grades in zip(inputs.metals.names, by_metal, strict=True)]
    inputs.faults.append(f"{role}: the metals' {what} do not match: {', '.join(counts)}")
    return None


def read_block_model(
    inputs: Inputs, named: GradeFiles, stopes: pd.DataFrame | None, metres: float | None
) -> BlockModel | None:
    found = inputs.for_each_metal(lambda of_metal: _block_model(of_metal, named, stopes, metres))
    models = [model for model in found if model]
    if len(models) < len(found) or (grades := _stacked(inputs, _BLOCKS, [model.grades for model in models])) is None:
        return None
    if not all(np.array_equal(model.centres, models[0].centres) for model in models):
        inputs.faults.append(f"{_BLOCKS}: the metals' rows do not list the same blocks in the same order")
        return None
    return replace(models[0], grades=grades)


def _from_blocks(inputs: Inputs, model: BlockModel, stopes: pd.DataFrame) -> Floats | None:
    account, ids = inputs.accounts[_BLOCKS], [str(name) for name in stopes["id"]]
    shares = model.shares(stopes)
    try:
        grades = model.average(shares, ids)
    except InputError as error:
        inputs.faults += [f"{inputs.path(account.file)}: {problem}" for problem in error.problems]
        return None
    known = shares @ model.known
    if not known.any():
        inputs.faults.append(
            f"{inputs.path(account.file)}: no stope lies in any block; check the coordinates and units"
        )
    elif (partial := known < 0.99).any():
        fate = "the mean of its blocks" if model.absent_grade is None else "the absent grade"
        account.note(
            f'{partial.sum()} stopes lie partly outside the blocks, such as "{ids[known.argmin()]}" '
            f"by {1 - known.min():.0%}. That rock has {fate}."
        )
    return grades


def _tables_of_metal(
    inputs: Inputs, named: GradeFiles, stopes: pd.DataFrame | None, in_ore: pd.DataFrame | None
) -> dict[str, Floats]:
    arrays = {}
    for name in ("realizations", "validation", "shapes"):
        table = stope_values(
            inputs, f"grades.{name}", getattr(named, name), stopes, in_ore, _for_realizations(named), True
        )
        if table is not None:
            arrays[name] = table.to_numpy()
    shares = stope_values(inputs, "grades.classes", named.classes, stopes, in_ore, {}, False, columns.CLASS_SHARES)
    if shares is not None:
        arrays["classes"] = shares[list(SHARES)].to_numpy()
        wrong = shares.index[(abs(arrays["classes"].reshape(len(shares), 2, -1).sum(axis=2) - 1) > 0.01).any(axis=1)]
        inputs.faults += [
            f'{inputs.file_of(named.classes)}: the shares of "{name}" do not add up to 1' for name in wrong
        ]
    kriged = stope_values(inputs, "grades.ok", named.ok, stopes, in_ore, named.columns, many=False)
    for column, values in () if kriged is None else kriged.items():
        arrays["ok" if column == "grade" else f"ok_{column}"] = values.to_numpy()
    return arrays


def given_grades(
    inputs: Inputs,
    named: GradeFiles,
    stopes: pd.DataFrame | None,
    in_ore: pd.DataFrame | None,
    model: BlockModel | None,
) -> dict[str, Floats]:
    """The arrays of an Estimate, as far as they could be read."""
    by_metal, arrays = inputs.for_each_metal(lambda of_metal: _tables_of_metal(of_metal, named, stopes, in_ore)), {}
    for name in (name for name in by_metal[0] if all(name in found for found in by_metal)):
        if (stacked := _stacked(inputs, f"grades.{name}", [found[name] for found in by_metal])) is not None:
            arrays[name] = stacked
    sound = stopes is not None and not inputs.faults and not stope_faults(stopes)
    if model and stopes is not None and sound and (grades := _from_blocks(inputs, model, stopes)) is not None:
        arrays["realizations"] = grades
        if not inputs.accounts.get("mine.stopes", Account("")).heading_of(CLASS) and model.classes is not None:
            arrays["classes"] = np.asarray(class_shares_in(model, stopes))
    inputs.check_choices("grades", named.columns)
    realizations = arrays.get("realizations", model.grades if model else None)
    if realizations is not None and named.hold_out >= (count := realizations.shape[1]):
        inputs.faults.append(f"grades.hold_out = {named.hold_out}: there are only {count} realizations")
    elif "realizations" in arrays and named.hold_out:
        arrays["realizations"], arrays["validation"] = np.hsplit(arrays["realizations"], [-named.hold_out])
    return arrays


def true_grades(
    inputs: Inputs, named: TruthFile, stopes: pd.DataFrame | None, in_ore: pd.DataFrame | None
) -> Floats | None:
    found = inputs.for_each_metal(
        lambda of_metal: stope_values(of_metal, "truth.file", named.file, stopes, in_ore, named.columns, many=False)
    )
    inputs.check_choices("truth", named.columns)
    by_metal = [table["grade"].to_numpy() for table in found if table is not None]
    return inputs.metals.joined(by_metal) if len(by_metal) == len(found) else None
