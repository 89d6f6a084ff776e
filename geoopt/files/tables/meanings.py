"""Give each heading of a table at most one meaning, and a unit."""

from collections.abc import Sequence
from typing import NamedTuple

from geoopt.elements import GRAMS_PER_TONNE_IN, metal_share, symbol_of
from geoopt.errors import raise_any
from geoopt.files.account import NOT_USED, Account, Meaning
from geoopt.files.tables import quantities, units
from geoopt.files.tables.columns import GRADES, OTHER_METALS, TERMS, Chosen, Column, Element, guessed, named, resembles
from geoopt.mine.calendar import Calendar

Places = dict[Column, int]

ELEMENT_HEADINGS = {"element", "elem", "analyte", "chemcode", "commodity", "metal", "assaytype", "determinand"}
_VALUES = "value result assay assayvalue"
_EXAMPLES = {"lag": "days", "mass rate": "t/day", "length rate": "m/month", "mass cost": "$/t", "length cost": "$/m"}
_PER_SHORT_TON = ("oz/t", "opt", "ozt", "ozpt", "oz/ton", "dwt", "dwt/t")


class Frame(NamedTuple):
    """What a table's figures are relative to. ``length_scale`` is the metres in a length that states no unit."""

    length_scale: float = 1.0
    calendar: Calendar = Calendar()


class Unit(NamedTuple):
    """As a column states it, or "", and the factors of its values: for the unit, and between metal and oxide."""

    name: str
    factor: float
    of_compound: float = 1.0


def _setting(column: Column) -> str:
    """How a study names a column's heading."""
    if column.element.name and column.name == "grade":
        return f'metals.{column.element.name}.column = "..."'
    return f'columns = {{ {column.name} = "..." }}'


def with_long_values(assays: Column, headings: Sequence[str]) -> Column:
    """In a long table a column of elements says what each value is of, so the assays' own heading need not."""
    is_long = any(units.plain(heading) in ELEMENT_HEADINGS for heading in headings)
    return assays._replace(fallbacks=_VALUES if is_long else "")


def locate(name: str, headings: Sequence[str], columns: Sequence[Column], chosen: Chosen, account: Account) -> Places:
    """Where each column is. The study's headings are placed first, and no guess may take one of them."""
    stated = {column: named(chosen[column.name], headings) for column in columns if column.name in chosen}
    reserved = {at for found in stated.values() for at in found}
    free = ["" if at in reserved else heading for at, heading in enumerate(headings)]
    places: Places = {}
    faults = []
    for column in columns:
        found, passed_over = (stated[column], []) if stated.get(column) else guessed(column, free)
        if not found and column.kind == "assay":
            found = guessed(with_long_values(column, headings), free)[0]
        setting, rivals = _setting(column), " and ".join(f'"{headings[at]}"' for at in found)
        twin = next((other for other, at in places.items() if [at] == found), None)
        if twin:
            faults.append(f"{name}: column {rivals} cannot be both {twin.name} and {column.name}; set {setting}")
        elif len(found) == 1:
            places[column] = found[0]
            if passed_over:
                others = ", ".join(f'"{headings[at]}"' for at in passed_over)
                account.note(f"{rivals} was taken as {column.name}, rather than {others}; {setting} overrules this.")
        elif found and (column.lenient or column.name == "domain") and not column.required:
            account.warn(f"columns {rivals} could each be {column.name}, so none was used; choose one with {setting}")
        elif found:
            faults.append(f"{name}: columns {rivals} could each be {column.name}; choose one with {setting}")
        elif column.required:
            shown = ", ".join(heading[:30] for heading in headings[:20] if heading)
            wanted = chosen.get(column.name, column.element.name or column.name)
            faults.append(f"{name}: has no column {wanted} (it has {shown}); add it, or name one with {setting}")
    raise_any(faults)
    return places


def takes_unit(column: Column) -> bool:
    return column.kind in units.UNITS or column.kind in TERMS


def factor_of(unit: str, column: Column, frame: Frame) -> float | None:
    """What a column's values in this unit are multiplied by, or None if the unit does not fit it."""
    if column.kind in TERMS:
        return quantities.factor(quantities.compact(unit), column.kind, frame.calendar, frame.length_scale)
    if column.kind in GRADES:
        # Assays are settled in g/t, since their codes for no value are known in that unit.
        grams = GRAMS_PER_TONNE_IN[column.element.unit]
        factor = units.factor(unit, column.kind) if unit else grams
        return factor if factor is None or column.kind == "assay" else factor / grams
    if unit:
        return units.factor(unit, column.kind)
    return frame.length_scale if column.kind == "length" else 1.0


def unit_in(heading: str, column: Column) -> str:
    """The unit that a heading states for its column, or nothing."""
    if column.kind in quantities.TIMES and (name := units.plain(heading)) in quantities.MONTHS_IN:
        return name
    if column.kind == "amount" and units.plain(heading) in ("percent", "pct"):
        return "%"
    if column.kind in TERMS:
        return quantities.unit_in(column.stems, heading, column.kind)
    return units.split_unit(heading).unit if takes_unit(column) else ""


def _usual_unit(column: Column, frame: Frame) -> str:
    if column.kind in quantities.TIMES:
        return "periods"
    if column.kind in GRADES:
        return column.element.unit
    return "ft" if column.kind == "length" and frame.length_scale != 1 else units.USUAL.get(column.kind, "")


def _as_compound(heading: str, column: Column, account: Account) -> float:
    """What turns the grade of what a heading names, such as W, into that of what the study names, such as WO3."""
    wanted = column.element.name
    named = [word for word in units.split_unit(heading).words if wanted and symbol_of(word) == symbol_of(wanted)]
    if column.kind not in GRADES or not (named and symbol_of(wanted)) or metal_share(named[0]) == metal_share(wanted):
        return 1.0
    factor = metal_share(named[0]) / metal_share(wanted)
    account.note(f"Grades of {named[0].upper()} were multiplied by {factor:.3f}, to give those of {wanted.upper()}.")
    return factor


def units_of(
    name: str, headings: Sequence[str], places: Places, stated: dict[int, str], frame: Frame, account: Account
) -> dict[Column, Unit]:
    """The unit of each column that can be used. ``stated`` are those from the study, or from around the header.

    It also enters every heading in the account.
    """
    account.columns = [Meaning(heading) for heading in headings]
    found, faults = {}, []
    for column, at in places.items():
        unit = stated.get(at) or unit_in(headings[at], column) if takes_unit(column) else ""
        unit = quantities.compact(unit) if column.kind in TERMS else unit
        if (factor := factor_of(unit, column, frame)) is None:
            measure = "time" if column.kind in quantities.TIMES else column.kind.replace("assay", "grade")
            example = units.USUAL.get(column.kind) or _EXAMPLES.get(column.kind, "periods")
            message = (
                f'column "{headings[at]}": "{unit}" is not a known unit of {measure}; '
                f'state its unit with files.units = {{ "{headings[at]}" = "{example}" }}'
            )
            # A block's tonnes depend on its density, but assays are of use without theirs.
            if column.lenient and (column.kind != "density" or any(other.kind == "assay" for other in places)):
                account.warn(f"{message}. It was not used")
            else:
                faults.append(f"{name}, {message}")
            continue
        found[column] = Unit(unit, factor, _as_compound(headings[at], column, account))
        account.columns[at] = Meaning(headings[at], column.name, unit or _usual_unit(column, frame), bool(unit))
        if unit in _PER_SHORT_TON:
            account.note(f"{unit} was taken as per short ton, which is {factor:g} g/t; oz/tonne is the metric unit.")
    account.columns = [column for column in account.columns if column.heading]
    raise_any(faults)
    return found


def warn_of_doubts(columns: Sequence[Column], places: Places, account: Account) -> None:
    """Of each unused heading that resembles a column which was not found, and of a grade that is named otherwise."""
    missing = [column for column in columns if column.hints and column not in places]
    element = next((column.element for column in places if column.kind in GRADES), Element())
    others = OTHER_METALS.union(["au", "gold"]).difference(element.words)
    for heading, meaning, *_ in account.columns:
        like = next((column for column in missing if meaning == NOT_USED and resembles(heading, column)), None)
        if like:
            account.warn(
                f'column "{heading}" was not used, though it looks like {like.name}; '
                f'to use it, set columns = {{ {like.name} = "{heading}" }}'
            )
        if meaning in ("grade", "r1") and (metals := others.intersection(units.split_unit(heading).words[:1])):
            seems = min(metals).capitalize()
            account.warn(f'column "{heading}" seems to be {seems}, but it is valued as {element.name or "gold"}')
