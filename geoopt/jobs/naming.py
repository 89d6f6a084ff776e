"""The part of a new study that says how its files are read: their roles, columns, metals and units."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from geoopt.comparison.statistics import listed
from geoopt.elements import ELEMENTS, symbol_of
from geoopt.files.tables.options import Files
from geoopt.files.tables.sheets import file_and_sheet
from geoopt.files.tables.units import split_unit
from geoopt.jobs.drafting import Draft
from geoopt.recognition.metals import find_metals, metal_of_file
from geoopt.recognition.sources import Source
from geoopt.study.placeholders import is_open, one_of
from geoopt.study.settings import SAMPLE_TABLES

_BY_METAL = ("grades.realizations", "grades.validation", "grades.ok", "truth.file")
_GRADED = ("samples.file", "samples.assay", "grades.block_model", "grades.realizations")
_FEET_APART = (5.0, 10.0)  # the usual lengths of a sample in feet


def _name(source: Source, folder: Path) -> str:
    file, sheet = file_and_sheet(source.path)
    try:
        path = Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # It is on another of Windows' drives.
        path = file.resolve()
    return path.as_posix() + (f"#{sheet}" if sheet else "")


def _metals_of_files(sources: Sequence[Source]) -> dict[str, Source]:
    """Tables of one role, each under the metal that its name is about; or none, if some name does not say."""
    names = [source.name for source in sources]
    found = {metal_of_file(name, [*{*names} - {name}]): source for name, source in zip(names, sources, strict=True)}
    is_clear = None not in found and len(found) == len(sources) and sources[0].role in _BY_METAL
    return {str(symbol): source for symbol, source in found.items()} if is_clear else {}


def _name_columns(draft: Draft, source: Source) -> None:
    key = source.role.replace("samples.", "samples.columns.")
    for role, headings in source.columns.items():
        is_grade = role == "grade"  # No heading says that it is gold.
        every = list(source.table.cells) if source.table else []
        draft.set(f"{key}.{role}", one_of(headings or every, bool(headings) and not is_grade))


def name_files(draft: Draft, sources: Sequence[Source], folder: Path) -> list[Source]:
    """Gives the sources that the study names."""
    used: list[Source] = []
    for role in dict.fromkeys(source.role for source in sources):
        rivals = {_name(source, folder): source for source in sources if source.role == role}
        if not role:
            for name, source in rivals.items():
                shown = ", ".join(source.table.sheet.headings[:12]) if source.table else ""
                draft.warn(f"{name} was left out, as a table that geoopt has no use for; its columns are {shown}")
        elif role == "samples.wireframes":
            solids = {source.name.replace(".", "_"): name for name, source in rivals.items()}
            draft.set(role, solids, "Taken as the bounds of the ore. Stopes would be [mine] solids.")
            draft.set("samples.domains", list(solids))
        elif len(rivals) > 1 and (by_metal := _metals_of_files(list(rivals.values()))):
            draft.set(role, {symbol: _name(source, folder) for symbol, source in by_metal.items()})
            used += rivals.values()
        else:
            draft.set(role, name := one_of(list(rivals)))
            if chosen := rivals.get(str(draft.changes.get(role, name))):
                used.append(chosen)
                _name_columns(draft, chosen)
    return used


def _chosen(draft: Draft, source: Source) -> dict[str, str]:
    document: Mapping[str, Any] = draft.document().get("samples", {}).get("columns", {})
    return {role: name for role, name in document.get(source.role.partition(".")[2], {}).items() if not is_open(name)}


def _metals_in(draft: Draft, source: Source, files: Files) -> list[str]:
    """Those that are worth a price, with their columns and any unit that their headings leave out."""
    assert source.table is not None
    table, chosen = source.role.removeprefix("samples."), _chosen(draft, source)
    spec = [c for c in SAMPLE_TABLES.get(table, ()) if c.name in chosen or c.kind == "assay"] or None
    sold, idle = find_metals(source.table, spec, chosen, files)
    if bare := {heading: one_of(one.units) for one in sold.values() if one.units for heading in one.headings[:1]}:
        draft.set("files.units", bare, "Their headings state no unit, and their figures are unlike the usual one.")
    for symbol, assayed in sold.items() if spec else ():
        if assayed.headings:
            is_gold_alone = list(sold) == ["au"] and not any(key.startswith("metals") for key in draft.changes)
            key = f"samples.columns.{table}.grade" if is_gold_alone else f"metals.{symbol}.column"
            draft.set(key, one_of(assayed.headings))
    for symbol, why in idle.items():
        (draft.warn if why.startswith("could not") else draft.notes.append)(f"{symbol.title()} {why}, and is left out")
    if idle:
        draft.notes.append(f"To track, blend or sell {listed(list(idle))}, see docs/metals.md.")
    return list(sold)


def name_metals(draft: Draft, sources: Sequence[Source], files: Files) -> list[str]:
    """Gives the symbols of those that are to have a price. With none, or gold alone, the study has no [metals]."""
    graded = [source for source in sources if source.role in _GRADED]
    if not graded:
        return []
    if graded[1:] or not (symbols := _metals_in(draft, graded[0], files)):
        symbols = list(_metals_of_files(graded))
    mentioned = {symbol_of(word) for word in split_unit(graded[0].name).words if len(word) > 2} - {None, "au"}
    if not symbols and mentioned and graded[0].role in _BY_METAL:
        draft.warn(f"No heading of {graded[0].name} names a metal, so it is taken for gold, whatever its name suggests")
    return [symbol for symbol in symbols if ELEMENTS[symbol].price]


def doubt_metres(draft: Draft, sources: Sequence[Source]) -> None:
    """No table can show its unit of length, but samples of 5 or 10 are usual only in feet."""
    for source in sources:
        if not (source.table and source.role in _GRADED and "from" in source.columns) or draft.has("samples.units"):
            continue
        top, bottom = (source.columns[end][0] for end in ("from", "to"))
        usual = (source.table.numbers[bottom] - source.table.numbers[top]).median()
        if usual in _FEET_APART and not split_unit(top).unit:
            draft.warn(
                f'Most samples are {usual:g} long, and that is read as metres; for feet, set samples.units = "ft"'
            )
