"""Give each heading of a table at most one meaning, and a unit."""

from collections.abc import Sequence

from geoopt.errors import raise_any
from geoopt.files.account import Account, Meaning
from geoopt.files.tables import units
from geoopt.files.tables.columns import Chosen, Column, guessed, named

Places = dict[Column, int]

_PER_SHORT_TON = ("oz/t", "opt", "ozt", "ozpt", "oz/ton", "dwt", "dwt/t")


def locate(name: str, headings: Sequence[str], columns: Sequence[Column], chosen: Chosen, account: Account) -> Places:
    """Where each column is. The study's headings are placed first, and no guess may take one of them."""
    stated = {column: named(chosen[column.name], headings) for column in columns if column.name in chosen}
    reserved = {at for found in stated.values() for at in found}
    free = ["" if at in reserved else heading for at, heading in enumerate(headings)]
    places: Places = {}
    faults = []
    for column in columns:
        found, passed_over = (stated[column], []) if stated.get(column) else guessed(column, free)
        setting, rivals = f'columns = {{ {column.name} = "..." }}', " and ".join(f'"{headings[at]}"' for at in found)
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
            wanted = chosen.get(column.name, column.name)
            faults.append(f"{name}: has no column {wanted} (it has {shown}); add it, or name one with {setting}")
    raise_any(faults)
    return places


def scales(
    name: str, headings: Sequence[str], places: Places, stated: dict[int, str], length_scale: float, account: Account
) -> dict[Column, float]:
    """What each column's values are multiplied by. ``stated`` are units from the study, or from a row of units.

    It also enters every heading in the account.
    """
    account.columns = [Meaning(heading) for heading in headings]
    found, faults = {}, []
    for column, at in places.items():
        unit = stated.get(at) or units.split_unit(headings[at]).unit if column.kind in units.UNITS else ""
        factor = units.factor(unit, column.kind) if unit else length_scale if column.kind == "length" else 1.0
        if factor is None:
            message = (
                f'column "{headings[at]}": "{unit}" is not a known unit of {column.kind.replace("assay", "grade")}; '
                f'state its unit with files.units = {{ "{headings[at]}" = "{units.USUAL[column.kind]}" }}'
            )
            if column.lenient and column.kind != "density":
                account.warn(f"{message}. It was not used")
            else:
                faults.append(f"{name}, {message}")
            continue
        usual = "ft" if column.kind == "length" and length_scale != 1 else units.USUAL.get(column.kind, "")
        found[column], account.columns[at] = factor, Meaning(headings[at], column.name, unit or usual, bool(unit))
        if unit in _PER_SHORT_TON:
            account.note(f"{unit} was taken as per short ton, which is {factor:g} g/t; oz/tonne is the metric unit.")
    account.columns = [column for column in account.columns if column.heading]
    raise_any(faults)
    return found
