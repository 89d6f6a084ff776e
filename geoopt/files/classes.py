"""Read a column of resource classes, as words or as the usual codes."""

import numpy as np
import pandas as pd

from geoopt.arrays import Ints
from geoopt.files.account import Account
from geoopt.mine.classes import CLASS, CLASSES

_SPELLINGS = (
    "1 m me mes mea meas measured proven proved",  # A reserve is part of a measured or an indicated resource.
    "2 ind indic indicated prob probable",
    "3 inf infer inferred",
)


def class_ranks(cells: pd.Series, account: Account) -> Ints | None:
    """Each row's position in CLASSES; None if the column is about something else."""
    known = {word: rank for rank, words in enumerate(_SPELLINGS) for word in words.split()}
    ranks = cells.map({cell: known.get(str(cell).strip().casefold().removesuffix(".0")) for cell in cells.unique()})
    heading = account.heading_of(CLASS)
    if ranks.isna().all():
        account.warn(f'column "{heading}" has none of the classes {", ".join(CLASSES)}, and was not used')
        return None
    account.note(f'"{heading}" gives the classes, in which 1, 2 and 3 are {", ".join(CLASSES)}.')
    if others := int(ranks.isna().sum()):
        account.note(f"{others:,} rows have another class or none, and count as inferred.")
    return ranks.fillna(CLASSES.index("inferred")).to_numpy(dtype=np.int8)
