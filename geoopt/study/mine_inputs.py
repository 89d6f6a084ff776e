"""Read a study's mine: its stopes, and whatever it gives of the development and the pairs."""

import pandas as pd

from geoopt.files.tables import columns
from geoopt.mine.completion import completed
from geoopt.mine.faults import stope_faults
from geoopt.mine.layout import Layout, adjacency_of, lay_out
from geoopt.mine.mine import Mine
from geoopt.study.inputs import Inputs, by_id
from geoopt.study.settings import MineFiles

_STOPES = "mine.stopes"


def _stopes(inputs: Inputs, table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    stopes, notes = completed(by_id(table), layout.adjacency_gap_m)
    heading = inputs.accounts[_STOPES].heading_of("ore_t")
    if heading.casefold().startswith("tonn") and (stopes[["waste_t", "dilution"]] > 0).any(axis=None):
        notes.append(f'"{heading}" was taken as the ore in situ, to which the waste and the dilution are added.')
    inputs.enter(_STOPES, notes)
    return stopes


def read_mine(inputs: Inputs, named: MineFiles, layout: Layout) -> tuple[pd.DataFrame | None, Mine | None]:
    """The stope table if it could be read, and the mine if all is well with it."""
    tables = {
        name: inputs.table(f"mine.{name}", getattr(named, name), spec, named.columns)
        for name, spec in columns.MINE_TABLES.items()
    }
    inputs.check_choices("mine", named.columns)
    if tables["stopes"] is None:
        return None, None
    stopes, developments, precedence, adjacency = _stopes(inputs, tables["stopes"], layout), *list(tables.values())[1:]
    numbers = stopes[[column.name for column in columns.STOPES if column.name in stopes and not column.blank]]
    if any(getattr(named, name) and table is None for name, table in tables.items()) or numbers.isna().any(axis=None):
        inputs.faults += stope_faults(stopes)
        return stopes, None
    with inputs.gathering():
        if developments is None or precedence is None:
            made = lay_out(stopes, layout)
            developments, pairs = made.developments, made.precedence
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
            inputs.accounts[_STOPES].warn(f"no stopes touch, so none waits for a neighbour's fill; {advice}")
        return stopes, mine
    return stopes, None
