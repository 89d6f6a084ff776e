"""How the figures name what they show: a metal's grade, or the net smelter return of several."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from geoopt.comparison.comparison import Comparison
from geoopt.elements import VALUE, label_of, suffixed
from geoopt.estimation.estimate import Estimate, GradeArrays
from geoopt.report.chart import Chart


class Shown(NamedTuple):
    """Gold alone has no name."""

    name: str = ""
    unit: str = "g/t"

    @property
    def axis(self) -> str:
        return f"{label_of(self.name)} ({self.unit})"


def shown_in(table: pd.DataFrame) -> Shown:
    """What the grades in a figure's table are of."""
    return Shown(*table.attrs.get("shown", ()))


def estimate_of(result: Comparison | Estimate) -> Estimate:
    return (result.grades if isinstance(result, Comparison) else result).of_stopes()


def single(result: Comparison | Estimate) -> Estimate:
    """The stopes with one grade each. Several metals are shown as their value, or without prices by the first."""
    grades = estimate_of(result)
    if not grades.metals:
        return grades
    if isinstance(result, Estimate):
        return grades.each_metal()[0]
    value = result.problems["in_sample"].tracked.value
    arrays = {name: value(values) for name, values in grades.arrays.items() if not name.startswith("ok_")}
    return Estimate(grades.mine, GradeArrays.of(arrays), metal=VALUE, unit="$/t")


def of_one_metal(data: Callable[[Estimate], pd.DataFrame | None]) -> Callable[[Any], pd.DataFrame | None]:
    """A figure's numbers from an estimate of one metal, marked with that metal. Of several it takes the first."""

    def marked(result: Comparison | Estimate) -> pd.DataFrame | None:
        grades = estimate_of(result).each_metal()[0]
        if (table := data(grades)) is not None:
            table = table.copy(deep=False)
            table.attrs["shown"] = grades.metal, grades.unit
        return table

    return marked


def for_each_metal(charts: Iterable[Chart], names: Collection[str]) -> list[Chart]:
    """Each of some figures once for every metal, under its own name. Gold alone keeps the plain ones."""

    def of_metal(chart: Chart, name: str) -> Chart:
        def data(result: Comparison | Estimate) -> pd.DataFrame | None:
            return chart.data(estimate_of(result).of_metal(name))

        return replace(chart, name=suffixed(chart.name, name), caption=f"{label_of(name)}: {chart.caption}", data=data)

    return [of_metal(chart, name) for name in names for chart in charts] if names else list(charts)
