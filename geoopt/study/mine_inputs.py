"""Read a study's mine: its stopes, and whatever it gives of the development and the pairs."""

from pathlib import Path

import numpy as np
import pandas as pd

from geoopt.files.solids import MESHES, from_corners, read_meshes
from geoopt.files.tables import columns
from geoopt.geostats.drillholes import METRES_PER
from geoopt.mine.completion import completed, levels_by_height, strike_of
from geoopt.mine.drawing import LINE
from geoopt.mine.faults import stope_faults
from geoopt.mine.geometry import SOLID, described
from geoopt.mine.layout import Layout, adjacency_of, lay_out
from geoopt.mine.mine import Mine
from geoopt.mine.solids import Solid
from geoopt.rows import faults_where
from geoopt.study.inputs import Inputs, by_id
from geoopt.study.settings import MineFiles

_STOPES, _SOLIDS = "mine.stopes", "mine.solids"


def _completed(inputs: Inputs, table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    stopes, notes = completed(by_id(table), layout.adjacency_gap_m)
    heading = inputs.accounts[_STOPES].heading_of("ore_t")
    if heading.casefold().startswith("tonn") and (stopes[["waste_t", "dilution"]] > 0).any(axis=None):
        notes.append(f'"{heading}" was taken as the ore in situ, to which the waste and the dilution are added.')
    inputs.enter(_STOPES, notes)
    return stopes


def _solids(inputs: Inputs, named: MineFiles) -> dict[str, Solid] | None:
    name, scale = str(named.solids), METRES_PER[named.units]
    with inputs.gathering():
        if Path(name).suffix.lower() in MESHES:
            return read_meshes(inputs.path(name), inputs.account(_SOLIDS, name), scale)
        before, table = len(inputs.faults), inputs.table(_SOLIDS, name, columns.CORNERS, {}, length_scale=scale)
        if table is not None and len(inputs.faults) == before:
            return from_corners(table)
    return None


def _with_solids(
    inputs: Inputs, table: pd.DataFrame | None, solids: dict[str, Solid], density_t_m3: float
) -> pd.DataFrame | None:
    """The stope table, with the solids' own places and sizes. Without tonnes, a solid is all ore."""
    account = inputs.accounts[_SOLIDS]
    if table is None:
        table = pd.DataFrame({"id": list(solids)}, index=range(1, len(solids) + 1))
        table.attrs["source"] = str(inputs.path(account.file))
    faults = [*faults_where(table, "stopes", "id", ~table["id"].isin(list(solids)), f"has no solid in {account.file}")]
    if faults or not len(table):
        inputs.faults += faults or stope_faults(table)
        return None
    if extra := sorted(set(solids) - set(table["id"])):
        account.warn(f"{len(extra)} solids are not in the stope table, and were left out: {', '.join(extra[:10])}")
    own = [solids[name] for name in table["id"]]
    strike = table["azimuth"].to_numpy() if "azimuth" in table else strike_of(own)
    place = described(own, strike).set_axis(table.index)
    # A saved table already holds these numbers, to the last digit.
    if not all(name in table and np.allclose(table[name], place[name], rtol=0, atol=1e-3) for name in place):
        table = table.assign(**place)
    if "ore_t" not in table:
        table = table.assign(ore_t=[round(solid.volume * density_t_m3, 1) for solid in own])
        account.note(
            f"Tonnes are volumes at {density_t_m3:g} t/m³ (design.density_t_m3), or at a block model's density."
        )
    if "level" not in table:
        floors = np.array([solid.bounds[0, 2] for solid in own])
        table = table.assign(level=levels_by_height(floors, table["height_m"].to_numpy()))
        account.note(f"{table['level'].nunique()} levels were found from the floors.")
    table = table.assign(**{name: 0.0 for name in ("waste_t", "dilution") if name not in table}, **{SOLID: own})
    return table[[*(column.name for column in columns.STOPES if column.name in table), SOLID]]


def _with_lines(inputs: Inputs, named: MineFiles, developments: pd.DataFrame) -> pd.DataFrame:
    table = inputs.table("mine.centre_lines", named.centre_lines, columns.CENTRE_LINES, {})
    if table is None:
        return developments
    inputs.faults += faults_where(table, "lines", "id", ~table["id"].isin(developments["id"]), "is not a segment")
    table = table.sort_values("point", kind="stable")
    points = table[["x", "y", "z"]].to_numpy(dtype=float)
    lines = {name: points[rows] for name, rows in table.groupby("id").indices.items()}
    return developments.assign(
        **{LINE: pd.Series([lines.get(name) for name in developments["id"]], developments.index, object)}
    )


def read_stopes(inputs: Inputs, named: MineFiles, layout: Layout, density_t_m3: float) -> pd.DataFrame | None:
    """The stope table, from a table or from solids or from both, if it could be read."""
    spec = (
        [column._replace(required=column.name == "id") for column in columns.STOPES] if named.solids else columns.STOPES
    )
    table = inputs.table(_STOPES, named.stopes, spec, named.columns, length_scale=METRES_PER[named.units])
    if not named.solids:
        return None if table is None else _completed(inputs, table, layout)
    if (solids := _solids(inputs, named)) is None or (named.stopes and table is None):
        return None
    table = _with_solids(inputs, table, solids, density_t_m3)
    return None if table is None else by_id(table)


def read_mine(inputs: Inputs, named: MineFiles, layout: Layout, stopes: pd.DataFrame | None) -> Mine | None:
    """The mine, if all is well with it."""
    tables = {
        name: inputs.table(
            f"mine.{name}", getattr(named, name), spec, named.columns, length_scale=METRES_PER[named.units]
        )
        for name, spec in list(columns.MINE_TABLES.items())[1:]
    }
    inputs.check_choices("mine", named.columns)
    if stopes is None:
        return None
    developments, precedence, adjacency = tables.values()
    if developments is not None:
        developments = _with_lines(inputs, named, developments)
    numbers = stopes[[column.name for column in columns.STOPES if column.name in stopes and not column.blank]]
    if any(getattr(named, name) and table is None for name, table in tables.items()) or numbers.isna().any(axis=None):
        inputs.faults += stope_faults(stopes)
        return None
    with inputs.gathering():
        if developments is None or precedence is None:
            made = lay_out(stopes, layout)
            developments, pairs = made.developments, made.precedence
            adjacency = made.adjacency if adjacency is None else adjacency
            if precedence is not None:  # The user's pairs replace the generated order of the stopes.
                access = pairs[~pairs["before"].isin(stopes["id"])]
                pairs = pd.concat([precedence, access.set_axis(["generated"] * len(access))])
                pairs.attrs = precedence.attrs
            precedence = pairs
        if adjacency is None:
            adjacency = pd.DataFrame(columns=["a", "b"]) if stope_faults(stopes) else adjacency_of(stopes, layout)
        mine = Mine(stopes, by_id(developments), precedence, adjacency)
        if not named.adjacency and len(stopes) > 1 and not len(adjacency):
            advice = "check the azimuth and the sizes, raise layout.adjacency_gap_m, or name mine.adjacency"
            inputs.accounts[_STOPES if named.stopes else _SOLIDS].warn(
                f"no stopes touch, so none waits for a neighbour's fill; {advice}"
            )
        return mine
    return None
