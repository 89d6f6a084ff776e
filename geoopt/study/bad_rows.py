"""A few bad rows do not block a drilling database: they are set aside, up to a share of its metres."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from geoopt.errors import InputError
from geoopt.rows import RowFault, source
from geoopt.study.inputs import Inputs

Tables = dict[str, pd.DataFrame]
"""The tables of drilling for one metal, under their keys in ``[samples]``."""

Built = TypeVar("Built")

MOST_SET_ASIDE = 0.05  # Past this share, the fault is more likely in how the table is read than in its rows.


def _is_bad(table: pd.DataFrame, faults: Sequence[RowFault]) -> pd.Series:
    own = [fault for fault in faults if fault.file == source(table, "")]
    bad = pd.Series(table.index.isin([fault.row for fault in own]), table.index)
    if holes := [fault.row for fault in own if fault.is_of_hole and fault.row in table.index]:
        return bad | table["hole"].isin(table.loc[holes, "hole"])
    return bad


def _share_lost(name: str, tables: Tables, faults: Sequence[RowFault]) -> float:
    """Of a table's metres, or else of its rows. A collar counts by the assays that are lost with it."""
    table = tables[name]
    if name == "collar":
        return 0.0
    unread = len({fault.row for fault in faults if fault.file == source(table, "")} - set(table.index))
    table = table[table["hole"].isin(tables["assay"]["hole"])] if name == "survey" else table
    lengths = (table["to"] - table["from"]).abs() if {"from", "to"} <= set(table) else pd.Series(1.0, table.index)
    usual = float(np.nan_to_num(lengths[lengths > 0].median(), nan=1.0))
    lengths, is_bad = lengths.fillna(usual), _is_bad(table, faults)
    lost = lengths[is_bad].clip(lower=usual).sum() + unread * usual
    return float(lost / (lost + lengths[~is_bad].sum())) if lost else 0.0


def _enter(inputs: Inputs, tables: Tables, faults: Sequence[RowFault]) -> None:
    for name, table in tables.items():
        own = [fault for fault in faults if fault.file == source(table, "")]
        causes = {fault.row: fault.cause for fault in own}
        by_hole = {table.at[f.row, "hole"]: f.cause for f in own if f.is_of_hole and f.row in table.index}
        if by_hole:
            causes = table["hole"].map(by_hole).dropna().to_dict() | causes
        inputs.accounts[f"samples.{name}"].leave_out(causes)


def built_without_bad_rows(
    inputs: Inputs, by_metal: list[Tables], found: Sequence[str], build: Callable[[list[Tables]], Built]
) -> Built:
    """Build from the tables, and again without each row that is at fault. ``found`` are the faults of reading them.

    Raises InputError with every fault, if one is of no single row, or if too much would be lost.
    """
    faults, rows_left = list(found), None
    while True:
        of_rows = [fault for fault in faults if isinstance(fault, RowFault)]
        if len(of_rows) < len(faults):
            raise InputError(faults)
        for tables in by_metal if faults else ():
            for name, table in tables.items():
                if (lost := _share_lost(name, tables, of_rows)) > MOST_SET_ASIDE:
                    verdict = f"{lost:.0%} of it is at fault, and no more than {MOST_SET_ASIDE:.0%} is ever set aside"
                    raise InputError([*faults, f"{source(table, name)}: {verdict}"])
        kept = [{name: table[~_is_bad(table, of_rows)] for name, table in tables.items()} for tables in by_metal]
        if rows_left == (rows_left := sum(len(table) for tables in kept for table in tables.values())):
            raise InputError(faults)
        try:
            built = build(kept)
        except InputError as error:
            faults += error.problems
        else:
            _enter(inputs, by_metal[0], of_rows)
            return built
