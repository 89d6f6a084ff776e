"""The one style of every figure. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, PALE, INK = "#777777", "#E4E4E4", "#222222"

COLOURS = {"ok": ORANGE, "etype": GREEN, "stochastic": BLUE}
DASHES = {"ok": (0, (1.5, 1.2)), "etype": (0, (5, 2)), "stochastic": "solid"}

STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-5, 8),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#EEEEEE",
    "image.cmap": "viridis",
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
    "text.parse_math": False,  # A stope called $x_1$, and the unit M$, are plain text.
}


def by_period(ax: Axes, periods: int) -> None:
    ax.set(xlabel="Period", xlim=(0.4, periods + 0.6))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def shared_legend(axes: Any) -> None:
    """One legend under a set of panels, or inside a single one."""
    entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if len(axes) == 1:
        axes[0].legend(entries.values(), entries)
    elif entries:
        place = "outside lower center" if axes[0].figure.get_layout_engine() else "lower center"
        axes[0].figure.legend(entries.values(), entries, loc=place, ncols=min(len(entries), 6))
