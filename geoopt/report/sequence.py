"""When each stope is developed, extracted and filled: the paper's Figure 14."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from geoopt.comparison.comparison import Comparison
from geoopt.estimation.estimate import LABELS
from geoopt.report.chart import chart, per_schedule
from geoopt.report.style import BLUE, GREY, ORANGE, by_period, shared_legend

_MOST_NAMES = 45
_MOST_BY_LEVEL = 200  # Beyond this a row is too thin to read alone, so rows are sorted to merge into bands.
# Development is drawn last and narrow, since it often shares its period with the extraction.
_PHASES = [
    ("extract", "Extraction", BLUE, 0.5),
    ("backfill", "Backfill", "#BBBBBB", 0.5),
    ("develop", "Development", ORANGE, -0.1),
]


def _sequence(comparison: Comparison) -> pd.DataFrame:
    mine, timing = comparison.grades.mine, comparison.stope_timing()
    if len(mine.stopes) <= _MOST_BY_LEVEL:
        keys = [np.tile(mine.level[: len(mine.stopes)], len(comparison.results))]
    else:
        times = ("backfill_last", "develop_first", "extract_last", "extract_first")
        keys = [*(timing[name].to_numpy() for name in times), timing["extract_first"].to_numpy() == 0]
    row = timing.iloc[np.lexsort(keys)].groupby("schedule").cumcount()
    return timing.assign(row=row, periods=comparison.problems["in_sample"].periods)


def _label_rows(ax: Axes, stopes: pd.DataFrame) -> str:
    """Mark the levels and name the rows, as far as there is room. Gives the label of the axis."""
    if len(stopes) > _MOST_BY_LEVEL:
        return f"Mined stopes (of {len(stopes):,}), in order of extraction"
    levels = stopes.groupby("level")["row"].agg(["mean", "max"]).sort_values("max")
    ax.hlines(levels["max"] + 0.5, 0, stopes["periods"].max() + 1, color=GREY, linewidth=0.3)
    named = len(stopes) <= _MOST_NAMES
    ticks = stopes.set_index("id")["row"] if named else levels["mean"][:: len(levels) // _MOST_NAMES + 1]
    names = [name if len(name) < 30 else name[:28] + "…" for name in map(str, ticks.index)]
    ax.set_yticks(ticks, names, parse_math=False)
    return "Stope" if named else "Stopes, by level"


@chart(_sequence, per_schedule(height=7.5))
def stope_sequence(table: pd.DataFrame, axes: Any) -> None:
    """Crosscut development, extraction and backfill of each stope (the paper's Figure 14).

    Rows run from the top level down, or in a mine of over 200 stopes in order of extraction.
    """
    rows = table["row"]
    if rows.max() >= _MOST_BY_LEVEL:
        rows = rows[(table["extract_first"] > 0) | (rows < 10)]
    for ax, (model, part) in zip(axes, table.groupby("schedule", sort=False), strict=True):
        for phase, label, colour, reach in _PHASES:
            done = part[part[f"{phase}_first"] > 0]
            left, right = done[f"{phase}_first"] - 0.5, done[f"{phase}_last"] + reach
            x = np.column_stack([left, right, right, left])
            y = np.add.outer(done["row"].to_numpy(), [-0.5, -0.5, 0.5, 0.5])
            # Smoothed edges would leave pale seams between the rows of a band.
            bars = PolyCollection(list(np.stack([x, y], axis=-1)), facecolors=colour, linewidths=0, antialiased=False)
            ax.add_collection(bars).set_label(label)
        axes[0].set_ylabel(_label_rows(ax, part))
        ax.set(title=LABELS[str(model)], ylim=(rows.max() + 0.5, -0.5))
        ax.grid(False, axis="y")
        by_period(ax, part["periods"].max())
    shared_legend(axes)
