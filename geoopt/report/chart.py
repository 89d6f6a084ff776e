"""A figure is a table of numbers and a function that draws it, so that its CSV holds what it shows."""

import inspect
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geoopt.errors import InputError
from geoopt.report.dates import label_time
from geoopt.report.style import STYLE
from geoopt.report.tables import spreadsheet_csv

Draw = Callable[[pd.DataFrame, Any], None]
Panels = Callable[[pd.DataFrame], dict[str, Any]]
"""Gives the arguments of ``Figure.subplots``, with the figure's ``size`` in inches."""

_UNDATED = {"png": {"Software": None}, "pdf": {"CreationDate": None}}  # So that equal figures are equal files.


def grid(rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> Panels:
    return lambda _: {"nrows": rows, "ncols": columns, "size": (9.0 if columns > 1 else 6.5, height), **options}


def per_schedule(rows: int = 1, height: float = 3.0, sharey: Any = "row") -> Panels:
    return lambda table: grid(rows, table["schedule"].nunique(), height, sharex=True, sharey=sharey)(table)


@dataclass(frozen=True)
class Chart:
    """Call it with a result, and perhaps axes to draw on; it returns the axes. ``data`` gives its numbers."""

    name: str
    caption: str
    data: Callable[[Any], pd.DataFrame | None]
    panels: Panels
    draw: Draw

    def _draw_on(self, axes: Any, result: Any, table: pd.DataFrame) -> None:
        """A table by year is drawn as one by period is, and then labelled in years."""
        before = set(axes[0].figure.axes) - set(axes)
        self.draw(table.rename(columns={"year": "period"}) if "year" in table else table, axes)
        label_time([ax for ax in axes[0].figure.axes if ax not in before], result, in_years="year" in table)

    def _render(self, result: Any, table: pd.DataFrame, new_figure: Callable[..., Figure]) -> Any:
        options = self.panels(table)
        axes = new_figure(figsize=options.pop("size"), layout="constrained").subplots(squeeze=False, **options).ravel()
        self._draw_on(axes, result, table)
        return axes

    def __call__(self, result: Any, ax: Any = None) -> Any:
        """Its numbers are given by its ``data(result)``.

        Parameters
        ----------
        result
            What to draw.
        ax
            As many Matplotlib axes as the figure has panels. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or an array of them.

        Raises
        ------
        InputError
            If the result has nothing to show in this figure.
        """
        if (table := self.data(result)) is None or table.empty:
            raise InputError(f"this result has nothing to show in {self.name}")
        with matplotlib.rc_context(STYLE):
            if ax is None:
                from matplotlib import pyplot  # It picks a screen to draw on, which the commands have no use for.

                axes = self._render(result, table, pyplot.figure)
                return axes[0] if len(axes) == 1 else axes
            options = self.panels(table)
            if np.size(ax) != (wanted := options["nrows"] * options["ncols"]):
                raise InputError(f"{self.name} has {wanted} panels, so ax should hold {wanted} axes")
            self._draw_on(np.ravel(ax), result, table)
            return ax

    def files(self, result: Any, pdf: bool = True) -> dict[str, bytes]:
        """The PNG, the PDF and the CSV; nothing if the result has nothing to show."""
        if (table := self.data(result)) is None or table.empty:
            return {}
        files = {f"{self.name}.csv": spreadsheet_csv(table).encode()}
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = self._render(result, table, Figure)[0].figure
            for kind in ("png", "pdf") if pdf else ("png",):
                figure.savefig(buffer := io.BytesIO(), format=kind, metadata=_UNDATED[kind])
                files[f"{self.name}.{kind}"] = buffer.getvalue()
                figure.set_layout_engine("none")  # The first save settled the layout.
        return files


def chart(data: Callable[[Any], pd.DataFrame | None], panels: Panels | None = None) -> Callable[[Draw], Chart]:
    """Make a drawing function a chart. Its docstring is the caption."""

    def made(draw: Draw) -> Chart:
        figure = Chart(draw.__name__, " ".join((draw.__doc__ or "").split()), data, panels or grid(), draw)
        object.__setattr__(figure, "__doc__", f"{figure.caption}\n\n{inspect.getdoc(Chart.__call__)}")
        return figure

    return made
