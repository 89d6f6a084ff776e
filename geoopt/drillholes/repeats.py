"""Find holes that repeat another's assays, as wedges do with their parent's, or as a slip in pasting does."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from geoopt.drillholes.drilling import Located

_RUN = 8  # So many equal assays in a row do not happen by chance,
_DISTINCT = 6  # if they hold this many different values. Runs at the detection limit do.
_SAME_ROCK_M = 10.0


def without_repeats(drilling: Located) -> Located:
    """Name the holes that repeat another's assays. Where they lie beside it, the rock is counted once."""
    table = drilling.table
    if "hole" not in table:
        return drilling
    grades, points = table["grade"].to_numpy(dtype=float).round(6), table[["x", "y", "z"]].to_numpy(dtype=float)
    depths = table["from"].to_numpy() if "from" in table else np.arange(len(table))
    first_seen: dict[bytes, tuple[object, np.ndarray]] = {}
    copies: dict[tuple[object, object], dict[int, int]] = defaultdict(dict)
    for hole, rows in sorted(table.groupby("hole").indices.items(), key=lambda item: str(item[0])):
        if len(rows) < _RUN:
            continue
        runs = sliding_window_view(np.asarray(rows)[np.argsort(depths[rows], kind="stable")], _RUN)
        varied = (np.diff(np.sort(grades[runs]), axis=1) > 0).sum(axis=1) >= _DISTINCT - 1
        for run in runs[varied]:
            parent, original = first_seen.setdefault(grades[run].tobytes(), (hole, run))
            if parent != hole:
                copies[hole, parent].update(zip(run.tolist(), original.tolist(), strict=True))
    kept, notes = pd.Series(True, index=range(len(table))), []
    for (hole, parent), pairs in copies.items():
        copied, original = np.array(list(pairs.items())).T
        beside = np.median(np.linalg.norm(points[copied] - points[original], axis=1)) <= _SAME_ROCK_M
        kept.iloc[copied] &= not beside
        fate = "they are counted once" if beside else "the holes are far apart, so both are kept; check for a slip"
        notes.append(f'Warning: hole "{hole}" repeats {len(copied)} assays of hole "{parent}"; {fate}.')
    return Located(table[kept.to_numpy()], [*drilling.notes, *notes])
