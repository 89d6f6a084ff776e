"""Figures that no mine has. They pass every rule, but are far likelier to be a wrong unit or a wrong column."""

from collections.abc import Iterator

import numpy as np

from geoopt.arrays import Floats
from geoopt.economics.faults import doubtful_prices
from geoopt.economics.metals import Metals
from geoopt.elements import GRAMS_PER_TONNE_IN, symbol_of
from geoopt.mine.mine import Mine
from geoopt.mine.settings import YEARS, Limits
from geoopt.notes import as_warning
from geoopt.schedule.problem import Problem

# Each range is several times as wide as that of the mines that we know of, so that no real mine is doubted.
_MEAN_GRADE = {"au": (0.02, 100.0), "ag": (0.2, 2e4), "pt": (0.005, 100.0), "pd": (0.005, 100.0)}  # g/t
_MEAN_GRADE |= dict.fromkeys(("cu", "ni", "zn", "pb"), (20.0, 4e5)) | dict.fromkeys(("mo", "co", "sn"), (2.0, 1e5))
_RICHEST_STOPE = 3000.0  # g/t
_USUAL_DENSITY, _ANY_DENSITY = (0.9, 7.0), (0.05, 25.0)  # t/m³, of the median stope and of any
_STOPE_T = (20.0, 2e7)
_LONGEST_SEGMENT_M = 30_000.0


def _named(ids: list[str], wrong: np.ndarray) -> str:
    others = int(wrong.sum()) - 1
    return f'"{ids[int(wrong.argmax())]}"' + (f" and {others:,} more" if others else "")


def doubtful_grades(mine: Mine, grades: Floats, metals: Metals) -> Iterator[str]:
    """``grades`` are the realizations, in situ."""
    for metal, means in zip(metals, metals.split(grades).mean(axis=2), strict=True):
        means = means * GRAMS_PER_TONNE_IN[metal.unit]
        mean, symbol = float(np.average(means, weights=mine.source_feed_t + 1e-9)), symbol_of(metal.label) or ""
        advice = f"check that the column is {metal.name or 'gold'}, and its unit"
        low, high = _MEAN_GRADE.get(symbol, (0.0, np.inf))
        if mean > 0 and not low <= mean <= high:
            shown = f"{mean / GRAMS_PER_TONNE_IN[metal.unit]:,.4g} {metal.unit}"
            yield f"the stopes average {shown}, which no {metal.name or 'gold'} mine does; {advice}"
        elif symbol == "au" and (rich := means > _RICHEST_STOPE).any():
            yield f"the grade of {_named(mine.source_ids, rich)} is over {_RICHEST_STOPE:,.0f} g/t; {advice}"


def doubtful_sizes(mine: Mine) -> Iterator[str]:
    density, advice = mine.fill_t / mine.volume_m3, "check the units of the tonnes and the sizes"
    if not _USUAL_DENSITY[0] <= (usual := float(np.median(density))) <= _USUAL_DENSITY[1]:
        yield f"the stopes' tonnes and sizes give a density of {usual:.3g} t/m³, which no rock has; {advice}"
    elif (odd := (density < _ANY_DENSITY[0]) | (density > _ANY_DENSITY[1])).any():
        yield f"the tonnes and size of {_named(mine.stope_ids, odd)} give {density[odd][0]:.3g} t/m³; {advice}"
    elif not _STOPE_T[0] <= (tonnes := float(np.median(mine.rock_t))) <= _STOPE_T[1]:
        yield f"the usual stope has {tonnes:,.4g} t, which no mine's has; {advice}"
    if (long := mine.length_m > _LONGEST_SEGMENT_M).any():
        yield f"the length of {_named(mine.segment_ids, long)} is over {_LONGEST_SEGMENT_M / 1e3:g} km; check its unit"


def doubtful_dates(mine: Mine, limits: Limits) -> Iterator[str]:
    ids, horizon = mine.activity_ids, f"the horizon of {limits.periods} periods"
    for name, period in (("earliest", mine.earliest + 1), ("latest", mine.latest + 1)):
        if (years := (period >= YEARS[0]) & (period <= YEARS[1])).any():
            yield (
                f"the {name} period of {_named(ids, years)} lies past {horizon}: {period[years][0]} looks like a "
                "year, but periods count from 1; set limits.start to give years or dates"
            )
        elif name == "earliest" and (late := period > limits.periods).any():
            yield f"the earliest period of {_named(ids, late)} lies past {horizon}, so that work is never done"
    if (long := mine.links.lag >= max(limits.periods, 2)).any():
        waiting = [ids[after] for after in mine.links.after]
        yield f"the lag before {_named(waiting, long)} is as long as {horizon}; state its unit if it is not periods"


def doubts(problem: Problem) -> list[str]:
    """A warning for each figure of a problem that no mine has."""
    mine = problem.mine
    found = [*doubtful_grades(mine, problem.grades, problem.tracked), *doubtful_prices(problem.tracked)]
    found += [*doubtful_sizes(mine), *doubtful_dates(mine, problem.limits)]
    return [as_warning(doubt) for doubt in found]
