"""Read a block model: a table of centres and grades, wide or long, or a GSLIB or SGeMS grid."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.spatial.transform import Rotation

from geoopt.arrays import Floats
from geoopt.drillholes.drilling import Units
from geoopt.elements import pure_grade
from geoopt.errors import InputError, raise_any
from geoopt.files.account import Account
from geoopt.files.classes import class_ranks
from geoopt.files.exchange import stated_grid
from geoopt.geostats.variogram import axes_of
from geoopt.mine.block_model import BlockModel
from geoopt.mine.classes import CLASS
from geoopt.mine.lattices import overlap_share, plan_turn, regular_steps, tilted_axes, turned_axes
from geoopt.rows import faults_where, source
from geoopt.settings import Number, Positive, Settings, Whole
from geoopt.sizes import MOST_REALIZATIONS, refuse_above

Count = Annotated[Whole, Field(ge=1)]

_NO_GRADE = (9999.0, 99999.0, 999999.0)
_LOWEST_CODE = 999.0
_DENSEST_T_M3 = 25.0
_MOST_NAMED = 5
_ASKEW = 0.5  # The share of blocks that overlap, from which the axes must be wrong.
_POSITION, _SIZES = ["x", "y", "z"], ["dx", "dy", "dz"]


class Grid(Settings):
    """A regular grid whose rows run through x fastest, then y, then z. ``origin`` is the first cell's centre."""

    origin: tuple[Number, Number, Number]
    cell_m: tuple[Positive, Positive, Positive]
    shape: tuple[Count, Count, Count]


class BlockOptions(Settings):
    """The keys of ``[grades]`` that describe a block model."""

    grid: Grid | None = None
    units: Units | None = None
    block_m: tuple[Positive, Positive, Positive] | None = None
    block_angles: tuple[Number, Number, Number] | None = None
    absent_grade: Annotated[Number, Field(ge=0)] | None = None


def grade_names(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name[0] == "r" and name[1:].isdigit()]


def widened(table: pd.DataFrame, keys: list[str], account: Account) -> pd.DataFrame:
    """A long table with a column for each realization. Any other is given back."""
    if "realization" not in table:
        return table
    twice = table.duplicated([*keys, "realization"])
    raise_any(faults_where(table, "grades", "realization", twice, f"is given twice for this {', '.join(keys)}"))
    owner = table.groupby(keys, sort=False).ngroup().to_numpy()
    numbers, column = np.unique(table["realization"], return_inverse=True)
    refuse_above(len(numbers), MOST_REALIZATIONS, f"realizations in {source(table, 'grades')}")
    first = table[~table.duplicated(keys)].drop(columns=["realization", "r1"])
    if len(first) * len(numbers) > 2 * len(table):
        heading = account.heading_of("realization")
        raise InputError(
            f'{source(table, "grades")}: "{heading}" seems to number realizations, but most rows lack most'
        )
    grades = np.full((len(first), len(numbers)), np.nan)
    grades[owner, column] = table["r1"]
    account.note(f'The table is long: "{account.heading_of("realization")}" numbers its {len(numbers)} realizations.')
    wide = first.join(pd.DataFrame(grades, first.index, [f"r{n + 1}" for n in range(len(numbers))]))
    wide.attrs = table.attrs
    return wide


def _grades(table: pd.DataFrame) -> Floats:
    """Blocks × realizations, with NaN for a code. The columns leave the table one by one, to spare memory."""
    names = grade_names(table)
    grades = np.empty((len(table), len(names)), dtype=table[names[0]].dtype)
    pure = pure_grade(table.attrs.get("grade_unit", "g/t"))
    for number, name in enumerate(names):
        if pure < _LOWEST_CODE:
            impure = (table[name] > pure) & (table[name] < _LOWEST_CODE)
            raise_any(faults_where(table, "blocks", name, impure, "is more than 100%; check its unit"))
        values = table.pop(name).to_numpy()
        grades[:, number] = np.where((values < 0) | (values > pure) | np.isin(values, _NO_GRADE), np.nan, values)
    return grades


def _density(table: pd.DataFrame, account: Account) -> Floats | None:
    """A block with a density of 0 and no gold is air. It gets a grade of 0 in the table, so that it is not absent."""
    if "density" not in table or not (given := table["density"] > 0).any():
        return None
    advice = "t/m³ is denser than any rock; state the unit with files.units"
    raise_any(faults_where(table, "blocks", "density", table["density"].between(_DENSEST_T_M3, 9998), advice))
    given &= table["density"] < _DENSEST_T_M3
    usual = float(table["density"][given].median())
    account.note("Grades are weighted by mass, from the density.")
    if (air := table["density"] == 0).any():
        for name in grade_names(table):
            air &= ~(table[name] > 0) | table[name].isin(_NO_GRADE)
        table.loc[air, grade_names(table)] = 0.0
    if air.any():
        account.note(f"{air.sum():,} blocks have no gold and a density of 0, and were taken as air.")
    if (doubtful := (table["density"] == 0) & ~air).any():
        account.warn(
            f"{doubtful.sum():,} blocks have a grade and a density of 0, as in row {table.index[doubtful][0]}. They "
            "were read as rock of unknown density; if they are mined out, set their grades to 0, which makes them air"
        )
    if (unknown := ~given & ~air).any():
        account.note(f"{unknown.sum():,} blocks have no density, and got the median, {usual:g} t/m³.")
    return table["density"].mask(unknown, usual).to_numpy(dtype=float)


def _stated_axes(options: BlockOptions) -> Floats:
    """GSLIB's angles turn the major axis, which is the model's y."""
    major, minor, vertical = axes_of(options.block_angles or (0, 0, 0)).round(15)
    return np.array([-minor, major, vertical])


def _from_grid(table: pd.DataFrame, grid: Grid, options: BlockOptions, account: Account) -> BlockModel:
    """Realizations are columns, as in SGeMS, or follow each other in one column, as in GSLIB."""
    name = source(table, "grid")
    cells = int(np.prod(grid.shape, dtype=float))
    stated = stated_grid(table.attrs.get("title", ""))
    for key, numbers in stated.items():
        if not np.allclose(numbers, getattr(grid, key), rtol=1e-5):
            both = [" × ".join(f"{number:g}" for number in triple) for triple in (numbers, getattr(grid, key))]
            if key != "origin":
                raise InputError(f"{name}: states a {key} of {both[0]}, but grades.grid.{key} is {both[1]}")
            account.warn(f"it states an origin of {both[0]}, but that of grades.grid, {both[1]}, was used")
    if not len(table) or len(table) % cells:
        raise InputError(f"{name}: has {len(table):,} rows, which is no multiple of the grid's {cells:,} cells")
    index, axes = np.column_stack(np.unravel_index(np.arange(cells), grid.shape, order="F")), _stated_axes(options)
    points = grid.origin + (index * grid.cell_m) @ axes
    if set(_POSITION) <= set(table):
        off = (abs(table[_POSITION].to_numpy()[:cells] - points) > np.array(grid.cell_m) / 10).any(axis=1)
        if off.any():
            where = ", ".join(f"{value:g}" for value in points[off.argmax()])
            raise InputError(
                f"{name}, row {table.index[off.argmax()]}: grades.grid puts this cell at {where}, but the file does not"
            )
    refuse_above(len(table) // cells * len(grade_names(table)), MOST_REALIZATIONS, f"realizations in {name}")
    density = _density(table, account)
    density = None if density is None else density[:cells]
    grades = np.hstack(np.split(_grades(table), len(table) // cells))
    classes = class_ranks(table[CLASS][:cells], account) if CLASS in table else None
    return BlockModel(points, np.array(grid.cell_m), grades, axes, density, options.absent_grade, classes=classes)


def _local_grid(table: pd.DataFrame, points: Floats, account: Account) -> tuple[Floats, Floats] | None:
    """The centres on the map and the model's axes, if it has Datamine's fields for a rotated local grid."""
    origin, angles, about = ["x0", "y0", "z0"], ["angle1", "angle2", "angle3"], ["rotaxis1", "rotaxis2", "rotaxis3"]
    if not set(origin) <= set(table) or not len(fields := table.filter([*origin, *angles, *about]).drop_duplicates()):
        return None
    first, name, axes = fields.iloc[0], source(table, "blocks"), np.eye(3)
    if len(fields) > 1:
        raise InputError(f"{name}, row {fields.index[1]}: X0, Y0, Z0 and the angles should be the same in every row")
    for angle, axis in zip(angles, about, strict=True):
        if first.get(angle, 0) != 0:
            if first.get(axis) not in (1, 2, 3):
                raise InputError(
                    f"{name}: is on a rotated local grid, but {angle.upper()} has no {axis.upper()} of 1, 2 or 3"
                )
            # Each turn is clockwise, seen from the positive end of an axis as the earlier turns have left it.
            axes = Rotation.from_rotvec(-first[angle] * axes[int(first[axis]) - 1], degrees=True).apply(axes).round(15)
    corner, middle = first[origin].to_numpy(dtype=float), points.mean(axis=0)
    on_map = np.linalg.norm(middle - corner) < np.linalg.norm(middle)
    if on_map and regular_steps(points) is None:
        account.note("The model's axes were taken from its angles. Its centres are on the map's grid already.")
        return points, axes
    account.note(
        f"The centres are on a local grid. X0, Y0, Z0 and the angles put it at {corner[0]:.0f}, {corner[1]:.0f}."
    )
    pivot = table.reindex(columns=["xmorig", "ymorig", "zmorig"], fill_value=0.0).to_numpy(dtype=float)
    return corner + (points - pivot) @ axes, axes


def _axes(points: Floats, sides: Floats | None, options: BlockOptions, account: Account) -> Floats:
    if not options.block_angles and sides is not None and (tilted := tilted_axes(points, sides)) is not None:
        dip = np.degrees(np.arccos(min(abs(tilted[2, 2]), 1)))
        account.note(f"The blocks lie in rows that are tilted by {dip:.1f}°. grades.block_angles overrules this.")
        return tilted
    if options.block_angles or (sides is None and regular_steps(points) is not None) or not (turn := plan_turn(points)):
        return _stated_axes(options)
    if sides is not None:
        # The rows of centres do not say which of them is x, but only one choice lets the blocks fit together.
        offsets = points - points[0]
        shares = {angle: overlap_share(offsets @ turned_axes(angle).T, sides) for angle in (0.0, turn, turn + 90)}
        if not (turn := min((turn, turn + 90, 0.0) if shares[0.0] else (turn, 0.0), key=lambda angle: shares[angle])):
            return np.eye(3)
    account.note(
        f"The model is rotated: its y points {turn:g}° clockwise from north. grades.block_angles overrules this."
    )
    return turned_axes(turn)


def _sides_by_spacing(table: pd.DataFrame, local: Floats, account: Account, thickest_m: float) -> Floats:
    """Each block's sides, from the steps between its ``local`` centres wherever no column gives them."""
    is_given = np.array([size in table for size in _SIZES])
    if (steps := regular_steps(np.where(is_given, 0.0, local))) is None:
        raise InputError(
            f"{source(table, 'blocks')}: the centres are on no regular lattice. For sub-blocks, add columns dx, dy "
            "and dz; for a sparse model, set grades.block_m; for a rotation with a dip or a plunge, set "
            "grades.block_angles"
        )
    shown = " × ".join(np.select([is_given, np.isnan(steps)], ["by row", "any"], np.char.mod("%g", steps)))
    account.note(f"The blocks' size was taken from their spacing: {shown} m. grades.block_m overrules this.")
    sides = np.broadcast_to(np.nan_to_num(steps, nan=thickest_m), local.shape)
    return np.where(is_given, table.reindex(columns=_SIZES).to_numpy(dtype=float), sides) if is_given.any() else sides


def _from_table(table: pd.DataFrame, options: BlockOptions, account: Account, thickest_m: float) -> BlockModel:
    name, table = source(table, "blocks"), widened(table, _POSITION, account)
    if not len(table):
        raise InputError(f"{name}: has no blocks")
    points, given = table[_POSITION].to_numpy(dtype=float), [size for size in _SIZES if size in table]
    repeated = table.duplicated(_POSITION)
    advice = (
        'is the x of a repeated block; if a column numbers realizations, name it with columns = { realization = "..." }'
    )
    faults = list(faults_where(table, name, "x", repeated & (repeated.cumsum() <= _MOST_NAMED), advice))
    for size in given:
        faults += faults_where(table, name, size, table[size] <= 0, "should be above 0")
    raise_any(faults)
    sides = table[_SIZES].to_numpy(dtype=float) if given == _SIZES else None
    if sides is None and options.block_m:
        sides = np.broadcast_to(options.block_m, points.shape)
    local = None if options.block_angles else _local_grid(table, points, account)
    points, axes = local or (points, _axes(points, sides, options, account))
    if sides is not None and not options.block_angles and overlap_share((points - points[0]) @ axes.T, sides) > _ASKEW:
        raise InputError(
            f"{name}: most blocks overlap a neighbour; check their sizes, or for a rotation set grades.block_angles"
        )
    if sides is None:
        sides = _sides_by_spacing(table, (points - points[0]) @ axes.T, account, thickest_m)
    density = _density(table, account)
    classes = class_ranks(table[CLASS], account) if CLASS in table else None
    return BlockModel(points, sides, _grades(table), axes, density, options.absent_grade, classes=classes)


def block_model(table: pd.DataFrame, options: BlockOptions, account: Account, thickest_m: float) -> BlockModel:
    """The model in a table that was read. A single layer of blocks with no stated size is ``thickest_m`` thick."""
    model = (
        _from_grid(table, options.grid, options, account)
        if options.grid
        else _from_table(table, options, account, thickest_m)
    )
    account.note(f"{len(model.centres):,} blocks have {model.grades.shape[1]} realizations.")
    if absent := int((~model.known).sum()):
        fate = "are absent" if options.absent_grade is None else f"have the absent grade, {options.absent_grade:g} g/t"
        account.note(f"{absent:,} blocks have a blank, negative or coded grade, and {fate}.")
    return model
