"""What is wrong between a study's metals and its other settings."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from geoopt.economics.metals import Metals, NamedMetal
from geoopt.economics.plants import Plant
from geoopt.elements import GRAMS_IN, pure_grade, usual_of
from geoopt.errors import InputError
from geoopt.mine.per_period import Range
from geoopt.mine.settings import MILL_NAME, Stockpile, Targets
from geoopt.settings import Settings, differs_from_default

GOLD_KEYS = {
    "economics.price_per_oz": "each metal's price",
    "economics.selling_cost_per_oz": "each metal's refining charge",
    "economics.processing_recovery": "each metal's recovery",
    "targets.head_grade": "targets.metals",
    "targets.grade_penalty_per_g": "targets.metals",
    "targets.cutoff_grade": "targets.cutoff_value",
    "design.cutoff_grade": "design.cutoff_value",
    "scope.cutoff_grade": "scope.cutoff_value",
}
"""The settings that are about gold alone, and what takes their place where a study has metals."""

# Times a metal's usual price. No market has moved by the first, and a pound taken for an ounce is over the second.
_WRONG_PRICE, _DOUBTFUL_PRICE = 30.0, 8.0


def gold_keys(sections: Mapping[str, Settings | None], is_stated: Callable[[Settings, str], bool]) -> Iterator[str]:
    for key, instead in GOLD_KEYS.items():
        name, setting = key.split(".")
        if (section := sections.get(name)) is not None and is_stated(section, setting):
            yield f"{key}: is for a study of gold alone; with [metals], state {instead}"


def unknown_metals(key: str, by_name: object, metals: Metals) -> Iterator[str]:
    """Of a setting that may be a table by metal."""
    for name in by_name if isinstance(by_name, Mapping | list) else ():
        if name not in metals.names or not name:
            known = f"the metals are {', '.join(metals.names)}" if metals.are_named else "the study has no [metals]"
            yield f'{key}: "{name}" is not a metal of the study; {known}'


def _odd_price(metal: NamedMetal, times: float) -> str | None:
    usual = usual_of(metal.name)
    if metal.terms.price is None or usual.price is None or not (stated := float(np.max(metal.terms.price[1]))):
        return None
    expected = usual.price / GRAMS_IN[usual.sold_by] * GRAMS_IN[metal.sold_by]
    if 1 / times <= stated / expected <= times:
        return None
    return (
        f"metals.{metal.name}.price_per_{metal.sold_by} = {stated:g}: {metal.label} usually sells for about "
        f"{expected:,.4g} $/{metal.sold_by}; check whether the price is per lb, per t or per oz"
    )


def doubtful_prices(metals: Metals) -> Iterator[str]:
    return filter(None, (_odd_price(metal, _DOUBTFUL_PRICE) for metal in metals))


def _term_faults(metal: NamedMetal) -> Iterator[str]:
    terms, key = metal.terms, f"metals.{metal.name}"
    if fault := _odd_price(metal, _WRONG_PRICE):
        yield fault
    if (terms.concentrate_grade or 0) > pure_grade(metal.unit):
        yield f"{key}.concentrate_grade = {terms.concentrate_grade:g}: is more than pure metal, in {metal.unit}"
    if terms.price and (price := np.max(terms.price[1]) / GRAMS_IN[metal.sold_by]):
        refined_by, refining = terms.refining
        if np.min(refining) / GRAMS_IN[refined_by] > price:
            yield f"{key}.refining_per_{refined_by}: is more than the price; check its unit"


def _pile_faults(pile: Stockpile, metals: Metals) -> Iterator[str]:
    key, grade = f"stockpiles.{pile.name}", pile.reclaim_grade
    yield from unknown_metals(f"{key}.reclaim_grade", grade, metals)
    if not metals.are_named:
        return
    stated = set(grade) if isinstance(grade, dict) else set()
    is_plain = len(metals) == 1 and "reclaim_grade" in pile.model_fields_set
    if (
        not isinstance(grade, str)
        and not is_plain
        and (missing := [name for name in metals.names if name not in stated])
    ):
        yield f"{key}.reclaim_grade: needs a grade for each metal, as in {{ {missing[0]} = 0.5 }}"
    if pile.inflow_grade != Range():
        yield f"{key}.inflow_grade: is for a study of gold alone"


def _plant_faults(plant: Plant, metals: Metals) -> Iterator[str]:
    key = f"plants.{plant.name}"
    yield from unknown_metals(f"{key}.recovery", plant.recovery, metals)
    yield from unknown_metals(f"{key}.metals", plant.metals, metals)
    yield from unknown_metals(f"{key}.targets.metals", plant.targets and plant.targets.metals, metals)
    if not metals.are_named:
        return
    stated = plant.recovery if isinstance(plant.recovery, dict) else metals.names if len(metals.sold) == 1 else ()
    if missing := [metal.name for metal in metals.sold if metal.name not in stated]:
        yield f"{key}.recovery: needs one for each metal that has a price, as in {{ {missing[0]} = 0.8 }}"
    if plant.selling_cost_per_oz is not None:
        yield f"{key}.selling_cost_per_oz: is for a study of gold alone; with [metals], state {key}.metals"
    yield from (f"{key}.{fault}" for fault in gold_keys({"targets": plant.targets}, differs_from_default))
    try:
        own = [fault for metal in metals.at(plant) if metal.name in plant.metals for fault in _term_faults(metal)]
    except InputError as error:
        own = [f"metals: {problem}" for problem in error.problems]
    yield from (f"{key}.{fault}" for fault in own)


def metal_faults(metals: Metals, targets: Targets | None, piles: Sequence[Stockpile]) -> Iterator[str]:
    if metals.are_named:
        yield from (fault for metal in metals for fault in _term_faults(metal))
    if targets:
        yield from unknown_metals("targets.metals", targets.metals, metals)
    for pile in piles:
        yield from _pile_faults(pile, metals)
    names = [MILL_NAME, *(plant.name for plant in metals.plants)]
    for name in sorted({name for name in names if names.count(name) > 1}):
        hint = "; that is the name of the study's own mill" if name == MILL_NAME else ""
        yield f'two plants have the same name, "{name}"{hint}'
    for plant in metals.plants:
        yield from _plant_faults(plant, metals)
