"""Read a study's mine: its stopes, and whatever it gives of the development and the pairs."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoopt.access.layout import adjacency_of, laid_out
from geoopt.access.site import Site
from geoopt.access.stability import with_sloughing
from geoopt.arrays import Floats
from geoopt.design.settings import usual_density
from geoopt.drillholes.drilling import METRES_PER
from geoopt.files.dxf import read_lines
from geoopt.files.solids import from_corners, is_mesh, read_meshes
from geoopt.files.tables import columns, links
from geoopt.mine.completion import completed, levels_by_height, strike_of
from geoopt.mine.faults import stope_faults
from geoopt.mine.geometry import SOLID, described
from geoopt.mine.headings import LINE
from geoopt.mine.mine import Mine
from geoopt.mine.sequence import Layout
from geoopt.mine.solids import Solid
from geoopt.rows import by_id, faults_where
from geoopt.study.inputs import Inputs
from geoopt.study.settings import StudySettings, rocks_of

_STOPES, _SOLIDS, _LINES = "mine.stopes", "mine.solids", "mine.centre_lines"


class _Network(NamedTuple):
    """The tables beside the stopes, as far as the study gives them."""

    developments: pd.DataFrame | None
    precedence: pd.DataFrame | None
    adjacency: pd.DataFrame | None


def _with_resources(spec: Sequence[columns.Column], settings: StudySettings) -> list[columns.Column]:
    """A table's columns, and one for each resource that is none of them."""
    names = dict.fromkeys(resource.name for resource in settings.resources)
    own = [name for name in names if name not in {column.name for column in spec}]
    return [*spec, *(columns.Column(name, "number", required=False, blank=True) for name in own)]


def _completed(inputs: Inputs, table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    stopes, notes = completed(by_id(table), layout.adjacency_gap_m)
    heading = inputs.accounts[_STOPES].heading_of("ore_t")
    if heading.casefold().startswith("tonn") and (stopes[["waste_t", "dilution"]] > 0).any(axis=None):
        notes.append(f'"{heading}" was taken as the ore in situ, to which the waste and the dilution are added.')
    inputs.enter(_STOPES, notes)
    return stopes


def _solids(inputs: Inputs, settings: StudySettings, ids: list[str] | None) -> dict[str, Solid] | None:
    name, stated = str(settings.mine.solids), settings.metres_in_unit("mine")
    scale = stated or 1.0
    with inputs.gathering():
        if is_mesh(inputs.path(name)):
            return read_meshes(inputs.path(name), inputs.account(_SOLIDS, name), stated, ids)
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
    in_order = [solids[name] for name in table["id"]]
    strike = table["azimuth"].to_numpy() if "azimuth" in table else strike_of(in_order)
    place = described(in_order, strike).set_axis(table.index)
    # A saved table already holds these numbers, to the last digit.
    if not all(name in table and np.allclose(table[name], place[name], rtol=0, atol=1e-3) for name in place):
        table = table.assign(**place)
    if "ore_t" not in table:
        table = table.assign(ore_t=[round(solid.volume * density_t_m3, 1) for solid in in_order])
        account.note(
            f"Tonnes are volumes at {density_t_m3:g} t/m³ (design.density_t_m3), or at a block model's density."
        )
    if "level" not in table:
        floors = np.array([solid.bounds[0, 2] for solid in in_order])
        table = table.assign(level=levels_by_height(floors, table["height_m"].to_numpy()))
        account.note(f"{table['level'].nunique()} levels were found from the floors.")
    table = table.assign(**{name: 0.0 for name in ("waste_t", "dilution") if name not in table}, **{SOLID: in_order})
    usual = [column.name for column in columns.STOPES if column.name in table]
    return table[[*usual, *(name for name in table if name not in usual)]]


def _lines(inputs: Inputs, name: str, metres: float | None, ids: list[str]) -> dict[str, Floats]:
    """The centre lines that a drawing or a table has, as far as it could be read."""
    if Path(name).suffix.lower() == ".dxf":
        with inputs.gathering():
            return read_lines(inputs.path(name), inputs.account(_LINES, name), metres, ids)
        return {}
    if (table := inputs.table(_LINES, name, columns.CENTRE_LINES, {}, length_scale=metres or 1.0)) is None:
        return {}
    inputs.faults += faults_where(table, "lines", "id", ~table["id"].isin(ids), "is not a segment")
    table = table.sort_values("point", kind="stable")
    points = table[["x", "y", "z"]].to_numpy(dtype=float)
    return {str(name): points[rows] for name, rows in table.groupby("id").indices.items()}


def _plain_links(inputs: Inputs, table: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """One link in each row, with no types."""
    account = inputs.accounts["mine.precedence"]
    table, of_lists = links.one_to_a_row(table, set(ids), inputs.calendar, account)
    table, of_types = links.without_types(table, account)
    inputs.faults += [*of_lists, *of_types]
    return table


def _with_lines(inputs: Inputs, settings: StudySettings, developments: pd.DataFrame) -> pd.DataFrame:
    if settings.mine.centre_lines is None:
        return developments
    lines = _lines(inputs, settings.mine.centre_lines, settings.metres_in_unit("mine"), list(developments["id"]))
    return developments.assign(
        **{LINE: pd.Series([lines.get(name) for name in developments["id"]], developments.index, object)}
    )


def read_stopes(inputs: Inputs, settings: StudySettings) -> pd.DataFrame | None:
    """The stope table, from a table or from solids or from both, if it could be read."""
    named, layout = settings.mine, settings.layout
    spec = (
        [column._replace(required=column.name == "id") for column in columns.STOPES] if named.solids else columns.STOPES
    )
    table = inputs.table(
        _STOPES, named.stopes, _with_resources(spec, settings), named.columns, length_scale=METRES_PER[named.units]
    )
    if not named.solids:
        return None if table is None else _completed(inputs, table, layout)
    if (solids := _solids(inputs, settings, None if table is None else list(table["id"]))) is None or (
        named.stopes and table is None
    ):
        return None
    table = _with_solids(inputs, table, solids, usual_density(settings.design))
    return None if table is None else by_id(table)


def _adjacency(inputs: Inputs, settings: StudySettings, stopes: pd.DataFrame, made: Mine | None) -> pd.DataFrame:
    if stope_faults(stopes):
        return pd.DataFrame(columns=["a", "b"])
    pairs = made.adjacency if made else adjacency_of(stopes, settings.layout)
    if len(stopes) > 1 and not len(pairs):
        advice = "check the azimuth and the sizes, raise layout.adjacency_gap_m, or name mine.adjacency"
        account = inputs.accounts[_STOPES if settings.mine.stopes else _SOLIDS]
        account.warn(f"no stopes touch, so none waits for a neighbour's fill; {advice}")
    return pairs


def _with_access(precedence: pd.DataFrame, made: Mine) -> pd.DataFrame:
    """The user's pairs replace the generated order of the stopes, but not the generated way to them."""
    access = made.precedence[~made.precedence["before"].isin(made.stope_ids)]
    pairs = pd.concat([precedence, access.set_axis(["generated"] * len(access))])
    pairs.attrs = precedence.attrs
    return pairs


def _mine(inputs: Inputs, settings: StudySettings, stopes: pd.DataFrame, given: _Network, site: Site) -> Mine:
    """Whatever the study does not give is generated."""
    developments, precedence, adjacency = given
    made = laid_out(stopes, site) if developments is None or precedence is None else None
    if made:
        stopes, developments = made.stopes, made.developments
    assert developments is not None
    if precedence is not None:
        precedence = _plain_links(inputs, precedence, [*stopes["id"], *developments["id"]])
    if made:
        precedence = made.precedence if precedence is None else _with_access(precedence, made)
    assert precedence is not None
    if adjacency is None:
        adjacency = _adjacency(inputs, settings, stopes, made)
    return Mine(stopes, by_id(developments), precedence, adjacency)


def read_mine(inputs: Inputs, settings: StudySettings, stopes: pd.DataFrame | None, site: Site) -> Mine | None:
    """The mine, if all is well with it."""
    named, scale = settings.mine, METRES_PER[settings.mine.units]
    listing = [column._replace(blank=True) for column in columns.PRECEDENCE]  # A list of predecessors may be blank.
    given = _Network(
        inputs.table(
            "mine.developments",
            named.developments,
            _with_resources(columns.DEVELOPMENTS, settings),
            named.columns,
            length_scale=scale,
        ),
        inputs.table("mine.precedence", named.precedence, listing, named.columns, length_scale=scale),
        inputs.table("mine.adjacency", named.adjacency, columns.ADJACENCY, named.columns, length_scale=scale),
    )
    inputs.check_choices("mine", named.columns)
    if stopes is None:
        return None
    if given.developments is not None:
        given = given._replace(developments=_with_lines(inputs, settings, given.developments))
    numbers = stopes[[column.name for column in columns.STOPES if column.name in stopes and not column.blank]]
    unread = any(getattr(named, name) and table is None for name, table in given._asdict().items())
    if unread or numbers.isna().any(axis=None):
        inputs.faults += stope_faults(stopes)
        return None
    with inputs.gathering():
        rocks = {} if stope_faults(stopes) else rocks_of(settings)
        return _mine(inputs, settings, with_sloughing(stopes, rocks), given, site)
    return None
